"""Subgroups, effects and audits that rest on few clusters."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from districts import model as district_model
from districts import survey as district_survey
from scipy import stats
from seeds import unshifted
from surveys import QUICK, audited, codes, model, survey, with_deniers

import bayes_ppo as bp
from bayes_ppo.design.clustering import indicators
from bayes_ppo.families.agnostic.density import AgnosticDensity

CLUSTERS = bp.Design(cluster="psu")
R_MEANS, R_ERRORS = (0.5347443, 0.4125582), (0.0216495, 0.0236377)
AUDIT = bp.Validation("card", proof="record", audit="record")
DATA = audited(survey(1500), 1.0).assign(
    psu=np.repeat(np.arange(60), 25), area=np.repeat(["one", "two", "two"] + ["a rest"] * 57, 25)
)


def prevalence(fit, by):
    return fit.rates(by).xs("prevalence", level="rate")


@pytest.mark.slow
@pytest.mark.parametrize("likelihood", ["po", "ppo", "agnostic"])
@pytest.mark.parametrize("sampled", [False, True])
def test_one_cluster_is_no_more_precise_than_its_independent_rows(tmp_path, likelihood, sampled):
    def errors(design):
        built = model(DATA, participation="x + d + u + area", likelihood=likelihood, design=design)
        (built.sample(**QUICK) if sampled else built.fit_map()).save(tmp_path / "fit.nc")
        fit = bp.load(tmp_path / "fit.nc")
        tables = (
            prevalence(fit, "area").loc[["one"]],
            fit.rate_differences("area").iloc[:1],
            fit.marginal_effects().loc[["area[T.one]"]],
            fit.predict(DATA[:25]),
            fit.scenario({"area": "one"}).loc[["difference"]],
        )
        return np.array([table["std_error"].mean() for table in tables])

    ratios = errors(CLUSTERS) / errors(None)
    assert ratios.min() > 0.75
    assert ratios.max() < 2


def test_the_allowance_reaches_the_false_noes_through_their_similarity():
    fitted = model(DATA, likelihood="agnostic", validated=AUDIT).fit_map()._fitted
    layout, target = fitted.layout, AgnosticDensity(fitted.setup, "map")
    steps = 0.1 * np.eye(2 * layout.k, len(fitted.centre))
    moved = layout.stacked_values(layout.moved(fitted.centre, steps))
    afresh = target.completed(target.priors.free_part(fitted.centre + steps))
    np.testing.assert_allclose(moved[..., 1:], layout.stacked_values(afresh)[..., 1:], atol=1e-9)


def test_figures_from_many_clusters_keep_their_sandwich():
    fit = model(DATA, participation="x + d + u + area", design=CLUSTERS).fit_mle()

    def tables():
        fit._fitted.remembered.clear()
        many = fit.marginal_effects().loc[["x", "d", "u"]]
        return pd.concat([fit.summary(), fit.rates(), fit.rates("d"), many], ignore_index=True)

    allowing = tables()
    fit = bp.Fit(replace(fit._fitted, few_clusters=None))
    pd.testing.assert_frame_equal(allowing, tables())


def test_completed_rates_have_the_errors_of_r_survey():
    """From svyby(~true, ~d, svydesign(~psu, strata=~stratum, weights=~weight), svymean)."""
    with unshifted():
        data = audited(survey(1500), 1.0).assign(psu=DATA.psu, stratum=DATA.psu // 6)
    design = bp.Design("weight", "psu", "stratum")
    fit = model(data, likelihood="agnostic", validated=AUDIT, design=design).fit_map()
    table = prevalence(fit, "d")
    np.testing.assert_allclose(table["estimate"], R_MEANS, atol=1e-6)
    widening = 2.009 / 1.96  # t with 50 degrees of freedom
    np.testing.assert_allclose(table["std_error"], widening * np.array(R_ERRORS), rtol=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_the_covariance_of_subgroup_totals_is_that_of_the_deviations(seed):
    rng = np.random.default_rng(seed)
    data = DATA.assign(stratum=rng.integers(25, size=60)[DATA.psu])  # some have one cluster
    sampling = model(data, design=bp.Design("weight", "psu", "stratum"))._setup.rows.sampling
    values, groups = rng.normal(size=1500), rng.integers(4, size=1500)
    deviations = sampling.deviations(values[:, None] * np.eye(4)[groups])
    np.testing.assert_allclose(sampling.covariance(values, groups), deviations.T @ deviations)


@pytest.mark.parametrize("spread", [0.0, 0.15])
def test_the_intraclass_correlation_recovers_the_truth(spread):
    rng, psu = np.random.default_rng(0), np.repeat(np.arange(900), 25)
    chance = 0.5 + spread * rng.choice([-1, 1], 900)[psu] + 0.2 * rng.choice([-1, 1], 300)[psu // 3]
    said = 1 * (rng.random(len(psu)) < chance)
    data = survey(len(psu)).assign(said=said, card=said * (np.arange(len(psu)) > 30), psu=psu)
    design = model(data, design=CLUSTERS)._setup.design
    found = design.intraclass_correlation(indicators(psu // 3))
    assert found == pytest.approx(spread**2 / (0.25 - 0.2**2), abs=0.025)


@pytest.mark.slow
def test_pooled_districts_beat_their_own_rows_and_heed_the_weights():
    data, truth = district_survey(np.random.default_rng(0), 60, 1)
    pooled = prevalence(district_model(data, "x", groups="district").sample(**QUICK), "district")
    direct = prevalence(district_model(data, "x").fit_map(), "district")
    errors = [np.sqrt(np.mean((table["estimate"] - truth) ** 2)) for table in (pooled, direct)]
    assert errors[0] < 0.9 * errors[1]
    assert np.mean((pooled["lower"] < truth) & (truth < pooled["upper"])) > 0.8
    weighted = np.average(data.true, weights=data.weight)
    assert abs(pooled["estimate"].mean() - weighted) < 0.04 < data.true.mean() - weighted


def test_ppo_refuses_pooling_with_advice_that_works():
    with pytest.raises(bp.SpecError, match='likelihood="agnostic"'):
        model(DATA, groups="district", design=CLUSTERS)
    assert model(DATA, groups="district", design=CLUSTERS, likelihood="agnostic").nobs == 1500


def test_an_audit_in_two_villages_counts_for_no_more_than_a_random_one():
    def fit(data, design):
        return model(data, likelihood="agnostic", validated=AUDIT, design=design).fit_map()

    local = DATA.assign(record=DATA.record.where(DATA.psu < 2))
    fits = [fit(local, design) for design in (CLUSTERS, None)]
    errors = [f.summary().loc[("false_noes", "false_no_share"), "std_error"] for f in fits]
    assert errors[0] > 0.98 * errors[1]
    assert "audit_in_few_clusters" in codes(fits[0])
    assert "audit_in_few_clusters" not in codes(fit(audited(DATA, 0.05), CLUSTERS))


@pytest.mark.parametrize(("lost", "flagged"), [(0, False), (2, False), (60, True)])
def test_blank_findings_are_counted(lost, flagged):
    data = audited(DATA, 0.2)
    data["drawn_with"] = data.drawn_with.where(data.record.notna())
    data.loc[data.record.dropna().index[:lost], "record"] = np.nan
    built = model(data, validated=vars(AUDIT) | {"audit_probability": "drawn_with"})
    assert (f"{lost} noes were drawn for the audit" in " ".join(repr(built).split())) == bool(lost)
    assert ("audit_incomplete" in codes(built.fit_map())) == flagged


def test_an_audit_of_whole_households_is_worth_one_finding_each():
    data = audited(with_deniers(survey(800), 0.2), 0.15).assign(psu=range(800))
    copies = pd.concat([data] * 5, ignore_index=True)
    errors = [
        model(rows, likelihood="agnostic", validated=AUDIT, design=CLUSTERS)
        .fit_map()
        .rates()
        .loc["prevalence", "std_error"]
        for rows in (data, copies)
    ]
    assert errors[1] == pytest.approx(errors[0], rel=0.15)


def test_a_subgroup_in_which_nobody_takes_part_has_the_interval_of_its_effective_size():
    data = DATA.assign(**{name: DATA[name] * (DATA.psu >= 12) for name in ("said", "card", "true")})
    data = audited(data, 1.0)
    built = model(data, likelihood="agnostic", validated=AUDIT, design=CLUSTERS)
    row = prevalence(built.fit_map(), data.psu < 12).loc["1"]
    assert (row["estimate"], row["lower"]) == (0, 0)
    independent_rows, whole_clusters = stats.beta(0.5, [300.5, 12.5]).ppf(0.975)
    assert independent_rows < row["upper"] < whole_clusters
