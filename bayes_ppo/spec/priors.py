"""Priors as users write them."""

import math
import re
from dataclasses import dataclass
from typing import Any

from bayes_ppo.errors import SpecError

_PARAMETERS = {
    "flat": (),
    "normal": ("mean", "sd"),
    "student_t": ("df", "mean", "scale"),
    "beta": ("alpha", "beta"),
    "half_normal": ("sd",),
}


@dataclass(frozen=True)
class Prior:
    """A distribution by name. Its text form, such as ``normal(0, 1)``, parses back to it."""

    family: str
    parameters: tuple[float, ...] = ()

    def __str__(self) -> str:
        numbers = ", ".join(f"{value:.15g}" for value in self.parameters)
        return f"{self.family}({numbers})" if numbers else self.family


FLAT = Prior("flat")


def _from_pymc(value: Any) -> tuple[str, list[Any]]:
    """Read a constant, scalar distribution made with ``.dist()``."""
    operation = value.owner.op
    family = {"t": "student_t", "studentt": "student_t", "halfnormal": "half_normal"}.get(
        operation.name, operation.name
    )
    numbers = [parameter.eval().item() for parameter in operation.dist_params(value.owner)]
    return family, numbers[1:] if family == "half_normal" else numbers


def parse_prior(value: Any, where: str, families: tuple[str, ...]) -> Prior:
    """Read a prior from text, a (mean, sd) pair or a PyMC distribution."""
    forms = " or ".join(
        repr(f"{name}({', '.join(_PARAMETERS[name])})".removesuffix("()")) for name in families
    )
    error = SpecError(f"The prior for {where} cannot be {value!r}. Write {forms}, with numbers.")
    try:
        if isinstance(value, tuple | list):
            family, numbers = "normal", list(value)
        elif hasattr(value, "owner"):
            family, numbers = _from_pymc(value)
        elif match := re.fullmatch(r"\s*(\w+)\s*(?:\((.*)\))?\s*", str(value)):
            family, numbers = match[1].lower(), match[2].split(",") if match[2] else []
        else:
            raise error
        parameters = tuple(float(number) for number in numbers)
    except (AttributeError, TypeError, ValueError):
        raise error from None
    if family not in families or len(parameters) != len(_PARAMETERS[family]):
        raise error
    for name, number in zip(_PARAMETERS[family], parameters, strict=True):
        if not math.isfinite(number) or (name != "mean" and number <= 0):
            need = "finite" if name == "mean" else "positive and finite"
            raise SpecError(f"In the prior for {where}, {name} must be {need}, not {number:g}.")
    return Prior(family, parameters)
