"""Every use of nutpie's private parts. Only the versions that were tested get them.

nutpie's public interface calls Python, whose lock leaves two chains on a survey of a few thousand
rows hardly faster than one. It also returns its draws through ArviZ, which is slow to import. So a
tested version gets the density as a C function, and gives its raw trace. `nuts` falls back on the
public interface for any other.
"""

import logging
from collections.abc import Callable, Iterable
from dataclasses import fields
from importlib.metadata import version
from typing import TYPE_CHECKING

import numpy as np

from bayes_ppo.arrays import Floats
from bayes_ppo.inference.run import Statistics
from bayes_ppo.likelihood.jit import KernelCall

if TYPE_CHECKING:
    from nutpie._lib import PyTrace
    from nutpie.sample import CompiledModel

TESTED_VERSIONS = {f"0.16.{patch}" for patch in range(8, 12)}
_log = logging.getLogger(__name__)


def is_tested() -> bool:
    """Whether the installed nutpie's private parts are known to work."""
    return version("nutpie") in TESTED_VERSIONS


def model_in_c(
    call: KernelCall, centre: Floats, root: Floats, start: Callable[[int], Floats]
) -> "CompiledModel | None":
    """A kernel as a model whose chains need no Python, or None if that cannot be had.

    Parameters
    ----------
    call
        The density's kernel.
    centre, root
        The chains move in x, where θ = centre + root @ x.
    start
        Gives a chain's first x from a seed.
    """
    if not is_tested():
        _log.warning(
            "nutpie %s was not tested with bayes_ppo, so sampling takes its slower, public route.",
            version("nutpie"),
        )
        return None
    try:
        return _as_pymc_model(call, centre, root, start)
    except (ImportError, AttributeError, TypeError) as error:
        _log.warning("Sampling takes a slower route, since no C function could be made: %s", error)
        return None


def _as_pymc_model(
    call: KernelCall, centre: Floats, root: Floats, start: Callable[[int], Floats]
) -> "CompiledModel":
    """nutpie takes C functions only in the class that it fills in for a PyMC model."""
    from nutpie.compile_pymc import CompiledPyMCModel

    from bayes_ppo.likelihood.callback import Callback

    callback = Callback(call, centre, root)
    size = len(centre)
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
    names = [field.name for field in fields(CompiledPyMCModel)]
    return CompiledPyMCModel(**{name: given.get(name) for name in names})


def read_raw_trace(
    trace: "PyTrace", tune: int, statistics: Iterable[str]
) -> tuple[Floats, Statistics]:
    """The draws of x after `tune` steps, as (chains, draws, p), and the named statistics."""
    import pyarrow

    draw_batches, statistic_batches = trace.get_arrow_trace()
    chains = []
    for batch in draw_batches:
        column = pyarrow.array(batch.column("x"))[tune:]
        chains.append(column.flatten().to_numpy(zero_copy_only=False).reshape(len(column), -1))
    stats = {}
    for name in statistics:
        columns = [pyarrow.array(batch.column(name))[tune:] for batch in statistic_batches]
        stats[name] = np.array([column.to_numpy(zero_copy_only=False) for column in columns])
    return np.array(chains), stats
