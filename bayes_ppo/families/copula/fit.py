"""Maximum likelihood and the posterior mode."""

from typing import Any

import numpy as np

from bayes_ppo.arrays import Floats
from bayes_ppo.errors import SpecError, choose, whole_number
from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.families.copula.design import with_design_effect
from bayes_ppo.families.copula.known import weigh_known
from bayes_ppo.families.copula.mode_problems import mode_problems
from bayes_ppo.families.copula.modes import climb_restricted, find_modes
from bayes_ppo.inference.covariance import symmetric_root
from bayes_ppo.inference.density import Method
from bayes_ppo.inference.estimates import Estimates, Mode
from bayes_ppo.inference.few_clusters import few_cluster_facts
from bayes_ppo.inference.intervals import design_facts
from bayes_ppo.inference.optimiser import Maximum, climb, inspect, inverse_root
from bayes_ppo.survey.setup import Setup
from bayes_ppo.threads import one_blas_thread


def score_variance(target: CopulaDensity, theta: Floats) -> Floats:
    """The variance of the target's gradient: the middle of the sandwich."""
    scores = target.power * target.scores(theta)
    if target.setup.spec.design:
        scores = target.setup.rows.sampling.deviations(scores)
    return scores.T @ scores + target.outside_information(theta)


def covariance_root(target: CopulaDensity, maximum: Maximum, vcov: str) -> Floats:
    """R such that RR' is the covariance of θ."""
    if vcov == "hessian":
        return maximum.root
    middle = score_variance(target, maximum.theta)
    if vcov == "opg":
        return inverse_root(middle, ~maximum.pinned)
    root = maximum.root
    return root @ symmetric_root(root.T @ middle @ root)


def cluster_facts(target: CopulaDensity, maximum: Maximum) -> dict[str, Any]:
    """What estimands need in order to allow for few clusters."""
    if not target.setup.clustered:
        return {}
    return few_cluster_facts(
        target.setup, target.power * target.scores(maximum.theta), maximum.root
    )


def describe_mode(target: CopulaDensity, maximum: Maximum, weight: float = np.nan) -> Mode:
    """A maximum in the terms that a reader cares about."""
    values = target.layout.values(maximum.theta)
    prevalence = float(target.rate("prevalence", values)[0])
    return Mode(maximum.kind, maximum.value, prevalence, float(values[target.layout.k]), weight)


def _choose_vcov(setup: Setup, vcov: str | None) -> str:
    if vcov is not None:
        choose("vcov", vcov, ("hessian", "opg", "robust"))
    if not setup.needs_sandwich:
        return vcov or "hessian"
    if vcov not in (None, "robust"):
        raise SpecError(
            "With a design or an unequal audit, standard errors are design-based. Remove "
            f"vcov={vcov!r}."
        )
    return "design"


def refuse_groups(setup: Setup) -> None:
    """A joint mode would overstate the groups' standard deviation."""
    if setup.spec.groups:
        raise SpecError("Varying intercepts (groups=) need NUTS. Use sample(), or remove groups=.")


def fit_point(
    setup: Setup,
    method: Method,
    vcov: str | None = None,
    random_starts: int = 4,
    start: Floats | None = None,
) -> Estimates:
    """Search for the maximum or, given a `start`, only climb from there."""
    refuse_groups(setup)
    vcov = _choose_vcov(setup, vcov)
    whole_number("random_starts", random_starts, 0)
    with one_blas_thread():
        setup = weigh_known(setup if start is not None else with_design_effect(setup))
        target = CopulaDensity(setup, method)
        if start is None:
            maxima = find_modes(target, random_starts)
        else:
            maxima = [inspect(target, climb(target, start))]
            if target.excess(maxima[0].theta) > 0:
                maxima = [climb_restricted(target, start)]
        best = maxima[0]
        root = covariance_root(target, best, vcov)
        facts = design_facts(setup) | cluster_facts(target, best)
    modes = tuple(describe_mode(target, maximum) for maximum in maxima)
    return Estimates(
        setup,
        method,
        best.theta,
        root,
        best.flat | best.pinned,
        modes,
        tuple(mode_problems(target, maxima, modes)),
        facts={"loglik": target.loglik(best.theta), "vcov": vcov, **facts},
    )
