"""The parts of a brief, free of any file format."""

from collections.abc import Callable
from dataclasses import dataclass, field

from bayes_ppo.report.figures import Figure
from bayes_ppo.report.rendering import render


@dataclass(frozen=True)
class Heading:
    """Level 1 is a section's."""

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


@dataclass(frozen=True)
class Cards:
    """Figures to take in at a glance, each with its caption. One is the `main` one."""

    items: list[tuple[str, str]]
    main: int | None


@dataclass(frozen=True)
class Grid:
    """A table. A row of one cell is a heading, and `numbers` align to the right."""

    header: list[str]
    rows: list[list[str]]
    numbers: bool = True


@dataclass(frozen=True)
class Picture:
    """A figure as SVG and PNG, its size in inches, and its description."""

    name: str
    _drawn: Callable[[], dict[str, bytes]]
    size: tuple[float, float]
    alt: str

    @classmethod
    def of(cls, name: str, canvas: Figure, alt: str) -> "Picture":
        """Draw a figure."""
        size = (canvas.get_figwidth(), canvas.get_figheight())
        return cls(name, render(canvas, ("png", "svg")), size, alt)

    @property
    def files(self) -> dict[str, bytes]:
        """Its content, by ending."""
        return self._drawn()


Part = Heading | Text | Bullets | Cards | Grid | Picture


@dataclass
class Document:
    """The `opening` fits a phone's first screen and, with `first_page`, one printed page."""

    title: str
    opening: list[Part] = field(default_factory=list)
    first_page: list[Part] = field(default_factory=list)
    main: list[Part] = field(default_factory=list)
    appendix: list[Part] = field(default_factory=list)

    @property
    def pictures(self) -> list[Picture]:
        """All of them, in order."""
        parts = [*self.opening, *self.first_page, *self.main, *self.appendix]
        return [part for part in parts if isinstance(part, Picture)]
