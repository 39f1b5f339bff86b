"""PO or PPO as an ordinary PyMC model."""

from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayes_ppo import seen
from bayes_ppo.arrays import Ints
from bayes_ppo.families.copula.density import has_mirror
from bayes_ppo.families.copula.known import weigh_known
from bayes_ppo.families.copula.modes import SOFT_WALL
from bayes_ppo.families.copula.parameters import CopulaLayout
from bayes_ppo.families.copula.priors import CopulaPriors
from bayes_ppo.families.copula.variables import prior_blocks, term_labels
from bayes_ppo.pymc_model.distributions import PO, PPO
from bayes_ppo.pymc_model.op import RowLogLikelihood
from bayes_ppo.pymc_model.variables import coordinates
from bayes_ppo.spec.priors import Prior
from bayes_ppo.survey.setup import Setup

# From one code of `bayes_ppo.seen`, or one for each row, to each row's log probability of it.
_LogProbability = Callable[[int | Ints], TensorVariable]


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


def _add_weights(setup: Setup, log_probability: _LogProbability) -> None:
    """The outcome counts each row once. These terms add the rest of its weight."""
    weights = 1 / setup.design_effect * setup.rows.sampling.weights
    if (weights != 1).any():
        pm.Potential("weights", pt.dot(weights - 1, log_probability(setup.outcomes)))
    if setup.unequal_audit:
        finding = log_probability(setup.outcomes) - log_probability(seen.SAID_NO)
        pm.Potential("audit_weights", pt.dot(weights * (setup.rows.audit_weights() - 1), finding))


def _add_wall(
    setup: Setup, takes_part: TensorVariable, log_probability: _LogProbability, width: float
) -> None:
    """NUTS can bounce off a smooth wall. `posterior_from` drops the few draws beyond it."""
    weights = setup.rows.sampling.weights

    def total(code: int) -> TensorVariable:
        """From the complement, since tiny probabilities are slow to compute."""
        return pt.dot(weights, -pt.expm1(log_probability(seen.ANYTHING & ~code)))

    participants = pt.dot(weights, takes_part)
    true_yeses = participants - total(seen.FALSE_NO)
    excess = participants / len(weights) - true_yeses / (true_yeses + total(seen.FALSE_YES))
    depth = pt.maximum(excess, 0) / pm.Data("wall_width", width)
    pm.Potential("error_rates_sum_under_1", -0.5 * depth**2)


def _add_known(setup: Setup, log_probability: _LogProbability) -> None:
    """A normal likelihood for each outside figure."""
    weights = setup.rows.sampling.weights
    power = 1 / setup.design_effect
    for name, (_, error) in weigh_known(setup).known_errors.items():
        mean, _ = setup.spec.known_figures[name]
        participants = pt.dot(weights, pt.exp(log_probability(seen.TAKES_PART)))
        if name == "prevalence":
            rate = participants / len(weights)
        else:
            rate = pt.dot(weights, pt.exp(log_probability(seen.FALSE_NO))) / participants
        pm.Potential(f"known_{name}", -0.5 * power * ((rate - mean) / error) ** 2)


def build_model(setup: Setup, wall_width: float = SOFT_WALL) -> pm.Model:
    """The log density. Like `CopulaDensity`, it is tempered only if `setup` has a design effect."""
    spec = setup.spec
    rows = setup.rows
    priors = CopulaPriors(setup, CopulaLayout(setup))
    with pm.Model(coords=coordinates(setup, term_labels(setup))) as model:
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

        def log_probability(codes: int | Ints) -> TensorVariable:
            codes = np.full(len(rows.seen), codes, dtype=np.uint8)
            logs, *_ = RowLogLikelihood(spec.logistic)(
                participation, reporting, reporting + shift, codes, rho, proof_rate
            )
            return logs

        _add_weights(setup, log_probability)
        if has_mirror(setup):
            margin = pt.sigmoid if spec.logistic else pm.math.invprobit
            _add_wall(setup, margin(participation), log_probability, wall_width)
        _add_known(setup, log_probability)
    return model
