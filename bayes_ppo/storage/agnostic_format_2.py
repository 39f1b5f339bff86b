"""Turning the draws of an agnostic fit of format 2 into those of format 3."""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from bayes_ppo.arrays import Bools, Floats
from bayes_ppo.families.agnostic.cells import seen_chances, solve_intercept
from bayes_ppo.families.agnostic.parameters import FIRST_DOUBTFUL, AgnosticLayout
from bayes_ppo.families.agnostic.priors import AgnosticPriors
from bayes_ppo.inference.covariance import symmetric_root
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.spec.arguments import vary_spec
from bayes_ppo.spec.model import COVARIATES, Spec
from bayes_ppo.spec.priors import Prior
from bayes_ppo.spec.topics import MEASURES
from bayes_ppo.storage.agnostic_intercepts import LayoutWithIntercepts
from bayes_ppo.survey.setup import Setup

# The defaults under which format 2's agnostic fits were made.
_OLD_PRIORS = {"proved_vs_no": "normal(0, 1)", "similarity": "normal(0.65, 0.3)"}
_OLD_TOPICS = {
    "any": {"false_no_share": "beta(0.599, 5.22)"},
    "voting": {"false_negative_rate": "beta(1.16, 52)"},
}
_POINTS = 500  # about how many rows the logit of the unproved yeses is fitted to


def _old_prior_on_b(setup: Setup) -> str:
    """The default for b's slopes, whose sd was 0.5 for a number and 1 for a dummy.

    A specification has one prior for all of them, so a fit with both kinds takes the wider.
    """
    has_a_dummy = any(setup.equations[COVARIATES].binary[1:])
    return "normal(0, 1)" if has_a_dummy else "normal(0, 0.5)"


def _with_old_priors(setup: Setup) -> Spec:
    """The specification with the priors that the fit used, where today's defaults differ."""
    spec = setup.spec
    priors: dict[str, object] = {**_OLD_PRIORS, "proved_vs_failed": _old_prior_on_b(setup)}
    priors.update(spec.own_priors)
    has_own_false_noes = spec.known or any(measure in priors for measure in MEASURES)
    if has_own_false_noes or spec.topic not in _OLD_TOPICS:
        return vary_spec(spec, priors=priors)
    return vary_spec(spec, topic="any", priors=priors | _OLD_TOPICS[spec.topic])


def _unproved_index(setup: Setup, values: Floats, c_coefficients: Floats) -> tuple[Floats, Floats]:
    """The logit nearest to format 2's split of the unproved yeses, and their share who take part.

    There expit(b + c) of all yeses were true, which leaves (1 − exp(−c)) expit(b + c) of the
    unproved ones. Without the rows, a cloud of standardised covariates stands in for them.

    Parameters
    ----------
    setup
        The fit's model.
    values
        `AgnosticLayout.coefficients` of each draw.
    c_coefficients
        Those of format 2's index c, as (draws, regressors).
    """
    k = c_coefficients.shape[1]
    columns: Floats
    if setup.held is None:
        columns = np.random.default_rng(0).normal(0, 0.7, (k, _POINTS))
        columns[0] = 1.0
    else:
        step = max(setup.account.nobs // _POINTS, 1)
        columns = setup.columns[:, ::step]
    inverse = np.linalg.pinv(columns)
    coefficients = []
    shares = []
    seen_by_draw = values[:, :FIRST_DOUBTFUL, :k] @ columns
    c_by_draw = c_coefficients @ columns
    for seen_indices, c in zip(seen_by_draw, c_by_draw, strict=True):
        _, b = seen_indices
        _, failed, _ = seen_chances(seen_indices)
        chances = np.clip(-np.expm1(-c) * expit(b + c), 1e-6, 1 - 1e-6)
        share = np.average(chances, weights=failed)
        nearest = logit(chances) @ inverse
        shift, _ = solve_intercept(nearest @ columns, failed, share)
        nearest[0] += shift
        coefficients.append(nearest)
        shares.append(share)
    return np.array(coefficients), np.array(shares)


def _added_parameters(setup: Setup, layout: AgnosticLayout) -> Bools:
    """The elements of today's θ that format 2 did not have."""
    added = np.zeros(layout.size, dtype=bool)
    if not setup.spec.card:
        return added
    _, share_deviate = layout.share_deviates
    _, similarity = layout.similarities
    added[share_deviate : similarity + 1] = True
    if isinstance(setup.spec.proof_rate, Prior):  # the proof rate's deviate had this place
        added[share_deviate] = False
    if setup.spec.groups:
        added[layout.group_effects["unproved_yeses"]] = True
    return added


def _converted(setup: Setup, old: Floats) -> Floats:
    """Completed θ of format 2, along the last axis, as format 3's.

    Format 2 followed θ with the seen part's pull on the slopes of the noes and of c, and then with
    five numbers: the noes' intercept, that of c, the share of false noes, the proof rate, and the
    measure that had the prior.
    """
    spec = setup.spec
    layout = LayoutWithIntercepts(setup)
    added = _added_parameters(setup, layout)
    stack = old.reshape(-1, old.shape[-1])
    free_count = int(np.sum(~added))
    free, pulls, numbers = np.hsplit(stack, [free_count, stack.shape[1] - 5])
    pull_on_noes, slopes_of_c = np.hsplit(pulls, 2)
    intercept, intercept_of_c, false_no_share, proof_rate, measure = numbers.T

    theta = AgnosticPriors(setup, layout).draw(len(stack), np.random.default_rng(0))
    theta[:, ~added] = free
    if spec.card and spec.groups:  # these would enter the estimates
        _, similarity = layout.similarities
        theta[:, layout.group_effects["unproved_yeses"]] = 0.0
        theta[:, similarity] = 1.0 + 1e-9 * theta[:, similarity]
    elif spec.groups:  # b's varying intercepts are now added to those of η
        of_eta = layout.group_effects["proved_vs_no"]
        of_b = layout.group_effects["proved_vs_failed"]
        log_ratio = -np.diff(theta[:, list(layout.group_sds.values())])
        theta[:, of_b] -= np.exp(log_ratio) * theta[:, of_eta]

    values = layout.coefficients(theta)
    slopes_of_noes = values[:, FIRST_DOUBTFUL, 1 : layout.k] + pull_on_noes
    derived = [intercept, slopes_of_noes]
    unproved_share: Floats = np.zeros(len(stack))
    if spec.card:
        c_coefficients = np.column_stack([intercept_of_c, slopes_of_c])
        coefficients, unproved_share = _unproved_index(setup, values, c_coefficients)
        derived.append(coefficients)
    new = np.column_stack([theta, *derived, false_no_share, unproved_share, proof_rate, measure])
    return new.reshape(*old.shape[:-1], -1)


def _widened(old: np.ndarray, added: Bools, fill: float) -> np.ndarray:
    """One value for each of today's reported parameters."""
    new = np.full(len(added), fill)
    new[~added] = old
    return new


def with_unproved_logit(fitted: Estimates) -> Estimates:
    """Format 3 gave the unproved yeses a logit of their own.

    The parameters that this added are filled with draws from their priors. They affect no estimate,
    and tables leave them out.
    """
    setup = replace(fitted.setup, spec=_with_old_priors(fitted.setup))
    layout = LayoutWithIntercepts(setup)
    added = _added_parameters(setup, layout)[: len(layout.names)]
    fitted = replace(
        fitted,
        setup=setup,
        centre=_converted(setup, fitted.centre),
        undetermined=_widened(fitted.undetermined, added, False),
        absent=tuple(np.flatnonzero(added).tolist()),
    )
    if fitted.approximation is not None:
        fitted = replace(fitted, approximation=_converted(setup, fitted.approximation))
    if fitted.draws is not None and fitted.sampler is not None:
        old = fitted.sampler.diagnostics
        diagnostics = replace(
            old,
            r_hat=_widened(old.r_hat, added, 0.0),
            ess_bulk=_widened(old.ess_bulk, added, np.inf),
            ess_tail=_widened(old.ess_tail, added, np.inf),
        )
        sampler = replace(fitted.sampler, diagnostics=diagnostics)
        fitted = replace(fitted, draws=_converted(setup, fitted.draws), sampler=sampler)
    assert fitted.stacked_draws is not None
    covariance = np.cov(fitted.stacked_draws[:, : layout.size].T)
    return replace(fitted, root=symmetric_root(covariance))
