"""Theorems 1 and 2: where a naive probit or logit converges when the outcome is misreported."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, log_ndtr

from bayes_ppo.arrays import Floats
from bayes_ppo.checks.check import CheckData
from bayes_ppo.errors import DataError, SpecError, listing
from bayes_ppo.estimands.quantity import require_parametric
from bayes_ppo.families.copula.parameters import CopulaLayout
from bayes_ppo.likelihood.rows import cell_probabilities
from bayes_ppo.results import Check, Result
from bayes_ppo.studies.simulation import Simulation
from bayes_ppo.survey.setup import Setup


def _newton_step(
    columns: Floats, weights: Floats, mean: Floats, beta: Floats, logistic: bool
) -> Floats:
    """A⁻¹·E[score] at β, for an outcome whose expectation is `mean`.

    At the true β this is the theorems' formula, with their intermediate point set to the truth.
    """
    index = beta @ columns
    if logistic:
        score, curvature = mean - expit(index), expit(index) * expit(-index)
    else:
        log_density = -(index**2 + np.log(2 * np.pi)) / 2
        up, down = (np.exp(log_density - log_ndtr(side * index)) for side in (1, -1))
        score = mean * up - (1 - mean) * down
        curvature = mean * up * (up + index) + (1 - mean) * down * (down - index)
    return np.linalg.solve(columns * weights * curvature @ columns.T, columns @ (weights * score))


def _probability_limit(columns: Floats, weights: Floats, mean: Floats, logistic: bool) -> Floats:
    beta = np.zeros(len(columns))
    for _ in range(200):
        beta += (step := _newton_step(columns, weights, mean, beta, logistic))
        if np.abs(step).max() < 1e-9:
            return beta
    raise DataError(
        "The naive estimator has no finite limit here. Resolve the fit's separation first."
    )


def _truth_of(source: Any) -> tuple[Setup, Floats]:
    """The design, and the θ that is taken as true."""
    if isinstance(source, Simulation):
        setup = source.model()._setup
        layout = CopulaLayout(setup)
        truth = source.truth[layout.names].to_numpy(copy=True)
        truth[layout.rho] = np.arctanh(truth[layout.rho])
        return setup, np.linalg.solve(layout.linear, truth)
    if not isinstance(source, Result):
        raise SpecError("naive_bias takes a fitted result, or the outcome of simulate().")
    fitted = source._fitted
    require_parametric(fitted, "the bias of a naive probit")
    if fitted.setup.spec.groups or fitted.setup.spec.likelihood in ("probit", "agnostic"):
        raise SpecError("The bias theorems need a PO, PPO or HAS fit without groups=.")
    return fitted.setup, fitted.centre


def naive_bias(source: Any) -> Check:
    """The asymptotic bias of a probit (or logit) on the reported and on the validated outcome.

    Parameters
    ----------
    source : fitted result or Simulation
        Its coefficients (a posterior's main mode) are taken as true, and its covariates as the
        population. For a design, simulate a large sample.

    Returns
    -------
    Check
        The exact `limit` solves the expected score equation. `first_order_bias` is the paper's
        formula. It is flagged if the sign of a slope is reversed.
    """
    setup, theta = _truth_of(source)
    layout, logistic = CopulaLayout(setup), setup.spec.logistic
    values, block = layout.values(theta), layout.blocks["participation"]
    indices = layout.indices(values, setup.columns, setup.group_codes(setup.rows.frame))
    cells = cell_probabilities(indices, logistic, values[layout.k])
    means = {"reported": cells[0, 1] + cells[1, 1], "validated": values[layout.k + 1] * cells[1, 1]}
    equation, given = (
        setup.equations["participation"],
        (setup.columns[block], setup.rows.sampling.weights),
    )
    truth, tables = equation.scaling @ theta[block], {}
    for outcome, mean in means.items():
        limit = equation.scaling @ _probability_limit(*given, mean, logistic)
        tables[outcome] = pd.DataFrame(
            {
                "truth": truth,
                "limit": limit,
                "bias": limit - truth,
                "first_order_bias": equation.scaling
                @ _newton_step(*given, mean, theta[block], logistic),
                "sign_reversed": (limit * truth < 0)
                & np.array([bool(used) for used in equation.term_variables]),
            },
            equation.terms,
        )
    table = pd.concat(tables, names=["outcome", "term"])
    flipped = [f"{term} (on {outcome})" for outcome, term in table.index[table["sign_reversed"]]]
    naive = "logit" if logistic else "probit"
    reading = (
        f"However large the sample, a naive {naive} gets the sign wrong for {listing(flipped)}."
        if flipped
        else f"A naive {naive} converges to the limits shown; no slope changes sign."
    )
    return Check(CheckData("bias", table, reading, bool(flipped)))
