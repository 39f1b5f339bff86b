"""How prevalence and an effect move with an assumption that the data barely test."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from bayes_ppo import seen
from bayes_ppo.checks.check import CheckData, SensitivityPlot
from bayes_ppo.checks.refits import RefitBasis, refit_basis
from bayes_ppo.errors import SpecError, choose, suggestion
from bayes_ppo.estimands.effects import average_effects
from bayes_ppo.estimands.rates import overall_rates, true_yes_share
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.quantity import Quantity
from bayes_ppo.spec.options import is_number
from bayes_ppo.spec.topics import CARD_MEASURE
from bayes_ppo.survey.setup import Setup


@dataclass(frozen=True)
class _Assumption:
    """A parameter's name in words, its default values, and its range in words and as a test."""

    label: str
    defaults: tuple[float, ...]
    range_in_words: str
    allows: Callable[[float], bool]


# The assumption whose curve varies each doubtful group.
_DOUBT_PARAMETERS = {seen.NOES: "false_negative_rate", seen.UNPROVED: "proof_rate"}
_ASSUMPTIONS = {
    "false_negative_rate": _Assumption(
        "false-negative rate",
        (0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5),
        "at least 0 and below 1",
        lambda value: 0 <= value < 1,
    ),
    "proof_rate": _Assumption(
        "proof rate",
        (1.0, 0.95, 0.9, 0.85, 0.8, 0.7),
        "above 0 and at most 1",
        lambda value: 0 < value <= 1,
    ),
    "rho": _Assumption(
        "rho",
        (-0.9, -0.6, -0.3, 0.0, 0.3, 0.6, 0.9),
        "above -1 and below 1",
        lambda value: -1 < value < 1,
    ),
}


def _grid(setup: Setup, parameter: str, values: Sequence[float] | None) -> list[float]:
    """The user's values, once they are checked, or else the default ones."""
    assumption = _ASSUMPTIONS[parameter]
    if values is None and parameter == "proof_rate" and seen.UNPROVED in setup.spec.imputed:
        _, failed, proved = setup.rows.outcome_shares  # the rate can be as low as the proved share
        rates = np.linspace(proved / (failed + proved), 1, 6)
        return np.unique(np.ceil(100 * rates) / 100).tolist()
    grid = np.atleast_1d(assumption.defaults if values is None else values).tolist()
    if not grid or not all(is_number(value) and assumption.allows(value) for value in grid):
        raise SpecError(
            f"The values of {parameter} must be {assumption.range_in_words}, not {grid}."
        )
    return grid


def _possible_rates(
    setup: Setup, grid: list[float], chosen: bool, true_yeses: float, fitted_rate: pd.Series
) -> list[float]:
    """Refuse false-negative rates that the user has `chosen` if they are impossible.

    The default ones are fitted to the data instead, and reach both ends of the interval of the
    `fitted_rate`. `true_yeses` is the share who take part and say so.
    """
    most = 1 - true_yeses / (1 - setup.rows.share(setup.rows.documented_noes))
    found = setup.rows.share(setup.outcomes == seen.FALSE_NO)
    least = found / (found + true_yeses)  # an audit rules out low rates
    if chosen:
        if max(grid) >= most:
            raise SpecError(
                f"{true_yeses:.1%} take part and say so, so a false_negative_rate of {max(grid):g} "
                f"needs more false noes than there can be. Use values under {most:.3f}."
            )
        if min(grid) < least:
            raise SpecError(
                f"The false noes that the audit found already make a false_negative_rate of "
                f"{least:.4f}, so {min(grid):g} is impossible. Use higher values."
            )
        return grid
    if max(grid) >= 0.9 * most:
        grid = [float(f"{share * most:.2g}") for share in (0.05, 0.15, 0.3, 0.5, 0.7, 0.9)]
    lower, upper = fitted_rate["lower"], min(fitted_rate["upper"], 0.99 * most)
    if lower < min(grid):
        grid = [math.floor(1000 * lower) / 1000, *grid]
    if upper > max(grid):
        beyond = np.linspace(max(grid), upper, 3)[1:]
        grid = list(dict.fromkeys([*grid, *(float(f"{rate:.2g}") for rate in beyond)]))
    return [rate for rate in grid if least <= rate < most] or [max(grid)]


def _implied_prevalence(true_yeses: Quantity, rate: float) -> Quantity:
    """The true yeses, scaled up for the participants who say no."""
    return replace(
        true_yeses,
        index=pd.Index(["prevalence"]),
        estimate=true_yeses.estimate / (1 - rate),
        spread=true_yeses.spread / (1 - rate),
        extra_variance=true_yeses.extra_variance / (1 - rate) ** 2,
    )


def _with_proof_rate(setup: Setup, rate: float) -> Setup:
    spec = setup.spec
    if seen.UNPROVED in spec.imputed:  # a rate of 1 would drop that group, and any audit of it
        rate = min(rate, 1 - 1e-6)
    validated = replace(spec.check, proof=None, proof_rate=rate)
    return setup.vary(validated=validated, priors=spec.priors_without(CARD_MEASURE))


def _walk_outwards(
    fitted: Estimates,
    basis: RefitBasis,
    grid: list[float],
    start: float,
    assuming: Callable[[float], Setup],
) -> dict[float, Estimates]:
    """Refit at each value, each time from the nearest fit so far, so as to stay on its mode.

    `start` is the fit's own value, and `assuming` gives the model that is held to a value.
    """
    upwards = sorted(value for value in grid if value >= start)
    downwards = sorted((value for value in grid if value < start), reverse=True)
    refits = {}
    for values in (upwards, downwards):
        previous = fitted
        for value in values:
            previous = fitted.family.refit(assuming(value), basis.method, previous)
            refits[value] = previous
    return dict(sorted(refits.items()))


def _effect_table(fitted: Estimates, effect: str, ci_prob: float) -> pd.DataFrame:
    table = average_effects(fitted, "participation", effect).frame(ci_prob)
    return table.set_axis([f"{variable} ({contrast})" for variable, contrast in table.index])


def _by_quantity(tables: dict[float, pd.DataFrame], parameter: str) -> pd.DataFrame:
    """The tables of all the values as one, with the quantity as its outer level."""
    table = pd.concat(tables, names=[parameter, "quantity"]).swaplevel()
    quantities = table.index.unique("quantity")
    return pd.concat({name: table.loc[name] for name in quantities}, names=["quantity"])


def _crossing(curve: pd.Series) -> float | None:
    """Where a curve first changes sign, by linear interpolation."""
    for (left, before), (right, after) in pairwise(curve.items()):
        if before * after < 0:
            return float(left + (right - left) * before / (before - after))
    return None


def _reading(table: pd.DataFrame, plot: SensitivityPlot, caveat: str) -> str:
    def shown(value: float) -> str:
        return f"{value:g}" if plot.parameter == "rho" else f"{100 * value:g}%"

    prevalence = table.loc["prevalence", "estimate"]
    sentences = [
        f"As the assumed {plot.label} goes from {shown(prevalence.index[0])} to "
        f"{shown(prevalence.index[-1])}, prevalence goes from {prevalence.iloc[0]:.1%} to "
        f"{prevalence.iloc[-1]:.1%}."
    ]
    for name, point in plot.sign_changes.items():
        curve = table.loc[name]
        if point is not None:
            sentences.append(f"The effect of {name} changes sign near {shown(round(point, 2))}.")
        elif (curve["lower"] > 0).all() or (curve["upper"] < 0).all():
            sentences.append(f"The effect of {name} keeps its sign throughout{caveat}.")
        else:
            sentences.append(
                f"The sign of the effect of {name} is not settled: its interval includes zero."
            )
    return " ".join(sentences)


def _comparison_caveat(setup: Setup) -> str:
    """The curve varies a rate for everyone at once, which cannot test how groups differ in it."""
    if setup.account.audited and (setup.account.audited_unproved or not setup.spec.card):
        return ""
    keep_proof = " and keep their proof" if setup.spec.card else ""
    return (
        f", but only if the people compared misreport{keep_proof} much alike: see tipping_point()"
    )


def _largest_doubt_in_words(fitted: Estimates, parameter: str) -> str:
    """Which doubt matters most, where there is more than one."""
    rows = fitted.setup.rows
    open_doubts = [group for group in fitted.setup.spec.auditable if group.code in rows.seen]
    largest = fitted.family.largest_doubt(fitted) if len(open_doubts) > 1 else None
    if largest is None:
        return ""
    text = f" The {largest.name} move the estimate most"
    varied_by = _DOUBT_PARAMETERS.get(largest)
    if varied_by == parameter:
        return f"{text}, and they are what this curve varies."
    if varied_by is None:
        return f"{text}. This curve takes them to be like the checked ones, so audit some."
    return f"{text}, so see the curve for the {_ASSUMPTIONS[varied_by].label} too."


def sensitivity(
    fitted: Estimates,
    parameter: str,
    values: Sequence[float] | None,
    effect: str | None,
    ci_prob: float,
    refit: bool = True,
) -> CheckData:
    """Prevalence, and any effect, at each of several values of an assumption.

    Parameters
    ----------
    parameter, values, effect
        As in `Result.sensitivity`.
    refit
        Whether to fit again at each value. A false-negative rate settles prevalence by arithmetic,
        so that curve can do without.
    """
    family = fitted.family
    choose("parameter", parameter, tuple(_ASSUMPTIONS))
    what = f"a sensitivity curve for {parameter}"
    if parameter not in family.assumptions:
        raise family.refusal(fitted.setup, what)
    basis = refit_basis(fitted, what)
    setup = basis.setup
    grid = _grid(setup, parameter, values)
    of_false_noes = parameter == "false_negative_rate"
    replaces_known = of_false_noes and setup.spec.known is not None

    # The refits' log likelihoods are compared with that of a point fit which assumes nothing.
    unconstrained = fitted
    if replaces_known:
        unconstrained = family.refit(setup.vary(known=None), basis.method, fitted)
    elif refit and fitted.draws is not None:
        unconstrained = family.refit(setup, basis.method, fitted)

    tables = {}
    implied = {}
    if of_false_noes:
        true_yeses = true_yes_share(unconstrained if replaces_known else fitted)
        fitted_rate = overall_rates(fitted).frame(ci_prob).loc[parameter]
        is_chosen = values is not None
        grid = _possible_rates(setup, grid, is_chosen, true_yeses.estimate.item(), fitted_rate)
        implied = {rate: _implied_prevalence(true_yeses, rate) for rate in sorted(grid)}
        tables = {rate: prevalence.frame(ci_prob) for rate, prevalence in implied.items()}
        fitted_value = float(fitted_rate["estimate"])
    else:
        fitted_value = family.fitted_assumption(fitted, parameter)

    variables = setup.variables_in("participation")
    if effect is not None and effect not in variables:
        raise SpecError(
            f"{effect!r} is not in the participation equation. {suggestion(effect, variables)}"
        )

    def assuming(value: float) -> Setup:
        if of_false_noes:
            return family.with_false_negative_rate(setup, value, implied[value].estimate.item())
        if parameter == "proof_rate":
            return _with_proof_rate(setup, value)
        return setup.vary(rho=value, priors=setup.spec.priors_without("rho"))

    if refit:
        refits = _walk_outwards(fitted, basis, grid, fitted_value, assuming)
        best = max(each.loglik for each in (unconstrained, *refits.values()))
        design_effect = family.design_effect(setup)
        for value, refitted in refits.items():
            if not of_false_noes:
                tables[value] = overall_rates(refitted).frame(ci_prob).loc[["prevalence"]]
            if effect is not None:
                tables[value] = pd.concat([tables[value], _effect_table(refitted, effect, ci_prob)])
            tables[value] = tables[value].assign(
                loglik_drop=(best - refitted.loglik) / design_effect,
                fit=refitted.modes[0].kind if refitted.modes else "regular",
            )

    table = _by_quantity(tables, parameter)
    effects = table.index.unique("quantity").drop("prevalence")
    sign_changes = {name: _crossing(table.loc[name, "estimate"]) for name in effects}
    plot = SensitivityPlot(parameter, _ASSUMPTIONS[parameter].label, fitted_value, sign_changes)
    reading = _reading(table, plot, _comparison_caveat(setup))
    reading += _largest_doubt_in_words(fitted, parameter)
    if replaces_known:
        reading += " The assumed rate takes the place of the known figures."
    if refit:
        reading += basis.note
    flagged = any(point is not None for point in sign_changes.values())
    return CheckData(table, reading, flagged, plot)
