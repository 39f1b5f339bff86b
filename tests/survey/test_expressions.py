"""An expression means what its writer sees. The data are synthetic."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from surveys import model, survey

import bayes_ppo as bp

DATA = survey(900)
RNG = np.random.default_rng(0)
CODES = pd.Series(RNG.integers(1, 5, len(DATA)))
LABELS = {
    "doses": {1: "0", 2: "1", 3: "2", 4: "3"},
    "times": {1: "None", 2: "1 dose", 3: "2 doses", 4: "3+"},
    "year": {1: "2005", 2: "2011", 3: "2014", 4: "2018"},
    "band": {1: "15-19", 2: "20-24", 3: "25-29", 4: "30-34"},
    "same": {1: "1 child", 2: "2 children", 3: "3 children", 4: "4+"},
    "spelt": {1: "None", 2: "One dose", 3: "Two doses", 4: "Three doses"},
    "flag": {0: "Yes", 1: "No"},
}
VISIT = pd.Timestamp("2022-03-01") + pd.to_timedelta(RNG.integers(0, 90, len(DATA)), "D")
BORN = VISIT - pd.to_timedelta(RNG.integers(0, 900, len(DATA)), "D")


def problems(data, **changes):
    return model(data, **changes)._setup.account.problems


@pytest.fixture(scope="module")
def labelled(tmp_path_factory):
    path = tmp_path_factory.mktemp("labelled") / "survey.dta"
    data = DATA.assign(**dict.fromkeys(LABELS, CODES)).assign(flag=DATA.d)
    pyreadstat.write_dta(data, path, variable_value_labels=LABELS)
    return path


@pytest.mark.parametrize(
    ("subset", "codes"),
    [
        ("doses == '3'", [4]),
        ("doses in ['2', '3']", [3, 4]),
        ("I(doses) >= 3", [3, 4]),
        ("year == 2018", [4]),
        ("year == 2", [2]),
        ("band >= 3", [3, 4]),
        ("band < 5", [1, 2, 3, 4]),
        ("same >= 3", [3, 4]),
    ],
)
def test_a_comparison_with_one_reading_gets_it(labelled, subset, codes):
    assert model(labelled, subset=subset).nobs == CODES.isin(codes).sum()


@pytest.mark.parametrize(
    "condition",
    [
        "doses == 3",
        "doses >= 3",
        "2 < doses",
        "doses in [1, 2]",
        "times >= 2",
        "times != 1",
        "spelt >= 3",
        "year >= 2012",
        "year >= 2000",
        "2020 - year < 8",
        "band <= 24",
    ],
)
@pytest.mark.parametrize("role", ["subset", "recipe", "formula"])
def test_a_comparison_never_goes_by_a_hidden_code(labelled, condition, role):
    arguments = {
        "subset": {"subset": condition},
        "recipe": {"participation": "made", "derive": {"made": condition}},
        "formula": {"participation": f"I({condition})"},
    }
    with pytest.raises(bp.SpecError, match="its labels or its codes"):
        model(labelled, **arguments[role])


def test_nor_does_a_scenario_or_a_bare_column(labelled):
    fit = model(labelled, participation="u + doses").fit_map()
    with pytest.raises(bp.SpecError, match="3 is the code of '2'"):
        fit.scenario({"doses": 3})
    assert fit.scenario({"doses": "3"}).notna().all(axis=None)
    for subset in ("flag", "not flag", "flag == True"):
        with pytest.raises(bp.SpecError, match="stores 'Yes' as 0"):
            model(labelled, subset=subset)


@pytest.mark.parametrize(
    ("first", "second", "recipe", "code"),
    [
        ((0, 1), ("no", "date on card"), "h7 == 1", "misread_values"),
        ((0, 1), ("no", "date on card"), "h7 == 'date on card'", "misread_values"),
        (("N", "Y"), ("no", "yes"), "h7 != 'no'", "misread_values"),
        (("no", "from card"), ("no", "on card"), "h7 == 'on card'", "misread_values"),
        (("no", "yes"), ("not insured", "insured"), "h7 != 'no'", "misread_values"),
        (("no", "yes"), ("not insured", "insured"), "h7 == 'yes'", "misread_values"),
        (("no", "yes"), ("no", "Yes, has it"), "h7 == 'yes'", "misread_values"),
        (("non", "sur le carnet"), ("no", "on card"), "h7 == 'on card'", "suspect_codes"),
        ((0, 1), ("no", "on card"), "h7 in [1, 'on card']", None),
        (("no", "on card"), ("never had it", "on card"), "h7 == 'on card'", None),
    ],
)
def test_a_second_coding_is_not_quietly_a_no(first, second, recipe, code):
    values = [(first if row < 400 else second)[said] for row, said in enumerate(DATA.said)]
    data = DATA.assign(h7=pd.Series(values, dtype=object))
    found = problems(data, derive={"said": recipe, "card": "said == 1 and d == 1"})
    assert [each.code for each in found if each.column == "h7"] == ([code] if code else [])


def test_a_category_with_no_rows_can_be_named():
    regions = pd.Categorical(DATA.region, ["east", "north", "south", "west"])
    subset = "region in ['east', 'west']"
    declared = model(DATA.assign(region=regions), subset=subset + " or region == 'west'")
    assert (declared.nobs, declared._setup.account.problems) == (np.sum(regions == "east"), [])
    (problem,) = problems(DATA, subset=subset)
    assert "No row has 'west'" in problem.message
    assert "No row has 'west'" in problems(DATA, subset="region != 'west'")[0].message
    with pytest.raises(bp.SpecError, match="Did you mean 'north'"):
        model(DATA, subset="region != 'nortth'")


def test_a_fallback_keeps_labels_that_agree_and_refuses_others(labelled):
    kept = model(labelled, participation="made", derive={"made": "coalesce(band, 1)"})
    assert kept._setup.variables["made"].levels == list(LABELS["band"].values())
    with pytest.raises(bp.SpecError, match="in one column and"):
        model(labelled, participation="made", derive={"made": "coalesce(band, same)"})


def test_an_empty_column_may_stand_for_a_number_or_a_date():
    data = DATA.assign(visit=VISIT, born=BORN, empty=np.nan)
    for subset in ("coalesce(empty, visit - born) >= 365", "coalesce(empty, visit) - born >= 365"):
        assert model(data, subset=subset).nobs == np.sum((VISIT - BORN).days >= 365)


@pytest.mark.parametrize(
    "text", ["x*2.5/1000", "x/12/4/1000", "2008.5 - 1 - x", "2008 - 12 - 1 - x"]
)
def test_arithmetic_is_not_taken_for_a_date(text):
    assert model(DATA, participation=f"I({text})").nobs == len(DATA)


@pytest.mark.slow
@pytest.mark.parametrize("style", [None, "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y 14:30", "%d%b%Y"])
def test_dates_are_compared_and_subtracted(style):
    dates = {"visit": VISIT, "born": BORN, "dose": BORN.where(DATA.d == 1)}
    data = DATA.assign(
        **{key: each.strftime(style) if style else each for key, each in dates.items()}
    )
    day = f"{BORN[0]:%Y-%m-%d}"
    right = {
        "visit - born >= 365": (VISIT - BORN).days >= 365,
        f"born <= '{day}'": BORN[0] >= BORN,
        f"born != '{day}'": BORN[0] != BORN,
        "birthday <= visit": (VISIT - BORN).days >= 365,
        "birthday > '2022-01-01'": pd.Timestamp("2021-01-01") < BORN,
        "not missing(dose)": DATA.d == 1,
        "coalesce(dose, visit) == born": (DATA.d == 1) | (VISIT == BORN),
    }
    for subset, rows in right.items():
        built = model(
            data, participation="u", reporting="w", subset=subset, derive={"birthday": "born + 365"}
        )
        assert built._setup.rows.frame.index.equals(DATA.index[np.asarray(rows)]), subset
        assert not built._setup.account.problems


@pytest.mark.parametrize(
    ("subset", "words"),
    [
        ("born >= 2020-12-31", "in quotes"),
        ("born >= 2021-01-05", "in quotes"),
        ("born >= 31/12/2020", "in quotes"),
        ("born >= 2021", "only one of"),
        ("x >= '2020-12-31'", "only one of"),
        ("born / 365 > 50", "Subtract one date"),
        ("either >= '2021-01-01'", "one certain way"),
        ("partly >= '2021-01-01'", "but also 'lost'"),
    ],
)
def test_an_unclear_date_is_refused(subset, words):
    either = np.resize(["01/02/2021", "03/04/2021"], len(DATA))
    partly = pd.Series(BORN.strftime("%Y-%m-%d")).mask(DATA.index < 5, "lost")
    with pytest.raises((bp.SpecError, bp.DataError), match=words):
        model(DATA.assign(born=BORN, either=either, partly=partly), subset=subset)


@pytest.mark.parametrize(
    ("style", "subset", "is_misread"),
    [
        ("%Y%m%d", "visit - born >= 365", True),
        ("%y%m%d", "visit - born >= 365", True),
        ("%Y%m", "visit - born >= 12", True),
        ("%d%m%Y", "born >= 15012021", True),
        ("%Y%m%d", "born >= 2021", True),
        ("%Y%m%d", "born >= 20210101", False),
    ],
)
def test_run_together_dates_are_pointed_out(style, subset, is_misread):
    dates = {"visit": VISIT, "born": BORN}
    data = DATA.assign(**{name: each.strftime(style).astype(int) for name, each in dates.items()})
    data.loc[::50, "born"] = 0  # not known
    assert (
        any(each.code == "misread_values" for each in problems(data, subset=subset)) == is_misread
    )


@pytest.mark.parametrize(
    ("recipe", "is_serious"),
    [
        ("1 <= day <= 31 or day == 44", None),
        ("day > 0 and day < 44", None),
        ("day > 0 and day not in [66, 98]", False),
        ("day > 15", True),
    ],
)
def test_a_recipe_is_trusted_with_the_codes_that_it_names(tmp_path, recipe, is_serious):
    day = RNG.choice([*range(29), 44, 44, 66, 66, 98], len(DATA))
    labels = {"day": {44: "Marked on card", 66: "Mother reported", 98: "DK"}}
    pyreadstat.write_sav(DATA.assign(day=day), tmp_path / "a.sav", variable_value_labels=labels)
    found = problems(tmp_path / "a.sav", participation="made", derive={"made": recipe})
    assert [each.serious for each in found] == ([] if is_serious is None else [is_serious])
    assert not any("[44" in each.message for each in found)


def test_a_column_is_judged_only_when_a_result_depends_on_it():
    data = DATA.assign(age=np.where(DATA.index % 10, 20 + DATA.index % 50, 999))
    unused = {"old": "age >= 65", "ratio": "1 / d", "polio": "not_in_this_file == 1"}
    built = model(data, derive=unused, labels={"age": "Age"}, missing={"weight": [9]})
    assert not built._setup.account.problems
    assert "weight" not in repr(built)
    with pytest.warns(bp.ProblemWarning, match="age is 999"):
        built.tabulate("old")
    with pytest.raises(bp.DataError, match="no column 'agee'"):
        model(data, missing={"agee": [999]})


def test_a_dotted_key_names_one_column():
    data = DATA.assign(**{"resp.age": CODES})
    built = model(data, participation="resp.age", missing={"resp": {"age": [4]}})
    assert built.nobs == np.sum(CODES != 4)


@pytest.mark.parametrize("texts", [("Y", "T"), ("ya", "tak"), ("Ya", "T"), ("T", "tidak")])
def test_a_guess_never_gives_two_values_one_meaning(texts):
    with pytest.raises(bp.DataError, match="not clearly binary"):
        model(DATA.assign(said=np.where(DATA.said, *texts)))


@pytest.mark.parametrize("texts", [("T", "F"), ("tak", "nie"), ("ya", "tidak")])
def test_t_is_still_a_yes_beside_a_no(texts):
    assert (
        model(DATA.assign(said=np.where(DATA.said, *texts))).tabulate()["n"].iloc[0]
        == DATA.said.sum()
    )
