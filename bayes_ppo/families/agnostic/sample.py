"""The agnostic model's posterior. It has one mode."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayes_ppo.arrays import Floats, Seed
from bayes_ppo.families.agnostic.density import AgnosticDensity
from bayes_ppo.families.agnostic.design import adjust_seen
from bayes_ppo.families.agnostic.fit import completed_draws, tempered_density
from bayes_ppo.families.base import Family
from bayes_ppo.inference.covariance import symmetric_root
from bayes_ppo.inference.density import Density
from bayes_ppo.inference.diagnostics import diagnose, mixing_problems
from bayes_ppo.inference.estimates import Estimates, SamplerRecord
from bayes_ppo.inference.nuts import Settings, make_seed, run_chains
from bayes_ppo.inference.run import Run
from bayes_ppo.inference.starts import normal_approximation
from bayes_ppo.inference.tuning import tune_for
from bayes_ppo.survey.setup import Setup

# The largest of dozens of R-hats passes 1.01 by chance, and there is no second mode for it to find.
_MOST_R_HAT = 1.02


def sample_posterior(
    family: Family, setup: Setup, settings: Settings, random_seed: Seed
) -> Estimates:
    """Sample the posterior by NUTS."""
    seed = make_seed(random_seed)
    density, maximum = tempered_density(setup, "nuts")
    centre, root = normal_approximation(density, maximum)
    tuned = tune_for(density, centre, root, settings)
    run = run_chains(tuned.density, centre, root, tuned.settings, seed)
    return _summarise(family, density, centre, run, seed)


def posterior_from_draws(family: Family, setup: Setup, read: Callable[[Density], Run]) -> Estimates:
    """The posterior, from draws that were made elsewhere and that `read` turns into a run."""
    density, _ = tempered_density(setup, "nuts")
    run = read(density)
    return _summarise(family, density, run.stacked_draws.mean(axis=0), run, seed=None)


def draws_as_sampled(fitted: Estimates) -> Floats:
    """See `Family.draws_as_sampled`. Completing a draw changes only the likelihood of an audit."""
    setup = fitted.setup
    draws = fitted.stacked_draws
    assert draws is not None
    if setup.spec.check.audit is None or setup.saved_intercepts:
        return draws
    density = AgnosticDensity(setup, "nuts")
    return density.as_sampled(density.priors.free_part(draws))


def _summarise(
    family: Family, density: AgnosticDensity, centre: Floats, run: Run, seed: int | None
) -> Estimates:
    """A run, adjusted for any design and completed. Draws from outside have no `seed`."""
    setup = density.setup
    layout = density.layout
    draws = run.draws
    few_clusters = None
    if setup.spec.design:
        draws, few_clusters = adjust_seen(density, centre, draws)
    chains, length, size = draws.shape
    thetas = completed_draws(density, centre, draws.reshape(-1, size))
    completed = thetas[1:]
    run = replace(run, draws=completed.reshape(chains, length, -1))
    diagnostics = diagnose(layout, run)
    return Estimates(
        family=family,
        setup=setup,
        method="nuts",
        centre=thetas[0],
        root=symmetric_root(np.cov(completed[:, :size].T)),
        undetermined=np.zeros(len(layout.names), dtype=bool),
        problems=tuple(mixing_problems(layout, diagnostics, _MOST_R_HAT)),
        draws=run.draws,
        stats=run.stats,
        sampler=SamplerRecord(seed or 0, diagnostics, from_outside=seed is None),
        df=setup.degrees_of_freedom,
        few_clusters=few_clusters,
    )
