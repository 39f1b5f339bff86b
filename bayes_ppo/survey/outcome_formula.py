"""A regression of an outcome on true participation: its formula, its rows and its regressors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Bools, Floats
from bayes_ppo.errors import DataError, SpecError, listing
from bayes_ppo.files import words
from bayes_ppo.spec.arguments import vary_spec
from bayes_ppo.spec.options import require_text, value_list
from bayes_ppo.survey.build import build_setup
from bayes_ppo.survey.equations import collinearities
from bayes_ppo.survey.evaluation import evaluate
from bayes_ppo.survey.formulas import ParsedFormula, parse_formula
from bayes_ppo.survey.quoting import in_formula
from bayes_ppo.survey.setup import Setup
from bayes_ppo.survey.variables import Variable

TAKES_PART = "takes_part"
_MOST_LOST = 0.05  # of the rows, if an outside figure is still to describe those that are left
_EXAMPLE = f'"visits ~ {TAKES_PART} + age"'


def _factors(formula: ParsedFormula) -> list[list[str]]:
    """Each term but the constant, as the texts of its factors."""
    terms = [[factor.expr for factor in term.factors] for term in formula.terms]
    return [term for term in terms if set(term) <= formula.expressions.keys()]


def _written(formula: ParsedFormula, factor: str) -> str:
    """A factor as a formula would have it."""
    expression = formula.expressions[factor]
    return in_formula(expression.columns[0]) if expression.is_a_column else factor


def _terms(formula: ParsedFormula) -> list[str]:
    return [":".join(_written(formula, each) for each in term) for term in _factors(formula)]


@dataclass(frozen=True)
class OutcomeFormula:
    """The outcome, the right-hand side, and any instruments."""

    left: ParsedFormula
    right: ParsedFormula
    instruments: ParsedFormula | None

    @classmethod
    def parse(cls, formula: object, instrument: str | Sequence[str] | None) -> "OutcomeFormula":
        """Check what the user wrote."""
        left, tilde, right = require_text("formula", formula, f"such as {_EXAMPLE}").partition("~")
        if not (tilde and left.strip()):
            raise SpecError(f"The formula needs an outcome before ~, as in {_EXAMPLE}.")
        instruments = None
        if instrument is not None:
            names = [
                require_text("instrument", each) for each in value_list("instrument", instrument)
            ]
            instruments = parse_formula(" + ".join(names) or "1")
        parsed = cls(parse_formula(left), parse_formula(right), instruments)
        parsed._check()
        return parsed

    def _check(self) -> None:
        if len(self.left.expressions) != 1 or len(_factors(self.left)) != 1:
            raise SpecError(
                f"Give one outcome before ~, not {self.left.text!r}. A sum goes in I()."
            )
        if TAKES_PART not in self.right.columns:
            raise SpecError(
                f"The formula needs the term {TAKES_PART}, which stands for true participation, "
                f"as in {_EXAMPLE}."
            )
        on_both_sides = set(self.left.columns) & set(self.right.columns)
        if on_both_sides and len(self.left.columns) == 1:
            raise SpecError(f"{listing(on_both_sides)} is on both sides of the formula. Keep one.")
        if self.instruments is None:
            return
        if len(_factors(self.right)) == len(self.right.terms):
            raise SpecError("With an instrument, the formula must keep its intercept.")
        inside = set(self.instruments.columns) & {TAKES_PART, *self.left.columns}
        inside |= set(_terms(self.instruments)) & set(_terms(self.right))
        if inside or not self.instruments.columns:
            raise SpecError(
                "An instrument must be a column that the formula does not use. Remove "
                f"{listing(inside) or self.instruments.text} from one of the two."
            )

    @property
    def outcome(self) -> str:
        """The outcome's term."""
        return _terms(self.left)[0]

    @property
    def terms_for_model(self) -> list[str]:
        """What a model must know of each row, if its completed surveys are to suit this regression.

        Those are the outcome, the controls and the instruments. A covariate that is interacted with
        participation is interacted with the outcome (Meng's congeniality).
        """
        terms = [self.outcome]
        for term in _factors(self.right):
            involved = [TAKES_PART in self.right.expressions[each].columns for each in term]
            others = [_written(self.right, each) for each in compress(term, np.invert(involved))]
            for each in compress(term, involved):
                columns = set(self.right.expressions[each].columns) - {TAKES_PART}
                others += map(in_formula, sorted(columns))
            if others:
                terms.append(":".join(others))
            if others and any(involved):
                terms.append(":".join([self.outcome, *others]))
        return terms + (_terms(self.instruments) if self.instruments else [])


def _without_collinear(equation: str, formula: str, added: list[str], setup: Setup) -> str:
    """A formula with each added term that says something new, as `x` does not beside `C(x)`."""
    for term in added:
        longer = f"{formula} + {term}"
        if next(collinearities(equation, longer, setup.rows.frame, setup.variables), None) is None:
            formula = longer
    return formula


def _with_terms(setup: Setup, added: list[str]) -> Setup:
    """The same model, with some terms added to every equation."""
    assert setup.rows.survey is not None
    source = setup.rows.survey.source
    spec = setup.spec
    given = {name: parse_formula(text).text for name, text in spec.formulas.items()}
    longer = {name: " + ".join([text, *added]) for name, text in given.items()}
    if spec.shares_regressors:
        return build_setup(source, vary_spec(spec, **longer))
    # PO and PPO refuse collinear terms. The agnostic model does not, so it reads the rows.
    reading = replace(vary_spec(spec, **longer), likelihood="agnostic", groups={})
    columns = build_setup(source, reading)
    pruned = {name: _without_collinear(name, text, added, columns) for name, text in given.items()}
    return build_setup(source, vary_spec(spec, **pruned))


def setup_for(setup: Setup, formula: OutcomeFormula) -> Setup:
    """The same model, with the regression's variables in every equation.

    An outcome that was in only one would act as an exclusion restriction.
    """
    spec = setup.spec
    if TAKES_PART in setup.variables:
        raise SpecError(f"The model has a covariate named {TAKES_PART}. Rename that column.")
    if spec.groups and spec.group_column in formula.right.columns:
        raise SpecError(
            f"{spec.group_column} cannot be both a control and the model's groups=. For this "
            "regression, make a model without groups=."
        )
    longer = _with_terms(setup, formula.terms_for_model)
    lost = setup.account.nobs - longer.account.nobs
    if spec.known and lost > _MOST_LOST * setup.account.nobs:
        raise DataError(
            f"{lost:,} of {setup.account.nobs:,} rows lack {formula.outcome} or another term of "
            "the regression, so the figure in known= may not describe the rest. Remove known=, or "
            "choose the rest with subset= and give a figure for them."
        )
    return longer


class Regressors(NamedTuple):
    """A regression's arrays. Any term is linear in a status of 0 or 1.

    Attributes
    ----------
    without, change : array (rows, terms)
        The regressors of someone who does not take part, and what taking part adds to them.
    instruments : array (rows, instruments) or None
    """

    outcome: Floats
    terms: list[str]
    without: Floats
    change: Floats
    instruments: Floats | None

    @property
    def involves_status(self) -> Bools:
        """Which terms change with taking part."""
        return np.count_nonzero(self.change, axis=0) > 0


def _outcome_values(setup: Setup, formula: OutcomeFormula) -> Floats:
    (expression,) = formula.left.expressions.values()
    values = evaluate(expression, setup.rows.frame, setup.variables, {})
    if isinstance(values, pd.Categorical):
        name = formula.outcome
        meanings = words.answers(values.categories)
        if len(meanings) == len(values.categories):
            return np.asarray(values.map(meanings), dtype=float)
        raise DataError(
            f"The outcome {name} has the levels {listing(values.categories)}, and is no number. "
            f"Declare any that mean no answer in missing=. To study one level, write a condition "
            f"such as I({name} == {values.categories[0]!r})."
        )
    if not isinstance(values, np.ndarray) or values.ndim != 1:
        raise SpecError(f"The outcome {formula.outcome} must be one number for each row.")
    return values.astype(float)


def regressors(setup: Setup, formula: OutcomeFormula) -> Regressors:
    """The arrays of a regression, on the rows of its `setup_for`."""
    frame = setup.rows.frame
    variables = setup.variables | {TAKES_PART: Variable(TAKES_PART, TAKES_PART)}
    state: dict[str, dict] = {}

    def matrix(status: Floats | float) -> tuple[Floats, list[str]]:
        values, terms, _ = formula.right.matrix(
            frame.assign(**{TAKES_PART: status}), variables, state
        )
        return values, terms

    with_proofs = frame.assign(**{TAKES_PART: 1.0 * setup.rows.proved})
    repeated = next(collinearities("outcome's", formula.right.text, with_proofs, variables), None)
    if repeated:
        raise DataError(
            f"In the outcome's formula, {repeated.term} is collinear with "
            f"{listing(repeated.others)}. Remove one of them."
        )
    _, terms = matrix(1.0 * setup.rows.proved)  # this learns any levels and centres
    without, _ = matrix(0.0)
    instruments = None
    if formula.instruments:
        values, _, used = formula.instruments.matrix(frame, variables, {})
        instruments = values[:, [bool(names) for names in used]]
    change = matrix(1.0)[0] - without
    return Regressors(_outcome_values(setup, formula), terms, without, change, instruments)
