"""Several indicators and rounds, against the truth and against the limits where it is known."""

import numpy as np
import pandas as pd
import pytest
from chapters import SHARED, chapter, dose, everyone, indicators, true_statuses, weighted_mean
from several import synthetic_dhs

import bayes_ppo as bp
from bayes_ppo.families.agnostic.joining import CORRELATION, aligned_draws

INTERVAL = ["estimate", "lower", "upper"]


@pytest.fixture(scope="module")
def data():
    return synthetic_dhs(600)


@pytest.fixture(scope="module")
def fitted(data):
    return chapter(data, by=["v024", "v025"]).fit_map()


def assert_ordered(estimates):
    table = estimates.set_index(["indicator", "by", "group"])[INTERVAL]
    pairs = [("dpt3", "dpt2"), ("dpt2", "dpt1"), ("full", "bcg"), ("full", "dpt3"), ("bcg", "any")]
    for lesser, greater in pairs:
        assert (table.xs(lesser) <= table.xs(greater)).all(axis=None), (lesser, greater)


def test_no_dose_exceeds_an_earlier_one_in_any_subgroup(fitted):
    assert_ordered(fitted.estimates())


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        {
            "dpt3": {
                "priors": {"unproved_true_share": "beta(99, 1)", "false_no_share": "beta(9, 1)"}
            }
        },
        {"dpt2": {"known": bp.Known(prevalence=(0.86, 0.01))}},
        {"dpt3": {"groups": "v024"}, "bcg": {"groups": "v024"}},
    ],
)
def test_the_order_holds_whatever_each_dose_assumes(data, change):
    assert_ordered(chapter(data, indicators(**change), by="v024").fit_map().estimates())


@pytest.mark.slow
def test_the_order_holds_where_the_bases_differ(data):
    lacking = data.assign(h7=data["h7"].mask((data["h7"] == 0) & (data["v024"] < 5)))
    estimates = chapter(lacking, by="v024").fit_map().estimates()
    assert everyone(estimates).loc["dpt3", "base"] < everyone(estimates).loc["dpt1", "base"]
    assert_ordered(estimates)


def test_indicators_that_are_made_of_others_agree_with_them(fitted):
    table = fitted.estimates().set_index(["indicator", "by", "group"])["estimate"]
    np.testing.assert_allclose(table["zero"], 1 - table["dpt1"], atol=0.004)
    np.testing.assert_allclose(table["dropout"], 1 - table["dpt3"] / table["dpt1"], atol=0.012)


def test_an_item_has_the_estimate_of_its_own_fit(fitted):
    own = fitted.fits["bcg"].rates().loc["prevalence", INTERVAL]
    np.testing.assert_allclose(
        everyone(fitted.estimates()).loc["bcg", INTERVAL].astype(float), own, atol=0.012
    )


def test_subgroups_average_to_the_whole(fitted, data):
    table = fitted.estimates().query("indicator == 'bcg'")
    regions = table[table["by"] == "v024"]
    mean = np.average(regions["estimate"], weights=data.groupby("v024")["v005"].sum())
    assert mean == pytest.approx(table["estimate"].iloc[0], abs=1e-3)


def test_the_intervals_cover_the_synthetic_truth(fitted, data):
    table = everyone(fitted.estimates(0.99))
    for name, statuses in true_statuses(data).items():
        assert table.loc[name, "lower"] < weighted_mean(statuses, data) < table.loc[name, "upper"]


@pytest.mark.slow
def test_with_everyone_audited_each_figure_is_the_designs_own_on_the_truth(data):
    audited = chapter(data, indicators(lambda column: {"audit": f"true_{column}"}), by="v025")
    got = audited.fit_map().estimates()
    truth = data.assign(**{column: data[f"true_{column}"] for column in ("h2", "h3", "h5", "h7")})
    plain = {"proved": 1, "not_proved": 2, "no": 0}
    want = chapter(truth, indicators(lambda column: plain), by="v025").tabulate()
    want = want[want["share"] == "reported"].reset_index()
    np.testing.assert_allclose(got["estimate"], want["estimate"], atol=1e-9)
    np.testing.assert_allclose(got[["lower", "upper"]], want[["lower", "upper"]], atol=0.015)
    for name, statuses in true_statuses(data).items():
        assert everyone(got).loc[name, "estimate"] == pytest.approx(weighted_mean(statuses, data))


def test_the_recall_adjusted_dose_is_that_of_who_and_unicef(fitted, data):
    card_1, card_3 = (weighted_mean(1.0 * (data[name] == 1), data) for name in ("h3", "h7"))
    either_1 = weighted_mean(1.0 * (data["h3"] > 0), data)
    adjusted = everyone(fitted.estimates())["recall_adjusted"].dropna()
    assert adjusted.to_dict() == {"dpt3": pytest.approx(card_3 * either_1 / card_1)}


def test_a_gap_is_from_the_first_group(fitted):
    estimates = fitted.estimates().query("indicator == 'dpt3' and by == 'v025'")
    (gap,) = fitted.gaps().query("indicator == 'dpt3' and by == 'v025'").itertuples()
    assert (gap.group, gap.reference) == ("2", "1")
    assert gap.estimate == pytest.approx(np.diff(estimates["estimate"])[0])
    assert gap.reported == pytest.approx(np.diff(estimates["reported"])[0])
    assert gap.lower < gap.estimate < gap.upper


def test_the_unknown_shares_are_joined_as_stated_unless_an_audit_has_measured_them(fitted, data):
    def correlation(chapter):
        fits = [chapter.fits[name]._fitted for name in ("bcg", "dpt3")]
        shares = [
            list(fit.layout.doubtful_shares(thetas).values())[1]
            for fit, thetas in zip(fits, aligned_draws(fits), strict=True)
        ]
        return pd.DataFrame(shares).T.corr("spearman").iloc[0, 1]

    assert 0.6 * CORRELATION < correlation(fitted) < CORRELATION + 0.05
    audited = chapter(data, indicators(lambda column: {"audit": f"true_{column}"})).fit_map()
    assert abs(correlation(audited)) < 0.15


def test_a_later_proof_proves_the_earlier_dose_and_is_counted(data, fitted):
    broken = data.copy()
    with_third = broken.index[broken["h7"] == 1][:7]
    broken.loc[with_third[:4], "h5"] = 0
    broken.loc[with_third[4:], "h5"] = np.nan
    mended = chapter(broken)
    pd.testing.assert_frame_equal(mended.tabulate(), chapter(data).tabulate())
    (problem,) = mended.problems["dpt3"]
    assert "dpt2 and dpt3: 4." in problem.message
    assert not problem.serious
    assert not any(chapter(data).problems.values())


def test_an_order_that_many_rows_break_is_serious(data):
    items = {"dpt3": {"validated": dose("h7")}, "dpt1": {"validated": dose("h3"), "needs": "dpt3"}}
    (problem,) = chapter(data, items).problems["dpt1"]
    assert problem.code == "order_in_doubt"
    assert problem.serious


def test_an_item_that_everyone_has_is_fitted(data):
    universal = data.assign(h2=np.where(data["h1"] == 1, 1, 2))
    row = everyone(chapter(universal).fit_map().estimates()).loc["bcg"]
    assert row["reported"] == 1
    assert 0.98 < row["estimate"] <= row["upper"]


@pytest.mark.slow
def test_a_dose_with_an_outside_figure_keeps_to_it_and_the_others_give_way(data):
    figure = weighted_mean(1.0 * (data["h7"] > 0), data) + 0.03
    fitted = chapter(
        data, indicators(dpt3={"known": bp.Known(prevalence=(figure, 0.005))})
    ).fit_map()
    assert everyone(fitted.estimates()).loc["dpt3", "estimate"] == pytest.approx(figure, abs=0.01)


@pytest.mark.slow
def test_keeping_the_order_favours_neither_end_of_a_series():
    fitted = chapter(synthetic_dhs(600, card_share=0.35)).fit_map()
    joined = everyone(fitted.estimates())["estimate"]
    moves = [joined[name] - fitted.fits[name].rates().iloc[0, 0] for name in ("dpt1", "dpt3")]
    assert -0.025 < moves[1] < 0.005
    assert abs(sum(moves)) < 0.02


def test_pooled_districts_are_not_binned_and_agree_with_what_is_made_of_them(data):
    districts = data.assign(district=data["v001"] % 20)
    items = {"dpt1": {"validated": dose("h3")}, "zero": {"when": "not dpt1"}}
    pooled = chapter(districts, items, groups="district", by="district").fit_map().estimates()
    table = pooled.set_index(["indicator", "group"])
    assert len(table.xs("dpt1")) == 21
    np.testing.assert_allclose(
        table.xs("zero")["estimate"], 1 - table.xs("dpt1")["estimate"], atol=1e-6
    )
    assert table.xs("dpt1")["estimate"].std() < table.xs("dpt1")["reported"].std()
    assert table.xs("zero")["validated"].isna().all()


def test_findings_that_break_the_order_are_counted(data):
    doubted = data.index[(data["h7"] == 2) & (data["true_h7"] == 1)][:5]
    wrong = data.assign(true_h5=data["true_h5"].mask(data.index.isin(doubted), 0))
    audited = indicators(lambda column: {"audit": f"true_{column}"})
    (problem,) = chapter(wrong, audited).problems["dpt3"]
    assert "In 5 the audit found only dpt3" in problem.message
    assert not chapter(data, audited).problems["dpt3"]


def test_an_item_on_too_few_rows_is_neither_fitted_nor_printed(data):
    tiny = chapter(data, {"few": {"validated": dose("h3"), "subset": "v001 < 4"}})
    assert "0." not in repr(tiny).partition("few")[2].splitlines()[0]
    with pytest.raises(bp.DataError, match="Only 20 rows"):
        tiny.fit_map()


def test_only_a_dhs_weight_is_in_millionths(data):
    counts = chapter(data.assign(people=150_000), design=bp.Design("people")).tabulate()
    assert counts["weighted_base"].iloc[0] == pytest.approx(600 * 150_000)


class TestRounds:
    def test_groups_match_whatever_their_case_and_the_others_are_named(self, data):
        first = data.assign(area=np.where(data["v025"] == 1, "urban", "rural"))
        second = data.assign(area=np.where(data["v025"] == 1, "Urban", "countryside"))
        rounds = {"a": {}, "b": {"data": second}}
        both = chapter(
            first, {"dpt3": {"validated": dose("h7")}}, rounds=rounds, by="area"
        ).fit_map()
        assert list(both.changes()["group"]) == ["", "Urban"]
        (problem,) = both.problems["rounds"]
        assert "rural, countryside" in problem.message

    def test_a_change_allows_for_other_people_and_for_other_misreporting(self, data):
        items = {"dpt3": {"validated": dose("h7")}}
        twice = chapter(data, items, rounds={"a": {}, "b": {}}).fit_map()
        (change,) = twice.changes().itertuples()
        assert "rounds" not in twice.problems
        assert change.reported == 0
        assert abs(change.estimate) < 0.01
        own = twice.estimates().iloc[0]
        sampling_width = own["reported_upper"] - own["reported_lower"]
        width = change.upper - change.lower
        assert (
            1.1 * np.sqrt(2) * sampling_width < width < np.sqrt(2) * (own["upper"] - own["lower"])
        )

    @pytest.mark.slow
    def test_each_round_is_fitted_apart_with_its_own_file_and_recipe(self, data):
        later = synthetic_dhs(500, seed=1, card_share=0.9).rename(
            columns={"h1": "card", "h7": "third"}
        )
        own = {
            "data": later,
            "derive": {"has_card": "card == 1"},
            "indicators": {"dpt3": {"validated": dose("third")}},
            "sampling": {"draws": 60},
        }
        both = chapter(data, rounds={2014: {}, 2019: own}, by="v025")
        both = both.sample(100, chains=2, random_seed=1, progressbar=False)
        alone = bp.Model(
            later,
            **SHARED | {"derive": own["derive"]},
            validated=dose("third"),
            likelihood="agnostic",
        )
        assert both.fits["2019 dpt3"]._fitted.setup.default_priors == alone._setup.default_priors
        assert both.fits["2019 dpt3"]._fitted.draw_count == 120
        estimates = both.estimates().set_index(["round", "indicator", "by", "group"])
        changes = both.changes().set_index(["indicator", "by", "group"])
        assert set(zip(changes["from"], changes["to"], strict=True)) == {("2014", "2019")}
        for column in ("reported", "estimate"):
            want = estimates.xs("2019")[column] - estimates.xs("2014")[column]
            np.testing.assert_allclose(changes[column], want.reindex(changes.index))
        assert_ordered(both.estimates().query("round == '2019'"))


def test_the_survey_tables_are_weighted_shares_with_both_bases(data):
    table = bp.Chapter(data, indicators(), by="v025", **SHARED | {"participation": None}).tabulate()
    table = table.set_index(["indicator", "group", "share"]).sort_index()
    rural = data[data["v025"] == 2]
    for share, code in (("validated", 1), ("unproved", 2)):
        row = table.loc["dpt3", "2", share]
        assert row["estimate"] == pytest.approx(weighted_mean(1.0 * (rural["h7"] == code), rural))
        assert row["base"] == len(rural)
        assert row["weighted_base"] == pytest.approx(rural["v005"].sum() / 1e6)
    started = rural[rural["h3"] > 0]
    dropout = table.loc["dropout", "2", "reported"]
    assert dropout["base"] == len(started)
    assert dropout["estimate"] == pytest.approx(weighted_mean(1.0 * (started["h7"] == 0), started))
    alone = bp.Model(
        data, **SHARED | {"subset": "h3 > 0"}, validated=dose("h7"), likelihood="agnostic"
    )
    assert dropout["std_error"] == pytest.approx(
        alone.tabulate("v025").loc[("2", "reported"), "std_error"]
    )


@pytest.mark.parametrize(
    ("items", "changes", "message"),
    [
        ({"a": {"when": "dpt9"}}, {}, "names 'dpt9'.*Did you mean"),
        ({"a": {"when": "dropout"}}, {}, "names 'dropout'"),
        ({"a": {"when": "bcg", "topic": "voting"}}, {}, "takes no topic"),
        ({"a": {"among": "bcg"}}, {}, "among needs when"),
        ({"a": {"validated": dose("h9"), "needs": "full"}}, {}, "a needs 'full'"),
        (
            {"dpt1": {"validated": dose("h3"), "needs": "dpt3"}},
            {},
            "dpt1 needs dpt3 needs dpt2 needs dpt1",
        ),
        (
            {"a": {"validated": dose("h9"), "need": "bcg"}},
            {},
            "indicator a: .*Did you mean 'needs'",
        ),
        ({"bcg": {"validated": dose("h2"), "design": {"weights": "v005"}}}, {}, "cannot be joined"),
        (
            {
                "bcg": {"validated": dose("h2"), "subset": "b4 == 1"},
                "dpt3": {"validated": dose("h7"), "subset": "b4 == 2"},
            },
            {},
            "No row has all of",
        ),
        ({"a": "h9"}, {}, "a name and a table"),
        ({}, {"likelihood": "ppo"}, 'likelihood="agnostic"'),
        ({}, {"rounds": {"x": {"subsets": "b4 == 1"}}}, "round x: .*Did you mean 'subset'"),
        ({}, {"rounds": {"x": {"sampling": 3}}}, "sampling must be a table"),
        ({}, {"rounds": {"x": {"data": None}}}, "no data"),
        ({}, {"rounds": {"x": {"validated": "h9"}}}, "would not be used"),
        ({}, {"rounds": {"x": {}, "y": {}}, "audit_list": "list.csv"}, "under its round"),
        ({}, {"by": "nothing"}, "nothing"),
    ],
)
def test_a_wrong_chapter_is_refused_before_any_fit(data, items, changes, message):
    with pytest.raises((bp.SpecError, bp.DataError), match=message):
        chapter(data, indicators() | items, **changes)


def test_what_a_chapter_lacks_is_named(data, fitted):
    with pytest.raises(bp.SpecError, match="that sample"):
        chapter(data).estimates()
    with pytest.raises(bp.SpecError, match="needs participation"):
        chapter(data, participation=None).fit_map()
    with pytest.raises(bp.SpecError, match="two rounds"):
        fitted.changes()
    with pytest.raises(bp.DataError, match="indicator bcg: No row used has proof"):
        chapter(
            data.assign(h2=data["h2"].replace(1, 2)),
            {
                "bcg": {
                    "reported": "said",
                    "validated": dose("h2", proved=(), not_proved=(), no=()) | {"column": "card"},
                }
            },
            derive={"said": "h2 > 0", "card": "h2 == 1", "has_card": "h1 == 1"},
        ).fit_map()
