import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import ndtr
from surveys import model, survey

import bayes_ppo as bp


def test_rates_are_the_corrected_formulas(mle):
    data, theta = survey(), mle.summary()["estimate"].to_numpy()
    b, a = (
        theta[0] + data[["x", "d", "u"]] @ theta[1:4],
        theta[4] + data[["x", "d", "w"]] @ theta[5:8],
    )
    g = np.exp(bp.log_cell_probabilities(b, a, theta[8])[:, 1, 1])
    h = 1 - ndtr(a) - ndtr(b) + g
    expected = [ndtr(b).mean(), (ndtr(b) - g).sum() / ndtr(b).sum(), h.sum() / (1 - ndtr(b)).sum()]
    np.testing.assert_allclose(mle.rates()["estimate"], expected, atol=1e-10)
    assert ((ndtr(b) - g) / (1 - ndtr(b))).max() > 1  # the rate as the paper prints it
    status = np.where(data.said, data.card, (ndtr(b) - g) / (1 - g - h))
    np.testing.assert_allclose(mle.predict(outcome="true_status")["estimate"], status, atol=1e-8)
    np.testing.assert_allclose(mle.predict(data, "reported")["estimate"], g + h, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("outcome", "shift"), [("participation", None), ("misreporting", None), ("misreporting", "d")]
)
def test_effects_against_finite_differences_of_predictions(outcome, shift):
    data = survey()
    fit = model(
        data,
        participation="x * region + I(x**2) + d + cr(u, df=3, constraints='center')",
        reporting="x * d + region + w",
        false_positives=shift,
    ).fit_map()

    def mean(**changes):
        return fit.predict(data.assign(**changes), outcome)["estimate"].mean()

    effects = fit.marginal_effects(outcome)["estimate"]
    for name in ("x", "u" if outcome == "participation" else "w"):
        assert effects[name] == pytest.approx(
            (mean(**{name: data[name] + 1e-4}) - mean(**{name: data[name] - 1e-4})) / 2e-4, abs=1e-6
        )
    assert effects["d"] == pytest.approx(mean(d=1) - mean(d=0))
    assert effects["region[T.south]"] == pytest.approx(mean(region="south") - mean(region="east"))
    scenario = fit.scenario({"x": "x + 2", "region": "North"}, outcome)["estimate"]
    np.testing.assert_allclose(
        scenario,
        [mean(), mean(x=data.x + 2, region="north"), mean(x=data.x + 2, region="north") - mean()],
    )


def test_effects_against_statsmodels_where_misreporting_vanishes():
    data = survey(3000)
    fit = model(
        data.assign(card=data.true),
        reporting="1",
        reported=None,
        likelihood="po",
        rho=0,
        priors={
            "participation": "flat",
            "participation.Intercept": "flat",
            "reporting.Intercept": (8, 0.01),
        },
    ).fit_map()
    expected = smf.probit("true ~ x + d + u", data).fit(disp=0).get_margeff(dummy=True)
    np.testing.assert_allclose(fit.marginal_effects()["estimate"], expected.margeff, atol=1e-6)
    # Ours are a little larger, because they include the sampling of covariates.
    ratio = fit.marginal_effects()["std_error"] / expected.margeff_se
    assert ratio.between(1, 1.2).all()


def test_subgroups_and_their_differences(posterior):
    data, by_d = survey(), posterior.rates("d")["estimate"]
    assert by_d["0", "prevalence"] == pytest.approx(
        posterior.predict()["estimate"][data.d == 0].mean()
    )
    difference = posterior.rate_differences("d").loc["1 vs 0", "prevalence"]
    assert difference["estimate"] == pytest.approx(
        by_d["1", "prevalence"] - by_d["0", "prevalence"]
    )
    z_score = difference["estimate"] / difference["std_error"]
    assert z_score < 0
    assert difference["prob_positive"] == pytest.approx(ndtr(z_score), abs=0.02)
    unrelated = posterior.rate_differences("region", reference="south")
    assert list(unrelated.index.unique(0)) == ["east vs south", "north vs south"]
    z_scores = unrelated["estimate"] / unrelated["std_error"]
    assert z_scores.abs().max() < 4
    np.testing.assert_allclose(unrelated["prob_positive"], ndtr(z_scores), atol=0.05)
    assert len(posterior.rates("x", bins=3)) == 9


@pytest.mark.slow
def test_prevalence_errors_match_their_spread_over_surveys():
    rows = pd.DataFrame(
        [model(survey(800, seed)).fit_mle(random_starts=0).rates().iloc[0] for seed in range(40)]
    )
    assert rows["std_error"].mean() == pytest.approx(rows["estimate"].std(), rel=0.25)


def test_interval_widths_follow_ci_prob(mle, posterior):
    for fit in (mle, posterior):
        for table in (fit.summary, fit.rates, fit.marginal_effects):
            narrow = table(ci_prob=0.5)
            np.testing.assert_allclose(
                narrow["upper"] - narrow["lower"], 1.349 * narrow["std_error"], rtol=0.1
            )
    with pytest.raises(bp.SpecError, match="ci_prob"):
        mle.rates(ci_prob=95)


def test_predictions_keep_every_row(mle):
    new = pd.DataFrame({"x": [0, np.nan, 1], "d": 0, "u": 0}, index=["a", "b", "a"])
    with pytest.warns(UserWarning, match="row b"):
        table = mle.predict(new)
    assert table.index.equals(new.index)
    assert table["estimate"].isna().tolist() == [False, True, False]
    assert table["estimate"].iloc[0] == pytest.approx(ndtr(mle.summary()["estimate"].iloc[0]))


@pytest.mark.parametrize(
    ("formula", "change"),
    [("region", {"region": "west"}), ("C(district)", {"district": 99}), ("bs(x, df=4)", {"x": 50})],
)
def test_predicting_outside_what_was_seen_is_an_error(formula, change):
    with pytest.raises(bp.DataError, match=str(next(iter(change.values())))):
        model(participation=f"u + {formula}").fit_map().predict(survey(5).assign(**change))


def test_a_grouping_with_no_values_is_one_group(mle):
    table = mle.rates(by=np.full(mle.nobs, np.nan), bins=3)
    np.testing.assert_allclose(table.loc["(missing)"], mle.rates(), rtol=1e-5)
