import csv

import docx
import maketables
import numpy as np
import openpyxl
import pandas as pd
import pytest
from surveys import model

import bayes_ppo as bp
from bayes_ppo.report.labels import number, points

HOSTILE = {"x": "=1+1", "d": "<b>50% & $5_a|b</b>", "u": "@cmd"}


@pytest.fixture(scope="module")
def hostile():
    return bp.table({"-first": model(labels=HOSTILE).fit_mle()})


def test_posteriors_show_intervals_and_never_stars(mle, posterior):
    table = bp.table({"MLE": mle, "Bayes": posterior}, stars=True)
    at = next(i for i, row in enumerate(table.rows) if row[0] == "u")
    point, drawn = (
        mle.summary().loc["participation", "u"],
        posterior.summary().loc["participation", "u"],
    )
    assert table.rows[at][1:] == [f"{point['estimate']:.3f}***", f"{drawn['estimate']:.3f}"]
    assert table.rows[at + 1][1:] == [
        f"({point['std_error']:.3f})",
        f"[{drawn['lower']:.3f}, {drawn['upper']:.3f}]",
    ]


def test_terms_with_the_same_label_keep_their_own_rows():
    fit = model(labels={"x": "Income", "u": "Income"}).fit_mle()
    assert sum(row[0] == "Income" for row in bp.table([fit], equations="participation").rows) == 2


def test_text_stays_text(tmp_path, hostile):
    for ending in ("xlsx", "csv", "docx", "tex", "md", "html"):
        hostile.save(tmp_path / f"table.{ending}")
    cells = [cell for row in openpyxl.load_workbook(tmp_path / "table.xlsx").active for cell in row]
    assert {cell.data_type for cell in cells} == {"s", "n"}
    assert "=1+1" in [cell.value for cell in cells]
    with (tmp_path / "table.csv").open(newline="") as file:
        rows = list(csv.reader(file))
    assert {"'=1+1", "'@cmd", "'-first"} <= {cell for row in rows for cell in row}
    assert any(cell.startswith("-0.") for row in rows for cell in row)
    assert HOSTILE["d"] in [
        row.cells[0].text for row in docx.Document(tmp_path / "table.docx").tables[0].rows
    ]
    assert r"50\% \& \$5\_a" in (tmp_path / "table.tex").read_text()
    for ending in ("md", "html"):
        assert "<b>" not in (tmp_path / f"table.{ending}").read_text()
    assert "<b>" not in model(labels=HOSTILE).fit_mle()._repr_html_()


def test_maketables_reads_our_results(mle, posterior):
    text = maketables.ETable(
        [mle, posterior], coef_fmt="b:.3f* \n [ci95l:.3f, ci95u:.3f]"
    ).df.to_string()
    assert f"{mle.summary().iloc[3, 0]:.3f}***" in text
    assert f"{posterior.summary().iloc[3, 0]:.3f}*" not in text.replace(
        f"{mle.summary().iloc[3, 0]:.3f}***", "", 1
    )


def test_rounding():
    assert [points(0.41234, error) for error in (0.05, 0.004, 0.0004)] == ["41", "41.2", "41.23"]
    assert [number(value) for value in (1.23456, -0.000534, 0.0)] == ["1.235", "-0.00053", "0.000"]


def test_markdown_has_true_minus_signs_and_unbroken_intervals():
    table = bp.Table(["", "Posterior"], [["age 15-19", "[-1.761, -1.016]"]], "")
    assert "| age 15-19 | \\[−1.761,\u00a0−1.016\\] |" in table.to_markdown()


def test_effects_that_share_a_label_keep_their_own_rows():
    fit = model(participation="x + u", labels={"x": "Asset", "u": "Asset"}).fit_mle()
    shown = [float(row[1]) for row in bp.table([fit], of="effects").rows if row[0] == "Asset"]
    assert shown == pytest.approx(list(fit.marginal_effects()["estimate"]), abs=5e-4)


def test_a_parameter_at_its_boundary_has_no_standard_error():
    rng = np.random.default_rng(0)
    x = rng.normal(size=600)
    # Nobody far out on either side answers falsely, so both rates end at 0.
    said = np.where(np.abs(x) > 0.8, x > 0, rng.random(600) < 0.5 + x / 1.6)
    fit = bp.fit_has(pd.DataFrame({"x": x, "said": 1 * said}), "x", "said")
    rows = bp.table([fit]).rows
    position = rows.index(["Participants who say no", "0.000"])
    assert rows[position + 1] == ["", ""]
    assert rows[position - 1][1].startswith("(0.0")
    assert "false_negative_rate 0.000 false_positive_rate" in " ".join(repr(fit).split())


def test_a_long_label_without_spaces_does_not_shrink_a_word_table(tmp_path):
    sizes = []
    for label in ("word " * 25, "ครัวเรือน" * 14, "家庭" * 60):
        bp.Table(["", *"abcdef"], [[label, *["0.123"] * 6]], "").save(tmp_path / "a.docx")
        (table,) = docx.Document(tmp_path / "a.docx").tables
        sizes.append(table.rows[1].cells[1].paragraphs[0].runs[0].font.size)
    assert len(set(sizes)) == 1
