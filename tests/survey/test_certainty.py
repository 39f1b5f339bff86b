"""A column is read only if its meaning is certain, and the codebook shows how."""

import gzip
import tarfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from surveys import model, survey

import bayes_ppo as bp
from bayes_ppo.cli import main
from bayes_ppo.files import size
from bayes_ppo.survey.outliers import outlying

DATA = survey(400)[["x", "d", "u", "w", "said", "card"]].assign(
    age=np.random.default_rng(0).integers(15, 50, 400), place=np.resize([1, 2, 3, 4], 400)
)
PLACES = ["Coast", "Forest", "Lakes", "North"]


def saved(path, frame, **labels):
    pyreadstat.write_sav(frame, path := path.with_suffix(".sav"), variable_value_labels=labels)
    return path


def found(built):
    return {problem.code: problem.message for problem in built._setup.account.problems}


@pytest.mark.slow
@pytest.mark.parametrize(
    "third", ["Not checked", "No procede", "Non concerné", "Haihusiki", "No card", "Yes, later"]
)
@pytest.mark.parametrize("pair", [("Yes", "No"), ("Oui", "Non"), ("Covered", "Not covered")])
def test_a_third_labelled_value_needs_the_users_word(tmp_path, third, pair):
    frame = DATA.assign(said=(2 - DATA.said).mask(DATA.index < 40, 0))
    path = saved(tmp_path / "s", frame, said=dict(enumerate([third, *pair])))
    with pytest.raises(bp.DataError, match=third):
        model(path)
    kept = 360 + DATA.card.head(40).sum()  # proof stands for an answer
    assert model(path, reported=bp.Coding("said", yes=1, no=2, missing=third)).nobs == kept


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_labels_outrank_codes_after_the_fit(tmp_path, seed):
    first = saved(tmp_path / "first", DATA, place=dict(enumerate(PLACES, 1)))
    fit, order = (
        model(first, participation="u + place").fit_map(),
        np.random.default_rng(seed).permutation(PLACES).tolist(),
    )
    new = DATA.head(4)
    spell = [str.lower, str.upper, "7. {}".format, " {} ".format][seed]
    second = saved(tmp_path / "second", new, place=dict(enumerate(map(spell, order), 1)))
    np.testing.assert_allclose(fit.predict(second), fit.predict(new.assign(place=order)))
    with pytest.raises(bp.DataError, match="Delta"):
        fit.predict(saved(tmp_path / "third", new, place=dict(enumerate(["Delta", *order[1:]], 1))))
    for spelling in (3, 3.0, "03", spell("Lakes")):
        assert fit.scenario({"place": spelling}).equals(fit.scenario({"place": "Lakes"}))
        assert fit.rate_differences("place", reference=spelling).index[0][0] == "Coast vs Lakes"
        assert model(first, subset=f"place == {spelling!r}").nobs == 100
        based = model(first, participation=f"u + C(place, Treatment({spelling!r}))").fit_map()
        assert "place[T.Lakes]" not in based.marginal_effects().index


@pytest.mark.slow
@pytest.mark.parametrize("code", [-999999999, -99, -9, 99, 999, 123456, 2147483621])
@pytest.mark.parametrize("count", [1, 30])
def test_a_far_value_is_pointed_out_whatever_its_digits(code, count):
    data = DATA.assign(age=DATA.age.mask(DATA.index < count, code))
    problems = found(model(data, participation="u + age"))
    if count > 1 or abs(code) > 99:
        assert f"missing={{'age': [{code}]}}" in "".join(problems.values())
    assert ("outlying_values" in problems) or abs(code) < 999
    for declared in ([code], []):
        assert not found(model(data, participation="u + age", missing={"age": declared}))


@pytest.mark.parametrize("seed", range(10))
def test_skewed_but_real_columns_are_quiet(seed):
    rng = np.random.default_rng(seed)
    income = rng.lognormal(9, 1.2, 3000)
    for values in (
        income,
        income.round(-3),
        income * (rng.random(3000) < 0.15),
        np.minimum(income, 50_000),
        rng.pareto(2, 3000),
        rng.poisson(0.3, 3000),
        rng.standard_t(4, 3000),
        rng.integers(-3, 30, 3000),
    ):
        assert not len(outlying(1.0 * values))


@pytest.mark.slow
def test_the_rules_are_quiet_on_real_files(outside):
    folders = {
        outside(f"{name}.csv").parent for name in ("ctn_cocaine", "card_insulin", "morocco_loan")
    }
    for folder in folders:
        for name, item in pd.read_csv(folder / "items.csv", index_col="name").iterrows():
            formulas = item[["participation", "reporting"]]
            built = bp.Model(
                folder / f"{name}.csv", *formulas, reported="reported", validated="validated"
            )
            assert not found(built), name


@pytest.mark.parametrize(
    "cells",
    [
        ["1", "2", "1 888", "2 999"],
        ["101", "102", "101 102"],
        ["1", "2", "1,888"],
        ["1", "2", "1 2"],
    ],
)
def test_what_may_be_several_answers_is_no_number(cells):
    with pytest.raises(bp.DataError, match="several answers"):
        model(DATA.assign(source=np.resize(cells, 400)), participation="u + source")


def test_thousands_are_still_numbers_and_padded_codes_are_pointed_out():
    data = DATA.assign(pay=np.resize(["0", "500", "1 000", "1 500", "2 250"], 400))
    assert model(data, participation="u + pay")._setup.rows.frame["pay"].max() == 2250
    data = DATA.assign(zone=np.resize(["01", "02", "11"], 400))
    assert "write C(zone)" in found(model(data, participation="u + zone"))["suspect_codes"]
    assert not found(model(data, participation="u + C(zone)"))


@pytest.mark.parametrize(
    ("column", "labels", "reading"),
    [
        ("age", {age: str(age) for age in range(99)}, "number"),
        ("age", {age: f"{age} years" for age in range(99)}, "number"),
        ("place", {1: "Never", 4: "Always"}, "number"),
        ("place", dict(enumerate(PLACES[:3], 1)), "categories"),
        ("place", {code: f"Region {code}" for code in range(5)}, "categories"),
        ("place", {code: f"{code}. {name}" for code, name in enumerate(PLACES, 1)}, "categories"),
    ],
)
def test_a_column_is_categories_if_most_of_its_codes_have_labels(tmp_path, column, labels, reading):
    built = model(saved(tmp_path / "s", DATA, **{column: labels}), participation=f"u + {column}")
    assert built.codebook().loc[column, "read_as"].startswith(reading)


def test_a_column_in_c_is_never_binned():
    fit = model(DATA, participation="u + C(age)").fit_map()
    assert (len(fit.rates("age")), len(fit.rates("u"))) == (3 * DATA.age.nunique(), 15)


def test_the_tiny_number_that_sas_writes_for_zero_is_named_zero():
    data = DATA.assign(income=DATA.u.clip(lower=5.4e-79))
    lowest = model(data).tabulate("income").index[0][0]
    assert lowest.split()[0] == "0"


def test_blanks_in_a_subset_are_counted_and_can_be_kept():
    data = DATA.assign(pregnant=(1 * (DATA.place == 1)).where(DATA.index >= 150))
    flow = model(data, subset="pregnant != 1")._setup.account.flow
    assert ("Blank in the subset's pregnant", -150) in flow
    for subset in ("pregnant != 1 or missing(pregnant)", "pregnant == 0 or missing(pregnant) == 1"):
        assert model(data, subset=subset).nobs == (data.pregnant != 1).sum()


def test_a_word_that_may_be_a_category_is_named(tmp_path):
    DATA.assign(job=np.resize(["farm", "shop"] * 5 + ["N/A"], 400)).to_csv(tmp_path / "s.csv")
    assert (
        "36 cells hold 'N/A'"
        in found(model(tmp_path / "s.csv", participation="u + job"))["suspect_codes"]
    )


@pytest.mark.parametrize("summary", ["sum", "mean", "median", "min", "max", "std", "count"])
@pytest.mark.parametrize("digits", [2, 9])
def test_a_summary_row_is_no_respondent(summary, digits):
    data = pd.concat([DATA, DATA.agg([summary]).round(digits)], ignore_index=True)
    with pytest.raises(bp.DataError, match="Row 400 is a total or other summary"):
        model(data)


def test_sorted_rows_are_respondents():
    data = DATA.assign(u=DATA.x * 2 + DATA.u / 1e3).sort_values(["card", "d", "x"])
    assert model(data, participation="x + d", reporting="u").nobs == 400


@pytest.mark.parametrize("formula", ["u + x-w", "u - x:d", "-x + u", "u + (x - age)"])
def test_taking_away_what_is_not_there(formula):
    with pytest.raises(bp.SpecError, match="takes away"):
        model(DATA, participation=formula)


def test_taking_away_what_is_there():
    assert model(DATA, participation="x*d - x:d - 1")._setup.equations["participation"].terms == [
        "x",
        "d",
    ]


@pytest.mark.parametrize("name", ["resp.age", "उम्र", "อายุจำ", "年齢", "q1.2", "nº"])
def test_names_with_dots_or_in_other_scripts(name):
    def columns(data, n):
        return model(
            data, participation=f"{n} + np.log({n}) + u", subset=f"{n} >= 18.5"
        )._setup.columns

    np.testing.assert_allclose(
        columns(DATA.rename(columns={"age": name}), name), columns(DATA, "age")
    )


def test_refusals_name_the_cause(tmp_path):
    DATA.to_csv(tmp_path / "s.csv", index=False)
    with tarfile.open(tmp_path / "s.tar.gz", "w:gz") as packed:
        packed.add(tmp_path / "s.csv")
    header, *lines = (tmp_path / "s.csv").read_text().splitlines()
    (tmp_path / "second.csv").write_text("\n".join([header, ",".join(["Response"] * 8), *lines]))
    (tmp_path / "split.csv").write_text(
        "\n".join(["x,d,u,w,Cover,,a,p", ",,,,said,card,,", *lines])
    )
    for name, cause in (
        ("s.tar.gz", "tar archive"),
        ("second.csv", "second header"),
        ("split.csv", "more than one row"),
    ):
        with pytest.raises(bp.DataError, match=cause):
            model(tmp_path / name)


def test_one_damaged_letter_costs_one_letter(tmp_path):
    DATA.to_stata(path := tmp_path / "s.dta", version=118, variable_labels={"x": "Возраст"})
    path.write_bytes(path.read_bytes().replace("аст".encode(), "аст".encode()[:-1] + b"\0"))
    assert model(path).codebook().loc["x", "label"] == "Возрас\ufffd"


@pytest.mark.parametrize(
    "name", ["s.csv", "s.csv.gz", "packed.csv", "s.zip", "s.xlsx", "s.parquet"]
)
def test_the_limit_on_size_holds_packed_or_not(tmp_path, monkeypatch, name):
    data = pd.concat([DATA] * 10)
    if name == "packed.csv":
        (tmp_path / name).write_bytes(gzip.compress(data.to_csv().encode()))
    elif name == "s.zip":
        data.to_csv(tmp_path / name, compression={"method": "zip", "archive_name": "s.csv"})
    else:
        {"s.xlsx": data.to_excel, "s.parquet": data.to_parquet}.get(name, data.to_csv)(
            tmp_path / name
        )
    monkeypatch.setattr(size, "MOST_BYTES", 100_000)
    with pytest.raises(bp.DataError, match="the limit is"):
        model(tmp_path / name)


def test_running_out_of_memory(tmp_path, monkeypatch, capsys):
    def exhausted(_options):
        raise MemoryError

    monkeypatch.setattr("bayes_ppo.commands.demo", exhausted)
    assert main(["demo", "--out", str(tmp_path)]) == 2
    assert "not enough memory" in capsys.readouterr().err


def test_the_codebook(tmp_path):
    data = DATA.assign(x=DATA.x.mask(DATA.index < 7), said=2 - DATA.said, weight=2.5)
    path = saved(tmp_path / "s", data, said={1: "Yes", 2: "No"}, place=dict(enumerate(PLACES, 1)))
    book = model(path, participation="x + place", design=bp.Design("weight", "age")).codebook()
    assert list(book.index) == ["said", "card", "x", "place", "d", "w", "weight", "age"]
    used = DATA[7:]
    assert f"1 (Yes) is yes ({used.said.sum()})" in book.loc["said", "values"]
    assert book.loc["x", "values"].startswith(f"{used.x.min()} to {used.x.max()}")
    assert book.loc["place", "values"] == "Coast (98), Forest (98), Lakes (98), North (99)"
    assert book["blanks"].to_dict() == dict.fromkeys(book.index, 0) | {"x": 7}
