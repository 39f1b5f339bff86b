"""Observed outcomes against their fitted chances, within subgroups and under the design."""

from dataclasses import dataclass

import numpy as np

from bayes_ppo import seen
from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.errors import SpecError
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.survey.setup import Setup
from bayes_ppo.threads import in_batches

STATISTICS = {
    "reported_share": "share that says yes",
    "validated_share": "share that proves it",
    "failed_share": "share of checked yeses that fail",
    "false_no_share": "share of audited noes that are false",
    "unproved_true_share": "share of audited unproved yeses that are true",
}
_MEAN_DRAWS = 100


@dataclass(frozen=True)
class Event:
    """A share of the rows with a weight. Its chance is that of `cells` given `given`.

    Where it is not `possible`, the event's absence is taken as given.
    """

    weights: Floats
    happened: Bools
    cells: int
    given: int
    possible: Bools | bool = True


def events(setup: Setup) -> dict[str, Event]:
    """The statistics that a model speaks of. Each takes who was checked or audited as given."""
    rows, likelihood = setup.rows, setup.spec.likelihood
    if likelihood == "probit":
        raise SpecError("Predictive checks are not for a naive probit or logit.")
    weights, proved, failed = (
        rows.sampling.weights,
        rows.seen == seen.PROVED,
        rows.members(seen.UNPROVED),
    )
    found = {
        "reported_share": Event(weights, rows.said_yes, seen.SAID_YES, seen.ANYTHING),
        "validated_share": Event(weights, proved, seen.PROVED, seen.ANYTHING),
        "failed_share": Event(weights * (proved | failed), failed, seen.FAILED, seen.SAID_YES),
    }
    if likelihood in ("po", "has"):  # PO does not model the answers, nor HAS the check
        name = "validated_share" if likelihood == "po" else "reported_share"
        return {name: found[name]}
    if rows.check_rate < 1:
        found["validated_share"] = Event(
            weights, proved, seen.PROVED, seen.SAID_YES, proved | failed
        )
    audits = {"false_no_share": seen.NOES, "unproved_true_share": seen.UNPROVED}
    for name, group in audits.items():
        if (
            audited := setup.outcomes == group.takes_part
        ).any() or group.stays_out in setup.outcomes:
            audit = weights * rows.audit_weights(group) * rows.audited(group)
            found[name] = Event(audit, audited, group.takes_part, group.code)
    return found


def event_chances(fitted: Estimates, chosen: dict[str, Event], thetas: Floats) -> dict[str, Floats]:
    """Each event's chance, as (stack, rows)."""
    setup, layout = fitted.setup, fitted.layout
    codes = sorted(
        {c for event in chosen.values() for c in (event.cells, event.given)} - {seen.ANYTHING}
    )
    given = (layout.stacked(thetas), setup.columns, setup.group_codes(setup.rows.frame))
    sums = dict(zip(codes, layout.chances(codes, *given), strict=True))
    chances = {}
    for name, event in chosen.items():
        chance = sums[event.cells]
        if event.given != seen.ANYTHING:
            chance = event.possible * chance / np.maximum(sums[event.given], 1e-12)
        chances[name] = chance.clip(0, 1)  # rounding
    return chances


def mean_chances(fitted: Estimates, chosen: dict[str, Event]) -> dict[str, Floats]:
    """Each event's chance at the estimate, or its posterior mean."""
    thetas = fitted.centre[None] if fitted.draws is None else fitted.some_draws(_MEAN_DRAWS)
    parts = [
        [chance.sum(axis=0) for chance in event_chances(fitted, chosen, batch).values()]
        for batch in in_batches(thetas, fitted.setup.account.nobs)
    ]
    return dict(zip(chosen, np.sum(parts, axis=0) / len(thetas), strict=True))


@dataclass(frozen=True)
class Gaps:
    """For each subgroup: observed less expected count, and what to judge that by.

    `variance` is that of independent rows, `effect` the clusters' design effect, and `df` the
    degrees of freedom: infinite without clusters, and 0 where one cluster leaves nothing to judge
    by.
    """

    gap: Floats
    variance: Floats
    effect: Floats
    df: Floats

    @property
    def error(self) -> Floats:
        """The standard error of each gap."""
        return np.sqrt(self.effect * self.variance)


def gaps_by(setup: Setup, event: Event, chance: Floats, codes: Ints) -> Gaps:
    """The gap in each subgroup.

    The design effect comes from how a subgroup's clusters differ from each other. Measured from
    zero instead, it would grow with the very gap that it is meant to judge.
    """
    sampling, count, weights = setup.rows.sampling, codes.max() + 1, event.weights
    residuals = weights * (event.happened - chance)
    gap = np.bincount(codes, residuals, count).astype(float)
    variance = np.bincount(codes, weights**2 * chance * (1 - chance), count)
    effect, df = np.ones(count), np.full(count, np.inf)
    if not setup.clustered:
        return Gaps(gap, variance.astype(float), effect, df)
    most = sampling.degrees_of_freedom
    for group in range(count):
        own = weights * (codes == group)
        sizes = np.bincount(sampling.clusters, own)
        clusters = sizes.sum() ** 2 / max(sizes @ sizes, 1e-300)  # their effective number
        df[group] = min(max(round(clusters) - 1, 0), most)
        if df[group]:
            centred = (codes == group) * residuals - own * gap[group] / own.sum()
            spread = np.sum(sampling.deviations(centred[:, None]) ** 2) * clusters / (clusters - 1)
            effect[group] = max(1.0, spread / max(variance[group], 1e-12))
    return Gaps(gap, variance.astype(float), effect, df)
