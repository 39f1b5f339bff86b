"""The priors of one model: the defaults, the user's replacements, and their density in θ."""

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from scipy.special import logit

from bayes_ppo.arrays import Floats
from bayes_ppo.errors import SpecError, suggestion
from bayes_ppo.families.copula.kernel import PriorTerms, copula_log_prior
from bayes_ppo.families.copula.parameters import CopulaLayout
from bayes_ppo.spec.model import AGNOSTIC_KEYS
from bayes_ppo.spec.priors import FLAT, Prior
from bayes_ppo.survey.setup import Setup

# (mean, sd) of each equation's intercept, and the sd of its slopes, on the probit scale.
_DEFAULTS = {
    "participation": ((0.0, 1.5), 2.0),
    "reporting": ((1.5, 1.5), 1.5),
    "false_positives": ((0.0, 2.0), 1.0),
}
_HAS_THRESHOLD = (1.5, 0.75)
_RHO = Prior("beta", (2.0, 2.0))
_UNIFORM = Prior("beta", (1.0, 1.0))


class CopulaPriors:
    """Independent priors on ``basis @ theta[:k]``, on ρ, on the proof rate and on the groups.

    A row of `basis` picks out a standardised coefficient, or forms one in the data's units where
    the user gave a prior for that term.
    """

    def __init__(self, setup: Setup, layout: CopulaLayout) -> None:
        spec, self.layout = setup.spec, layout
        self.basis = np.eye(layout.k)
        self.coefficients: list[Prior] = []
        self.meanings: list[str] = []
        for name, equation in setup.equations.items():
            intercept, slope = _DEFAULTS[name]
            if layout.two_thresholds and name != "participation":
                intercept = _HAS_THRESHOLD
            for variables, binary in zip(equation.term_variables, equation.binary, strict=True):
                mean, sd = (0.0, slope) if variables else intercept
                scaled = (round(mean * spec.link_scale, 6), round(sd * spec.link_scale, 6))
                self.coefficients.append(Prior("normal", scaled))
                step = "from one value to the other" if binary else "per standard deviation"
                self.meanings.append(step if variables else "index at the mean covariates")
        self.centre = np.array([prior.parameters[0] for prior in self.coefficients])
        self.rho = _RHO
        self.group_sd = Prior("half_normal", (0.5 * spec.link_scale,))
        if spec.priors == "flat":
            self.coefficients, self.rho = [FLAT] * layout.k, _UNIFORM
        else:
            # Whole equations first, so that a term's own prior wins whatever the order.
            for key in sorted(spec.priors, key=lambda key: key not in setup.equations):
                if key not in AGNOSTIC_KEYS:  # those are for `result.agnostic()`
                    self._replace(setup, key, spec.priors[key])
        self._prepare()

    @property
    def is_flat(self) -> bool:
        """Whether no coefficient has a proper prior."""
        return bool(self.flat.all())

    def _replace(self, setup: Setup, key: str, prior: Prior) -> None:
        layout = self.layout
        if key == "rho" and layout.rho is not None:
            self.rho = _UNIFORM if prior == FLAT else prior
            if min(self.rho.parameters) < 1:
                raise SpecError("The beta prior for rho needs both numbers to be at least 1.")
            return
        if key == "group_sd" and layout.group_sds:
            self.group_sd = prior
            return
        if key in setup.equations:
            equation, start = setup.equations[key], layout.blocks[key].start
            slopes = [
                j
                for j, used in enumerate(equation.term_variables)
                if used or key == "false_positives"
            ]
            if not slopes:
                raise SpecError(f"The {key} equation has no slopes. Use '{key}.Intercept'.")
            for j in slopes:
                self.coefficients[start + j] = prior
            return
        names = [f"{equation}.{term}" for equation, term in layout.names[: layout.k]]
        found = [j for j, name in enumerate(names) if key in (name, layout.names[j][1])]
        if len(found) > 1:
            raise SpecError(f"Two equations have a term {key!r}. Write {names[found[0]]!r}.")
        if not found or found[0] in layout.links:
            extra = ["rho"] * (layout.rho is not None) + ["group_sd"] * bool(layout.group_sds)
            options = [n for j, n in enumerate(names) if j not in layout.links]
            hint = suggestion(key, [*setup.equations, *extra, *options])
            raise SpecError(f"There is no free parameter {key!r} to take a prior. {hint}")
        (j,) = found
        self.basis[j] = layout.linear[j, : layout.k]
        self.coefficients[j], self.meanings[j] = prior, "in the data's units"

    def _prepare(self) -> None:
        layout = self.layout
        families = np.array([prior.family for prior in self.coefficients])
        numbers = [(0.0, 0.0, 1.0, *prior.parameters)[-3:] for prior in self.coefficients]
        self.df, self.mean, self.scale = np.array(numbers).T
        self.flat, self.normal, self.heavy = (
            families == f for f in ("flat", "normal", "student_t")
        )
        self.mean[self.flat], self.scale[self.flat] = (self.basis @ self.centre)[self.flat], 1.0

        standardised = self.basis / self.scale[:, None]
        self.terms = PriorTerms(
            solve_triangular(self.basis, self.mean),
            standardised[self.normal].T @ standardised[self.normal],
            standardised[self.heavy],
            self.df[self.heavy],
            self.rho.parameters,
            (_UNIFORM if layout.proof is None else layout.spec.proof_rate).parameters,
            self.group_sd.parameters[0],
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
        theta = rng.standard_normal((count, layout.size))
        noise = theta[:, : layout.k]
        noise[:, self.heavy] = rng.standard_t(self.df[self.heavy], (count, self.heavy.sum()))
        theta[:, : layout.k] = solve_triangular(self.basis, (self.mean + self.scale * noise).T).T
        betas = ((layout.rho, 2.0, self.terms.rho), (layout.proof, 1.0, self.terms.proof))
        for position, stretch, shape in betas:
            if position is not None:
                theta[:, position] = logit(rng.beta(shape[0], shape[1], count)) / stretch
        for position in layout.group_sds.values():
            theta[:, position] = np.log(np.abs(theta[:, position]) * self.group_sd.parameters[0])
        return theta

    def table(self) -> pd.DataFrame:
        """Each parameter's prior, and the quantity that it is placed on."""
        rows = list(zip(self.coefficients, self.meanings, strict=True))
        if self.layout.rho is not None:
            rows.append((self.rho, "(rho + 1) / 2"))
        if self.layout.proof is not None:
            rows.append((self.layout.spec.proof_rate, "the rate itself"))
        rows += [(self.group_sd, "on the index's scale")] * len(self.layout.group_sds)
        cells = [(str(prior), meaning) for prior, meaning in rows]
        return pd.DataFrame(cells, self.layout.index, ["prior", "applies_to"])
