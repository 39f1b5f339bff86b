"""The cells of the agnostic model, which keeps what is seen apart from what is not.

Two indices fix what is seen, as a multinomial logit: η is the log odds of a proved yes against a
no, and b those of a proved yes against a failed one. Each doubtful group has one more index, the
log odds that a member takes part: g for the noes and, with a card, h for the unproved yeses.
"""

import math

import numpy as np

from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.likelihood.jit import helper, inline, kernel, reduction
from bayes_ppo.likelihood.linear import add_gradient, add_index, dot
from bayes_ppo.likelihood.vector_math import LOG2_E, ONE, ZERO, exp2, log, logistic_cdf_pdf
from bayes_ppo.seen import FAILED, FALSE_NO, FALSE_YES, PROVED, SAID_NO, TRUE_NO, WITHOUT_PROOF

BLOCK = 512
# Offsets into one block's scratch space, as in `workspace`.
_ETA, _B, _VALUE = ((BLOCK + 8) * slot for slot in range(3))


@inline
def _seen(eta: float, b: float, log2_e: float) -> tuple[float, float, float]:
    """The chances of a no, a failed yes and a proved yes. All arguments have one precision."""
    top = eta if b > ZERO else eta - b
    top = top if top > ZERO else ZERO
    no, failed = exp2(-top * log2_e), exp2((eta - b - top) * log2_e)
    proved = exp2((eta - top) * log2_e)
    inverse = ONE / (no + failed + proved)
    return no * inverse, failed * inverse, proved * inverse


@inline
def _has(code: int, cells: int) -> float:
    return ONE if code & cells else ZERO


@helper
def _seen_block(work: Floats, seen: Ints) -> None:
    """Replace η and b by the derivatives in them of each row's log probability."""
    for i in range(min(len(seen), BLOCK)):
        no, failed, proved = _seen(work[_ETA + i], work[_B + i], work.dtype.type(LOG2_E))
        own_failed = _has(seen[i], FAILED) * failed
        own_yes = own_failed + _has(seen[i], PROVED) * proved
        chance = own_yes + _has(seen[i], SAID_NO) * no
        work[_VALUE + i] = log(chance)
        work[_ETA + i] = own_yes / chance - (failed + proved)
        work[_B + i] = failed - own_failed / chance


@helper
def seen_total(
    values: Floats, columns: Floats, seen: Ints, weights: Floats
) -> tuple[float, Floats]:
    """The weighted log likelihood of the answers and checks, and its gradient in `values`.

    `values` has a row of coefficients for η, and one for b.
    """
    k, total = len(columns), 0.0
    gradient, work = np.zeros(values.shape), np.zeros(_VALUE + BLOCK, columns.dtype)
    slopes = values.astype(columns.dtype)
    for start in range(0, len(seen), BLOCK):
        stop = min(start + BLOCK, len(seen))
        for i in range(BLOCK):
            work[_ETA + i] = work[_B + i] = 0.0
        add_index(columns, 0, k, start, stop, slopes[0], work[_ETA:])
        add_index(columns, 0, k, start, stop, slopes[1], work[_B:])
        _seen_block(work, seen[start:stop])
        weight = weights[start:stop]
        total += dot(weight, work[_VALUE:])
        for i in range(min(len(weight), BLOCK)):
            work[_ETA + i] *= weight[i]
            work[_B + i] *= weight[i]
        add_gradient(columns, 0, k, start, stop, work[_ETA:], gradient[0])
        add_gradient(columns, 0, k, start, stop, work[_B:], gradient[1])
    return total, gradient


@helper
def _fill_logistic(intercept: float, index: Floats, chances: Floats, slopes: Floats) -> None:
    shift = index.dtype.type(intercept)
    for i in range(len(index)):
        odds = exp2(-abs(shift + index[i]) * index.dtype.type(LOG2_E))
        larger = ONE / (ONE + odds)
        chances[i] = larger if shift + index[i] > ZERO else odds * larger
        slopes[i] = odds * larger * larger


@reduction
def _moments(weights: Floats, index: Floats) -> tuple[float, float, float]:
    """The weights' total, and the weighted mean and variance."""
    size = first = second = 0.0
    for i in range(len(index)):
        size += weights[i]
        first += weights[i] * index[i]
        second += weights[i] * index[i] * index[i]
    return size, first / size, max(second / size - (first / size) ** 2, 0.0)


@kernel
def solve_intercept(index: Floats, weights: Floats, share: float) -> tuple[float, Floats]:
    """The α at which expit(α + index) has the weighted mean `share`, and each chance's slope in α.

    Newton's method on the logit of the mean, which is nearly linear in α, inside a bracket. The
    last step is not checked, so its tolerance is about the root of the arrays' precision.
    """
    sign = 1.0 if share <= 0.5 else -1.0  # the rarer status keeps its digits
    own, chances, slopes = np.empty_like(index), np.empty_like(index), np.empty_like(index)
    for i in range(len(index)):
        own[i] = sign * index[i]
    size, centre, variance = _moments(weights, own)
    goal = sign * math.log(share / (1.0 - share))
    alpha = max(goal * math.sqrt(1.0 + 0.35 * variance), goal - variance / 2) - centre
    low, high, tolerance = -math.inf, math.inf, 1e-3 if index.itemsize == 4 else 1e-8
    for _ in range(100):
        _fill_logistic(alpha, own, chances, slopes)
        mean = min(dot(weights, chances) / size, 1.0 - 1e-16)
        gap = goal - math.log(mean / (1.0 - mean))
        low, high = (alpha, high) if gap > 0.0 else (low, alpha)
        step = gap * mean * (1.0 - mean) * size / dot(weights, slopes)
        if abs(step) < tolerance:
            return sign * (alpha + step), slopes
        alpha += step if abs(step) < 20.0 else math.copysign(20.0, gap)
        if not low < alpha < high:
            alpha = 0.5 * (low + high)
    return sign * alpha, slopes


@helper
def audit_total(
    values: Floats,
    share: float,
    columns: Floats,
    weights: Floats,
    found: Floats,
    audit_weights: Floats,
) -> tuple[float, Floats, float]:
    """An audit's log likelihood, when this `share` of its doubtful group takes part.

    The rows are the group's members, with the audited ones first. `found` and `audit_weights` cover
    those alone. Returns the total, and its derivatives in the coefficients `values` and in
    `share`.
    """
    k, index = len(columns), np.zeros(len(weights), columns.dtype)
    add_index(columns, 0, k, 0, len(index), values.astype(columns.dtype), index)
    alpha, slopes = solve_intercept(index, weights, share)
    total, score, residuals = 0.0, 0.0, np.empty(len(found))
    for i in range(len(found)):
        signed = (alpha + index[i]) * (1.0 - 2.0 * found[i])
        total += audit_weights[i] * (log(logistic_cdf_pdf(abs(signed))[0]) - max(signed, 0.0))
        residuals[i] = audit_weights[i] * (found[i] - logistic_cdf_pdf(alpha + index[i])[0])
        score += residuals[i]
    # α moves so as to keep the mean, which spreads the audit's score over the whole group.
    score /= dot(weights, slopes)
    factor = index.dtype.type(-score)
    for i in range(len(index)):
        index[i] = factor * weights[i] * slopes[i]
    for i in range(len(found)):
        index[i] += residuals[i]
    gradient = np.zeros(len(values))
    add_gradient(columns, 0, k, 0, len(index), index, gradient)
    return total, gradient, score * _moments(weights, index)[0]


@kernel
def seen_chances(indices: Floats) -> Floats:
    """From η and b as (2 or more, n) to the chances of a no, a failed yes and a proved yes."""
    result = np.empty((3, indices.shape[1]))
    eta, b, no, failed, proved = indices[0], indices[1], result[0], result[1], result[2]
    for i in range(len(eta)):
        no[i], failed[i], proved[i] = _seen(eta[i], b[i], LOG2_E)
    return result


@helper
def _split(index: Floats, stays_out: Floats, takes_part: Floats) -> None:
    """Divide a doubtful group's chance, which `stays_out` holds, by true status."""
    for i in range(len(index)):
        takes_part[i] = stays_out[i] * logistic_cdf_pdf(index[i])[0]
        stays_out[i] *= logistic_cdf_pdf(-index[i])[0]


@helper
def _fill_cells(indices: Floats, cells: Floats) -> None:
    """The five cells, in the order of their bits."""
    eta, b = indices[0], indices[1]
    true_no, false_yes, false_no, proved, without = cells[0], cells[1], cells[2], cells[3], cells[4]
    for i in range(len(eta)):
        true_no[i], false_yes[i], proved[i] = _seen(eta[i], b[i], LOG2_E)
    _split(indices[2], true_no, false_no)
    if len(indices) > 3:
        _split(indices[3], false_yes, without)
    else:
        without[:] = 0.0


@kernel
def agnostic_chances(indices: Floats, codes: Ints) -> Floats:
    """The sum of the cells in each code.

    Parameters
    ----------
    indices : array (stack, 3 or 4, n)
        η, b, g and, with a card, h.
    codes : uint8 array (m, n)

    Returns
    -------
    array (m, stack, n)
    """
    stack, _, rows = indices.shape
    result, cells = np.empty((len(codes), stack, rows)), np.empty((5, rows))
    true_no, false_yes, false_no, proved, without = cells[0], cells[1], cells[2], cells[3], cells[4]
    for draw in range(stack):
        _fill_cells(indices[draw], cells)
        for m in range(len(codes)):
            code, chance = codes[m], result[m, draw]
            for i in range(rows):
                chance[i] = (
                    _has(code[i], TRUE_NO) * true_no[i]
                    + _has(code[i], FALSE_YES) * false_yes[i]
                    + _has(code[i], FALSE_NO) * false_no[i]
                    + _has(code[i], PROVED) * proved[i]
                    + _has(code[i], WITHOUT_PROOF) * without[i]
                )
    return result
