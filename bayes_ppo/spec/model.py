"""A whole specification, and what its likelihood makes of a survey."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bayes_ppo import seen
from bayes_ppo.arrays import Ints
from bayes_ppo.copulas import has_logistic_margins
from bayes_ppo.errors import SpecError
from bayes_ppo.seen import NOES, UNCHECKED, UNPROVED, Doubtful
from bayes_ppo.spec.options import Code, Coding, Design, Known, Reading, Validation
from bayes_ppo.spec.priors import Prior
from bayes_ppo.spec.topics import MEASURES, SharePrior

EQUATIONS = ("participation", "reporting", "false_positives")
AGNOSTIC_EQUATIONS = ("proved_vs_no", "proved_vs_failed", "false_noes", "unproved_yeses")
# The keys of priors= that belong to the agnostic model. `CARD_KEYS` need a card.
CARD_KEYS = ("unproved_true_share", "unproved_yeses", "unproved_similarity")
AGNOSTIC_KEYS = (*CARD_KEYS, *MEASURES, *AGNOSTIC_EQUATIONS[:3], "similarity")
COVARIATES = "covariates"  # the agnostic model's one set of regressors

Priors = Literal["flat"] | dict[str, Prior]


@dataclass(frozen=True, kw_only=True)
class Spec:
    """`Model`'s arguments other than the data, checked and in one form by `make_spec`.

    Besides "po", "ppo" and "agnostic", `likelihood` may be "has" or "probit": the paper's rivals
    are special cases of the same four cells. Code outside the families does not ask which it is.
    It asks for the property that it needs, such as `uses_answers`.
    """

    participation: str
    reporting: str
    reported: Coding | None
    validated: Validation | None
    likelihood: str
    topic: str
    copula: str
    priors: Priors
    rho: float | None
    false_positives: str | None
    design: Design | None
    known: Known | None
    groups: dict[str, str]
    subset: str | None
    derive: dict[str, str]
    missing: dict[str, tuple[Code, ...]]
    labels: dict[str, str]
    read: Reading | None
    id: tuple[str, ...]

    # The likelihood

    @property
    def agnostic(self) -> bool:
        """Whether this is the agnostic model, rather than one with a copula."""
        return self.likelihood == "agnostic"

    @property
    def name(self) -> str:
        """A short name for tables."""
        if self.likelihood == "probit":
            return "Logit" if self.logistic else "Probit"
        if self.agnostic:
            return "Agnostic"
        if self.likelihood == "ppo" and self.false_positives:
            return "PPO with shift"
        return self.likelihood.upper()

    @property
    def signature(self) -> str:
        """The choices that decide the likelihood, as text. Saved draws hold its checksum."""
        choices = (self.likelihood, self.copula, self.rho, self.card, self.proof_rate, self.known)
        return repr(choices)

    @property
    def uses_answers(self) -> bool:
        """Whether the likelihood tells a no from a yes without proof. PO does not."""
        return self.likelihood != "po"

    @property
    def uses_check(self) -> bool:
        """Whether the likelihood has a chance of proof. HAS and the naive probits do not."""
        return self.likelihood not in ("has", "probit")

    @property
    def models_misreporting(self) -> bool:
        """Whether an answer may be false. A naive probit takes what it sees for the truth."""
        return self.likelihood != "probit"

    @property
    def needs_failed_yeses(self) -> bool:
        """Whether the likelihood has no maximum unless some yes failed the check."""
        return self.likelihood == "ppo"

    @property
    def logistic(self) -> bool:
        """Whether the margins are logistic."""
        return has_logistic_margins(self.copula)

    @property
    def link_scale(self) -> float:
        """The size of a coefficient, relative to a probit's."""
        return 1.7 if self.logistic else 1.0

    def outcomes(self, codes: Ints) -> Ints:
        """What the likelihood uses of what was seen. Both are codes from `bayes_ppo.seen`."""
        # No likelihood uses the audit of the unchecked yeses.
        codes = np.where(codes & seen.NEVER_CHECKED, seen.SAID_YES, codes)
        codes = np.where(codes & seen.ON_DOCUMENT, seen.SAID_NO, codes)
        proved = codes == seen.PROVED
        said_yes = (codes & seen.SAID_NO) == 0
        if self.likelihood == "po":
            codes = np.where(proved, seen.PROVED, seen.NOT_PROVED)
        elif self.likelihood == "ppo":  # the paper has no audit of the unproved yeses
            unproved = (codes | seen.FAILED) == seen.FAILED  # no cell outside FAILED
            codes = np.where(unproved, seen.FAILED, codes)
        elif self.likelihood == "has":
            codes = np.where(said_yes, seen.SAID_YES, seen.SAID_NO)
        elif self.likelihood == "probit":
            takes_part = proved if self.validated else said_yes
            codes = np.where(takes_part, seen.TAKES_PART, seen.STAYS_OUT)
        return codes.astype(np.uint8)

    @property
    def outcome_values(self) -> tuple[int, ...]:
        """The code that each value of a PyMC model's outcome stands for."""
        return seen.AGNOSTIC_VALUES if self.uses_answers else seen.PO_VALUES

    # The check, and those whom it leaves in doubt

    @property
    def check(self) -> Validation:
        """`validated`, for code that cannot do without it."""
        if self.validated is None:
            raise SpecError("Give validated=, the column that says who proved their yes.")
        return self.validated

    @property
    def card(self) -> bool:
        """Whether the check is one that a participant can fail."""
        return bool(self.validated and self.validated.is_card)

    @property
    def document(self) -> Coding | None:
        """The column that says whose card was seen, if the card lists several things."""
        return self.validated.document if self.validated else None

    @property
    def proof_rate(self) -> float | Prior:
        """The share of participants who can prove it, or its prior."""
        return self.validated.proof_rate if self.validated else 1.0

    @property
    def card_without_rate(self) -> bool:
        """Whether the check is a card with no proof rate, which PO and PPO take as a record."""
        return self.card and self.proof_rate == 1.0

    @property
    def doubtful(self) -> tuple[Doubtful, ...]:
        """The groups whose true status the check leaves open."""
        return (NOES, UNPROVED) if self.card else (NOES,)

    @property
    def auditable(self) -> tuple[Doubtful, ...]:
        """The groups that an audit may cover: the doubtful ones, and any yeses never checked."""
        return (*self.doubtful, UNCHECKED)

    @property
    def imputed(self) -> tuple[Doubtful, ...]:
        """The doubtful groups that this model gives a logit of their own. PO and PPO give none."""
        return self.doubtful if self.agnostic else ()

    # Priors and outside figures

    @property
    def own_priors(self) -> dict[str, Prior]:
        """The priors that the user gave by key."""
        return {} if self.priors == "flat" else self.priors

    def priors_without(self, *keys: str) -> Priors:
        """`priors`, less any of these keys."""
        if self.priors == "flat":
            return "flat"
        return {key: prior for key, prior in self.priors.items() if key not in keys}

    def share_prior(self, measures: Iterable[str], default: SharePrior) -> SharePrior:
        """The user's prior on one of some measures of a share, or else the default."""
        for measure in measures:
            if measure in self.own_priors:
                return SharePrior(measure, self.own_priors[measure], "the analyst's own choice")
        return default

    @property
    def known_figures(self) -> dict[str, tuple[float, float]]:
        """Each outside figure and its standard error, by rate."""
        return self.known.figures if self.known else {}

    # Formulas

    @property
    def formulas(self) -> dict[str, str]:
        """The formula of each equation that the user wrote."""
        return {name: getattr(self, name) for name in EQUATIONS if getattr(self, name) is not None}

    def joined(self, *equations: str) -> str:
        """One formula with a constant and the terms of several."""
        texts = [self.formulas[name].strip().removeprefix("~") for name in equations]
        return "".join(f"({text}) + " for text in texts) + "1"

    @property
    def shares_regressors(self) -> bool:
        """Whether one set of regressors, from all of the formulas, serves every index."""
        return self.agnostic

    @property
    def regressor_formulas(self) -> dict[str, str]:
        """The formula of each set of regressors."""
        if self.shares_regressors:
            return {COVARIATES: self.joined(*self.formulas)}
        return self.formulas

    @property
    def group_column(self) -> str | None:
        """The column of `groups`."""
        return next(iter(self.groups.values()), None)

    @property
    def pooled_column(self) -> str | None:
        """That column, if its groups are pooled after the fit. PO and PPO give them intercepts."""
        return self.group_column if self.agnostic else None
