"""The parameters of a model with a copula.

The optimiser and the sampler move the unconstrained vector θ. It holds, in this order:

- the standardised coefficients of each equation;
- atanh ρ, and the logit of the proof rate, unless they are fixed;
- the log standard deviation of each equation's varying intercepts;
- those intercepts, in standard deviations.

The kernels take `values` instead: the coefficients, ρ, the proof rate, and then the varying
intercepts of participation and of reporting. All are in natural units, and fixed ones are included.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit

from bayes_ppo import seen
from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.families.copula.kernel import ABSENT, Structure, copula_values
from bayes_ppo.inference.layout import Layout
from bayes_ppo.likelihood.rows import cell_probabilities, margin, row_terms
from bayes_ppo.spec.model import EQUATIONS
from bayes_ppo.spec.priors import Prior
from bayes_ppo.survey.setup import Setup

RHO_BOUND = 0.9999
Link = Callable[[Floats], Floats]


class CopulaLayout(Layout):
    """The parameters of PO, PPO or one of their rivals.

    Attributes
    ----------
    coefficient_count : int
        The number of coefficients, which come first in θ and in `values`.
    ends : array
        Where each equation's coefficients end.
    rho_position, proof_rate_position : int or None
        Where θ has these two, unless they are fixed.
    two_thresholds : bool
        Whether the model is HAS. That has a reporting threshold for each true status, rather than
        one and a shift, so that either error rate can reach 0 on its own.
    links : dict
        By position, the function that turns an element of θ into what is reported.
    structure : Structure
        These positions, as the kernel takes them.
    """

    def __init__(self, setup: Setup) -> None:
        spec = setup.spec
        self.spec = spec
        self.names = []
        self.links: dict[int, Link] = {}

        self.blocks = {}
        for name in EQUATIONS:
            terms = setup.equations[name].terms if name in setup.equations else []
            self.blocks[name] = slice(len(self.names), len(self.names) + len(terms))
            self.names += [(name, term) for term in terms]
        self.coefficient_count = len(self.names)
        self.ends = np.array([block.stop for block in self.blocks.values()])

        self.rho_position: int | None = None
        if spec.rho is None:
            self.rho_position = self._add("dependence", "rho", np.tanh)
        self.proof_rate_position: int | None = None
        if isinstance(spec.proof_rate, Prior):
            self.proof_rate_position = self._add("validation", "proof_rate", expit)

        self.group_count = len(setup.group_levels)
        self.group_sds = {}
        for name, column in spec.groups.items():
            self.group_sds[name] = self._add(name, f"sd({column})", np.exp)
        self.size = len(self.names)
        self.group_effects = {}
        for name in spec.groups:
            self.group_effects[name] = slice(self.size, self.size + self.group_count)
            self.size += self.group_count

        scalings = [equation.scaling for equation in setup.equations.values()]
        unscaled = np.eye(self.size - self.coefficient_count)
        self.linear = block_diag(*scalings, unscaled)[: len(self.names)]
        self.limits = np.full(self.size, np.inf)
        if self.rho_position is not None:
            self.limits[self.rho_position] = math.atanh(RHO_BOUND)

        self.two_thresholds = spec.likelihood == "has"
        if self.two_thresholds:
            self._report_thresholds_as_rates()
        self.structure = self._structure()

    def _add(self, equation: str, term: str, link: Link) -> int:
        """Give a parameter the next position, and return that."""
        position = len(self.names)
        self.names.append((equation, term))
        self.links[position] = link
        return position

    def _report_thresholds_as_rates(self) -> None:
        logistic = self.spec.logistic
        rates = {"reporting": "false_negative_rate", "false_positives": "false_positive_rate"}
        for equation, rate in rates.items():
            position = self.blocks[equation].start
            self.names[position] = (equation, rate)
            self.limits[position] = 25.0 if logistic else 7.0
            self.links[position] = lambda threshold: margin(-threshold, logistic)

    def _structure(self) -> Structure:
        spec = self.spec
        rho = spec.rho or 0.0
        proof_rate = 1.0 if isinstance(spec.proof_rate, Prior) else spec.proof_rate
        fixed = np.concatenate(
            [np.zeros(self.coefficient_count), [rho, proof_rate], np.zeros(2 * self.group_count)]
        )
        sds = self.group_sds
        deviates = {name: block.start for name, block in self.group_effects.items()}
        return Structure(
            self.coefficient_count,
            ABSENT if self.rho_position is None else self.rho_position,
            ABSENT if self.proof_rate_position is None else self.proof_rate_position,
            self.two_thresholds,
            (sds.get("participation", ABSENT), sds.get("reporting", ABSENT)),
            (deviates.get("participation", ABSENT), deviates.get("reporting", ABSENT)),
            fixed,
        )

    @property
    def has_shift(self) -> bool:
        """Whether those who do not take part have a reporting index of their own."""
        block = self.blocks["false_positives"]
        return block.stop > block.start

    @property
    def thresholds(self) -> slice:
        """Where θ has HAS's two thresholds: that of participants, and that of the others."""
        return slice(self.blocks["reporting"].start, self.blocks["false_positives"].stop)

    def link(self, linear: Floats) -> Floats:
        reported = linear.copy()
        for position, link in self.links.items():
            reported[..., position] = link(np.asarray(linear[..., position]))
        return reported

    def report(self, theta: Floats) -> Floats:
        return self.link(theta @ self.linear.T)

    def values(self, theta: Floats) -> Floats:
        """One θ as the kernels take it."""
        return copula_values(np.ascontiguousarray(theta, float), self.structure)

    def stacked_values(self, thetas: Floats) -> Floats:
        return np.array([self.values(theta) for theta in thetas])

    def rho(self, values: Floats) -> float:
        """ρ in one vector of `values`."""
        return float(values[self.coefficient_count])

    def proof_rate(self, values: Floats) -> float:
        """The proof rate in one vector of `values`."""
        return float(values[self.coefficient_count + 1])

    def _intercepts(self, equation: str, values: Floats) -> Floats:
        """One equation's varying intercepts, in one vector of `values` or a stack of them."""
        start = self.coefficient_count + 2 + EQUATIONS.index(equation) * self.group_count
        return values[..., start : start + self.group_count]

    def chain_rule(self, values: Floats, gradient: Floats) -> Floats:
        """Turn gradients in `values` into ones in θ, along the first axis. Not for groups."""
        count = self.coefficient_count
        of_rho, of_proof_rate = gradient[count : count + 2]
        result = np.empty((self.size, *gradient.shape[1:]))
        result[:count] = gradient[:count]
        if self.two_thresholds:  # the shift is the second threshold less the first
            result[self.blocks["reporting"]] -= result[self.blocks["false_positives"]]
        if self.rho_position is not None:
            result[self.rho_position] = of_rho * (1.0 - self.rho(values) ** 2)
        if self.proof_rate_position is not None:
            rate = self.proof_rate(values)
            result[self.proof_rate_position] = of_proof_rate * (rate * (1.0 - rate))
        return result

    def index_of(self, equation: str, values: Floats, columns: Floats, groups: Ints) -> Floats:
        """One equation's linear predictor, for one vector of `values` or a stack of them."""
        block = self.blocks[equation]
        index = values[..., block] @ columns[block]
        if equation in self.group_sds:
            index += self._intercepts(equation, values)[..., groups]
        return index

    def indices(self, values: Floats, columns: Floats, groups: Ints) -> Floats:
        """The participation index b, and the reporting indices a₁ and a₀, as (..., 3, rows)."""
        participation = self.index_of("participation", values, columns, groups)
        of_participants = self.index_of("reporting", values, columns, groups)
        of_others = of_participants
        if self.has_shift:
            of_others = of_others + self.index_of("false_positives", values, columns, groups)
        return np.stack([participation, of_participants, of_others], axis=-2)

    def chances(
        self, codes: Sequence[int], values: Floats, columns: Floats, groups: Ints
    ) -> Sequence[Floats]:
        logistic = self.spec.logistic
        # These two are margins, and need no copula.
        if list(codes) == [seen.TAKES_PART]:
            return [margin(self.index_of("participation", values, columns, groups), logistic)]
        if list(codes) == [seen.FALSE_ANSWER] and not self.has_shift:
            return [margin(-self.index_of("reporting", values, columns, groups), logistic)]
        shares = seen.shares_of_cells(codes, np.array([self.proof_rate(v) for v in values]))
        sums = np.empty((len(codes), len(values), columns.shape[1]))
        for draw, indices in enumerate(self.indices(values, columns, groups)):
            cells = cell_probabilities(indices, logistic, self.rho(values[draw]))
            np.matmul(shares[draw], cells.reshape(4, -1), out=sums[:, draw])
        return list(sums)

    def log_chances(self, codes: Ints, values: Floats, columns: Floats, groups: Ints) -> Floats:
        codes = codes.astype(np.uint8)
        logs = np.empty((len(values), len(codes)))
        for draw, indices in enumerate(self.indices(values, columns, groups)):
            rho = self.rho(values[draw])
            proof_rate = self.proof_rate(values[draw])
            logs[draw], *_ = row_terms(indices, codes, self.spec.logistic, rho, proof_rate)
        return logs
