"""The agnostic model's parameters.

Every index is linear in one set of k standardised regressors w. Two indices give what is seen:

- η, the log odds of a proved yes against a no (the equation "proved_vs_no");
- b, those of a proved yes against a failed one ("proved_vs_failed").

Each doubtful group has one more, the log odds that a member takes part: α + κs + δ'w. Here s is
the seen index that sets proved yeses against that group, which is η for the noes and b for the
unproved yeses. The intercept α is not sampled. The group's share who take part is, and α is then
solved for, so that the members' mean chance equals that share.

The sampler moves θ, which holds in this order:

- the k coefficients of η, and those of b;
- for each doubtful group, a standard normal deviate that sets its share (see `unseen`), a deviate
  for each of its k − 1 slopes δ (see `priors`), and its similarity κ.

A *completed* θ has the slopes δ themselves. It goes on with what follows from θ and the rows, so
that a fit can predict without them:

- the k coefficients of each doubtful group's index, with α;
- k more for each group whose unaudited members differ from the rest (see `unaudited`);
- the `UnseenValues`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import logit

from bayes_ppo import seen
from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.families.agnostic.cells import agnostic_chances
from bayes_ppo.inference.layout import Layout
from bayes_ppo.inference.logits import logistic
from bayes_ppo.spec.model import AGNOSTIC_EQUATIONS, COVARIATES
from bayes_ppo.spec.priors import Prior
from bayes_ppo.survey.setup import Setup

# The position of each index among `AgnosticLayout.coefficients`.
ETA = 0
B = 1
FIRST_DOUBTFUL = 2
_EDGE = 1e-12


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


def participation_terms(setup: Setup) -> Bools:
    """The regressors that are made from the participation formula's variables alone."""
    variables = set(setup.variables_in("participation"))
    term_variables = setup.equations[COVARIATES].term_variables
    return np.array([variables.issuperset(used) for used in term_variables])


def _share_names(setup: Setup) -> list[tuple[str, str]]:
    """What a table shows in place of each doubtful group's deviate.

    The terms are `UnseenValues`.
    """
    names = [("false_noes", "false_no_share")]
    if isinstance(setup.spec.proof_rate, Prior):
        names.append(("validation", "proof_rate"))
    elif setup.spec.card:
        names.append(("unproved_yeses", "unproved_true_share"))
    return names


def _shifted_groups(setup: Setup) -> list[seen.Doubtful]:
    """The groups whose unaudited members get a shift in their log odds."""
    groups: list[seen.Doubtful] = []
    check = setup.spec.check
    is_weighted = setup.spec.design and setup.spec.design.weights
    if check.audit_probability or (check.audit and is_weighted):
        groups += setup.spec.doubtful
    if setup.account.audited_unchecked:
        groups.append(seen.UNCHECKED)
    return groups


class AgnosticLayout(Layout):
    """The parameters of one agnostic model.

    Attributes
    ----------
    k : int
        The number of regressors.
    doubtful : tuple
        The doubtful groups that have an index.
    equations : tuple of str
        The name of each index.
    share_deviates, similarities : list of int
        For each doubtful group, where θ has the deviate of its share, and its κ.
    derived : slice
        Where a completed θ has the coefficients of the doubtful groups' indices.
    shifts : dict
        By group, where a completed θ has the coefficients of its unaudited members' shift.
    """

    skewed = True

    def __init__(self, setup: Setup) -> None:
        spec = setup.spec
        terms = setup.equations[COVARIATES].terms
        scaling = setup.equations[COVARIATES].scaling
        self.k = len(terms)
        self.doubtful = spec.doubtful
        self.equations = AGNOSTIC_EQUATIONS[: FIRST_DOUBTFUL + len(spec.doubtful)]

        self.names = []
        self.blocks = {}
        scalings = []
        for equation in self.equations[:FIRST_DOUBTFUL]:
            self.blocks[equation] = slice(len(self.names), len(self.names) + self.k)
            self.names += [(equation, term) for term in terms]
            scalings.append(scaling)
        self.share_deviates = []
        self.similarities = []
        doubtful_equations = self.equations[FIRST_DOUBTFUL:]
        for equation, share in zip(doubtful_equations, _share_names(setup), strict=True):
            first = len(self.names)  # the share's deviate takes the place of the intercept
            self.blocks[equation] = slice(first, first + self.k)
            self.share_deviates.append(first)
            self.similarities.append(first + self.k)
            slopes = [(equation, term) for term in terms[1:]]
            self.names += [share, *slopes, (equation, "similarity")]
            scalings += [np.eye(1), scaling[1:, 1:], np.eye(1)]
        self.size = len(self.names)
        self.linear = block_diag(*scalings)
        self.group_count = 0
        self.group_sds = {}
        self.group_effects = {}
        self._place_the_rest(setup)

    def _place_the_rest(self, setup: Setup) -> None:
        """Set what follows from `size`."""
        self.limits = np.full(self.size, np.inf)
        self.derived = slice(self.size, self.size + self.k * len(self.doubtful))
        self.shifts = {}
        for number, group in enumerate(_shifted_groups(setup)):
            first = self.derived.stop + number * self.k
            self.shifts[group] = slice(first, first + self.k)

    def report(self, theta: Floats) -> Floats:
        """The reported parameters of a completed θ, along the last axis."""
        reported = theta[..., : self.size] @ self.linear.T
        for position in self.share_deviates:
            _, term = self.names[position]
            reported[..., position] = getattr(unseen_values(theta), term)
        return reported

    def doubtful_shares(self, thetas: Floats) -> dict[seen.Doubtful, Floats]:
        unseen = unseen_values(thetas)
        return {seen.NOES: unseen.false_no_share, seen.UNPROVED: unseen.unproved_true_share}

    def coefficients(self, thetas: Floats) -> Floats:
        """Those of every index, as (stack, indices, k). Each α is left at 0."""
        result = np.stack([thetas[:, self.blocks[name]] for name in self.equations], axis=1)
        for number, similarity in enumerate(self.similarities):
            seen_index = result[:, (ETA, B)[number]]
            result[:, FIRST_DOUBTFUL + number] += thetas[:, [similarity]] * seen_index
            result[:, FIRST_DOUBTFUL + number, 0] = 0.0
        return result

    def moved(self, theta: Floats, steps: Floats) -> Floats:
        """A completed θ after each step. The doubtful groups' indices follow the seen ones."""
        moved = theta + steps
        change = self.coefficients(moved) - self.coefficients(theta[None])
        moved[:, self.derived] += change[:, FIRST_DOUBTFUL:].reshape(len(moved), -1)
        return moved

    def stacked_values(self, thetas: Floats) -> Floats:
        """`coefficients` with each α filled in, followed by those of each shift."""
        values = self.coefficients(thetas)
        derived = thetas[:, self.derived].reshape(len(thetas), -1, self.k)
        values[:, FIRST_DOUBTFUL:] = derived
        shifts = np.zeros((len(thetas), len(self.shifts), self.k))
        for number, block in enumerate(self.shifts.values()):
            shifts[:, number] = thetas[:, block]
        return np.concatenate([values, shifts], axis=1)

    def indices(self, values: Floats, columns: Floats, groups: Ints) -> Floats:
        """The indices whose coefficients lie along the last axis, with rows in their place."""
        indices = values.reshape(-1, self.k) @ columns
        return indices.reshape(*values.shape[:-1], columns.shape[1])

    def _sums_of_cells(self, codes: Ints, values: Floats, columns: Floats, groups: Ints) -> Floats:
        """For `codes` as (m, rows), the chances as (m, stack, rows)."""
        indices = self.indices(values[:, : len(self.equations)], columns, groups)
        return agnostic_chances(indices, codes.astype(np.uint8, order="C"))

    def chances(
        self, codes: Sequence[int], values: Floats, columns: Floats, groups: Ints
    ) -> Sequence[Floats]:
        for_every_row = np.repeat(np.array(codes)[:, None], columns.shape[1], axis=1)
        return list(self._sums_of_cells(for_every_row, values, columns, groups))

    def log_chances(self, codes: Ints, values: Floats, columns: Floats, groups: Ints) -> Floats:
        (chances,) = self._sums_of_cells(codes[None], values, columns, groups)
        with np.errstate(divide="ignore"):  # an empty cell
            return np.log(chances)

    def log_odds(
        self, group: seen.Doubtful, values: Floats, columns: Floats, groups: Ints
    ) -> Floats:
        """The log odds that a member of a group takes part, audited or not, as (stack, rows)."""
        if group in self.doubtful:
            index = FIRST_DOUBTFUL + self.doubtful.index(group)
            return self.indices(values[:, index], columns, groups)
        chances = super().status(group.code, values, columns, groups)
        return logit(chances.clip(_EDGE, 1 - _EDGE))

    def status(self, code: int, values: Floats, columns: Floats, groups: Ints) -> Floats:
        group = next((each for each in (*self.doubtful, *self.shifts) if each.code == code), None)
        if group is None:
            return super().status(code, values, columns, groups)
        log_odds = self.log_odds(group, values, columns, groups)
        if group in self.shifts:
            shift = len(self.equations) + list(self.shifts).index(group)
            log_odds += self.indices(values[:, shift], columns, groups)
        return logistic(log_odds)
