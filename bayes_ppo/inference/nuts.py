"""One run of NUTS in whitened coordinates."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.errors import SpecError, whole_number
from bayes_ppo.inference.density import Density
from bayes_ppo.inference.nutpie_model import nutpie_model
from bayes_ppo.spec.options import is_number
from bayes_ppo.threads import available_cores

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


def make_seed(random_seed: Any) -> int:
    """A seed that can be recorded, from a number, a generator or nothing."""
    if random_seed is None or isinstance(random_seed, np.random.Generator):
        return int(np.random.default_rng(random_seed).integers(2**31))
    return whole_number("random_seed", random_seed, 0)


@dataclass(frozen=True)
class Settings:
    """The sampler's arguments. Those left as None are chosen to suit the posterior."""

    draws: int = 1000
    tune: int | None = None
    chains: int = 4
    cores: int | None = None
    target_accept: float | None = None
    progressbar: bool = True
    runner: Callable[..., "Run"] | None = None  # another sampler, called like `run_chains`

    def __post_init__(self) -> None:
        for name, least in (("draws", 10), ("chains", 1), ("tune", 20), ("cores", 1)):
            if getattr(self, name) is not None or name in ("draws", "chains"):
                object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        accept = self.target_accept
        if accept is not None and not (is_number(accept) and 0 < accept < 1):
            raise SpecError(f"target_accept must lie strictly between 0 and 1, not {accept!r}.")

    def pilot(self) -> "Settings":
        """A short, rough run, always by nutpie."""
        return replace(self, draws=min(self.draws, 400), tune=150, target_accept=0.8, runner=None)

    @property
    def threads(self) -> int:
        """The cores to use: at most one for each chain."""
        return min(self.cores or available_cores(), self.chains)


@dataclass(frozen=True)
class Run:
    """Draws as (chains, draws, p), and statistics as (chains, draws)."""

    draws: Floats
    stats: dict[str, Any]

    @property
    def pooled(self) -> Floats:
        """The draws of all chains together."""
        return self.draws.reshape(-1, self.draws.shape[-1])

    @property
    def divergences(self) -> int:
        """The transitions that diverged."""
        return int(self.stats["diverging"].sum())

    def picked(self, picks: Ints) -> "Run":
        """Some of the pooled draws, as (chains, draws). No divergence is lost or counted twice.

        One whose own draw was left out is marked on the nearest draw that was kept.
        """
        stats = {name: values.ravel()[picks] for name, values in self.stats.items()}
        marks = np.zeros(picks.size, dtype=bool)
        for position in np.flatnonzero(self.stats["diverging"])[: picks.size]:
            marks[np.where(marks, np.inf, np.abs(picks.ravel() - position)).argmin()] = True
        return Run(self.pooled[picks], stats | {"diverging": marks.reshape(picks.shape)})


def end_to_end(runs: list[Run]) -> Run:
    """Each chain of one run followed by the same chain of the next."""
    stats = {name: np.hstack([run.stats[name] for run in runs]) for name in runs[0].stats}
    return Run(np.concatenate([run.draws for run in runs], axis=1), stats)


def run_chains(target: Density, centre: Floats, root: Floats, settings: Settings, seed: int) -> Run:
    """Sample θ = centre + root @ x, from starts around the centre."""
    if settings.runner:
        return settings.runner(target, centre, root, settings, seed)
    import nutpie

    assert settings.tune is not None
    errors: list[BaseException] = []
    model = nutpie_model(target, centre, root, settings.tune + settings.draws, errors)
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
        return_raw_trace=True,
    )
    try:
        draw_batches, stat_batches = sampler.wait().get_arrow_trace()
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    if errors:
        raise errors[0]

    def collect(batches: list[Any], name: str) -> Any:
        import pyarrow

        columns = [pyarrow.array(batch.column(name))[settings.tune :] for batch in batches]
        flat = [column.flatten() if name == "x" else column for column in columns]
        values = np.array([column.to_numpy(zero_copy_only=False) for column in flat])
        return values.reshape(settings.chains, settings.draws, -1)

    stats = {ours: collect(stat_batches, theirs)[..., 0] for theirs, ours in STATISTICS.items()}
    return Run(centre + collect(draw_batches, "x") @ root.T, stats)
