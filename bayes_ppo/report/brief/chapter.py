"""The brief of a chapter: every indicator on page one, and then the subgroups and the changes."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd

from bayes_ppo.errors import listing, without_capital
from bayes_ppo.estimands.indicator_tables import KEYS
from bayes_ppo.findings.chapter import CHANGE_KEYS, INTERVAL, ChapterFindings
from bayes_ppo.findings.standards import LEVEL, is_imprecise
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.report import assumptions, plots
from bayes_ppo.report.brief import appendix, first_page
from bayes_ppo.report.brief.document import Bullets, Document, Grid, Heading, Part, Picture, Text
from bayes_ppo.report.brief.options import Options
from bayes_ppo.report.brief.quoting import (
    SMALL_BASES,
    TOO_IMPRECISE,
    Quoted,
    Voice,
    is_narrow,
    on_base,
)
from bayes_ppo.report.chapter_layout import (
    RECALL_ADJUSTED,
    ChapterLayout,
    Characteristic,
    by_key,
    scope_of,
)
from bayes_ppo.report.problems import PLAIN, doubts_about_rates
from bayes_ppo.report.summary import method_line, model_lines, sample_lines
from bayes_ppo.spec.chapter import Composite
from bayes_ppo.survey.subgroups import SMALLEST_GROUP

_INDICATORS_ACROSS = 4
_MOST_GAPS = 3  # that are put into words, for each characteristic
_JOINING = (
    "No survey shows how the false answers on several indicators go together. They are assumed to "
    "be alike but not the same, and most alike within a series of doses."
)
_METHOD = (
    "Each indicator that the survey asked about is fitted alone by the agnostic model. Every "
    "respondent in doubt is then given a true status, many times over, and each figure is computed "
    "from those completed surveys. The unknown shares of false answers have a correlation of 0.5 "
    "across indicators and rounds. So have one person’s statuses, except within a series, where "
    "they rest on one random number."
)
_ROUNDS = "A change allows for misreporting to have changed too, as well as for sampling error."


def _points(row: pd.Series, sign: str = "") -> Quoted:
    """An estimate and its interval in points, with a decimal where whole points would mislead."""
    is_near_an_end = not sign and max(row["estimate"], 1 - row["estimate"]) > 0.99
    places = int(is_narrow(row) or is_near_an_end)
    rounded = [round(100 * row[name], places) + 0.0 for name in INTERVAL]  # with no −0
    estimate, lower, upper = (f"{each:{sign}.{places}f}".replace("-", "−") for each in rounded)
    return Quoted(estimate, f"{lower} to {upper}")


def _estimate(row: pd.Series | None) -> str:
    if row is None or pd.isna(row["estimate"]):
        return ""
    shown = on_base(_points(row).in_brackets, row["base"])
    return f"{shown} †" if is_imprecise(row) and row["base"] >= SMALLEST_GROUP else shown


def _difference(row: pd.Series | None) -> str:
    if row is None or pd.isna(row["estimate"]):
        return ""
    return on_base(_points(row, sign="+").in_brackets, row["base"])


def _share(row: pd.Series, column: str) -> str:
    return "" if pd.isna(row[column]) else on_base(f"{100 * row[column]:.1f}", row["base"])


def _notes(grids: Sequence[Grid], others: Sequence[str] = ()) -> list[Part]:
    """What the marks in some tables mean."""
    cells = "".join(cell for grid in grids for row in grid.rows for cell in row[1:])
    notes = list(others)
    if "†" in cells:
        notes.append(f"A † marks an estimate that is {TOO_IMPRECISE}.")
    if "[" in cells or "*" in cells:
        notes.append(SMALL_BASES)
    return [Text(" ".join(notes), "note")] if notes else []


class _ChapterBrief:
    """The parts of the brief. Page one is about the last round."""

    def __init__(self, findings: ChapterFindings, layout: ChapterLayout, options: Options) -> None:
        self.findings = findings
        self.layout = layout
        self.options = options
        self.voice = Voice(options.people.strip(), "")
        self.rounds = {each.indicators.round.spec.name: each for each in findings.rounds}
        *self.earlier, self.last = self.rounds
        self.table = findings.estimates(LEVEL)
        self.estimates = by_key(self.table, KEYS)
        self.changes = by_key(findings.changes(LEVEL), CHANGE_KEYS)

    def _fits(self) -> Iterator[tuple[str, Estimates]]:
        """Every fit, with the label of its item and of any round."""
        for round, fitted_round in self.rounds.items():
            for name in filter(fitted_round.fits.__contains__, self.layout.labels):
                label = self.layout.labels[name]
                yield f"{label} ({round})" if round else label, fitted_round.fits[name]

    def _problems(self, serious: bool) -> list[str]:
        """Each kind of problem in plain words, told once, with the indicators that have it."""
        fits = dict(self._fits())
        labels_by_code: dict[str, list[str]] = {}
        for label, fitted in fits.items():
            caveats = [each for each in fitted.problems if not each.serious]
            caveats = [each for each in caveats if each.code != "audit_untraced"]  # told apart
            problems = doubts_about_rates(fitted) if serious else caveats
            for code in dict.fromkeys(problem.code for problem in problems):
                labels_by_code.setdefault(code, []).append(label)
        sentences = []
        for code, labels in labels_by_code.items():
            sentence = PLAIN[code].format(columns="a column")
            if len(labels) < len(fits):
                sentence = f"{listing(labels)}: {without_capital(sentence)}"
            sentences.append(sentence)
        return sentences

    def _is_unsettled(self, name: str) -> bool:
        """Whether any item behind an indicator has a serious problem, in any round."""
        return any(
            doubts_about_rates(round.fits[item])
            for round in self.rounds.values()
            if name in round.indicators.by_name
            for item in round.indicators.by_name[name].items
        )

    def _label(self, name: str) -> str:
        return self.layout.labels[name] + (" ‡" if self._is_unsettled(name) else "")

    def opening(self) -> list[Part]:
        indicators = self.rounds[self.last].indicators
        count = max(setup.account.nobs for setup in indicators.setups.values())
        sample = f"a survey of {count:,} {self.voice.people}"
        if self.last:
            sample += f" (round {self.last})"
        parts = first_page.provenance(sample, scope_of(indicators), self.voice, self.options)
        concerns = self._problems(serious=True)
        if concerns:
            warning = "The estimates marked ‡ are not settled. Do not quote them on their own."
            parts.append(Text(" ".join([warning, *concerns]), "warning"))
        return parts

    def overview(self, round: str, since: str | None) -> list[Part]:
        """One round's table of every indicator, with any change `since` an earlier round."""
        indicators = self.rounds[round].indicators.by_name
        rows = {name: self.estimates[round, name, "", ""] for name in indicators}
        columns = {
            "Per cent": [self._label(name) for name in rows],
            "Number": [f"{row['base']:,}" for row in rows.values()],
            "With proof": [_share(row, "validated") for row in rows.values()],
            "Reported": [_reported(row) for row in rows.values()],
            "Adjusted": [_share(row, "recall_adjusted") for row in rows.values()],
            "Our estimate": [_estimate(row) for row in rows.values()],
        }
        notes = ["Round brackets hold 95% ranges. That of a reported figure is for sampling alone."]
        if any(columns["Adjusted"]):
            notes.append(RECALL_ADJUSTED)
        else:
            del columns["Adjusted"]
        if since:
            changes = [self.changes.get((name, "", "", since, round)) for name in rows]
            columns[f"Since {since}"] = list(map(_difference, changes))
        grid = Grid(list(columns), [list(row) for row in zip(*columns.values(), strict=True)])
        return [grid, *_notes([grid], notes)]

    def chart(self) -> Picture:
        is_shown = (self.table["by"] == "") & (self.table["base"] >= SMALLEST_GROUP)
        by_round = {
            round: rows.set_index("indicator").reindex(list(self.layout.labels))
            for round, rows in self.table[is_shown].groupby("round", sort=False)
        }
        canvas = plots.indicators(list(self.layout.labels.values()), by_round)
        alt = "Dot plot of each indicator, with 95% ranges. The table above has the figures."
        return Picture.of("indicators", canvas, alt)

    def _gap_sentences(self, characteristic: Characteristic, most: int) -> list[str]:
        """The clear gaps by one characteristic in the last round, the largest first."""
        gaps = self.findings.clear_gaps(LEVEL)
        gaps = gaps[(gaps["round"] == self.last) & (gaps["by"] == characteristic.by)]
        by = without_capital(characteristic.heading)
        sentences = []
        for _, gap in gaps.sort_values("estimate", ascending=False)[:most].iterrows():
            size, span = _points(gap, sign="-")
            sentences.append(
                f"{self._label(gap['indicator'])} is {size} points higher for "
                f"“{characteristic.names[gap['group']]}” than for "
                f"“{characteristic.names[gap['reference']]}” (95% range {span})."
            )
        return sentences or [f"No indicator differs clearly by {by}."]

    def _untraced(self) -> list[str]:
        """How far the findings that an audit lacks could move an estimate."""
        extremes = self.findings.untraced()
        if not extremes:
            return []
        name = max(extremes, key=lambda name: extremes[name].reach)
        low, high = extremes[name].if_none["estimate"], extremes[name].if_all["estimate"]
        return [
            f"Those whom the audit could not trace matter most for {self.layout.labels[name]}. By "
            f"their true status, it would lie between {low:.1%} and {high:.1%}."
        ]

    def assumptions(self) -> list[str]:
        fits = [fitted for _, fitted in self._fits()]
        points = [assumptions.in_common([fitted.setup for fitted in fits])]
        indicators = self.rounds[self.last].indicators.by_name.values()
        has_series = any(
            item.needs for item in self.rounds[self.last].indicators.round.spec.items.values()
        )
        if has_series or any(each.when for each in indicators):
            points.append(_JOINING)
        if self.earlier:
            points.append(_ROUNDS)
        return points + self._untraced() + self._problems(serious=False)

    def first_page(self) -> list[Part]:
        parts = [
            *self.overview(self.last, self.earlier[-1] if self.earlier else None),
            self.chart(),
        ]
        characteristics = {each.by: each for each in self.layout.characteristics[self.last]}
        named = self.options.spoken_of(list(characteristics), "by") or []
        if named:
            gaps = [each for by in named for each in self._gap_sentences(characteristics[by], 1)]
            parts += [Heading("The largest gaps"), Bullets(gaps)]
        return [*parts, Heading("What the figures assume"), Bullets(self.assumptions())]

    def _by_group(
        self, characteristic: Characteristic, cell: Callable[[str, str, str], str]
    ) -> list[Grid]:
        """Tables of one characteristic's groups, each with a few of the indicators across."""
        names = list(self.rounds[self.last].indicators.by_name)
        grids = []
        for some in np.array_split(np.array(names), -(-len(names) // _INDICATORS_ACROSS)):
            rows = [
                [shown, *(cell(name, characteristic.by, level) for name in some)]
                for level, shown in characteristic.names.items()
            ]
            grids.append(Grid([characteristic.heading, *map(self._label, some)], rows))
        return grids

    def subgroups(self, characteristic: Characteristic) -> list[Part]:
        def estimate(name: str, by: str, level: str) -> str:
            return _estimate(self.estimates.get((self.last, name, by, level)))

        def change(name: str, by: str, level: str) -> str:
            return _difference(self.changes.get((name, by, level, self.earlier[-1], self.last)))

        grids = self._by_group(characteristic, estimate)
        in_round = f" for {self.last}" if self.last else ""
        notes = [f"Our estimates{in_round} in per cent, with 95% ranges."]
        assumed = assumptions.comparisons(next(iter(self.rounds[self.last].fits.values())).setup)
        if assumed:
            notes.append(f"The gaps hold if {assumed}.")
        parts: list[Part] = [
            Heading(f"By {without_capital(characteristic.heading)}"),
            Bullets(self._gap_sentences(characteristic, most=_MOST_GAPS)),
            *grids,
            *_notes(grids, notes),
        ]
        if self.earlier:
            grids = self._by_group(characteristic, change)
            note = "Percentage points, with 95% ranges. A blank is a group that one round lacks."
            parts += [
                Heading(f"Change since {self.earlier[-1]}", 2),
                *grids,
                *_notes(grids, [note]),
            ]
        return parts

    def main(self) -> list[Part]:
        parts: list[Part] = []
        for position, round in reversed(list(enumerate(self.earlier))):
            since = self.earlier[position - 1] if position else None
            parts += [Heading(f"Round {round}"), *self.overview(round, since)]
        for characteristic in self.layout.characteristics[self.last]:
            parts += self.subgroups(characteristic)
        return parts

    def appendix(self) -> list[Part]:
        definitions = [
            f"{self.layout.labels[name]}: {each.when}"
            + (f", among {each.among}." if each.among else ".")
            for name, each in self.rounds[self.last].indicators.round.spec.indicators.items()
            if isinstance(each, Composite)
        ]
        parts: list[Part] = [Heading("Appendix"), Text(_METHOD)]
        if definitions:
            parts += [Heading("Indicators that are made of others", 2), Bullets(definitions)]
        for label, fitted in self._fits():
            setup = fitted.setup
            lines = [
                *model_lines(setup),
                " ".join(sample_lines(setup)),
                assumptions.false_noes(setup, fitted.method),
                assumptions.proof(setup),
                method_line(fitted),
                *map(str, fitted.problems),
            ]
            parts += [Heading(label, 2), Bullets(lines)]
        return [*parts, Text(appendix.versions(), "note")]


def _reported(row: pd.Series) -> str:
    """As a survey's report gives it, to one decimal."""
    if pd.isna(row["reported"]):
        return ""
    figures = 100 * row[["reported", "reported_lower", "reported_upper"]]
    return on_base("{:.1f} ({:.1f} to {:.1f})".format(*figures), row["base"])


def compose_chapter(findings: ChapterFindings, layout: ChapterLayout, options: Options) -> Document:
    """Put a chapter's findings into words, tables and a chart."""
    brief = _ChapterBrief(findings, layout, options)
    return Document(
        title=options.title or "The survey’s indicators, allowing for false answers",
        opening=brief.opening(),
        first_page=brief.first_page(),
        main=brief.main(),
        appendix=brief.appendix() if options.appendix else [],
    )
