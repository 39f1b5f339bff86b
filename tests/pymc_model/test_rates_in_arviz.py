"""The rates among the draws that ArviZ gets. The data are synthetic."""

import warnings
from dataclasses import replace
from pathlib import Path

import arviz as az
import numpy as np
import pytest
from surveys import QUICK, model, survey

import bayes_ppo as bp

RATES = ["prevalence", "false_negative_rate", "false_positive_rate"]
DATA = survey(600, groups=12)
SAVED = Path(__file__).parents[1] / "data"
KNOWN = bp.Known((0.5, 0.02))
CLUSTERS = bp.Design("weight", "district")
KINDS = {
    "ppo": {"participation": "x + d + u + region"},
    "po_design": {"likelihood": "po", "design": CLUSTERS},
    "ppo_known": {"known": KNOWN},
    "agnostic": {"likelihood": "agnostic"},
    "agnostic_design_known": {"likelihood": "agnostic", "design": CLUSTERS, "known": KNOWN},
    "agnostic_pooled": {"likelihood": "agnostic", "groups": "region"},
}


@pytest.fixture(scope="module", params=KINDS)
def kind(request):
    return KINDS[request.param]


@pytest.fixture(scope="module")
def sampled(kind):
    return model(DATA, **kind).sample(**QUICK | {"draws": 600})


def assert_limits_agree(draws, table, ci_prob=0.95, atol=2e-4):
    tails = [(1 - ci_prob) / 2, (1 + ci_prob) / 2]
    found = draws[RATES].to_dataarray("rate").quantile(tails, ("chain", "draw"))
    found = found.transpose(..., "rate", "quantile").values.reshape(-1, 2)
    np.testing.assert_allclose(found, table[["lower", "upper"]], atol=atol)


@pytest.mark.slow
@pytest.mark.parametrize("ci_prob", [0.5, 0.95])
def test_the_quantiles_of_the_draws_are_the_limits_of_the_rates(sampled, ci_prob):
    draws = sampled.idata.posterior
    assert list(draws.data_vars)[:3] == RATES
    assert_limits_agree(sampled.rate_draws(), sampled.rates(ci_prob=ci_prob), ci_prob)
    np.testing.assert_array_equal(draws["prevalence"], sampled.rate_draws()["prevalence"])
    by_region = sampled.rate_draws("region")
    assert by_region["prevalence"].dims == ("chain", "draw", "group")
    assert list(by_region["group"].values) == ["east", "north", "south"]
    assert_limits_agree(by_region, sampled.rates("region", ci_prob=ci_prob), ci_prob)


def test_the_draws_of_two_subgroups_give_their_difference(sampled):
    draws = sampled.rate_draws("d")["prevalence"]
    gap = draws.sel(group="1") - draws.sel(group="0")
    right = sampled.rate_differences("d").loc["1 vs 0", "prevalence"]
    assert float(gap.std()) == pytest.approx(right["std_error"], rel=0.25)
    assert float((gap > 0).mean()) == pytest.approx(right["prob_positive"], abs=0.04)


def test_a_draw_of_a_rate_goes_with_its_draw_of_the_parameters(posterior):
    ppo = posterior.idata.posterior
    agnostic = posterior.agnostic(200, chains=2).idata.posterior
    for rate, parameter in (
        (ppo["prevalence"], ppo["participation"][..., 0]),
        (agnostic["false_negative_rate"], agnostic["false_no_share"]),
    ):
        assert np.corrcoef(np.ravel(rate), np.ravel(parameter))[0, 1] > 0.5
    assert az.summary(posterior.idata, var_names=["prevalence"]).shape[0] == 1


@pytest.mark.slow
def test_a_long_run_has_a_rate_for_every_draw_even_without_its_rows(tmp_path, posterior):
    fitted = posterior._fitted
    stats = {name: np.tile(values, 2) for name, values in fitted.stats.items()}
    long = bp.Posterior(
        replace(fitted, draws=np.tile(fitted.draws, (1, 2, 1)), stats=stats, remembered={})
    )
    long.save(tmp_path / "fit.nc", rows=False)
    for each in (long, bp.load(tmp_path / "fit.nc")):
        assert each.rate_draws().sizes == {"chain": 4, "draw": 2000}
        assert_limits_agree(each.rate_draws(), each.rates())


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", sorted(SAVED.rglob("*.nc")), ids=lambda p: f"{p.parent.name}-{p.stem}"
)
def test_an_old_posterior_gives_them_too(path):
    loaded = bp.load(path)
    if isinstance(loaded, bp.Posterior):
        assert list(loaded.idata.posterior.data_vars)[:3] == RATES
        table = loaded.rates()  # of as few as 80 draws, between which the limits are interpolated
        assert_limits_agree(loaded.rate_draws(), table, atol=0.1 * table["std_error"].max())
    else:
        assert not hasattr(loaded, "rate_draws")


@pytest.mark.slow
def test_the_prior_sits_beside_the_posterior(sampled, kind):
    idata = sampled.to_arviz(prior=True)
    assert list(idata.prior.data_vars) == list(idata.posterior.data_vars)
    table = model(DATA, **kind).prior_predictive(4000).table
    for name, draws in (
        ("prevalence", idata.prior["prevalence"]),
        ("validated_share", idata.prior_predictive["validated"].mean("row")),
    ):
        assert float(draws.median()) == pytest.approx(table.loc[name, "median"], abs=0.07)


@pytest.mark.parametrize("likelihood", ["po", "ppo", "agnostic"])
def test_the_answers_and_the_proofs_are_simulated_and_observed(likelihood):
    posterior = model(DATA, likelihood=likelihood).sample(**QUICK)
    idata = posterior.to_arviz(posterior_predictive=True)
    table = posterior.predictive_check().table.loc["all"]
    for name, column in (("reported", "said"), ("validated", "card")):
        np.testing.assert_array_equal(idata.observed_data[name], DATA[column])
        share = float(idata.posterior_predictive[name].mean())
        assert share == pytest.approx(table.loc[f"{name}_share", "predicted"], abs=0.01)
    assert (idata.posterior_predictive["validated"] <= idata.posterior_predictive["reported"]).all()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        posterior.to_arviz(log_likelihood=True)
    assert any("az.compare" in str(each.message) for each in caught) == (likelihood == "po")


def test_po_without_the_answers_has_only_the_proofs():
    posterior = model(DATA, likelihood="po", reported=None).sample(**QUICK)
    assert "reported" not in posterior.to_arviz(posterior_predictive=True).posterior_predictive
    assert list(posterior.predictive_check().table.loc["all"].index) == ["validated_share"]
