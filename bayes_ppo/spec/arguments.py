"""From `Model`'s arguments, in any form that a user may give them, to a `Spec`."""

from collections.abc import Mapping

from bayes_ppo.copulas import COPULAS
from bayes_ppo.errors import SpecError, choose
from bayes_ppo.spec.combinations import refuse_combinations
from bayes_ppo.spec.model import AGNOSTIC_KEYS, Priors, Spec
from bayes_ppo.spec.options import (
    Code,
    Coding,
    Design,
    Known,
    Option,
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
from bayes_ppo.spec.topics import CARD_MEASURE, MEASURES, TOPICS

_FORMULA = 'a formula such as "age + sex"'
_GROUPED_EQUATIONS = ["participation", "reporting"]


def make_spec(
    *,
    participation: object,
    reporting: object = None,
    reported: object = None,
    validated: object = None,
    likelihood: object = "ppo",
    topic: object = "any",
    copula: object = "normal",
    priors: object = None,
    rho: object = None,
    false_positives: object = None,
    design: object = None,
    known: object = None,
    groups: object = None,
    subset: object = None,
    derive: object = None,
    missing: object = None,
    labels: object = None,
    read: object = None,
    id: object = None,
) -> Spec:
    """Check the arguments, which `Model` describes, and put each in one form."""
    check = _option(Validation, validated, "validated")
    if reporting is None:
        if likelihood != "agnostic":
            raise SpecError(
                "The paper's model needs reporting=, a formula for what goes with answering "
                'truthfully. Give it, or use likelihood="agnostic".'
            )
        reporting = participation
    spec = Spec(
        participation=require_text("participation", participation, _FORMULA),
        reporting=require_text("reporting", reporting, _FORMULA),
        false_positives=_optional_text("false_positives", false_positives, _FORMULA),
        subset=_optional_text("subset", subset, 'a condition such as "age >= 18"'),
        likelihood=choose("likelihood", likelihood, ("ppo", "po", "agnostic", "has", "probit")),
        copula=choose("copula", copula, COPULAS),
        topic=choose("topic", topic, tuple(TOPICS)),
        rho=_rho(rho),
        reported=_answer(reported, check),
        validated=check,
        design=_option(Design, design, "design"),
        known=_option(Known, known, "known"),
        read=_option(Reading, read, "read"),
        priors=_priors(priors),
        groups=_groups(groups),
        missing=_missing_codes(missing),
        labels=_labels(labels),
        derive=_derived_columns(derive),
        id=_identifiers(id),
    )
    refuse_combinations(spec)
    return spec


def vary_spec(spec: Spec, **changes: object) -> Spec:
    """The same specification, but for some arguments."""
    return make_spec(**vars(spec) | changes)


def _option(kind: type[Option], value: object, argument: str) -> Option | None:
    return None if value is None else as_option(kind, value, argument)


def _optional_text(argument: str, value: object, what: str) -> str | None:
    return None if value is None else require_text(argument, value, what)


def _mapping(argument: str, value: object, example: str) -> dict[str, object]:
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise SpecError(f"{argument} must be a mapping such as {example}, not {value!r}.")
    return dict(value)


def _by_column(argument: str, value: object, example: str) -> dict[str, object]:
    """A mapping from columns. TOML nests a key such as resp.age, so its parts are joined again."""
    flat: dict[str, object] = {}
    for name, item in _mapping(argument, value, example).items():
        if isinstance(item, Mapping) and item:
            nested = _by_column(argument, item, example)
            flat |= {f"{name}.{rest}": inner for rest, inner in nested.items()}
        else:
            flat[name] = item
    return flat


def _identifiers(value: object) -> tuple[str, ...]:
    names = value_list("id", () if value is None else value)
    return tuple(dict.fromkeys(require_text("id", name) for name in names))


def _rho(value: object) -> float | None:
    if value is None:
        return None
    if not (is_number(value) and -1 < value < 1):
        raise SpecError(
            f"rho must lie strictly between -1 and 1, not {value!r}. Use ±0.9999 for a bound."
        )
    return float(value)


def _answer(reported: object, check: Validation | None) -> Coding | None:
    """The answer's coding, which the check's column may hold too."""
    given = _option(Coding, reported, "reported")
    if check is None or check.answer is None:
        return given
    if given not in (None, check.answer):
        raise SpecError("With proved=, the check's column gives the answer. Remove reported=.")
    return check.answer


def _missing_codes(value: object) -> dict[str, tuple[Code, ...]]:
    given = _by_column("missing", value, '{"age": [98, 99]}')
    return {column: value_list(f"missing[{column!r}]", codes) for column, codes in given.items()}


def _labels(value: object) -> dict[str, str]:
    given = _by_column("labels", value, '{"v012": "Age"}')
    return {
        column: require_text(f"labels[{column!r}]", label, "a label")
        for column, label in given.items()
    }


def _derived_columns(value: object) -> dict[str, str]:
    given = _by_column("derive", value, '{"registered": "BR1 in [1, 2] or BR2 == 1"}')
    expressions = {}
    for name, text in given.items():
        require_text("A key of derive", name)
        expressions[name] = require_text(f"derive[{name!r}]", text, "an expression")
    return expressions


def _groups(value: object) -> dict[str, str]:
    """The grouping column of each equation that has varying intercepts."""
    if isinstance(value, str):
        value = dict.fromkeys(_GROUPED_EQUATIONS, value)
    given = _mapping("groups", value, '{"participation": "district"}')
    refuse_unknown_keys(given, _GROUPED_EQUATIONS, "groups")
    groups = {
        name: require_text("groups", given[name]) for name in _GROUPED_EQUATIONS if name in given
    }
    if len(set(groups.values())) > 1:
        raise SpecError("Both equations must use the same column for groups=.")
    return groups


def _priors(value: object) -> Priors:
    """The priors by key. A nested mapping or a pair of names becomes "equation.term"."""
    if isinstance(value, str):
        choose("priors", value, ("flat",))
        return "flat"
    given: dict[str, object] = {}
    for key, item in _mapping("priors", value, '{"reporting": "normal(0, 0.5)"}').items():
        name = ".".join(map(str, key)) if isinstance(key, tuple) else str(key)
        if isinstance(item, Mapping):
            given |= {f"{name}.{term}": prior for term, prior in item.items()}
        else:
            given[name] = item
    if "dependence.rho" in given:
        given["rho"] = given.pop("dependence.rho")
    return {key: _prior(key, item) for key, item in given.items()}


def _prior(key: str, value: object) -> Prior:
    """One prior, in a distribution that suits its key."""
    if key in (*MEASURES, CARD_MEASURE):
        return share_prior(value, repr(key))
    if key == "rho":
        return parse_prior(value, repr(key), ("beta", "flat"))
    if key == "group_sd":
        return parse_prior(value, repr(key), ("half_normal",))
    if key in AGNOSTIC_KEYS:
        return parse_prior(value, repr(key), ("normal",))
    return parse_prior(value, repr(key), ("normal", "student_t", "flat"))
