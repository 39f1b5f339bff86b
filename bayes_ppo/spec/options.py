"""The small option classes that `Model` takes."""

import math
import re
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, fields
from numbers import Real
from typing import Any, TypeGuard

from bayes_ppo.errors import SpecError, choose, suggestion, whole_number
from bayes_ppo.spec.priors import Prior, parse_prior

Code = str | int | float  # a value that a column may hold


def is_number(value: object) -> TypeGuard[float]:
    """Whether `value` is a finite number, and not a truth value."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def require_text(argument: str, value: object, what: str = "a column's name") -> str:
    """Return `value` if it is text, and not blank."""
    if not isinstance(value, str) or not value.strip():
        shown = repr(value) if isinstance(value, str | Real | None) else type(value).__name__
        raise SpecError(f"{argument} must be {what}, as text, not {shown}.")
    return value


def value_list(argument: str, values: Any) -> tuple[Any, ...]:
    """One value or several, as a tuple of plain numbers and strings."""
    several = isinstance(values, Iterable) and not isinstance(values, str)
    items = [
        item.item() if hasattr(item, "item") else item for item in (values if several else [values])
    ]
    if isinstance(values, dict) or not all(isinstance(item, str | int | float) for item in items):
        raise SpecError(f"{argument} must be a number, some text or a list of them: {values!r}.")
    for item in (item for item in items if re.fullmatch(r"[\d.]+(,\s+[\d.]+)+", str(item))):
        raise SpecError(f"Write {argument} as a list, [{item}], not as text.")
    return tuple(items)


@dataclass(frozen=True)
class Coding:
    """A yes/no column, and which of its values mean what.

    It is not needed for 0/1, true/false or yes/no. Values may be numbers, text, value labels, or
    Stata's ``".a"`` to ``".z"``.

    Parameters
    ----------
    column : str
        The column's name.
    yes : value or list, optional
        The values that mean yes.
    no : value or list, optional
        The values that mean no.
    missing : value or list, optional
        The values that mean no answer.

    Examples
    --------
    >>> import bayes_ppo as bp
    >>> answer = bp.Coding("insured", yes=1, no=2, missing=[8, 9])
    """

    column: str
    _: KW_ONLY
    yes: Any = ()
    no: Any = ()
    missing: Any = ()

    def __post_init__(self) -> None:
        require_text("column", self.column)
        for name in ("yes", "no", "missing"):
            object.__setattr__(self, name, value_list(name, getattr(self, name)))
        if self.no and not (self.yes or getattr(self, "proved", None)):
            raise SpecError(f"The coding of {self.column!r} gives no= without yes=. Give both.")


@dataclass(frozen=True)
class Validation(Coding):
    """The check of those who said yes, and any audit of the others.

    Parameters
    ----------
    column : str
        The column that says whether a yes was proved.
    yes, no, missing : value or list, optional
        As in `Coding`. Yes means that participation was proved.
    proved, not_proved, not_checked : value or list, optional
        For a column that holds the answer too, in place of `yes` and of ``reported=``: the values
        for a yes with proof, a yes without, and a yes that was never checked. `no` is then the
        answer no.
    proof : {"card", "record"}, optional
        The kind of check. With "card" the respondent had to produce something, so an unproved yes
        may be true. With "record" the check settles each yes, as the paper assumes.
    proof_rate : float, str or (float, float)
        The share of participants who can prove it when asked: a number, a prior such as ``"beta(45,
        5)"``, or a mean and a standard error. A rate under 1 implies a card.
    audit : str or Coding, optional
        The column with the true status of those who were looked up, and blanks for the rest. It
        covers noes, yeses that were never checked and, with a card, unproved yeses.
    audit_probability : str, optional
        The column with each audited row's chance of having been chosen.
    unchecked : {"keep", "failed"}
        What an empty check after a yes means: that nobody asked for proof, or that there was none.

    Examples
    --------
    >>> import bayes_ppo as bp
    >>> two_columns = bp.Validation("card_seen", proof="card")
    >>> one_column = bp.Validation("h1", proved=1, not_proved=2, no=[0, 3], proof="card")
    """

    _: KW_ONLY
    proved: Any = ()
    not_proved: Any = ()
    not_checked: Any = ()
    proof: str | None = None
    proof_rate: Any = 1.0
    audit: Any = None
    audit_probability: str | None = None
    unchecked: str = "keep"

    def __post_init__(self) -> None:
        for name in ("proved", "not_proved", "not_checked"):
            object.__setattr__(self, name, value_list(name, getattr(self, name)))
        super().__post_init__()
        if (self.proved or self.not_proved or self.not_checked) and (
            self.yes or not (self.proved and self.not_proved and self.no)
        ):
            raise SpecError(
                f"To code the answer and the check in {self.column!r} at once, give proved=, "
                "not_proved= and no=, and not yes=."
            )
        choose("unchecked", self.unchecked, ("keep", "failed"))
        object.__setattr__(self, "proof_rate", _proof_rate(self.proof_rate))
        if self.proof is not None:
            choose("proof", self.proof, ("card", "record"))
        if self.proof == "record" and self.proof_rate != 1.0:
            raise SpecError(
                'proof="record" says that the check settles each yes, so it takes no proof_rate. '
                'Remove the rate, or use proof="card".'
            )
        if self.audit is not None:
            object.__setattr__(self, "audit", as_option(Coding, self.audit, "audit"))
        if self.audit_probability is not None:
            require_text("audit_probability", self.audit_probability)
            if self.audit is None:
                raise SpecError("audit_probability= needs audit=, the column of what was found.")

    @property
    def is_card(self) -> bool:
        """Whether an unproved yes may be true."""
        return self.proof == "card" or self.proof_rate != 1.0

    @property
    def answer(self) -> Coding | None:
        """The answer, if this column holds it too."""
        yes = (*self.proved, *self.not_proved, *self.not_checked)
        return Coding(self.column, yes=yes, no=self.no, missing=self.missing) if yes else None

    @property
    def check(self) -> Coding:
        """The check alone."""
        if not self.proved:
            return self
        no, missing = (*self.not_proved, *self.no), (*self.not_checked, *self.missing)
        return Coding(self.column, yes=self.proved, no=no, missing=missing)


def _mean_and_error(argument: str, value: Any) -> tuple[float, float]:
    pair = isinstance(value, tuple | list) and len(value) == 2 and all(map(is_number, value))
    if not (pair and 0 < value[0] < 1 and 0 < value[1] < 0.5):
        raise SpecError(
            f"{argument} must be a share between 0 and 1 and its positive standard error, such as "
            f"(0.40, 0.02), not {value!r}."
        )
    return float(value[0]), float(value[1])


def share_prior(value: Any, argument: str) -> Prior:
    """A beta prior, given as such or by its mean and standard error."""
    if not isinstance(value, tuple | list):
        return parse_prior(value, argument, ("beta",))
    mean, error = _mean_and_error(argument, value)
    size = mean * (1 - mean) / error**2 - 1
    if size <= 0:
        raise SpecError(
            f"No share with a mean of {mean:g} can have a standard error of {error:g}. Give "
            f"{argument} a smaller one."
        )
    return Prior("beta", (mean * size, (1 - mean) * size))


def _proof_rate(value: Any) -> float | Prior:
    if isinstance(value, Real):
        if not is_number(value) or not 0 < float(value) <= 1:
            raise SpecError(f"proof_rate must be above 0 and at most 1, not {value!r}.")
        return float(value)
    prior = share_prior(value, "proof_rate")
    if min(prior.parameters) < 1:
        raise SpecError(
            f"proof_rate={value!r} is so vague that it piles up at 0 or 1, and the data barely "
            "identify the rate. Give a tighter prior, or use sensitivity('proof_rate')."
        )
    return prior


@dataclass(frozen=True)
class Design:
    """The columns that say how a survey's sample was drawn.

    Parameters
    ----------
    weights : str, optional
        The sampling weights, in any units.
    cluster : str, optional
        The primary sampling units.
    strata : str, optional
        The strata.

    Examples
    --------
    >>> import bayes_ppo as bp
    >>> dhs = bp.Design(weights="v005", cluster="v021", strata="v022")
    """

    weights: str | None = None
    cluster: str | None = None
    strata: str | None = None

    def __post_init__(self) -> None:
        given = {name: value for name, value in vars(self).items() if value is not None}
        if not given:
            raise SpecError("A design needs at least one of weights, cluster and strata.")
        for name, value in given.items():
            require_text(name, value)


@dataclass(frozen=True)
class Known:
    """A figure from outside the survey, for the same population.

    Parameters
    ----------
    prevalence : (float, float), optional
        The share who take part, and its standard error.
    false_negative_rate : (float, float), optional
        The share of participants who say no, and its standard error.

    Examples
    --------
    >>> import bayes_ppo as bp
    >>> from_the_register = bp.Known(prevalence=(0.40, 0.02))
    """

    prevalence: tuple[float, float] | None = None
    false_negative_rate: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if not self.figures:
            raise SpecError("known needs a prevalence, a false_negative_rate or both.")
        for name, value in self.figures.items():
            object.__setattr__(self, name, _mean_and_error(f"The known {name}", value))

    @property
    def figures(self) -> dict[str, tuple[float, float]]:
        """The figures that were given, by rate."""
        return {name: value for name, value in vars(self).items() if value is not None}


@dataclass(frozen=True)
class Reading:
    """How to read a file, where the file itself does not say."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    member: str | None = None
    header: int | None = None
    skip: Any = ()
    blanks: Any = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            choose("decimal", self.decimal, (".", ","))
        for name in ("encoding", "sheet", "member"):
            if getattr(self, name) is not None:
                require_text(name, getattr(self, name), "a name")
        if self.header is not None:
            whole_number("header, the number of its line or row,", self.header, 1)
        object.__setattr__(self, "skip", value_list("skip", self.skip))
        if not all(type(number) is int and number for number in self.skip):
            raise SpecError(
                "skip must list lines or rows by number, from 1 for the first or from -1 for the "
                f"last, not {list(self.skip)}."
            )
        if self.blanks is not None:
            object.__setattr__(self, "blanks", value_list("blanks", self.blanks))

    @property
    def given(self) -> list[str]:
        """The options that were stated."""
        return [
            name for name, value in vars(self).items() if value or (name, value) == ("blanks", ())
        ]


def refuse_unknown_keys(given: Iterable[Any], allowed: list[str], where: str) -> None:
    """Refuse the first key that is not allowed, and suggest the nearest."""
    for key in given:
        if key not in allowed:
            raise SpecError(f"Unknown key {key!r} in {where}. {suggestion(key, allowed)}")


def as_option(kind: Any, value: Any, argument: str) -> Any:
    """Make an option class from itself, a mapping of its fields or, for codings, a column."""
    if type(value) is kind:
        return value
    if isinstance(value, Coding) and kind is Validation:
        value = vars(value)
    if isinstance(value, str) and issubclass(kind, Coding):
        return kind(value)
    if not isinstance(value, dict):
        column = "a column's name or " if issubclass(kind, Coding) else ""
        form = "a mapping" if kind is Reading else f"bp.{kind.__name__}(...)"
        raise SpecError(f"{argument} must be {column}{form}, not {type(value).__name__}.")
    refuse_unknown_keys(value, [field.name for field in fields(kind)], f"[{argument}]")
    if issubclass(kind, Coding) and "column" not in value:
        raise SpecError(f'[{argument}] needs column = "the name of its column".')
    return kind(**value)
