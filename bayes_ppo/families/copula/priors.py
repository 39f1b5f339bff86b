"""The priors of one model: the defaults, the user's replacements, and their density in θ."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from scipy.special import logit

from bayes_ppo.arrays import Floats
from bayes_ppo.errors import SpecError, suggestion
from bayes_ppo.families.copula.kernel import PriorTerms, copula_log_prior
from bayes_ppo.families.copula.parameters import CopulaLayout
from bayes_ppo.spec.model import AGNOSTIC_KEYS, EQUATIONS
from bayes_ppo.spec.priors import FLAT, Prior
from bayes_ppo.survey.setup import Setup


class _Normal(NamedTuple):
    """A default prior, on the probit scale."""

    mean: float
    sd: float

    def scaled(self, link_scale: float) -> Prior:
        """The prior on the scale of the model's own link."""
        return Prior("normal", (round(self.mean * link_scale, 6), round(self.sd * link_scale, 6)))


_INTERCEPTS = {
    "participation": _Normal(0.0, 1.5),
    "reporting": _Normal(1.5, 1.5),
    "false_positives": _Normal(0.0, 2.0),
}
_SLOPES = {
    "participation": _Normal(0.0, 2.0),
    "reporting": _Normal(0.0, 1.5),
    "false_positives": _Normal(0.0, 1.0),
}
_HAS_THRESHOLD = _Normal(1.5, 0.75)
_GROUP_SD_SCALE = 0.5  # on the probit scale
_RHO = Prior("beta", (2.0, 2.0))
_UNIFORM = Prior("beta", (1.0, 1.0))
# These keys of `priors=` have a meaning and a kind of prior of their own, so none is a bare term.
RESERVED_KEYS = ("rho", "group_sd", *EQUATIONS, *AGNOSTIC_KEYS)


def _df_mean_and_scale(prior: Prior) -> tuple[float, ...]:
    """A coefficient's prior as three numbers, with placeholders for those that it lacks."""
    if prior.family == "student_t":
        return prior.parameters
    if prior.family == "normal":
        return (0.0, *prior.parameters)
    return (0.0, 0.0, 1.0)


class CopulaPriors:
    """Independent priors on ``basis @ theta[:k]``, on ρ, on the proof rate and on the groups.

    Attributes
    ----------
    basis : array (k, k)
        A row picks out a standardised coefficient, or forms one in the data's units where the user
        gave a prior for that term.
    coefficients, meanings : lists
        For each row of `basis`, its prior, and words for the quantity that it is placed on.
    centre : array (k,)
        The means of the default priors.
    flat, normal, heavy : arrays (k,) of bool
        Which rows have a flat, a normal and a Student-t prior.
    df, mean, scale : arrays (k,)
        Those priors' numbers. A flat prior has the default mean, and a scale of 1.
    rho, group_sd : Prior
        On (ρ + 1) / 2, and on each standard deviation of varying intercepts.
    terms : PriorTerms
        All the priors, as the kernel takes them.
    """

    def __init__(self, setup: Setup, layout: CopulaLayout) -> None:
        spec = setup.spec
        self.layout = layout
        self.basis = np.eye(layout.coefficient_count)
        self.coefficients: list[Prior] = []
        self.meanings: list[str] = []
        for name in setup.equations:
            self._add_defaults(setup, name)
        self.centre = np.array([prior.parameters[0] for prior in self.coefficients])
        self.rho = _RHO
        self.proof_rate = spec.proof_rate if isinstance(spec.proof_rate, Prior) else _UNIFORM
        self.group_sd = Prior("half_normal", (_GROUP_SD_SCALE * spec.link_scale,))
        if spec.priors == "flat":
            self.coefficients = [FLAT] * layout.coefficient_count
            self.rho = _UNIFORM
        else:
            # Whole equations first, so that a term's own prior wins whatever the order.
            for key in sorted(spec.priors, key=lambda key: key not in setup.equations):
                self._replace(setup, key, spec.priors[key])
        self._fill_arrays()
        self.terms = self._kernel_terms()

    @property
    def is_flat(self) -> bool:
        """Whether no coefficient has a proper prior."""
        return bool(self.flat.all())

    def _add_defaults(self, setup: Setup, name: str) -> None:
        """Append the default prior for each term of one equation."""
        equation = setup.equations[name]
        intercept = _INTERCEPTS[name]
        if self.layout.two_thresholds and name != "participation":
            intercept = _HAS_THRESHOLD
        for variables, binary in zip(equation.term_variables, equation.binary, strict=True):
            if variables:
                default = _SLOPES[name]
                meaning = "from one value to the other" if binary else "per standard deviation"
            else:
                default = intercept
                meaning = "index at the mean covariates"
            self.coefficients.append(default.scaled(setup.spec.link_scale))
            self.meanings.append(meaning)

    def _replace(self, setup: Setup, key: str, prior: Prior) -> None:
        """Put the user's prior on whatever `key` names."""
        layout = self.layout
        if key == "rho" and layout.rho_position is not None:
            self.rho = _UNIFORM if prior == FLAT else prior
            if min(self.rho.parameters) < 1:
                raise SpecError("The beta prior for rho needs both numbers to be at least 1.")
        elif key == "group_sd" and layout.group_sds:
            self.group_sd = prior
        elif key in setup.equations:
            for position in self._slope_positions(setup, key):
                self.coefficients[position] = prior
        elif key in AGNOSTIC_KEYS:  # it is kept for `result.agnostic()`
            self._refuse_as_term(key)
        else:
            if key in RESERVED_KEYS:
                self._refuse_as_term(key)
            position = self._term_position(setup, key)
            self.basis[position] = layout.linear[position, : layout.coefficient_count]
            self.coefficients[position] = prior
            self.meanings[position] = "in the data's units"

    def _refuse_as_term(self, key: str) -> None:
        """Refuse a reserved key that names nothing in this model but a regressor."""
        for equation, term in self.layout.names[: self.layout.coefficient_count]:
            if term == key:
                raise SpecError(
                    f"In priors=, {key!r} is reserved, and does not mean the regressor of that "
                    f"name. For its coefficient write '{equation}.{term}', or rename the column."
                )

    def _slope_positions(self, setup: Setup, name: str) -> list[int]:
        """The coefficients that a prior on a whole equation applies to."""
        first = self.layout.blocks[name].start
        positions = []
        for position, variables in enumerate(setup.equations[name].term_variables, first):
            if variables or name == "false_positives":  # whose intercept is a shift too
                positions.append(position)
        if not positions:
            raise SpecError(f"The {name} equation has no slopes. Use '{name}.Intercept'.")
        return positions

    def _term_position(self, setup: Setup, key: str) -> int:
        """The coefficient that `key` names, as 'equation.term' or as the term alone."""
        layout = self.layout
        full_names = []
        matches = []
        for position, (equation, term) in enumerate(layout.names[: layout.coefficient_count]):
            full_name = f"{equation}.{term}"
            full_names.append(full_name)
            if key in (full_name, term):
                matches.append(position)
        if len(matches) > 1:
            raise SpecError(f"Two equations have a term {key!r}. Write {full_names[matches[0]]!r}.")
        if matches and matches[0] not in layout.links:
            return matches[0]

        options = list(setup.equations)
        if layout.rho_position is not None:
            options.append("rho")
        if layout.group_sds:
            options.append("group_sd")
        options += [name for j, name in enumerate(full_names) if j not in layout.links]
        hint = suggestion(key, options)
        raise SpecError(f"There is no free parameter {key!r} to take a prior. {hint}")

    def _fill_arrays(self) -> None:
        """Lay out the coefficients' priors as arrays."""
        families = np.array([prior.family for prior in self.coefficients])
        self.flat = families == "flat"
        self.normal = families == "normal"
        self.heavy = families == "student_t"
        numbers = np.array([_df_mean_and_scale(prior) for prior in self.coefficients])
        self.df, self.mean, self.scale = numbers.T
        self.mean[self.flat] = (self.basis @ self.centre)[self.flat]

    def _kernel_terms(self) -> PriorTerms:
        standardised = self.basis / self.scale[:, None]
        return PriorTerms(
            mode=solve_triangular(self.basis, self.mean),
            precision=standardised[self.normal].T @ standardised[self.normal],
            t_rows=standardised[self.heavy],
            t_df=self.df[self.heavy],
            rho=self.rho.parameters,
            proof=self.proof_rate.parameters,
            group_sd_scale=self.group_sd.parameters[0],
        )

    def density(self, theta: Floats, jacobian: bool) -> tuple[float, Floats]:
        """The log prior, up to a constant, and its gradient.

        Without `jacobian` it is the density of ρ and the proof rate themselves, as MAP needs.
        """
        return copula_log_prior(theta, self.layout.structure, self.terms, jacobian)

    def free_part(self, completed: Floats) -> Floats:
        """θ needs no completing."""
        return completed

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Draws of θ from the prior."""
        if self.flat.any():
            raise SpecError("A flat prior cannot be drawn from. Use proper priors for this.")
        layout = self.layout
        # The groups' deviates are standard normal, and so need nothing more.
        theta = rng.standard_normal((count, layout.size))

        noise = theta[:, : layout.coefficient_count]
        noise[:, self.heavy] = rng.standard_t(self.df[self.heavy], (count, self.heavy.sum()))
        in_basis = self.mean + self.scale * noise
        theta[:, : layout.coefficient_count] = solve_triangular(self.basis, in_basis.T).T

        if layout.rho_position is not None:
            alpha, beta = self.terms.rho
            # atanh ρ is half the logit of (ρ + 1) / 2.
            theta[:, layout.rho_position] = logit(rng.beta(alpha, beta, count)) / 2.0
        if layout.proof_rate_position is not None:
            alpha, beta = self.terms.proof
            theta[:, layout.proof_rate_position] = logit(rng.beta(alpha, beta, count))
        for position in layout.group_sds.values():
            theta[:, position] = np.log(np.abs(theta[:, position]) * self.terms.group_sd_scale)
        return theta

    def table(self) -> pd.DataFrame:
        """Each parameter's prior, and the quantity that it is placed on."""
        rows = list(zip(self.coefficients, self.meanings, strict=True))
        if self.layout.rho_position is not None:
            rows.append((self.rho, "(rho + 1) / 2"))
        if self.layout.proof_rate_position is not None:
            rows.append((self.proof_rate, "the rate itself"))
        for _ in self.layout.group_sds:
            rows.append((self.group_sd, "on the index's scale"))
        cells = [(str(prior), meaning) for prior, meaning in rows]
        return pd.DataFrame(cells, index=self.layout.index, columns=["prior", "applies_to"])
