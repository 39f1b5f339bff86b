"""How far a weighted or clustered likelihood overstates the evidence."""

from dataclasses import replace

import numpy as np

from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.families.copula.modes import first_start
from bayes_ppo.inference.optimiser import climb, inverse_root
from bayes_ppo.survey.setup import Setup

_RIDGE = 1e-3  # so that a direction without information counts for nothing


def with_design_effect(setup: Setup) -> Setup:
    """Fill in `design_effect`: Rao and Scott's mean effect at a pilot fit, and t's allowance.

    The mean effect is trace(A⁻¹V) / p, where V is the variance of the score under the design, A is
    the variance that the likelihood assumes, and p counts the directions that the data inform.

    A difference in log likelihood is divided by it before it is judged, and a posterior is sampled
    with its likelihood so divided. Copying each row within its cluster then changes neither.
    """
    if not setup.needs_sandwich or setup.measured_design_effect is not None:
        return setup
    density = CopulaDensity(setup.without_groups().vary(priors=None, known=None), "map")
    theta = climb(density, first_start(density)).theta
    scores = density.scores(theta)

    sampling = setup.rows.sampling
    weights = sampling.weights * setup.rows.audit_weights()
    assumed_variance = scores.T @ (scores / weights[:, None])
    size = len(theta)
    root = inverse_root(assumed_variance + _RIDGE * np.eye(size), np.ones(size, dtype=bool))
    summed_effects = np.sum((sampling.deviations(scores) @ root) ** 2)
    informed_directions = np.trace(root.T @ assumed_variance @ root)
    mean_effect = max(float(summed_effects / informed_directions), 1.0)
    return replace(setup, measured_design_effect=mean_effect * setup.design.t_factor**2)
