"""Drawing labels in scripts that matplotlib's own font lacks."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from matplotlib import font_manager
from matplotlib.text import Text

_SAID: list[bool] = []  # changing the filters would make Python forget that it has warned


def _has(path: str, character: str) -> bool:
    try:
        return bool(font_manager.get_font(path).get_char_index(ord(character)))
    except (OSError, RuntimeError):  # a font that cannot be opened
        return False


@cache
def _family_for(character: str) -> str | None:
    """An installed font that has a character; '' if the usual one does, and None if none does."""
    if _has(font_manager.findfont(font_manager.FontProperties()), character):
        return ""
    fonts = (font for font in font_manager.fontManager.ttflist if "Last" not in font.name)
    return next((font.name for font in fonts if _has(font.fname, character)), None)


def choose_fonts(figure: Any) -> None:
    """Give each text the fonts that it needs, and say once if there is none."""
    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    lacking = False
    for text in texts:
        families = {_family_for(character) for character in text.get_text() if ord(character) > 127}
        lacking |= None in families
        if others := sorted(filter(None, families - set(text.get_fontfamily()))):
            text.set_fontfamily([*text.get_fontfamily(), *others])
    if lacking and not _SAID:
        _SAID.append(True)
        warnings.warn(
            "No installed font has some of the labels' letters, so PNG figures and Word files show "
            "boxes for them. HTML briefs and SVG figures keep the text. Install a font for that "
            "script, such as Noto Sans, and delete matplotlib's font cache; or use labels=.",
            stacklevel=1,
        )


@contextmanager
def without_glyph_warnings() -> Iterator[None]:
    """Silence matplotlib's warning for each letter, since `choose_fonts` gives one for all."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield
