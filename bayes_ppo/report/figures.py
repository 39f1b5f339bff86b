"""The look that all plots share."""

import io
import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import figure
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.ticker import MaxNLocator

from bayes_ppo.report.fonts import choose_fonts, without_glyph_warnings
from bayes_ppo.writing import printable

# Okabe and Ito's colours, which stay distinct under colour blindness. Markers differ as well.
BLUE = "#0072B2"
ORANGE = "#D55E00"
GREEN = "#009E73"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
YELLOW = "#E69F00"
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, YELLOW)
GREY = "#595959"
GRID_GREY = "#e5e5e5"
MARKERS = "osD^vP"

TEXT_WIDTH_INCHES = 6.6
MOST_LINES = 5  # of a label that is made from a phrase of the user's, and must show whole
_TALLEST_INCHES = 60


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

    def savefig(self, *arguments: Any, **options: Any) -> None:
        """Save it, in fonts that have its letters."""
        choose_fonts(self)
        with without_glyph_warnings():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()


def settle(canvas: figure.Figure, dpi: int) -> None:
    """Lay a figure out once and for all, where `savefig` would draw it each time to do so."""
    engine = canvas.get_layout_engine()
    if engine is not None:
        canvas.set_dpi(dpi)  # the width of text depends on it
        FigureCanvasAgg(canvas)  # or each measurement of text would set up a renderer anew
        choose_fonts(canvas)
        with without_glyph_warnings():
            engine.execute(canvas)
    canvas.set_layout_engine(None)


def literal(text: object, width: int = 38, lines: int = 2) -> str:
    """Users' text, wrapped, and safe from being typeset as mathematics."""
    wrapped = textwrap.fill(printable(str(text)), width, max_lines=lines, placeholder="…")
    return wrapped.replace("$", r"\$")


def panels(
    rows: int, columns: int, width: float, height: float, **options: Any
) -> tuple[Figure, list[Axes]]:
    """Make a figure with a grid of tidy panels.

    Parameters
    ----------
    rows, columns : int
        The grid's shape.
    width, height : float
        The figure's size in inches.
    **options
        Passed to matplotlib's `Figure.subplots`.

    Returns
    -------
    canvas : Figure
    axes : list of Axes
        The panels, row by row.
    """
    canvas = Figure(figsize=(width, min(height, _TALLEST_INCHES)), layout="constrained")
    grid = canvas.subplots(rows, columns, squeeze=False, **options)
    axes = list(grid.ravel())
    for axis in axes:
        axis.spines[["top", "right"]].set_visible(False)
        axis.set_axisbelow(True)
    return canvas, axes


def single_panel(height: float) -> tuple[Figure, Axes]:
    """A figure of one panel, as wide as a page's text and `height` inches tall."""
    canvas, axes = panels(1, 1, TEXT_WIDTH_INCHES, height)
    return canvas, axes[0]


def label_scale(canvas: Figure, axis: Axes, text: str, width: int, fontsize: int = 10) -> None:
    """Put text under the horizontal scale. The figure grows to hold a long one."""
    label = literal(text, width, lines=MOST_LINES)
    axis.set_xlabel(label, fontsize=fontsize)
    extra_lines = max(label.count("\n") - 1, 0)
    canvas.set_figheight(canvas.get_figheight() + 1.2 * fontsize / 72 * extra_lines)


def percent(scale: Axis, bins: int = 5) -> None:
    """Show one scale of a plot in per cent, with at most `bins` gaps between its ticks."""
    scale.set_major_locator(MaxNLocator(bins, steps=[1, 2, 5, 10]))
    scale.set_major_formatter(lambda share, _: f"{round(100 * share, 6):g}%")


def legend_below(canvas: Figure, axis: Axes, columns: int = 3) -> None:
    """One legend for the whole figure, of what is labelled in the panel `axis`."""
    handles, labels = axis.get_legend_handles_labels()
    canvas.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)


def intervals(axis: Axes, labels: list[str], series: dict[str, pd.DataFrame]) -> None:
    """Draw a dot and a line for each row of each series.

    Parameters
    ----------
    axis : Axes
        The panel to draw in.
    labels : list of str
        The rows' names, from the top down.
    series : dict of DataFrame
        For each name in the legend, the columns "estimate", "lower" and "upper", with rows that
        line up with `labels`.
    """
    spacing = min(0.25, 0.75 / len(series))
    middle = (len(series) - 1) / 2
    for position, (name, table) in enumerate(series.items()):
        heights = np.arange(len(labels)) + (position - middle) * spacing
        colour = COLOURS[position % len(COLOURS)]
        marker = MARKERS[position % len(MARKERS)]
        axis.hlines(heights, table["lower"], table["upper"], color=colour, linewidth=1.8)
        axis.plot(
            table["estimate"], heights, marker, color=colour, markersize=5, label=literal(name)
        )
    axis.set_yticks(range(len(labels)), [literal(label) for label in labels])
    axis.set_ylim(len(labels) - 0.5, -0.5)
    axis.tick_params(axis="y", length=0)
    axis.grid(axis="x", color=GRID_GREY)
