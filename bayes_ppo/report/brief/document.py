"""The parts of a brief, free of any file format."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from bayes_ppo.report.figures import Figure
from bayes_ppo.report.rendering import render


@dataclass(frozen=True)
class Heading:
    """The title of a section (level 1) or of a subsection (level 2)."""

    text: str
    level: int = 1


@dataclass(frozen=True)
class Text:
    """A paragraph. Its style is "plain", "finding", "note" or "warning"."""

    text: str
    style: str = "plain"


@dataclass(frozen=True)
class Bullets:
    """A list."""

    items: list[str]


class Card(NamedTuple):
    """A figure such as '41%', to be set in large type, and its caption."""

    figure: str
    caption: str


@dataclass(frozen=True)
class Cards:
    """Figures to take in at a glance. `main` is the position of the one to quote, if any."""

    items: list[Card]
    main: int | None


@dataclass(frozen=True)
class Grid:
    """A table. A row of one cell is a heading, and `numbers` align to the right."""

    header: list[str]
    rows: list[list[str]]
    numbers: bool = True


class Size(NamedTuple):
    """A picture's size in inches."""

    width: float
    height: float


@dataclass(frozen=True)
class Picture:
    """A figure as SVG and PNG, its size in inches, and its description."""

    name: str
    _drawn: Callable[[], dict[str, bytes]]
    size: Size
    alt: str

    @classmethod
    def of(cls, name: str, canvas: Figure, alt: str) -> "Picture":
        """Draw a figure. `name` is its files' stem, and `alt` describes it to a screen reader."""
        size = Size(canvas.get_figwidth(), canvas.get_figheight())
        return cls(name, render(canvas, ("png", "svg")), size, alt)

    @property
    def files(self) -> dict[str, bytes]:
        """Its content, by ending."""
        return self._drawn()


Part = Heading | Text | Bullets | Cards | Grid | Picture


@dataclass
class Document:
    """A whole brief.

    The `opening` fits a phone's first screen and, with `first_page`, one printed page.
    """

    title: str
    opening: list[Part] = field(default_factory=list)
    first_page: list[Part] = field(default_factory=list)
    main: list[Part] = field(default_factory=list)
    appendix: list[Part] = field(default_factory=list)

    @property
    def pictures(self) -> list[Picture]:
        """All of its pictures, in order."""
        parts = [*self.opening, *self.first_page, *self.main, *self.appendix]
        return [part for part in parts if isinstance(part, Picture)]
