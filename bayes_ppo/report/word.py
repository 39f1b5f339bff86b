"""A table as a Word document, ruled as journals rule them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

_PAGE_INCHES = 6.5
_FIGURE_INCHES = 1.15


def _rule(cell: Any, *edges: str) -> None:
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls

    lines = "".join(f'<w:{edge} w:val="single" w:sz="6"/>' for edge in edges)
    borders = parse_xml(f"<w:tcBorders {nsdecls('w')}>{lines}</w:tcBorders>")
    cell._tc.get_or_add_tcPr().append(borders)


def write_word(path: Path, header: Sequence[str], rows: Sequence[Sequence[str]], note: str) -> None:
    """A row of one cell is a heading."""
    from docx import Document
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Inches, Pt

    document = Document()
    page, style = document.sections[0], document.styles["Normal"]
    page.left_margin = page.right_margin = Inches(1)
    style.font.size, style.paragraph_format.space_after = Pt(9), Pt(0)
    style.paragraph_format.line_spacing = 1

    table, count = document.add_table(0, len(header)), len(header) - 1
    table.autofit = False
    width = min(_FIGURE_INCHES, (_PAGE_INCHES - 1.6) / count)
    for j, column in enumerate(table.columns):
        column.width = Inches(width if j else min(2.6, _PAGE_INCHES - count * width))
    for row in [header, *rows]:
        for j, (cell, text) in enumerate(zip(table.add_row().cells, row, strict=False)):
            cell.paragraphs[0].add_run(text).bold = len(row) == 1
            cell.paragraphs[0].alignment = WD_ALIGN_PARAGRAPH.CENTER if j else None
    for first, last in zip(table.rows[0].cells, table.rows[-1].cells, strict=True):
        _rule(first, "top", "bottom")
        _rule(last, "bottom")
    document.add_paragraph(note).paragraph_format.space_before = Pt(4)
    document.save(str(path))
