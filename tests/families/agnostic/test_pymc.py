import numpy as np
import pymc as pm
import pytest
from scipy import stats
from surveys import fully_audited, model, survey

import bayes_ppo as bp
from bayes_ppo.families.agnostic.fit import tempered_density
from bayes_ppo.families.agnostic.priors import measure_of
from bayes_ppo.families.agnostic.variables import free_name
from bayes_ppo.pymc_model.inference_data import posterior_dataset
from bayes_ppo.pymc_model.truncated import TruncatedNormal

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
CHECK = {"column": "patchy", "audit": "record", "audit_probability": "drawn_with"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {
            "validated": CHECK | {"proof": "card"},
            "groups": "district",
            "design": bp.Design("weight"),
        },
        {"topic": "benefits", "groups": "district", "validated": CHECK | {"proof_rate": 0.95}},
        {
            "known": bp.Known((0.5, 0.05), (0.2, 0.05)),
            "design": bp.Design("weight", "district"),
            "validated": CHECK | {"proof_rate": "beta(20, 2)"},
        },
    ],
)
def test_the_sampler_and_the_pymc_model_have_one_density(changes):
    data = fully_audited(survey(300, proof=0.8), np.linspace(0.1, 0.6, 300), 0.5)
    data["record"] = data.record.where((data.index % 5 > 0) | (data.said == 0))
    built = model(
        data.assign(patchy=data.card.where(data.index % 5 > 0)), likelihood="agnostic", **changes
    )
    target, graph = tempered_density(built._setup, "nuts")[0], built.to_pymc()
    layout = target.layout
    thetas = np.random.default_rng(0).normal(0, 0.3, (3, layout.size))
    values = posterior_dataset(built._family, built._setup, target.completed(thetas)[None]).isel(
        chain=0
    )
    assert {v.name for v in graph.free_RVs + graph.deterministics} == set(values.data_vars)

    # PyMC has the unseen shares where the sampler has deviates, so each side omits its own prior.
    graph = pm.model.transform.conditioning.remove_value_transforms(graph)
    unseen = [
        v
        for v in graph.free_RVs
        if v.name in ("proof_rate", "unproved_true_share", free_name(measure_of(built._setup)))
    ]
    others = [v for v in graph.basic_RVs + graph.potentials if v not in unseen]
    density = graph.compile_logp(others, mode="FAST_COMPILE")
    deviates = layout.share_deviates
    gaps = []
    for draw, theta in enumerate(thetas):
        point = {v.name: values[v.name].values[draw] for v in graph.free_RVs}
        own = stats.norm.logpdf(theta[deviates]).sum()
        gaps.append(density(point) - target(theta)[0] + own)
    assert np.ptp(gaps) < 1e-6


def audited_model(**changes):
    data = fully_audited(survey(300, proof=0.8), 0.3, 0.5)
    data["record"] = data.record.where((data.index % 5 > 0) | (data.said == 0))
    check = bp.Validation("patchy", proof="card", audit="record")
    data["patchy"] = data.card.where(data.index % 5 > 0)
    return model(data, likelihood="agnostic", validated=check, **changes)


@pytest.mark.slow
@pytest.mark.parametrize("known", [None, bp.Known(false_negative_rate=(0.2, 0.05))])
def test_pymc_finds_the_same_pointwise_log_likelihood(known):
    built = audited_model(known=known)
    posterior = built.sample(10, chains=1, random_seed=1, progressbar=False)
    with pytest.warns(bp.ProblemWarning, match="another outcome"):
        ours = posterior.to_arviz(log_likelihood=True).log_likelihood["outcome"]
    options = {"progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    theirs = pm.compute_log_likelihood(posterior.to_arviz(), model=built.to_pymc(), **options)
    np.testing.assert_allclose(theirs.log_likelihood["outcome"], ours, atol=1e-6)
    again = built.posterior_from(posterior.idata)
    np.testing.assert_allclose(again.summary()["estimate"], posterior.summary()["estimate"], 1e-5)


@pytest.mark.slow
def test_simulated_outcomes_are_checked_and_audited_as_often_as_the_real_ones():
    built = audited_model()
    drawn = pm.draw(built.to_pymc()["outcome"], 200, random_seed=1, mode="FAST_COMPILE")
    rows = built._setup.rows
    noes = np.isin(drawn, (0, 4, 5))
    assert np.mean(drawn[noes] > 0) == pytest.approx(rows.audit_rate(), abs=0.02)
    assert np.mean(drawn[~noes] != 3) == pytest.approx(rows.check_rate, abs=0.02)


@pytest.mark.slow
def test_weights_refuse_other_outcomes():
    built = model(survey(200), likelihood="agnostic", design=bp.Design("weight"))
    graph = built.to_pymc()
    own = built._setup.observed_values
    point = graph.initial_point()
    same = pm.observe(graph, {"outcome": own}).compile_logp(mode="FAST_COMPILE")
    assert same(point) == pytest.approx(graph.compile_logp(mode="FAST_COMPILE")(point))
    with pytest.raises(ValueError, match="cannot follow"):
        pm.observe(graph, {"outcome": own[::-1]}).compile_logp(mode="FAST_COMPILE")(point)


@pytest.mark.parametrize(("lower", "upper"), [(0.3, 0.9), (0.7, 0.8), (0.0, 0.1)])
def test_the_truncated_normal_is_scipys(lower, upper):
    value = 0.9 * lower + 0.1 * upper
    found = pm.logp(TruncatedNormal.dist(0.5, 0.005, lower=lower, upper=upper), value)
    right = stats.truncnorm.logpdf(value, (lower - 0.5) / 0.005, (upper - 0.5) / 0.005, 0.5, 0.005)
    assert found.eval(mode="FAST_COMPILE") == pytest.approx(right, rel=1e-6)
