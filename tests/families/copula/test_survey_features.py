"""Recovery from simulated truth, for each departure from the paper's assumptions."""

import numpy as np
import pandas as pd
import pytest
from surveys import QUICK, TRUTH, Z_LIMIT, codes, model, survey, z_scores

import bayes_ppo as bp


def test_the_shift_is_asked_for_and_repairs_the_fit():
    data = survey(8000, shift=1.2)
    assert "threshold_shift" in codes(model(data).fit_mle())
    repaired = model(data, false_positives="1").fit_mle()
    assert z_scores(repaired, np.insert(TRUTH, 8, 1.2)).max() < Z_LIMIT
    assert not repaired.problems


@pytest.mark.parametrize("rate", [0.8, "beta(80, 20)", (0.8, 0.04)])
def test_proof_rate(rate):
    data = survey(8000, proof=0.8)
    assert z_scores(model(data).fit_mle()).max() > 5
    assert (
        z_scores(model(data, validated=bp.Validation("card", proof_rate=rate)).fit_mle()).max()
        < Z_LIMIT
    )


def test_unchecked_yeses_are_kept_and_pointed_out():
    data = survey(8000)
    data["card"] = data.card.where(
        np.random.default_rng(1).random(len(data)) < np.where(data.d, 0.4, 0.9)
    )
    kept = model(data).fit_mle()
    assert z_scores(kept).max() < Z_LIMIT
    assert codes(kept) == {"unchecked_yeses"}
    assert f"{(data.card.isna() & (data.said == 1)).sum():,} of" in kept.problems[0].message
    assert not kept.predictive_check("d").flagged
    failed = model(data, validated=bp.Validation("card", unchecked="failed")).fit_mle()
    assert failed.loglik == pytest.approx(model(data.fillna(0)).fit_mle().loglik)


def test_an_audit_sharpens_the_estimates():
    data = survey(4000)
    data["record"] = data.true.where((data.said == 0) & (data.index % 3 == 0))
    audited = model(data, validated=bp.Validation("card", audit="record")).fit_mle()
    assert z_scores(audited).max() < Z_LIMIT
    assert audited.rates().iloc[0]["std_error"] < model(data).fit_mle().rates().iloc[0]["std_error"]


@pytest.mark.parametrize("name", ["prevalence", "false_negative_rate"])
def test_a_known_rate_is_a_precision_weighted_update(mle, name):
    alone = mle.rates().loc[name]
    figure = alone["estimate"] + alone["std_error"]
    joined = model(known=bp.Known(**{name: (figure, alone["std_error"])})).fit_mle()
    assert joined.rates().loc[name, "estimate"] == pytest.approx(
        figure - alone["std_error"] / 2, abs=alone["std_error"] / 5
    )
    assert joined.rates().loc[name, "std_error"] < 0.85 * alone["std_error"]
    assert not joined.problems
    assert "known_conflict" in codes(
        model(known=bp.Known(**{name: (figure + 0.15, 0.01)})).fit_map()
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fit_map", "sample"])
@pytest.mark.parametrize("clustered", ["errors", "covariates"])
def test_a_known_prevalence_is_weighed_against_the_designs_error(clustered, method):
    data = survey(3000, groups=60, group_sd=0.7 * (clustered == "errors"))
    if clustered == "covariates":
        data["district"] = data.u.rank(method="first") // 51

    def prevalence(**changes):
        chosen = model(data, design=bp.Design(cluster="district"), **changes)
        return getattr(chosen, method)(**QUICK if method == "sample" else {}).rates().iloc[0]

    alone = prevalence()
    error = alone["std_error"] / 2
    joined = prevalence(known=bp.Known(prevalence=(alone["estimate"] - 3 * error, error)))
    assert joined["estimate"] == pytest.approx(alone["estimate"] - 2.4 * error, abs=error / 3)
    assert joined["std_error"] == pytest.approx(0.8**0.5 * error, rel=0.15)


def test_a_posterior_with_few_clusters_is_as_wide_as_t():
    chosen = model(survey(groups=6), design=bp.Design(cluster="district"))
    fits = (chosen.fit_map(), chosen.sample(**QUICK | {"draws": 1000}))
    point, sampled = (fit.summary().eval("upper - lower") for fit in fits)
    assert (sampled / point).median() == pytest.approx(1, abs=0.1)


def test_rescaled_weights_change_nothing():
    data, design = survey(700, groups=40), bp.Design("weight", "district")
    first, second = (
        model(frame, design=design) for frame in (data, data.assign(weight=data.weight * 1024))
    )
    pd.testing.assert_frame_equal(first.fit_map().summary(), second.fit_map().summary())
    pd.testing.assert_frame_equal(first.sample(**QUICK).rates(), second.sample(**QUICK).rates())


def test_copies_of_a_row_in_one_cluster_add_no_precision():
    data = survey(700).assign(household=range(700))
    single = model(data, design=bp.Design(cluster="household")).fit_mle()
    copied = model(pd.concat([data] * 4), design=bp.Design(cluster="household"))
    pd.testing.assert_frame_equal(copied.fit_mle().rates(), single.rates(), atol=1e-6)
    pd.testing.assert_frame_equal(
        copied.fit_mle().marginal_effects(), single.marginal_effects(), atol=1e-6
    )
    drawn = copied.sample(**QUICK | {"draws": 600})
    np.testing.assert_allclose(
        drawn.summary()["std_error"], single.summary()["std_error"], rtol=0.15
    )
    assert "misfit" not in codes(drawn)
    assert not drawn.predictive_check("region").flagged


def test_weights_undo_informative_sampling():
    data = survey(12_000)
    sample = data.assign(weight=np.where(data.true, 1, 3))[(data.true == 1) | (data.index % 3 == 0)]
    fit = model(sample, design=bp.Design("weight")).fit_mle()
    assert z_scores(fit).max() < Z_LIMIT
    assert fit.rates().iloc[0]["estimate"] == pytest.approx(data.true.mean(), abs=0.015)


def test_thin_designs_are_reported():
    data = survey(groups=8).assign(stratum=lambda frame: np.minimum(frame.district, 1))
    assert {"few_clusters", "single_cluster"} <= codes(
        model(data, design=bp.Design(cluster="district", strata="stratum")).fit_mle()
    )


def test_a_vanishing_false_negative_rate_is_a_finding():
    data = survey(3000)
    data["said"] |= data.true
    fit = model(data.assign(card=data.true), false_positives="1").fit_mle()
    assert any(p.code == "boundary" and "almost 0" in p.message for p in fit.problems)


@pytest.mark.slow
def test_medicare_fits_from_its_specification(outside, request):
    from bayes_ppo.spec.toml import read_spec

    arguments = read_spec(request.config.rootpath / "models/nhanes_medicare.toml").arguments
    fit = bp.Model(outside("nhanes_medicare_card.csv"), **arguments).fit_map()
    assert fit.rates().iloc[0]["estimate"] > 0.85
    assert "unchecked_yeses" in codes(fit)
    with pytest.raises(bp.DataError, match="427 more"):
        bp.Model(
            outside("nhanes_medicare_card.csv"), **arguments | {"reported": "reported_before_probe"}
        )
