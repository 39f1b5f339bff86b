"""The cells of the agnostic model, which keeps what is seen apart from what is not.

Two indices fix what is seen, as a multinomial logit: η is the log odds of a proved yes against a
no, and b those of a proved yes against a failed one. Two more split the answers by true status:
expit(g) of the noes take part, and expit(b + c) of the yeses. If all have their proof, c is 0.
"""

import math

import numpy as np

from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.likelihood.jit import helper, inline, kernel, reduction
from bayes_ppo.likelihood.linear import add_gradient, add_index, dot
from bayes_ppo.likelihood.vector_math import LOG2_E, ONE, ZERO, exp2, log, logistic_cdf_pdf
from bayes_ppo.seen import FAILED, FALSE_NO, FALSE_YES, PROVED, SAID_NO, TRUE_NO, WITHOUT_PROOF

CERTAIN = 60.0  # an intercept that stands for a share of exactly 0 or 1
BLOCK = 512
# Offsets into one block's scratch space, as in `workspace`.
_ETA, _B, _VALUE, _YES, _PROVED = ((BLOCK + 8) * slot for slot in range(5))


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
def _seen_block(work: Floats, seen: Ints, logs: bool) -> None:
    """Replace η and b by the derivatives in them of each row's value."""
    for i in range(min(len(seen), BLOCK)):
        no, failed, proved = _seen(work[_ETA + i], work[_B + i], work.dtype.type(LOG2_E))
        own_failed = _has(seen[i], FAILED) * failed
        own_yes = own_failed + _has(seen[i], PROVED) * proved
        chance = own_yes + _has(seen[i], SAID_NO) * no
        scale = ONE / chance if logs else ONE
        work[_VALUE + i] = log(chance) if logs else chance
        work[_ETA + i] = scale * (own_yes - chance * (failed + proved))
        work[_B + i] = scale * (chance * failed - own_failed)
        work[_YES + i], work[_PROVED + i] = failed + proved, proved


@kernel
def seen_total(
    values: Floats, columns: Floats, groups: Ints, seen: Ints, weights: Floats, logs: bool
) -> tuple[float, Floats, float, float]:
    """Σ weight × log probability (or × probability, unless `logs`) of the answers and checks.

    Parameters
    ----------
    values : array (2, k + groups)
        For η and for b: a coefficient for each column, and then any group intercepts.

    Returns
    -------
    The total, its gradient in `values`, and the expected totals of yeses and of proved yeses.
    """
    k, total, yes, proved = len(columns), 0.0, 0.0, 0.0
    gradient, work = np.zeros(values.shape), np.zeros(_PROVED + BLOCK, columns.dtype)
    slopes = values.astype(columns.dtype)
    for start in range(0, len(seen), BLOCK):
        stop = min(start + BLOCK, len(seen))
        for i in range(BLOCK):
            work[_ETA + i] = work[_B + i] = 0.0
        add_index(columns, 0, k, start, stop, slopes[0], work[_ETA:])
        add_index(columns, 0, k, start, stop, slopes[1], work[_B:])
        for i, group in enumerate(groups[start:stop]):
            work[_ETA + i] += values[0, k + group]
            work[_B + i] += values[1, k + group]
        _seen_block(work, seen[start:stop], logs)
        weight = weights[start:stop]
        total += dot(weight, work[_VALUE:])
        yes += dot(weight, work[_YES:])
        proved += dot(weight, work[_PROVED:])
        for i in range(min(len(weight), BLOCK)):
            work[_ETA + i] *= weight[i]
            work[_B + i] *= weight[i]
        add_gradient(columns, 0, k, start, stop, work[_ETA:], gradient[0])
        add_gradient(columns, 0, k, start, stop, work[_B:], gradient[1])
        for i, group in enumerate(groups[start:stop]):
            gradient[0, k + group] += work[_ETA + i]
            gradient[1, k + group] += work[_B + i]
    return total, gradient, yes, proved


@helper
def _fill_logistic(intercept: float, index: Floats, chances: Floats, slopes: Floats) -> None:
    for i in range(len(index)):
        chances[i], slopes[i] = logistic_cdf_pdf(intercept + index[i])


@reduction
def _sum(values: Floats) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@kernel
def solve_intercept(index: Floats, weights: Floats, share: float) -> tuple[float, Floats, Floats]:
    """The α at which expit(α + index) has the weighted mean `share`; those chances; their slopes.

    Newton's method on the logit of the mean, which is nearly linear in α, inside a bracket.
    """
    chances, slopes, size = np.empty(len(index)), np.empty(len(index)), _sum(weights)
    if not 0.0 < share < 1.0:
        alpha = CERTAIN if share >= 1.0 else -CERTAIN
        _fill_logistic(alpha, index, chances, slopes)
        return alpha, chances, slopes
    goal = math.log(share / (1.0 - share))
    alpha, low, high = goal - dot(weights, index) / size, -math.inf, math.inf
    for _ in range(100):
        _fill_logistic(alpha, index, chances, slopes)
        mean = min(dot(weights, chances) / size, 1.0 - 1e-16)
        gap = goal - math.log(mean / (1.0 - mean))
        if not abs(gap) > 1e-10 + 1e-15 / (1.0 - share):
            break
        low, high = (alpha, high) if gap > 0.0 else (low, alpha)
        step = gap * mean * (1.0 - mean) * size / dot(weights, slopes)
        alpha += max(-20.0, min(20.0, step))
        if not low < alpha < high:
            alpha = 0.5 * (low + high)
    return alpha, chances, slopes


@kernel
def audit_total(
    values: Floats,
    share: float,
    columns: Floats,
    groups: Ints,
    weights: Floats,
    found: Floats,
    audit_weights: Floats,
) -> tuple[float, Floats, float]:
    """The audit's log likelihood, when the noes' chances of being false have the mean `share`.

    The noes are the first ``len(weights)`` rows, with the audited ones first. `found` and
    `audit_weights` cover those alone. Returns the total, and its derivatives in `values` (as in
    `seen_total`) and in `share`.
    """
    k, index = len(columns), np.zeros(len(weights))
    add_index(columns, 0, k, 0, len(index), values, index)
    for i, group in enumerate(groups):
        index[i] += values[k + group]
    alpha, chances, slopes = solve_intercept(index, weights, share)
    total = pull = 0.0
    for i in range(len(found)):
        signed = (alpha + index[i]) * (1.0 - 2.0 * found[i])
        total += audit_weights[i] * (log(logistic_cdf_pdf(abs(signed))[0]) - max(signed, 0.0))
        pull += audit_weights[i] * (found[i] - chances[i])
    # α moves so as to keep the mean, which spreads the audit's pull over all the noes.
    pull /= dot(weights, slopes)
    for i in range(len(index)):
        index[i] = -pull * weights[i] * slopes[i]
    for i in range(len(found)):
        index[i] += audit_weights[i] * (found[i] - chances[i])
    gradient = np.zeros(len(values))
    add_gradient(columns, 0, k, 0, len(index), index, gradient)
    for i, group in enumerate(groups):
        gradient[k + group] += index[i]
    return total, gradient, pull * _sum(weights)


@kernel
def seen_chances(indices: Floats) -> Floats:
    """From η and b as (2 or more, n) to the chances of a no, a failed yes and a proved yes."""
    result = np.empty((3, indices.shape[1]))
    eta, b, no, failed, proved = indices[0], indices[1], result[0], result[1], result[2]
    for i in range(len(eta)):
        no[i], failed[i], proved[i] = _seen(eta[i], b[i], LOG2_E)
    return result


@kernel
def weighted_answers(indices: Floats, weights: Floats) -> tuple[Floats, Floats, float, float]:
    """Each row's weighted chance of a no and of a yes, and the totals of yeses and proved yeses."""
    chances = seen_chances(indices)
    noes, yeses, proved = chances[0], chances[1], chances[2]
    for i in range(len(weights)):
        noes[i] *= weights[i]
        yeses[i] = (yeses[i] + proved[i]) * weights[i]
    return noes, yeses, _sum(yeses), dot(weights, proved)


@helper
def _fill_cells(indices: Floats, c: Floats, cells: Floats) -> None:
    """The five cells, in the order of their bits.

    The last is what the true yeses have beyond the proved ones. Misfit can make it negative, but it
    is only ever used in a sum with the proved yeses or with the false ones.
    """
    eta, b, g = indices[0], indices[1], indices[2]
    true_no, false_yes, false_no, proved, without = cells[0], cells[1], cells[2], cells[3], cells[4]
    for i in range(len(eta)):
        true_no[i], false_yes[i], proved[i] = _seen(eta[i], b[i], LOG2_E)
    for i in range(len(eta)):
        false_no[i] = true_no[i] * logistic_cdf_pdf(g[i])[0]
        true_no[i] *= logistic_cdf_pdf(-g[i])[0]
    without[:] = 0.0
    for i in range(len(c)):
        failed = false_yes[i]
        false_yes[i] = (failed + proved[i]) * logistic_cdf_pdf(-b[i] - c[i])[0]
        without[i] = failed - false_yes[i]


@kernel
def agnostic_chances(indices: Floats, offsets: Floats, codes: Ints) -> Floats:
    """The sum of the cells in each code.

    Parameters
    ----------
    indices : array (stack, 3, n)
        η, b and g.
    offsets : array (stack, n) or (stack, 0)
        c, unless it is 0.
    codes : uint8 array (m, n)

    Returns
    -------
    array (m, stack, n)
    """
    stack, _, rows = indices.shape
    result, cells = np.empty((len(codes), stack, rows)), np.empty((5, rows))
    true_no, false_yes, false_no, proved, without = cells[0], cells[1], cells[2], cells[3], cells[4]
    for draw in range(stack):
        _fill_cells(indices[draw], offsets[draw], cells)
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
