"""Dividing the respondents into subgroups, by any column of the data."""

from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Floats, Grouping, Ints
from bayes_ppo.errors import DataError, SpecError, suggestion, whole_number
from bayes_ppo.files.column import plain_number
from bayes_ppo.files.names import fold
from bayes_ppo.files.source import Source
from bayes_ppo.survey.formulas import parse_formula
from bayes_ppo.survey.outcomes import outcome_columns
from bayes_ppo.survey.outliers import outlying_codes
from bayes_ppo.survey.setup import Setup
from bayes_ppo.survey.suspect_inputs import suspect_inputs
from bayes_ppo.survey.suspects import Screen, warn_of
from bayes_ppo.survey.variables import Variable, describe, values_of

SMALLEST_GROUP = 25  # as in DHS and MICS reports, a figure on fewer respondents is withheld
_MOST_SUBGROUPS = 1_000
_FEW_VALUES = 10


def model_name(setup: Setup, by: Grouping) -> Grouping:
    """A column's name as the specification spells it."""
    if not isinstance(by, str) or by in setup.variables:
        return by
    names = [
        *setup.variables,
        *outcome_columns(setup.spec),
        *setup.spec.missing,
        *setup.spec.labels,
        *setup.spec.derive,
    ]
    return next((name for name in names if fold(name) == fold(by)), by)


def is_modelled(setup: Setup, by: Grouping, equation: str = "participation") -> bool:
    """Whether the model lets an equation differ by `by`, other than through other covariates."""
    name = model_name(setup, by)
    if not isinstance(name, str):
        return False
    if setup.spec.shares_regressors:
        return name in setup.variables
    return name in setup.variables_in(equation) or name == setup.spec.groups.get(equation)


def _aligned(setup: Setup, by: pd.Series) -> pd.Series:
    """A series on the rows used. pandas counts a file's rows from 0, and our labels do not."""
    rows = setup.rows
    if rows.ids is not None and by.index.names == rows.ids.names:
        if by.index.is_unique and rows.ids.isin(by.index).all():
            return by.loc[rows.ids]
    elif setup.account.from_file:
        _, total = setup.account.flow[0]
        if rows.survey is not None and by.index.equals(pd.RangeIndex(total)):
            return by.iloc[rows.positions]
    elif by.index.is_unique and rows.frame.index.isin(by.index).all():
        return by.loc[rows.frame.index]
    raise SpecError(
        "The index of by= does not match the rows used. Give a column's name, or an array in the "
        "order of the rows."
    )


def _grouping_values(setup: Setup, by: Grouping) -> tuple[Floats | pd.Categorical, Variable]:
    rows = setup.rows
    by = model_name(setup, by)
    if isinstance(by, pd.Series) and not by.index.equals(rows.frame.index):
        by = _aligned(setup, by)
    if not isinstance(by, str):
        if np.shape(by) != (len(rows.frame),):
            raise SpecError(
                f"by must be one column's name, or one value for each of the {len(rows.frame):,} "
                "rows used."
            )
        name = str(getattr(by, "name", None) or "group")
        column = Source(pd.DataFrame({name: pd.Series(by).array})).read([name])[0][name]
    elif by in outcome_columns(setup.spec):
        raise SpecError(
            f"{by!r} is an outcome, so it cannot define subgroups. See "
            "predict(outcome='true_status')."
        )
    elif by in setup.variables:
        return rows.frame[by].array, setup.variables[by]
    elif rows.survey is None:
        raise DataError(
            f"A saved fit keeps only the model's columns, and {by!r} is not one. "
            f"{suggestion(by, setup.variables)} Or pass its values as by=."
        )
    else:
        sources = rows.survey.with_sources(by)
        sources = {name: each.take(rows.positions) for name, each in sources.items()}
        for problems in suspect_inputs(setup.spec, sources, [by]).values():
            warn_of(problems)
        column = sources[by]
    screen = replace(Screen.of(setup.spec, column), is_in_data=isinstance(by, str))
    variable = describe(column, screen.present, as_factor=True)
    values = values_of(column, screen.present, variable)
    warn_of(screen.blanks())
    if variable.levels is None and not is_category(setup, column.name):  # a level shows its name
        warn_of(screen.codes(values, find=outlying_codes))
        warn_of(screen.dates_as_numbers(values))
    elif variable.levels is not None:
        warn_of(screen.two_codings())
    return values, replace(variable, label=setup.spec.labels.get(column.name, variable.label))


def is_category(setup: Setup, name: str) -> bool:
    """Whether the model treats a column as names, even if it holds numbers."""
    formulas = map(parse_formula, setup.spec.formulas.values())
    expressions = [each for formula in formulas for each in formula.expressions.values()]
    is_in_c = any(name in expression.factors for expression in expressions)
    design = setup.spec.design
    units = {fold(design.cluster), fold(design.strata)} if design else set()
    is_factor = name in setup.variables and setup.variables[name].levels is not None
    return is_factor or is_in_c or fold(name) in units


def find_subgroup(setup: Setup, by: Grouping, names: list[str], wanted: object) -> int:
    """The position among `names` of the subgroup that a label, word or code stands for."""
    _, variable = _grouping_values(setup, by)
    keys = [fold(name) for name in names]
    if isinstance(wanted, str) and wanted.isdecimal() and fold(wanted) not in keys:
        wanted = int(wanted)  # TOML's keys are text
    level = variable.find_level(wanted) if isinstance(wanted, str | Real | np.bool_) else None
    if level is not None and fold(level) in keys:
        return keys.index(fold(level))
    if fold(wanted) in keys:
        return keys.index(fold(wanted))
    raise SpecError(f"{variable.label} has no subgroup {wanted!r}. {suggestion(wanted, names)}")


def _bins(numbers: Floats, ordered: Floats, count: int) -> tuple[Ints, list[str]]:
    """Quantile bins, less any that are empty. `ordered` has the numbers that are not missing."""
    cuts = np.quantile(ordered, np.linspace(0, 1, count + 1)[1:-1])
    ends = np.unique([*np.searchsorted(ordered, cuts, "right"), len(ordered)])
    spans = np.column_stack([ordered[[0, *ends[:-1]]], ordered[ends - 1]])
    codes = np.where(np.isnan(numbers), -1, np.searchsorted(spans[:, 1], numbers))
    return codes, _span_names(spans)


def subgroups(setup: Setup, by: Grouping, bins: int | None = None) -> tuple[Ints, list[str], str]:
    """Each row's subgroup, the subgroups' names, and the grouping's label.

    A number with over ten values is cut into five quantile bins unless `bins` says otherwise; 0
    keeps every value, as is the default for a column in C(). Rows without a value form a
    subgroup of their own.
    """
    values, variable = _grouping_values(setup, by)
    label = variable.label
    if bins is None and is_category(setup, variable.name):
        bins = 0
    if bins is not None and whole_number("bins", bins, 0) > _MOST_SUBGROUPS:
        raise SpecError(f"bins may be at most {_MOST_SUBGROUPS:,}.")
    if isinstance(values, pd.Categorical):
        if bins:
            raise SpecError(f"{label} is a factor, so it cannot be cut into bins. Remove bins=.")
        values = values.remove_unused_categories()
        codes = np.array(values.codes, dtype=int)
        names = [str(level) for level in values.categories]
    else:
        numbers = np.asarray(values, dtype=float)
        ordered = np.sort(numbers[~np.isnan(numbers)])
        few = bins is None and np.count_nonzero(np.diff(ordered)) < _FEW_VALUES
        if bins == 0 or few or not len(ordered):
            codes, distinct = pd.factorize(numbers, sort=True)
            names = [str(plain_number(value)) for value in distinct]
        else:
            codes, names = _bins(numbers, ordered, bins or 5)
    if (codes < 0).any():
        codes = np.where(codes < 0, len(names), codes)
        names.append("(missing)")
    if len(names) > _MOST_SUBGROUPS:
        raise SpecError(f"{label} has {len(names):,} values, over {_MOST_SUBGROUPS:,}. Group it.")
    return codes, names, label


def _rounded(number: float, digits: int) -> str:
    """A whole number in full, and any other to some significant digits."""
    if number % 1 == 0:
        return f"{number:.0f}"
    return np.format_float_positional(number, digits, fractional=False, trim="-")


def _span_names(spans: Floats) -> list[str]:
    """'18 to 34', with as few digits as keep the bins apart."""
    spans = np.where(np.abs(spans) < 1e-30 * np.abs(spans).max(), 0.0, spans)  # SAS's 0 is 5e-79
    for digits in range(3, 18):
        ends = [(_rounded(low, digits), _rounded(high, digits)) for low, high in spans]
        names = [low if low == high else f"{low} to {high}" for low, high in ends]
        if len(set(names)) == len(names):
            break
    return names
