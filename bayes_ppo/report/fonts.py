"""Drawing labels in scripts that matplotlib's own font lacks."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

# Not empty once the warning about missing fonts has been given. Python's own record would not do,
# since changing the filters makes it forget that it has warned.
_SAID: list[bool] = []


def _font_has(font_path: str, character: str) -> bool:
    try:
        font = font_manager.get_font(font_path)
        return font.get_char_index(ord(character)) != 0
    except (OSError, RuntimeError):  # a font that cannot be opened
        return False


@cache
def _family_for(character: str) -> str | None:
    """An installed font that has a character; '' if the usual one does, and None if none does."""
    usual_font = font_manager.findfont(font_manager.FontProperties())
    if _font_has(usual_font, character):
        return ""
    for font in font_manager.fontManager.ttflist:
        # The Last Resort font has every character, but only as a box.
        if "Last" not in font.name and _font_has(font.fname, character):
            return font.name
    return None


def choose_fonts(figure: Figure) -> None:
    """Give each text the fonts that it needs, and say once if there is none."""
    lacks_a_font = False
    for text in figure.findobj(Text):
        needed = {
            _family_for(character) for character in text.get_text() if not character.isascii()
        }
        if None in needed:
            lacks_a_font = True
        present = text.get_fontfamily()
        to_add = sorted(family for family in needed if family and family not in present)
        if to_add:
            text.set_fontfamily([*present, *to_add])
    if lacks_a_font and not _SAID:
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
