"""The agnostic model's mode and, given an audit, its MLE."""

from dataclasses import replace

import numpy as np

from bayes_ppo import seen
from bayes_ppo.arrays import Floats
from bayes_ppo.design.intervals import normal_scores
from bayes_ppo.errors import NoMleError, SpecError, choose, whole_number
from bayes_ppo.families.agnostic.density import AgnosticDensity
from bayes_ppo.families.agnostic.design import adjust_seen, audit_scale
from bayes_ppo.families.agnostic.unaudited import with_shifts
from bayes_ppo.families.base import Family
from bayes_ppo.inference.covariance import symmetric_root
from bayes_ppo.inference.density import Method
from bayes_ppo.inference.estimates import Estimates, Optimum
from bayes_ppo.inference.optimiser import (
    Maximum,
    climb,
    convergence_problems,
    inspect,
)
from bayes_ppo.spec.model import AGNOSTIC_KEYS
from bayes_ppo.survey.setup import Setup
from bayes_ppo.threads import one_blas_thread

_NORMAL_DRAWS = 2000


def agnostic_setup(setup: Setup) -> Setup:
    """The agnostic model for the rows, design, audit and outside figures of a PO or PPO model."""
    spec = setup.spec
    if spec.likelihood == "agnostic":
        return replace(setup, saved_intercepts=False)
    if spec.likelihood not in ("po", "ppo"):
        raise SpecError("The agnostic model needs the check of the yeses. Fit PO or PPO first.")
    reporting = spec.reporting
    if spec.false_positives and spec.false_positives != "1":
        reporting = spec.joined("reporting", "false_positives")
    return setup.vary(
        likelihood="agnostic",
        reporting=reporting,
        false_positives=None,
        copula="normal",
        rho=None,
        known=spec.known,
        priors={key: prior for key, prior in spec.own_priors.items() if key in AGNOSTIC_KEYS},
    )


def _maximum(density: AgnosticDensity) -> Maximum:
    """The second climb is scaled by the curvature near the top, where the first one ends."""
    rough = climb(density, density.priors.mean)
    return inspect(density, climb(density, rough.theta))


def tempered_density(setup: Setup, method: Method) -> tuple[AgnosticDensity, Maximum]:
    """The density with its audit tempered for the design, and its maximum."""
    pilot = AgnosticDensity(setup, "map")
    maximum = _maximum(pilot)
    scales = [audit_scale(pilot, maximum.theta, group) for group in (seen.NOES, seen.UNPROVED)]
    density = AgnosticDensity(setup, method, scales)
    if scales != [1.0, 1.0] or method == "mle":
        maximum = inspect(density, climb(density, maximum.theta))
    return density, maximum


def completed_draws(density: AgnosticDensity, centre: Floats, draws: Floats) -> Floats:
    """The centre and then the draws, as a stack of completed θ."""
    thetas = density.completed(np.vstack([centre, draws]), around_centre=True)
    return with_shifts(density.setup, density.layout, thetas)


def _normal_draws(maximum: Maximum) -> Floats:
    """Draws from the normal approximation. Each deviate's are evenly spread, for steady tails."""
    rng = np.random.default_rng(0)
    grid = normal_scores(_NORMAL_DRAWS)
    noise = rng.permuted(np.tile(grid, (len(maximum.theta), 1)), axis=1).T
    return maximum.theta + noise @ symmetric_root(maximum.root @ maximum.root.T)


def _audit_too_small(density: AgnosticDensity, maximum: Maximum) -> bool:
    """Whether the audit of the noes leaves the likelihood without a maximum."""
    of_noes, _ = density.audits
    all_alike = np.ptp(of_noes.found) == 0
    runs_off = maximum.flat[density.layout.blocks["false_noes"]].any()
    return bool(all_alike or runs_off or not maximum.converged)


def _choose_vcov(setup: Setup, vcov: str | None) -> str:
    if vcov is not None:
        choose("vcov", vcov, ("robust",) if setup.spec.design else ("hessian", "robust"))
    if setup.spec.design:
        return "design"
    return vcov or "hessian"


def fit_point(
    family: Family, setup: Setup, method: Method, vcov: str | None = None, random_starts: int = 4
) -> Estimates:
    """The MAP or the MLE.

    Estimands are far from linear in the deviates, so intervals come from draws of the normal
    approximation rather than from the delta method.
    """
    if whole_number("random_starts", random_starts, 0) not in (0, 4):
        raise SpecError("The agnostic model has one maximum. Remove random_starts=.")
    if method == "mle" and not setup.rows.audited().any():
        raise NoMleError(
            "The agnostic model has no MLE here. No noes were audited, so the likelihood is the "
            "same whichever of them are false, and only the prior can say. Use sample() or "
            "fit_map(), or add an audit."
        )
    vcov = _choose_vcov(setup, vcov)
    with one_blas_thread():
        density, maximum = tempered_density(setup, method)
        if method == "mle" and _audit_too_small(density, maximum):
            raise NoMleError(
                "The agnostic model has no MLE here: the audit has too few noes of each kind to "
                "say, without a prior, how many are false and who they are. Use sample() or "
                "fit_map()."
            )
        draws = _normal_draws(maximum)
        few_clusters = None
        if vcov != "hessian":
            draws, few_clusters = adjust_seen(density, maximum.theta, draws)
        completed = completed_draws(density, maximum.theta, draws)
    if method != "mle":  # the priors pin down every direction, so only the MLE can meet separation
        maximum = replace(maximum, flat=np.zeros_like(maximum.flat))
    return Estimates(
        family=family,
        setup=setup,
        method=method,
        centre=completed[0],
        root=symmetric_root(np.cov(draws.T)),
        undetermined=maximum.flat,
        problems=tuple(convergence_problems(density.layout, maximum)),
        approximation=completed[1:],
        optimum=Optimum(density.loglik(maximum.theta), vcov),
        df=setup.degrees_of_freedom,
        few_clusters=few_clusters,
    )
