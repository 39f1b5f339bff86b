"""The PyMC model follows its data, and `posterior_from` judges draws by what was sampled."""

import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from surveys import audited, codes, model, survey

import bayes_ppo as bp
from bayes_ppo.pymc_model.inference_data import to_arviz

DATA = survey(200)
AUDIT = bp.Validation("card", proof="record", audit="record", audit_probability="drawn_with")
EVERY_TERM = {"validated": AUDIT, "design": bp.Design("weight")}


def unequally_audited(data):
    return audited(data, 0.2 + 0.5 * data.d)


def draws_of(graph, **statistics):
    """What a sampler would record of a model. Draws of the prior will do for that."""
    drawn = pm.sample_prior_predictive(
        30, graph, random_seed=1, compile_kwargs={"mode": "FAST_COMPILE"}
    )
    groups = {
        "posterior": "prior",
        "constant_data": "constant_data",
        "observed_data": "observed_data",
    }
    groups = {new: xr.Dataset(dict(drawn[old].data_vars)) for new, old in groups.items()}
    values = {name: (("chain", "draw"), np.full((1, 30), x)) for name, x in statistics.items()}
    return to_arviz(groups | ({"sample_stats": xr.Dataset(values)} if values else {}))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The effect of Potentials")
@pytest.mark.parametrize(
    ("likelihood", "name", "data"),
    [
        ("po", "participation", "reporting_regressors"),
        ("agnostic", "proved_vs_no", "fitted_regressors"),
    ],
)
def test_draws_of_a_changed_model_are_refused(likelihood, name, data):
    built = model(DATA, likelihood=likelihood)
    graph = built.to_pymc()
    size = len(graph.coords[f"{name}_term"])
    for changed in (
        pm.do(graph, {name: np.ones(size)}),
        pm.do(graph, {name: np.ones(size)}, make_interventions_shared=False),
        pm.do(
            graph, {name: 0 * graph["raw_normal" if likelihood == "po" else f"raw_{name}"][:size]}
        ),
    ):
        with pytest.raises(bp.SpecError, match=r"pm\.do"):
            built.posterior_from(draws_of(changed))
    for variable in ("observed", data):
        changed = built.to_pymc()
        pm.set_data({variable: changed[variable].get_value()[..., ::-1]}, changed)
        with pytest.raises(bp.SpecError, match="other data"):
            built.posterior_from(draws_of(changed))
    assert built.posterior_from(draws_of(graph)).nobs == len(DATA)


@pytest.mark.slow
def test_draws_are_called_nuts_only_if_they_show_it(tmp_path):
    built = model(DATA, likelihood="agnostic")
    built.posterior_from(draws_of(built.to_pymc())).save(tmp_path / "fit.nc")
    approximate = bp.load(tmp_path / "fit.nc")
    assert "NUTS" not in repr(approximate).splitlines()[0]
    assert "unknown_sampler" in codes(approximate)
    assert np.isnan(approximate.diagnostics()["divergences"])

    statistics = {"energy": np.arange(30.0), "depth": 3, "logp": -1.0, "diverging": False}
    by_nutpie = built.posterior_from(draws_of(built.to_pymc(), **statistics))
    assert "NUTS" in repr(by_nutpie).splitlines()[0]
    assert "unknown_sampler" not in codes(by_nutpie)
    assert set(by_nutpie.idata.sample_stats) == {"energy", "tree_depth", "lp", "diverging"}
    assert by_nutpie.idata.posterior.attrs["inference_library"] == "bayes_ppo"


def test_every_term_of_ppo_follows_set_data():
    graph, other = (
        model(unequally_audited(data), **EVERY_TERM).to_pymc() for data in (DATA, survey(150, 1))
    )
    values = {variable.name: variable.get_value() for variable in other.data_vars}
    pm.set_data(values, graph, coords={"row": range(150)})
    point = {name: value + 0.3 for name, value in graph.initial_point().items()}
    point["raw_normal"][4] = -2  # so that the limit on the error rates binds
    found, expected = (
        each.compile_logp(each.potentials, sum=False, mode="FAST_COMPILE")(point)
        for each in (graph, other)
    )
    assert np.count_nonzero(expected) == 3
    np.testing.assert_allclose(found, expected)


@pytest.mark.slow
def test_the_agnostic_weights_refuse_set_data():
    graph = model(DATA, likelihood="agnostic", design=bp.Design("weight")).to_pymc()
    density = graph.compile_logp(mode="FAST_COMPILE")
    point = graph.initial_point()
    assert np.isfinite(density(point))
    pm.set_data({"observed": graph["observed"].get_value()[::-1]}, graph)
    with pytest.raises(ValueError, match=r"cannot follow pm\.set_data"):
        density(point)


@pytest.mark.parametrize("likelihood", ["ppo", "agnostic"])
def test_the_model_for_new_rows_has_no_potential(likelihood):
    built = model(unequally_audited(DATA), likelihood=likelihood, **EVERY_TERM)
    assert built.to_pymc().potentials
    assert not built.to_pymc(DATA.head(5)).potentials


@pytest.mark.slow
@pytest.mark.skipif(not find_spec("jax"), reason="JAX is optional")
def test_naming_a_distribution_leaves_jax_alone():
    program = "import jax, bayes_ppo as bp; bp.PPO; print(jax.numpy.ones(1).dtype)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "float32"
