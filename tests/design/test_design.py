"""The multipliers, the stabilised weights, and the survey's own tables under a design."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from surveys import model, survey

import bayes_ppo as bp
from bayes_ppo.design.sampling import Sampling
from bayes_ppo.design.weights import stabilised
from bayes_ppo.streams import Stream, normals, uniforms


@pytest.mark.parametrize("stratum_count", [1, 5, 25])  # of 25, some have one cluster
def test_the_multipliers_have_the_designs_covariance(stratum_count):
    rng = np.random.default_rng(stratum_count)
    _, strata = np.unique(rng.integers(stratum_count, size=60), return_inverse=True)
    sampling = Sampling(np.ones(400), rng.integers(55, size=400), strata)
    influences = rng.normal(1, 1, (400, 3))
    loadings = sampling.multipliers(np.eye(60), 2.0) @ influences
    deviations = sampling.deviations(influences)
    np.testing.assert_allclose(loadings.T @ loadings, 4 * deviations.T @ deviations)


def test_a_draws_numbers_do_not_depend_on_the_others_that_are_asked_for():
    every = normals(Stream.MULTIPLIERS, np.arange(300), 101)
    some = np.array([250, 3, 4, 77])
    np.testing.assert_array_equal(normals(Stream.MULTIPLIERS, some, 101), every[some])
    assert stats.kstest(every.ravel(), "norm").statistic < 0.012
    others = uniforms(Stream.STATUSES, np.arange(300), 101)
    assert stats.kstest(others.ravel(), "uniform").statistic < 0.012
    assert abs(np.corrcoef(every.ravel(), others.ravel())[0, 1]) < 0.025


def test_stabilising_removes_what_the_regressors_explain_and_nothing_else():
    rng = np.random.default_rng(0)
    columns = np.vstack([np.ones(2000), rng.integers(2, size=2000), rng.normal(size=2000)])
    own = rng.lognormal(0, 0.4, 2000)
    own /= own.mean()
    np.testing.assert_allclose(stabilised(own * 1000 ** columns[1], columns), own, rtol=0.15)
    np.testing.assert_allclose(stabilised(own, columns), own, rtol=0.15)
    np.testing.assert_allclose(stabilised(7 ** columns[1], columns), 1)


def tabulated(chances, size, clusters_in_group):
    rng = np.random.default_rng(0)
    psu = np.repeat(np.arange(len(chances)), size)
    said = rng.random(len(psu)) < chances[psu]
    data = pd.DataFrame({"psu": psu, "said": said, "card": said & (rng.random(len(psu)) < 0.6)})
    built = model(data, participation="1", reporting="1", design=bp.Design(cluster="psu"))
    return built.tabulate(psu // clusters_in_group, bins=0).xs("reported", level="share")


@pytest.mark.parametrize("clusters", [1, 2, 3])
def test_a_district_of_few_clusters_has_an_interval_that_covers(clusters):
    table = tabulated(np.random.default_rng(1).beta(16, 4, 300 * clusters), 7, clusters)
    assert (table["upper"] - table["lower"]).min() > 0.1
    assert ((table["lower"] < 0.8) & (table["upper"] > 0.8)).mean() > 0.93


@pytest.mark.parametrize("clusters", [4, 12])
def test_a_share_of_one_allows_for_clustering(clusters):
    chances = np.random.default_rng(1).beta(1.8, 0.2, 1200)  # their intraclass correlation is 1/3
    chances[:clusters] = 1.0
    row = tabulated(chances, 20, clusters).iloc[0]
    effective_size = 20 * clusters / (1 + 19 / 3)
    assert row["estimate"] == 1
    assert 1 - row["lower"] == pytest.approx(1 - 0.025 ** (1 / effective_size), rel=0.25)


@pytest.mark.parametrize(
    ("used", "degrees"),
    [
        (range(40), 35),  # clusters less strata
        (range(0, 40, 8), 4),  # one cluster in each stratum
        ([0, 1, 2, 8], 3),
        ([0, 1, 2], 2),
    ],
)
def test_degrees_of_freedom_of_a_subpopulation(used, degrees):
    clusters = np.array(used)
    assert (
        Sampling(np.ones(len(clusters)), clusters, np.arange(40) // 8).degrees_of_freedom == degrees
    )


@pytest.mark.parametrize("likelihood", ["ppo", "agnostic"])
def test_a_subset_with_one_cluster_in_each_stratum_keeps_a_sane_multiplier(likelihood):
    data = survey(3200).assign(psu=np.arange(3200) // 20, stratum=np.arange(3200) // 80)
    data["minority"] = 1 * (data.psu % 4 == 0)
    design = bp.Design(cluster="psu", strata="stratum")
    built = model(data, design=design, subset="minority == 1", likelihood=likelihood)
    whole = model(data, design=design).tabulate("minority").loc["1"]
    for table in (built.tabulate(), whole, built.fit_map().marginal_effects()):
        assert ((table["upper"] - table["lower"]) / table["std_error"]).max() < 4.4
