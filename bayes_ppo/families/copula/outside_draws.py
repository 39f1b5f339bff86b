"""A PO or PPO posterior from draws that were made elsewhere."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from bayes_ppo.arrays import Floats
from bayes_ppo.errors import Problem
from bayes_ppo.families.base import Family
from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.families.copula.design import with_design_effect
from bayes_ppo.families.copula.fit import describe_mode
from bayes_ppo.families.copula.known import weigh_known
from bayes_ppo.families.copula.modes import find_modes
from bayes_ppo.families.copula.sample import (
    PosteriorModes,
    laplace_shares,
    nearest_modes,
    summarise,
)
from bayes_ppo.families.copula.wall import within_restriction
from bayes_ppo.inference.density import Density
from bayes_ppo.inference.diagnostics import diagnose
from bayes_ppo.inference.estimates import Estimates, Mode, SamplerRecord
from bayes_ppo.inference.run import Run
from bayes_ppo.survey.setup import Setup

_WORTH_FINDING = 0.02  # a mode's share of the posterior
_DISTINCT_PREVALENCE = 0.01


def _missed_modes(setup: Setup, draws: Floats, main: Mode) -> Iterator[Problem]:
    """The modes that `sample` would weigh, under any design, and that these draws hardly visit."""
    density = CopulaDensity(weigh_known(with_design_effect(setup)), "nuts")
    maxima = [maximum for maximum in find_modes(density) if not maximum.mirror]
    visited = np.bincount(nearest_modes(maxima, draws), minlength=len(maxima)) / len(draws)
    for maximum, due, share in zip(maxima, laplace_shares(maxima), visited, strict=True):
        prevalence = describe_mode(density, maximum).prevalence
        is_distinct = abs(prevalence - main.prevalence) > _DISTINCT_PREVALENCE
        if is_distinct and due > _WORTH_FINDING and share < due / 5:
            yield Problem(
                "missed_mode",
                f"The chains put {share:.0%} of their draws near a mode with prevalence "
                f"{prevalence:.3f}, which should hold about {due:.0%}. Unless something that you "
                "added to the model rules it out, use sample(nuts_sampler='pymc'), which visits "
                "every mode.",
            )


def posterior_from_draws(family: Family, setup: Setup, read: Callable[[Density], Run]) -> Estimates:
    """The draws that `read` gives, adjusted for any design and compared with the modes."""
    density = CopulaDensity(weigh_known(setup), "nuts")
    run = within_restriction(density, read(density))

    without_groups = CopulaDensity(density.setup.without_groups(), "nuts")
    draws_without_groups = run.stacked_draws[:, : without_groups.layout.size]
    found = find_modes(without_groups)
    maxima = [maximum for maximum in found if not maximum.mirror]
    mirrors = [maximum for maximum in found if maximum.mirror]
    nearest = nearest_modes(maxima, draws_without_groups)
    shares = np.bincount(nearest, minlength=len(maxima)) / len(nearest)
    modes = PosteriorModes(without_groups, maxima, shares, mirrors)

    centre = run.stacked_draws[nearest == shares.argmax()].mean(axis=0)
    record = SamplerRecord(0, diagnose(density.layout, run), from_outside=True)
    fitted = summarise(family, density, modes, centre, run, record)
    missed = _missed_modes(without_groups.setup, draws_without_groups, fitted.modes[0])
    return replace(fitted, problems=(*missed, *fitted.problems))
