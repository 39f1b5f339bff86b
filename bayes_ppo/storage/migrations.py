"""Bringing a fit that was saved in an earlier format up to the present one.

All knowledge of earlier formats is here and in the three `agnostic_` files. The keys are
brought up first, a format at a time. Whatever must be computed from the fit's model comes after
that.
"""

import re
from dataclasses import replace

import numpy as np

from bayes_ppo.errors import Problem, listing
from bayes_ppo.families.choice import family_of
from bayes_ppo.inference.diagnostics import diagnose
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.run import Run
from bayes_ppo.seen import NOES
from bayes_ppo.storage.agnostic_format_2 import with_unproved_logit
from bayes_ppo.storage.agnostic_format_3 import CorrectedCells, default_priors_then, from_format_3
from bayes_ppo.storage.agnostic_intercepts import LayoutWithIntercepts, WithIntercepts
from bayes_ppo.storage.schema import Record, diagnostics_record, priors_record, read_fit, read_setup

_AUDIT_NOTE = re.compile(r"([\d,]+) noes were audited")
_COLUMN_IN_MESSAGE = re.compile(r"In (.+?), |(.+?) is ")
_CORRECTION = "status_coefficients"  # the saved key of `CorrectedCells.correction`
_CODES_WITH_A_COLUMN = ("suspect_codes", "outlying_values")
_UNWEIGHTED_EFFECTS = Problem(
    "unweighted_effects",
    "This fit's effects and predictions were saved by a release that left out the weights between "
    "its groups, and without the rows they cannot be corrected. Its rates stand. Fit it again.",
)


def _keys_from_format_1(record: Record) -> None:
    """Format 2 added the agnostic model, unequal audits and counts of people."""
    if record["rows"]:
        record["rows"]["audit_chances"] = None
    record["fit"].setdefault("approximation", None)
    account = record["account"]
    account["weight_total"] = None
    # The count of audited noes was only in a sentence, which a fit without rows has too.
    account["audited"] = 0
    for note in account["notes"]:
        match = _AUDIT_NOTE.match(note)
        if match:
            account["audited"] += int(match[1].replace(",", ""))
    for quantity in record["remembered"].values():
        quantity.setdefault("skewed", False)


def _keys_from_format_2(record: Record) -> None:
    """Format 3 added audits of unproved yeses and the codebook, and renamed a field."""
    for equation in record["equations"].values():
        equation["term_variables"] = equation.pop("behind")
    record["account"]["audited_unproved"] = 0
    record["account"]["codebook"] = []


def _keys_from_format_3(record: Record) -> None:
    """Format 4 added the keys that are set here, and always writes those that were optional."""
    for problem in (*record["problems"], *record["account"]["problems"]):
        match = _COLUMN_IN_MESSAGE.match(problem["message"])
        if match and problem["code"] in _CODES_WITH_A_COLUMN:
            problem["column"] = match[1] or match[2]
        else:
            problem["column"] = None
    record["logits"] = {}
    record["account"]["audited_unchecked"] = 0
    record["account"]["from_file"] = False  # it was not recorded
    record["account"]["scope"] = record["spec"]["subset"] or ""
    record["default_priors"] = None
    if record["spec"]["likelihood"] == "agnostic":
        record["default_priors"] = priors_record(default_priors_then(record["spec"]["topic"]))
    record.setdefault("known_errors", {})
    record["account"].setdefault("found_to_take_part", {})
    for variable in record["variables"]:
        variable.setdefault("codes", [])
    facts = record["fit"]["facts"]
    facts.setdefault("df", None)
    facts.setdefault("not_fitted", [])
    facts.setdefault("few_clusters", None)
    facts.setdefault("outside", False)
    facts.setdefault("extrapolated", False)
    if "diagnostics" in facts:
        facts["diagnostics"].setdefault("discarded", [])


def _keys_from_format_4(record: Record) -> None:
    """Format 5 took the varying intercepts out of the agnostic model, and added the keys set here.

    The figures of format 4 could leave out an outside figure, or the weights of a fit with groups.
    Where the rows are at hand, those are computed again from the draws.
    """
    for variable in record["variables"]:
        variable["is_date"] = False
    if record["rows"]:
        record["rows"]["ids"] = None
        record["rows"]["recipe_inputs"] = None
    spec = record["spec"]
    is_agnostic = spec["likelihood"] == "agnostic"
    record["agnostic_intercepts"] = is_agnostic and bool(spec["groups"])
    lacks_weights = spec["groups"] and spec["design"] and spec["design"]["weights"]
    if is_agnostic and record["rows"] and (spec["known"] or lacks_weights):
        record["logits"] = {}
        record["remembered"] = {}
    elif is_agnostic and lacks_weights and record["logits"]:
        record["problems"].append(vars(_UNWEIGHTED_EFFECTS))


_KEYS_FROM = {
    1: _keys_from_format_1,
    2: _keys_from_format_2,
    3: _keys_from_format_3,
    4: _keys_from_format_4,
}


def _add_diagnostics(record: Record) -> None:
    """Format 1 kept none, so they describe its final chains alone."""
    fit = record["fit"]
    setup = read_setup(record)
    layout = family_of(setup).layout(setup)
    diagnostics = diagnose(layout, Run(fit["draws"], fit["stats"]))
    fit["facts"]["diagnostics"] = diagnostics_record(diagnostics)


def _mend_effects(record: Record) -> None:
    """Format 4's effects held a derived covariate fixed while its source moved."""
    setup = read_setup(record)
    made = setup.recipes.made_from(setup.covariates)
    if not made:
        return
    if record["rows"] and not setup.recipes.other_inputs(setup.covariates):
        remembered = record["remembered"]
        record["remembered"] = {key: remembered[key] for key in remembered if "effects" not in key}
        return
    message = (
        f"This fit's effects hold {listing(made)} fixed while what it is derived from moves, so "
        "they may be wrong. The file lacks the rows to correct them. Fit it again."
    )
    problem = vars(Problem("dependent_columns", message, made[-1]))
    record["problems"].append(problem)
    record["account"]["problems"].append(problem)


def _add_shifts(record: Record) -> None:
    """Format 4 had no shifts of the unaudited for a weighted audit of equal chances. They are 0."""
    setup = read_setup(record)
    layout = LayoutWithIntercepts(setup)
    if setup.spec.check.audit_probability or NOES not in layout.shifts:
        return
    places = [layout.derived.stop] * (layout.k * len(layout.doubtful))
    fit = record["fit"]
    for key in ("centre", "draws", "approximation"):
        if fit[key] is not None:
            fit[key] = np.insert(fit[key], places, 0.0, axis=-1)


def read_any_format(record: Record, version: int) -> Estimates:
    """The fit in a record of this format version."""
    for earlier, bring_up in _KEYS_FROM.items():
        if version <= earlier:
            bring_up(record)
    if version == 1 and record["fit"]["draws"] is not None:
        _add_diagnostics(record)
    if version == 4:
        _mend_effects(record)
    if version == 4 and record["spec"]["likelihood"] == "agnostic":
        _add_shifts(record)
    fitted = read_fit(record)
    if not fitted.setup.spec.agnostic:
        return fitted
    correction = record["fit"]["facts"].get(_CORRECTION)
    if version == 2:
        fitted = with_unproved_logit(fitted)
    if version <= 3:
        return from_format_3(fitted, correction)
    if correction is not None:  # an earlier fit that was saved again
        return replace(fitted, family=CorrectedCells(correction))
    if fitted.setup.saved_intercepts:
        return replace(fitted, family=WithIntercepts())
    return fitted


def keep_earlier_parts(fitted: Estimates, record: Record) -> None:
    """Add to a record what a fit from an earlier format needs, if it is saved again."""
    if isinstance(fitted.family, CorrectedCells):
        record["fit"]["facts"][_CORRECTION] = fitted.family.correction
