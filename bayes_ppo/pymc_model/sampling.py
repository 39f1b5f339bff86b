"""Draws from PyMC's own sampler: making them, and reading them back as θ."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pymc.step_methods.hmc.quadpotential import QuadPotentialFull

from bayes_ppo.arrays import Floats
from bayes_ppo.errors import SpecError, listing
from bayes_ppo.families.agnostic.density import AgnosticDensity
from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.families.copula.pymc import build_model
from bayes_ppo.inference.density import Density
from bayes_ppo.inference.nuts import STATISTICS, Run, Settings
from bayes_ppo.pymc_model.variables import (
    FINGERPRINT,
    SIMILARITIES,
    fingerprint,
    posterior_dataset,
    prior_blocks,
)
from bayes_ppo.seen import observed_values
from bayes_ppo.spec.priors import Prior
from bayes_ppo.survey.setup import Setup


class _Draws:
    """The variables of a posterior, as arrays (chains, draws, ...) of the expected size."""

    def __init__(self, idata: Any) -> None:
        self.posterior: Any = getattr(idata, "posterior", None)
        if self.posterior is None:
            raise SpecError("posterior_from() takes what pm.sample returned for to_pymc().")

    def __call__(self, name: str, size: int | None = None) -> Floats:
        if name not in self.posterior:
            raise SpecError(
                f"The draws have no variable {name!r}, only {listing(self.posterior.data_vars)}. "
                "Sample this model's to_pymc(), and keep all its variables."
            )
        values = self.posterior[name].transpose("chain", "draw", ...).to_numpy()
        if values.shape[2:] != (() if size is None else (size,)):
            raise SpecError(f"{name!r} has the wrong length: the draws are of another model.")
        return values


def _copula_part(target: CopulaDensity, read: _Draws, theta: Floats) -> None:
    layout, priors = target.layout, target.priors
    raw = np.empty((*theta.shape[:2], layout.k))
    for name, positions in prior_blocks(priors).items():
        raw[..., positions] = read(name, len(positions))
    theta[..., : layout.k] = (priors.mean + priors.scale * raw) @ np.linalg.inv(priors.basis).T
    if layout.rho is not None:
        theta[..., layout.rho] = np.arctanh(read("rho"))
    if layout.proof is not None:
        theta[..., layout.proof] = np.log(read("proof_rate") / (1 - read("proof_rate")))


def _agnostic_part(target: AgnosticDensity, read: _Draws, theta: Floats) -> None:
    layout, priors = target.layout, target.priors
    for name, block in layout.blocks.items():
        own = slice(block.start + (block.start in layout.levels), block.stop)
        if own.stop > own.start:
            theta[..., own] = priors.mean[own] + priors.sd[own] * read(
                f"raw_{name}", own.stop - own.start
            )
    for name, position in zip(SIMILARITIES, layout.similarities, strict=False):
        theta[..., position] = read(name)
    spec, of_noes, of_unproved = target.setup.spec, read(target.unseen.measure), None
    if isinstance(spec.proof_rate, Prior):
        of_unproved = read("proof_rate")
    elif spec.card and spec.proof_rate == 1.0:
        of_unproved = read("unproved_true_share")
    for place in np.ndindex(of_noes.shape):
        second = None if of_unproved is None else float(of_unproved[place])
        target.set_deviates(theta[place], float(of_noes[place]), second)


def _refuse_another_model(setup: Setup, idata: Any) -> None:
    constants, observed = (getattr(idata, name, {}) for name in ("constant_data", "observed_data"))
    if FINGERPRINT in constants:
        same = constants[FINGERPRINT].item() == fingerprint(setup)
    else:
        own = observed_values(setup.outcomes, setup.spec.likelihood)
        same = "outcome" not in observed or np.array_equal(observed["outcome"], own)
        same &= setup.spec.rho is None or "raw_rho" not in idata.posterior
    if not same:
        raise SpecError(
            "The draws are of a model with another likelihood, or other data. Sample this model's "
            "own to_pymc()."
        )


def read_run(target: Density, idata: Any) -> Run:
    """PyMC's draws of `build_model`, as a run in θ."""
    read, layout = _Draws(idata), target.layout
    _refuse_another_model(target.setup, idata)
    theta = np.zeros((read.posterior.sizes["chain"], read.posterior.sizes["draw"], layout.size))
    for name, block in layout.group_effects.items():
        theta[..., block] = read(f"raw_{name}_group", layout.group_count)
    for name, position in layout.group_sds.items():
        theta[..., position] = np.log(read(f"{name}_group_sd"))
    if isinstance(target, AgnosticDensity):
        _agnostic_part(target, read, theta)
    else:
        assert isinstance(target, CopulaDensity)
        _copula_part(target, read, theta)
    # The raw variables mean something else under other data or priors, and then these differ.
    rebuilt = posterior_dataset(target.setup, layout, target.completed(theta[:1, :1][0])[None])
    for name in (name for name in layout.blocks if name in rebuilt and name in read.posterior):
        if not np.allclose(rebuilt[name][0, 0], read(name, rebuilt[name].shape[-1])[0, 0], 1e-5):
            raise SpecError(f"The draws of {name!r} are of a model with other data or priors.")
    given = getattr(idata, "sample_stats", {})
    stats = {name: given[name].to_numpy() for name in STATISTICS.values() if name in given}
    return Run(theta, {"diverging": np.zeros(theta.shape[:2], dtype=bool)} | stats)


class _Interrupted(BaseException):
    """Ctrl-C, under a name that PyMC does not catch."""


@contextmanager
def _stopping_on_interrupt() -> Iterator[None]:
    """`pm.sample` swallows a KeyboardInterrupt, and returns what it has as if that were whole."""

    def stop(*_: Any) -> None:
        raise _Interrupted

    ours = threading.current_thread() is threading.main_thread()
    if ours := ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, stop)
    try:
        yield
    except _Interrupted:
        raise KeyboardInterrupt from None
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def run_pymc(target: Density, centre: Floats, root: Floats, settings: Settings, seed: int) -> Run:
    """`run_chains` by `pm.sample`, with the mass matrix that `root` implies."""
    wall = [target.inputs.wall_width] if isinstance(target, CopulaDensity) else []
    rng, model = np.random.default_rng(seed), build_model(target.setup, *wall)
    cloud = centre + rng.standard_normal((max(500, 20 * len(centre)), root.shape[1])) @ root.T
    first = list(cloud[:100][np.isfinite(target.restricted_logps(cloud[:100]))][: settings.chains])
    thetas = np.vstack([np.resize(first or centre, (settings.chains, len(centre))), cloud])
    values = posterior_dataset(target.setup, target.layout, target.completed(thetas)[None])
    variables = model.free_RVs
    points = [{v.name: values[v.name].values[0, i] for v in variables} for i in range(len(thetas))]
    outputs = [
        transform.forward(v, *v.owner.inputs)
        if (transform := model.rvs_to_transforms[v])
        else 1 * v
        for v in variables
    ]
    unconstrain = pytensor.function(variables, outputs, mode="FAST_COMPILE")
    with np.errstate(all="ignore"):
        free = np.array(
            [np.concatenate([np.ravel(x) for x in unconstrain(*p.values())]) for p in points]
        )
    covariance = np.cov(free[np.isfinite(free).all(axis=1)].T)
    with model, _stopping_on_interrupt():
        step = pm.NUTS(
            variables, potential=QuadPotentialFull(covariance), target_accept=settings.target_accept
        )
        idata = pm.sample(
            settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            cores=settings.threads,
            step=step,
            initvals=points[: settings.chains],
            random_seed=seed,
            progressbar=settings.progressbar,
            compute_convergence_checks=False,
        )
    if (idata.posterior.sizes["chain"], idata.posterior.sizes["draw"]) != (
        settings.chains,
        settings.draws,
    ):
        raise KeyboardInterrupt  # nothing else cuts a run short
    return read_run(target, idata)
