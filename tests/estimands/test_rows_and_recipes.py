"""Effects through derived columns, and joining rows back to the data. The data are synthetic."""

import warnings

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from surveys import model, survey

import bayes_ppo as bp

DATA = survey(1200)
DATA["size"] = 1 + (DATA.u.rank() // 150)
DATA["income"] = np.exp(5 + DATA.x / 3).round()
DATA["household"] = DATA.index // 3 + 1
DATA["line"] = DATA.index % 3 + 1


@pytest.mark.slow
@pytest.mark.parametrize("likelihood", ["ppo", "agnostic"])
@pytest.mark.parametrize(
    ("name", "change", "recipes", "term"),
    [
        ("size", "size + 1", {"made": "income / size"}, "income / size"),
        ("u", "u + 1", {"made": "maximum(u - 0.5, 0)"}, "maximum(u - 0.5, 0)"),
        ("size", 3, {"made": "size >= 4"}, "size >= 4"),
        ("d", 1, {"made": "x > 0 and d == 1"}, "x > 0 and d == 1"),
        ("region", "east", {"made": "(region == 'east') * u"}, "(region == 'east') * u"),
        ("size", 2, {"each": "income / size", "made": "sqrt(each)"}, "sqrt(income / size)"),
    ],
)
def test_an_effect_moves_what_is_derived(tmp_path, likelihood, name, change, recipes, term):
    common = {"likelihood": likelihood, "reporting": "w", "priors": None}
    derived = model(DATA, participation=f"{name} + made", derive=recipes, **common)
    spelt_out = model(DATA, participation=f"{name} + I({term})", **common)
    assert "dependent_columns" not in {each.code for each in derived._setup.account.problems}
    fit, right = (
        each.fit_mle() if likelihood == "ppo" else each.fit_map() for each in (derived, spelt_out)
    )
    fit.save(tmp_path / "fit.nc")
    expected = right.marginal_effects().filter(regex=f"^{name}", axis=0)["estimate"]
    scenario = right.scenario({name: change})["estimate"]
    for each in (fit, bp.load(tmp_path / "fit.nc")):
        found = each.marginal_effects().loc[expected.index, "estimate"]
        np.testing.assert_allclose(found, expected, atol=3e-3)
        np.testing.assert_allclose(each.scenario({name: change})["estimate"], scenario, atol=3e-3)


def test_a_square_has_no_effect_of_its_own_and_two_curves_of_one_column_are_pointed_out():
    recipes = {"square": "u ** 2", "log_income": "log(income)", "hinge": "maximum(income, 150)"}
    fit = model(DATA, participation="u + square", derive=recipes).fit_map()
    assert list(fit.marginal_effects().index) == ["u"]
    both = model(DATA, participation="log_income + hinge", derive=recipes)
    (problem,) = both._setup.account.problems
    assert "both made from income" in problem.message


@pytest.mark.parametrize("recipe", ["size", "log(size)", "size >= 5"])
def test_a_covariate_that_shares_its_only_source_is_pointed_out(recipe):
    recipes = {"made": recipe, "each": "income / size", "east": "region == 'east'"}
    recipes |= {"north": "region == 'north'", "other": "w / size"}
    (problem,) = model(DATA, participation="made + each", derive=recipes)._setup.account.problems
    assert (problem.code, problem.column) == ("dependent_columns", "made")
    apart = model(DATA, participation="east + north + each + other", derive=recipes)
    assert not apart._setup.account.problems


def test_a_scenario_that_breaks_a_recipe_is_refused():
    fit = model(DATA, participation="size + made", derive={"made": "income / size"}).fit_map()
    with pytest.raises(bp.DataError, match=r"derive\['made'\] is not a finite number"):
        fit.scenario({"size": 0})


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["csv", "dta", "sav"])
@pytest.mark.parametrize("ids", [["household", "line"], "case"])
def test_rows_join_back_by_their_identifiers(tmp_path, ending, ids):
    indent = "" if ending == "csv" else "  "  # as in a DHS's caseid. A text file loses it
    data = DATA.assign(case=[f"{indent}a{row:5}" for row in DATA.index])
    path = tmp_path / f"survey.{ending}"
    if ending == "csv":
        data.to_csv(path, index=False)
        copy = pd.read_csv(path)
    else:
        getattr(pyreadstat, f"write_{ending}")(data, path)
        copy = pd.read_stata(path) if ending == "dta" else pd.read_spss(path)
    built = model(path, likelihood="agnostic", subset="x > -1", id=ids)
    fit = built.fit_map()
    fit.save(tmp_path / "fit.nc")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The index")
        tables = [
            fit.impute(1, random_seed=1)[0],
            fit.predict(outcome="true_status")["estimate"],
            fit.predict(path, "true_status")["estimate"],
            bp.load(tmp_path / "fit.nc").predict(outcome="true_status")["estimate"],
        ]
        listed = built.plan_audit(size=50, random_seed=1).rows
    for table in tables:
        joined = copy.join(table.rename("status"), on=ids).query("x > -1")
        assert joined["status"].notna().all()
        assert (joined["status"][joined.card == 1] > 0.999).all()
    assert copy.join(listed, on=ids, how="inner")["said"].tolist() == [0] * 50
    pd.testing.assert_frame_equal(fit.rates(copy.set_index(ids)["d"]), fit.rates("d"))


def test_without_identifiers_a_files_rows_keep_their_numbers_and_say_so(tmp_path):
    DATA.to_csv(tmp_path / "survey.csv", index=False)
    built = model(tmp_path / "survey.csv", likelihood="agnostic")
    fit = built.fit_map()
    for action in (
        fit.impute,
        fit.predict,
        lambda: fit.predict(tmp_path / "survey.csv"),
        lambda: fit.marginal_effects(by_row=True).loc["x"],
        lambda: built.plan_audit(size=int(np.sum(DATA.said == 0))).rows,
    ):
        with pytest.warns(bp.ProblemWarning, match="neighbour's values"):
            index = action().index
        assert index.name == "line_in_file"
        assert set(DATA.index[DATA.said == 0] + 2) <= set(index)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert fit.predict(DATA).index.equals(DATA.index)


@pytest.mark.parametrize(("ids", "words"), [("household", "repeats"), ("partial", "is blank")])
def test_identifiers_must_name_each_respondent(ids, words):
    data = DATA.assign(partial=DATA.index.where(DATA.index > 0))
    with pytest.raises(bp.DataError, match=words):
        model(data, id=ids)
