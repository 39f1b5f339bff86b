"""A regression of an outcome, in words, as a journal's table and as a plot."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from bayes_ppo.design.intervals import two_sided
from bayes_ppo.errors import whole_number
from bayes_ppo.estimands.completion import Completion
from bayes_ppo.estimands.outcome import TRUE_STATUS, OutcomeEstimates
from bayes_ppo.report.labels import number, term_label
from bayes_ppo.report.summary import Block, sample_lines
from bayes_ppo.report.tables import STARS_NOTE, Table, stars_for
from bayes_ppo.survey.outcome_formula import TAKES_PART
from bayes_ppo.survey.variables import Variable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MEASURES = {TRUE_STATUS: "True status", "answers": "Answers", "proofs": "Proofs"}


def _method(found: OutcomeEstimates) -> str:
    if found.formula.instruments:
        return "Two-stage least squares"
    return "Logit" if found.is_logit else "Least squares"


def _outcome_label(found: OutcomeEstimates) -> str:
    return term_label(found.fitted.setup, found.formula.outcome.strip("`"))


def _without_an_audit(found: OutcomeEstimates) -> str:
    """What the agnostic model assumes then, and which way it errs if that is wrong."""
    if found.fitted.setup.spec.known:
        basis = (
            "The outside figure says how many do, and a prior says who they are. The interval "
            "allows for some doubt about that."
        )
    else:
        basis = (
            "That rests on a prior. The estimate is then usually close to the one on the "
            "proofs, and the gain is an interval that allows for some doubt."
        )
    if found.formula.instruments:
        risk = (
            "If the instrument moves those without proof as it moves the other participants, "
            "the estimate can be too far from zero, and its interval can miss."
        )
    else:
        risk = (
            "If participants without proof have outcomes like the other participants', or more "
            "extreme ones, the estimate is too near zero and its interval often misses."
        )
    return (
        "Nobody was audited, so the data cannot show who takes part without proof. "
        f"{basis} {risk} An audit is the remedy."
    )


def _rests_on(found: OutcomeEstimates) -> str:
    """What stands in for the statuses that were not seen."""
    setup = found.fitted.setup
    account = setup.account
    audited = account.audited + account.audited_unproved + account.audited_unchecked
    if not len(Completion(found.fitted).doubtful):
        return "Everyone's true status is known, so this is an ordinary regression on it."
    if not found.fitted.family.quotable:
        return (
            f"Who takes part among the noes rests on {setup.spec.name}'s exclusion restriction, "
            "and on the assumed shape of its errors. On real surveys those often fail. "
            'likelihood="agnostic" does without them.'
        )
    unaudited = [group.name for group in setup.spec.doubtful if not setup.rows.audited(group).any()]
    if not audited:
        return _without_an_audit(found)
    rest = (
        f" None of the {unaudited[0]} was audited, so theirs rest on a prior." if unaudited else ""
    )
    return f"The statuses that were not seen are learnt from an audit of {audited:,} people.{rest}"


def _what_it_claims(found: OutcomeEstimates) -> str:
    instruments = found.formula.instruments
    if instruments is None:
        return "This is an association, and need not be a cause."
    return (
        f"It is a cause only if {instruments.text} is as good as random given the controls, and "
        "acts on the outcome through taking part alone. It then applies to those whom that moves. "
        f"The first stage has F = {found.figures[TRUE_STATUS].first_stage_f:.1f}."
    )


def reading(found: OutcomeEstimates) -> str:
    """The finding, what it rests on, and what it does not claim."""
    effect = found.effects(0.95).loc[TRUE_STATUS]
    estimate, lower, upper = (number(effect[end]) for end in ("estimate", "lower", "upper"))
    outcome = _outcome_label(found)
    subject = f"the chance of {outcome}" if found.is_logit else outcome
    finding = (
        f"With the other terms held fixed, taking part goes with a difference in {subject} of "
        f"{estimate} on average (95% interval: {lower} to {upper})."
    )
    return f"{finding} {_what_it_claims(found)} {_rests_on(found)}"


def finding_blocks(found: OutcomeEstimates) -> list[Block]:
    """The three estimates and the reading."""
    heading = (
        f"{_method(found)}: {found.formula.left.text} ~ {found.formula.right.text}, on "
        f"{found.fitted.setup.account.nobs:,} rows.\n"
        "The average effect of taking part, by each measure of it:"
    )
    return [heading, found.effects(0.95).rename_axis(None), reading(found)]


def blocks(found: OutcomeEstimates) -> list[Block]:
    """The finding, and then the sample, every term and the problems."""
    sample = "\n".join(sample_lines(found.fitted.setup))
    parts = [*finding_blocks(found), sample, found.coefficients(TRUE_STATUS, 0.95)]
    if found.problems:
        parts.append("\n".join(["Problems:", *map(str, found.problems)]))
    return parts


def _column(
    found: OutcomeEstimates, measure: str, digits: int, stars: bool, ci_prob: float
) -> dict[str, tuple[str, str]]:
    """Each row's estimate and its uncertainty, by the row's label."""
    setup = found.fitted.setup
    variables = setup.variables | {TAKES_PART: Variable(TAKES_PART, "Takes part")}
    labelled = replace(setup, variables=variables)
    table = found.coefficients(measure, ci_prob).rename(lambda term: term_label(labelled, term))
    is_in_status = found.involves_status
    parts = [table[is_in_status], table[~is_in_status]]
    if found.is_logit or is_in_status.sum() > 1:
        parts.append(found.effects(ci_prob).loc[[measure]].set_axis(["Average marginal effect"]))
    cells = {}
    for label, row in pd.concat(parts).iterrows():
        estimate, error, lower, upper = (number(value, digits) for value in row)
        if measure == TRUE_STATUS:
            cells[label] = (estimate, f"[{lower}, {upper}]")
        else:
            p_value = float(two_sided(row["estimate"] / row["std_error"], found.fitted.df))
            cells[label] = (estimate + stars * stars_for(p_value), f"({error})")
    return cells


def table(
    regressions: Mapping[str, OutcomeEstimates], digits: int, stars: bool, ci_prob: float
) -> Table:
    """Three columns for each regression: on the true status, on the answers and on the proofs."""
    whole_number("digits", digits, 0)
    header = [""]
    columns = []
    sizes = ["Observations"]
    strengths = ["First-stage F"]
    notes = []
    for name, found in regressions.items():
        prefix = f"{name}: " if len(regressions) > 1 else ""
        for measure, figures in found.figures.items():
            header.append(prefix + _MEASURES[measure])
            columns.append(_column(found, measure, digits, stars, ci_prob))
            sizes.append(f"{found.fitted.setup.account.nobs:,}")
            strengths.append(number(figures.first_stage_f, 1))
        notes.append(f"{prefix}{_method(found)} of {_outcome_label(found)}.")
        if found.problems:
            codes = dict.fromkeys(problem.code for problem in found.problems)
            notes.append(f"Problems: {', '.join(codes)}.")

    rows = []
    for label in dict.fromkeys(label for column in columns for label in column):
        cells = [column.get(label, ("", "")) for column in columns]
        rows.append([label, *(estimate for estimate, _ in cells)])
        rows.append(["", *(uncertainty for _, uncertainty in cells)])
    rows.append(sizes)
    if any(strengths[1:]):
        rows.append(strengths)
    notes.append(
        f"For the true status, medians over completed surveys, with {100 * ci_prob:g}% intervals "
        "in brackets. For the answers and the proofs, robust standard errors in parentheses. All "
        "allow for any design."
    )
    return Table(header, rows, " ".join([*notes, *([STARS_NOTE] if stars else [])]))


def plot(found: OutcomeEstimates, ci_prob: float) -> "Figure":
    """The average effect by each measure of participation."""
    from bayes_ppo.report.figures import GREY, intervals, literal, single_panel

    effects = found.effects(ci_prob)
    canvas, axis = single_panel(2.2)
    intervals(axis, [_MEASURES[measure] for measure in effects.index], {"Estimate": effects})
    axis.axvline(0, color=GREY, linewidth=0.8)
    outcome = literal(_outcome_label(found), 40, 1)
    subject = f"the chance of {outcome}" if found.is_logit else outcome
    axis.set_xlabel(f"Difference in {subject}, with its {100 * ci_prob:g}% interval")
    return canvas
