"""The posterior: find the modes, sample each that has mass, and adjust for the survey design."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import softmax
from threadpoolctl import threadpool_limits

from bayes_ppo.arrays import Floats
from bayes_ppo.errors import Problem, SpecError, listing
from bayes_ppo.estimators.density.target import Target
from bayes_ppo.estimators.estimates import Estimates, Mode
from bayes_ppo.estimators.intervals import design_facts, few_clusters_factor
from bayes_ppo.estimators.maxima.climb import Maximum
from bayes_ppo.estimators.maxima.design_effect import with_design_effect
from bayes_ppo.estimators.maxima.known import weigh_known
from bayes_ppo.estimators.maxima.modes import SOFT_WALL, find_modes
from bayes_ppo.estimators.maxima.point import (
    describe_mode,
    score_variance,
    symmetric_root,
)
from bayes_ppo.estimators.maxima.problems import likelihood_alone, mirror_problems
from bayes_ppo.estimators.sampling.adaptation import sample_mode
from bayes_ppo.estimators.sampling.design import stretched
from bayes_ppo.estimators.sampling.diagnostics import mixing_problems, record
from bayes_ppo.estimators.sampling.mixture import join_runs
from bayes_ppo.estimators.sampling.nuts import Run, Settings, make_seed
from bayes_ppo.estimators.sampling.starts import whitening, with_groups
from bayes_ppo.survey.setup import Setup

_WORTH_SAMPLING = 5e-4  # a share of the mass by Laplace's approximation, which can be well off
_WORTH_REPORTING = 0.01


def _laplace_shares(maxima: list[Maximum]) -> Floats:
    return softmax([s.value + np.linalg.slogdet(whitening(s.curvature))[1] for s in maxima])


def _mode_problems(target: Target, modes: list[Mode]) -> Iterator[Problem]:
    real = [mode for mode in modes if mode.weight >= _WORTH_REPORTING]
    if len(real) > 1:
        parts = listing(f"{mode.weight:.0%} near prevalence {mode.prevalence:.3f}" for mode in real)
        yield Problem(
            "multiple_modes",
            f"The posterior has {len(real)} modes: {parts}. The draws cover each in proportion, so "
            "a mean may fall between them. Report the intervals, and look for a stronger exclusion "
            "restriction, or use agnostic().",
        )
    if target.priors.flat.any() and target.setup.spec.likelihood == "po":
        yield Problem(
            "improper_prior",
            "With flat priors the PO posterior is improper, because the likelihood levels off as "
            "either index grows. Use the default priors.",
        )


def sample_posterior(setup: Setup, settings: Settings, random_seed: Any) -> Estimates:
    """Sample the posterior by NUTS."""
    seed = make_seed(random_seed)
    rng = np.random.default_rng(seed)
    with threadpool_limits(1, "blas"):
        setup = weigh_known(with_design_effect(setup))
    target = Target(setup, "nuts")
    settings = settings.for_rows(target.distinct_rows)
    pooled = Target(setup.without_groups(), "nuts") if setup.spec.groups else target
    with threadpool_limits(1, "blas"):
        found = find_modes(pooled)
        maxima, mirrors = ([m for m in found if m.mirror == side] for side in (False, True))
        shares = _laplace_shares(maxima)
        maxima = [maxima[j] for j in np.argsort(-shares)]
        count = min(int((shares > _WORTH_SAMPLING).sum()), 4)
        if maxima[0].flat.any() and target.priors.flat.any():
            raise SpecError(
                "The posterior is improper: under flat priors the data do not pin down every "
                "coefficient (fit_mle() names them). Use the default priors."
            )
        laplace = [
            with_groups(target, s) if setup.spec.groups else (s.theta, whitening(s.curvature))
            for s in maxima[:count]
        ]
        runs = [
            sample_mode(
                target.restricted(maximum.wall or SOFT_WALL),
                *start,
                settings,
                int(rng.integers(2**31)),
                count == 1,
            )
            for maximum, start in zip(maxima, laplace, strict=False)
        ]
        run, weights, used = (
            join_runs(target, runs, laplace, rng) if count > 1 else (runs[0], np.ones(1), [])
        )
        worst = record(target.layout, run, used)
        main = int(weights.argmax())
        shares = np.append(weights, np.zeros(len(maxima) - count))
        modes = [describe_mode(pooled, s, float(w)) for s, w in zip(maxima, shares, strict=True)]
        modes.sort(key=lambda mode: -mode.weight)
        excluded = [describe_mode(pooled, mirror, 0.0) for mirror in mirrors]
        problems = [
            *mixing_problems(target.layout, worst),
            *_mode_problems(target, modes),
            *likelihood_alone(pooled, maxima[main]),
            *mirror_problems(pooled, [maxima[main], *mirrors], [modes[0], *excluded]),
        ]
        if setup.needs_sandwich:
            run = replace(run, draws=_by_mode(target, maxima[:count], run))
    return Estimates(
        setup,
        "nuts",
        laplace[main][0],
        symmetric_root(np.atleast_2d(np.cov(run.pooled.T))),
        np.zeros(len(target.layout.names), dtype=bool),
        (*modes, *excluded),
        tuple(problems),
        run.draws,
        run.stats,
        {"random_seed": seed, "diagnostics": worst, **design_facts(setup)},
    )


def _by_mode(target: Target, maxima: list[Maximum], run: Run) -> Floats:
    """Adjust each draw for the design around the mode that it is nearest to."""
    draws = run.pooled.copy()
    distances = [
        np.sum((draws - s.theta) @ s.curvature * (draws - s.theta), axis=1) for s in maxima
    ]
    nearest = np.argmin(distances, axis=0)
    for j in np.unique(nearest):
        middle, factor = score_variance(target, maxima[j].theta), few_clusters_factor(target.setup)
        draws[nearest == j] = stretched(draws[nearest == j], maxima[j].root, middle, factor)
    return draws.reshape(run.draws.shape)
