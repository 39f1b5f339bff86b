"""Reading the data for a specification into a `Setup`."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_ppo import seen
from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.errors import Problem, SpecError, listing
from bayes_ppo.files.column import Column
from bayes_ppo.spec.model import Spec
from bayes_ppo.survey.audits import audit_notes, audit_problems, document_problems
from bayes_ppo.survey.codebook import codebook
from bayes_ppo.survey.dependence import dependent_columns, dropped_squares
from bayes_ppo.survey.expressions import Expression
from bayes_ppo.survey.formulas import parse_formula
from bayes_ppo.survey.hidden_codes import refuse_misreadings
from bayes_ppo.survey.identifiers import require_distinct
from bayes_ppo.survey.outcomes import (
    audit_chances,
    holds_document,
    outcome_columns,
    refuse_empty_audit,
    refuse_no_variation,
)
from bayes_ppo.survey.remaking import recipe_inputs
from bayes_ppo.survey.screening import suspect_values
from bayes_ppo.survey.selection import Selection
from bayes_ppo.survey.setup import Account, Rows, Setup, assemble
from bayes_ppo.survey.survey import Survey
from bayes_ppo.survey.variables import Variable, as_minutes, describe, values_of

MOST_GROUPS = 1_000


class _Covariates(NamedTuple):
    """The columns of the formulas and the groups.

    Attributes
    ----------
    only_in_c : set of str
        Those that the formulas use only inside C().
    as_names : set of str
        Those, and any column of groups: all that the user has said are not numbers.
    """

    names: list[str]
    only_in_c: set[str]
    as_names: set[str]
    expressions: list[Expression]


def _covariates(spec: Spec) -> _Covariates:
    expressions: list[Expression] = []
    for equation, text in spec.formulas.items():
        formula = parse_formula(text)
        if len(formula.terms) == 0 and spec.models_misreporting:
            raise SpecError(
                f'The {equation} formula {text!r} has no terms. Use "1" for a constant.'
            )
        expressions += formula.expressions.values()
    names = [name for expression in expressions for name in expression.columns]
    outcomes = set(names) & set(outcome_columns(spec))
    if outcomes:
        raise SpecError(
            f"{listing(outcomes)} is an outcome, so it cannot be a covariate. Remove it."
        )
    only_in_c = set(names)
    for expression in expressions:
        only_in_c -= set(expression.columns) - expression.factors
    groups = list(spec.groups.values())
    every_name = list(dict.fromkeys([*names, *groups]))
    return _Covariates(every_name, only_in_c, {*only_in_c, *groups}, expressions)


def _as_groups(column: Column, present: Bools) -> Variable:
    """A column as a factor, whatever it holds."""
    variable = describe(column, present, as_factor=True)
    if variable.levels is not None:
        return variable
    return replace(variable, levels=column.distinct(present))


def _read_covariates(
    spec: Spec, columns: dict[str, Column], covariates: _Covariates, selection: Selection
) -> tuple[pd.DataFrame, dict[str, Variable], list[str]]:
    """The covariates on the rows used, what each one is, and a note on any that holds times."""
    used = selection.used
    index = next(iter(columns.values())).rows[used]
    values = {}
    variables = {}
    notes = []
    for name in covariates.names:
        column = columns[name].take(used)
        present = ~selection.absent[name][used]
        if name in covariates.as_names:
            column.require_distinct_names()
        if name == spec.group_column:
            variable = _as_groups(column, present)
        else:
            variable = describe(column, present, as_factor=name in covariates.only_in_c)
        if variable.levels is None and as_minutes(column, present) is not None:
            notes.append(f"{name} holds times or durations, and is used in minutes (12:30 is 750).")
        variables[name] = replace(variable, label=spec.labels.get(name, column.label or name))
        values[name] = values_of(column, present, variables[name])
    return pd.DataFrame(values, index=index), variables, notes


def _read_audit_chances(
    spec: Spec, columns: dict[str, Column], selection: Selection
) -> Floats | None:
    name = spec.validated.audit_probability if spec.validated else None
    if name is None:
        return None
    used = selection.used
    absent = selection.absent[name][used]
    return audit_chances(spec, columns[name].take(used), absent, selection.codes[used])


def _identifiers(survey: Survey, columns: dict[str, Column], used: Bools) -> pd.Index | None:
    if survey.identifiers is None:
        return None
    any_column = next(iter(columns.values()))
    ids = survey.identifiers[used]
    require_distinct(ids, any_column.rows[used], any_column.row_word)
    return ids


def _weight_total(spec: Spec, columns: dict[str, Column], used: Bools) -> float | None:
    if spec.design and spec.design.weights:
        return float(columns[spec.design.weights].numbers[used].sum())
    return None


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


def _document_shares(spec: Spec, rows: Rows, columns: dict[str, Column]) -> dict[str, float]:
    """The shares who showed a document and said no; and who said a yes that theirs lacks."""
    if not spec.document:
        return {}
    assert rows.survey is not None
    name = spec.document.column
    column = columns[name].take(rows.positions)
    is_holder = holds_document(spec, column, rows.survey.declared[name][rows.positions])
    return {
        "documented_no": rows.share(rows.documented_noes),
        "unlisted_yes": rows.share(is_holder & rows.said_yes & ~rows.proved),
    }


def _raw_shares(spec: Spec, rows: Rows) -> dict[str, float]:
    shares = {}
    if spec.reported:
        shares["reported"] = rows.share(rows.said_yes)
    if spec.validated:
        shares["validated"] = rows.share(rows.proved)
        unchecked = rows.members(seen.UNCHECKED)
        if unchecked.any():
            shares["unchecked"] = rows.share(unchecked)
    return shares


def _about_the_checks(spec: Spec, rows: Rows) -> tuple[list[str], list[Problem]]:
    """The notes and the problems of any unchecked yeses and any audit."""
    notes: list[str] = []
    problems: list[Problem] = []
    if not spec.validated:
        return notes, problems
    unchecked_count = int(rows.members(seen.UNCHECKED).sum())
    if unchecked_count:
        problems += _unchecked_problems(spec, rows, unchecked_count)
    if spec.validated.audit:
        clustered = bool(spec.design and spec.design.cluster)
        for group in spec.auditable:
            notes += audit_notes(rows, group)
            problems += audit_problems(rows, group, clustered)
        problems += document_problems(rows)
    return notes, problems


def build_setup(data: object, spec: Spec) -> Setup:
    """Read the data, and keep the rows that the model can use."""
    return item_setup(Survey(data, [spec]), spec)


def _refuse_uninformative(spec: Spec, codes: Ints) -> None:
    refuse_no_variation(spec, codes)
    refuse_empty_audit(spec, codes)


def item_setup(
    survey: Survey,
    spec: Spec,
    proved_elsewhere: Bools | None = None,
    refuse: Callable[[Spec, Ints], None] = _refuse_uninformative,
) -> Setup:
    """The model of one of a survey's items.

    Parameters
    ----------
    proved_elsewhere
        See `Selection`.
    refuse
        It is given what was seen of the rows, and raises an error if that will not do.
    """
    subset = survey.subset
    covariates = _covariates(spec)
    columns = survey.columns_of(spec)
    required = [name for name in covariates.names if name != spec.pooled_column]
    selection = Selection(survey, spec, columns, required, proved_elsewhere)
    used = selection.used
    refuse(spec, selection.codes[used])

    sampling, design_problems = survey.sampling(used)
    chances = _read_audit_chances(spec, columns, selection)
    frame, variables, covariate_notes = _read_covariates(spec, columns, covariates, selection)
    for expression in covariates.expressions:
        refuse_misreadings(expression, variables)
    _check_groups(spec, variables)
    rows = Rows(
        frame=frame,
        seen=selection.codes[used],
        sampling=sampling,
        survey=survey,
        positions=np.flatnonzero(used),
        audit_chances=chances,
        ids=_identifiers(survey, columns, used),
        recipe_inputs=recipe_inputs(survey, columns, required, used),
    )

    check_notes, check_problems = _about_the_checks(spec, rows)
    notes = [
        *survey.file_notes,
        *selection.notes,
        *covariate_notes,
        *selection.coding_notes,
        *check_notes,
    ]
    problems = [
        *design_problems,
        *selection.problems(),
        *suspect_values(spec, columns, rows, variables, covariates.as_names, subset),
        *dependent_columns(spec, frame, variables, covariates.as_names),
        *dropped_squares(spec, frame, variables),
        *check_problems,
    ]
    in_subset = subset.columns if subset else []
    account = Account(
        flow=selection.flow,
        shares=_raw_shares(spec, rows) | _document_shares(spec, rows, columns),
        notes=notes,
        problems=problems,
        weight_total=_weight_total(spec, columns, used),
        codebook=codebook(spec, columns, selection, variables, covariates.only_in_c, in_subset),
        audited=int(rows.audited(seen.NOES).sum()),
        audited_unproved=int(rows.audited(seen.UNPROVED).sum()),
        audited_unchecked=int(rows.audited(seen.UNCHECKED).sum()),
        found_to_take_part={
            group.name: int(np.sum(rows.seen == group.takes_part)) for group in spec.auditable
        },
        from_file=survey.source.is_file,
        scope=survey.scope,
    )
    return assemble(spec, variables, account, rows)


def _check_groups(spec: Spec, variables: dict[str, Variable]) -> None:
    name = spec.group_column
    if name is None:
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
