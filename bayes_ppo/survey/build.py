"""Reading the data for a specification, and accounting for every row."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_ppo import seen
from bayes_ppo.arrays import Bools, Floats
from bayes_ppo.errors import DataError, Problem, SpecError, listing
from bayes_ppo.files.column import Column
from bayes_ppo.spec.model import Spec
from bayes_ppo.survey.audits import audit_notes, audit_problems
from bayes_ppo.survey.codebook import codebook
from bayes_ppo.survey.dependence import made_from_others
from bayes_ppo.survey.derived import SurveySource, expression_inputs
from bayes_ppo.survey.expressions import Expression
from bayes_ppo.survey.formulas import parse_formula
from bayes_ppo.survey.losses import many_lost, unlike_the_rest
from bayes_ppo.survey.outcomes import audit_chances, refuse_no_variation, what_was_seen
from bayes_ppo.survey.sampling import Sampling, read_sampling, read_weights
from bayes_ppo.survey.scope import condition_in_words
from bayes_ppo.survey.setup import Account, Rows, Setup, assemble
from bayes_ppo.survey.summary_rows import refuse_summary_rows
from bayes_ppo.survey.suspects import Screen
from bayes_ppo.survey.variables import Variable, as_minutes, describe, values_of

MOST_GROUPS = 1_000


def outcome_columns(spec: Spec) -> list[str]:
    """The columns of the answer, the check and the audit."""
    codings = [spec.reported, spec.validated, spec.validated and spec.validated.audit]
    return [coding.column for coding in codings if coding]


def declared_missing(spec: Spec, columns: dict[str, Column]) -> dict[str, Bools]:
    """Where each column holds a value that the specification calls missing."""
    return {name: column.matches(spec.missing.get(name, ())) for name, column in columns.items()}


def _covariates(spec: Spec) -> tuple[list[str], set[str]]:
    """The columns that the formulas use, and those that they use only inside C()."""
    formulas = [parse_formula(text) for text in spec.formulas.values()]
    for (name, text), formula in zip(spec.formulas.items(), formulas, strict=True):
        formula.refuse_repeated_factors()
        if not len(formula.terms) and spec.models_misreporting:
            raise SpecError(f'The {name} formula {text!r} has no terms. Use "1" for a constant.')
    expressions = [e for formula in formulas for e in formula.expressions.values()]
    names = list(dict.fromkeys(name for e in expressions for name in e.columns))
    if clash := set(names) & set(outcome_columns(spec)):
        raise SpecError(f"{listing(clash)} is an outcome, so it cannot be a covariate. Remove it.")
    bare = {name for e in expressions for name in e.columns if name not in e.factors}
    return names, set(names) - bare


def _in_subset(
    condition: Expression, columns: dict[str, Column], absent: dict[str, Bools]
) -> Floats:
    """1 where the condition holds, 0 where it does not, and ½ where a blank leaves that open."""
    keep = condition.holds(*expression_inputs(condition, columns, absent))
    if not (keep == 1).any():
        raise DataError(f"No row meets subset={condition.text!r}. Check the condition.")
    return keep


def _scope(
    spec: Spec, condition: Expression, columns: dict[str, Column], absent: dict[str, Bools]
) -> str:
    """The subset in words, by its columns' labels."""
    _, variables = expression_inputs(condition, columns, absent)
    labelled = {
        name: replace(variable, label=spec.labels.get(name, variable.label))
        for name, variable in variables.items()
    }
    return condition_in_words(condition.text, labelled)


def as_factor(column: Column, present: Bools) -> Variable:
    """A column as a factor, whatever it holds."""
    variable = describe(column, present, as_factor=True)
    if variable.levels is not None:
        return variable
    return replace(variable, levels=column.distinct(present))


def _usable_weights(spec: Spec, columns: dict[str, Column], absent: dict[str, Bools]) -> Floats:
    """Every row's weight, with 0 for any that is faulty.

    Only the rows in use are refused for that.
    """
    name = spec.design.weights if spec.design else None
    if name is None:
        return np.ones(len(next(iter(absent.values()))))
    weights = columns[name].numbers
    return np.where(~absent[name] & np.isfinite(weights) & (weights > 0), weights, 0.0)


def _suspect_values(
    spec: Spec,
    columns: dict[str, Column],
    used: Bools,
    variables: dict[str, Variable],
    as_names: set[str],
    conditions: list[Expression],
) -> list[Problem]:
    """Screen the covariates, the weights, and what the subset and derived columns read."""
    problems: list[Problem] = []
    for name, column in columns.items():
        problems += Screen.of(spec, column).blanks(is_outcome=name in outcome_columns(spec))
    found = {
        name: list(Screen.of(spec, columns[name].take(used)).covariate(variable, name in as_names))
        for name, variable in variables.items()
    }
    for name in (name for condition in conditions for name in condition.open_ended):
        if not found.get(name) and name not in outcome_columns(spec):
            screen = Screen.of(spec, columns[name], used)
            found[name] = list(screen.condition(describe(screen.column, screen.present, True)))
    if spec.design and spec.design.weights:
        weights = columns[spec.design.weights].take(used)
        problems += Screen.of(spec, weights).codes(weights.numbers, skewed=True)
    return problems + [problem for own in found.values() for problem in own]


def _dependent_columns(
    spec: Spec, frame: pd.DataFrame, variables: dict[str, Variable], as_names: set[str]
) -> list[Problem]:
    """Each column that is a function of others in one of the formulas."""
    found: dict[str | None, Problem] = {}
    for formula in spec.formulas.values():
        names = parse_formula(formula).columns
        measures = [n for n in names if variables[n].levels is None and n not in as_names]
        for problem in made_from_others(frame[names], measures):
            found.setdefault(problem.column, problem)
    return list(found.values())


def _unchecked_problems(spec: Spec, rows: Rows, count: int) -> list[Problem]:
    """What is assumed of the yeses that were never checked, unless an audit speaks for them."""
    if not rows.audited(seen.UNCHECKED).any():
        message = (
            f"{count:,} of {int(rows.said_yes.sum()):,} yeses have no check in "
            f"{spec.check.column!r}. They are kept as never checked, which assumes that they are "
            'like the checked ones. If a blank meant "no proof", use '
            'bp.Validation(..., unchecked="failed").'
        )
        return [Problem("unchecked_yeses", message)]
    if spec.known:
        raise SpecError(
            "known= does not work with an audit of yeses that were never checked, because the "
            "outside figure is shared out as if they were like the checked ones. Remove known=, "
            "and compare the estimate with that figure yourself."
        )
    return []


def _describe_outcomes(spec: Spec, rows: Rows) -> tuple[dict[str, float], list[str], list[Problem]]:
    """The raw shares, and what the reader should know about the checks."""
    shares, problems = {}, []
    notes: list[str] = []
    if spec.reported:
        shares["reported"] = rows.share(rows.said_yes)
    if spec.validated:
        shares["validated"] = rows.share(rows.seen == seen.PROVED)
        if count := int(rows.members(seen.UNCHECKED).sum()):
            shares["unchecked"] = rows.share(rows.members(seen.UNCHECKED))
            problems += _unchecked_problems(spec, rows, count)
        for group in spec.auditable if spec.validated.audit else ():
            notes += audit_notes(rows, group)
            problems += audit_problems(rows, group, bool(spec.design and spec.design.cluster))
    return shares, notes, problems


def build_setup(data: object, spec: Spec) -> Setup:
    """Read the data, and keep the rows that the model can use."""
    return read_setup(SurveySource(data, spec), spec)


def read_setup(source: SurveySource, spec: Spec) -> Setup:
    """`build_setup`, from data that are open already."""
    covariates, only_factors = _covariates(spec)
    covariates = list(dict.fromkeys([*covariates, *spec.groups.values()]))
    condition = Expression(spec.subset) if spec.subset else None
    design = [name for name in vars(spec.design).values() if name] if spec.design else []
    chance = spec.validated and spec.validated.audit_probability
    design += [chance] if chance else []
    wanted = [
        *outcome_columns(spec),
        *covariates,
        *design,
        *spec.missing,
        *spec.labels,
        *spec.derive,
    ]
    only_numbers = [name for name in (spec.design and spec.design.weights, chance) if name]
    columns, raw = source.read([*wanted, *(condition.columns if condition else ())], only_numbers)
    notes, total = list(raw.notes), len(raw.frame)
    del raw
    declared = declared_missing(spec, columns)
    notes += [
        f"The codes declared missing in {name} match {int(declared[name].sum()):,} cells."
        for name in spec.missing
        if spec.missing[name]
    ]
    absent = {name: column.absent | declared[name] for name, column in columns.items()}

    flow = [("Rows in the data", total)]
    used = np.ones(total, dtype=bool)

    def keep_only(keep: Bools, reason: str) -> None:
        if lost := int((used & ~keep).sum()):
            flow.append((reason, -lost))
        used[~keep] = False
        if not used.any():
            raise DataError(f"No rows are left. {reason}: {lost:,}. Check those columns.")

    if condition:
        holds = _in_subset(condition, columns, absent)
        keep_only(holds > 0, f"Outside the subset {spec.subset}")
        if (undecided := holds == 0.5).any():
            blank = [name for name in condition.columns if (absent[name] & undecided).any()]
            keep_only(~undecided, f"Blank in the subset's {listing(blank)}")
            notes.append(
                f"The subset left out {int(undecided.sum()):,} rows because {listing(blank)} is "
                f"blank. To keep them, add: or missing({blank[0]})."
            )
    refuse_summary_rows(columns, used)
    eligible = used.copy()
    codes = np.zeros(total, dtype=np.uint8)
    names = outcome_columns(spec)
    codes[used], coding = what_was_seen(
        spec, {n: columns[n].take(used) for n in names}, {n: declared[n][used] for n in names}
    )
    causes = {names[0]: int((used & (codes == 0)).sum())}
    keep_only(codes != 0, f"No answer in {names[0]}")
    answered = used.copy()
    counts = {name: int((absent[name] & used).sum()) for name in covariates}
    lacking = listing(f"{name}: {count:,}" for name, count in counts.items() if count)
    if lacking:
        keep_only(
            ~np.any([absent[n] for n in covariates], axis=0), f"Missing covariates ({lacking})"
        )
    if spec.design and (name := spec.design.weights):
        weights_given = read_weights(columns[name], absent[name], used & ~declared[name])
        keep_only(~declared[name], f"Weight declared missing in {name}")
        weighted = weights_given > 0
        counts[name] = int((used & ~weighted).sum())
        keep_only(weighted, f"Zero weight in {name}")
    flow.append(("Rows used", int(used.sum())))
    refuse_no_variation(spec, codes[used])
    sampling, problems = (
        read_sampling(spec.design, columns, absent, used)
        if spec.design
        else (Sampling.simple(int(used.sum())), [])
    )

    problems += many_lost(causes | counts, int(eligible.sum()), int(used.sum()))
    problems += unlike_the_rest(
        codes[answered],
        _usable_weights(spec, columns, absent)[answered],
        {name: absent[name][answered] for name in covariates},
    )
    notes += [
        f"In {name}, {word!r} was read as missing in {count:,} cells."
        for name in covariates
        for word, count in columns[name].blanked.items()
        if columns[name].words
    ]
    weights = columns[spec.design.weights] if spec.design and spec.design.weights else None
    weight_total = float(weights.numbers[used].sum()) if weights else None
    chances = (
        audit_chances(spec, columns[chance].take(used), absent[chance][used], codes[used])
        if chance
        else None
    )
    index = next(iter(columns.values())).rows[used]
    kept = {name: columns[name].take(used) for name in covariates}
    for name in (name for name in kept if name in only_factors or name == spec.group_column):
        kept[name].require_distinct_names()
    every = np.ones(len(index), dtype=bool)
    variables = {
        name: replace(
            as_factor(column, every)
            if name == spec.group_column
            else describe(column, every, name in only_factors),
            label=spec.labels.get(name, column.label or name),
        )
        for name, column in kept.items()
    }
    notes += [
        f"{name} holds times or durations, and is used in minutes (12:30 is 750)."
        for name, column in kept.items()
        if variables[name].levels is None and as_minutes(column, every) is not None
    ]
    frame = pd.DataFrame(
        {name: values_of(kept[name], every, variables[name]) for name in covariates},
        index=index,
    )
    conditions = [*filter(None, [condition]), *source.recipes.values()]
    as_names = {*only_factors, *filter(None, [spec.group_column])}
    problems += _suspect_values(spec, columns, used, variables, as_names, conditions)
    problems += _dependent_columns(spec, frame, variables, as_names)
    _check_groups(spec, variables)
    rows = Rows(frame, codes[used], sampling, source, np.flatnonzero(used), chances)
    shares, checks, unchecked = _describe_outcomes(spec, rows)
    account = Account(
        flow,
        shares,
        [*notes, *coding, *checks],
        [*problems, *unchecked],
        int(rows.audited().sum()),
        weight_total,
        int(rows.audited(seen.UNPROVED).sum()),
        codebook(
            spec,
            columns,
            absent,
            eligible,
            used,
            variables,
            only_factors,
            condition.columns if condition else [],
        ),
        {g.name: int(np.sum(rows.seen == g.takes_part)) for g in spec.auditable},
        int(rows.audited(seen.UNCHECKED).sum()),
        source.is_file,
        _scope(spec, condition, columns, absent) if condition else "",
    )
    return assemble(spec, variables, account, rows)


def _check_groups(spec: Spec, variables: dict[str, Variable]) -> None:
    if (name := spec.group_column) is None:
        return
    count = len(variables[name].levels or ())
    if not 3 <= count <= MOST_GROUPS:
        raise SpecError(
            f"groups= needs 3 to {MOST_GROUPS:,} groups, and {name!r} has {count:,}. Use a factor "
            "for fewer, or a coarser column for more."
        )
    for equation in spec.groups:
        if name in parse_formula(spec.formulas[equation]).columns:
            raise SpecError(f"{name!r} is both in groups= and in the {equation} formula. Keep one.")
