"""The parts of the analysis that know no model."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logit
from surveys import model, survey

from bayes_ppo.analysis.benchmarking import benchmarked
from bayes_ppo.analysis.outside import OutsideFigure
from bayes_ppo.analysis.pooling import Districts, pooled
from bayes_ppo.design.sampling import Sampling
from bayes_ppo.design.survey_design import SurveyDesign
from bayes_ppo.families.agnostic.family import AgnosticFamily


def test_benchmarking_reaches_the_mean_by_one_shift_in_log_odds():
    shares = np.tile([0.0, 0.02, 0.5, 0.97], (3, 1))
    weights, means = np.array([1.0, 2, 3, 4]), np.array([0.01, 0.5, 0.89])
    moved = benchmarked(shares, weights, means)
    np.testing.assert_allclose(moved @ weights / 10, means)
    assert np.ptp(logit(moved[:, 1:]) - logit(shares[:, 1:]), axis=1).max() < 1e-9
    assert (moved[:, 0] == 0).all()


def test_an_outside_figure_gives_the_conjugate_normal_posterior():
    shares = np.random.default_rng(0).normal(0.4, 0.02, 20_000)
    estimate, draws = OutsideFigure(0.43, 0.01, 0.02).updated(0.4, shares, np.arange(20_000))
    variance = 1 / (0.02**-2 + 0.01**-2)
    mean = variance * (0.4 / 0.02**2 + 0.43 / 0.01**2)
    assert estimate == pytest.approx(mean, abs=1e-4)
    assert stats.kstest(draws, stats.norm(mean, variance**0.5).cdf).statistic < 0.02


@pytest.mark.parametrize("spread", [0.0, 0.1, 0.25])
def test_pooling_beats_the_direct_estimates_and_covers(spread):
    rng = np.random.default_rng(0)
    truth = np.sin(rng.normal(0.7, spread, 400)) ** 2
    codes = np.repeat(np.arange(400), 25)
    outcomes = 1.0 * (rng.random(len(codes)) < truth[codes])
    design = SurveyDesign(Sampling.simple(len(codes)), False, outcomes[None])
    direct = np.bincount(codes, outcomes) / 25
    districts = Districts(codes, np.full(len(codes), outcomes.mean()), 0.85)
    scores = rng.standard_normal((500, 400))
    means, draws = pooled(np.tile(direct, (500, 1)), scores, districts, design)
    estimate = np.median(means, axis=0)
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    reliability = spread**2 / (spread**2 + 1 / 100)
    assert np.mean((estimate - truth) ** 2) < (reliability + 0.25) * np.mean((direct - truth) ** 2)
    assert np.mean((lower < truth) & (truth < upper)) > 0.91


@pytest.mark.slow
def test_effects_from_a_sample_of_the_rows_are_those_from_all(monkeypatch):
    built = model(survey(5000), likelihood="agnostic", participation="x * d + u + region")
    sampled = built.fit_map().marginal_effects()
    monkeypatch.setattr(AgnosticFamily, "rows_for_effects", None)
    exact = built.fit_map().marginal_effects()
    pd.testing.assert_series_equal(sampled["estimate"], exact["estimate"])
    gaps = (sampled - exact).abs().div(exact["std_error"], axis=0)
    assert gaps["std_error"].max() < 0.08
    assert gaps.max(axis=None) < 0.4  # each interval's end, from 2,000 draws, has a noise of 0.06
