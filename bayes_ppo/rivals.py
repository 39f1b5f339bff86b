"""The estimators that the paper compares with PO and PPO."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from bayes_ppo.arrays import Seed
from bayes_ppo.comparison import Comparison
from bayes_ppo.errors import DataError, SpecError, choose
from bayes_ppo.families.copula import rivals
from bayes_ppo.families.copula.family import COPULA
from bayes_ppo.inference.nuts import Settings
from bayes_ppo.model import Model
from bayes_ppo.results import Fit, Posterior, checked, finish, warn_once
from bayes_ppo.spec.arguments import make_spec
from bayes_ppo.spec.options import Coding, Design, refuse_unknown_keys
from bayes_ppo.survey.build import build_setup


def fit_has(
    data: object,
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
    random_seed: Seed = None,
    **sampling: Any,
) -> Fit | Posterior:
    """Fit Hausman, Abrevaya and Scott-Morton's model, which needs no check of the yeses.

    It assumes that everyone has the same two misreporting rates.

    Parameters
    ----------
    data : frame or path
        A pandas or polars frame, or a CSV, Stata, SPSS, SAS, Excel or Parquet file.
    formula : str
        What goes with taking part.
    outcome : str or Coding
        The answer.
    link : {"probit", "logit"}
        The shape of the chance of taking part.
    method : {"mle", "map", "nuts"}
        The estimator.
    design : Design, optional
        The survey's weights, clusters and strata.
    subset : str, optional
        A condition on the rows to keep, such as ``"age >= 18"``.
    missing : mapping, optional
        From a column to its codes for a missing value, as in ``{"age": [98, 99]}``.
    read : mapping, optional
        How to read a file: ``encoding``, ``decimal``, ``sheet``, ``member``, ``header``, ``skip``
        and ``blanks``.
    vcov : {"hessian", "opg", "robust"}, optional
        The kind of standard errors. The default is "hessian" or, with a design, design-based
        errors.
    random_seed : int or Generator, optional
        Makes the result repeatable.
    **sampling
        For "nuts", the arguments of `Model.sample` other than `nuts_sampler`.

    Returns
    -------
    Fit or Posterior
        A posterior if `method` is "nuts".
    """
    copula = "amh" if choose("link", link, ("probit", "logit")) == "logit" else "normal"
    sampled = choose("method", method, ("mle", "map", "nuts")) == "nuts"
    sampling_keys = [field.name for field in fields(Settings) if field.name != "runner"]
    refuse_unknown_keys(sampling, sampling_keys, "fit_has")
    unused = {"vcov": vcov} if sampled else {"random_seed": random_seed, **sampling}
    for name, value in unused.items():
        if value is not None:
            raise SpecError(f"{name}= does not apply to method={method!r}. Remove it.")
    spec = make_spec(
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
        return finish(Posterior, COPULA.sample(setup, Settings(**sampling), random_seed))
    return finish(Fit, COPULA.maximise(setup, "mle" if method == "mle" else "map", vcov))


def compare(model: Model, vcov: str | None = None) -> Comparison:
    """Fit the paper's six estimators by maximum likelihood, as in its Table 3.

    They are probits on the answers, on the validated outcome and on the checked yeses, and then
    HAS, PO and PPO. Under the AMH copula logits replace the probits.

    Parameters
    ----------
    model : Model
        Its formulas and its design are used.
    vcov : {"hessian", "opg", "robust"}, optional
        The kind of standard errors. The default is "hessian" or, with a design, design-based
        errors.

    Returns
    -------
    Comparison
        The six fits. Its `refused` explains any that the data do not allow.

    Examples
    --------
    >>> import bayes_ppo as bp
    >>> survey = bp.simulate_ghana(random_seed=1)  # synthetic
    >>> list(bp.compare(survey.model()).fits)[:2]
    ['Probit (reported)', 'Probit (validated)']
    """
    if not isinstance(model, Model):
        raise SpecError("compare() takes a Model. To put fits side by side, use bp.table([...]).")
    if model._setup.spec.groups:
        raise SpecError(
            "compare() fits by maximum likelihood, and groups= needs NUTS. Use Design(cluster=...)."
        )
    link = "Logit" if model._setup.spec.logistic else "Probit"
    fits = {}
    refused = {}
    for name in rivals.NAMES:
        title = name.upper() if name in ("has", "po", "ppo") else f"{link} ({name})"
        try:
            setup = rivals.rival_setup(model._setup, name)
        except (DataError, SpecError) as error:
            refused[title] = str(error)
            continue
        if name == "ppo":  # it may be "PPO with shift"
            title = setup.spec.name
        fits[title] = Fit(checked(COPULA.maximise(setup, "mle", vcov)))
    warn_once(fits)
    return Comparison(fits, refused)
