"""Giving a posterior's draws the spread that the survey's design implies.

If the posterior is normal, its draws can be stretched about their mean until their covariance is
the sandwich (Williams and Savitsky). But a weakly identified posterior lies along a curved ridge,
and that would throw draws off it.

So each draw is moved along its own gradient g instead. For a normal posterior with curvature H,
θ − mode is −H⁻¹g, and the two are the same. On a ridge, g measures only how far a draw lies from
the ridge, and not how far along it. H is the curvature averaged over the draws, so no step is long
in a direction that is steep anywhere. Only what the data identify is stretched.
"""

import numpy as np

from bayes_ppo.arrays import Floats
from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.families.copula.variance import score_variance
from bayes_ppo.inference.covariance import symmetric_root
from bayes_ppo.inference.optimiser import inverse_root
from bayes_ppo.threads import in_small_batches, in_threads

_AVERAGED_DRAWS = 32


def stretched_along_gradients(density: CopulaDensity, draws: Floats) -> Floats:
    """The draws of one mode, as (draws, p), adjusted for the design."""
    size = draws.shape[1]
    some = draws[np.linspace(0, len(draws) - 1, _AVERAGED_DRAWS).astype(int)]
    curvature = np.mean([density.curvature(theta) for theta in some], axis=0)
    root = inverse_root(curvature, np.ones(size, dtype=bool))
    # Away from the mode the scores do not sum to zero, but the design's variance centres them.
    middle = np.mean([score_variance(density, theta) for theta in some], axis=0)
    stretch = density.setup.design.t_factor * symmetric_root(root.T @ middle @ root)

    def gradients_at(batch: Floats) -> list[Floats]:
        return [density(theta)[1] for theta in batch]

    gradients = np.vstack(in_threads(gradients_at, in_small_batches(draws)))
    return draws - gradients @ root @ (stretch - np.eye(size)) @ root.T
