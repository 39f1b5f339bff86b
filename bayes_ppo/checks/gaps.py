"""What a gap in prevalence between subgroups rests on."""

import warnings
from dataclasses import dataclass

import numpy as np

from bayes_ppo import seen
from bayes_ppo.arrays import Bools, Floats, Grouping, Ints
from bayes_ppo.design.intervals import critical_value
from bayes_ppo.errors import ProblemWarning, listing
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.survey.setup import Rows, Setup
from bayes_ppo.survey.subgroups import find_subgroup, subgroups

_LEVEL = 0.99
_LEAST_GAP = 0.01


@dataclass(frozen=True)
class RawShares:
    """A weighted share in each subgroup, and the covariance of those shares under the design."""

    shares: Floats
    covariance: Floats

    @classmethod
    def of(cls, rows: Rows, outcome: Bools, codes: Ints, among: Bools | bool = True) -> "RawShares":
        """The share with an `outcome`, `among` some of the rows of each subgroup."""
        weights = rows.sampling.weights * among
        weights = weights / np.maximum(np.bincount(codes, weights), 1e-300)[codes]
        shares = np.bincount(codes, weights * outcome).astype(float)
        return cls(shares, rows.sampling.covariance(weights * (outcome - shares[codes]), codes))

    def gaps(self, reference: int) -> Floats:
        """Each subgroup's share less that of the `reference`."""
        return self.shares - self.shares[reference]

    def gap_errors(self, reference: int) -> Floats:
        """The standard errors of the `gaps`."""
        variances = np.diag(self.covariance)
        of_gaps = variances + variances[reference] - 2 * self.covariance[reference]
        return np.sqrt(np.maximum(of_gaps, 0))


def comes_from_proofs(setup: Setup, codes: Ints, gaps: Floats, reference: int) -> Bools:
    """Whether each estimated gap comes from who showed a card, rather than from the answers.

    That is so for a gap of a point or more if a clearly different share of the yeses was proved, in
    the gap's direction, and the answers make up under half of the gap. An audit of the unproved
    yeses can settle the matter.

    Parameters
    ----------
    codes
        Each row's subgroup.
    gaps
        Each subgroup's estimated prevalence, less that of the `reference`.
    """
    rows = setup.rows
    if not (setup.spec.card and setup.spec.reported) or rows.audited(seen.UNPROVED).any():
        return np.zeros(len(gaps), dtype=bool)
    answers = RawShares.of(rows, rows.said_yes, codes)
    checked = rows.proved | rows.members(seen.UNPROVED)
    proofs = RawShares.of(rows, rows.proved, codes, among=checked)
    direction = np.sign(gaps)
    noise = critical_value(_LEVEL, setup.degrees_of_freedom) * proofs.gap_errors(reference)
    proofs_differ = direction * proofs.gaps(reference) > noise
    answers_fall_short = direction * answers.gaps(reference) < np.abs(gaps) / 2
    return proofs_differ & answers_fall_short & (np.abs(gaps) >= _LEAST_GAP)


def card_keeping_caveat(contrasts: list[str]) -> str:
    """Why those gaps may be no gaps at all."""
    return (
        f"The gap for {listing(contrasts)} comes from who showed proof, and not from the answers. "
        "The groups may differ only in keeping their cards, so do not rank them on it. An audit of "
        "the unproved yeses would tell."
    )


def warn_if_from_proofs(
    fitted: Estimates, by: Grouping, reference: object, bins: int | None, gaps: Floats
) -> None:
    """Warn of any such gap. The arguments are those of `rate_differences`, and its prevalences."""
    codes, levels, _ = subgroups(fitted.setup, by, bins)
    baseline = 0 if reference is None else find_subgroup(fitted.setup, by, levels, reference)
    doubtful = comes_from_proofs(fitted.setup, codes, np.insert(gaps, baseline, 0.0), baseline)
    if doubtful.any():
        contrasts = [f"{levels[code]} vs {levels[baseline]}" for code in np.flatnonzero(doubtful)]
        message = f"{card_keeping_caveat(contrasts)} See tipping_point()."
        warnings.warn(message, ProblemWarning, stacklevel=3)
