"""The agnostic model in plain PyTensor operations.

The sampler's deviates for the unseen shares appear here as the truncated distributions that they
stand for.
"""

from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable as Tensor

from bayes_ppo import seen
from bayes_ppo.arrays import Floats
from bayes_ppo.families.agnostic.density import AgnosticDensity
from bayes_ppo.families.agnostic.fit import tempered_density
from bayes_ppo.families.agnostic.kernel import UNSEEN_GROUP_SD
from bayes_ppo.families.agnostic.parameters import ETA, FIRST_DOUBTFUL, B
from bayes_ppo.families.agnostic.unseen import Number, Unseen, known_level, share_from
from bayes_ppo.families.agnostic.variables import SIMILARITIES, free_blocks, term_labels
from bayes_ppo.inference.rows import RowArrays
from bayes_ppo.pymc_model.variables import coordinates
from bayes_ppo.spec.model import COVARIATES
from bayes_ppo.spec.priors import Prior
from bayes_ppo.survey.setup import Setup

_NEWTON_STEPS = 7
_AUDIT_TERMS = ("audit_weights", "unproved_audit_weights")


class _Coefficients(NamedTuple):
    """`AgnosticLayout.coefficients` as a graph, with each α at 0.

    Attributes
    ----------
    of_regressors : tensor (indices, k)
    of_groups : tensor (indices, groups) or None
        Any varying intercepts.
    """

    of_regressors: Tensor
    of_groups: Tensor | None

    def indices(self, rows: RowArrays, regressors_name: str, groups_name: str) -> Tensor:
        """Every index as (indices, rows). The rows become the model's data, under these names."""
        indices = pt.dot(self.of_regressors, pm.Data(regressors_name, rows.columns))
        if self.of_groups is None:
            return indices
        return indices + self.of_groups[:, pm.Data(groups_name, rows.groups)]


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


def _own_intercepts(density: AgnosticDensity, equation: str) -> Tensor:
    """One equation's varying intercepts."""
    sd = UNSEEN_GROUP_SD
    if equation in density.layout.group_sds:
        sd = pm.HalfNormal(f"{equation}_group_sd", *density.priors.group_sd.parameters)
    deviates = pm.Normal(f"raw_{equation}_group", dims="group")
    return pm.Deterministic(f"{equation}_group", sd * deviates, dims="group")


def _coefficients(density: AgnosticDensity) -> _Coefficients:
    layout = density.layout
    priors = density.priors
    of_regressors = [_own_coefficients(density, equation) for equation in layout.equations]
    of_groups = [_own_intercepts(density, equation) for equation in layout.group_effects]
    if of_groups and not density.setup.spec.card:  # `AgnosticLayout.coefficients` says why
        of_groups[B] += of_groups[ETA]
    is_slope = np.arange(layout.k) > 0
    for number, position in enumerate(layout.similarities):
        similarity = pm.Normal(SIMILARITIES[number], priors.mean[position], priors.sd[position])
        seen_index = (ETA, B)[number]
        of_regressors[FIRST_DOUBTFUL + number] += similarity * of_regressors[seen_index] * is_slope
        if of_groups:
            of_groups[FIRST_DOUBTFUL + number] += similarity * of_groups[seen_index]
    return _Coefficients(pt.stack(of_regressors), pt.stack(of_groups) if of_groups else None)


def _seen_chances(indices: Tensor) -> _SeenChances:
    """The multinomial logit of `cells`."""
    eta = indices[ETA]
    against_no = pt.stack([pt.zeros_like(eta), eta - indices[B], eta])
    chances = pt.special.softmax(against_no, axis=0)
    return _SeenChances(chances[0], chances[1], chances[2])


def _unproved_share(unseen: Unseen) -> Tensor:
    """The share of the unproved yeses who take part."""
    if not unseen.has_proof_rate:
        return pm.Beta("unproved_true_share", *unseen.unproved_shape)
    _, failed, proved = unseen.raw_shares
    if isinstance(unseen.proof_rate, Prior) and failed:
        prior = pm.Beta.dist(*unseen.proof_rate.parameters)
        rate = pm.Truncated("proof_rate", prior, lower=unseen.least_proof_rate, upper=1.0)
        share = proved * (1 / rate - 1) / failed
    else:
        share = pt.as_tensor(unseen(0.0, 0.0).of_unproved)
    return pm.Deterministic("unproved_true_share", share)


def _false_no_share(unseen: Unseen, unproved_share: Number) -> Tensor:
    """The share of the noes who take part."""
    measure = unseen.measure
    noes, failed, proved = unseen.raw_shares
    true_yeses = proved + failed * unproved_share
    if unseen.known:
        known = known_level(unseen.known, true_yeses, noes)
        level = pm.TruncatedNormal(
            measure, known.mean, known.error, lower=known.least, upper=known.most
        )
        # The mass within the range is evidence about the true yeses, and truncation divides it out.
        figure = pm.Normal.dist(known.mean, known.error)
        log_cdf_most = pm.logcdf(figure, known.most)
        log_cdf_least = pm.logcdf(figure, known.least)
        log_mass = log_cdf_most + pt.log1mexp(log_cdf_least - log_cdf_most)
        pm.Potential("known", known.log_agreement + log_mass)
    elif measure == "false_no_share":
        return pm.Beta(measure, *unseen.noes_shape)
    else:
        prior = pm.Beta.dist(*unseen.noes_shape)
        level = pm.Truncated(measure, prior, lower=0.0, upper=noes / (noes + true_yeses))
    return pm.Deterministic("false_no_share", share_from(measure, level, true_yeses, noes))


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
        (model["observed"], pt.as_tensor(setup.observed_values)),
        (model[f"{COVARIATES}_regressors"], model["fitted_regressors"]),
    ]
    if setup.spec.groups:
        pairs.append((model["group_index"], model["fitted_group_index"]))
    refuse = CheckAndRaise(
        ValueError, f"The term {name!r} cannot follow pm.set_data. Make a new bp.Model instead."
    )
    pm.Potential(name, refuse(term, *(pt.all(pt.eq(now, fitted)) for now, fitted in pairs)))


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


def _chances_before_audit(indices: Tensor, check_rate: float) -> dict[int, Tensor]:
    """Each row's chance of each code that the answer and the check can give."""
    no, failed, proved = _seen_chances(indices)
    return {
        seen.SAID_NO: no,
        seen.FAILED: failed * check_rate,
        seen.PROVED: proved * check_rate,
        seen.SAID_YES: (failed + proved) * (1 - check_rate),
    }


def _add_outcome(chances: dict[int, Tensor], observed: Tensor) -> None:
    """The observed variable. Its values stop at the last whose code has a chance."""
    last_value = max(seen.AGNOSTIC_VALUES.index(code) for code in chances)
    impossible = pt.zeros_like(chances[seen.SAID_NO])
    by_value = [chances.get(code, impossible) for code in seen.AGNOSTIC_VALUES[: last_value + 1]]
    pm.Categorical("outcome", pt.stack(by_value, axis=1), observed=observed, dims="row")


def build_model(setup: Setup) -> pm.Model:
    """The same posterior that `sample_posterior` draws from, before any design adjustment."""
    density, _ = tempered_density(setup, "nuts")
    rows = setup.rows
    every_row = density.every_row
    with pm.Model(coords=coordinates(setup, term_labels(density.layout))) as model:
        coefficients = _coefficients(density)
        observed = pm.Data("observed", setup.observed_values, dims="row")

        # The unseen shares describe the fitted rows, even after `outcome` is given new ones.
        fitted_indices = coefficients.indices(every_row, "fitted_regressors", "fitted_group_index")
        unproved_share = _unproved_share(density.unseen) if setup.spec.card else 0.0
        false_no_share = _false_no_share(density.unseen, unproved_share)
        shares = {seen.NOES: false_no_share, seen.UNPROVED: unproved_share}

        indices = coefficients.indices(every_row, f"{COVARIATES}_regressors", "group_index")
        chances = _chances_before_audit(indices, rows.check_rate)
        for number, group in enumerate(setup.spec.doubtful):
            audit_rate = rows.audit_rate(group)
            if not audit_rate:
                continue
            members = np.flatnonzero(rows.members(group))
            fitted_index = fitted_indices[FIRST_DOUBTFUL + number]
            alpha = _intercept(fitted_index[members], every_row.weights[members], shares[group])
            log_odds = alpha + indices[FIRST_DOUBTFUL + number]
            in_group = chances[group.code]
            chances[group.stays_out] = in_group * audit_rate * pt.sigmoid(-log_odds)
            chances[group.takes_part] = in_group * audit_rate * pt.sigmoid(log_odds)
            chances[group.code] = in_group * (1 - audit_rate)
            _add_audit_weights(density, number, alpha + fitted_index)
        _add_outcome(chances, observed)
        _add_seen_weights(density, fitted_indices)
    return model
