"""Bringing fits that were saved in an earlier format up to the present one."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit, logit

from bayes_ppo.arrays import Floats
from bayes_ppo.families.agnostic.cells import seen_chances, solve_intercept
from bayes_ppo.families.agnostic.parameters import AgnosticLayout
from bayes_ppo.families.agnostic.priors import AgnosticPriors
from bayes_ppo.inference.covariance import symmetric_root
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.spec.model import Spec
from bayes_ppo.spec.priors import Prior
from bayes_ppo.spec.topics import MEASURES
from bayes_ppo.survey.setup import Setup

# The defaults under which format 2's agnostic fits were made.
_OLD_PRIORS = {"proved_vs_no": "normal(0, 1)", "similarity": "normal(0.65, 0.3)"}
_OLD_TOPICS = {
    "any": {"false_no_share": "beta(0.599, 5.22)"},
    "voting": {"false_negative_rate": "beta(1.16, 52)"},
}
_POINTS = 500


def from_format_1(record: dict[str, Any]) -> dict[str, Any]:
    """Format 2 added the agnostic model and unequal audits. Their other fields have defaults."""
    if record["rows"]:
        record["rows"]["audit_chances"] = None
    # The count of audited noes was only in a sentence, which a fit without rows has too.
    counts = (re.match(r"([\d,]+) noes were audited", note) for note in record["account"]["notes"])
    record["account"]["audited"] = sum(int(found[1].replace(",", "")) for found in counts if found)
    return record


def renamed_fields(record: dict[str, Any]) -> dict[str, Any]:
    """Format 3 has a new name for the variables of each term."""
    for equation in record["equations"].values():
        equation["term_variables"] = equation.pop("behind")
    return record


def _with_old_priors(spec: Spec) -> Spec:
    """The specification with the priors that the fit used, where today's defaults differ."""
    priors: dict[str, Any] = _OLD_PRIORS | spec.own_priors
    if spec.known or spec.topic not in _OLD_TOPICS or priors.keys() & MEASURES.keys():
        return replace(spec, priors=priors)
    return replace(spec, topic="any", priors=priors | _OLD_TOPICS[spec.topic])


def _unproved_index(setup: Setup, values: Floats, of_c: Floats) -> tuple[Floats, Floats]:
    """The logit nearest to format 2's split of the unproved yeses, and their share who take part.

    There expit(b + c) of all yeses were true, which leaves (1 − exp(−c)) expit(b + c) of the
    unproved ones. Without the rows, a cloud of standardised covariates stands in for them.
    """
    k = of_c.shape[1]
    columns: Floats
    if setup.held is None:
        columns = np.random.default_rng(0).normal(0, 0.7, (k, _POINTS))
        columns[0] = 1.0
    else:
        columns = setup.columns[:, :: max(setup.account.nobs // _POINTS, 1)]
    inverse, slopes, shares = np.linalg.pinv(columns), [], []
    for seen_part, c in zip(values[:, :2, :k] @ columns, of_c @ columns, strict=True):
        chances = np.clip(-np.expm1(-c) * expit(seen_part[1] + c), 1e-6, 1 - 1e-6)
        failed, own = seen_chances(seen_part)[1], logit(chances) @ inverse
        shares.append(np.average(chances, weights=failed))
        own[0] += solve_intercept(own @ columns, failed, shares[-1])[0]
        slopes.append(own)
    return np.array(slopes), np.array(shares)


def from_format_2(fitted: Estimates) -> Estimates:
    """Format 3 gave the agnostic model's unproved yeses a logit of their own.

    The parameters that this added are filled with draws from their priors. They affect no estimate,
    and tables leave them out.
    """
    if not fitted.setup.spec.agnostic:
        return fitted
    setup = replace(fitted.setup, spec=_with_old_priors(fitted.setup.spec))
    layout, added = AgnosticLayout(setup), np.zeros(AgnosticLayout(setup).size, dtype=bool)
    k, spec = layout.k, setup.spec
    if spec.card:
        added[layout.levels[1] : layout.similarities[1] + 1] = True
        added[layout.levels[1]] = not isinstance(spec.proof_rate, Prior)
        added[layout.group_effects.get("unproved_yeses", slice(0))] = True

    def converted(old: Floats) -> Floats:
        flat, count = old.reshape(-1, old.shape[-1]), int(np.sum(~added))
        theta = AgnosticPriors(setup, layout).draw(len(flat), np.random.default_rng(0))
        theta[:, ~added] = flat[:, :count]
        if spec.card and spec.groups:  # these would enter the estimates
            theta[:, layout.group_effects["unproved_yeses"]] = 0.0
            theta[:, layout.similarities[1]] = 1.0 + 1e-9 * theta[:, layout.similarities[1]]
        elif spec.groups:  # b's varying intercepts are now added to those of η
            of_eta, of_b = (layout.group_effects[name] for name in layout.group_sds)
            log_ratio = -np.diff(theta[:, list(layout.group_sds.values())])
            theta[:, of_b] -= np.exp(log_ratio) * theta[:, of_eta]
        of_noes, of_yeses = np.split(flat[:, count:-5], 2, axis=1)
        alpha, offset, share, rate, measure = flat[:, -5:].T
        values = layout.coefficients(theta)
        indices = [alpha[:, None], values[:, 2, 1:k] + of_noes]
        unproved: Floats = np.zeros(len(flat))
        if spec.card:
            index, unproved = _unproved_index(setup, values, np.column_stack([offset, of_yeses]))
            indices.append(index)
        new = np.column_stack([theta, *indices, share, unproved, rate, measure])
        return new.reshape(*old.shape[:-1], -1)

    reported = added[: len(layout.names)]

    def widened(old: Any, fill: Any) -> Any:
        new = np.full(len(reported), fill)
        new[~reported] = old
        return new

    facts: dict[str, Any] = fitted.facts | {"not_fitted": np.flatnonzero(reported).tolist()}
    if "diagnostics" in facts:
        fills = {"r_hat": 0.0, "ess_bulk": np.inf, "ess_tail": np.inf}
        own = facts["diagnostics"]
        facts["diagnostics"] = own | {name: widened(own[name], fills[name]) for name in fills}
    migrated = replace(
        fitted,
        setup=setup,
        centre=converted(fitted.centre),
        undetermined=widened(fitted.undetermined, False),
        draws=None if fitted.draws is None else converted(fitted.draws),
        approximation=None if fitted.approximation is None else converted(fitted.approximation),
        facts=facts,
    )
    assert migrated.pooled is not None
    return replace(migrated, root=symmetric_root(np.cov(migrated.pooled[:, : layout.size].T)))
