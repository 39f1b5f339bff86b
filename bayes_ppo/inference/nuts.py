"""One run of NUTS by nutpie, in the whitened coordinates x of θ = centre + root @ x."""

import math
import mmap
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from bayes_ppo.arrays import Floats, Seed
from bayes_ppo.errors import SpecError, whole_number
from bayes_ppo.inference import nutpie_internals
from bayes_ppo.inference.density import Density
from bayes_ppo.inference.run import Run
from bayes_ppo.spec.options import is_number
from bayes_ppo.threads import available_cores

if TYPE_CHECKING:
    from nutpie.sample import CompiledModel

# nutpie's names for its statistics, and ArviZ's.
STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "n_steps": "n_steps",
    "depth": "tree_depth",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}

# What a run holds at its peak: the statistics of each step, and a few copies of each parameter.
_BYTES_PER_STEP = 500
_BYTES_PER_VALUE = 40

# A function that is called like `run_chains`.
Runner = Callable[[Density, Floats, Floats, "Settings", int], Run]


def make_seed(random_seed: Seed) -> int:
    """A seed that can be recorded, from a number, a generator or nothing."""
    if random_seed is None or isinstance(random_seed, np.random.Generator):
        return int(np.random.default_rng(random_seed).integers(2**31))
    return whole_number("random_seed", random_seed, 0)


@dataclass(frozen=True)
class Settings:
    """The arguments of `Model.sample`. Those left as None are chosen to suit the posterior.

    A `runner` takes the place of nutpie.
    """

    draws: int = 1000
    tune: int | None = None
    chains: int = 4
    cores: int | None = None
    target_accept: float | None = None
    progressbar: bool = True
    runner: Runner | None = None

    def __post_init__(self) -> None:
        self._require_at_least("draws", 10)
        self._require_at_least("chains", 1)
        if self.tune is not None:
            self._require_at_least("tune", 20)
        if self.cores is not None:
            self._require_at_least("cores", 1)
        accept = self.target_accept
        if accept is not None and not (is_number(accept) and 0 < accept < 1):
            raise SpecError(f"target_accept must lie strictly between 0 and 1, not {accept!r}.")

    def _require_at_least(self, name: str, least: int) -> None:
        object.__setattr__(self, name, whole_number(name, getattr(self, name), least))

    def pilot(self) -> "Settings":
        """A short, rough run, always by nutpie."""
        return replace(self, draws=min(self.draws, 400), tune=150, target_accept=0.8, runner=None)

    @property
    def threads(self) -> int:
        """The cores to use: at most one for each chain."""
        return min(self.cores or available_cores(), self.chains)


def _model_in_python(
    density: Density,
    centre: Floats,
    root: Floats,
    start: Callable[[int], Floats],
    errors: list[BaseException],
) -> "CompiledModel":
    """The density through nutpie's public interface.

    Parameters
    ----------
    start
        Gives a chain's first x from a seed.
    errors
        Receives any exception. Raised on a chain's thread, it would be a panic in Rust.
    """
    from nutpie.compiled_pyfunc import from_pyfunc

    def log_density(x: Floats) -> tuple[float, Floats]:
        if not errors:
            try:
                value, gradient = density(centre + root.dot(x))
                if not math.isfinite(value):
                    return -math.inf, -x
                return value, gradient.dot(root)
            except BaseException as error:
                errors.append(error)
        return -0.5 * x.dot(x), -x  # after an error, the chains finish quickly on a normal

    def record(x: Floats) -> dict[str, Floats]:
        return {"x": x.copy()}

    return from_pyfunc(
        len(centre),
        lambda: log_density,
        lambda *_: record,
        [np.dtype(float)],
        [centre.shape],
        ["x"],
        make_initial_point_fn=start,
    )


def _require_memory(settings: Settings, size: int) -> None:
    """Refuse a run that cannot be held. nutpie would end the process, with no error to catch."""
    steps = settings.chains * (settings.draws + (settings.tune or 0))
    needed = steps * (_BYTES_PER_STEP + _BYTES_PER_VALUE * size)
    try:
        if hasattr(os, "sysconf") and needed > os.sysconf("SC_PHYS_PAGES") * mmap.PAGESIZE:
            raise MemoryError
        np.empty(needed, dtype=np.uint8)  # never written to, but it meets any limit on the process
    except (MemoryError, ValueError):
        raise SpecError(
            f"{settings.chains} chains of {settings.draws:,} draws and {settings.tune:,} tuning "
            f"steps need about {needed / 1e9:,.1f} GB, which is more memory than there is. Ask for "
            "fewer: 1,000 draws are usually enough."
        ) from None


def run_chains(
    density: Density, centre: Floats, root: Floats, settings: Settings, seed: int
) -> Run:
    """Sample a density, from starts around its centre.

    Parameters
    ----------
    centre : array (p,)
        A point near the mode.
    root : array (p, p)
        ``root @ root.T`` is about the posterior's covariance.
    settings
        With `tune` and `target_accept` filled in.
    """
    _require_memory(settings, len(centre))
    if settings.runner:
        return settings.runner(density, centre, root, settings, seed)
    import nutpie

    def start(chain_seed: int) -> Floats:
        return np.random.default_rng(chain_seed).uniform(-1.5, 1.5, len(centre))

    assert settings.tune is not None
    errors: list[BaseException] = []
    model = nutpie_internals.model_in_c(density.compiled, centre, root, start)
    if model is None:
        model = _model_in_python(density, centre, root, start, errors)
    raw_trace = nutpie_internals.is_tested()
    # Left to block, nutpie would catch Ctrl-C and return a short trace as if it were whole.
    sampler = nutpie.sample(
        model,
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        seed=seed % 2**64,
        cores=settings.threads,
        blocking=False,
        target_accept=settings.target_accept,
        progress_bar=settings.progressbar,
        return_raw_trace=raw_trace,
    )
    try:
        trace = sampler.wait()
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    if errors:
        raise errors[0]
    if raw_trace:
        x, stats = nutpie_internals.read_raw_trace(trace, settings.tune, STATISTICS)
    else:
        x = trace.posterior["x"].to_numpy()
        stats = {name: trace.sample_stats[name].to_numpy() for name in STATISTICS}
    return Run(centre + x @ root.T, {STATISTICS[name]: stats[name] for name in STATISTICS})
