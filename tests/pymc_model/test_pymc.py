import signal
import warnings
from types import SimpleNamespace

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from surveys import QUICK, audited, codes, model, survey

import bayes_ppo as bp
from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.families.copula.known import weigh_known
from bayes_ppo.pymc_model.inference_data import posterior_dataset

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")


@pytest.mark.slow
@pytest.mark.parametrize(
    "mode",
    ["NUMBA", "FAST_COMPILE", pytensor.compile.mode.Mode("cvm", "fast_run")],
    ids=["numba", "python", "c"],
)
def test_log_probability_and_gradient_in_each_mode(mode):
    b, rho = pt.dvector(), pt.dscalar()
    a, values, point = (
        np.array([0.0, -2, 1, 3]),
        np.array([2, 2, 1, 5]),
        np.array([0.0, -2, 6, 0.5]),
    )
    logp = pm.logp(bp.PPO.dist(b, a, rho), values)
    found, of_b, of_rho = pytensor.function(
        [b, rho], [logp, *pt.grad(logp.sum(), [b, rho])], mode=mode
    )(point, -0.9)

    def exact(b, rho):
        return bp.log_cell_probabilities(b, a, rho)[range(4), [1, 1, 0, 1], [1, 1, 1, 0]]

    np.testing.assert_allclose(found, exact(point, -0.9))
    np.testing.assert_allclose(
        of_b, (exact(point + 1e-6, -0.9) - exact(point - 1e-6, -0.9)) / 2e-6, 1e-6, 1e-7
    )
    assert of_rho == pytest.approx(
        np.sum(exact(point, -0.9 + 1e-7) - exact(point, -0.9 - 1e-7)) / 2e-7, rel=1e-5
    )


def test_po_broadcasts_and_rejects_impossible_values():
    logp = pm.logp(bp.PO.dist(np.zeros((2, 1)), 0.0, 0.0, copula="amh"), np.array([0, 1, 2]))
    np.testing.assert_allclose(np.exp(logp.eval(mode="FAST_COMPILE")), [[0.75, 0.25, 0]] * 2)
    drawn = pm.draw(bp.PO.dist(0.0, 0.0, 0.5, shape=40_000), random_seed=1, mode="FAST_COMPILE")
    assert drawn.mean() == pytest.approx(1 / 3, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"likelihood": "po", "copula": "amh", "rho": 0.2, "groups": "district"},
        {
            "false_positives": "d",
            "design": bp.Design("weight"),
            "known": bp.Known((0.5, 0.02), (0.2, 0.05)),
            "validated": bp.Validation("card", proof_rate="beta(9, 2)"),
            "priors": {
                "reporting": "student_t(4, 0, 1)",
                "u": pm.Normal.dist(1, 2),
                "participation.Intercept": "flat",
                "rho": "beta(3, 4)",
            },
        },
    ],
)
def test_the_sampler_and_the_pymc_model_have_one_density(changes):
    built = model(survey(300), **changes)
    target, pymc_model = CopulaDensity(weigh_known(built._setup), "nuts"), built.to_pymc()
    thetas = np.random.default_rng(0).normal(0, 0.3, (1, 3, target.layout.size))
    thetas[..., target.layout.blocks["reporting"].start] += 1.5  # clear of any mirror image
    values = posterior_dataset(built._family, built._setup, thetas).isel(chain=0)
    density = pymc_model.compile_logp(mode="FAST_COMPILE")
    gaps = []
    for draw, theta in enumerate(thetas[0]):
        point = {}
        for variable in pymc_model.free_RVs:
            value, transform = (
                values[variable.name].values[draw],
                pymc_model.rvs_to_transforms[variable],
            )
            name = pymc_model.rvs_to_values[variable].name
            point[name] = (
                transform.forward(pt.as_tensor(value), *variable.owner.inputs).eval(
                    mode="FAST_COMPILE"
                )
                if transform
                else value
            )
        gaps.append(density(point) - target(theta)[0])
    assert np.ptp(gaps) < 1e-7
    steps = 1e-6 * np.eye(len(theta))
    np.testing.assert_allclose(
        target(theta)[1],
        [(target(theta + s)[0] - target(theta - s)[0]) / 2e-6 for s in steps],
        1e-5,
        1e-4,
    )


@pytest.mark.slow
def test_find_map_with_flat_priors_is_the_mle(mle):
    with model(priors="flat").to_pymc():
        point = pm.find_MAP(progressbar=False, tol=1e-14)
    np.testing.assert_allclose(
        [*point["participation"], *point["reporting"], point["rho"]],
        mle.summary()["estimate"],
        atol=1e-4,
    )


@pytest.mark.slow
def test_pymcs_own_workflow():
    data = survey(400)
    built = model(data)
    with built.to_pymc():
        prior = pm.sample_prior_predictive(20, random_seed=1)
        idata = pm.sample(
            300, tune=300, chains=1, random_seed=1, progressbar=False, nuts_sampler="pymc"
        )
        pm.compute_log_likelihood(idata, progressbar=False)
        replicated = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False)
    ours = built.sample(**QUICK)
    assert set(np.unique(prior.prior_predictive["outcome"])) == {0, 1, 2}
    assert float((replicated.posterior_predictive["outcome"] > 0).mean()) == pytest.approx(
        data.said.mean(), abs=0.02
    )
    assert elpd(az.loo(idata)) == pytest.approx(ours.loo().table["elpd_loo"].iloc[0], abs=1.5)
    assert set(idata.posterior.data_vars) == set(list(ours.idata.posterior.data_vars)[3:])


def elpd(result):
    return float(result.elpd if hasattr(result, "elpd") else result.elpd_loo)


@pytest.mark.slow
def test_idata_is_what_arviz_expects(posterior):
    idata = posterior.to_arviz(log_likelihood=True, posterior_predictive=True)
    assert elpd(az.loo(idata)) == pytest.approx(posterior.loo().table["elpd_loo"].iloc[0], abs=0.02)
    assert float(az.ess(posterior.idata)["rho"]) == pytest.approx(
        posterior.summary()["ess_bulk"].iloc[-1]
    )
    assert float(idata.posterior_predictive["outcome"].mean()) == pytest.approx(
        float(idata.observed_data["outcome"].mean()), abs=0.02
    )


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{"design": bp.Design("weight")}, {"likelihood": "agnostic"}])
def test_pymcs_sampler_agrees_with_the_default(changes):
    built, options = model(survey(600), **changes), QUICK | {"draws": 500, "cores": 1}
    ours, theirs = (
        built.sample(**options, nuts_sampler=name).summary(0.8) for name in ("nutpie", "pymc")
    )
    assert not ours.equals(theirs)
    assert ((ours["estimate"] - theirs["estimate"]).abs() < 0.3 * ours["std_error"]).all()
    # Widths, since the standard deviation of a heavy-tailed slope is a matter of luck.
    np.testing.assert_allclose(*(t["upper"] - t["lower"] for t in (theirs, ours)), rtol=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("likelihood", ["ppo", "agnostic"])
def test_a_posteriors_own_idata_gives_it_back(likelihood):
    check = bp.Validation("card", proof_rate="beta(40, 2)")
    built = model(survey(400), likelihood=likelihood, validated=check, groups="region")
    fit = built.sample(**QUICK | {"draws": 30, "tune": 60, "target_accept": 0.8})
    np.testing.assert_allclose(
        built.posterior_from(fit.idata).rates()["estimate"], fit.rates()["estimate"], 1e-6
    )
    other = model(survey(400, 1), likelihood=likelihood, validated=check, groups="region")
    with pytest.raises(bp.SpecError, match="other data"):
        other.posterior_from(fit.idata)


def test_draws_that_miss_a_mode():
    built = model(survey().query("u > -0.7"), participation="u + w", reporting="u + w")
    fit = built.sample(**QUICK)
    assert "missed_mode" not in codes(built.posterior_from(fit.idata))
    draws = fit.idata.posterior
    one_mode = (draws["participation"][0, :, 1] > draws["reporting"][0, :, 1]).values
    kept = SimpleNamespace(posterior=draws.isel(chain=[0], draw=np.flatnonzero(one_mode)))
    assert "missed_mode" in codes(built.posterior_from(kept))


@pytest.mark.slow
def test_the_hessian_gives_the_standard_errors_of_the_mle(mle):
    graph = model(priors="flat").to_pymc()
    density = CopulaDensity(model(priors="flat")._setup, "mle")
    values = posterior_dataset(mle._fitted.family, density.setup, mle._fitted.centre[None, None])
    rho = float(values["rho"].item())
    point = {"raw_flat": values["raw_flat"].values[0, 0], "raw_rho_logodds__": 2 * np.arctanh(rho)}
    hessian = graph.compile_d2logp(jacobian=False)(point)
    error = np.sqrt(np.linalg.inv(hessian)[-1, -1]) * (1 - rho**2) / 2
    assert error == pytest.approx(mle.summary()["std_error"].iloc[-1], rel=1e-4)
    of_slopes = pm.find_hessian(point, [graph["raw_flat"]], graph, negate_output=False)
    np.testing.assert_allclose(of_slopes, -hessian[:-1, :-1], rtol=1e-6)


@pytest.mark.slow
def test_the_gradient_can_be_differentiated_in_a_graph():
    check = bp.Validation("card", proof_rate="beta(40, 2)")
    graph = model(survey(100), validated=check, known=bp.Known((0.5, 0.05))).to_pymc()
    point = graph.initial_point()
    gradient = graph.dlogp()
    direction = np.linspace(-1, 1, sum(np.size(value) for value in point.values()))
    product = pt.concatenate(
        [each.ravel() for each in pt.grad(gradient @ direction, graph.value_vars)]
    )
    found = graph.compile_fn(product, inputs=graph.value_vars, mode="FAST_COMPILE")(point)
    hessian = graph.compile_d2logp(negate_output=False)(point)
    np.testing.assert_allclose(found, hessian @ direction, 1e-6, 1e-6)


@pytest.mark.slow
def test_new_rows_in_the_datas_own_units(posterior):
    new = survey().head(6)
    with model().to_pymc(new), warnings.catch_warnings():
        warnings.filterwarnings("error", "Numba will use object mode")
        drawn = pm.sample_posterior_predictive(
            posterior.idata,
            predictions=True,
            random_seed=1,
            progressbar=False,
            compile_kwargs={"mode": "NUMBA"},
        )
    for least, outcome in ((1, "reported"), (2, "validated")):
        shares = (drawn.predictions["outcome"] >= least).mean(("chain", "draw"))
        np.testing.assert_allclose(shares, posterior.predict(new, outcome)["estimate"], atol=0.04)


def test_missing_indices_and_outcomes():
    logp = pm.logp(bp.PO.dist(np.array([np.nan, 0]), 1.0, 0.3), np.array([0, 1]))
    assert np.isfinite(logp.eval(mode="FAST_COMPILE")).tolist() == [False, True]
    with pm.Model(), pytest.raises(bp.DataError, match="cannot occur"):
        bp.PPO("y", np.zeros(2), 1.0, 0.2, observed=np.array([0, np.nan]))


@pytest.mark.parametrize(
    ("likelihood", "name"), [("ppo", "participation"), ("agnostic", "proved_vs_no")]
)
def test_intervening_on_the_named_coefficients_changes_the_outcome(likelihood, name):
    graph = model(survey(200), likelihood=likelihood).to_pymc()
    nobody = np.r_[-30.0, np.zeros(len(graph.coords[f"{name}_term"]) - 1)]
    before, after = (
        np.mean(pm.draw(each["outcome"], 20, random_seed=1, mode="FAST_COMPILE") == 2)
        for each in (graph, pm.do(graph, {name: nobody}))
    )
    assert after == 0 < before


def test_draws_of_another_likelihood_or_other_outcomes_are_refused(posterior):
    recoded = survey().assign(card=lambda d: d.card * (d.index % 8 > 0))
    for other in (
        model(likelihood="po"),
        model(rho=0.6),
        model(recoded),
        model(design=bp.Design("weight")),
    ):
        with pytest.raises(bp.SpecError, match="another likelihood, or other data"):
            other.posterior_from(posterior.idata)
    assert model(labels={"x": "Ex"}).posterior_from(posterior.idata).nobs == posterior.nobs


def test_arviz_gets_the_log_prior():
    fit = model(survey(300), rho=0).sample(**QUICK)
    idata = fit.to_arviz(log_likelihood=True)
    expected = -0.5 * (idata.posterior["raw_normal"] ** 2).sum("raw_normal_dim_0")
    np.testing.assert_allclose(idata.log_prior["prior"], expected)


@pytest.mark.slow
def test_ctrl_c_stops_pymcs_sampler(monkeypatch, request):
    step, calls = pm.NUTS.step, []

    def interrupted(self, point):
        calls.append(1)
        if len(calls) == 60:
            signal.raise_signal(signal.SIGINT)
        return step(self, point)

    monkeypatch.setattr(pm.NUTS, "step", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, previous))
    with pytest.raises(KeyboardInterrupt):
        model(survey(300), likelihood="po").sample(**QUICK, tune=30, cores=1, nuts_sampler="pymc")
    assert len(calls) == 60


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["NUMBA", "FAST_COMPILE"])
@pytest.mark.parametrize("family", [bp.PO, bp.PPO])
def test_a_nan_index_draws_nothing(mode, family):
    with pytest.raises(ValueError, match="NaN"):
        pm.draw(family.dist(np.array([0.0, np.nan]), 1.0, 0.2), mode=mode)


@pytest.mark.slow
@pytest.mark.parametrize("likelihood", ["po", "ppo"])
def test_the_weights_follow_other_outcomes(likelihood):
    data = survey(200)
    if likelihood == "ppo":
        data = audited(data, 0.2 + 0.4 * data.d)
    audit = {"audit": "record", "audit_probability": "drawn_with"} if likelihood == "ppo" else {}
    check = bp.Validation("card", **audit)
    graph = model(
        data, likelihood=likelihood, validated=check, design=bp.Design("weight")
    ).to_pymc()
    point = {name: value + 0.3 for name, value in graph.initial_point().items()}
    other = np.roll(graph["observed"].get_value(), 7)
    before = graph.compile_logp(mode="FAST_COMPILE")(point)
    observed = pm.observe(graph, {"outcome": other}).compile_logp(mode="FAST_COMPILE")(point)
    pm.set_data({"observed": other}, graph)
    assert observed == pytest.approx(graph.compile_logp(mode="FAST_COMPILE")(point))
    assert observed != pytest.approx(before)


@pytest.mark.parametrize("copula", ["normal", "amh"])
def test_the_cells_are_tensors_if_an_argument_is(copula):
    b, rho = pt.dmatrix(), pt.dscalar()
    cells = bp.log_cell_probabilities(b, np.array([0.5, -1.0, 2.0]), rho, copula, shift=0.4)
    function = pytensor.function([b, rho], [cells, pt.grad(cells.sum(), rho)], "FAST_COMPILE")
    point = np.array([[0.0, 1.0, -2.0], [3.0, -0.5, 0.2]])

    def arrays(a=(0.5, -1.0, 2.0), rho=-0.4, **options):
        return bp.log_cell_probabilities(point, a, rho, copula, **options)

    found, slope = function(point, -0.4)
    np.testing.assert_allclose(found[..., 1, :], arrays()[..., 1, :])
    np.testing.assert_allclose(found[..., 0, :], arrays((0.9, -0.6, 2.4))[..., 0, :])
    up, down = (arrays(rho=-0.4 + step, shift=0.4).sum() for step in (1e-6, -1e-6))
    assert slope == pytest.approx((up - down) / 2e-6, rel=1e-5)


@pytest.mark.parametrize("method", ["spawn", "forkserver"])
def test_pymcs_sampler_starts_no_process_that_would_run_the_script_again(monkeypatch, method):
    def sample(*_, cores, **__):
        raise LookupError(cores)

    monkeypatch.setattr("multiprocessing.get_start_method", lambda **_: method)
    monkeypatch.setattr(pm, "sample", sample)
    monkeypatch.setattr(pm, "NUTS", lambda *_, **__: None)
    with pytest.raises(LookupError, match="1"):
        model(survey(200), likelihood="agnostic").sample(**QUICK, cores=2, nuts_sampler="pymc")
