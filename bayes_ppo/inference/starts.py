"""Where a sampler starts, and the coordinates in which it moves."""

import numpy as np

from bayes_ppo.arrays import Floats
from bayes_ppo.inference.density import Density
from bayes_ppo.inference.layout import Layout
from bayes_ppo.inference.optimiser import Maximum, climb, inverse_root

_RIDGE = 0.05  # keeps starts near the mode where a flat prior leaves a direction open
_FIRST_GROUP_SD = 0.3
_EM_STEPS = 4
_LEAST_INFORMED_GROUPS = 0.1
_LEAST_VARIANCE_RATIO = 1e-9  # keeps its logarithm finite
_LOG_SD_CHANGES = (-0.4, 0.7)  # the furthest down and up in one step


def whitening(curvature: Floats) -> Floats:
    """A covariance root for sampling around a mode."""
    size = len(curvature)
    return inverse_root(curvature + _RIDGE * np.eye(size), np.ones(size, bool))


def normal_approximation(density: Density, maximum: Maximum) -> tuple[Floats, Floats]:
    """A centre and a covariance root for the posterior around one mode.

    Parameters
    ----------
    density : Density
        The log posterior, with any varying intercepts.
    maximum : Maximum
        A maximum of the same model without them.
    """
    if density.layout.group_count:
        return _with_groups(density, maximum)
    return maximum.theta, whitening(maximum.curvature)


def _with_groups(density: Density, maximum: Maximum) -> tuple[Floats, Floats]:
    """Extend a mode without groups to a centre and whitening with them, by a few EM steps.

    The joint mode would not do: it overstates the groups' standard deviation. So each step climbs
    with the standard deviations held, and then updates them.
    """
    layout = density.layout
    sd_positions = list(layout.group_sds.values())
    theta: Floats = np.zeros(layout.size)
    theta[: len(maximum.theta)] = maximum.theta
    theta[sd_positions] = np.log(_FIRST_GROUP_SD)
    held = np.isin(np.arange(layout.size), sd_positions)
    root = inverse_root(density.curvature(theta), ~held)
    for _ in range(_EM_STEPS):
        theta = climb(density, theta, held, root).theta
        root = inverse_root(density.curvature(theta), ~held)
        _update_group_sds(layout, theta, root)
    return theta, np.hstack([root, _group_sd_directions(layout, theta, root)])


def _update_group_sds(layout: Layout, theta: Floats, root: Floats) -> None:
    """Move each standard deviation in θ towards its fixed point, leaving the intercepts alone.

    There the squared deviates sum to the number of groups that the data inform: the number of
    groups, less the deviates' posterior variances, which come from `root`.
    """
    for equation, sd_position in layout.group_sds.items():
        deviates = layout.group_effects[equation]
        total_variance = float(np.sum(root[deviates] ** 2))
        informed_groups = max(layout.group_count - total_variance, _LEAST_INFORMED_GROUPS)
        variance_ratio = np.sum(theta[deviates] ** 2) / informed_groups + _LEAST_VARIANCE_RATIO
        log_sd_change = np.clip(np.log(variance_ratio) / 2, *_LOG_SD_CHANGES)
        theta[sd_position] += log_sd_change
        theta[deviates] /= np.exp(log_sd_change)


def _group_sd_directions(layout: Layout, theta: Floats, root: Floats) -> Floats:
    """The columns that `root` lacks: how θ moves with one standard error of each log sd.

    A group's reliability r is 1 less its deviate's posterior variance. The information in the log
    sd is taken to be 2Σr² + 2.
    """
    directions = np.zeros((layout.size, len(layout.group_sds)))
    for column, (equation, sd_position) in enumerate(layout.group_sds.items()):
        deviates = layout.group_effects[equation]
        reliability = np.clip(1 - np.sum(root[deviates] ** 2, axis=1), 0, 1)
        standard_error = 1 / np.sqrt(2 * reliability @ reliability + 2)
        directions[sd_position, column] = standard_error
        # Where the data fix an intercept, a larger sd means a proportionally smaller deviate.
        directions[deviates, column] = -standard_error * theta[deviates] * (2 * reliability - 1)
    return directions
