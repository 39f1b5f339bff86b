"""The agnostic model's priors. In θ nearly all are normal; `unseen` gives the deviates meaning."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_ppo.analysis.outside import OutsideFigure
from bayes_ppo.arrays import Floats
from bayes_ppo.errors import SpecError, suggestion
from bayes_ppo.families.agnostic import unseen
from bayes_ppo.families.agnostic.kernel import AgnosticPriorTerms, agnostic_log_prior
from bayes_ppo.families.agnostic.parameters import FIRST_DOUBTFUL, AgnosticLayout
from bayes_ppo.spec.model import AGNOSTIC_KEYS, COVARIATES, Spec
from bayes_ppo.spec.priors import Prior
from bayes_ppo.spec.topics import MEASURES
from bayes_ppo.survey.setup import Setup

_INTERCEPT_SD = 3.0
_SEEN_SLOPE_SD = 2.5  # weak, since the data identify these slopes
# The scale of a slope δ for each standard deviation of a number, and for the step of a dummy.
_NUMBER_SLOPE_SCALE = 0.13
_DUMMY_SLOPE_SCALE = 0.26
_LARGEST_DEVIATE = 30  # as in the kernel, where it keeps sinh finite
_SIMILARITY = Prior("normal", (0.75, 0.45))  # κ for the noes
_GROUP_SD = Prior("half_normal", (0.85,))


def group_sd_prior(spec: Spec) -> Prior:
    """The prior on the standard deviation of pooled districts' log odds."""
    return spec.own_priors.get("group_sd", _GROUP_SD)


def _refuse_unknown_keys(spec: Spec) -> None:
    keys = list(AGNOSTIC_KEYS)
    if spec.groups:
        keys.append("group_sd")
    for key in spec.own_priors:
        if key not in keys:
            raise SpecError(
                f"The agnostic model has no parameter {key!r} to take a prior. "
                f"{suggestion(key, keys)}"
            )


class AgnosticPriors:
    """Independent normal priors on θ.

    By default a slope δ is s·sinh(θ/s), s being the sd of its element of θ. That has the tails of a
    t with three degrees of freedom, so an audit can overrule it, and yet θ stays normal.

    Parameters
    ----------
    flat
        Whether to drop the priors that an audit of the noes can do without, as the MLE does.

    Attributes
    ----------
    mean, sd : arrays (p,)
        Of each element of θ. A deviate's are 0 and 1.
    precision : array (p,)
        1 / sd², or 0 for an element that has no normal prior.
    heavy : array (p,) of bool
        The slopes that are s·sinh(θ/s).
    terms : AgnosticPriorTerms
        All the priors, as the kernel takes them.
    """

    def __init__(self, setup: Setup, layout: AgnosticLayout, flat: bool = False) -> None:
        _refuse_unknown_keys(setup.spec)
        self.setup = setup
        self.layout = layout
        self.is_flat = flat
        self.mean = np.zeros(layout.size)
        self.sd = np.ones(layout.size)
        self.heavy = np.zeros(layout.size, dtype=bool)
        for equation in layout.equations:
            self._set_coefficients(equation)
        self._set_similarities()

        self.precision = self.sd**-2.0
        if flat:
            self.precision[: layout.blocks["false_noes"].stop] = 0.0
            if setup.spec.known:  # an outside figure is data, and enters through this deviate
                self.precision[layout.share_deviates[0]] = 1.0
        self.terms = AgnosticPriorTerms(
            mean=self.mean,
            precision=self.precision,
            tail_scale=np.where(self.heavy, self.sd, 0.0),
        )

    def _set_coefficients(self, equation: str) -> None:
        """Fill in one equation's priors. The user's replace only those of its slopes."""
        given = self.setup.spec.own_priors
        block = self.layout.blocks[equation]
        slopes = slice(block.start + 1, block.stop)
        is_seen = equation in self.layout.equations[:FIRST_DOUBTFUL]
        if is_seen:
            self.sd[block.start] = _INTERCEPT_SD
        if equation in given:
            self.mean[slopes], self.sd[slopes] = given[equation].parameters
        elif is_seen:
            self.sd[slopes] = _SEEN_SLOPE_SD
        else:
            is_dummy = self.setup.equations[COVARIATES].binary[1:]
            self.sd[slopes] = np.where(is_dummy, _DUMMY_SLOPE_SCALE, _NUMBER_SLOPE_SCALE)
            self.heavy[slopes] = not self.is_flat

    def _set_similarities(self) -> None:
        given = self.setup.spec.own_priors
        of_noes = given.get("similarity", _SIMILARITY)
        of_unproved = given.get(
            "unproved_similarity", self.setup.default_priors.unproved_similarity
        )
        for position, prior in zip(self.layout.similarities, (of_noes, of_unproved), strict=False):
            self.mean[position], self.sd[position] = prior.parameters

    def natural(self, theta: Floats) -> Floats:
        """θ with the slopes δ in place of their deviates, along the last axis."""
        scale = self.sd[self.heavy]
        deviates = (theta[..., self.heavy] / scale).clip(-_LARGEST_DEVIATE, _LARGEST_DEVIATE)
        result = theta.copy()
        result[..., self.heavy] = scale * np.sinh(deviates)
        return result

    def free_part(self, completed: Floats) -> Floats:
        """θ itself, with the deviates of the slopes δ, from a completed θ."""
        scale = self.sd[self.heavy]
        theta = completed[..., : self.layout.size].copy()
        theta[..., self.heavy] = scale * np.arcsinh(theta[..., self.heavy] / scale)
        return theta

    def density(self, theta: Floats, jacobian: bool) -> tuple[float, Floats]:
        """The log prior of θ, up to a constant, and its gradient. It needs no `jacobian`."""
        return agnostic_log_prior(theta, self.terms)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Draws of θ from the prior."""
        return rng.normal(self.mean, self.sd, (count, self.layout.size))

    def _describe_element(self, position: int) -> str:
        """The prior of a coefficient or a similarity, in words."""
        if self.heavy[position]:
            return f"{self.sd[position]:g} × sinh(normal(0, 1))"
        return str(Prior("normal", (self.mean[position], self.sd[position])))

    def _first_row(self, equation: str) -> tuple[str, str]:
        """The table's row for an equation's intercept, or for the share that takes its place."""
        spec = self.setup.spec
        if equation == "false_noes":
            if spec.known:
                return "set by known=", " and ".join(spec.known_figures)
            chosen = self.setup.false_no_prior
            return str(chosen.prior), f"false noes as a share of {MEASURES[chosen.measure]}"
        if equation == "unproved_yeses":
            if spec.proof_rate != 1.0:
                return str(spec.proof_rate), "the proof rate, above the share that was proved"
            prior = self.setup.unproved_prior.prior
            return str(prior), "participants as a share of the unproved yeses"
        intercept = self.layout.blocks[equation].start
        return self._describe_element(intercept), "log odds at the mean covariates"

    def table(self) -> pd.DataFrame:
        """Each parameter's prior, and the quantity that it is placed on."""
        layout = self.layout
        is_dummy = self.setup.equations[COVARIATES].binary[1:]
        rows = {}
        for equation, block in layout.blocks.items():
            rows[block.start] = self._first_row(equation)
            for position, dummy in enumerate(is_dummy, block.start + 1):
                meaning = "from one value to the other" if dummy else "per standard deviation"
                rows[position] = (self._describe_element(position), meaning)
        for position in layout.similarities:
            meaning = "how closely the truth follows the odds of a proved yes"
            rows[position] = (self._describe_element(position), meaning)
        named = {layout.names[position]: rows[position] for position in sorted(rows)}
        spec = self.setup.spec
        if spec.groups:
            name = ("participation", f"sd({spec.group_column})")
            named[name] = (str(group_sd_prior(spec)), "in log odds")
        index = pd.MultiIndex.from_tuples(list(named), names=layout.index.names)
        return pd.DataFrame(list(named.values()), index, ["prior", "applies_to"])


def measure_of(setup: Setup) -> str:
    """The quantity in which the assumption about the noes is made."""
    spec = setup.spec
    if not spec.known:
        return setup.false_no_prior.measure
    return "false_negative_rate" if spec.known.false_negative_rate else "prevalence"


def known_prevalence(setup: Setup) -> OutsideFigure | None:
    """Any outside figure for prevalence, with the sampling error of this survey's own."""
    if "prevalence" not in setup.spec.known_figures:
        return None
    rows = setup.rows
    _, of_answers = rows.share_with_error(rows.said_yes)
    _, of_proofs = rows.share_with_error(rows.proved)
    mean, error = setup.spec.known_figures["prevalence"]
    return OutsideFigure(mean, error, max(of_answers, of_proofs), setup.degrees_of_freedom)


def unseen_of(setup: Setup) -> unseen.Unseen:
    """The assumptions about the doubtful groups' shares, as the kernel takes them."""
    spec = setup.spec
    check = unseen.SHARE_PRIOR if spec.card else unseen.RECORD
    unproved_prior = setup.unproved_prior.prior
    proof_rate = 1.0
    if isinstance(spec.proof_rate, Prior):
        check = unseen.PROOF_RATE_PRIOR
        unproved_prior = spec.proof_rate
    elif spec.proof_rate != 1.0:
        check = unseen.PROOF_RATE
        proof_rate = float(spec.proof_rate)
    figure = known_prevalence(setup)
    return unseen.Unseen(
        raw_shares=unseen.SeenShares(*setup.rows.outcome_shares.tolist()),
        measure=unseen.MEASURES.index(measure_of(setup)),
        noes_shape=_pair(setup.false_no_prior.prior.parameters),
        check=check,
        unproved_shape=_pair(unproved_prior.parameters),
        proof_rate=proof_rate,
        known_prevalence=_pair((figure.mean, figure.gap_error) if figure else unseen.NOT_KNOWN),
        known_rate=_pair(spec.known_figures.get("false_negative_rate", unseen.NOT_KNOWN)),
    )


def _pair(numbers: Sequence[float]) -> tuple[float, float]:
    """Two floats. A whole number among them would have the kernel compiled again."""
    first, second = numbers
    return float(first), float(second)
