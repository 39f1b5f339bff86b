"""What was seen of a respondent, as the set of cells that agree with it.

A cell is a true status and an answer. The codes are bit masks over the cells.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayes_ppo.arrays import Floats, Ints

TRUE_NO = 1  # does not take part, and said no
FALSE_YES = 2  # does not take part, but said yes: the paper's Q
FALSE_NO = 4  # takes part, but said no
PROVED = 8  # takes part, said yes and proved it: the proof rate times the paper's P
WITHOUT_PROOF = 16  # takes part and said yes, but could not prove it: the rest of P

TRUE_YES = PROVED | WITHOUT_PROOF
FAILED = FALSE_YES | WITHOUT_PROOF
SAID_YES = FALSE_YES | TRUE_YES
SAID_NO = TRUE_NO | FALSE_NO
NOT_PROVED = SAID_NO | FAILED
TAKES_PART = FALSE_NO | TRUE_YES
STAYS_OUT = TRUE_NO | FALSE_YES
FALSE_ANSWER = FALSE_NO | FALSE_YES
ANYTHING = SAID_YES | SAID_NO
# This is no cell. It marks a yes that an audit settled, although it was never checked.
NEVER_CHECKED = 32
# Nor is this. It marks a no from someone whose document was seen, and which is therefore settled.
ON_DOCUMENT = 64

# The position of each code is the value that `PO` and `PPO` give it.
PO_VALUES = (NOT_PROVED, PROVED)
PPO_VALUES = (SAID_NO, FAILED, PROVED, SAID_YES, TRUE_NO, FALSE_NO)
# The agnostic model also sees what an audit of the unproved yeses found.
AGNOSTIC_VALUES = (*PPO_VALUES, FALSE_YES, WITHOUT_PROOF)


class Doubtful(NamedTuple):
    """A group whose true status only an audit shows, and its codes before and after one."""

    name: str
    code: int
    takes_part: int
    stays_out: int


NOES = Doubtful("noes", SAID_NO, FALSE_NO, TRUE_NO)
UNPROVED = Doubtful("unproved yeses", FAILED, WITHOUT_PROOF, FALSE_YES)
UNCHECKED = Doubtful(
    "unchecked yeses", SAID_YES, TRUE_YES | NEVER_CHECKED, FALSE_YES | NEVER_CHECKED
)


def shares_of_cells(codes: Sequence[int], proof_rates: Floats) -> Floats:
    """How much of each of the four cells each code takes in, as (proof rates, codes, 4)."""
    cells = (TRUE_NO, FALSE_YES, FALSE_NO, PROVED, WITHOUT_PROOF)
    takes_in = ((np.array(codes)[:, None] & cells) > 0).astype(float)
    shares = np.tile(takes_in[:, :4], (len(proof_rates), 1, 1))
    # The proof rate divides the fourth cell, the true yeses, into PROVED and WITHOUT_PROOF.
    proved = np.outer(proof_rates, takes_in[:, 3])
    without_proof = np.outer(1 - proof_rates, takes_in[:, 4])
    shares[..., 3] = proved + without_proof
    return shares


def observed_values(codes: Ints, values: Sequence[int]) -> Ints:
    """Codes as the outcome of a PyMC model: each one's position in `values`, or else 0."""
    positions = np.zeros(ANYTHING + 1, dtype=np.int64)
    positions[list(values)] = range(len(values))
    return positions[codes]
