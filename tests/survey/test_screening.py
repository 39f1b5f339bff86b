"""Files that are well formed, but whose values could be taken to mean the wrong thing."""

import ast
import re

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from surveys import FORMULAS, model, survey

import bayes_ppo as bp
from bayes_ppo.cli import main
from bayes_ppo.survey.outliers import outlying

DATA = survey(800)
RNG = np.random.default_rng(0)
AGES = RNG.integers(25, 75, len(DATA))
SOME = DATA.index % 10 == 0


def problems(data, **changes):
    return model(data, **changes)._setup.account.problems


def stata(tmp_path, data, **labels):
    pyreadstat.write_dta(data, tmp_path / "survey.dta", variable_value_labels=labels)
    return tmp_path / "survey.dta"


def remedies(problem):
    return [ast.literal_eval(text) for text in re.findall(r"missing=(\{.*?\]\})", problem.message)]


ROLES = {
    "covariate": {"participation": "x + age"},
    "subset": {"subset": "age >= 40"},
    "weights": {"design": bp.Design("age")},
}


@pytest.mark.parametrize("role", ROLES)
@pytest.mark.parametrize(("code", "labels"), [(98, {98: "don't know"}), (9999, {})])
def test_a_code_is_found_in_any_role_and_each_remedy_quiets_it(tmp_path, role, code, labels):
    path = stata(tmp_path, DATA.assign(age=np.where(SOME, code, AGES)), age=labels)
    (problem,) = problems(path, **ROLES[role])
    assert remedies(problem) == [{"age": [code]}, {"age": []}]
    assert not problems(path, missing={"age": []}, **ROLES[role])
    assert not problems(path, missing={"age": [code]}, **ROLES[role])


@pytest.mark.parametrize("codes", [[99.97, 99.98, 99.99], [9996, 9997, 9998, 9999], [-3, -2, -1]])
def test_several_codes_are_found_together(codes):
    counts = np.random.default_rng(1).poisson(2, 800)
    assert (
        outlying(np.where(SOME, np.resize(np.repeat(codes, 10), 800), 1.0 * counts)).tolist()
        == codes
    )


@pytest.mark.parametrize(
    "values", [[0, 1, 2, 4, 12, 52], [0, 1, 2, 3, 5, 7, 10, 30], [0, 5, 10, 25]]
)
def test_heaped_answers_are_no_codes(values):
    assert not outlying(np.resize(values, 800).astype(float)).size


def test_a_code_that_the_subset_leaves_out_is_harmless(tmp_path):
    path = stata(tmp_path, DATA.assign(age=np.where(SOME, 98, AGES)), age={98: "don't know"})
    assert not problems(path, subset="age < 65")


def test_a_remedy_keeps_the_codes_that_were_declared():
    ages = np.select([SOME, DATA.index % 10 == 1], [998, 999], AGES)
    (problem,) = problems(DATA.assign(age=ages), participation="age", missing={"age": [998]})
    assert remedies(problem) == [{"age": [998, 999]}]


def test_subgroups_and_new_rows_are_screened(recwarn):
    data = DATA.assign(age=AGES, head_age=np.where(SOME, 999, AGES))
    fit = model(data, participation="x + age", likelihood="agnostic").fit_map()
    with pytest.warns(bp.ProblemWarning, match="head_age is 999"):
        fit.rates("head_age")
    with pytest.warns(bp.ProblemWarning, match="age is -9"):
        fit.predict(data.head(2).assign(age=[30, -9]))
    with pytest.warns(bp.ProblemWarning, match="make 999 blank"):
        fit.rates(data["head_age"].to_numpy())
    recwarn.clear()
    fit.rates("weight")
    fit.predict(data.head(2).assign(age=[30, 80]))
    assert not recwarn


@pytest.mark.parametrize("code", [-1, -2, -8, -9])
def test_a_negative_code_is_found_however_near(code):
    school = np.random.default_rng(1).binomial(16, 0.3, 800)
    assert outlying(np.where(SOME, code, school).astype(float)).tolist() == [code]


@pytest.mark.parametrize(
    ("labels", "offered"),
    [({0: "None", 10: "Ten or more"}, []), ({0: "None", 97: "Flagged"}, [{"books": [97]}])],
)
def test_only_codes_for_no_answer_are_offered(tmp_path, labels, offered):
    books = np.where(DATA.index % 50 == 0, max(labels), DATA.index % 10)
    found = problems(stata(tmp_path, DATA.assign(books=books), books=labels), participation="books")
    assert [remedies(problem)[0] for problem in found[:1]] == offered


def test_proof_stands_for_a_missing_answer():
    skipped = DATA.assign(said=DATA.said.mask((DATA.card == 1) & (DATA.index % 2 == 0)))
    built = model(skipped)
    assert built.fit_mle().loglik == pytest.approx(model(DATA).fit_mle().loglik)
    assert "kept as proved yeses" in " ".join(repr(built).split())


def test_lost_rows_are_judged_by_who_they_are():
    data = DATA.assign(
        school=np.where(DATA.u < -1, np.nan, AGES), other=np.where(SOME, np.nan, DATA.w)
    )
    found = {each.code: each for each in problems(data, participation="x + school + other")}
    problem = found["lost_rows_differ"]
    assert (problem.column, problem.serious) == ("school", True)
    kept = data.dropna()
    assert any(
        f"{data[name].mean():.1%}" in problem.message
        and f"{kept[name].mean():.1%}" in problem.message
        for name in ("said", "card")
    )
    assert not problems(data, participation="x + other")
    assert not problems(data, participation="x + school", subset="not missing(school)")


@pytest.mark.slow
@pytest.mark.parametrize("word", ["NA", "Nan", "null"])
def test_a_word_that_may_be_a_category_is_reported(tmp_path, word):
    DATA.assign(region=DATA.region.mask(SOME, word)).to_csv(path := tmp_path / "a.csv", index=False)
    (problem,) = problems(path, participation="region")
    assert not problems(path, participation="region", missing=remedies(problem)[0])
    assert model(path, participation="region", read={"blanks": []}).nobs == len(DATA)


def test_a_label_with_a_count_matches_only_itself(tmp_path):
    doses = np.where(DATA.said == 1, 3, 2 * SOME)
    labels = {0: "none", 2: "2 doses", 3: "3 doses"}
    path = stata(tmp_path, DATA.assign(doses=doses), doses=labels)
    built = model(path, reported=bp.Coding("doses", yes="3 Doses", no=["none", "2 doses"]))
    assert built._setup.account.shares["reported"] == pytest.approx(DATA.said.mean())
    with pytest.raises(bp.DataError, match="could mean 2"):
        model(path, reported=bp.Coding("doses", yes="doses"))
    with pytest.raises(bp.DataError, match="never has the value"):
        model(path, reported=bp.Coding("doses", yes="4 doses"))


def test_a_pandas_column_lines_up_with_a_file(tmp_path):
    data = DATA.assign(x=DATA.x.mask(DATA.index >= len(DATA) - 2))
    data.to_csv(tmp_path / "a.csv", index=False)
    fit = model(tmp_path / "a.csv").fit_map()
    pd.testing.assert_frame_equal(fit.rates(data["d"]), fit.rates("d"))
    fit.save(tmp_path / "fit.nc")
    for result, by in ((fit, data["d"].iloc[1:]), (bp.load(tmp_path / "fit.nc"), data["d"])):
        with pytest.raises(bp.SpecError, match="does not match"):
            result.rates(by)


def test_init_offers_neither_a_denial_as_proof_nor_half_a_question(tmp_path, capsys):
    card = DATA.index % 4 + 1
    data = pd.DataFrame({"card": card, "dose": np.where(card == 1, DATA.index % 3, np.nan)})
    path = stata(
        tmp_path,
        data,
        card={1: "Yes, seen", 2: "Yes, not seen", 3: "None seen", 4: "No"},
        dose={0: "Not given", 1: "Marked on card", 2: "Mother reported"},
    )
    assert main(["init", str(path), "--out", str(tmp_path / "spec.toml")]) == 0
    assert "dose is filled in only where card" in " ".join(capsys.readouterr().out.split())
    assert "proved = [1]" in (tmp_path / "spec.toml").read_text()


@pytest.mark.parametrize(
    ("made", "term"),
    [
        (AGES**2, "I(age**2)"),
        (((AGES - 40) ** 2 / 100).round(2), "I(age**2)"),
        (np.log(AGES).round(4), "log(age)"),
        (AGES * DATA.d, "age:d"),
        (AGES * (DATA.region == "north"), "age:region"),
        (AGES**2 * DATA.d, "I(age**2):d"),
        (1 * (AGES >= 65), "I(age >= 65)"),
    ],
)
def test_a_column_made_from_others_gets_the_term_to_write(made, term):
    data = DATA.assign(age=AGES, made=made)
    (problem,) = problems(data, participation="age + d + region + made")
    assert (problem.code, problem.serious) == ("dependent_columns", True)
    assert f"write {term} in place of made" in problem.message
    assert not problems(data, participation=f"age + d + region + {term}")


@pytest.mark.parametrize("formula", ["x*x", "x + x:x", "x*(x + d)", "x + d:x:x"])
def test_no_term_is_dropped_in_silence(formula):
    (problem,) = model(DATA, participation=formula)._setup.account.problems
    assert problem.serious
    assert "write I(x**2)" in problem.message


@pytest.mark.parametrize("formula", ["d*(d + x)", "d*u*d", "C(region)*(x + C(region))"])
def test_a_dummy_or_a_factor_may_be_multiplied_by_itself(formula):
    assert model(DATA, participation=formula)._setup.account.problems == []


def test_a_number_that_became_categories_is_pointed_out():
    data = DATA.assign(age=pd.Categorical(AGES))
    assert "pd.to_numeric" in problems(data, participation="age")[0].message
    assert not problems(data, participation="C(age)")


def test_weights_with_decimal_commas(tmp_path):
    data = DATA[["said", "card", "d"]].assign(w=np.resize([0.85, 1.2, 1.35, 0.6], len(DATA)))
    data.to_csv(tmp_path / "a.csv", sep=";", decimal=",", index=False)
    built = model(tmp_path / "a.csv", participation="d", reporting="1", design=bp.Design("w"))
    np.testing.assert_allclose(built._setup.rows.sampling.weights, data.w)


@pytest.mark.parametrize("names", [["Côte d’Ivoire", "Łódź"], ["São Tomé", "Chad"]])
def test_a_long_string_keeps_its_letters(tmp_path, names):
    data = DATA.assign(region=np.resize(np.array(names, dtype=object), len(DATA)))
    data.to_stata(tmp_path / "a.dta", version=118, write_index=False, convert_strl=["region"])
    built = model(tmp_path / "a.dta", participation="region")
    assert sorted(built._setup.variables["region"].levels) == sorted(names)
    assert "not UTF-8" not in repr(built)


def clean_survey(rng):
    """Synthetic columns of the usual shapes, some of them related, in one of the usual orders."""
    n = int(rng.choice([150, 600, 3000]))
    status = rng.normal(size=n)
    cluster = np.arange(n) // 5
    shapes = {
        "age": rng.integers(15, 50, n),
        "months": rng.integers(0, 60, n),
        "quintile": pd.qcut(status + rng.normal(0, 0.5, n), 5, labels=False) + 1,
        "urban": 1 * (status + rng.normal(size=n) > 0.5),
        "female": rng.integers(0, 2, n),
        "children": rng.poisson(2.5, n),
        "school": (7 + 4 * status + rng.normal(size=n)).round().clip(0, 16),
        "income": np.exp(6 + 0.8 * status + rng.normal(0, 0.3, n)).round(2),
        "score": status.round(3),
        "opinion": rng.integers(-2, 3, n),
        "degrees": rng.normal(12, 6, n).round(),
        "place": rng.choice(["Refuse pit", "Skipped meals", "None", "Missing teeth"], n),
    }
    if n < 600:  # a few stray negative numbers cannot be told from codes
        del shapes["degrees"]
    names = list(rng.choice(list(shapes), rng.integers(2, 7), replace=False))
    said = status + rng.normal(size=n) > -0.3
    data = pd.DataFrame({name: shapes[name] for name in names}).assign(
        cluster=cluster,
        weight=rng.lognormal(0, 0.6, n)[cluster].round(4),
        said=1 * said,
        card=np.where(said, rng.random(n) < 0.7, np.nan),
    )
    order = list(rng.permutation([*names, "cluster", "weight", "said"])[: rng.integers(1, 5)])
    return data.sort_values(order, ascending=bool(rng.integers(2))), names


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_clean_surveys_draw_no_complaint(tmp_path, seed):
    rng = np.random.default_rng(seed)
    for _ in range(20):
        data, names = clean_survey(rng)
        data.to_csv(tmp_path / "a.csv", index=False)
        formulas = dict.fromkeys(FORMULAS, " + ".join(names))
        design = bp.Design("weight", "cluster")
        assert not problems(tmp_path / "a.csv", design=design, **formulas)


@pytest.mark.parametrize(
    ("participation", "reporting", "column"),
    [
        ("d + not_d", "x", "not_d"),
        ("x + u + total", "x", "total"),
        ("region + north", "x", "north"),
        ("d", "not_d", None),
        ("x + center(x) + d", "x", None),
    ],
)
def test_the_agnostic_model_points_out_collinear_columns(participation, reporting, column):
    data = survey(600).eval("not_d = 1 - d").eval("total = x + u").eval("north = region == 'north'")
    built = model(data, participation=participation, reporting=reporting, likelihood="agnostic")
    problems = built._setup.account.problems
    found = [each.column for each in problems if each.code == "dependent_columns"]
    assert found == ([column] if column else [])
