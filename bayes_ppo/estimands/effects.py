"""Average marginal effects by variable, and what-if scenarios."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.errors import DataError, SpecError, choose, suggestion
from bayes_ppo.estimands import contrasts
from bayes_ppo.estimands.averages import Averages, average, chance_of, subsampled_average
from bayes_ppo.estimands.contrasts import VERSUS, Contrast, Level
from bayes_ppo.estimands.uncertainty import by_rows, remember, require_parametric
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.quantity import Quantity
from bayes_ppo.spec.options import is_number
from bayes_ppo.survey.evaluation import evaluate
from bayes_ppo.survey.expressions import Expression
from bayes_ppo.survey.hidden_codes import refuse_ambiguous_level, refuse_misreadings
from bayes_ppo.survey.remaking import ColumnValues, recipes_using, with_derived
from bayes_ppo.survey.setup import Setup

OUTCOMES = ("participation", "misreporting")

_EFFECT_DRAWS = 1000
_SCENARIO_DRAWS = 4000
_FINER_SLOPE_STEP = 1e-5
_SLOPE_TOLERANCE = 0.01  # how far a slope may move with the finer step, relative to the largest


def equations_for(fitted: Estimates, outcome: str) -> list[str]:
    """The equations that the chance of an outcome depends on."""
    choose("outcome", outcome, OUTCOMES)
    if fitted.setup.spec.shares_regressors:
        return list(fitted.setup.equations)
    if outcome == "participation":
        return ["participation"]
    if not fitted.setup.spec.models_misreporting:
        raise SpecError("A naive probit or logit does not model misreporting. Use PO or PPO.")
    if "false_positives" in fitted.setup.equations:
        return list(fitted.setup.equations)
    return ["reporting"]


def variables_of(setup: Setup, equations: list[str]) -> list[str]:
    """The data columns in some equations' formulas."""
    variables = []
    for equation in equations:
        variables.extend(setup.equations[equation].variables)
    return list(dict.fromkeys(variables))


def effect_variables(fitted: Estimates, outcome: str) -> list[str]:
    """The variables whose effects are reported. Those on taking part are its formula's own.

    A number that is derived from the others alone, as a square is, has no effect of its own.
    """
    setup = fitted.setup
    if outcome == "participation":
        names = setup.variables_in(outcome)
    else:
        names = variables_of(setup, equations_for(fitted, outcome))
    return [
        name
        for name in names
        if not setup.recipes.is_determined(name, names) or setup.rows.frame[name].nunique() <= 2
    ]


def _everyone(setup: Setup, name: str, value: Level) -> ColumnValues:
    """A variable's column, had every row the same value."""
    frame = setup.rows.frame
    levels = setup.variables[name].levels
    if levels is None:
        return np.full(len(frame), float(value))
    codes = np.full(len(frame), levels.index(value))
    return pd.Categorical.from_codes(codes, dtype=frame[name].dtype)


def _columns_with(
    setup: Setup, equations: list[str], changes: Mapping[str, ColumnValues]
) -> Floats:
    """The standardised regressors after some variables have been replaced in some equations."""
    changes = with_derived(setup, changes)
    observed = setup.rows.frame
    changed = observed.copy(deep=False)
    for variable, values in changes.items():
        changed[variable] = values

    columns = setup.columns.copy()
    blocks = setup.blocks
    for name in equations:
        equation = setup.equations[name]
        block = columns[blocks[name]]  # a view, so writing to it changes `columns`
        for variable in changes:
            if variable not in equation.variables:
                continue
            # Patching is quick, but not always possible. The formula covers every change at once.
            patched = equation.patch(block, observed[variable], changed[variable])
            if not patched:
                block[:] = equation.standardised(changed, setup.variables)
                break
    return columns


def _enters_linearly(setup: Setup, name: str) -> bool:
    """Whether the only term that uses a variable is the variable itself."""
    if recipes_using(setup, name):
        return False
    for equation in setup.equations.values():
        for term, variables in zip(equation.terms, equation.term_variables, strict=True):
            if name in variables and term != name:
                return False
    return True


def _has_slope(setup: Setup, equations: list[str], name: str) -> bool:
    """Whether finite differences settle as the step shrinks. Those of a square root at 0 do not."""
    if _enters_linearly(setup, name):
        return True

    def mean_absolute_slopes(relative_step: float) -> Floats:
        contrast = contrasts.per_unit(setup.rows.frame[name].to_numpy(), relative_step)
        before = _columns_with(setup, equations, {name: contrast.before})
        after = _columns_with(setup, equations, {name: contrast.after})
        return np.abs((after - before) / contrast.divisor).mean(axis=1)

    slopes = mean_absolute_slopes(contrasts.SLOPE_STEP)
    finer_slopes = mean_absolute_slopes(_FINER_SLOPE_STEP)
    return bool(np.abs(slopes - finer_slopes).max() <= _SLOPE_TOLERANCE * slopes.max())


def _contrasts_of(
    setup: Setup, equations: list[str], name: str, step: float | None, base: str | None
) -> Iterator[Contrast]:
    """The contrasts of one variable: one for each level but the base, or just one for a number.

    Parameters
    ----------
    setup : Setup
        The model and its rows.
    equations : list of str
        The equations through which the variable acts.
    name : str
        The variable.
    step : float or None
        For a number, the step over which to take its effect. None asks for a slope.
    base : str or None
        For a factor, the base level. None leaves it to the formulas.
    """
    expressions = contrasts.expressions_in(setup, equations)
    levels = contrasts.levels_to_compare(setup, name, expressions)
    if levels is not None:
        base_level = contrasts.base_level(setup.variables[name], levels, expressions, base)
        for level in levels:
            if level != base_level:
                before = _everyone(setup, name, base_level)
                after = _everyone(setup, name, level)
                yield Contrast(f"{level}{VERSUS}{base_level}", before, after)
        return

    values = setup.rows.frame[name].to_numpy()
    moved = {name, *with_derived(setup, {name: values})}
    uses = [expression for expression in expressions if moved.intersection(expression.columns)]
    has_threshold = any(
        name in setup.recipes.with_sources(expression.compared) or moved & expression.factors
        for expression in [*uses, *recipes_using(setup, name)]
    )
    if step is not None:
        yield contrasts.centred_step(values, step)
    elif has_threshold or not _has_slope(setup, equations, name):
        bounded = any(expression.bounded for expression in uses)
        yield contrasts.forward_step(values, bounded)
    else:
        yield contrasts.per_unit(values)


@dataclass(frozen=True)
class _Effect:
    """The effect of one contrast on each row's chance of an outcome."""

    fitted: Estimates
    outcome: str
    variable: str
    contrast: str
    columns_before: Floats
    columns_after: Floats
    divisors: Floats
    groups: Ints

    def on_rows(self, values: Floats, rows: slice | Ints) -> Floats:
        """The effect on some rows at a stack of the kernel's `values`, as (stack, rows)."""
        groups = self.groups[rows] if len(self.groups) else self.groups
        before = chance_of(self.outcome, self.fitted, values, self.columns_before[:, rows], groups)
        after = chance_of(self.outcome, self.fitted, values, self.columns_after[:, rows], groups)
        return (after - before) / self.divisors[rows]

    def mean(self) -> Averages:
        """The average effect."""
        row_count = self.fitted.family.rows_for_effects
        if row_count and row_count < len(self.divisors):
            return subsampled_average(self.fitted, self.on_rows, _EFFECT_DRAWS, row_count)

        def on_every_row(values: Floats) -> tuple[Floats, None]:
            return self.on_rows(values, slice(None))[:, None], None

        return average(self.fitted, on_every_row, _EFFECT_DRAWS)


def _effects(
    fitted: Estimates,
    outcome: str,
    only: str | None = None,
    steps: Mapping[str, float] | None = None,
    base: str | None = None,
) -> Iterator[_Effect]:
    """The effect of each contrast of each variable. `average_effects` describes the arguments.

    They come one at a time because each holds two copies of the regressors.
    """
    setup = fitted.setup
    equations = equations_for(fitted, outcome)
    groups = setup.group_codes(setup.rows.frame)
    names = [only] if only else effect_variables(fitted, outcome)
    if not names:
        raise SpecError(f"The model has no covariates for {outcome}, so there are no effects.")

    for name in names:
        step = steps.get(name) if steps else None
        for contrast in _contrasts_of(setup, equations, name, step, base):
            yield _Effect(
                fitted=fitted,
                outcome=outcome,
                variable=name,
                contrast=contrast.label,
                columns_before=_columns_with(setup, equations, {name: contrast.before}),
                columns_after=_columns_with(setup, equations, {name: contrast.after}),
                divisors=np.broadcast_to(contrast.divisor, len(contrast.before)),
                groups=groups,
            )


def _model_for_effects(fitted: Estimates, outcome: str) -> Estimates:
    require_parametric(fitted, "marginal effects")
    return fitted.family.model_of(fitted, choose("outcome", outcome, OUTCOMES))


def _contrast_index(keys: Iterable[tuple[str, str]]) -> pd.MultiIndex:
    return pd.MultiIndex.from_tuples(list(keys), names=["variable", "contrast"])


def average_effects(
    fitted: Estimates,
    outcome: str,
    only: str | None = None,
    steps: Mapping[str, float] | None = None,
    base: str | None = None,
) -> Quantity:
    """The average change in a chance: a slope for a number, and a difference for a factor.

    Parameters
    ----------
    fitted : Estimates
        The fit.
    outcome : {"participation", "misreporting"}
        The outcome whose chance changes.
    only : str, optional
        The one variable to report. By default all are.
    steps : mapping, optional
        For some numeric variables, a step over which to take the change in place of a slope.
    base : str, optional
        The base level of the variable `only`.

    Returns
    -------
    Quantity
        Indexed by variable and contrast.
    """
    fitted = _model_for_effects(fitted, outcome)
    averages = {}
    for effect in _effects(fitted, outcome, only, steps, base):
        key = (effect.variable, effect.contrast)
        averages[key] = effect.mean()
    index = _contrast_index(averages)
    return fitted.family.with_sampling_error(fitted, list(averages.values()), index, share=False)


def marginal_effects(fitted: Estimates, outcome: str) -> Quantity:
    """`average_effects` of every variable, computed once for each fit."""
    return remember(fitted, f"effects on {outcome}", lambda: average_effects(fitted, outcome))


def row_effects(fitted: Estimates, outcome: str, ci_prob: float) -> pd.DataFrame:
    """Each row's own marginal effects, indexed by variable and then by row."""
    fitted = _model_for_effects(fitted, outcome)
    labels = fitted.setup.row_labels()
    tables = {}
    for effect in _effects(fitted, outcome):
        key = (effect.variable, effect.contrast)
        tables[key] = by_rows(fitted, effect.on_rows, labels, ci_prob)
    names = by_variable(fitted.setup, pd.DataFrame(index=_contrast_index(tables))).index
    return pd.concat(tables.values(), keys=names)


def by_variable(setup: Setup, table: pd.DataFrame) -> pd.DataFrame:
    """Name a slope or a 0/1 dummy after its variable; any other name shows its contrast."""

    def row_name(variable: str, contrast: str) -> str:
        is_numeric = setup.variables[variable].levels is None
        is_dummy = is_numeric and len(table.loc[variable]) == 1 and contrast == f"1{VERSUS}0"
        if contrast == contrasts.PER_UNIT or is_dummy:
            return variable
        compared = contrasts.sides(setup.variables[variable], contrast)
        if compared:
            return f"{variable}[T.{compared.level}]"
        return f"{variable}[{contrast}]"

    names = [row_name(variable, contrast) for variable, contrast in table.index]
    return table.set_axis(pd.Index(names, name="variable"))


def _scenario_values(setup: Setup, name: str, change: object) -> ColumnValues:
    """A variable's column under a scenario's `change`: a level, a number or an expression."""
    variable = setup.variables[name]
    if is_number(change):
        refuse_ambiguous_level(variable, change)
    if isinstance(change, str | bool | np.bool_) or is_number(change):
        level = variable.find_level(change)
        if level is not None:
            return _everyone(setup, name, level)
    if variable.levels is not None:
        hint = suggestion(change, map(str, variable.levels))
        raise SpecError(f"{name} has no level {change!r}. {hint}")

    expression = Expression(change) if isinstance(change, str) else None
    if expression is None or not expression.columns:
        raise SpecError(
            f"Set {name} to a number, or to an expression such as '{name} + 2', not {change!r}."
        )
    unknown_columns = set(expression.columns) - set(setup.variables)
    if unknown_columns:
        column = min(unknown_columns)
        raise SpecError(f"{column!r} is not in the model. {suggestion(column, setup.variables)}")
    refuse_misreadings(expression, setup.variables)
    values = evaluate(expression, setup.rows.frame, setup.variables, {})
    if not isinstance(values, np.ndarray) or values.ndim != 1 or not np.isfinite(values).all():
        raise DataError(f"{change!r} is not a finite number on every row. Change the scenario.")
    return values.astype(float)


def scenario(fitted: Estimates, changes: Mapping[str, object], outcome: str) -> Quantity:
    """The average chance of an outcome as observed and under `changes`, and the difference.

    Parameters
    ----------
    fitted : Estimates
        The fit.
    changes : mapping
        For each variable to change, a level or a number for everyone, or an expression such as
        "exposure + 2".
    outcome : {"participation", "misreporting"}
        The outcome whose chance is averaged.
    """
    require_parametric(fitted, "scenarios")
    setup = fitted.setup
    variables = variables_of(setup, equations_for(fitted, outcome))
    if not isinstance(changes, Mapping) or not changes:
        raise SpecError('A scenario is a mapping such as {"exposure": "exposure + 2"}.')
    unknown_names = set(changes) - set(variables)
    if unknown_names:
        name = min(unknown_names, key=str)
        raise SpecError(
            f"{name!r} does not enter the model for {outcome}. {suggestion(name, variables)}"
        )

    new_values = {name: _scenario_values(setup, name, change) for name, change in changes.items()}
    changed_columns = _columns_with(setup, equations_for(fitted, outcome), new_values)
    fitted = fitted.family.model_of(fitted, outcome, changes)
    groups = setup.group_codes(setup.rows.frame)

    def chances_and_difference(values: Floats) -> tuple[Floats, None]:
        before = chance_of(outcome, fitted, values, setup.columns, groups)
        after = chance_of(outcome, fitted, values, changed_columns, groups)
        return np.stack([before, after, after - before], axis=1), None

    means = average(fitted, chances_and_difference, _SCENARIO_DRAWS)
    index = pd.Index(["observed", "scenario", "difference"], name=outcome)
    return fitted.family.with_sampling_error(fitted, [means], index, share=index != "difference")
