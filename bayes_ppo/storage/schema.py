"""The keys of a saved fit, in today's format.

Every key is spelt out here, once for writing and once for reading. So a field of the code can be
renamed freely. A change to a key needs a new `FORMAT_VERSION`, and a step in `migrations`.
"""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayes_ppo.design.few_clusters import FewClusters
from bayes_ppo.design.sampling import Sampling
from bayes_ppo.errors import Problem
from bayes_ppo.families.choice import family_of
from bayes_ppo.inference.diagnostics import Diagnostics
from bayes_ppo.inference.estimates import Estimates, Mode, Optimum, SamplerRecord, Smoothing
from bayes_ppo.inference.logits import LogitDraws
from bayes_ppo.inference.quantity import Quantity
from bayes_ppo.spec.arguments import make_spec
from bayes_ppo.spec.model import Spec
from bayes_ppo.spec.priors import Prior
from bayes_ppo.spec.topics import DefaultPriors, SharePrior
from bayes_ppo.survey.equations import Equation
from bayes_ppo.survey.formulas import parse_formula
from bayes_ppo.survey.setup import Account, RecipeInputs, Rows, Setup
from bayes_ppo.survey.variables import Variable

FORMAT_VERSION = 5

# What a file holds: JSON data and arrays. Only a reader knows which to expect under each key.
Stored: TypeAlias = Any
Record: TypeAlias = dict[str, Stored]

# The keys of a specification are the public names of arguments, which never change.
_CODING_KEYS = ("column", "yes", "no", "missing")
_CHECK_KEYS = ("proved", "not_proved", "not_checked", "proof", "audit_probability", "unchecked")
_DESIGN_KEYS = ("weights", "cluster", "strata")
_KNOWN_KEYS = ("prevalence", "false_negative_rate")
_READ_KEYS = ("encoding", "decimal", "sheet", "member", "header", "skip", "blanks")


def _option_record(option: object, keys: tuple[str, ...]) -> Record | None:
    return None if option is None else {key: getattr(option, key) for key in keys}


def _check_record(spec: Spec) -> Record | None:
    record = _option_record(spec.validated, _CODING_KEYS + _CHECK_KEYS)
    if record is not None:
        rate = spec.proof_rate
        record["proof_rate"] = str(rate) if isinstance(rate, Prior) else rate
        record["audit"] = _option_record(spec.check.audit, _CODING_KEYS)
        record["document"] = _option_record(spec.document, _CODING_KEYS)
    return record


def _spec_record(spec: Spec) -> Record:
    """The arguments of `make_spec`, which checks them again when they are read."""
    priors = {key: str(prior) for key, prior in spec.own_priors.items()}
    return {
        "participation": spec.participation,
        "reporting": spec.reporting,
        "reported": _option_record(spec.reported, _CODING_KEYS),
        "validated": _check_record(spec),
        "likelihood": spec.likelihood,
        "topic": spec.topic,
        "copula": spec.copula,
        "priors": "flat" if spec.priors == "flat" else priors,
        "rho": spec.rho,
        "false_positives": spec.false_positives,
        "design": _option_record(spec.design, _DESIGN_KEYS),
        "known": _option_record(spec.known, _KNOWN_KEYS),
        "groups": spec.groups,
        "subset": spec.subset,
        "derive": spec.derive,
        "missing": spec.missing,
        "labels": spec.labels,
        "read": _option_record(spec.read, _READ_KEYS),
        "id": spec.id,
    }


def _variable_record(variable: Variable) -> Record:
    return {
        "name": variable.name,
        "label": variable.label,
        "levels": variable.levels,
        "codes": variable.codes,
        "is_date": variable.is_date,
    }


def _read_variable(record: Record) -> Variable:
    return Variable(
        name=record["name"],
        label=record["label"],
        levels=record["levels"],
        codes=record["codes"],
        is_date=record["is_date"],
    )


def _equation_record(equation: Equation) -> Record:
    return {
        "formula": equation.formula,
        "state": equation.state,
        "terms": equation.terms,
        "term_variables": equation.term_variables,
        "binary": equation.binary,
        "scaling": equation.scaling,
    }


def _read_equation(record: Record) -> Equation:
    parse_formula(record["formula"])  # refuse a doctored formula now rather than at first use
    return Equation(
        formula=record["formula"],
        state=record["state"],
        terms=record["terms"],
        term_variables=record["term_variables"],
        binary=record["binary"],
        scaling=record["scaling"],
    )


def _problem_record(problem: Problem) -> Record:
    return {"code": problem.code, "message": problem.message, "column": problem.column}


def _read_problem(record: Record) -> Problem:
    return Problem(record["code"], record["message"], record["column"])


def _account_record(account: Account, with_rows: bool) -> Record:
    return {
        "flow": account.flow,
        "shares": account.shares,
        "notes": account.notes,
        "problems": [_problem_record(problem) for problem in account.problems],
        "audited": account.audited,
        "weight_total": account.weight_total,
        "audited_unproved": account.audited_unproved,
        # A column's least and greatest values are some respondent's own.
        "codebook": account.codebook if with_rows else [],
        "found_to_take_part": account.found_to_take_part,
        "audited_unchecked": account.audited_unchecked,
        "from_file": account.from_file,
        "scope": account.scope,
    }


def _read_account(record: Record) -> Account:
    return Account(
        flow=[(step, count) for step, count in record["flow"]],
        shares=record["shares"],
        notes=record["notes"],
        problems=[_read_problem(problem) for problem in record["problems"]],
        audited=record["audited"],
        weight_total=record["weight_total"],
        audited_unproved=record["audited_unproved"],
        codebook=record["codebook"],
        found_to_take_part=record["found_to_take_part"],
        audited_unchecked=record["audited_unchecked"],
        from_file=record["from_file"],
        scope=record["scope"],
    )


def _index_record(index: pd.Index) -> Record:
    """Labels that are not numbers are kept as text."""
    levels: list[Stored] = []
    for position in range(index.nlevels):
        level = index.get_level_values(position)
        if isinstance(level.dtype, np.dtype) and level.dtype.kind in "iuf":
            levels.append(level.to_numpy())
        else:
            levels.append([str(label) for label in level])
    names = [str(name) if name else name for name in index.names]
    return {"levels": levels, "names": names}


def _read_index(record: Record) -> pd.Index:
    index = pd.MultiIndex.from_arrays(record["levels"], names=record["names"])
    return index if index.nlevels > 1 else index.get_level_values(0)


def _frame_record(frame: pd.DataFrame, variables: dict[str, Variable]) -> Record:
    columns = {}
    for name, values in frame.items():
        is_factor = variables[name].levels is not None
        columns[name] = values.cat.codes.to_numpy() if is_factor else values.to_numpy()
    return columns


def _read_frame(
    record: Record, variables: dict[str, Variable], index: pd.Index | None = None
) -> pd.DataFrame:
    columns = {}
    for name, values in record.items():
        levels = variables[name].levels
        if levels is None:
            columns[name] = values
        else:
            columns[name] = pd.Categorical.from_codes(values, pd.Index(levels, dtype=object))
    return pd.DataFrame(columns, index)


def _inputs_record(inputs: RecipeInputs) -> Record:
    return {
        "columns": _frame_record(inputs.frame, inputs.variables),
        "variables": {name: _variable_record(each) for name, each in inputs.variables.items()},
    }


def _read_inputs(record: Record) -> RecipeInputs:
    variables = {name: _read_variable(each) for name, each in record["variables"].items()}
    return RecipeInputs(_read_frame(record["columns"], variables), variables)


def _rows_record(rows: Rows, variables: dict[str, Variable]) -> Record:
    return {
        "columns": _frame_record(rows.frame, variables),
        "index": _index_record(rows.frame.index),
        "seen": rows.seen,
        "sampling": {
            "weights": rows.sampling.weights,
            "clusters": rows.sampling.clusters,
            "strata": rows.sampling.strata,
        },
        "audit_chances": rows.audit_chances,
        "ids": None if rows.ids is None else _index_record(rows.ids),
        "recipe_inputs": rows.recipe_inputs and _inputs_record(rows.recipe_inputs),
    }


def _read_rows(record: Record, variables: dict[str, Variable]) -> Rows:
    sampling = record["sampling"]
    return Rows(
        frame=_read_frame(record["columns"], variables, _read_index(record["index"])),
        seen=record["seen"],
        sampling=Sampling(
            weights=sampling["weights"], clusters=sampling["clusters"], strata=sampling["strata"]
        ),
        audit_chances=record["audit_chances"],
        ids=record["ids"] and _read_index(record["ids"]),
        recipe_inputs=record["recipe_inputs"] and _read_inputs(record["recipe_inputs"]),
    )


def _mode_record(mode: Mode) -> Record:
    return {
        "kind": mode.kind,
        "value": mode.value,
        "prevalence": mode.prevalence,
        "rho": mode.rho,
        "weight": mode.weight,
    }


def _read_mode(record: Record) -> Mode:
    return Mode(
        kind=record["kind"],
        value=record["value"],
        prevalence=record["prevalence"],
        rho=record["rho"],
        weight=record["weight"],
    )


def _quantity_record(quantity: Quantity) -> Record:
    return {
        "index": _index_record(quantity.index),
        "estimate": quantity.estimate,
        "spread": quantity.spread,
        "extra_variance": quantity.extra_variance,
        "sampled": quantity.sampled,
        "share": quantity.share,
        "df": quantity.df,
        "skewed": quantity.skewed,
    }


def _read_quantity(record: Record) -> Quantity:
    return Quantity(
        index=_read_index(record["index"]),
        estimate=record["estimate"],
        spread=record["spread"],
        extra_variance=record["extra_variance"],
        sampled=record["sampled"],
        share=record["share"],
        df=record["df"],
        skewed=record["skewed"],
    )


def diagnostics_record(diagnostics: Diagnostics) -> Record:
    """The sampler's diagnostics, as they are saved."""
    return {
        "r_hat": diagnostics.r_hat,
        "ess_bulk": diagnostics.ess_bulk,
        "ess_tail": diagnostics.ess_tail,
        "bfmi": diagnostics.bfmi,
        "divergences": diagnostics.divergences,
        "discarded": diagnostics.discarded,
    }


def _facts_record(fitted: Estimates) -> Record:
    """The records of this kind of fit. The keys of other kinds are left out."""
    facts: Record = {
        "df": fitted.df,
        "not_fitted": fitted.absent,
        "few_clusters": _few_clusters_record(fitted.few_clusters),
    }
    if fitted.optimum:
        facts["loglik"] = fitted.optimum.loglik
        facts["vcov"] = fitted.optimum.vcov
    if fitted.sampler:
        facts["random_seed"] = fitted.sampler.random_seed
        facts["diagnostics"] = diagnostics_record(fitted.sampler.diagnostics)
        facts["outside"] = fitted.sampler.from_outside
    if fitted.smoothing:
        facts["bandwidth"] = fitted.smoothing.bandwidth
        facts["trimmed"] = fitted.smoothing.trimmed
        facts["extrapolated"] = fitted.smoothing.extrapolated
    return facts


def _read_optimum(facts: Record) -> Optimum | None:
    if "loglik" not in facts:
        return None
    return Optimum(loglik=facts["loglik"], vcov=facts["vcov"])


def _read_sampler(facts: Record) -> SamplerRecord | None:
    if "random_seed" not in facts:
        return None
    record = facts["diagnostics"]
    diagnostics = Diagnostics(
        r_hat=record["r_hat"],
        ess_bulk=record["ess_bulk"],
        ess_tail=record["ess_tail"],
        bfmi=record["bfmi"],
        divergences=record["divergences"],
        discarded=tuple(record["discarded"]),
    )
    return SamplerRecord(
        random_seed=facts["random_seed"], diagnostics=diagnostics, from_outside=facts["outside"]
    )


def _read_smoothing(facts: Record) -> Smoothing | None:
    if "bandwidth" not in facts:
        return None
    return Smoothing(
        bandwidth=facts["bandwidth"], trimmed=facts["trimmed"], extrapolated=facts["extrapolated"]
    )


def _few_clusters_record(few_clusters: FewClusters | None) -> Record | None:
    if few_clusters is None:
        return None
    return {"excess": few_clusters.excess, "shortfall": few_clusters.shortfall}


def _read_few_clusters(record: Record | None) -> FewClusters | None:
    if record is None:
        return None
    return FewClusters(excess=record["excess"], shortfall=record["shortfall"])


def _logit_record(logit: LogitDraws) -> Record:
    return {
        "centre": logit.centre,
        "draws": logit.draws,
        "few_clusters": _few_clusters_record(logit.few_clusters),
    }


def _read_logit(record: Record) -> LogitDraws:
    few_clusters = _read_few_clusters(record["few_clusters"])
    return LogitDraws(centre=record["centre"], draws=record["draws"], few_clusters=few_clusters)


def _share_prior_record(share: SharePrior) -> Record:
    return {"measure": share.measure, "beta": share.prior.parameters, "basis": share.basis}


def _read_share_prior(record: Record) -> SharePrior:
    prior = Prior("beta", tuple(record["beta"]))
    return SharePrior(measure=record["measure"], prior=prior, basis=record["basis"])


def priors_record(priors: DefaultPriors) -> Record:
    """The default priors that an agnostic fit was made with, as they are saved."""
    return {
        "noes": _share_prior_record(priors.noes),
        "unproved": _share_prior_record(priors.unproved),
        "unproved_similarity": priors.unproved_similarity.parameters,
    }


def _read_priors(record: Record | None) -> DefaultPriors | None:
    if record is None:
        return None
    return DefaultPriors(
        noes=_read_share_prior(record["noes"]),
        unproved=_read_share_prior(record["unproved"]),
        unproved_similarity=Prior("normal", tuple(record["unproved_similarity"])),
    )


def fit_record(fitted: Estimates, with_rows: bool) -> Record:
    """All that is saved of one fit."""
    setup = fitted.setup
    return {
        "spec": _spec_record(setup.spec),
        "variables": [_variable_record(variable) for variable in setup.variables.values()],
        "equations": {name: _equation_record(each) for name, each in setup.equations.items()},
        "account": _account_record(setup.account, with_rows),
        "known_errors": setup.known_errors,
        "default_priors": priors_record(setup.default_priors) if setup.spec.imputed else None,
        "agnostic_intercepts": setup.saved_intercepts,
        "logits": {name: _logit_record(logit) for name, logit in fitted.logits.items()},
        "rows": _rows_record(setup.rows, setup.variables) if with_rows else None,
        "modes": [_mode_record(mode) for mode in fitted.modes],
        "problems": [_problem_record(problem) for problem in fitted.problems],
        "remembered": {key: _quantity_record(each) for key, each in fitted.remembered.items()},
        "fit": {
            "method": fitted.method,
            "centre": fitted.centre,
            "root": fitted.root,
            "undetermined": fitted.undetermined,
            "draws": fitted.draws,
            "stats": fitted.stats,
            "facts": _facts_record(fitted),
            "approximation": fitted.approximation,
        },
    }


def read_setup(record: Record) -> Setup:
    """The model of a saved fit."""
    variables = {each["name"]: _read_variable(each) for each in record["variables"]}
    equations = {name: _read_equation(each) for name, each in record["equations"].items()}
    return Setup(
        spec=make_spec(**record["spec"]),
        variables=variables,
        equations=equations,
        account=_read_account(record["account"]),
        held=_read_rows(record["rows"], variables) if record["rows"] else None,
        known_errors={name: tuple(pair) for name, pair in record["known_errors"].items()},
        saved_priors=_read_priors(record["default_priors"]),
        saved_intercepts=record["agnostic_intercepts"],
    )


def read_fit(record: Record) -> Estimates:
    """The reverse of `fit_record`."""
    setup = read_setup(record)
    fit = record["fit"]
    facts = fit["facts"]
    return Estimates(
        family=family_of(setup),
        setup=setup,
        method=fit["method"],
        centre=fit["centre"],
        root=fit["root"],
        undetermined=fit["undetermined"],
        absent=tuple(facts["not_fitted"]),
        modes=tuple(_read_mode(mode) for mode in record["modes"]),
        problems=tuple(_read_problem(problem) for problem in record["problems"]),
        draws=fit["draws"],
        stats=fit["stats"],
        approximation=fit["approximation"],
        optimum=_read_optimum(facts),
        sampler=_read_sampler(facts),
        smoothing=_read_smoothing(facts),
        df=facts["df"],
        few_clusters=_read_few_clusters(facts["few_clusters"]),
        logits={name: _read_logit(each) for name, each in record["logits"].items()},
        remembered={key: _read_quantity(each) for key, each in record["remembered"].items()},
    )
