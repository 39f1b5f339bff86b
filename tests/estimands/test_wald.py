"""`vcov` and `wald_test`."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from surveys import model, survey

import bayes_ppo as bp

pytestmark = pytest.mark.filterwarnings("ignore::bayes_ppo.ProblemWarning")


@pytest.fixture(scope="module")
def with_regions():
    return model(participation="x + d + u + region", reporting="x + d + w + region").fit_mle()


@pytest.mark.parametrize("name", ["mle", "posterior"])
def test_the_diagonal_is_the_squared_errors(name, request):
    fit = request.getfixturevalue(name)
    assert fit.vcov.index.equals(fit.summary().index)
    assert fit.vcov.columns.equals(fit.summary().index)
    np.testing.assert_allclose(np.diag(fit.vcov), fit.summary()["std_error"] ** 2, rtol=1e-3)


def test_a_naive_probit_has_the_covariance_and_the_test_of_statsmodels():
    data = survey()
    ours = bp.compare(model(data, participation="x + u + region"))["Probit (reported)"]
    expected = smf.probit("said ~ x + u + region", data).fit(disp=0)
    terms = ours.vcov.index.get_level_values("term")
    np.testing.assert_allclose(ours.vcov, expected.cov_params().loc[terms, terms], atol=1e-6)
    test = expected.wald_test_terms(scalar=True).table.loc["region"]
    found = ours.wald_test("region")
    np.testing.assert_allclose(
        found[["statistic", "p_value"]], test.iloc[:2].astype(float), rtol=1e-3
    )


def test_a_variable_is_tested_in_every_equation_unless_one_is_named(with_regions):
    assert with_regions.wald_test("region")["df"] == 4
    one = with_regions.wald_test("reporting.region")
    assert one["df"] == 2
    assert one.equals(with_regions.wald_test(("reporting", "region")))
    pairs = [("reporting", f"region[T.{level}]") for level in ("north", "south")]
    assert one.equals(with_regions.wald_test(pairs))
    row = with_regions.summary().loc["participation", "u"]
    statistic = with_regions.wald_test("u")["statistic"]
    assert statistic == pytest.approx((row["estimate"] / row["std_error"]) ** 2)


def test_a_term_can_be_named_as_the_formula_has_it():
    fit = model(participation="x + I(x**2) + u + C(region)").fit_mle()
    assert fit.wald_test("C(region)").equals(fit.wald_test("region"))
    assert fit.wald_test("I(x**2)")["df"] == 1


def test_with_clusters_the_p_value_comes_from_an_f_distribution():
    found = model(design=bp.Design(cluster="district")).fit_mle().wald_test("d")
    assert found["p_value"] == pytest.approx(stats.f.sf(found["statistic"] / 2, 2, 19))


def test_more_coefficients_than_clusters_are_refused():
    fit = model(survey(groups=4), design=bp.Design(cluster="district")).fit_mle()
    with pytest.raises(bp.SpecError, match="singular"):
        fit.wald_test(["x", "d", "u", "w"])


@pytest.mark.parametrize(
    ("terms", "message"), [("regoin", "region"), ([], "Give the terms"), (None, "no term")]
)
def test_an_unknown_term_is_refused(with_regions, terms, message):
    with pytest.raises(bp.SpecError, match=message):
        with_regions.wald_test(terms)
