"""Theorems 1 and 2: where a naive probit or logit converges when the outcome is misreported."""

import numpy as np
import pandas as pd
from scipy.special import expit, log_ndtr

from bayes_ppo.arrays import Floats
from bayes_ppo.checks.check import CheckData
from bayes_ppo.errors import DataError, SpecError, listing
from bayes_ppo.estimands.uncertainty import require_parametric
from bayes_ppo.families.copula.parameters import CopulaLayout
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.likelihood.rows import cell_probabilities
from bayes_ppo.survey.setup import Setup


def _newton_step(setup: Setup, mean: Floats, beta: Floats) -> Floats:
    """A⁻¹·E[score] of the naive model at β, for an outcome whose expectation is `mean`.

    At the true β this is the theorems' formula, with their intermediate point set to the truth.
    """
    columns = setup.columns[setup.blocks["participation"]]
    weights = setup.rows.sampling.weights
    index = beta @ columns
    if setup.spec.logistic:
        score = mean - expit(index)
        curvature = expit(index) * expit(-index)
    else:
        log_density = -(index**2 + np.log(2 * np.pi)) / 2
        # The inverse Mills ratios of a yes and of a no.
        of_yes = np.exp(log_density - log_ndtr(index))
        of_no = np.exp(log_density - log_ndtr(-index))
        score = mean * of_yes - (1 - mean) * of_no
        curvature = mean * of_yes * (of_yes + index) + (1 - mean) * of_no * (of_no - index)
    return np.linalg.solve(columns * weights * curvature @ columns.T, columns @ (weights * score))


def _probability_limit(setup: Setup, mean: Floats) -> Floats:
    """The β that solves the naive model's expected score equation."""
    beta = np.zeros(len(setup.equations["participation"].terms))
    for _ in range(200):
        step = _newton_step(setup, mean, beta)
        beta += step
        if np.abs(step).max() < 1e-9:
            return beta
    raise DataError(
        "The naive estimator has no finite limit here. Resolve the fit's separation first."
    )


def true_theta(setup: Setup, truth: pd.Series) -> Floats:
    """A simulation's true parameters, by equation and term, as θ."""
    layout = CopulaLayout(setup)
    linear = truth[layout.names].to_numpy(copy=True)
    linear[layout.rho_position] = np.arctanh(linear[layout.rho_position])
    return np.linalg.solve(layout.linear, linear)


def naive_bias_of(fitted: Estimates) -> CheckData:
    """`naive_bias_at` a fit's own estimates."""
    require_parametric(fitted, "the bias of a naive probit")
    spec = fitted.setup.spec
    if spec.groups or spec.likelihood not in ("po", "ppo", "has"):
        raise SpecError("The bias theorems need a PO, PPO or HAS fit without groups=.")
    return naive_bias_at(fitted.setup, fitted.centre)


def naive_bias_at(setup: Setup, theta: Floats) -> CheckData:
    """The bias on the reported and on the validated outcome, if θ is true of these rows."""
    layout = CopulaLayout(setup)
    values = layout.values(theta)
    indices = layout.indices(values, setup.columns, setup.group_codes(setup.rows.frame))
    cells = cell_probabilities(indices, setup.spec.logistic, layout.rho(values))
    (_, false_yes), (_, true_yes) = cells
    means = {"reported": false_yes + true_yes, "validated": layout.proof_rate(values) * true_yes}

    equation = setup.equations["participation"]
    beta = theta[layout.blocks["participation"]]
    truth = equation.scaling @ beta
    is_slope = np.array([bool(variables) for variables in equation.term_variables])
    tables = {}
    for outcome, mean in means.items():
        limit = equation.scaling @ _probability_limit(setup, mean)
        columns = {
            "truth": truth,
            "limit": limit,
            "bias": limit - truth,
            "first_order_bias": equation.scaling @ _newton_step(setup, mean, beta),
            "sign_reversed": (limit * truth < 0) & is_slope,
        }
        tables[outcome] = pd.DataFrame(columns, equation.terms)
    table = pd.concat(tables, names=["outcome", "term"])

    flipped = [f"{term} (on {outcome})" for outcome, term in table.index[table["sign_reversed"]]]
    naive = "logit" if setup.spec.logistic else "probit"
    if flipped:
        reading = (
            f"However large the sample, a naive {naive} gets the sign wrong for {listing(flipped)}."
        )
    else:
        reading = f"A naive {naive} converges to the limits shown; no slope changes sign."
    return CheckData(table, reading, bool(flipped))
