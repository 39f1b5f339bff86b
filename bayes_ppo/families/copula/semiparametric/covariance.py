"""The covariance of the semiparametric estimates."""

import numpy as np

from bayes_ppo.arrays import Floats
from bayes_ppo.families.copula.semiparametric.kernel_likelihood import KernelLikelihood
from bayes_ppo.inference.covariance import symmetric_root
from bayes_ppo.inference.optimiser import inverse_root
from bayes_ppo.survey.setup import Setup


def paper_root(setup: Setup, likelihood: KernelLikelihood, coefficients: Floats) -> Floats:
    """A root of Σ⁻¹ΩΣ⁻¹, with Σ and Ω as in the paper's appendix."""
    points, total, chances, slopes = likelihood.derivatives(coefficients)
    weights, trimmed = likelihood.weights, slopes * likelihood.inside[:, None, None]
    flat = (trimmed * weights[:, None, None]).reshape(len(weights), -1)
    expected = (likelihood.sums(points, flat)[0] / total).reshape(slopes.shape)

    def information(values: Floats) -> Floats:
        scaled = (values * np.sqrt(weights[:, None] / chances)[..., None]).reshape(
            -1, len(coefficients)
        )
        return scaled.T @ scaled

    root = inverse_root(information(trimmed), np.ones(len(coefficients), dtype=bool))
    if setup.spec.design:  # Ω is the variance of these terms, which the design then governs
        residuals = (likelihood.outcomes - chances) / chances * weights[:, None]
        deviations = setup.rows.sampling.deviations(
            np.einsum("na,nap->np", residuals, trimmed - expected)
        )
        omega = deviations.T @ deviations
    else:
        omega = information(trimmed) - information(expected)
    return root @ symmetric_root(root.T @ omega @ root)


def influence(likelihood: KernelLikelihood, coefficients: Floats, steps: Floats) -> Floats:
    """How far each row moves the estimates, as (rows, p): the infinitesimal jackknife.

    Unlike the paper's formula it takes the curvature as it is, and counts the noise that a row adds
    to its neighbours' probabilities. The differences are over the columns of `steps`, which should
    be about a standard error long, since the objective is rough on a finer scale.
    """
    curvature, scores = [], []
    for step in steps.T:
        up, down = (likelihood.with_row_parts(coefficients + side * step) for side in (1, -1))
        curvature.append((down[1] - up[1]) @ steps / 2)
        scores.append((up[2] - down[2]) / 2)
    symmetric = (np.array(curvature) + np.transpose(curvature)) / 2
    root = inverse_root(symmetric, np.ones(len(steps), dtype=bool))
    return np.transpose(scores) @ root @ root.T @ steps.T
