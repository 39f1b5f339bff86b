"""Prevalence and the two misreporting rates of completed surveys, as weighted ratios."""

from typing import NamedTuple

import numpy as np

from bayes_ppo.analysis.figures import Analysed, Surveys, analyse
from bayes_ppo.analysis.shares import SURVEYS_FOR_PRECISION
from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.design.sampling import member_matrix
from bayes_ppo.design.shares import SubgroupDesign
from bayes_ppo.design.survey_design import SurveyDesign
from bayes_ppo.streams import Stream, normals, spread_out
from bayes_ppo.threads import in_threads

RATES = ("prevalence", "false_negative_rate", "false_positive_rate")
PREVALENCE = RATES.index("prevalence")


def _terms(participants: Floats, everyone: Floats, said_yes: Bools) -> tuple[Floats, Floats]:
    """The rates' numerators and denominators, along a new last axis.

    The arguments give the weight of the participants and of everyone, in rows or in groups of rows
    that gave one answer.
    """
    everyone = np.broadcast_to(everyone, participants.shape)
    others = everyone - participants
    numerators = np.stack([participants, participants * ~said_yes, others * said_yes], axis=-1)
    denominators = np.stack([everyone, participants, others], axis=-1)
    return numerators, denominators


class Rates:
    """The `RATES` in each subgroup, as (stack, subgroups, 3). It is a `Figure`.

    A row's influence on a ratio R = Σwy / Σwx is w (y − Rx) / Σwx.
    """

    def __init__(self, weights: Floats, said_yes: Bools, codes: Ints) -> None:
        self.weights = weights
        self.said_yes = said_yes
        self.codes = codes
        self.sizes = np.bincount(codes, weights)
        count = len(self.sizes)
        cells = 2 * codes + said_yes  # each subgroup's noes, and then its yeses
        self._cell_said_yes = np.tile([False, True], count)
        self._cell_sizes = np.bincount(cells, weights, 2 * count).astype(float)
        self._members = member_matrix(cells, weights, 2 * count)

    def _totals(self, participants: Floats, everyone: Floats) -> tuple[Floats, Floats]:
        """The `_terms` of each subgroup, from the totals of its two cells."""
        numerators, denominators = _terms(participants, everyone, self._cell_said_yes)
        of_noes, of_yeses = np.s_[:, 0::2], np.s_[:, 1::2]
        counted = numerators[of_noes] + numerators[of_yeses]
        bases = denominators[of_noes] + denominators[of_yeses]
        return counted, bases

    def _values_and_bases(self, surveys: Floats) -> tuple[Floats, Floats]:
        numerators, bases = self._totals(surveys @ self._members, self._cell_sizes)
        bases[bases < 1e-9 * self.sizes[:, None]] = np.nan  # such a subgroup has no rate
        return (numerators / bases).clip(0, 1), bases

    def values(self, surveys: Floats) -> Floats:
        """The rates alone."""
        values, _ = self._values_and_bases(surveys)
        return values

    def __call__(self, surveys: Floats, multipliers: Floats) -> Analysed:
        """See `Figure`."""
        values, bases = self._values_and_bases(surveys)
        numerators, denominators = self._totals(
            (surveys * multipliers) @ self._members, multipliers @ self._members
        )
        return Analysed(values, (numerators - values * denominators) / bases)


class RateDraws(NamedTuple):
    """Draws of the rates, each as (draws, subgroups, 3).

    Attributes
    ----------
    in_sample, in_population
        Each completed survey's rates; and those, with their sampling error.
    scores
        That error, as standard normal scores.
    """

    in_sample: Floats
    in_population: Floats
    scores: Floats


def rate_draws(surveys: Surveys, rates: Rates, design: SurveyDesign, draw_count: int) -> RateDraws:
    """The rates in every draw."""
    draws = np.arange(draw_count)
    values, errors = analyse(surveys, rates, design, draws)
    noise = normals(Stream.BORROWED_ERROR, draws, values[0].size).reshape(values.shape)
    subgroups = SubgroupDesign(design, rates.codes)
    some_surveys = surveys(spread_out(draw_count, SURVEYS_FOR_PRECISION))
    counted, bases = _terms(rates.weights * some_surveys, rates.weights, rates.said_yes)
    scores = np.empty_like(values)
    in_population = np.empty_like(values)

    def fill(rate: int) -> None:
        precision = subgroups.precision(counted[..., rate], bases[..., rate])
        shares = values[..., rate]
        scores[..., rate] = precision.scores(shares, errors[..., rate], noise[..., rate])
        in_population[..., rate] = precision.draws(shares, scores[..., rate])

    in_threads(fill, range(len(RATES)))
    return RateDraws(values, in_population, scores)
