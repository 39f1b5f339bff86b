"""One plot for each kind of check."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_ppo.checks.check import (
    BoundsPlot,
    CalibrationPlot,
    CheckData,
    PredictivePlot,
    PriorPlot,
    RobustnessPlot,
    SensitivityPlot,
    TippingPlot,
)
from bayes_ppo.design.intervals import critical_value
from bayes_ppo.errors import SpecError
from bayes_ppo.report import plots
from bayes_ppo.report.figures import (
    BLUE,
    GREY,
    MOST_LINES,
    ORANGE,
    TEXT_WIDTH_INCHES,
    Figure,
    intervals,
    legend_below,
    literal,
    panels,
    percent,
    single_panel,
)
from bayes_ppo.report.labels import WORDS


def _predictive(check: CheckData, plot: PredictivePlot) -> Figure:
    """Each group's observed shares beside the model's range, with a panel for each statistic."""
    table = check.table.rename(columns={"predicted": "estimate"})
    groups = list(table.index.unique(0))
    statistics = list(table.index.unique(1))

    width = 2.8 + 1.7 * len(statistics)
    height = 1.5 + 0.3 * len(groups)
    canvas, axes = panels(1, len(statistics), width, height, sharey=True)
    for axis, statistic in zip(axes, statistics, strict=True):
        by_group = table.xs(statistic, level=1)
        intervals(axis, groups, {f"Model, with {100 * plot.ci_prob:g}% range": by_group})
        axis.plot(
            by_group["observed"],
            range(len(groups)),
            "x",
            color=ORANGE,
            markersize=8,
            markeredgewidth=2,
            label="Observed",
        )
        axis.set_title(WORDS[statistic], fontsize=10)
        percent(axis.xaxis, bins=3)
    axes[0].set_ylabel(literal(plot.label, 24, MOST_LINES))
    legend_below(canvas, axes[0])
    return canvas


def _calibration(check: CheckData, plot: CalibrationPlot) -> Figure:
    """Observed against fitted shares, with a panel for each statistic."""
    statistics = list(check.table.index.unique(0))
    canvas, axes = panels(1, len(statistics), width=1 + 2.3 * len(statistics), height=2.9)
    for axis, statistic in zip(axes, statistics, strict=True):
        by_bin = check.table.loc[statistic]
        half_widths = critical_value(0.95, plot.df) * by_bin["std_error"]
        axis.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
        axis.errorbar(
            by_bin["predicted"], by_bin["observed"], half_widths, fmt="o", color=BLUE, markersize=4
        )
        axis.set_title(WORDS[statistic], fontsize=10)
        axis.set_xlabel("Fitted")
        percent(axis.xaxis, bins=3)
        percent(axis.yaxis)
    axes[0].set_ylabel("Observed")
    return canvas


def _prior(check: CheckData, plot: PriorPlot) -> Figure:
    """A histogram of each share under the prior, with the observed share where there is one."""
    canvas, axes = panels(2, 3, width=8.5, height=4.6, sharex=True)
    for axis, name in zip(axes, plot.samples, strict=True):
        axis.hist(plot.samples[name], bins=25, range=(0, 1), color=BLUE, label="Prior")
        observed = check.table.loc[name, "observed"]
        if not np.isnan(observed):
            axis.axvline(observed, color=ORANGE, linewidth=2, label="Observed")
        axis.set_title(WORDS[name], fontsize=10)
        axis.set_yticks([])
        percent(axis.xaxis, bins=4)
    legend_below(canvas, axes[-1])
    return canvas


def _draw_curve(axis: Axes, curve: pd.DataFrame, fitted_value: float, scale: int) -> None:
    """An estimate and its interval, both times `scale`, against the assumed value."""
    axis.fill_between(
        curve.index,
        scale * curve["lower"],
        scale * curve["upper"],
        color=BLUE,
        alpha=0.2,
        linewidth=0,
        label="Interval",
    )
    axis.plot(curve.index, scale * curve["estimate"], "o-", color=BLUE, label="Estimate")
    axis.axvline(fitted_value, color=GREY, linestyle=":", label="Value in the main fit")


def _annotate_effect(axis: Axes, name: str, sign_change: float | None) -> None:
    """Name an effect's panel, and mark any assumed value at which the effect changes sign."""
    axis.axhline(0, color=GREY, linewidth=0.8)
    axis.set_title(literal(f"Effect of {name}", 70), loc="left", fontsize=10)
    if sign_change is not None:
        axis.plot(sign_change, 0, "x", color=ORANGE, markersize=10, markeredgewidth=2)
    axis.set_ylabel("Percentage points")


def _sensitivity(check: CheckData, plot: SensitivityPlot) -> Figure:
    """Prevalence and any effects against an assumed value, with a panel for each."""
    quantities = list(check.table.index.unique(0))

    height = 1 + 2.3 * len(quantities)
    canvas, axes = panels(len(quantities), 1, TEXT_WIDTH_INCHES, height, sharex=True)
    for axis, name in zip(axes, quantities, strict=True):
        curve = check.table.loc[name]
        if name == "prevalence":
            _draw_curve(axis, curve, plot.fitted, scale=1)
            percent(axis.yaxis)
            axis.set_ylabel(literal(plot.prevalence_axis, 28, MOST_LINES))
        else:
            sign_change = plot.sign_changes[name]
            _draw_curve(axis, curve, plot.fitted, scale=100)
            _annotate_effect(axis, name, sign_change)
    axes[-1].set_xlabel(f"Assumed {plot.label}")
    if plot.parameter != "rho":
        percent(axes[-1].xaxis, bins=7)
    legend_below(canvas, axes[0])
    return canvas


def _robustness(check: CheckData, plot: RobustnessPlot) -> Figure:
    """Prevalence under each variant of the model, beside the observed shares."""
    table = check.table
    labels = []
    for variant, copula in table.index:
        copula_name = "AMH" if copula == "amh" else copula
        labels.append(f"{variant}, {copula_name}")
    raw = {}
    for name in ("reported", "validated"):
        if name in plot.shares:
            raw[WORDS[f"{name}_share"]] = np.full(len(table), plot.shares[name])
    return plots.shares(table, labels, raw)


def _bounds(check: CheckData) -> Figure:
    """The possible true shares under each cap on the false-negative rate."""
    table = check.table.sort_index()
    canvas, axis = single_panel(height=1.2 + 0.4 * len(table))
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
    labels = []
    for cap, ceiling in table["ceiling"].items():
        label = f"At most {100 * cap:g}% of participants say no"
        if np.isnan(ceiling):
            label += " (ruled out)"
        labels.append(label)
    axis.set_yticks(heights, labels)
    axis.set_ylim(len(table) - 0.5, -0.5)
    percent(axis.xaxis)
    legend_below(canvas, axis)
    return canvas


_TIPPING_TITLES = {
    "false_no": "Change in false noes\nthat would erase it",
    "proof_rate": "Change in keeping cards\nthat would erase it",
}


def _draw_needed(axis: Axes, needed: pd.Series, typical: float, large: float) -> None:
    """The size of each difference that would erase a gap, against those seen in real surveys."""
    axis.axvspan(0, 100 * large, color=GREY, alpha=0.12, linewidth=0, label="Real surveys: 9 in 10")
    axis.axvspan(0, 100 * typical, color=GREY, alpha=0.3, linewidth=0, label="Real surveys: half")
    sizes = 100 * needed.abs()
    axis.plot(sizes.to_numpy(), range(len(needed)), "D", color=ORANGE, label="Change needed")
    widest = 1.2 * np.nanmax([150 * large, *sizes])
    for row in np.flatnonzero(needed.isna()):
        axis.text(0.97 * widest, int(row), "none would", ha="right", va="center", fontsize=9)
    axis.set_xlim(0, widest)
    axis.tick_params(axis="y", length=0)


def _tipping(check: CheckData, plot: TippingPlot) -> Figure:
    """Each gap beside those in the answers and the proofs, and what it would take to erase it."""
    table = check.table
    count = 1 + len(plot.real_differences)
    height = 2.3 + 0.32 * len(table)
    canvas, (of_gaps, *others) = panels(1, count, 2.4 + 2.3 * count, height, sharey=True)
    estimates = 100 * table[["estimate", "lower", "upper"]]
    intervals(of_gaps, list(table.index), {f"Estimate, {100 * plot.ci_prob:g}% range": estimates})
    heights = range(len(table))
    of_gaps.plot(100 * table["answers"].to_numpy(), heights, "x", color=ORANGE, label="Answers")
    of_gaps.plot(100 * table["proofs"].to_numpy(), heights, "|", color="black", label="Proofs")
    of_gaps.axvline(0, color=GREY, linewidth=0.8)
    of_gaps.set_title("The gap", fontsize=10)
    of_gaps.set_ylabel(literal(plot.label, 24, MOST_LINES))
    for axis, (name, (typical, large)) in zip(others, plot.real_differences.items(), strict=True):
        _draw_needed(axis, table[f"{name}_change"], typical, large)
        axis.set_title(_TIPPING_TITLES[name], fontsize=10)
    for axis in (of_gaps, *others):
        axis.set_xlabel("Percentage points")
    handles = [*of_gaps.get_legend_handles_labels()[0], *others[0].get_legend_handles_labels()[0]]
    canvas.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    return canvas


def plot_check(check: CheckData) -> Figure:
    """The check's plot."""
    match check.plot:
        case PredictivePlot():
            return _predictive(check, check.plot)
        case CalibrationPlot():
            return _calibration(check, check.plot)
        case PriorPlot():
            return _prior(check, check.plot)
        case SensitivityPlot():
            return _sensitivity(check, check.plot)
        case RobustnessPlot():
            return _robustness(check, check.plot)
        case TippingPlot():
            return _tipping(check, check.plot)
        case BoundsPlot():
            return _bounds(check)
    raise SpecError("This check has no plot. Its table and its reading say it all.")
