"""The agnostic model's mode and, given an audit, its MLE."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayes_ppo import seen
from bayes_ppo.arrays import Floats
from bayes_ppo.errors import Problem, SpecError, choose, whole_number
from bayes_ppo.families.agnostic.density import AgnosticDensity
from bayes_ppo.families.agnostic.design import adjust_seen, audit_scale
from bayes_ppo.families.agnostic.unaudited import with_shifts
from bayes_ppo.families.base import Family
from bayes_ppo.inference.covariance import symmetric_root
from bayes_ppo.inference.density import Method
from bayes_ppo.inference.estimates import Estimates, Optimum
from bayes_ppo.inference.intervals import normal_scores
from bayes_ppo.inference.optimiser import (
    Maximum,
    climb,
    convergence_problems,
    inspect,
    refuse_groups,
)
from bayes_ppo.spec.model import AGNOSTIC_KEYS
from bayes_ppo.survey.setup import Setup
from bayes_ppo.threads import one_blas_thread

_APPROXIMATION = 2000


def agnostic_setup(setup: Setup) -> Setup:
    """The agnostic model for the rows, design, audit and outside figures of a PO or PPO model."""
    spec = setup.spec
    if spec.likelihood == "agnostic":
        return setup
    if spec.likelihood not in ("po", "ppo"):
        raise SpecError("The agnostic model needs the check of the yeses. Fit PO or PPO first.")
    shift = spec.false_positives or "1"
    return setup.vary(
        likelihood="agnostic",
        reporting=spec.reporting if shift == "1" else spec.joined("reporting", "false_positives"),
        false_positives=None,
        copula="normal",
        rho=None,
        known=spec.known,
        priors={key: prior for key, prior in spec.own_priors.items() if key in AGNOSTIC_KEYS},
    )


def _maximum(target: AgnosticDensity) -> Maximum:
    start: Floats = target.priors.mean.copy()
    for _ in range(2):  # the second climb is scaled by the curvature near the top
        start = (maximum := climb(target, start)).theta
    return inspect(target, maximum)


def tempered_density(setup: Setup, method: Method) -> tuple[AgnosticDensity, Maximum]:
    """The density with its audit tempered for the design, and its maximum without any groups."""
    pooled = setup.without_groups()
    pilot = AgnosticDensity(pooled, "map")
    maximum = _maximum(pilot)
    scales = [audit_scale(pilot, maximum.theta, group) for group in (seen.NOES, seen.UNPROVED)]
    if scales != [1.0, 1.0] or method == "mle":
        final = AgnosticDensity(pooled, method, scales)
        maximum = inspect(final, climb(final, maximum.theta))
    return AgnosticDensity(setup, method, scales), maximum


def _normal_draws(maximum: Maximum) -> Floats:
    """Draws from the normal approximation. Each deviate's are evenly spread, for steady tails."""
    rng, size = np.random.default_rng(0), len(maximum.theta)
    grid = normal_scores(_APPROXIMATION)
    noise = rng.permuted(np.tile(grid, (size, 1)), axis=1).T
    return maximum.theta + noise @ symmetric_root(maximum.root @ maximum.root.T)


def _audit_too_small(target: AgnosticDensity, maximum: Maximum) -> bool:
    flat = maximum.flat[target.layout.blocks["false_noes"]]
    return bool(np.ptp(target.audits[0].found) == 0 or flat.any() or not maximum.converged)


def _problems(target: AgnosticDensity, maximum: Maximum) -> Iterator[Problem]:
    """Under the priors every direction is pinned down, so only the MLE can meet separation."""
    flat = maximum.flat & (target.method == "mle")
    return convergence_problems(target.layout, replace(maximum, flat=flat))


def fit_point(
    family: Family, setup: Setup, method: Method, vcov: str | None = None, random_starts: int = 4
) -> Estimates:
    """The MAP or the MLE.

    Estimands are far from linear in the deviates, so intervals come from draws of the normal
    approximation rather than from the delta method.
    """
    refuse_groups(setup)
    if whole_number("random_starts", random_starts, 0) not in (0, 4):
        raise SpecError("The agnostic model has one maximum. Remove random_starts=.")
    if method == "mle" and not setup.rows.audited().any():
        raise SpecError(
            "The agnostic model has no MLE here. No noes were audited, so the likelihood is the "
            "same whichever of them are false, and only the prior can say. Use sample() or "
            "fit_map(), or add an audit."
        )
    allowed = ("robust",) if setup.spec.design else ("hessian", "robust")
    robust = vcov is not None and choose("vcov", vcov, allowed) == "robust"
    with one_blas_thread():
        target, maximum = tempered_density(setup, method)
        if method == "mle" and _audit_too_small(target, maximum):
            raise SpecError(
                "The agnostic model has no MLE here: the audit has too few noes of each kind to "
                "say, without a prior, how many are false and who they are. Use sample() or "
                "fit_map()."
            )
        draws = _normal_draws(maximum)
        few_clusters = None
        if robust or setup.spec.design:
            draws, few_clusters = adjust_seen(target, maximum.theta, draws)
        completed = with_shifts(setup, target.completed(np.vstack([maximum.theta, draws])))
    kind = "design" if setup.spec.design else vcov or "hessian"
    return Estimates(
        family=family,
        setup=setup,
        method=method,
        centre=completed[0],
        root=symmetric_root(np.cov(draws.T)),
        undetermined=maximum.flat & (method == "mle"),
        problems=tuple(_problems(target, maximum)),
        approximation=completed[1:],
        optimum=Optimum(target.loglik(maximum.theta), kind),
        df=setup.degrees_of_freedom,
        few_clusters=few_clusters,
    )
