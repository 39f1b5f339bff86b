"""A whole specification, and the combinations of features that it refuses."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any

from bayes_ppo.errors import SpecError, choose
from bayes_ppo.seen import NOES, UNPROVED, Doubtful
from bayes_ppo.spec.options import (
    Coding,
    Design,
    Known,
    Reading,
    Validation,
    as_option,
    is_number,
    refuse_unknown_keys,
    require_text,
    share_prior,
    value_list,
)
from bayes_ppo.spec.priors import Prior, parse_prior
from bayes_ppo.spec.topics import CARD, MEASURES, TOPICS, SharePrior

EQUATIONS = ("participation", "reporting", "false_positives")
AGNOSTIC_EQUATIONS = ("proved_vs_no", "proved_vs_failed", "false_noes", "unproved_yeses")
# The keys of priors= that belong to the agnostic model. The first need a card.
CARD_KEYS = ("unproved_true_share", "unproved_yeses", "unproved_similarity")
AGNOSTIC_KEYS = (*CARD_KEYS, *MEASURES, *AGNOSTIC_EQUATIONS[:3], "similarity")
COVARIATES = "covariates"  # the agnostic model's one set of regressors
_OPTIONS = {
    "reported": Coding,
    "validated": Validation,
    "design": Design,
    "known": Known,
    "read": Reading,
}


@dataclass(frozen=True, kw_only=True)
class Spec:
    """`Model`'s arguments other than the data, checked and in one form.

    Besides "po", "ppo" and "agnostic", `likelihood` may be "has" or "probit": the paper's rivals
    are special cases of the same four cells.
    """

    participation: str
    reporting: str
    reported: Any = None
    validated: Any = None
    likelihood: str = "ppo"
    topic: str = "any"
    copula: str = "normal"
    priors: Any = None
    rho: float | None = None
    false_positives: str | None = None
    design: Any = None
    known: Any = None
    groups: Any = None
    subset: str | None = None
    missing: Any = field(default_factory=dict)
    labels: Any = field(default_factory=dict)
    read: Any = None

    def __post_init__(self) -> None:
        for name in ("participation", "reporting", *self.formulas):
            require_text(name, getattr(self, name), 'a formula such as "age + sex"')
        if self.subset is not None:
            require_text("subset", self.subset, 'a condition such as "age >= 18"')
        choose("copula", self.copula, ("normal", "amh"))
        choose("topic", self.topic, tuple(TOPICS))
        if self.rho is not None and not (is_number(self.rho) and -1 < self.rho < 1):
            raise SpecError(
                f"rho must lie strictly between -1 and 1, not {self.rho!r}. Use "
                "±0.9999 for a bound."
            )
        cleaned = {
            name: as_option(kind, getattr(self, name), name)
            for name, kind in _OPTIONS.items()
            if getattr(self, name) is not None
        }
        answer = cleaned["validated"].answer if "validated" in cleaned else None
        if answer and cleaned.setdefault("reported", answer) != answer:
            raise SpecError("With proved=, the check's column gives the answer. Remove reported=.")
        cleaned["rho"] = None if self.rho is None else float(self.rho)
        cleaned["priors"] = _priors(self.priors)
        cleaned["groups"] = _groups(self.groups)
        cleaned["missing"] = {
            column: value_list(f"missing[{column!r}]", codes)
            for column, codes in _mapping("missing", self.missing, '{"age": [98, 99]}').items()
        }
        cleaned["labels"] = _mapping("labels", self.labels, '{"v012": "Age"}')
        for column, label in cleaned["labels"].items():
            require_text(f"labels[{column!r}]", label, "a label")
        for name, value in cleaned.items():
            object.__setattr__(self, name, value)
        self._refuse_combinations()

    def _refuse_combinations(self) -> None:
        if self.likelihood in ("po", "ppo", "agnostic") and self.validated is None:
            raise SpecError("Give validated=, the column that says who proved their yes.")
        if self.likelihood == "ppo" and self.reported is None:
            raise SpecError(
                'PPO needs the answers too. Give reported=, or use likelihood="po" without them.'
            )
        if self.likelihood == "po" and self.false_positives is not None:
            raise SpecError(
                "PO does not see false yeses, so it cannot estimate false_positives=. Use PPO."
            )
        if self.likelihood == "po" and self.validated.audit is not None:
            raise SpecError("PO does not tell noes from failed yeses, so an audit needs PPO.")
        if self.agnostic:
            self._refuse_for_agnostic()
        elif self.groups and (self.design or (self.validated and self.validated.audit_probability)):
            other = "design=" if self.design else "audit_probability="
            raise SpecError(
                f"In PO and PPO, groups= cannot be combined with {other}, because their adjustment "
                'for it is not valid for varying intercepts. Use likelihood="agnostic", which '
                "allows both."
            )
        own = [name for name in MEASURES if name in self.own_priors]
        rivals = [
            *(f"priors[{name!r}]" for name in own),
            *["known="] * bool(own and self.known),
            *["topic="] * bool(own and self.topic != "any"),
        ]
        if len(rivals) > 1:
            raise SpecError(f"{' and '.join(rivals)} each say how many noes are false. Keep one.")
        for key in CARD_KEYS:
            if key in self.own_priors and not self.card:
                raise SpecError(f'priors[{key!r}] needs bp.Validation(..., proof="card").')
        if CARD.measure in self.own_priors and self.proof_rate != 1.0:
            raise SpecError(
                f"priors[{CARD.measure!r}] and proof_rate= each say how many unproved yeses are "
                "true. Keep one."
            )

    def _refuse_for_agnostic(self) -> None:
        if self.reported is None:
            raise SpecError("The agnostic model needs the answers too. Give reported=.")
        unusable = {
            "copula=": (self.copula != "normal", "it has no copula"),
            "rho=": (self.rho is not None, "it has no copula"),
            "false_positives=": (self.false_positives, "false yeses always have their own rate"),
            'priors="flat"': (self.priors == "flat", "only the prior says how many noes are false"),
        }
        for argument, (given, reason) in unusable.items():
            if given:
                raise SpecError(f"The agnostic model takes no {argument}: {reason}. Remove it.")

    @property
    def agnostic(self) -> bool:
        """Whether this is the agnostic model, rather than one with a copula."""
        return self.likelihood == "agnostic"

    @property
    def card(self) -> bool:
        """Whether the check is one that a participant can fail."""
        return bool(self.validated and self.validated.is_card)

    @property
    def doubtful(self) -> tuple[Doubtful, ...]:
        """The groups whose true status the check leaves open."""
        return (NOES, UNPROVED) if self.card else (NOES,)

    @property
    def imputed(self) -> tuple[Doubtful, ...]:
        """The doubtful groups that this model gives a logit of their own. PO and PPO give none."""
        return self.doubtful if self.agnostic else ()

    @property
    def own_priors(self) -> dict[str, Prior]:
        """The priors that the user gave by key."""
        return self.priors if isinstance(self.priors, dict) else {}

    def _share_prior(self, measures: Iterable[str], default: SharePrior) -> SharePrior:
        given = self.own_priors
        own = (SharePrior(m, given[m], "the analyst's own choice") for m in measures if m in given)
        return next(own, default)

    @property
    def false_no_prior(self) -> SharePrior:
        """The user's own prior on false noes, or else the topic's."""
        return self._share_prior(MEASURES, TOPICS[self.topic])

    @property
    def unproved_prior(self) -> SharePrior:
        """The prior on the share of unproved yeses who take part, unless there is a proof rate."""
        return self._share_prior([CARD.measure], CARD)

    def joined(self, *names: str) -> str:
        """One formula with a constant and the terms of several."""
        texts = (getattr(self, name).strip().removeprefix("~") for name in names)
        return " + ".join([*(f"({text})" for text in texts), "1"])

    @property
    def regressor_formulas(self) -> dict[str, str]:
        """The formula of each set of regressors. The agnostic model pools both of the user's."""
        return {COVARIATES: self.joined(*self.formulas)} if self.agnostic else self.formulas

    @property
    def formulas(self) -> dict[str, str]:
        """The formula of each equation that the model has."""
        return {name: getattr(self, name) for name in EQUATIONS if getattr(self, name) is not None}

    @property
    def logistic(self) -> bool:
        """Whether the margins are logistic."""
        return self.copula == "amh"

    @property
    def link_scale(self) -> float:
        """The size of a coefficient, relative to a probit's."""
        return 1.7 if self.logistic else 1.0

    @property
    def proof_rate(self) -> Any:
        """A number, or a `Prior`."""
        return self.validated.proof_rate if self.validated else 1.0

    @property
    def group_column(self) -> str | None:
        """The column that defines the varying intercepts."""
        return next(iter(self.groups.values()), None)

    @property
    def name(self) -> str:
        """A short name for tables."""
        link = "Logit" if self.logistic else "Probit"
        if self.likelihood in ("probit", "has"):
            return link if self.likelihood == "probit" else "HAS"
        if self.agnostic:
            return "Agnostic"
        return self.likelihood.upper() + (" with shift" if self.false_positives else "")

    def to_dict(self) -> dict[str, Any]:
        """Plain data from which ``Spec(**...)`` makes the same specification."""
        return {item.name: _plain(getattr(self, item.name)) for item in fields(self)}


def _plain(value: Any) -> Any:
    if isinstance(value, Prior):
        return str(value)
    if is_dataclass(value):
        value = vars(value)
    return {key: _plain(item) for key, item in value.items()} if isinstance(value, dict) else value


def _mapping(argument: str, value: Any, example: str) -> dict[str, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise SpecError(f"{argument} must be a mapping such as {example}, not {value!r}.")
    return dict(value or {})


def _groups(value: Any) -> dict[str, str]:
    if isinstance(value, str):
        value = dict.fromkeys(EQUATIONS[:2], value)
    groups = _mapping("groups", value, '{"participation": "district"}')
    refuse_unknown_keys(groups, list(EQUATIONS[:2]), "groups")
    for column in groups.values():
        require_text("groups", column)
    if len(set(groups.values())) > 1:
        raise SpecError("Both equations must use the same column for groups=.")
    return {name: groups[name] for name in EQUATIONS if name in groups}


def _priors(value: Any) -> str | dict[str, Prior]:
    if isinstance(value, str):
        return choose("priors", value, ("flat",))
    given: dict[str, Any] = {}
    for key, item in _mapping("priors", value, '{"reporting": "normal(0, 0.5)"}').items():
        name = ".".join(map(str, key)) if isinstance(key, tuple) else str(key)
        if isinstance(item, Mapping):
            given |= {f"{name}.{term}": prior for term, prior in item.items()}
        else:
            given[name] = item
    if "dependence.rho" in given:
        given["rho"] = given.pop("dependence.rho")
    families = {"rho": ("beta", "flat"), "group_sd": ("half_normal",)}
    families |= dict.fromkeys(AGNOSTIC_KEYS, ("normal",))
    return {
        key: share_prior(item, repr(key))
        if key in (*MEASURES, CARD.measure)
        else parse_prior(item, repr(key), families.get(key, ("normal", "student_t", "flat")))
        for key, item in given.items()
    }
