"""A PO or PPO posterior from draws that were made elsewhere."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from bayes_ppo.arrays import Floats
from bayes_ppo.errors import Problem
from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.families.copula.design import with_design_effect
from bayes_ppo.families.copula.fit import describe_mode
from bayes_ppo.families.copula.known import weigh_known
from bayes_ppo.families.copula.modes import find_modes
from bayes_ppo.families.copula.sample import laplace_shares, nearest_modes, summarise
from bayes_ppo.families.copula.wall import within_restriction
from bayes_ppo.inference.density import Density
from bayes_ppo.inference.estimates import Estimates, Mode
from bayes_ppo.inference.nuts import Run
from bayes_ppo.survey.setup import Setup

_WORTH_FINDING = 0.02


def _missed(setup: Setup, draws: Floats, main: Mode) -> Iterator[Problem]:
    """The modes that `sample` would weigh, under any design, and that these draws hardly visit."""
    target = CopulaDensity(weigh_known(with_design_effect(setup)), "nuts")
    maxima = [maximum for maximum in find_modes(target) if not maximum.mirror]
    found = np.bincount(nearest_modes(maxima, draws), minlength=len(maxima)) / len(draws)
    for maximum, due, share in zip(maxima, laplace_shares(maxima), found, strict=True):
        prevalence = describe_mode(target, maximum).prevalence
        if due > _WORTH_FINDING and share < due / 5 and abs(prevalence - main.prevalence) > 0.01:
            yield Problem(
                "missed_mode",
                f"The chains put {share:.0%} of their draws near a mode with prevalence "
                f"{prevalence:.3f}, which should hold about {due:.0%}. Unless something that you "
                "added to the model rules it out, use sample(nuts_sampler='pymc'), which visits "
                "every mode.",
            )


def posterior_from_draws(setup: Setup, read: Callable[[Density], Run]) -> Estimates:
    """The draws that `read` gives, adjusted for any design and compared with the modes."""
    target = CopulaDensity(weigh_known(setup), "nuts")
    run = within_restriction(target, read(target))
    pooled = CopulaDensity(target.setup.without_groups(), "nuts")
    found = find_modes(pooled)
    maxima = [maximum for maximum in found if not maximum.mirror]
    nearest = nearest_modes(maxima, run.pooled[:, : pooled.layout.size])
    shares = np.bincount(nearest, minlength=len(maxima)) / len(nearest)
    centre = run.pooled[nearest == shares.argmax()].mean(axis=0)
    fitted = summarise(target, pooled, [*maxima, *found[len(maxima) :]], shares, centre, run, [], 0)
    missed = _missed(pooled.setup, run.pooled[:, : pooled.layout.size], fitted.modes[0])
    return replace(
        fitted, problems=(*missed, *fitted.problems), facts=fitted.facts | {"outside": True}
    )
