"""A PO or PPO posterior from draws that were made elsewhere."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayes_ppo.arrays import Floats
from bayes_ppo.errors import Problem
from bayes_ppo.estimators.density.target import Target
from bayes_ppo.estimators.estimates import Estimates, Mode
from bayes_ppo.estimators.maxima.modes import find_modes
from bayes_ppo.estimators.sampling.nuts import Run
from bayes_ppo.estimators.sampling.posterior import laplace_shares, nearest_modes, summarise

_WORTH_FINDING = 0.02


def _missed(
    modes: tuple[Mode, ...], prevalences: Floats, expected: Floats, found: Floats
) -> Iterator[Problem]:
    for prevalence, due, share in zip(prevalences, expected, found, strict=True):
        if (
            due > _WORTH_FINDING
            and share < due / 5
            and abs(prevalence - modes[0].prevalence) > 0.01
        ):
            yield Problem(
                "missed_mode",
                f"The chains put {share:.0%} of their draws near a mode with prevalence "
                f"{prevalence:.3f}, which should hold about {due:.0%}. Unless something that you "
                "added to the model rules it out, use sample(nuts_sampler='pymc'), which visits "
                "every mode.",
            )


def posterior_from_run(target: Target, run: Run) -> Estimates:
    """The draws as they are, but for any design, and held against the search for modes."""
    pooled = Target(target.setup.without_groups(), "nuts")
    found = find_modes(pooled)
    maxima = [maximum for maximum in found if not maximum.mirror]
    nearest = nearest_modes(maxima, run.pooled[:, : pooled.layout.size])
    shares = np.bincount(nearest, minlength=len(maxima)) / len(nearest)
    centre = run.pooled[nearest == shares.argmax()].mean(axis=0)
    fitted = summarise(target, pooled, [*maxima, *found[len(maxima) :]], shares, centre, run, [], 0)
    prevalences = np.array(
        [pooled.rate("prevalence", pooled.layout.values(m.theta))[0] for m in maxima]
    )
    missed = _missed(fitted.modes, prevalences, laplace_shares(maxima), shares)
    return replace(
        fitted, problems=(*missed, *fitted.problems), facts=fitted.facts | {"outside": True}
    )
