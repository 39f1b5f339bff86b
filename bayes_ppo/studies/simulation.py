"""Synthetic surveys from the paper's design, with the truth beside them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import logit

from bayes_ppo.arrays import Floats, Ints, Seed
from bayes_ppo.copulas import has_logistic_margins
from bayes_ppo.errors import DataError, SpecError, listing, whole_number
from bayes_ppo.likelihood.rows import cell_probabilities
from bayes_ppo.model import Model
from bayes_ppo.spec.options import Validation, is_number

# The paper's true coefficients: β for participation, and γ for reporting.
BETA = {"x1": 2.0, "x2": -0.5, "x3": 0.5, "x4": 1.0}
GAMMA = {"Intercept": 1.0, "x1": 0.5, "x2": -1.5, "x3": 2.5, "z4": 1.0}
_COLUMNS = ["x1", "x2", "x3", "x4", "z4"]
_SLOPES = np.array([[slopes.get(name, 0.0) for name in _COLUMNS] for slopes in (BETA, GAMMA)])


class Outcomes(NamedTuple):
    """Each row's true status and answer, as 0 or 1."""

    takes_part: Ints
    said_yes: Ints


class Thresholds(NamedTuple):
    """The value that z'γ − ε must exceed for a truthful answer, by true status."""

    participants: float
    others: float


def draw_errors(
    rng: np.random.Generator, rho: float, logistic: bool, size: tuple[int, ...]
) -> tuple[Floats, Floats]:
    """Draws of (ε*, ε), the errors of participation and of reporting, from the copula."""
    if not logistic:
        first, second = rng.standard_normal((2, *size))
        return first, rho * first + np.sqrt(1 - rho**2) * second
    # Conditional sampling from G(u, v) = uv / (1 − ρ (1 − u)(1 − v)). For uniform v and p,
    # ∂G/∂v = p is a quadratic in u, which is solved in the form that is stable at ρ = 0.
    v, p = rng.random((2, *size))
    c = rho * (1 - v)
    square = rho - p * c**2
    linear = 1 - rho - 2 * p * c * (1 - c)
    constant = p * (1 - c) ** 2
    u = 2 * constant / (linear + np.sqrt(linear**2 + 4 * square * constant))
    return logit(v), logit(u)


@dataclass(frozen=True, repr=False, eq=False)
class Simulation:
    """A synthetic survey.

    Attributes
    ----------
    data : frame
        The covariates, the answer, the check and `true_status`.
    truth : series
        The true coefficients, indexed like a fit's summary.
    rates : series
        The true prevalence and misreporting rates in the population.
    arguments : mapping
        The arguments of the `Model` that generated the data.
    """

    data: pd.DataFrame
    truth: pd.Series
    rates: pd.Series
    arguments: Mapping[str, Any]

    def model(self, **changes: Any) -> Model:
        """Build the model that made the data.

        Parameters
        ----------
        **changes
            Arguments of `Model` to replace.

        Returns
        -------
        Model
            It is correctly specified, unless you change it.
        """
        arguments = dict(self.arguments)
        if isinstance(arguments["validated"], str):  # in these surveys it settles each yes
            arguments["validated"] = Validation(arguments["validated"], proof="record")
        return Model(self.data, **arguments | changes)

    def __repr__(self) -> str:
        rates = ", ".join(f"{name} {value:.3f}" for name, value in self.rates.items())
        return f"Synthetic survey of {len(self.data):,} rows; true {rates}"


def _as_floats(values: ArrayLike) -> Floats:
    """A flat array in which None and pandas' NA have become NaN."""
    return pd.Series(np.ravel(values)).astype("Float64").to_numpy(float, na_value=np.nan)


def validated_outcome(reported: ArrayLike, proved: ArrayLike) -> Floats | pd.Series:
    """Combine the answer and the check as in the paper's Lemma 1.

    The result has false negatives, but no false positives.

    Parameters
    ----------
    reported : array_like
        The answers, as 0 or 1.
    proved : array_like
        The checks, as 0 or 1. They may be missing for a no.

    Returns
    -------
    array or Series
        1 for a proved yes, and 0 for a no or a failed yes. A missing answer, or an unchecked yes,
        gives NaN.
    """
    answer = _as_floats(reported)
    check = _as_floats(proved)
    if len(answer) != len(check):
        raise DataError(
            f"reported has {len(answer)} values and proved has {len(check)}. Give one each per row."
        )
    binary = np.isin(np.nan_to_num([answer, check]), (0, 1)).all(axis=0)
    is_proved_no = (answer == 0) & (check == 1)
    wrong = ~binary | is_proved_no
    if wrong.any():
        raise DataError(
            "reported and proved must be 0, 1 or missing, and only a yes can be proved. Correct "
            f"positions {listing(np.flatnonzero(wrong))}."
        )
    outcome = np.where(answer == 0, 0.0, answer * check)
    if isinstance(reported, pd.Series):
        return pd.Series(outcome, reported.index, name="validated")
    return outcome


def truth_series(equations: Mapping[str, Mapping[str, float]]) -> pd.Series:
    """True coefficients, indexed by equation and term."""
    values = {
        (name, term): value for name, terms in equations.items() for term, value in terms.items()
    }
    return pd.Series(values, name="truth").rename_axis(["equation", "term"])


def rates_from_cells(cells: Floats) -> pd.Series:
    """The three rates from the population's four cells, [true, said]."""
    return pd.Series(
        {
            "prevalence": cells[1].sum(),
            "false_negative_rate": cells[1, 0] / cells[1].sum(),
            "false_positive_rate": cells[0, 1] / cells[0].sum(),
        },
        name="truth",
    )


def draw_outcomes(
    rng: np.random.Generator, indices: Floats, rho: float, logistic: bool
) -> Outcomes:
    """Draw the outcomes from each row's three `indices`.

    They are that of participation, that of a participant's reporting, and that of anyone else's.
    """
    participation_error, reporting_error = draw_errors(rng, rho, logistic, indices.shape[1:])
    participation, if_participant, otherwise = indices
    takes_part = participation_error < participation
    truthful = reporting_error < np.where(takes_part, if_participant, otherwise)
    said_yes = np.where(truthful, takes_part, ~takes_part)
    return Outcomes(takes_part.astype(int), said_yes.astype(int))


def _population_rates(thresholds: Thresholds, rho: float, logistic: bool) -> pd.Series:
    """The rates by the trapezoid rule over the two indices, which are jointly normal."""
    axis = np.linspace(-7, 7, 141)
    grid = np.array(np.meshgrid(axis, axis)).reshape(2, -1)
    weights = np.exp(-np.sum(grid**2, axis=0) / 2)
    participation, from_slopes = np.linalg.cholesky(_SLOPES @ _SLOPES.T) @ grid
    reporting = from_slopes + GAMMA["Intercept"]
    indices = np.array(
        [participation, reporting - thresholds.participants, reporting - thresholds.others]
    )
    return rates_from_cells(cell_probabilities(indices, logistic, rho) @ weights / weights.sum())


@lru_cache(maxsize=64)
def calibrate(
    false_negative: float, false_positive: float | None, rho: float, logistic: bool
) -> Thresholds:
    """The thresholds that give the target rates. Without a false-positive rate they are equal."""

    def solve(rate: str, target: float) -> float:
        # Each rate depends on only one of the thresholds, so the other may as well be the same.
        def excess(threshold: float) -> float:
            return _population_rates(Thresholds(threshold, threshold), rho, logistic)[rate] - target

        return float(brentq(excess, -40, 40))

    of_participants = solve("false_negative_rate", false_negative)
    if false_positive is None:
        return Thresholds(of_participants, of_participants)
    return Thresholds(of_participants, solve("false_positive_rate", false_positive))


def simulate(
    n: int = 5000,
    *,
    false_negative_rate: float = 0.1,
    false_positive_rate: float | None = None,
    rho: float = -0.8,
    copula: str = "normal",
    random_seed: Seed | Sequence[int] = None,
) -> Simulation:
    """Draw a synthetic survey from the paper's Monte Carlo design.

    Parameters
    ----------
    n : int
        The number of respondents.
    false_negative_rate : float
        The share of participants who say no.
    false_positive_rate : float, optional
        The share of the others who say yes. Without it the two rates share one threshold, as in the
        paper's text.
    rho : float
        The dependence between the two errors, strictly between -1 and 1.
    copula : {"normal", "amh"}
        The joint distribution of the two errors: bivariate normal, or logistic with the
        Ali-Mikhail-Haq copula.
    random_seed : int or Generator, optional
        Makes the result repeatable.

    Returns
    -------
    Simulation
        The data, the truth behind them, and the model that made them.

    Examples
    --------
    >>> import bayes_ppo as bp
    >>> len(bp.simulate(500, false_negative_rate=0.2, random_seed=1).data)
    500
    """
    logistic = has_logistic_margins(copula)
    targets = [false_negative_rate]
    if false_positive_rate is not None:
        targets.append(false_positive_rate)
    if not all(is_number(rate) and 1e-4 <= rate <= 0.9 for rate in targets):
        raise SpecError(
            f"A misreporting rate must lie between 0.0001 and 0.9, not {listing(targets)}."
        )
    if not (is_number(rho) and -1 < rho < 1):
        raise SpecError(f"rho must lie strictly between -1 and 1, not {rho!r}.")
    thresholds = calibrate(false_negative_rate, false_positive_rate, float(rho), logistic)
    rng = np.random.default_rng(random_seed)
    covariates = rng.standard_normal((whole_number("n", n, 1), len(_COLUMNS)))
    participation, from_slopes = _SLOPES @ covariates.T
    intercept = GAMMA["Intercept"] - thresholds.participants
    others_intercept = GAMMA["Intercept"] - thresholds.others
    indices = np.array([participation, from_slopes + intercept, from_slopes + others_intercept])
    takes_part, said_yes = draw_outcomes(rng, indices, rho, logistic)
    data = pd.DataFrame(covariates, columns=_COLUMNS).assign(
        reported=said_yes, validated=said_yes & takes_part, true_status=takes_part
    )

    equations = {"participation": BETA, "reporting": GAMMA | {"Intercept": intercept}}
    arguments = {
        "participation": "0 + x1 + x2 + x3 + x4",
        "reporting": "x1 + x2 + x3 + z4",
        "reported": "reported",
        "validated": "validated",
        "copula": copula,
    }
    if false_positive_rate is not None:
        equations["false_positives"] = {"Intercept": others_intercept - intercept}
        arguments["false_positives"] = "1"
    truth = truth_series(equations | {"dependence": {"rho": rho}})
    return Simulation(data, truth, _population_rates(thresholds, float(rho), logistic), arguments)
