"""True prevalence and the two misreporting rates."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayes_ppo import seen
from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.errors import ProblemWarning, SpecError, suggestion
from bayes_ppo.estimands.averages import RowFunction, average, chance_of
from bayes_ppo.estimands.quantity import Quantity, combine, remember, require_parametric
from bayes_ppo.estimators.density.target import Target
from bayes_ppo.estimators.estimates import Estimates
from bayes_ppo.files.names import fold
from bayes_ppo.survey.subgroups import is_modelled, subgroups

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
    if fitted.setup.spec.agnostic or fitted.setup.spec.likelihood == "probit":
        return None
    target = Target(fitted.setup.vary(priors="flat"), "nuts")

    shares: Callable[[Floats], Floats] = target.shares
    if fitted.draws is None:  # the delta method needs only the tangent
        shares = target.tangent_shares(target.layout.values(fitted.centre))

    def rates(stack: Floats) -> Floats:
        part, true, false = np.transpose([shares(values) for values in stack])
        with np.errstate(all="ignore"):  # nobody takes part, or everybody
            return np.column_stack([part, 1 - true / part, false / (1 - part)])[..., None]

    return rates


def overall_rates(fitted: Estimates) -> Quantity:
    """The rates in the whole population."""

    def compute() -> Quantity:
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
        if known and fitted.setup.spec.agnostic:
            variance[[names.index(name) for name in known.figures]] = 0.0
        return combine(fitted, values, pd.Index(names, name="rate"), variance, share=True)

    return remember(fitted, "rates", compute)


def true_yes_share(fitted: Estimates) -> Quantity:
    """The share that takes part and says so: all who proved it, and some other yeses."""
    setup, codes = fitted.setup, fitted.setup.outcomes
    doubtful = np.flatnonzero((codes & seen.TRUE_YES > 0) & (codes != seen.PROVED))
    if setup.spec.proof_rate == 1.0:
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
    return combine(fitted, values, pd.Index(["true_yes"]), variance, share=True)


def warn_if_unmodelled(fitted: Estimates, by: Any) -> None:
    """Say when subgroup figures cannot show the subgroups' own differences."""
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


def subgroup_rates(fitted: Estimates, by: Any, bins: int | None) -> Quantity:
    """The rates within each subgroup."""
    function, names = _rate_function(fitted)
    codes, levels, _ = subgroups(fitted.setup, by, bins)
    values, variance = average(fitted, function, _SUBGROUP_DRAWS, codes)
    index = pd.MultiIndex.from_product([levels, names], names=["group", "rate"])
    return combine(fitted, values, index, variance, share=True)


def subgroup_prevalence(fitted: Estimates, codes: Ints) -> Quantity:
    """Prevalence alone, within each subgroup."""
    given = (fitted.setup.columns, fitted.setup.group_codes(fitted.setup.rows.frame))
    values, variance = average(
        fitted,
        lambda v: (chance_of("participation", fitted, v, *given)[:, None], None),
        _SUBGROUP_DRAWS,
        codes,
    )
    return combine(fitted, values, pd.RangeIndex(codes.max() + 1), variance, share=True)


def rate_differences(fitted: Estimates, by: Any, reference: Any, bins: int | None) -> Quantity:
    """Each subgroup's rates less those of a reference subgroup."""
    function, names = _rate_function(fitted)
    codes, levels, label = subgroups(fitted.setup, by, bins)
    keys = [fold(level) for level in levels]
    if reference is not None and fold(reference) not in keys:
        raise SpecError(f"{label} has no subgroup {reference!r}. {suggestion(reference, levels)}")
    if len(levels) < 2:
        raise SpecError(f"{label} has one value on the rows used, so there is nothing to compare.")
    base = 0 if reference is None else keys.index(fold(reference))
    values, variance = average(fitted, function, _SUBGROUP_DRAWS, codes, base)
    contrasts = [f"{level} vs {levels[base]}" for level in levels]
    index = pd.MultiIndex.from_product([contrasts, names], names=["contrast", "rate"])
    keep = np.repeat(np.arange(len(levels)) != base, len(names))
    return combine(fitted, values[:, keep], index[keep], variance[keep])
