"""What the shape of the likelihood says about a fit."""

from collections.abc import Iterator, Sequence

import numpy as np

from bayes_ppo.errors import Problem, listing
from bayes_ppo.estimators.climb import Summit, climb, inspect
from bayes_ppo.estimators.fitted import Mode
from bayes_ppo.estimators.target import Target

_RIVAL_GAP = 4.0  # log points: a likelihood ratio of about 2%


def _named(target: Target, which: np.ndarray) -> str:
    return listing(
        f"{term} ({eq})" for eq, term in (target.layout.names[j] for j in np.flatnonzero(which))
    )


def _bound(target: Target, summit: Summit) -> str:
    if target.layout.two_thresholds:
        return f"{listing(target.layout.names[j][1] for j in np.flatnonzero(summit.pinned))} = 0"
    return f"rho = {np.sign(summit.theta[target.layout.rho]):.0f}"


def _own_problems(target: Target, summit: Summit) -> Iterator[Problem]:
    if summit.flat.any():
        yield Problem(
            "separation",
            f"The data do not pin down {_named(target, summit.flat)}: a term predicts an outcome "
            "perfectly (separation), or the model is not identified. Their values are arbitrary "
            "and have no standard error. Merge sparse levels, drop terms, or use proper priors.",
        )
    elif not summit.converged:
        yield Problem(
            "not_converged",
            "The optimiser stopped short of a maximum, so neither estimates nor standard errors "
            "can be trusted. Simplify the model, fix rho=, or use proper priors.",
        )
    if summit.pinned.any():
        advice = (
            "That may be chance, or a sign that the rates are not constant."
            if target.layout.two_thresholds
            else "This often signals a wrong model: try false_positives='1' or the other copula, "
            "or use sample()."
        )
        yield Problem(
            "boundary",
            f"The fit is on the boundary {_bound(target, summit)}. That has no standard error, and "
            f"the others treat it as known. {advice}",
        )


def likelihood_alone(target: Target, summit: Summit) -> Iterator[Problem]:
    """Where only the prior keeps a Bayesian fit finite, say so."""
    bare = Target(target.setup, "mle")
    alone = inspect(bare, climb(bare, summit.theta))
    if alone.flat.any():
        yield Problem(
            "separation",
            f"The data alone do not pin down {_named(bare, alone.flat)} (separation, or a lack of "
            "identification), so the prior sets their size. Merge sparse levels or drop terms, "
            "and see prior_sensitivity().",
        )
    if alone.pinned.any():
        yield Problem(
            "boundary",
            f"The likelihood peaks on the boundary {_bound(bare, alone)}; the estimate stays "
            "inside through the prior. Check the model with robustness(), and the prior's pull "
            "with prior_sensitivity().",
        )


def mode_problems(
    target: Target, summits: Sequence[Summit], modes: Sequence[Mode]
) -> Iterator[Problem]:
    """The problems of a point fit: the first summit is the one reported."""
    best = summits[0]
    yield from _own_problems(target, best)
    if best.kind == "regular" and not target.priors.flat.all():
        yield from likelihood_alone(target, best)
    others = list(zip(summits[1:], modes[1:], strict=True))
    for summit, mode in others:
        if summit.value > best.value + 0.01:
            where = _bound(target, summit) if summit.pinned.any() else "where coefficients run off"
            yield Problem(
                "boundary",
                f"A boundary point ({where}) is higher by {summit.value - best.value:.2f} log "
                f"points, with prevalence {mode.prevalence:.3f}. The best {best.kind} maximum is "
                "reported instead. The data say little here, so prefer sample().",
            )
            break
    for summit, mode in others:
        gap = best.value - summit.value
        # A point on the boundary with the same prevalence is the edge of this mode, not a rival.
        elsewhere = summit.kind == "boundary" and abs(mode.prevalence - modes[0].prevalence) > 0.03
        if -0.01 <= gap < _RIVAL_GAP and (summit.kind == "regular" or elsewhere):
            yield Problem(
                "multiple_modes",
                f"Another maximum fits almost as well ({abs(gap):.2f} log points lower), with "
                f"prevalence {mode.prevalence:.3f} rather than {modes[0].prevalence:.3f}. The "
                "intervals ignore it. Use sample(), a stronger exclusion restriction, or known=.",
            )
            break
