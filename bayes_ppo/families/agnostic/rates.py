"""The agnostic model's rates: weighted means of the completed surveys.

So they count everyone who showed proof, and with everyone audited they are the design's own
estimates for the true status.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_ppo import seen
from bayes_ppo.analysis.benchmarking import held_to_whole, moved_together
from bayes_ppo.analysis.figures import analyse
from bayes_ppo.analysis.outside import OutsideFigure
from bayes_ppo.analysis.pooling import Districts, pooled
from bayes_ppo.analysis.rates import PREVALENCE, RATES, RateDraws, Rates, rate_draws
from bayes_ppo.arrays import Floats, Grouping, Ints
from bayes_ppo.design.survey_design import SurveyDesign
from bayes_ppo.estimands.completion import Completion
from bayes_ppo.estimands.uncertainty import remember
from bayes_ppo.families.agnostic.completed_logit import predicted_chances
from bayes_ppo.families.agnostic.priors import group_sd_prior, known_prevalence
from bayes_ppo.families.agnostic.subgroups import SubgroupCompletion
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.quantity import Quantity
from bayes_ppo.streams import spread_out
from bayes_ppo.survey.setup import Setup
from bayes_ppo.survey.subgroups import model_name
from bayes_ppo.threads import at_most, in_batches, in_threads

_FALSE_NEGATIVE_RATE = RATES.index("false_negative_rate")
_FALSE_POSITIVE_RATE = RATES.index("false_positive_rate")
_DOUBT_DRAWS = 200
_EVERYONE = b"everyone"


def _survey_rates(fitted: Estimates, codes: Ints) -> tuple[Floats, RateDraws]:
    """The rates in the subgroups with these `codes`, before any outside figure has its say.

    A point fit's estimates are expected values. A posterior's are medians for the whole. For
    subgroups they are means, since a small one's median is often exactly 0.
    """
    setup = fitted.setup
    completion = SubgroupCompletion(fitted, codes)
    rates = Rates(setup.design.weights, setup.rows.said_yes, codes)
    with at_most(fitted.cores):
        draws = rate_draws(completion.surveys, rates, setup.design, fitted.draw_count)
    if fitted.draws is None:
        (estimate,) = rates.values(completion.expected()[None])
    else:
        defined = np.ma.masked_invalid(draws.in_sample)
        centres = defined.mean(axis=0) if codes.any() else np.ma.median(defined, axis=0)
        estimate = centres.filled(np.nan)
    draws.in_population[:, np.isnan(estimate)] = np.nan
    return estimate, draws


class _Whole(NamedTuple):
    """Everyone's rates by the survey alone, and given any outside figures.

    Each is (1 + draws, 3). The estimate comes first, and then the draws.
    """

    by_survey: Floats
    given_figures: Floats


def _by_survey(fitted: Estimates) -> Floats:
    """Everyone's rates by the survey alone: the estimate, and then the draws."""
    if _EVERYONE not in fitted.by_subgroup:
        estimate, draws = _survey_rates(fitted, np.zeros(fitted.setup.account.nobs, dtype=int))
        values = np.vstack([estimate, draws.in_population[:, 0]])
        fitted.by_subgroup[_EVERYONE] = _quantity(fitted, pd.Index(RATES), values)
    rates = fitted.by_subgroup[_EVERYONE]
    return np.vstack([rates.estimate, rates.spread])


def _known_rate(fitted: Estimates) -> OutsideFigure | None:
    """Any known false-negative rate, with the sampling error of this survey's own."""
    setup = fitted.setup
    if "false_negative_rate" not in setup.spec.known_figures:
        return None
    everyone = np.zeros(setup.account.nobs, dtype=int)
    rates = Rates(setup.design.weights, setup.rows.said_yes, everyone)
    draws = spread_out(fitted.draw_count, _DOUBT_DRAWS)
    _, errors = analyse(Completion(fitted).surveys, rates, setup.design, draws)
    sampling_error = float(np.nanstd(errors[:, 0, _FALSE_NEGATIVE_RATE]))
    mean, error = setup.spec.known_figures["false_negative_rate"]
    return OutsideFigure(mean, error, sampling_error, fitted.df)


def _whole(fitted: Estimates) -> _Whole:
    by_survey = _by_survey(fitted)
    given_figures = by_survey.copy()
    numbers = np.arange(fitted.draw_count)
    figures = {
        PREVALENCE: known_prevalence(fitted.setup),
        _FALSE_NEGATIVE_RATE: _known_rate(fitted),
    }
    for rate, figure in figures.items():
        if figure:
            values = given_figures[:, rate]
            values[0], values[1:] = figure.updated(values[0], values[1:], numbers)
    return _Whole(by_survey, given_figures)


def _quantity(fitted: Estimates, index: pd.Index, values: Floats, share: bool = True) -> Quantity:
    """A quantity from its estimate, followed by draws that have all of its uncertainty."""
    values = values.reshape(len(values), -1)
    return Quantity(
        index=index,
        estimate=values[0],
        spread=values[1:],
        extra_variance=np.zeros(len(index)),
        sampled=True,
        share=share,
        df=fitted.df,
        skewed=True,
    )


def overall_rates(fitted: Estimates) -> Quantity:
    """The rates in the whole population."""
    return _quantity(fitted, pd.Index(RATES, name="rate"), _whole(fitted).given_figures)


def is_pooled(setup: Setup, by: Grouping) -> bool:
    """Whether the grouping is that of `groups=`."""
    return isinstance(by, str) and model_name(setup, by) == setup.spec.pooled_column


def _hold_to_whole(estimate: Floats, in_sample: Floats, sizes: Floats, whole: Floats) -> None:
    """Move the subgroups' means, so that each rate averages to the whole's median."""

    def hold(rate: int, bases: Floats) -> None:
        estimate[:, rate] = held_to_whole(
            estimate[:, rate], in_sample[..., rate], bases, whole[rate]
        )

    hold(PREVALENCE, sizes)
    hold(_FALSE_NEGATIVE_RATE, sizes * estimate[:, PREVALENCE])
    hold(_FALSE_POSITIVE_RATE, sizes * (1 - estimate[:, PREVALENCE]))


def _follow_outside_figures(values: Floats, whole: _Whole, sizes: Floats) -> None:
    """Move the subgroups' `values` together, by as much as outside figures moved the whole."""
    moves = whole.given_figures - whole.by_survey
    participants = sizes * values[..., PREVALENCE]
    for rate, bases in ((PREVALENCE, sizes), (_FALSE_NEGATIVE_RATE, participants)):
        if moves[:, rate].any():
            values[..., rate] = moved_together(values[..., rate], bases, moves[:, rate])


def districts_of(fitted: Estimates, codes: Ints, predicted: Floats) -> Districts:
    """The districts with these `codes`, under a fit's prior on how much they differ."""
    (sd_scale,) = group_sd_prior(fitted.setup.spec).parameters
    return Districts(codes, predicted, sd_scale)


def pooled_shares(
    in_sample: Floats, scores: Floats, districts: Districts, design: SurveyDesign, whole: float
) -> Floats:
    """The districts' pooled estimates, which average to the `whole`, and then their draws."""
    means, draws = pooled(in_sample, scores, districts, design)
    sizes = np.bincount(districts.codes, design.weights).astype(float)
    return np.vstack([held_to_whole(means.mean(axis=0), means, sizes, whole), draws])


def subgroup_rates(
    fitted: Estimates, by: Grouping, codes: Ints, index: pd.Index, baseline: int | None
) -> Quantity:
    """See `Family.subgroup_rates`. Districts pool their prevalence, but not their other rates."""
    setup = fitted.setup
    estimate, draws = _survey_rates(fitted, codes)
    values = np.concatenate([estimate[None], draws.in_population])
    whole = _whole(fitted)
    sizes = np.bincount(codes, setup.design.weights).astype(float)
    in_sample = draws.in_sample
    if fitted.draws is not None:
        _hold_to_whole(values[0], in_sample, sizes, whole.by_survey[0])
    if is_pooled(setup, by):
        values[..., PREVALENCE] = pooled_shares(
            in_sample[..., PREVALENCE],
            draws.scores[..., PREVALENCE],
            districts_of(fitted, codes, predicted_chances(fitted)),
            setup.design,
            whole.by_survey[0, PREVALENCE],
        )
    _follow_outside_figures(values, whole, sizes)
    if baseline is not None:
        values = values - values[:, [baseline]]
    return _quantity(fitted, index, values, share=baseline is None)


def _unaudited_weights(setup: Setup) -> Floats:
    """The weights of each doubtful group's unaudited members, as (rows, groups)."""
    is_member = [setup.rows.seen == group.code for group in setup.spec.auditable]
    return np.transpose(setup.design.weights * is_member)


def unaudited_shares(fitted: Estimates, draws: Ints) -> dict[seen.Doubtful, Floats]:
    """Each group's share of unaudited members who take part, in some completed surveys."""
    completion = Completion(fitted)
    weights = _unaudited_weights(fitted.setup)
    batches = in_batches(draws, len(weights))
    totals = in_threads(lambda batch: completion.surveys(batch) @ weights, batches, fitted.cores)
    by_group = zip(fitted.setup.spec.auditable, np.vstack(totals).T, weights.sum(0), strict=True)
    return {group: total / size for group, total, size in by_group if size}


def largest_doubt(fitted: Estimates) -> seen.Doubtful | None:
    """The group whose unaudited members move prevalence most, or None if nobody is in doubt."""
    completion = Completion(fitted)
    if not len(completion.doubtful):
        return None
    weights = _unaudited_weights(fitted.setup)[completion.doubtful]
    batches = in_batches(fitted.some_draws(_DOUBT_DRAWS), len(weights))
    totals = np.vstack([completion.chances(batch) @ weights for batch in batches])
    return fitted.setup.spec.auditable[totals.std(axis=0).argmax()]


def rates_with_a_card(fitted: Estimates) -> Quantity | None:
    """The overall rates under the other reading of a check whose kind was not stated, if any."""
    if all(problem.code != "proof_not_stated" for problem in fitted.problems):
        return None

    def compute() -> Quantity:
        card = replace(fitted.setup.spec.check, proof="card")
        setup = fitted.setup.without_groups().vary(validated=card)
        return overall_rates(fitted.family.maximise(setup, "map"))

    return remember(fitted, "rates with a card", compute)
