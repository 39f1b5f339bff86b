"""What the shape of the likelihood says about a fit."""

from collections.abc import Iterator, Sequence

import numpy as np

from bayes_ppo.errors import Problem, listing
from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.inference.density import Layout
from bayes_ppo.inference.estimates import Mode
from bayes_ppo.inference.optimiser import Maximum, climb, inspect

_RIVAL_GAP = 4.0  # log points: a likelihood ratio of about 2%


def _named(layout: Layout, which: np.ndarray) -> str:
    return listing(
        f"{term} ({eq})" for eq, term in (layout.names[j] for j in np.flatnonzero(which))
    )


def _bound(target: CopulaDensity, maximum: Maximum) -> str:
    if target.layout.two_thresholds:
        return f"{listing(target.layout.names[j][1] for j in np.flatnonzero(maximum.pinned))} = 0"
    return f"rho = {np.sign(maximum.theta[target.layout.rho]):.0f}"


def convergence_problems(layout: Layout, maximum: Maximum) -> Iterator[Problem]:
    """Whether the climb ended at a maximum at all."""
    if maximum.flat.any():
        yield Problem(
            "separation",
            f"The data do not pin down {_named(layout, maximum.flat)}: a term predicts an outcome "
            "perfectly (separation), or the model is not identified. Their values are arbitrary "
            "and have no standard error. Merge sparse levels, drop terms, or use proper priors.",
        )
    elif not maximum.converged:
        yield Problem(
            "not_converged",
            "The optimiser stopped short of a maximum, so neither estimates nor standard errors "
            "can be trusted. Simplify the model, fix rho=, or use proper priors.",
        )


def mirror_problems(
    target: CopulaDensity, maxima: Sequence[Maximum], modes: Sequence[Mode]
) -> Iterator[Problem]:
    """Say when the restriction on PPO's error rates decided the answer."""
    best = maxima[0]
    higher = [(m.value, mode) for m, mode in zip(maxima, modes, strict=True) if m.mirror]
    value, mirror = max(higher, key=lambda pair: pair[0], default=(-np.inf, modes[0]))
    if value > best.value + 0.01 or best.wall:
        found = (
            f"A mirror image with prevalence {mirror.prevalence:.3f} is higher by "
            f"{(value - best.value) / target.design_effect:.2f} log points. It is ruled out, "
            "because its two error rates sum to over 1, so that a yes would make taking part less "
            "likely. "
        )
        yield Problem(
            "mirror_excluded",
            (found if value > best.value + 0.01 else "")
            + (
                "The fit is held at the limit where the error rates sum to 1, and a yes says "
                "nothing. Do not use it; use agnostic()."
                if best.wall
                else "That the data prefer it suggests a wrong model: compare agnostic()."
            ),
        )


def _own_problems(target: CopulaDensity, maximum: Maximum) -> Iterator[Problem]:
    yield from convergence_problems(target.layout, maximum)
    if maximum.pinned.any():
        advice = (
            "That may be chance, or a sign that the rates are not constant."
            if target.layout.two_thresholds
            else "This often signals a wrong model: try false_positives='1' or the other copula, "
            "or use sample()."
        )
        yield Problem(
            "boundary",
            f"The fit is on the boundary {_bound(target, maximum)}. That has no standard error, "
            f"and the others treat it as known. {advice}",
        )


def likelihood_alone(target: CopulaDensity, maximum: Maximum) -> Iterator[Problem]:
    """Where only the prior keeps a Bayesian fit finite, say so."""
    bare = CopulaDensity(target.setup, "mle")
    alone = inspect(bare, climb(bare, maximum.theta))
    if alone.flat.any():
        yield Problem(
            "separation",
            f"The data alone do not pin down {_named(bare.layout, alone.flat)} (separation, or a "
            "lack of identification), so the prior sets their size. Merge sparse levels or drop "
            "terms, and see prior_sensitivity().",
        )
    if alone.pinned.any():
        yield Problem(
            "boundary",
            f"The likelihood peaks on the boundary {_bound(bare, alone)}; the estimate stays "
            "inside through the prior. Check the model with robustness(), and the prior's pull "
            "with prior_sensitivity().",
        )


def mode_problems(
    target: CopulaDensity, maxima: Sequence[Maximum], modes: Sequence[Mode]
) -> Iterator[Problem]:
    """The problems of a point fit: the first maximum is the one reported."""
    best = maxima[0]
    yield from _own_problems(target, best)
    if best.kind == "regular" and not target.priors.flat.all():
        yield from likelihood_alone(target, best)
    yield from mirror_problems(target, maxima, modes)
    others = [pair for pair in zip(maxima[1:], modes[1:], strict=True) if not pair[0].mirror]
    for maximum, mode in others:
        if maximum.value > best.value + 0.01:
            where = (
                _bound(target, maximum) if maximum.pinned.any() else "where coefficients run off"
            )
            yield Problem(
                "boundary",
                f"A boundary point ({where}) is higher by "
                f"{(maximum.value - best.value) / target.design_effect:.2f} log points, with "
                f"prevalence {mode.prevalence:.3f}. The best {best.kind} maximum is reported "
                "instead. The data say little here, so prefer sample().",
            )
            break
    for maximum, mode in others:
        gap = (best.value - maximum.value) / target.design_effect
        # A point on the boundary with the same prevalence is the edge of this mode, not a rival.
        elsewhere = maximum.kind == "boundary" and abs(mode.prevalence - modes[0].prevalence) > 0.03
        if -0.01 <= gap < _RIVAL_GAP and (maximum.kind == "regular" or elsewhere):
            yield Problem(
                "multiple_modes",
                f"Another maximum fits almost as well ({abs(gap):.2f} log points lower), with "
                f"prevalence {mode.prevalence:.3f} rather than {modes[0].prevalence:.3f}. The "
                "intervals ignore it. Use sample(), a stronger exclusion restriction, or "
                "agnostic().",
            )
            break
