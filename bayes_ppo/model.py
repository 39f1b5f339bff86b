"""The model, and the paper's rival estimators. Their methods only delegate."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_ppo.checks.prior_predictive import prior_predictive
from bayes_ppo.comparison import Comparison
from bayes_ppo.errors import DataError, SpecError, choose, whole_number
from bayes_ppo.estimators import rivals
from bayes_ppo.estimators.families import family_of, sample
from bayes_ppo.estimators.maxima.point import fit_point
from bayes_ppo.estimators.sampling.nuts import Settings
from bayes_ppo.estimators.semiparametric.fit import fit_semiparametric
from bayes_ppo.planning.plan import plan_audit
from bayes_ppo.report import summary
from bayes_ppo.results import AuditPlan, Check, Fit, Posterior, finish
from bayes_ppo.spec.model import Spec
from bayes_ppo.spec.options import Coding, Design, Known, Validation, refuse_unknown_keys
from bayes_ppo.survey.build import build_setup
from bayes_ppo.survey.codebook import FIELDS
from bayes_ppo.survey.setup import Setup

if TYPE_CHECKING:
    import pymc


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Model:
    """A model of true participation and of truthful reporting. Building one fits nothing.

    Parameters
    ----------
    data : pandas or polars frame, or path
        CSV, TSV, Stata, SPSS, SAS, Excel or Parquet.
    participation, reporting : str
        Formulas for taking part and for answering truthfully. For PO and PPO, at least one variable
        should be in one of them only.
    reported : str or Coding
        The answer. PO can do without it, and a `Validation` with ``proved=`` includes it.
    validated : str, Coding or Validation
        Whether a yes was proved; 0 or blank for those who said no.
    likelihood : {"ppo", "po", "agnostic"}
        The paper's two models, or one that takes the number of false noes from an audit, an
        outside figure or similar surveys, and never from the shape of the data.
    topic : {"any", "benefits", "voting"}
        Which surveys this one resembles: the agnostic model's prior on false noes.
    copula : {"normal", "amh"}
    priors : "flat" or mapping, optional
        From an equation (its standardised slopes), ``"equation.term"`` (in the data's units),
        ``"rho"`` or ``"group_sd"`` to a prior such as ``"normal(0, 0.5)"``. A beta prior for
        ``"false_no_share"`` or ``"false_negative_rate"`` replaces the topic's.
    rho : float, optional
        Fix the dependence.
    false_positives : str, optional
        Formula for the shift of the reporting index among non-participants; ``"1"`` is one shift.
    design : Design, optional
    known : Known, optional
    groups : str or mapping, optional
        A column for varying intercepts in both equations, or ``{"participation": column}``.
    subset : str, optional
        A condition on the rows to keep.
    missing : mapping, optional
        From a column to its codes for a missing value.
    labels : mapping, optional
        From a column to its name in tables and plots.
    read : mapping, optional
        ``encoding``, ``decimal``, ``sheet``, a zip file's ``member``, the ``header``'s row, rows to
        ``skip``, and the words that are ``blanks``.
    """

    _setup: Setup

    def __init__(
        self,
        data: Any,
        participation: str,
        reporting: str,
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
    ) -> None:
        spec = Spec(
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
        )
        object.__setattr__(self, "_setup", build_setup(data, spec))
        family_of(self._setup).priors(
            self._setup
        )  # a wrong key is refused now, not at the first fit

    @property
    def nobs(self) -> int:
        """The rows used."""
        return self._setup.account.nobs

    @property
    def priors(self) -> pd.DataFrame:
        """Each parameter's prior, and the quantity that it applies to."""
        return family_of(self._setup).priors(self._setup).table()

    def codebook(self) -> pd.DataFrame:
        """How each column that the model uses was read."""
        return pd.DataFrame(self._setup.account.codebook, columns=FIELDS).set_index("column")

    def prior_predictive(self, draws: int = 1000, *, random_seed: int = 0) -> Check:
        """What the priors alone imply for prevalence, misreporting and the raw shares."""
        seed = whole_number("random_seed", random_seed, 0)
        return Check(prior_predictive(self._setup, whole_number("draws", draws, 10), seed))

    def fit_mle(self, vcov: str | None = None, *, random_starts: int = 4) -> Fit:
        """Maximise the likelihood, and return the best regular maximum.

        Parameters
        ----------
        vcov : {"hessian", "opg", "robust"}, optional
            The default is "hessian" or, with a design, design-based errors.
        random_starts : int
            Starts beyond the systematic ones, which include the mirror mode. They are seeded.
        """
        return finish(Fit, family_of(self._setup).maximise(self._setup, "mle", vcov, random_starts))

    def fit_map(self, vcov: str | None = None, *, random_starts: int = 4) -> Fit:
        """Find the posterior mode, with no Jacobian term. The arguments are those of `fit_mle`."""
        return finish(Fit, family_of(self._setup).maximise(self._setup, "map", vcov, random_starts))

    def sample(
        self,
        draws: int = 1000,
        *,
        tune: int | None = None,
        chains: int = 4,
        cores: int | None = None,
        target_accept: float | None = None,
        random_seed: Any = None,
        progressbar: bool = True,
        nuts_sampler: str = "nutpie",
    ) -> Posterior:
        """Sample the posterior by NUTS. The arguments mean what they do in PyMC.

        Every mode with real mass is sampled, and weighted by that mass. Unless `target_accept` is
        given, it is raised as far as the posterior's shape needs. The draws do not depend on
        `cores`.
        With ``nuts_sampler="pymc"`` the draws come from `pm.sample` on the model of `to_pymc`.
        """
        settings = Settings(draws, tune, chains, cores, target_accept, progressbar)
        if choose("nuts_sampler", nuts_sampler, ("nutpie", "pymc")) == "pymc":
            from bayes_ppo.pymc_model.sampling import run_pymc

            settings = replace(settings, runner=run_pymc)
        return finish(Posterior, sample(self._setup, settings, random_seed))

    def fit_all(self, **sampling: Any) -> Comparison:
        """The MLE, the MAP and the posterior side by side. The arguments are those of `sample`."""
        if self._setup.spec.agnostic and not self._setup.account.audited:
            fits: dict[str, Fit | Posterior] = {
                "MAP": self.fit_map(),
                "Posterior": self.sample(**sampling),
            }
            return Comparison(fits, {"MLE": "Without an audit the agnostic model has none."})
        return Comparison(
            {"MLE": self.fit_mle(), "MAP": self.fit_map(), "Posterior": self.sample(**sampling)}
        )

    def fit_semiparametric(
        self,
        *,
        bandwidth: float | None = None,
        trim: float = 0.01,
        floor: float | None = None,
        extrapolate: bool = True,
    ) -> Fit:
        """PO-SML or PPO-SML, which assume no distribution for the errors.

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
        """
        return finish(Fit, fit_semiparametric(self._setup, bandwidth, trim, floor, extrapolate))

    def plan_audit(
        self, half_width: float | None = None, *, size: int | None = None, random_seed: Any = None
    ) -> AuditPlan:
        """Plan a check of some noes, to narrow the agnostic interval for prevalence.

        Parameters
        ----------
        half_width : float, optional
            Half the 95% interval's width that the audit should reach, with a chance of 80%.
        size : int, optional
            The number of noes to check, in place of a precision.
        random_seed : int, optional
            For the draw of respondents.
        """
        return AuditPlan(plan_audit(self._setup, half_width, size, random_seed))

    def to_pymc(self, data: Any = None) -> "pymc.Model":
        """An ordinary PyMC model with the same priors and likelihood.

        With `data`, a frame or a file in the survey's own units, its `outcome` is for those rows
        instead. That model is for `pm.sample_posterior_predictive`, not for fitting.
        """
        from bayes_ppo.pymc_model.build import build_model, with_new_rows

        model = build_model(self._setup)
        return model if data is None else with_new_rows(model, self._setup, data)

    def posterior_from(self, idata: Any) -> Posterior:
        """A posterior from your own `pm.sample` on `to_pymc()`, to which you may have added terms.

        Whatever fits again, such as `agnostic`, `sensitivity` or `robustness`, does so without
        them.
        """
        from bayes_ppo.pymc_model.sampling import read_run

        return finish(
            Posterior,
            family_of(self._setup).posterior_from(
                self._setup, lambda target: read_run(target, idata)
            ),
        )

    def __repr__(self) -> str:
        return summary.as_text(summary.model_blocks(self._setup, self.priors))

    def _repr_html_(self) -> str:
        return summary.as_html(summary.model_blocks(self._setup, self.priors))


def fit_has(
    data: Any,
    formula: str,
    outcome: str | Coding = "reported",
    *,
    link: str = "probit",
    method: str = "mle",
    design: Design | None = None,
    subset: str | None = None,
    missing: Mapping[str, Any] | None = None,
    read: Mapping[str, Any] | None = None,
    vcov: str | None = None,
    random_seed: Any = None,
    **sampling: Any,
) -> Fit | Posterior:
    """Hausman, Abrevaya and Scott-Morton's estimator, with constant misreporting rates.

    `link` is "probit" or "logit", and `method` is "mle", "map" or "nuts". The other arguments are
    those of `Model`, of `Model.fit_mle` and, for "nuts", of `Model.sample`.
    """
    copula = "amh" if choose("link", link, ("probit", "logit")) == "logit" else "normal"
    sampled = choose("method", method, ("mle", "map", "nuts")) == "nuts"
    refuse_unknown_keys(
        sampling, [f.name for f in fields(Settings) if f.name != "runner"], "fit_has"
    )
    unused = {"vcov": vcov} if sampled else {"random_seed": random_seed, **sampling}
    for name in (name for name, value in unused.items() if value is not None):
        raise SpecError(f"{name}= does not apply to method={method!r}. Remove it.")
    spec = Spec(
        participation=formula,
        reported=outcome,
        copula=copula,
        design=design,
        subset=subset,
        missing=missing,
        read=read,
        **rivals.HAS,
    )
    setup = build_setup(data, spec)
    if sampled:
        return finish(Posterior, sample(setup, Settings(**sampling), random_seed))
    return finish(Fit, fit_point(setup, "mle" if method == "mle" else "map", vcov))


def compare(model: Model, vcov: str | None = None) -> Comparison:
    """The paper's six estimators by maximum likelihood, as in its Table 3.

    They are a probit on the answers, on the validated outcome and on the checked yeses; HAS; PO;
    and PPO. Under the AMH copula logits replace the probits. All use the model's design.
    """
    if not isinstance(model, Model):
        raise SpecError("compare() takes a Model. To put fits side by side, use bp.table([...]).")
    if model._setup.spec.groups:
        raise SpecError(
            "compare() fits by maximum likelihood, and groups= needs NUTS. Use Design(cluster=...)."
        )
    link = "Logit" if model._setup.spec.logistic else "Probit"
    fits, refused = {}, {}
    for name in rivals.NAMES:
        title = name.upper() if name in ("has", "po", "ppo") else f"{link} ({name})"
        try:
            setup = rivals.rival_setup(model._setup, name)
        except (DataError, SpecError) as error:
            refused[title] = str(error)
            continue
        title = setup.spec.name if name == "ppo" else title
        fits[title] = finish(Fit, fit_point(setup, "mle", vcov), f"{title}: ")
    return Comparison(fits, refused)
