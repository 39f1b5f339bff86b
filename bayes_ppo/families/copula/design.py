"""How far a weighted or clustered likelihood overstates the evidence."""

from dataclasses import replace

import numpy as np

from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.families.copula.modes import first_start
from bayes_ppo.inference.intervals import few_clusters_factor
from bayes_ppo.inference.optimiser import climb, inverse_root
from bayes_ppo.survey.setup import Setup


def with_design_effect(setup: Setup) -> Setup:
    """Fill in `design_effect`: Rao and Scott's mean effect at a pilot fit, and t's allowance.

    A difference in log likelihood is divided by it before it is judged, and a posterior is sampled
    with its likelihood so divided. Copying each row within its cluster then changes neither.
    """
    if not setup.needs_sandwich or setup.measured_design_effect is not None:
        return setup
    target, sampling = (
        CopulaDensity(setup.without_groups().vary(priors=None, known=None), "map"),
        setup.rows.sampling,
    )
    theta = climb(target, first_start(target)).theta
    scores = target.scores(theta)
    assumed = scores.T @ (scores / (sampling.weights * setup.rows.audit_weights())[:, None])
    root = inverse_root(assumed + 1e-3 * np.eye(len(theta)), np.ones(len(theta), dtype=bool))
    effect = np.sum((sampling.deviations(scores) @ root) ** 2) / np.trace(root.T @ assumed @ root)
    return replace(
        setup, measured_design_effect=max(float(effect), 1.0) * few_clusters_factor(setup) ** 2
    )
