"""Plots of estimates and of the sampler's chains."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from bayes_ppo.estimands.coefficients import coefficient_table
from bayes_ppo.inference.diagnostics import effective_size
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.report.figures import (
    BLUE,
    COLOURS,
    GREY,
    ORANGE,
    Figure,
    intervals,
    legend_below,
    literal,
    panels,
    percent,
)
from bayes_ppo.report.fonts import choose_fonts, without_glyph_warnings
from bayes_ppo.report.labels import WORDS, term_label


def coefficients(
    fits: Mapping[str, Estimates], equations: list[str] | None, ci_prob: float
) -> Figure:
    """Estimates and intervals, with a panel for each equation."""
    tables = {name: coefficient_table(fitted, ci_prob) for name, fitted in fits.items()}
    labels = {
        key: term_label(fits[name].setup, key[1])
        for name, table in tables.items()
        for key in table.index
    }
    names = equations or list(dict.fromkeys(key[0] for key in labels))
    keys = [[key for key in labels if key[0] == name] for name in names]
    heights = [len(members) * (0.22 + 0.07 * len(fits)) + 0.2 for members in keys]
    canvas, axes = panels(
        len(names), 1, 7, sum(heights) + 0.6 * len(names) + 0.6, height_ratios=heights
    )
    for axis, name, members in zip(axes, names, keys, strict=True):
        intervals(
            axis,
            [labels[key] for key in members],
            {n: t.reindex(members) for n, t in tables.items()},
        )
        axis.axvline(0, color=GREY, linewidth=0.8)
        axis.set_title(WORDS[name], loc="left", fontsize=11)
    axes[-1].set_xlabel(f"Estimate and {100 * ci_prob:g}% interval")
    if len(fits) > 1:
        legend_below(canvas, axes[0])
    return canvas


def effects(
    series: dict[str, pd.DataFrame], lines: list[tuple[str, Any]], axis_label: str
) -> Figure:
    """Changes in a chance, in percentage points. A line without a key is a heading."""
    canvas, (axis,) = panels(
        1, 1, 6.6, 1.15 + len(lines) * 0.22 + 0.1 * sum(len(text) > 46 for text, _ in lines)
    )
    keys = [key or ("", "") for _, key in lines]
    intervals(axis, [""] * len(lines), {name: 100 * t.reindex(keys) for name, t in series.items()})
    # Labels are flush left, so that levels can be indented under their variable.
    axis.set_yticks(
        range(len(lines)),
        ["    " * t.startswith(" ") + literal(t.strip(), 46) for t, _ in lines],
        ha="left",
        fontsize=9,
        linespacing=0.9,
    )
    labels = axis.get_yticklabels()
    for label, (text, _) in zip(labels, lines, strict=True):
        label.set_fontweight("normal" if text.startswith(" ") else "bold")
    choose_fonts(canvas)
    with without_glyph_warnings():
        widest = max(label.get_window_extent().width for label in labels) * 72 / canvas.dpi
    axis.tick_params(axis="y", pad=widest + 4)
    axis.axvline(0, color=GREY, linewidth=0.8)
    axis.set_xlabel(literal(axis_label, 42), fontsize=9)
    if len(series) > 1:
        legend_below(canvas, axis)
    return canvas


def scale(marks: dict[str, float], ranges: dict[str, pd.Series], axis_label: str) -> Figure:
    """Observed shares and estimated ranges on one scale. The first range is the one to quote."""
    canvas, (axis,) = panels(1, 1, 6.6, 0.75 + 0.3 * (len(marks) + len(ranges)))
    for height, share in enumerate(marks.values()):
        axis.plot(share, height, "D", color="black", markersize=6)
    for i, row in enumerate(ranges.values()):
        colour, height = GREY if i else BLUE, len(marks) + i
        axis.hlines(
            height, row["lower"], row["upper"], color=colour, linewidth=5 if i else 11, alpha=0.4
        )
        axis.plot(row["estimate"], height, "o", color=colour, markersize=6 if i else 9)
    axis.set_yticks(range(len(marks) + len(ranges)), [*marks, *ranges], fontsize=11)
    axis.get_yticklabels()[len(marks)].set_fontweight("bold")
    axis.set_ylim(len(marks) + len(ranges) - 0.4, -0.6)
    axis.tick_params(axis="y", length=0)
    axis.grid(axis="x", color="#e5e5e5")
    axis.set_xlabel(literal(axis_label, 60), fontsize=11)
    percent(axis.xaxis, 7)
    return canvas


def audit_plan(table: pd.DataFrame, size: int, goal: float | None) -> Figure:
    """The interval's half-width against the number of respondents checked."""
    canvas, (axis,) = panels(1, 1, 6.6, 3.6)
    axis.plot(100 * table["half_width"], "o-", color=BLUE, label="80% chance of this or better")
    axis.plot(100 * table["typical_half_width"], "s--", color=GREY, markersize=4, label="Typical")
    axis.plot(
        size,
        100 * table.loc[size, "half_width"],
        "o",
        color=ORANGE,
        markersize=10,
        label=f"The plan: {size:,}",
    )
    if goal is not None:
        axis.axhline(100 * goal, color=ORANGE, linewidth=0.8)
    axis.set_xscale("symlog", linthresh=25, linscale=0.4)
    ticks = [each for each in table.index[:-1] if each != size or size % 25 == 0]
    axis.set_xticks(ticks, [f"{each:,}" for each in ticks])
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
    """Estimated shares with intervals, beside raw shares."""
    canvas, (axis,) = panels(1, 1, 6.6, 1.15 + 0.3 * len(labels))
    intervals(axis, labels, {"Estimated true share": table})
    for (name, values), marker, colour in zip(
        raw.items(), "x|", (COLOURS[1], "black"), strict=False
    ):
        axis.plot(
            values,
            range(len(labels)),
            marker,
            color=colour,
            markersize=8,
            markeredgewidth=1.8,
            label=name,
        )
    percent(axis.xaxis)
    axis.set_xlabel(literal(axis_label, 60))
    legend_below(canvas, axis)
    return canvas


def ranking(table: pd.DataFrame, axis_label: str) -> Figure:
    """Many groups' shares with their intervals, in the table's order, on at most one page."""
    parts = np.array_split(np.arange(len(table)), 1 if len(table) <= 45 else 2)
    lines = len(parts[0])
    step = min(0.2, 5.8 / lines)
    canvas, axes = panels(1, len(parts), 6.6, 0.75 + step * lines, sharex=True)
    for axis, part in zip(axes, parts, strict=True):
        own = table.iloc[part]
        axis.hlines(range(len(own)), own["lower"], own["upper"], color=BLUE, linewidth=9 * step)
        axis.plot(
            own["estimate"].to_numpy(), range(len(own)), "o", color=BLUE, markersize=25 * step
        )
        # Names that would be too small to read are left to the table.
        names = [literal(name, 60) for name in own.index] if step > 0.08 else []
        axis.set_yticks(range(len(names)), names, fontsize=min(9, 60 * step))
        axis.set_ylim(lines - 0.3, -0.7)
        axis.tick_params(axis="y", length=0)
        axis.grid(color="#eeeeee")
        percent(axis.xaxis)
    canvas.supxlabel(literal(f"{axis_label}, with 95% ranges", 80), fontsize=10)
    return canvas


def chains(fitted: Estimates, kind: str, most: int = 12) -> Figure:
    """Rank histograms or traces of the parameters that mixed most slowly."""
    assert fitted.draws is not None
    draws = fitted.layout.report(fitted.draws)
    slowest = np.sort(np.argsort(effective_size(draws))[:most])
    rows = math.ceil(len(slowest) / 3)
    height = 1.8 * rows + 0.8
    canvas, axes = panels(rows, 3, 10, height)
    canvas.set_layout_engine(None)  # so regular a grid is not worth a second of solving
    canvas.subplots_adjust(0.06, 0.7 / height, 0.98, 1 - 0.8 / height, 0.22, 0.6)
    for axis, j in zip(axes, slowest, strict=False):
        ranks = rankdata(draws[..., j]).reshape(draws.shape[:2]) / draws[..., j].size
        for chain, values in enumerate(draws[..., j]):
            style = {"color": COLOURS[chain % len(COLOURS)], "label": f"chain {chain + 1}"}
            if kind == "trace":
                axis.plot(values, linewidth=0.4, alpha=0.8, **style)
            else:
                axis.stairs(
                    *np.histogram(ranks[chain], 10, (0, 1), density=True), baseline=None, **style
                )
        if kind == "rank":
            axis.axhline(1, color=GREY, linestyle=":")
            axis.set(ylim=(0, max(2, axis.get_ylim()[1])), xticks=[0, 0.5, 1], yticks=[0, 1, 2])
        equation, term = fitted.layout.names[j]
        axis.set_title(
            literal(f"{term_label(fitted.setup, term)} ({equation})", 40), fontsize=9, y=1
        )
    for axis in axes[len(slowest) :]:
        axis.remove()
    canvas.suptitle(
        "Draws by chain"
        if kind == "trace"
        else "Ranks by chain: flat lines mean that the chains agree",
        y=1 - 0.08 / height,
    )
    legend_below(canvas, axes[0], 6)
    return canvas
