"""Which values of a yes/no column mean what."""

from typing import Any

import numpy as np

from bayes_ppo.arrays import Bools, Floats
from bayes_ppo.errors import DataError, SpecError
from bayes_ppo.files import words
from bayes_ppo.files.column import BLANKS, Column
from bayes_ppo.files.names import fold
from bayes_ppo.spec.options import Coding


def _text(column: Column, value: Any) -> str | None:
    """A value's label, or the word itself; None for a bare number."""
    label = column.value_labels.get(value)
    if label and fold(label) != fold(value):
        return label
    return value if isinstance(value, str) else None


def _is_a_pair(column: Column, one: str, other: str, other_code: int) -> bool:
    """Whether the labels of 1 and of one other code are positively a yes and a no."""
    if words.is_unknown(one) or words.is_unknown(other) or words.is_negated(one):
        return False
    if words.negates(other, one) or (words.proof_shown(one), words.proof_shown(other)) == (
        True,
        False,
    ):
        return True
    opening = words.opens_with(one), words.opens_with(other)
    if opening[0] == 1 and other_code == 0:  # the other label must deny the question itself
        denies = words.proof_shown(other) is False or fold(other) in ("otherwise", "none")
        return denies or opening[1] == 0 or words.negates(other, column.label or column.name)
    return opening == (1, 0) or (opening == (None, 0) and other_code == 0)


def infer(column: Column, values: list[Any]) -> dict[Any, int]:
    """The values that are positively a yes (1) or a no (0). Labels outrank codes."""
    texts = {value: _text(column, value) for value in [*column.value_labels, *values]}
    said = {value: words.yes_or_no(text) for value, text in texts.items() if text}
    meanings = {value: meaning for value, meaning in said.items() if meaning is not None}
    # Longer labels count only in one of the two usual codings, and only if no other value could be
    # the yes or the no instead.
    pairs = [
        {1: 1, code: 0}
        for code in (0, 2)
        if (one := texts.get(1))
        and (other := texts.get(code))
        and _is_a_pair(column, one, other, code)
    ]
    if len(pairs) == 1 and meanings.items() <= pairs[0].items():
        meanings = pairs[0]
    # A bare 0 or 1 speaks for itself, unless another code has that meaning or the other's is
    # unclear.
    coded = {value: meaning for value, meaning in meanings.items() if not isinstance(value, str)}
    plain = all(texts.get(code) is None or coded.get(code) == code for code in (0, 1))
    worded = {meaning for value, meaning in meanings.items() if value not in coded}
    third = (2 in values and 0 not in values) or (worded == {0, 1} and 1 not in values)
    if plain and set(coded) <= {0, 1} and not third:
        meanings |= {0: 0, 1: 1}
    return {value: meanings[value] for value in values if value in meanings}


def _ask(column: Column, role: str, unclear: Bools, left: Bools) -> DataError:
    """The error for an unclear coding, with an example in the column's own values."""
    values = column.distinct(left)
    unknown = [value for value in values if words.is_unknown(_text(column, value) or "")]
    kind = "Validation" if role == "validated" else "Coding"
    example = "yes=..., no=..." + (f", missing={unknown}" if unknown else ", missing=[...]")
    once = (
        " If it holds both the answer and the check, code it once with "
        f"validated=bp.Validation({column.name!r}, proved=..., not_proved=..., no=...)."
        if any(words.proof_shown(_text(column, value) or "") is False for value in values)
        else ""
    )
    return DataError(
        f"Column {column.name!r} is not clearly binary (yes or no): it has {column.show(unclear)} "
        f"in {column.locate(unclear)}"
        + (f", beside {column.show(left & ~unclear)}" if (left & ~unclear).any() else "")
        + f". State the coding, as in {role}=bp.{kind}({column.name!r}, {example}); a "
        f"specification file takes the same keys, with column, in a table.{once}"
    )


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
    yes, no = column.matches(coding.yes), column.matches(coding.no)
    declared = missing | column.matches(coding.missing)
    if (twice := (yes & no) | ((yes | no) & declared)).any():
        raise SpecError(
            f"The coding of {column.name!r} gives {column.show(twice)} two meanings. Keep one."
        )
    blank = column.absent | column.where([word for word in column.words if fold(word) in BLANKS])
    left = ~(yes | no | declared | blank)
    unknown = [v for v in column.distinct(left) if words.is_unknown(_text(column, v) or "")]
    left &= ~(column.where(unknown) & not_asked)
    column.refuse_errors(left)
    values = column.distinct(left)
    if not coding.yes:
        meanings = infer(column, values)
        yes, no = (left & column.where([v for v in meanings if meanings[v] == m]) for m in (1, 0))
    elif not yes.any() and not new:
        raise DataError(
            f"Column {column.name!r} never has the value given as yes, {list(coding.yes)}. "
            f"It holds {column.show(~column.absent)}. Correct yes=."
        )
    elif (
        not coding.no and len(values) == 1 and not words.is_unknown(_text(column, values[0]) or "")
    ):
        no = left
    if (unclear := left & ~yes & ~no).any():
        raise _ask(column, role, unclear, left)
    parts = [
        f"{name} is {column.show(rows)}" for name, rows in (("yes", yes), ("no", no)) if rows.any()
    ]
    reading = f"In {column.name} ({role}), {'; '.join(parts) or 'every cell is blank'}."
    return np.where(yes, 1.0, np.where(no, 0.0, np.nan)), reading
