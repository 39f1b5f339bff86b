"""The draws of one run of a sampler."""

from dataclasses import dataclass

import numpy as np

from bayes_ppo.arrays import Floats, Ints

# The sampler's statistics under ArviZ's names, each as (chains, draws).
Statistics = dict[str, np.ndarray]


@dataclass(frozen=True)
class Run:
    """Draws as (chains, draws, p), and the sampler's statistics for each."""

    draws: Floats
    stats: Statistics

    @property
    def stacked_draws(self) -> Floats:
        """The draws of all chains together, as (chains × draws, p)."""
        return self.draws.reshape(-1, self.draws.shape[-1])

    @property
    def divergences(self) -> int:
        """The number of transitions that diverged."""
        return int(self.stats["diverging"].sum())

    def picked(self, picks: Ints) -> "Run":
        """Some of the stacked draws, as (chains, draws). No divergence is lost or counted twice.

        One whose own draw was left out is marked on the nearest draw that was kept.
        """
        stats = {name: values.ravel()[picks] for name, values in self.stats.items()}
        marked = np.zeros(picks.size, dtype=bool)
        for position in np.flatnonzero(self.stats["diverging"])[: picks.size]:
            distances = np.where(marked, np.inf, np.abs(picks.ravel() - position))
            marked[distances.argmin()] = True
        stats["diverging"] = marked.reshape(picks.shape)
        return Run(self.stacked_draws[picks], stats)


def end_to_end(runs: list[Run]) -> Run:
    """Each chain of one run followed by the same chain of the next."""
    stats = {name: np.hstack([run.stats[name] for run in runs]) for name in runs[0].stats}
    return Run(np.concatenate([run.draws for run in runs], axis=1), stats)
