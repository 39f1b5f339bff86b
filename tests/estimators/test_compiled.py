"""The fast paths, each against the plain code that it stands in for."""

import numpy as np
import pytest
from surveys import QUICK, audited, model, survey, with_deniers

import bayes_ppo as bp
from bayes_ppo.estimands.effects import _columns_with, _everyone
from bayes_ppo.estimators.agnostic.fit import tempered_target
from bayes_ppo.estimators.density.base import Density
from bayes_ppo.estimators.families import density_of
from bayes_ppo.estimators.maxima.known import weigh_known
from bayes_ppo.estimators.sampling.diagnostics import r_hat
from bayes_ppo.estimators.sampling.nuts import Run
from bayes_ppo.estimators.sampling.regions import at_home, home_of

DOUBTFUL = bp.Validation("card", proof_rate="beta(40, 3)")
AUDIT = bp.Validation("card", audit="record", audit_probability="drawn_with")
COPULA_MODELS = [
    {},
    {"likelihood": "po", "copula": "amh"},
    {"false_positives": "x", "validated": DOUBTFUL, "design": bp.Design("weight", "district")},
    {"rho": 0.97, "validated": DOUBTFUL, "priors": {"participation.x": "normal(1, 0.1)"}},
    {"validated": AUDIT, "priors": "flat"},
    {"known": bp.Known((0.47, 0.02), (0.2, 0.05))},
]
AGNOSTIC_MODELS = [
    {"likelihood": "agnostic"} | changes
    for changes in (
        {"topic": "benefits"},
        {"validated": vars(AUDIT) | {"proof_rate": "beta(40, 3)"}},
        {"validated": AUDIT, "priors": {"false_noes": "normal(0, 1)"}},
        {"validated": AUDIT, "participation": "1", "reporting": "1"},
    )
]


def density(changes):
    data = survey(700)
    setup = model(audited(data, 0.2 + 0.3 * data.d), **changes)._setup
    return density_of(weigh_known(setup) if setup.spec.known and not setup.spec.agnostic else setup)


def assert_same(target, spread):
    rng, size = np.random.default_rng(0), target.layout.size
    centre, root, x = (
        rng.normal(0, 0.3, size),
        rng.normal(0, 0.3, (size, size)),
        rng.normal(0, spread, (30, size)),
    )
    target.try_float32(centre, root / 10)
    values, gradients = target.compiled().whitened(centre, root)(x)
    for value, gradient, theta in zip(values, gradients, centre + x @ root.T, strict=True):
        expected, slope = target(theta)
        assert value == pytest.approx(expected, rel=1e-5)
        np.testing.assert_allclose(gradient, slope @ root, atol=1e-3 * np.abs(slope).max())


@pytest.mark.parametrize("changes", COPULA_MODELS + AGNOSTIC_MODELS)
def test_the_c_density_is_the_python_one(changes):
    assert_same(density(changes), 0.8)


def test_so_are_its_wall_its_tilt_and_its_heights():
    walled = density({}).restricted(0.05)
    assert_same(walled.tilted(np.linspace(-1, 1, 9)), 0.8)
    assert not walled.touched_wall
    walled.try_float32(np.r_[0, 0, 0, 1, 2, np.zeros(4)], np.eye(9) / 100)
    points = np.random.default_rng(1).normal(0, 1, (200, 9))
    heights = walled.heights(points)
    assert 20 < np.isinf(heights).sum() < 180
    assert not walled.touched_wall
    walled.compiled()(points)
    assert walled.touched_wall
    np.testing.assert_allclose(heights, [walled.height(point) for point in points], rtol=1e-5)


def test_single_precision_is_refused_where_its_rounding_would_show():
    data = survey().assign(twin=lambda d: d.x + 1e-6 * d.w)
    target = density_of(model(data, participation="x + twin + u", priors="flat")._setup)
    centre, root = np.r_[0, 1e6, -1e6, 1, 1, np.zeros(4)], np.eye(9) / 100
    target.try_float32(centre, root)
    assert target.compiled() is None
    target.try_float32(np.r_[0, 1, -1, 1, 1, np.zeros(4)], root)
    assert target.compiled()


@pytest.mark.parametrize(("prevalence", "constant"), [(0.55, True), (0.4, False)])
def test_an_outside_figure_that_presses_on_the_seen_shares_stays_in_python(prevalence, constant):
    built = model(likelihood="agnostic", known=bp.Known((prevalence, 0.01)))
    target, maximum = tempered_target(built._setup, "nuts")
    target.try_float32(maximum.theta, maximum.root)
    assert bool(target.compiled()) == constant


def test_the_draws_do_not_depend_on_the_cores():
    one, two = (model().sample(**QUICK, cores=cores)._fitted.draws for cores in (1, 2))
    np.testing.assert_array_equal(one, two)


@pytest.mark.parametrize("changes", COPULA_MODELS)
def test_the_curvature_by_rows_is_that_of_the_gradient(changes):
    target = density(changes)
    theta = np.random.default_rng(0).normal(0, 0.5, target.layout.size)
    expected = Density.curvature(target, theta)
    np.testing.assert_allclose(
        target.curvature(theta), expected, atol=1e-6 * np.abs(expected).max()
    )


@pytest.mark.parametrize(
    "formula", ["x + region + d", "x + I(x**2) + C(d) + u", "x * d + region:u", "0 + region + x"]
)
def test_patched_regressors_are_those_of_the_formula(formula):
    setup = model(participation=formula)._setup
    frame = setup.rows.frame
    choices = {"x": [frame.x.iloc[5], 0.12345], "d": [1], "region": ["south"]}
    scenarios = [{"x": frame.x.to_numpy() + 1}]
    for name in choices.keys() & setup.variables.keys():
        scenarios += [{name: _everyone(setup, name, value)} for value in choices[name]]
    for changes in [*scenarios, scenarios[0] | {"d": np.zeros(len(frame))}]:
        expected = setup.standardised(frame.assign(**changes))
        patched = _columns_with(setup, list(setup.equations), changes)
        np.testing.assert_allclose(patched, expected, atol=1e-12)


def test_a_chain_that_strays_is_no_fault_but_one_that_sticks_is():
    draws = np.random.default_rng(0).standard_normal((4, 500, 1))
    home = home_of([(np.zeros(1), np.eye(1)), (np.full(1, 20.0), np.eye(1))], 0)
    calm = {"diverging": np.zeros((4, 500), bool)}
    draws[0, 50:] += 20
    assert r_hat(draws) > 1.2
    assert r_hat(at_home(Run(draws, calm), home).draws) < 1.01
    draws[1] += 3
    assert r_hat(at_home(Run(draws, calm), home).draws) > 1.2


def test_an_audit_can_pull_the_share_far_into_the_priors_tail():
    data = audited(with_deniers(survey(4000), 0.15), 0.3)
    check, priors = bp.Validation("card", audit="record"), {"false_no_share": "beta(2, 130)"}
    fit = model(data, likelihood="agnostic", validated=check, priors=priors).sample(**QUICK)
    assert fit._fitted.pooled[:, fit._fitted.layout.level].max() > 8
    assert not fit.diagnostics()["divergences"]
