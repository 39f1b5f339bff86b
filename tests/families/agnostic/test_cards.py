"""A check that participants can fail, and the completed rows that the rates come from."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from surveys import QUICK, audited, codes, covers, fully_audited, model, survey

import bayes_ppo as bp
from bayes_ppo.cli import main

CARD = bp.Validation("card", proof="card")
BOTH = bp.Validation("card", proof="card", audit="record", audit_probability="drawn_with")
DATA = survey(3000, proof=0.6)


def agnostic(data=DATA, validated=CARD, **changes):
    return model(data, likelihood="agnostic", validated=validated, **changes)


def test_without_covariates_each_audit_gives_its_conjugate_posterior():
    data = fully_audited(DATA, 0.05, 0.1)
    fit = agnostic(data, BOTH, participation="1", reporting="1").sample(**QUICK | {"draws": 2000})
    for name, said, (alpha, beta) in (
        ("false_no_share", 0, (0.769, 6.41)),
        ("unproved_true_share", 1, (2.56, 1.44)),
    ):
        found = data.record[data.said == said]
        exact = stats.beta(alpha + found.sum(), beta + found.count() - found.sum())
        assert stats.kstest(fit.idata.posterior[name].values.ravel(), exact.cdf).statistic < 0.06


def test_a_card_covers_the_truth_that_a_record_misses():
    false_yeses = DATA.said[DATA.true == 0].mean()
    data = fully_audited(DATA, 0.3, 0.5)
    card = agnostic(data, BOTH).fit_map().rates(ci_prob=0.999)
    assert covers(card, DATA.true.mean())
    assert covers(card, false_yeses, "false_positive_rate")
    record = agnostic(audited(DATA, 0.3), bp.Validation("card", proof="record", audit="record"))
    assert record.fit_map().rates().loc["prevalence", "upper"] < DATA.true.mean() - 0.1


def test_with_everyone_audited_the_rates_are_those_of_the_truth():
    fit = agnostic(fully_audited(DATA, 1.0, 1.0), BOTH).fit_map()
    table = fit.rates("region").xs("prevalence", level="rate")  # not in either formula
    counts = DATA.groupby("region").true.agg(["sum", "size"])
    np.testing.assert_allclose(table["estimate"], counts["sum"] / counts["size"])
    jeffreys = stats.beta(counts["sum"] + 0.5, counts["size"] - counts["sum"] + 0.5).interval(0.95)
    np.testing.assert_allclose(table[["lower", "upper"]].T, jeffreys, atol=0.002)


def test_a_known_proof_rate_carries_the_proved_shares_sampling_error():
    data, check = survey(3000, proof=0.6, shift=-1.0), bp.Validation("card", proof_rate=0.6)
    priors = {"false_no_share": (0.001, 0.0005)}
    row = agnostic(data, check, priors=priors).fit_map().rates().iloc[0]
    assert row["estimate"] == pytest.approx(data.card.mean() / 0.6, abs=0.003)
    assert row["std_error"] == pytest.approx(data.card.sem() / 0.6, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_no_subgroup_falls_below_its_proved_share(seed):
    data = survey(600, seed, proof=0.7, square=1.0)
    fit = agnostic(data, design=bp.Design("weight"), known=bp.Known((0.1, 0.001))).fit_map()
    by = np.random.default_rng(seed).integers(8, size=600) * (data.x > 1)
    floors = (data.card * data.weight).groupby(by).sum() / data.weight.groupby(by).sum()
    assert (fit.rates(by).xs("prevalence", level="rate")["estimate"].values >= floors).all()
    assert fit.rates().iloc[0, 0] >= np.average(data.card, weights=data.weight)
    assert "known_conflict" in codes(fit)


def test_imputations_keep_what_was_seen_and_draw_the_rest():
    data = fully_audited(DATA, 0.1, 0.2).set_axis(DATA.index + 100)
    fit = agnostic(data, BOTH, subset="x < 2").sample(**QUICK)
    surveys, used = fit.impute(200, random_seed=1), data[data.x < 2]
    assert surveys.shape == (len(used), 200)
    assert surveys.index.equals(used.index)
    settled = (used.card == 1) | used.record.notna()
    assert surveys[settled].eq(used.true[settled], axis=0).all(axis=None)
    status = fit.predict(outcome="true_status")["estimate"]
    assert np.corrcoef(surveys.mean(axis=1)[~settled], status[~settled])[0, 1] > 0.97
    assert surveys.mean(axis=None) == pytest.approx(fit.rates().iloc[0, 0], abs=0.01)
    pd.testing.assert_frame_equal(surveys, fit.impute(200, random_seed=1))
    assert not surveys.equals(fit.impute(200, random_seed=2))


def test_ppo_imputes_too_but_a_fit_without_a_check_cannot(mle):
    assert mle.impute(50, random_seed=0).mean(axis=None) == pytest.approx(
        mle.rates().iloc[0, 0], abs=0.02
    )
    with pytest.raises(bp.SpecError, match="needs the check"):
        bp.fit_has(DATA, "x + u", "said").impute()


def test_an_unstated_check_is_a_problem_only_if_some_yeses_fail():
    assert "proof_not_stated" in codes(agnostic(validated="card").fit_map())
    for fit in (agnostic().fit_map(), agnostic(DATA.assign(card=DATA.said), "card").fit_map()):
        assert "proof_not_stated" not in codes(fit)


@pytest.mark.parametrize("rare_answer", [0, 1])
def test_the_default_prior_is_out_of_scope_at_either_end(rare_answer):
    data = DATA[(DATA.said != rare_answer) | (DATA.index % 60 == 0)]
    assert "prior_out_of_scope" in codes(agnostic(data).fit_map())
    assert "prior_out_of_scope" not in codes(
        agnostic(fully_audited(data, 0.9, 0.9), BOTH).fit_map()
    )
    less_rare = DATA[(DATA.said != rare_answer) | (DATA.index % 8 == 0)]
    assert "prior_out_of_scope" not in codes(agnostic(less_rare).fit_map())


def test_a_prior_alone_never_settles_a_plan():
    data = DATA[(DATA.said == 1) | (DATA.index % 8 == 0)]
    plan = agnostic(data, bp.Validation("card", proof="record")).plan_audit(0.2, random_seed=0)
    assert (plan.size, "on the strength of the prior" in plan.reading) == (30, True)


@pytest.mark.parametrize(("rate", "clashes"), [(0.9, True), ((0.9, 0.01), True), (0.6, False)])
def test_an_audit_of_the_unproved_tests_the_proof_rate(rate, clashes):
    fit = agnostic(fully_audited(DATA, 0.1, 0.3), vars(BOTH) | {"proof_rate": rate}).fit_map()
    assert ("proof_rate_conflict" in codes(fit)) == clashes


@pytest.mark.slow
def test_the_plan_favours_the_group_that_leaves_more_doubt():
    def unproved_part(**priors):
        plan = agnostic(priors=priors).plan_audit(size=200, random_seed=0)
        chosen = DATA.loc[plan.rows.index]
        assert (len(chosen), chosen.card.sum()) == (200, 0)
        stands_for = (1 / plan.probabilities).groupby(chosen.said).sum()
        np.testing.assert_allclose(stands_for, DATA[DATA.card == 0].groupby("said").size(), 0.1)
        return chosen.said.mean()

    assert unproved_part(false_no_share=(0.1, 0.005)) > 0.8 > unproved_part() > 0.25
    assert unproved_part(unproved_true_share=(0.7, 0.005)) < 0.2


def test_ppo_says_what_it_assumes_in_place_of_a_card():
    data = fully_audited(DATA, 0.1, 0.2)
    fit = model(data, validated=BOTH).fit_map()
    noes_only = data.assign(record=data.record.where(data.said == 0))
    plain = model(noes_only, validated=vars(BOTH) | {"proof": "record"}).fit_map()
    pd.testing.assert_frame_equal(fit.summary(), plain.summary())
    assert codes(fit) - codes(plain) == {"card_taken_as_record"}
    assert "audit_not_used" in codes(
        model(data, validated=vars(BOTH) | {"proof_rate": 0.6}).fit_map()
    )


def test_contradictory_arguments():
    with pytest.raises(bp.SpecError, match="takes no proof_rate"):
        bp.Validation("card", proof="record", proof_rate=0.9)
    with pytest.raises(bp.DataError, match='proof="card"'):
        agnostic(fully_audited(DATA, 0.1, 0.2), vars(BOTH) | {"proof": "record"})
    with pytest.raises(bp.SpecError, match="needs bp"):
        agnostic(validated="card", priors={"unproved_true_share": "beta(2, 2)"})


@pytest.mark.slow
@pytest.mark.parametrize("proof", ["", 'proof = "card"\naudit = "record"'])
def test_the_command_and_the_brief_state_the_reading(tmp_path, capsys, proof):
    fully_audited(DATA[:800], 0.1, 0.3).to_csv(tmp_path / "s.csv", index=False)
    (tmp_path / "s.toml").write_text(
        'data = "s.csv"\nparticipation = "x + u"\nreporting = "x + w"\nreported = "said"\n'
        f'[sampling]\ndraws = 100\n[validated]\ncolumn = "card"\n{proof}'
    )
    assert main(["fit", str(tmp_path / "s.toml"), "--method", "map", "--out", str(tmp_path)]) == 0
    printed, page = (
        " ".join(capsys.readouterr().out.split()),
        (tmp_path / "brief.html").read_text("utf-8"),
    )
    for text, unstated, stated in (
        (printed, "if the check is a card", "also counts every unproved yes as false"),
        (page, "Quote neither", "without proof are true"),
    ):
        assert (unstated in text, stated in text) == (not proof, bool(proof))
    assert proof or ("the one to quote" not in printed and "our estimate" not in page)


def test_a_real_card_item_with_its_design(item):
    data, arguments = item("card_diabetes_pills")
    design = bp.Design("weight", "psu", "stratum")
    rates = bp.Model(data, **arguments, likelihood="agnostic", design=design).fit_map().rates()
    others = data[data.true_status == 0]
    assert covers(rates, np.average(data.true_status, weights=data.weight))
    assert covers(rates, np.average(others.reported, weights=others.weight), "false_positive_rate")
