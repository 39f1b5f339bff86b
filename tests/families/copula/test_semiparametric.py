from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from surveys import codes, model, survey

import bayes_ppo as bp
from bayes_ppo.estimands.coefficients import coefficient_table
from bayes_ppo.families.copula.semiparametric.fit import fit_semiparametric
from bayes_ppo.families.copula.semiparametric.kernel_likelihood import KernelLikelihood
from bayes_ppo.families.copula.semiparametric.smoothing import kernel_sums


def double_sum(points, values):
    gaps = points[:, None, :] - points[:, :, None]
    kernel = np.exp(-np.sum(gaps**2, axis=0) / 2) * (1 - np.eye(len(values)))
    return np.array([kernel @ values, (kernel * gaps[0]) @ values, (kernel * gaps[1]) @ values])


def test_grid_sums_match_the_double_sum():
    rng = np.random.default_rng(0)
    points, values = rng.normal(0, 4, (2, 500)), rng.random((500, 3))
    np.testing.assert_allclose(kernel_sums(points, values), double_sum(points, values), atol=3e-4)


def test_analytic_derivatives():
    rng = np.random.default_rng(1)
    likelihood = KernelLikelihood(
        rng.normal(0, 2, (2, 150)),
        rng.normal(size=(3, 150)),
        np.array([0, 0, 1]),
        np.eye(3)[rng.integers(3, size=150)],
        rng.uniform(0.5, 2, 150),
        rng.random(150) < 0.9,
        0.01,
        0.5,
        double_sum,
    )
    point = rng.normal(size=3)
    np.testing.assert_allclose(
        likelihood(point)[1], approx_fprime(point, lambda c: likelihood(c)[0], 1e-7), atol=1e-4
    )
    heavier = approx_fprime(
        np.zeros(150),
        lambda x: replace(likelihood, weights=likelihood.weights * np.exp(x))(point)[0],
        1e-6,
    )
    np.testing.assert_allclose(likelihood.with_row_parts(point)[2], heavier, atol=1e-4)
    numeric = approx_fprime(point, lambda c: likelihood.derivatives(c)[2].ravel(), 1e-7)
    np.testing.assert_allclose(likelihood.derivatives(point)[3].reshape(-1, 3), numeric, atol=1e-5)


@pytest.mark.parametrize("likelihood", ["po", "ppo"])
def test_estimates_match_the_double_sum(likelihood):
    built = model(survey(600), likelihood=likelihood)
    fast = built.fit_semiparametric(extrapolate=False).summary().dropna()
    exact = coefficient_table(
        fit_semiparametric(built._family, built._setup, extrapolate=False, sums=double_sum), 0.95
    ).dropna()
    assert ((fast["estimate"] - exact["estimate"]).abs() < 0.01 * exact["std_error"]).all()
    np.testing.assert_allclose(fast["std_error"], exact["std_error"], rtol=0.01)


@pytest.mark.parametrize("design", [None, bp.Design("weight", "district")])
def test_recovers_the_ratios_in_any_units(design):
    data = survey(6000, groups=100)
    table = model(data.assign(u=data.u * 10), design=design).fit_semiparametric().summary()
    truth = np.array([7, -5, 1, -0.3, 0.4, 1])
    assert (np.abs(table["estimate"] - truth) <= 4 * table["std_error"].fillna(1e-9)).all()


def test_a_negative_normalising_effect_is_pointed_out():
    assert "reversed_sign" in codes(model(survey().eval("u = -u")).fit_semiparametric())


def test_refusals():
    with pytest.raises(bp.SpecError, match="reporting equation needs a continuous"):
        model(participation="x + u", reporting="x + d").fit_semiparametric()
    fit = model().fit_semiparametric(bandwidth=0.3)
    for method in (fit.rates, fit.predict, fit.marginal_effects, fit.predictive_check):
        with pytest.raises(bp.SpecError, match="semiparametric fit cannot"):
            method()


@pytest.mark.slow
def test_standard_errors_match_the_spread_of_estimates():
    models = [bp.simulate(3000, false_negative_rate=0.2, random_seed=s).model() for s in range(24)]
    for extrapolate in (True, False):
        fits = [built.fit_semiparametric(extrapolate=extrapolate) for built in models]
        tables = np.array([fit.summary().dropna() for fit in fits])
        ratios = np.median(tables[..., 1], axis=0) / tables[..., 0].std(axis=0, ddof=1)
        assert 0.8 < ratios.mean() < 1.7
        assert codes(fits[0]) == (set() if extrapolate else {"smoothing_bias"})


def test_a_weak_signal_is_pointed_out():
    assert "weak_signal" in codes(model().fit_semiparametric())


def test_extrapolation_combines_two_bandwidths():
    built = model()
    wide, narrow = (
        built.fit_semiparametric(bandwidth=h, extrapolate=False).summary()["estimate"]
        for h in (0.5, 0.35)
    )
    found = built.fit_semiparametric(bandwidth=0.5).summary()["estimate"]
    np.testing.assert_allclose(found, (narrow - 0.49 * wide) / 0.51, atol=3e-3)
