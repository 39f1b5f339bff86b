"""Plots of estimates and of the sampler's chains."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.stats import rankdata

from bayes_ppo.arrays import Floats
from bayes_ppo.estimands.coefficients import coefficient_table
from bayes_ppo.inference.diagnostics import effective_size
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.report.figures import (
    BLUE,
    COLOURS,
    GREY,
    GRID_GREY,
    MOST_LINES,
    ORANGE,
    TEXT_WIDTH_INCHES,
    Figure,
    intervals,
    label_scale,
    legend_below,
    literal,
    panels,
    percent,
    single_panel,
)
from bayes_ppo.report.fonts import choose_fonts, without_glyph_warnings
from bayes_ppo.report.labels import WORDS, term_label

_EFFECT_LABEL_CHARACTERS = 46
_MOST_GROUPS_IN_ONE_PANEL = 45


class EffectLine(NamedTuple):
    """One line of a chart or a table of effects.

    Attributes
    ----------
    text : str
        Its label. That of a level, which is listed under its variable, starts with spaces.
    key : (variable, contrast) or None
        Its row in the table of effects. A line without a key is a heading.
    """

    text: str
    key: tuple[str, str] | None

    @property
    def is_indented(self) -> bool:
        """Whether it is listed under a heading."""
        return self.text.startswith(" ")

    @property
    def wrapped(self) -> str:
        """Its label in a chart."""
        indent = "    " if self.is_indented else ""
        return indent + literal(self.text.strip(), _EFFECT_LABEL_CHARACTERS, MOST_LINES)


def coefficients(
    fits: Mapping[str, Estimates], equations: list[str] | None, ci_prob: float
) -> Figure:
    """Plot estimates and intervals, with a panel for each equation.

    Parameters
    ----------
    fits : mapping of str to Estimates
        The fits, by their names in the legend.
    equations : list of str or None
        The equations to show. None shows all.
    ci_prob : float
        The intervals' probability.
    """
    tables = {name: coefficient_table(fitted, ci_prob) for name, fitted in fits.items()}
    labels = {}
    for name, table in tables.items():
        for equation, term in table.index:
            labels[equation, term] = term_label(fits[name].setup, term)
    if not equations:
        equations = list(dict.fromkeys(equation for equation, _ in labels))

    keys_by_panel = []
    for shown in equations:
        keys_by_panel.append([(equation, term) for equation, term in labels if equation == shown])
    inches_per_term = 0.22 + 0.07 * len(fits)
    panel_heights = [len(keys) * inches_per_term + 0.2 for keys in keys_by_panel]
    height = sum(panel_heights) + 0.6 * len(equations) + 0.6
    canvas, axes = panels(len(equations), 1, width=7, height=height, height_ratios=panel_heights)

    for axis, equation, keys in zip(axes, equations, keys_by_panel, strict=True):
        series = {name: table.reindex(keys) for name, table in tables.items()}
        intervals(axis, [labels[key] for key in keys], series)
        axis.axvline(0, color=GREY, linewidth=0.8)
        axis.set_title(WORDS[equation], loc="left", fontsize=11)
    axes[-1].set_xlabel(f"Estimate and {100 * ci_prob:g}% interval")
    if len(fits) > 1:
        legend_below(canvas, axes[0])
    return canvas


def _label_flush_left(canvas: Figure, axis: Axes, lines: list[EffectLine]) -> None:
    """Labels are flush left, so that levels can be indented under their variable."""
    texts = [line.wrapped for line in lines]
    axis.set_yticks(range(len(lines)), texts, ha="left", fontsize=9, linespacing=0.9)
    labels = axis.get_yticklabels()
    for label, line in zip(labels, lines, strict=True):
        label.set_fontweight("normal" if line.is_indented else "bold")

    choose_fonts(canvas)
    with without_glyph_warnings():
        widest_pixels = max(label.get_window_extent().width for label in labels)
    widest_points = widest_pixels * 72 / canvas.dpi
    axis.tick_params(axis="y", pad=widest_points + 4)


def effects(series: dict[str, pd.DataFrame], lines: list[EffectLine], axis_label: str) -> Figure:
    """Plot changes in a chance, in percentage points.

    Parameters
    ----------
    series : dict of DataFrame
        A table of effects for each name in the legend.
    lines : list of EffectLine
        The headings and effects to show, from the top down.
    axis_label : str
        The text under the horizontal scale.
    """
    most_text_lines = max((line.wrapped.count("\n") + 1 for line in lines), default=1)
    line_inches = max(0.22, 0.125 * most_text_lines)
    canvas, axis = single_panel(height=1.15 + len(lines) * line_inches)
    # A heading gets a key that no table has, so that nothing is drawn beside it.
    keys = [line.key or ("", "") for line in lines]
    in_points = {name: 100 * table.reindex(keys) for name, table in series.items()}
    intervals(axis, [""] * len(lines), in_points)
    _label_flush_left(canvas, axis, lines)
    axis.axvline(0, color=GREY, linewidth=0.8)
    label_scale(canvas, axis, axis_label, width=42, fontsize=9)
    if len(series) > 1:
        legend_below(canvas, axis)
    return canvas


def _draw_range(axis: Axes, height: int, share: pd.Series, prominent: bool) -> None:
    colour = BLUE if prominent else GREY
    linewidth = 11 if prominent else 5
    markersize = 9 if prominent else 6
    axis.hlines(
        height, share["lower"], share["upper"], color=colour, linewidth=linewidth, alpha=0.4
    )
    axis.plot(share["estimate"], height, "o", color=colour, markersize=markersize)


def scale(marks: dict[str, float], ranges: dict[str, pd.Series], axis_label: str) -> Figure:
    """Plot observed shares and estimated ranges on one scale.

    Parameters
    ----------
    marks : dict of float
        The observed shares, by label.
    ranges : dict of Series
        Each "estimate", "lower" and "upper", by label. The first is the one to quote.
    axis_label : str
        The text under the scale.
    """
    labels = [*marks, *ranges]
    quoted_height = len(marks)
    canvas, axis = single_panel(height=0.75 + 0.3 * len(labels))
    for height, observed in enumerate(marks.values()):
        axis.plot(observed, height, "D", color="black", markersize=6)
    for height, estimated in enumerate(ranges.values(), start=quoted_height):
        _draw_range(axis, height, estimated, prominent=height == quoted_height)
    axis.set_yticks(range(len(labels)), labels, fontsize=11)
    axis.get_yticklabels()[quoted_height].set_fontweight("bold")
    axis.set_ylim(len(labels) - 0.4, -0.6)
    axis.tick_params(axis="y", length=0)
    axis.grid(axis="x", color=GRID_GREY)
    label_scale(canvas, axis, axis_label, width=52)
    percent(axis.xaxis, bins=7)
    return canvas


def audit_plan(table: pd.DataFrame, size: int, goal: float | None) -> Figure:
    """Plot the interval's half-width against the number of respondents checked.

    Parameters
    ----------
    table : DataFrame
        The columns "half_width" and "typical_half_width", by the audit's size.
    size : int
        The size that was planned.
    goal : float or None
        The half-width that was asked for, if any.
    """
    canvas, axis = single_panel(height=3.6)
    axis.plot(100 * table["half_width"], "o-", color=BLUE, label="80% chance of this or better")
    axis.plot(100 * table["typical_half_width"], "s--", color=GREY, markersize=4, label="Typical")
    planned_points = 100 * table.loc[size, "half_width"]
    axis.plot(size, planned_points, "o", color=ORANGE, markersize=10, label=f"The plan: {size:,}")
    if goal is not None:
        axis.axhline(100 * goal, color=ORANGE, linewidth=0.8)

    axis.set_xscale("symlog", linthresh=25, linscale=0.4)
    plan_is_round = size % 25 == 0
    ticks = [tick for tick in table.index[:-1] if tick != size or plan_is_round]
    axis.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
    axis.minorticks_off()
    axis.set(
        xlabel="Respondents checked",
        ylabel="Half-width of the 95% interval (points)",
        ylim=(0, None),
    )
    legend_below(canvas, axis)
    return canvas


def shares(
    table: pd.DataFrame, labels: list[str], raw: dict[str, pd.Series], axis_label: str = ""
) -> Figure:
    """Plot estimated shares with intervals, beside raw shares.

    Parameters
    ----------
    table : DataFrame
        The columns "estimate", "lower" and "upper".
    labels : list of str
        The name of each of its rows.
    raw : dict of Series
        Up to two kinds of observed share, by their names in the legend, with a value for each row.
    axis_label : str
        The text under the horizontal scale.
    """
    canvas, axis = single_panel(height=1.15 + 0.3 * len(labels))
    intervals(axis, labels, {"Estimated true share": table})
    for name, marker, colour in zip(raw, ("x", "|"), (ORANGE, "black"), strict=False):
        axis.plot(
            raw[name],
            range(len(labels)),
            marker,
            color=colour,
            markersize=8,
            markeredgewidth=1.8,
            label=name,
        )
    percent(axis.xaxis)
    label_scale(canvas, axis, axis_label, width=60)
    legend_below(canvas, axis)
    return canvas


def indicators(labels: list[str], by_round: dict[str, pd.DataFrame]) -> Figure:
    """Plot several indicators' estimates with their intervals, beside the reported shares.

    Parameters
    ----------
    labels : list of str
        The indicators.
    by_round : dict of DataFrame
        The columns "reported", "estimate", "lower" and "upper", with a row for each indicator.
    """
    line_inches = 0.14 + 0.05 * len(by_round)
    canvas, axis = single_panel(height=0.7 + line_inches * len(labels))
    series = {f"Our estimate {round}".strip(): table for round, table in by_round.items()}
    intervals(axis, labels, series)
    for line, table in zip(list(axis.lines), by_round.values(), strict=True):
        (marks,) = axis.plot(table["reported"], line.get_ydata(), "x", color="black", markersize=5)
    marks.set_label("Reported")
    axis.set_xlim(-0.01, 1.01)
    axis.tick_params(labelsize=9)
    percent(axis.xaxis, bins=11)
    legend_below(canvas, axis, columns=4)
    return canvas


def _draw_ranked_groups(axis: Axes, groups: pd.DataFrame, line_inches: float) -> None:
    heights = range(len(groups))
    estimates = groups["estimate"].to_numpy()
    axis.hlines(heights, groups["lower"], groups["upper"], color=BLUE, linewidth=9 * line_inches)
    axis.plot(estimates, heights, "o", color=BLUE, markersize=25 * line_inches)
    names = []
    if line_inches > 0.08:  # names that would be too small to read are left to the table
        names = [literal(name, 60) for name in groups.index]
    axis.set_yticks(range(len(names)), names, fontsize=min(9, 60 * line_inches))


def ranking(table: pd.DataFrame, axis_label: str) -> Figure:
    """Many groups' shares with their intervals, in the table's order, on at most one page."""
    panel_count = 1 if len(table) <= _MOST_GROUPS_IN_ONE_PANEL else 2
    rows_by_panel = np.array_split(np.arange(len(table)), panel_count)
    line_count = len(rows_by_panel[0])
    line_inches = min(0.2, 5.8 / line_count)
    height = 0.75 + line_inches * line_count
    canvas, axes = panels(1, panel_count, TEXT_WIDTH_INCHES, height, sharex=True)
    for axis, rows in zip(axes, rows_by_panel, strict=True):
        _draw_ranked_groups(axis, table.iloc[rows], line_inches)
        axis.set_ylim(line_count - 0.3, -0.7)
        axis.tick_params(axis="y", length=0)
        axis.grid(color="#eeeeee")
        percent(axis.xaxis)
    canvas.supxlabel(literal(f"{axis_label}, with 95% ranges", 80, MOST_LINES), fontsize=10)
    return canvas


def _draw_traces(axis: Axes, draws: Floats) -> None:
    """One parameter's draws, of shape (chains, draws), in the order in which they were made."""
    for chain, values in enumerate(draws):
        colour = COLOURS[chain % len(COLOURS)]
        axis.plot(values, linewidth=0.4, alpha=0.8, color=colour, label=f"chain {chain + 1}")


def _draw_rank_histograms(axis: Axes, draws: Floats) -> None:
    """Where each chain's draws of one parameter rank among those of all the chains."""
    ranks = rankdata(draws).reshape(draws.shape) / draws.size
    for chain, chain_ranks in enumerate(ranks):
        colour = COLOURS[chain % len(COLOURS)]
        density, edges = np.histogram(chain_ranks, bins=10, range=(0, 1), density=True)
        axis.stairs(density, edges, baseline=None, color=colour, label=f"chain {chain + 1}")
    axis.axhline(1, color=GREY, linestyle=":")
    _, top = axis.get_ylim()
    axis.set(ylim=(0, max(2, top)), xticks=[0, 0.5, 1], yticks=[0, 1, 2])


def chains(fitted: Estimates, kind: str, most: int = 12) -> Figure:
    """Plot the chains of the parameters that mixed most slowly.

    Parameters
    ----------
    fitted : Estimates
        A sampled fit.
    kind : {"rank", "trace"}
        Rank histograms or traces.
    most : int
        The most parameters to show.
    """
    assert fitted.draws is not None
    if kind == "trace":
        draw_panel = _draw_traces
        title = "Draws by chain"
    else:
        draw_panel = _draw_rank_histograms
        title = "Ranks by chain: flat lines mean that the chains agree"

    draws = fitted.layout.report(fitted.draws)
    slowest_first = np.argsort(effective_size(draws))
    parameters = np.sort(slowest_first[:most])
    rows = math.ceil(len(parameters) / 3)
    height = 1.8 * rows + 0.8
    canvas, axes = panels(rows, 3, width=10, height=height)
    canvas.set_layout_engine(None)  # so regular a grid is not worth a second of solving
    canvas.subplots_adjust(
        left=0.06, bottom=0.7 / height, right=0.98, top=1 - 0.8 / height, wspace=0.22, hspace=0.6
    )

    for axis, parameter in zip(axes, parameters, strict=False):
        draw_panel(axis, draws[..., parameter])
        equation, term = fitted.layout.names[parameter]
        name = f"{term_label(fitted.setup, term)} ({equation})"
        axis.set_title(literal(name, 40), fontsize=9, y=1)
    for unused in axes[len(parameters) :]:
        unused.remove()
    canvas.suptitle(title, y=1 - 0.08 / height)
    legend_below(canvas, axes[0], columns=6)
    return canvas
