"""The posterior: find the modes, sample each that has mass, and adjust for the survey design."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import softmax
from threadpoolctl import threadpool_limits

from bayes_ppo.arrays import Floats
from bayes_ppo.errors import Problem, SpecError, listing, whole_number
from bayes_ppo.estimators.density.target import Target
from bayes_ppo.estimators.estimates import Estimates, Mode
from bayes_ppo.estimators.intervals import critical_value
from bayes_ppo.estimators.maxima.climb import Maximum, climb, inverse_root
from bayes_ppo.estimators.maxima.known import weigh_known
from bayes_ppo.estimators.maxima.modes import find_modes
from bayes_ppo.estimators.maxima.point import (
    describe_mode,
    design_facts,
    score_variance,
    symmetric_root,
)
from bayes_ppo.estimators.maxima.problems import likelihood_alone
from bayes_ppo.estimators.sampling.adaptation import sample_mode
from bayes_ppo.estimators.sampling.mixture import join_runs
from bayes_ppo.estimators.sampling.nuts import (
    LEAST_ESS,
    MOST_R_HAT,
    Run,
    Settings,
    effective_size,
    r_hat,
)
from bayes_ppo.survey.setup import Setup

_WORTH_SAMPLING = 5e-4  # a share of the mass by Laplace's approximation, which can be well off
_WORTH_REPORTING = 0.01
# With fewer rows, threads lose more waiting for Python's lock than they gain in the kernel.
_WORTH_THREADS = 1500


def make_seed(random_seed: Any) -> int:
    """A seed that can be recorded, from a number, a generator or nothing."""
    if random_seed is None or isinstance(random_seed, np.random.Generator):
        return int(np.random.default_rng(random_seed).integers(2**31))
    return whole_number("random_seed", random_seed, 0)


def _laplace_shares(maxima: list[Maximum]) -> Floats:
    return softmax([s.value + np.linalg.slogdet(_whitening(s.curvature))[1] for s in maxima])


def _whitening(curvature: Floats) -> Floats:
    # The ridge keeps starts near the mode where a flat prior leaves a direction open.
    return inverse_root(curvature + 0.05 * np.eye(len(curvature)), np.ones(len(curvature), bool))


def _with_groups(target: Target, maximum: Maximum) -> tuple[Floats, Floats]:
    """Extend a mode without groups to a centre and whitening with them, by a few EM steps.

    The joint mode would not do: it overstates the groups' standard deviation.
    """
    layout = target.layout
    sds = list(layout.group_sds.values())
    theta: Floats = np.zeros(layout.size)
    theta[: len(maximum.theta)], theta[sds] = maximum.theta, np.log(0.3)
    held = np.isin(np.arange(layout.size), sds)
    root = inverse_root(target.curvature(theta), ~held)
    for _ in range(4):
        theta = climb(target, theta, held, root).theta
        root = inverse_root(target.curvature(theta), ~held)
        for name, position in layout.group_sds.items():
            block = layout.group_effects[name]
            informed = max(layout.group_count - float(np.sum(root[block] ** 2)), 0.1)
            change = np.clip(np.log(np.sum(theta[block] ** 2) / informed + 1e-9) / 2, -0.4, 0.7)
            theta[position] += change
            theta[block] /= np.exp(change)
    # Where the data fix an intercept, a larger sd means a proportionally smaller deviate.
    extra = np.zeros((layout.size, len(sds)))
    for column, (name, position) in enumerate(layout.group_sds.items()):
        block = layout.group_effects[name]
        reliability = np.clip(1 - np.sum(root[block] ** 2, axis=1), 0, 1)
        error = 1 / np.sqrt(2 * reliability @ reliability + 2)
        extra[position, column], extra[block, column] = (
            error,
            -error * theta[block] * (2 * reliability - 1),
        )
    return theta, np.hstack([root, extra])


def _adjust_for_design(target: Target, maximum: Maximum, draws: Floats) -> Floats:
    """Rescale draws from the weighted pseudo-posterior to the sandwich covariance.

    This is the adjustment of Williams and Savitsky. The prior's information is part of the
    sandwich's middle, so a direction that the data say nothing about keeps its prior spread.
    With few clusters the draws are stretched further, to give 95% intervals the width of t's.
    """
    root = maximum.root
    stretch = symmetric_root(root.T @ score_variance(target, maximum.theta) @ root)
    if df := design_facts(target.setup).get("df"):
        stretch *= critical_value(0.95, df) / critical_value(0.95, None)
    mean = draws.mean(axis=0)
    return mean + (draws - mean) @ (root @ stretch @ np.linalg.pinv(root)).T


def _mixing_problems(target: Target, run: Run) -> Iterator[Problem]:
    from arviz_stats.base import array_stats

    layout = target.layout
    reported = layout.report(run.draws)
    hats, sizes = (
        r_hat(reported),
        np.minimum(effective_size(reported), effective_size(reported, "tail")),
    )
    findings = []
    if not hats.max() <= MOST_R_HAT:
        findings.append(f"R-hat is {hats.max():.3f} for {layout.names[hats.argmax()][1]}")
    if not sizes.min() >= LEAST_ESS:
        findings.append(
            f"the effective sample size is {sizes.min():.0f} for {layout.names[sizes.argmin()][1]}"
        )
    if count := int(run.stats["diverging"].sum()):
        findings.append(f"{count} transitions diverged")
    if (bfmi := np.min(array_stats.bfmi(run.stats["energy"]))) < 0.3:
        findings.append(f"BFMI is {bfmi:.2f}")
    if findings:
        yield Problem(
            "poor_mixing",
            f"The draws may not represent the posterior: {listing(findings)}. Raise draws (or "
            "target_accept, for divergences), tighten the priors, or simplify the model.",
        )


def _mode_problems(target: Target, modes: list[Mode]) -> Iterator[Problem]:
    real = [mode for mode in modes if mode.weight >= _WORTH_REPORTING]
    if len(real) > 1:
        parts = listing(f"{mode.weight:.0%} near prevalence {mode.prevalence:.3f}" for mode in real)
        yield Problem(
            "multiple_modes",
            f"The posterior has {len(real)} modes: {parts}. The draws cover each in proportion, so "
            "a mean may fall between them. Report the intervals, and look for a stronger exclusion "
            "restriction or outside knowledge (known=).",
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
    setup = weigh_known(setup)
    target = Target(setup, "nuts")
    if settings.cores is None and target.distinct_rows < _WORTH_THREADS:
        settings = replace(settings, cores=1)
    pooled = Target(setup.without_groups(), "nuts") if setup.spec.groups else target
    with threadpool_limits(1, "blas"):
        maxima = find_modes(pooled)
        shares = _laplace_shares(maxima)
        maxima = [maxima[j] for j in np.argsort(-shares)]
        count = min(int((shares > _WORTH_SAMPLING).sum()), 4)
        if maxima[0].flat.any() and target.priors.flat.any():
            raise SpecError(
                "The posterior is improper: under flat priors the data do not pin down every "
                "coefficient (fit_mle() names them). Use the default priors."
            )
        laplace = [
            _with_groups(target, s) if setup.spec.groups else (s.theta, _whitening(s.curvature))
            for s in maxima[:count]
        ]
        runs = [
            sample_mode(target, *start, settings, int(rng.integers(2**31)), count == 1)
            for start in laplace
        ]
        run, weights = join_runs(target, runs, laplace, rng) if count > 1 else (runs[0], np.ones(1))
        main = int(weights.argmax())
        shares = np.append(weights, np.zeros(len(maxima) - count))
        modes = [describe_mode(pooled, s, float(w)) for s, w in zip(maxima, shares, strict=True)]
        modes.sort(key=lambda mode: -mode.weight)
        problems = [
            *_mixing_problems(target, run),
            *_mode_problems(target, modes),
            *likelihood_alone(pooled, maxima[main]),
        ]
        if setup.spec.design:
            run = replace(run, draws=_by_mode(target, maxima[:count], run))
    return Estimates(
        setup,
        "nuts",
        laplace[main][0],
        symmetric_root(np.atleast_2d(np.cov(run.pooled.T))),
        np.zeros(len(target.layout.names), dtype=bool),
        tuple(modes),
        tuple(problems),
        run.draws,
        run.stats,
        {"random_seed": seed, **design_facts(setup)},
    )


def _by_mode(target: Target, maxima: list[Maximum], run: Run) -> Floats:
    """Adjust each draw for the design around the mode that it is nearest to."""
    draws = run.pooled.copy()
    distances = [
        np.sum((draws - s.theta) @ s.curvature * (draws - s.theta), axis=1) for s in maxima
    ]
    nearest = np.argmin(distances, axis=0)
    for j in np.unique(nearest):
        draws[nearest == j] = _adjust_for_design(target, maxima[j], draws[nearest == j])
    return draws.reshape(run.draws.shape)
