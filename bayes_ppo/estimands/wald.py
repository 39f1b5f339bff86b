"""The Wald test that several coefficients are zero."""

import re
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from bayes_ppo.errors import SpecError, listing, suggestion
from bayes_ppo.estimands.coefficients import coefficient_covariance, coefficient_table
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.survey.setup import Setup

Term: TypeAlias = str | tuple[str, str]
_SINGULAR = 1e-10


def _by_name(setup: Setup, index: pd.Index) -> dict[str, list[tuple[str, str]]]:
    """The coefficients that each name stands for, with or without its equation."""
    variables_of: dict[str, Sequence[str]] = {}
    for equation in setup.equations.values():
        variables_of |= dict(zip(equation.terms, equation.term_variables, strict=True))
    found: dict[str, list[tuple[str, str]]] = {}
    for name, term in index:
        without_level = re.sub(r"\[[^]]*\]", "", term)  # C(d)[T.1] is written C(d)
        for short in dict.fromkeys([term, without_level, *variables_of.get(term, ())]):
            found.setdefault(short, []).append((name, term))
            found.setdefault(f"{name}.{short}", []).append((name, term))
    return found


def _chosen(setup: Setup, index: pd.Index, terms: Term | Sequence[Term]) -> list[tuple[str, str]]:
    by_name = _by_name(setup, index)
    unspaced = {name.replace(" ", ""): name for name in by_name}
    is_a_pair = (
        isinstance(terms, tuple) and len(terms) == 2 and ".".join(map(str, terms)) in by_name
    )
    chosen: list[tuple[str, str]] = []
    is_one = isinstance(terms, str) or is_a_pair or not isinstance(terms, Iterable)
    for term in [terms] if is_one else terms:
        name = ".".join(term) if isinstance(term, tuple) else str(term)
        if name not in by_name:
            name = unspaced.get(name.replace(" ", ""), name)
        if name not in by_name:
            raise SpecError(f"The fit has no term {name!r}. {suggestion(name, by_name)}")
        # A pair from the index of summary() means that coefficient alone.
        chosen += [term] if isinstance(term, tuple) and term in index else by_name[name]
    if not chosen:
        raise SpecError('Give the terms to test, as in wald_test("education").')
    return list(dict.fromkeys(chosen))


def wald_test(fitted: Estimates, terms: Term | Sequence[Term]) -> pd.Series:
    """See `Result.wald_test`."""
    table = coefficient_table(fitted, 0.95)
    chosen = _chosen(fitted.setup, table.index, terms)
    errors = table.loc[chosen, "std_error"]
    lacking = errors.index[~(errors > 0)]
    if len(lacking):
        names = listing(".".join(key) for key in lacking)
        raise SpecError(f"{names} has no standard error, so it cannot be tested. Leave it out.")
    scores = (table.loc[chosen, "estimate"] / errors).to_numpy()
    covariance = coefficient_covariance(fitted).loc[chosen, chosen].to_numpy()
    correlation = covariance / np.outer(errors, errors)
    if np.linalg.eigvalsh(correlation).min() < _SINGULAR:
        raise SpecError(
            f"These {len(chosen)} coefficients have a singular covariance, as they do with too few "
            "clusters. Test fewer of them."
        )
    statistic = scores @ np.linalg.solve(correlation, scores)
    count = len(chosen)
    if fitted.df is None:
        p_value = chdtrc(count, statistic)
    else:
        p_value = fdtrc(count, fitted.df, statistic / count)
    return pd.Series({"statistic": statistic, "df": count, "p_value": p_value})
