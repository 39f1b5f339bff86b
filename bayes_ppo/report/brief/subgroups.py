"""The share who take part in each subgroup or district."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Floats
from bayes_ppo.checks.check import CheckData
from bayes_ppo.checks.predictive import predictive_check
from bayes_ppo.errors import SpecError
from bayes_ppo.estimands.rates import subgroup_rates
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.report import plots
from bayes_ppo.report.brief import phrases
from bayes_ppo.report.brief.document import Grid, Heading, Part, Picture, Text
from bayes_ppo.report.brief.findings import (
    CHECK_DRAWS,
    LEVEL,
    MANY_GROUPS,
    SMALLEST_GROUP,
    Voice,
    with_interval,
)
from bayes_ppo.survey.setup import Setup
from bayes_ppo.survey.subgroups import is_category, is_modelled, model_name, subgroups

_WIDEST = 0.30  # the US National Center for Health Statistics' limit on an interval for a share
_SURE = 0.9


def default_groupings(setup: Setup) -> list[str]:
    """Any districts, and up to two of the participation formula's other variables."""
    names = sorted(setup.variables_in("participation"), key=lambda n: not is_category(setup, n))
    names = [setup.spec.group_column, *names] if setup.spec.group_column else names
    sizes = {name: np.bincount(subgroups(setup, name)[0]) for name in names}
    shown = {name: int(np.sum(sizes[name] >= SMALLEST_GROUP)) for name in names}
    districts = [
        name
        for name in names
        if shown[name] >= (2 if name == setup.spec.group_column else MANY_GROUPS)
        and is_category(setup, name)
    ]
    few = [name for name in names if 2 <= shown[name] == len(sizes[name]) < MANY_GROUPS]
    return list(dict.fromkeys([*districts[:1], *few[:2]]))


@dataclass(frozen=True)
class Subgroups:
    """One grouping's section, its number of lines, its table, and its check if it may be shown."""

    parts: list[Part]
    lines: int
    appendix: list[Part]
    check: CheckData | None


def _extremes(table: pd.DataFrame, draws: Floats) -> str:
    """Name the lowest and the highest group, each only if nine draws in ten agree."""
    sentences = []
    for word, ranked in (("lowest", draws.argmin(axis=1)), ("highest", draws.argmax(axis=1))):
        votes = np.bincount(ranked)
        if votes.max() >= _SURE * len(draws):
            sentences.append(f"It is {word} for “{table.index[votes.argmax()]}”.")
        else:
            sentences.append(f"The survey cannot say which group is {word}.")
    if all("cannot say" in sentence for sentence in sentences[:2]):
        return "The survey cannot say which group is lowest or highest."
    return " ".join(sentences)


def subgroup_section(fitted: Estimates, by: str, number: int, voice: Voice) -> Subgroups:
    """The estimated share in each subgroup, beside the answers and the proofs."""
    setup, rows = fitted.setup, fitted.setup.rows
    codes, levels, label = subgroups(setup, by)
    label = phrases.level_name(label if label[1:2].isupper() else label[:1].lower() + label[1:])
    sizes, weights = np.bincount(codes), rows.sampling.weights
    if not (large := sizes >= SMALLEST_GROUP).any():
        raise SpecError(
            f"Every subgroup of {by!r} has under {SMALLEST_GROUP} respondents. Choose a coarser "
            "by=."
        )
    names = ["no", "yes"] if levels == ["0", "1"] else list(map(phrases.level_name, levels))
    rates = subgroup_rates(fitted, by, None)
    prevalence = rates.take(rates.index.get_level_values("rate") == "prevalence").take(large)
    events = ({"Say so": rows.said_yes} if setup.spec.reported else {}) | {"Proved it": rows.proved}
    table = prevalence.frame(LEVEL).set_axis(np.array(names, dtype=object)[large])
    table["size"] = sizes[large]
    for name, event in events.items():
        table[name] = (np.bincount(codes, weights * event) / np.bincount(codes, weights))[large]

    low, high = (
        with_interval(table.iloc[j])[0] for j in np.argsort(table["estimate"].values)[[0, -1]]
    )
    named = f"“{label}”" if levels == ["0", "1"] else label  # such as "had business"
    sentences = [f"By {named}, the estimated share who {voice.subject} runs from {low} to {high}."]
    sentences += [_extremes(table, prevalence.draws())] if len(table) > 1 else []
    pooled = model_name(setup, by) == setup.spec.group_column
    if pooled:
        sentences.append("The smaller a group, the more its estimate leans on the other groups.")
    if (rough := table["upper"] - table["lower"] > _WIDEST).any():
        table.index = [f"{name} †" if wide else name for name, wide in rough.items()]
        sentences.append(
            f"A † marks an estimate that is too imprecise to use: its range is over "
            f"{100 * _WIDEST:.0f} points wide."
        )
    if small := int(np.sum(~large)):
        which = "One group is" if small == 1 else f"{small} groups are"
        sentences.append(f"{which} not shown, for having under {SMALLEST_GROUP} respondents.")
    many, check = len(table) >= MANY_GROUPS, None
    if not many:
        check = predictive_check(fitted, by, None, LEVEL, 0, CHECK_DRAWS)
    if pooled or not setup.spec.agnostic:  # these are fitted shares, not completed rows
        if not is_modelled(setup, by):
            sentences.append(
                f"The model has no term for {label}, so this reflects only each group’s mix of "
                "other characteristics."
            )
        if (check or predictive_check(fitted, by, None, LEVEL, 0, CHECK_DRAWS)).flagged:
            sentences.insert(
                0,
                f"The model does not match the answers by {label}, so doubt these figures.",
            )

    text, axis = " ".join(sentences), f"Share of {voice.people} who {voice.subject}"
    appendix: list[Part] = []
    if many:
        table = table.sort_values("estimate")
        canvas = plots.ranking(table, axis)
        cells = [
            [
                name,
                f"{row['size']:,.0f}",
                *(f"{row[e]:.0%}" for e in events),
                "{} ({})".format(*with_interval(row)),
            ]
            for name, row in table.iterrows()
        ]
        header = [phrases.capital(label), "Respondents", *events, "Estimate (95% range)"]
        appendix = [Heading(f"Estimates by {label}", 2), Grid(header, cells)]
    else:
        canvas = plots.shares(
            table, list(table.index), {name: table[name] for name in events}, axis
        )
    picture = Picture.of(f"subgroups_{number}", canvas, f"Dot plot of shares by {label}. {text}")
    return Subgroups([Text(text), picture], len(table), appendix, check if large.all() else None)
