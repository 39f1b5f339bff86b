"""Joining the completed surveys of items that were each fitted alone.

No survey shows how their unknowns go together, so that is assumed, as a Gaussian copula:

- The share of the doubtful who take part is alike, but not equal, across items and rounds.
- One person's statuses are alike across items. Within a series of doses they rest on one random
  number, so that they differ only as far as their chances do.
"""

from collections.abc import Mapping

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtr

from bayes_ppo import seen
from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.families.agnostic.parameters import AgnosticLayout
from bayes_ppo.families.agnostic.subgroups import SubgroupCompletion
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.spec.chapter import RoundSpec
from bayes_ppo.streams import Stream, normals
from bayes_ppo.threads import in_batches, in_threads

CORRELATION = 0.5
DRAWS = 2000


def _with_common_part(common: Floats, own: Floats, correlation: float) -> Floats:
    """Normal numbers which have this correlation with any others that share the `common` ones."""
    return np.sqrt(correlation) * common + np.sqrt(1 - correlation) * own


def _doubtful_participants(fitted: Estimates, thetas: Floats) -> tuple[Floats, float]:
    """The share of everyone who is in doubt and takes part, at each θ.

    With it comes the part of its variance that rests on the priors. What an audit or an outside
    figure says of one item is its own, and is not shared with the others.
    """
    layout = fitted.layout
    assert isinstance(layout, AgnosticLayout)
    rows = fitted.setup.rows
    shares = layout.doubtful_shares(thetas)
    by_group = [rows.share(rows.members(group)) * shares[group] for group in layout.doubtful]
    left_of_prior = thetas[:, layout.share_deviates].var(axis=0).clip(0, 1)
    if fitted.setup.spec.known:
        left_of_prior[layout.doubtful.index(seen.NOES)] = 0.0
    importance = np.var(by_group, axis=1) + 1e-300
    return np.sum(by_group, axis=0), float(np.average(left_of_prior, weights=importance))


def aligned_draws(fits: list[Estimates]) -> list[Floats]:
    """So many `DRAWS` of each fit's θ, put in orders that correlate their doubtful participants.

    Each fit keeps its own distribution. This is Iman and Conover's (1982) method.
    """
    noise = normals(Stream.JOINED_SHARES, np.arange(len(fits) + 1), DRAWS)
    aligned = []
    for fitted, own in zip(fits, noise[1:], strict=True):
        thetas = fitted.stacked_draws
        assert thetas is not None
        participants, from_priors = _doubtful_participants(fitted, thetas)
        ascending = participants.argsort()[np.arange(DRAWS) * len(thetas) // DRAWS]
        targets = _with_common_part(noise[0], own, CORRELATION * from_priors)
        aligned.append(thetas[ascending[targets.argsort().argsort()]])
    return aligned


def _series_numbers(spec: RoundSpec) -> dict[str, int]:
    """A number for each item, which it shares with those that it needs."""
    names = list(spec.items)
    links = [[needed in item.needs for needed in names] for item in spec.items.values()]
    _, numbers = connected_components(np.array(links), directed=False)
    return dict(zip(names, numbers.tolist(), strict=True))


class JoinedSurveys:
    """The completed surveys of all of a round's items.

    Parameters
    ----------
    fits, thetas, codes
        For each item: its fit, its `aligned_draws`, and its rows' subgroups.
    draws
        The draws' numbers, which are consecutive. Each round has its own, so that the rounds'
        respondents and sampling errors are independent.
    """

    def __init__(
        self,
        spec: RoundSpec,
        fits: Mapping[str, Estimates],
        thetas: Mapping[str, Floats],
        codes: Mapping[str, Ints],
        draws: Ints,
    ) -> None:
        self._spec = spec
        self._thetas = thetas
        self._first_draw = draws[0]
        self._series = _series_numbers(spec)
        self._completions = {name: SubgroupCompletion(fits[name], codes[name]) for name in fits}
        self._positions = {name: np.asarray(fits[name].setup.rows.positions) for name in fits}
        in_doubt = {name: self._positions[name][self._completions[name].doubtful] for name in fits}
        self._people = np.unique(np.concatenate(list(in_doubt.values())))
        self._places = {name: np.searchsorted(self._people, in_doubt[name]) for name in fits}
        self._variances = {}  # an item's own for each of its rows in doubt, and 0 for the others
        for name, completion in self._completions.items():
            participants, _ = _doubtful_participants(fits[name], thetas[name])
            self._variances[name] = np.zeros(len(completion.settled))
            self._variances[name][completion.doubtful] = participants.var()

        row_count = max(map(len, self._positions.values()))
        batches = in_threads(self._complete, in_batches(draws, row_count))
        self._packed = {name: np.vstack([batch[name] for batch in batches]) for name in fits}

    def _uniforms(self, draws: Ints) -> Floats:
        """Each series' random number for each person in doubt, as (series, draws, people)."""
        count = max(self._series.values()) + 2
        noise = normals(Stream.JOINED_STATUSES, draws, count * len(self._people))
        common, *own = noise.reshape(len(draws), count, -1).swapaxes(0, 1)
        return ndtr(_with_common_part(common, np.array(own), CORRELATION))

    def _shared_rows(self, first: str, second: str) -> tuple[Ints, Ints]:
        """Where the rows that two items share lie among those of each."""
        _, in_first, in_second = np.intersect1d(
            self._positions[first], self._positions[second], assume_unique=True, return_indices=True
        )
        return in_first, in_second

    def _keep_order(self, statuses: dict[str, Bools], rng: np.random.Generator) -> None:
        """Where a later item was drawn without an earlier one, make one of the two give way.

        A settled status never does, unless both are. Otherwise each does so in proportion to its
        variance, so that an item with an audit or an outside figure keeps to it.
        """
        pairs = [
            (name, needed, *self._shared_rows(name, needed))
            for name in self._spec.items
            for needed in self._spec.needed_by(name)
        ]
        lots = {name: rng.random(each.shape) for name, each in statuses.items()}
        for later, earlier, in_later, in_earlier in reversed(pairs):
            of_later = self._variances[later][in_later]
            of_earlier = self._variances[earlier][in_earlier]
            later_stands = lots[later][:, in_later] * (of_later + of_earlier) <= of_earlier
            statuses[earlier][:, in_earlier] |= statuses[later][:, in_later] & later_stands
        for later, earlier, in_later, in_earlier in pairs:
            statuses[later][:, in_later] &= statuses[earlier][:, in_earlier]

    def _complete(self, draws: Ints) -> dict[str, Ints]:
        """Every item's statuses in some draws, at eight rows to a byte."""
        uniforms = self._uniforms(draws)
        rng = np.random.default_rng([Stream.SUBGROUP_SHARES, draws[0]])
        statuses = {}
        for name, completion in self._completions.items():
            chances = completion.chances(self._thetas[name][draws - self._first_draw], rng)
            its_uniforms = uniforms[self._series[name]][:, self._places[name]]
            statuses[name] = completion.whole(its_uniforms < chances) == 1
        self._keep_order(statuses, rng)
        return {name: np.packbits(each, axis=1) for name, each in statuses.items()}

    def statuses(self, name: str, draws: Ints) -> Bools:
        """One item's completed surveys with these numbers, as (draws, rows)."""
        packed = self._packed[name][draws - self._first_draw]
        return np.unpackbits(packed, axis=1, count=len(self._positions[name])).view(bool)
