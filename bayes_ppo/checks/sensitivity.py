"""How prevalence and an effect move with an assumption that the data barely test."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from bayes_ppo import seen
from bayes_ppo.arrays import Floats
from bayes_ppo.checks.check import CheckData
from bayes_ppo.errors import SpecError, choose, suggestion
from bayes_ppo.estimands.effects import average_effects
from bayes_ppo.estimands.quantity import Quantity, require_parametric
from bayes_ppo.estimands.rates import overall_rates, true_yes_share
from bayes_ppo.families.agnostic.fit import fit_agnostic
from bayes_ppo.families.agnostic.parameters import PROOF_RATE
from bayes_ppo.families.copula.design import with_design_effect
from bayes_ppo.families.copula.fit import fit_point
from bayes_ppo.families.copula.parameters import CopulaLayout
from bayes_ppo.inference.density import Method
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.spec.options import Known, is_number
from bayes_ppo.spec.topics import CARD, MEASURES
from bayes_ppo.survey.setup import Setup

_GRIDS = {
    "false_negative_rate": (0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5),
    "proof_rate": (1.0, 0.95, 0.9, 0.85, 0.8, 0.7),
    "rho": (-0.9, -0.6, -0.3, 0.0, 0.3, 0.6, 0.9),
}
_RANGES = {
    "false_negative_rate": ("at least 0 and below 1", lambda value: 0 <= value < 1),
    "proof_rate": ("above 0 and at most 1", lambda value: 0 < value <= 1),
    "rho": ("above -1 and below 1", lambda value: -1 < value < 1),
}
_TIGHT = 3e-4  # a known rate with this standard error is as good as fixed


def refit_basis(fitted: Estimates, what: str) -> tuple[Setup, Method, str]:
    """The setup and method for refits, and a sentence on how they differ from the fit."""
    require_parametric(fitted, what)
    if fitted.setup.spec.likelihood not in ("po", "ppo", "agnostic"):
        raise SpecError(f"Only PO, PPO and agnostic fits can give {what}.")
    note = " Each refit is a posterior mode (MAP)" if fitted.method == "nuts" else ""
    note += ", without the varying intercepts." if fitted.setup.spec.groups else "." * bool(note)
    return fitted.setup.without_groups(), "mle" if fitted.method == "mle" else "map", note


def copula_basis(fitted: Estimates, what: str) -> tuple[Setup, Method, str]:
    """`refit_basis`, for a check of assumptions that only PO and PPO make."""
    if fitted.setup.spec.agnostic:
        raise SpecError(
            f"The agnostic model has no copula and needs no exclusion, so it cannot give {what}. "
            "To vary what it does assume, see sensitivity() and topic=."
        )
    return refit_basis(fitted, what)


def _implied_prevalence(true_yeses: Quantity, rate: float) -> Quantity:
    """The true yeses, scaled up for the participants who say no."""
    return replace(
        true_yeses,
        index=pd.Index(["prevalence"]),
        estimate=true_yeses.estimate / (1 - rate),
        spread=true_yeses.spread / (1 - rate),
        extra_variance=true_yeses.extra_variance / (1 - rate) ** 2,
    )


def _grid(parameter: str, values: Sequence[float] | None) -> list[float]:
    grid = np.atleast_1d(_GRIDS[parameter] if values is None else values).tolist()
    allowed, inside = _RANGES[parameter]
    if not grid or not all(is_number(value) and inside(value) for value in grid):
        raise SpecError(f"The values of {parameter} must be {allowed}, not {grid}.")
    return grid


def _possible_rates(
    setup: Setup, grid: list[float], chosen: bool, true_yeses: float
) -> list[float]:
    """Refuse the user's false-negative rates if impossible, or fit the default ones to the data."""
    most, found = 1 - true_yeses, setup.rows.share(setup.outcomes == seen.FALSE_NO)
    least = found / (found + true_yeses)  # an audit rules out low rates
    if chosen:
        if max(grid) >= most:
            raise SpecError(
                f"{true_yeses:.1%} take part and say so, so a false_negative_rate of {max(grid):g} "
                f"would put prevalence over 100%. Use values under {most:.3f}."
            )
        if min(grid) < least:
            raise SpecError(
                f"The false noes that the audit found already make a false_negative_rate of "
                f"{least:.4f}, so {min(grid):g} is impossible. Use higher values."
            )
        return grid
    if max(grid) >= 0.9 * most:
        grid = [float(f"{share * most:.2g}") for share in (0.05, 0.15, 0.3, 0.5, 0.7, 0.9)]
    return [rate for rate in grid if rate >= least] or grid[-1:]


def _assuming(setup: Setup, parameter: str, value: float, implied: dict[float, Quantity]) -> Setup:
    spec = setup.spec
    if parameter == "rho":
        priors = spec.priors
        priors = (
            {k: v for k, v in priors.items() if k != "rho"} if isinstance(priors, dict) else priors
        )
        return setup.vary(rho=value, priors=priors)
    if parameter == "proof_rate":
        # An agnostic fit with a card keeps its second doubtful group, and any audit of it.
        rate = min(value, 1 - 1e-6) if seen.UNPROVED in spec.imputed else value
        priors = spec.priors
        if isinstance(priors, dict):
            priors = {key: prior for key, prior in priors.items() if key != CARD.measure}
        validated = replace(spec.validated, proof=None, proof_rate=rate)
        return setup.vary(validated=validated, priors=priors)
    if spec.agnostic:
        priors = {key: prior for key, prior in spec.priors.items() if key not in MEASURES}
        return setup.vary(
            known=Known(false_negative_rate=(max(value, _TIGHT), _TIGHT)), priors=priors
        )
    # Held to the rate alone, a refit would meet it by predicting fewer true yeses than were seen.
    known = Known((implied[value].estimate[0], _TIGHT), (max(value, _TIGHT), _TIGHT))
    return replace(
        setup.vary(known=known), known_errors=dict.fromkeys(known.figures, (_TIGHT, _TIGHT))
    )


def _start_for(setup: Setup, previous: Estimates) -> Floats:
    names = previous.layout.names
    start = np.array([previous.centre[names.index(name)] for name in CopulaLayout(setup).names])
    return np.clip(start, -0.4 * CopulaLayout(setup).limits, 0.4 * CopulaLayout(setup).limits)


def _refit(setup: Setup, method: Method, previous: Estimates) -> Estimates:
    if setup.spec.agnostic:
        return fit_agnostic(setup, method)
    return fit_point(setup, method, start=_start_for(setup, previous))


def _fitted_value(fitted: Estimates, parameter: str) -> float:
    if parameter == "false_negative_rate":
        return float(overall_rates(fitted).estimate[1])
    if fitted.setup.spec.agnostic:
        return float(fitted.centre[PROOF_RATE])
    layout = fitted.copula_layout
    return float(layout.values(fitted.centre)[layout.k + (parameter == "proof_rate")])


def _crossing(curve: pd.Series) -> float | None:
    for (left, before), (right, after) in pairwise(curve.items()):
        if before * after < 0:
            return float(left + (right - left) * before / (before - after))
    return None


def sensitivity(
    fitted: Estimates,
    parameter: str,
    values: Sequence[float] | None,
    effect: str | None,
    ci_prob: float,
    refit: bool = True,
) -> CheckData:
    """Refit at each assumed value, walking outwards from the fit so as to stay on its mode.

    A false-negative rate settles prevalence by arithmetic, so that curve can do without a `refit`.
    """
    choose("parameter", parameter, tuple(_GRIDS))
    basis = copula_basis if parameter == "rho" else refit_basis
    setup, method, note = basis(fitted, f"a sensitivity curve for {parameter}")
    grid, implied = _grid(parameter, values), {}
    if parameter == "proof_rate" and values is None and seen.UNPROVED in setup.spec.imputed:
        _, failed, proved = setup.rows.outcome_shares  # the rate can be as low as the proved share
        grid = np.unique(
            np.ceil(100 * np.linspace(proved / (failed + proved), 1, 6)) / 100
        ).tolist()
    reference = fitted
    if parameter == "false_negative_rate" and setup.spec.known:
        reference = _refit(setup.vary(known=None), method, fitted)
    elif fitted.draws is not None and refit:
        reference = _refit(setup, method, fitted)
    if parameter == "false_negative_rate":
        true_yeses = true_yes_share(reference if setup.spec.known else fitted)
        grid = _possible_rates(setup, grid, values is not None, true_yeses.estimate[0])
        implied = {rate: _implied_prevalence(true_yeses, rate) for rate in grid}
    if effect is not None and effect not in (names := setup.variables_in("participation")):
        raise SpecError(
            f"{effect!r} is not in the participation equation. {suggestion(effect, names)}"
        )

    here = _fitted_value(fitted, parameter)
    refits: dict[float, Estimates] = {}
    for side in (
        sorted(v for v in grid if v >= here),
        sorted((v for v in grid if v < here), reverse=True),
    ):
        previous = fitted
        for value in side if refit else ():
            assumed = _assuming(setup, parameter, value, implied)
            previous = refits[value] = _refit(assumed, method, previous)

    tables = {rate: implied[rate].frame(ci_prob) for rate in sorted(implied)}
    if refit:
        best = max(each.facts["loglik"] for each in (reference, *refits.values()))
        design_effect = 1.0 if setup.spec.agnostic else with_design_effect(setup).design_effect
    for value, each in sorted(refits.items()):
        table = tables[value] if implied else overall_rates(each).frame(ci_prob).iloc[:1]
        if effect is not None:
            effects = average_effects(each, "participation", effect).frame(ci_prob)
            table = pd.concat([table, effects.set_axis([f"{v} ({c})" for v, c in effects.index])])
        tables[value] = table.assign(
            loglik_drop=(best - each.facts["loglik"]) / design_effect,
            fit=each.modes[0].kind if each.modes else "regular",
        )
    table = pd.concat(tables, names=[parameter, "quantity"]).swaplevel()
    quantities = list(dict.fromkeys(table.index.get_level_values(0)))
    table = pd.concat({name: table.loc[name] for name in quantities}, names=["quantity"])

    words, prevalence = (
        parameter.replace("_negative_", "-negative ").replace("_", " "),
        table.loc["prevalence", "estimate"],
    )

    def shown(value: float) -> str:
        return f"{value:g}" if parameter == "rho" else f"{100 * value:g}%"

    reading = (
        f"As the assumed {words} goes from {shown(prevalence.index[0])} to "
        f"{shown(prevalence.index[-1])}, prevalence goes from {prevalence.iloc[0]:.1%} to "
        f"{prevalence.iloc[-1]:.1%}."
    )
    crossings: dict[str, Any] = {
        name: _crossing(table.loc[name, "estimate"]) for name in quantities[1:]
    }
    for name, point in crossings.items():
        change = (
            "keeps its sign throughout"
            if point is None
            else f"changes sign near {shown(round(point, 2))}"
        )
        reading += f" The effect of {name} {change}."
    if implied and setup.spec.known:
        reading += " The assumed rate takes the place of the known figures."
    flagged = any(point is not None for point in crossings.values())
    context = {
        "parameter": parameter,
        "label": words,
        "fitted": float(here),
        "sign_changes": crossings,
    }
    return CheckData("sensitivity", table, reading + note * refit, flagged, context)
