"""The agnostic model's parameters.

θ holds the standardised coefficients of η and of b (see `likelihood.agnostic`); a standard normal
deviate that sets how many noes are false; the slopes δ and the similarity κ that say who they are,
through g = α + κη + δ'w; a deviate for the proof rate, if that has a prior; the log standard
deviations of the varying intercepts of η and b; and the deviates of those of η, b and g.

Values that follow from θ and the rows are kept after it, so that a fit can predict without its
rows: the slopes of `balance`; and the intercepts of g and c, the share of the noes that are false,
the proof rate, and the value of whichever measure of false noes has the prior.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.estimators.density.base import Layout
from bayes_ppo.likelihood.agnostic import agnostic_chances
from bayes_ppo.spec.model import AGNOSTIC_EQUATIONS, COVARIATES
from bayes_ppo.spec.priors import Prior
from bayes_ppo.survey.setup import Setup

ALPHA, OFFSET, SHARE, PROOF_RATE, LEVEL_VALUE = range(-5, 0)
# Nothing seen says how groups differ in their false noes, so each is like a level of a factor.
UNSEEN_GROUP_SD = 0.4


class AgnosticLayout(Layout):
    """The parameters of one agnostic model. Its `values` are η's, b's, g's and then c's."""

    def __init__(self, setup: Setup) -> None:
        equation, column = setup.equations[COVARIATES], setup.spec.group_column
        self.k = k = len(equation.terms)
        self.blocks = {name: slice(i * k, (i + 1) * k) for i, name in enumerate(AGNOSTIC_EQUATIONS)}
        self.names = [(name, term) for name in AGNOSTIC_EQUATIONS for term in equation.terms]
        self.level, self.similarity = 2 * k, 3 * k
        self.names[self.level] = ("false_noes", "false_no_share")
        self.names.append(("false_noes", "similarity"))
        self.proof = len(self.names) if isinstance(setup.spec.proof_rate, Prior) else None
        self.names += [("validation", "proof_rate")] * (self.proof is not None)
        grouped = AGNOSTIC_EQUATIONS if column else ()
        self.group_sds = {name: len(self.names) + i for i, name in enumerate(grouped[:2])}
        self.names += [(name, f"sd({column})") for name in self.group_sds]
        reported, self.group_count = len(self.names), len(setup.group_levels)
        self.group_effects = {
            name: slice(reported + i * self.group_count, reported + (i + 1) * self.group_count)
            for i, name in enumerate(grouped)
        }
        self.size = reported + 3 * self.group_count
        self.linear = block_diag(
            equation.scaling,
            equation.scaling,
            1.0,
            equation.scaling[1:, 1:],
            np.eye(self.size - 3 * k),
        )[:reported]
        self.limits = np.full(self.size, np.inf)

    def report(self, theta: Floats) -> Floats:
        """The reported parameters of a completed θ, along the last axis."""
        reported = theta[..., : self.size] @ self.linear.T
        reported[..., self.level] = theta[..., SHARE]
        if self.proof is not None:
            reported[..., self.proof] = theta[..., PROOF_RATE]
        for position in self.group_sds.values():
            reported[..., position] = np.exp(reported[..., position])
        return reported

    def coefficients(self, theta: Floats) -> Floats:
        """Those of η, b and g - α, as (..., 3, k + groups)."""
        k = self.k
        result = np.empty((*theta.shape[:-1], 3, k + self.group_count))
        result[..., :k] = theta[..., : 3 * k].reshape(*theta.shape[:-1], 3, k)
        for i, (name, block) in enumerate(self.group_effects.items()):
            sd = np.exp(theta[..., [self.group_sds[name]]]) if i < 2 else UNSEEN_GROUP_SD
            result[..., i, k:] = sd * theta[..., block]
        result[..., 2, :] += theta[..., self.similarity, None] * result[..., 0, :]
        result[..., 2, 0] = 0.0
        return result

    def pull(self, theta: Floats, coefficients: Floats, gradient: Floats) -> Floats:
        """Turn a gradient in `coefficients`, which is used up, into one in θ."""
        k, pulled = self.k, np.zeros(self.size)
        gradient[2, 0] = 0.0
        gradient[0] += theta[self.similarity] * gradient[2]
        pulled[: 3 * k] = gradient[:, :k].ravel()
        pulled[self.similarity] = gradient[2] @ coefficients[0]
        for i, (name, block) in enumerate(self.group_effects.items()):
            sd = np.exp(theta[self.group_sds[name]]) if i < 2 else UNSEEN_GROUP_SD
            pulled[block] = sd * gradient[i, k:]
            if i < 2:
                pulled[self.group_sds[name]] = pulled[block] @ theta[block]
        return pulled

    def stacked(self, thetas: Floats) -> Floats:
        coefficients = self.coefficients(thetas)
        of_noes, of_yeses = np.split(thetas[:, self.size : ALPHA], 2, axis=1)
        coefficients[:, 2, 0] = thetas[:, ALPHA]
        coefficients[:, 2, 1 : self.k] += of_noes
        return np.column_stack([coefficients.reshape(len(thetas), -1), thetas[:, OFFSET], of_yeses])

    def indices(self, coefficients: Floats, columns: Floats, groups: Ints) -> Floats:
        """η, b and g as (stack, 3, rows)."""
        flat = coefficients.reshape(-1, self.k + self.group_count)
        indices = flat[:, : self.k] @ columns
        if self.group_count:
            indices += flat[:, self.k :][:, groups]
        return indices.reshape(-1, 3, columns.shape[1])

    def _sums(self, codes: Ints, values: Floats, columns: Floats, groups: Ints) -> Floats:
        indices, of_c = self.indices(values[:, : -self.k], columns, groups), values[:, -self.k :]
        offsets = of_c @ (columns if of_c.any() else columns[:, :0])
        return agnostic_chances(indices, offsets, codes.astype(np.uint8, order="C"))

    def chances(
        self, codes: Sequence[int], values: Floats, columns: Floats, groups: Ints
    ) -> Sequence[Floats]:
        each = np.repeat(np.array(codes, np.uint8)[:, None], columns.shape[1], axis=1)
        return list(self._sums(each, values, columns, groups))

    def log_chances(self, codes: Ints, values: Floats, columns: Floats, groups: Ints) -> Floats:
        with np.errstate(divide="ignore"):  # an empty cell
            return np.log(self._sums(codes[None], values, columns, groups)[0])
