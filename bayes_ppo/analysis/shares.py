"""The share who have something, among all or some of the rows of completed surveys."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_ppo.analysis.figures import Analysed, analyse
from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.design.sampling import member_matrix
from bayes_ppo.design.shares import SubgroupDesign
from bayes_ppo.design.survey_design import SurveyDesign
from bayes_ppo.streams import Stream, normals, spread_out

SURVEYS_FOR_PRECISION = 10  # completed surveys behind an effective sample size

# From some draws' numbers to who is counted and who is eligible, as (2, draws, rows).
Counts = Callable[[Ints], Floats]


class Shares:
    """The ratio of the counted to the eligible in each subgroup. It is a `Figure`."""

    def __init__(self, weights: Floats, codes: Ints) -> None:
        self._members = member_matrix(codes, weights, codes.max() + 1)

    def __call__(self, surveys: Floats, multipliers: Floats) -> Analysed:
        """See `Figure`. The `surveys` are as `Counts` gives them."""
        counted, eligible = surveys
        bases = eligible @ self._members
        bases[bases == 0] = np.nan
        values = (counted @ self._members / bases).clip(0, 1)
        of_counted = (counted * multipliers) @ self._members
        of_eligible = (eligible * multipliers) @ self._members
        return Analysed(values, (of_counted - values * of_eligible) / bases)


class ShareDraws(NamedTuple):
    """As `RateDraws`, for one share. `bases` are the subgroups' mean weights of the eligible."""

    in_sample: Floats
    in_population: Floats
    scores: Floats
    bases: Floats


def share_draws(counts: Counts, codes: Ints, design: SurveyDesign, draws: Ints) -> ShareDraws:
    """The subgroups' shares in the draws with these numbers."""
    values, errors = analyse(counts, Shares(design.weights, codes), design, draws)
    some_draws = draws[spread_out(len(draws), SURVEYS_FOR_PRECISION)]
    counted, eligible = design.weights * counts(some_draws)
    precision = SubgroupDesign(design, codes).precision(counted, eligible)
    noise = normals(Stream.BORROWED_ERROR, draws, values.shape[1])
    scores = precision.scores(values, errors, noise)
    bases = np.bincount(codes, eligible.mean(axis=0)).astype(float)
    return ShareDraws(values, precision.draws(values, scores), scores, bases)
