import re
import tomllib

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from surveys import model, survey

import bayes_ppo as bp
from bayes_ppo.cli import main
from bayes_ppo.spec.toml import read_spec

DATA = survey(400)
ANSWERS = {1: "Yes, seen", 2: "Yes, not seen", 3: "No", 8: "DK", 9: "Missing"}


def finished(path, participation="x + d + u", reporting="x + d + w"):
    """The specification after accepting every suggestion."""
    text = re.sub(r"^# ", "", path.read_text(encoding="utf-8"), flags=re.MULTILINE)
    text = text.replace('participation = ""', f'participation = "{participation}"')
    path.write_text(text.replace('reporting = ""', f'reporting = "{reporting}"'), encoding="utf-8")
    spec = read_spec(path)
    return bp.Model(spec.data, **spec.arguments)


@pytest.mark.slow
def test_from_a_wide_file_to_a_model(tmp_path, capsys):
    noise = pd.DataFrame(np.random.default_rng(0).integers(1, 3, (400, 300))).add_prefix("Q")
    status = pd.Series(np.select([DATA.card == 1, DATA.said == 1], [1, 2], 3)).mask(
        DATA.index < 4, 8
    )
    frame = pd.concat([noise, DATA[["x", "d", "u", "w"]]], axis=1)
    pyreadstat.write_sav(
        frame.assign(BR1=status, HH1=DATA.district, chweight=DATA.weight, AN3=DATA.weight + 9),
        tmp_path / "ch.sav",
        column_labels={
            "BR1": 'Birth "certificate"\nrho = 0.5',
            "AN3": "Child's weight (kilograms)",
        },
        variable_value_labels={"BR1": ANSWERS, "Q1": {1: "Yes", 2: "No"}},
    )
    command = ["init", str(tmp_path / "ch.sav"), "--out", str(tmp_path / "spec.toml")]
    assert main(command) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert f"2 Yes, not seen {(status == 2).sum()}" in printed
    assert "AN3" not in printed
    text = (tmp_path / "spec.toml").read_text(encoding="utf-8")
    assert tomllib.loads(text) == {"data": "ch.sav", "participation": "", "reporting": ""}
    assert "proof_rate" in text
    assert main(command) == 2  # it never overwrites
    assert main(["fit", str(tmp_path / "spec.toml")]) == 2
    built = finished(tmp_path / "spec.toml")
    expected = model(DATA[4:], design=bp.Design("weight", "district"))
    assert built.fit_mle().loglik == pytest.approx(expected.fit_mle().loglik)


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet", "dta"])
def test_an_answer_and_a_check_in_two_columns(tmp_path, ending):
    frame = DATA[["x", "d", "u", "w", "said"]].assign(card_seen=DATA.card.where(DATA.said == 1))
    writer = {"xlsx": "excel", "dta": "stata"}.get(ending, ending)
    getattr(frame, f"to_{writer}")(tmp_path / f"s.{ending}")
    assert main(["init", str(tmp_path / f"s.{ending}"), "--out", str(tmp_path / "a/s.toml")]) == 0
    np.testing.assert_array_equal(
        finished(tmp_path / "a/s.toml")._setup.outcomes, model(DATA)._setup.outcomes
    )


def test_a_real_file_without_a_checked_question(tmp_path, outside, capsys):
    assert main(["init", str(outside("ZZMR61FL.DTA")), "--out", str(tmp_path / "s.toml")]) == 0
    printed = capsys.readouterr().out
    assert "No column looks like a checked question" in printed
    assert all(name in printed for name in ("mv005", "mv021", "mv022"))


def test_read_options_carry_over(tmp_path):
    (tmp_path / "s.csv").write_text(DATA.to_csv(index=False) + "Source: synthetic\n")
    command = ["init", str(tmp_path / "s.csv"), "--out", str(tmp_path / "s.toml")]
    assert main(command) == main([*command, "--read", "skip=last"]) == 2
    assert main([*command, "--read", "skip=-1"]) == 0
    assert tomllib.loads((tmp_path / "s.toml").read_text())["read"] == {"skip": [-1]}


@pytest.mark.slow
@pytest.mark.parametrize("no", ["Never had one", "Does not have card"])
def test_other_wordings_an_odd_header_and_a_codebook(tmp_path, no):
    status = np.select(
        [DATA.card == 1, DATA.said == 1], ["Yes, card available", "Yes, card not available"], no
    )
    frame = DATA[["x", "d", "u", "w", "region"]].assign(
        **{"2019": "town", "_id": "job", "q1": status}
    )
    with pd.ExcelWriter(tmp_path / "s.xlsx") as book:
        pd.DataFrame([list("abcdefghij")], columns=list("klmnopqrst")).to_excel(
            book, sheet_name="Codebook"
        )
        frame.to_excel(book, sheet_name="Data", index=False, startrow=2)
    assert main(["init", str(tmp_path / "s.xlsx"), "--out", str(tmp_path / "s.toml")]) == 0
    np.testing.assert_array_equal(
        finished(tmp_path / "s.toml")._setup.outcomes, model(DATA)._setup.outcomes
    )


def test_an_answer_named_like_its_check_beside_a_column_of_lists(tmp_path):
    frame = DATA[["x", "d", "u", "w"]].assign(
        hasCard=DATA.said, cardSeen=DATA.card, lists=[[1, 2]] * 400
    )
    frame.to_parquet(tmp_path / "s.parquet")
    assert main(["init", str(tmp_path / "s.parquet"), "--out", str(tmp_path / "s.toml")]) == 0
    np.testing.assert_array_equal(
        finished(tmp_path / "s.toml")._setup.outcomes, model(DATA)._setup.outcomes
    )


def suggested(tmp_path, frame, **options):
    pyreadstat.write_dta(frame, tmp_path / "s.dta", **options)
    assert main(["init", str(tmp_path / "s.dta"), "--out", str(tmp_path / "s.toml")]) == 0
    return (tmp_path / "s.toml").read_text(encoding="utf-8")


def test_dhs_wording_body_weight_and_covariates(tmp_path):
    rng = np.random.default_rng(0)
    doses = ["no", "vaccination date on card", "reported by mother", "vaccination marked on card"]
    frame = pd.DataFrame({"q9": rng.random(400), "h2": rng.integers(4, size=400), "v012": DATA.x})
    frame = frame.assign(weight=rng.normal(72, 12, 400), finalwgt=rng.uniform(2e3, 8e4, 400))
    # Nearly everyone who has seen it on TV has heard of it, but that is no check.
    frame = frame.assign(heard=1 * (DATA.x.rank() > 12), seen_on_tv=1 * (DATA.x > 0))
    text = suggested(
        tmp_path,
        frame,
        column_labels={"v012": "current age"},
        variable_value_labels={"h2": dict(enumerate(doses))},
    )
    for line in ("proved = [1, 3]", "not_proved = [2]", 'proof = "card"', 'weights = "finalwgt"'):
        assert f"# {line}" in text
    assert text.count("[validated]") == 1
    assert text.index("v012: current age") < text.index("q9")


def test_the_kind_of_check_is_left_open_unless_the_labels_show_it(tmp_path):
    assert '# proof = ""' in suggested(
        tmp_path, DATA[["said", "card"]].rename(columns={"card": "validated"})
    )


@pytest.mark.parametrize("asked_of_everyone", [False, True])
def test_a_follow_up_for_the_noes_joins_the_answer(tmp_path, capsys, asked_of_everyone):
    first = np.select([DATA.card == 1, (DATA.said == 1) & (DATA.index % 2 == 0)], [1, 2], 3)
    second = (2 - DATA.said).where((first == 3) | asked_of_everyone)
    pyreadstat.write_sav(
        DATA[["x", "d", "u", "w"]].assign(BR1=first, BR2=second),
        tmp_path / "ch.sav",
        variable_value_labels={"BR1": ANSWERS, "BR2": {1: "Yes", 2: "No"}},
    )
    assert main(["init", str(tmp_path / "ch.sav"), "--out", str(tmp_path / "spec.toml")]) == 0
    assert ("asked only of those who said no" in capsys.readouterr().out) != asked_of_everyone
    counts = finished(tmp_path / "spec.toml").tabulate()["n"]
    yeses = np.sum(first < 3) if asked_of_everyone else DATA.said.sum()
    assert (counts["reported"], counts["validated"]) == (yeses, DATA.card.sum())
