"""The likelihood kernel as a PyTensor Op, with analytic gradients."""

from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayes_ppo.likelihood.jit import source_hash
from bayes_ppo.likelihood.rows import row_terms

_STEP = 1e-5


class RowLogLikelihood(Op):
    """Inputs b, a₁, a₀, seen, ρ and the proof rate; outputs the log likelihood and 5 derivatives.

    The derivatives are outputs so that a value and its gradient cost one pass over the rows.
    """

    __props__ = ("logistic",)
    gufunc_signature = "(n),(n),(n),(n),(),()->(n),(n),(n),(n),(n),(n)"

    def __init__(self, logistic: bool) -> None:
        self.logistic = logistic

    def make_node(self, *given: Any) -> Apply:
        kinds = ("float64", "float64", "float64", "uint8", "float64", "float64")
        inputs = [pt.cast(pt.as_tensor(x), kind) for x, kind in zip(given, kinds, strict=True)]
        if [x.ndim for x in inputs] != [1, 1, 1, 1, 0, 0]:
            raise TypeError("The indices must be vectors, and rho and proof_rate single numbers.")
        return Apply(
            self, inputs, [pt.tensor(dtype="float64", shape=inputs[3].type.shape) for _ in range(6)]
        )

    def perform(self, _node: Apply, inputs: Sequence[Any], outputs: Any) -> None:
        *indices, codes, rho, proof = inputs
        terms = row_terms(
            np.array(indices), np.array(codes), self.logistic, float(rho), float(proof)
        )
        for cell, term in zip(outputs, terms, strict=True):
            cell[0] = term

    def infer_shape(self, *arguments: Any) -> list[Any]:
        return [arguments[-1][3]] * 6  # the last argument is the input shapes in PyTensor 2 and 3

    def connection_pattern(self, _node: Apply) -> list[list[bool]]:
        return [[position != 3] * 6 for position in range(6)]

    def pullback(
        self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list[Any]:
        slopes = [pt.zeros_like(outputs[0])] * 5
        for j, cotangent in enumerate(cotangents):
            if not isinstance(cotangent.type, DisconnectedType):
                own = RowHessian(self.logistic)(*inputs)[j - 1] if j else outputs[1:]
                slopes = [slope + cotangent * own[i] for i, slope in enumerate(slopes)]
        slopes[3:] = [slope.sum() for slope in slopes[3:]]
        return [*slopes[:3], DisconnectedType()(), *slopes[3:]]

    if not hasattr(Op, "pullback"):  # PyTensor 2's name for it
        L_op = pullback


@numba.njit
def _row_hessian(indices: Any, codes: Any, logistic: bool, rho: float, proof: float) -> Any:
    """Central differences of the analytic derivatives, which are good to about eight digits."""
    result = np.empty((5, 5, len(codes)))
    for j in range(5):
        step = _STEP * (1 - rho**2 if j == 3 else 1.0)
        up = min(step, 1 - proof) if j == 4 else step
        result[j] = 0.0
        for move, sign in ((up, 1.0), (-step, -1.0)):
            moved = indices.copy()
            if j < 3:
                moved[j] += move
            terms = row_terms(
                moved, codes, logistic, rho + move * (j == 3), proof + move * (j == 4)
            )
            result[j] += sign * terms[1:] / (up + step)
    return result


class RowHessian(Op):
    """The inputs of `RowLogLikelihood`; outputs each row's second derivatives, as (5, 5, n)."""

    __props__ = ("logistic",)

    def __init__(self, logistic: bool) -> None:
        self.logistic = logistic

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [pt.tensor(dtype="float64", shape=(5, 5, None))])

    def perform(self, _node: Apply, inputs: Sequence[Any], outputs: Any) -> None:
        *indices, codes, rho, proof = inputs
        arguments = (np.array(indices), np.array(codes), self.logistic, float(rho), float(proof))
        outputs[0][0] = _row_hessian.py_func(*arguments)


@register_funcify_default_op_cache_key(RowHessian)
def _funcify_hessian(op: RowHessian, **_: Any) -> tuple[Any, int]:
    logistic = op.logistic

    @numba_njit
    def evaluate(b: Any, a1: Any, a0: Any, codes: Any, rho: Any, proof: Any) -> Any:
        return _row_hessian(
            np.stack((b, a1, a0)), codes.copy(), np.bool_(logistic), rho.item(), proof.item()
        )

    return evaluate, int(source_hash(__name__), 16)


@register_funcify_default_op_cache_key(RowLogLikelihood)
def _funcify(op: RowLogLikelihood, **_: Any) -> tuple[Any, int]:
    logistic = op.logistic

    @numba_njit
    def evaluate(b: Any, a1: Any, a0: Any, codes: Any, rho: Any, proof: Any) -> Any:
        indices = np.empty((3, len(codes)))
        for i in range(len(codes)):
            indices[0, i], indices[1, i], indices[2, i] = b[i], a1[i], a0[i]
        terms = row_terms(indices, codes.copy(), np.bool_(logistic), rho.item(), proof.item())
        return terms[0], terms[1], terms[2], terms[3], terms[4], terms[5]

    # PyTensor's cache key ignores the kernel's source unless it is salted with it.
    return evaluate, int(source_hash(__name__), 16)


def _no_jax(_op: Op, **_: Any) -> None:
    raise NotImplementedError(
        "The PO and PPO likelihoods have no JAX version. Use Model.sample(), or pm.sample with "
        'nuts_sampler="pymc" or nutpie\'s numba backend.'
    )


if find_spec("jax"):
    from pytensor.link.jax.dispatch import jax_funcify

    for _kind in (RowLogLikelihood, RowHessian):
        jax_funcify.register(_kind, _no_jax)
