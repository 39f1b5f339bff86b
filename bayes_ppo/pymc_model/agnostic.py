"""The agnostic model in plain PyTensor operations.

The sampler's deviates for the unseen shares appear here as the truncated distributions that they
stand for.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_ppo import seen
from bayes_ppo.estimators.agnostic.fit import tempered_target
from bayes_ppo.estimators.agnostic.layout import UNSEEN_GROUP_SD
from bayes_ppo.estimators.agnostic.target import AgnosticTarget
from bayes_ppo.estimators.agnostic.unseen import known_level, share_from
from bayes_ppo.pymc_model.variables import coordinates
from bayes_ppo.spec.model import COVARIATES
from bayes_ppo.spec.priors import Prior
from bayes_ppo.survey.setup import Setup

_NEWTON_STEPS = 6


def _coefficients(target: AgnosticTarget) -> tuple[Any, Any]:
    """The coefficients of η, b and g - α as (3, k), and their group intercepts or None."""
    layout, priors = target.layout, target.priors
    scaling, slopes, intercepts = target.setup.equations[COVARIATES].scaling, [], []
    for name, block in layout.blocks.items():
        first = int(name == "false_noes")  # α is solved for
        own = slice(block.start + first, block.stop)
        value = pt.zeros(layout.k)
        if own.stop > own.start:
            raw = pm.Normal(f"raw_{name}", dims=f"{name}_term")
            raw = pt.sinh(raw) if own == priors.heavy else raw
            value = pt.concatenate([np.zeros(first), priors.mean[own] + priors.sd[own] * raw])
            pm.Deterministic(name, pt.dot(scaling, value)[first:], dims=f"{name}_term")
        slopes.append(value)
    for name in layout.group_effects:
        sd = UNSEEN_GROUP_SD
        if name in layout.group_sds:
            sd = pm.HalfNormal(f"{name}_group_sd", *priors.group_sd.parameters)
        effects = sd * pm.Normal(f"raw_{name}_group", dims="group")
        intercepts.append(pm.Deterministic(f"{name}_group", effects, dims="group"))
    similarity = pm.Normal(
        "similarity", priors.mean[layout.similarity], priors.sd[layout.similarity]
    )
    slopes[2] += similarity * slopes[0] * (np.arange(layout.k) > 0)
    if not intercepts:
        return pt.stack(slopes), None
    intercepts[2] += similarity * intercepts[0]
    return pt.stack(slopes), pt.stack(intercepts)


def _seen(indices: Any) -> Any:
    """The chances of a no, a failed yes and a proved yes."""
    eta, b = indices[0], indices[1]
    return pt.special.softmax(pt.stack([pt.zeros_like(eta), eta - b, eta]), axis=0)


def _false_no_share(target: AgnosticTarget, yes: Any, proved: Any) -> Any:
    spec, measure = target.setup.spec, target.unseen.measure
    if isinstance(spec.proof_rate, Prior):
        prior = pm.Beta.dist(*spec.proof_rate.parameters)
        rate = pm.Truncated("proof_rate", prior, lower=proved / yes, upper=1.0)
    else:
        rate = pt.maximum(spec.proof_rate, proved / yes)
    true_yeses, noes = proved / rate, 1 - yes
    if spec.known:
        mean, error, least, most, agreement = known_level(spec.known, true_yeses, noes)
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
    """`solve_intercept`, as a fixed number of differentiable steps."""
    weights, goal = weights / weights.sum(), pm.math.logit(share)
    alpha = goal - pt.dot(weights, index)
    for _ in range(_NEWTON_STEPS):
        chances = pt.sigmoid(alpha + index)
        mean = pt.dot(weights, chances)
        slope = pt.dot(weights, chances * (1 - chances)) / (mean * (1 - mean))
        alpha += (goal - pm.math.logit(mean)) / slope
    return alpha


def build_agnostic_model(setup: Setup) -> pm.Model:
    """The same posterior that `sample_agnostic` draws from, before any design adjustment."""
    target, rows = tempered_target(setup, "nuts")[0], setup.rows
    every, count = target.every_row, len(rows.seen)
    with pm.Model(coords={**coordinates(setup, target.layout), "row": range(count)}) as model:
        slopes, intercepts = _coefficients(target)

        def indices(regressors: str, groups: str) -> Any:
            index = pt.dot(slopes, pm.Data(regressors, every.columns))
            return (
                index
                if intercepts is None
                else index + intercepts[:, pm.Data(groups, every.groups)]
            )

        # The unseen shares describe the fitted rows, even after `outcome` is given new ones.
        fitted = indices("fitted_regressors", "fitted_group_index")
        _, failed, proved = (pt.dot(_seen(fitted)[j], every.weights / count) for j in range(3))
        share = _false_no_share(target, failed + proved, proved)

        current = indices(f"{COVARIATES}_regressors", "group_index")
        no, failed, proved = (_seen(current)[j] for j in range(3))
        checked, audited = rows.check_rate, rows.audit_rate
        chances = [
            no * (1 - audited),
            failed * checked,
            proved * checked,
            (failed + proved) * (1 - checked),
        ]
        values = seen.observed_values(rows.seen, "agnostic")
        if audited:
            noes = np.flatnonzero(~rows.said_yes)
            alpha = _intercept(fitted[2][noes], every.weights[noes], share)
            chances += [no * audited * pt.sigmoid(sign * (alpha + current[2])) for sign in (-1, 1)]
            extra = target.audit_weights - 1
            if np.abs(extra).max() > 1e-12:
                signed = (2 * target.found - 1) * (alpha + fitted[2][target.audited])
                pm.Potential("audit_weights", pt.dot(extra, -pt.softplus(-signed)))
        pm.Categorical(
            "outcome",
            pt.stack(chances, axis=1),
            observed=pm.Data("observed", values, dims="row"),
            dims="row",
        )
        if setup.spec.design and setup.spec.design.weights:
            agreeing = np.array(
                [rows.seen & code > 0 for code in (seen.SAID_NO, seen.FAILED, seen.PROVED)]
            )
            pm.Potential(
                "weights", pt.dot(every.weights - 1, pt.log((agreeing * _seen(fitted)).sum(axis=0)))
            )
    return model
