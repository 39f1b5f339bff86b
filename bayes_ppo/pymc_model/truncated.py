"""PyMC's truncated normal, with a log probability that every version of JAX can run.

PyMC's own needs `erfcx`, which JAX lacks under Python 3.11.
"""

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.continuous import TruncatedNormalRV
from pytensor.tensor import TensorVariable as Tensor

from bayes_ppo.pymc_model.definition import log_normal_cdf


def log_normal_mass(
    mean: Tensor | float, sd: Tensor | float, lower: Tensor | float, upper: Tensor | float
) -> Tensor:
    """The log of a normal's mass between two limits, worked out in the nearer tail."""
    start = (lower - mean) / sd
    end = (upper - mean) / sd
    log_larger = log_normal_cdf(pt.minimum(end, -start))
    log_smaller = log_normal_cdf(pt.minimum(start, -end))
    return log_larger + pt.log(-pt.expm1(log_smaller - log_larger))


class _TruncatedNormalRV(TruncatedNormalRV):
    """A class of its own, since PyMC finds a log probability by the class."""


class TruncatedNormal(pm.TruncatedNormal):
    """A normal with both a `lower` and an `upper` limit."""

    rv_type = _TruncatedNormalRV
    rv_op = _TruncatedNormalRV()

    def logp(value: Tensor, mean: Tensor, sd: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
        """The log density."""
        inside = pm.logp(pm.Normal.dist(mean, sd), value) - log_normal_mass(mean, sd, lower, upper)
        return pt.switch((lower <= value) & (value <= upper), inside, -float("inf"))
