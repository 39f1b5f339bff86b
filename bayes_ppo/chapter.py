"""Several indicators and rounds. The methods only delegate."""

import copy
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Seed
from bayes_ppo.errors import Problem, ProblemWarning, SpecError, digest
from bayes_ppo.estimands.indicator_tables import tabulation
from bayes_ppo.estimands.tabulation import OF_THE_SHARES
from bayes_ppo.families.agnostic.family import AGNOSTIC
from bayes_ppo.families.agnostic.indicators import FittedRound
from bayes_ppo.findings.chapter import ChapterFindings
from bayes_ppo.findings.standards import LEVEL, withheld
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.nuts import Settings, make_seed
from bayes_ppo.likelihood.first_run import showing_progress
from bayes_ppo.planning.chapter import plan_for_all
from bayes_ppo.report import summary
from bayes_ppo.report.brief.options import Options
from bayes_ppo.report.chapter_layout import ChapterLayout, scope_of
from bayes_ppo.results import PathLike, Result, checked, wrap
from bayes_ppo.spec.chapter import RoundSpec, naming, round_specs
from bayes_ppo.spec.options import Code
from bayes_ppo.survey.indicators import Indicators
from bayes_ppo.survey.rounds import Round
from bayes_ppo.survey.setup import Setup
from bayes_ppo.threads import at_most

_OF_THE_TABLES = (*OF_THE_SHARES, "out_of_order", "order_in_doubt", "few_clusters")


def _key(round: RoundSpec, item: str) -> str:
    return f"{round.name} {item}".strip()


class Chapter:
    """Several indicators of one survey, or of several rounds of it.

    Building one reads each file once, and fits nothing. `tabulate` needs no more. `sample` gives a
    chapter that has estimates too.

    Parameters
    ----------
    data : frame or path, optional
        As in `Model`. Each round may give its own.
    indicators : mapping, optional
        From a name to any of `Model`'s arguments, in place of those given here; a `label`; and what
        it `needs`, as a third dose needs the second. One that is made of others has only `when`,
        such as ``"bcg and dpt3"``, and perhaps `among` and a `label`.
    rounds : mapping, optional
        From a name to any of these arguments, in place of those given here. The earliest comes
        first. A round's `indicators` change only the keys that they name.
    by : str or list
        Columns for subgroups.
    **arguments
        Those of `Model`. The likelihood is always the agnostic one.

    Examples
    --------
    >>> import bayes_ppo as bp
    >>> survey = bp.simulate_ghana(random_seed=1)  # synthetic
    >>> check = bp.Validation("card_seen", proof="record")
    >>> chapter = bp.Chapter(
    ...     survey.data,
    ...     indicators={
    ...         "insured": {"reported": "says_insured", "validated": check},
    ...         "uninsured": {"when": "not insured"},
    ...     },
    ...     participation="age + education",
    ... )
    >>> list(chapter.fit_map().estimates()["indicator"])
    ['insured', 'uninsured']
    """

    def __init__(
        self,
        data: object = None,
        indicators: Mapping[str, Mapping[str, object]] | None = None,
        *,
        rounds: Mapping[str, Mapping[str, object]] | None = None,
        by: str | Sequence[str] = (),
        **arguments: object,
    ) -> None:
        given = {"data": data, "indicators": indicators, "by": by, **arguments}
        self._rounds = []
        for spec in round_specs(given, rounds):
            with naming("round", spec.name):
                self._rounds.append(Round(spec))
        self._answered = [Indicators(round, round.answered) for round in self._rounds]
        ChapterLayout(self._answered, Options())  # a column that cannot be grouped is refused now
        self._fitted: ChapterFindings | None = None

    @property
    def _findings(self) -> ChapterFindings:
        if self._fitted is None:
            raise SpecError("This needs estimates. Use the chapter that sample() returns.")
        return self._fitted

    @property
    def fits(self) -> dict[str, Result]:
        """Each item's own fit, by its name, which follows that of any round: ``"2019 dpt3"``."""
        return {
            _key(round.indicators.round.spec, name): wrap(fitted)
            for round in self._findings.rounds
            for name, fitted in round.fits.items()
        }

    @property
    def problems(self) -> dict[str, tuple[Problem, ...]]:
        """Those of each of the `fits` or, before there are any, those of the survey's figures."""
        if self._fitted:
            of_fits = {name: fit.problems for name, fit in self.fits.items()}
            unmatched = tuple(self._fitted.unmatched_groups())
            return of_fits | {"rounds": unmatched} if unmatched else of_fits
        return self._problems_of_tables()

    def _problems_of_tables(self) -> dict[str, tuple[Problem, ...]]:
        return {
            _key(round.spec, name): tuple(
                each for each in setup.account.problems if each.code in _OF_THE_TABLES
            )
            for round in self._rounds
            for name, setup in round.answered.items()
        }

    def _warn(self, problems: Mapping[str, Sequence[Problem]], stacklevel: int) -> None:
        lines = digest(problems)
        if lines:
            warnings.warn("\n".join(lines), ProblemWarning, stacklevel=stacklevel + 1)

    def tabulate(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """Give the survey's own figures, which need no formula and no fit.

        Parameters
        ----------
        ci_prob : float
            The probability that an interval covers.

        Returns
        -------
        DataFrame
            A row for each `round`, `indicator`, `by`, `group` and `share`, with the columns of
            `Model.tabulate`. For everyone, `by` and `group` are blank.
        """
        self._warn(self._problems_of_tables(), stacklevel=2)
        return tabulation(self._answered, ci_prob)

    def _with_fits(self, fit: Callable[[RoundSpec, str, Setup], Estimates]) -> "Chapter":
        """The same chapter, with every item fitted. All are checked before the first is."""
        indicators = [Indicators(round, round.models) for round in self._rounds]
        rounds = []
        for of_round in indicators:
            spec = of_round.round.spec
            fits = {}
            for name, setup in of_round.setups.items():
                with naming("round", spec.name), naming("indicator", name):
                    fits[name] = checked(fit(spec, name, setup))
            rounds.append(FittedRound(of_round, fits))
        chapter = copy.copy(self)
        chapter._fitted = ChapterFindings(rounds)
        chapter._warn(chapter.problems, stacklevel=3)
        return chapter

    def sample(
        self,
        draws: int = 1000,
        *,
        tune: int | None = None,
        chains: int = 4,
        cores: int | None = None,
        target_accept: float | None = None,
        random_seed: Seed = None,
        progressbar: bool = True,
    ) -> "Chapter":
        """Sample each item's posterior by NUTS, and join their completed surveys.

        Parameters
        ----------
        draws, tune, chains, cores, target_accept, random_seed
            As in `Model.sample`.
        progressbar : bool
            Whether to name each item as it is fitted.

        Returns
        -------
        Chapter
            This chapter, with its estimates.
        """
        settings = Settings(draws, tune, chains, cores, target_accept, progressbar=False)
        seeds = np.random.default_rng(make_seed(random_seed))

        def fit(round: RoundSpec, name: str, setup: Setup) -> Estimates:
            if progressbar:
                print(f"Fitting {_key(round, name)}.", file=sys.stderr, flush=True)
            return AGNOSTIC.sample(setup, replace(settings, **round.sampling), seeds)

        with showing_progress(progressbar), at_most(cores):
            return self._with_fits(fit)

    def fit_map(self) -> "Chapter":
        """Fit each item at its posterior mode, which is quicker than `sample`.

        Returns
        -------
        Chapter
            This chapter, with estimates from the normal approximations.
        """
        return self._with_fits(lambda round, name, setup: AGNOSTIC.maximise(setup, "map"))

    def estimates(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """Give each indicator's true share, for everyone and in each subgroup.

        Parameters
        ----------
        ci_prob : float
            The probability that an interval covers.

        Returns
        -------
        DataFrame
            A row for each `round`, `indicator`, `by` and `group`. It has the unweighted `base`; the
            shares that were `reported` and `validated`; our `estimate`, from `lower` to `upper`;
            the reported share's interval; and WHO and UNICEF's `recall_adjusted` last dose.
        """
        return self._findings.estimates(ci_prob)

    def changes(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """Give each change from one round to a later one.

        Parameters
        ----------
        ci_prob : float
            The probability that an interval covers.

        Returns
        -------
        DataFrame
            The `reported` change and our `estimate`, for each indicator and group that the two
            rounds name alike. The interval allows for misreporting to have changed too.
        """
        if len(self._rounds) < 2:
            raise SpecError("A change needs two rounds. Give rounds=.")
        return self._findings.changes(ci_prob)

    def gaps(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """Give each group's gap from the first group that has 25 respondents.

        Parameters
        ----------
        ci_prob : float
            The probability that an interval covers.

        Returns
        -------
        DataFrame
            The `reported` gap and our `estimate`, for each `group` less its `reference`.
        """
        return self._findings.gaps(ci_prob)

    def plan_audit(self, size: int, *, random_seed: Seed = None) -> pd.DataFrame:
        """Draw one audit that serves all the indicators of the last round.

        Parameters
        ----------
        size : int
            The number of respondents to look up. Those in doubt on more items are likelier.
        random_seed : int or Generator, optional
            Makes the result repeatable.

        Returns
        -------
        DataFrame
            The respondents, the items that are `in_doubt` for each, and a blank column for each
            item's findings. Fill those in, and give the list as ``audit_list=``.
        """
        return plan_for_all(self._rounds[-1], size, random_seed)

    def workbook(
        self,
        path: PathLike,
        *,
        source: str | None = None,
        covers: str | None = None,
        value_labels: Mapping[str, Mapping[Code, str]] | None = None,
    ) -> None:
        """Write the survey's own tables for Excel, as a DHS report has them; and any estimates.

        Parameters
        ----------
        path : str or path
            A file that ends in .xlsx.
        source, covers, value_labels
            As in `Result.brief`.
        """
        if Path(path).suffix.lower() != ".xlsx":
            raise SpecError(f"A workbook's name must end in .xlsx, which {path} does not.")
        options = Options(source=source, covers=covers, value_labels=value_labels or {})
        self._write_workbook(Path(path), options)

    def _layout(self, options: Options) -> ChapterLayout:
        """The tables' rows and columns. It refuses any option that a chapter cannot use."""
        options.check_words()
        for name in ("subject", "steps", "population"):
            if getattr(options, name):
                raise SpecError(
                    f"The brief of a chapter takes no {name}. Remove it. Each indicator can have a "
                    "label."
                )
        options.spoken_of(self._rounds[-1].spec.by, "by")
        return ChapterLayout(self._answered, options)

    def _write_workbook(self, path: Path, options: Options) -> None:
        from bayes_ppo.report.chapter_workbook import subtitle, write_chapter_workbook

        findings = {}
        if self._fitted:
            findings["Estimates"] = self.estimates()
            if len(self._rounds) > 1:
                findings["Changes"] = self.changes()
            if any(round.spec.by for round in self._rounds):
                findings["Gaps"] = self.gaps()
        heading = subtitle(scope_of(self._answered[-1]), options)
        notes = digest(self._problems_of_tables())
        write_chapter_workbook(
            path, self._layout(options), heading, notes, self._tabulation, findings
        )

    def brief(
        self,
        path: PathLike,
        *,
        title: str | None = None,
        people: str = "people",
        source: str | None = None,
        date: str | None = None,
        covers: str | None = None,
        value_labels: Mapping[str, Mapping[Code, str]] | None = None,
        first_page: str | Sequence[str] | None = None,
        appendix: bool = True,
        figures: PathLike | None = None,
    ) -> None:
        """Write a policy brief, whose first page has a table and a chart of all the indicators.

        Parameters
        ----------
        path, title, people, source, date, covers, value_labels, appendix, figures
            As in `Result.brief`.
        first_page : str or list, optional
            Those of `by` whose largest gap page one gives. By default it gives none.
        """
        options = Options(
            title=title,
            people=people,
            source=source,
            date=date,
            covers=covers,
            value_labels=value_labels or {},
            first_page=first_page,
            appendix=appendix,
        )
        folder = Path(figures) if figures else Path(path).with_name(f"{Path(path).stem}_figures")
        self._write_brief([path], options, folder)

    def _write_brief(self, paths: Sequence[PathLike], options: Options, figures: Path) -> None:
        from bayes_ppo.report.brief.chapter import compose_chapter
        from bayes_ppo.report.brief.compose import check_endings, write_document

        check_endings(paths)
        document = compose_chapter(self._findings, self._layout(options), options)
        write_document(document, paths, figures)

    def _blocks(self, most_problems: int | None = None) -> list[summary.Block]:
        """Everyone's figures, and the problems. The serious ones come first."""
        if self._fitted:
            table = self.estimates()
            heading = "The share that really has each indicator, with 95% intervals:"
            shown = ["base", "reported", "estimate", "lower", "upper"]
        else:
            table = self._tabulation[self._tabulation["share"] == "reported"]
            heading = "The share that is reported to have each indicator, with 95% intervals:"
            shown = ["base", "estimate", "lower", "upper"]
        keys = ["round", "indicator"] if self._rounds[0].spec.name else ["indicator"]
        lines = []
        for serious in (True, False):
            lines += digest(
                {
                    name: [each for each in problems if each.serious == serious]
                    for name, problems in self.problems.items()
                }
            )
        if most_problems and len(lines) > most_problems:
            lines[most_problems:] = [f"And {len(lines) - most_problems} more."]
        problems = "\n".join(["Problems:", *lines]) if lines else "No problems were found."
        return [heading, withheld(table[table["by"] == ""]).set_index(keys)[shown], problems]

    @cached_property
    def _tabulation(self) -> pd.DataFrame:
        return tabulation(self._answered, LEVEL)

    def __repr__(self) -> str:
        return summary.as_text(self._blocks())

    def _repr_html_(self) -> str:
        return summary.as_html(self._blocks())
