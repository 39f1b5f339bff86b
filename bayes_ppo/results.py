"""The objects that fits return. Their methods only delegate."""

import os
import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import pandas as pd

from bayes_ppo.arrays import Grouping, Seed
from bayes_ppo.checks import pointwise, predictive
from bayes_ppo.checks.bounds import prevalence_bounds
from bayes_ppo.checks.gaps import warn_if_from_proofs
from bayes_ppo.checks.problems import with_problems
from bayes_ppo.checks.refits import refit_basis
from bayes_ppo.checks.sensitivity import sensitivity
from bayes_ppo.checks.tipping import tipping_point
from bayes_ppo.errors import Problem, ProblemWarning, SpecError, choose, digest, whole_number
from bayes_ppo.estimands import completion, effects, predictions, rates
from bayes_ppo.estimands.coefficients import (
    coefficient_covariance,
    coefficient_table,
    sampler_diagnostics,
)
from bayes_ppo.estimands.wald import Term, wald_test
from bayes_ppo.families.agnostic.family import AGNOSTIC
from bayes_ppo.families.agnostic.fit import agnostic_setup
from bayes_ppo.findings.brief import brief_findings
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.nuts import Settings
from bayes_ppo.readings import Check
from bayes_ppo.report import summary
from bayes_ppo.report.brief.options import Options
from bayes_ppo.report.tables import p_values
from bayes_ppo.spec.options import Code
from bayes_ppo.threads import at_most

if TYPE_CHECKING:
    from arviz import InferenceData
    from matplotlib.figure import Figure
    from xarray import Dataset, DataTree

PathLike = str | os.PathLike[str]
_Kind = TypeVar("_Kind", bound="Result")


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """What every fit can give, whether it is a `Fit` or a `Posterior`.

    Get one from a method of `Model`, or from `load`. Print it for a summary.
    """

    _fitted: Estimates
    # The agnostic posterior that was drawn last, if any. It is a list because the class is frozen.
    _companion: list[Estimates] = field(default_factory=list, init=False)

    @property
    def nobs(self) -> int:
        """The rows used."""
        return self._fitted.setup.account.nobs

    @property
    def problems(self) -> tuple[Problem, ...]:
        """Findings about the fit, each with a `code` and a `message` that says what to do."""
        return self._fitted.problems

    @property
    def modes(self) -> pd.DataFrame:
        """The local maxima that were found, starting with the main one."""
        return pd.DataFrame([vars(mode) for mode in self._fitted.modes]).dropna(axis=1, how="all")

    def summary(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """List the coefficients, in the data's units.

        Parameters
        ----------
        ci_prob : float
            The probability that an interval covers.

        Returns
        -------
        DataFrame
            A row for each equation and term, with the columns `estimate`, `std_error`, `lower` and
            `upper`. A posterior adds R-hat and effective sample sizes.
        """
        return coefficient_table(self._fitted, ci_prob)

    @property
    def vcov(self) -> pd.DataFrame:
        """The covariance of the coefficients, labelled on both sides as `summary` is."""
        return coefficient_covariance(self._fitted)

    def wald_test(self, terms: Term | Sequence[Term]) -> pd.Series:
        """Test whether some coefficients are all zero.

        Parameters
        ----------
        terms : str, tuple or list
            Each is a term, or a variable, which stands for all the terms that use it. As in Stata,
            it is tested in every equation that has it. For one equation, write
            ``"participation.education"`` or ``("participation", "education")``.

        Returns
        -------
        Series
            The χ² `statistic`, its degrees of freedom `df`, and the `p_value`. With clusters, that
            comes from an F distribution. For a Bayesian fit it is a normal approximation.

        Examples
        --------
        >>> import bayes_ppo as bp
        >>> survey = bp.simulate_ghana(random_seed=1)  # synthetic
        >>> int(survey.model().fit_mle().wald_test("participation.education")["df"])
        3
        """
        return wald_test(self._fitted, terms)

    def rates(
        self, by: Grouping | None = None, *, bins: int | None = None, ci_prob: float = 0.95
    ) -> pd.DataFrame:
        """Estimate the share who take part, and how often the answers are false.

        Parameters
        ----------
        by : str or array, optional
            The column that defines the subgroups, or one value for each row used.
        bins : int, optional
            A number with over ten values is cut into five bins of equal size, or into this many. 0
            keeps every value.
        ci_prob : float
            The probability that an interval covers.

        Returns
        -------
        DataFrame
            The rows `prevalence`, `false_negative_rate` (the share of participants who say no) and
            `false_positive_rate` (the share of the others who say yes), for each subgroup if `by`
            is given, with the columns `estimate`, `std_error`, `lower` and `upper`.

        Examples
        --------
        >>> import bayes_ppo as bp
        >>> survey = bp.simulate_ghana(random_seed=1)  # synthetic
        >>> fit = survey.model().fit_map()
        >>> list(fit.rates().index)
        ['prevalence', 'false_negative_rate', 'false_positive_rate']
        >>> by_education = fit.rates("education").xs("prevalence", level="rate")
        """
        if by is None and bins is None:
            return rates.overall_rates(self._fitted).frame(ci_prob)
        if by is None:
            raise SpecError("bins= needs by=, the column to cut into bins.")
        table = rates.subgroup_rates(self._fitted, by, bins).frame(ci_prob)
        rates.warn_if_unmodelled(self._fitted, by)
        rates.warn_if_prior_unsuited(self._fitted, by, bins)
        return table

    def rate_differences(
        self,
        by: Grouping,
        *,
        reference: object = None,
        bins: int | None = None,
        ci_prob: float = 0.95,
    ) -> pd.DataFrame:
        """Compare each subgroup's rates with those of a reference subgroup.

        Parameters
        ----------
        by : str or array
            The column that defines the subgroups, or one value for each row used.
        reference : optional
            The label or code of the subgroup to compare with. The default is the first.
        bins : int, optional
            A number with over ten values is cut into five bins of equal size, or into this many. 0
            keeps every value.
        ci_prob : float
            The probability that an interval covers.

        Returns
        -------
        DataFrame
            A row for each contrast and rate, with the columns `estimate`, `std_error`, `lower` and
            `upper`. A posterior adds `prob_positive`, the chance that the difference is above 0.

        Examples
        --------
        >>> import bayes_ppo as bp
        >>> survey = bp.simulate_ghana(random_seed=1)  # synthetic
        >>> fit = survey.model().fit_map()
        >>> fit.rate_differences("rural").index[0]
        ('1 vs 0', 'prevalence')
        """
        table = rates.rate_differences(self._fitted, by, reference, bins).signed_frame(ci_prob)
        rates.warn_if_unmodelled(self._fitted, by)
        rates.warn_if_prior_unsuited(self._fitted, by, bins)
        gaps = table["estimate"].xs("prevalence", level="rate").to_numpy()
        warn_if_from_proofs(self._fitted, by, reference, bins, gaps)
        return table

    def tipping_point(
        self,
        by: Grouping,
        reference: object = None,
        *,
        bins: int | None = None,
        ci_prob: float = 0.95,
    ) -> Check:
        """Find how differently subgroups would have to misreport, or keep cards, to have no gap.

        Without an audit, a gap between subgroups assumes that they do both much alike.

        Parameters
        ----------
        by : str or array
            The column that defines the subgroups, or one value for each row used.
        reference : optional
            The label or code of the subgroup to compare with. The default is the first.
        bins : int, optional
            A number with over ten values is cut into five bins of equal size, or into this many. 0
            keeps every value.
        ci_prob : float
            The probability that an interval covers.

        Returns
        -------
        Check
            A row for each contrast. It has the gap in the `answers` and in the `proofs`, and the
            `estimate` with its interval. Then come the shares of the noes who take part that would
            erase the gap: `false_no_group`, `false_no_reference` and `false_no_difference`.
            `false_no_change` is how far that difference is from the fit's own. With a card, four
            `proof_rate` columns do the same for the share of true yeses who can show it. They are
            NaN if no shares would do. The check is flagged if a gap's interval includes zero, if a
            gap comes from who showed a card, or if real surveys often show such a change and no
            audit has measured it.

        Examples
        --------
        >>> import bayes_ppo as bp
        >>> survey = bp.simulate_ghana(random_seed=1)  # synthetic
        >>> fit = survey.model(likelihood="agnostic", false_positives=None).fit_map()
        >>> list(fit.tipping_point("rural").table.index)
        ['1 vs 0']
        """
        return Check(tipping_point(self._fitted, by, reference, bins, ci_prob))

    def marginal_effects(
        self, outcome: str = "participation", *, by_row: bool = False, ci_prob: float = 0.95
    ) -> pd.DataFrame:
        """Estimate how a chance changes with each variable, on average, with the others held fixed.

        A number gets a slope, through any squares, splines and interactions. A factor, or a number
        with two values, gets the change from its base level. A number that has no slope, as with a
        threshold, gets the change over a step, which its row's name shows.

        Parameters
        ----------
        outcome : {"participation", "misreporting"}
            The chance of taking part, or of giving a false answer.
        by_row : bool
            Give each respondent's own effects instead of their average.
        ci_prob : float
            The probability that an interval covers.

        Returns
        -------
        DataFrame
            A row for each variable or level, with the columns `estimate`, `std_error`, `lower` and
            `upper`. 0.05 means five percentage points. With `by_row` the index has a second
            level, for the respondent.

        Examples
        --------
        >>> import bayes_ppo as bp
        >>> survey = bp.simulate_ghana(random_seed=1)  # synthetic
        >>> fit = survey.model().fit_map()
        >>> bool(fit.marginal_effects().loc["years_exposed", "lower"] > 0)
        True
        """
        if by_row:
            return effects.row_effects(self._fitted, outcome, ci_prob)
        table = effects.marginal_effects(self._fitted, outcome).frame(ci_prob)
        return effects.by_variable(self._fitted.setup, table)

    def scenario(
        self,
        changes: Mapping[str, str | float],
        outcome: str = "participation",
        *,
        ci_prob: float = 0.95,
    ) -> pd.DataFrame:
        """Estimate what a chance would be if some variables were changed for everyone.

        Parameters
        ----------
        changes : mapping
            From a variable to a level, a number or an expression.
        outcome : {"participation", "misreporting"}
            The chance of taking part, or of giving a false answer.
        ci_prob : float
            The probability that an interval covers.

        Returns
        -------
        DataFrame
            The rows `observed`, `scenario` and `difference`, with the columns `estimate`,
            `std_error`, `lower` and `upper`.

        Examples
        --------
        >>> import bayes_ppo as bp
        >>> survey = bp.simulate_ghana(random_seed=1)  # synthetic
        >>> fit = survey.model().fit_map()
        >>> list(fit.scenario({"years_exposed": "years_exposed + 2"}).index)
        ['observed', 'scenario', 'difference']
        """
        return effects.scenario(self._fitted, changes, outcome).frame(ci_prob)

    def predict(
        self, data: object = None, outcome: str = "participation", *, ci_prob: float = 0.95
    ) -> pd.DataFrame:
        """Estimate each row's chance of an outcome.

        Parameters
        ----------
        data : frame or path, optional
            New rows. The default is the rows that were fitted.
        outcome : str
            "participation", "misreporting", "reported" or "validated", given the covariates.
            "true_status" is the chance of taking part given the answer and the check as well.
            "false_negative" is the chance of a no if the row takes part, and "false_positive" that
            of a yes if it does not.
        ci_prob : float
            The probability that an interval covers.

        Returns
        -------
        DataFrame
            A row for each row of the data, with the columns `estimate`, `std_error`, `lower` and
            `upper`. A row that lacks a needed value gets NaN, with a warning. It is indexed like
            the data, or by the model's `id`.

        Examples
        --------
        >>> import bayes_ppo as bp
        >>> survey = bp.simulate_ghana(random_seed=1)  # synthetic
        >>> fit = survey.model().fit_map()
        >>> fit.predict(survey.data.head(), "true_status").shape
        (5, 4)
        """
        return predictions.predict(self._fitted, data, outcome, ci_prob)

    def impute(self, count: int = 20, *, random_seed: Seed = None) -> pd.DataFrame:
        """Complete the survey several times: keep each status that was seen, and draw the others.

        Analyse each column as if it were the truth, and combine the results by Rubin's rules.

        The rows suit only analyses of the answer, the check and the formulas' terms, which a
        warning lists. To relate participation to an outcome, use `Model.regress`.

        Parameters
        ----------
        count : int
            The number of completed surveys.
        random_seed : int or Generator, optional
            Makes the result repeatable.

        Returns
        -------
        DataFrame
            1 for a respondent who takes part, and 0 for one who does not. It has a column for each
            completed survey, and is indexed like the rows used, or by the model's `id`.

        Examples
        --------
        >>> import bayes_ppo as bp
        >>> survey = bp.simulate_ghana(random_seed=1)  # synthetic
        >>> fit = survey.model(likelihood="agnostic", false_positives=None).fit_map()
        >>> fit.impute(20, random_seed=1).shape
        (3187, 20)
        """
        return completion.impute(self._fitted, count, random_seed)

    def predictive_check(
        self,
        by: Grouping | None = None,
        *,
        bins: int | None = None,
        ci_prob: float = 0.95,
        random_seed: int = 0,
    ) -> Check:
        """Compare the survey with surveys that are simulated from the fit.

        Parameters
        ----------
        by : str or array, optional
            The column that defines the subgroups, or one value for each row used.
        bins : int, optional
            A number with over ten values is cut into five bins of equal size, or into this many. 0
            keeps every value.
        ci_prob : float
            The probability that an interval covers.
        random_seed : int
            Makes the result repeatable.

        Returns
        -------
        Check
            The shares who say yes, prove it and fail the check, each beside its predicted range.
            An audit adds the shares of the audited who were found to take part.

        Examples
        --------
        >>> import bayes_ppo as bp
        >>> survey = bp.simulate_ghana(random_seed=1)  # synthetic
        >>> fit = survey.model().fit_map()
        >>> fit.predictive_check(by="education").flagged
        False
        """
        seed = whole_number("random_seed", random_seed, 0)
        return Check(predictive.predictive_check(self._fitted, by, bins, ci_prob, seed))

    def calibration(self) -> Check:
        """Compare observed with fitted shares, in tenths of the fitted chance.

        Returns
        -------
        Check
            Read its plot, since its flag has little power.
        """
        return Check(predictive.calibration(self._fitted))

    def bounds(
        self,
        max_false_negative_rate: float | Sequence[float] = (0.1, 0.2, 0.3),
        *,
        ci_prob: float = 0.95,
    ) -> Check:
        """Give a floor and ceilings for prevalence that need no model.

        Parameters
        ----------
        max_false_negative_rate : float or list
            Caps on the share of participants who say no.
        ci_prob : float
            The probability that an interval covers.

        Returns
        -------
        Check
            A row for each cap. It is flagged if an audit has already refuted a cap.
        """
        return Check(prevalence_bounds(self._fitted.setup, max_false_negative_rate, ci_prob))

    def sensitivity(
        self,
        parameter: str = "false_negative_rate",
        values: Sequence[float] | None = None,
        *,
        effect: str | None = None,
        ci_prob: float = 0.95,
    ) -> Check:
        """Show how prevalence, and one effect, move with an assumption that the data barely test.

        Parameters
        ----------
        parameter : {"false_negative_rate", "proof_rate", "rho"}
            The assumption to vary.
        values : list, optional
            The values to assume. The default is a grid over the plausible ones.
        effect : str, optional
            A variable of the participation formula.
        ci_prob : float
            The probability that an interval covers.

        Returns
        -------
        Check
            The estimates at each value. It is flagged if the effect changes sign.
        """
        return Check(sensitivity(self._fitted, parameter, values, effect, ci_prob))

    def robustness(self, *, ci_prob: float = 0.95) -> Check:
        """Fit PO, PPO and PPO with a shift, with each copula, and compare their prevalences.

        Parameters
        ----------
        ci_prob : float
            The probability that an interval covers.

        Returns
        -------
        Check
            It is flagged if they spread wider than a typical interval.
        """
        return Check(self._fitted.family.robustness(self._fitted, ci_prob))

    def exclusion_strength(self) -> Check:
        """Test how strongly the variables that are in only one equation enter it.

        Returns
        -------
        Check
            A Wald F statistic for each equation that has such variables. It is flagged unless
            one is strong, and moves the share who prove it too.
        """
        return Check(self._fitted.family.exclusion_strength(self._fitted))

    def agnostic(
        self,
        draws: int = 1000,
        *,
        chains: int = 4,
        cores: int | None = None,
        target_accept: float | None = None,
        random_seed: Seed = None,
        progressbar: bool = False,
    ) -> "Posterior":
        """Sample the agnostic model for the same rows, design, audit and outside figures.

        This is the estimate to quote. `brief` uses the one that was drawn last.

        Parameters
        ----------
        draws : int
            The draws to keep from each chain.
        chains : int
            The number of chains.
        cores : int, optional
            The most cores to use, for sampling and for the estimates that follow. The draws do not
            depend on it.
        target_accept : float, optional
            The acceptance rate to aim for. Raise it if transitions diverge.
        random_seed : int or Generator, optional
            The default is this fit's own seed, or 0 for a point fit.
        progressbar : bool
            Whether to show progress.

        Returns
        -------
        Posterior
            The agnostic posterior.

        Examples
        --------
        >>> import bayes_ppo as bp
        >>> survey = bp.simulate_ghana(random_seed=1)  # synthetic
        >>> fit = survey.model().fit_map()
        >>> quoted = fit.agnostic().rates().loc["prevalence"]
        >>> bool(quoted["lower"] < survey.rates["prevalence"] < quoted["upper"])
        True
        """
        seed = self._fitted.random_seed if random_seed is None else random_seed
        cores = cores or self._fitted.cores
        settings = Settings(draws, None, chains, cores, target_accept, progressbar)
        setup = agnostic_setup(self._fitted.setup)
        posterior = finish(Posterior, AGNOSTIC.sample(setup, settings, seed))
        self._companion[:] = [posterior._fitted]
        return posterior

    def plot(self, *, ci_prob: float = 0.95) -> "Figure":
        """Plot the coefficients with their intervals.

        Parameters
        ----------
        ci_prob : float
            The probability that an interval covers.

        Returns
        -------
        matplotlib.figure.Figure
            Use its ``savefig`` or ``show``.
        """
        from bayes_ppo.report import plots

        return plots.coefficients({self._fitted.name: self._fitted}, None, ci_prob)

    def plot_predictions(
        self,
        variable: str,
        by: Grouping | None = None,
        *,
        bins: int | None = None,
        ci_prob: float = 0.95,
    ) -> "Figure":
        """Plot true participation along one variable, beside the shares who say yes and prove it.

        Each point describes the respondents who have that value, as `rates` does. Nothing else is
        held fixed.

        Parameters
        ----------
        variable : str
            The column along the horizontal axis.
        by : str or array, optional
            The column that defines a panel for each subgroup, or one value for each row used.
        bins : int, optional
            A `variable` with over ten values is cut into five bins of equal size, or into this
            many.
        ci_prob : float
            The probability that an interval covers.

        Returns
        -------
        matplotlib.figure.Figure
            Use its ``savefig`` or ``show``.
        """
        from bayes_ppo.report.prediction_plot import predictions

        return predictions(self._fitted, variable, by, bins, ci_prob)

    def brief(
        self,
        path: PathLike,
        *,
        title: str | None = None,
        by: str | Sequence[str] = (),
        figures: PathLike | None = None,
        subject: str | None = None,
        people: str = "people",
        steps: Mapping[str, float] | None = None,
        population: bool = False,
        progressbar: bool = True,
        source: str | None = None,
        date: str | None = None,
        covers: str | None = None,
        value_labels: Mapping[str, Mapping[Code, str]] | None = None,
        first_page: str | Sequence[str] | None = None,
        appendix: bool = True,
    ) -> None:
        """Write a policy brief, as one HTML page or for Word.

        Parameters
        ----------
        path : str or path
            A Word file if it ends in .docx, and otherwise HTML.
        title : str, optional
            The default is a question made from `people` and `subject`.
        by : str or list
            Columns for subgroups.
        figures : path, optional
            The folder for its figures as SVG and PNG. The default is one beside it.
        subject : str, optional
            What the survey asked, such as "have a birth certificate".
        people : str
            Whom it asked, such as "children".
        steps : mapping, optional
            The step over which a number's effect is told, as in ``{"age": 10}``.
        population : bool
            Whether the weights add up to the population, so that counts of people can be given.
        progressbar : bool
            Whether to show progress.
        source, date : str, optional
            The survey's name, and the brief's date.
        covers : str, optional
            Who is covered, such as "children aged 12 to 23 months". It replaces the subset's words.
        value_labels : mapping, optional
            Better labels for some values, as in ``{"area": {"URB": "Urban"}}``.
        first_page : str or list, optional
            The variables that page one speaks of. By default it takes the three clearest.
        appendix : bool
            Whether to include the technical appendix.

        Examples
        --------
        >>> import bayes_ppo as bp
        >>> survey = bp.simulate_ghana(random_seed=1)  # synthetic
        >>> fit = survey.model().fit_map()
        >>> fit.brief("brief.html", subject="are insured", people="women", progressbar=False)
        """
        options = Options(
            title=title,
            by=by,
            subject=subject,
            people=people,
            steps={} if steps is None else steps,
            population=population,
            source=source,
            date=date,
            covers=covers,
            value_labels={} if value_labels is None else value_labels,
            first_page=first_page,
            appendix=appendix,
        )
        folder = Path(figures) if figures else Path(path).with_name(f"{Path(path).stem}_figures")
        self._write_brief([path], options, folder, progressbar)

    def _write_brief(
        self, paths: Sequence[PathLike], options: Options, figures: Path, progressbar: bool
    ) -> None:
        from bayes_ppo.report.brief.compose import check_endings, compose, write_document

        def announce(step: str) -> None:
            if progressbar:
                print(f"Writing the brief: {step}.", file=sys.stderr, flush=True)

        fitted = self._fitted
        refit_basis(fitted, "a brief")  # it raises an error for a kind of fit that has no brief
        options.check(fitted.setup)
        check_endings(paths)
        lead = fitted
        paper = None if fitted.family.quotable else fitted
        if paper and fitted.setup.spec.reported:
            announce("the agnostic estimate")
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ProblemWarning)  # the brief states them
                lead = self._companion[0] if self._companion else self.agnostic()._fitted
        steps = options.steps_for(lead.setup)
        with at_most(fitted.cores):
            findings = brief_findings(lead, paper, options.by, steps, announce)
        announce("the text and the charts")
        write_document(compose(findings, options), paths, figures)

    def save(self, path: PathLike, *, rows: bool = True) -> None:
        """Save the fit as one netCDF file, which `load` opens.

        Parameters
        ----------
        path : str or path
            The file to write.
        rows : bool
            Whether to keep the respondents' rows. Without them the file is safe to share, and still
            gives the summary, the overall rates, the average effects and predictions for new data.

        Examples
        --------
        >>> import bayes_ppo as bp
        >>> survey = bp.simulate_ghana(random_seed=1)  # synthetic
        >>> fit = survey.model().fit_map()
        >>> fit.save("fit.nc")
        >>> bp.load("fit.nc").nobs
        3187
        """
        from bayes_ppo.storage import file as storage

        storage.save(path, {"fit": self._fitted}, rows)

    def __repr__(self) -> str:
        return summary.as_text(summary.fit_blocks(self._fitted))

    def _repr_html_(self) -> str:
        return summary.as_html(summary.fit_blocks(self._fitted))

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        table = self.summary()
        table = table.assign(
            t=table["estimate"] / table["std_error"], p=p_values(self._fitted, table)
        )
        names = [
            term if name in ("participation", "dependence") else f"{term} ({name})"
            for name, term in table.index
        ]
        return table.set_axis(names).rename(
            columns={"estimate": "b", "std_error": "se", "lower": "ci95l", "upper": "ci95u"}
        )

    @property
    def __maketables_depvar__(self) -> str:
        return "Participation"

    @property
    def __maketables_var_labels__(self) -> dict[str, str]:
        return {name: variable.label for name, variable in self._fitted.setup.variables.items()}

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N", "ll"] if self._fitted.optimum else ["N"]

    def __maketables_stat__(self, key: str) -> float | None:
        if key == "ll" and self._fitted.optimum:
            return self._fitted.loglik
        return self.nobs if key == "N" else None


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Result):
    """A point estimate: MLE, MAP or semiparametric. It has all the methods of `Result`."""

    @property
    def loglik(self) -> float:
        """The survey's log likelihood at the estimate, with weights scaled to mean 1."""
        return float(self._fitted.loglik)


@dataclass(frozen=True, repr=False, eq=False)
class Posterior(Result):
    """Posterior draws, with all the methods of `Result`.

    Intervals are central. Estimates are means, or medians for the agnostic model.
    """

    @cached_property
    def idata(self) -> "InferenceData | DataTree":
        """The draws of the rates and the parameters, with the sampler's statistics, for ArviZ."""
        return self.to_arviz()

    def to_arviz(
        self,
        *,
        log_likelihood: bool = False,
        posterior_predictive: bool = False,
        prior: bool = False,
    ) -> "InferenceData | DataTree":
        """Give the draws to ArviZ. The three rates come first, and then the parameters.

        Parameters
        ----------
        log_likelihood : bool
            Add the log likelihood and the log prior, which LOO and power scaling need.
        posterior_predictive : bool
            Add a simulated survey for each draw. Besides the model's `outcome` it has `reported`
            and `validated`, which are 1 for a row that said yes, and for one that proved it.
        prior : bool
            Add draws from the prior, with their rates, and a simulated survey for each.

        Returns
        -------
        InferenceData or DataTree
            Whichever the installed ArviZ expects.
        """
        from bayes_ppo.pymc_model.inference_data import (
            posterior_groups,
            to_arviz,
            warn_of_other_outcome,
        )

        sampled_modes = [mode for mode in self._fitted.modes if mode.weight > 0]
        for problem in self.problems:
            if problem.code == "poor_mixing" and len(sampled_modes) > 1:
                warnings.warn(
                    f"{problem} These draws join several modes, so ArviZ's diagnostics may look "
                    "better than those of each mode's own chains, which diagnostics() gives.",
                    ProblemWarning,
                    stacklevel=2,
                )
        groups = posterior_groups(self._fitted, True, log_likelihood, posterior_predictive, prior)
        if log_likelihood:
            warn_of_other_outcome(self._fitted.setup)
        return to_arviz(groups)

    def rate_draws(self, by: Grouping | None = None, bins: int | None = None) -> "Dataset":
        """Give the draws behind `rates`, to work out the chance of any statement about them.

        Parameters
        ----------
        by : str or array, optional
            The column that defines the subgroups, or one value for each row used.
        bins : int, optional
            A number with over ten values is cut into five bins of equal size, or into this many. 0
            keeps every value.

        Returns
        -------
        xarray.Dataset
            A variable for each rate, with the dimensions `chain`, `draw` and, if `by` is given,
            `group`. The draws allow for the design, and their quantiles are the limits in `rates`.

        Examples
        --------
        >>> import bayes_ppo as bp
        >>> survey = bp.simulate_ghana(random_seed=1)  # synthetic
        >>> posterior = survey.model().sample(random_seed=1, progressbar=False)
        >>> over_half = (posterior.rate_draws()["prevalence"] > 0.5).mean()
        >>> by_education = posterior.rate_draws("education")["prevalence"]
        >>> is_lowest = (by_education == by_education.min("group")).mean(["chain", "draw"])
        """
        from bayes_ppo.estimands.rate_draws import rate_draws

        draws = rate_draws(self._fitted, by, bins)
        if by is not None:
            rates.warn_if_unmodelled(self._fitted, by)
            rates.warn_if_prior_unsuited(self._fitted, by, bins)
        return draws

    def diagnostics(self) -> pd.Series:
        """Summarise how well the chains mixed.

        Returns
        -------
        Series
            The worst R-hat, effective sample sizes and BFMI of any parameter in any mode, and the
            number of divergences. `discarded_runs` and `discarded_divergences` count the runs that
            were thrown away, and their divergences.
        """
        return sampler_diagnostics(self._fitted)

    def plot_chains(self, kind: str = "rank") -> "Figure":
        """Plot the chains of the twelve parameters that mixed most slowly.

        Parameters
        ----------
        kind : {"rank", "trace"}
            Histograms of ranks, or the draws in order.

        Returns
        -------
        matplotlib.figure.Figure
            Use its ``savefig`` or ``show``.
        """
        from bayes_ppo.report import plots

        return plots.chains(self._fitted, choose("kind", kind, ("rank", "trace")))

    def loo(self) -> Check:
        """Estimate how well the model predicts a respondent who was left out.

        Returns
        -------
        Check
            The expected log predictive density. To compare models, see `compare_loo`.
        """
        return Check(pointwise.compare_loo({self._fitted.name: self._fitted}))

    def prior_sensitivity(self) -> Check:
        """Find the estimates that the prior drives, by power scaling.

        Returns
        -------
        Check
            How much each estimate moves with the prior, and with the likelihood.
        """
        return Check(pointwise.prior_sensitivity(self._fitted))


def wrap(fitted: Estimates) -> Fit | Posterior:
    """The public face of a fit."""
    return Fit(fitted) if fitted.draws is None else Posterior(fitted)


def checked(fitted: Estimates) -> Estimates:
    """A fit with the findings of the automatic checks."""
    with at_most(fitted.cores):
        return with_problems(fitted)


def finish(kind: type[_Kind], fitted: Estimates) -> _Kind:
    """Run the automatic checks, and raise each problem as a warning at the user's call."""
    fitted = checked(fitted)
    for problem in fitted.problems:
        warnings.warn(str(problem), ProblemWarning, stacklevel=3)
    return kind(fitted)


def warn_once(fits: Mapping[str, Result]) -> None:
    """Raise the problems of several fits as one warning, at the user's call."""
    lines = digest({name: fit.problems for name, fit in fits.items()})
    if lines:
        warnings.warn("\n".join(lines), ProblemWarning, stacklevel=3)
