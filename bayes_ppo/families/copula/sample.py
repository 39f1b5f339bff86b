"""The posterior: find the modes, sample each that has mass, and adjust for the survey design."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import softmax

from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.errors import Problem, SpecError, listing
from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.families.copula.design import with_design_effect
from bayes_ppo.families.copula.fit import cluster_facts, describe_mode, score_variance
from bayes_ppo.families.copula.known import weigh_known
from bayes_ppo.families.copula.mode_problems import likelihood_alone, mirror_problems
from bayes_ppo.families.copula.modes import SOFT_WALL, find_modes
from bayes_ppo.inference.covariance import stretched, symmetric_root
from bayes_ppo.inference.diagnostics import mixing_problems, record
from bayes_ppo.inference.estimates import Estimates, Mode
from bayes_ppo.inference.intervals import design_facts, few_clusters_factor
from bayes_ppo.inference.mixture import join_runs
from bayes_ppo.inference.nuts import Run, Settings, make_seed
from bayes_ppo.inference.optimiser import Maximum
from bayes_ppo.inference.starts import normal_approximation, whitening
from bayes_ppo.inference.tuning import sample_mode
from bayes_ppo.survey.setup import Setup

_WORTH_SAMPLING = 5e-4  # a share of the mass by Laplace's approximation, which can be well off
_WORTH_REPORTING = 0.01


def laplace_shares(maxima: list[Maximum]) -> Floats:
    """Each mode's share of the posterior, by Laplace's approximation."""
    return softmax([s.value + np.linalg.slogdet(whitening(s.curvature))[1] for s in maxima])


def _mode_problems(target: CopulaDensity, modes: list[Mode]) -> Iterator[Problem]:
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
    setup = weigh_known(with_design_effect(setup))
    target = CopulaDensity(setup, "nuts")
    pooled = CopulaDensity(setup.without_groups(), "nuts") if setup.spec.groups else target
    found = find_modes(pooled)
    maxima, mirrors = ([m for m in found if m.mirror == side] for side in (False, True))
    shares = laplace_shares(maxima)
    maxima = [maxima[j] for j in np.argsort(-shares)]
    count = min(int((shares > _WORTH_SAMPLING).sum()), 4)
    if maxima[0].flat.any() and target.priors.flat.any():
        raise SpecError(
            "The posterior is improper: under flat priors the data do not pin down every "
            "coefficient (fit_mle() names them). Use the default priors."
        )
    laplace = [normal_approximation(target, maximum) for maximum in maxima[:count]]
    runs = [
        sample_mode(
            target.restricted(m.wall or SOFT_WALL), laplace, j, settings, int(rng.integers(2**31))
        )
        for j, m in enumerate(maxima[:count])
    ]
    run, weights, parts = (
        join_runs(target.try_float32(*laplace[0]), runs, laplace, rng)
        if count > 1
        else (runs[0], np.ones(1), [])
    )
    shares = np.append(weights, np.zeros(len(maxima) - count))
    centre = laplace[int(weights.argmax())][0]
    return summarise(target, pooled, [*maxima, *mirrors], shares, centre, run, parts, seed)


def summarise(
    target: CopulaDensity,
    pooled: CopulaDensity,
    found: list[Maximum],
    shares: Floats,
    centre: Floats,
    run: Run,
    parts: list[Run],
    seed: int,
) -> Estimates:
    """A run with its modes and problems, adjusted for any design.

    `found` has the maxima of `pooled`, the model without groups: one for each of the `shares`, and
    then any mirror images. `parts` are the runs that were mixed to make this one.
    """
    setup, maxima, mirrors = target.setup, found[: len(shares)], found[len(shares) :]
    main, worst = maxima[int(shares.argmax())], record(target.layout, run, parts)
    modes = [describe_mode(pooled, m, float(w)) for m, w in zip(maxima, shares, strict=True)]
    modes.sort(key=lambda mode: -mode.weight)
    excluded = [describe_mode(pooled, mirror, 0.0) for mirror in mirrors]
    problems = [
        *mixing_problems(target.layout, worst),
        *_mode_problems(target, modes),
        *likelihood_alone(pooled, main),
        *mirror_problems(pooled, [main, *mirrors], [modes[0], *excluded]),
    ]
    if setup.needs_sandwich:
        visited = [maximum for maximum, share in zip(maxima, shares, strict=True) if share]
        run = replace(run, draws=_by_mode(target, visited, run))
    return Estimates(
        setup,
        "nuts",
        centre,
        symmetric_root(np.atleast_2d(np.cov(run.pooled.T))),
        np.zeros(len(target.layout.names), dtype=bool),
        (*modes, *excluded),
        tuple(problems),
        run.draws,
        run.stats,
        {
            "random_seed": seed,
            "diagnostics": worst,
            **design_facts(setup),
            **cluster_facts(pooled, main),
        },
    )


def nearest_modes(maxima: list[Maximum], draws: Floats) -> Ints:
    """The mode that each draw is nearest to, by that mode's own curvature."""
    distances = [
        np.sum((draws - m.theta) @ m.curvature * (draws - m.theta), axis=1) for m in maxima
    ]
    return np.argmin(distances, axis=0)


def _by_mode(target: CopulaDensity, maxima: list[Maximum], run: Run) -> Floats:
    """Adjust each draw for the design around the mode that it is nearest to."""
    draws, nearest = run.pooled.copy(), nearest_modes(maxima, run.pooled)
    for j in np.unique(nearest):
        middle, factor = score_variance(target, maxima[j].theta), few_clusters_factor(target.setup)
        draws[nearest == j] = stretched(draws[nearest == j], maxima[j].root, middle, factor)
    return draws.reshape(run.draws.shape)
