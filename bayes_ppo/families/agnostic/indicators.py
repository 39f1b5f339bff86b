"""The true share of each of a chapter's indicators, from the joined completed surveys."""

from functools import partial
from typing import NamedTuple

import numpy as np

from bayes_ppo.analysis.benchmarking import held_to_whole, moved_together
from bayes_ppo.analysis.pooling import Districts
from bayes_ppo.analysis.shares import ShareDraws, share_draws
from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.families.agnostic.completed_logit import predicted_chances
from bayes_ppo.families.agnostic.joining import DRAWS, JoinedSurveys, aligned_draws
from bayes_ppo.families.agnostic.priors import known_prevalence
from bayes_ppo.families.agnostic.rates import districts_of, is_pooled, pooled_shares
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.survey.indicators import Indicator, Indicators

# By indicator and grouping: each subgroup's estimate and then its draws, as (1 + draws, subgroups).
TrueShares = dict[tuple[str, str], Floats]


class FittedRound(NamedTuple):
    """A round's indicators, and the fit of each of its items."""

    indicators: Indicators
    fits: dict[str, Estimates]


def _counts(indicator: Indicator, joined: JoinedSurveys, draws: Ints) -> Floats:
    statuses = partial(joined.statuses, draws=draws)
    counts = np.broadcast_arrays(indicator.counted(statuses), indicator.eligible(statuses))
    return np.array(counts, dtype=float)


def _estimated(found: ShareDraws, whole: float | None) -> Floats:
    """The estimate and then the draws. As in `rates`, subgroups' means are held to the `whole`."""
    defined = np.ma.masked_invalid(found.in_sample)
    if whole is None:
        estimate = np.ma.median(defined, axis=0).filled(np.nan)
    else:
        means = defined.mean(axis=0).filled(np.nan)
        estimate = held_to_whole(means, found.in_sample, found.bases, whole)
    return np.vstack([estimate, np.where(np.isnan(estimate), np.nan, found.in_population)])


def _moves(fitted: Estimates | None, whole: Floats, draws: Ints) -> Floats | None:
    """How far any known prevalence moves the estimate of the `whole`, and each of its draws."""
    figure = known_prevalence(fitted.setup) if fitted else None
    if figure is None:
        return None
    return np.append(*figure.updated(whole[0], whole[1:], draws)) - whole


def _districts(round: FittedRound, indicator: Indicator, by: str, codes: Ints) -> Districts | None:
    """Those to pool, if all of an indicator's items pool this grouping and it is of everyone."""
    fits = [round.fits[item] for item in indicator.items]
    if indicator.among or not all(is_pooled(fitted.setup, by) for fitted in fits):
        return None
    predicted = indicator.chances(lambda item: predicted_chances(round.fits[item]))
    return districts_of(fits[0], codes, predicted)


def _of_round(round: FittedRound, thetas: dict[str, Floats], draws: Ints) -> TrueShares:
    indicators = round.indicators
    spec = indicators.round.spec
    wholes: dict[str, Floats] = {}
    shares = {}
    for by in ("", *spec.by):
        codes = {
            name: indicators.grouping(each, by).codes for name, each in indicators.by_name.items()
        }
        joined = JoinedSurveys(spec, round.fits, thetas, codes, draws)
        for name, indicator in indicators.by_name.items():
            fitted = round.fits.get(name)
            counts = partial(_counts, indicator, joined)
            found = share_draws(counts, codes[name], indicator.design, draws)
            whole = wholes[name][0] if by else None
            districts = _districts(round, indicator, by, codes[name])
            if districts and whole is not None:
                design = indicator.design
                values = pooled_shares(found.in_sample, found.scores, districts, design, whole)
            else:
                values = _estimated(found, whole)
            wholes.setdefault(name, values[:, 0])
            moves = _moves(fitted, wholes[name], draws)
            shares[name, by] = (
                values if moves is None else moved_together(values, found.bases, moves)
            )
    return shares


def true_shares(rounds: list[FittedRound]) -> list[TrueShares]:
    """Those of each round. Draws with the same place go together, in any two rounds too."""
    aligned = iter(aligned_draws([fitted for round in rounds for fitted in round.fits.values()]))
    shares = []
    for number, round in enumerate(rounds):
        thetas = {name: next(aligned) for name in round.fits}
        shares.append(_of_round(round, thetas, number * DRAWS + np.arange(DRAWS)))
    return shares
