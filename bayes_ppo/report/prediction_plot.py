"""True participation along one variable, beside the shares who say yes and who prove it."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_ppo.arrays import Grouping, Ints
from bayes_ppo.errors import SpecError
from bayes_ppo.estimands.rates import rate_names
from bayes_ppo.estimands.tabulation import shares_by_group
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.report.figures import (
    BLUE,
    GREY,
    MOST_LINES,
    ORANGE,
    Figure,
    legend_below,
    literal,
    panels,
    percent,
)
from bayes_ppo.report.labels import with_minus_signs
from bayes_ppo.survey.subgroups import is_modelled, subgroups

_MOST_PANELS = 12
_MOST_POINTS = 30
_RAW = {"reported": ("Reported", "x", ORANGE), "validated": ("With proof", "s", GREY)}


def _figures(fitted: Estimates, cells: Ints, ci_prob: float) -> pd.DataFrame:
    """The estimate with its interval, and the raw shares, in each cell that has respondents."""
    labels, codes = np.unique(cells, return_inverse=True)
    index = pd.MultiIndex.from_product([labels, rate_names(fitted)], names=["group", "rate"])
    rates = fitted.family.subgroup_rates(fitted, codes, codes, index, None).frame(ci_prob)
    raw = shares_by_group(fitted.setup, codes, list(labels), ci_prob)["estimate"].unstack()
    return rates.xs("prevalence", level="rate").join(raw)


def _draw(axis: Axes, table: pd.DataFrame, is_number: bool, label: str) -> None:
    places = np.arange(len(table))
    if is_number:
        axis.fill_between(places, table["lower"], table["upper"], color=BLUE, alpha=0.2, lw=0)
    else:
        axis.vlines(places, table["lower"], table["upper"], color=BLUE)
    axis.plot(places, table["estimate"], "o-" if is_number else "o", color=BLUE, label=label)
    for column, (name, marker, colour) in _RAW.items():
        if column in table:
            axis.plot(places, table[column], marker, color=colour, label=name, markersize=5)
    percent(axis.yaxis)


def predictions(
    fitted: Estimates, variable: str, by: Grouping | None, bins: int | None, ci_prob: float
) -> Figure:
    """See `Result.plot_predictions`."""
    setup = fitted.setup
    for grouping in [variable] if by is None else [variable, by]:
        if fitted.family.averages_fitted_chances and not is_modelled(setup, grouping):
            raise SpecError(
                "In PO and PPO, the plot's variables must be columns of the participation formula. "
                "Add them to it, or plot agnostic()."
            )
    places, names, label = subgroups(setup, variable, bins)
    groups = np.zeros_like(places)
    titles = [""]
    if by is not None:
        groups, titles, _ = subgroups(setup, by)
    if len(titles) > _MOST_PANELS or len(names) > _MOST_POINTS:
        raise SpecError(
            f"The plot has room for {_MOST_POINTS} values in each of {_MOST_PANELS} subgroups. Use "
            "coarser columns, or rates()."
        )
    table = _figures(fitted, groups * len(names) + places, ci_prob)
    is_number = all(name.lstrip("-")[:1].isdigit() for name in names)

    columns = min(len(titles), 3)
    rows = math.ceil(len(titles) / columns)
    canvas, axes = panels(rows, columns, 4 + 2.2 * columns, 1 + 3 * rows, sharey=True)
    for group, axis in enumerate(axes):
        if group >= len(titles):
            axis.remove()
            continue
        own = table.reindex(group * len(names) + np.arange(len(names)))
        _draw(axis, own, is_number, f"Take part, with its {100 * ci_prob:g}% range")
        ticks = [literal(with_minus_signs(name), 16, MOST_LINES) for name in names]
        axis.set_xticks(range(len(names)), ticks, rotation=30, ha="right", rotation_mode="anchor")
        axis.set_xlim(-0.4, len(names) - 0.6)
        axis.set_xlabel(literal(label, lines=MOST_LINES))
        axis.set_title(literal(titles[group]), fontsize=10)
    legend_below(canvas, axes[0])
    return canvas
