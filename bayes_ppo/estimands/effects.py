"""Average marginal effects by variable, and what-if scenarios."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Floats
from bayes_ppo.errors import DataError, SpecError, choose, suggestion
from bayes_ppo.estimands.averages import average, chance_of, rough_average
from bayes_ppo.estimands.quantity import Quantity, by_rows, combine, remember, require_parametric
from bayes_ppo.files.column import plain_number
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.spec.model import COVARIATES
from bayes_ppo.spec.options import is_number
from bayes_ppo.survey.expressions import Expression
from bayes_ppo.survey.formulas import parse_formula
from bayes_ppo.survey.setup import Setup

OUTCOMES = ("participation", "misreporting")
_DRAWS = 1000
VERSUS = " vs "


def equations_for(fitted: Estimates, outcome: str) -> list[str]:
    """The equations that the chance of an outcome depends on."""
    choose("outcome", outcome, OUTCOMES)
    if COVARIATES in fitted.setup.equations:  # one set of regressors serves every outcome
        return list(fitted.setup.equations)
    if outcome == "participation":
        return ["participation"]
    if fitted.setup.spec.likelihood == "probit":
        raise SpecError("A naive probit or logit does not model misreporting. Use PO or PPO.")
    names = list(fitted.setup.equations)
    return names if "false_positives" in names else ["reporting"]


def variables_of(setup: Setup, equations: list[str]) -> list[str]:
    """The data columns in some equations' formulas."""
    return list(dict.fromkeys(v for name in equations for v in setup.equations[name].variables))


def effect_variables(fitted: Estimates, outcome: str) -> list[str]:
    """The variables whose effects are reported. Those on taking part are its formula's own."""
    if outcome == "participation":
        return fitted.setup.variables_in(outcome)
    return variables_of(fitted.setup, equations_for(fitted, outcome))


def _columns_with(setup: Setup, equations: list[str], changes: dict[str, Any]) -> Floats:
    """The standardised regressors after some variables have been replaced."""
    frame = setup.rows.frame.copy(deep=False)
    for name, values in changes.items():
        frame[name] = values
    columns, blocks = setup.columns.copy(), setup.blocks
    for name in equations:
        equation, own = setup.equations[name], columns[blocks[name]]
        changed = [variable for variable in changes if variable in equation.variables]
        if not all(equation.patch(own, setup.rows.frame[v], frame[v]) for v in changed):
            own[:] = equation.standardised(frame, setup.variables)
    return columns


def _carried_along(setup: Setup, changed: Floats, names: Iterable[str]) -> Floats:
    """Move the agnostic model's reporting terms with those of participation, if they must.

    Where one formula's terms repeat or nest the other's, as districts do regions, nothing can be
    changed with all else held fixed. The reporting terms then keep their residuals instead.
    """
    own = set(setup.variables_in("participation"))
    if COVARIATES not in setup.equations or not set(names) <= own:
        return changed
    term_variables = setup.equations[COVARIATES].term_variables
    inside, outside = (
        np.array([bool(used) and test(used) for used in term_variables])
        for test in (own.issuperset, own.isdisjoint)
    )
    inside[0], cross = True, setup.columns @ setup.columns.T

    def rank(which: Any) -> int:
        return int(np.linalg.matrix_rank(cross[np.ix_(which, which)], rtol=1e-9, hermitian=True))

    if outside.any() and rank(inside | outside) < rank(inside) + rank(outside):
        slopes = np.linalg.lstsq(cross[np.ix_(inside, inside)], cross[np.ix_(inside, outside)])[0]
        changed[outside] += slopes.T @ (changed - setup.columns)[inside]
    return changed


def _everyone(setup: Setup, name: str, value: Any) -> Any:
    rows, levels = len(setup.rows.frame), setup.variables[name].levels
    if levels is None:
        return np.full(rows, float(value))
    return pd.Categorical.from_codes(
        np.full(rows, levels.index(value)), dtype=setup.rows.frame[name].dtype
    )


def _contrasts(
    setup: Setup, equations: list[str], name: str, step: float | None, base: Any = None
) -> Iterator[tuple[str, Any, Any, Any]]:
    """For one variable: each contrast's name, its lower and upper values, and the divisor."""
    expressions = [
        expression
        for equation in equations
        for expression in parse_formula(setup.equations[equation].formula).expressions.values()
    ]
    levels = setup.variables[name].levels
    if levels is None:
        values = setup.rows.frame[name].to_numpy()
        distinct = np.unique(values)
        if len(distinct) == 2 or any(name in expression.factors for expression in expressions):
            levels = [plain_number(value) for value in distinct]
    if levels is not None:
        chosen = [e.base for e in expressions if name in e.factors and e.base is not None]
        default = setup.variables[name].find_level(chosen[0]) if chosen else levels[0]
        base = next((level for level in levels if str(level) == base), default)
        for level in levels:
            if level != base:
                yield (
                    f"{level}{VERSUS}{base}",
                    _everyone(setup, name, base),
                    _everyone(setup, name, level),
                    1.0,
                )
        return
    if step is not None:  # centred on each row's value, but kept within the range of the data
        low = np.clip(values - step / 2, distinct[0], max(distinct[-1] - step, distinct[0]))
        yield f"+{step:g}", low, np.minimum(low + step, distinct[-1]), 1.0
        return
    using = [expression for expression in expressions if name in expression.columns]
    if any(name in e.compared for e in using) or not _has_slope(setup, equations, name):
        step = 1.0 if (distinct % 1 == 0).all() else float(f"{values.std():.1g}")
        ceiling = distinct[-1] if any(e.bounded for e in using) else np.inf
        yield f"+{step:g}", values, np.minimum(values + step, ceiling), 1.0
    else:
        low, high = _either_side(values, 1e-4)
        yield "per unit", low, high, high - low


def _either_side(values: Floats, size: float) -> tuple[Floats, Floats]:
    """Nearby values inside the observed range. The step is finer near 0, for logarithms."""
    step = size * np.clip(np.abs(values), 1e-2 * values.std(), values.std())
    return np.maximum(values - step, values.min()), np.minimum(values + step, values.max())


def _has_slope(setup: Setup, equations: list[str], name: str) -> bool:
    """Whether finite differences settle as the step shrinks. Those of a square root at 0 do not."""
    if all(
        name not in e.term_variables[j] or e.terms[j] == name
        for e in setup.equations.values()
        for j in range(len(e.terms))
    ):
        return True
    slopes = []
    for size in (1e-4, 1e-5):
        low, high = _either_side(setup.rows.frame[name].to_numpy(), size)
        before, after = (_columns_with(setup, equations, {name: end}) for end in (low, high))
        slopes.append(np.abs((after - before) / (high - low)).mean(axis=1))
    return bool(np.abs(slopes[0] - slopes[1]).max() <= 0.01 * slopes[0].max())


def _changes(
    fitted: Estimates,
    outcome: str,
    only: str | None,
    steps: Mapping[str, float],
    base: str | None = None,
) -> Iterator[tuple[tuple[str, str], Callable[..., Floats]]]:
    """Each variable and contrast, with the function that gives its effect on some rows."""
    require_parametric(fitted, "marginal effects")
    setup, equations = fitted.setup, equations_for(fitted, outcome)
    groups, names = (
        setup.group_codes(setup.rows.frame),
        [only] if only else effect_variables(fitted, outcome),
    )
    if not names:
        raise SpecError(f"The model has no covariates for {outcome}, so there are no effects.")

    def change(
        ends: list[Floats], divisor: Floats, values: Floats, rows: Any = slice(None)
    ) -> Floats:
        own = groups[rows] if len(groups) else groups
        before, after = (chance_of(outcome, fitted, values, end[:, rows], own) for end in ends)
        return (after - before) / divisor[rows]

    for name in names:
        for contrast, low, high, divisor in _contrasts(
            setup, equations, name, steps.get(name), base
        ):
            ends = [_columns_with(setup, equations, {name: values}) for values in (low, high)]
            if outcome == "participation":
                ends = [_carried_along(setup, end, [name]) for end in ends]
            yield (name, contrast), partial(change, ends, np.broadcast_to(divisor, len(low)))


def _named(keys: Iterable[tuple[str, str]]) -> pd.MultiIndex:
    return pd.MultiIndex.from_tuples(list(keys), names=["variable", "contrast"])


def average_effects(
    fitted: Estimates,
    outcome: str,
    only: str | None = None,
    steps: Mapping[str, float] | None = None,
    base: str | None = None,
    quick: bool = False,
) -> Quantity:
    """The average change in a chance: a slope for a number, and a difference for a factor.

    `only` names one variable, and `base` its base level. A number in `steps` has its change over
    that step. `quick` takes most draws on a few hundred rows; see `rough_average`.
    """
    parts = {
        key: rough_average(fitted, change, _DRAWS)
        if quick
        else average(fitted, partial(_as_numerator, change), _DRAWS)
        for key, change in _changes(fitted, outcome, only, steps or {}, base)
    }
    values, variances = (
        np.concatenate(part, axis=-1) for part in zip(*parts.values(), strict=True)
    )
    return combine(fitted, values, _named(parts), variances)


def marginal_effects(fitted: Estimates, outcome: str) -> Quantity:
    """`average_effects` of every variable, computed once for each fit."""
    return remember(fitted, f"effects on {outcome}", lambda: average_effects(fitted, outcome))


def _as_numerator(change: Callable[..., Floats], *arguments: Any) -> tuple[Floats, None]:
    return change(*arguments)[:, None], None


def row_effects(fitted: Estimates, outcome: str, ci_prob: float) -> pd.DataFrame:
    """Each row's own marginal effects, indexed by variable and then by row."""
    tables = {
        key: by_rows(fitted, change, fitted.setup.rows.frame.index, ci_prob)
        for key, change in _changes(fitted, outcome, None, {})
    }
    names = by_variable(fitted.setup, pd.DataFrame(index=_named(tables))).index
    return pd.concat(tables.values(), keys=names)


def by_variable(setup: Setup, table: pd.DataFrame) -> pd.DataFrame:
    """Name a slope or a 0/1 dummy after its variable; any other name shows its contrast."""

    def name(variable: str, contrast: str) -> str:
        dummy = setup.variables[variable].levels is None and len(table.loc[variable]) == 1
        if contrast == "per unit" or (dummy and contrast == f"1{VERSUS}0"):
            return variable
        level, versus, _ = contrast.partition(VERSUS)
        return f"{variable}[{'T.' if versus else ''}{level}]"

    return table.set_axis(pd.Index([name(*key) for key in table.index], name="variable"))


def _changed_values(setup: Setup, name: str, change: Any) -> Any:
    variable = setup.variables[name]
    plain = isinstance(change, str | bool | np.bool_) or is_number(change)
    if plain and (level := variable.find_level(change)) is not None:
        return _everyone(setup, name, level)
    if variable.levels is not None:
        hint = suggestion(change, map(str, variable.levels))
        raise SpecError(f"{name} has no level {change!r}. {hint}")
    expression = Expression(change) if isinstance(change, str) else None
    if expression is None or not expression.columns:
        raise SpecError(
            f"Set {name} to a number, or to an expression such as '{name} + 2', not {change!r}."
        )
    for column in set(expression.columns) - set(setup.variables):
        raise SpecError(f"{column!r} is not in the model. {suggestion(column, setup.variables)}")
    values = expression.evaluate(setup.rows.frame, setup.variables, {})
    if not isinstance(values, np.ndarray) or values.ndim != 1 or not np.isfinite(values).all():
        raise DataError(f"{change!r} is not a finite number on every row. Change the scenario.")
    return values.astype(float)


def scenario(fitted: Estimates, changes: Mapping[str, Any], outcome: str) -> Quantity:
    """The average chance of an outcome as observed and under `changes`, and the difference."""
    require_parametric(fitted, "scenarios")
    setup, equations = fitted.setup, equations_for(fitted, outcome)
    usable = variables_of(setup, equations)
    if not isinstance(changes, Mapping) or not changes:
        raise SpecError('A scenario is a mapping such as {"exposure": "exposure + 2"}.')
    for name in set(changes) - set(usable):
        raise SpecError(
            f"{name!r} does not enter the model for {outcome}. {suggestion(name, usable)}"
        )
    replaced = {name: _changed_values(setup, name, change) for name, change in changes.items()}
    changed, groups = (
        _columns_with(setup, equations, replaced),
        setup.group_codes(setup.rows.frame),
    )
    changed = _carried_along(setup, changed, changes) if outcome == "participation" else changed

    def function(values: Floats) -> tuple[Floats, None]:
        before, after = (
            chance_of(outcome, fitted, values, c, groups) for c in (setup.columns, changed)
        )
        return np.stack([before, after, after - before], axis=1), None

    values, variance = average(fitted, function, 4 * _DRAWS)
    index = pd.Index(["observed", "scenario", "difference"], name=outcome)
    return combine(fitted, values, index, variance, share=index != "difference")
