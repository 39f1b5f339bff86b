"""Priors as users write them."""

import math
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

from bayes_ppo.errors import SpecError

if TYPE_CHECKING:
    from pytensor.graph.basic import Apply

_PARAMETERS = {
    "flat": (),
    "normal": ("mean", "sd"),
    "student_t": ("df", "mean", "scale"),
    "beta": ("alpha", "beta"),
    "half_normal": ("sd",),
}
_PYMC_NAMES = {"t": "student_t", "studentt": "student_t", "halfnormal": "half_normal"}
_TEXT_FORM = re.compile(r"\s*(?P<family>\w+)\s*(?:\((?P<numbers>.*)\))?\s*")


@dataclass(frozen=True)
class Prior:
    """A distribution by name. Its text form, such as ``normal(0, 1)``, parses back to it."""

    family: str
    parameters: tuple[float, ...] = ()

    def __str__(self) -> str:
        numbers = ", ".join(f"{value:.15g}" for value in self.parameters)
        return f"{self.family}({numbers})" if numbers else self.family


FLAT = Prior("flat")


def _from_pymc(node: "Apply") -> Prior:
    """Read a constant, scalar distribution made with ``.dist()``, from the node that owns it."""
    family = _PYMC_NAMES.get(node.op.name, node.op.name)
    numbers = [float(parameter.eval().item()) for parameter in node.op.dist_params(node)]
    if family == "half_normal":  # PyTensor gives it a location too
        numbers = numbers[1:]
    return Prior(family, tuple(numbers))


def _unchecked_prior(value: object) -> Prior | None:
    """What a value says, sensible or not, or None if it has no form of a prior."""
    try:
        if isinstance(value, tuple | list):
            return Prior("normal", tuple(map(float, value)))
        if hasattr(value, "owner"):
            return _from_pymc(value.owner)
        match = _TEXT_FORM.fullmatch(str(value))
        if match is None:
            return None
        numbers = match["numbers"].split(",") if match["numbers"] else []
        return Prior(match["family"].lower(), tuple(map(float, numbers)))
    except (AttributeError, TypeError, ValueError):
        return None


def _template(family: str) -> str:
    """Such as 'normal(mean, sd)'."""
    names = _PARAMETERS[family]
    return f"{family}({', '.join(names)})" if names else family


def parse_prior(value: object, where: str, families: tuple[str, ...]) -> Prior:
    """Read a prior from text, a (mean, sd) pair or a PyMC distribution.

    It must be of one of the `families`. `where` names what it is a prior for, in messages.
    """
    prior = _unchecked_prior(value)
    if (
        prior is None
        or prior.family not in families
        or len(prior.parameters) != len(_PARAMETERS[prior.family])
    ):
        forms = " or ".join(repr(_template(family)) for family in families)
        raise SpecError(f"The prior for {where} cannot be {value!r}. Write {forms}, with numbers.")
    for name, number in zip(_PARAMETERS[prior.family], prior.parameters, strict=True):
        if not math.isfinite(number) or (name != "mean" and number <= 0):
            need = "finite" if name == "mean" else "positive and finite"
            raise SpecError(f"In the prior for {where}, {name} must be {need}, not {number:g}.")
    return prior
