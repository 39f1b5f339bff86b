"""Keeping a misfit in the seen part out of the estimates of who takes part.

An audit learns the chance that a no is false from those who really said no, but estimands apply it
to everyone's fitted chance of a no. If that has the wrong shape, the cells' false noes are other
people, and effects are biased however large the audit. Those who lack their proof fare likewise.
So the slopes of each split are adjusted until the cells have the right totals of every covariate.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from bayes_ppo.arrays import Floats
from bayes_ppo.estimators.agnostic.layout import PROOF_RATE, SHARE
from bayes_ppo.estimators.agnostic.target import AgnosticTarget
from bayes_ppo.likelihood.agnostic import seen_chances, solve_intercept


def _matching(index: Floats, columns: Floats, weights: Floats, wanted: Floats) -> Floats:
    """The slopes to add to a logit for it to give these totals. A ridge holds a sparse level."""

    def loss(change: Floats) -> tuple[float, Floats]:
        moved = index + change @ columns
        value = weights @ np.logaddexp(0, moved) + change @ (change / 2 - wanted)
        return float(value), columns @ (weights * expit(moved)) + change - wanted

    return minimize(loss, np.zeros(len(columns)), jac=True, method="BFGS").x[1:]


def balancing_slopes(target: AgnosticTarget, theta: Floats) -> Floats:
    """Two rows of slopes, found at a central θ.

    The first is added to g, and is 0 without an audit. The second is added to the log odds that a
    yes is true, once for each participant without proof there is to one with it.
    """
    layout, rows, noes = target.layout, target.every_row, target.noes
    coefficients, completed = target.coefficients(theta), target.completed(theta[None])[0]
    indices = layout.indices(coefficients, rows.columns, rows.groups)[0]
    no, failed, proved = seen_chances(indices) * rows.weights
    slopes = np.zeros((2, layout.k - 1))
    if len(target.audited):
        own = layout.indices(coefficients, noes.columns, noes.groups)[0, 2]
        alpha, chances, _ = solve_intercept(own, noes.weights, completed[SHARE])
        wanted = noes.columns @ (noes.weights * chances) * no.sum() / noes.weights.sum()
        slopes[0] = _matching(alpha + indices[2], rows.columns, no, wanted)
    # Where nearly every failed yes is true, there are no false ones to place.
    lacking = min(1 / completed[PROOF_RATE] - 1, 0.7 * failed.sum() / proved.sum())
    if lacking > 1e-9:
        wanted = rows.columns @ proved * (1 + lacking)
        offset = solve_intercept(indices[1], failed + proved, wanted[0] / np.sum(failed + proved))[
            0
        ]
        slopes[1] = _matching(offset + indices[1], rows.columns, failed + proved, wanted) / lacking
    return slopes
