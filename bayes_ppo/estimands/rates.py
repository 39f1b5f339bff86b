"""True prevalence and the two misreporting rates, overall and by subgroup."""

import warnings

import numpy as np
import pandas as pd

from bayes_ppo import seen
from bayes_ppo.analysis.rates import RATES
from bayes_ppo.arrays import Floats, Grouping, Ints
from bayes_ppo.errors import ProblemWarning, SpecError, listing
from bayes_ppo.estimands.averages import RowFunction, average, chance_of
from bayes_ppo.estimands.uncertainty import combine, remember, require_parametric
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.quantity import Quantity
from bayes_ppo.survey.subgroups import find_subgroup, is_modelled, model_name, subgroups

OVERALL_DRAWS = 4000
SUBGROUP_DRAWS = 1000


def rate_names(fitted: Estimates) -> tuple[str, ...]:
    """The rates that a fit can give."""
    require_parametric(fitted, "rates")
    return RATES if fitted.setup.spec.models_misreporting else ("prevalence",)


def overall_rates(fitted: Estimates) -> Quantity:
    """The rates in the whole population."""
    require_parametric(fitted, "rates")
    return remember(fitted, "rates", lambda: fitted.family.overall_rates(fitted))


def subgroup_rates(fitted: Estimates, by: Grouping, bins: int | None) -> Quantity:
    """The rates within each subgroup."""
    names = rate_names(fitted)
    codes, levels, _ = subgroups(fitted.setup, by, bins)
    index = pd.MultiIndex.from_product([levels, names], names=["group", "rate"])
    key = repr((model_name(fitted.setup, by) if isinstance(by, str) else None, levels)).encode()
    key += codes.tobytes()
    if key not in fitted.by_subgroup:
        fitted.by_subgroup[key] = fitted.family.subgroup_rates(fitted, by, codes, index, None)
    return fitted.by_subgroup[key]


def rate_differences(
    fitted: Estimates, by: Grouping, reference: object, bins: int | None
) -> Quantity:
    """Each subgroup's rates less those of a `reference` subgroup, by default the first."""
    names = rate_names(fitted)
    codes, levels, label = subgroups(fitted.setup, by, bins)
    if len(levels) < 2:
        raise SpecError(f"{label} has one value on the rows used, so there is nothing to compare.")
    baseline = 0 if reference is None else find_subgroup(fitted.setup, by, levels, reference)
    contrasts = [f"{level} vs {levels[baseline]}" for level in levels]
    index = pd.MultiIndex.from_product([contrasts, names], names=["contrast", "rate"])
    differences = fitted.family.subgroup_rates(fitted, by, codes, index, baseline)
    is_compared = np.arange(len(levels)) != baseline
    return differences.take(np.repeat(is_compared, len(names)))


def rate_terms(fitted: Estimates) -> RowFunction:
    """Each row's term in the numerator and the denominator of each rate, by its fitted chances.

    Prevalence is ΣF(b)/n. The false-negative rate is Σ(F(b) − P)/ΣF(b), and the false-positive rate
    is ΣQ/Σ(1 − F(b)).
    """
    columns = fitted.setup.columns
    groups = fitted.setup.group_codes(fitted.setup.rows.frame)

    def prevalence_alone(values: Floats) -> tuple[Floats, None]:
        return chance_of("participation", fitted, values, columns, groups)[:, None], None

    def all_three(values: Floats) -> tuple[Floats, Floats]:
        codes = (seen.TAKES_PART, seen.FALSE_NO, seen.FALSE_YES)
        takes_part, false_no, false_yes = fitted.layout.chances(codes, values, columns, groups)
        numerators = np.stack([takes_part, false_no, false_yes], axis=1)
        denominators = np.stack([np.ones_like(takes_part), takes_part, 1 - takes_part], axis=1)
        return numerators, denominators

    return all_three if fitted.setup.spec.models_misreporting else prevalence_alone


def fitted_subgroup_rates(
    fitted: Estimates, codes: Ints, index: pd.Index, baseline: int | None
) -> Quantity:
    """`Family.subgroup_rates`, as averages of the fitted chances."""
    values, variance, _ = average(fitted, rate_terms(fitted), SUBGROUP_DRAWS, codes, baseline)
    few = fitted.setup.design.in_few_clusters(codes)
    if baseline is not None:
        few = few | few[baseline]
    few = np.repeat(few, len(rate_names(fitted)))
    return combine(fitted, values, index, variance, share=baseline is None, few=few)


def true_yes_share(fitted: Estimates) -> Quantity:
    """The share that takes part and says so: all who proved it, and some other yeses."""
    setup = fitted.setup
    codes = setup.outcomes
    layout = fitted.layout
    proved = codes == seen.PROVED
    if setup.spec.card:
        doubtful = np.flatnonzero(((codes & seen.TRUE_YES) > 0) & ~proved)
    else:
        doubtful = np.flatnonzero(codes == seen.SAID_YES)
    columns = setup.columns[:, doubtful]
    groups = setup.group_codes(setup.rows.frame.iloc[doubtful])

    def true_yes_chances(values: Floats) -> tuple[Floats, None]:
        chances = np.tile(proved.astype(float), (len(values), 1))
        if setup.spec.imputed:  # the model's own statuses use every audit
            chances[:, doubtful] = layout.row_status(
                setup.rows.seen[doubtful], values, columns, groups
            )
        elif len(doubtful):
            true_yes = layout.log_chances(codes[doubtful] & seen.TRUE_YES, values, columns, groups)
            anything = layout.log_chances(codes[doubtful], values, columns, groups)
            chances[:, doubtful] = np.exp(true_yes - anything)
        return chances[:, None], None

    values, variance, _ = average(fitted, true_yes_chances, SUBGROUP_DRAWS)
    return combine(fitted, values, pd.Index(["true_yes"]), variance, share=True, few=False)


def warn_if_prior_unsuited(fitted: Estimates, by: Grouping, bins: int | None) -> None:
    """Say which subgroups would get clearly different priors if they were fitted alone."""
    codes, levels, label = subgroups(fitted.setup, by, bins)
    is_unsuited = fitted.family.with_unsuited_priors(fitted.setup, codes)
    if is_unsuited.any():
        names = listing(levels[code] for code in np.flatnonzero(is_unsuited))
        warnings.warn(
            f"The default priors suit the share of yeses in the whole survey. Where {label} is "
            f"{names}, that share is so different that a fit of those rows alone would take other "
            "priors, and give another figure. If they are a survey or a population of their own, "
            "fit them apart, with subset=.",
            ProblemWarning,
            stacklevel=3,
        )


def warn_if_unmodelled(fitted: Estimates, by: Grouping) -> None:
    """Say when subgroup figures cannot show the subgroups' own differences."""
    setup = fitted.setup
    if not fitted.family.averages_fitted_chances:
        return
    if not is_modelled(setup, by):
        warnings.warn(
            "The grouping is not in the participation equation, so these figures reflect only each "
            "subgroup's mix of covariates, and can be far off. Add it to the formula or to groups=,"
            " or test it with predictive_check(by=...).",
            ProblemWarning,
            stacklevel=3,
        )
    elif setup.spec.uses_check and not is_modelled(setup, by, "reporting"):
        warnings.warn(
            "The grouping is not in the reporting equation, so the model assumes that it has no "
            "bearing on telling the truth. Differences in the two misreporting rates reflect only "
            "each subgroup's other covariates, and are no evidence that the subgroups are alike.",
            ProblemWarning,
            stacklevel=3,
        )
