"""The jumps, on two narrow normal arms at right angles, whose masses are known exactly."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from surveys import QUICK, model, survey

from bayes_ppo.families.copula import sample as sampler
from bayes_ppo.families.copula.jumps import jump, learn_proposal
from bayes_ppo.inference.proposal import scatter

CENTRES = np.array([[4.0, 0, 0], [0, 4.0, 0]])
SPREADS = np.array([[1, 0.05, 1], [0.05, 1, 0.2]])
MASSES = np.array([0.95, 0.05])


def density(points):
    squares = (((points[:, None] - CENTRES) / SPREADS) ** 2).sum(axis=2)
    return np.logaddexp(*(np.log(MASSES / SPREADS.prod(axis=1)) - squares / 2).T)


def sample(rng, count, small_share):
    arms = (rng.random(count) < small_share).astype(int)
    return rng.normal(CENTRES[arms], SPREADS[arms])


def jumped(proposal, draws, rng):
    moved, logps = jump(density, proposal, draws, density(draws), rng)
    np.testing.assert_allclose(logps, density(moved))
    return moved


@pytest.mark.parametrize("visited", [0.0, 0.3])
def test_an_arm_that_was_missed_or_stuck_in_gets_its_mass(visited):
    rng = np.random.default_rng(0)
    draws = sample(rng, 3000, visited)
    moved = jumped(learn_proposal(density, draws, sample(rng, 500, 1), rng), draws, rng)
    small = moved[:, 1] > 1
    assert small.mean() == pytest.approx(0.05, abs=0.014)  # 3.5 standard errors
    np.testing.assert_allclose(moved[~small].std(axis=0), SPREADS[0], rtol=0.06)


def test_a_poor_proposal_leaves_right_draws_right():
    rng = np.random.default_rng(1)
    draws = sample(rng, 3000, 0.05)
    moved = jumped(scatter([1.2 * sample(rng, 200, 0) + [0.5, 0, 1]], 2, rng), draws, rng)
    assert (moved != draws).any(axis=1).mean() > 0.3
    assert stats.kstest(moved[moved[:, 1] < 1, 2], "norm").pvalue > 0.001
    assert (moved[:, 1] > 1).mean() == pytest.approx(0.05, abs=0.014)


def test_no_proposal_is_learnt_where_the_density_is_nil():
    rng = np.random.default_rng(2)
    draws = sample(rng, 500, 0)
    assert learn_proposal(lambda points: np.full(len(points), -np.inf), draws, draws, rng) is None


def test_a_fit_whose_chains_stay_in_one_arm_still_gets_the_other(monkeypatch):
    """PO sees only Φ(a)Φ(b) here, so its posterior is a bent ridge that a grid can integrate."""
    real, data = sampler.run_inside, survey(1500)

    def one_arm(*arguments):
        run = real(*arguments)
        kept = run.stacked_draws[run.stacked_draws[:, 1] > run.stacked_draws[:, 0]]
        return replace(run, draws=np.resize(kept[np.argsort(kept[:, 1])], run.draws.shape))

    monkeypatch.setattr(sampler, "run_inside", one_arm)
    built = model(data, participation="1", reporting="1", rho=0, likelihood="po")
    draws = built.sample(**QUICK | {"draws": 1000})._fitted.stacked_draws
    b, a = np.meshgrid(*[np.linspace(-1, 7, 1601)] * 2)
    logs = stats.binom.logpmf(data.card.sum(), len(data), stats.norm.cdf(a) * stats.norm.cdf(b))
    weights = np.exp(logs - (b**2 + (a - 1.5) ** 2) / 4.5)
    exact = np.average(b > a, weights=weights)
    assert exact > 0.15
    assert np.mean(draws[:, 0] > draws[:, 1]) == pytest.approx(exact, abs=0.05)
