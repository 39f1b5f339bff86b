"""The checks that run after every fit, and add to its `problems`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayes_ppo import seen
from bayes_ppo.checks.predictive import misfit_problems
from bayes_ppo.errors import Problem
from bayes_ppo.estimands.rates import overall_rates
from bayes_ppo.families.agnostic.problems import agnostic_problems
from bayes_ppo.families.copula.audit import audit_problems
from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.families.copula.exclusion import exclusion_problems
from bayes_ppo.families.copula.fit import covariance_root
from bayes_ppo.inference.density import Method
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.intervals import critical_value, two_sided
from bayes_ppo.inference.optimiser import Maximum, climb, inspect
from bayes_ppo.survey.setup import Setup

_VANISHING = 0.005
_LEVEL = 0.005


def _maximum(setup: Setup, method: Method, start: np.ndarray) -> tuple[CopulaDensity, Maximum]:
    target = CopulaDensity(setup, method)
    # Back from any boundary, where the gradient is too small to leave it.
    limits = 0.4 * target.layout.limits
    return target, inspect(
        target, climb(target, np.clip(start[: target.layout.size], -limits, limits))
    )


def shift_test(fitted: Estimates) -> tuple[float, float]:
    """The threshold shift and its p-value, from a likelihood ratio scaled by the design effect."""
    setup, k = fitted.setup.without_groups().vary(known=None), fitted.copula_layout.k
    _, plain = _maximum(setup, "mle", fitted.centre)
    target, shifted = _maximum(
        setup.vary(false_positives="1"), "mle", np.insert(plain.theta, k, 0.0)
    )
    ratio = 2 * max(shifted.value - plain.value, 0.0)
    if setup.needs_sandwich:
        effect = np.sum(covariance_root(target, shifted, "design")[k] ** 2) / np.sum(
            shifted.root[k] ** 2
        )
        ratio /= max(effect, 1.0)
    return float(shifted.theta[k]), float(two_sided(np.sqrt(ratio), fitted.facts.get("df")))


def _shift_problems(fitted: Estimates) -> Iterator[Problem]:
    shift, p_value = shift_test(fitted)
    if p_value < _LEVEL:
        yield Problem(
            "threshold_shift",
            f"The data ask for separate rates of false yeses and false noes (shift {shift:.2f}, "
            f"p = {max(p_value, 1e-300):.1g}). Plain PPO ties the two together, and "
            "is then biased. "
            'Refit with false_positives="1".',
        )


def _conflict_problems(fitted: Estimates) -> Iterator[Problem]:
    """Compare each outside figure with what the survey says without it."""
    setup = fitted.setup.without_groups().vary(known=None)
    target, maximum = _maximum(setup, "mle" if fitted.method == "mle" else "map", fitted.centre)
    root = covariance_root(target, maximum, "design" if setup.needs_sandwich else "hessian")
    values = target.layout.values(maximum.theta)
    for name, (mean, error) in fitted.setup.spec.known.figures.items():
        rate, slope = target.rate(name, values)
        own = np.linalg.norm(target.layout.chain_rule(values, slope) @ root)
        own = np.sqrt(own**2 + fitted.setup.known_errors[name][0] ** 2 - error**2)
        floor, its_error = setup.rows.share_with_error(setup.rows.seen == seen.PROVED)
        limit = critical_value(0.99, fitted.facts.get("df"))
        impossible = name == "prevalence" and mean + limit * np.hypot(error, its_error) < floor
        if abs(rate - mean) > limit * np.hypot(error, own) or impossible:
            beneath = (
                f" It is even below the {floor:.3f} that proved participation."
                if impossible
                else ""
            )
            yield Problem(
                "known_conflict",
                f"The known {name} of {mean:.3f} (± {error:.3f}) conflicts with the survey alone, "
                f"which gives {rate:.3f} (± {own:.3f}).{beneath} The fit is a compromise between "
                "them. Check that both cover the same people and year; if so, doubt the model.",
            )


def _extreme_rate(fitted: Estimates) -> Iterator[Problem]:
    target = CopulaDensity(fitted.setup, "mle")
    rate = target.rate("false_negative_rate", target.layout.values(fitted.centre))[0]
    if rate < _VANISHING:
        yield Problem(
            "boundary",
            f"The fit pushes the false-negative rate to almost 0 ({rate:.2%}), so prevalence sits "
            "on its floor and its standard error is too small. Checking yeses cannot show that no "
            "false noes exist. Report bounds() and sensitivity(), or use agnostic().",
        )
    if rate > 0.5 and not (fitted.setup.spec.known or fitted.setup.spec.validated.audit):
        yield Problem(
            "possible_mirror",
            f"The fit says that {rate:.0%} of participants deny taking part. That can be true, but "
            "it is also how the mirror image looks, in which the two equations have swapped roles. "
            "Check that each excluded variable is in the right equation, see modes, and compare "
            "agnostic().",
        )


def _implied_rate_problems(fitted: Estimates) -> Iterator[Problem]:
    """PO never sees a false yes, so hold the rate that it implies against the answers."""
    account, rates = fitted.setup.account, overall_rates(fitted).frame(0.95)
    (prevalence, denied, implied), errors = rates["estimate"], rates["std_error"]
    others = max(1 - prevalence, 1 / account.nobs)
    observed = max(account.shares["reported"] - prevalence * (1 - denied), 0) / others
    rows = fitted.setup.rows
    own = rows.share_with_error(rows.said_yes & (rows.seen != seen.PROVED))[1] / others
    error = np.hypot(errors.iloc[2], max(own, 0.5 / np.sqrt(others * account.nobs)))
    if two_sided((implied - observed) / error, fitted.facts.get("df")) < _LEVEL:
        yield Problem(
            "implied_false_yeses",
            f"PO implies a false-positive rate of {implied:.3f}, but the answers put it near "
            f"{observed:.3f}. Prevalence and the false-negative rate do not rest on that. The "
            "false-positive rate, misreporting effects, and predictions of answers or from answers "
            'do: for those, fit PPO with false_positives="1".',
        )


def _card_problems(setup: Setup) -> Iterator[Problem]:
    """What the paper's models assume in place of a card, and of an audit of unproved yeses."""
    spec, audited = setup.spec, setup.account.audited_unproved
    unused = f" It does not use the audit of {audited:,} unproved yeses." if audited else ""
    if spec.card and spec.proof_rate == 1.0:
        yield Problem(
            "card_taken_as_record",
            f"The check is a card, but {spec.name} counts every unproved yes as false, as the "
            f"paper does, so its prevalence is likely too low.{unused} Use agnostic(), or give "
            "proof_rate=.",
        )
    elif unused:
        yield Problem(
            "audit_not_used",
            f"{spec.name} takes the share of unproved yeses who are true from proof_rate.{unused} "
            "agnostic() does.",
        )


def with_problems(fitted: Estimates) -> Estimates:
    """The same fit with every problem that can be found without the user's help."""
    spec = fitted.setup.spec
    found = [*fitted.problems]
    if spec.likelihood in ("po", "ppo") and fitted.method != "sml":
        found = [
            *exclusion_problems(fitted),
            *found,
            *_extreme_rate(fitted),
            *misfit_problems(fitted),
            *audit_problems(fitted),
        ]
        if spec.likelihood == "ppo" and spec.false_positives is None:
            found += _shift_problems(fitted)
        if spec.likelihood == "po" and spec.reported:
            found += _implied_rate_problems(fitted)
        if spec.known:
            found += _conflict_problems(fitted)
    if spec.agnostic:
        rest = "Effects, predictions and pooled rates" if spec.groups else "Effects and predictions"
        scope = f" {rest} rest on that shape, but the overall rates hardly do."
        found += [*agnostic_problems(fitted), *misfit_problems(fitted, scope)]
    elif spec.likelihood in ("po", "ppo"):
        found += _card_problems(fitted.setup)
    return replace(fitted, problems=(*found, *fitted.setup.account.problems))
