"""One plot for each kind of check."""

from collections.abc import Callable

import numpy as np

from bayes_ppo.checks.check import CheckData
from bayes_ppo.errors import SpecError
from bayes_ppo.inference.intervals import critical_value
from bayes_ppo.report import plots
from bayes_ppo.report.figures import (
    BLUE,
    GREY,
    ORANGE,
    Figure,
    intervals,
    legend_below,
    literal,
    panels,
    percent,
)
from bayes_ppo.report.labels import WORDS


def _predictive(check: CheckData) -> Figure:
    table = check.table.rename(columns={"predicted": "estimate"})
    groups, statistics = (list(table.index.unique(level)) for level in (0, 1))
    canvas, axes = panels(
        1, len(statistics), 2.8 + 1.7 * len(statistics), 1.5 + 0.3 * len(groups), sharey=True
    )
    for axis, name in zip(axes, statistics, strict=True):
        part = table.xs(name, level=1)
        intervals(axis, groups, {f"Model, with {100 * check.context['ci_prob']:g}% range": part})
        axis.plot(
            part["observed"],
            range(len(groups)),
            "x",
            color=ORANGE,
            markersize=8,
            markeredgewidth=2,
            label="Observed",
        )
        axis.set_title(WORDS[name], fontsize=10)
        percent(axis.xaxis, 3)
    axes[0].set_ylabel(literal(check.context["label"], 24))
    legend_below(canvas, axes[0])
    return canvas


def _calibration(check: CheckData) -> Figure:
    statistics = list(check.table.index.unique(0))
    canvas, axes = panels(1, len(statistics), 1 + 2.3 * len(statistics), 2.9)
    for axis, name in zip(axes, statistics, strict=True):
        part = check.table.loc[name]
        axis.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
        axis.errorbar(
            part["predicted"],
            part["observed"],
            critical_value(0.95, check.context["df"]) * part["std_error"],
            fmt="o",
            color=BLUE,
            markersize=4,
        )
        axis.set_title(WORDS[name], fontsize=10)
        axis.set_xlabel("Fitted")
        percent(axis.xaxis, 3)
        percent(axis.yaxis)
    axes[0].set_ylabel("Observed")
    return canvas


def _prior(check: CheckData) -> Figure:
    canvas, axes = panels(2, 3, 8.5, 4.6, sharex=True)
    for axis, (name, values) in zip(axes, check.context["samples"].items(), strict=True):
        axis.hist(values, 25, range=(0, 1), color=BLUE, label="Prior")
        if not np.isnan(observed := check.table.loc[name, "observed"]):
            axis.axvline(observed, color=ORANGE, linewidth=2, label="Observed")
        axis.set_title(WORDS[name], fontsize=10)
        axis.set_yticks([])
        percent(axis.xaxis, 4)
    legend_below(canvas, axes[-1])
    return canvas


def _sensitivity(check: CheckData) -> Figure:
    context, quantities = check.context, list(check.table.index.unique(0))
    canvas, axes = panels(len(quantities), 1, 6.6, 1 + 2.3 * len(quantities), sharex=True)
    for axis, name in zip(axes, quantities, strict=True):
        part, is_effect = check.table.loc[name], name != "prevalence"
        scale = 100 if is_effect else 1
        axis.fill_between(
            part.index,
            scale * part["lower"],
            scale * part["upper"],
            color=BLUE,
            alpha=0.2,
            linewidth=0,
            label="Interval",
        )
        axis.plot(part.index, scale * part["estimate"], "o-", color=BLUE, label="Estimate")
        axis.axvline(context["fitted"], color=GREY, linestyle=":", label="Value in the main fit")
        if is_effect:
            axis.axhline(0, color=GREY, linewidth=0.8)
            axis.set_title(literal(f"Effect of {name}", 70), loc="left", fontsize=10)
            if (point := context["sign_changes"][name]) is not None:
                axis.plot(point, 0, "x", color=ORANGE, markersize=10, markeredgewidth=2)
        else:
            percent(axis.yaxis)
        axis.set_ylabel(
            "Percentage points"
            if is_effect
            else literal(context.get("axis", "Share that takes part"), 28)
        )
    axes[-1].set_xlabel(f"Assumed {context['label']}")
    if context["parameter"] != "rho":
        percent(axes[-1].xaxis, 7)
    legend_below(canvas, axes[0])
    return canvas


def _robustness(check: CheckData) -> Figure:
    table = check.table
    labels = [f"{name}, {'AMH' if copula == 'amh' else copula}" for name, copula in table.index]
    known = check.context["shares"]
    raw = {
        WORDS[f"{name}_share"]: np.full(len(table), known[name])
        for name in ("reported", "validated")
        if name in known
    }
    return plots.shares(table, labels, raw)


def _bounds(check: CheckData) -> Figure:
    table = check.table.sort_index()
    canvas, (axis,) = panels(1, 1, 6.6, 1.2 + 0.4 * len(table))
    heights = np.arange(len(table))
    axis.hlines(
        heights,
        table["lower"],
        table["upper"],
        color=BLUE,
        linewidth=1.2,
        label="With sampling error",
    )
    axis.hlines(
        heights,
        table["floor"],
        table["ceiling"],
        color=BLUE,
        linewidth=9,
        label="Possible true share",
    )
    axis.set_yticks(
        heights,
        [
            f"At most {100 * cap:g}% of participants say no"
            + " (ruled out)" * bool(np.isnan(ceiling))
            for cap, ceiling in table["ceiling"].items()
        ],
    )
    axis.set_ylim(len(table) - 0.5, -0.5)
    percent(axis.xaxis)
    legend_below(canvas, axis)
    return canvas


_PLOTS: dict[str, Callable[[CheckData], Figure]] = {
    "predictive": _predictive,
    "calibration": _calibration,
    "prior": _prior,
    "sensitivity": _sensitivity,
    "robustness": _robustness,
    "bounds": _bounds,
}


def plot_check(check: CheckData) -> Figure:
    """The check's plot."""
    if check.kind not in _PLOTS:
        raise SpecError("This check has no plot. Its table and its reading say it all.")
    return _PLOTS[check.kind](check)
