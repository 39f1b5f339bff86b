"""The model. Its methods only delegate."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_ppo.arrays import Grouping, Seed
from bayes_ppo.checks.prior_predictive import prior_predictive
from bayes_ppo.comparison import Comparison
from bayes_ppo.errors import NoMleError, ProblemWarning, choose, whole_number
from bayes_ppo.estimands.outcome import checked_regressors, regress
from bayes_ppo.estimands.tabulation import tabulate
from bayes_ppo.families.base import Family
from bayes_ppo.families.choice import family_of
from bayes_ppo.inference.nuts import Settings
from bayes_ppo.likelihood.first_run import showing_progress
from bayes_ppo.planning.plan import plan_audit
from bayes_ppo.readings import AuditPlan, Check
from bayes_ppo.regression import Regression
from bayes_ppo.report import summary
from bayes_ppo.results import Fit, Posterior, checked, finish, warn_once
from bayes_ppo.spec.arguments import make_spec
from bayes_ppo.spec.options import Coding, Design, Known, Validation
from bayes_ppo.survey.audit_list import FINDINGS, AuditList, with_listed_audit
from bayes_ppo.survey.build import build_setup
from bayes_ppo.survey.codebook import FIELDS
from bayes_ppo.survey.derived import SurveySource
from bayes_ppo.survey.outcome_formula import OutcomeFormula, setup_for
from bayes_ppo.survey.setup import Setup

if TYPE_CHECKING:
    import pymc


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Model:
    """A model of who takes part, from a survey that checks the yeses but not the noes.

    Building one reads and checks the data, and fits nothing. Print it to see how the data were
    read.

    Parameters
    ----------
    data : frame or path
        A pandas or polars frame, or a CSV, Stata, SPSS, SAS, Excel or Parquet file.
    participation : str
        A formula for what goes with taking part, such as ``"age + education"``.
    reporting : str, optional
        A formula for what goes with answering truthfully. PO and PPO need it, with at least one
        variable that is in only one of the two formulas. For the agnostic model it is
        `participation` by default.
    validated : str, Coding or Validation
        The check: whether a yes was proved. It is 0 or blank for those who said no. Use a
        `Validation` to say whether the check is a card or a record.
    reported : str or Coding, optional
        The answer. PO can do without it, and a `Validation` with ``proved=`` includes it.
    likelihood : {"ppo", "po", "agnostic"}
        One of the paper's two models, or the agnostic model. That one takes the number of false
        answers from an audit, an outside figure or similar surveys.
    topic : {"any", "voting", "benefits"}
        Which surveys this one resembles. It sets the agnostic prior on false noes. "benefits" is
        for welfare in rich countries.
    copula : {"normal", "amh"}
        The joint distribution of the two errors: bivariate normal, or logistic with the
        Ali-Mikhail-Haq copula.
    priors : "flat" or mapping, optional
        From an equation, ``"equation.term"`` or a named parameter to a prior such as ``"normal(0,
        0.5)"``. See `Model.priors` for the defaults.
    rho : float, optional
        Fix the dependence between the two errors, instead of estimating it.
    false_positives : str, optional
        A formula that lets false yeses have their own rate in PPO. ``"1"`` is the usual choice.
    design : Design, optional
        The survey's weights, clusters and strata.
    known : Known, optional
        A figure from outside the survey.
    groups : str or mapping, optional
        A column, such as the district, whose groups borrow strength from each other. The agnostic
        model pools their prevalence. PO and PPO give them varying intercepts, which
        ``{"participation": column}`` limits to one equation.
    subset : str, optional
        A condition on the rows to keep, such as ``"age >= 18"``.
    missing : mapping, optional
        From a column to its codes for a missing value, as in ``{"age": [98, 99]}``.
    labels : mapping, optional
        From a column to its name in tables and plots.
    read : mapping, optional
        How to read a file: ``encoding``, ``decimal``, ``sheet``, ``member``, ``header``, ``skip``
        and ``blanks``.
    derive : mapping, optional
        New columns, as in ``{"registered": "BR1 in [1, 2] or BR2 == 1"}``. Each is a condition like
        those of `subset`, or arithmetic. It can be used wherever a column can.
    id : str or list, optional
        The columns that together name each respondent, such as ``["HH1", "HH2", "LN"]``. Results
        with a row for each respondent are then indexed by them, so that they can be joined to the
        data.
    audit_list : frame or path, optional
        The list from `plan_audit`, with each true status in its column ``found`` and a blank for
        anyone who could not be traced. It is joined to the data by `id`.

    Examples
    --------
    >>> import bayes_ppo as bp
    >>> survey = bp.simulate_ghana(random_seed=1)  # synthetic
    >>> model = bp.Model(
    ...     survey.data,
    ...     participation="age + education + years_exposed",
    ...     reporting="age + education + interview_minutes",
    ...     reported="says_insured",
    ...     validated=bp.Validation("card_seen", proof="record"),
    ...     design=bp.Design(cluster="district"),
    ... )
    >>> model.nobs
    3187
    """

    _setup: Setup

    def __init__(
        self,
        data: object,
        participation: str,
        reporting: str | None = None,
        *,
        validated: str | Coding | Validation,
        reported: str | Coding | None = None,
        likelihood: str = "ppo",
        topic: str = "any",
        copula: str = "normal",
        priors: str | Mapping[Any, Any] | None = None,
        rho: float | None = None,
        false_positives: str | None = None,
        design: Design | None = None,
        known: Known | None = None,
        groups: str | Mapping[str, str] | None = None,
        subset: str | None = None,
        missing: Mapping[str, Any] | None = None,
        labels: Mapping[str, str] | None = None,
        read: Mapping[str, Any] | None = None,
        derive: Mapping[str, str] | None = None,
        id: str | Sequence[str] | None = None,
        audit_list: object = None,
    ) -> None:
        spec = make_spec(
            participation=participation,
            reporting=reporting,
            reported=reported,
            validated=validated,
            likelihood=choose("likelihood", likelihood, ("ppo", "po", "agnostic")),
            topic=topic,
            copula=copula,
            priors=priors,
            rho=rho,
            false_positives=false_positives,
            design=design,
            known=known,
            groups=groups,
            subset=subset,
            missing=missing,
            labels=labels,
            read=read,
            derive=derive,
            id=id,
        )
        if audit_list is not None:
            spec = with_listed_audit(spec, FINDINGS)
            data = SurveySource(data, spec, audit_list=AuditList(audit_list, [spec]))
        object.__setattr__(self, "_setup", build_setup(data, spec))
        self._family.priors(self._setup)  # a wrong key is refused now, not at the first fit

    @property
    def _family(self) -> Family:
        return family_of(self._setup)

    @property
    def nobs(self) -> int:
        """The rows used."""
        return self._setup.account.nobs

    @property
    def priors(self) -> pd.DataFrame:
        """Each parameter's prior, and the quantity that it applies to."""
        return self._family.priors(self._setup).table()

    def codebook(self) -> pd.DataFrame:
        """Show how each column that the model uses was read.

        Look through it before you fit: it is the quickest way to catch a misread code.

        Returns
        -------
        DataFrame
            A row for each column, with its `label`, its `role`, what it was `read_as`, its `values`
            (a range, or levels with their counts) and its number of `blanks`.

        Examples
        --------
        >>> import bayes_ppo as bp
        >>> survey = bp.simulate_ghana(random_seed=1)  # synthetic
        >>> survey.model().codebook().loc["age", "read_as"]
        'number'
        """
        return pd.DataFrame(self._setup.account.codebook, columns=FIELDS).set_index("column")

    def tabulate(
        self, by: Grouping | None = None, bins: int | None = None, ci_prob: float = 0.95
    ) -> pd.DataFrame:
        """Give the survey's own figures: who said yes, who proved it, and who did not.

        It needs no fit. It covers everyone in the subset who answered, whatever covariates they
        lack, so it should match the survey's published figures.

        Parameters
        ----------
        by : str or array, optional
            The column that defines the subgroups, or one value for each row that answered.
        bins : int, optional
            A number with over ten values is cut into five bins of equal size, or into this many. 0
            keeps every value.
        ci_prob : float
            The probability that an interval covers.

        Returns
        -------
        DataFrame
            The rows `reported`, `validated` and `unproved`, each as a share of everyone; without
            the answers, only `validated`. `n` is the unweighted count of those people, and `base`
            and `weighted_base` count all whom the share is of. The errors, the intervals and the
            `design_effect` are design-based. A subgroup that lies in few clusters borrows the
            clustering of the whole survey.

        Examples
        --------
        >>> import bayes_ppo as bp
        >>> survey = bp.simulate_ghana(random_seed=1)  # synthetic
        >>> list(survey.model().tabulate().index)
        ['reported', 'validated', 'unproved']
        """
        return tabulate(self._setup, by, bins, ci_prob)

    def prior_predictive(self, draws: int = 1000, *, random_seed: int = 0) -> Check:
        """Show what the priors alone imply, before the answers are seen.

        Parameters
        ----------
        draws : int
            The draws from the prior.
        random_seed : int
            Makes the result repeatable.

        Returns
        -------
        Check
            Prevalence, the misreporting rates and the raw shares. It is flagged if an observed
            share is outside what the priors expect.
        """
        seed = whole_number("random_seed", random_seed, 0)
        draws = whole_number("draws", draws, 10)
        return Check(prior_predictive(self._family.density(self._setup, "nuts"), draws, seed))

    def fit_mle(self, vcov: str | None = None, *, random_starts: int = 4) -> Fit:
        """Fit by maximum likelihood.

        The likelihood can have several maxima, so the search starts from several points.

        Parameters
        ----------
        vcov : {"hessian", "opg", "robust"}, optional
            The kind of standard errors. The default is "hessian" or, with a design, design-based
            errors.
        random_starts : int
            Seeded starting points for the search, beyond the systematic ones.

        Returns
        -------
        Fit
            The best regular maximum. Its `modes` lists the others.

        Examples
        --------
        >>> import bayes_ppo as bp
        >>> survey = bp.simulate_ghana(random_seed=1)  # synthetic
        >>> fit = survey.model().fit_mle()
        >>> fit.problems
        ()
        """
        return finish(Fit, self._family.maximise(self._setup, "mle", vcov, random_starts))

    def fit_map(self, vcov: str | None = None, *, random_starts: int = 4) -> Fit:
        """Find the mode of the posterior (the MAP estimate).

        It is as quick as the MLE, and equals it if the priors are flat.

        Parameters
        ----------
        vcov : {"hessian", "opg", "robust"}, optional
            The kind of standard errors. The default is "hessian" or, with a design, design-based
            errors.
        random_starts : int
            Seeded starting points for the search, beyond the systematic ones.

        Returns
        -------
        Fit
            The mode, with intervals from the normal approximation around it.

        Examples
        --------
        >>> import bayes_ppo as bp
        >>> survey = bp.simulate_ghana(random_seed=1)  # synthetic
        >>> fit = survey.model().fit_map()
        >>> fit.summary().loc["participation"].index[0]
        'Intercept'
        """
        return finish(Fit, self._family.maximise(self._setup, "map", vcov, random_starts))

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
        nuts_sampler: str = "nutpie",
    ) -> Posterior:
        """Sample the posterior by NUTS.

        Every mode with real mass is sampled, and weighted by that mass.

        Parameters
        ----------
        draws : int
            The draws to keep from each chain.
        tune : int, optional
            The tuning steps before those. By default they suit the posterior's shape.
        chains : int
            The number of chains.
        cores : int, optional
            The most cores to use, for sampling and for the estimates that follow. The draws do not
            depend on it.
        target_accept : float, optional
            The acceptance rate to aim for. Raise it if transitions diverge. By default it suits the
            posterior's shape.
        random_seed : int or Generator, optional
            Makes the result repeatable.
        progressbar : bool
            Whether to show progress.
        nuts_sampler : {"nutpie", "pymc"}
            With "pymc" the draws come from ``pm.sample`` on the model of `to_pymc`, which is
            slower.

        Returns
        -------
        Posterior
            The draws, and all that follows from them.

        Examples
        --------
        >>> import bayes_ppo as bp
        >>> survey = bp.simulate_ghana(random_seed=1)  # synthetic
        >>> posterior = survey.model().sample(random_seed=1, progressbar=False)
        >>> bool(posterior.diagnostics()["r_hat"] < 1.05)
        True
        """
        settings = Settings(draws, tune, chains, cores, target_accept, progressbar)
        if choose("nuts_sampler", nuts_sampler, ("nutpie", "pymc")) == "pymc":
            from bayes_ppo.pymc_model.sampling import run_pymc

            settings = replace(settings, runner=partial(run_pymc, self._family))
        with showing_progress(progressbar):
            return finish(Posterior, self._family.sample(self._setup, settings, random_seed))

    def fit_all(self, **sampling: Any) -> Comparison:
        """Fit by MLE, by MAP and by NUTS, to compare them.

        Parameters
        ----------
        **sampling
            The arguments of `sample`.

        Returns
        -------
        Comparison
            The fits "MLE", "MAP" and "Posterior". An agnostic model without an audit has no MLE,
            which is then listed in `refused`.

        Examples
        --------
        >>> import bayes_ppo as bp
        >>> survey = bp.simulate_ghana(random_seed=1)  # synthetic
        >>> fits = survey.model().fit_all(draws=500, random_seed=1, progressbar=False)
        >>> list(fits.fits)
        ['MLE', 'MAP', 'Posterior']
        """
        fits: dict[str, Fit | Posterior] = {}
        refused = {}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"\[\w+\] ", ProblemWarning)  # the fits keep these
            try:
                fits["MLE"] = self.fit_mle()
            except NoMleError as error:
                refused["MLE"] = str(error)
            fits["MAP"] = self.fit_map()
            fits["Posterior"] = self.sample(**sampling)
        warn_once(fits)
        return Comparison(fits, refused)

    def fit_semiparametric(
        self,
        *,
        bandwidth: float | None = None,
        trim: float = 0.01,
        floor: float | None = None,
        extrapolate: bool = True,
    ) -> Fit:
        """Fit PO-SML or PPO-SML, which assume no distribution for the errors.

        Parameters
        ----------
        bandwidth : float, optional
            In standard deviations of each index. The default is n^(-1/6.5).
        trim : float
            The share trimmed from each tail of each continuous covariate.
        floor : float, optional
            The least that an estimated probability can be. The default is 0.1/√n.
        extrapolate : bool
            Remove the smoothing bias with a second fit, and use jackknife standard errors. False
            gives the paper's own estimator, whose intervals can be far too short.

        Returns
        -------
        Fit
            Ratios of slopes only. It gives no rates, effects or predictions.
        """
        fitted = self._family.fit_semiparametric(self._setup, bandwidth, trim, floor, extrapolate)
        return finish(Fit, fitted)

    def plan_audit(
        self, half_width: float | None = None, *, size: int | None = None, random_seed: Seed = None
    ) -> AuditPlan:
        """Plan an audit: whose true status to look up, to narrow the agnostic interval most.

        It draws from those who said no, from any yeses that were never checked and, if the check is
        a card, from the unproved yeses. With `known` it leaves out the unchecked yeses. Give
        either `half_width` or `size`.

        Parameters
        ----------
        half_width : float, optional
            Half the width that the 95% interval for prevalence should have, such as 0.04. The plan
            has an 80% chance of reaching it, unless its `reachable` is false.
        size : int, optional
            The number of respondents to look up.
        random_seed : int or Generator, optional
            Makes the result repeatable.

        Returns
        -------
        AuditPlan
            The size, the respondents, and the precision to expect.

        Examples
        --------
        >>> import bayes_ppo as bp
        >>> survey = bp.simulate_ghana(random_seed=1)  # synthetic
        >>> plan = survey.model().plan_audit(size=100, random_seed=1)
        >>> len(plan.rows)
        100
        """
        return AuditPlan(plan_audit(self._setup, half_width, size, random_seed))

    def regress(
        self,
        formula: str,
        instrument: str | Sequence[str] | None = None,
        link: str = "identity",
        random_seed: Seed = None,
        *,
        draws: int = 1000,
        chains: int = 4,
        cores: int | None = None,
        target_accept: float | None = None,
        progressbar: bool = False,
    ) -> Regression:
        """Regress an outcome on true participation.

        It samples this model again, with the outcome, the controls and any instrument in every
        equation. It then runs the regression on each completed survey.

        Parameters
        ----------
        formula : str
            Such as ``"visits ~ takes_part + age"``. The term ``takes_part`` stands for the true
            status, and can be interacted with a covariate.
        instrument : str or list, optional
            Columns that move participation, and the outcome only through that. They make this
            two-stage least squares.
        link : {"identity", "logit"}
            Least squares, or a logit for a yes/no outcome.
        random_seed : int or Generator, optional
            Makes the result repeatable.
        draws : int
            The draws to keep from each chain.
        chains : int
            The number of chains.
        cores : int, optional
            The most cores to use. The result does not depend on it.
        target_accept : float, optional
            The acceptance rate to aim for. Raise it if transitions diverge.
        progressbar : bool
            Whether to show progress.

        Returns
        -------
        Regression
            The coefficients, beside those on the answers and on the proofs.

        Examples
        --------
        >>> import bayes_ppo as bp
        >>> survey = bp.simulate_ghana(random_seed=1)  # synthetic
        >>> model = survey.model(likelihood="agnostic", false_positives=None)
        >>> births = model.regress("recent_births ~ takes_part + age", random_seed=1)
        >>> list(births.summary().index)
        ['Intercept', 'takes_part', 'age']
        """
        settings = Settings(draws, None, chains, cores, target_accept, progressbar)
        parsed = OutcomeFormula.parse(formula, instrument)
        setup = setup_for(self._setup, parsed)
        arrays = checked_regressors(setup, parsed, link)
        with showing_progress(progressbar):
            fitted = checked(self._family.sample(setup, settings, random_seed))
        regression = Regression(regress(fitted, parsed, arrays, link == "logit"))
        for problem in regression.problems:
            warnings.warn(str(problem), ProblemWarning, stacklevel=2)
        return regression

    def to_pymc(self, data: object = None) -> "pymc.Model":
        """Build an ordinary PyMC model with the same priors and likelihood.

        Parameters
        ----------
        data : frame or path, optional
            Other rows, in the survey's own units. The model is then for
            ``pm.sample_posterior_predictive`` on them, not for fitting.

        Returns
        -------
        pymc.Model
            Its observed variable is ``outcome``. Pass draws from it to `posterior_from`.

        Examples
        --------
        >>> import bayes_ppo as bp
        >>> survey = bp.simulate_ghana(random_seed=1)  # synthetic
        >>> [variable.name for variable in survey.model().to_pymc().observed_RVs]
        ['outcome']
        """
        from bayes_ppo.pymc_model.build import build_model, with_new_rows

        model = build_model(self._family, self._setup)
        return model if data is None else with_new_rows(model, self._setup, data)

    def posterior_from(self, idata: object) -> Posterior:
        """Turn your own draws from `to_pymc` into a posterior, with its rates, effects and checks.

        You may have added terms to the PyMC model. Whatever fits again, such as `Result.agnostic`
        or `Result.sensitivity`, does so without them.

        Parameters
        ----------
        idata : InferenceData or DataTree
            What ``pm.sample`` returned. Draws made after ``pm.do`` or ``pm.set_data`` changed the
            model are refused.

        Returns
        -------
        Posterior
            The draws, adjusted for any design.
        """
        from bayes_ppo.pymc_model.sampling import read_run

        read = partial(read_run, self._family, self.to_pymc(), idata)
        return finish(Posterior, self._family.posterior_from(self._setup, read))

    def __repr__(self) -> str:
        return summary.as_text(summary.model_blocks(self._family, self._setup))

    def _repr_html_(self) -> str:
        return summary.as_html(summary.model_blocks(self._family, self._setup))
