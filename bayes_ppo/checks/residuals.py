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
# The statistics that only an audit gives, and the group that it must have audited.
AUDIT_STATISTICS = {"false_no_share": seen.NOES, "unproved_true_share": seen.UNPROVED}

_MEAN_DRAWS = 100
# These keep a divisor above 0.
_LEAST_CHANCE = 1e-12
_LEAST_VARIANCE = 1e-12
_LEAST_SUM_OF_SQUARES = 1e-300


@dataclass(frozen=True)
class Event:
    """Something that happened to some rows, whose weighted share is a statistic.

    Attributes
    ----------
    weights : array (rows,)
        Each row's weight in the share. It is 0 for a row that the share is not about.
    happened : array (rows,)
        Whether it happened to each row.
    cells, given : int
        Codes of `bayes_ppo.seen`. The event's chance is that of `cells`, conditional on `given`.
    possible : array (rows,) or True
        Where this is false, the event's absence is taken as given.
    """

    weights: Floats
    happened: Bools
    cells: int
    given: int
    possible: Bools | bool = True


def events(setup: Setup, with_unfitted: bool = False) -> dict[str, Event]:
    """The statistics that a model speaks of. Each takes who was checked or audited as given.

    PO is not fitted to the answers, but it predicts them. `with_unfitted` adds them, if given.
    """
    rows = setup.rows
    if not setup.spec.models_misreporting:
        raise SpecError("Predictive checks are not for a naive probit or logit.")

    weights = rows.sampling.weights
    proved = rows.proved
    said_yes = Event(weights, rows.said_yes, cells=seen.SAID_YES, given=seen.ANYTHING)
    validated = Event(weights, proved, cells=seen.PROVED, given=seen.ANYTHING)
    if not setup.spec.uses_answers and with_unfitted and setup.spec.reported:
        return {"reported_share": said_yes, "validated_share": validated}
    if not setup.spec.uses_answers:
        return {"validated_share": validated}
    if not setup.spec.uses_check:
        return {"reported_share": said_yes}

    failed = rows.members(seen.UNPROVED)
    checked = proved | failed
    if rows.check_rate < 1:
        validated = Event(weights, proved, cells=seen.PROVED, given=seen.SAID_YES, possible=checked)
    statistics = {
        "reported_share": said_yes,
        "validated_share": validated,
        "failed_share": Event(weights * checked, failed, cells=seen.FAILED, given=seen.SAID_YES),
    }
    for name, group in AUDIT_STATISTICS.items():
        found_to_take_part = setup.outcomes == group.takes_part
        found_to_stay_out = setup.outcomes == group.stays_out
        if found_to_take_part.any() or found_to_stay_out.any():
            audit_weights = weights * rows.audit_weights(group) * rows.audited(group)
            statistics[name] = Event(
                audit_weights, found_to_take_part, cells=group.takes_part, given=group.code
            )
    return statistics


def event_chances(
    fitted: Estimates, statistics: dict[str, Event], thetas: Floats
) -> dict[str, Floats]:
    """Each event's chance at a stack of θ, as (stack, rows)."""
    setup = fitted.setup
    needed_codes: set[int] = set()
    for event in statistics.values():
        needed_codes.update((event.cells, event.given))
    codes = sorted(needed_codes - {seen.ANYTHING})
    groups = setup.group_codes(setup.rows.frame)
    cell_sums = fitted.layout.chances(
        codes, fitted.layout.stacked_values(thetas), setup.columns, groups
    )
    chance_of_code = dict(zip(codes, cell_sums, strict=True))

    chances = {}
    for name, event in statistics.items():
        chance = chance_of_code[event.cells]
        if event.given != seen.ANYTHING:
            chance_of_condition = np.maximum(chance_of_code[event.given], _LEAST_CHANCE)
            chance = event.possible * chance / chance_of_condition
        chances[name] = chance.clip(0, 1)  # rounding can take it just outside
    return chances


def mean_chances(fitted: Estimates, statistics: dict[str, Event]) -> dict[str, Floats]:
    """Each row's chance of each event at the estimate, or its posterior mean."""
    thetas = fitted.centre[None] if fitted.draws is None else fitted.some_draws(_MEAN_DRAWS)
    batch_totals = []
    for batch in in_batches(thetas, fitted.setup.account.nobs):
        chances = event_chances(fitted, statistics, batch)
        batch_totals.append([chance.sum(axis=0) for chance in chances.values()])
    means = np.sum(batch_totals, axis=0) / len(thetas)
    return dict(zip(statistics, means, strict=True))


@dataclass(frozen=True)
class Gaps:
    """How far each subgroup's count is from the expected one, and what to judge that by.

    Attributes
    ----------
    gap : array (subgroups,)
        The observed weighted count less the expected one.
    variance : array (subgroups,)
        The gap's variance, were the rows independent.
    design_effect : array (subgroups,)
        The factor by which clusters raise that variance.
    df : array (subgroups,)
        The degrees of freedom: infinite without clusters, and 0 where one cluster leaves nothing
        to judge by.
    """

    gap: Floats
    variance: Floats
    design_effect: Floats
    df: Floats

    @property
    def error(self) -> Floats:
        """The standard error of each gap."""
        return np.sqrt(self.design_effect * self.variance)


def gaps_by(setup: Setup, event: Event, chance: Floats, codes: Ints) -> Gaps:
    """The gap between the observed and the expected count in each subgroup.

    The design effect comes from how a subgroup's clusters differ from each other. Measured from
    zero instead, it would grow with the very gap that it is meant to judge.

    Parameters
    ----------
    setup : Setup
        The survey and its design.
    event : Event
        What is counted.
    chance : array (rows,)
        Each row's fitted chance of the event.
    codes : array (rows,)
        Each row's subgroup.
    """
    sampling = setup.rows.sampling
    subgroup_count = codes.max() + 1
    residuals = event.weights * (event.happened - chance)
    row_variances = event.weights**2 * chance * (1 - chance)
    gap = np.bincount(codes, residuals, subgroup_count).astype(float)
    variance = np.bincount(codes, row_variances, subgroup_count).astype(float)
    design_effect = np.ones(subgroup_count)
    df = np.full(subgroup_count, np.inf)
    if not setup.clustered:
        return Gaps(gap, variance, design_effect, df)

    design_df = sampling.degrees_of_freedom
    for subgroup in range(subgroup_count):
        is_member = codes == subgroup
        member_weights = event.weights * is_member
        clusters = _effective_clusters(sampling.clusters, member_weights)
        df[subgroup] = min(max(round(clusters) - 1, 0), design_df)
        if df[subgroup] == 0:
            continue
        centred = is_member * residuals - member_weights * gap[subgroup] / member_weights.sum()
        sum_of_squares = float(np.sum(sampling.deviations(centred[:, None]) ** 2))
        clustered_variance = sum_of_squares * clusters / (clusters - 1)
        independent_variance = max(float(variance[subgroup]), _LEAST_VARIANCE)
        design_effect[subgroup] = max(1.0, clustered_variance / independent_variance)
    return Gaps(gap, variance, design_effect, df)


def _effective_clusters(clusters: Ints, weights: Floats) -> float:
    """Kish's effective number of clusters, (Σw)² / Σw², where w is each cluster's total weight."""
    cluster_weights = np.bincount(clusters, weights)
    sum_of_squares = max(float(cluster_weights @ cluster_weights), _LEAST_SUM_OF_SQUARES)
    return cluster_weights.sum() ** 2 / sum_of_squares
