"""A density as nutpie wants it, in the coordinates x of θ = centre + root @ x."""

import ctypes
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np

from bayes_ppo.arrays import Floats
from bayes_ppo.estimators.density.base import Density
from bayes_ppo.estimators.density.compiled import Compiled

Start = Callable[[int], Floats]  # from a seed


def compiled_model(density: Compiled, start: Start) -> Any:
    """nutpie takes C functions only in the class that it fills in for a PyMC model."""
    from nutpie.compile_pymc import CompiledPyMCModel

    size, (logp, expand) = len(density.arrays[0]), density.callbacks
    given = {
        "compiled_logp_func": logp,
        "compiled_expand_func": expand,
        "initial_point_func": start,
        "user_data": density.table,
        "shared_data": {"arrays": density},  # keeps them alive for as long as a chain runs
        "shape_info": (["x"], [slice(0, size)], [(size,)]),
        "n_expanded": size,
        "_n_dim": size,
        "_shapes": {"x": (size,)},
    }
    return CompiledPyMCModel(**{f.name: given.get(f.name) for f in fields(CompiledPyMCModel)})


def python_model(
    target: Density, centre: Floats, root: Floats, start: Start, errors: list[Exception]
) -> Any:
    """Any density. After an error, which goes into `errors`, the chains run out on a normal."""
    from nutpie.compiled_pyfunc import from_pyfunc

    size, upright = len(centre), target.setup.spec.likelihood == "has"

    def density(x: Floats) -> tuple[float, Floats]:
        theta = centre + root @ x
        if errors:
            return float(-0.5 * x @ x), -x
        try:
            value, gradient = target(theta)
        except Exception as error:  # raised on this thread, it would become a panic in Rust
            errors.append(error)
            return float(-0.5 * x @ x), -x
        if upright and theta[-1] + theta[-2] <= 0:  # HAS's two rates must sum to below 1
            value = -np.inf
        with np.errstate(invalid="ignore"):  # an infinite gradient is counted as a divergence
            return value, gradient @ root

    def make_density() -> Callable[[Floats], tuple[float, Floats]]:
        # Called on nutpie's threads. Without a lasting claim, Python builds and tears down the
        # thread's state at every gradient, and two chains run no faster than one.
        ctypes.pythonapi.PyGILState_Ensure()
        return density

    def make_expand(*_: int) -> Callable[[Floats], dict[str, Floats]]:
        return lambda x: {"x": x.copy()}

    kinds = [np.dtype(float)]
    return from_pyfunc(
        size, make_density, make_expand, kinds, [(size,)], ["x"], make_initial_point_fn=start
    )
