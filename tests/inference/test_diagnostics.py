"""No fault of a chain is lost when draws are dropped or modes are joined."""

import ctypes
import pickle
import sys
import threading
from dataclasses import replace
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from surveys import QUICK, model, survey

import bayes_ppo as bp
from bayes_ppo import threads
from bayes_ppo.families.choice import family_of
from bayes_ppo.families.copula import sample as posterior
from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.inference import nutpie_internals
from bayes_ppo.inference.diagnostics import diagnose, r_hat
from bayes_ppo.inference.mixture import join_runs
from bayes_ppo.inference.run import Run
from bayes_ppo.likelihood.callback import Callback
from bayes_ppo.likelihood.jit import KernelCall


def diverging(run, count):
    marks = np.zeros_like(run.stats["diverging"])
    marks.ravel()[:count] = True
    return replace(run, stats=run.stats | {"diverging": marks})


@pytest.mark.parametrize("seed", range(5))
def test_picking_draws_keeps_the_count_of_divergences(seed):
    rng = np.random.default_rng(seed)
    run = Run(rng.random((2, 60, 1)), {"diverging": rng.random((2, 60)) < 0.15})
    assert run.picked(rng.integers(120, size=(2, 20))).divergences == run.divergences > 0


@pytest.mark.slow
def test_a_stuck_mode_and_its_divergences_survive_the_mixing(monkeypatch):
    real, runs = posterior.sample_mode, []

    def faulty(*arguments, **options):
        run = real(*arguments, **options)
        if runs:  # each chain keeps to its own half of the mode, and creeps through it
            ordered = run.stacked_draws[np.argsort(run.stacked_draws[:, 0])]
            run = replace(run, draws=np.stack([ordered[:200], ordered[200:]]))
        runs.append(diverging(run, 3))
        return runs[-1]

    monkeypatch.setattr(posterior, "sample_mode", faulty)
    built = model(survey().query("u > -0.7"), participation="u + w", reporting="u + w")
    fit = built.sample(**QUICK)
    with pytest.warns(bp.ProblemWarning, match="join several modes"):
        idata = fit.idata
    worst = fit.diagnostics()
    assert worst["divergences"] == 3 * len(runs) == idata.sample_stats["diverging"].sum() > 3
    assert worst["r_hat"] == fit.summary()["r_hat"].max() > 1.5
    assert worst["ess_bulk"] < 20
    assert any("R-hat" in p.message and "6 transitions" in p.message for p in fit.problems)
    assert r_hat(idata.posterior["participation"].values).max() > 1.05  # ArviZ sees it too


def test_a_stuck_part_sets_both_effective_sizes():
    noise, calm = np.random.default_rng(0).normal(size=(2, 500, 1)), np.zeros((2, 500), bool)
    healthy, stuck = (Run(draws, {"diverging": calm}) for draws in (noise, noise.cumsum(axis=1)))
    layout = SimpleNamespace(report=np.asarray)
    for size in ("ess_bulk", "ess_tail"):
        assert getattr(diagnose(layout, healthy), size) > 500
        assert getattr(diagnose(layout, healthy, [healthy, stuck]), size) < 100


def test_the_chains_leave_no_thread_state_behind(monkeypatch):
    monkeypatch.setattr(nutpie_internals, "TESTED_VERSIONS", set())

    def states():
        return len(sys._current_exceptions())

    built = model(survey(400))
    built.sample(**QUICK)
    before = states()
    for _ in range(3):
        built.sample(**QUICK)
    assert states() <= before


def test_the_limit_on_cores_holds_for_the_estimands_too(monkeypatch):
    def refuse(_count):
        raise AssertionError("threads were started")

    built = model(survey().query("u > -0.7"), participation="u + w", reporting="u + w")
    monkeypatch.setattr(threads, "ThreadPoolExecutor", refuse)
    fit = built.sample(**QUICK, cores=1)
    assert len(fit.modes.query("weight > 0")) == 2  # so it used bridge sampling
    for result in (fit, fit.agnostic(100, chains=2)):
        assert len(result.rates("u")) + len(result.marginal_effects()) == 17


def test_a_128_bit_seed_and_a_pickled_comparison():
    comparison = model(survey(400)).fit_all(**QUICK | {"random_seed": 2**127 + 5})
    assert len(comparison["Posterior"].agnostic(50, chains=2).rates()) == 3
    assert repr(pickle.loads(pickle.dumps(comparison))) == repr(comparison)


def test_an_error_in_a_chain_arrives_as_itself(monkeypatch):
    real = CopulaDensity.__call__

    def failing(self, theta):
        if threading.get_ident() != threading.main_thread().ident:
            raise MemoryError("planted")
        return real(self, theta)

    monkeypatch.setattr(CopulaDensity, "__call__", failing)
    monkeypatch.setattr(nutpie_internals, "TESTED_VERSIONS", set())
    with pytest.raises(MemoryError, match="planted"):
        model().sample(**QUICK)


def test_a_chain_in_a_mode_that_the_search_missed_is_not_dropped_in_silence():
    """Of masses 0.5, 1e-5 and 0.5, the search found the first two."""
    rng, centres = np.random.default_rng(0), np.array([0.0, 20.0, 40.0])

    def logps(points):
        squares = (points.reshape(-1, 1) - centres) ** 2
        return np.logaddexp.reduce(np.log([0.5, 1e-5, 0.5]) - squares / 2, axis=1)

    def run(*places):
        draws = rng.standard_normal((4, 1000, 1)) + np.reshape(places, (4, 1, 1))
        return Run(draws, {"diverging": np.zeros((4, 1000), bool)})

    shapes = [(centres[[j]], np.eye(1)) for j in range(2)]
    for last, agree in ((0, True), (20, True), (40, False)):
        runs = [run(0, 0, 0, last), run(20, 20, 20, 20)]
        parts = join_runs(
            SimpleNamespace(restricted_logps=logps, layout=SimpleNamespace(linear=np.eye(1))),
            runs,
            shapes,
            rng,
        )[2]
        assert all(r_hat(part.draws) < 1.01 for part in parts) == agree


@pytest.mark.parametrize("likelihood", ["ppo", "agnostic"])
def test_an_untested_nutpie_gets_the_same_density_through_python(monkeypatch, caplog, likelihood):
    built = model(survey(500), likelihood=likelihood)
    in_c = built.sample(**QUICK)._fitted
    assert "slower" not in caplog.text
    monkeypatch.setattr(nutpie_internals, "TESTED_VERSIONS", set())
    target = family_of(in_c.setup).density(in_c.setup, "nuts")
    for fitted in (in_c, built.sample(**QUICK)._fitted):
        expected = target.restricted_logps(target.priors.free_part(fitted.stacked_draws))
        np.testing.assert_allclose(fitted.stats["lp"].ravel(), expected, atol=0.01)
    assert "slower, public route" in caplog.text


@pytest.mark.slow
def test_an_error_in_c_is_not_a_success():
    @numba.njit
    def failing(theta, _inputs, _extra):
        if theta[0] > 0:
            raise MemoryError
        return 0.0, theta

    made = Callback(KernelCall(failing, 1.5, np.zeros(0)), np.zeros(1), np.eye(1))
    found = [
        made.density.ctypes(
            1, *(ctypes.pointer(ctypes.c_double(x)) for _ in range(3)), made.block.ctypes.data
        )
        for x in (-1.0, 1.0)
    ]
    assert found == [0, -1]
