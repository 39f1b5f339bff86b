"""Rules that hold for every agnostic figure, whichever features meet in one model."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit
from surveys import QUICK, codes

import bayes_ppo as bp

pytestmark = pytest.mark.slow

ROWS = 1800
FEATURES = {
    "weights": ["none", "random", "by region", "informative"],
    "clusters": ["none", "clusters", "strata"],
    "proof": ["record", "card"],
    "audit": ["none", "random", "by region", "aimed"],
    "groups": [False, True],
    "known": [None, "prevalence", "false_negative_rate"],
    "by": ["region", "side", "district"],  # only the first is in the formula
}
SEEDS = range(12)


@dataclass
class Case:
    """A synthetic survey, and one value of each feature."""

    data: pd.DataFrame
    features: dict

    def model(self, data=None, **changes):
        features = self.features | changes
        data = self.data if data is None else data
        check = {"column": "card", "proof": features["proof"]}
        if features["audit"] != "none":
            check |= {"audit": "found", "audit_probability": "chance"}
        design = bp.Design(
            "weight",
            None if features["clusters"] == "none" else "psu",
            "region" if features["clusters"] == "strata" else None,
        )
        known = features["known"]
        if isinstance(known, str):
            known = bp.Known(**{known: (self.truth(known), 0.015)})
        return bp.Model(
            data,
            "x + region",
            "z",
            reported="said",
            validated=check,
            likelihood="agnostic",
            design=None if features["weights"] == features["clusters"] == "none" else design,
            groups="district" if features["groups"] else None,
            known=known,
        )

    def fit(self, data=None, **changes):
        return self.model(data, **changes).fit_map()

    def truth(self, rate):
        data = self.data
        if rate == "prevalence":
            return np.average(data.true, weights=data.weight)
        return np.average(1 - data.said, weights=data.weight * data.true)

    def error(self, influences):
        """The standard error of a total, times t's multiplier over the normal one."""
        data, clusters = self.data, self.features["clusters"]
        strata = data.region if clusters == "strata" else np.zeros(ROWS)
        units = data.index if clusters == "none" else data.psu
        by_stratum = (
            pd.Series(np.asarray(influences)).groupby([strata, units]).sum().groupby(level=0)
        )
        widening = 1.0 if clusters == "none" else 1.015
        return widening * np.sqrt((by_stratum.size() * by_stratum.var()).sum())

    def audited(self, chances):
        data = self.data
        is_doubtful = data.card == 0 if self.features["proof"] == "card" else data.said == 0
        return data.assign(
            found=data.true.where(is_doubtful & (data.luck < chances)), chance=chances
        )


def make_case(seed):
    """Over the `SEEDS`, each feature takes each of its values equally often, in a random order."""
    features = {}
    for number, (name, values) in enumerate(FEATURES.items()):
        order = np.random.default_rng(number).permutation(len(SEEDS))
        features[name] = values[order[seed] % len(values)]
    rng = np.random.default_rng(seed)
    psu = np.arange(ROWS) // 20
    data = pd.DataFrame(rng.standard_normal((ROWS, 2)), columns=["x", "z"])
    data = data.assign(psu=psu, region=np.where(psu < 30, "north", "south"), luck=rng.random(ROWS))
    data = data.assign(district=[f"d{k:02}" for k in psu // 3], side=rng.integers(2, size=ROWS))
    north = data.region == "north"
    place = rng.normal(0, 0.5, 30)[psu // 3] + rng.normal(0, 0.3, 90)[psu]
    true = rng.random(ROWS) < expit(np.where(north, 0.2, 0.9) * data.x + place)
    denies = rng.random(ROWS) < np.where(north, 0.3, 0.1) + 0.1 * data.side
    said = np.where(true, ~denies, rng.random(ROWS) < 0.08)
    keeps = rng.random(ROWS) < (0.7 if features["proof"] == "card" else 1.0)
    weights = {
        "none": 1.0,
        "random": rng.uniform(0.5, 2, ROWS),
        "by region": np.where(north, 0.05, 1.0) * rng.uniform(0.8, 1.2, ROWS),
        "informative": np.where(true, 1.0, 1.6) * np.where(psu // 3 % 5, 1.0, 3.0),
    }
    data = data.assign(true=1 * true, said=1 * said, card=1 * (said & true & keeps))
    case = Case(data.assign(weight=weights[features["weights"]]), features)
    hint = rng.random(ROWS) < np.where(true, 0.7, 0.2)
    chances = {
        "none": 0.0,
        "random": 0.3,
        "by region": np.where(north, 0.6, 0.1),
        "aimed": np.where(hint, 0.6, 0.2),
    }
    case.data = case.audited(chances[features["audit"]])
    return case


@pytest.fixture(scope="module", params=SEEDS)
def case(request):
    return make_case(request.param)


@pytest.fixture(scope="module")
def fit(case):
    return case.fit()


def prevalence(fit, by=None):
    if by is None:
        return fit.rates().loc["prevalence"]
    return fit.rates(by).xs("prevalence", level="rate")


def width(row):
    return row["upper"] - row["lower"]


@pytest.mark.parametrize("sampled", [False, True])
def test_subgroups_add_up_to_the_whole(case, fit, sampled):
    fit = case.model().sample(**QUICK) if sampled else fit
    for by in dict.fromkeys([case.features["by"], "district"]):
        sizes = case.data.groupby(by).weight.sum()
        average = np.average(prevalence(fit, by)["estimate"], weights=sizes)
        assert average == pytest.approx(prevalence(fit)["estimate"], abs=1e-6)
    assert fit.scenario({"x": 0}).loc["observed", "estimate"] == pytest.approx(
        prevalence(fit)["estimate"], abs=0.004
    )


def test_groups_change_the_districts_and_nothing_else(case, fit):
    other = case.fit(groups=not case.features["groups"])
    for table in (
        lambda each: each.summary(),
        lambda each: each.rates(),
        lambda each: each.rate_differences("side"),
        lambda each: each.marginal_effects(),
        lambda each: each.scenario({"x": "x + 1"}),
        lambda each: each.predict(case.data.head().drop(columns="district")),
    ):
        pd.testing.assert_frame_equal(table(fit), table(other))
    pooled, direct = (fit, other) if case.features["groups"] else (other, fit)
    pooled, direct = prevalence(pooled, "district"), prevalence(direct, "district")
    assert pooled["estimate"].std() < direct["estimate"].std()
    assert width(pooled).mean() < width(direct).mean()


def test_a_district_unlike_the_rest_keeps_its_proofs(case):
    data = case.data.copy()
    is_unlike = (data.district == "d12") & (data.luck < 0.9)
    data.loc[is_unlike, ["said", "card"]] = 1
    data.loc[is_unlike, "found"] = np.nan
    own = data[data.district == "d12"]
    proved = np.average(own.card, weights=own.weight)
    row = prevalence(case.fit(data, groups=True, known=None), "district").loc["d12"]
    assert row["upper"] >= proved  # both are 1 if everyone there showed proof
    assert row["estimate"] > proved - 0.1


def test_with_everyone_audited_every_figure_is_the_designs_own(case):
    data, by = case.audited(1.0), case.features["by"]
    fit = case.fit(
        data, audit="random", known=None, groups=case.features["groups"] and by != "district"
    )

    def mean_and_influences(outcome, weights):
        mean = np.average(outcome, weights=weights)
        return mean, weights * (outcome - mean) / weights.sum()

    def agrees(row, value, influences):
        assert row["estimate"] == pytest.approx(value, abs=0.002)
        assert row["std_error"] == pytest.approx(case.error(influences), rel=0.12)

    rates = fit.rates()
    agrees(rates.iloc[0], *mean_and_influences(data.true, data.weight))
    agrees(rates.iloc[1], *mean_and_influences(1 - data.said, data.weight * data.true))
    agrees(rates.iloc[2], *mean_and_influences(data.said, data.weight * (1 - data.true)))
    totals = data.assign(part=data.true * data.weight).groupby(by)[["part", "weight"]].sum()
    np.testing.assert_allclose(prevalence(fit, by)["estimate"], totals.part / totals.weight)
    (first, of_first), (second, of_second) = (
        mean_and_influences(data.true, data.weight * (data.side == side)) for side in (0, 1)
    )
    agrees(fit.rate_differences("side").iloc[0], second - first, of_second - of_first)

    terms = np.column_stack([np.ones(ROWS), data.x, data.region == "south"])
    weights = data.weight.to_numpy()
    beta = sm.GLM(data.true, terms, sm.families.Binomial(), var_weights=weights).fit().params.values
    chances = expit(terms @ beta)
    curvature = terms.T * (weights * chances * (1 - chances)) @ terms
    of_beta = (weights * (data.true.values - chances))[:, None] * terms @ np.linalg.inv(curvature)
    for row, values in (
        (fit.marginal_effects().loc["x"], lambda b: b[1] * expit(terms @ b) * expit(-terms @ b)),
        (fit.scenario({"x": "x + 1"}).loc["scenario"], lambda b: expit(terms @ b + b[1])),
    ):
        value, of_rows = mean_and_influences(values(beta), weights)
        slopes = [
            np.average(values(beta + h) - values(beta), weights=weights) for h in 1e-6 * np.eye(3)
        ]
        agrees(row, value, of_rows + of_beta @ slopes / 1e-6)


def test_an_outside_figure_acts_smoothly_at_the_proved_share(case):
    proved = np.average(case.data.card, weights=case.data.weight)
    rows = [
        prevalence(case.fit(audit="none", known=bp.Known((proved + step, 0.003))))
        for step in (-0.01, -0.002, 0.002, 0.01)
    ]
    for row, step in zip(rows, (-0.01, -0.002, 0.002, 0.01), strict=True):
        assert row["estimate"] == pytest.approx(proved + step, abs=0.003)
        assert width(row) == pytest.approx(4 * 0.003, rel=0.1)


def test_an_outside_figure_that_conflicts_is_a_problem_and_leaves_the_proofs_standing(case):
    proved = np.average(case.data.card, weights=case.data.weight)
    fit = case.fit(known=bp.Known((proved / 4, 0.003)))
    assert "known_conflict" in codes(fit)
    assert prevalence(fit)["estimate"] >= proved
    assert "known_conflict" not in codes(case.fit(known=bp.Known((case.truth("prevalence"), 0.04))))


def test_a_weight_that_the_formula_explains_costs_a_subgroup_no_evidence(case):
    scale = 0.05 if case.features["groups"] else 1e-6
    data = case.audited(0.5)
    data["weight"] /= data.groupby("region").weight.transform("mean")
    light = data.assign(weight=data.weight * np.where(data.region == "north", scale, 1.0))
    options = {"weights": "random", "audit": "random", "known": None}
    before, after = (
        case.model(each, **options).sample(**QUICK | {"draws": 400}) for each in (data, light)
    )
    rows = [prevalence(each, "region").loc["north"] for each in (before, after)]
    assert rows[1]["estimate"] == pytest.approx(rows[0]["estimate"], abs=0.015)
    assert width(rows[1]) == pytest.approx(width(rows[0]), rel=0.25)
    errors = [
        each.marginal_effects().loc["region[T.south]", "std_error"] for each in (before, after)
    ]
    assert errors[1] == pytest.approx(errors[0], rel=0.25)
    assert ("uneven_weights" in codes(after)) == (scale < 0.01)


def test_an_audit_chance_that_the_formula_explains_costs_a_subgroup_no_evidence(case):
    north = case.data.region == "north"
    models = [
        case.model(case.audited(chances), audit="random", known=None)
        for chances in (0.7, np.where(north, 0.7, 0.05))
    ]
    fits = [each.sample(**QUICK | {"draws": 400}) for each in models]
    rows = [prevalence(fit, "region").loc["north"] for fit in fits]
    assert rows[1]["estimate"] == pytest.approx(rows[0]["estimate"], abs=0.015)
    assert width(rows[1]) == pytest.approx(width(rows[0]), rel=0.25)


@pytest.mark.parametrize("formula", ["C(year)", "1"])
@pytest.mark.parametrize("proof", ["card", "record"])
@pytest.mark.parametrize(
    "shares", [(0.55, 0.96), (0.3, 0.85), (0.7, 0.99), (0.45, 0.6), (0.9, 0.9)]
)
def test_a_stacked_round_follows_its_own_prior_or_says_so(formula, proof, shares):
    rng = np.random.default_rng(0)
    year = np.repeat([0, 1], 3000)
    said = rng.random(6000) < np.array(shares)[year]
    data = pd.DataFrame({"year": year, "said": said, "card": said & (rng.random(6000) < 0.6)})

    def fit(rows, participation):
        check = bp.Validation("card", proof=proof)
        return bp.Model(
            rows, participation, "1", reported="said", validated=check, likelihood="agnostic"
        ).fit_map()

    stacked = fit(data, formula)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        together = prevalence(stacked, "year")["estimate"]
    alone = [prevalence(fit(rows, "1"))["estimate"] for _, rows in data.groupby("year")]
    is_told = any("default priors" in str(warning.message) for warning in caught)
    assert is_told or np.abs(together - alone).max() < 0.03
    assert not (is_told and np.ptp(shares) < 0.2)


def test_a_respondent_with_no_district_stays_in_the_whole():
    case = make_case(0)
    data = case.data.assign(district=case.data.district.mask(case.data.index % 9 == 0))
    pooled, plain = (case.fit(data, groups=groups) for groups in (True, False))
    pd.testing.assert_frame_equal(pooled.rates(), plain.rates())
    assert pooled.predict().notna().all(axis=None)
    assert prevalence(pooled, "district").index[-1] == "(missing)"


def raked(seed, audit_chance):
    """The weights are a product of two factors, and the false noes need their interaction."""
    rng = np.random.default_rng(seed)
    a, b = rng.integers(2, size=(2, 20_000))
    true = rng.random(20_000) < 0.5
    said = true & (rng.random(20_000) > np.where(a == b, 0.6, 0.05))
    found = np.where(~said & (rng.random(20_000) < audit_chance), true, np.nan)
    columns = {"a": a, "b": b, "true": true, "said": said, "found": found}
    return pd.DataFrame(columns).assign(card=said, weight=4.0 ** (a + b), chance=audit_chance)


def fit_raked(data, **changes):
    check = bp.Validation("card", proof="record", audit="found")
    arguments = {"reported": "said", "validated": check, "design": bp.Design("weight")}
    return bp.Model(data, "a + b", "1", likelihood="agnostic", **arguments | changes).fit_map()


def test_a_large_audit_gives_the_two_phase_estimate_though_the_formula_is_wrong():
    data = raked(0, 0.3)
    fit = fit_raked(data)
    status = data.card + (data.found / 0.3).fillna(0)
    assert prevalence(fit)["estimate"] == pytest.approx(
        np.average(status, weights=data.weight), abs=0.012
    )
    by_a = [np.average(rows.true, weights=rows.weight) for _, rows in data.groupby("a")]
    np.testing.assert_allclose(prevalence(fit, "a")["estimate"], by_a, atol=0.025)


def test_with_everyone_audited_a_vague_known_rate_changes_next_to_nothing():
    data = raked(0, 1.0)
    rate = np.average(~data.said, weights=data.weight * data.true)
    fit = fit_raked(data, known=bp.Known(false_negative_rate=(rate, 0.1)))
    assert fit.rates().loc["false_negative_rate", "estimate"] == pytest.approx(rate)


def test_tiny_districts_of_a_rare_programme_get_what_the_map_gives_them():
    rng = np.random.default_rng(0)
    said = rng.random(3000) < 0.04
    data = pd.DataFrame({"said": said, "card": said & (rng.random(3000) < 0.8)})
    check = bp.Validation("card", proof="record")
    built = bp.Model(data, "1", "1", reported="said", validated=check, likelihood="agnostic")
    districts = np.arange(3000) // 10
    fits = (built.fit_map(), built.sample(**QUICK | {"draws": 1000}))
    by_map, sampled = (each.rates(districts, bins=0)["estimate"].unstack() for each in fits)
    assert (sampled["prevalence"] - by_map["prevalence"]).abs().max() < 0.05
    rate = np.average(sampled["false_negative_rate"], weights=sampled["prevalence"])
    assert rate == pytest.approx(fits[1].rates().loc["false_negative_rate", "estimate"], abs=1e-3)


@pytest.mark.parametrize("gap", [0.04, 0.08, 0.1, 0.12, 0.16])
def test_in_few_clusters_an_outside_figure_is_used_or_is_a_problem(gap):
    case = make_case(3)
    data = case.data.assign(psu=case.data.index // 300)
    known = np.average(data.card, weights=data.weight) - gap
    fit = case.fit(data, clusters="clusters", audit="none", known=bp.Known((known, 0.003)))
    assert "known_conflict" in codes(fit) or prevalence(fit)["estimate"] < known + 0.2 * gap
