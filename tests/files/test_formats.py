import gzip

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
from surveys import model, survey

import bayes_ppo as bp
from bayes_ppo.files.source import Source

DATA = survey(300).assign(
    x=lambda frame: (frame.x * 2000).round(1),
    region=lambda frame: frame.region.replace("east", "côte"),
)
DATA = DATA[["x", "d", "u", "w", "region", "said", "card"]]
CSV = DATA.to_csv(index=False, lineterminator="\n")
LOCAL = DATA.to_csv(index=False, sep=";", decimal=",", lineterminator="\n")
GROUPED = DATA.assign(x=DATA.x.map("{:,.1f}".format))


def assert_same_survey(data, **options):
    found, expected = (
        model(d, participation="x + region + u", **o)._setup
        for d, o in ((data, options), (DATA, {}))
    )
    np.testing.assert_allclose(found.columns, expected.columns, atol=1e-9)
    np.testing.assert_allclose(
        found.equations["participation"].scaling,
        expected.equations["participation"].scaling,
        atol=1e-12,
    )
    np.testing.assert_array_equal(found.outcomes, expected.outcomes)


TEXTS = {
    "bom": CSV.encode("utf-8-sig"),
    "utf-16": CSV.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-be"),
    "code page": CSV.encode("cp1252"),
    "decimal comma": LOCAL.encode(),
    "thousands": GROUPED.to_csv(index=False).encode(),
    "local thousands": GROUPED.assign(x=GROUPED.x.str.translate({44: 46, 46: 44}))
    .to_csv(index=False, sep=";", decimal=",")
    .encode(),
    "titles": f"Survey of 2020, wave 2\n\n,,,\n{CSV}\n,,,,,,\n".encode(),
    "sep line": f"sep=;\n{LOCAL}".encode(),
    "spaces and case": CSV.upper().replace(",", " , ").encode(),
    "mixed case": CSV.replace("north", "North ", 20).encode(),
    "old mac": CSV.replace("\n", "\r").encode(),
    "windows": CSV.replace("\n", "\r\n").encode(),
    "trailing commas": CSV.replace("\n", ",\n").encode(),
    "words": DATA.assign(
        said=DATA.said.map({0: "NO", 1: "Yes"}), card=DATA.card == 1, d=DATA.d == 1
    )
    .to_csv()
    .encode(),
    "gzip": gzip.compress(CSV.encode()),
}


@pytest.mark.parametrize("form", TEXTS)
def test_text_forms(tmp_path, form):
    path = tmp_path / ("survey.csv.gz" if form == "gzip" else "survey.CSV")
    path.write_bytes(TEXTS[form])
    assert_same_survey(path)


WRITERS = {
    "dta": lambda path: DATA.to_stata(path, version=118),
    "sav": lambda path: pyreadstat.write_sav(DATA, path),
    "xpt": lambda path: pyreadstat.write_xport(DATA, path),
    "xlsx": lambda path: DATA.to_excel(path, startrow=3, startcol=1),
    "parquet": DATA.to_parquet,
}


@pytest.mark.parametrize("ending", WRITERS)
def test_binary_formats(tmp_path, ending):
    path = tmp_path / f"survey.{ending}"
    WRITERS[ending](path)
    assert_same_survey(path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2 + 3])
    with pytest.raises(bp.DataError, match=path.name):
        model(path)


@pytest.mark.parametrize(
    "frame",
    [
        pl.from_pandas(DATA),
        DATA.convert_dtypes(),
        DATA.convert_dtypes(dtype_backend="pyarrow"),
        DATA.astype("string"),
        DATA.astype(object),
        DATA.set_axis([7] * 300),
        DATA.astype({"region": "category", "said": "category"}),
    ],
    ids=["polars", "nullable", "arrow", "string", "object", "one index", "categorical"],
)
def test_frames(frame):
    assert_same_survey(frame)


def test_the_callers_frame_is_left_alone_and_later_edits_stay_out():
    data = DATA.copy()
    built = model(data, missing={"d": 9})
    before = built.fit_mle().rates("region")
    pd.testing.assert_frame_equal(data, DATA)
    data.loc[:, ["x", "region"]] = 0, "all"
    pd.testing.assert_frame_equal(built.fit_mle().rates("region"), before)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            CSV.replace(f"\n{DATA.x[4]},", "\nrefused,", 1),
            "'x' holds numbers, but also 'refused' in line 6",
        ),
        (CSV + "Source: the ministry\n", "Line 302 .* has 1 cells"),
        (CSV.replace(",north,", ',"north,', 1), "quotation mark"),
        (CSV.replace("x,d,", "x,x,", 1), "2 columns named 'x'"),
        (DATA.assign(x=DATA.x.map("{}%".format)).to_csv(), "with a unit"),
        (
            DATA.assign(x=[f"1.{i:03}" for i in range(300)], u=range(300), w=DATA.index % 7).to_csv(
                sep=";"
            ),
            "State the decimal mark",
        ),
        ("", "is empty"),
        (CSV.split("\n")[0], "no rows"),
    ],
    ids=[
        "stray word",
        "footer",
        "open quote",
        "repeated name",
        "per cent",
        "ambiguous",
        "empty",
        "header only",
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, text, message):
    (tmp_path / "survey.csv").write_text(text, encoding="utf-8")
    with pytest.raises(bp.DataError, match=message):
        model(tmp_path / "survey.csv")


def test_a_stray_byte_does_not_garble_the_rest(tmp_path):
    (tmp_path / "survey.csv").write_bytes(CSV.encode().replace(b"north", b"n\xf6rth", 1))
    with pytest.raises(bp.DataError, match="stray byte on line"):
        model(tmp_path / "survey.csv")


def test_read_options(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        DATA.head(100).to_excel(book, sheet_name="pilot")
        DATA.to_excel(book, sheet_name="main")
    with pytest.raises(bp.DataError, match="Several sheets"):
        model(tmp_path / "book.xlsx")
    assert_same_survey(tmp_path / "book.xlsx", read={"sheet": "main"})
    with pytest.raises(bp.SpecError, match="does not apply"):
        model(DATA, read={"sheet": "main"})


def test_labels_and_special_missing_values(tmp_path):
    coded = DATA.assign(
        said=2 - DATA.said, region=DATA.region.map({"south": 1, "north": 2, "côte": 3})
    ).astype({"u": object})
    coded.loc[:2, "u"], coded.loc[3, "w"] = "a", 98
    pyreadstat.write_dta(
        coded,
        tmp_path / "survey.dta",
        column_labels={"region": "Home region"},
        missing_user_values={"u": ["a"]},
        variable_value_labels={
            "said": {1: "Yes", 2: "No"},
            "region": {1: "South", 2: "North", 3: "Coast"},
            "w": {98: "don't know"},
        },
    )
    fit = model(tmp_path / "survey.dta", participation="region + u").fit_map()
    assert list(fit.summary().loc["participation"].index) == [
        "Intercept",
        "region[T.North]",
        "region[T.Coast]",
        "u",
    ]
    assert fit.nobs == 297
    assert "yes is 1 (Yes)" in repr(fit)
    assert "Home region: North" in repr(bp.table([fit]))
    assert any(p.code == "suspect_codes" and "don't know" in p.message for p in fit.problems)
    by_code, by_label = (
        fit.predict(pd.DataFrame({"region": [value], "u": 0})) for value in (3, "coast")
    )
    pd.testing.assert_frame_equal(by_code, by_label)
    assert (
        model(tmp_path / "survey.dta", missing={"w": 98}, subset="region != 1").nobs
        == (coded.region[4:] != 1).sum()
    )


def test_spss_declared_missing_values(tmp_path):
    pyreadstat.write_sav(
        DATA.assign(u=np.where(DATA.index < 5, 99, DATA.u)),
        tmp_path / "s.sav",
        missing_ranges={"u": [{"lo": 97, "hi": 99}]},
    )
    assert model(tmp_path / "s.sav").nobs == 295


def test_real_files(outside):
    def read(name, column):
        return Source(outside(name)).read([column])[0][column]

    assert read("DEMO_J.xpt", "RIDAGEYR").numbers.min() == 0
    np.testing.assert_array_equal(
        read("HIQ_J.xpt", "HIQ011").numbers, read("HIQ_J.sav", "hiq011").numbers
    )
    assert len(read("demo_i.sas7bdat", "RIAGENDR").numbers) == 9971
    fit = bp.fit_has(
        outside("ZZMR61FL.DTA"), "mv106 + mv803", "mv481", design=bp.Design("mv005", "mv021")
    )
    assert {"mv106[T.higher]", "mv803"} <= set(fit.summary().loc["participation"].index)
    assert any("2+ visits" in problem.message for problem in fit.problems)
