"""One doubtful group's audit, as evidence about the members who were not audited."""

from dataclasses import dataclass

import numpy as np

from bayes_ppo import seen
from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.inference.rows import RowArrays
from bayes_ppo.survey.setup import Setup


@dataclass(frozen=True)
class Audit:
    """The members of a doubtful group, divided by whether they were audited.

    Attributes
    ----------
    audited, unaudited : RowArrays
        Their regressors and survey weights.
    audited_rows, unaudited_rows : array
        Their positions in the survey.
    found : array
        1 for an audited member who takes part, and 0 for one who does not.
    chances : array
        Each audited member's chance π of having been drawn.
    """

    setup: Setup
    audited: RowArrays
    unaudited: RowArrays
    audited_rows: Ints
    unaudited_rows: Ints
    found: Floats
    chances: Floats

    @classmethod
    def of(cls, setup: Setup, group: seen.Doubtful) -> "Audit":
        """A group's audit, which may be empty."""
        rows = setup.rows
        everyone = RowArrays.of(setup)
        audited = np.flatnonzero(rows.audited(group))
        unaudited = np.flatnonzero(rows.seen == group.code)
        if rows.audit_chances is None:
            chances = np.full(len(audited), rows.audit_rate(group))
        else:
            chances = rows.audit_chances[audited]
        return cls(
            setup=setup,
            audited=everyone.take(audited),
            unaudited=everyone.take(unaudited),
            audited_rows=audited,
            unaudited_rows=unaudited,
            found=(rows.seen[audited] == group.takes_part).astype(float),
            chances=chances,
        )

    @property
    def stands_for(self) -> Floats:
        """The weight of the unaudited members that each audited one speaks for: w (1 / π − 1)."""
        return self.audited.weights * (1 / self.chances - 1)

    def effective_sizes(self, residuals: Floats, codes: Ints, count: int) -> Floats:
        """How many equally likely, independent findings the audit is worth in each subgroup.

        It is Kish's effective size, divided by the design effect of the clusters.

        Parameters
        ----------
        residuals
            Each finding less its fitted chance.
        codes, count
            Each audited member's subgroup, and the number of subgroups.
        """
        weights = self.stands_for
        totals = np.bincount(codes, weights, count)
        sizes = totals**2 / np.maximum(np.bincount(codes, weights**2, count), 1e-300)
        if not (self.setup.clustered and weights.any()):
            return sizes
        means = np.bincount(codes, weights * residuals, count) / np.maximum(totals, 1e-300)
        errors = weights * (residuals - means[codes])
        clusters = self.setup.rows.sampling.clusters[self.audited_rows]
        _, cells = np.unique(clusters * count + codes, return_inverse=True)
        between_clusters = float(np.sum(np.bincount(cells, errors) ** 2))
        design_effect = between_clusters / max(float(errors @ errors), 1e-300)
        return sizes / (max(design_effect, 1.0) * self.setup.design.t_factor**2)
