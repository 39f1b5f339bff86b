import numpy as np
import pymc as pm
import pytest
from scipy import stats
from surveys import fully_audited, model, survey

import bayes_ppo as bp
from bayes_ppo.families.agnostic.fit import tempered_density
from bayes_ppo.pymc_model.inference_data import posterior_dataset

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
CHECK = {"column": "patchy", "audit": "record", "audit_probability": "drawn_with"}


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
        if v.name in ("proof_rate", "unproved_true_share", target.unseen.measure)
    ]
    others = [v for v in graph.basic_RVs + graph.potentials if v not in unseen]
    density = graph.compile_logp(others, mode="FAST_COMPILE")
    deviates = layout.share_deviates
    gaps = []
    for draw, theta in enumerate(thetas):
        point = {v.name: values[v.name].values[draw] for v in graph.free_RVs}
        own = (
            stats.norm.logpdf(theta[deviates]).sum() + theta[list(layout.group_sds.values())].sum()
        )
        gaps.append(density(point) - target(theta)[0] + own)
    assert np.ptp(gaps) < 1e-6
