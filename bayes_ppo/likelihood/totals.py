"""The likelihood summed over rows, with its gradient in the coefficients, in one pass."""

import numpy as np

from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.likelihood import workspace as at
from bayes_ppo.likelihood.cells import evaluate_block
from bayes_ppo.likelihood.jit import kernel
from bayes_ppo.likelihood.linear import FIRST, add_gradient, add_index, dot
from bayes_ppo.likelihood.normal import quadrature
from bayes_ppo.likelihood.workspace import BLOCK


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
) -> tuple[float, Floats, Floats]:
    """Σ weight × log probability (or × probability, unless `logs`) over rows first to last.

    Parameters
    ----------
    values : array
        A coefficient for each column, ρ, the proof rate, and then any group intercepts: all those
        of the participation equation, followed by all those of the reporting equation.
    columns : array (k, n)
        The regressors of the participation, reporting and false-positive equations, stacked.
        Their precision, which the weights share, is that of the work on each row.
    ends : array (3,)
        Where each equation's columns end.
    groups : array (n,) or (0,)
        Each row's group.

    Returns
    -------
    The total, its gradient in `values`, and the weighted totals of F(b), P and Q.
    """
    k = ends[2]
    rho, proof, shifted = values[k], values[k + 1], ends[2] > ends[1]
    group_count = (len(values) - k - 2) // 2
    total, gradient, cells = 0.0, np.zeros(len(values)), np.zeros(3)
    work, rule = np.zeros(at.SIZE, columns.dtype), quadrature(rho, columns.itemsize)
    slopes = values.astype(columns.dtype)
    for start in range(first, last, BLOCK):
        stop = min(start + BLOCK, last)
        for i in range(BLOCK):
            work[at.B + i] = work[at.A1 + i] = work[at.A0 + i] = 0.0
        add_index(columns, FIRST, ends[0], start, stop, slopes, work[at.B :])
        add_index(columns, ends[0], ends[1], start, stop, slopes, work[at.A1 :])
        add_index(columns, ends[1], k, start, stop, slopes, work[at.A0 :])
        for i, group in enumerate(groups[start:stop]):
            work[at.B + i] += values[k + 2 + group]
            work[at.A1 + i] += values[k + 2 + group_count + group]
        for i in range(BLOCK):
            work[at.A0 + i] += work[at.A1 + i]

        evaluate_block(work, seen[start:stop], logistic, shifted, rho, proof, rule, logs)

        weight = weights[start:stop]
        total += dot(weight, work[at.VALUE :])
        for j, slot in enumerate((at.V, at.TRUE_YES, at.FALSE_YES)):
            cells[j] += dot(weight, work[slot:])
        gradient[k] += dot(weight, work[at.D_RHO :])
        gradient[k + 1] += dot(weight, work[at.D_PROOF :])
        for i in range(min(len(weight), BLOCK)):
            work[at.D_B + i] *= weight[i]
            work[at.D_A0 + i] *= weight[i]
            work[at.D_A1 + i] = work[at.D_A1 + i] * weight[i] + work[at.D_A0 + i]
        add_gradient(columns, FIRST, ends[0], start, stop, work[at.D_B :], gradient)
        add_gradient(columns, ends[0], ends[1], start, stop, work[at.D_A1 :], gradient)
        add_gradient(columns, ends[1], k, start, stop, work[at.D_A0 :], gradient)
        for i, group in enumerate(groups[start:stop]):
            gradient[k + 2 + group] += work[at.D_B + i]
            gradient[k + 2 + group_count + group] += work[at.D_A1 + i]
    return total, gradient, cells
