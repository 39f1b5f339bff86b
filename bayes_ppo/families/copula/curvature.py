"""The likelihood's curvature in the coefficients, from each row's curvature in its indices.

That takes two passes over the rows for each equation, where differences of the gradient would take
two for each coefficient.
"""

import numpy as np

from bayes_ppo.arrays import Floats
from bayes_ppo.families.copula.parameters import CopulaLayout
from bayes_ppo.inference.rows import RowArrays
from bayes_ppo.likelihood.rows import row_terms
from bayes_ppo.threads import in_threads

_ROWS = 16_384
_STEP = 1e-5
# How each equation's index moves b, a₁ and a₀.
_MOVES = np.array([[1.0, 0.0, 0.0], [0.0, 1.0, 1.0], [0.0, 0.0, 1.0]])


def coefficient_curvature(layout: CopulaLayout, rows: RowArrays, values: Floats) -> Floats:
    """Minus the Hessian of the weighted log likelihood in the first `layout.k` of `values`."""
    blocks = [
        (b, m) for b, m in zip(layout.blocks.values(), _MOVES, strict=True) if b.stop > b.start
    ]
    others = (layout.spec.logistic, values[layout.k], values[layout.k + 1])

    def part(first: int) -> Floats:
        some = slice(first, first + _ROWS)
        columns, outcomes = rows.columns[:, some], rows.outcomes[some]
        indices, total = (
            layout.indices(values, columns, rows.groups[some]),
            np.zeros((layout.k,) * 2),
        )
        for i, (block, move) in enumerate(blocks):
            below, above = (
                row_terms(indices + step * move[:, None], outcomes, *others)[1:4]
                for step in (-_STEP, _STEP)
            )
            bends = (below - above) * (rows.weights[some] / (2 * _STEP))
            for other, its_move in blocks[i:]:
                total[block, other] = columns[block] * (its_move @ bends) @ columns[other].T
                total[other, block] = total[block, other].T
        return total

    return np.sum(in_threads(part, range(0, len(rows.weights), _ROWS)), axis=0)
