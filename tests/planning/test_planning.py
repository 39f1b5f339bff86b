import numpy as np
import pandas as pd
import pytest
from scipy import stats
from surveys import audited, covers, model, survey, with_deniers

import bayes_ppo as bp
from bayes_ppo.planning import selection

UNEQUAL = bp.Validation("card", proof="record", audit="record", audit_probability="drawn_with")
DATA = survey(4000)


def carried_out(data, plan, **changes):
    chosen = data.index.isin(plan.probabilities.index)
    data = data.assign(record=data.true.where(chosen), drawn_with=plan.probabilities)
    return model(data, likelihood="agnostic", validated=UNEQUAL, **changes).fit_map()


def half_width(fit):
    return np.ptp(fit.rates().iloc[0, 2:]) / 2


@pytest.mark.parametrize("seed", range(8))
def test_a_draw_has_its_size_and_its_chances(seed):
    rng = np.random.default_rng(seed)
    scores, size = rng.lognormal(0, 1.5, 30), int(rng.integers(1, 31))
    chances = selection.chances(scores, size)
    assert (chances.sum(), chances.max() <= 1) == (pytest.approx(size), True)
    draws = [selection.draw(chances, np.arange(30) % 4, rng) for _ in range(1500)]
    assert {len(set(draw)) for draw in draws} == {size}
    np.testing.assert_allclose(
        np.bincount(np.concatenate(draws), minlength=30) / 1500, chances, atol=0.05
    )


@pytest.mark.slow
def test_the_size_is_the_smallest_and_matches_the_textbook():
    built = model(DATA, priors={"false_no_share": (0.2, 0.1)})
    plan = built.plan_audit(half_width=0.04, random_seed=1)
    assert plan.table.loc[plan.size, "half_width"] <= 0.04
    assert built.plan_audit(size=plan.size - 1).table.loc[plan.size - 1, "half_width"] > 0.04
    # Simulated audits, each with its conjugate posterior, and the survey's own binomial error.
    rng, noes = np.random.default_rng(0), 1 - DATA.said.mean()
    found = rng.binomial(plan.size, rng.beta(3, 12, 4000))
    widths = np.diff(stats.beta(3 + found, 12 + plan.size - found).interval(0.95), axis=0) / 2
    own = 1.96 * np.std(DATA.card + 0.2 * (1 - DATA.said)) / np.sqrt(4000)
    assert np.quantile(np.hypot(noes * widths, own), 0.8) == pytest.approx(0.04, rel=0.07)
    assert (DATA.said[plan.rows.index] == 0).all()
    assert plan.rows["probability"].nunique() == 1
    pd.testing.assert_frame_equal(plan.rows, built.plan_audit(0.04, random_seed=1).rows)
    assert not plan.rows.equals(built.plan_audit(0.04, random_seed=2).rows)
    assert len(plan.plot().axes[0].lines) == 4


def test_heavier_weights_are_drawn_more_often_and_the_plan_holds():
    data = with_deniers(DATA, 0.0).assign(weight=np.exp(DATA.index % 4))
    design = bp.Design("weight")
    plan = model(data, design=design).plan_audit(0.05, random_seed=0)
    chances = plan.rows["probability"]
    assert chances.corr(data.weight[chances.index]) > 0.8
    assert chances.min() >= 0.3 * plan.size / (data.said == 0).sum()
    fit = carried_out(data, plan, design=design)
    assert 0.035 < half_width(fit) < 0.058
    assert covers(fit.rates(), np.average(data.true, weights=data.weight))
    assert not fit.problems


@pytest.mark.slow
def test_clusters_call_for_more_and_can_put_it_out_of_reach():
    data = survey(4000, group_sd=0.6, groups=40)
    plain, clustered = model(data), model(data, design=bp.Design(cluster="district"))
    assert clustered.plan_audit(0.06).size > 1.3 * plain.plan_audit(0.06).size
    best = clustered.plan_audit(0.03)
    assert (best.reachable, best.size) == (False, (data.said == 0).sum())
    assert "out of reach" in best.reading
    assert (best.rows["probability"] == 1).all()
    reached = half_width(carried_out(data, best, design=bp.Design(cluster="district")))
    assert reached == pytest.approx(best.table["half_width"].iloc[-1], rel=0.35)
    of_proofs = 2.02 * data.groupby("district")["card"].mean().sem()
    assert best.table["half_width"].iloc[-1] > 0.9 * of_proofs
    assert plain.plan_audit(0.03).reachable


@pytest.mark.slow
def test_an_audit_that_is_partly_done():
    data = audited(DATA, 0.05)
    built = model(data, validated=bp.Validation("card", audit="record"))
    plan = built.plan_audit(0.03, random_seed=0)
    assert data.record[plan.rows.index].isna().all()
    total = plan.size + data.record.count()
    if plan.rows["probability"].nunique() == 1:
        np.testing.assert_allclose(plan.probabilities, total / (data.said == 0).sum())
    assert (1 / plan.probabilities).sum() == pytest.approx((data.said == 0).sum(), rel=0.06)
    assert 0.02 < half_width(carried_out(data, plan)) < 0.033
    enough = built.plan_audit(0.1)
    assert (enough.size, len(enough.rows)) == (0, 0)
    assert "no further audit" in enough.reading


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "Give the precision"),
        ({"half_width": 4}, "such as 0.04"),
        ({"size": 9999}, "only .* noes"),
    ],
)
def test_bad_requests(arguments, message):
    with pytest.raises(bp.SpecError, match=message):
        model().plan_audit(**arguments)


@pytest.mark.parametrize(
    ("known", "size"),
    [({"false_negative_rate": (0.15, 0.02)}, 30), ({"prevalence": (0.5, 0.02)}, 0)],
)
def test_a_known_rate_of_false_noes_does_not_speak_for_the_unproved_yeses(known, size):
    data = survey(1500, proof=0.7)
    built = model(data, validated=bp.Validation("card", proof="card"), known=bp.Known(**known))
    rows = built.plan_audit(half_width=0.25, random_seed=1).rows
    assert data.said[rows.index].tolist() == [1] * size
