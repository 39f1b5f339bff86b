"""Simulating the errors, and a survey's outcomes."""

from collections.abc import Sequence

import numpy as np
from scipy.special import logit

from bayes_ppo import seen
from bayes_ppo.arrays import Floats, Ints

CELLS = (seen.TRUE_NO, seen.FALSE_NO, seen.FALSE_YES, seen.WITHOUT_PROOF)  # the rest is proved


def draw_errors(
    rng: np.random.Generator, rho: float | Floats, logistic: bool, size: tuple[int, ...]
) -> tuple[Floats, Floats]:
    """Draws of (ε*, ε) from the copula."""
    if not logistic:
        first, second = rng.standard_normal((2, *size))
        return first, rho * first + np.sqrt(1 - rho**2) * second
    # Invert ∂G/∂v = p, which is a quadratic in u, in the form that is stable at ρ = 0.
    v, p = rng.random((2, *size))
    c = rho * (1 - v)
    square, linear, constant = rho - p * c**2, 1 - rho - 2 * p * c * (1 - c), p * (1 - c) ** 2
    u = 2 * constant / (linear + np.sqrt(linear**2 + 4 * square * constant))
    return logit(v), logit(u)


def draw_seen(
    rng: np.random.Generator,
    indices: tuple[Floats, Floats, Floats],
    rho: float | Floats,
    proof: float | Floats,
    logistic: bool,
    checked: float,
    audited: float,
    size: tuple[int, ...],
) -> Ints:
    """What a survey would see, given each row's chance of a check (if yes) or an audit (if no)."""
    b, a1, a0 = indices
    participation_error, reporting_error = draw_errors(rng, rho, logistic, size)
    true = participation_error < b
    said = (reporting_error < np.where(true, a1, a0)) == true
    chance, luck = rng.random((2, *size))
    return np.select(
        [said & (chance >= checked), said & true & (luck < proof), said, chance >= audited, true],
        [seen.SAID_YES, seen.PROVED, seen.FAILED, seen.SAID_NO, seen.FALSE_NO],
        seen.TRUE_NO,
    )


def draw_from_cells(
    rng: np.random.Generator, cells: Sequence[Floats], checked: float, audited: Sequence[float]
) -> Ints:
    """What a survey would see, from each row's chances of the `CELLS`.

    `checked` is the share of the yeses that are checked, and `audited` has the shares of the noes
    and of the unproved yeses that are audited.
    """
    luck, check, audit = rng.random((3, *cells[0].shape))
    codes = np.array([*CELLS, seen.PROVED])[np.sum(luck >= np.cumsum(cells, axis=0), axis=0)]
    for group, share in zip((seen.NOES, seen.UNPROVED), audited, strict=True):
        codes[(codes & group.code > 0) & (audit >= share)] = group.code
    codes[(codes & seen.SAID_YES > 0) & (check >= checked)] = seen.SAID_YES
    return codes
