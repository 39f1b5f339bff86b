"""The likelihood row by row, from arrays of indices."""

import numpy as np
from numpy.typing import ArrayLike

from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.copulas import has_logistic_margins
from bayes_ppo.errors import SpecError
from bayes_ppo.likelihood import workspace as at
from bayes_ppo.likelihood.cells import evaluate_block, fill_copula
from bayes_ppo.likelihood.jit import helper, kernel
from bayes_ppo.likelihood.normal import quadrature
from bayes_ppo.likelihood.vector_math import logistic_cdf_pdf, normal_cdf_pdf
from bayes_ppo.likelihood.workspace import BLOCK
from bayes_ppo.seen import FALSE_NO, FALSE_YES, TAKES_PART, TRUE_NO, TRUE_YES


@helper
def _copy(source: Floats, target: Floats) -> None:
    for i in range(min(len(source), len(target))):
        target[i] = source[i]


@helper
def _load(work: Floats, indices: Floats, start: int) -> bool:
    """Copy one block of indices in, and say whether the two reporting indices differ."""
    for row, slot in enumerate((at.B, at.A1, at.A0)):
        _copy(indices[row][start:], work[slot : slot + BLOCK])
    differ = False
    for i in range(BLOCK):
        differ |= work[at.A1 + i] != work[at.A0 + i]
    return differ


@kernel
def row_terms(indices: Floats, seen: Ints, logistic: bool, rho: float, proof: float) -> Floats:
    """Each row's log likelihood, and its derivatives.

    Parameters
    ----------
    indices : array (3, n)
        The participation index b, and the reporting indices a₁ and a₀ of participants and others.
    seen : uint8 array (n,)
        Codes from `bayes_ppo.seen`.

    Returns
    -------
    array (9, n)
        The log likelihood; its derivatives in b, a₁, a₀, ρ and the proof rate; and the chances
        F(b), P and Q, which have a small absolute error.
    """
    if indices.shape[1] != len(seen):
        raise ValueError("The indices and the outcomes must have the same length.")
    result = np.empty((len(at.OUTPUTS), len(seen)))
    work, rule, logs = np.zeros(at.SIZE), quadrature(rho, indices.itemsize), np.bool_(True)
    for start in range(0, len(seen), BLOCK):
        shifted = _load(work, indices, start)
        evaluate_block(work, seen[start : start + BLOCK], logistic, shifted, rho, proof, rule, logs)
        for row, slot in enumerate(at.OUTPUTS):
            _copy(work[slot : slot + BLOCK], result[row][start:])
    return result


@kernel
def share_slopes(indices: Floats, weights: Floats, logistic: bool, rho: float) -> Floats:
    """The derivatives of w₁F(b) + w₂P + w₃Q in b, a₁, a₀ and ρ, as (4, n).

    The indices are those of `row_terms`, and the weights are (3, n) too.
    """
    count = indices.shape[1]
    if weights.shape[1] != count:
        raise ValueError("The indices and the weights must have the same length.")
    result = np.zeros((4, count))
    work = np.zeros(at.SIZE)
    for share, code in enumerate((TAKES_PART, TRUE_YES, FALSE_YES)):
        if not np.count_nonzero(weights[share]):
            continue
        rule = quadrature(rho, indices.itemsize)
        codes = np.full(BLOCK, code, np.uint8)
        for start in range(0, count, BLOCK):
            shifted = _load(work, indices, start)
            evaluate_block(work, codes, logistic, shifted, rho, 1.0, rule, np.bool_(False))
            for row, slot in enumerate((at.D_B, at.D_A1, at.D_A0, at.D_RHO)):
                for i in range(min(BLOCK, count - start)):
                    result[row, start + i] += weights[share, start + i] * work[slot + i]
    return result


@kernel
def stacked(first: Floats, second: Floats, third: Floats) -> Floats:
    """Three vectors of one length, as the rows of an array."""
    if not len(first) == len(second) == len(third):
        raise ValueError("The indices must have the same length.")
    result = np.empty((3, len(first)))
    _copy(first, result[0])
    _copy(second, result[1])
    _copy(third, result[2])
    return result


@kernel
def cell_probabilities(indices: Floats, logistic: bool, rho: float) -> Floats:
    """The cells as [true, said, row], to a small absolute error: fit for sums, not for logs."""
    result = np.empty((2, 2, indices.shape[1]))
    work, rule = np.zeros(at.SIZE), quadrature(rho, indices.itemsize)
    for start in range(0, indices.shape[1], BLOCK):
        shifted = _load(work, indices, start)
        for true in range(2):
            if shifted or not true:
                fill_copula(work, at.A1 if true else at.A0, logistic, rho, rule)
            said_no, said_yes = result[true, 0][start:], result[true, 1][start:]
            for i in range(min(BLOCK, len(said_no))):
                u, v, excess = work[at.U + i], work[at.V + i], work[at.E + i]
                said_no[i] = ((1.0 - u) * v if true else u * (1.0 - v)) - excess
                said_yes[i] = (u * v if true else (1.0 - u) * (1.0 - v)) + excess
    return result


@kernel
def _margin(index: Floats, logistic: bool) -> Floats:
    result = np.empty(len(index))
    if logistic:
        for i in range(len(index)):
            result[i] = logistic_cdf_pdf(index[i])[0]
    else:
        for i in range(len(index)):
            result[i] = normal_cdf_pdf(index[i])[0]
    return result


def margin(index: Floats, logistic: bool) -> Floats:
    """F(index), for an array of any shape."""
    return _margin(index.ravel(), logistic).reshape(index.shape)


def log_cell_arrays(
    participation_index: ArrayLike,
    reporting_index: ArrayLike,
    rho: float,
    copula: str,
    shift: ArrayLike,
) -> Floats:
    """`bayes_ppo.log_cell_probabilities`, as an array."""
    logistic = has_logistic_margins(copula)
    if np.ndim(rho) or not -1 < rho < 1:
        raise SpecError(f"rho must be one number strictly between -1 and 1, not {rho!r}.")
    b, a, shift = np.broadcast_arrays(participation_index, reporting_index, shift)
    indices = np.array([b.ravel(), a.ravel(), (a + shift).ravel()], dtype=float)
    if not np.isfinite(indices).all():
        raise SpecError("The indices must be finite. Remove the missing and infinite values.")
    cells = [
        row_terms(indices, np.full(b.size, code, np.uint8), logistic, float(rho), 1.0)[0]
        for code in (TRUE_NO, FALSE_YES, FALSE_NO, TRUE_YES)
    ]
    return np.stack(cells, axis=-1).reshape(*b.shape, 2, 2)
