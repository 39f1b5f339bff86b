"""A row's likelihood: the sum of the cells that agree with what was seen of it.

With b the participation index, a the reporting index, u = F(a), v = F(b) and E = G(a, b) - uv:

                 said no              said yes
    y* = 1       (1 - u)v - E         uv + E                  (the paper's P)
    y* = 0       u(1 - v) - E         (1 - u)(1 - v) + E      (the paper's Q)

The vectorised path has a small absolute error. The few rows whose probability is small enough
for that to matter are done again in log space.
"""

import math

import numpy as np

from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.likelihood import amh, normal
from bayes_ppo.likelihood import workspace as at
from bayes_ppo.likelihood.jit import helper
from bayes_ppo.likelihood.vector_math import ONE, ZERO, log
from bayes_ppo.likelihood.workspace import BLOCK
from bayes_ppo.seen import FALSE_NO, FALSE_YES, PROVED, TRUE_NO, WITHOUT_PROOF

_TAIL = 2e-4


@helper
def fill_copula(work: Floats, index: int, logistic: bool, rho: float, rule: Floats) -> None:
    """Evaluate the margins and E at the reporting index held in slot `index`."""
    source = work[index : index + BLOCK]
    for i in range(BLOCK):
        work[at.A + i] = source[i]
    if logistic:
        amh.fill_block(work, rho)
    else:
        normal.fill_block(work, rho, rule)


@helper
def _weigh_cells(work: Floats, seen: Ints, proof: float) -> None:
    for i in range(min(len(seen), BLOCK)):
        proved = ONE if seen[i] & PROVED else ZERO
        without = ONE if seen[i] & WITHOUT_PROOF else ZERO
        work[at.W00 + i] = ONE if seen[i] & TRUE_NO else ZERO
        work[at.W01 + i] = ONE if seen[i] & FALSE_YES else ZERO
        work[at.W10 + i] = ONE if seen[i] & FALSE_NO else ZERO
        work[at.W11 + i] = proved * proof + without * (ONE - proof)
        work[at.W11_PROOF + i] = proved - without
    for i in range(BLOCK):
        work[at.P + i] = work[at.D_B + i] = work[at.D_A1 + i] = work[at.D_A0 + i] = ZERO
        work[at.D_RHO + i] = work[at.D_PROOF + i] = ZERO
        work[at.TRUE_YES + i] = work[at.FALSE_YES + i] = ZERO


@helper
def _add_cells(work: Floats, participants: float, others: float) -> None:
    """Add the upper row of the table, the lower row or both: each argument is 1 or 0."""
    for i in range(BLOCK):
        w00, w01 = others * work[at.W00 + i], others * work[at.W01 + i]
        w10, w11 = participants * work[at.W10 + i], participants * work[at.W11 + i]
        u, v, excess = work[at.U + i], work[at.V + i], work[at.E + i]
        upper, lower = w10 + (w11 - w10) * u, w01 + (w00 - w01) * u
        of_upper, of_lower = w11 - w10, w01 - w00
        of_excess = of_upper + of_lower
        density, excess_a = work[at.U_A + i], work[at.E_A + i]
        work[at.P + i] += upper * v + lower * (ONE - v) + of_excess * excess
        work[at.D_B + i] += (upper - lower) * work[at.V_B + i] + of_excess * work[at.E_B + i]
        work[at.D_A1 + i] += of_upper * (excess_a + density * v)
        work[at.D_A0 + i] += of_lower * (excess_a - density * (ONE - v))
        work[at.D_RHO + i] += of_excess * work[at.E_RHO + i]
        work[at.D_PROOF + i] += participants * work[at.W11_PROOF + i] * (u * v + excess)
        work[at.TRUE_YES + i] += participants * (u * v + excess)
        work[at.FALSE_YES + i] += others * ((ONE - u) * (ONE - v) + excess)


@helper
def _take_logs(work: Floats) -> None:
    for i in range(BLOCK):
        inverse = ONE / work[at.P + i]
        work[at.VALUE + i] = log(work[at.P + i])
        work[at.D_B + i] *= inverse
        work[at.D_A1 + i] *= inverse
        work[at.D_A0 + i] *= inverse
        work[at.D_RHO + i] *= inverse
        work[at.D_PROOF + i] *= inverse


@helper
def _redo_in_log_space(work: Floats, i: int, logistic: bool, rho: float) -> None:
    total = log_true_yes = -math.inf
    d_b = d_a1 = d_a0 = d_rho = 0.0
    for cell, slot in enumerate((at.W00, at.W01, at.W10, at.W11)):
        weight, true, truthful = np.float64(work[slot + i]), cell >= 2, cell in (0, 3)
        if weight == 0.0 and not (cell == 3 and work[at.W11_PROOF + i] != 0.0):
            continue
        b, a = np.float64(work[at.B + i]), np.float64(work[(at.A1 if true else at.A0) + i])
        if logistic:
            value, cell_b, cell_a, cell_rho = amh.log_cell(true, truthful, b, a, rho)
        else:
            value, cell_b, cell_a, cell_rho = normal.log_cell(true, truthful, b, a, rho)
        if cell == 3:
            log_true_yes = value
        if weight == 0.0:
            continue
        value += math.log(weight)
        updated = np.logaddexp(total, value)
        kept, added = math.exp(total - updated), math.exp(value - updated)
        d_b, d_rho = kept * d_b + added * cell_b, kept * d_rho + added * cell_rho
        d_a1 = kept * d_a1 + (added * cell_a if true else 0.0)
        d_a0 = kept * d_a0 + (0.0 if true else added * cell_a)
        total = updated
    work[at.VALUE + i], work[at.D_B + i], work[at.D_RHO + i] = total, d_b, d_rho
    work[at.D_A1 + i], work[at.D_A0 + i] = d_a1, d_a0
    # At a proof rate of exactly 1 this ratio has no bound, and is multiplied by zero later.
    work[at.D_PROOF + i] = work[at.W11_PROOF + i] * math.exp(min(log_true_yes - total, 600.0))


@helper
def evaluate_block(
    work: Floats,
    seen: Ints,
    logistic: bool,
    shifted: bool,
    rho: float,
    proof: float,
    rule: Floats,
    logs: bool,
) -> None:
    """Turn the input slots into the output slots: probabilities, or their logs if `logs`."""
    real = work.dtype.type
    _weigh_cells(work, seen, real(proof))
    for turn in range(2 if shifted else 1):
        fill_copula(work, at.A0 if turn else at.A1, logistic, rho, rule)
        _add_cells(work, real(1 - turn), real(turn if shifted else 1))
    if not logs:
        for i in range(BLOCK):
            work[at.VALUE + i] = work[at.P + i]
        return
    _take_logs(work)
    tails = False
    for i in range(min(len(seen), BLOCK)):
        tails |= not work[at.P + i] > real(_TAIL)
    for i in range(len(seen) if tails else 0):
        if not work[at.P + i] > _TAIL:
            _redo_in_log_space(work, i, logistic, rho)
