"""The agnostic model's problems. Each is a clash between the data and an assumption."""

from collections.abc import Iterator

import numpy as np
from scipy.special import betaincc

from bayes_ppo import seen
from bayes_ppo.errors import Problem
from bayes_ppo.estimators.agnostic.layout import SHARE, AgnosticLayout
from bayes_ppo.estimators.estimates import Estimates
from bayes_ppo.estimators.intervals import critical_value
from bayes_ppo.spec.priors import Prior

_ALARM = 0.01
_DRAWS = 400


def _seen_shares(fitted: Estimates) -> tuple[np.ndarray, np.ndarray]:
    """Draws of the shares that say yes and that would prove it."""
    setup, layout = fitted.setup, fitted.layout
    given = (setup.columns, setup.group_codes(setup.rows.frame))
    weights = setup.rows.sampling.weights / setup.account.nobs
    shares = [
        np.array(layout.chances((seen.SAID_YES, seen.PROVED), values, *given)) @ weights
        for values in np.array_split(layout.stacked(fitted.some_draws(_DRAWS)), 20)
        if len(values)
    ]
    yes, proved = np.hstack(shares)
    return yes, proved


def _proof_problems(rate: float | Prior, floor: np.ndarray) -> Iterator[Problem]:
    room = betaincc(*rate.parameters, floor) if isinstance(rate, Prior) else floor <= rate
    if np.mean(room) < _ALARM:
        yield Problem(
            "proof_rate_conflict",
            f"The proof rate of {rate} is too low: {floor.mean():.1%} of the checked yeses were "
            "proved, and participants cannot prove it less often than that. The fit is held at "
            "that bound, where nearly every yes is true. Raise proof_rate.",
        )


def _outside_problems(fitted: Estimates, yes: np.ndarray, proved: np.ndarray) -> Iterator[str]:
    """Each way in which the outside figures cannot be squared with what was seen."""
    spec, limit = fitted.setup.spec, critical_value(1 - _ALARM, fitted.facts.get("df"))
    rates = spec.proof_rate
    if isinstance(rates, Prior):
        rates = np.random.default_rng(0).beta(rates.parameters[0], rates.parameters[1], len(yes))
    true_yeses = np.minimum(proved / rates, yes)
    share, most = true_yeses.mean(), np.mean(true_yeses + 1 - yes)
    own = max(true_yeses.std(), fitted.setup.rows.share_with_error(fitted.setup.rows.said_yes)[1])
    prevalence, rate = spec.known.prevalence, spec.known.false_negative_rate
    if prevalence and abs(prevalence[0] - np.clip(prevalence[0], share, most)) > limit * np.hypot(
        own, prevalence[1]
    ):
        yield (
            f"The known prevalence of {prevalence[0]:.3f} is outside the {share:.3f} to {most:.3f} "
            "that the answers and checks allow."
        )
    if rate:
        implied, error = (
            share / (1 - rate[0]),
            np.hypot(own, share * rate[1] / (1 - rate[0])) / (1 - rate[0]),
        )
        if implied - most > limit * error:
            yield f"The known false_negative_rate of {rate[0]:.3f} needs more noes than there are."
        elif prevalence and abs(implied - prevalence[0]) > limit * np.hypot(error, prevalence[1]):
            yield (
                "With these true yeses, the known false_negative_rate implies a prevalence of "
                f"{implied:.3f}, not {prevalence[0]:.3f}."
            )


def _audit_surprise(fitted: Estimates) -> bool:
    """Whether the audit pulled the level's deviate further than its prior makes likely."""
    assert isinstance(fitted.layout, AgnosticLayout)
    assert fitted.pooled is not None
    deviates = fitted.pooled[:, fitted.layout.level]
    spread = np.sqrt(max(1 - float(deviates.var()), 0.05))
    return bool(abs(deviates.mean()) > critical_value(1 - _ALARM, None) * spread)


def agnostic_problems(fitted: Estimates) -> Iterator[Problem]:
    """A proof rate, an outside figure or a prior that the data contradict."""
    spec, rows = fitted.setup.spec, fitted.setup.rows
    clashes: list[str] = []
    if spec.known or spec.proof_rate != 1.0:
        yes, proved = _seen_shares(fitted)
        if spec.proof_rate != 1.0:
            yield from _proof_problems(spec.proof_rate, proved / yes)
        clashes += _outside_problems(fitted, yes, proved) if spec.known else ()
    if rows.audited.any() and (spec.known or fitted.method != "mle") and _audit_surprise(fitted):
        weights = rows.sampling.weights * rows.audit_weights * rows.audited
        found = np.average(rows.seen == seen.FALSE_NO, weights=weights)
        audit = f"The audit found {found:.1%} of the noes to be false"
        shares = fitted.some_draws(4000)[:, SHARE]
        if spec.known:
            clashes.append(f"{audit}, which the outside figure makes very unlikely.")
        elif abs(np.median(shares) - found) > shares.std() / 2:
            yield Problem(
                "prior_conflict",
                f"{audit}, which the prior makes very unlikely, and the estimate is a compromise. "
                "Choose another topic=, give a vaguer prior, or audit more noes.",
            )
    if clashes:
        yield Problem(
            "known_conflict",
            f"{' '.join(clashes)} The fit is a compromise. Check that the figures cover the same "
            "people and year as the survey.",
        )
