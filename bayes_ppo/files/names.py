"""Matching names and words regardless of letter case and stray spaces."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from bayes_ppo.errors import DataError, listing, suggestion

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b"))


def tidy(text: object) -> str:
    """Text without stray spaces or invisible marks."""
    return " ".join(unicodedata.normalize("NFC", str(text)).translate(_INVISIBLE).split())


def fold(text: object) -> str:
    """The form in which two spellings of the same thing are equal."""
    return unicodedata.normalize("NFKC", tidy(text)).casefold().replace("’", "'")


def locate(wanted: Sequence[str] | None, header: Sequence[object], source: str) -> dict[str, int]:
    """The position of each wanted column. An exact match beats one that differs in case.

    With None, every column that has a name of its own is wanted.
    """
    folded = [fold(name) for name in header]
    if wanted is None:
        counts = Counter(folded)
        return {tidy(header[i]): i for i, key in enumerate(folded) if key and counts[key] == 1}
    positions: dict[str, int] = {}
    for name in wanted:
        key = fold(name)
        found = [i for i, other in enumerate(folded) if other == key]
        exact = [i for i in found if header[i] == name]
        found = exact or found
        if not found:
            options = [tidy(other) for other in header if tidy(other)]
            raise DataError(f"There is no column {name!r} in {source}. {suggestion(name, options)}")
        if len(found) > 1:
            raise DataError(
                f"{source} has {len(found)} columns named {name!r} (at positions "
                f"{listing(i + 1 for i in found)}). Rename all but one."
            )
        for other, position in positions.items():
            if position == found[0]:
                raise DataError(
                    f"{other!r} and {name!r} are the same column of {source}. Spell it one "
                    "way throughout."
                )
        positions[name] = found[0]
    return positions


class HeaderScore(NamedTuple):
    """How much a row looks like the header. Scores compare field by field."""

    wanted_names: int
    distinct_words: int


def header_score(cells: Sequence[object], wanted: Sequence[str]) -> HeaderScore:
    """Count the wanted names in a row, and its distinct words."""
    words = {fold(cell) for cell in cells if isinstance(cell, str) and tidy(cell)[:1].isalpha()}
    names = {fold(cell) for cell in cells}
    return HeaderScore(sum(fold(name) in names for name in wanted), len(words))


def refuse_split_header(
    rows: Sequence[Sequence[object]], wanted: Sequence[str], source: str
) -> None:
    """Name the cause if the wanted names are spread over the rows next to each other."""
    found = [header_score(cells, wanted).wanted_names for cells in rows]
    together = header_score([cell for cells in rows for cell in cells], wanted).wanted_names
    if together == len(wanted) and max(found) < together:
        raise DataError(
            f"The header of {source} takes up more than one row, perhaps with merged cells. Put "
            "all the columns' names in a single row."
        )


def first_header(rows: Sequence[Sequence[object]]) -> int:
    """With no names to look for: the first row that is nearly full, and mostly different words."""
    filled = [[cell for cell in map(fold, cells) if cell] for cells in rows]
    for position, cells in enumerate(filled):
        words = {cell for cell in cells if any(map(str.isalpha, cell))}
        is_nearly_full = len(cells) >= 0.8 * max(map(len, filled))
        if is_nearly_full and len(words) > len(cells) / 2:
            return position
    return 0
