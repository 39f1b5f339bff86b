import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from surveys import QUICK, codes, model, survey

import bayes_ppo as bp


@pytest.mark.parametrize(
    ("copula", "name", "outside_fit"),
    [("normal", "Probit", smf.probit), ("amh", "Logit", smf.logit)],
)
def test_naive_estimators_against_statsmodels(copula, name, outside_fit):
    data = survey()
    comparison = bp.compare(model(data, copula=copula))
    assert list(comparison.fits)[3:] == ["HAS", "PO", "PPO"]
    for label, outcome, rows in (
        ("reported", "said", data),
        ("validated", "card", data),
        ("restricted", "card", data[data.said == 1]),
    ):
        expected, fit = (
            outside_fit(f"{outcome} ~ x + d + u", rows).fit(disp=0),
            comparison[f"{name} ({label})"],
        )
        np.testing.assert_allclose(fit.summary()["estimate"], expected.params, atol=1e-7)
        np.testing.assert_allclose(fit.summary()["std_error"], expected.bse, rtol=1e-5)
        assert (fit.nobs, fit.loglik) == (len(rows), pytest.approx(expected.llf))


def test_clusters_reach_every_estimator():
    data = survey(groups=50)
    comparison = bp.compare(model(data, design=bp.Design(cluster="district")))
    expected = smf.probit("said ~ x + d + u", data).fit(
        disp=0, cov_type="cluster", cov_kwds={"groups": data.district, "use_correction": False}
    )
    np.testing.assert_allclose(
        comparison["Probit (reported)"].summary()["std_error"],
        expected.bse * np.sqrt(50 / 49),
        rtol=1e-5,
    )
    assert all("design-based" in repr(fit) for fit in comparison.fits.values())


def test_an_estimator_that_cannot_be_fitted_is_explained():
    comparison = bp.compare(model(likelihood="po", reported=None))
    assert list(comparison.fits) == ["Probit (validated)", "PO"]
    assert "PPO was left out" in repr(comparison)


def test_has_against_r(outside):
    fit = bp.fit_has(outside("has_1000.csv"), "x", outcome="reported")
    np.testing.assert_allclose(
        fit.summary()["estimate"], [0.011324, 2.160196, 0, 0.045823], atol=1e-4
    )
    assert fit.loglik == pytest.approx(-352.120732, abs=1e-5)
    assert codes(fit) == {"boundary"}


@pytest.mark.parametrize("options", [{}, {"method": "nuts", **QUICK}])
def test_has_recovers_constant_rates(options):
    rng = np.random.default_rng(0)
    x = rng.normal(0, 2, 3000)
    true = rng.standard_normal(3000) < 0.3 + x
    said = true ^ (rng.random(3000) < np.where(true, 0.2, 0.1))
    fit = bp.fit_has(pd.DataFrame({"x": x, "reported": said}), "x", **options)
    table = fit.summary()
    assert (np.abs(table["estimate"] - [0.3, 1, 0.2, 0.1]) < 4 * table["std_error"]).all()
    np.testing.assert_allclose(fit.rates()["estimate"][1:], table["estimate"][2:], atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_has_keeps_its_rates_below_one_in_sum(seed):
    assert bp.fit_has(survey(200, seed), "x", "said").summary()["estimate"][2:].sum() < 1
