"""The two values of a variable that a marginal effect compares."""

from typing import NamedTuple, TypeAlias

import numpy as np

from bayes_ppo.arrays import Floats
from bayes_ppo.files.column import plain_number
from bayes_ppo.survey.expressions import Expression
from bayes_ppo.survey.formulas import parse_formula
from bayes_ppo.survey.remaking import ColumnValues
from bayes_ppo.survey.setup import Setup
from bayes_ppo.survey.variables import Variable

Level: TypeAlias = str | int | float

PER_UNIT = "per unit"
VERSUS = " vs "
SLOPE_STEP = 1e-4  # a finite difference's step, relative to the variable's scale
_SMALLEST_SCALE = 1e-2  # in standard deviations


class Contrast(NamedTuple):
    """A change in one variable. Its effect is the change in a chance, over the `divisor`.

    Attributes
    ----------
    label : str
        Such as "urban vs rural", "+5" or "per unit".
    before, after : array (rows,)
        Each row's value of the variable.
    divisor : float or array (rows,)
        1 for a difference, and each row's step for a slope.
    """

    label: str
    before: ColumnValues
    after: ColumnValues
    divisor: float | Floats = 1.0


class Sides(NamedTuple):
    """The two levels that a contrast compares, as text."""

    level: str
    base: str


def sides(variable: Variable, label: str) -> Sides | None:
    """Read the label "urban vs rural". It is None for a number's step or slope."""
    if VERSUS not in label:
        return None
    levels = {str(level) for level in variable.levels or ()}
    for level in levels:  # a level's own name may contain " vs "
        base = label.removeprefix(f"{level}{VERSUS}")
        if base != label and base in levels:
            return Sides(level, base)
    return Sides(*label.split(VERSUS, 1))


def expressions_in(setup: Setup, equations: list[str]) -> list[Expression]:
    """All the expressions in some equations' formulas."""
    expressions: list[Expression] = []
    for equation in equations:
        formula = parse_formula(setup.equations[equation].formula)
        expressions.extend(formula.expressions.values())
    return expressions


def levels_to_compare(setup: Setup, name: str, expressions: list[Expression]) -> list[Level] | None:
    """The levels of a factor, or of a number that has two values or is in C(). Otherwise None."""
    levels = setup.variables[name].levels
    if levels is not None:
        return levels
    distinct = np.unique(setup.rows.frame[name].to_numpy())
    is_factor = any(name in expression.factors for expression in expressions)
    if len(distinct) == 2 or is_factor:
        return [plain_number(value) for value in distinct]
    return None


def base_level(
    variable: Variable, levels: list[Level], expressions: list[Expression], requested: str | None
) -> Level:
    """The level that the others are compared with.

    It is the `requested` one if that is among the `levels`. Failing that it is the one that a C()
    in the `expressions` asks for, and failing that the first.
    """
    for level in levels:
        if str(level) == requested:
            return level
    for expression in expressions:
        if variable.name in expression.factors and expression.base is not None:
            return variable.find_level(expression.base)
    return levels[0]


def centred_step(values: Floats, step: float) -> Contrast:
    """A step that is centred on each row's value, but kept within the range of the data."""
    smallest = values.min()
    largest = values.max()
    latest_start = max(largest - step, smallest)
    before = np.clip(values - step / 2, smallest, latest_start)
    after = np.minimum(before + step, largest)
    return Contrast(f"+{step:g}", before, after)


def forward_step(values: Floats, bounded: bool) -> Contrast:
    """A step up from each row's value, for a variable that has no slope.

    The step is 1 for whole numbers, and otherwise the standard deviation to one significant
    figure. If a term is `bounded` by the range of the data, the step stops there.
    """
    whole_numbers = (values % 1 == 0).all()
    step = 1.0 if whole_numbers else float(f"{values.std():.1g}")
    ceiling = values.max() if bounded else np.inf
    return Contrast(f"+{step:g}", values, np.minimum(values + step, ceiling))


def per_unit(values: Floats, relative_step: float = SLOPE_STEP) -> Contrast:
    """A central finite difference inside the observed range.

    The step is finer near 0, for logarithms.
    """
    scale = np.clip(np.abs(values), _SMALLEST_SCALE * values.std(), values.std())
    step = relative_step * scale
    before = np.maximum(values - step, values.min())
    after = np.minimum(values + step, values.max())
    return Contrast(PER_UNIT, before, after, after - before)
