"""The names and values of a model's variables, shared by its PyMC model and its ArviZ data."""

import zlib
from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy.special import expit

from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.families.agnostic.kernel import UNSEEN_GROUP_SD
from bayes_ppo.families.agnostic.parameters import (
    FALSE_NO_MEASURE,
    FALSE_NO_SHARE,
    PROOF_RATE,
    UNPROVED_SHARE,
    AgnosticLayout,
)
from bayes_ppo.families.agnostic.priors import AgnosticPriors
from bayes_ppo.families.agnostic.unseen import measure_of
from bayes_ppo.families.copula.parameters import CopulaLayout
from bayes_ppo.families.copula.priors import CopulaPriors
from bayes_ppo.inference.density import Layout
from bayes_ppo.spec.model import AGNOSTIC_EQUATIONS
from bayes_ppo.spec.priors import Prior
from bayes_ppo.survey.setup import Setup

FINGERPRINT = "model_fingerprint"
SIMILARITIES = ("similarity", "unproved_similarity")
_Variable = tuple[str, Floats, tuple[str, ...]]  # a name, its draws and its own dimensions


def fingerprint(setup: Setup) -> int:
    """A checksum of the likelihood and the outcomes, by which draws are matched to their model."""
    spec, rows = setup.spec, setup.rows
    choices = (spec.likelihood, spec.copula, spec.rho, spec.card, spec.proof_rate, spec.known)
    weights = rows.sampling.weights.astype(np.float32)
    return zlib.crc32(repr(choices).encode() + setup.outcomes.tobytes() + weights.tobytes()) % 2**24


def prior_blocks(priors: CopulaPriors) -> dict[str, Ints]:
    """The coefficients under each family of prior, which is one free variable in PyMC."""
    masks = {"raw_normal": priors.normal, "raw_student_t": priors.heavy, "raw_flat": priors.flat}
    return {name: np.flatnonzero(mask) for name, mask in masks.items() if mask.any()}


def coordinates(setup: Setup, layout: Layout) -> dict[str, list[str]]:
    """The labels of the terms and the groups."""
    labels = {
        f"{name}_term": [term for _, term in layout.names[block]]
        for name, block in _blocks(setup, layout).items()
    }
    return labels | ({"group": list(map(str, setup.group_levels))} if setup.spec.groups else {})


def _blocks(setup: Setup, layout: Layout) -> dict[str, slice]:
    """Each equation's coefficients in θ. A doubtful group's has no free intercept."""
    blocks = {
        name: slice(block.start + (name in AGNOSTIC_EQUATIONS[2:]), block.stop)
        for name, block in layout.blocks.items()
    }
    return {
        name: block
        for name, block in blocks.items()
        if block.stop > block.start or name in setup.equations
    }


def _copula_variables(setup: Setup, layout: CopulaLayout, draws: Floats) -> Iterator[_Variable]:
    priors = CopulaPriors(setup, layout)
    if layout.rho is not None:
        yield "rho", np.tanh(draws[..., layout.rho]), ()
        yield "raw_rho", (np.tanh(draws[..., layout.rho]) + 1) / 2, ()
    if layout.proof is not None:
        yield "proof_rate", expit(draws[..., layout.proof]), ()
    raw = (draws[..., : layout.k] @ priors.basis.T - priors.mean) / priors.scale
    for name, positions in prior_blocks(priors).items():
        yield name, raw[..., positions], (f"{name}_dim_0",)


def _agnostic_variables(setup: Setup, layout: AgnosticLayout, draws: Floats) -> Iterator[_Variable]:
    priors = AgnosticPriors(setup, layout)
    yield "false_no_share", draws[..., FALSE_NO_SHARE], ()
    yield measure_of(setup.spec), draws[..., FALSE_NO_MEASURE], ()
    for name, position in zip(SIMILARITIES, layout.similarities, strict=False):
        yield name, draws[..., position], ()
    if setup.spec.card:
        yield "unproved_true_share", draws[..., UNPROVED_SHARE], ()
    if isinstance(setup.spec.proof_rate, Prior):
        yield "proof_rate", draws[..., PROOF_RATE], ()
    raw = (priors.free_part(draws) - priors.mean) / priors.sd
    for name, block in _blocks(setup, layout).items():
        yield f"raw_{name}", raw[..., block], (f"{name}_term",)


def posterior_dataset(setup: Setup, layout: Layout, draws: Floats) -> xr.Dataset:
    """Draws of θ as every variable of the PyMC model, so that PyMC can work on from them."""
    reported = layout.report(draws)
    variables: list[_Variable] = [
        (name, reported[..., block], (f"{name}_term",))
        for name, block in _blocks(setup, layout).items()
    ]
    if isinstance(layout, AgnosticLayout):
        variables += _agnostic_variables(setup, layout, draws)
    else:
        assert isinstance(layout, CopulaLayout)
        variables += _copula_variables(setup, layout, draws)
    for name, block in layout.group_effects.items():
        sd = np.full(draws.shape[:2], UNSEEN_GROUP_SD)
        if name in layout.group_sds:
            variables.append((f"{name}_group_sd", sd := reported[..., layout.group_sds[name]], ()))
        variables.append((f"{name}_group", sd[..., None] * draws[..., block], ("group",)))
        variables.append((f"raw_{name}_group", draws[..., block], ("group",)))
    chains, length = draws.shape[:2]
    return xr.Dataset(
        {name: (("chain", "draw", *dims), values) for name, values, dims in variables},
        {"chain": range(chains), "draw": range(length), **coordinates(setup, layout)},
    )
