"""The objects that fits return. Their methods only delegate."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from bayes_ppo.checks import pointwise, predictive
from bayes_ppo.checks.bounds import prevalence_bounds
from bayes_ppo.checks.check import CheckData
from bayes_ppo.checks.exclusion import exclusion_strength
from bayes_ppo.checks.problems import with_problems
from bayes_ppo.checks.robustness import robustness
from bayes_ppo.checks.sensitivity import copula_basis, sensitivity
from bayes_ppo.errors import Problem, ProblemWarning, choose, whole_number
from bayes_ppo.estimands import completion, effects, predictions, rates
from bayes_ppo.estimands.coefficients import coefficient_table, sampler_diagnostics
from bayes_ppo.estimators.agnostic.fit import agnostic_setup
from bayes_ppo.estimators.estimates import Estimates
from bayes_ppo.estimators.families import sample
from bayes_ppo.estimators.sampling.nuts import Settings
from bayes_ppo.planning.plan import Plan
from bayes_ppo.report import summary
from bayes_ppo.report.brief.options import Options
from bayes_ppo.report.tables import p_values
from bayes_ppo.threads import at_most

if TYPE_CHECKING:
    from arviz import InferenceData
    from matplotlib.figure import Figure
    from xarray import DataTree

PathLike = str | os.PathLike[str]
_Kind = TypeVar("_Kind", bound="Result")


@dataclass(frozen=True, repr=False, eq=False)
class Check:
    """The outcome of a check: a `table`, a plain `reading` of it, and whether it is `flagged`."""

    _data: CheckData

    @property
    def table(self) -> pd.DataFrame:
        """The figures."""
        return self._data.table.copy()

    @property
    def reading(self) -> str:
        """What the figures mean, in a sentence or two."""
        return self._data.reading

    @property
    def flagged(self) -> bool:
        """Whether the check found a cause for concern."""
        return self._data.flagged

    def plot(self) -> "Figure":
        """The check as a matplotlib figure."""
        from bayes_ppo.report.check_plots import plot_check

        return plot_check(self._data)

    def __repr__(self) -> str:
        return summary.as_text([self._data.table, self.reading])

    def _repr_html_(self) -> str:
        return summary.as_html([self._data.table, self.reading])


@dataclass(frozen=True, repr=False, eq=False)
class AuditPlan:
    """How many noes to check, which ones, and the precision that they should bring."""

    _plan: Plan

    @property
    def size(self) -> int:
        """The noes to check, beyond any that were audited already."""
        return self._plan.size

    @property
    def reachable(self) -> bool:
        """Whether the precision that was asked for can be had. If not, the plan checks every no."""
        return self._plan.reachable

    @property
    def table(self) -> pd.DataFrame:
        """By size: the typical half-width, and the `half_width` that has an 80% chance."""
        return self._plan.table.copy()

    @property
    def reading(self) -> str:
        """The plan in a few sentences."""
        return self._plan.reading

    @property
    def rows(self) -> pd.DataFrame:
        """The noes to check, indexed like the data, with the `probability` to record for each."""
        return self._plan.rows.copy()

    @property
    def probabilities(self) -> pd.Series:
        """The column for ``audit_probability=``: those of `rows`, and of any earlier audit."""
        return self._plan.probabilities.copy()

    def plot(self) -> "Figure":
        """Precision against size."""
        from bayes_ppo.report import plots

        return plots.audit_plan(self._plan.table, self.size, self._plan.half_width)

    def __repr__(self) -> str:
        return summary.as_text([self._plan.table, self.reading])

    def _repr_html_(self) -> str:
        return summary.as_html([self._plan.table, self.reading])


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """What every fit can give. Tables have `estimate`, `std_error`, `lower` and `upper`."""

    _fitted: Estimates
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
        """The coefficients by equation and term, in the data's units."""
        return coefficient_table(self._fitted, ci_prob)

    def rates(
        self, by: Any = None, *, bins: int | None = None, ci_prob: float = 0.95
    ) -> pd.DataFrame:
        """True prevalence and the misreporting rates, overall or by a column of the data.

        A number with over ten values is cut into five quantile bins, or into `bins`; ``bins=0``
        keeps every value.
        """
        if by is None and bins is None:
            return rates.overall_rates(self._fitted).frame(ci_prob)
        table = rates.subgroup_rates(self._fitted, by, bins).frame(ci_prob)
        rates.warn_if_unmodelled(self._fitted, by)
        return table

    def rate_differences(
        self, by: Any, *, reference: Any = None, bins: int | None = None, ci_prob: float = 0.95
    ) -> pd.DataFrame:
        """Each subgroup's rates less the reference's. A posterior adds `prob_positive`."""
        table = rates.rate_differences(self._fitted, by, reference, bins).signed_frame(ci_prob)
        rates.warn_if_unmodelled(self._fitted, by)
        return table

    def marginal_effects(
        self, outcome: str = "participation", *, by_row: bool = False, ci_prob: float = 0.95
    ) -> pd.DataFrame:
        """Average marginal effects on "participation" or "misreporting", by variable.

        A number gets a slope, through any squares, splines and interactions. A factor or dummy
        gets the change from its base level. With `by_row`, each respondent has their own.
        """
        if by_row:
            return effects.row_effects(self._fitted, outcome, ci_prob)
        table = effects.marginal_effects(self._fitted, outcome).frame(ci_prob)
        return effects.by_variable(self._fitted.setup, table)

    def scenario(
        self, changes: Mapping[str, Any], outcome: str = "participation", *, ci_prob: float = 0.95
    ) -> pd.DataFrame:
        """What if, say, ``{"exposure": "exposure + 2", "education": "college"}``?"""
        return effects.scenario(self._fitted, changes, outcome).frame(ci_prob)

    def predict(
        self, data: Any = None, outcome: str = "participation", *, ci_prob: float = 0.95
    ) -> pd.DataFrame:
        """Each row's chance of an outcome, for new data or for the rows that were fitted.

        The outcome is "participation", "misreporting", "reported", "validated", or "true_status":
        the chance of taking part given the row's answer and check as well as its covariates.
        "false_negative" is the chance of a no if the row takes part, and "false_positive" that of a
        yes if it does not.
        """
        return predictions.predict(self._fitted, data, outcome, ci_prob)

    def impute(self, count: int = 20, *, random_seed: Any = None) -> pd.DataFrame:
        """Completed surveys: 1 for each respondent who takes part, and 0 for each who does not."""
        return completion.impute(self._fitted, count, random_seed)

    def predictive_check(
        self,
        by: Any = None,
        *,
        bins: int | None = None,
        ci_prob: float = 0.95,
        random_seed: int = 0,
    ) -> Check:
        """The reported, validated and failed shares, beside surveys simulated from the fit."""
        seed = whole_number("random_seed", random_seed, 0)
        return Check(predictive.predictive_check(self._fitted, by, bins, ci_prob, seed))

    def calibration(self) -> Check:
        """Observed against fitted shares, in tenths of the fitted chance."""
        return Check(predictive.calibration(self._fitted))

    def bounds(
        self,
        max_false_negative_rate: float | Sequence[float] = (0.1, 0.2, 0.3),
        *,
        ci_prob: float = 0.95,
    ) -> Check:
        """A floor and ceilings for prevalence that need no model."""
        return Check(prevalence_bounds(self._fitted.setup, max_false_negative_rate, ci_prob))

    def sensitivity(
        self,
        parameter: str = "false_negative_rate",
        values: Sequence[float] | None = None,
        *,
        effect: str | None = None,
        ci_prob: float = 0.95,
    ) -> Check:
        """Prevalence and one `effect` against "false_negative_rate", "proof_rate" or "rho"."""
        return Check(sensitivity(self._fitted, parameter, values, effect, ci_prob))

    def robustness(self, *, ci_prob: float = 0.95) -> Check:
        """Prevalence under PO, PPO and PPO with a shift, with each copula."""
        setup, method, note = copula_basis(self._fitted, "a comparison of variants")
        return Check(robustness(setup, method, ci_prob, note))

    def exclusion_strength(self) -> Check:
        """How strongly the variables in only one equation enter it."""
        copula_basis(self._fitted, "the strength of an exclusion restriction")
        return Check(exclusion_strength(self._fitted))

    def agnostic(
        self,
        draws: int = 1000,
        *,
        chains: int = 4,
        cores: int | None = None,
        random_seed: Any = None,
        progressbar: bool = False,
    ) -> "Posterior":
        """The agnostic posterior for this fit's rows, design, audit, topic and outside figures.

        The arguments are those of `Model.sample`. The seed is this fit's own by default, or 0 for
        a point fit. `brief` uses the posterior that was drawn last.
        """
        seed = self._fitted.facts.get("random_seed", 0) if random_seed is None else random_seed
        settings = Settings(draws, None, chains, cores or self._fitted.cores, None, progressbar)
        posterior = finish(Posterior, sample(agnostic_setup(self._fitted.setup), settings, seed))
        self._companion[:] = [posterior._fitted]
        return posterior

    def plot(self, *, ci_prob: float = 0.95) -> "Figure":
        """The coefficients with their intervals."""
        from bayes_ppo.report import plots

        return plots.coefficients({self._fitted.name: self._fitted}, None, ci_prob)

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
    ) -> None:
        """Write a policy brief: for Word if `path` ends in .docx, and else as one HTML file.

        Parameters
        ----------
        by : str or list
            Columns for subgroups.
        figures : path, optional
            The folder for its figures as SVG and PNG; by default one beside it.
        subject, people : str
            What the survey asked, and of whom: "children" who "have a birth certificate".
        steps : mapping, optional
            The step over which a number's effect is told, as in ``{"age": 10}``.
        population : bool
            Whether the weights add up to the population, so that counts can be given.
        """
        by = [by] if isinstance(by, str) else by
        options = Options(title, by, subject, people, {} if steps is None else steps, population)
        folder = Path(figures) if figures else Path(path).with_name(f"{Path(path).stem}_figures")
        self._write_brief([path], options, folder, progressbar)

    def _write_brief(
        self, paths: Sequence[PathLike], options: Options, figures: Path, progressbar: bool
    ) -> None:
        from bayes_ppo.report.brief.compose import write_brief

        def agnostic() -> Estimates:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ProblemWarning)  # the brief states them
                return self._companion[0] if self._companion else self.agnostic()._fitted

        with at_most(self._fitted.cores):
            write_brief(self._fitted, agnostic, paths, options, figures, progressbar)

    def save(self, path: PathLike, *, rows: bool = True) -> None:
        """Write one netCDF file for `load`. With ``rows=False`` it holds no respondent's data."""
        from bayes_ppo import storage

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
        return ["N", "ll"] if "loglik" in self._fitted.facts else ["N"]

    def __maketables_stat__(self, key: str) -> float | None:
        return {"N": self.nobs, "ll": self._fitted.facts.get("loglik")}.get(key)


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Result):
    """A point estimate: MLE, MAP or semiparametric. Intervals come from the delta method."""

    @property
    def loglik(self) -> float:
        """The survey's log likelihood at the estimate, with weights scaled to mean 1."""
        return float(self._fitted.facts["loglik"])


@dataclass(frozen=True, repr=False, eq=False)
class Posterior(Result):
    """Posterior draws. Intervals are central, and estimates are means, or medians if agnostic."""

    @cached_property
    def idata(self) -> "InferenceData | DataTree":
        """The draws and the sampler's statistics, as the installed ArviZ expects them."""
        return self.to_arviz()

    def to_arviz(
        self, *, log_likelihood: bool = False, posterior_predictive: bool = False
    ) -> "InferenceData | DataTree":
        """A new `idata`, optionally with groups that hold draws × rows, as `az.loo` needs."""
        from bayes_ppo.pymc_model.inference_data import posterior_groups, to_arviz

        for problem in self.problems:
            if problem.code == "poor_mixing" and sum(m.weight > 0 for m in self._fitted.modes) > 1:
                warnings.warn(
                    f"{problem} These draws join several modes, so ArviZ's diagnostics may look "
                    "better than those of each mode's own chains, which diagnostics() gives.",
                    ProblemWarning,
                    stacklevel=2,
                )
        return to_arviz(posterior_groups(self._fitted, True, log_likelihood, posterior_predictive))

    def diagnostics(self) -> pd.Series:
        """The worst R-hat, effective sample sizes and BFMI, in any mode; and the divergences."""
        return sampler_diagnostics(self._fitted)

    def plot_chains(self, kind: str = "rank") -> "Figure":
        """Rank or trace plots of the twelve parameters that mixed most slowly."""
        from bayes_ppo.report import plots

        return plots.chains(self._fitted, choose("kind", kind, ("rank", "trace")))

    def loo(self) -> Check:
        """The leave-one-out expected log predictive density. See also `compare_loo`."""
        return Check(pointwise.compare_loo({self._fitted.name: self._fitted}))

    def prior_sensitivity(self) -> Check:
        """Which estimates the prior drives, by power scaling."""
        return Check(pointwise.prior_sensitivity(self._fitted))


def wrap(fitted: Estimates) -> Fit | Posterior:
    """The public face of a fit."""
    return Fit(fitted) if fitted.draws is None else Posterior(fitted)


def finish(kind: type[_Kind], fitted: Estimates, label: str = "") -> _Kind:
    """Run the automatic checks, and raise each problem as a warning at the user's call."""
    with at_most(fitted.cores):
        fitted = with_problems(fitted)
    for problem in fitted.problems:
        warnings.warn(f"{label}{problem}", ProblemWarning, stacklevel=3)
    return kind(fitted)
