"""Labels, times, commas and words for missing mean the same in every format."""

import datetime

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from surveys import codes, model, survey

import bayes_ppo as bp

DATA = survey(300)[["x", "d", "u", "w", "said", "card", "district"]]
FORMATS = ("frame", "csv", "dta", "sav", "xpt", "xlsx", "parquet")
LANGUAGES = [
    ("Yes", "No"), ("Oui", "Non"), ("Sí", "No"), ("Sim", "Não"), ("Ja", "Nein"), ("Да", "Нет"),
    ("نعم", "لا"), ("是", "否"), ("Ndiyo", "Hapana"), ("1. YES", "2. NO"), ("हाँ", "नहीं"),
]  # fmt: skip


def written(folder, kind, frame, **options):
    path = folder / f"survey.{kind}"
    if kind == "frame":
        return frame
    if kind in ("dta", "sav", "xpt"):
        getattr(pyreadstat, f"write_{kind.replace('xpt', 'xport')}")(frame, path, **options)
    else:
        getattr(frame, f"to_{kind.replace('xlsx', 'excel')}")(path, index=False, **options)
    return path


def outcomes(data, **arguments):
    return model(data, **arguments)._setup.outcomes


def labelled(folder, yes, no, labels):
    frame = DATA.assign(said=np.where(DATA.said, yes, no))
    return written(folder, "sav", frame, variable_value_labels={"said": labels})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("yes", "no", "labels"),
    [
        *((0, 1, {0: yes, 1: no}) for yes, no in LANGUAGES),
        (1, 2, {0: "Not in universe", 1: "Yes", 2: "No"}),
        (1, 0, {0: "Did not vote", 1: "Voted"}),
        (1, 0, {0: "Uninsured", 1: "Insured"}),
        (1, 2, {1: "Yes, covered", 2: "No, none"}),
        (1, 0, {1: "Yes", 9: "Refused"}),
        (1, 0, {0: "0", 1: "1"}),
        (1, 0, {0: "No", 1: "Covered"}),
        (1, 0, {0: "Otherwise", 1: "Yes"}),
        (1, 0, {0: "No card", 1: "Seen"}),
    ],
)
def test_labels_that_are_understood_are_followed(tmp_path, yes, no, labels):
    np.testing.assert_array_equal(outcomes(labelled(tmp_path, yes, no, labels)), outcomes(DATA))


@pytest.mark.parametrize(
    "labels",
    [
        {0: "Covered", 1: "Bare"},
        {0: "Insured", 1: "Not insured"},
        {0: "Yebo", 1: "Cha"},
        {0: "Not in universe", 1: "Yes"},
        {0: "No answer", 1: "Yes, answer given"},
        {1: "Yes", 2: "No"},
        {0: "Yes"},
        {0: "1", 1: "0"},
    ],
)
def test_other_labels_ask_for_the_coding(tmp_path, labels):
    path = labelled(tmp_path, 1, 0, labels)
    with pytest.raises(bp.DataError, match="State the coding"):
        model(path)
    np.testing.assert_array_equal(
        outcomes(path, reported=bp.Coding("said", yes=1, no=0)), outcomes(DATA)
    )


def test_the_only_other_value_is_no_no_if_it_is_labelled_as_missing(tmp_path):
    with pytest.raises(bp.DataError, match=r"missing=\[0\]"):
        model(labelled(tmp_path, 1, 0, {0: "NIU", 1: "Yes"}), reported=bp.Coding("said", yes=1))


SECONDS = pd.Series(np.random.default_rng(0).integers(600, 7000, 300)).mask(DATA.index < 9)


def assert_minutes(data, expected=SECONDS / 60):
    found = model(data, reporting="x + w + length")._setup.rows.frame["length"]
    np.testing.assert_allclose(found, expected.dropna(), atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", FORMATS)
def test_dates_are_refused_and_times_are_minutes(tmp_path, kind):
    moments = pd.Timestamp("2021-03-01") + pd.to_timedelta(300 * SECONDS, "s")
    for dates in (moments, moments.dt.date.where(moments.notna(), None)):
        with pytest.raises(bp.DataError, match="'start' holds dates"):
            model(written(tmp_path, kind, DATA.assign(start=dates)), reporting="w + start")
    clock = SECONDS.map(
        lambda s: (datetime.datetime.min + datetime.timedelta(seconds=s)).time(), "ignore"
    )
    assert_minutes(written(tmp_path, kind, DATA.assign(length=clock.where(SECONDS.notna(), None))))


@pytest.mark.parametrize("kind", ["frame", "csv", "parquet"])
def test_durations_are_minutes(tmp_path, kind):
    lengths = pd.to_timedelta(30 * SECONDS, "s")
    assert_minutes(written(tmp_path, kind, DATA.assign(length=lengths)), SECONDS / 2)


@pytest.mark.parametrize(
    "spelling", ["%I:%M:%S %p", "%Hh %Mm %Ss", "PT%HH%MM%SS", "%H:%M:%S.000+03:00"]
)
def test_spellings_of_times(spelling):
    assert_minutes(DATA.assign(length=pd.to_datetime(SECONDS, unit="s").dt.strftime(spelling)))


def test_times_in_two_forms_or_with_words_are_refused():
    times = pd.to_datetime(SECONDS, unit="s")
    for cells in (
        times.dt.strftime("%H:%M:%S").str.removeprefix("00:"),
        times.dt.strftime("%H:%M").fillna("late"),
    ):
        with pytest.raises(bp.DataError, match="holds times, but also"):
            model(DATA.assign(length=cells), reporting="w + length")


@pytest.mark.slow
@pytest.mark.parametrize(
    "spelling",
    [
        "%d/%m/%y", "%m-%d-%Y", "%Y/%m/%d", "%d.%m.%Y %H:%M", "%d %b %Y", "%d%b%Y", "%B %d, %Y",
        "%d-%b-%y", "%a, %d %b %Y %H:%M", "%d de marzo de %Y", "%Y年%m月%d日", "%d-%b", "%b %d",
        "%c", "%Y-%m-%dT%H:%M:%SZ", "%m/%d", "%d.%m.", "%d %m %Y", "%d %b '%y", "%Y년 %m월 %d일",
    ],
)  # fmt: skip
def test_spellings_of_dates(spelling):
    days = pd.Timestamp("2021-03-01") + pd.to_timedelta(DATA.index % 28, "D")
    data = DATA.assign(day=days.strftime(spelling))
    with pytest.raises(bp.DataError, match="holds dates"):
        model(data, reporting="w + day")
    assert model(data, reporting="w + C(day)").nobs == 300


@pytest.mark.parametrize(
    "levels",
    [
        ("2005-06", "2007-08"),
        ("March 2020", "May 2020"),
        ("18 and 24", "25-34"),
        ("5m", "9m"),
        ("08:00", "14:00"),
        ("Wave 1 May 2020", "Wave 2 May 2021"),
        ("1 married", "2 separated"),
    ],
)
def test_levels_that_are_neither_dates_nor_times(levels):
    built = model(DATA.assign(wave=np.take(levels, DATA.d)), participation="u + wave")
    assert built._setup.variables["wave"].levels == sorted(levels)


@pytest.mark.slow
@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize(
    "cells",
    [
        ["1", "2", "1,2", "2,3"],
        ["1,2,3", "2,1", "4"],
        ["101", "102", "101,102"],
        ["1", "5", "1,5"],
        ["01", "02", "01,02"],
        ["101", "102", "102,104"],
        ["1,2", "2,3", "1,996"],
    ],
)
def test_several_answers_in_a_cell_are_no_decimals(tmp_path, kind, cells):
    years = (DATA.district / 5 + 1).map("{:.3f}".format)
    data = written(tmp_path, kind, DATA.assign(race=np.resize(cells, 300), years=years))
    with pytest.raises(bp.DataError, match=r"'race'.*several answers"):
        model(data, participation="u + race")
    if kind != "xlsx":  # a sheet's text gives no hint of the decimal mark, so it asks
        setup = model(data, participation="u + years + C(race)")._setup
        assert setup.rows.frame["years"].max() == 4.8
        assert len(setup.variables["race"].levels) == len(cells)


def test_decimal_commas_are_still_read(tmp_path):
    data = DATA.assign(hours=np.resize([7.5, 8, 6.5], 300))
    path = written(tmp_path, "csv", data, sep=";", decimal=",", float_format="%g")
    assert model(path, participation="u + hours")._setup.rows.frame["hours"].min() == 6.5
    scaled = written(
        tmp_path, "csv", DATA.assign(scale=np.resize([0.8, 1.2, 1.7], 300)), sep=";", decimal=","
    )
    assert model(scaled, participation="u + scale")._setup.rows.frame["scale"].min() == 0.8
    typo = DATA.assign(x=(DATA.x + 5).map("{:.3f}".format).mask(DATA.index == 0, "2,0"))
    with pytest.raises(bp.DataError, match="State the decimal mark"):
        model(typo)


@pytest.mark.slow
@pytest.mark.parametrize("kind", FORMATS)
def test_namibia(tmp_path, kind):
    data = DATA.assign(
        country=np.resize(["NA", "ZA", "BW"], 300), x=DATA.x.astype(str).mask(DATA.index < 3, "NA")
    )
    data, arguments = (
        written(tmp_path, kind, data),
        {"participation": "u + country", "reporting": "w"},
    )
    if kind == "csv":
        assert codes(model(data, **arguments).fit_map()) >= {"suspect_codes", "rows_lost"}
        arguments["read"] = {"blanks": []}
    built = model(data, **arguments)
    assert (built.nobs, built._setup.account.problems) == (300, [])
    assert model(data, read={"decimal": "."}).nobs == 297  # among numbers, NA is missing


def test_losing_many_rows_names_the_columns():
    unproved = DATA.index[DATA.card == 0][-2:]

    def problems(share):
        data = DATA.assign(
            u=DATA.u.mask(DATA.index < 300 * share), said=DATA.said.mask(DATA.index.isin(unproved))
        )
        return [p for p in model(data).fit_map().problems if p.code == "rows_lost"]

    assert not problems(0.1)
    assert "u (90), said (2)" in problems(0.3)[0].message


@pytest.mark.parametrize("level", ["Missing/DK", "Don't know", "Ne sait pas", "9. Refused"])
def test_a_level_for_no_answer_is_pointed_out(level):
    data = DATA.assign(school=np.resize(["None", "Primary", level], 300))
    (problem,) = model(data, participation="u + school")._setup.account.problems
    assert f"missing={{'school': {[level]}}}" in problem.message
    assert "suspect" not in repr(model(data, participation="u + school", missing={"school": level}))


@pytest.mark.parametrize(
    "term",
    [
        "log(`yield`)",
        "log(yield)",
        "I(yield * (lambda > 0))",
        "C(class)",
        "C(`class`, Treatment(1))",
        "class + (yield)",
    ],
)
def test_columns_with_reserved_names(term):
    data = DATA.assign(**{"yield": DATA.x + 9, "class": DATA.d, "lambda": DATA.w})
    plain = term.replace("yield", "a").replace("class", "b").replace("lambda", "c")
    renamed = data.rename(columns={"yield": "a", "class": "b", "lambda": "c"})
    np.testing.assert_array_equal(
        model(data, participation=term, subset="yield > 8")._setup.columns,
        model(renamed, participation=plain, subset="a > 8")._setup.columns,
    )


@pytest.mark.parametrize("other", ["03", "X3"])
@pytest.mark.parametrize("subset", ["region != '01'", "region not in ['01']", "not region == '01'"])
def test_codes_with_leading_zeros(subset, other):
    data = DATA.assign(region=np.resize(["01", "02", other], 300))
    assert model(data, subset=subset).nobs == 200
    assert "region, Treatment('02'))[T.1]" in repr(
        model(data, participation="C(region, Treatment('02'))")
    )
    with pytest.raises(bp.DataError, match="has both"):
        model(data.assign(region=data.region.replace("02", "1")), subset=subset)


def test_one_table_codes_the_answer_and_the_check(tmp_path):
    status = pd.Series(np.select([DATA.card == 1, DATA.said == 1], [1, 2], 3)).mask(
        DATA.index < 5, 8
    )
    status = status.mask((status < 3) & (DATA.index > 280), 4)
    check = bp.Validation("BR1", proved=1, not_proved=2, not_checked=4, no=3, missing=8)
    built = model(DATA.assign(BR1=status), reported=None, validated=check)
    twice = DATA.assign(card=DATA.card.mask(status == 4))[5:]
    np.testing.assert_array_equal(built._setup.outcomes, outcomes(twice))
    built.fit_map().save(tmp_path / "fit.nc")
    new = DATA.assign(BR1=[1, 2] * 150).head(2)
    assert bp.load(tmp_path / "fit.nc").predict(new, "true_status")["estimate"].tolist() == [1, 0]
    assert len(bp.compare(built).fits) == 4  # the other two need every yes checked
    with pytest.raises(bp.SpecError, match="Remove reported="):
        model(DATA.assign(BR1=status), validated=check)
    with pytest.raises(bp.SpecError, match="at once"):
        bp.Validation("BR1", proved=1, no=3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(42))
def test_a_random_file_gives_the_same_model_or_a_clear_error(tmp_path, seed):
    rng, kind = np.random.default_rng(seed), FORMATS[seed % len(FORMATS)]
    clean = survey(200, seed)[["x", "d", "u", "w", "said", "card", "region"]]
    for name in ("x", "said", "region"):
        clean[name] = clean[name].mask(rng.random(200) < 0.04)
    clean["card"] = clean.card.where(clean.said == 1)
    messy, options, arguments, clear = clean.copy(), {}, {}, True
    labels = {}
    for name in ("said", "card"):
        words = dict(zip((1, 0), LANGUAGES[rng.integers(len(LANGUAGES))], strict=True))
        if rng.random() < 0.15:
            words, clear = {1: "Yebo", 0: "Cha"}, False
        if kind in ("dta", "sav"):
            stored = dict(zip((1, 0), rng.choice(4, 2, replace=False).tolist(), strict=True))
            labels[name] = {stored[meaning]: word for meaning, word in words.items()}
            options["variable_value_labels"], words = labels, stored
        messy[name] = clean[name].map(words)
    if rng.random() < 0.5:
        messy["x"], arguments["missing"] = messy.x.fillna(-99), {"x": -99}
    messy = messy[rng.permutation(messy.columns)].rename(
        columns=str.upper if rng.random() < 0.5 and not labels else str
    )
    if kind == "csv":
        options = {"sep": rng.choice([",", ";", "\t"]), "na_rep": rng.choice(["", "NA", "."])}
        options |= {"decimal": rng.choice([".", ","]), "encoding": rng.choice(["utf-8", "utf-16"])}
    if kind == "xlsx":
        options = {"startrow": rng.integers(4), "startcol": rng.integers(3), "na_rep": ""}
    data, arguments["participation"] = written(tmp_path, kind, messy, **options), "x + u + region"
    if not clear:
        with pytest.raises(bp.DataError, match="State the coding"):
            model(data, **arguments)
        return
    found, expected = (
        model(data, **arguments)._setup,
        model(clean, participation="x + u + region")._setup,
    )
    np.testing.assert_array_equal(found.outcomes, expected.outcomes)
    np.testing.assert_allclose(found.columns, expected.columns, atol=1e-9)


def test_a_third_value_beside_yes_and_no():
    worded = DATA.said.map({1: "Yes", 0: "No"})
    with pytest.raises(bp.DataError, match="State the coding"):
        model(DATA.assign(said=worded.mask(DATA.index < 9, "0")))
    card = DATA.card.map({1: "Yes", 0: "No"}).where(DATA.said == 1, "Not in universe")
    np.testing.assert_array_equal(outcomes(DATA.assign(card=card)), outcomes(DATA))
    lost = DATA.assign(card=DATA.card.map({1: "Card seen", 0: "Card missing"}))
    np.testing.assert_array_equal(
        outcomes(lost, validated=bp.Validation("card", yes="Card seen")), outcomes(DATA)
    )


@pytest.mark.parametrize("kind", ["frame", "csv", "xlsx"])
def test_only_a_true_total_is_refused(tmp_path, kind):
    names = [f"person {i}" for i in range(299)]
    data = DATA.assign(name=[*names, "Soma"], damage=np.resize(["none", "Pérdida total"], 300))
    assert model(written(tmp_path, kind, data)).nobs == 300
    with pytest.raises(bp.DataError, match="is a total"):
        model(written(tmp_path, kind, data.assign(name=[*names, "Total"])))
