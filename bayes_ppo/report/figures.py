"""The look that all plots share."""

import io
import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import figure
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.ticker import MaxNLocator

from bayes_ppo.report.fonts import choose_fonts, without_glyph_warnings
from bayes_ppo.writing import printable

# Okabe and Ito's colours, which stay distinct under colour blindness. Markers differ as well.
COLOURS = BLUE, ORANGE, GREEN, PURPLE, SKY, YELLOW = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#E69F00",
)
GREY = "#595959"
MARKERS = "osD^vP"


class Figure(figure.Figure):
    """A figure that shows in a notebook without pyplot's global state."""

    def show(self, warn: bool = True) -> None:
        """Open it in a window, as from a script, and wait until that is closed."""
        from matplotlib import pyplot

        if self.canvas.manager is None:
            manager = pyplot.figure(figsize=tuple(self.get_size_inches())).canvas.manager
            assert manager is not None
            manager.canvas.figure = self
            self.set_canvas(manager.canvas)
        pyplot.show()

    def settle(self, dpi: int) -> None:
        """Lay it out once and for all, where `savefig` would draw it each time to do so."""
        if engine := self.get_layout_engine():
            self.set_dpi(dpi)  # the width of text depends on it
            FigureCanvasAgg(self)  # or each measurement of text would set up a renderer anew
            choose_fonts(self)
            with without_glyph_warnings():
                engine.execute(self)
        self.set_layout_engine(None)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        """Save it, in fonts that have its letters."""
        choose_fonts(self)
        with without_glyph_warnings():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()


def literal(text: object, width: int = 38) -> str:
    """Users' text, wrapped, and safe from being typeset as mathematics."""
    return textwrap.fill(printable(str(text)), width, max_lines=2, placeholder="…").replace(
        "$", r"\$"
    )


def panels(
    rows: int, columns: int, width: float, height: float, **options: Any
) -> tuple[Figure, Any]:
    """A figure and a flat array of tidy axes."""
    canvas = Figure(figsize=(width, min(height, 60)), layout="constrained")
    axes = canvas.subplots(rows, columns, squeeze=False, **options).ravel()
    for axis in axes:
        axis.spines[["top", "right"]].set_visible(False)
        axis.set_axisbelow(True)
    return canvas, axes


def percent(scale: Any, bins: int = 5) -> None:
    """Show one scale of a plot in per cent."""
    scale.set_major_locator(MaxNLocator(bins, steps=[1, 2, 5, 10]))
    scale.set_major_formatter(lambda share, _: f"{round(100 * share, 6):g}%")


def legend_below(canvas: Figure, axis: Any, columns: int = 3) -> None:
    """One legend for the whole figure."""
    canvas.legend(
        *axis.get_legend_handles_labels(), loc="outside lower center", ncols=columns, frameon=False
    )


def intervals(axis: Any, labels: list[str], series: dict[str, pd.DataFrame]) -> None:
    """A dot and a line for each row of each series, whose rows line up with `labels`."""
    for i, (name, table) in enumerate(series.items()):
        heights = np.arange(len(labels)) + (i - (len(series) - 1) / 2) * min(
            0.25, 0.75 / len(series)
        )
        colour = COLOURS[i % len(COLOURS)]
        axis.hlines(heights, table["lower"], table["upper"], color=colour, linewidth=1.8)
        axis.plot(
            table["estimate"],
            heights,
            MARKERS[i % len(MARKERS)],
            color=colour,
            markersize=5,
            label=literal(name),
        )
    axis.set_yticks(range(len(labels)), [literal(label) for label in labels])
    axis.set_ylim(len(labels) - 0.5, -0.5)
    axis.tick_params(axis="y", length=0)
    axis.grid(axis="x", color="#e5e5e5")
