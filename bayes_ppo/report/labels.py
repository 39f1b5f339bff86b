"""Readable names, and numbers rounded to their uncertainty."""

import math
import re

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
# Each kind of standard error: its name in a table's note, and its phrase in a summary.
ERRORS = {
    "hessian": ("Hessian", "from the Hessian"),
    "opg": ("outer product", "from the outer product of scores"),
    "robust": ("robust", "robust"),
    "design": ("design-based", "design-based"),
    "sandwich": ("sandwich", "from the semiparametric sandwich"),
}


def variable_label(setup: Setup, name: str) -> str:
    """The variable's label, or else its name with spaces for underscores."""
    label = setup.variables[name].label
    return label if label != name else re.sub(r"\bbmi\b", "BMI", name.replace("_", " "))


def term_label(setup: Setup, term: str) -> str:
    """'Education: college' for ``v106[T.college]``. Unlabelled variables keep their names."""

    def part(text: str) -> str:
        match = re.fullmatch(r"(?:C\()?`?(.+?)`?(?:,.*)?\)?\[(?:T\.)?(.*)\]", text)
        if match and match[1] in setup.variables:
            return f"{setup.variables[match[1]].label}: {match[2]}"
        square = re.fullmatch(r"I\(`?(.+?)`? \*\* 2\)", text)
        if square and square[1] in setup.variables:
            return f"{setup.variables[square[1]].label}, squared"
        return setup.variables[text].label if text in setup.variables else text

    if term in setup.variables:
        return part(term)
    return " × ".join(part(text) for text in re.split(r":(?![^\[(]*[\])])", term))


def decimals(error: float, most: int = 6) -> int:
    """Decimal places such that the standard error shows one or two digits."""
    if not (math.isfinite(error) and error > 0):
        return min(3, most)
    return min(most, max(0, -math.floor(math.log10(error / 2))))


def points(value: float, error: float, signed: bool = False) -> str:
    """A share in percentage points, with no more digits than its standard error supports."""
    places = decimals(200 * error)
    rounded = round(100 * value, places) + 0.0
    return f"{rounded:{'+' if signed and rounded else ''}.{places}f}".replace("-", "−")


def number(value: float, digits: int = 3) -> str:
    """Fixed decimals, or more for a small number so that it does not print as zero."""
    if math.isnan(value):
        return ""
    if value and abs(value) < 10.0 ** (1 - digits):
        return (
            f"{value:.2g}"
            if abs(value) < 1e-4
            else f"{value:.{1 - math.floor(math.log10(abs(value)))}f}"
        )
    return f"{value:.{digits}f}" if abs(value) < 1e7 else f"{value:.3g}"
