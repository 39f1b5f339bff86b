"""The checks that run after every fit of PO or PPO, and add to its `problems`."""

from collections.abc import Iterator

import numpy as np

from bayes_ppo.arrays import Floats
from bayes_ppo.checks.predictive import misfit_problems
from bayes_ppo.design.intervals import critical_value, two_sided
from bayes_ppo.errors import Problem, series
from bayes_ppo.estimands.rates import overall_rates
from bayes_ppo.families.copula.audit import audit_problems
from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.families.copula.exclusion import exclusion_problems
from bayes_ppo.families.copula.refits import CLEAR_OF_LIMITS
from bayes_ppo.families.copula.variance import covariance_root
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.optimiser import Maximum, climb, inspect
from bayes_ppo.spec.model import AGNOSTIC_KEYS, Spec
from bayes_ppo.survey.setup import Setup

_VANISHING = 0.005  # a false-negative rate
_LEVEL = 0.005  # of the tests


def find_problems(fitted: Estimates) -> list[Problem]:
    """The fit's own problems, among all the others that can be found. The rivals get no others."""
    spec = fitted.setup.spec
    if not spec.uses_check:
        return list(fitted.problems)
    if fitted.method == "sml":
        return [*fitted.problems, *_card_problems(fitted.setup), *_unused_priors(spec)]
    problems = [
        *exclusion_problems(fitted),
        *fitted.problems,
        *_extreme_rate_problems(fitted),
        *misfit_problems(fitted),
        *audit_problems(fitted),
    ]
    if spec.likelihood == "ppo" and spec.false_positives is None:
        problems += _shift_problems(fitted)
    if spec.likelihood == "po" and spec.reported:
        problems += _implied_rate_problems(fitted)
    if spec.known:
        problems += _known_problems(fitted)
    problems += _card_problems(fitted.setup)
    problems += _unused_priors(spec)
    return problems


def _maximum_near(density: CopulaDensity, start: Floats) -> Maximum:
    """The maximum above a θ, which may go on with varying intercepts that this density lacks."""
    limits = CLEAR_OF_LIMITS * density.layout.limits
    start = np.clip(start[: density.layout.size], -limits, limits)
    return inspect(density, climb(density, start))


def shift_test(fitted: Estimates) -> tuple[float, float]:
    """The threshold shift and its p-value, from a likelihood ratio scaled by the design effect."""
    setup = fitted.setup.without_groups().vary(known=None)
    plain = _maximum_near(CopulaDensity(setup, "mle"), fitted.centre)
    with_shift = CopulaDensity(setup.vary(false_positives="1"), "mle")
    shift = with_shift.layout.blocks["false_positives"].start
    shifted = _maximum_near(with_shift, np.insert(plain.theta, shift, 0.0))
    ratio = 2 * max(shifted.value - plain.value, 0.0)
    if setup.needs_sandwich:
        design_variance = np.sum(covariance_root(with_shift, shifted, "design")[shift] ** 2)
        model_variance = np.sum(shifted.root[shift] ** 2)
        ratio /= max(design_variance / model_variance, 1.0)
    return float(shifted.theta[shift]), float(two_sided(np.sqrt(ratio), fitted.df))


def _shift_problems(fitted: Estimates) -> Iterator[Problem]:
    shift, p_value = shift_test(fitted)
    if p_value < _LEVEL:
        yield Problem(
            "threshold_shift",
            f"The data ask for separate rates of false yeses and false noes (shift {shift:.2f}, "
            f"p = {max(p_value, 1e-300):.1g}). Plain PPO ties the two together, and is then "
            'biased. Refit with false_positives="1".',
        )


def _known_problems(fitted: Estimates) -> Iterator[Problem]:
    """Compare each outside figure with what the survey says without it."""
    setup = fitted.setup.without_groups().vary(known=None)
    density = CopulaDensity(setup, "mle" if fitted.method == "mle" else "map")
    maximum = _maximum_near(density, fitted.centre)
    root = covariance_root(density, maximum, "design" if setup.needs_sandwich else "hessian")
    values = density.layout.values(maximum.theta)
    proved, proved_error = setup.rows.share_with_error(setup.rows.proved)
    limit = critical_value(0.99, fitted.df)

    for name, (mean, error) in fitted.setup.spec.known_figures.items():
        rate, gradient = density.rate(name, values)
        parameter_error = np.linalg.norm(density.layout.chain_rule(values, gradient) @ root)
        # The figure's error about these rows' own rate includes the sampling of their covariates.
        error_in_sample, _ = fitted.setup.known_errors[name]
        survey_error = np.sqrt(parameter_error**2 + error_in_sample**2 - error**2)
        disagrees = abs(rate - mean) > limit * np.hypot(error, survey_error)
        impossible = name == "prevalence" and mean + limit * np.hypot(error, proved_error) < proved
        if not (disagrees or impossible):
            continue
        message = (
            f"The known {name} of {mean:.3f} (± {error:.3f}) conflicts with the survey alone, "
            f"which gives {rate:.3f} (± {survey_error:.3f})."
        )
        if impossible:
            message += f" It is even below the {proved:.3f} that proved participation."
        yield Problem(
            "known_conflict",
            f"{message} The fit is a compromise between them. Check that both cover the same "
            "people and year; if so, doubt the model.",
        )


def _extreme_rate_problems(fitted: Estimates) -> Iterator[Problem]:
    """A false-negative rate near 0, or over a half."""
    spec = fitted.setup.spec
    density = CopulaDensity(fitted.setup, "mle")
    rate, _ = density.rate("false_negative_rate", density.layout.values(fitted.centre))
    if rate < _VANISHING:
        yield Problem(
            "boundary",
            f"The fit pushes the false-negative rate to almost 0 ({rate:.2%}), so prevalence sits "
            "on its floor and its standard error is too small. Checking yeses cannot show that no "
            "false noes exist. Report bounds() and sensitivity(), or use agnostic().",
        )
    if rate > 0.5 and not (spec.known or spec.check.audit):
        yield Problem(
            "possible_mirror",
            f"The fit says that {rate:.0%} of participants deny taking part. That can be true, but "
            "it is also how the mirror image looks, in which the two equations have swapped roles. "
            "Check that each excluded variable is in the right equation, see modes, and compare "
            "agnostic().",
        )


def _implied_rate_problems(fitted: Estimates) -> Iterator[Problem]:
    """PO never sees a false yes, so hold the rate that it implies against the answers."""
    account = fitted.setup.account
    rows = fitted.setup.rows
    rates = overall_rates(fitted).frame(0.95)
    prevalence = rates.loc["prevalence", "estimate"]
    true_yeses = prevalence * (1 - rates.loc["false_negative_rate", "estimate"])
    stays_out = max(1 - prevalence, 1 / account.nobs)
    observed = max(account.shares["reported"] - true_yeses, 0) / stays_out
    implied = rates.loc["false_positive_rate", "estimate"]

    _, unproved_error = rows.share_with_error(rows.said_yes & ~rows.proved)
    observed_error = max(unproved_error / stays_out, 0.5 / np.sqrt(stays_out * account.nobs))
    error = np.hypot(rates.loc["false_positive_rate", "std_error"], observed_error)
    if two_sided((implied - observed) / error, fitted.df) < _LEVEL:
        yield Problem(
            "implied_false_yeses",
            f"PO implies a false-positive rate of {implied:.3f}, but the answers put it near "
            f"{observed:.3f}. Prevalence and the false-negative rate do not rest on that. The "
            "false-positive rate, misreporting effects, and predictions of answers or from answers "
            'do: for those, fit PPO with false_positives="1".',
        )


def _card_problems(setup: Setup) -> Iterator[Problem]:
    """What the paper's models assume in place of a card, and of an audit of unproved yeses."""
    spec = setup.spec
    audited = setup.account.audited_unproved
    unused = f" It does not use the audit of {audited:,} unproved yeses." if audited else ""
    if spec.card_without_rate:
        yield Problem(
            "card_taken_as_record",
            f"The check is a card, but {spec.name} counts every unproved yes as false, as the "
            f"paper does, so its prevalence is likely too low.{unused} Use agnostic(), or give "
            "proof_rate=.",
        )
    elif audited:
        yield Problem(
            "audit_not_used",
            f"{spec.name} takes the share of unproved yeses who are true from proof_rate.{unused} "
            "agnostic() does.",
        )
    if setup.account.audited_unchecked:
        yield Problem(
            "audit_not_used",
            f"{spec.name} takes the unchecked yeses to be like the checked ones. It does not use "
            f"the audit of {setup.account.audited_unchecked:,} of them. agnostic() does.",
        )


def _unused_priors(spec: Spec) -> Iterator[Problem]:
    """The arguments that are kept only for `Result.agnostic`."""
    unused = [f"the prior on {key}" for key in spec.own_priors if key in AGNOSTIC_KEYS]
    if spec.topic != "any":
        unused.append("the prior that topic= chooses")
    if unused:
        yield Problem(
            "prior_not_used",
            f"{spec.name} does not use {series(unused, 'or')}. Only the agnostic model does, as in "
            f"agnostic(). To give {spec.name} an outside figure for the false-negative rate or for "
            "prevalence, use known=.",
        )
