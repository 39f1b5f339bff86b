"""The agnostic model's priors. In θ nearly all are normal; `unseen` gives the deviates meaning."""

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Floats
from bayes_ppo.errors import SpecError, suggestion
from bayes_ppo.estimators.agnostic.layout import AgnosticLayout
from bayes_ppo.estimators.density.priors import log_sd_density
from bayes_ppo.spec.model import AGNOSTIC_EQUATIONS, AGNOSTIC_KEYS, COVARIATES
from bayes_ppo.spec.priors import Prior
from bayes_ppo.spec.topics import MEASURES
from bayes_ppo.survey.setup import Setup

_INTERCEPT_SD = 3.0
# The sd of a slope for each standard deviation of a number, and for the step of a dummy.
_SLOPE_SDS = {
    "proved_vs_no": (1.0, 1.0),
    "proved_vs_failed": (0.5, 1.0),
    "false_noes": (0.13, 0.26),
}
_SIMILARITY = (0.65, 0.3)
_GROUP_SD = Prior("half_normal", (0.85,))


class AgnosticPriors:
    """Independent normal priors on θ, but for half-normal ones on the groups' deviations.

    A slope δ of the false noes is s·sinh(θ/s), s being the sd of its element of θ. That has the
    tails of a t with three degrees of freedom, so an audit can overrule it, and yet θ stays normal.
    With `flat`, as for the MLE, those are dropped that an audit can do without.
    """

    def __init__(self, setup: Setup, layout: AgnosticLayout, flat: bool = False) -> None:
        self.spec, self.layout, self.is_flat = setup.spec, layout, flat
        self.binary, given = setup.equations[COVARIATES].binary, setup.spec.priors
        self.mean, self.sd = np.zeros(layout.size), np.ones(layout.size)
        self.group_sd = given.get("group_sd", _GROUP_SD)
        keys = [*AGNOSTIC_KEYS, *["group_sd"] * bool(layout.group_sds)]
        for key in (key for key in given if key not in keys):
            raise SpecError(
                f"The agnostic model has no parameter {key!r} to take a prior. "
                f"{suggestion(key, keys)}"
            )
        for name in AGNOSTIC_EQUATIONS:
            slopes = slice(layout.blocks[name].start + 1, layout.blocks[name].stop)
            self.sd[slopes] = np.take(_SLOPE_SDS[name], np.array(self.binary[1:], dtype=int))
            if name in given:
                self.mean[slopes], self.sd[slopes] = given[name].parameters
        self.heavy = slice(
            layout.level + 1,
            layout.level + 1 if flat or "false_noes" in given else layout.similarity,
        )
        self.sd[[0, layout.k]] = _INTERCEPT_SD
        similarity = given["similarity"].parameters if "similarity" in given else _SIMILARITY
        self.mean[layout.similarity], self.sd[layout.similarity] = similarity
        self.precision = self.sd**-2.0
        self.precision[list(layout.group_sds.values())] = 0.0
        if flat:
            self.precision[: layout.similarity] = 0.0
            self.precision[layout.level] = bool(self.spec.known)

    def natural(self, theta: Floats) -> Floats:
        """θ with the slopes δ in place of their deviates, along the last axis."""
        result, scale = theta.copy(), self.sd[self.heavy]
        result[..., self.heavy] = scale * np.sinh((theta[..., self.heavy] / scale).clip(-30, 30))
        return result

    def deviates(self, natural: Floats) -> Floats:
        """The inverse of `natural`."""
        result, scale = natural.copy(), self.sd[self.heavy]
        result[..., self.heavy] = scale * np.arcsinh(natural[..., self.heavy] / scale)
        return result

    def density(self, theta: Floats, jacobian: bool) -> tuple[float, Floats]:
        """The log prior of θ, up to a constant, and its gradient."""
        distance = self.mean - theta
        gradient = self.precision * distance
        value = -0.5 * float(gradient @ distance)
        for position in self.layout.group_sds.values():
            part, gradient[position] = log_sd_density(theta[position], self.group_sd, jacobian)
            value += part
        return value, gradient

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Draws of θ from the prior."""
        theta = rng.normal(self.mean, self.sd, (count, self.layout.size))
        for position in self.layout.group_sds.values():
            theta[:, position] = np.log(np.abs(theta[:, position]) * self.group_sd.parameters[0])
        return theta

    def table(self) -> pd.DataFrame:
        """Each parameter's prior, and the quantity that it is placed on."""
        layout, spec = self.layout, self.spec
        steps = [
            "from one value to the other" if b else "per standard deviation" for b in self.binary
        ]
        meanings = ["log odds at the mean covariates", *steps[1:]] * 3
        meanings.append("how closely false noes follow the odds of a proved yes")
        rows = [
            (str(Prior("normal", (mean, sd))), meaning)
            for mean, sd, meaning in zip(self.mean, self.sd, meanings, strict=False)
        ]
        for j in range(layout.size)[self.heavy]:
            rows[j] = (f"{self.sd[j]:g} × sinh(normal(0, 1))", rows[j][1])
        chosen = spec.false_no_prior
        rows[layout.level] = (
            ("set by known=", " and ".join(spec.known.figures))
            if spec.known
            else (str(chosen.prior), f"false noes as a share of {MEASURES[chosen.measure]}")
        )
        if layout.proof is not None:
            rows.append((str(spec.proof_rate), "the rate itself, above the share that was proved"))
        rows += [(str(self.group_sd), "in log odds")] * len(layout.group_sds)
        return pd.DataFrame(rows, layout.index, ["prior", "applies_to"])
