"""The posterior: find the modes, sample each that has mass, and adjust for the survey design."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from bayes_ppo.arrays import Floats, Ints, Seed
from bayes_ppo.errors import Problem, SpecError, listing
from bayes_ppo.families.base import Family
from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.families.copula.design import with_design_effect
from bayes_ppo.families.copula.fit import describe_mode
from bayes_ppo.families.copula.jumps import with_jumps
from bayes_ppo.families.copula.known import weigh_known
from bayes_ppo.families.copula.mode_problems import likelihood_alone, mirror_problems
from bayes_ppo.families.copula.modes import SOFT_WALL, find_modes
from bayes_ppo.families.copula.stretch import stretched_along_gradients
from bayes_ppo.families.copula.variance import few_clusters_at
from bayes_ppo.families.copula.wall import run_inside
from bayes_ppo.inference.covariance import symmetric_root
from bayes_ppo.inference.diagnostics import diagnose, mixing_problems
from bayes_ppo.inference.estimates import Estimates, Mode, SamplerRecord
from bayes_ppo.inference.mixture import join_runs
from bayes_ppo.inference.nuts import Settings, make_seed
from bayes_ppo.inference.optimiser import Maximum
from bayes_ppo.inference.regions import Shape, region_of
from bayes_ppo.inference.run import Run
from bayes_ppo.inference.starts import normal_approximation, whitening
from bayes_ppo.inference.tuning import tune_for
from bayes_ppo.survey.setup import Setup

_WORTH_SAMPLING = 5e-4  # a share of the mass by Laplace's approximation, which can be well off
_MOST_MODES = 4
_WORTH_REPORTING = 0.01


@dataclass(frozen=True)
class PosteriorModes:
    """The modes of a posterior.

    Attributes
    ----------
    density
        The one whose maxima these are. It has no varying intercepts.
    maxima, shares
        Each mode, and its share of the draws.
    mirrors
        The mirror images, which the model rules out.
    """

    density: CopulaDensity
    maxima: list[Maximum]
    shares: Floats
    mirrors: list[Maximum]


def laplace_shares(maxima: list[Maximum]) -> Floats:
    """Each mode's share of the posterior, by Laplace's approximation."""
    log_volumes = [np.linalg.slogdet(whitening(mode.curvature)).logabsdet for mode in maxima]
    return softmax(np.add([mode.value for mode in maxima], log_volumes))


def nearest_modes(maxima: list[Maximum], draws: Floats) -> Ints:
    """The mode that each draw is nearest to, by that mode's own curvature.

    Unlike `region_of`, it can also place draws near a mode that had no run of its own.
    """
    distances = []
    for maximum in maxima:
        offsets = draws - maximum.theta
        distances.append(np.sum(offsets @ maximum.curvature * offsets, axis=1))
    return np.argmin(distances, axis=0)


def _learnt_shape(
    density: CopulaDensity, shapes: Sequence[Shape], mode: int, settings: Settings, seed: int
) -> Shape:
    """A mode's centre and covariance root, from a pilot's draws within its region."""
    centre, root = shapes[mode]
    pilot = run_inside(density, centre, root, settings.pilot(), seed).stacked_draws
    draws = pilot[region_of(pilot, shapes) == mode]
    size = len(root)
    if len(draws) < 2 * size:  # too few to estimate a covariance
        return shapes[mode]
    # The normal approximation counts for ten draws a parameter, beside the pilot's.
    pilot_weight = len(draws) / (len(draws) + 10 * size)
    covariance = pilot_weight * np.cov(draws.T) + (1 - pilot_weight) * root @ root.T
    return draws.mean(axis=0), np.linalg.cholesky(covariance)


def sample_mode(
    density: CopulaDensity, shapes: Sequence[Shape], mode: int, settings: Settings, seed: int
) -> Run:
    """Sample around one mode.

    One that is far from normal needs more care. If it is one of several, a pilot learns its shape
    first. If it is alone it may have a second region that NUTS seldom enters; see `jumps`.

    Parameters
    ----------
    shapes
        The normal approximation to each mode.
    mode
        Which of them to sample.
    """
    centre, root = shapes[mode]
    density, settings, is_normal = tune_for(density, centre, root, settings)
    if len(shapes) > 1 and not is_normal:
        centre, root = _learnt_shape(density, shapes, mode, settings, seed + 1)
    run = run_inside(density, centre, root, settings, seed)
    if len(shapes) == 1 and not is_normal:
        return with_jumps(density, centre, root, run, settings, seed)
    return run


def sample_posterior(
    family: Family, setup: Setup, settings: Settings, random_seed: Seed
) -> Estimates:
    """Sample the posterior by NUTS, over every mode that has mass."""
    seed = make_seed(random_seed)
    rng = np.random.default_rng(seed)
    setup = with_design_effect(setup)  # the likelihood is divided by it, so modes get fair weights
    setup = weigh_known(setup)
    density = CopulaDensity(setup, "nuts")
    without_groups = CopulaDensity(setup.without_groups(), "nuts") if setup.spec.groups else density

    found = find_modes(without_groups)
    mirrors = [maximum for maximum in found if maximum.mirror]
    maxima = [maximum for maximum in found if not maximum.mirror]
    rough_shares = laplace_shares(maxima)
    maxima = [maxima[j] for j in np.argsort(-rough_shares)]
    is_unidentified = maxima[0].flat.any()
    has_flat_prior = density.priors.flat.any()
    if is_unidentified and has_flat_prior:
        raise SpecError(
            "The posterior is improper: under flat priors the data do not pin down every "
            "coefficient (fit_mle() names them). Use the default priors."
        )

    count = min(int((rough_shares > _WORTH_SAMPLING).sum()), _MOST_MODES)
    shapes = [normal_approximation(density, maximum) for maximum in maxima[:count]]
    runs = []
    for mode, maximum in enumerate(maxima[:count]):
        wall_width = maximum.wall or SOFT_WALL  # `wall` explains it
        walled = density.restricted(wall_width)
        runs.append(sample_mode(walled, shapes, mode, settings, int(rng.integers(2**31))))

    shares = np.zeros(len(maxima))
    runs_by_mode: list[Run] = []
    if count == 1:
        run = runs[0]
        shares[0] = 1.0
    else:
        fastest = density.try_float32(*shapes[0])
        run, weights, runs_by_mode = join_runs(fastest, runs, shapes, rng)
        shares[:count] = weights
    centre, _ = shapes[int(shares.argmax())]
    modes = PosteriorModes(without_groups, maxima, shares, mirrors)
    record = SamplerRecord(seed, diagnose(density.layout, run, runs_by_mode))
    return summarise(family, density, modes, centre, run, record)


def _posterior_problems(density: CopulaDensity, modes: list[Mode]) -> Iterator[Problem]:
    real = [mode for mode in modes if mode.weight >= _WORTH_REPORTING]
    if len(real) > 1:
        parts = listing(f"{mode.weight:.0%} near prevalence {mode.prevalence:.3f}" for mode in real)
        yield Problem(
            "multiple_modes",
            f"The posterior has {len(real)} modes: {parts}. The draws cover each in proportion, so "
            "a mean may fall between them. Report the intervals, and look for a stronger exclusion "
            "restriction, or use agnostic().",
        )
    if density.priors.flat.any() and density.setup.spec.likelihood == "po":
        yield Problem(
            "improper_prior",
            "With flat priors the PO posterior is improper, because the likelihood levels off as "
            "either index grows. Use the default priors.",
        )


def _adjusted_for_design(density: CopulaDensity, modes: PosteriorModes, run: Run) -> Run:
    """Stretch the draws that are nearest to each mode to their own sandwich covariance."""
    visited = [modes.maxima[j] for j in np.flatnonzero(modes.shares)]
    draws = run.stacked_draws.copy()
    nearest = nearest_modes(visited, draws)
    for j in np.unique(nearest):
        draws[nearest == j] = stretched_along_gradients(density, draws[nearest == j])
    return replace(run, draws=draws.reshape(run.draws.shape))


def summarise(
    family: Family,
    density: CopulaDensity,
    modes: PosteriorModes,
    centre: Floats,
    run: Run,
    record: SamplerRecord,
) -> Estimates:
    """A run with its modes and problems, adjusted for any design.

    Parameters
    ----------
    density
        The one that was sampled.
    centre
        The main mode, with any varying intercepts.
    """
    setup = density.setup
    main = modes.maxima[int(modes.shares.argmax())]
    described = [
        describe_mode(modes.density, maximum, float(share))
        for maximum, share in zip(modes.maxima, modes.shares, strict=True)
    ]
    described.sort(key=lambda mode: -mode.weight)  # so the main one is first
    excluded = [describe_mode(modes.density, mirror, 0.0) for mirror in modes.mirrors]
    problems = (
        *mixing_problems(density.layout, record.diagnostics),
        *_posterior_problems(density, described),
        *likelihood_alone(modes.density, main),
        *mirror_problems(modes.density, [main, *modes.mirrors], [described[0], *excluded]),
    )
    if setup.needs_sandwich:
        run = _adjusted_for_design(density, modes, run)
    return Estimates(
        family=family,
        setup=setup,
        method="nuts",
        centre=centre,
        root=symmetric_root(np.atleast_2d(np.cov(run.stacked_draws.T))),
        undetermined=np.zeros(len(density.layout.names), dtype=bool),
        modes=(*described, *excluded),
        problems=problems,
        draws=run.draws,
        stats=run.stats,
        sampler=record,
        df=setup.degrees_of_freedom,
        few_clusters=few_clusters_at(modes.density, main),
    )
