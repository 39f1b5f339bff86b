"""Word documents, and tables in them ruled as journals rule them."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, BinaryIO, NamedTuple

import numpy as np

from bayes_ppo.arrays import Floats
from bayes_ppo.writing import printable

if TYPE_CHECKING:
    from docx.document import Document as WordDocument
    from docx.oxml.xmlchemy import BaseOxmlElement
    from docx.table import _Cell

PAGE_INCHES = 6.5
_LANDSCAPE_INCHES = 9.0
_TABLE_FONT_POINTS = 8.5
_CHARACTER_INCHES = 0.58 * _TABLE_FONT_POINTS / 72
_CAPITAL = 1.3  # how much wider such letters are
_BOLD = 1.15
_PADDING_INCHES = 0.18
_MOST_UNBROKEN_CHARACTERS = 45
# Thai, Lao, Tibetan, Burmese, Khmer, Chinese and Japanese have no spaces, but are wrapped.
_UNSPACED = "\u0e00-\u109f\u1780-\u17ff\u2e80-\u9fff\uff00-\uffef"
_BREAKS = re.compile(f" |(?<=[{_UNSPACED}]{{8}})")


def new_document(points: float, space_after: float) -> "WordDocument":
    """An empty document with inch-wide side margins. Both arguments are in points."""
    from docx import Document
    from docx.shared import Inches, Pt

    file = Document()
    page = file.sections[0]
    page.left_margin = Inches(1)
    page.right_margin = Inches(1)
    page.top_margin = Inches(0.75)
    page.bottom_margin = Inches(0.75)

    style = file.styles["Normal"]
    style.font.size = Pt(points)
    style.font.name = "Calibri"
    style.paragraph_format.space_after = Pt(space_after)
    style.paragraph_format.line_spacing = 1

    file.core_properties.author = ""
    file.core_properties.comments = ""
    return file


class _NeededWidths(NamedTuple):
    """Each column's inches if it may break between words only, and if it does not break at all."""

    wrapped: Floats
    unbroken: Floats


class _TableLayout(NamedTuple):
    """The columns' widths and the font's size with which a table fits its page."""

    column_inches: Floats
    font_points: float


def _length(text: str) -> float:
    """In characters of average width."""
    return len(text) + (_CAPITAL - 1) * sum(letter.isupper() for letter in text)


def _needed_widths(header: Sequence[str], rows: Sequence[Sequence[str]]) -> _NeededWidths:
    full_rows = [row for row in [header, *rows] if len(row) > 1]
    longest_words = []
    longest_cells = []
    for heading, *cells in zip(*full_rows, strict=True):
        words = [_length(word) for cell in cells for word in _BREAKS.split(cell)]
        bold_words = [_BOLD * _length(word) for word in _BREAKS.split(heading)]
        longest_words.append(max(words + bold_words))
        longest_cells.append(max([_BOLD * _length(heading), *map(_length, cells)]))
    unbroken_characters = np.minimum(longest_cells, _MOST_UNBROKEN_CHARACTERS)
    return _NeededWidths(
        wrapped=_PADDING_INCHES + _CHARACTER_INCHES * np.array(longest_words),
        unbroken=_PADDING_INCHES + _CHARACTER_INCHES * unbroken_characters,
    )


def _fit_to_page(needed: _NeededWidths, inches: float) -> _TableLayout:
    """Shrink the font until the longest words fit, then share out any room that is left."""
    word_inches = needed.wrapped - _PADDING_INCHES
    room_for_text = inches - _PADDING_INCHES * len(word_inches)
    font_scale = min(1.0, room_for_text / np.sum(word_inches))
    narrowest = _PADDING_INCHES + font_scale * word_inches

    extra_wanted = needed.unbroken - narrowest
    room_left = inches - narrowest.sum()
    share_granted = min(1.0, room_left / max(np.sum(extra_wanted), 1e-9))

    half_points = int(2 * font_scale * _TABLE_FONT_POINTS)  # Word's unit for the size of a font
    return _TableLayout(narrowest + share_granted * extra_wanted, half_points / 2)


def _append_element(parent: "BaseOxmlElement", tag: str, content: str = "") -> None:
    """Add XML for a feature that python-docx does not offer."""
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls

    parent.append(parse_xml(f"<w:{tag} {nsdecls('w')}>{content}</w:{tag}>"))


def _add_rules(cell: "_Cell", edges: Sequence[str]) -> None:
    borders = "".join(f'<w:{edge} w:val="single" w:sz="6"/>' for edge in edges)
    _append_element(cell._tc.get_or_add_tcPr(), "tcBorders", borders)


def _fill_cell(cell: "_Cell", text: str, *, font_points: float, bold: bool, centred: bool) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Pt

    paragraph = cell.paragraphs[0]
    run = paragraph.add_run(printable(text))
    run.bold = bold
    run.font.size = Pt(font_points)
    paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER if centred else None
    paragraph.paragraph_format.space_after = Pt(0)


def add_table(
    file: "WordDocument",
    header: Sequence[str],
    rows: Sequence[Sequence[str]],
    numbers: bool,
    inches: float = PAGE_INCHES,
) -> None:
    """Add a table whose header repeats on each page, and in which no word is broken.

    Parameters
    ----------
    file : docx Document
        The table goes at its end.
    header : sequence of str
        The columns' names.
    rows : sequence of sequence of str
        The cells. A row of one cell is a heading.
    numbers : bool
        Whether the columns after the first hold numbers, which are centred.
    inches : float
        The most that the table's width may be.
    """
    from docx.shared import Inches

    layout = _fit_to_page(_needed_widths(header, rows), inches)
    table = file.add_table(0, len(header))
    table.autofit = False
    for column, width in zip(table.columns, layout.column_inches, strict=True):
        column.width = Inches(width)

    for row_number, row in enumerate([header, *rows]):
        is_header = row_number == 0
        is_heading = len(row) == 1
        cells = table.add_row().cells
        if is_heading:
            cells[0].merge(cells[-1])
        for column_number, text in enumerate(row[: len(cells)]):
            cell = cells[column_number]
            _fill_cell(
                cell,
                text,
                font_points=layout.font_points,
                bold=is_header or is_heading,
                centred=numbers and column_number > 0,
            )
            if is_header:
                _add_rules(cell, ["top", "bottom"])
            elif row_number == len(rows):
                _add_rules(cell, ["bottom"])
    _append_element(table.rows[0]._tr.get_or_add_trPr(), "tblHeader")


def _turn_sideways(file: "WordDocument") -> None:
    from docx.enum.section import WD_ORIENT

    page = file.sections[0]
    page.orientation = WD_ORIENT.LANDSCAPE
    short_side = page.page_width
    page.page_width = page.page_height
    page.page_height = short_side


def write_word(
    target: BinaryIO, header: Sequence[str], rows: Sequence[Sequence[str]], note: str
) -> None:
    """One table and its note, on a page that is turned sideways if the table needs it."""
    from docx.shared import Pt

    file = new_document(points=9, space_after=0)
    inches = PAGE_INCHES
    if _needed_widths(header, rows).wrapped.sum() > PAGE_INCHES:
        _turn_sideways(file)
        inches = _LANDSCAPE_INCHES
    add_table(file, header, rows, numbers=True, inches=inches)
    paragraph = file.add_paragraph(printable(note))
    paragraph.paragraph_format.space_before = Pt(4)
    file.save(target)
