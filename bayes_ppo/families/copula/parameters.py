"""The parameters of a model with a copula.

θ holds the standardised coefficients of each equation; atanh ρ and the logit of the proof rate,
unless they are fixed; the log standard deviation of each equation's varying intercepts; and then
those intercepts, in standard deviations.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit

from bayes_ppo import seen
from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.families.copula.kernel import ABSENT, Structure, copula_values
from bayes_ppo.inference.density import Layout
from bayes_ppo.likelihood.rows import cell_probabilities, margin, row_terms
from bayes_ppo.spec.model import EQUATIONS
from bayes_ppo.spec.priors import Prior
from bayes_ppo.survey.setup import Setup

RHO_BOUND = 0.9999


class CopulaLayout(Layout):
    """The parameters of PO, PPO or one of their rivals. `links` has any link, by position."""

    def __init__(self, setup: Setup) -> None:
        spec = setup.spec
        self.spec = spec
        self.names, self.blocks = [], {}
        for name in EQUATIONS:
            terms = setup.equations[name].terms if name in setup.equations else []
            self.blocks[name] = slice(len(self.names), len(self.names) + len(terms))
            self.names += [(name, term) for term in terms]
        self.k = len(self.names)
        self.ends = np.array([block.stop for block in self.blocks.values()])
        self.links: dict[int, Callable[[Floats], Floats]] = {}

        self.rho = self._add("dependence", "rho", np.tanh) if spec.rho is None else None
        uncertain = isinstance(spec.proof_rate, Prior)
        self.proof = self._add("validation", "proof_rate", expit) if uncertain else None
        self.group_sds = {
            name: self._add(name, f"sd({column})", np.exp) for name, column in spec.groups.items()
        }
        self.group_count = count = len(setup.group_levels)
        reported = len(self.names)
        self.group_effects = {
            name: slice(reported + i * count, reported + (i + 1) * count)
            for i, name in enumerate(spec.groups)
        }
        self.size = reported + count * len(spec.groups)
        scalings = [equation.scaling for equation in setup.equations.values()]
        self.linear = block_diag(*scalings, np.eye(self.size - self.k))[:reported]

        self.limits = np.full(self.size, np.inf)
        if self.rho is not None:
            self.limits[self.rho] = math.atanh(RHO_BOUND)
        # HAS has a threshold for each true status, rather than one and a shift, so that either
        # rate can reach 0 on its own.
        self.two_thresholds = spec.likelihood == "has"
        if self.two_thresholds:
            self.names[self.k - 2 : self.k] = [
                ("reporting", "false_negative_rate"),
                ("false_positives", "false_positive_rate"),
            ]
            self.limits[self.k - 2 : self.k] = 25.0 if spec.logistic else 7.0
            self.links |= dict.fromkeys(
                (self.k - 2, self.k - 1), lambda a: margin(-a, spec.logistic)
            )

        fixed = np.zeros(self.k + 2 + 2 * count)
        fixed[self.k : self.k + 2] = spec.rho or 0.0, 1.0 if uncertain else spec.proof_rate
        starts = {name: block.start for name, block in self.group_effects.items()}
        self.structure = Structure(
            self.k,
            ABSENT if self.rho is None else self.rho,
            ABSENT if self.proof is None else self.proof,
            self.two_thresholds,
            (self.group_sds.get("participation", ABSENT), self.group_sds.get("reporting", ABSENT)),
            (starts.get("participation", ABSENT), starts.get("reporting", ABSENT)),
            fixed,
        )

    def _add(self, equation: str, term: str, link: Callable[[Floats], Floats]) -> int:
        self.links[len(self.names)] = link
        self.names.append((equation, term))
        return len(self.names) - 1

    def link(self, linear: Floats) -> Floats:
        """Apply the links along the last axis."""
        reported = linear.copy()
        for position, link in self.links.items():
            reported[..., position] = link(np.asarray(linear[..., position]))
        return reported

    def report(self, theta: Floats) -> Floats:
        return self.link(theta @ self.linear.T)

    def _intercepts(self, name: str) -> slice:
        start = self.k + 2 + EQUATIONS.index(name) * self.group_count
        return slice(start, start + self.group_count)

    def values(self, theta: Floats) -> Floats:
        """θ as `weighted_total` takes it."""
        return copula_values(np.ascontiguousarray(theta, float), self.structure)

    def chain_rule(self, values: Floats, gradient: Floats) -> Floats:
        """Turn gradients in `values` into ones in θ, along the first axis. Not for groups."""
        k = self.k
        result = np.empty((self.size, *gradient.shape[1:]))
        result[:k] = gradient[:k]
        if self.two_thresholds:
            result[k - 2] -= result[k - 1]
        if self.rho is not None:
            result[self.rho] = gradient[k] * (1.0 - values[k] ** 2)
        if self.proof is not None:
            result[self.proof] = gradient[k + 1] * (values[k + 1] * (1.0 - values[k + 1]))
        return result

    def index_of(self, equation: str, values: Floats, columns: Floats, groups: Ints) -> Floats:
        """One equation's linear predictor, for one vector of `values` or a stack of them."""
        index = values[..., self.blocks[equation]] @ columns[self.blocks[equation]]
        if equation in self.group_sds:
            index += values[..., self._intercepts(equation)][..., groups]
        return index

    def indices(self, values: Floats, columns: Floats, groups: Ints) -> Floats:
        """The indices b, a₁ and a₀ as (..., 3, rows)."""
        b, a = (self.index_of(name, values, columns, groups) for name in EQUATIONS[:2])
        shift = self.index_of(EQUATIONS[2], values, columns, groups) if self.ends[1] < self.k else 0
        return np.stack([b, a, a + shift], axis=-2)

    def stacked(self, thetas: Floats) -> Floats:
        return np.array([self.values(theta) for theta in thetas])

    def chances(
        self, codes: Sequence[int], values: Floats, columns: Floats, groups: Ints
    ) -> Sequence[Floats]:
        logistic, k = self.spec.logistic, self.k
        # These two are margins, and need no copula.
        if list(codes) == [seen.TAKES_PART]:
            return [margin(self.index_of("participation", values, columns, groups), logistic)]
        if list(codes) == [seen.FALSE_ANSWER] and self.ends[1] == k:
            return [margin(-self.index_of("reporting", values, columns, groups), logistic)]
        shares = seen.shares_of_cells(codes, values[:, k + 1])
        sums = np.empty((len(codes), len(values), columns.shape[1]))
        for i, indices in enumerate(self.indices(values, columns, groups)):
            cells = cell_probabilities(indices, logistic, values[i, k])
            np.matmul(shares[i], cells.reshape(4, -1), out=sums[:, i])
        return list(sums)

    def log_chances(self, codes: Ints, values: Floats, columns: Floats, groups: Ints) -> Floats:
        codes, logistic = codes.astype(np.uint8), self.spec.logistic
        stack = zip(self.indices(values, columns, groups), values[:, self.k :], strict=True)
        return np.array([row_terms(i, codes, logistic, v[0], v[1])[0] for i, v in stack])
