"""What the shape of the likelihood says about a fit."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bayes_ppo.errors import Problem, listing
from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.inference.estimates import Mode
from bayes_ppo.inference.optimiser import Maximum, climb, convergence_problems, inspect, near_limit

_RIVAL_GAP = 4.0  # log points: a likelihood ratio of about 2%
_TIE = 0.01  # log points
_SAME_PREVALENCE = 0.03


class _Peak(NamedTuple):
    """A maximum, and the prevalence there."""

    maximum: Maximum
    prevalence: float


def _peaks(maxima: Sequence[Maximum], modes: Sequence[Mode]) -> list[_Peak]:
    return [_Peak(maximum, mode.prevalence) for maximum, mode in zip(maxima, modes, strict=True)]


def _boundary_name(density: CopulaDensity, maximum: Maximum) -> str:
    """Such as 'rho = -1', or for HAS 'false_positive_rate = 0'."""
    layout = density.layout
    if layout.two_thresholds:
        at_limit = maximum.pinned | near_limit(layout, maximum)
        names = [layout.names[position] for position in np.flatnonzero(at_limit)]
        return f"{listing(term for _, term in names)} = 0"
    return f"rho = {np.sign(maximum.theta[layout.rho_position]):.0f}"


def mirror_problems(
    density: CopulaDensity, maxima: Sequence[Maximum], modes: Sequence[Mode]
) -> Iterator[Problem]:
    """Say when the restriction on PPO's error rates decided the answer.

    The arguments are those of `mode_problems`.
    """
    reported = maxima[0]
    mirrors = [peak for peak in _peaks(maxima, modes) if peak.maximum.mirror]
    mirror = max(mirrors, key=lambda peak: peak.maximum.value, default=None)

    message = ""
    if mirror is not None and mirror.maximum.value > reported.value + _TIE:
        lead = (mirror.maximum.value - reported.value) / density.design_effect
        message = (
            f"A mirror image with prevalence {mirror.prevalence:.3f} is higher by "
            f"{lead:.2f} log points. It is ruled out, "
            "because its two error rates sum to over 1, so that a yes would make taking part less "
            "likely. "
        )
    elif not reported.wall:
        return
    if reported.wall:
        message += (
            "The fit is held at the limit where the error rates sum to 1, and a yes says "
            "nothing. Do not use it; use agnostic()."
        )
    else:
        message += "That the data prefer it suggests a wrong model: compare agnostic()."
    yield Problem("mirror_excluded", message)


def _boundary_problems(density: CopulaDensity, maximum: Maximum) -> Iterator[Problem]:
    """Say when the reported maximum is itself on a boundary, or cannot be told from one."""
    if maximum.pinned.any():
        finding = "on the boundary {}. That has no standard error, and the others treat it as known"
    elif maximum.converged and near_limit(density.layout, maximum).any():
        finding = "next to the boundary {}, and the likelihood is too flat for a standard error"
    else:
        return
    if density.layout.two_thresholds:
        advice = "That may be chance, or a sign that the rates are not constant."
    else:
        advice = (
            "This often signals a wrong model: try false_positives='1' or the other copula, "
            "or use sample()."
        )
    boundary = _boundary_name(density, maximum)
    yield Problem("boundary", f"The fit is {finding.format(boundary)}. {advice}")


def likelihood_alone(density: CopulaDensity, maximum: Maximum) -> Iterator[Problem]:
    """Where only the prior keeps a Bayesian fit finite, say so."""
    likelihood = CopulaDensity(density.setup, "mle")
    without_prior = inspect(likelihood, climb(likelihood, maximum.theta))
    if without_prior.flat.any():
        names = likelihood.layout.describe(without_prior.flat)
        yield Problem(
            "separation",
            f"The data alone do not pin down {names} (separation, or a "
            "lack of identification), so the prior sets their size. Merge sparse levels or drop "
            "terms, and see prior_sensitivity().",
        )
    if without_prior.pinned.any():
        boundary = _boundary_name(likelihood, without_prior)
        yield Problem(
            "boundary",
            f"The likelihood peaks on the boundary {boundary}; the estimate stays "
            "inside through the prior. Check the model with robustness(), and the prior's pull "
            "with prior_sensitivity().",
        )


def _higher_point_problems(
    density: CopulaDensity, reported: Maximum, others: list[_Peak]
) -> Iterator[Problem]:
    """Name the first irregular point that is higher than the reported maximum."""
    for maximum, prevalence in others:
        if maximum.value > reported.value + _TIE:
            if maximum.pinned.any():
                where = _boundary_name(density, maximum)
            else:
                where = "where coefficients run off"
            lead = (maximum.value - reported.value) / density.design_effect
            yield Problem(
                "boundary",
                f"A boundary point ({where}) is higher by {lead:.2f} log points, with "
                f"prevalence {prevalence:.3f}. The best {reported.kind} maximum is reported "
                "instead. The data say little here, so prefer sample().",
            )
            return


def _rival_problems(
    density: CopulaDensity, reported: _Peak, others: list[_Peak]
) -> Iterator[Problem]:
    """Name the first other maximum that fits almost as well as the reported one."""
    for maximum, prevalence in others:
        gap = (reported.maximum.value - maximum.value) / density.design_effect
        # A point on the boundary with the same prevalence is the edge of this mode, not a rival.
        elsewhere = abs(prevalence - reported.prevalence) > _SAME_PREVALENCE
        is_separate = maximum.kind == "regular" or (maximum.kind == "boundary" and elsewhere)
        if is_separate and -_TIE <= gap < _RIVAL_GAP:
            yield Problem(
                "multiple_modes",
                f"Another maximum fits almost as well ({abs(gap):.2f} log points lower), with "
                f"prevalence {prevalence:.3f} rather than {reported.prevalence:.3f}. The "
                "intervals ignore it. Use sample(), a stronger exclusion restriction, or "
                "agnostic().",
            )
            return


def mode_problems(
    density: CopulaDensity, maxima: Sequence[Maximum], modes: Sequence[Mode]
) -> Iterator[Problem]:
    """The problems of a point fit.

    Parameters
    ----------
    density : CopulaDensity
        What was maximised.
    maxima : sequence of Maximum
        Those that were found, mirror images included. The first is the one reported.
    modes : sequence of Mode
        The description of each.
    """
    best = maxima[0]
    yield from convergence_problems(density.layout, best)
    yield from _boundary_problems(density, best)
    if best.kind == "regular" and not density.priors.is_flat:
        yield from likelihood_alone(density, best)
    yield from mirror_problems(density, maxima, modes)

    peaks = _peaks(maxima, modes)
    others = [peak for peak in peaks[1:] if not peak.maximum.mirror]
    yield from _higher_point_problems(density, best, others)
    yield from _rival_problems(density, peaks[0], others)
