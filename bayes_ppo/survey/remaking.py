"""Making derived covariates again after a change to a covariate that they are made from."""

from collections.abc import Collection, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Bools, Floats
from bayes_ppo.errors import DataError
from bayes_ppo.files.column import Column, name_rows
from bayes_ppo.survey.comparisons import Use, uses
from bayes_ppo.survey.derived import expression_inputs
from bayes_ppo.survey.evaluation import compute
from bayes_ppo.survey.expressions import Expression
from bayes_ppo.survey.setup import RecipeInputs, Setup
from bayes_ppo.survey.survey import Survey
from bayes_ppo.survey.variables import Variable

ColumnValues: TypeAlias = Floats | pd.Categorical


def recipe_inputs(
    survey: Survey, columns: Mapping[str, Column], covariates: Collection[str], used: Bools
) -> RecipeInputs | None:
    """What the rows in use must keep beside their covariates, if anything."""
    recipes = survey.recipes
    needed = recipes.other_inputs(covariates)
    if not needed:
        return None
    by_column: dict[str, Use] = {}
    for made in recipes.made_from(covariates):
        for name, use in uses(recipes[made]).items():
            if name in needed and (name not in by_column or use.is_measured):
                by_column[name] = use
    frame, variables = expression_inputs(by_column, columns, survey.absent)
    return RecipeInputs(frame[used], variables)


def _made_again(
    name: str, recipe: Expression, frame: pd.DataFrame, variables: Mapping[str, Variable]
) -> ColumnValues:
    """A derived column on changed rows. One that a blank now leaves open keeps its value."""
    if recipe.is_a_column:
        source = frame[recipe.columns[0]]
        return source.to_numpy() if variables[name].levels is None else source.array
    numbers = compute(recipe, frame, variables, may_lack_levels=True).numbers
    is_open = np.isnan(numbers) & frame[recipe.columns].isna().any(axis=1).to_numpy()
    wrong = ~np.isfinite(numbers) & ~is_open
    if wrong.any():
        raise DataError(
            f"After the change, derive[{name!r}] is not a finite number in "
            f"{name_rows(frame.index[wrong])}. Change {recipe.text!r}, or the scenario."
        )
    if variables[name].levels is None:
        return np.where(is_open, frame[name], numbers)
    level_of = {code: level for level, code in variables[name].codes}  # it kept its sources' labels
    levels = pd.Categorical(pd.Series(numbers).map(level_of), dtype=frame[name].dtype)
    return frame[name].where(levels.isna(), levels).array


def with_derived(setup: Setup, changes: Mapping[str, ColumnValues]) -> dict[str, ColumnValues]:
    """Some covariates' new values, and those of the covariates that are derived from them."""
    names = setup.recipes.made_from(setup.covariates)
    moved = dict(changes)
    if not names:
        return moved
    frame = setup.rows.frame.assign(**moved)
    variables = dict(setup.variables)
    if inputs := setup.rows.recipe_inputs:
        frame = frame.assign(**{name: cells.array for name, cells in inputs.frame.items()})
        variables |= inputs.variables
    for name in names:
        recipe = setup.recipes[name]
        has_inputs = variables.keys() >= {name, *recipe.columns}  # a fit in format 4 may lack some
        if has_inputs and name not in moved and moved.keys() & recipe.columns:
            frame[name] = moved[name] = _made_again(name, recipe, frame, variables)
    return {name: values for name, values in moved.items() if name in setup.variables}


def recipes_using(setup: Setup, name: str) -> list[Expression]:
    """The recipes through which a covariate moves others."""
    recipes = [setup.recipes[made] for made in setup.recipes.made_from(setup.covariates)]
    return [recipe for recipe in recipes if name in setup.recipes.with_sources(recipe.columns)]
