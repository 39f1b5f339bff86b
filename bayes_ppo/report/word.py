"""Word documents, and tables in them ruled as journals rule them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bayes_ppo.arrays import Floats
from bayes_ppo.writing import printable

PAGE_INCHES = 6.5
_LANDSCAPE_INCHES = 9.0
_POINTS = 8.5
_CHARACTER, _PADDING = 0.58 * _POINTS / 72, 0.18  # inches


def new_document(points: float, space_after: float) -> Any:
    """An empty document with inch-wide side margins."""
    from docx import Document
    from docx.shared import Inches, Pt

    file = Document()
    page, style = file.sections[0], file.styles["Normal"]
    page.left_margin = page.right_margin = Inches(1)
    page.top_margin = page.bottom_margin = Inches(0.75)
    style.font.size, style.paragraph_format.space_after = Pt(points), Pt(space_after)
    style.font.name, style.paragraph_format.line_spacing = "Calibri", 1
    file.core_properties.author = file.core_properties.comments = ""
    return file


def _needs(header: Sequence[str], rows: Sequence[Sequence[str]]) -> tuple[Floats, Floats]:
    """Each column's width if it may break between words only, and if it does not break at all."""
    columns = list(zip(*(row for row in [header, *rows] if len(row) > 1), strict=True))
    least = [
        max(len(part) for cell in column for part in [*cell.split(), ""]) for column in columns
    ]
    whole = [max(map(len, column)) for column in columns]
    return _PADDING + _CHARACTER * np.array(least), _PADDING + _CHARACTER * np.minimum(whole, 45)


def _append(parent: Any, xml: str) -> None:
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls

    parent.append(parse_xml(xml.format(nsdecls("w"))))


def add_table(
    file: Any,
    header: Sequence[str],
    rows: Sequence[Sequence[str]],
    numbers: bool,
    inches: float = PAGE_INCHES,
) -> None:
    """A row of one cell is a heading. The header repeats on each page, and no word is broken."""
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Inches, Pt

    least, whole = _needs(header, rows)
    shrink = min(1.0, (inches - _PADDING * len(least)) / np.sum(least - _PADDING))
    least = _PADDING + shrink * (least - _PADDING)
    spare = min(1.0, (inches - least.sum()) / max(np.sum(whole - least), 1e-9))
    table = file.add_table(0, len(header))
    table.autofit = False
    for column, width in zip(table.columns, least + spare * (whole - least), strict=True):
        column.width = Inches(width)
    for i, row in enumerate([header, *rows]):
        cells = table.add_row().cells
        if len(row) == 1:
            cells[0].merge(cells[-1])
        for j, (cell, text) in enumerate(zip(cells, row, strict=False)):
            paragraph = cell.paragraphs[0]
            run = paragraph.add_run(printable(text))
            run.bold, run.font.size = len(row) == 1 or not i, Pt(int(2 * shrink * _POINTS) / 2)
            paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER if j and numbers else None
            paragraph.paragraph_format.space_after = Pt(0)
            if i in (0, len(rows)):
                edges = "".join(
                    f'<w:{e} w:val="single" w:sz="6"/>' for e in ("top", "bottom")[bool(i) :]
                )
                _append(cell._tc.get_or_add_tcPr(), f"<w:tcBorders {{}}>{edges}</w:tcBorders>")
    _append(table.rows[0]._tr.get_or_add_trPr(), "<w:tblHeader {}/>")


def write_word(path: Path, header: Sequence[str], rows: Sequence[Sequence[str]], note: str) -> None:
    """One table and its note, on a page that is turned sideways if the table needs it."""
    from docx.enum.section import WD_ORIENT
    from docx.shared import Pt

    file, wide = new_document(9, 0), _needs(header, rows)[0].sum() > PAGE_INCHES
    if wide:
        page = file.sections[0]
        page.orientation = WD_ORIENT.LANDSCAPE
        page.page_width, page.page_height = page.page_height, page.page_width
    add_table(file, header, rows, True, _LANDSCAPE_INCHES if wide else PAGE_INCHES)
    file.add_paragraph(printable(note)).paragraph_format.space_before = Pt(4)
    file.save(str(path))
