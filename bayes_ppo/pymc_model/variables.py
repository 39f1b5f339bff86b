"""The names and values of a model's variables, shared by its PyMC model and its ArviZ data."""

import zlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from bayes_ppo.arrays import Floats
from bayes_ppo.errors import SpecError, listing
from bayes_ppo.inference.layout import Layout
from bayes_ppo.survey.setup import Setup

if TYPE_CHECKING:
    from arviz import InferenceData
    from xarray import DataTree

ArviZData: TypeAlias = "InferenceData | DataTree"  # under ArviZ 0.23, and under ArviZ 1
FINGERPRINT = "model_fingerprint"


class NamedDraws(NamedTuple):
    """One variable's draws, as (chains, draws). A vector adds a `dimension`, and any `labels`."""

    name: str
    values: Floats
    dimension: str | None = None
    labels: list[str] | None = None


class DrawReader:
    """Reads the variables of a user's posterior, and refuses any that is missing or misshapen."""

    def __init__(self, idata: ArviZData) -> None:
        if getattr(idata, "posterior", None) is None:
            raise SpecError("posterior_from() takes what pm.sample returned for to_pymc().")
        self.posterior = idata.posterior

    def __call__(self, name: str, size: int | None = None) -> Floats:
        """The draws as (chains, draws), or as (chains, draws, size) if a `size` is given."""
        if name not in self.posterior:
            raise SpecError(
                f"The draws have no variable {name!r}, only {listing(self.posterior.data_vars)}. "
                "Sample this model's to_pymc(), and keep all its variables."
            )
        values = self.posterior[name].transpose("chain", "draw", ...).to_numpy()
        expected = () if size is None else (size,)
        if values.shape[2:] != expected:
            raise SpecError(f"{name!r} has the wrong length: the draws are of another model.")
        return values


def fingerprint(setup: Setup) -> int:
    """A checksum of the likelihood and the outcomes, by which draws are matched to their model."""
    weights = setup.rows.sampling.weights.astype(np.float32)
    content = setup.spec.signature.encode() + setup.outcomes.tobytes() + weights.tobytes()
    return zlib.crc32(content) % 2**24  # small enough for single precision to hold


def coordinates(setup: Setup, terms: dict[str, list[str]]) -> dict[str, Sequence[object]]:
    """A PyMC model's labels: for each equation's `terms`, for any groups, and for the rows."""
    labels: dict[str, Sequence[object]] = {f"{name}_term": terms[name] for name in terms}
    if setup.intercept_column:
        labels["group"] = [str(level) for level in setup.group_levels]
    labels["row"] = range(setup.account.nobs)
    return labels


def group_variables(setup: Setup, layout: Layout, draws: Floats) -> list[NamedDraws]:
    """Draws of θ as each equation's varying intercepts, their deviates and any fitted deviation."""
    labels = [str(level) for level in setup.group_levels]
    variables = []
    for name, block in layout.group_effects.items():
        sd = layout.group_sd(name, draws)
        deviates = draws[..., block]
        if name in layout.group_sds:
            variables.append(NamedDraws(f"{name}_group_sd", sd))
        variables.append(NamedDraws(f"{name}_group", sd[..., None] * deviates, "group", labels))
        variables.append(NamedDraws(f"raw_{name}_group", deviates, "group", labels))
    return variables


def read_group_variables(layout: Layout, read: DrawReader, thetas: Floats) -> None:
    """The reverse of `group_variables`: fill in `thetas` from PyMC's draws."""
    for name, block in layout.group_effects.items():
        thetas[..., block] = read(f"raw_{name}_group", layout.group_count)
    for name, position in layout.group_sds.items():
        thetas[..., position] = np.log(read(f"{name}_group_sd"))
