"""What makes a brief, and the tables beside it, fit to be sent."""

import html
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayes_ppo as bp
from bayes_ppo.cli import main
from bayes_ppo.report import assumptions


def trial(share, n=1500, seed=0):
    rng = np.random.default_rng(seed)
    age = rng.normal(size=n)
    said = rng.random(n) < share + 0.3 * share * (1 - share) * np.tanh(2 * age)
    columns = {"age": age, "arm": rng.choice(["CTL", "TRT"], n), "said": 1 * said}
    columns["people"] = ["alone"] * 24 + ["few"] * 49 + ["many"] * (n - 73)
    return pd.DataFrame(columns).assign(seen=1 * (said & (rng.random(n) < 0.8)))


def model(share):
    check = bp.Validation("seen", proof="record")
    return bp.Model(
        trial(share), "age + arm + people", reported="said", validated=check, likelihood="agnostic"
    )


def pages(fit, folder, **options):
    """The text of page one, and of the rest."""
    fit.brief(folder / "brief.html", progressbar=False, **options)
    page = (folder / "brief.html").read_text(encoding="utf-8").partition("<header")[2]
    parts = page.split('<section class="main-text">')
    return [" ".join(html.unescape(re.sub(r"<[^>]+>", " ", part)).split()) for part in parts]


@pytest.fixture(scope="module")
def rare(tmp_path_factory):
    fit = model(0.1).fit_map()
    return fit, *pages(fit, tmp_path_factory.mktemp("rare"), by="people")


@pytest.mark.slow
def test_the_user_words_the_brief(tmp_path):
    options = {"source": "A trial", "date": "May 2026", "covers": "all who enrolled", "by": "arm"}
    labels = {"arm": {"TRT": "Treated", "CTL": "Control"}}
    fit = model(0.6).fit_map()
    first, rest = pages(
        fit, tmp_path, **options, value_labels=labels, first_page="arm", appendix=False
    )
    assert "Source: A trial. May 2026. This brief covers all who enrolled." in first
    assert re.search(
        r"no clear difference by arm: .+ points|whose arm is “(Treated|Control)”", first
    )
    assert " age " not in first
    assert "Treated" in rest
    assert "TRT" not in first + rest
    assert "Appendix" not in rest
    assert "too imprecise" not in first
    said = model(0.6).tabulate().loc["reported"]
    assert f"are reported to take part ({said['lower']:.0%} to {said['upper']:.0%})" in first


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"first_page": "height"}, "not in the participation formula"),
        ({"value_labels": {"arm": {"TRX": "Treated"}}}, "no subgroup 'TRX'"),
        ({"value_labels": {"arm": "Treated"}}, "each column and value"),
        ({"value_labels": {"arm": {"TRT": 1}}}, "label must be"),
        ({"appendix": "no"}, "true or false"),
        ({"source": 3}, "source must be"),
    ],
)
def test_a_wrong_option_is_refused(rare, tmp_path, options, message):
    with pytest.raises(bp.SpecError, match=message):
        rare[0].brief(tmp_path / "brief.html", **options)


def test_the_headline_is_held_to_the_standard_of_the_subgroups(rare):
    fit, first, _ = rare
    prevalence = fit.rates().loc["prevalence"]
    assert prevalence["upper"] - prevalence["lower"] > 0.3
    assert "That is too imprecise to use" in first


def test_the_other_assumptions_reach_both_sides_of_the_estimate(rare):
    fit, _, rest = rare
    prevalence = 100 * fit.rates().loc["prevalence"]
    low, high = re.search(r"prevalence goes from ([\d.]+)% to ([\d.]+)%", rest).groups()
    assert float(low) < prevalence["estimate"] < 0.8 * prevalence["upper"] < float(high)
    assert float(re.search(r"deny it, at most ([\d.]+)% do", rest)[1]) > 0.8 * prevalence["upper"]


def test_the_briefs_tables_withhold_and_bracket_small_groups(rare):
    _, _, rest = rare
    assert "under 25 respondents" in rest
    assert re.search(r"few † 49 \[[\d.]+% \(", rest)
    assert re.search(r"People, against alone few \* \* many \* \*", rest)


def test_an_adjusted_prior_says_so():
    assert "adjusted" not in assumptions.false_noes(model(0.5)._setup)
    assert "adjusted for the high share of yeses" in assumptions.false_noes(model(0.92)._setup)


@pytest.mark.slow
def test_the_command_withholds_small_groups_and_writes_the_gaps(tmp_path):
    trial(0.6).to_csv(tmp_path / "trial.csv", index=False)
    (tmp_path / "spec.toml").write_text(
        'data = "trial.csv"\nparticipation = "age"\nreported = "said"\nvalidated = "seen"\n'
        'likelihood = "agnostic"\n[brief]\nby = "people"'
    )
    options = ["--method", "map", "--no-brief", "--out", str(tmp_path)]
    assert main(["fit", str(tmp_path / "spec.toml"), *options]) == 0
    book = openpyxl.load_workbook(tmp_path / "tables.xlsx")
    for name, sheet in zip(("tabulation", "rates", "gaps"), book.worksheets[1:], strict=True):
        table = pd.read_csv(tmp_path / f"{name}_by_people.csv")
        is_alone = table.iloc[:, 0].str.startswith("alone")
        assert table.loc[is_alone, "base"].tolist() == [24] * 3
        assert table[is_alone].iloc[:, 2:].filter(regex="^(?!.*base)").isna().all(axis=None)
        assert table.loc[~is_alone, "estimate"].notna().all()
        assert sheet["D2"].value is None
        assert sheet["D5"].number_format.startswith('"("')
    assert table["contrast"].iloc[-1] == "many vs few"
