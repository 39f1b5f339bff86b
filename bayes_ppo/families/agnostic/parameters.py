"""The agnostic model's parameters.

Each doubtful group has the index α + κs + δ'w, where s is the seen log odds of a proved yes against
that group (see `cells`). θ holds, in this order:

- the standardised coefficients of η and of b;
- for each doubtful group, a standard normal deviate that sets its share who take part, the slopes δ
  and the similarity κ;
- with varying intercepts, the log standard deviations of those of η and b, and then the deviates of
  those of every index.

A completed θ goes on with what follows from it and the rows, so that a fit can predict without
them: the coefficients of each doubtful group's index, and the `UnseenValues`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from bayes_ppo import seen
from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.families.agnostic.cells import agnostic_chances
from bayes_ppo.families.agnostic.kernel import UNSEEN_GROUP_SD
from bayes_ppo.inference.layout import Layout
from bayes_ppo.likelihood.rows import margin
from bayes_ppo.spec.model import AGNOSTIC_EQUATIONS, COVARIATES
from bayes_ppo.spec.priors import Prior
from bayes_ppo.survey.setup import Setup


class UnseenValues(NamedTuple):
    """The last four elements of a completed θ.

    Attributes
    ----------
    false_no_share, unproved_true_share
        The shares of the noes, and of the unproved yeses, who take part.
    proof_rate
        The share of the participants who say yes that can prove it.
    false_no_measure
        The value of whichever measure of false noes has the prior.
    """

    false_no_share: Floats
    unproved_true_share: Floats
    proof_rate: Floats
    false_no_measure: Floats


def unseen_values(completed: Floats) -> UnseenValues:
    """Those of one completed θ, or of each along the leading axes."""
    count = len(UnseenValues._fields)
    return UnseenValues(*np.moveaxis(completed[..., -count:], -1, 0))


class AgnosticLayout(Layout):
    """The parameters of one agnostic model.

    Attributes
    ----------
    levels, similarities : list of int
        For each doubtful group, where its deviate and its κ sit in θ.
    derived : slice
        Where a completed θ has the coefficients of the doubtful groups' indices.
    """

    skewed = True

    def __init__(self, setup: Setup) -> None:
        spec, equation = setup.spec, setup.equations[COVARIATES]
        self.k = k = len(equation.terms)
        self.equations = AGNOSTIC_EQUATIONS[: 2 + len(spec.doubtful)]
        self.names, self.blocks, self.levels, self.similarities = [], {}, [], []
        scalings = []
        for name in self.equations:
            self.blocks[name] = slice(len(self.names), len(self.names) + k)
            self.names += [(name, term) for term in equation.terms]
            if name in AGNOSTIC_EQUATIONS[:2]:
                scalings.append(equation.scaling)
                continue
            self.levels.append(self.blocks[name].start)
            self.similarities.append(len(self.names))
            self.names.append((name, "similarity"))
            scalings += [np.eye(1), equation.scaling[1:, 1:], np.eye(1)]

        # In place of each deviate, a table shows the share that it sets.
        shown = [("false_noes", "false_no_share")]
        if isinstance(spec.proof_rate, Prior):
            shown.append(("validation", "proof_rate"))
        elif spec.card:
            shown.append(("unproved_yeses", "unproved_true_share"))
        for position, key in zip(self.levels, shown, strict=True):
            self.names[position] = key

        grouped = self.equations if spec.group_column else ()
        self.group_sds = {name: len(self.names) + i for i, name in enumerate(grouped[:2])}
        self.names += [(name, f"sd({spec.group_column})") for name in self.group_sds]
        reported, self.group_count = len(self.names), len(setup.group_levels)
        self.group_effects = {
            name: slice(reported + i * self.group_count, reported + (i + 1) * self.group_count)
            for i, name in enumerate(grouped)
        }
        self.size = reported + len(grouped) * self.group_count
        self.linear = block_diag(*scalings, np.eye(self.size - self.similarities[-1] - 1))[
            :reported
        ]
        self.derived = slice(self.size, self.size + k * len(self.levels))
        self.limits = np.full(self.size, np.inf)

    def report(self, theta: Floats) -> Floats:
        """The reported parameters of a completed θ, along the last axis."""
        reported = theta[..., : self.size] @ self.linear.T
        for position in self.levels:
            _, term = self.names[position]
            reported[..., position] = getattr(unseen_values(theta), term)
        for position in self.group_sds.values():
            reported[..., position] = np.exp(reported[..., position])
        return reported

    def doubtful_shares(self, thetas: Floats) -> dict[seen.Doubtful, Floats]:
        unseen = unseen_values(thetas)
        return {seen.NOES: unseen.false_no_share, seen.UNPROVED: unseen.unproved_true_share}

    def group_sd(self, equation: str, thetas: Floats) -> Floats:
        if equation in self.group_sds:
            return super().group_sd(equation, thetas)
        return np.full(thetas.shape[:-1], UNSEEN_GROUP_SD)

    def coefficients(self, thetas: Floats) -> Floats:
        """Those of every index, with α at 0, as (stack, indices, k + groups).

        Under a record the unproved yeses stay out, as most noes do. A group in which more take part
        then has a higher η and b alike, so b's varying intercepts are η's plus their own.
        """
        k = self.k
        result = np.empty((len(thetas), len(self.equations), k + self.group_count))
        for i, name in enumerate(self.equations):
            result[:, i, :k] = thetas[:, self.blocks[name]]
            if self.group_count:
                sd = np.exp(thetas[:, [self.group_sds[name]]]) if i < 2 else UNSEEN_GROUP_SD
                result[:, i, k:] = sd * thetas[:, self.group_effects[name]]
        if len(self.levels) == 1:
            result[:, 1, k:] += result[:, 0, k:]
        result[:, 2:] += thetas[:, self.similarities, None] * result[:, : len(self.levels)]
        result[:, 2:, 0] = 0.0
        return result

    def moved(self, theta: Floats, steps: Floats) -> Floats:
        """A completed θ has the doubtful groups' coefficients, which follow the seen ones."""
        moved = theta + steps
        change = (self.coefficients(moved) - self.coefficients(theta[None]))[:, 2:, : self.k]
        moved[:, self.derived] += change.reshape(len(moved), -1)
        return moved

    def stacked_values(self, thetas: Floats) -> Floats:
        values = self.coefficients(thetas)
        derived = thetas[:, self.derived]
        values[:, 2:, : self.k] = derived.reshape(len(thetas), -1, self.k)
        return values

    def indices(self, values: Floats, columns: Floats, groups: Ints) -> Floats:
        """The indices whose coefficients lie along the last axis, with rows in their place."""
        flat = values.reshape(-1, self.k + self.group_count)
        indices = flat[:, : self.k] @ columns
        if self.group_count:
            indices += flat[:, self.k :][:, groups]
        return indices.reshape(*values.shape[:-1], columns.shape[1])

    def chances(
        self, codes: Sequence[int], values: Floats, columns: Floats, groups: Ints
    ) -> Sequence[Floats]:
        each = np.repeat(np.array(codes, np.uint8)[:, None], columns.shape[1], axis=1)
        return list(agnostic_chances(self.indices(values, columns, groups), each))

    def log_chances(self, codes: Ints, values: Floats, columns: Floats, groups: Ints) -> Floats:
        own = codes[None].astype(np.uint8, order="C")
        with np.errstate(divide="ignore"):  # an empty cell
            return np.log(agnostic_chances(self.indices(values, columns, groups), own)[0])

    def status(self, code: int, values: Floats, columns: Floats, groups: Ints) -> Floats:
        for j, group in enumerate((seen.NOES, seen.UNPROVED)[: len(self.levels)]):
            if code == group.code:
                return margin(self.indices(values[:, 2 + j], columns, groups), True)
        return super().status(code, values, columns, groups)
