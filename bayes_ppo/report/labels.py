"""Readable names, and numbers rounded to their uncertainty."""

import math
import re
from typing import NamedTuple

from bayes_ppo.survey.setup import Setup

WORDS = {
    "prevalence": "Takes part",
    "false_negative_rate": "Participants who say no",
    "false_positive_rate": "Non-participants who say yes",
    "false_no_share": "Noes that are false",
    "unproved_true_share": "Unproved yeses that are true",
    "truthful_share": "Answers truthfully",
    "reported_share": "Says yes",
    "validated_share": "Proves it",
    "failed_share": "Yeses that fail the check",
    "participation": "Participation",
    "reporting": "Truthful reporting",
    "false_positives": "Shift among non-participants",
    "proved_vs_no": "Proved yes against no",
    "proved_vs_failed": "Proved against failed yes",
    "false_noes": "False noes",
    "unproved_yeses": "Unproved yeses",
    "dependence": "Dependence",
    "validation": "Validation",
}


class StandardErrorWords(NamedTuple):
    """What a kind of standard error is called in a table's note, and in a summary."""

    in_note: str
    in_summary: str


ERRORS = {
    "hessian": StandardErrorWords("Hessian", "from the Hessian"),
    "opg": StandardErrorWords("outer product", "from the outer product of scores"),
    "robust": StandardErrorWords("robust", "robust"),
    "design": StandardErrorWords("design-based", "design-based"),
    "sandwich": StandardErrorWords("sandwich", "from the semiparametric sandwich"),
}

_ROUNDING_NOISE = 1e-8
_HYPHEN_AS_MINUS = re.compile(r"(?<!\w)-(?=\d)")

# Such as region[T.north] or C(region)[north].
_LEVEL_TERM = re.compile(r"(?:C\()?`?(?P<variable>.+?)`?(?:,.*)?\)?\[(?:T\.)?(?P<level>.*)\]")
# Such as I(age ** 2).
_SQUARE_TERM = re.compile(r"I\(`?(?P<variable>.+?)`? \*\* 2\)")
# A colon outside any brackets.
_INTERACTION_SIGN = re.compile(r":(?![^\[(]*[\])])")


def variable_label(setup: Setup, name: str) -> str:
    """The variable's label, or else its name with spaces for underscores."""
    label = setup.variables[name].label
    if label != name:
        return label
    return re.sub(r"\bbmi\b", "BMI", name.replace("_", " "))


def _simple_term_label(setup: Setup, term: str) -> str:
    """The label of a term that is not an interaction."""
    variables = setup.variables
    level = _LEVEL_TERM.fullmatch(term)
    if level and level["variable"] in variables:
        return f"{variables[level['variable']].label}: {level['level']}"
    square = _SQUARE_TERM.fullmatch(term)
    if square and square["variable"] in variables:
        return f"{variables[square['variable']].label}, squared"
    if term in variables:
        return variables[term].label
    return term


def term_label(setup: Setup, term: str) -> str:
    """'Education: college' for ``v106[T.college]``. Unlabelled variables keep their names."""
    if term in setup.variables:  # a colon in a variable's own name is no interaction
        return _simple_term_label(setup, term)
    factors = _INTERACTION_SIGN.split(term)
    return " × ".join(_simple_term_label(setup, factor) for factor in factors)


def with_minus_signs(text: str, sign: str = "−") -> str:
    """The text with a true minus sign for each hyphen that starts a number."""
    return _HYPHEN_AS_MINUS.sub(sign, text)


def decimals(error: float, most: int = 6) -> int:
    """Decimal places such that the standard error shows one or two digits."""
    if not (math.isfinite(error) and error > 0):
        return min(3, most)
    places = -math.floor(math.log10(error / 2))
    return min(most, max(0, places))


def points(value: float, error: float, signed: bool = False) -> str:
    """A share in percentage points, with no more digits than its standard error supports."""
    places = decimals(200 * error)
    rounded = round(100 * value, places) + 0.0  # adding zero turns -0.0 into 0.0
    sign = "+" if signed and rounded != 0 else ""
    return f"{rounded:{sign}.{places}f}".replace("-", "−")


def number(value: float, digits: int = 3) -> str:
    """Fixed decimals, or more for a small number so that it does not print as zero."""
    if math.isnan(value):
        return ""
    size = abs(value)
    if size < _ROUNDING_NOISE:
        return f"{0:.{digits}f}"
    if 0 < size < 10.0 ** (1 - digits):
        if size < 1e-4:
            return f"{value:.2g}"
        places_for_two_figures = 1 - math.floor(math.log10(size))
        return f"{value:.{places_for_two_figures}f}"
    if size < 1e7:
        return f"{value:.{digits}f}"
    return f"{value:.3g}"
