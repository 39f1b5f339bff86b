"""SciPy's special functions, for compiled code to call.

Each is linked by name, so that a kernel which calls it can still be cached.
"""

import re

from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address
from scipy.special import cython_special

from bayes_ppo.likelihood.jit import Kernel, helper


def _linked(name: str, argument_count: int) -> Kernel:
    """The version of a function for doubles. Cython gives it a last argument, which is unused."""
    (exported,) = (
        key
        for key, capsule in vars(cython_special)["__pyx_capi__"].items()
        if re.fullmatch(rf"(__pyx_fuse_\d+)?{name}", key) and '"double (' in repr(capsule)
    )
    symbol = f"bayes_ppo_{name}"
    add_symbol(symbol, get_cython_function_address(cython_special.__name__, exported))
    signature = types.float64(*[types.float64] * argument_count, types.intc)
    function: Kernel = types.ExternalFunction(symbol, signature)
    return function


_betainc = _linked("betainc", 3)
_betaincinv = _linked("betaincinv", 3)
_ndtr = _linked("ndtr", 1)
_log_ndtr = _linked("log_ndtr", 1)
_ndtri_exp = _linked("ndtri_exp", 1)


@helper
def betainc(alpha: float, beta: float, share: float) -> float:
    """The beta distribution function."""
    return _betainc(alpha, beta, share, 0)


@helper
def betaincinv(alpha: float, beta: float, probability: float) -> float:
    """The beta quantile function."""
    return _betaincinv(alpha, beta, probability, 0)


@helper
def ndtr(deviate: float) -> float:
    """Φ, the standard normal distribution function."""
    return _ndtr(deviate, 0)


@helper
def log_ndtr(deviate: float) -> float:
    """The logarithm of Φ."""
    return _log_ndtr(deviate, 0)


@helper
def ndtri_exp(log_probability: float) -> float:
    """The inverse of `log_ndtr`."""
    return _ndtri_exp(log_probability, 0)
