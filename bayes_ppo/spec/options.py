"""The small option classes that `Model` takes."""

import math
import re
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, fields
from numbers import Real
from typing import TypeGuard, TypeVar

from bayes_ppo.errors import SpecError, choose, suggestion, whole_number
from bayes_ppo.spec.priors import Prior, parse_prior

Code = str | int | float  # a value that a column may hold
Codes = Code | Iterable[Code]  # one or several, as a user may give them

_NUMBERS_AS_TEXT = re.compile(r"[\d.]+(,\s+[\d.]+)+")  # such as "98, 99"


def is_number(value: object) -> TypeGuard[float]:
    """Whether `value` is a finite number, and not a truth value."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def require_text(argument: str, value: object, what: str = "a column's name") -> str:
    """Return `value` if it is text, and not blank."""
    if not isinstance(value, str) or not value.strip():
        shown = repr(value) if isinstance(value, str | Real | None) else type(value).__name__
        raise SpecError(f"{argument} must be {what}, as text, not {shown}.")
    return value


def value_list(argument: str, values: object) -> tuple[Code, ...]:
    """One value or several, as a tuple of plain numbers and strings."""
    if isinstance(values, Iterable) and not isinstance(values, str):
        given = list(values)
    else:
        given = [values]
    # NumPy's scalars become Python's.
    codes = [value.item() if hasattr(value, "item") else value for value in given]
    if isinstance(values, dict) or not all(isinstance(code, Code) for code in codes):
        raise SpecError(f"{argument} must be a number, some text or a list of them: {values!r}.")
    for code in codes:
        if _NUMBERS_AS_TEXT.fullmatch(str(code)):
            raise SpecError(f"Write {argument} as a list, [{code}], not as text.")
    return tuple(codes)


def _store(option: object, name: str, value: object) -> None:
    """Set a field of a frozen option, while it is being made."""
    object.__setattr__(option, name, value)


@dataclass(frozen=True, init=False)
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
    yes: tuple[Code, ...] = ()
    no: tuple[Code, ...] = ()
    missing: tuple[Code, ...] = ()

    def __init__(
        self, column: str, *, yes: Codes = (), no: Codes = (), missing: Codes = ()
    ) -> None:
        _store(self, "column", require_text("column", column))
        _store(self, "yes", value_list("yes", yes))
        _store(self, "no", value_list("no", no))
        _store(self, "missing", value_list("missing", missing))
        if self.no and not self._has_yes_codes():
            raise SpecError(f"The coding of {self.column!r} gives no= without yes=. Give both.")

    def _has_yes_codes(self) -> bool:
        return bool(self.yes)


@dataclass(frozen=True, init=False)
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
    document : str or Coding, optional
        For a card that lists several things, such as a child's doses: the column that says whose
        card was seen. Their noes are then taken as true, and nobody else's yes is doubted for the
        lack of one. It needs ``proof="card"`` and the agnostic model.

    Examples
    --------
    >>> import bayes_ppo as bp
    >>> two_columns = bp.Validation("card_seen", proof="card")
    >>> one_column = bp.Validation("h1", proved=1, not_proved=2, no=[0, 3], proof="card")
    """

    _: KW_ONLY
    proved: tuple[Code, ...] = ()
    not_proved: tuple[Code, ...] = ()
    not_checked: tuple[Code, ...] = ()
    proof: str | None = None
    proof_rate: float | Prior = 1.0
    audit: Coding | None = None
    audit_probability: str | None = None
    unchecked: str = "keep"
    document: Coding | None = None

    def __init__(
        self,
        column: str,
        *,
        yes: Codes = (),
        no: Codes = (),
        missing: Codes = (),
        proved: Codes = (),
        not_proved: Codes = (),
        not_checked: Codes = (),
        proof: str | None = None,
        proof_rate: float | str | tuple[float, float] | Prior = 1.0,
        audit: str | Coding | None = None,
        audit_probability: str | None = None,
        unchecked: str = "keep",
        document: str | Coding | None = None,
    ) -> None:
        _store(self, "proved", value_list("proved", proved))
        _store(self, "not_proved", value_list("not_proved", not_proved))
        _store(self, "not_checked", value_list("not_checked", not_checked))
        super().__init__(column, yes=yes, no=no, missing=missing)
        self._require_whole_answer()
        _store(self, "unchecked", choose("unchecked", unchecked, ("keep", "failed")))

        _store(self, "proof_rate", _proof_rate(proof_rate))
        if proof is not None:
            choose("proof", proof, ("card", "record"))
        if proof == "record" and self.proof_rate != 1.0:
            raise SpecError(
                'proof="record" says that the check settles each yes, so it takes no proof_rate. '
                'Remove the rate, or use proof="card".'
            )
        _store(self, "proof", proof)

        _store(self, "audit", None if audit is None else as_option(Coding, audit, "audit"))
        if audit_probability is not None:
            require_text("audit_probability", audit_probability)
            if audit is None:
                raise SpecError("audit_probability= needs audit=, the column of what was found.")
        _store(self, "audit_probability", audit_probability)

        if document is not None:
            document = as_option(Coding, document, "document")
            if not self.is_card:
                raise SpecError('document= is for a card that can be missing. Add proof="card".')
        _store(self, "document", document)

    def _has_yes_codes(self) -> bool:
        return bool(self.yes or self.proved)

    def _require_whole_answer(self) -> None:
        """A column that holds the answer too needs codes for all three outcomes."""
        holds_answer = self.proved or self.not_proved or self.not_checked
        has_all_outcomes = self.proved and self.not_proved and self.no
        if holds_answer and (self.yes or not has_all_outcomes):
            raise SpecError(
                f"To code the answer and the check in {self.column!r} at once, give proved=, "
                "not_proved= and no=, and not yes=."
            )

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
        return Coding(
            self.column,
            yes=self.proved,
            no=(*self.not_proved, *self.no),
            missing=(*self.not_checked, *self.missing),
        )


def _mean_and_error(argument: str, value: object) -> tuple[float, float]:
    """A share and its standard error, once they are checked."""
    if isinstance(value, tuple | list) and len(value) == 2 and all(map(is_number, value)):
        mean, error = value
        if 0 < mean < 1 and 0 < error < 0.5:
            return float(mean), float(error)
    raise SpecError(
        f"{argument} must be a share between 0 and 1 and its positive standard error, such as "
        f"(0.40, 0.02), not {value!r}."
    )


def share_prior(value: object, argument: str) -> Prior:
    """A beta prior, given as such or by its mean and standard error.

    The second is the method of moments: α + β = mean (1 − mean) / error² − 1.
    """
    if not isinstance(value, tuple | list):
        return parse_prior(value, argument, ("beta",))
    mean, error = _mean_and_error(argument, value)
    concentration = mean * (1 - mean) / error**2 - 1
    if concentration <= 0:
        raise SpecError(
            f"No share with a mean of {mean:g} can have a standard error of {error:g}. Give "
            f"{argument} a smaller one."
        )
    return Prior("beta", (mean * concentration, (1 - mean) * concentration))


def _proof_rate(value: object) -> float | Prior:
    """A fixed proof rate, or its prior."""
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
            _store(self, name, _mean_and_error(f"The known {name}", value))

    @property
    def figures(self) -> dict[str, tuple[float, float]]:
        """The figures that were given, by rate."""
        return {name: value for name, value in vars(self).items() if value is not None}


@dataclass(frozen=True)
class Reading:
    """How to read a file, where the file itself does not say.

    Attributes
    ----------
    encoding, decimal
        The text's encoding, and the decimal mark.
    sheet, member
        The sheet of a workbook, and the file in a zip archive.
    header
        The line or row with the columns' names, counted from 1.
    skip
        The lines or rows to leave out, counted from 1 for the first or from -1 for the last.
    blanks
        The words that mean missing. None stands for the usual ones, and () for no words at all.
    """

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    member: str | None = None
    header: int | None = None
    skip: tuple[int, ...] = ()
    blanks: tuple[Code, ...] | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            choose("decimal", self.decimal, (".", ","))
        for name in ("encoding", "sheet", "member"):
            if getattr(self, name) is not None:
                require_text(name, getattr(self, name), "a name")
        if self.header is not None:
            whole_number("header, the number of its line or row,", self.header, 1)
        _store(self, "skip", value_list("skip", self.skip))
        if not all(type(number) is int and number != 0 for number in self.skip):
            raise SpecError(
                "skip must list lines or rows by number, from 1 for the first or from -1 for the "
                f"last, not {list(self.skip)}."
            )
        if self.blanks is not None:
            _store(self, "blanks", value_list("blanks", self.blanks))

    @property
    def given(self) -> list[str]:
        """The options that were stated."""
        defaults = vars(Reading())
        return [name for name, value in vars(self).items() if value != defaults[name]]


Option = TypeVar("Option", bound=Coding | Design | Known | Reading)


def refuse_unknown_keys(given: Iterable[object], allowed: list[str], where: str) -> None:
    """Refuse the first key that is not allowed, and suggest the nearest."""
    for key in given:
        if key not in allowed:
            raise SpecError(f"Unknown key {key!r} in {where}. {suggestion(key, allowed)}")


def as_option(kind: type[Option], value: object, argument: str) -> Option:
    """Make an option class from itself, a mapping of its fields or, for codings, a column."""
    if type(value) is kind:
        return value
    is_coding = issubclass(kind, Coding)
    if isinstance(value, Coding) and kind is Validation:
        value = vars(value)
    if isinstance(value, str) and is_coding:
        value = {"column": value}
    if not isinstance(value, dict):
        column = "a column's name or " if is_coding else ""
        form = "a mapping" if kind is Reading else f"bp.{kind.__name__}(...)"
        raise SpecError(f"{argument} must be {column}{form}, not {type(value).__name__}.")
    refuse_unknown_keys(value, [field.name for field in fields(kind)], f"[{argument}]")
    if is_coding and "column" not in value:
        raise SpecError(f'[{argument}] needs column = "the name of its column".')
    return kind(**value)
