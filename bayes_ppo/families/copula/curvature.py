"""The likelihood's curvature in the coefficients, from each row's curvature in its indices.

That takes two passes over the rows for each equation, where differences of the gradient would take
two for each coefficient.
"""

from typing import NamedTuple

import numpy as np

from bayes_ppo.arrays import Floats
from bayes_ppo.families.copula.parameters import CopulaLayout
from bayes_ppo.inference.rows import RowArrays
from bayes_ppo.likelihood.rows import row_terms
from bayes_ppo.threads import in_threads

_ROWS_PER_TASK = 16_384
_STEP = 1e-5
# How each equation's index moves b, a₁ and a₀.
_MOVES = np.array([[1.0, 0.0, 0.0], [0.0, 1.0, 1.0], [0.0, 0.0, 1.0]])
_INDEX_DERIVATIVES = slice(1, 4)  # where `row_terms` has the derivatives in b, a₁ and a₀


class _Equation(NamedTuple):
    """An equation's coefficients in θ, and its row of `_MOVES`."""

    block: slice
    move: Floats


def coefficient_curvature(layout: CopulaLayout, rows: RowArrays, values: Floats) -> Floats:
    """Minus the Hessian of the weighted log likelihood in the coefficients, as (k, k).

    The block for two equations with regressors x and z is Σ weight · c · xz', where c is minus the
    second derivative of the row's log likelihood in their two indices, by central differences.

    Parameters
    ----------
    layout : CopulaLayout
    rows : RowArrays
        The rows to sum over.
    values : array
        The parameters, from `layout.values`.
    """
    equations = []
    for block, move in zip(layout.blocks.values(), _MOVES, strict=True):
        if block.stop > block.start:
            equations.append(_Equation(block, move))
    logistic = layout.spec.logistic
    rho = layout.rho(values)
    proof_rate = layout.proof_rate(values)

    def task_curvature(first_row: int) -> Floats:
        task = slice(first_row, first_row + _ROWS_PER_TASK)
        columns = rows.columns[:, task]
        outcomes = rows.outcomes[task]
        indices = layout.indices(values, columns, rows.groups[task])
        curvature = np.zeros((layout.coefficient_count, layout.coefficient_count))
        for i, equation in enumerate(equations):
            step = _STEP * equation.move[:, None]
            below = row_terms(indices - step, outcomes, logistic, rho, proof_rate)
            above = row_terms(indices + step, outcomes, logistic, rho, proof_rate)
            differences = below[_INDEX_DERIVATIVES] - above[_INDEX_DERIVATIVES]
            index_curvatures = differences * (rows.weights[task] / (2 * _STEP))
            for other in equations[i:]:
                weighted_columns = columns[equation.block] * (other.move @ index_curvatures)
                curvature[equation.block, other.block] = weighted_columns @ columns[other.block].T
                curvature[other.block, equation.block] = curvature[equation.block, other.block].T
        return curvature

    first_rows = range(0, len(rows.weights), _ROWS_PER_TASK)
    return np.sum(in_threads(task_curvature, first_rows), axis=0)
