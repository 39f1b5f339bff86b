"""True prevalence and the two misreporting rates."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayes_ppo import seen
from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.errors import ProblemWarning, SpecError
from bayes_ppo.estimands.averages import RowFunction, average, chance_of, few_clusters
from bayes_ppo.estimands.completion import completed_rates
from bayes_ppo.estimands.quantity import Quantity, combine, remember, require_parametric
from bayes_ppo.families.agnostic.fit import card_reading
from bayes_ppo.families.agnostic.parameters import FALSE_NO_MEASURE
from bayes_ppo.families.agnostic.unseen import prevalence_error
from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.survey.subgroups import find_subgroup, is_modelled, model_name, subgroups

RATES = ("prevalence", "false_negative_rate", "false_positive_rate")
_DRAWS = 4000
_SUBGROUP_DRAWS = 1000


def _rate_function(fitted: Estimates) -> tuple[RowFunction, tuple[str, ...]]:
    """Prevalence is ΣF(b)/n; the misreporting rates are Σ(F(b) − P)/ΣF(b) and ΣQ/Σ(1 − F(b))."""
    require_parametric(fitted, "rates")
    setup = fitted.setup
    columns, groups = setup.columns, setup.group_codes(setup.rows.frame)
    if setup.spec.likelihood == "probit":
        return (
            lambda v: (chance_of("participation", fitted, v, columns, groups)[:, None], None)
        ), RATES[:1]

    def function(values: Floats) -> tuple[Floats, Floats]:
        codes = (seen.TAKES_PART, seen.FALSE_NO, seen.FALSE_YES)
        above = np.stack(fitted.layout.chances(codes, values, columns, groups), axis=1)
        true = above[:, 0]
        return above, np.stack([np.ones_like(true), true, 1 - true], axis=1)

    return function, RATES


def _from_totals(fitted: Estimates) -> Callable[[Floats], Floats] | None:
    """The overall rates from the likelihood's own totals, which need no array of rows."""
    if fitted.setup.spec.likelihood == "probit":
        return None
    target = CopulaDensity(fitted.setup.vary(priors="flat"), "nuts")

    shares: Callable[[Floats], Floats] = target.shares
    if fitted.draws is None:  # the delta method needs only the tangent
        shares = target.tangent_shares(target.layout.values(fitted.centre))

    def rates(stack: Floats) -> Floats:
        part, true, false = np.transpose([shares(values) for values in stack])
        with np.errstate(all="ignore"):  # nobody takes part, or everybody
            return np.column_stack([part, 1 - true / part, false / (1 - part)])[..., None]

    return rates


def _drawn(
    fitted: Estimates, index: pd.Index, estimate: Floats, draws: Floats, share: bool = True
) -> Quantity:
    """A quantity whose draws have all of its uncertainty."""
    spread, df = draws.reshape(len(draws), -1), fitted.facts.get("df")
    return Quantity(index, estimate.ravel(), spread, np.zeros(len(index)), True, share, df, True)


def _agnostic_overall(fitted: Estimates) -> Quantity:
    """The completed rows' rates, but for those that an outside figure gives for the population."""
    setup = fitted.setup
    rates = completed_rates(fitted, np.zeros(setup.account.nobs, dtype=int), _DRAWS)
    estimate, in_sample, draws = (part[..., 0, :] for part in rates)
    known = setup.spec.known.figures if setup.spec.known else {}
    if "false_negative_rate" in known:
        draws[:, 1] = fitted.some_draws(_DRAWS)[:, FALSE_NO_MEASURE]
        point = fitted.draws is None
        estimate[1] = fitted.centre[FALSE_NO_MEASURE] if point else np.median(draws[:, 1])
    # The figure corrects the luck of this sample, unless the sample has proved more than it allows.
    if "prevalence" in known and known["prevalence"][0] > setup.rows.share(setup.rows.proved):
        mean, error = known["prevalence"]
        kept = (error / prevalence_error(setup)) ** 2
        noise = np.random.default_rng(0).normal(0, error * np.sqrt(1 - kept), len(draws))
        draws[:, 0] = kept * in_sample[:, 0] + (1 - kept) * mean + noise
        estimate[0] = kept * estimate[0] + (1 - kept) * mean
    return _drawn(fitted, pd.Index(RATES, name="rate"), estimate, draws)


def overall_rates(fitted: Estimates) -> Quantity:
    """The rates in the whole population."""

    def compute() -> Quantity:
        if fitted.setup.spec.agnostic:
            return _agnostic_overall(fitted)
        function, names = _rate_function(fitted)
        values, variance = average(fitted, function, _DRAWS, shortcut=_from_totals(fitted))
        known = fitted.setup.spec.known
        # An outside figure describes the population itself, so it also corrects for the luck of
        # the draw in these rows' covariates.
        for name, (actual, _) in fitted.setup.known_errors.items():
            (mean, error), j = known.figures[name], names.index(name)
            kept = (error / actual) ** 2
            values[:, j] = kept * values[:, j] + (1 - kept) * mean
            variance[j] = (1 - kept) * error**2
        return combine(
            fitted, values, pd.Index(names, name="rate"), variance, share=True, few=False
        )

    return remember(fitted, "rates", compute)


def rates_with_a_card(fitted: Estimates) -> Quantity | None:
    """The overall rates under the other reading of a check whose kind was not stated, if any."""
    if all(problem.code != "proof_not_stated" for problem in fitted.problems):
        return None
    return remember(fitted, "rates with a card", lambda: overall_rates(card_reading(fitted.setup)))


def true_yes_share(fitted: Estimates) -> Quantity:
    """The share that takes part and says so: all who proved it, and some other yeses."""
    setup, codes = fitted.setup, fitted.setup.outcomes
    doubtful = np.flatnonzero((codes & seen.TRUE_YES > 0) & (codes != seen.PROVED))
    if not setup.spec.card:
        doubtful = doubtful[codes[doubtful] == seen.SAID_YES]
    given = (setup.columns[:, doubtful], setup.group_codes(setup.rows.frame.iloc[doubtful]))

    def function(values: Floats) -> tuple[Floats, None]:
        shares = np.tile(1.0 * (codes == seen.PROVED), (len(values), 1))
        if len(doubtful):
            part, whole = (
                fitted.layout.log_chances(codes[doubtful] & cells, values, *given)
                for cells in (seen.TRUE_YES, seen.ANYTHING)
            )
            shares[:, doubtful] = np.exp(part - whole)
        return shares[:, None], None

    values, variance = average(fitted, function, _SUBGROUP_DRAWS)
    return combine(fitted, values, pd.Index(["true_yes"]), variance, share=True, few=False)


def warn_if_unmodelled(fitted: Estimates, by: Any) -> None:
    """Say when subgroup figures cannot show the subgroups' own differences."""
    if fitted.setup.spec.agnostic:
        return  # each subgroup starts from its own answers and proofs
    if not is_modelled(fitted.setup, by):
        warnings.warn(
            "The grouping is not in the participation equation, so these figures reflect only each "
            "subgroup's mix of covariates, and can be far off. Add it to the formula or to groups=,"
            " or test it with predictive_check(by=...).",
            ProblemWarning,
            stacklevel=3,
        )
    elif fitted.setup.spec.likelihood in ("po", "ppo") and not is_modelled(
        fitted.setup, by, "reporting"
    ):
        warnings.warn(
            "The grouping is not in the reporting equation, so the model assumes that it has no "
            "bearing on telling the truth. Differences in the two misreporting rates reflect only "
            "each subgroup's other covariates, and are no evidence that the subgroups are alike.",
            ProblemWarning,
            stacklevel=3,
        )


def _by_subgroup(
    fitted: Estimates, by: Any, codes: Ints, index: pd.Index, baseline: int | None = None
) -> Quantity:
    """Each subgroup's rates, less those of any `baseline` subgroup."""
    spec = fitted.setup.spec
    # Varying intercepts pool their groups, so those have their fitted rates.
    pooled = isinstance(by, str) and model_name(fitted.setup, by) == spec.group_column
    if spec.agnostic and not pooled:
        estimate, _, draws = completed_rates(fitted, codes, 2 * _SUBGROUP_DRAWS)
        if baseline is not None:
            estimate, draws = estimate - estimate[baseline], draws - draws[:, [baseline]]
        return _drawn(fitted, index, estimate, draws, baseline is None)
    values, variance = average(fitted, _rate_function(fitted)[0], _SUBGROUP_DRAWS, codes, baseline)
    few = few_clusters(fitted, codes)
    few = np.repeat(few if baseline is None else few | few[baseline], len(index) // len(few))
    return combine(fitted, values, index, variance, baseline is None, few)


def subgroup_rates(fitted: Estimates, by: Any, bins: int | None) -> Quantity:
    """The rates within each subgroup."""
    names = _rate_function(fitted)[1]
    codes, levels, _ = subgroups(fitted.setup, by, bins)
    index = pd.MultiIndex.from_product([levels, names], names=["group", "rate"])
    return _by_subgroup(fitted, by, codes, index)


def rate_differences(fitted: Estimates, by: Any, reference: Any, bins: int | None) -> Quantity:
    """Each subgroup's rates less those of a reference subgroup."""
    names = _rate_function(fitted)[1]
    codes, levels, label = subgroups(fitted.setup, by, bins)
    if len(levels) < 2:
        raise SpecError(f"{label} has one value on the rows used, so there is nothing to compare.")
    base = 0 if reference is None else find_subgroup(fitted.setup, by, levels, reference)
    contrasts = [f"{level} vs {levels[base]}" for level in levels]
    index = pd.MultiIndex.from_product([contrasts, names], names=["contrast", "rate"])
    keep = np.repeat(np.arange(len(levels)) != base, len(names))
    return _by_subgroup(fitted, by, codes, index, base).take(keep)
