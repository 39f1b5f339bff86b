"""Where a sampler starts, and the coordinates in which it moves."""

import numpy as np

from bayes_ppo.arrays import Floats
from bayes_ppo.inference.density import Density
from bayes_ppo.inference.optimiser import Maximum, climb, inverse_root


def whitening(curvature: Floats) -> Floats:
    """A covariance root for sampling around a mode."""
    # The ridge keeps starts near the mode where a flat prior leaves a direction open.
    return inverse_root(curvature + 0.05 * np.eye(len(curvature)), np.ones(len(curvature), bool))


def normal_approximation(target: Density, maximum: Maximum) -> tuple[Floats, Floats]:
    """A centre and a covariance root, from a maximum of the model without varying intercepts."""
    if target.layout.group_count:
        return _with_groups(target, maximum)
    return maximum.theta, whitening(maximum.curvature)


def _with_groups(target: Density, maximum: Maximum) -> tuple[Floats, Floats]:
    """Extend a mode without groups to a centre and whitening with them, by a few EM steps.

    The joint mode would not do: it overstates the groups' standard deviation.
    """
    layout = target.layout
    sds = list(layout.group_sds.values())
    theta: Floats = np.zeros(layout.size)
    theta[: len(maximum.theta)], theta[sds] = maximum.theta, np.log(0.3)
    held = np.isin(np.arange(layout.size), sds)
    root = inverse_root(target.curvature(theta), ~held)
    for _ in range(4):
        theta = climb(target, theta, held, root).theta
        root = inverse_root(target.curvature(theta), ~held)
        for name, position in layout.group_sds.items():
            block = layout.group_effects[name]
            informed = max(layout.group_count - float(np.sum(root[block] ** 2)), 0.1)
            change = np.clip(np.log(np.sum(theta[block] ** 2) / informed + 1e-9) / 2, -0.4, 0.7)
            theta[position] += change
            theta[block] /= np.exp(change)
    # Where the data fix an intercept, a larger sd means a proportionally smaller deviate.
    extra = np.zeros((layout.size, len(sds)))
    for column, (name, position) in enumerate(layout.group_sds.items()):
        block = layout.group_effects[name]
        reliability = np.clip(1 - np.sum(root[block] ** 2, axis=1), 0, 1)
        error = 1 / np.sqrt(2 * reliability @ reliability + 2)
        extra[position, column], extra[block, column] = (
            error,
            -error * theta[block] * (2 * reliability - 1),
        )
    return theta, np.hstack([root, extra])
