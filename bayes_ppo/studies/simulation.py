"""Synthetic surveys from the paper's design, with the truth beside them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import logit

from bayes_ppo.arrays import Floats
from bayes_ppo.copulas import has_logistic_margins
from bayes_ppo.errors import DataError, SpecError, listing, whole_number
from bayes_ppo.likelihood.rows import cell_probabilities
from bayes_ppo.model import Model
from bayes_ppo.spec.options import Validation, is_number

BETA = {"x1": 2.0, "x2": -0.5, "x3": 0.5, "x4": 1.0}
GAMMA = {"Intercept": 1.0, "x1": 0.5, "x2": -1.5, "x3": 2.5, "z4": 1.0}
_COLUMNS = ["x1", "x2", "x3", "x4", "z4"]
_SLOPES = np.array([[slopes.get(name, 0.0) for name in _COLUMNS] for slopes in (BETA, GAMMA)])


def draw_errors(
    rng: np.random.Generator, rho: float, logistic: bool, size: tuple[int, ...]
) -> tuple[Floats, Floats]:
    """Draws of (ε*, ε) from the copula."""
    if not logistic:
        first, second = rng.standard_normal((2, *size))
        return first, rho * first + np.sqrt(1 - rho**2) * second
    # Invert ∂G/∂v = p, which is a quadratic in u, in the form that is stable at ρ = 0.
    v, p = rng.random((2, *size))
    c = rho * (1 - v)
    square, linear, constant = rho - p * c**2, 1 - rho - 2 * p * c * (1 - c), p * (1 - c) ** 2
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
        check = self.arguments["validated"]  # in these surveys it settles each yes
        stated = {"validated": Validation(check, proof="record")} if isinstance(check, str) else {}
        return Model(self.data, **{**self.arguments, **stated, **changes})

    def __repr__(self) -> str:
        rates = ", ".join(f"{name} {value:.3f}" for name, value in self.rates.items())
        return f"Synthetic survey of {len(self.data):,} rows; true {rates}"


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
    answer, check = (
        pd.Series(np.ravel(x)).astype("Float64").to_numpy(float, na_value=np.nan)
        for x in (reported, proved)
    )
    if len(answer) != len(check):
        raise DataError(
            f"reported has {len(answer)} values and proved has {len(check)}. Give one each per row."
        )
    binary = np.isin(np.nan_to_num([answer, check]), (0, 1)).all(axis=0)
    if (wrong := ~binary | ((answer == 0) & (check == 1))).any():
        raise DataError(
            "reported and proved must be 0, 1 or missing, and only a yes can be proved. Correct "
            f"positions {listing(np.flatnonzero(wrong))}."
        )
    outcome = np.where(answer == 0, 0.0, answer * check)
    return (
        pd.Series(outcome, reported.index, name="validated")
        if isinstance(reported, pd.Series)
        else outcome
    )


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
) -> tuple[Any, Any]:
    """The true status and the answer, as 0 or 1."""
    participation_error, reporting_error = draw_errors(rng, rho, logistic, indices.shape[1:])
    true = participation_error < indices[0]
    truthful = reporting_error < np.where(true, indices[1], indices[2])
    return true.astype(int), (truthful == true).astype(int)


def _population_rates(thresholds: tuple[float, float], rho: float, logistic: bool) -> pd.Series:
    """The rates by the trapezoid rule over the two indices, which are jointly normal."""
    grid = np.array(np.meshgrid(*[np.linspace(-7, 7, 141)] * 2)).reshape(2, -1)
    weights = np.exp(-np.sum(grid**2, axis=0) / 2)
    b, a = np.linalg.cholesky(_SLOPES @ _SLOPES.T) @ grid
    indices = np.array([b, *(a + GAMMA["Intercept"] - threshold for threshold in thresholds)])
    return rates_from_cells(cell_probabilities(indices, logistic, rho) @ weights / weights.sum())


@lru_cache(maxsize=64)
def calibrate(
    false_negative: float, false_positive: float | None, rho: float, logistic: bool
) -> tuple[float, float]:
    """The thresholds on z'γ − ε, for participants and for others, that give the target rates."""

    def solve(name: str, target: float) -> float:
        return float(
            brentq(lambda t: _population_rates((t, t), rho, logistic)[name] - target, -40, 40)
        )

    first = solve("false_negative_rate", false_negative)
    return first, first if false_positive is None else solve("false_positive_rate", false_positive)


def simulate(
    n: int = 5000,
    *,
    false_negative_rate: float = 0.1,
    false_positive_rate: float | None = None,
    rho: float = -0.8,
    copula: str = "normal",
    random_seed: Any = None,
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
    targets = [false_negative_rate, *([] if false_positive_rate is None else [false_positive_rate])]
    if not all(is_number(rate) and 1e-4 <= rate <= 0.9 for rate in targets):
        raise SpecError(
            f"A misreporting rate must lie between 0.0001 and 0.9, not {listing(targets)}."
        )
    if not (is_number(rho) and -1 < rho < 1):
        raise SpecError(f"rho must lie strictly between -1 and 1, not {rho!r}.")
    thresholds = calibrate(false_negative_rate, false_positive_rate, float(rho), logistic)
    rng = np.random.default_rng(random_seed)
    covariates = rng.standard_normal((whole_number("n", n, 1), len(_COLUMNS)))
    b, a = _SLOPES @ covariates.T
    intercepts = [GAMMA["Intercept"] - threshold for threshold in thresholds]
    true, said = draw_outcomes(
        rng, np.array([b, a + intercepts[0], a + intercepts[1]]), rho, logistic
    )
    data = pd.DataFrame(covariates, columns=_COLUMNS).assign(
        reported=said, validated=said * true, true_status=true
    )

    equations = {"participation": BETA, "reporting": GAMMA | {"Intercept": intercepts[0]}}
    arguments = {
        "participation": "0 + x1 + x2 + x3 + x4",
        "reporting": "x1 + x2 + x3 + z4",
        "reported": "reported",
        "validated": "validated",
        "copula": copula,
    }
    if false_positive_rate is not None:
        equations["false_positives"] = {"Intercept": intercepts[1] - intercepts[0]}
        arguments["false_positives"] = "1"
    truth = truth_series(equations | {"dependence": {"rho": rho}})
    return Simulation(data, truth, _population_rates(thresholds, float(rho), logistic), arguments)
