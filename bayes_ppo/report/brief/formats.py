"""A brief as one self-contained HTML page, or as a Word document."""

import base64
import io
import os
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from bayes_ppo.report import word
from bayes_ppo.report.brief.document import (
    Bullets,
    Cards,
    Document,
    Grid,
    Heading,
    Part,
    Picture,
    Text,
)
from bayes_ppo.writing import printable, replacing, write_text

_TALLEST = 6.6  # inches, so that a chart shares its page with its text


def write_html(path: str | os.PathLike[str], document: Document) -> None:
    """A page that needs no network."""
    pages = Environment(
        loader=PackageLoader("bayes_ppo.report.brief", "."),
        autoescape=True,
        undefined=StrictUndefined,
    )
    pages.filters["kind"] = lambda part: type(part).__name__
    pages.filters["base64"] = lambda content: base64.b64encode(content).decode()
    write_text(path, pages.get_template("page.html").render(document=document))


def _add_cards(file: Any, cards: Cards) -> None:
    from docx.shared import Pt, RGBColor

    table = file.add_table(1, len(cards.items), "Table Grid")
    for i, (cell, (figure, caption)) in enumerate(
        zip(table.rows[0].cells, cards.items, strict=True)
    ):
        large = cell.paragraphs[0].add_run(figure)
        large.bold, large.font.size = True, Pt(18)
        large.font.color.rgb = RGBColor(0, 0x72, 0xB2) if i == cards.main else None
        cell.paragraphs[0].paragraph_format.space_after = Pt(0)
        cell.add_paragraph(printable(caption), "Note")


def _add(file: Any, part: Part) -> Any:
    """Add one part, and return its first paragraph if it has one."""
    from docx.shared import Inches

    if isinstance(part, Heading):
        return file.add_heading(printable(part.text), part.level)
    if isinstance(part, Text):
        return file.add_paragraph(
            printable(part.text), None if part.style == "plain" else part.style.title()
        )
    if isinstance(part, Bullets):
        for item in part.items:
            file.add_paragraph(printable(item), "List Bullet")
    elif isinstance(part, Grid):
        word.add_table(file, part.header, part.rows, part.numbers)
    elif isinstance(part, Cards):
        _add_cards(file, part)
    else:
        width = part.size[0] * min(1, word.PAGE_INCHES / part.size[0], _TALLEST / part.size[1])
        shape = file.add_picture(io.BytesIO(part.files["png"]), Inches(width))
        file.paragraphs[-1].paragraph_format.space_before = Inches(0.08)
        shape._inline.docPr.set("descr", printable(part.alt))
    return None


def _add_styles(file: Any) -> None:
    from docx.enum.style import WD_STYLE_TYPE
    from docx.shared import Pt, RGBColor

    for name, size, bold, colour in (
        ("Finding", 12, True, "1C1C1C"),
        ("Note", 8.5, False, "595959"),
        ("Warning", 10, True, "B34700"),
    ):
        style = file.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        style.base_style = file.styles["Normal"]
        style.font.size, style.font.bold, style.font.color.rgb = (
            Pt(size),
            bold,
            RGBColor.from_string(colour),
        )
    file.styles["Title"].font.size, file.styles["Title"].paragraph_format.space_after = (
        Pt(19),
        Pt(4),
    )
    file.styles["Heading 1"].font.size = Pt(12.5)
    file.styles["Heading 1"].paragraph_format.space_before = Pt(8)


def write_word(path: str | os.PathLike[str], document: Document) -> None:
    """The same content, with real headings, lists and tables, and each figure's description."""
    file = word.new_document(10, 4)
    file.core_properties.title = printable(document.title)[:255]
    _add_styles(file)
    file.add_heading(printable(document.title), 0)
    for number, parts in enumerate(
        (document.opening + document.first_page, document.main, document.appendix)
    ):
        for i, part in enumerate(parts):
            paragraph = _add(file, part)
            if number and not i:
                paragraph.paragraph_format.page_break_before = True
            if isinstance(part, Text) and any(isinstance(p, Picture) for p in parts[i + 1 : i + 2]):
                paragraph.paragraph_format.keep_with_next = True
    with replacing(path) as temporary:
        file.save(str(temporary))
