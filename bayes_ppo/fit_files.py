"""The files that `bayes-ppo fit` writes, and the text that it prints."""

import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_ppo.comparison import table as journal_table
from bayes_ppo.errors import DataError, ProblemWarning, series
from bayes_ppo.estimands.tabulation import everyone_who_answered, tabulate_among
from bayes_ppo.families.agnostic.rates import rates_with_a_card
from bayes_ppo.findings.standards import withheld
from bayes_ppo.model import Model
from bayes_ppo.regression import Regression
from bayes_ppo.report import outcome, screen
from bayes_ppo.report.brief.options import Options
from bayes_ppo.report.problems import doubts_about_rates
from bayes_ppo.report.rendering import render
from bayes_ppo.report.summary import Block, as_text, fit_blocks
from bayes_ppo.report.workbook import write_workbook
from bayes_ppo.results import Posterior, Result
from bayes_ppo.survey.subgroups import SMALLEST_GROUP, subgroups
from bayes_ppo.writing import write_bytes, write_csv, write_text

# What agnostic() and regress() take.
SHARED_SAMPLING = ("draws", "chains", "target_accept", "random_seed")


class FitFiles:
    """Writes a fit's files into a folder. Call its `add_` methods in their order.

    Each fit is saved as soon as it is made, so that a later failure does not lose it.
    """

    def __init__(self, folder: Path, with_rows: bool) -> None:
        self._folder = folder
        self._with_rows = with_rows
        self._tables: dict[str, pd.DataFrame] = {}
        self._warnings: dict[str, None] = {}
        self._fits: list[Result] = []  # the one to quote, if any, comes first
        self._finding: list[Block] = []
        self._regression: Regression | None = None
        self._has_brief = False

    @property
    def _named(self) -> Result:
        """The fit of the model that the specification names."""
        return self._fits[-1]

    @property
    def _lead(self) -> Result:
        return self._fits[0]

    @contextmanager
    def _keeping_warnings(self) -> Iterator[None]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ProblemWarning)
            yield
        self._warnings |= dict.fromkeys(str(each.message) for each in caught)

    def add_survey(self, model: Model, groupings: Sequence[str]) -> None:
        """The codebook and the survey's own figures, overall and by each grouping."""
        write_csv(self._folder / "codebook.csv", model.codebook())
        try:
            everyone = everyone_who_answered(model._setup)
        except DataError as error:  # as for a blank weight in a row that the model does not use
            self._warnings[f"The survey's own figures are left out. {error}"] = None
            return
        by_name = {"tabulation": None} | {f"tabulation_by_{by}": by for by in groupings}
        for name, by in by_name.items():
            table = tabulate_among(everyone, model._setup, by, bins=None, ci_prob=0.95)
            self._tables[name] = withheld(table)

    def add_fit(self, result: Result) -> None:
        """The model that the specification names."""
        self._fits.append(result)
        result.save(self._folder / "fit.nc", rows=self._with_rows)
        write_csv(self._folder / "coefficients.csv", result.summary())
        if result._fitted.method != "sml":
            write_csv(self._folder / "rates.csv", result.rates())

    def add_agnostic(self, sampling: dict[str, Any]) -> None:
        """The estimate to quote. Beside PO or PPO it is sampled now, if there are answers."""
        named = self._named._fitted
        if not named.setup.spec.reported:
            self._finding = screen.without_answers_blocks(named)
            return
        paper = None if named.family.quotable else named
        if paper:
            print("Fitting the agnostic model.", file=sys.stderr, flush=True)
            options = {key: sampling[key] for key in sampling if key in SHARED_SAMPLING}
            self._fits.insert(0, self._named.agnostic(**options))
            self._lead.save(self._folder / "agnostic.nc", rows=self._with_rows)
            write_csv(self._folder / "agnostic_rates.csv", self._lead.rates())
            write_csv(self._folder / "agnostic_coefficients.csv", self._lead.summary())
        agnostic = self._lead._fitted
        doubts = " ".join(dict.fromkeys(each.code for each in doubts_about_rates(agnostic)))
        write_csv(self._folder / "rates_to_quote.csv", self._lead.rates().assign(problems=doubts))
        self._finding = screen.side_by_side_blocks(agnostic, rates_with_a_card(agnostic), paper)

    def add_regression(self, model: Model, asked: dict[str, Any], sampling: dict[str, Any]) -> None:
        """An outcome on true participation, by the model that the specification names."""
        print("Regressing the outcome.", file=sys.stderr, flush=True)
        options = {key: sampling[key] for key in sampling if key in SHARED_SAMPLING}
        regression = self._regression = model.regress(**asked, **options)
        write_csv(self._folder / "regression.csv", regression.summary())
        write_csv(self._folder / "regression_effects.csv", regression.marginal_effects())
        for ending in ("tex", "docx"):
            journal_table(regression).save(self._folder / f"regression.{ending}")
        write_bytes(self._folder / "regression.png", render(regression.plot(), ["png"])()["png"])

    def _add_subgroups(self, by: str) -> None:
        """The rates by one grouping, and the gaps from its first group that is large enough."""
        codes, levels, _ = subgroups(self._lead._fitted.setup, by)
        sizes = np.bincount(codes)
        rates = self._lead.rates(by)
        rate_count = len(rates) // len(levels)
        self._tables[f"rates_by_{by}"] = withheld(rates.assign(base=sizes.repeat(rate_count)))
        is_shown = sizes >= SMALLEST_GROUP
        if is_shown.sum() > 1:
            reference = int(is_shown.argmax())
            gaps = self._lead.rate_differences(by, reference=levels[reference])
            bases = np.minimum(np.delete(sizes, reference), sizes[reference])
            self._tables[f"gaps_by_{by}"] = withheld(gaps.assign(base=bases.repeat(rate_count)))

    def add_tables(self, groupings: Sequence[str]) -> None:
        """The rates and the gaps by each grouping, the workbook, and the full text."""
        if self._lead._fitted.method != "sml":
            with self._keeping_warnings():
                for by in groupings:
                    self._add_subgroups(by)
        for name, table in self._tables.items():
            write_csv(self._folder / (re.sub(r"[^\w-]", "_", name) + ".csv"), table)
        if self._tables:
            write_workbook(self._folder / "tables.xlsx", self._tables)
        write_text(self._folder / "full_results.txt", self.full_text() + "\n")

    def add_plots(self, brief: Options | None, word: bool) -> None:
        """The plots, and any brief."""
        result = self._named
        plots = {"coefficients": result.plot()}
        if isinstance(result, Posterior):
            plots["chains"] = result.plot_chains()
        if result._fitted.method != "sml":
            plots["predictive_check"] = result.predictive_check().plot()
        drawn = {name: render(figure, ["png"]) for name, figure in plots.items()}
        if brief is not None:
            names = ["brief.html", "brief.docx"] if word else ["brief.html"]
            paths = [self._folder / name for name in names]
            result._write_brief(paths, brief, self._folder / "figures", progressbar=True)
            self._has_brief = True
        for name, files in drawn.items():
            write_bytes(self._folder / f"{name}.png", files()["png"])

    def one_screen(self) -> str:
        """The finding and the worst problems."""
        paper = self._named._fitted if len(self._fits) > 1 else None
        findings = list(self._finding)
        others = []
        if self._regression:
            findings += outcome.finding_blocks(self._regression._found)
            own = [each for each in self._regression.problems if each not in self._lead.problems]
            others = [f"{problem} (This concerns the regression.)" for problem in own]
        problems = screen.problem_blocks(self._lead._fitted, paper, [*others, *self._warnings])
        return screen.for_terminal([*findings, *problems])

    def full_text(self) -> str:
        """The finding, and then every fit with its tables and problems."""
        of_fits = [block for result in self._fits for block in fit_blocks(result._fitted)]
        if self._regression:
            of_fits += outcome.blocks(self._regression._found)
        return screen.for_terminal([*self._finding, *of_fits, *self._warnings])

    def guide(self, folder: Path) -> str:
        """Where the rest is, once the files are in the user's `folder`."""
        parts = ["full_results.txt has every table and problem, as --full prints them"]
        if self._lead._fitted.family.quotable:
            parts.insert(0, "rates_to_quote.csv has the finding")
        if self._has_brief:
            parts.insert(0, "brief.html is the brief")
        return as_text([f"The results are in {folder}: {series(parts)}."])
