"""The jumps, on two narrow normal arms at right angles, whose masses are known exactly."""

import numpy as np
import pytest
from scipy import stats

from bayes_ppo.estimators.sampling.jumps import jump, learn_proposal
from bayes_ppo.estimators.sampling.proposal import scatter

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
