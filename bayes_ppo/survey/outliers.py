"""Numbers that stand apart from the rest of their column, as codes for no answer do."""

import re

import numpy as np

from bayes_ppo.arrays import Floats, Ints

_LIKE_A_CODE = re.compile(r"-\d+|[89]|9+\d|9{2,}\d?\.9+\d?|([4-8])\1+")
_MOST_NEGATIVE_CODES = 5
_REMOTE = 15  # times as far out as the next value
_FEW_WEIGHTS = 6
_LONGEST_TAIL = 4.5  # standard deviations


def looks_like_a_code(value: float) -> bool:
    """Whether it is a number that surveys reserve, such as 98, 9999, 777 or −1."""
    return bool(_LIKE_A_CODE.fullmatch(f"{value:.15g}"))


def _far_above(values: Floats) -> Floats:
    """The values above a gap that is too wide for the column's own upper tail.

    Distances are from the lower quartile, on a log scale. The tail's usual step is Hill's estimate.
    """
    ordered = np.sort(values)
    distances = ordered - np.quantile(values, 0.25)
    first = max(int(0.6 * len(values)), int(np.searchsorted(distances, 0, "right")))
    logs = np.log(distances[first:])
    tail_size = max(len(values) // 20, 10)
    for position in np.flatnonzero(np.diff(logs) > np.log(2)):
        gap = logs[position + 1] - logs[position]
        tail = logs[: position + 1][-tail_size:]
        usual_step = np.mean(tail - tail[0])
        beyond = ordered[first + position + 1 :]
        distinct = np.unique(beyond)
        # Codes for no answer repeat. So do real values that are heaped, such as 30 days a month.
        repeat = len(beyond) >= 3 * len(distinct)
        are_remote = len(distinct) <= 3 and gap > np.log(_REMOTE)
        if repeat and (are_remote or all(map(looks_like_a_code, np.abs(distinct)))):
            are_far = gap > 3 * usual_step
        else:
            are_few = len(beyond) <= max(len(values) / 100, 3)
            are_far = are_few and gap > max(np.log(4), 10 * usual_step)
        if are_far:
            return distinct
    return values[:0]


def _runs_below_zero(values: Floats, distinct: Floats, counts: Ints) -> bool:
    """Whether a scale goes on below zero: from −2 to 2, or thinning out as temperatures do."""
    first = int(np.sum(distinct < 0))  # the position of the least value that is not negative
    step = np.diff(distinct[first:]).min()
    has_no_gap = (np.diff(distinct[: first + 1]) == step).all()
    near_zero = counts[first : first + 3].mean()
    is_level = first > 2 and 0.6 < counts[:first].mean() / near_zero < 1.6
    if has_no_gap and (is_level or distinct[-1] <= -2 * distinct[0]):
        return True
    thins_out = counts[:first].max() <= near_zero + 2 and near_zero < counts.max() / 2
    rest = values[values >= 0]
    return bool(thins_out and distinct[0] > rest.mean() - _LONGEST_TAIL * rest.std())


def _negative_codes(values: Floats) -> Floats:
    """The few whole negative numbers in a column that is otherwise never negative."""
    distinct, counts = np.unique(values, return_counts=True)
    negative = distinct[distinct < 0]
    are_few = 0 < len(negative) <= min(_MOST_NEGATIVE_CODES, len(distinct) - 2)
    if not are_few or (negative % 1).any() or _runs_below_zero(values, distinct, counts):
        return negative[:0]
    is_usual_code = np.isin(negative, (-1, -7, -8, -9, -88, -97, -98, -99)).all()
    return negative if is_usual_code or np.sum(values < 0) > 2 else negative[:0]


def outlying(values: Floats) -> Floats:
    """The values that lie far out from the rest of their column, or that alone are negative."""
    far = np.unique([*_negative_codes(values), *_far_above(values), *-_far_above(-values)])
    return far[far != 0]  # having none of something is an ordinary answer


def outlying_codes(values: Floats) -> Floats:
    """Those that are `outlying` and look like a code, where real values may lie far out too."""
    return np.array([value for value in outlying(values) if looks_like_a_code(value)])


def _on_another_scale(weights: Floats) -> Floats:
    """The weights above a tenfold gap in the upper half, as after a lost decimal mark.

    A design with only a few different weights may have such a gap on purpose, so there it must be
    a hundredfold.
    """
    is_varied = len(np.unique(weights)) > _FEW_WEIGHTS
    distinct = np.unique(weights[weights >= np.median(weights)])
    gaps = np.flatnonzero(distinct[1:] >= (10 if is_varied else 100) * distinct[:-1])
    return distinct[gaps[0] + 1 :] if len(gaps) else distinct[:0]


def outlying_weights(weights: Floats) -> Floats:
    """The weights that look like a code, or are too large to be real. A small one does no harm."""
    return np.union1d(outlying_codes(weights), _on_another_scale(weights))
