"""Checks and diagnostics respect the design, and say when they cannot tell."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr
from seeds import unshifted
from surveys import QUICK, audited, codes, model, survey, with_deniers

import bayes_ppo as bp
from bayes_ppo.checks.residuals import Event, gaps_by
from bayes_ppo.families.copula.problems import shift_test

HOUSEHOLDS = bp.Design(cluster="household")


def copied(data, times, **changes):
    frame = pd.concat([data.assign(household=range(len(data)))] * times, ignore_index=True)
    return model(frame, design=HOUSEHOLDS, **changes)


@pytest.fixture(scope="module")
def two_modes():
    """Exclusions so weak that the equations can nearly swap places."""
    with unshifted():
        data, rng = survey(1500), np.random.default_rng(3)
    return data.assign(a=rng.standard_normal(1500), b=rng.standard_normal(1500)).query("u > -0.7")


def test_copies_within_a_cluster_change_nothing(two_modes):
    changes = {"participation": "u + w + a", "reporting": "u + w + b", "likelihood": "po"}
    models = [copied(two_modes, times, **changes) for times in (1, 8)]
    one, many = (built.fit_mle() for built in models)
    assert "multiple_modes" in codes(one)
    assert codes(one) == codes(many)
    drops = [fit.sensitivity("rho", [0.8]).table["loglik_drop"].iloc[0] for fit in (one, many)]
    assert drops[1] == pytest.approx(drops[0], rel=0.1)


@pytest.mark.slow
def test_copies_leave_the_posterior_and_its_modes_alone(two_modes):
    changes = {"participation": "u + w + a", "reporting": "u + w + b"}
    one, many = (copied(two_modes, times, **changes).sample(**QUICK) for times in (1, 4))
    assert "multiple_modes" in codes(one) & codes(many)
    assert many.modes["weight"].iloc[0] == pytest.approx(one.modes["weight"].iloc[0], abs=0.07)
    assert "lp" not in many.idata.sample_stats
    with pytest.raises(bp.SpecError, match="cannot be reweighted"):
        many.to_arviz(log_likelihood=True)


def test_the_shift_test_allows_for_copies_and_for_few_clusters():
    data = survey(1500, shift=1.2)
    one, many = (shift_test(copied(data, times).fit_mle()._fitted)[1] for times in (1, 4))
    z_one, z_many = stats.norm.isf([one / 2, many / 2])
    assert z_one > 2
    assert z_many == pytest.approx(z_one, rel=0.35)  # with no allowance, four copies double it
    few = model(data.assign(group=data.index % 3), design=bp.Design(cluster="group")).fit_mle()
    assert shift_test(few._fitted)[1] > 3 * one


def test_an_interval_with_eight_clusters_is_t_on_seven_degrees_of_freedom():
    fit = model(survey(groups=8), design=bp.Design(cluster="district")).fit_mle()
    row = fit.summary().loc[("participation", "x")]
    assert (row["upper"] - row["estimate"]) / row["std_error"] == pytest.approx(2.364624, rel=1e-6)


def test_the_exclusion_test_without_clusters_is_a_chi_square():
    fit = model(reporting="x + d + region").fit_mle()
    row = fit.exclusion_strength().table.loc["reporting"]
    assert row["p_value"] == pytest.approx(stats.chi2(2).sf(row["chi_square"]))


def test_the_exclusion_test_is_korn_and_graubards():
    design = bp.Design(cluster="district")
    fit = model(survey(groups=8), reporting="x + d + region", design=design).fit_mle()
    row = fit.exclusion_strength().table.loc["reporting"]
    assert row["f_statistic"] == pytest.approx(row["chi_square"] * 6 / 14)
    assert row["p_value"] == pytest.approx(stats.f(2, 6).sf(row["f_statistic"]))
    crowded = model(survey(groups=2), participation="x + region", reporting="x", design=design)
    assert "cannot be tested" in crowded.fit_map().exclusion_strength().reading


def test_a_subgroups_error_is_that_of_a_t_test_on_its_clusters():
    data = survey(2000, group_sd=1.0).assign(district=np.arange(2000) % 20)
    setup = model(data, design=bp.Design(cluster="district"))._setup
    happened = np.random.default_rng(0).random(2000) < 0.5 + 0.4 * np.sin(data.district.to_numpy())
    gaps = gaps_by(
        setup,
        Event(np.ones(2000), happened, 0, 0),
        np.full(2000, 0.3),
        1 * (data.district.to_numpy() < 5),
    )
    means = pd.Series(happened).groupby(data.district).mean()[:5]
    assert gaps.df[1] == 4
    assert gaps.gap[1] / gaps.error[1] == pytest.approx(
        stats.ttest_1samp(means, 0.3).statistic, rel=0.03
    )


def test_a_subgroup_with_few_clusters_is_flagged_or_called_untestable():
    data = survey(4000, groups=80)
    boosted = (data.district < 8) & (np.random.default_rng(0).random(4000) < 0.6)
    data = data.assign(said=data.said | boosted, card=data.card | boosted, zone=data.district // 8)
    fit = model(data, design=bp.Design(cluster="district")).fit_mle()
    assert (
        "not reproduce the share that says yes where zone is 0"
        in fit.predictive_check("zone").reading
    )
    single = fit.predictive_check("district", bins=0)
    assert not single.flagged
    assert "too few respondents or clusters" in single.reading
    assert "reproduces" not in single.reading
    assert single.table["tail_probability"].isna().all()


def test_checks_that_depend_on_a_covariate_raise_no_alarm():
    data = survey(6000)
    checked = np.random.default_rng(1).random(6000) < np.where(data.u > 0, 0.9, 0.3)
    check = model(data.assign(card=data.card.where(checked))).fit_mle().predictive_check()
    assert not check.flagged
    row = check.table.loc["all", "validated_share"]
    assert row["predicted"] == pytest.approx((data.card * checked).mean(), abs=0.003)


def test_audited_noes_are_checked_too():
    def check(share):
        data = audited(with_deniers(survey(8000), share), 0.03)
        fit = model(data, validated=bp.Validation("card", audit="record")).fit_mle(random_starts=0)
        found = fit.predictive_check()
        assert found.table.loc[("all", "false_no_share"), "observed"] == pytest.approx(
            data.record.mean()
        )
        return found

    assert not check(0.0).flagged
    assert "share of audited noes that are false" in check(0.3).reading


def test_a_posteriors_sensitivity_is_its_modes(posterior):
    drops = [
        fit.sensitivity("rho", [0.9]).table["loglik_drop"].iloc[0]
        for fit in (posterior, model().fit_map())
    ]
    assert drops[0] == pytest.approx(drops[1], abs=0.01)
    assert drops[0] > 20


@pytest.mark.parametrize("likelihood", ["ppo", "agnostic"])
def test_a_rate_of_zero_gives_the_floor_whatever_was_known(likelihood):
    data = survey()
    fit = model(likelihood=likelihood, known=bp.Known(prevalence=(0.36, 0.005))).fit_map()
    curve = fit.sensitivity(values=[0, 0.02]).table["estimate"]
    np.testing.assert_allclose(curve, data.card.mean() / np.array([1, 0.98]))
    found = model(
        audited(data, 0.5), likelihood=likelihood, validated=bp.Validation("card", audit="record")
    )
    with pytest.raises(bp.SpecError, match="0 is impossible"):
        found.fit_map().sensitivity(values=[0])


def test_robustness_lists_what_a_direct_fit_raises():
    data = survey(3000, shift=1.5, square=0.7)
    shown = model(data, false_positives="1").fit_map().robustness().table["problems"]
    assert set(shown["PPO", "normal"].split(", ")) == codes(model(data).fit_map()) >= {"misfit"}


def test_each_rows_error_rates_and_effects():
    data, fit = survey(), model(rho=0, false_positives="1").fit_mle()
    table = fit.summary()["estimate"]
    b, a = (
        table[name].iloc[0] + data[table[name].index[1:]] @ table[name].iloc[1:]
        for name in ("participation", "reporting")
    )
    np.testing.assert_allclose(
        fit.predict(outcome="false_negative")["estimate"], ndtr(-a), atol=1e-9
    )
    shifted = ndtr(-a - table["false_positives", "Intercept"])
    np.testing.assert_allclose(fit.predict(data, "false_positive")["estimate"], shifted, atol=1e-9)
    effects = fit.marginal_effects(by_row=True)["estimate"]
    np.testing.assert_allclose(
        effects["x"], stats.norm.pdf(b) * table["participation", "x"], atol=1e-4
    )
    np.testing.assert_allclose(
        effects.groupby("variable", sort=False).mean(), fit.marginal_effects()["estimate"]
    )


@pytest.mark.slow
def test_a_weakly_identified_posterior_stays_above_the_proved_share():
    data = survey(2500, groups=250, group_sd=0.6, proof=0.85)
    data["weight"] = np.random.default_rng(0).lognormal(0, 0.6, 250)[data.district]
    data["noise"] = np.random.default_rng(1).normal(size=len(data))
    design = bp.Design("weight", "district")
    built = bp.Model(data, "u + d", "noise + d", validated="card", likelihood="po", design=design)
    proved = np.average(data.card, weights=data.weight)
    residuals = data.weight * (data.card - proved) / data.weight.sum()
    error = np.linalg.norm(residuals.groupby(data.district).sum())
    lower = built.sample(**QUICK | {"draws": 500}).rates().loc["prevalence", "lower"]
    assert lower > proved - 2.5 * error
