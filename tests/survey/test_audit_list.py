"""An audit that comes back as a file."""

import numpy as np
import pandas as pd
import pytest
from surveys import codes, model, survey

import bayes_ppo as bp
from bayes_ppo.cli import main

SPEC = """
data = "survey.csv"
participation = "x"
likelihood = "agnostic"
reported = "said"
validated = { column = "card", proof = "record" }
"""


@pytest.fixture(scope="module")
def data():
    rows = np.arange(900)
    return survey(900).assign(home=[f"{row // 3:04}" for row in rows], person=rows % 3)


@pytest.fixture(scope="module")
def listed(data):
    rows = agnostic(data).plan_audit(size=100, random_seed=1).rows
    return rows.assign(found=data.set_index(["home", "person"])["true"])


def agnostic(data, **changes):
    return model(data, likelihood="agnostic", **{"id": ["home", "person"]} | changes)


def with_columns(data, listed):
    joined = data.join(listed, on=["home", "person"])
    check = bp.Validation("card", proof="record", audit="found", audit_probability="probability")
    return agnostic(joined, validated=check)


def test_a_list_gives_what_its_columns_would_in_the_data(data, listed, tmp_path):
    want = with_columns(data, listed).fit_map().rates()
    pd.testing.assert_frame_equal(agnostic(data, audit_list=listed).fit_map().rates(), want)
    as_excel_saves_it = listed.reset_index().astype({"home": int})[::-1]
    as_excel_saves_it["found"] = as_excel_saves_it["found"].map({1: "yes", 0: "no"})
    as_excel_saves_it.to_excel(tmp_path / "list.xlsx", index=False)
    got = agnostic(data, audit_list=tmp_path / "list.xlsx").fit_map().rates()
    pd.testing.assert_frame_equal(got, want)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda rows: pd.concat([rows, rows[:1]]), "repeats"),
        (lambda rows: rows.assign(person=rows["person"] + 3), "names nobody"),
        (lambda rows: rows.drop(columns="person"), "no column person"),
        (lambda rows: rows.drop(columns="found"), "no column found"),
        (lambda rows: rows.assign(found=np.nan), "blank for every no"),
    ],
)
def test_a_list_that_cannot_be_joined_is_refused(data, listed, spoil, message):
    with pytest.raises(bp.DataError, match=message):
        agnostic(data, audit_list=spoil(listed.reset_index()))


def test_a_frame_needs_identifiers_that_tell_its_rows_apart(data, listed):
    with pytest.raises(bp.SpecError, match="needs id"):
        agnostic(data, id=None, audit_list=listed)
    with pytest.raises(bp.DataError, match="several rows of the data"):
        agnostic(data, id="home", audit_list=listed.reset_index().drop_duplicates("home"))


@pytest.mark.slow
def test_a_few_untraced_give_a_range_and_many_are_serious(data, listed, tmp_path):
    def untraced(count, value=np.nan):
        return agnostic(
            data,
            audit_list=listed.assign(found=listed["found"].mask(np.arange(100) < count, value)),
        )

    fit = untraced(10).fit_map()
    about_the_audit = [problem for problem in fit.problems if problem.code.startswith("audit")]
    assert about_the_audit
    assert not any(problem.serious for problem in about_the_audit)
    for value in (0, 1):
        estimate = untraced(10, value).fit_map().rates().loc["prevalence", "estimate"]
        assert f"{estimate:.1%}" in about_the_audit[0].message
    fit.brief(tmp_path / "brief.html", progressbar=False)
    assert "The audit could not trace 10." in (tmp_path / "brief.html").read_text(encoding="utf-8")
    assert "audit_incomplete" in codes(untraced(30).fit_map())
    assert not {"audit_incomplete", "audit_untraced"} & codes(untraced(0).fit_map())


@pytest.mark.slow
@pytest.mark.parametrize("identifiers", ["", 'id = ["home", "person"]\n'])
def test_the_planned_list_is_filled_in_and_named(data, tmp_path, identifiers):
    data.to_csv(tmp_path / "survey.csv", index=False)
    spec = tmp_path / "spec.toml"
    spec.write_text(SPEC + identifiers)
    assert main(["plan", str(spec), "--size", "60", "--out", str(tmp_path)]) == 0
    rows = pd.read_csv(tmp_path / "audit_rows.csv")
    assert rows["found"].isna().all()
    rows["found"] = data["true"].to_numpy()[rows["line_in_file"] - 2]
    rows.to_csv(tmp_path / "filled.csv", index=False)
    spec.write_text(SPEC + identifiers + 'audit_list = "filled.csv"')
    assert main(["fit", str(spec), "--method", "map", "--no-brief", "--out", str(tmp_path)]) == 0
    account = bp.load(tmp_path / "fit.nc")._fitted.setup.account
    assert (account.audited, account.found_to_take_part["noes"]) == (60, rows["found"].sum())
