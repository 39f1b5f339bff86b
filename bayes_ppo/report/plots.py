"""Plots of estimates and of the sampler's chains."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from bayes_ppo.estimands.coefficients import coefficient_table
from bayes_ppo.estimators.estimates import Estimates
from bayes_ppo.estimators.sampling.diagnostics import effective_size
from bayes_ppo.report.figures import (
    COLOURS,
    GREY,
    Figure,
    intervals,
    legend_below,
    literal,
    panels,
    percent,
)
from bayes_ppo.report.labels import WORDS, term_label

_MOST_CHAIN_PANELS = 12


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


def effects(series: dict[str, pd.DataFrame], labels: list[str], axis_label: str) -> Figure:
    """Changes in a chance, in percentage points."""
    canvas, (axis,) = panels(1, 1, 6.6, 1.2 + len(labels) * (0.22 + 0.1 * len(series)))
    intervals(axis, labels, {name: 100 * table for name, table in series.items()})
    axis.axvline(0, color=GREY, linewidth=0.8)
    axis.set_xlabel(axis_label)
    if len(series) > 1:
        legend_below(canvas, axis)
    return canvas


def shares(table: pd.DataFrame, labels: list[str], raw: dict[str, pd.Series]) -> Figure:
    """Estimated shares with intervals, beside raw shares."""
    canvas, (axis,) = panels(1, 1, 6.6, 1.3 + 0.36 * len(labels))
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
    legend_below(canvas, axis)
    return canvas


def chains(fitted: Estimates, kind: str) -> Figure:
    """Rank histograms or traces of the parameters that mixed most slowly."""
    assert fitted.draws is not None
    draws = fitted.layout.report(fitted.draws)
    slowest = np.sort(np.argsort(effective_size(draws))[:_MOST_CHAIN_PANELS])
    rows = math.ceil(len(slowest) / 3)
    canvas, axes = panels(rows, 3, 10, 1.8 * rows + 0.8)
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
            axis.set_ylim(0, max(2, axis.get_ylim()[1]))
        equation, term = fitted.layout.names[j]
        axis.set_title(literal(f"{term_label(fitted.setup, term)} ({equation})", 40), fontsize=9)
    for axis in axes[len(slowest) :]:
        axis.remove()
    canvas.suptitle(
        "Draws by chain"
        if kind == "trace"
        else "Ranks by chain: flat lines mean that the chains agree"
    )
    legend_below(canvas, axes[0], 6)
    return canvas
