"""Every figure comes from the completed rows, and so is exact where the answer is known."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit
from surveys import QUICK, audited, codes, fully_audited, model, survey

import bayes_ppo as bp

AUDIT = bp.Validation("card", proof="record", audit="record", audit_probability="drawn_with")
CARD = bp.Validation("card", proof="card")
DESIGN = bp.Design("weight", "district")
DATA = survey(3000, groups=60, group_sd=0.5)


def agnostic(data, validated=AUDIT, **changes):
    return model(data, likelihood="agnostic", validated=validated, **changes)


def design_error(influences):
    """The standard error of a sum over the rows of `DATA`, as R's `survey` defines it."""
    totals = pd.Series(np.asarray(influences)).groupby(DATA.district).sum()
    return np.sqrt(len(totals)) * totals.std()


def with_hidden_deniers(seed=0, n=6000):
    """A survey in which one side denies far more, and a hint shows who. No formula has either."""
    rng = np.random.default_rng([seed, 2])
    data = survey(n, seed)
    data["side"] = rng.integers(2, size=n)
    denies = (data.true == 1) & (rng.random(n) < 0.45 * data.side)
    data["said"] *= ~denies
    data["card"] *= ~denies
    data["hint"] = 1 * (rng.random(n) < np.where(data.true, 0.8, 0.15))
    return data


def two_phase(data):
    """Each row's status, by the two-phase regression estimator within the noes."""
    expansion = (data.record.notna() / data.drawn_with).where(data.said == 0, 0.0)
    found = data.record.fillna(0)
    terms = sm.add_constant(data[["x", "d", "u", "w"]])
    chance = sm.GLM(found, terms, sm.families.Binomial(), freq_weights=expansion).fit().predict()
    return data.card + (data.said == 0) * chance + expansion * (found - chance)


@pytest.fixture(scope="module", params=["fit_map", "sample"])
def everyone_audited(request):
    built = agnostic(audited(DATA, 1.0), design=DESIGN)
    return built.fit_map() if request.param == "fit_map" else built.sample(**QUICK)


def test_with_everyone_audited_rates_are_the_designs_own(everyone_audited):
    tables = {None: everyone_audited.rates()}
    tables |= {
        name: rates.droplevel(0)
        for name, rates in everyone_audited.rates(DATA.region).groupby(level=0)
    }
    for region, table in tables.items():
        weights = DATA.weight * (1 if region is None else DATA.region == region)
        truth = np.average(DATA.true, weights=weights)
        error = design_error(weights * (DATA.true - truth) / weights.sum())
        assert table.loc["prevalence", "estimate"] == pytest.approx(truth, abs=1e-9)
        assert table.loc["prevalence", "std_error"] == pytest.approx(error, rel=0.08)


def test_with_everyone_audited_effects_and_predictions_are_the_logits(everyone_audited):
    columns = np.column_stack([np.ones(len(DATA)), DATA.x, DATA.u, DATA.d])
    weights, beta = DATA.weight.to_numpy(), np.zeros(4)
    for _ in range(20):
        chances = expit(columns @ beta)
        curvature = columns.T * (weights * chances * (1 - chances)) @ columns
        beta += np.linalg.solve(curvature, columns.T @ (weights * (DATA.true - chances)))

    def effect(beta):
        without = columns[:, :3] @ beta[:3]
        return np.average(expit(without + beta[3]) - expit(without), weights=weights)

    slope = [(effect(beta + 1e-6 * step) - effect(beta)) / 1e-6 for step in np.eye(4)]
    error = design_error(
        weights * (DATA.true - chances) * (columns @ np.linalg.solve(curvature, slope))
    )
    row = everyone_audited.marginal_effects().loc["d"]
    assert row["estimate"] == pytest.approx(effect(beta), abs=0.002)
    assert row["std_error"] == pytest.approx(error, rel=0.1)
    np.testing.assert_allclose(everyone_audited.predict()["estimate"], chances, atol=0.004)


def test_with_everyone_audited_pooling_moves_a_district_only_towards_the_others():
    data = survey(2400, groups=12)
    denies = (data.district < 2) & (data.index % 3 > 0)
    data = audited(data.assign(said=data.said * ~denies, card=data.card * ~denies), 1.0)
    fit = agnostic(data, groups="district", participation="1", reporting="1").sample(**QUICK)
    pooled = fit.rates("district").xs("prevalence", level="rate")["estimate"].to_numpy()
    direct = data.groupby("district")["true"].mean().to_numpy()
    assert np.all(pooled > np.minimum(direct, data.true.mean()) - 0.005)
    assert np.all(pooled < np.maximum(direct, data.true.mean()) + 0.005)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_an_aimed_audit_matches_the_two_phase_estimate_in_every_subgroup(seed):
    data = with_hidden_deniers(seed)
    data = audited(data, 0.25 + 0.65 * data.hint, seed)
    fit, statuses = agnostic(data).fit_map(), two_phase(data)
    assert fit.rates().iloc[0, 0] == pytest.approx(statuses.mean(), abs=0.002)
    by_side = fit.rates("side").xs("prevalence", level="rate")["estimate"]
    np.testing.assert_allclose(by_side, statuses.groupby(data.side).mean(), atol=0.012)
    sizes = data.groupby("side").size()
    assert np.average(by_side, weights=sizes) == pytest.approx(fit.rates().iloc[0, 0], abs=1e-3)
    assert fit.predict()["estimate"].mean() == pytest.approx(statuses.mean(), abs=0.004)
    with pytest.warns(bp.ProblemWarning, match="x, d, u"):
        imputed = fit.impute(200, random_seed=0)
    assert imputed.mean(axis=None) == pytest.approx(statuses.mean(), abs=0.005)


def with_unchecked_yeses():
    """False yeses are the likeliest to avoid the check."""
    data = survey(12_000)
    avoids = np.random.default_rng(3).random(len(data)) < np.where(data.true, 0.25, 0.9)
    return data.assign(card=data.card.mask(avoids & (data.said == 1)))


@pytest.mark.slow
def test_an_audit_of_unchecked_yeses_overrules_the_checked_ones():
    data = with_unchecked_yeses()
    drawn = (data.said == 0) | (data.card.isna() & (data.index % 2 == 0))
    check = bp.Validation("card", proof="record", audit="record")
    with_them = agnostic(data.assign(record=data.true.where(drawn)), check).fit_map()
    without = agnostic(data.assign(record=data.true.where(data.said == 0)), check).fit_map()
    assert with_them.rates().iloc[0, 0] == pytest.approx(data.true.mean(), abs=0.012)
    assert without.rates().iloc[0, 0] > data.true.mean() + 0.018


@pytest.mark.slow
def test_a_plan_counts_the_unchecked_yeses_and_its_floor_is_its_last_row():
    data = with_unchecked_yeses()
    plan = model(data).plan_audit(half_width=0.005, random_seed=0)
    assert plan.size == ((data.said == 0) | data.card.isna()).sum()
    floor = plan.table["typical_half_width"].iloc[-1]
    assert floor == pytest.approx(1.96 * data.true.sem(), rel=0.15)
    assert f"±{100 * floor:.1f} points even if" in " ".join(plan.reading.split())


def rounds(share, kept, n=3000):
    """Two rounds with the same truth and the same answers. Only the keeping of cards differs."""
    rng = np.random.default_rng(0)
    true = rng.random(n) < share
    said = np.where(true, rng.random(n) < 0.95, rng.random(n) < 0.1)
    luck = rng.random(n)
    parts = [
        pd.DataFrame({"round": number, "said": 1 * said, "card": 1 * (said & true & (luck < each))})
        for number, each in enumerate(kept)
    ]
    return pd.concat(parts, ignore_index=True)


@pytest.mark.slow
@pytest.mark.parametrize("formula", ["round", "1"])
@pytest.mark.parametrize(
    ("share", "kept"), [(0.5, (0.4, 0.8)), (0.9, (0.3, 0.7)), (0.7, (0.6, 0.9))]
)
def test_a_change_in_card_keeping_is_no_trend(formula, share, kept):
    fit = agnostic(rounds(share, kept), CARD, participation=formula, reporting="1").fit_map()
    with pytest.warns(bp.ProblemWarning, match="who showed proof"):
        gap = fit.rate_differences("round").iloc[0]
    assert gap["lower"] < 0 < gap["upper"]
    assert fit.tipping_point("round").flagged


@pytest.mark.slow
def test_a_gap_in_the_answers_is_not_put_down_to_cards(recwarn):
    fit = agnostic(survey(4000, proof=0.7), CARD).fit_map()
    recwarn.clear()
    assert fit.rate_differences("u", bins=2).iloc[0]["lower"] > 0
    assert not recwarn
    assert not fit.tipping_point("u", bins=2).flagged


def test_the_tipping_point_erases_the_gap():
    data = survey(4000)
    check = agnostic(data, bp.Validation("card", proof="record")).fit_map().tipping_point("d")
    (row,) = check.table.itertuples()
    means = data.groupby("d")[["card", "said"]].mean()
    false_noes = np.array([row.false_no_reference, row.false_no_group])
    first, second = means["card"] + (1 - means["said"]) * false_noes
    assert first == pytest.approx(second, abs=1e-9)
    assert row.answers == pytest.approx(means["said"].diff().iloc[1])
    assert check.plot().axes


@pytest.mark.parametrize(("denial", "conflicts"), [(0.7, True), (0.1, False)])
def test_an_exclusion_sets_a_floor(denial, conflicts):
    rng = np.random.default_rng(0)
    arm = np.arange(3000) % 3
    said = (rng.random(3000) < 0.7) & (rng.random(3000) > denial * (arm > 0))
    data = pd.DataFrame({"arm": arm, "said": 1 * said, "card": 1 * said})
    check = bp.Validation("card", proof="record")
    fit = agnostic(data, check, participation="1", reporting="C(arm)").fit_map()
    assert ("exclusion_conflict" in codes(fit)) == conflicts
    no_exclusion = agnostic(data, check, participation="C(arm)", reporting="C(arm)").fit_map()
    assert "exclusion_conflict" not in codes(no_exclusion)


def test_a_near_universal_programme_with_few_cards():
    rng = np.random.default_rng(0)
    true = rng.random(3000) < 0.96
    said = np.where(true, rng.random(3000) < 0.98, rng.random(3000) < 0.4)
    card = said & true & (rng.random(3000) < 0.35)
    data = pd.DataFrame({"said": 1 * said, "card": 1 * card})
    fit = agnostic(data, CARD, participation="1", reporting="1").fit_map()
    row = fit.rates().loc["prevalence"]
    assert abs(row["estimate"] - true.mean()) < 0.05
    assert row["lower"] < true.mean() < row["upper"]
    assert "The unproved yeses move the estimate most" in fit.sensitivity().reading


def test_advice_names_the_noes_once_the_unproved_are_audited():
    data = fully_audited(survey(3000, proof=0.5), 0.0, 0.8).drop(columns="drawn_with")
    fit = agnostic(data, bp.Validation("card", proof="card", audit="record")).fit_map()
    assert "The noes move the estimate most" in fit.sensitivity().reading


@pytest.mark.slow
def test_a_plan_tests_the_unchecked_yeses_unless_an_outside_figure_stands_in():
    data = with_unchecked_yeses()
    is_unchecked = data.card.isna()
    assert is_unchecked[model(data).plan_audit(size=200, random_seed=0).rows.index].sum() >= 30
    known = bp.Known((0.5, 0.02))
    assert not is_unchecked[model(data, known=known).plan_audit(size=200).rows.index].any()
    check = bp.Validation("card", proof="record", audit="record")
    data = data.assign(record=data.true.where(is_unchecked))
    assert "unchecked_yeses" not in codes(agnostic(data, check).fit_map())
    with pytest.raises(bp.SpecError, match="known= does not work"):
        agnostic(data, check, known=known)


@pytest.mark.slow
def test_the_tipping_point_is_judged_from_what_the_fit_already_has():
    data = audited(with_hidden_deniers(), 0.6)
    fit = agnostic(data.assign(high=(data.u > 0) | (data.side == 1))).fit_map()
    no_gap = fit.tipping_point("side")
    assert abs(no_gap.table["false_no_difference"].item()) > 0.13
    assert abs(no_gap.table["false_no_change"].item()) < 0.08
    assert not fit.tipping_point("high").flagged
    assert "go by the gap's interval" in no_gap.reading


@pytest.mark.slow
def test_a_yes_that_was_never_checked_is_no_missing_proof():
    data = rounds(0.5, (0.6, 0.6))
    never_asked = (data["round"] == 1) & (data.said == 1) & (data.index % 3 > 0)
    data["card"] = data.card.mask(never_asked)
    fit = agnostic(data, CARD, participation="1", reporting="1").fit_map()
    assert abs(fit.tipping_point("round").table["proofs"].item()) < 0.04
