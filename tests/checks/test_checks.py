import numpy as np
import pytest
from surveys import QUICK, codes, model, survey

import bayes_ppo as bp
from bayes_ppo.spec.toml import read_spec


@pytest.mark.parametrize("by", [None, "x", "region", "district"])
def test_checks_pass_on_well_specified_data(posterior, by):
    check = posterior.predictive_check(by)
    assert not check.flagged
    assert not posterior.calibration().flagged
    if by is None:
        data = survey()
        np.testing.assert_allclose(
            check.table["observed"],
            [data.said.mean(), data.card.mean(), 1 - data.card.sum() / data.said.sum()],
        )
        assert (check.table["tail_probability"] > 0.3).all()


def test_checks_flag_a_planted_square():
    data = survey(3000, square=0.7)
    wrong = model(data).sample(**QUICK)
    assert "misfit" in codes(wrong)
    assert wrong.predictive_check("x").flagged
    assert (
        not model(data, participation="x + I(x**2) + d + u").fit_map().predictive_check("x").flagged
    )


def test_a_check_can_group_by_a_column_outside_the_model():
    assert model(survey(3000, group_sd=0.8)).fit_mle().predictive_check("district", bins=0).flagged


def test_calibration_flags_a_wrong_shape():
    data = survey(30_000)
    assert model(data.assign(u=data.u**5)).fit_mle(random_starts=0).calibration().flagged


@pytest.mark.slow
def test_the_prior_leans_to_truthfulness():
    check = model().prior_predictive()
    assert check.table.loc["truthful_share", "median"] > 0.65
    assert check.table.loc["prevalence", "median"] == pytest.approx(0.5, abs=0.06)
    assert not check.flagged
    assert (
        model(priors={"participation.Intercept": (-6, 0.1), "participation": (0, 0.1)})
        .prior_predictive()
        .flagged
    )


def test_a_weak_exclusion_is_reported(mle):
    assert "weak_exclusion" in codes(
        model(participation="x + u + w", reporting="x + u + w + region").fit_mle()
    )
    row = mle.summary().loc["reporting", "w"]
    assert mle.exclusion_strength().table.loc["reporting", "chi_square"] == pytest.approx(
        (row["estimate"] / row["std_error"]) ** 2
    )


def test_exclusions_in_the_wrong_equations_are_reported_as_a_mirror():
    data = survey(6000).query("u < 0.5")
    swapped = {"participation": "x + d + w", "reporting": "x + d + u"}
    assert "possible_mirror" in codes(model(data, **swapped).fit_mle())
    assert "possible_mirror" not in codes(model(data).fit_mle())
    known = bp.Known(false_negative_rate=(0.6, 0.1))
    assert "possible_mirror" not in codes(model(data, **swapped, known=known).fit_mle())


def test_bounds(mle):
    data = survey()
    table = mle.bounds([0.1, 0.5, 0.9]).table
    np.testing.assert_allclose(table["floor"], data.card.mean())
    np.testing.assert_allclose(
        table["ceiling"], [data.card.mean() / 0.9, data.card.mean() / 0.5, 1]
    )
    lossy = survey(6000, proof=0.7)
    rate = 1 - lossy.said[lossy.true == 1].mean()
    fit = model(lossy, validated=bp.Validation("card", proof_rate=0.7)).fit_mle()
    assert fit.bounds(rate).table["ceiling"].iloc[0] == pytest.approx(lossy.true.mean(), abs=0.015)


def test_an_audit_narrows_the_bounds_and_leaves_po_out():
    data = survey()
    data["record"] = data.true.where(data.said == 0)
    fit = model(data, validated=bp.Validation("card", audit="record")).fit_mle()
    bounds = fit.bounds([0.02, 0.5])
    assert bounds.flagged
    assert "more false noes than a cap of 2% allows" in bounds.reading
    assert np.isnan(bounds.table.loc[0.02, "ceiling"])
    assert bounds.table.loc[0.5, ["floor", "ceiling"]].tolist() == pytest.approx(
        [data.true.mean()] * 2
    )
    assert fit.sensitivity().table["estimate"].min() >= data.true.mean()
    assert "PO was left out. It cannot use the audit." in fit.robustness().reading


def test_po_says_when_the_answers_contradict_its_false_positive_rate():
    shifted = model(survey(20_000, shift=1.5), likelihood="po").fit_map()
    assert codes(shifted) == {"implied_false_yeses"}
    assert not codes(model(survey(20_000), likelihood="po").fit_map())


def test_misreporting_by_a_variable_outside_its_equation_warns():
    fit = model(participation="x + d + u + region").fit_mle()
    with pytest.warns(bp.ProblemWarning, match="not in the reporting equation"):
        fit.rate_differences("region")


def test_a_scenarios_interval_stays_inside_the_unit_range(mle):
    table = mle.scenario({"u": "u + 6"})
    assert 0.99 < table.loc["scenario", "upper"] <= 1
    assert table.loc["observed"].tolist() == pytest.approx(mle.rates().iloc[0].tolist())


def test_sensitivity_matches_direct_fits(mle):
    curve = mle.sensitivity("rho", [-0.6, 0.4], effect="x").table
    direct = model(rho=0.4).fit_mle()
    assert curve.loc[("prevalence", 0.4), "estimate"] == pytest.approx(direct.rates().iloc[0, 0])
    assert curve.loc[("x (per unit)", 0.4), "estimate"] == pytest.approx(
        direct.marginal_effects().loc["x", "estimate"]
    )
    assert mle.sensitivity().table["estimate"].is_monotonic_increasing
    assert mle.sensitivity("proof_rate", [0.9]).table["estimate"].iloc[0] == pytest.approx(
        model(validated=bp.Validation("card", proof_rate=0.9)).fit_mle().rates().iloc[0, 0]
    )


@pytest.mark.parametrize("likelihood", ["po", "ppo"])
def test_an_assumed_false_negative_rate_scales_up_the_confirmed_share(likelihood):
    data = survey(3000)
    confirmed = data["card"].eq(1).mean()
    fit = model(data, likelihood=likelihood).fit_mle()
    curve = fit.sensitivity().table.loc["prevalence"]
    assert curve["estimate"].to_numpy() == pytest.approx(confirmed / (1 - curve.index), rel=0.02)
    binomial = np.sqrt(confirmed * (1 - confirmed) / len(data)) / (1 - curve.index)
    assert curve["std_error"].to_numpy() == pytest.approx(binomial, rel=0.1)
    assert curve["estimate"].max() < 1
    with pytest.raises(bp.SpecError, match="more false noes than there can be"):
        fit.sensitivity(values=[0.1, 0.8])


def test_sensitivity_finds_where_an_effect_changes_sign():
    fit = model(survey(3000), participation="x + d + u + w").fit_mle()
    check = fit.sensitivity(effect="w")
    point = check._data.plot.sign_changes["w (per unit)"]
    assert check.flagged
    assert "changes sign near" in check.reading
    assert abs(fit.sensitivity(values=[point], effect="w").table["estimate"].iloc[-1]) < 0.005


@pytest.mark.slow
def test_robustness_tells_the_two_surveys_apart(outside, request):
    arguments = read_spec(request.config.rootpath / "models/nhanes_obesity.toml").arguments
    real = bp.Model(outside("nhanes_obesity.csv"), **arguments).fit_mle().robustness()
    assert real.flagged
    assert "exceeds the intervals" in real.reading
    assert real.table.loc[("PPO", "normal"), "estimate"] == pytest.approx(0.497, abs=0.001)
    arguments |= {"participation": "x1 + x2 + exposure", "reporting": "x1 + x2 + minutes"}
    assert not bp.Model(outside("survey_3000.csv"), **arguments).fit_mle().robustness().flagged


@pytest.mark.slow
def test_robustness_on_synthetic_data(mle):
    assert len(mle.robustness().table) == 6
    assert not mle.robustness().flagged
    wrong = model(survey(8000, shift=-1.5, rho=-0.9), reporting="x + d")
    assert wrong.fit_mle().robustness().flagged


def test_prior_sensitivity(posterior):
    assert not posterior.prior_sensitivity().flagged
    pinned = model(priors={"participation.x": (0.3, 0.02)}).sample(**QUICK).prior_sensitivity()
    assert pinned.table.loc[("participation", "x"), "prior"] > 0.05
    assert "x (participation)" in pinned.reading


@pytest.mark.slow
def test_loo_prefers_the_true_copula_and_refuses_po_against_ppo(posterior):
    data = survey(rho=-0.9)
    fits = {copula: model(data, copula=copula).sample(**QUICK) for copula in ("amh", "normal")}
    assert "It predicts better than amh" in bp.compare_loo(fits).reading
    with pytest.raises(bp.SpecError, match="different outcomes"):
        bp.compare_loo([posterior, model(likelihood="po").sample(**QUICK)])
    with pytest.raises(bp.SpecError, match="same rows"):
        bp.compare_loo([posterior, fits["amh"]])


def test_variants_without_a_shift_do_without_the_priors_on_its_terms():
    built = model(false_positives="region", priors={"region[T.north]": "normal(0, 1)"})
    for fit in (built.fit_mle(), built.fit_map()):
        assert len(fit.robustness().table) == 6


def test_an_exclusion_that_moves_only_the_false_yeses_is_weak():
    data = survey(6000)
    rng = np.random.default_rng(1)
    said = np.where(data.true, rng.random(6000) < 0.8, rng.normal(size=6000) > 0.5 + data.w)
    data = data.assign(said=1 * said, card=1 * said * data.true)
    check = model(data, participation="x + d", reporting="x + d + w").fit_map().exclusion_strength()
    assert check.flagged
    assert "only the false yeses" in check.reading
    sound = model(survey(6000), participation="x + d", reporting="x + d + w").fit_map()
    assert not sound.exclusion_strength().flagged


def test_a_reading_says_where_the_model_fails():
    reading = (
        model(survey(3000), participation="x", reporting="1")
        .fit_map()
        .predictive_check("u")
        .reading
    )
    assert "share that says yes where u is -" in reading


def test_an_exclusion_is_told_by_its_label():
    fit = model(reporting="x + d", labels={"u": "exposure"}).fit_map(random_starts=0)
    told = "The model takes exposure to affect who takes part, and not the answers."
    assert fit.exclusion_strength().reading.startswith(told)
