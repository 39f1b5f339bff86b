"""The combinations of features that a specification refuses."""

from bayes_ppo.errors import SpecError
from bayes_ppo.spec.model import CARD_KEYS, Spec
from bayes_ppo.spec.topics import CARD_MEASURE, MEASURES


def refuse_combinations(spec: Spec) -> None:
    """Raise a `SpecError` if two arguments cannot go together."""
    if spec.uses_check and spec.validated is None:
        raise SpecError("Give validated=, the column that says who proved their yes.")
    if spec.agnostic:
        _refuse_for_agnostic(spec)
    else:
        _refuse_for_copula(spec)
    _refuse_rival_assumptions(spec)


def _refuse_for_copula(spec: Spec) -> None:
    if spec.likelihood == "ppo" and spec.reported is None:
        raise SpecError(
            'PPO needs the answers too. Give reported=, or use likelihood="po" without them.'
        )
    if spec.likelihood == "po" and spec.false_positives is not None:
        raise SpecError(
            "PO does not see false yeses, so it cannot estimate false_positives=. Use PPO."
        )
    if spec.likelihood == "po" and spec.check.audit is not None:
        raise SpecError("PO does not tell noes from failed yeses, so an audit needs PPO.")
    if spec.uses_check and spec.document:
        raise SpecError('PO and PPO cannot use document=. Use likelihood="agnostic", or remove it.')
    unequal_audit = spec.validated and spec.validated.audit_probability
    if spec.groups and (spec.design or unequal_audit):
        other = "design=" if spec.design else "audit_probability="
        raise SpecError(
            f"In PO and PPO, groups= cannot be combined with {other}, because their adjustment "
            'for it is not valid for varying intercepts. Use likelihood="agnostic", which '
            "allows both."
        )


def _refuse_for_agnostic(spec: Spec) -> None:
    if spec.reported is None:
        raise SpecError("The agnostic model needs the answers too. Give reported=.")
    unusable = {
        "copula=": (spec.copula != "normal", "it has no copula"),
        "rho=": (spec.rho is not None, "it has no copula"),
        "false_positives=": (spec.false_positives, "false yeses always have their own rate"),
        "topic= beside document=": (
            spec.document and spec.topic != "any",
            "that topic's prior is for people who all answer from memory",
        ),
        'priors="flat"': (spec.priors == "flat", "only the prior says how many noes are false"),
    }
    for argument, (given, reason) in unusable.items():
        if given:
            raise SpecError(f"The agnostic model takes no {argument}: {reason}. Remove it.")


def _refuse_rival_assumptions(spec: Spec) -> None:
    """Only one argument may say how many of a doubtful group take part."""
    on_noes = [f"priors[{name!r}]" for name in MEASURES if name in spec.own_priors]
    if on_noes and spec.known:
        on_noes.append("known=")
    if on_noes and spec.topic != "any":
        on_noes.append("topic=")
    if len(on_noes) > 1:
        raise SpecError(f"{' and '.join(on_noes)} each say how many noes are false. Keep one.")
    for key in CARD_KEYS:
        if key in spec.own_priors and not spec.card:
            raise SpecError(f'priors[{key!r}] needs bp.Validation(..., proof="card").')
    if CARD_MEASURE in spec.own_priors and spec.proof_rate != 1.0:
        raise SpecError(
            f"priors[{CARD_MEASURE!r}] and proof_rate= each say how many unproved yeses are "
            "true. Keep one."
        )
