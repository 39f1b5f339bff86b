"""A synthetic health-insurance survey, shaped like the paper's Ghana sample.

It borrows that sample's size and raw shares: about 59% say that they are insured, and about 40% of
them show no card. Everything else is invented, and says nothing about Ghana.
"""

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Floats, Seed
from bayes_ppo.errors import whole_number
from bayes_ppo.likelihood.rows import cell_probabilities
from bayes_ppo.studies.simulation import Simulation, draw_outcomes, rates_from_cells, truth_series

_DISTRICTS = 110
_RHO = -0.3
_TRUTH = {
    "participation": {
        "Intercept": -2.35,
        "education[T.primary]": -0.05,
        "education[T.secondary]": -0.3,
        "education[T.tertiary]": -0.35,
        "age": 0.015,
        "wealth": 0.4,
        "rural": -0.25,
        "years_exposed": 0.75,
    },
    "reporting": {
        "Intercept": -0.85,
        "education[T.primary]": -0.2,
        "education[T.secondary]": -0.7,
        "education[T.tertiary]": -0.8,
        "age": 0.005,
        "wealth": -0.1,
        "rural": 0.2,
        "interview_minutes": 0.065,
    },
    "false_positives": {"Intercept": -1.6},
}
_LABELS = {
    "age": "Age in years",
    "education": "Education",
    "wealth": "Wealth score",
    "rural": "Rural home",
    "years_exposed": "Years of the scheme in the district",
    "interview_minutes": "Interview length in minutes",
}


def _covariates(n: int, rng: np.random.Generator) -> pd.DataFrame:
    district = rng.integers(_DISTRICTS, size=n)
    rural = (rng.random(n) < rng.beta(3, 2, _DISTRICTS)[district]).astype(int)
    wealth = np.round(0.5 - 0.9 * rural + 0.9 * rng.standard_normal(n), 2)
    schooling = np.digitize(0.5 * wealth + rng.standard_normal(n), (-0.8, -0.1, 1.3))
    children = rng.choice(4, n, p=(0.2, 0.2, 0.2, 0.4))
    return pd.DataFrame(
        {
            "district": [f"D{code + 1:03}" for code in district],
            "years_exposed": np.round(rng.permutation(np.linspace(0, 5, _DISTRICTS)), 1)[district],
            "age": rng.integers(15, 50, n),
            "education": np.array(["none", "primary", "secondary", "tertiary"])[schooling],
            "wealth": wealth,
            "rural": rural,
            "children": np.array(["none", "one", "two", "three or more"])[children],
            "recent_births": rng.binomial(children, 0.4),
            "married": rng.binomial(1, 0.65, n),
            "literate": rng.binomial(1, np.array([0.1, 0.4, 0.8, 0.9])[schooling]),
            "religion": rng.choice(
                ["catholic", "christian", "muslim", "none", "traditional"],
                n,
                p=(0.14, 0.56, 0.18, 0.06, 0.06),
            ),
            "ethnicity": rng.choice(["group A", "group B", "group C"], n, p=(0.5, 0.3, 0.2)),
            "interview_minutes": np.round(rng.gamma(8, 5.5, n)),
        }
    )


def _true_index(data: pd.DataFrame, equation: str) -> Floats:
    """Each row's linear index in one equation, at the true coefficients."""
    dummies = pd.get_dummies(data["education"]).rename(columns="education[T.{}]".format)
    coefficients = _TRUTH[equation]
    regressors = data.assign(Intercept=1.0).join(dummies)
    # A small sample may lack some level of education.
    regressors = regressors.reindex(columns=list(coefficients), fill_value=0)
    return regressors.to_numpy(float) @ list(coefficients.values())


def simulate_ghana(n: int = 3187, *, random_seed: Seed = None) -> Simulation:
    """Draw a synthetic survey of women's health insurance, in which every yes is checked.

    Every insured woman who is asked has her card, so the check works as a record does. The `rates`
    are the expected ones for the covariates that were drawn.

    Parameters
    ----------
    n : int
        The number of respondents.
    random_seed : int or Generator, optional
        Makes the result repeatable.

    Returns
    -------
    Simulation
        The data, the truth behind them, and the model that made them.
    """
    rng = np.random.default_rng(random_seed)
    data = _covariates(whole_number("n", n, 1), rng)
    reporting = _true_index(data, "reporting")
    shift = _true_index(data, "false_positives")
    indices = np.array([_true_index(data, "participation"), reporting, reporting + shift])
    takes_part, said_yes = draw_outcomes(rng, indices, _RHO, logistic=False)
    data = data.assign(
        says_insured=said_yes,
        card_seen=np.where(said_yes, takes_part, np.nan),
        true_status=takes_part,
    )
    arguments = {
        "participation": "education + age + wealth + rural + years_exposed",
        "reporting": "education + age + wealth + rural + interview_minutes",
        "false_positives": "1",
        "reported": "says_insured",
        "validated": "card_seen",
        "labels": _LABELS,
    }
    rates = rates_from_cells(cell_probabilities(indices, False, _RHO).mean(axis=-1))
    return Simulation(data, truth_series(_TRUTH | {"dependence": {"rho": _RHO}}), rates, arguments)
