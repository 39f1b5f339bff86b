"""The covariance of the semiparametric estimates."""

import numpy as np

from bayes_ppo.arrays import Floats
from bayes_ppo.families.copula.semiparametric.kernel_likelihood import KernelLikelihood
from bayes_ppo.inference.covariance import symmetric_root
from bayes_ppo.inference.optimiser import inverse_root
from bayes_ppo.survey.setup import Setup


def paper_root(setup: Setup, likelihood: KernelLikelihood, coefficients: Floats) -> Floats:
    """A root of Σ⁻¹ΩΣ⁻¹, with Σ and Ω as in the paper's appendix.

    Σ is the information in the trimmed gradients of the probabilities. Ω is the same, once the
    gradients' kernel means given the two indices are taken out.

    Parameters
    ----------
    setup : Setup
        If it has a design, that governs Ω.
    likelihood : KernelLikelihood
    coefficients : array (p,)
        The estimates.
    """
    points, totals, probabilities, gradients = likelihood.derivatives(coefficients)
    weights = likelihood.weights
    size = len(coefficients)
    trimmed = gradients * likelihood.inside[:, None, None]
    weighted = (trimmed * weights[:, None, None]).reshape(len(weights), -1)
    local_means = (likelihood.sums(points, weighted)[0] / totals).reshape(gradients.shape)

    def information(slopes: Floats) -> Floats:
        """The sum over rows and outcomes of weight · slope slope' / probability."""
        scaled = slopes * np.sqrt(weights[:, None] / probabilities)[..., None]
        stacked = scaled.reshape(-1, size)
        return stacked.T @ stacked

    sigma = information(trimmed)
    root = inverse_root(sigma, np.ones(size, dtype=bool))
    if setup.spec.design:  # Ω is the variance of these scores, which the design then governs
        residuals = (likelihood.outcomes - probabilities) / probabilities * weights[:, None]
        scores = np.einsum("na,nap->np", residuals, trimmed - local_means)
        deviations = setup.rows.sampling.deviations(scores)
        omega = deviations.T @ deviations
    else:
        omega = sigma - information(local_means)
    return root @ symmetric_root(root.T @ omega @ root)


def influence(likelihood: KernelLikelihood, coefficients: Floats, steps: Floats) -> Floats:
    """How far each row moves the estimates, as (rows, p): the infinitesimal jackknife.

    Unlike the paper's formula it takes the curvature as it is, and counts the noise that a row adds
    to its neighbours' probabilities.

    Parameters
    ----------
    likelihood : KernelLikelihood
    coefficients : array (p,)
        The estimates.
    steps : array (p, p)
        The central differences are over its columns. They should be about a standard error long,
        since the objective is rough on a finer scale.
    """
    # Both are in the coordinates in which each step has length 1.
    curvature = []
    scores = []
    for step in steps.T:
        above = likelihood.with_row_parts(coefficients + step)
        below = likelihood.with_row_parts(coefficients - step)
        curvature.append((below.gradient - above.gradient) @ steps / 2)
        scores.append((above.row_parts - below.row_parts) / 2)
    symmetric = (np.array(curvature) + np.transpose(curvature)) / 2
    root = inverse_root(symmetric, np.ones(len(steps), dtype=bool))
    return np.transpose(scores) @ root @ root.T @ steps.T
