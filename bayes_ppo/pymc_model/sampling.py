"""Draws from PyMC's own sampler: making them, and reading them back as θ."""

import multiprocessing
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np
import pymc as pm
import pytensor
from pymc.step_methods.hmc.quadpotential import QuadPotentialFull

from bayes_ppo.arrays import Floats
from bayes_ppo.inference.density import Density
from bayes_ppo.inference.nuts import STATISTICS, Settings
from bayes_ppo.inference.run import Run, Statistics
from bayes_ppo.pymc_model.build import build_model
from bayes_ppo.pymc_model.inference_data import posterior_dataset
from bayes_ppo.pymc_model.provenance import refuse_other_coefficients, refuse_other_data
from bayes_ppo.pymc_model.variables import (
    ArviZData,
    DrawReader,
    read_group_variables,
)

if TYPE_CHECKING:
    from bayes_ppo.families.base import Family

_COMPARED_DRAWS = 10
_Point = dict[str, Floats]  # a value for each free variable of a PyMC model


def _statistics(idata: ArviZData, shape: tuple[int, int]) -> Statistics:
    """The sampler's statistics under ArviZ's names. nutpie has names of its own."""
    stats = {"diverging": np.zeros(shape, dtype=bool)}
    given = getattr(idata, "sample_stats", {})
    for nutpie_name, name in STATISTICS.items():
        for key in (nutpie_name, name):
            if key in given and given[key].shape == shape:
                stats[name] = given[key].to_numpy()
    return stats


def read_run(family: "Family", model: pm.Model, idata: ArviZData, density: Density) -> Run:
    """PyMC's draws of a `model` from `build_model`, as a run in θ."""
    read = DrawReader(idata)
    layout = density.layout
    refuse_other_data(density.setup, model, idata)
    shape = (read.posterior.sizes["chain"], read.posterior.sizes["draw"])
    thetas = np.zeros((*shape, layout.size))
    read_group_variables(layout, read, thetas)
    family.read_pymc_variables(density, read, thetas)

    first_draws = density.completed(thetas[0, :_COMPARED_DRAWS])
    rebuilt = posterior_dataset(family, density.setup, first_draws[None])
    names = [*layout.blocks, *(f"{name}_group" for name in layout.group_effects)]
    refuse_other_coefficients(read.posterior, rebuilt, names)
    return Run(thetas, _statistics(idata, shape))


class _Interrupted(BaseException):
    """Ctrl-C, under a name that PyMC does not catch."""


@contextmanager
def _stopping_on_interrupt() -> Iterator[None]:
    """`pm.sample` swallows a KeyboardInterrupt, and returns what it has as if that were whole."""

    def stop(*_: object) -> None:
        raise _Interrupted

    on_main_thread = threading.current_thread() is threading.main_thread()
    may_handle = on_main_thread and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if may_handle:
        signal.signal(signal.SIGINT, stop)
    try:
        yield
    except _Interrupted:
        raise KeyboardInterrupt from None
    finally:
        if may_handle:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def _as_points(family: "Family", density: Density, model: pm.Model, thetas: Floats) -> list[_Point]:
    values = posterior_dataset(family, density.setup, density.completed(thetas)[None])
    chain = {variable.name: values[variable.name].values[0] for variable in model.free_RVs}
    return [{name: chain[name][draw] for name in chain} for draw in range(len(thetas))]


def _unconstrained_covariance(model: pm.Model, points: list[_Point]) -> Floats:
    """The covariance of some points, in the coordinates in which PyMC samples."""
    outputs = []
    for variable in model.free_RVs:
        transform = model.rvs_to_transforms[variable]
        if transform is None:
            outputs.append(1 * variable)  # a function's output cannot be its own input
        else:
            outputs.append(transform.forward(variable, *variable.owner.inputs))
    unconstrain = pytensor.function(model.free_RVs, outputs, mode="FAST_COMPILE")
    with np.errstate(all="ignore"):
        free = np.array([np.concatenate(unconstrain(*p.values()), axis=None) for p in points])
    return np.cov(free[np.isfinite(free).all(axis=1)].T)


def _processes(settings: Settings) -> int:
    """Chains get a process each only if that is forked. A spawned one runs the script again."""
    default, *_ = multiprocessing.get_all_start_methods()
    method = multiprocessing.get_start_method(allow_none=True) or default
    can_fork = method == "fork" and "jax" not in sys.modules  # JAX's threads do not survive a fork
    return settings.threads if can_fork else 1


def run_pymc(
    family: "Family", density: Density, centre: Floats, root: Floats, settings: Settings, seed: int
) -> Run:
    """`run_chains` by `pm.sample`, with the mass matrix that `root` implies."""
    model = build_model(family, density.setup, density)
    rng = np.random.default_rng(seed)
    noise = rng.standard_normal((max(500, 20 * len(centre)), root.shape[1]))
    cloud = centre + noise @ root.T
    candidates = cloud[:100]
    allowed = candidates[np.isfinite(density.restricted_logps(candidates))]
    starts = np.resize(allowed if len(allowed) else centre, (settings.chains, len(centre)))
    points = _as_points(family, density, model, np.vstack([starts, cloud]))
    mass = QuadPotentialFull(_unconstrained_covariance(model, points))

    with model, _stopping_on_interrupt():
        idata = pm.sample(
            settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            cores=_processes(settings),
            step=pm.NUTS(model.free_RVs, potential=mass, target_accept=settings.target_accept),
            initvals=points[: settings.chains],
            random_seed=seed,
            progressbar=settings.progressbar,
            compute_convergence_checks=False,
        )
    sizes = idata.posterior.sizes
    if sizes["chain"] != settings.chains or sizes["draw"] != settings.draws:
        raise KeyboardInterrupt  # nothing else cuts a run short
    return read_run(family, model, idata, density)
