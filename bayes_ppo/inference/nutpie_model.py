"""A density as nutpie takes it, in the coordinates x of θ = centre + root @ x.

nutpie's public interface calls Python, whose lock leaves two chains on a survey of a few thousand
rows hardly faster than one. So the versions that were tested get the same kernel as a C function.
"""

import ctypes
import itertools
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from importlib.metadata import version
from typing import Any

import numpy as np

from bayes_ppo.arrays import Floats
from bayes_ppo.inference.density import Density

TESTED_IN_C = {f"0.16.{patch}" for patch in range(8, 12)}
_Start = Callable[[int], Floats]  # from a seed


def _in_c(compiled: tuple[Any, Any, Floats], centre: Floats, root: Floats, start: _Start) -> Any:
    """nutpie takes C functions only in the class that it fills in for a PyMC model."""
    from nutpie.compile_pymc import CompiledPyMCModel

    from bayes_ppo.likelihood.callback import Arguments, Callback

    centre, root, transposed = (np.array(x, float, order="C") for x in (centre, root, root.T))
    callback, size = (
        Callback(compiled[0], Arguments(centre, root, transposed, *compiled[1:])),
        len(centre),
    )
    given = {
        "compiled_logp_func": callback.density,
        "compiled_expand_func": callback.record,
        "initial_point_func": start,
        "user_data": callback.block,
        "shared_data": {"callback": callback},  # keeps its arrays alive while a chain runs
        "shape_info": (["x"], [slice(0, size)], [(size,)]),
        "n_expanded": size,
        "_n_dim": size,
        "_shapes": {"x": (size,)},
    }
    return CompiledPyMCModel(**{f.name: given.get(f.name) for f in fields(CompiledPyMCModel)})


def nutpie_model(
    target: Density, centre: Floats, root: Floats, steps: int, errors: list[BaseException]
) -> Any:
    """The model for chains of `steps` draws. An error in Python goes into `errors`."""
    from nutpie.compiled_pyfunc import from_pyfunc

    def start(seed: int) -> Floats:
        return np.random.default_rng(seed).uniform(-1.5, 1.5, len(centre))

    if (compiled := target.compiled) and version("nutpie") in TESTED_IN_C:
        with suppress(ImportError, AttributeError, TypeError):  # should numba's internals change
            return _in_c(compiled, centre, root, start)

    def log_density(x: Floats) -> tuple[float, Floats]:
        if not errors:
            try:
                value, gradient = target(centre + root.dot(x))
                return (value, gradient.dot(root)) if math.isfinite(value) else (-math.inf, -x)
            except BaseException as error:  # raised on this thread, it would be a panic in Rust
                errors.append(error)
        return -0.5 * x.dot(x), -x  # the chains finish quickly on a normal

    def make_recorder(*_: int) -> Callable[[Floats], dict[str, Floats]]:
        # Python builds a thread's state anew at each call from Rust, which costs more than the
        # gradient. So each chain holds its thread's state from its first draw to its last.
        counter = itertools.count(1)

        def record(x: Floats) -> dict[str, Floats]:
            if (step := next(counter)) == 1:
                ctypes.pythonapi.PyGILState_Ensure()
            elif step == steps:
                ctypes.pythonapi.PyGILState_Release(0)
            return {"x": x.copy()}

        return record

    shape = [np.dtype(float)], [centre.shape], ["x"]
    return from_pyfunc(
        len(centre), lambda: log_density, make_recorder, *shape, make_initial_point_fn=start
    )
