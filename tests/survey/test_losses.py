"""Rows that are left out are judged by who they are. The data are synthetic."""

import re

import numpy as np
import pytest
from surveys import model, survey

import bayes_ppo as bp

DATA = survey(2000)
DATA["h7"] = np.select([DATA.card == 1, DATA.said == 1], [1, 2], 0)
NEVER = (DATA.said == 0) & (DATA.index % 4 == 0)
AT_RANDOM = DATA.index % 7 == 0
H7 = {"reported": None, "validated": bp.Validation("h7", proved=1, not_proved=2, no=0)}


def problems(data, **changes):
    return {each.code: each for each in model(data, **changes)._setup.account.problems}


@pytest.mark.parametrize(
    ("data", "arguments", "evidence"),
    [
        (DATA.assign(said=DATA.said.mask(NEVER)), {}, "None of them has proof"),
        (
            DATA.assign(h7=DATA.h7.mask(NEVER), ever=np.where(NEVER, "No", "Yes")),
            H7,
            "Most have 'No' in ever",
        ),
        (
            DATA.assign(h7=DATA.h7.mask(NEVER, 9), doses=np.where(NEVER, 0, 1 + DATA.index % 20)),
            H7 | {"missing": {"h7": 9}},
            "Most have 0 in doses",
        ),
        (
            DATA.assign(h7=DATA.h7.mask(NEVER), why=np.where(NEVER, 2 + DATA.index % 5, 1)),
            H7,
            "Most have 2, 3, 4, 5, 6 in why",
        ),
        (DATA.assign(h7=DATA.h7.mask((DATA.u < -0.5) & (DATA.index % 2 == 0))), H7, "rest in u"),
    ],
    ids=["proofs", "filter", "count", "several values", "covariate"],
)
def test_rows_without_an_answer_that_are_unlike_the_rest_are_serious(data, arguments, evidence):
    problem = problems(data, **arguments)["lost_rows_differ"]
    assert problem.serious
    assert evidence in problem.message
    with pytest.warns(bp.ProblemWarning, match="lost_rows_differ"):
        model(data, **arguments).tabulate()


def test_each_remedy_for_a_skipped_question_does_what_it_says():
    data = DATA.assign(doses=(3 * DATA.said).mask(NEVER))
    derive = {"said": "doses >= 3"}
    message = problems(data, derive=derive)["lost_rows_differ"].message
    percentage = float(re.search("That would be ([0-9.]+)%", message)[1])
    assert percentage == pytest.approx(100 * DATA.said.mean(), abs=0.051)
    assert "reported=bp.Coding('said', yes=[1], no=[0, ''])" in message
    counted = model(data, derive=derive, reported=bp.Coding("said", yes=[1], no=[0, ""]))
    assert counted.tabulate().loc["reported", "estimate"] == pytest.approx(DATA.said.mean())
    assert not counted._setup.account.problems
    assert not problems(data, derive=derive, subset=re.search("not missing.*\\)", message)[0])


def test_a_blank_that_is_a_no_leaves_a_declared_code_missing():
    data = DATA.assign(h7=DATA.h7.mask(NEVER).mask(DATA.index < 10, 8))
    check = bp.Validation("h7", proved=1, not_proved=2, no=[0, ""], missing=8)
    built = model(data, reported=None, validated=check)
    assert built.tabulate().loc["reported", "estimate"] == pytest.approx(DATA.said[10:].mean())


def test_answers_that_are_missing_at_random_are_at_most_a_caveat():
    assert not problems(DATA.assign(h7=DATA.h7.mask(DATA.index % 25 == 0)), **H7)
    for data, arguments in (
        (DATA.assign(h7=DATA.h7.mask(AT_RANDOM)), H7),
        (DATA.assign(said=DATA.said.mask(AT_RANDOM)), {}),
    ):
        assert not any(each.serious for each in problems(data, **arguments).values())
    assert list(problems(DATA.assign(h7=DATA.h7.mask(AT_RANDOM)), **H7)) == ["unanswered"]


def test_a_result_of_the_visit_is_no_skipped_question():
    data = DATA.assign(h7=DATA.h7.mask(AT_RANDOM), visit=np.where(AT_RANDOM, "Not at home", "Done"))
    (problem,) = problems(data, **H7).values()
    assert (problem.serious, "Not at home" in problem.message) == (False, True)


def test_an_unclear_answer_outside_the_subset_does_not_stop_the_check():
    data = DATA.assign(k=DATA.weight.mask(NEVER), h7=DATA.h7.mask(NEVER & (DATA.index < 50), 8))
    assert "lost_rows_differ" in problems(data, subset="k > 0", **H7)


def test_interviews_that_were_not_held_are_no_loss():
    data = DATA.assign(h7=DATA.h7.mask(AT_RANDOM), age=DATA.x.mask(AT_RANDOM))
    data = data.assign(weight=data.weight.mask(AT_RANDOM, 0), held=1 * ~AT_RANDOM)
    assert not problems(data, design=bp.Design("weight"), **H7)
    assert not problems(data, subset="age > 0.5", **H7)


@pytest.mark.parametrize("lost", [NEVER, AT_RANDOM], ids=["noes", "at random"])
@pytest.mark.parametrize(
    ("value", "arguments", "remedy"),
    [
        (np.nan, {"subset": "k > 0"}, "k > 0 and not missing(k)"),
        (0, {"design": bp.Design("k")}, "k > 0 and not missing(k)"),
        (-9, {"design": bp.Design("k"), "missing": {"k": -9}}, "k > 0 and not missing(k)"),
    ],
    ids=["subset", "zero weight", "missing weight"],
)
def test_rows_lost_to_the_subset_or_the_weight_are_judged(lost, value, arguments, remedy):
    data = DATA.assign(k=DATA.weight.mask(lost, value))
    found = problems(data, **arguments)
    assert list(found) == (["lost_rows_differ"] if lost is NEVER else [])
    assert all("and not missing(k)" in each.message for each in found.values())
    assert not problems(data, **arguments | {"subset": remedy})


def test_a_round_that_lacks_the_subsets_column_is_a_large_loss():
    months = DATA.index.to_series() % 36
    data = DATA.assign(b19=months.where(DATA.index >= 1000), v008=1400, b3=1400 - months)
    assert "rows_lost" in problems(data, subset="12 <= b19 <= 23")
    built = model(data, subset="12 <= coalesce(b19, v008 - b3) <= 23")
    assert (built.nobs, built._setup.account.problems) == (months.between(12, 23).sum(), [])


@pytest.mark.parametrize("rows", [[7], range(0, 2000, 50)], ids=["one", "one in fifty"])
@pytest.mark.parametrize("clean", [DATA.weight, 1.5 + 0 * DATA.d, 1.5 + DATA.d], ids=range(3))
def test_weights_that_lost_their_decimal_mark_are_serious(rows, clean):
    weights = clean.mask(DATA.index.isin(rows), 1000 * clean)
    assert problems(DATA.assign(k=weights), design=bp.Design("k"))["outlying_values"].column == "k"


@pytest.mark.parametrize("seed", range(5))
def test_ordinary_weights_draw_no_complaint(seed):
    rng = np.random.default_rng(seed)
    for weights in (
        rng.lognormal(0, 1.2, 2000),
        rng.lognormal(13, 0.9, 100).round()[DATA.index // 20],
        rng.choice([1.0, 2.0, 30.0], 2000, p=[0.5, 0.4, 0.1]),
    ):
        assert "outlying_values" not in problems(DATA.assign(k=weights), design=bp.Design("k"))
