"""A brief as one self-contained HTML page, or as a Word document."""

import base64
import io
import os
from typing import TYPE_CHECKING, NamedTuple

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
from bayes_ppo.report.table_formats import typeset
from bayes_ppo.writing import printable, replacing, write_text

if TYPE_CHECKING:
    from docx.document import Document as WordDocument
    from docx.text.paragraph import Paragraph

_TALLEST_PICTURE_INCHES = 6.6  # so that a chart shares its page with its text


class _WordStyle(NamedTuple):
    """A paragraph style. Its name is that of a `Text`'s style, with a capital."""

    name: str
    points: float
    bold: bool
    colour: str


_WORD_STYLES = (
    _WordStyle("Finding", points=12, bold=True, colour="1C1C1C"),
    _WordStyle("Note", points=8.5, bold=False, colour="595959"),
    _WordStyle("Warning", points=10, bold=True, colour="B34700"),
)


def write_html(path: str | os.PathLike[str], document: Document) -> None:
    """A page that needs no network."""
    templates = Environment(
        loader=PackageLoader("bayes_ppo.report.brief", "."),
        autoescape=True,
        undefined=StrictUndefined,
    )
    templates.filters["kind"] = lambda part: type(part).__name__
    templates.filters["base64"] = lambda content: base64.b64encode(content).decode()
    page = templates.get_template("page.html").render(document=document)
    write_text(path, page)


def _add_cards(file: "WordDocument", cards: Cards) -> None:
    from docx.shared import Pt, RGBColor

    table = file.add_table(1, len(cards.items), "Table Grid")
    cells = table.rows[0].cells
    for position, card in enumerate(cards.items):
        cell = cells[position]
        paragraph = cell.paragraphs[0]
        figure = paragraph.add_run(card.figure)
        figure.bold = True
        figure.font.size = Pt(18)
        figure.font.color.rgb = RGBColor(0, 0x72, 0xB2) if position == cards.main else None
        paragraph.paragraph_format.space_after = Pt(0)
        cell.add_paragraph(printable(card.caption), "Note")


def _add_picture(file: "WordDocument", picture: Picture) -> None:
    from docx.shared import Inches

    size = picture.size
    scale = min(1, word.PAGE_INCHES / size.width, _TALLEST_PICTURE_INCHES / size.height)
    shape = file.add_picture(io.BytesIO(picture.files["png"]), Inches(size.width * scale))
    file.paragraphs[-1].paragraph_format.space_before = Inches(0.08)
    shape._inline.docPr.set("descr", printable(picture.alt))


def _add_part(file: "WordDocument", part: Part) -> "Paragraph | None":
    """Add one part, and return its paragraph if it is a heading or a text."""
    if isinstance(part, Heading):
        return file.add_heading(printable(part.text), part.level)
    if isinstance(part, Text):
        style = None if part.style == "plain" else part.style.title()
        return file.add_paragraph(printable(part.text), style)
    if isinstance(part, Bullets):
        for item in part.items:
            file.add_paragraph(printable(item), "List Bullet")
    elif isinstance(part, Grid):
        rows = typeset(part.rows) if part.numbers else part.rows
        word.add_table(file, part.header, rows, part.numbers)
    elif isinstance(part, Cards):
        _add_cards(file, part)
    else:
        _add_picture(file, part)
    return None


def _add_parts(file: "WordDocument", parts: list[Part], on_new_page: bool) -> None:
    """Add the parts in turn. A text stays on the same page as a picture that follows it."""
    for position, part in enumerate(parts):
        if position and isinstance(part, Grid) and isinstance(parts[position - 1], Grid):
            file.add_paragraph(style="Note")  # or Word would join the two tables
        paragraph = _add_part(file, part)
        if paragraph is None:
            continue
        if on_new_page and position == 0:
            paragraph.paragraph_format.page_break_before = True
        next_part = parts[position + 1] if position + 1 < len(parts) else None
        if isinstance(part, Text) and isinstance(next_part, Picture):
            paragraph.paragraph_format.keep_with_next = True


def _add_styles(file: "WordDocument") -> None:
    from docx.enum.style import WD_STYLE_TYPE
    from docx.shared import Pt, RGBColor

    for wanted in _WORD_STYLES:
        style = file.styles.add_style(wanted.name, WD_STYLE_TYPE.PARAGRAPH)
        style.base_style = file.styles["Normal"]
        style.font.size = Pt(wanted.points)
        style.font.bold = wanted.bold
        style.font.color.rgb = RGBColor.from_string(wanted.colour)

    title = file.styles["Title"]
    title.font.size = Pt(19)
    title.paragraph_format.space_after = Pt(4)

    heading = file.styles["Heading 1"]
    heading.font.size = Pt(12.5)
    heading.paragraph_format.space_before = Pt(8)


def write_word(path: str | os.PathLike[str], document: Document) -> None:
    """A Word document, with real headings, lists and tables, and each figure's description."""
    title = printable(document.title)
    file = word.new_document(points=10, space_after=4)
    file.core_properties.title = title[:255]  # the most that a property can hold
    _add_styles(file)
    file.add_heading(title, level=0)
    _add_parts(file, document.opening + document.first_page, on_new_page=False)
    _add_parts(file, document.main, on_new_page=True)
    _add_parts(file, document.appendix, on_new_page=True)
    with replacing(path) as buffer:
        file.save(buffer)
