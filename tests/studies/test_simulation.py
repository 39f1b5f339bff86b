import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.stats import norm
from surveys import Z_LIMIT, z_scores

import bayes_ppo as bp
from bayes_ppo.studies.simulation import calibrate


@pytest.mark.slow
@pytest.mark.parametrize("copula", ["normal", "amh"])
@pytest.mark.parametrize("false_positive_rate", [None, 0.05])
def test_simulated_rates_and_coefficients_are_the_stated_truth(copula, false_positive_rate):
    options = {
        "false_negative_rate": 0.2,
        "false_positive_rate": false_positive_rate,
        "copula": copula,
        "random_seed": 1,
    }
    large = bp.simulate(300_000, **options)
    said = large.data.groupby("true_status")["reported"].mean()
    np.testing.assert_allclose(large.rates, [0.5, 0.2, false_positive_rate or said[0]], atol=0.004)
    np.testing.assert_allclose(
        large.rates, [large.data.true_status.mean(), 1 - said[1], said[0]], atol=0.004
    )
    small = bp.simulate(8000, **options)
    assert np.nanmax(z_scores(small.model().fit_mle(), small.truth.to_numpy())) < Z_LIMIT


def test_one_threshold_cannot_give_the_papers_grid():
    forced = [
        bp.simulate(1, false_negative_rate=rate).rates["false_positive_rate"]
        for rate in (0.05, 0.1, 0.2)
    ]
    np.testing.assert_allclose(forced, [0.11, 0.20, 0.34], atol=0.01)
    np.testing.assert_allclose(calibrate(0.05, 0.05, -0.8, False), [-3.57, -4.97], atol=0.02)


def test_the_look_alike_has_the_papers_shares():
    survey = bp.simulate_ghana(30_000, random_seed=1)
    assert survey.data.says_insured.mean() == pytest.approx(0.59, abs=0.03)
    assert survey.data.card_seen.mean() == pytest.approx(0.6, abs=0.04)
    assert z_scores(survey.model().fit_mle(), survey.truth.to_numpy()).max() < Z_LIMIT


def test_lemma_1():
    data = bp.simulate(500, random_seed=1).data
    outcome = bp.validated_outcome(data.reported, data.true_status.where(data.reported == 1))
    np.testing.assert_array_equal(
        outcome, data.true_status * (1 - (data.reported != data.true_status))
    )
    np.testing.assert_array_equal(
        bp.validated_outcome([1, 0, None], [None, None, None]), [np.nan, 0, np.nan]
    )
    with pytest.raises(bp.DataError, match="positions 1"):
        bp.validated_outcome([1, 0], [1, 1])


@pytest.mark.slow
@pytest.mark.parametrize(("copula", "naive"), [("normal", smf.probit), ("amh", smf.logit)])
def test_limits_against_a_very_large_simulation(copula, naive):
    survey = bp.simulate(
        400_000, false_negative_rate=0.05, false_positive_rate=0.4, copula=copula, random_seed=2
    )
    check = bp.naive_bias(survey)
    for outcome in ("reported", "validated"):
        fit = naive(f"{outcome} ~ 0 + x1 + x2 + x3 + x4", survey.data).fit(disp=0)
        assert (np.abs(check.table.loc[outcome, "limit"] - fit.params) < Z_LIMIT * fit.bse).all()
    assert check.flagged
    assert "x3 (on reported)" in check.reading


def test_the_first_order_bias_is_theorem_1():
    survey = bp.simulate(2000, random_seed=3)
    data, truth = survey.data.assign(Intercept=1), survey.truth
    x = data[truth["participation"].index].to_numpy()
    b, a = x @ truth["participation"], data[truth["reporting"].index] @ truth["reporting"]
    cells = np.exp(bp.log_cell_probabilities(b, a, -0.8))
    cdf, tail, pdf = norm.cdf(b), norm.sf(b), norm.pdf(b)
    a0, a1 = cells[:, 0, 1] / tail, cells[:, 1, 0] / cdf
    small_b = a1 * cdf / (cdf * tail) - a0 * tail / (cdf * tail)
    small_c = (cdf * tail - (1 - 2 * cdf) * (a1 * cdf - a0 * tail)) / (cdf * tail) ** 2
    expected = -np.linalg.solve(
        x.T * (small_b * -b * pdf + small_c * pdf**2) @ x, x.T @ (small_b * pdf)
    )
    pd.testing.assert_series_equal(
        bp.naive_bias(survey).table.loc["reported", "first_order_bias"],
        pd.Series(expected),
        check_index=False,
        check_names=False,
        atol=1e-8,
    )
