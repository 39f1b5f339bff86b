"""Between θ and the variables of the PyMC model, in both directions. It does not import PyMC."""

import numpy as np
from scipy.special import expit

from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.families.copula.parameters import CopulaLayout
from bayes_ppo.families.copula.priors import CopulaPriors
from bayes_ppo.pymc_model.variables import DrawReader, NamedDraws
from bayes_ppo.survey.setup import Setup


def term_labels(setup: Setup) -> dict[str, list[str]]:
    """The names of each equation's coefficients."""
    layout = CopulaLayout(setup)
    return {
        name: [term for _, term in layout.names[layout.blocks[name]]] for name in setup.equations
    }


def prior_blocks(priors: CopulaPriors) -> dict[str, Ints]:
    """The coefficients under each kind of prior, which are one free variable in PyMC."""
    masks = {"raw_normal": priors.normal, "raw_student_t": priors.heavy, "raw_flat": priors.flat}
    return {name: np.flatnonzero(mask) for name, mask in masks.items() if mask.any()}


def pymc_variables(setup: Setup, draws: Floats) -> list[NamedDraws]:
    """Draws of θ as the PyMC model's variables, other than its groups' intercepts."""
    layout = CopulaLayout(setup)
    priors = CopulaPriors(setup, layout)
    reported = layout.report(draws)
    variables = [
        NamedDraws(name, reported[..., layout.blocks[name]], f"{name}_term", terms)
        for name, terms in term_labels(setup).items()
    ]
    if layout.rho_position is not None:
        rho = np.tanh(draws[..., layout.rho_position])
        variables.append(NamedDraws("rho", rho))
        variables.append(NamedDraws("raw_rho", (rho + 1) / 2))
    if layout.proof_rate_position is not None:
        variables.append(NamedDraws("proof_rate", expit(draws[..., layout.proof_rate_position])))
    coefficients = draws[..., : layout.coefficient_count]
    raw = (coefficients @ priors.basis.T - priors.mean) / priors.scale
    for name, positions in prior_blocks(priors).items():
        variables.append(NamedDraws(name, raw[..., positions], f"{name}_dim_0"))
    return variables


def read_pymc_variables(density: CopulaDensity, read: DrawReader, thetas: Floats) -> None:
    """Fill in `thetas`, as (chains, draws, p), from PyMC's draws of the free variables."""
    layout = density.layout
    priors = density.priors
    raw = np.empty((*thetas.shape[:2], layout.coefficient_count))
    for name, positions in prior_blocks(priors).items():
        raw[..., positions] = read(name, len(positions))
    coefficients = (priors.mean + priors.scale * raw) @ np.linalg.inv(priors.basis).T
    thetas[..., : layout.coefficient_count] = coefficients
    if layout.rho_position is not None:
        thetas[..., layout.rho_position] = np.arctanh(read("rho"))
    if layout.proof_rate_position is not None:
        rate = read("proof_rate")
        thetas[..., layout.proof_rate_position] = np.log(rate / (1 - rate))
