"""The agnostic model in plain PyTensor operations.

The sampler's deviates for the unseen shares appear here as the truncated distributions that they
stand for.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.raise_op import CheckAndRaise

from bayes_ppo import seen
from bayes_ppo.families.agnostic.density import AgnosticDensity
from bayes_ppo.families.agnostic.fit import tempered_density
from bayes_ppo.families.agnostic.kernel import UNSEEN_GROUP_SD
from bayes_ppo.families.agnostic.unseen import known_level, share_from
from bayes_ppo.families.agnostic.variables import SIMILARITIES, term_labels
from bayes_ppo.pymc_model.variables import coordinates
from bayes_ppo.spec.model import COVARIATES
from bayes_ppo.spec.priors import Prior
from bayes_ppo.survey.setup import Setup

_NEWTON_STEPS = 7


def _coefficients(target: AgnosticDensity) -> tuple[Any, Any]:
    """The coefficients of every index, with α at 0, and their group intercepts or None."""
    layout, priors = target.layout, target.priors
    scaling, slopes, intercepts = target.setup.equations[COVARIATES].scaling, [], []
    for name, block in layout.blocks.items():
        first = int(block.start in layout.share_deviates)  # α is solved for
        own = slice(block.start + first, block.stop)
        value = pt.zeros(layout.k)
        if own.stop > own.start:
            raw = pm.Normal(f"raw_{name}", dims=f"{name}_term")
            raw = pt.sinh(raw) if priors.heavy[own].all() else raw
            value = pt.concatenate([np.zeros(first), priors.mean[own] + priors.sd[own] * raw])
            # The index is built from the named coefficients, so that pm.do on them takes effect.
            named = pm.Deterministic(name, pt.dot(scaling, value)[first:], dims=f"{name}_term")
            standardised = pt.dot(np.linalg.inv(scaling[first:, first:]), named)
            value = pt.concatenate([np.zeros(first), standardised])
        slopes.append(value)
    for name in layout.group_effects:
        sd = UNSEEN_GROUP_SD
        if name in layout.group_sds:
            sd = pm.HalfNormal(f"{name}_group_sd", *priors.group_sd.parameters)
        effects = sd * pm.Normal(f"raw_{name}_group", dims="group")
        intercepts.append(pm.Deterministic(f"{name}_group", effects, dims="group"))
    if intercepts and not target.setup.spec.card:
        intercepts[1] += intercepts[0]
    for j, (name, position) in enumerate(zip(SIMILARITIES, layout.similarities, strict=False)):
        similarity = pm.Normal(name, priors.mean[position], priors.sd[position])
        slopes[2 + j] += similarity * slopes[j] * (np.arange(layout.k) > 0)
        if intercepts:
            intercepts[2 + j] += similarity * intercepts[j]
    return pt.stack(slopes), pt.stack(intercepts) if intercepts else None


def _seen(indices: Any) -> Any:
    """The chances of a no, a failed yes and a proved yes."""
    eta, b = indices[0], indices[1]
    return pt.special.softmax(pt.stack([pt.zeros_like(eta), eta - b, eta]), axis=0)


def _unproved_share(target: AgnosticDensity) -> Any:
    spec, (_, failed, proved) = target.setup.spec, target.unseen.raw
    if spec.proof_rate == 1.0:
        return pm.Beta("unproved_true_share", *target.unseen.unproved_shape)
    floor = proved / (failed + proved)
    if isinstance(spec.proof_rate, Prior) and failed:
        prior = pm.Beta.dist(*spec.proof_rate.parameters)
        rate = pm.Truncated("proof_rate", prior, lower=floor, upper=1.0)
        share = proved * (1 / rate - 1) / failed
    else:
        share = pt.as_tensor(target.unseen(0.0, 0.0)[1])
    return pm.Deterministic("unproved_true_share", share)


def _false_no_share(target: AgnosticDensity, unproved_share: Any) -> Any:
    measure, known, (noes, failed, proved) = (
        target.unseen.measure,
        target.unseen.known,
        target.unseen.raw,
    )
    true_yeses = proved + failed * unproved_share
    if known:
        mean, error, least, most, agreement = known_level(known, true_yeses, noes)
        level = pm.TruncatedNormal(measure, mean, error, lower=least, upper=most)
        ends = [pm.logcdf(pm.Normal.dist(mean, error), end) for end in (most, least)]
        pm.Potential("known", agreement + ends[0] + pt.log1mexp(ends[1] - ends[0]))
    elif measure == "false_no_share":
        return pm.Beta(measure, *target.unseen.shape)
    else:
        prior = pm.Beta.dist(*target.unseen.shape)
        level = pm.Truncated(measure, prior, lower=0.0, upper=noes / (noes + true_yeses))
    return pm.Deterministic("false_no_share", share_from(measure, level, true_yeses, noes))


def _intercept(index: Any, weights: np.ndarray, share: Any) -> Any:
    """`solve_intercept`, as a fixed number of Newton steps inside a bracket.

    At the root, the last two steps alone give the right first and second derivatives.
    """
    weights, goal = weights / weights.sum(), pm.math.logit(share)

    def step(alpha: Any) -> Any:
        chances, others = pt.sigmoid(alpha + index), pt.sigmoid(-alpha - index)
        mean, rest = pt.dot(weights, chances), pt.dot(weights, others)
        return (goal - pt.log(mean / rest)) * mean * rest / pt.dot(weights, chances * others)

    low, high, alpha = goal - index.max(), goal - index.min(), goal - pt.dot(weights, index)
    for _ in range(_NEWTON_STEPS):
        moved = alpha + step(alpha)
        low, high = pt.switch(moved > alpha, alpha, low), pt.switch(moved < alpha, alpha, high)
        alpha = pt.switch((low <= moved) & (moved <= high), moved, (low + high) / 2)
    alpha = disconnected_grad(alpha)
    alpha += step(alpha)
    return alpha + step(alpha)


def _add_for_fitted_rows(setup: Setup, name: str, term: pt.TensorVariable) -> None:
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


def build_model(setup: Setup) -> pm.Model:
    """The same posterior that `sample_posterior` draws from, before any design adjustment."""
    target, rows = tempered_density(setup, "nuts")[0], setup.rows
    every = target.every_row
    with pm.Model(coords=coordinates(setup, term_labels(target.layout))) as model:
        slopes, intercepts = _coefficients(target)
        observed = pm.Data("observed", setup.observed_values, dims="row")

        def indices(regressors: str, groups: str) -> Any:
            index = pt.dot(slopes, pm.Data(regressors, every.columns))
            return (
                index
                if intercepts is None
                else index + intercepts[:, pm.Data(groups, every.groups)]
            )

        # The unseen shares describe the fitted rows, even after `outcome` is given new ones.
        fitted = indices("fitted_regressors", "fitted_group_index")
        unproved_share = _unproved_share(target) if setup.spec.card else 0.0
        shares = (_false_no_share(target, unproved_share), unproved_share)

        current = indices(f"{COVARIATES}_regressors", "group_index")
        no, failed, proved = (_seen(current)[j] for j in range(3))
        checked = rows.check_rate
        chances = {
            seen.SAID_NO: no,
            seen.FAILED: failed * checked,
            seen.PROVED: proved * checked,
            seen.SAID_YES: (failed + proved) * (1 - checked),
        }
        for j, group in enumerate(setup.spec.doubtful):
            if not (rate := rows.audit_rate(group)):
                continue
            members, audit = np.flatnonzero(rows.members(group)), target.audits[j]
            alpha = _intercept(fitted[2 + j][members], every.weights[members], shares[j])
            for code, sign in ((group.stays_out, -1), (group.takes_part, 1)):
                chances[code] = (
                    chances[group.code] * rate * pt.sigmoid(sign * (alpha + current[2 + j]))
                )
            chances[group.code] = chances[group.code] * (1 - rate)
            if np.abs(extra := audit.audit_weights - 1).max() > 1e-12:
                audited = np.flatnonzero(rows.audited(group))
                signed = (2 * audit.found - 1) * (alpha + fitted[2 + j][audited])
                name = ("audit_weights", "unproved_audit_weights")[j]
                _add_for_fitted_rows(setup, name, pt.dot(extra, -pt.softplus(-signed)))
        possible = seen.AGNOSTIC_VALUES[: 1 + max(map(seen.AGNOSTIC_VALUES.index, chances))]
        pm.Categorical(
            "outcome",
            pt.stack([chances.get(code, pt.zeros_like(no)) for code in possible], axis=1),
            observed=observed,
            dims="row",
        )
        if (target.seen_weights != 1).any():
            agreeing = np.array(
                [setup.outcomes & code > 0 for code in (seen.SAID_NO, seen.FAILED, seen.PROVED)]
            )
            _add_for_fitted_rows(
                setup,
                "weights",
                pt.dot(target.seen_weights - 1, pt.log((agreeing * _seen(fitted)).sum(axis=0))),
            )
    return model
