"""The names and values of a model's variables, shared by its PyMC model and its ArviZ data."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.estimators.density.layout import Layout
from bayes_ppo.estimators.density.priors import Priors
from bayes_ppo.survey.setup import Setup


def prior_blocks(priors: Priors) -> dict[str, Ints]:
    """The coefficients under each family of prior, which is one free variable in PyMC."""
    masks = {"raw_normal": priors.normal, "raw_student_t": priors.heavy, "raw_flat": priors.flat}
    return {name: np.flatnonzero(mask) for name, mask in masks.items() if mask.any()}


def coordinates(setup: Setup, layout: Layout) -> dict[str, list[str]]:
    """The labels of the terms and the groups."""
    labels = {
        f"{name}_term": [term for _, term in layout.names[layout.blocks[name]]]
        for name in setup.equations
    }
    return labels | ({"group": list(map(str, setup.group_levels))} if setup.spec.groups else {})


def posterior_dataset(setup: Setup, layout: Layout, draws: Floats) -> xr.Dataset:
    """Draws of θ as every variable of `build_model`, so that PyMC can work on from them."""
    reported, priors = layout.report(draws), Priors(setup, layout)
    variables: dict[str, Any] = {}

    def add(name: str, values: Floats, *dims: str) -> None:
        variables[name] = (("chain", "draw", *dims), values)

    for name in setup.equations:
        add(name, reported[..., layout.blocks[name]], f"{name}_term")
    if layout.rho is not None:
        add("rho", reported[..., layout.rho])
        add("raw_rho", (reported[..., layout.rho] + 1) / 2)
    if layout.proof is not None:
        add("proof_rate", reported[..., layout.proof])
    for name, position in layout.group_sds.items():
        deviates = draws[..., layout.group_effects[name]]
        add(f"{name}_group_sd", reported[..., position])
        add(f"{name}_group", reported[..., position, None] * deviates, "group")
        add(f"raw_{name}_group", deviates, "group")
    raw = (draws[..., : layout.k] @ priors.basis.T - priors.mean) / priors.scale
    for name, positions in prior_blocks(priors).items():
        add(name, raw[..., positions], f"{name}_dim_0")
    chains, length = draws.shape[:2]
    return xr.Dataset(
        variables, {"chain": range(chains), "draw": range(length), **coordinates(setup, layout)}
    )
