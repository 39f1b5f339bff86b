"""A card that lists several things, where the model is told whose was seen."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from surveys import codes

import bayes_ppo as bp
from bayes_ppo.spec.topics import TOPICS, TRUE_YESES


def children(n=3000, seed=0, holders=0.6, omitted=0.0):
    """Those with a card are read off it. The others go by a recall that errs both ways."""
    rng = np.random.default_rng(seed)
    has_card = rng.random(n) < holders
    true = rng.random(n) < np.where(has_card, 0.7, 0.6)
    recall = rng.random(n) < np.where(true, 0.85, 0.15)
    on_card = has_card & true & (rng.random(n) >= omitted)
    columns = {"has_card": has_card, "said": np.where(has_card, true, recall), "on_card": on_card}
    return 1 * pd.DataFrame(columns | {"true": true}).assign(x=rng.normal(size=n))


def model(data, check=None, **changes):
    check = bp.Validation("on_card", **{"proof": "card", "document": "has_card"} | (check or {}))
    arguments = {"reported": "said", "validated": check, "likelihood": "agnostic"}
    return bp.Model(data, "x", **arguments | changes)


def by_card(fit):
    return fit.rates("has_card").xs("prevalence", level="rate")


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, {"reporting": "has_card"}])
def test_holders_are_known_and_the_rest_are_doubted_once(changes):
    data = children()
    table = by_card(model(data, **changes).fit_map())
    own = model(data).tabulate("has_card").loc["1", "reported"]
    assert table.loc["1", "estimate"] == pytest.approx(own["estimate"])
    np.testing.assert_allclose(
        table.loc["1", ["lower", "upper"]], own[["lower", "upper"]], atol=0.003
    )
    truth = data.loc[data["has_card"] == 0, "true"].mean()
    assert table.loc["0", "lower"] < truth < table.loc["0", "upper"]
    assert abs(table.loc["0", "estimate"] - truth) < 0.15


def test_a_yes_that_the_card_lacks_stays_in_doubt():
    data = children(omitted=0.2)
    holders = data[data["has_card"] == 1]
    row = by_card(model(data).fit_map()).loc["1"]
    assert holders["on_card"].mean() + 0.02 < row["estimate"] < holders["said"].mean() - 0.01
    assert row["lower"] < holders["on_card"].mean() + 0.02 < holders["true"].mean() < row["upper"]


def test_those_without_a_card_get_the_priors_that_were_learnt_from_other_surveys():
    priors = model(children())._setup.default_priors
    assert priors.noes == TOPICS["any"]
    want = stats.beta(*TRUE_YESES.parameters).ppf([0.1, 0.5, 0.9])
    got = stats.beta(*priors.unproved.prior.parameters).ppf([0.1, 0.5, 0.9])
    np.testing.assert_allclose(got, want, atol=0.005)


@pytest.mark.parametrize("changes", [{}, {"priors": {"false_negative_rate": "beta(2, 20)"}}])
def test_where_everyone_has_a_card_nothing_is_in_doubt(changes):
    data = children(800, holders=1.0)
    rates = model(data, **changes).fit_map().rates()
    assert rates.loc["prevalence", "estimate"] == pytest.approx(data["true"].mean())
    assert rates.loc["false_negative_rate", "estimate"] == 0


def test_an_outside_figure_is_met_by_those_without_a_card():
    data = children()
    fit = model(data, known=bp.Known(prevalence=(0.70, 0.005))).fit_map()
    assert fit.rates().loc["prevalence", "estimate"] == pytest.approx(0.70, abs=0.01)
    assert by_card(fit).loc["1", "estimate"] < data.query("has_card == 1")["true"].mean() + 0.03
    assert "known_conflict" not in codes(fit)
    assert "known_conflict" in codes(model(data, known=bp.Known(prevalence=(0.9, 0.005))).fit_map())


def test_the_bounds_and_the_priors_leave_the_holders_noes_out():
    data = children()
    most = 1 - ((data["has_card"] == 1) & (data["said"] == 0)).mean()
    assert model(data).fit_map().bounds(0.9).table["ceiling"].item() == pytest.approx(most)
    false_negatives = [
        each.prior_predictive(300).table.loc["false_negative_rate", "upper"]
        for each in (model(data), model(data, {"document": None}))
    ]
    assert false_negatives[0] < false_negatives[1]


def test_an_audit_can_contradict_the_document():
    data = children()
    data["found"] = data["true"].where((data.index % 5 == 0) & (data["on_card"] == 0))
    assert "audit_conflict" not in codes(model(data, {"audit": "found"}).fit_map())
    denied = (data["has_card"] == 1) & (data["found"] == 0) & (data.index % 20 == 0)
    fit = model(data.assign(found=data["found"].mask(denied, 1)), {"audit": "found"}).fit_map()
    assert "audit_conflict" in codes(fit)
    assert (fit.predict(outcome="true_status")["estimate"][denied] == 1).all()


@pytest.mark.slow
def test_it_is_saved_and_goes_into_a_brief_and_into_pymc(tmp_path):
    built = model(children(600))
    fit = built.fit_map()
    fit.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.rates("x"), fit.rates("x"))
    loaded.brief(tmp_path / "brief.html", progressbar=False)
    assert "where the document was seen" in (tmp_path / "brief.html").read_text(encoding="utf-8")
    assert set(built.to_pymc()["observed"].get_value()) == {0, 1, 2}


def test_what_cannot_use_a_document_refuses_it():
    data = children(300)
    with pytest.raises(bp.SpecError, match='Add proof="card"'):
        model(data, {"proof": "record"})
    with pytest.raises(bp.SpecError, match="PO and PPO cannot use document"):
        model(data, likelihood="ppo", reporting="1")
    with pytest.raises(bp.SpecError, match="no topic= beside document="):
        model(data, topic="benefits")
    with pytest.raises(bp.SpecError, match="needs reporting"):
        model(data, {"document": None}, likelihood="ppo")
    with pytest.raises(bp.SpecError, match="whose document was seen"):
        model(data).fit_map().predict(outcome="false_negative")
