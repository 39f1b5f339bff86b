import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from surveys import QUICK, Z_LIMIT, codes, model, survey, z_scores

import bayes_ppo as bp
from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.families.copula.jumps import arm_direction
from bayes_ppo.spec.toml import read_spec


@pytest.mark.slow
def test_a_large_sample_posterior_matches_the_mle():
    built = model(survey(20_000))
    posterior, mle = built.sample(random_seed=1, progressbar=False), built.fit_mle()
    table, expected = posterior.summary(), mle.summary()
    assert ((table["estimate"] - expected["estimate"]).abs() < 0.25 * expected["std_error"]).all()
    np.testing.assert_allclose(table["std_error"], expected["std_error"], rtol=0.12)
    # A tail quantile of 4,000 draws has a Monte Carlo error near 0.05 standard errors.
    gaps = (posterior.rates() - mle.rates()).div(mle.rates()["std_error"], axis=0)
    assert gaps.abs().max(axis=None) < 0.4
    assert not posterior.problems


def test_the_seed_fixes_the_draws_whatever_the_cores():
    built = model(survey(600))
    first, second, other = (
        built.sample(**QUICK | changes).summary()
        for changes in ({"cores": 1}, {"cores": 2}, {"random_seed": 2})
    )
    pd.testing.assert_frame_equal(first, second, check_exact=True)
    assert not first.equals(other)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["survey_3000.csv", "nhanes_obesity.csv"])
def test_the_defaults_converge(outside, request, name):
    arguments = read_spec(request.config.rootpath / "models/nhanes_obesity.toml").arguments
    if name == "survey_3000.csv":
        arguments |= {"participation": "x1 + x2 + exposure", "reporting": "x1 + x2 + minutes"}
    fit = bp.Model(outside(name), **arguments).sample(random_seed=1, progressbar=False)
    worst = fit.diagnostics()
    assert worst["r_hat"] <= 1.01
    assert worst["ess_bulk"] >= 1000
    assert worst["divergences"] == 0
    assert codes(fit) == (set() if name == "survey_3000.csv" else {"threshold_shift"})


def importance_means(fit, count):
    """Posterior means by importance sampling from a mixture of wide t distributions."""
    target, rng = CopulaDensity(fit._fitted.setup, "nuts"), np.random.default_rng(0)
    draws = fit._fitted.some_draws(4000)
    parts = [
        stats.multivariate_t(centre, 0.5 * np.cov(draws.T), df=5, seed=rng)
        for centre in rng.choice(draws, 40)
    ]
    points = np.vstack([part.rvs(count // 40) for part in parts])
    logs = np.array([target(point)[0] for point in points]) - special.logsumexp(
        [p.logpdf(points) for p in parts], axis=0
    )
    weights = np.minimum(special.softmax(logs), count**-0.5)  # Ionides's truncation, for stability
    return weights @ target.layout.report(points) / weights.sum()


def test_rho_near_its_bound_against_importance_sampling():
    fit = model(survey(400, rho=-0.97), participation="x + u", reporting="w").sample(
        **QUICK | {"draws": 700}
    )
    table = fit.summary()
    assert table.loc[("dependence", "rho"), "estimate"] < -0.7
    assert (
        np.abs(importance_means(fit, 20_000) - table["estimate"]) < 0.2 * table["std_error"]
    ).all()


@pytest.fixture(scope="module", params=[1, 2])
def mroz(outside, request):
    built = bp.Model(
        outside("mroz87.csv"),
        "educ + age + kids5 + kids618 + nwifeinc",
        "educ + exper + city",
        validated="high_wage_worker",
        likelihood="po",
    )
    return built.sample(500, random_seed=request.param, progressbar=False)


@pytest.mark.slow
def test_mroz_against_importance_sampling(mroz):
    table = mroz.summary()
    assert (
        np.abs(importance_means(mroz, 60_000) - table["estimate"]) < 0.3 * table["std_error"]
    ).all()


@pytest.mark.slow
def test_mroz_keeps_its_small_mirror_arm(mroz):
    # From the long run of plain NUTS in benchmarks/arms.py. Short runs give 0 to 0.18 and 0.011.
    in_arm = (
        mroz._fitted.some_draws(2000) @ arm_direction(CopulaDensity(mroz._fitted.setup, "nuts")) > 0
    )
    assert in_arm.mean() == pytest.approx(0.030, abs=0.015)
    assert mroz.summary().loc[("reporting", "exper"), "std_error"] == pytest.approx(0.022, rel=0.35)
    assert "poor_mixing" not in codes(mroz)


@pytest.mark.slow
@pytest.mark.parametrize("tilt", [0.0, 1.0])
def test_mirror_modes_get_their_exact_weights(tilt):
    # The likelihood is symmetric here, so the modes' odds are the prior's odds, known draw by draw.
    priors = {
        f"{name}.{term}": "normal(0, 1)"
        for name in ("participation", "reporting")
        for term in ("Intercept", "u", "w")
    }
    priors["participation.u"] = f"normal({tilt}, 1)"
    data = survey(1500).query("u > -0.7")
    fit = model(data, participation="u + w", reporting="u + w", priors=priors).sample(
        **QUICK | {"draws": 500}
    )
    own, other = (
        fit.idata.posterior[name].sel({f"{name}_term": "u"}).values
        for name in ("participation", "reporting")
    )
    upright = own > other
    odds = 1 / np.exp(tilt * (other - own)[upright]).mean()
    assert upright.mean() == pytest.approx(odds / (1 + odds), abs=0.05)
    assert "multiple_modes" in codes(fit)
    assert fit.modes["weight"].iloc[0] == pytest.approx(odds / (1 + odds), abs=0.02)


def test_too_few_draws_are_poor_mixing():
    assert "poor_mixing" in codes(model(survey(600)).sample(**QUICK | {"draws": 40}))


def test_varying_intercepts_recover_the_districts():
    data = survey(2500, group_sd=0.6, groups=100)
    fit = model(data, groups={"participation": "district"}).sample(**QUICK | {"draws": 600})
    assert z_scores(fit).max() < Z_LIMIT
    sd = fit.summary().loc[("participation", "sd(district)")]
    assert sd["lower"] < 0.6 < sd["upper"]
    assert fit.diagnostics()["divergences"] == 0
    assert fit.diagnostics()["r_hat"] < 1.04
    districts, truth = (
        fit.rates("district").xs("prevalence", level="rate"),
        data.groupby("district")["chance"].mean().to_numpy(),
    )
    assert np.mean((districts["lower"] < truth) & (truth < districts["upper"])) > 0.9
    assert np.corrcoef(districts["estimate"], truth)[0, 1] > 0.75


@pytest.mark.parametrize(
    "arguments", [{"draws": 0}, {"chains": 1.5}, {"target_accept": 1}, {"random_seed": -1}]
)
def test_bad_settings(arguments):
    with pytest.raises(bp.SpecError, match=next(iter(arguments))):
        model().sample(**arguments)
