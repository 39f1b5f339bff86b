"""PO or PPO as an ordinary PyMC model."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayes_ppo import seen
from bayes_ppo.families.copula.density import has_mirror
from bayes_ppo.families.copula.known import weigh_known
from bayes_ppo.families.copula.modes import SOFT_WALL
from bayes_ppo.families.copula.parameters import CopulaLayout
from bayes_ppo.families.copula.priors import CopulaPriors
from bayes_ppo.families.copula.variables import prior_blocks, term_labels
from bayes_ppo.pymc_model.distributions import PO, PPO, observed_terms
from bayes_ppo.pymc_model.hessian import SurveyModel
from bayes_ppo.pymc_model.op import RowTerms
from bayes_ppo.pymc_model.variables import coordinates
from bayes_ppo.spec.priors import Prior
from bayes_ppo.survey.setup import Setup


def _coefficients(priors: CopulaPriors) -> TensorVariable:
    """The standardised coefficients, from free variables that are centred and of unit scale."""
    inverse = np.linalg.inv(priors.basis)
    theta = pt.as_tensor(inverse @ priors.mean)
    for name, positions in prior_blocks(priors).items():
        if name == "raw_student_t":
            raw = pm.StudentT(name, nu=priors.df[positions], shape=len(positions))
        elif name == "raw_flat":
            raw = pm.Flat(name, shape=len(positions))
        else:
            raw = pm.Normal(name, shape=len(positions))
        theta = theta + pt.dot(inverse[:, positions] * priors.scale[positions], raw)
    return theta


def _indices(setup: Setup, priors: CopulaPriors) -> dict[str, TensorVariable]:
    """Each equation's linear predictor."""
    theta = _coefficients(priors)
    indices = {}
    for name, equation in setup.equations.items():
        block = setup.blocks[name]
        # The index is built from the named coefficients, so that pm.do on them takes effect.
        named = pm.Deterministic(name, pt.dot(equation.scaling, theta[block]), dims=f"{name}_term")
        standardised = pt.dot(np.linalg.inv(equation.scaling), named)
        # As data rather than constants, so that a new survey reuses the compiled functions.
        regressors = pm.Data(f"{name}_regressors", setup.columns[block])
        indices[name] = pt.dot(standardised, regressors)
    if setup.spec.groups:
        groups = pm.Data("group_index", setup.group_codes(setup.rows.frame))
        for name in setup.spec.groups:
            sd = pm.HalfNormal(f"{name}_group_sd", *priors.group_sd.parameters)
            intercepts = sd * pm.Normal(f"raw_{name}_group", dims="group")
            indices[name] += pm.Deterministic(f"{name}_group", intercepts, dims="group")[groups]
    return indices


def _add_weights(
    setup: Setup, weights: TensorVariable, terms: RowTerms, observed: TensorVariable
) -> None:
    """The outcome counts each row once. These terms add the rest of its weight."""
    tempered = weights / setup.design_effect
    if setup.design_effect != 1 or (setup.rows.sampling.weights != 1).any():
        pm.Potential("weights", pt.dot(tempered - 1, terms.log_likelihood))
    if setup.unequal_audit:
        audit_weights = pm.Data("row_audit_weights", setup.rows.audit_weights())
        is_audited = observed >= seen.PPO_VALUES.index(seen.TRUE_NO)
        said_yes = pt.switch(is_audited, terms.true_yes + terms.false_yes, 0.0)
        finding = pt.switch(is_audited, terms.log_likelihood - pt.log1p(-said_yes), 0.0)
        pm.Potential("audit_weights", pt.dot(tempered * (audit_weights - 1), finding))


def _add_wall(
    takes_part: TensorVariable, true_yes: TensorVariable, false_yes: TensorVariable, width: float
) -> None:
    """NUTS can bounce off a smooth wall. `posterior_from` drops the few draws beyond it."""
    excess = takes_part - true_yes / (true_yes + false_yes)
    depth = pt.maximum(excess, 0) / pm.Data("wall_width", width)
    pm.Potential("error_rates_sum_under_1", -0.5 * depth**2)


def _add_known(setup: Setup, takes_part: TensorVariable, true_yes: TensorVariable) -> None:
    """A normal likelihood for each outside figure."""
    for name, (_, error) in weigh_known(setup).known_errors.items():
        mean, _ = setup.spec.known_figures[name]
        rate = takes_part if name == "prevalence" else 1 - true_yes / takes_part
        pm.Potential(f"known_{name}", -0.5 * ((rate - mean) / error) ** 2 / setup.design_effect)


def build_model(setup: Setup, wall_width: float = SOFT_WALL) -> pm.Model:
    """The log density. Like `CopulaDensity`, it is tempered only if `setup` has a design effect."""
    spec = setup.spec
    rows = setup.rows
    priors = CopulaPriors(setup, CopulaLayout(setup))
    with SurveyModel(coords=coordinates(setup, term_labels(setup))) as model:
        indices = _indices(setup, priors)
        participation = indices["participation"]
        reporting = indices["reporting"]
        shift = indices.get("false_positives", 0.0)
        rho = spec.rho
        if rho is None:
            rho = pm.Deterministic("rho", 2 * pm.Beta("raw_rho", *priors.rho.parameters) - 1)
        proof_rate = spec.proof_rate
        if isinstance(proof_rate, Prior):
            proof_rate = pm.Beta("proof_rate", *proof_rate.parameters)

        observed = pm.Data("observed", setup.observed_values, dims="row")
        options = {"copula": spec.copula, "proof_rate": proof_rate, "dims": "row"}
        if spec.likelihood == "po":
            PO("outcome", participation, reporting, rho, observed=observed, **options)
        else:
            options |= {"shift": shift, "checked": rows.check_rate, "audited": rows.audit_rate()}
            PPO("outcome", participation, reporting, rho, observed=observed, **options)

        terms = observed_terms(model["outcome"])
        if spec.design:
            weights = pm.Data("row_weights", rows.sampling.weights)
        else:
            weights = pt.ones_like(terms.log_likelihood)
        takes_part, true_yes, false_yes = (
            pt.dot(weights, chances) / weights.sum()
            for chances in (terms.takes_part, terms.true_yes, terms.false_yes)
        )
        _add_weights(setup, weights, terms, model["outcome"])
        if has_mirror(setup):
            _add_wall(takes_part, true_yes, false_yes, wall_width)
        _add_known(setup, takes_part, true_yes)
    return model
