import bz2
import csv
import gzip
import lzma
import re
import struct
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyreadstat
import pytest
import xlwt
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


@pytest.mark.slow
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


@pytest.mark.slow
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
    data = survey(200).assign(
        region=lambda d: d.region.map({"east": "Kédougou", "north": "Thiès", "south": "Fatick"})
    )
    content = data.to_csv(index=False).encode().replace("è".encode(), b"\xc3", 1)
    (tmp_path / "s.csv").write_bytes(content)
    built = model(tmp_path / "s.csv", participation="u + region")
    assert built._setup.variables["region"].levels == ["Fatick", "Kédougou", "Thiès", "Thi\ufffds"]
    assert "has a damaged letter" in built._setup.account.problems[0].message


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


@pytest.mark.slow
@pytest.mark.parametrize("inner", ["csv", "dta", "sav", "xlsx"])
@pytest.mark.parametrize("packing", ["gz", "bz2", "xz", "zip"])
def test_packed_files(tmp_path, inner, packing):
    plain, packed = tmp_path / f"survey.{inner}", tmp_path / f"survey.{inner}.{packing}"
    WRITERS.get(inner, DATA.to_csv)(plain)
    if packing == "zip":
        with zipfile.ZipFile(packed, "w") as archive:
            archive.write(plain, f"../data/{plain.name}")
            for extra in ("README.txt", "survey.DO", f"__MACOSX/._{plain.name}"):
                archive.writestr(extra, "notes")
    else:
        packed.write_bytes(
            {"gz": gzip, "bz2": bz2, "xz": lzma}[packing].compress(plain.read_bytes())
        )
    assert_same_survey(packed)
    packed.write_bytes(packed.read_bytes()[:-40])
    with pytest.raises(bp.DataError, match=packed.name):
        model(packed)


def test_a_zip_file_with_two_surveys(tmp_path):
    with zipfile.ZipFile(tmp_path / "both.zip", "w") as archive:
        archive.writestr("men.csv", DATA.head(50).to_csv())
        archive.writestr("women.csv", CSV)
    with pytest.raises(bp.DataError, match=r"several data files.*member"):
        model(tmp_path / "both.zip")
    assert_same_survey(tmp_path / "both.zip", read={"member": "women.csv"})


@pytest.mark.parametrize("separator", [" ", "\t", ",", ";"])
def test_row_names_as_r_writes_them(tmp_path, separator):
    DATA.rename(str).to_csv(
        tmp_path / "r.txt", sep=separator, index_label=False, quoting=csv.QUOTE_NONNUMERIC
    )
    assert_same_survey(tmp_path / "r.txt")


def test_a_decimal_comma_is_not_taken_for_row_names(tmp_path):
    text = DATA.assign(u=DATA.u.map("{:.2f}".format)).to_csv(index_label="id")
    (tmp_path / "s.csv").write_text(
        re.sub(r"(,-?\d)\.(\d\d,-?\d\.)", r"\1,\2", text), encoding="utf-8"
    )
    with pytest.raises(bp.DataError, match="row names"):
        model(tmp_path / "s.csv")


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_further_header_rows_and_totals(tmp_path, ending):
    path = tmp_path / f"s.{ending}"

    def write(*parts):
        frame = pd.concat([pd.DataFrame(p, columns=DATA.columns).astype(object) for p in parts])
        (frame.to_csv if ending == "csv" else frame.to_excel)(path, index=False)

    questions = [[f"Question on {name}" for name in DATA]]
    write(questions, [['{"ImportId":"QID1"}'] * 7], DATA)
    assert_same_survey(path)
    assert model(path)._setup.variables["x"].label == "Question on x"
    write(questions, DATA)
    with pytest.raises(bp.DataError, match=r"second header.*\[2\]"):
        model(path)
    assert_same_survey(path, read={"skip": 2})
    write(DATA[:9], [list(DATA)], DATA[9:])
    with pytest.raises(bp.DataError, match=r"11 .* repeats the header"):
        model(path)
    assert model(path, read={"header": 11}).nobs == 291
    write(DATA[:9], [{"region": "North subtotal"}], DATA[9:], [{"region": "TOTAL:", "d": 140}])
    with pytest.raises(bp.DataError, match=r"is a total.*\[11, 303\]"):
        model(path)
    assert_same_survey(path, read={"skip": [11, -1]})
    halves = [DATA[:150], DATA[150:]]
    write(*(part for half in halves for part in (half, [{"region": "Total", "d": half.d.sum()}])))
    with pytest.raises(bp.DataError, match=r"is a total.*\[152, 303\]"):
        model(path)
    write(DATA.assign(region=DATA.region.replace("north", "total")[::-1].to_numpy()))
    assert model(path).nobs == 300


def test_an_unlabelled_total_in_a_frame():
    frame = pd.concat([DATA, pd.DataFrame([DATA[["x", "d", "u", "w"]].sum()], ["sum"])])
    with pytest.raises(bp.DataError, match="Row sum is a total"):
        model(frame, likelihood="po", reported=None)
    assert model(frame, likelihood="po", reported=None, subset="d < 2").nobs == 300


def test_text_without_a_header(tmp_path):
    (tmp_path / "s.dat").write_text("".join(f"2015{i:6}{i % 2} 1\n" for i in range(990, 1020)))
    with pytest.raises(bp.DataError, match="fixed-width"):
        model(tmp_path / "s.dat")
    DATA.to_csv(tmp_path / "s.csv", header=False)
    with pytest.raises(bp.DataError, match="no header"):
        model(tmp_path / "s.csv")


@pytest.mark.parametrize("ending", ["dta", "sav", "xpt"])
def test_a_stray_byte_in_a_label(tmp_path, ending):
    path = tmp_path / f"s.{ending}"
    write = {
        "dta": pyreadstat.write_dta,
        "sav": pyreadstat.write_sav,
        "xpt": pyreadstat.write_xport,
    }
    write[ending](DATA.assign(other=1), path, column_labels={"other": "RXgion", "x": "Âge"})
    path.write_bytes(path.read_bytes().replace(b"RXgion", b"R\xe9gion"))
    assert_same_survey(path)
    assert model(path)._setup.variables["x"].label == "Âge"
    assert (
        model(path, participation="x + other:u", read={"encoding": "latin-1"})
        ._setup.variables["other"]
        .label
        == "Région"
    )


@pytest.mark.parametrize("version", [104, 105])
def test_missing_values_of_old_stata_formats(tmp_path, version):
    values = np.array([[1.5, 0], [2.0**333, 1], [3, 1]])
    head = (
        struct.pack("<4BHI", version, 2, 1, 0, 2, 3) + bytes(50 if version == 105 else 32) + b"dd"
    )
    width = 12 if version == 105 else 7
    head += (
        b"a".ljust(9, b"\0") + b"b".ljust(9, b"\0") + bytes(6) + b"%9.0g".ljust(width, b"\0") * 2
    )
    (tmp_path / "s.dta").write_bytes(head + bytes(82 + 3 * (version == 105)) + values.tobytes())
    np.testing.assert_array_equal(
        Source(tmp_path / "s.dta").read(["a"])[0]["a"].numbers, [1.5, np.nan, 3]
    )
    with pytest.raises(bp.DataError, match="code for a missing value"):
        model(DATA.assign(u=DATA.u.mask(DATA.index == 7, 2.0**333)))


def write_xls(path, frame, error=None):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for i, row in enumerate([list(frame), *frame.to_numpy().tolist()]):
        for j, cell in enumerate(row):
            if (i, j) == error:
                sheet.row(i).set_cell_error(j, "#DIV/0!")
            elif j == 1 and i:
                if i in (1, 1 + (frame.d == 0).sum()):
                    sheet.write_merge(i, i + (frame.d == cell).sum() - 1, j, j, cell)
            else:
                sheet.write(i, j, cell)
    book.save(path)


def write_ods(path, frame, error=None):
    def cell(i, j, value):
        if (i, j) == error:
            return '<table:table-cell office:value-type="string" office:string-value="" calcext:value-type="error"><text:p>#DIV/0!</text:p></table:table-cell>'  # noqa: E501
        if j == 1 and i not in (0, 1, 1 + (frame.d == 0).sum()):
            return "<table:covered-table-cell/>"
        span = f' table:number-rows-spanned="{(frame.d == value).sum()}"' if j == 1 and i else ""
        return f'<table:table-cell office:value-type="string"{span}><text:p>{value}</text:p></table:table-cell>'  # noqa: E501

    rows = enumerate([list(frame), *frame.to_numpy().tolist()])
    body = "".join(
        f"<table:table-row>{''.join(cell(i, *pair) for pair in enumerate(row))}</table:table-row>"
        for i, row in rows
    )
    spaces = " ".join(
        f'xmlns:{name}="urn:{name}"' for name in ("office", "table", "text", "calcext")
    )
    with zipfile.ZipFile(path, "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        table = f'<table:table table:name="Data">{body}</table:table>'
        book.writestr("content.xml", f"<office:document {spaces}>{table}</office:document>")


def write_xlsx(path, frame, error=None):
    frame.set_index(["d", "x"]).to_excel(path, engine="openpyxl")
    if error:
        book = openpyxl.load_workbook(path)
        book.active.cell(error[0] + 1, error[1] + 1, "#DIV/0!")
        book.save(path)


@pytest.mark.slow
@pytest.mark.parametrize("write", [write_xlsx, write_xls, write_ods])
def test_merged_cells_and_error_values(tmp_path, write):
    path, frame = tmp_path / f"s.{write.__name__[6:]}", DATA.sort_values("d")
    read = {"decimal": "."}
    write(path, frame)
    np.testing.assert_allclose(model(path, read=read)._setup.columns, model(frame)._setup.columns)
    write(path, frame, error=(5, 2))
    with pytest.raises(bp.DataError, match="'u' has the spreadsheet error '#DIV/0!' in row 6"):
        model(path, read=read)
    assert model(path, read=read, missing={"u": "#DIV/0!"}).nobs == 299


def test_formulas_without_values_and_failed_look_ups(tmp_path):
    def write(cell):
        DATA.assign(u=DATA.u.astype(object).mask(DATA.index == 3, cell)).to_excel(
            tmp_path / "s.xlsx", engine="openpyxl"
        )
        return tmp_path / "s.xlsx"

    with pytest.raises(bp.DataError, match=r"row 5.*saved without its value"):
        model(write("=1+1"))
    assert "1 cells hold the spreadsheet error #N/A" in repr(model(write("#N/A")))
    assert "suspect_codes" not in repr(model(write("#N/A"), missing={"u": "#N/A"}))
