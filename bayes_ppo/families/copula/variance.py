"""The covariance of θ at a maximum: from the Hessian, the scores, or the sandwich of the two."""

from bayes_ppo.arrays import Floats
from bayes_ppo.design.few_clusters import FewClusters, find_few_clusters
from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.inference.covariance import symmetric_root
from bayes_ppo.inference.optimiser import Maximum, inverse_root


def score_variance(density: CopulaDensity, theta: Floats) -> Floats:
    """The variance of the density's gradient: the middle of the sandwich."""
    scores = density.power * density.scores(theta)
    if density.setup.spec.design:
        scores = density.setup.rows.sampling.deviations(scores)
    return scores.T @ scores + density.outside_information(theta)


def covariance_root(density: CopulaDensity, maximum: Maximum, vcov: str) -> Floats:
    """R such that RR' is the covariance of θ. Any `vcov` but "hessian" and "opg" is a sandwich."""
    if vcov == "hessian":
        return maximum.root
    middle = score_variance(density, maximum.theta)
    if vcov == "opg":
        return inverse_root(middle, ~maximum.pinned)
    root = maximum.root
    return root @ symmetric_root(root.T @ middle @ root)


def few_clusters_at(density: CopulaDensity, maximum: Maximum) -> FewClusters | None:
    """What estimands need in order to allow for few clusters."""
    if not density.setup.clustered:
        return None
    scores = density.power * density.scores(maximum.theta)
    return find_few_clusters(density.setup.design, density.setup.columns, scores, maximum.root)
