"""PPO's two error rates must sum to under 1, and an audit must be heard."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr
from surveys import QUICK, audited, codes, model, survey, with_deniers

import bayes_ppo as bp
from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.families.copula.modes import find_modes
from bayes_ppo.families.copula.wall import run_inside
from bayes_ppo.inference.nuts import Settings
from bayes_ppo.inference.starts import whitening


def rate_sum(fit):
    return fit.rates()["estimate"].iloc[1:].sum()


def liars(n, seed=0):
    """A synthetic survey in which most people answer falsely."""
    data, rng = survey(n, seed), np.random.default_rng(seed + 1)
    said = (rng.random(n) < ndtr(-0.5 + data.w)) == data.true
    return data.assign(said=1 * said, card=said * data.true)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "changes", "expected", "mirror"),
    [
        ("nhanes_hearing_trouble", {}, 0.09, 0.90),
        ("cces2018_turnout", {"false_positives": "1"}, 0.61, 0.77),
    ],
)
def test_real_mirror_images_are_listed_but_not_returned(item, name, changes, expected, mirror):
    data, arguments = item(name)
    built = bp.Model(data, **arguments | changes)
    for fit in (built.fit_mle(), built.fit_map(), built.sample(**QUICK | {"draws": 100})):
        assert fit.rates().iloc[0, 0] == pytest.approx(expected, abs=0.01)
        assert fit.modes.query("kind == 'mirror'")["prevalence"].iloc[0] == pytest.approx(
            mirror, abs=0.01
        )
        assert "mirror_excluded" in codes(fit)


def test_with_no_other_maximum_the_fit_stays_at_the_limit():
    built = model(liars(1500))
    for fit in (built.fit_mle(), built.fit_map(), built.sample(**QUICK)):
        assert rate_sum(fit) < 1
        assert "mirror_excluded" in codes(fit)
    rates = fit._fitted.remembered["rates"].spread
    assert rates[:, 1:].sum(axis=1).max() <= 1
    graph = built.to_pymc()
    point = graph.initial_point()
    wall = graph.compile_logp([graph["error_rates_sum_under_1"]], mode="FAST_COMPILE")
    assert wall(point) == 0
    point["raw_normal"][4] = -2  # the reporting intercept
    assert -np.inf < wall(point) < -100


def test_a_posterior_that_leans_on_the_limit_is_the_truncated_one():
    data = pd.DataFrame({"said": [1] * 31 + [0] * 29, "card": [1] * 7 + [0] * 53})
    built = model(data, participation="1", reporting="1", rho=0)
    draws = built.sample(**QUICK | {"draws": 1500})._fitted.stacked_draws
    grid = np.stack(np.meshgrid(*[np.linspace(-3, 3, 601)] * 2), axis=-1).reshape(-1, 2)
    (v, u), proved = ndtr(grid.T), data.card.sum()
    failed = data.said.sum() - proved
    weights = (
        (u * v) ** proved
        * ((1 - u) * (1 - v)) ** failed
        * (u + v - 2 * u * v) ** (60 - proved - failed)
    )
    weights *= np.exp(-np.sum((grid - [0, 1.5]) ** 2, axis=1) / 4.5)
    assert weights[u < 0.5].sum() > 0.3 * weights.sum()
    exact = np.average(grid, axis=0, weights=weights * (u > 0.5))
    np.testing.assert_allclose(draws.mean(axis=0), exact, atol=0.04)


def test_a_full_audit_needs_no_restriction(mle):
    fit = model(
        audited(liars(1500), 1.0), validated=bp.Validation("card", audit="record")
    ).fit_mle()
    assert rate_sum(fit) > 1.2
    assert "mirror_excluded" not in codes(fit) | codes(mle)
    rates = mle.rates()["estimate"]
    true_yeses, false_yeses = (
        rates.iloc[0] * (1 - rates.iloc[1]),
        (1 - rates.iloc[0]) * rates.iloc[2],
    )
    assert CopulaDensity(mle._fitted.setup, "mle").excess(mle._fitted.centre) == pytest.approx(
        rates.iloc[0] - true_yeses / (true_yeses + false_yeses)
    )


@pytest.mark.parametrize("design", [None, bp.Design("weight", "district")])
def test_an_audit_that_contradicts_the_fit(design):
    def fit(share):
        data = audited(with_deniers(survey(10_000), share), 0.025)
        check = bp.Validation("card", audit="record")
        return model(data, validated=check, false_positives="1", design=design).fit_map(
            random_starts=0
        )

    assert "audit_conflict" in codes(fit(0.25))
    assert "audit_conflict" not in codes(fit(0.0))


@pytest.mark.slow
def test_a_wall_that_is_overrun_is_steepened():
    target = CopulaDensity(model(liars(1500))._setup, "nuts")
    edge = find_modes(target)[0]
    settings = Settings(100, 150, 2, 1, 0.9, False)
    run = run_inside(target.restricted(0.2), edge.theta, whitening(edge.curvature), settings, 0)
    assert max(map(target.excess, run.stacked_draws)) <= 0
    assert len(np.unique(run.stacked_draws[:, 0])) > 80
