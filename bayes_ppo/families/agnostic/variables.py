"""Between θ and the variables of the PyMC model, in both directions. It does not import PyMC."""

import numpy as np

from bayes_ppo.analysis.rates import RATES
from bayes_ppo.arrays import Floats
from bayes_ppo.families.agnostic.density import AgnosticDensity
from bayes_ppo.families.agnostic.parameters import AgnosticLayout, unseen_values
from bayes_ppo.families.agnostic.priors import AgnosticPriors, measure_of
from bayes_ppo.pymc_model.variables import DrawReader, NamedDraws
from bayes_ppo.spec.priors import Prior
from bayes_ppo.survey.setup import Setup

SIMILARITIES = ("similarity", "unproved_similarity")


def free_name(measure: str) -> str:
    """The free variable for the noes. In a posterior, a rate's own name holds that of `rates()`."""
    return f"raw_{measure}" if measure in RATES else measure


def free_blocks(layout: AgnosticLayout) -> dict[str, slice]:
    """Each equation's free coefficients in θ, if any. A doubtful group's has no intercept."""
    blocks = {}
    for name, block in layout.blocks.items():
        first = block.start + 1 if block.start in layout.share_deviates else block.start
        if first < block.stop:
            blocks[name] = slice(first, block.stop)
    return blocks


def term_labels(layout: AgnosticLayout) -> dict[str, list[str]]:
    """The names of each equation's free coefficients."""
    blocks = free_blocks(layout)
    return {name: [term for _, term in layout.names[block]] for name, block in blocks.items()}


def pymc_variables(setup: Setup, layout: AgnosticLayout, draws: Floats) -> list[NamedDraws]:
    """Completed draws of θ as the PyMC model's variables."""
    spec = setup.spec
    blocks = free_blocks(layout)
    reported = layout.report(draws)
    variables = [
        NamedDraws(name, reported[..., blocks[name]], f"{name}_term", terms)
        for name, terms in term_labels(layout).items()
    ]
    unseen = unseen_values(draws)
    variables.append(NamedDraws("false_no_share", unseen.false_no_share))
    measure = measure_of(setup)
    variables.append(NamedDraws(measure, unseen.false_no_measure))
    variables.append(NamedDraws(free_name(measure), unseen.false_no_measure))
    for name, position in zip(SIMILARITIES, layout.similarities, strict=False):
        variables.append(NamedDraws(name, draws[..., position]))
    if spec.card:
        variables.append(NamedDraws("unproved_true_share", unseen.unproved_true_share))
    if isinstance(spec.proof_rate, Prior):
        variables.append(NamedDraws("proof_rate", unseen.proof_rate))
    priors = AgnosticPriors(setup, layout)
    raw = (priors.free_part(draws) - priors.mean) / priors.sd
    for name, block in blocks.items():
        variables.append(NamedDraws(f"raw_{name}", raw[..., block], f"{name}_term"))
    return variables


def read_pymc_variables(density: AgnosticDensity, read: DrawReader, thetas: Floats) -> None:
    """Fill in `thetas`, as (chains, draws, p), from PyMC's draws of the free variables."""
    spec = density.setup.spec
    priors = density.priors
    for name, block in free_blocks(density.layout).items():
        raw = read(f"raw_{name}", block.stop - block.start)
        thetas[..., block] = priors.mean[block] + priors.sd[block] * raw
    for name, position in zip(SIMILARITIES, density.layout.similarities, strict=False):
        thetas[..., position] = read(name)

    measure = measure_of(density.setup)
    is_named_as_now = free_name(measure) in read.posterior  # draws from an earlier release are not
    of_noes = read(free_name(measure) if is_named_as_now else measure)
    of_unproved = None
    if isinstance(spec.proof_rate, Prior):
        of_unproved = read("proof_rate")
    elif spec.card_without_rate:
        of_unproved = read("unproved_true_share")
    for draw in np.ndindex(of_noes.shape):
        assumed = None if of_unproved is None else float(of_unproved[draw])
        density.set_deviates(thetas[draw], float(of_noes[draw]), assumed)
