"""Covariates that were made by hand from others, such as `age_sq` beside `age`.

An effect moves one column and holds the rest fixed, which is impossible for these. Written as a
term of the formula, the same column moves along with its source. So does one that is derived,
which needs no guessing. But `age*age` is no such term.
"""

from collections.abc import Callable, Iterator
from itertools import combinations, permutations, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Floats
from bayes_ppo.errors import Problem, listing
from bayes_ppo.spec.model import Spec
from bayes_ppo.survey.equations import collinearities
from bayes_ppo.survey.evaluation import evaluate
from bayes_ppo.survey.expressions import Expression
from bayes_ppo.survey.formulas import parse_formula
from bayes_ppo.survey.quoting import in_formula
from bayes_ppo.survey.recipes import Recipes
from bayes_ppo.survey.variables import Variable

_FIRST_LOOK = 300  # rows
_FEWEST_ROWS = 30
_FEWEST_IN_A_BAND = 5
_FEWEST_ON_A_CURVE = 4  # different values
_MOST_LEVELS = 12
_ROUNDING = 0.02  # the error that is allowed, as a part of what the new term explains
_CURVES: dict[str, Callable[[Floats], Floats]] = {
    "I({}**2)": np.square,
    "I({}**3)": lambda values: values**3,
    "I({}**4)": lambda values: values**4,
    "log({})": np.log,
    "log1p({})": np.log1p,
    "arcsinh({})": np.arcsinh,
    "sqrt({})": np.sqrt,
    "I(1 / {})": np.reciprocal,
}


class _Made(NamedTuple):
    """A column, those that it was made from, and the term to write in its place."""

    name: str
    sources: tuple[str, ...]
    term: str


class _Factor(NamedTuple):
    """One side of a product: its column, the term for it, and its values."""

    name: str
    term: str
    values: Floats


def _explained(targets: Floats, sources: list[Floats], term: Floats) -> np.ndarray:
    """Whether each row of `targets` is linear in the sources and the term, and needs the term."""
    if not np.isfinite(term).all():
        return np.zeros(len(targets), dtype=bool)
    columns = np.array([*sources, term])
    columns -= columns.mean(axis=1, keepdims=True)
    basis, triangle = np.linalg.qr(columns.T)
    if abs(triangle[-1, -1]) <= 1e-9 * np.linalg.norm(columns[-1]):  # the term adds nothing
        return np.zeros(len(targets), dtype=bool)
    centred = targets - targets.mean(axis=1, keepdims=True)
    parts = centred @ basis
    errors = np.linalg.norm(centred - parts @ basis.T, axis=1)
    needs_term = np.abs(parts[:, -1]) > 1e-6 * np.linalg.norm(centred, axis=1)
    return needs_term & (errors < _ROUNDING * np.abs(parts[:, -1]))


class _Search:
    """Looks for a term on a few rows, and confirms it on all."""

    def __init__(self, numbers: dict[str, Floats], row_count: int) -> None:
        self.numbers = numbers
        self.some = np.linspace(0, row_count - 1, min(row_count, _FIRST_LOOK)).astype(int)
        self.sample = np.array([values[self.some] for values in numbers.values()])

    def columns_made_by(self, function: Callable[..., Floats], *sources: Floats) -> Iterator[str]:
        """The columns that are this function of the sources, whatever their units and origin."""
        with np.errstate(all="ignore"):  # a log of 0 explains nothing
            few = [source[self.some] for source in sources]
            likely = _explained(self.sample, few, function(*few))
            for name in np.array(list(self.numbers))[likely].tolist():
                if _explained(self.numbers[name][None], list(sources), function(*sources)).item():
                    yield name


def _bands(source: pd.Series, banded: pd.Series) -> list[float]:
    """The cuts at which a number was divided to make another column, if it was."""
    spans = source.groupby(banded, observed=True).agg(["min", "max", "size"]).sort_values("min")
    are_apart = (spans["max"].to_numpy()[:-1] < spans["min"].to_numpy()[1:]).all()
    is_coarser = (spans["min"] < spans["max"]).any()
    is_sure = spans["size"].min() >= _FEWEST_IN_A_BAND
    # A number that is 0 in one band and far from 0 in the next may be a product with the band.
    if spans["max"].iloc[0] == 0 and spans["min"].iloc[1] > 1:
        return []
    return spans["min"].tolist()[1:] if are_apart and is_coarser and is_sure else []


def _made_columns(frame: pd.DataFrame, measures: list[str]) -> Iterator[_Made]:
    """Curves of one number, products of two columns, and bands of a number."""
    counts = frame.head(50 * _FIRST_LOOK).nunique()
    numbers = {name: frame[name].to_numpy(float) for name in measures}
    factors = [_Factor(name, in_formula(name), values) for name, values in numbers.items()]
    for name in frame.columns.difference(measures):
        if counts[name] <= _MOST_LEVELS:
            codes, levels = pd.factorize(frame[name])
            dummies = [1.0 * (codes == code) for code in range(len(levels))]
            if len(dummies) == 2:
                numbers[name] = dummies.pop()
            factors += [_Factor(name, in_formula(name), dummy) for dummy in dummies]
    if not numbers:
        return
    search = _Search(numbers, len(frame))

    varied = [name for name in measures if counts[name] >= _FEWEST_ON_A_CURVE]
    squares = [_Factor(name, f"I({in_formula(name)}**2)", numbers[name] ** 2) for name in varied]
    two_valued = [each for each in factors if each.name not in varied]
    for first, second in [*combinations(factors, 2), *product(squares, two_valued)]:
        if first.name != second.name:
            for name in search.columns_made_by(np.multiply, first.values, second.values):
                yield _Made(name, (first.name, second.name), f"{first.term}:{second.term}")
    for term, curve in _CURVES.items():
        for source in varied:
            for name in search.columns_made_by(curve, numbers[source]):
                yield _Made(name, (source,), term.format(in_formula(source)))
    for source, name in permutations(frame.columns, 2):
        may_be_bands = source in measures and 1 < counts[name] <= _MOST_LEVELS
        cuts = _bands(frame[source], frame[name]) if may_be_bands else []
        if cuts:
            steps = [f"I({in_formula(source)} >= {cut:.15g})" for cut in cuts]
            yield _Made(name, (source,), " + ".join(steps))


def _made_from_others(frame: pd.DataFrame, measures: list[str]) -> Iterator[Problem]:
    """Those of one formula's columns that are functions of its others.

    Parameters
    ----------
    frame
        The formula's columns.
    measures
        Those that it uses as numbers.
    """
    if len(frame) < _FEWEST_ROWS or frame.shape[1] < 2:
        return
    replaced: set[str] = set()
    for name, sources, term in _made_columns(frame, measures):
        if name in sources or replaced & {name, *sources}:
            continue
        replaced.add(name)
        others = " and ".join(sources)
        yield Problem(
            "dependent_columns",
            f"{name} is a function of {others}, but an effect would move one and hold the other "
            "fixed. So those effects are wrong, and may have the wrong sign. In the formulas, "
            f"write {term} in place of {name}.",
            column=name,
        )


def _sums_of_others(
    equation: str, formula: str, frame: pd.DataFrame, variables: dict[str, Variable]
) -> Iterator[Problem]:
    """The first term that other columns add up to, as `rural` and the constant do to `urban`."""
    for found in collinearities(equation, formula, frame, variables):
        others = {name for names in found.others.values() for name in names}
        if others != set(found.variables):  # terms in the same columns move together
            yield Problem(
                "dependent_columns",
                f"In the {equation} formula, {found.term} is collinear with "
                f"{listing(found.others)}, so the effects of these columns cannot be told apart, "
                "and are wrong. Remove one of them.",
                column=found.variables[0],
            )
            return


def _from_one_source(recipes: Recipes, frame: pd.DataFrame) -> Iterator[Problem]:
    """A covariate that is derived from one column alone, which another is derived from too.

    Two dummies may well be: they are the levels of a factor.
    """
    derived = [name for name in frame.columns if name in recipes]
    for name, other in permutations(derived, 2):
        source, *more = recipes.stored([name])
        is_shared = not more and source in recipes.stored([other])
        if is_shared and max(frame[name].nunique(), frame[other].nunique()) > 2:
            yield Problem(
                "dependent_columns",
                f"{name} and {other} are both made from {source}, but an effect would move one and "
                "hold the other fixed. So those effects are wrong. In the formulas, write "
                f"{_as_term(recipes[name])} and {_as_term(recipes[other])} in their place.",
                column=name,
            )
            return


def _as_term(recipe: Expression) -> str:
    return recipe.text if recipe.is_a_column else f"I({recipe.text})"


def dependent_columns(
    spec: Spec, frame: pd.DataFrame, variables: dict[str, Variable], as_names: set[str]
) -> list[Problem]:
    """Each column that is a function of others in some formula. `as_names` are made factors."""
    by_column: dict[str | None, Problem] = {}
    recipes = Recipes(spec)
    for equation, formula in spec.formulas.items():
        names = parse_formula(formula).columns
        moving = recipes.made_from(names)
        fixed = [name for name in names if name not in moving]
        measures = [
            name for name in fixed if variables[name].levels is None and name not in as_names
        ]
        problems = [
            *_from_one_source(recipes, frame[fixed]),
            *_made_from_others(frame[fixed], measures),
        ]
        if spec.shares_regressors and len(names) > 1:  # any other model refuses collinear terms
            problems += _sums_of_others(equation, formula, frame, variables)
        for problem in problems:
            by_column.setdefault(problem.column, problem)
    return list(by_column.values())


def dropped_squares(
    spec: Spec, frame: pd.DataFrame, variables: dict[str, Variable]
) -> Iterator[Problem]:
    """Each number that a formula multiplies by itself. A factor or a dummy loses nothing by it."""
    for equation, text in spec.formulas.items():
        formula = parse_formula(text)
        for name in dict.fromkeys(formula.multiplied_by_themselves()):
            expression = formula.expressions[name]
            values = evaluate(expression, frame, variables, state={})
            if isinstance(values, np.ndarray) and len(np.unique(values)) > 2:
                yield Problem(
                    "dropped_square",
                    f"In the {equation} formula, {name} is multiplied by itself, which a formula "
                    f"takes to be {name} alone. For its square, write I({name}**2).",
                    column=expression.columns[0],
                )
