"""Simulating what a survey would see, from the chances of the cells."""

from collections.abc import Sequence

import numpy as np

from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.likelihood.jit import kernel
from bayes_ppo.seen import (
    FAILED,
    FALSE_NO,
    FALSE_YES,
    PROVED,
    SAID_NO,
    SAID_YES,
    TRUE_NO,
    WITHOUT_PROOF,
)

CELLS = (TRUE_NO, FALSE_NO, FALSE_YES, WITHOUT_PROOF)  # what is left is a proved yes


@kernel
def seen_code(cells: Floats, rates: Floats, luck: Floats) -> int:
    """One row's code, from its chances of the `CELLS` and three uniform numbers.

    `rates` has the chances of a check for a yes, and of an audit for a no and for an unproved yes.
    """
    if luck[0] < cells[0] + cells[1]:
        return SAID_NO if luck[2] >= rates[1] else TRUE_NO if luck[0] < cells[0] else FALSE_NO
    if luck[1] >= rates[0]:
        return SAID_YES
    rest = luck[0] - cells[0] - cells[1]
    if rest >= cells[2] + cells[3]:
        return PROVED
    return FAILED if luck[2] >= rates[2] else FALSE_YES if rest < cells[2] else WITHOUT_PROOF


@kernel
def _seen_codes(cells: Floats, rates: Floats, luck: Floats) -> Ints:
    codes = np.empty(len(cells), np.int64)
    for i in range(len(cells)):
        codes[i] = seen_code(cells[i], rates[i], luck[i])
    return codes


def draw_from_cells(
    rng: np.random.Generator, cells: Sequence[Floats], rates: Sequence[float | Floats]
) -> Ints:
    """`seen_code` for arrays of any shape."""
    shape = cells[0].shape

    def as_columns(arrays: Sequence[float | Floats]) -> Floats:
        return np.stack(
            [np.broadcast_to(each, shape).ravel() for each in arrays], axis=1, dtype=float
        )

    rates_by_row = as_columns(rates)
    luck = rng.random(rates_by_row.shape)
    return _seen_codes(as_columns(cells), rates_by_row, luck).reshape(shape)
