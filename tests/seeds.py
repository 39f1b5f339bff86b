"""No test may pass by the luck of its data or its draws, so all must pass with shifted seeds."""

import sys
from contextlib import contextmanager
from functools import wraps
from pathlib import Path

import numpy as np

import bayes_ppo as bp

_ROOT = Path(__file__).parents[1]
_STRIDE = 1000  # so that a shifted seed is none that another test has
_shift = 0


@contextmanager
def unshifted():
    """For data that a stored file was made from, or that were chosen for a rare shape."""
    global _shift
    before, _shift = _shift, 0
    try:
        yield
    finally:
        _shift = before


def _shifted(seed):
    return seed + _STRIDE * _shift if isinstance(seed, int) and seed >= 0 else seed


def _with_shifted(function, name):
    @wraps(function)
    def wrapper(*given, **options):
        if name in options:
            options[name] = _shifted(options[name])
        return function(*given, **options)

    return wrapper


def shift_all(shift):
    """Shift the seeds of the sampler, of the simulators, and of each generator that tests make."""
    import nutpie

    global _shift
    _shift = shift
    nutpie.sample = _with_shifted(nutpie.sample, "seed")
    bp.simulate = _with_shifted(bp.simulate, "random_seed")
    bp.simulate_ghana = _with_shifted(bp.simulate_ghana, "random_seed")
    default_rng = np.random.default_rng

    def generator(seed=None):
        caller = Path(sys._getframe(1).f_code.co_filename)
        if not any(caller.is_relative_to(_ROOT / folder) for folder in ("tests", "benchmarks")):
            return default_rng(seed)
        return default_rng(list(map(_shifted, seed)) if isinstance(seed, list) else _shifted(seed))

    np.random.default_rng = generator
