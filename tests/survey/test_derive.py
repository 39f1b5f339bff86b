"""Columns that the specification makes, and the tables that start and end a report."""

import docx
import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from scipy import stats
from scipy.special import expit, logit
from surveys import model, survey

import bayes_ppo as bp
from bayes_ppo.cli import main

DATA = survey(900, groups=30, proof=0.8)
# Synthetic, and coded as a MICS is: BR2 is asked only of those without a certificate.
MICS = DATA.drop(columns=["said", "card"]).assign(
    BR1=np.select([DATA.card == 1, (DATA.said == 1) & (DATA.index % 2 == 0)], [1, 2], 3)
)
MICS["BR2"] = (2 - DATA.said).where(MICS.BR1 == 3)
RECIPES = {"said": "BR1 in [1, 2] or BR2 == 1", "card": "BR1 == 1"}


def derived(expression, **columns):
    data = DATA.assign(**{name: np.resize(values, len(DATA)) for name, values in columns.items()})
    source = model(data, derive={"new": expression})._setup.rows.survey.source
    return source.read(["new"])[0]["new"].numbers[:9]


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("a == 1 or b == 1", [1, 1, 1, 1, 0, np.nan, 1, np.nan, np.nan]),
        ("a == 1 and b == 1", [1, 0, np.nan, 0, 0, 0, np.nan, 0, np.nan]),
        ("2 * (a == 1) + b", [3, 2, np.nan, 1, 0, np.nan, np.nan, np.nan, np.nan]),
        ("maximum(I(a == 1 or b == 1), 0)", [1, 1, 1, 1, 0, np.nan, 1, np.nan, np.nan]),
        ("coalesce(a, b)", [1, 1, 1, 0, 0, 0, 1, 0, np.nan]),
        ("coalesce(a, 2 * b, 7) >= 2", [0, 0, 0, 0, 0, 0, 1, 0, 1]),
        ("coalesce(a == 1 or b == 1, 0)", [1, 1, 1, 1, 0, 0, 1, 0, 0]),
        ("missing(a) * b + (not missing(a)) * a", [1, 1, 1, 0, 0, 0, 1, 0, np.nan]),
        ("a == 1  # on the card\n  or b == 1", [1, 1, 1, 1, 0, np.nan, 1, np.nan, np.nan]),
        ("-missing(a)", [0, 0, 0, 0, 0, 0, -1, -1, -1]),
        ("missing(a) + missing(b)", [0, 0, 1, 0, 0, 1, 1, 1, 2]),
    ],
)
def test_a_blank_decides_nothing(expression, expected):
    found = derived(expression, a=np.repeat([1, 0, np.nan], 3), b=[1, 0, np.nan])
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize(
    ("recipes", "error", "words"),
    [
        ({"a": "b + 1", "b": "x"}, bp.SpecError, "before it is made"),
        ({"x": "x / 12"}, bp.SpecError, "before it is made"),
        ({"a": "center(x)"}, bp.SpecError, "in a formula"),
        ({"a": "1 / d"}, bp.DataError, "not a finite number in rows"),
        ({"a": "__import__('os')"}, bp.SpecError, "not allowed"),
    ],
)
def test_bad_recipes_are_refused(recipes, error, words):
    with pytest.raises(error, match=words):
        model(DATA, participation=next(iter(recipes)), derive=recipes)


def test_derived_columns_stand_anywhere_and_are_made_again(tmp_path):
    recipes = RECIPES | {"twice": "2 * u", "north": "region == 'north'", "w2": "weight / 2"}
    built = model(MICS, derive=recipes, participation="x + d + twice", design=bp.Design("w2"))
    fit, plain = built.fit_mle(), model(DATA, design=bp.Design("weight")).fit_mle()
    assert fit.loglik == pytest.approx(plain.loglik)
    assert built.codebook().query("role == 'derived'")["read_as"].to_dict() == {
        name: recipe for name, recipe in recipes.items() if name != "north"
    }
    np.testing.assert_allclose(fit.rates("north"), plain.rates(DATA.region == "north"), atol=1e-4)
    fit.save(tmp_path / "fit.nc", rows=False)
    found = bp.load(tmp_path / "fit.nc").predict(MICS.head(20), "true_status")
    np.testing.assert_allclose(found, plain.predict(DATA.head(20), "true_status"), atol=1e-4)


def test_a_code_that_a_recipe_takes_as_a_number_is_serious():
    data = DATA.assign(age=np.where(DATA.index % 10, 20 + DATA.index % 50, 999))
    (problem,) = model(
        data, participation="old", derive={"old": "age >= 65"}
    )._setup.account.problems
    assert (problem.column, problem.serious) == ("age", True)


def test_the_tabulation_is_the_textbooks_and_keeps_rows_without_covariates():
    data = DATA.assign(x=DATA.x.mask(DATA.u > 1), stratum=DATA.district % 3)
    table = model(data, design=bp.Design("weight", "district", "stratum")).tabulate("d")
    weights = data.weight * (data.d == 1)
    unproved = data.said - data.card
    share = np.average(unproved, weights=weights)
    totals = (weights * (unproved - share) / weights.sum()).groupby(data.district).sum()
    error = np.sqrt(10 * totals.groupby(totals.index % 3).var().sum())
    margin = stats.t.ppf(0.975, 27) * error / (share * (1 - share))
    expected = [
        unproved[data.d == 1].sum(),
        share,
        error,
        *expit(logit(share) + np.array([-margin, margin])),
        error**2 / (share * (1 - share) / (data.d.sum() - 1)),
        data.d.sum(),
        weights.sum(),
    ]
    np.testing.assert_allclose(table.loc["1", "unproved"], expected)
    np.testing.assert_allclose(model(DATA).tabulate()["design_effect"], 1)


def test_a_share_of_none_has_an_exact_interval():
    row = model(DATA).tabulate(DATA.said == 0).loc["1", "reported"]
    exact = stats.binomtest(0, int((DATA.said == 0).sum())).proportion_ci()
    assert (row["lower"], row["upper"]) == pytest.approx(tuple(exact))


def test_tables_of_effects_and_rates(tmp_path):
    fit = model(DATA, participation="x + d + region", labels={"x": "Age"}).fit_mle()
    effects = bp.table([fit], of="effects")
    rows = {row[0]: row[1:] for row in effects.rows}
    assert rows["Age"] == [f"{fit.marginal_effects().loc['x', 'estimate']:.3f}"]
    assert "region: north vs east" in rows
    assert [row[0] for row in bp.table([fit], of="rates").rows if len(row) == 1] == ["Rates", "Fit"]
    effects.save(tmp_path / "effects.docx")
    (table,) = docx.Document(tmp_path / "effects.docx").tables
    assert rows["d"][0].replace("-", "−") in [row.cells[-1].text for row in table.rows]
    with pytest.raises(bp.SpecError, match="Remove equations"):
        bp.table([fit], of="rates", equations="participation")


@pytest.mark.slow
def test_the_command_line_goes_from_raw_columns_to_tables(tmp_path, capsys):
    MICS.assign(line=MICS.index, region="=" + MICS.region).to_csv(tmp_path / "a.csv", index=False)
    recipes = "\n".join(f'{name} = "{text}"' for name, text in RECIPES.items())
    (tmp_path / "spec.toml").write_text(
        'data = "a.csv"\nparticipation = "x"\nreporting = "w"\nreported = "said"\n'
        'likelihood = "agnostic"\n[validated]\ncolumn = "card"\nproof = "card"\n'
        f'[brief]\nby = ["region"]\n[derive]\n{recipes}\n'
    )
    common = [str(tmp_path / "spec.toml"), "--out", str(tmp_path)]
    assert main(["fit", *common, "--method", "map", "--no-brief"]) == 0
    assert pd.read_csv(tmp_path / "tabulation.csv")["n"][0] == DATA.said.sum()
    assert len(pd.read_csv(tmp_path / "rates_by_region.csv")) == 9
    sheet = openpyxl.load_workbook(tmp_path / "tables.xlsx")["3 rates_by_region"]
    assert (sheet["A2"].value, sheet["A2"].data_type) == ("=east", "s")

    for columns, is_ambiguous in ((["district"], True), (["district", "line"], False), ([], False)):
        ids = [word for column in columns for word in ("--id", column)]
        assert main(["plan", *common, "--size", "60", *ids]) == 0
        assert set(columns) <= set(pd.read_csv(tmp_path / "audit_rows.csv"))
        assert ("does not tell" in capsys.readouterr().err) == is_ambiguous


def test_the_plot_of_predictions_shows_the_rates_and_the_raw_shares():
    fit = model(DATA, likelihood="agnostic").fit_map()
    (axis,) = fit.plot_predictions("u").axes
    estimates, said_yes, _ = (line.get_ydata() for line in axis.lines)
    np.testing.assert_allclose(estimates, fit.rates("u")["estimate"].xs("prevalence", level="rate"))
    np.testing.assert_allclose(
        said_yes, DATA.said.groupby(pd.qcut(DATA.u, 5), observed=True).mean()
    )
    assert len(fit.plot_predictions("d", by="region").axes) == 3
    with pytest.raises(bp.SpecError, match="participation formula"):
        model(DATA).fit_map().plot_predictions("region")


def test_init_suggests_region_by_area_as_strata(tmp_path):
    data = MICS.assign(HH1=MICS.district, HH6=MICS.district % 2 + 1, HH7=MICS.district % 3 + 1)
    data.drop(columns="region").to_csv(tmp_path / "a.csv", index=False)
    assert main(["init", str(tmp_path / "a.csv"), "--out", str(tmp_path / "spec.toml")]) == 0
    recipe = "100 * `HH7` + `HH6`"
    assert f'# region_by_area = "{recipe}"' in (tmp_path / "spec.toml").read_text()
    built = model(data, derive=RECIPES | {"s": recipe}, design=bp.Design(cluster="HH1", strata="s"))
    assert built._setup.degrees_of_freedom == 30 - 6


@pytest.mark.parametrize(
    ("subset", "words"),
    [
        ("-1 <= x < 2", "age is at least -1 and age is under 2"),
        ("0 <= x", "age is at least 0"),
        ("x >= 0 and x <= 2 and u < 1", "age is from 0 to 2 and u is under 1"),
        ("0 <= x <= 2 and (d == 1 or u > 0)", "age is from 0 to 2 and (d is 1 or u is over 0)"),
        ("x >= 0 and u <= 2", "age is at least 0 and u is at most 2"),
        ("abs(x) / (2 + d) < 1", "abs(age) / (2 + d) is under 1"),
        (
            "region in ['east', 'north'] or (d == 1 and not missing(x))",
            "region is east or north or (d is 1 and age is known)",
        ),
    ],
)
def test_a_subset_is_put_into_words(subset, words):
    assert model(DATA, subset=subset, labels={"x": "Age"})._setup.account.scope == words


def test_po_drops_the_rows_whose_check_is_made_from_a_missing_code(tmp_path):
    data = DATA.assign(shown=DATA.card.mask(DATA.index % 5 == 0, 9))
    po = {"likelihood": "po", "reported": None, "validated": "seen"}
    po["derive"] = {"seen": "shown == 1"}
    assert model(data, missing={"shown": [9]}, **po).nobs == np.sum(data.shown != 9)

    pyreadstat.write_sav(data, tmp_path / "a.sav", missing_ranges={"shown": [9]})
    with pytest.raises(bp.DataError, match=r"and not missing\(shown\)"):
        model(tmp_path / "a.sav", **po)
    assert model(tmp_path / "a.sav", missing={"shown": [9]}, **po).nobs == np.sum(data.shown != 9)
    po["derive"] = {"seen": "shown == 1 and not missing(shown)"}
    assert model(tmp_path / "a.sav", **po).nobs == len(data)


def test_a_labelled_code_may_have_no_rows_and_a_dont_know_is_pointed_out(tmp_path):
    data = MICS.assign(BR1=MICS.BR1.replace(2, 1), BR2=MICS.BR2.mask(MICS.index < 40, 8))
    labels = {"BR1": {1: "Seen", 2: "Not seen", 3: "No"}, "BR2": {1: "Yes", 2: "No", 8: "DK"}}
    pyreadstat.write_sav(data, tmp_path / "ch.sav", variable_value_labels=labels)
    built = model(tmp_path / "ch.sav", derive=RECIPES)
    assert built.tabulate().loc["reported", "n"] == np.sum((data.BR1 == 1) | (data.BR2 == 1))
    (problem,) = built._setup.account.problems
    assert "In BR2, 40 rows hold" in problem.message
    assert built.codebook().loc["BR2", "role"] == "source"
    assert not model(
        tmp_path / "ch.sav", derive=RECIPES, missing={"BR2": []}
    )._setup.account.problems
    with pytest.raises(bp.SpecError, match="no level 7"):
        model(tmp_path / "ch.sav", derive=RECIPES | {"card": "BR1 == 7"})


def test_new_rows_may_lack_a_level_that_a_recipe_names():
    fit = model(DATA, participation="x + north", derive={"north": "region == 'north'"}).fit_map()
    elsewhere = DATA[DATA.region != "north"].head(3)
    with pytest.warns(bp.ProblemWarning, match="No new row has 'north'"):
        predicted = fit.predict(elsewhere)
    pd.testing.assert_frame_equal(predicted, fit.predict().loc[elsewhere.index])
