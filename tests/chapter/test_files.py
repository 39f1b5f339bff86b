"""What the command line writes for a chapter, and how an audit comes back."""

import html
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from chapters import chapter, everyone, true_statuses, weighted_mean
from several import synthetic_dhs

import bayes_ppo as bp
from bayes_ppo.cli import main

MODELS = Path(__file__).parents[2] / "models"
SPEC = """
data = "2014.csv"
participation = "v190"
design = { weights = "v005", cluster = "v021" }
id = ["v001", "v002"]
derive = { has_card = "h1 == 1" }

[brief]
by = ["group"]
people = "children"
source = "Synthetic <b>survey</b>"
date = 2026-03-01
covers = "children aged one"
first_page = "group"
value_labels.group = { large = "=Most" }

[indicators.dpt1]
label = "DPT 1"
validated = { column = "h3", proved = 1, not_proved = 2, no = 0, CARD }

[indicators.dpt3]
validated = { column = "h7", proved = 1, not_proved = 2, no = 0, CARD }
needs = "dpt1"

[indicators.dropout]
when = "not dpt3"
among = "dpt1"
""".replace("CARD", 'proof = "card", document = "has_card"')
ROUNDS = '[rounds.2014]\n[rounds.2019]\ndata = "2019.csv"\nbrief = { by = ["group"] }\n'


def write_files(folder, spec):
    for seed, year in enumerate((2014, 2019)):
        data = synthetic_dhs(500, seed)
        data["group"] = ["a tiny"] * 24 + ["small"] * 49 + ["large"] * 427
        data.to_csv(folder / f"{year}.csv", index=False)
    (folder / "spec.toml").write_text(spec)
    return str(folder / "spec.toml")


def text_of(path):
    page = re.sub(r"<style.*?</style>", "", path.read_text(encoding="utf-8"), flags=re.S)
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", page)).split())


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("chapter")
    spec = write_files(folder, SPEC + ROUNDS)
    assert main(["fit", spec, "--method", "map", "--word", "--out", str(folder / "out")]) == 0
    return folder / "out"


def test_the_two_files_have_their_columns(out):
    assert list(pd.read_csv(out / "indicators.csv")) == [
        *("round", "indicator", "by", "group", "base"),
        *("reported", "validated", "estimate", "lower", "upper"),
    ]
    assert list(pd.read_csv(out / "changes.csv")) == [
        *("indicator", "by", "group", "from", "to", "reported", "estimate", "lower", "upper")
    ]
    assert bp.load(out / "fit_4_2019_dpt3.nc").nobs == 500


@pytest.mark.parametrize("name", ["indicators", "changes", "gaps", "tabulation", "recall_adjusted"])
def test_no_table_has_a_figure_on_under_25_respondents(out, name):
    table = pd.read_csv(out / f"{name}.csv")
    figures = table.select_dtypes("number").filter(regex="^(?!.*base|round|from|to$)")
    is_tiny = table["group"] == "a tiny"
    assert is_tiny.any()
    assert figures[is_tiny].isna().all(axis=None)
    assert table.loc[table["group"] == "large", "estimate"].notna().all()


def test_the_workbook_is_laid_out_as_a_report(out):
    book = openpyxl.load_workbook(out / "tables.xlsx")
    assert book.sheetnames == ["Survey", "Sampling errors", "Estimates", "Changes", "Gaps"]
    sheet = book["Survey"]
    assert [cell.value for cell in sheet[4]][1:9] == ["Card", "Recall", "Either"] * 2 + [
        "Weighted",
        "Unweighted",
    ]
    rows = {row[0].value: row for row in sheet.iter_rows(min_row=5)}  # those of the last round
    assert [cell.value for cell in rows["A tiny"][1:7]] == ["*"] * 6
    assert rows["A tiny"][8].value == 24
    assert rows["Small"][1].number_format.startswith('"("')
    assert rows["=Most"][0].data_type == "s"
    assert rows["=Most"][1].number_format == "0.0"
    data = pd.read_csv(out.parent / "2019.csv")
    assert rows["Total"][6].value == pytest.approx(
        100 * weighted_mean(1.0 * (data["h7"] > 0), data)
    )
    for name in book.sheetnames[1:]:
        tiny = [row for row in book[name].values if "A tiny" in row]
        assert tiny
        assert not any(
            isinstance(cell, float) and 0 < abs(cell) < 1 for row in tiny for cell in row
        )


def test_page_one_has_one_table_and_one_chart_with_the_files_figures(out):
    page = (out / "brief.html").read_text(encoding="utf-8")
    first_page = page[page.index("<header") : page.index('class="main-text"')]
    assert (first_page.count("<table"), first_page.count("<img")) == (1, 1)
    assert "<b>survey" not in page
    text = text_of(out / "brief.html")
    row = pd.read_csv(out / "indicators.csv").query("round == 2019 and indicator == 'dpt3'").iloc[0]
    assert "{:.0f} ({:.0f} to {:.0f})".format(*100 * row[["estimate", "lower", "upper"]]) in text
    for words in (
        "Source: Synthetic <b>survey</b>. 2026-03-01.",
        "covers children aged one.",
        "Since 2014",
        "A tiny * * *",
        "=Most",
        "alike but not the same",
        "The largest gaps",
    ):
        assert words in text
    assert re.search(r"Small \[\d+ \(", text)
    assert (out / "brief.docx").stat().st_size > 0


@pytest.mark.slow
def test_tabulate_needs_no_formula_and_compiles_nothing(tmp_path):
    spec = write_files(tmp_path, SPEC.replace('participation = "v190"', ""))
    script = (
        "from numba.core import dispatcher; dispatcher.Dispatcher.compile = None;"
        "import sys; from bayes_ppo.cli import main; status = main(sys.argv[1:]);"
        "sys.exit(status or 'pymc' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, "tabulate", spec, "--out", tmp_path], check=True)
    assert openpyxl.load_workbook(tmp_path / "survey.xlsx").sheetnames == [
        "Survey",
        "Sampling errors",
    ]


def test_tabulate_takes_a_specification_of_one_indicator(tmp_path, capsys):
    spec = 'data = "2014.csv"\ncopula = "amh"\n'
    spec += 'validated = { column = "h3", proved = 1, not_proved = 2, no = 0 }'
    assert main(["tabulate", write_files(tmp_path, spec), "--out", str(tmp_path)]) == 0
    table = pd.read_csv(tmp_path / "survey.csv", index_col="share")
    assert table.loc["reported", "estimate"] == pytest.approx((synthetic_dhs(500)["h3"] > 0).mean())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "added", "message"),
    [
        (["fit", "--method", "mle"], "", "nuts or map"),
        (["fit", "--word", "--no-brief"], "", "--word needs a brief"),
        (["fit"], '[regress]\nformula = "b19 ~ takes_part"', "[regress] takes one indicator"),
        (["fit"], '[rounds.a.brief]\ntitle = "x"', "Unknown key 'title'"),
        (["fit"], "[brief.steps]\nv190 = 2", "takes no steps"),
        (["fit"], '[brief.value_labels.b4]\n7 = "x"', "no subgroup"),
        (["tabulate", "--data", "other.csv"], '[rounds.a]\ndata = "2019.csv"', "--data would not"),
        (["compare"], "", "compare takes one indicator"),
        (["plan", "--half-width", "0.02"], "", "takes --size"),
        (["plan", "--size", "499"], "", "are in doubt"),
    ],
)
def test_what_a_chapter_cannot_do_is_refused(tmp_path, capsys, arguments, added, message):
    spec = write_files(tmp_path, SPEC + added)
    assert main([*arguments, spec, "--out", str(tmp_path / "out")]) == 2
    assert message in " ".join(capsys.readouterr().err.split())


@pytest.mark.slow
def test_the_dhs_specification_runs_on_a_labelled_stata_file(tmp_path):
    data = synthetic_dhs(400).astype(float)
    data.loc[:9, "b5"] = 0
    data.loc[:9, ["h1", "h2", "h3", "h4", "h5", "h6", "h7", "h8", "h9"]] = np.nan
    data.loc[10:12, "h9"] = [8, 9, np.nan]
    doses = {
        0: "no",
        1: "vaccination date on card",
        2: "reported by mother",
        3: "vaccination marked on card",
        8: "don't know",
    }
    labels = {f"h{number}": doses for number in range(2, 10)}
    labels |= {"b5": {0: "no", 1: "yes"}, "b4": {1: "male", 2: "female"}}
    labels["h1"] = {0: "no card", 1: "yes, seen", 2: "yes, not seen", 3: "no longer has card"}
    data.to_stata(tmp_path / "KR.DTA", write_index=False, value_labels=labels)
    options = ["--data", str(tmp_path / "KR.DTA"), "--out", str(tmp_path)]
    assert main(["tabulate", str(MODELS / "dhs_vaccination.toml"), *options]) == 0
    table = pd.read_csv(tmp_path / "survey.csv").query("share == 'reported' and by.isna()")
    living = data[10:]
    measles = table.set_index("indicator").loc["measles"]
    assert (len(table), measles["base"]) == (11, 390)
    assert measles["estimate"] == pytest.approx(
        weighted_mean(1.0 * living["h9"].isin([1, 2]), living)
    )


@pytest.mark.slow
def test_one_audit_serves_every_indicator(tmp_path):
    data = synthetic_dhs(600, card_share=0.3)
    before = chapter(data)
    listed = before.plan_audit(200, random_seed=1)
    assert len(listed) == 200
    assert listed.filter(like="found_").isna().all(axis=None)
    assert np.sum(1 / listed["probability"]) == pytest.approx((data["h1"] != 1).sum(), rel=0.1)
    truth = true_statuses(data.set_index(["v001", "v002"]))
    listed = listed.assign(
        **{f"found_{name}": truth[name] for name in ("bcg", "dpt1", "dpt2", "dpt3")}
    )
    listed.iloc[:6, 2:] = np.nan
    listed.sample(frac=1, random_state=0).to_csv(tmp_path / "found.csv")
    audited = chapter(data, audit_list=tmp_path / "found.csv").fit_map()

    def widths(fitted):
        table = everyone(fitted.estimates())
        return table["upper"] - table["lower"]

    assert (widths(audited) < 0.75 * widths(before.fit_map())).all()
    table = everyone(audited.estimates(0.99))
    for name, statuses in true_statuses(data).items():
        assert table.loc[name, "lower"] < weighted_mean(statuses, data) < table.loc[name, "upper"]
    audited.brief(tmp_path / "brief.html", appendix=False)
    assert "could not trace matter most for" in text_of(tmp_path / "brief.html")
    assert "Appendix" not in text_of(tmp_path / "brief.html")
    with pytest.raises(bp.SpecError, match="has an audit already"):
        audited.plan_audit(10)


def test_the_command_lists_one_audit(tmp_path):
    spec = write_files(tmp_path, SPEC)
    assert main(["plan", spec, "--size", "30", "--out", str(tmp_path)]) == 0
    listed = pd.read_csv(tmp_path / "audit_rows.csv")
    assert list(listed) == ["v001", "v002", "probability", "in_doubt", "found_dpt1", "found_dpt3"]
    assert len(listed) == 30
