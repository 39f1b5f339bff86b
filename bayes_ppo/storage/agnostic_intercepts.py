"""An agnostic fit with `groups=` from format 4 or earlier, whose θ has varying intercepts.

They follow the rest of θ: first the log standard deviations of those of η and b, and then the
deviates of those of every index.
"""

from collections.abc import Collection

import numpy as np
from scipy.linalg import block_diag

from bayes_ppo import seen
from bayes_ppo.analysis.regression import Ridge
from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.errors import SpecError
from bayes_ppo.families.agnostic.completed_logit import completed_logit, plain_regressors
from bayes_ppo.families.agnostic.density import AgnosticDensity
from bayes_ppo.families.agnostic.family import AGNOSTIC, AgnosticFamily
from bayes_ppo.families.agnostic.parameters import ETA, FIRST_DOUBTFUL, AgnosticLayout, B
from bayes_ppo.families.agnostic.priors import AgnosticPriors, group_sd_prior
from bayes_ppo.inference.density import Method
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.survey.setup import Setup

_UNSEEN_GROUP_SD = 0.4  # that of the doubtful groups' intercepts, which was fixed


class LayoutWithIntercepts(AgnosticLayout):
    """Each index has k coefficients, and then an intercept for each group, if there are any."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.group_count = len(setup.group_levels)
        if not self.group_count:
            return
        for equation in self.equations[:FIRST_DOUBTFUL]:
            self.group_sds[equation] = len(self.names)
            self.names.append((equation, f"sd({setup.intercept_column})"))
        self.size = len(self.names)
        for equation in self.equations:
            self.group_effects[equation] = slice(self.size, self.size + self.group_count)
            self.size += self.group_count
        added = np.eye(self.size - len(self.linear))
        self.linear = block_diag(self.linear, added)[: len(self.names)]
        self._place_the_rest(setup)

    def report(self, theta: Floats) -> Floats:
        reported = super().report(theta)
        for position in self.group_sds.values():
            reported[..., position] = np.exp(reported[..., position])
        return reported

    def group_sd(self, equation: str, thetas: Floats) -> Floats:
        if equation in self.group_sds:
            return super().group_sd(equation, thetas)
        return np.full(thetas.shape[:-1], _UNSEEN_GROUP_SD)

    def intercepts(self, thetas: Floats) -> Floats:
        """Those of every index and every shift, as (stack, indices, groups). A shift has none."""
        index_count = len(self.equations) + len(self.shifts)
        intercepts = np.zeros((len(thetas), index_count, self.group_count))
        for index, (equation, deviates) in enumerate(self.group_effects.items()):
            intercepts[:, index] = self.group_sd(equation, thetas)[:, None] * thetas[:, deviates]
        if seen.UNPROVED not in self.doubtful:  # under a record, b's were added to those of η
            intercepts[:, B] += intercepts[:, ETA]
        for number, similarity in enumerate(self.similarities):
            of_seen = intercepts[:, (ETA, B)[number]]
            intercepts[:, FIRST_DOUBTFUL + number] += thetas[:, [similarity]] * of_seen
        return intercepts

    def stacked_values(self, thetas: Floats) -> Floats:
        return np.concatenate([super().stacked_values(thetas), self.intercepts(thetas)], axis=-1)

    def indices(self, values: Floats, columns: Floats, groups: Ints) -> Floats:
        indices = super().indices(values[..., : self.k], columns, groups)
        if self.group_count:
            indices += values[..., self.k :][..., groups]
        return indices


class _PriorsWithIntercepts(AgnosticPriors):
    """The standard deviations are half-normal."""

    def density(self, theta: Floats, jacobian: bool) -> tuple[float, Floats]:
        positions = list(self.layout.group_sds.values())
        (scale,) = group_sd_prior(self.setup.spec).parameters
        others = theta.copy()
        others[positions] = 0.0
        value, gradient = super().density(others, jacobian)
        squares = (np.exp(theta[positions]) / scale) ** 2
        gradient[positions] = jacobian - squares
        return value + np.sum(jacobian * theta[positions] - squares / 2), gradient


def _regressors_with_groups(fitted: Estimates, terms: Bools) -> tuple[Floats, Ridge]:
    """The terms and an indicator for each group, whose spread is that of the intercepts of η."""
    setup = fitted.setup
    columns, prior = plain_regressors(fitted, terms)
    identity = np.eye(len(setup.group_levels))
    sds = fitted.layout.group_sd("proved_vs_no", fitted.some_draws(fitted.draw_count))
    precision = identity / np.mean(sds**2)
    return (
        np.vstack([columns, identity[:, setup.group_codes(setup.rows.frame)]]),
        Ridge(block_diag(prior.precision, precision), block_diag(prior.score_variance, precision)),
    )


class WithIntercepts(AgnosticFamily):
    """The family of such a fit. A refit is a new fit, by today's model."""

    def layout(self, setup: Setup) -> AgnosticLayout:
        return LayoutWithIntercepts(setup)

    def priors(self, setup: Setup) -> AgnosticPriors:
        return _PriorsWithIntercepts(setup, self.layout(setup))

    def density(self, setup: Setup, method: Method) -> AgnosticDensity:
        if setup.intercept_column:
            raise SpecError(
                "This fit was saved with varying intercepts, whose likelihood the agnostic model "
                "no longer has. Its agnostic() method samples today's model of the same rows."
            )
        return super().density(setup, method)

    def model_of(
        self, fitted: Estimates, outcome: str, variables: Collection[str] = ()
    ) -> Estimates:
        return completed_logit(fitted, outcome, variables, _regressors_with_groups)

    def maximise(
        self, setup: Setup, method: Method, vcov: str | None = None, random_starts: int = 4
    ) -> Estimates:
        return AGNOSTIC.maximise(setup, method, vcov, random_starts)
