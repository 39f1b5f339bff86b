import numpy as np
import pandas as pd
import pytest
from scipy import stats
from surveys import QUICK, TRUTH, Z_LIMIT, codes, model, survey, z_scores

import bayes_ppo as bp
from bayes_ppo.families.copula import density as densities
from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.families.copula.mode_problems import mode_problems
from bayes_ppo.families.copula.rivals import priors_without_shift
from bayes_ppo.inference.optimiser import Maximum, near_limit

SURVEY = {
    "participation": "x1 + x2 + exposure",
    "reporting": "x1 + x2 + minutes",
    "reported": "reported",
    "validated": "validated",
}
MROZ = {
    "participation": "educ + age + kids5 + kids618 + nwifeinc",
    "validated": "high_wage_worker",
    "likelihood": "po",
}


@pytest.mark.parametrize("copula", ["normal", "amh"])
@pytest.mark.parametrize("likelihood", ["po", "ppo"])
def test_against_r(outside, likelihood, copula):
    fits = pd.read_csv(outside("survey_3000_fits.csv")).query(
        "likelihood == @likelihood and copula == @copula"
    )
    cases = [
        *(("plain", None, vcov, f"se_{vcov}") for vcov in ("hessian", "opg", "robust")),
        ("plain", bp.Design(cluster="district"), None, "se_cluster"),
        ("weights+strata", bp.Design("weight"), None, "se_robust"),
        ("weights+strata", bp.Design("weight", "district", "stratum"), None, "se_cluster"),
    ]
    for rows, design, vcov, column in cases:
        expected = fits[fits.design == rows].set_index(["equation", "term"])
        fit = bp.Model(
            outside("survey_3000.csv"),
            **SURVEY,
            likelihood=likelihood,
            copula=copula,
            design=design,
        ).fit_mle(vcov)
        assert fit.summary().index.equals(expected.index)
        np.testing.assert_allclose(fit.summary()["estimate"], expected["estimate"], atol=1e-6)
        np.testing.assert_allclose(fit.summary()["std_error"], expected[column], rtol=1e-3)
        assert fit.loglik == pytest.approx(expected["loglik"].iloc[0], abs=1e-5)
        assert not fit.problems


def test_mroz_returns_the_regular_maximum_and_reports_the_higher_boundary(outside):
    fit = bp.Model(outside("mroz87.csv"), reporting="educ + exper + city", **MROZ).fit_mle()
    estimates = [
        2.41208,
        0.064740,
        -0.056551,
        -1.022630,
        0.080338,
        -0.010702,
        -5.881211,
        0.336155,
        0.045651,
        0.253999,
        0.075876,
    ]
    errors = [
        6.4783,
        0.23525,
        0.047315,
        0.64895,
        0.18635,
        0.015841,
        0.85051,
        0.058421,
        0.022754,
        0.19138,
        0.81463,
    ]
    np.testing.assert_allclose(fit.summary()["estimate"], estimates, atol=1e-4)
    np.testing.assert_allclose(fit.summary()["std_error"], errors, rtol=2e-3)
    assert "boundary" in codes(fit)
    assert bp.Model(
        outside("mroz87.csv"), reporting="educ", **MROZ
    ).fit_mle().loglik == pytest.approx(-246.9966, abs=1e-4)


def test_a_full_audit_is_a_bivariate_probit(outside):
    data = pd.read_csv(outside("school.csv"))
    said = data.private == data.vote
    data = data.assign(said=said, card=data.private.where(said), record=data.private.where(~said))
    formula = "years + logptax + loginc"
    fit = bp.Model(
        data, formula, formula, reported="said", validated=bp.Validation("card", audit="record")
    ).fit_mle()
    assert fit.loglik == pytest.approx(-89.254028, abs=1e-6)
    assert fit.summary().loc[("dependence", "rho"), "estimate"] == pytest.approx(
        -0.269619, abs=1e-4
    )
    assert "no_exclusion" not in codes(fit)


def test_default_map_is_near_the_mle(outside):
    built = bp.Model(outside("survey_3000.csv"), **SURVEY)
    mle, mode = (fit.summary().loc["participation"] for fit in (built.fit_mle(), built.fit_map()))
    assert ((mle["estimate"] - mode["estimate"]).abs() < mle["std_error"] / 4).all()


def test_loglik_is_the_papers(mle):
    data, theta = survey(), mle.summary()["estimate"].to_numpy()
    b, a = (
        theta[0] + data[["x", "d", "u"]] @ theta[1:4],
        theta[4] + data[["x", "d", "w"]] @ theta[5:8],
    )
    joint = stats.multivariate_normal(cov=[[1, theta[8]], [theta[8], 1]])
    p, q = joint.cdf(np.column_stack([a, b])), joint.cdf(-np.column_stack([a, b]))
    assert mle.loglik == pytest.approx(
        np.log(np.select([data.card == 1, data.said == 1], [p, q], 1 - p - q)).sum(), abs=1e-4
    )
    assert not mle.problems


@pytest.mark.parametrize("likelihood", ["po", "ppo"])
def test_recovers_the_truth(likelihood):
    assert z_scores(model(survey(20_000), likelihood=likelihood).fit_mle()).max() < Z_LIMIT


def test_flat_map_is_the_mle(mle):
    pd.testing.assert_frame_equal(
        model(priors="flat").fit_map().summary(), mle.summary(), atol=1e-7
    )


def test_priors_do_not_depend_on_units_or_origins():
    data, formula = survey(), {"participation": "x + I(x**2) + d + u"}
    first, second = (
        model(frame, **formula).fit_map()
        for frame in (data, data.assign(x=2000 + 30 * data.x, w=data.w / 1e6, d=data.d + 1))
    )
    pd.testing.assert_frame_equal(first.predict(), second.predict(), atol=1e-6)


def test_a_prior_by_term_is_in_the_datas_units_and_beats_its_equations():
    data = survey().assign(x=lambda frame: 100 * frame.x + 50)
    priors = {
        "participation.x": "normal(0.02, 1e-6)",
        "participation": "student_t(3, 0, 1)",
        "reporting.Intercept": (2, 1e-4),
    }
    built = model(data, priors=priors)
    estimates = built.fit_map().summary()["estimate"]
    assert estimates["participation", "x"] == pytest.approx(0.02, abs=1e-6)
    assert estimates["reporting", "Intercept"] == pytest.approx(2, abs=1e-4)
    assert built.priors.loc[("participation", "u"), "prior"] == "student_t(3, 0, 1)"


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"particpation": "flat"}, "Did you mean 'participation'"),
        ({"x": "flat"}, "Two equations"),
        ({"rho": "normal(0, 1)"}, "beta"),
        ({"u": (0, -1)}, "positive"),
        ("vague", "'flat'"),
    ],
)
def test_bad_priors(priors, message):
    with pytest.raises(bp.SpecError, match=message):
        model(priors=priors)


def with_regressor(name, **changes):
    return model(survey().rename(columns={"u": name}), participation=f"x + d + {name}", **changes)


@pytest.mark.parametrize(
    ("name", "prior"),
    [
        ("rho", "beta(3, 4)"),
        ("group_sd", "half_normal(2)"),
        ("false_positives", "normal(1, 0.1)"),
        ("similarity", "normal(1, 0.1)"),
        ("false_no_share", "beta(2, 20)"),
    ],
)
def test_a_reserved_key_never_means_a_regressor(name, prior):
    with pytest.raises(bp.SpecError, match=f"write 'participation.{name}'"):
        with_regressor(name, rho=0.0, priors={name: prior})
    built = with_regressor(name, rho=0.0, priors={f"participation.{name}": (1, 0.1)})
    assert built.priors.loc[("participation", name), "prior"] == "normal(1, 0.1)"


def test_rho_and_a_regressor_of_that_name_each_take_their_own_prior():
    built = with_regressor("rho", priors={"rho": "beta(3, 4)", "participation.rho": (1, 0.1)})
    assert built.priors.loc[("dependence", "rho"), "prior"] == "beta(3, 4)"
    assert built.priors.loc[("participation", "rho"), "prior"] == "normal(1, 0.1)"


def test_dropping_the_shift_drops_only_its_own_priors():
    data = survey().assign(rho=lambda frame: frame.weight, false_positives_seen=lambda f: f.u)
    kept = {"rho": "beta(3, 4)", "false_positives_seen": (1, 0.1)}
    dropped = {"false_positives": (0, 1), "false_positives.rho": (0, 1)}
    formulas = {"participation": "x + false_positives_seen", "false_positives": "rho"}
    built = model(data, priors=kept | dropped, **formulas)
    assert priors_without_shift(built._setup).keys() == kept.keys()


def test_no_exclusion_gives_a_tie_that_is_broken_towards_truthfulness():
    with pytest.warns(bp.ProblemWarning) as caught:
        fit = model(survey(6000), participation="x + u + w", reporting="x + u + w").fit_mle()
    assert {"no_exclusion", "multiple_modes"} <= codes(fit)
    assert [str(warning.message) for warning in caught] == [
        str(problem) for problem in fit.problems
    ]
    assert fit.modes["prevalence"].iloc[0] < fit.modes["prevalence"].iloc[1]


@pytest.mark.parametrize("method", ["fit_mle", "fit_map"])
def test_separation_is_named(method):
    data = survey()
    data["rare"] = 1 * ((data.card == 1) & (data.index < 100))
    fit = getattr(model(data, participation="x + d + u + rare"), method)()
    assert any(p.code == "separation" and "rare" in p.message for p in fit.problems)
    errors = fit.summary()["std_error"]
    assert np.isnan(errors["participation", "rare"]) == (method == "fit_mle")
    assert errors["participation", "u"] < 0.2


def test_a_boundary_fit_says_so():
    fit = model(survey(rho=-0.9), copula="amh").fit_mle()
    assert "boundary" in codes(fit)
    assert fit.summary().loc[("dependence", "rho"), "estimate"] == pytest.approx(-0.9999)
    assert fit.summary()["std_error"].isna().sum() == 1


def test_an_optimiser_that_stops_short_says_so(monkeypatch):
    from bayes_ppo.inference import optimiser

    monkeypatch.setattr(
        optimiser, "_quasi_newton", lambda target, start, *_: (start, target(start)[0])
    )
    monkeypatch.setattr(CopulaDensity, "curvature", lambda _, theta: 1e5 * np.eye(len(theta)))
    assert "not_converged" in codes(model().fit_mle())


def test_fixed_rho():
    fit = model(rho=-0.3).fit_mle()
    assert "dependence" not in fit.summary().index
    assert z_scores(fit, TRUTH[:8]).max() < Z_LIMIT


def test_identical_rows_collapse_without_changing_robust_errors():
    data = survey(800)
    thrice = model(pd.concat([data] * 3))
    assert len(CopulaDensity(thrice._setup, "mle")._summed.weights) == 800
    once, repeated = model(data).fit_mle("robust").summary(), thrice.fit_mle("robust").summary()
    np.testing.assert_allclose(repeated["estimate"], once["estimate"], atol=1e-7)
    np.testing.assert_allclose(repeated["std_error"] * np.sqrt(3), once["std_error"], rtol=1e-5)


def test_threads_and_subsamples_change_nothing(monkeypatch, mle):
    monkeypatch.setattr(densities, "_ROWS_PER_TASK", 400)
    monkeypatch.setattr("bayes_ppo.families.copula.modes._SEARCH_ROWS", 600)
    pd.testing.assert_frame_equal(model().fit_mle().summary(), mle.summary(), atol=1e-6)


def test_models_and_results_are_immutable(mle):
    for thing in (model(), mle):
        with pytest.raises(AttributeError):
            thing.nobs = 1
    table = mle.rates()
    table.iloc[0, 0] = 9
    assert mle.rates().iloc[0, 0] < 1


def test_a_rho_next_to_its_boundary_gets_a_problem_and_no_error(mle):
    fitted = mle._fitted
    density = CopulaDensity(fitted.setup, "mle")
    position = density.layout.rho_position
    theta = fitted.centre.copy()
    theta[position] = np.arctanh(0.9995)
    curvature = np.eye(len(theta))
    nothing = np.zeros(len(theta), dtype=bool)
    for error, is_near in ((6.0, True), (0.5, False)):
        curvature[position, position] = error**-2
        maximum = Maximum(theta, 0.0, nothing, curvature, nothing, converged=True)
        assert near_limit(density.layout, maximum)[position] == is_near
        found = mode_problems(density, [maximum], fitted.modes[:1])
        assert [problem.code for problem in found] == ["boundary"] * is_near


@pytest.mark.parametrize(
    "argument", [{"priors": {"false_negative_rate": (0.02, 0.002)}}, {"topic": "voting"}]
)
def test_ppo_says_that_it_does_not_use_an_agnostic_prior(mle, argument):
    fit = model(**argument).fit_map()
    assert "prior_not_used" in codes(fit) - codes(mle)
    assert "prior_not_used" not in codes(fit.agnostic(50, chains=1))


def test_an_mle_says_that_it_does_not_use_priors():
    built = model(priors={"reporting": (0, 1)})
    assert "prior_not_used" in codes(built.fit_mle()) - codes(built.fit_map())


def test_several_fits_in_one_call_give_one_warning():
    data = survey(600)
    built = model(data.assign(u=data.u.mask(data.index % 20 == 0, 999)))
    for call in (lambda: bp.compare(built), lambda: built.fit_all(**QUICK)):
        with pytest.warns(bp.ProblemWarning) as caught:
            call()
        (digest,) = (str(each.message) for each in caught if each.category is bp.ProblemWarning)
        assert digest.count("u is 999") == 1
