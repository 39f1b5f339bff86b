"""Errors, findings about a fit, and the phrases that their messages share."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import SupportsIndex


class DataError(ValueError):
    """The data cannot be used as they are."""


class SpecError(ValueError):
    """The specification, or an argument, is wrong."""


class NoMleError(SpecError):
    """The likelihood has no maximum, though the model can be fitted with its priors."""


class ProblemWarning(UserWarning):
    """A fit has a problem (see the result's `problems`), or a figure from it may mislead."""


_CAVEATS = frozenset(
    {
        "unchecked_yeses",
        "suspect_codes",
        "single_cluster",
        "implied_false_yeses",
        "audit_not_used",
        "audit_untraced",
        "out_of_order",
        "unmatched_groups",
        "unanswered",
        "prior_not_used",
    }
)


@dataclass(frozen=True)
class Problem:
    """Something that a fit found wrong with itself. See `Result.problems`.

    Parameters
    ----------
    code : str
        A short name that does not change between releases.
    message : str
        What was found, and what to do about it.
    column : str, optional
        The column of the data that it is about, if it is about one.
    """

    code: str
    message: str
    column: str | None = field(default=None, compare=False)

    @property
    def serious(self) -> bool:
        """Whether it puts the estimates themselves in doubt."""
        return self.code not in _CAVEATS

    def __str__(self) -> str:
        return f"[{self.code}] {self.message}"


def digest(problems: Mapping[str, Sequence[Problem]]) -> list[str]:
    """The problems of several fits, by their names. One that they share is told once."""
    fits_with: dict[tuple[str, str | None], dict[str, list[Problem]]] = {}
    for name, of_one_fit in problems.items():
        for problem in of_one_fit:
            by_fit = fits_with.setdefault((problem.code, problem.column), {})
            by_fit.setdefault(name, []).append(problem)
    lines = []
    for by_fit in fits_with.values():
        first, *others = by_fit
        also = f" (and {', '.join(others)})" if others else ""
        lines += [f"{first}{also}: {problem}" for problem in by_fit[first]]
    return lines


def listing(items: Iterable[object], most: int = 6) -> str:
    """'a, b, c and 9 more'."""
    items = list(items)
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def without_capital(text: str) -> str:
    """With its first letter in lower case, unless it starts with an abbreviation."""
    if text[1:2].isupper():
        return text
    return text[:1].lower() + text[1:]


def series(phrases: list[str], conjunction: str = "and") -> str:
    """'a, b and c'."""
    if len(phrases) < 2:
        return "".join(phrases)
    return f"{', '.join(phrases[:-1])} {conjunction} {phrases[-1]}"


def suggestion(name: object, options: Iterable[str]) -> str:
    """A sentence that offers the nearest option, or else lists the options."""
    folded = {option.casefold(): option for option in options}
    nearest = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    if nearest:
        return f"Did you mean {folded[nearest[0]]!r}?"
    return f"Choose from {listing(map(repr, folded.values()), 15)}."


def choose(argument: str, value: object, options: Sequence[str]) -> str:
    """Return `value` if it is one of the options."""
    if not isinstance(value, str) or value not in options:
        raise SpecError(f"{argument} cannot be {value!r}. Use {' or '.join(map(repr, options))}.")
    return value


def whole_number(argument: str, value: object, least: int) -> int:
    """Return `value` if it is an integer of at least `least`."""
    if isinstance(value, SupportsIndex) and not isinstance(value, bool) and int(value) >= least:
        return int(value)
    raise SpecError(f"{argument} must be a whole number of at least {least}, not {value!r}.")
