"""The plain graph is right, and the kernel is pinned to it."""

import os
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.model.transform.optimization import freeze_dims_and_data
from surveys import audited, model, survey

import bayes_ppo as bp
from bayes_ppo import seen
from bayes_ppo.pymc_model import definition, op

pytestmark = pytest.mark.slow

needs_jax = pytest.mark.skipif(not find_spec("numpyro"), reason="JAX is optional")
MODES = [
    pytensor.Mode("cvm" if pytensor.config.cxx else "py", "fast_run"),
    "NUMBA",
    pytest.param("JAX", marks=needs_jax),
]
REFERENCE = Path(os.environ.get("BAYES_PPO_REFERENCE_DIR", "absent")) / "cell_probabilities.csv"
CODES = np.array([*seen.PPO_VALUES, seen.NOT_PROVED], dtype=np.uint8)


def plain_cells(mode, logistic):
    b, a, rho = pt.dvectors(3)
    return pytensor.function([b, a, rho], definition.log_cells(b, a, a, rho, logistic), mode=mode)


@pytest.mark.skipif(not REFERENCE.exists(), reason="needs BAYES_PPO_REFERENCE_DIR")
@pytest.mark.parametrize("mode", MODES, ids=["C", "numba", "JAX"])
@pytest.mark.parametrize("copula", ["normal", "amh"])
def test_the_cells_match_high_precision_arithmetic(mode, copula):
    table = pd.read_csv(REFERENCE).query("copula == @copula").drop(columns="copula")
    b, a, rho, *expected = np.array(table, dtype=float).T.copy()
    found = plain_cells(mode, copula == "amh")(b, a, rho)
    np.testing.assert_allclose(found, expected, atol=1e-8, rtol=0)


@pytest.mark.parametrize("logistic", [False, True])
def test_the_kernel_is_the_definition(logistic):
    rng = np.random.default_rng(0)
    b, a1, a0, *weights = pt.dvectors(6)
    rho, proof = pt.dscalars(2)
    codes = pt.vector(dtype="uint8")
    outputs = []
    for kind, inputs in (
        (op._RowTerms, [b, a1, a0, rho, proof, codes]),
        (op._ShareSlopes, [b, a1, a0, rho, *weights]),
    ):
        outputs += [pt.stack(kind(logistic)(*inputs)), pt.stack(kind(logistic).define(*inputs))]
    function = pytensor.function([b, a1, a0, *weights, rho, proof, codes], outputs, "FAST_COMPILE")
    for correlation, rate in ((-0.95, 1.0), (-0.3, 0.7), (0.0, 0.9), (0.8, 0.5)):
        vectors = rng.normal(0, 2.5, (6, 700))
        vectors[:, :30] = vectors[:, :30].round()  # with indices that are 0, equal or opposite
        terms, plain_terms, slopes, plain_slopes = function(
            *vectors, correlation, rate, np.resize(CODES, 700)
        )
        np.testing.assert_allclose(terms, plain_terms, atol=1e-7, rtol=1e-7)
        np.testing.assert_allclose(slopes, plain_slopes, atol=1e-8)


@pytest.mark.parametrize("mode", MODES[:2], ids=["C", "numba"])
@pytest.mark.parametrize("lengths", [(3, 5, 5, 5), (5, 3, 5, 5), (5, 5, 5, 9), (5, 5, 5, 2)])
def test_the_op_checks_its_lengths(mode, lengths):
    b, a1, a0 = pt.dvectors(3)
    codes = pt.vector(dtype="uint8")
    logs = op.terms_by_row(codes, b, a1, a0, 0.2, 1.0, False).log_likelihood
    function = pytensor.function([b, a1, a0, codes], logs, mode=mode)
    with pytest.raises(ValueError, match="same length"):
        function(*map(np.zeros, lengths[:3]), np.ones(lengths[3], np.uint8))


@pytest.mark.parametrize("mode", MODES, ids=["C", "numba", "JAX"])
@pytest.mark.parametrize(("copula", "half"), [("normal", 0.691462461274), ("amh", 0.622459331202)])
def test_an_infinite_index_gives_its_limit(mode, copula, half):
    inf = np.inf
    limits = {  # of a no, a failed yes and a proved yes
        (inf, inf): (0, 0, 1),
        (inf, -inf): (1, 0, 0),
        (-inf, inf): (1, 0, 0),
        (-inf, -inf): (0, 1, 0),
        (inf, 0.5): (1 - half, 0, half),
        (0.5, -inf): (half, 1 - half, 0),
    }
    b, a = pt.dvectors(2)
    rho = pt.dscalar()
    outcome = bp.PPO.dist(b[:, None], a[:, None], rho, copula=copula)
    function = pytensor.function([b, a, rho], pm.logp(outcome, np.arange(3)), mode=mode)
    expected = np.array(list(limits.values()))
    for correlation in (-0.6, 0.0, 0.6):
        found = np.asarray(function(*np.array(list(limits)).T.copy(), correlation))
        np.testing.assert_allclose(np.exp(found), expected, atol=1e-8)
        np.testing.assert_array_equal(np.isneginf(found), expected == 0)
    assert pm.draw(bp.PPO.dist([inf, -inf], [inf, -inf], 0.3, copula=copula)).tolist() == [2, 1]


@needs_jax
@pytest.mark.parametrize(
    "changes",
    [
        {"likelihood": "po", "copula": "amh", "groups": "district"},
        {
            "false_positives": "1",
            "validated": bp.Validation("card", proof_rate=(0.9, 0.02)),
            "design": bp.Design("weight"),
            "known": bp.Known((0.5, 0.03)),
        },
        {
            "likelihood": "agnostic",
            "design": bp.Design("weight"),
            "validated": bp.Validation("card", proof="card", audit="record"),
        },
        {
            "likelihood": "agnostic",
            "validated": bp.Validation("card", proof="card"),
            "known": bp.Known((0.5, 0.005)),
        },
    ],
)
def test_jax_differentiates_to_the_same_gradient(changes):
    import jax
    from pymc.sampling.jax import get_jaxified_logp

    built = model(audited(survey(300), 0.3), **changes).to_pymc()
    rng = np.random.default_rng(0)
    start = built.initial_point()
    by_jax = jax.jit(jax.value_and_grad(get_jaxified_logp(built)))
    logp = built.compile_logp(mode="FAST_COMPILE")
    dlogp = built.compile_dlogp(mode="FAST_COMPILE")
    for spread in (0.0, 0.5):
        point = {name: x + rng.normal(0, spread, x.shape) for name, x in start.items()}
        values = [point[variable.name] for variable in built.value_vars]
        value, gradient = by_jax(values)
        assert value == pytest.approx(logp(point), abs=1e-6)
        expected = dlogp(point)
        np.testing.assert_allclose(np.concatenate(gradient, axis=None), expected, atol=1e-5)


@needs_jax
@pytest.mark.parametrize("sampler", ["numpyro", "blackjax"])
def test_jax_samplers_agree_with_the_default(sampler):
    built = model(survey(400))
    options = {"chains": 1, "random_seed": 1, "progressbar": False}
    idata = pm.sample(200, tune=200, model=built.to_pymc(), nuts_sampler=sampler, **options)
    posterior = built.posterior_from(idata)
    assert "NUTS" in repr(posterior)
    assert {"energy", "lp", "tree_depth"} <= set(posterior.idata.sample_stats)
    expected = built.sample(**options).rates()
    gaps = (posterior.rates()["estimate"] - expected["estimate"]) / expected["std_error"]
    assert gaps.abs().max() < 0.7


@needs_jax
@pytest.mark.parametrize("copula", ["normal", "amh"])
def test_jax_draws_each_outcome_as_often_as_the_default(copula):
    options = {"proof_rate": 0.8, "shift": 0.5, "checked": 0.7, "audited": 0.4, "shape": 60_000}
    outcome = bp.PPO.dist(0.2, 0.6, -0.5, copula=copula, **options)
    by_jax, by_default = (
        np.bincount(pm.draw(outcome, random_seed=1, mode=mode)) / 60_000
        for mode in ("JAX", "FAST_COMPILE")
    )
    np.testing.assert_allclose(by_jax, by_default, atol=0.012)
    extremes = bp.PO.dist(np.array([np.nan, np.inf]), np.array([0, np.inf]), 0.3, copula=copula)
    assert pm.draw(extremes, mode="JAX").tolist() == [-1, 1]


@needs_jax
def test_jax_predicts_from_the_agnostic_model():
    built = model(survey(300), likelihood="agnostic")
    idata = built.sample(300, chains=1, random_seed=1, progressbar=False).idata
    with freeze_dims_and_data(built.to_pymc()):
        options = {"random_seed": 1, "progressbar": False, "compile_kwargs": {"mode": "JAX"}}
        drawn = pm.sample_posterior_predictive(idata, **options).posterior_predictive["outcome"]
    data = survey(300)
    want = np.bincount(data.said + data.card) / len(data)
    np.testing.assert_allclose(np.bincount(drawn.values.ravel()) / drawn.size, want, atol=0.012)
