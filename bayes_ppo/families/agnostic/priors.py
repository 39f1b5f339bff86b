"""The agnostic model's priors. In θ nearly all are normal; `unseen` gives the deviates meaning."""

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Floats
from bayes_ppo.errors import SpecError, suggestion
from bayes_ppo.families.agnostic.kernel import AgnosticPriorTerms, agnostic_log_prior
from bayes_ppo.families.agnostic.parameters import AgnosticLayout
from bayes_ppo.spec.model import AGNOSTIC_EQUATIONS, AGNOSTIC_KEYS, COVARIATES, Spec
from bayes_ppo.spec.priors import Prior
from bayes_ppo.spec.topics import MEASURES
from bayes_ppo.survey.setup import Setup

_INTERCEPT_SD = 3.0
_SEEN_SLOPE_SD = 2.5  # weak, since the data identify these slopes
# The scale of a slope δ for each standard deviation of a number, and for the step of a dummy.
_UNSEEN_SLOPE_SCALES = (0.13, 0.26)
_SIMILARITY = Prior("normal", (0.75, 0.45))  # κ for the noes
_GROUP_SD = Prior("half_normal", (0.85,))


def group_sd_prior(spec: Spec) -> Prior:
    """The prior on the standard deviation of varying intercepts."""
    return spec.own_priors.get("group_sd", _GROUP_SD)


class AgnosticPriors:
    """Independent normal priors on θ, but for half-normal ones on the groups' deviations.

    A slope δ is s·sinh(θ/s), s being the sd of its element of θ. That has the
    tails of a t with three degrees of freedom, so an audit can overrule it, and yet θ stays normal.
    With `flat`, as for the MLE, those are dropped that an audit of the noes can do without.
    """

    def __init__(self, setup: Setup, layout: AgnosticLayout, flat: bool = False) -> None:
        self.spec, self.layout, self.is_flat = setup.spec, layout, flat
        self.binary, given = setup.equations[COVARIATES].binary, setup.spec.own_priors
        self.mean, self.sd = np.zeros(layout.size), np.ones(layout.size)
        self.group_sd = group_sd_prior(setup.spec)
        self.setup = setup
        keys = [*AGNOSTIC_KEYS, *["group_sd"] * bool(layout.group_sds)]
        if unknown := [key for key in given if key not in keys]:
            raise SpecError(
                f"The agnostic model has no parameter {unknown[0]!r} to take a prior. "
                f"{suggestion(unknown[0], keys)}"
            )
        self.heavy = np.zeros(layout.size, dtype=bool)
        for name, block in layout.blocks.items():
            slopes, is_seen = slice(block.start + 1, block.stop), name in AGNOSTIC_EQUATIONS[:2]
            if is_seen:
                self.sd[block.start] = _INTERCEPT_SD
            if name in given:
                self.mean[slopes], self.sd[slopes] = given[name].parameters
            elif is_seen:
                self.sd[slopes] = _SEEN_SLOPE_SD
            else:
                self.sd[slopes] = np.take(_UNSEEN_SLOPE_SCALES, np.array(self.binary[1:], int))
                self.heavy[slopes] = not flat
        similarities = (
            given.get("similarity", _SIMILARITY),
            given.get("unproved_similarity", setup.default_priors.unproved_similarity),
        )
        for position, prior in zip(layout.similarities, similarities, strict=False):
            self.mean[position], self.sd[position] = prior.parameters
        self.precision = self.sd**-2.0
        self.precision[list(layout.group_sds.values())] = 0.0
        if flat:
            self.precision[: layout.similarities[0]] = 0.0
            self.precision[layout.share_deviates[0]] = bool(self.spec.known)
        sds = np.array(list(layout.group_sds.values()), dtype=np.int64)
        self.terms = AgnosticPriorTerms(
            self.mean, self.precision, self.sd * self.heavy, sds, self.group_sd.parameters[0]
        )

    def natural(self, theta: Floats) -> Floats:
        """θ with the slopes δ in place of their deviates, along the last axis."""
        result, scale = theta.copy(), self.sd[self.heavy]
        result[..., self.heavy] = scale * np.sinh((theta[..., self.heavy] / scale).clip(-30, 30))
        return result

    def free_part(self, completed: Floats) -> Floats:
        """θ itself, with the deviates of the slopes δ, from a completed θ."""
        theta, scale = completed[..., : self.layout.size].copy(), self.sd[self.heavy]
        theta[..., self.heavy] = scale * np.arcsinh(theta[..., self.heavy] / scale)
        return theta

    def density(self, theta: Floats, jacobian: bool) -> tuple[float, Floats]:
        """The log prior of θ, up to a constant, and its gradient."""
        return agnostic_log_prior(theta, self.terms, jacobian)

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
        meanings = ["log odds at the mean covariates", *steps[1:]] * 2
        meanings += ["", *steps[1:], "how closely the truth follows the odds of a proved yes"] * 2
        rows = [
            (f"{sd:g} × sinh(normal(0, 1))" if heavy else str(Prior("normal", (mean, sd))), meaning)
            for mean, sd, heavy, meaning in zip(
                self.mean,
                self.sd,
                self.heavy,
                meanings[: layout.similarities[-1] + 1],
                strict=False,
            )
        ]
        chosen = self.setup.false_no_prior
        rows[layout.share_deviates[0]] = (
            ("set by known=", " and ".join(spec.known_figures))
            if spec.known
            else (str(chosen.prior), f"false noes as a share of {MEASURES[chosen.measure]}")
        )
        if spec.card:
            rows[layout.share_deviates[1]] = (
                (
                    str(self.setup.unproved_prior.prior),
                    "participants as a share of the unproved yeses",
                )
                if spec.proof_rate == 1.0
                else (str(spec.proof_rate), "the proof rate, above the share that was proved")
            )
        rows += [(str(self.group_sd), "in log odds")] * len(layout.group_sds)
        return pd.DataFrame(rows, layout.index, ["prior", "applies_to"])
