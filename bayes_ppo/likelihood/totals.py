"""The likelihood summed over rows, with its gradient in the coefficients, in one pass."""

import numpy as np

from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.likelihood import workspace as at
from bayes_ppo.likelihood.cells import evaluate_block
from bayes_ppo.likelihood.jit import helper, kernel, reduction
from bayes_ppo.likelihood.normal import quadrature
from bayes_ppo.likelihood.workspace import BLOCK


@reduction
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@helper
def _add_multiple(source: Floats, factor: float, target: Floats) -> None:
    for i in range(len(source)):
        target[i] += factor * source[i]


@kernel
def weighted_total(
    values: Floats,
    columns: Floats,
    ends: Ints,
    groups: Ints,
    seen: Ints,
    weights: Floats,
    logistic: bool,
    logs: bool,
    first: int,
    last: int,
) -> tuple[float, Floats]:
    """Σ weight × log probability (or × probability, unless `logs`) over rows first to last.

    Parameters
    ----------
    values : array
        A coefficient for each column, ρ, the proof rate, and then any group intercepts: all those
        of the participation equation, followed by all those of the reporting equation.
    columns : array (k, n)
        The regressors of the participation, reporting and false-positive equations, stacked.
    ends : array (3,)
        Where each equation's columns end.
    groups : array (n,) or (0,)
        Each row's group.

    Returns
    -------
    The total, and its gradient in `values`.
    """
    k = ends[2]
    rho, proof, shifted = values[k], values[k + 1], ends[2] > ends[1]
    group_count = (len(values) - k - 2) // 2
    total, gradient = 0.0, np.zeros(len(values))
    work, rule = np.zeros(at.SIZE), quadrature(rho)
    for start in range(first, last, BLOCK):
        stop = min(start + BLOCK, last)
        for i in range(BLOCK):
            work[at.B + i] = work[at.A1 + i] = work[at.A0 + i] = 0.0
        for j in range(k):
            slot = at.B if j < ends[0] else at.A1 if j < ends[1] else at.A0
            _add_multiple(columns[j][start:stop], values[j], work[slot:])
        for i, group in enumerate(groups[start:stop]):
            work[at.B + i] += values[k + 2 + group]
            work[at.A1 + i] += values[k + 2 + group_count + group]
        for i in range(BLOCK):
            work[at.A0 + i] += work[at.A1 + i]

        evaluate_block(work, seen[start:stop], logistic, shifted, rho, proof, rule, logs)

        weight = weights[start:stop]
        total += _dot(weight, work[at.VALUE :])
        gradient[k] += _dot(weight, work[at.D_RHO :])
        gradient[k + 1] += _dot(weight, work[at.D_PROOF :])
        for i in range(min(len(weight), BLOCK)):
            work[at.D_B + i] *= weight[i]
            work[at.D_A0 + i] *= weight[i]
            work[at.D_A1 + i] = work[at.D_A1 + i] * weight[i] + work[at.D_A0 + i]
        for j in range(k):
            slot = at.D_B if j < ends[0] else at.D_A1 if j < ends[1] else at.D_A0
            gradient[j] += _dot(columns[j][start:stop], work[slot:])
        for i, group in enumerate(groups[start:stop]):
            gradient[k + 2 + group] += work[at.D_B + i]
            gradient[k + 2 + group_count + group] += work[at.D_A1 + i]
    return total, gradient
