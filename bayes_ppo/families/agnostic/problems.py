"""The agnostic model's problems. Each holds an assumption against the raw, weighted shares."""

from collections.abc import Iterator

import numpy as np
from scipy.special import betaincc, betaincinv, ndtri

from bayes_ppo import seen
from bayes_ppo.arrays import Floats
from bayes_ppo.checks.predictive import misfit_problems
from bayes_ppo.errors import Problem
from bayes_ppo.families.agnostic.parameters import (
    AgnosticLayout,
)
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.intervals import critical_value, few_clusters_factor
from bayes_ppo.spec.priors import Prior
from bayes_ppo.survey.setup import Rows, Setup

_ALARM = 0.01
_FEW_NOES = 0.15  # of the questions behind the default prior, only two have fewer
_QUANTILES = (np.arange(400) + 0.5) / 400


def proof_is_unstated(setup: Setup) -> bool:
    """Whether the answer depends on a kind of check that the user has not named."""
    stated = setup.spec.card or setup.spec.check.proof
    return not stated and bool(setup.rows.members(seen.UNPROVED).any())


def _ratio(rows: Rows, outcome: Floats, weights: Floats) -> tuple[float, float]:
    """The mean of an outcome under further weights, and its standard error under the design."""
    mean, _ = rows.share_with_error(outcome * weights / rows.share(weights))
    return mean, rows.share_with_error((outcome - mean) * weights / rows.share(weights))[1]


def _proof_conflicts(setup: Setup) -> Iterator[Problem]:
    rate, rows = setup.spec.proof_rate, setup.rows
    floor, error = _ratio(
        rows, 1.0 * rows.proved, 1.0 * (rows.proved | rows.members(seen.UNPROVED))
    )
    floors = np.clip(floor + few_clusters_factor(setup) * error * ndtri(_QUANTILES), 0, 1)
    room = betaincc(*rate.parameters, floors) if isinstance(rate, Prior) else floors <= rate
    if np.mean(room) < _ALARM:
        yield Problem(
            "proof_rate_conflict",
            f"The proof rate of {rate} is too low: {floor:.1%} of the checked yeses were proved, "
            "and participants cannot prove it less often than that. The fit is held at that bound, "
            "where nearly every yes is true. Raise proof_rate.",
        )


def _true_yeses(setup: Setup) -> tuple[float, float]:
    """The least and the most of everyone that may take part and say so, by what was assumed."""
    (_, failed, proved), rate = setup.rows.outcome_shares, setup.spec.proof_rate
    if rate == 1.0:
        return proved, proved + failed * setup.spec.card
    ends = betaincinv(*rate.parameters, [1 - _ALARM, _ALARM]) if isinstance(rate, Prior) else rate
    least, most = np.minimum(proved / np.broadcast_to(ends, 2), proved + failed)
    return least, most


def _outside_conflicts(fitted: Estimates) -> Iterator[str]:
    """Each way in which the outside figures cannot be squared with what was seen."""
    setup, limit = fitted.setup, critical_value(1 - _ALARM, fitted.df)
    rows, (least, most) = setup.rows, _true_yeses(setup)
    noes, _, proved = rows.outcome_shares
    errors = (
        rows.share_with_error(rows.proved)[1] * least / proved,
        rows.share_with_error(rows.said_yes)[1],
    )
    own, prevalence, rate = (
        max(errors),
        setup.spec.known_figures.get("prevalence"),
        setup.spec.known_figures.get("false_negative_rate"),
    )
    if prevalence:
        gap = abs(prevalence[0] - np.clip(prevalence[0], least, most + noes))
        if gap > limit * np.hypot(own, prevalence[1]):
            yield (
                f"The known prevalence of {prevalence[0]:.3f} is outside the {least:.3f} to "
                f"{most + noes:.3f} that the answers and checks allow."
            )
    if rate:
        lowest, highest = least / (1 - rate[0]), most / (1 - rate[0])
        error = np.hypot(own, lowest * rate[1]) / (1 - rate[0])
        if lowest - least - noes > limit * error:
            yield f"The known false_negative_rate of {rate[0]:.3f} needs more noes than there are."
        elif prevalence:
            implied = np.clip(prevalence[0], lowest, highest)
            if abs(implied - prevalence[0]) > limit * np.hypot(error, prevalence[1]):
                yield (
                    "With these true yeses, the known false_negative_rate implies a prevalence of "
                    f"{implied:.3f}, not {prevalence[0]:.3f}."
                )


def _audit_conflict(fitted: Estimates, group: seen.Doubtful) -> str | None:
    """What an audit found, if the assumption about its group makes that very unlikely."""
    assert isinstance(fitted.layout, AgnosticLayout)
    rows, spec, unproved = fitted.setup.rows, fitted.setup.spec, group is seen.UNPROVED
    audited, draws = rows.audited(group), fitted.some_draws(4000)
    if not audited.any():
        return None
    found, error = _ratio(
        rows, 1.0 * (rows.seen == group.takes_part), rows.audit_weights(group) * audited
    )
    shares = fitted.layout.doubtful_shares(draws)[group]
    gap, limit = abs(np.median(shares) - found), critical_value(1 - _ALARM, None)
    if unproved and isinstance(spec.proof_rate, float) and spec.proof_rate < 1:  # it cannot move
        error = max(error, np.sqrt(shares.mean() * (1 - shares.mean()) / audited.sum()))
        surprising = gap > limit * few_clusters_factor(fitted.setup) * np.hypot(error, shares.std())
    else:  # the audit has pulled the deviate further than its prior makes likely
        deviates = draws[:, fitted.layout.levels[unproved]]
        surprising = abs(deviates.mean()) > limit * np.sqrt(max(1 - float(deviates.var()), 0.05))
        surprising &= bool(spec.known) or gap > shares.std() / 2
    return f"The audit found {found:.1%} of the {group.name} to take part" if surprising else None


def _assumption_problems(fitted: Estimates) -> Iterator[Problem]:
    """A kind of check that was not stated, and any assumption that the data contradict."""
    setup, spec, rows = fitted.setup, fitted.setup.spec, fitted.setup.rows
    noes, failed, proved = rows.outcome_shares
    if proof_is_unstated(setup):
        yield Problem(
            "proof_not_stated",
            f"{failed / (failed + proved):.0%} of the checked yeses gave no proof, and this fit "
            "counts them all as false. If people had to show something, many of them will be true. "
            'State the kind of check: bp.Validation(..., proof="card") for that, or proof="record" '
            "if the check settles each yes.",
        )
    default = (
        spec.false_no_prior.measure == "false_no_share" and "false_no_share" not in spec.own_priors
    )
    if default and noes < _FEW_NOES and not (spec.known or rows.audited().any()):
        yield Problem(
            "prior_out_of_scope",
            f"Only {noes:.0%} said no. Where nearly everyone takes part, most noes can be false, "
            "and the default prior does not foresee that. Audit some noes, or give known= or a "
            "prior of your own.",
        )
    if spec.proof_rate != 1.0:
        yield from _proof_conflicts(setup)

    conflicts = list(_outside_conflicts(fitted)) if spec.known else []
    for group in spec.doubtful:
        has_prior = group is seen.UNPROVED or spec.known or fitted.method != "mle"
        if not (has_prior and (finding := _audit_conflict(fitted, group))):
            continue
        if group is seen.UNPROVED and spec.proof_rate != 1.0:
            yield Problem(
                "proof_rate_conflict",
                f"{finding}, which the proof rate of {spec.proof_rate} makes very unlikely. Remove "
                'proof_rate and use proof="card", so that the audit decides.',
            )
        elif spec.known:
            conflicts.append(f"{finding}, which the outside figure makes very unlikely.")
        else:
            yield Problem(
                "prior_conflict",
                f"{finding}, which the prior makes very unlikely, and the estimate is a "
                "compromise. Give a vaguer prior, or audit more of them.",
            )
    if conflicts:
        yield Problem(
            "known_conflict",
            f"{' '.join(conflicts)} The fit is a compromise. Check that the figures cover the same "
            "people and year as the survey.",
        )


def find_problems(fitted: Estimates) -> list[Problem]:
    """The fit's own problems, and all the others that can be found."""
    if fitted.setup.spec.groups:
        modelled = "Effects, predictions and pooled rates"
    else:
        modelled = "Effects and predictions"
    scope = f" {modelled} rest on that shape, but the overall rates hardly do."
    return [*fitted.problems, *_assumption_problems(fitted), *misfit_problems(fitted, scope)]
