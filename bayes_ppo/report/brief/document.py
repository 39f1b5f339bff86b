"""The parts of a brief, free of any file format."""

import io
from dataclasses import dataclass, field

from bayes_ppo.report.figures import Figure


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
    files: dict[str, bytes]
    size: tuple[float, float]
    alt: str

    @classmethod
    def of(cls, name: str, canvas: Figure, alt: str) -> "Picture":
        """Draw a figure."""
        import matplotlib

        canvas.settle(150)
        files = {}
        for kind, options in (
            ("png", {"dpi": 150, "pil_kwargs": {"compress_level": 3}}),
            ("svg", {"metadata": {"Date": None, "Creator": None}}),
        ):
            # As text, labels are drawn by the browser, which has fonts for every script.
            with (
                matplotlib.rc_context({"svg.hashsalt": "bayes_ppo", "svg.fonttype": "none"}),
                io.BytesIO() as buffer,
            ):
                canvas.savefig(buffer, format=kind, **options)
                files[kind] = buffer.getvalue()
        return cls(name, files, (canvas.get_figwidth(), canvas.get_figheight()), alt)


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
