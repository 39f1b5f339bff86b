"""The agnostic model in plain PyTensor operations.

The sampler's deviates for the unseen shares appear here as the truncated distributions that they
stand for.
"""

from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import rv_size_is_none
from pytensor.gradient import disconnected_grad
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable as Tensor

from bayes_ppo import seen
from bayes_ppo.arrays import Floats
from bayes_ppo.families.agnostic.density import AgnosticDensity
from bayes_ppo.families.agnostic.fit import tempered_density
from bayes_ppo.families.agnostic.parameters import ETA, FIRST_DOUBTFUL, B
from bayes_ppo.families.agnostic.unseen import (
    FALSE_NO_SHARE,
    MEASURES,
    PROOF_RATE_PRIOR,
    Number,
    Unseen,
    assumptions,
    doubtful_shares,
    has_outside_figure,
    has_proof_rate,
    known_level,
    least_proof_rate,
    share_from,
)
from bayes_ppo.families.agnostic.variables import SIMILARITIES, free_blocks, free_name, term_labels
from bayes_ppo.pymc_model.hessian import SurveyModel
from bayes_ppo.pymc_model.truncated import TruncatedNormal, log_normal_mass
from bayes_ppo.pymc_model.variables import coordinates
from bayes_ppo.spec.model import COVARIATES
from bayes_ppo.survey.setup import Setup

_NEWTON_STEPS = 7
_AUDIT_TERMS = ("audit_weights", "unproved_audit_weights")


class _SeenChances(NamedTuple):
    """Each row's chances of a no, a failed yes and a proved yes."""

    no: Tensor
    failed: Tensor
    proved: Tensor


def _own_coefficients(density: AgnosticDensity, equation: str) -> Tensor:
    """One equation's k standardised coefficients. A doubtful group's are 0 for α, and then δ."""
    layout = density.layout
    priors = density.priors
    free = free_blocks(layout).get(equation)
    if free is None:
        return pt.zeros(layout.k)
    first_free = free.start - layout.blocks[equation].start
    for_alpha = np.zeros(first_free)  # it is empty in a seen equation
    scaling = density.setup.equations[COVARIATES].scaling

    deviates = pm.Normal(f"raw_{equation}", dims=f"{equation}_term")
    if priors.heavy[free].all():
        deviates = pt.sinh(deviates)
    standardised = pt.concatenate([for_alpha, priors.mean[free] + priors.sd[free] * deviates])
    in_data_units = pt.dot(scaling, standardised)[first_free:]
    # The index is built from the named coefficients, so that pm.do on them takes effect.
    named = pm.Deterministic(equation, in_data_units, dims=f"{equation}_term")
    unscaling = np.linalg.inv(scaling[first_free:, first_free:])
    return pt.concatenate([for_alpha, pt.dot(unscaling, named)])


def _coefficients(density: AgnosticDensity) -> Tensor:
    """`AgnosticLayout.coefficients` as a graph, as (indices, k)."""
    layout = density.layout
    priors = density.priors
    by_index = [_own_coefficients(density, equation) for equation in layout.equations]
    is_slope = np.arange(layout.k) > 0
    for number, position in enumerate(layout.similarities):
        similarity = pm.Normal(SIMILARITIES[number], priors.mean[position], priors.sd[position])
        seen_index = (ETA, B)[number]
        by_index[FIRST_DOUBTFUL + number] += similarity * by_index[seen_index] * is_slope
    return pt.stack(by_index)


def _seen_chances(indices: Tensor) -> _SeenChances:
    """The multinomial logit of `cells`."""
    eta = indices[ETA]
    against_no = pt.stack([pt.zeros_like(eta), eta - indices[B], eta])
    chances = pt.special.softmax(against_no, axis=0)
    return _SeenChances(chances[0], chances[1], chances[2])


def _unproved_share(unseen: Unseen) -> Tensor:
    """The share of the unproved yeses who take part."""
    if not has_proof_rate(unseen):
        return pm.Beta("unproved_true_share", *unseen.unproved_shape)
    _, failed, proved = unseen.raw_shares
    if unseen.check == PROOF_RATE_PRIOR and failed:
        prior = pm.Beta.dist(*unseen.unproved_shape)
        rate = pm.Truncated("proof_rate", prior, lower=least_proof_rate(unseen), upper=1.0)
        share = proved * (1 / rate - 1) / failed
    else:
        _, fixed = doubtful_shares(unseen, assumptions(unseen, 0.0, 0.0), unseen.raw_shares)
        share = pt.as_tensor(fixed)
    return pm.Deterministic("unproved_true_share", share)


def _false_no_share(unseen: Unseen, unproved_share: Number) -> Tensor:
    """The share of the noes who take part."""
    measure = MEASURES[unseen.measure]
    noes, failed, proved = unseen.raw_shares
    true_yeses = proved + failed * unproved_share
    if has_outside_figure(unseen):
        known = known_level(unseen, true_yeses)
        level = TruncatedNormal(
            free_name(measure), known.mean, known.error, lower=known.least, upper=known.most
        )
        # The mass within the range is evidence about the true yeses, and truncation divides it out.
        log_mass = log_normal_mass(known.mean, known.error, known.least, known.most)
        pm.Potential("known", known.log_agreement + log_mass)
    elif unseen.measure == FALSE_NO_SHARE:
        return pm.Beta(measure, *unseen.noes_shape)
    else:
        prior = pm.Beta.dist(*unseen.noes_shape)
        level = pm.Truncated(free_name(measure), prior, lower=0.0, upper=noes / (noes + true_yeses))
    level = pm.Deterministic(measure, level)
    return pm.Deterministic("false_no_share", share_from(unseen.measure, level, true_yeses, noes))


def _intercept(index: Tensor, weights: Floats, share: Tensor) -> Tensor:
    """`solve_intercept`, as a fixed number of Newton steps inside a bracket.

    At the root, the last two steps alone give the right first and second derivatives.
    """
    weights = weights / weights.sum()
    goal = pm.math.logit(share)

    def newton_step(alpha: Tensor) -> Tensor:
        takes_part = pt.sigmoid(alpha + index)
        stays_out = pt.sigmoid(-alpha - index)
        mean_in = pt.dot(weights, takes_part)
        mean_out = pt.dot(weights, stays_out)
        gap = goal - pt.log(mean_in / mean_out)
        return gap * mean_in * mean_out / pt.dot(weights, takes_part * stays_out)

    low = goal - index.max()
    high = goal - index.min()
    alpha = goal - pt.dot(weights, index)
    for _ in range(_NEWTON_STEPS):
        moved = alpha + newton_step(alpha)
        low = pt.switch(moved > alpha, alpha, low)
        high = pt.switch(moved < alpha, alpha, high)
        alpha = pt.switch((low <= moved) & (moved <= high), moved, (low + high) / 2)
    alpha = disconnected_grad(alpha)
    alpha += newton_step(alpha)
    return alpha + newton_step(alpha)


def _add_for_fitted_rows(setup: Setup, name: str, term: Tensor) -> None:
    """A Potential that was worked out for the fitted rows, and so refuses any others."""
    model = pm.modelcontext(None)
    pairs = [
        (model["outcome"], pt.as_tensor(setup.observed_values)),
        (model[f"{COVARIATES}_regressors"], model["fitted_regressors"]),
    ]
    refuse = CheckAndRaise(
        ValueError,
        f"The term {name!r} cannot follow pm.set_data or pm.observe. Make a new bp.Model instead.",
    )
    is_unchanged = pt.all([pt.all(pt.eq(now, fitted)) for now, fitted in pairs])
    or_nan = pt.switch(is_unchanged, term, np.nan)  # JAX skips the refusal
    pm.Potential(name, refuse(or_nan, is_unchanged))


def _add_audit_weights(density: AgnosticDensity, number: int, log_odds: Tensor) -> None:
    """The outcome counts each finding once. This term adds the rest of its weight.

    Parameters
    ----------
    number
        The doubtful group's position.
    log_odds : tensor (rows,)
        Those of taking part for each fitted row, were it in that group.
    """
    audit = density.audits[number]
    extra_weights = audit.audit_weights - 1
    if np.abs(extra_weights).max() <= 1e-12:
        return
    audited = np.flatnonzero(density.setup.rows.audited(density.layout.doubtful[number]))
    log_odds_of_finding = np.where(audit.found, 1.0, -1.0) * log_odds[audited]
    log_chances = -pt.softplus(-log_odds_of_finding)
    _add_for_fitted_rows(density.setup, _AUDIT_TERMS[number], pt.dot(extra_weights, log_chances))


def _add_seen_weights(density: AgnosticDensity, fitted_indices: Tensor) -> None:
    """The outcome counts each answer and check once. This term adds the rest of its weight."""
    if (density.seen_weights == 1).all():
        return
    setup = density.setup
    codes = (seen.SAID_NO, seen.FAILED, seen.PROVED)
    agrees = np.array([(setup.outcomes & code) > 0 for code in codes])
    chances = pt.stack(list(_seen_chances(fitted_indices)))
    log_chances = pt.log((agrees * chances).sum(axis=0))
    _add_for_fitted_rows(setup, "weights", pt.dot(density.seen_weights - 1, log_chances))


class _Value(NamedTuple):
    """One value of the outcome.

    Attributes
    ----------
    chance : tensor (rows,)
        Its chance, given who was checked and audited.
    selection : float
        The chance of being checked and audited, or not, in the way that it implies.
    """

    chance: Tensor
    selection: float


def _values_before_audit(indices: Tensor, check_rate: float) -> dict[int, _Value]:
    """Those that the answer and the check can give, by their codes."""
    no, failed, proved = _seen_chances(indices)
    return {
        seen.SAID_NO: _Value(no, 1.0),
        seen.FAILED: _Value(failed, check_rate),
        seen.PROVED: _Value(proved, check_rate),
        seen.SAID_YES: _Value(failed + proved, 1 - check_rate),
    }


def _draw_outcome(chances: Tensor, selection: Tensor, size: Tensor) -> Tensor:
    """By inversion, since PyTensor's categorical draws the likeliest value too often under JAX."""
    ends = pt.cumsum(chances * selection, axis=-1)[..., :-1]
    uniforms = pm.Uniform.dist(size=chances.shape[:-1] if rv_size_is_none(size) else size)
    return pt.sum(uniforms[..., None] > ends, axis=-1)


def _outcome_logp(value: Tensor, chances: Tensor, _selection: Tensor) -> Tensor:
    """As in `PPO`, the likelihood takes who was checked and audited as given."""
    total = chances.sum(axis=-1)
    return pm.logp(pm.Categorical.dist(chances / total[..., None]), value) + pt.log(total)


def _add_outcome(values: dict[int, _Value], observed: Tensor) -> None:
    """The observed variable. Its values stop at the last whose code has a chance."""
    last_value = max(seen.AGNOSTIC_VALUES.index(code) for code in values)
    impossible = _Value(pt.zeros_like(values[seen.SAID_NO].chance), 0.0)
    in_order = [values.get(code, impossible) for code in seen.AGNOSTIC_VALUES[: last_value + 1]]
    pm.CustomDist(
        "outcome",
        pt.stack([value.chance for value in in_order], axis=1),
        np.array([value.selection for value in in_order]),
        dist=_draw_outcome,
        logp=_outcome_logp,
        signature="(k),(k)->()",
        observed=observed,
        dims="row",
    )


def build_model(setup: Setup) -> pm.Model:
    """The same posterior that `sample_posterior` draws from, before any design adjustment."""
    density, _ = tempered_density(setup, "nuts")
    rows = setup.rows
    every_row = density.every_row
    with SurveyModel(coords=coordinates(setup, term_labels(density.layout))) as model:
        coefficients = _coefficients(density)
        observed = pm.Data("observed", setup.observed_values, dims="row")

        # The unseen shares describe the fitted rows, even after `outcome` is given new ones.
        fitted_indices = pt.dot(coefficients, pm.Data("fitted_regressors", every_row.columns))
        unproved_share = _unproved_share(density.unseen) if setup.spec.card else 0.0
        false_no_share = _false_no_share(density.unseen, unproved_share)
        shares = {seen.NOES: false_no_share, seen.UNPROVED: unproved_share}

        indices = pt.dot(coefficients, pm.Data(f"{COVARIATES}_regressors", every_row.columns))
        values = _values_before_audit(indices, rows.check_rate)
        fitted_log_odds = {}
        for number, group in enumerate(setup.spec.doubtful):
            audit_rate = rows.audit_rate(group)
            if not audit_rate:
                continue
            members = np.flatnonzero(rows.members(group))
            fitted_index = fitted_indices[FIRST_DOUBTFUL + number]
            alpha = _intercept(fitted_index[members], every_row.weights[members], shares[group])
            log_odds = alpha + indices[FIRST_DOUBTFUL + number]
            in_group, selection = values[group.code]
            audited = selection * audit_rate
            values[group.stays_out] = _Value(in_group * pt.sigmoid(-log_odds), audited)
            values[group.takes_part] = _Value(in_group * pt.sigmoid(log_odds), audited)
            values[group.code] = _Value(in_group, selection - audited)
            fitted_log_odds[number] = alpha + fitted_index
        _add_outcome(values, observed)
        for number, of_fitted_rows in fitted_log_odds.items():
            _add_audit_weights(density, number, of_fitted_rows)
        _add_seen_weights(density, fitted_indices)
    return model
