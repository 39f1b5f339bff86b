"""Which values of a yes/no column mean what."""

import numpy as np

from bayes_ppo.arrays import Bools, Floats
from bayes_ppo.errors import DataError, SpecError
from bayes_ppo.files import words
from bayes_ppo.files.column import BLANKS, Column
from bayes_ppo.files.names import fold
from bayes_ppo.spec.options import Code, Coding

BLANK = ""  # among the codes for no, it stands for an empty cell


def _text(column: Column, value: Code) -> str | None:
    """A value's label, or the word itself; None for a bare number."""
    label = column.value_labels.get(value)
    if label and fold(label) != fold(value):
        return label
    return value if isinstance(value, str) else None


def _is_unknown(column: Column, value: Code) -> bool:
    """Whether a value's label or word is such as "don't know"."""
    return words.is_unknown(_text(column, value) or "")


def _is_a_pair(column: Column, one: str, other: str, other_code: int) -> bool:
    """Whether the labels of 1 and of one other code are positively a yes and a no."""
    if words.is_unknown(one) or words.is_unknown(other) or words.is_negated(one):
        return False
    if words.negates(other, one) or (words.proof_shown(one) and words.proof_shown(other) is False):
        return True
    opens_with_yes = words.opens_with(one) == 1
    opens_with_no = words.opens_with(other) == 0
    if opens_with_yes and other_code == 0:  # the other label must deny the question itself
        denies = words.proof_shown(other) is False or fold(other) in ("otherwise", "none")
        return denies or opens_with_no or words.negates(other, column.label or column.name)
    is_neutral = words.opens_with(one) is None
    return opens_with_no and (opens_with_yes or (is_neutral and other_code == 0))


def infer(column: Column, values: list[Code]) -> dict[Code, int]:
    """The values that are positively a yes (1) or a no (0). Labels outrank codes."""
    texts = {value: _text(column, value) for value in [*column.value_labels, *values]}
    said = words.answers(filter(None, texts.values()))
    meanings = {value: said[text] for value, text in texts.items() if text in said}
    # Longer labels count only in one of the two usual codings, and only if no other value could be
    # the yes or the no instead.
    pairs: list[dict[Code, int]] = []
    one = texts.get(1)
    for code in (0, 2):
        other = texts.get(code)
        if one and other and _is_a_pair(column, one, other, code):
            pairs.append({1: 1, code: 0})
    if len(pairs) == 1 and meanings.items() <= pairs[0].items():
        meanings = pairs[0]

    # A bare 0 or 1 speaks for itself, unless something else may have its meaning.
    of_numbers = {value: each for value, each in meanings.items() if not isinstance(value, str)}
    of_words = {each for value, each in meanings.items() if isinstance(value, str)}
    labels_agree = all(texts.get(code) is None or of_numbers.get(code) == code for code in (0, 1))
    may_be_one_and_two = 2 in values and 0 not in values
    words_suffice = of_words == {0, 1} and 1 not in values
    if labels_agree and set(of_numbers) <= {0, 1} and not (may_be_one_and_two or words_suffice):
        meanings |= {0: 0, 1: 1}
    return {value: meanings[value] for value in values if value in meanings}


def _unclear_coding(column: Column, role: str, unclear: Bools, uncoded: Bools) -> DataError:
    """The error for an unclear coding, with an example in the column's own values."""
    values = column.distinct(uncoded)
    unknown = [value for value in values if _is_unknown(column, value)]
    kind = "Validation" if role == "validated" else "Coding"
    example = f"bp.{kind}({column.name!r}, yes=..., no=..., missing={unknown})"
    message = (
        f"Column {column.name!r} is not clearly binary (yes or no): it has {column.show(unclear)} "
        f"in {column.locate(unclear)}"
    )
    if (uncoded & ~unclear).any():
        message += f", beside {column.show(uncoded & ~unclear)}"
    message += f". State the coding, as in {role}={example}."
    if any(words.proof_shown(_text(column, value) or "") is False for value in values):
        message += (
            " If it holds both the answer and the check, code it once with "
            f"validated=bp.Validation({column.name!r}, proved=..., not_proved=..., no=...)."
        )
    return DataError(message)


def decode(
    column: Column,
    coding: Coding,
    role: str,
    missing: Bools,
    new: bool,
    not_asked: Bools | bool = False,
) -> tuple[Floats, str]:
    """The column as 1, 0 or NaN, and a sentence that says how it was read.

    Where the question was `not_asked`, a value such as 'Not in universe' needs no coding.
    """
    yes = column.matches(coding.yes)
    no = column.matches(coding.no)
    declared = missing | column.matches(coding.missing)
    coded_twice = (yes & no) | ((yes | no) & declared)
    if coded_twice.any():
        raise SpecError(
            f"The coding of {column.name!r} gives {column.show(coded_twice)} two meanings. "
            "Keep one."
        )
    blank = column.absent | column.where([word for word in column.words if fold(word) in BLANKS])
    uncoded = ~(yes | no | declared | blank)
    unknown = [value for value in column.distinct(uncoded) if _is_unknown(column, value)]
    uncoded &= ~(column.where(unknown) & not_asked)
    column.refuse_errors(uncoded)

    values = column.distinct(uncoded)
    if not coding.yes:
        meanings = infer(column, values)
        yes = uncoded & column.where([value for value in meanings if meanings[value] == 1])
        no = uncoded & column.where([value for value in meanings if meanings[value] == 0])
    elif not yes.any() and not new:
        raise DataError(
            f"Column {column.name!r} never has the value given as yes, {list(coding.yes)}. "
            f"It holds {column.show(~column.absent)}. Correct yes=."
        )
    elif not coding.no and len(values) == 1 and values[0] not in unknown:
        no = uncoded
    unclear = uncoded & ~yes & ~no
    if unclear.any():
        raise _unclear_coding(column, role, unclear, uncoded)

    found = {"yes": yes, "no": no}
    parts = [f"{name} is {column.show(rows)}" for name, rows in found.items() if rows.any()]
    if BLANK in coding.no:
        no = no | (~column.has_value & ~declared)
        parts.append("a blank is no")
    reading = f"In {column.name} ({role}), {'; '.join(parts) or 'every cell is blank'}."
    return np.select([yes, no], [1.0, 0.0], np.nan), reading
