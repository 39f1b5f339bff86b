"""A `Setup` as an ordinary PyMC model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_ppo import seen
from bayes_ppo.errors import DataError, listing
from bayes_ppo.families.agnostic.pymc import build_agnostic_model
from bayes_ppo.families.copula.density import has_mirror
from bayes_ppo.families.copula.known import weigh_known
from bayes_ppo.families.copula.modes import SOFT_WALL
from bayes_ppo.families.copula.parameters import CopulaLayout
from bayes_ppo.families.copula.priors import CopulaPriors
from bayes_ppo.files.column import name_rows
from bayes_ppo.pymc_model.distributions import PO, PPO
from bayes_ppo.pymc_model.op import RowLogLikelihood
from bayes_ppo.pymc_model.variables import FINGERPRINT, coordinates, fingerprint, prior_blocks
from bayes_ppo.survey.new_rows import read_new_rows
from bayes_ppo.survey.setup import Setup


def _coefficients(priors: CopulaPriors) -> Any:
    """The standardised coefficients, from free variables that are centred and of unit scale."""
    inverse = np.linalg.inv(priors.basis)
    theta = pt.as_tensor(inverse @ priors.mean)
    for name, positions in prior_blocks(priors).items():
        if name == "raw_student_t":
            raw = pm.StudentT(name, nu=priors.df[positions], shape=len(positions))
        else:
            raw = (pm.Flat if name == "raw_flat" else pm.Normal)(name, shape=len(positions))
        theta = theta + pt.dot(inverse[:, positions] * priors.scale[positions], raw)
    return theta


def _indices(setup: Setup, layout: CopulaLayout, priors: CopulaPriors) -> dict[str, Any]:
    theta, indices = _coefficients(priors), {}
    for name, equation in setup.equations.items():
        block = layout.blocks[name]
        # The index is built from the named coefficients, so that pm.do on them takes effect.
        named = pm.Deterministic(name, pt.dot(equation.scaling, theta[block]), dims=f"{name}_term")
        own = pt.dot(np.linalg.inv(equation.scaling), named)
        # As data rather than constants, so that a new survey reuses the compiled functions.
        indices[name] = pt.dot(own, pm.Data(f"{name}_regressors", setup.columns[block]))
    if setup.spec.groups:
        groups = pm.Data("group_index", setup.group_codes(setup.rows.frame))
    for name in setup.spec.groups:
        sd = pm.HalfNormal(f"{name}_group_sd", *priors.group_sd.parameters)
        effects = sd * pm.Normal(f"raw_{name}_group", dims="group")
        indices[name] += pm.Deterministic(f"{name}_group", effects, dims="group")[groups]
    return indices


def build_model(setup: Setup, wall_width: float = SOFT_WALL) -> pm.Model:
    """The log density. Like `CopulaDensity`, it is tempered only if `setup` has a design effect."""
    model = build_agnostic_model(setup) if setup.spec.agnostic else _copula_model(setup, wall_width)
    with model:
        pm.Data(FINGERPRINT, fingerprint(setup))
    return model


def _copula_model(setup: Setup, wall_width: float) -> pm.Model:
    spec, layout, rows = setup.spec, CopulaLayout(setup), setup.rows
    priors = CopulaPriors(setup, layout)
    with pm.Model(coords={**coordinates(setup, layout), "row": range(len(rows.seen))}) as model:
        indices = _indices(setup, layout, priors)
        b, a, shift = (
            indices["participation"],
            indices["reporting"],
            indices.get("false_positives", 0.0),
        )
        rho, proof = spec.rho, spec.proof_rate
        if layout.rho is not None:
            rho = pm.Deterministic("rho", 2 * pm.Beta("raw_rho", *priors.rho.parameters) - 1)
        if layout.proof is not None:
            proof = pm.Beta("proof_rate", *proof.parameters)

        options = {"copula": spec.copula, "proof_rate": proof, "dims": "row"}
        if spec.likelihood == "ppo":
            options |= {"shift": shift, "checked": rows.check_rate, "audited": rows.audit_rate()}
        observed = pm.Data(
            "observed", seen.observed_values(setup.outcomes, spec.likelihood), dims="row"
        )
        outcome = PO if spec.likelihood == "po" else PPO
        outcome("outcome", b, a, rho, observed=observed, **options)

        def log_probability(codes: Any) -> Any:
            codes = np.full(len(rows.seen), codes, dtype=np.uint8)
            return RowLogLikelihood(spec.logistic)(b, a, a + shift, codes, rho, proof)[0]

        weights = rows.sampling.weights
        power = 1 / setup.design_effect
        if (power * weights != 1).any():
            pm.Potential("weights", pt.dot(power * weights - 1, log_probability(setup.outcomes)))
        if setup.unequal_audit:
            finding = log_probability(setup.outcomes) - log_probability(seen.SAID_NO)
            pm.Potential(
                "audit_weights", pt.dot(power * weights * (rows.audit_weights() - 1), finding)
            )
        if has_mirror(setup):
            # NUTS can bounce off a smooth wall. `posterior_from` drops the few draws beyond it.
            # The errors come from their complements, since tiny probabilities are slow to compute.
            false_no, false_yes = (
                pt.dot(weights, -pt.expm1(log_probability(seen.ANYTHING & ~code)))
                for code in (seen.FALSE_NO, seen.FALSE_YES)
            )
            part = pt.dot(weights, pt.sigmoid(b) if spec.logistic else pm.math.invprobit(b))
            true_yes = part - false_no
            excess = part / len(weights) - true_yes / (true_yes + false_yes)
            width = pm.Data("wall_width", wall_width)
            pm.Potential("error_rates_sum_under_1", -0.5 * (pt.maximum(excess, 0) / width) ** 2)
        for name, (_, error) in weigh_known(setup).known_errors.items():
            mean = spec.known.figures[name][0]
            total = pt.dot(weights, pt.exp(log_probability(seen.TAKES_PART)))
            rate = total / len(weights)
            if name == "false_negative_rate":
                rate = pt.dot(weights, pt.exp(log_probability(seen.FALSE_NO))) / total
            pm.Potential(f"known_{name}", -0.5 * power * ((rate - mean) / error) ** 2)
    return model


def with_new_rows(model: pm.Model, setup: Setup, data: Any) -> pm.Model:
    """The model with its `outcome` set to the covariates of other rows."""
    frame = read_new_rows(setup, data, list(setup.variables), False)[0]
    if (lacking := frame.isna().any(axis=1)).any():
        raise DataError(
            f"{listing(frame.columns[frame.isna().any()])} is missing in "
            f"{name_rows(frame.index[lacking])}. Fill it in, or leave those rows out."
        )
    columns = setup.standardised(frame)
    values: dict[str, Any] = {
        f"{name}_regressors": columns[block] for name, block in setup.blocks.items()
    }
    values |= {"group_index": setup.group_codes(frame)} if setup.spec.groups else {}
    values["observed"] = np.zeros(len(frame), dtype=int)
    pm.set_data(values, model, coords={"row": range(len(frame))})
    return model
