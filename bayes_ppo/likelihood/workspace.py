"""Scratch space for one block of rows.

All per-row quantities share one flat array, at fixed offsets: row i's participation index is
``work[B + i]``. That keeps a block in the first-level cache, and lets LLVM prove that no two
quantities overlap, without which it will not vectorise.
"""

BLOCK = 256
_STRIDE = BLOCK + 8  # not a power of two, so that the slots fall into different cache sets

# Inputs: the participation index, and the reporting index of participants and of the others.
B, A1, A0 = (_STRIDE * slot for slot in range(3))
# The reporting index in use; the margins u = F(a) and v = F(b), and their densities.
A, U, V, U_A, V_B = (_STRIDE * slot for slot in range(3, 8))
# The copula's excess over independence, E = G(a, b) - uv, and its derivatives.
E, E_A, E_B, E_RHO = (_STRIDE * slot for slot in range(8, 12))
# (a - b)² and (a + b)², for the normal copula.
DIFFERENCE, SUM = (_STRIDE * slot for slot in range(12, 14))
# Each cell's weight, as W[true][said], and the derivative of W11 in the proof rate.
W00, W01, W10, W11, W11_PROOF = (_STRIDE * slot for slot in range(14, 19))
# The row's probability, then the outputs: its value and the value's derivatives.
P = _STRIDE * 19
VALUE, D_B, D_A1, D_A0, D_RHO, D_PROOF = tuple(_STRIDE * slot for slot in range(20, 26))

# The cells P and Q, whatever was seen.
TRUE_YES, FALSE_YES = _STRIDE * 26, _STRIDE * 27
OUTPUTS = (VALUE, D_B, D_A1, D_A0, D_RHO, D_PROOF, V, TRUE_YES, FALSE_YES)

SIZE = _STRIDE * 28
