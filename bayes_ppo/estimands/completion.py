"""Completed surveys: keep what was seen, and draw the true status of everyone else.

This is multiple imputation.
"""

import warnings

import numpy as np
import pandas as pd

from bayes_ppo import seen
from bayes_ppo.arrays import Bools, Floats, Ints, Seed
from bayes_ppo.errors import ProblemWarning, SpecError, whole_number
from bayes_ppo.estimands.uncertainty import require_parametric
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.nuts import make_seed
from bayes_ppo.streams import Stream, uniforms
from bayes_ppo.threads import in_batches

_LEAST_DRAWS = 4000  # the draws of θ that imputations are chosen from


class Completion:
    """The rows of a fit, divided into those whose status is settled and those in doubt.

    Attributes
    ----------
    settled : array (rows,)
        1 for a row that is known to take part, and 0 for any other.
    doubtful : array
        The positions of the rows in doubt.
    blocks : dict
        By what was seen of them, where those rows sit in `doubtful`.
    """

    def __init__(self, fitted: Estimates) -> None:
        setup = fitted.setup
        codes = setup.rows.seen
        groups = setup.group_codes(setup.rows.frame)
        self.layout = fitted.layout
        self._fitted = fitted
        self.settled = ((codes & seen.STAYS_OUT) == 0).astype(float)
        open_codes = [seen.SAID_NO, seen.SAID_YES, seen.NOT_PROVED]
        if setup.spec.card:
            open_codes.append(seen.FAILED)
        positions = {code: np.flatnonzero(codes == code) for code in open_codes}
        self.doubtful = np.concatenate(list(positions.values()))
        # Where each row's status lies among a 0, a 1 and then those of the doubtful rows.
        self._places = self.settled.astype(int)
        self._places[self.doubtful] = 2 + np.arange(len(self.doubtful))
        self.blocks = {}
        self._regressors = {}
        first = 0
        for code, rows in positions.items():
            if len(rows):
                self.blocks[code] = slice(first, first + len(rows))
                their_groups = groups[rows] if len(groups) else groups
                self._regressors[code] = (setup.columns[:, rows], their_groups)
                first += len(rows)

    def chances(self, thetas: Floats, rng: np.random.Generator | None = None) -> Floats:
        """The chance that each `doubtful` row takes part, as (stack, rows).

        Given an `rng`, a subclass draws any parameters that it adds to θ.
        """
        values = self.layout.stacked_values(thetas)
        chances: list[Floats] = [np.empty((len(thetas), 0))]
        for code, (columns, groups) in self._regressors.items():
            chances.append(self.layout.status(code, values, columns, groups))
        return np.hstack(chances)

    def draw(self, thetas: Floats, rng: np.random.Generator) -> Floats:
        """A status for each `doubtful` row, as (stack, rows)."""
        chances = self.chances(thetas, rng)
        return (rng.random(chances.shape) < chances).astype(float)

    def surveys(self, draws: Ints) -> Floats:
        """The completed surveys with these numbers, as (draws, rows).

        Past the fit's last draw of θ, the numbers start again at its first.
        """
        every_draw = self._fitted.stacked_draws
        assert every_draw is not None
        rng = np.random.default_rng([Stream.SUBGROUP_SHARES, draws[0]])
        chances = self.chances(every_draw[draws % len(every_draw)], rng)
        return self.whole(uniforms(Stream.STATUSES, draws, len(self.doubtful)) < chances)

    def expected(self) -> Floats:
        """Each row's chance of taking part at the fit's centre, given all that was seen of it."""
        return self.whole(self.chances(self._fitted.centre[None]))[0]

    def whole(self, statuses: Floats | Bools) -> Floats:
        """The statuses of the doubtful rows, among those of the settled ones."""
        zero_and_one = np.tile([False, True], (len(statuses), 1))
        return np.hstack([zero_and_one, statuses]).take(self._places, axis=1).astype(float)


def _warn_of_scope(fitted: Estimates) -> None:
    """Imputed statuses are unrelated to anything that the model was not given."""
    names = ", ".join(fitted.setup.variables) or "no covariates"
    warnings.warn(
        f"These rows suit only analyses of the answer, the check and the formulas' terms in "
        f"{names}. Without an audit, who takes part among the doubtful rests on the prior or the "
        "model. To relate participation to an outcome, use model.regress(), which puts the outcome "
        "in every formula: in only one, PO and PPO would take it for an exclusion restriction.",
        ProblemWarning,
        stacklevel=4,
    )


def impute(fitted: Estimates, count: int, random_seed: Seed) -> pd.DataFrame:
    """`count` completed surveys, each from another draw of the parameters."""
    require_parametric(fitted, "imputations")
    if not fitted.setup.spec.uses_check:
        raise SpecError("Imputation needs the check of the yeses. Fit the agnostic model or PPO.")
    count = whole_number("count", count, 1)
    rng = np.random.default_rng(make_seed(random_seed))
    completion = Completion(fitted)
    thetas = rng.permutation(fitted.some_draws(max(count, _LEAST_DRAWS)))
    thetas = np.resize(thetas, (count, thetas.shape[1]))
    surveys = [
        completion.whole(completion.draw(batch, rng)).astype(np.int8)
        for batch in in_batches(thetas, len(completion.settled))
    ]
    if len(completion.doubtful):
        _warn_of_scope(fitted)
    names = pd.RangeIndex(count, name="imputation")
    return pd.DataFrame(np.vstack(surveys).T, fitted.setup.row_labels(), names)
