"""No fault of a chain is lost in thinning or in mixing."""

import threading
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from surveys import QUICK, codes, model, survey

from bayes_ppo.estimators.density.target import Target
from bayes_ppo.estimators.sampling import adaptation, posterior
from bayes_ppo.estimators.sampling.diagnostics import r_hat, record
from bayes_ppo.estimators.sampling.mixture import join_runs
from bayes_ppo.estimators.sampling.nuts import Run


def diverging(run, count):
    marks = np.zeros_like(run.stats["diverging"])
    marks.ravel()[:count] = True
    return replace(run, stats=run.stats | {"diverging": marks})


@pytest.mark.parametrize("seed", range(5))
def test_picking_draws_keeps_the_count_of_divergences(seed):
    rng = np.random.default_rng(seed)
    run = Run(rng.random((2, 60, 1)), {"diverging": rng.random((2, 60)) < 0.15})
    assert run.picked(rng.integers(120, size=(2, 20))).divergences == run.divergences > 0


def test_a_stuck_mode_and_its_divergences_survive_the_mixing(monkeypatch):
    real, runs = posterior.sample_mode, []

    def faulty(*arguments):
        run = real(*arguments)
        if runs:
            run = replace(run, draws=(run.draws[:, :1] + run.draws) / 2)
        runs.append(diverging(run, 3))
        return runs[-1]

    monkeypatch.setattr(posterior, "sample_mode", faulty)
    fit = model(survey().query("u > -0.7"), participation="u + w", reporting="u + w").sample(
        **QUICK
    )
    worst = fit.diagnostics()
    assert worst["divergences"] == 3 * len(runs) == fit.idata.sample_stats["diverging"].sum() > 3
    assert worst["r_hat"] == fit.summary()["r_hat"].max() > 1.2
    assert worst["ess_bulk"] < 20
    assert any("R-hat" in p.message and "6 transitions" in p.message for p in fit.problems)


def test_a_stuck_part_sets_both_effective_sizes():
    noise, calm = np.random.default_rng(0).normal(size=(2, 500, 1)), np.zeros((2, 500), bool)
    healthy, stuck = (Run(draws, {"diverging": calm}) for draws in (noise, noise.cumsum(axis=1)))
    layout = SimpleNamespace(report=np.asarray)
    for size in ("ess_bulk", "ess_tail"):
        assert record(layout, healthy)[size] > 500
        assert record(layout, healthy, [healthy, stuck])[size] < 100


def test_a_discarded_run_is_recorded(monkeypatch):
    real, counts = adaptation.run_inside, [0] * 9 + [7]
    monkeypatch.setattr(adaptation, "run_inside", lambda *a: diverging(real(*a), counts.pop()))
    fit = model().sample(**QUICK | {"draws": 1000})
    assert fit.diagnostics()[
        ["divergences", "discarded_runs", "discarded_divergences"]
    ].tolist() == [0, 1, 7]
    assert "Runs discarded" in repr(fit)
    assert not codes(fit)


def test_an_error_in_a_chain_arrives_as_itself(monkeypatch):
    real = Target.__call__

    def failing(self, theta):
        if threading.get_ident() != threading.main_thread().ident:
            raise MemoryError("planted")
        return real(self, theta)

    monkeypatch.setattr(Target, "__call__", failing)
    with pytest.raises(MemoryError, match="planted"):  # these priors are evaluated in Python
        model(priors={"participation": "student_t(4, 0, 2)"}).sample(**QUICK)


def test_a_chain_in_a_mode_that_the_search_missed_is_not_dropped_in_silence():
    """Of masses 0.5, 1e-5 and 0.5, the search found the first two."""
    rng, centres = np.random.default_rng(0), np.array([0.0, 20.0, 40.0])

    def heights(points, _cores):
        squares = (points.reshape(-1, 1) - centres) ** 2
        return np.logaddexp.reduce(np.log([0.5, 1e-5, 0.5]) - squares / 2, axis=1)

    def run(*places):
        draws = rng.standard_normal((4, 1000, 1)) + np.reshape(places, (4, 1, 1))
        return Run(draws, {"diverging": np.zeros((4, 1000), bool)})

    shapes = [(centres[[j]], np.eye(1)) for j in range(2)]
    for last, agree in ((0, True), (20, True), (40, False)):
        runs = [run(0, 0, 0, last), run(20, 20, 20, 20)]
        parts = join_runs(SimpleNamespace(heights=heights), runs, shapes, rng)[2]
        assert all(r_hat(part.draws) < 1.01 for part in parts) == agree
