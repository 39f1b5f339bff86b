"""The fast version of `definition.py`: PyTensor Ops that call the compiled kernel.

Each Op also gives its outputs as a plain graph, which JAX runs. Second derivatives are central
differences of the kernel's first ones, since those of the plain graph take minutes to compile.
"""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedType, grad
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import Op
from pytensor.graph.replace import graph_replace
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key
from pytensor.tensor import TensorVariable as Tensor

from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.likelihood.jit import source_hash
from bayes_ppo.likelihood.rows import row_terms, share_slopes, stacked
from bayes_ppo.pymc_model.definition import log_cells, log_likelihood

_Compiled = tuple[Callable[..., tuple[Floats, ...]], int]
_STEP = 1e-5


class RowTerms(NamedTuple):
    """For each row: its log likelihood, and its chances F(b), P and Q."""

    log_likelihood: Tensor
    takes_part: Tensor
    true_yes: Tensor
    false_yes: Tensor


def _shares(b: Tensor, a1: Tensor, a0: Tensor, rho: Tensor, logistic: bool) -> list[Tensor]:
    """F(b), P and Q, by the definition."""
    cells = pt.exp(log_cells(b, a1, a0, rho, logistic))
    return [cells[2] + cells[3], cells[3], cells[1]]


def _given(cotangents: Sequence[Variable]) -> dict[int, Variable]:
    """The cotangents of the outputs that are used, by position."""
    return {
        position: cotangent
        for position, cotangent in enumerate(cotangents)
        if not isinstance(cotangent.type, DisconnectedType)
    }


class _KernelOp(Op):
    """An Op whose outputs have one value for each row. Its first input is the index b."""

    __props__ = ("logistic",)
    input_types: tuple[tuple[str, int], ...]  # each one's dtype and number of dimensions
    output_count: int

    def __init__(self, logistic: bool) -> None:
        self.logistic = logistic

    def define(self, *inputs: Tensor) -> list[Tensor]:
        """The outputs as a plain graph. No input may be made from another."""
        raise NotImplementedError

    def kernel(self) -> Callable[..., tuple[Floats, ...]]:
        """The outputs from arrays, as a function that numba can compile."""
        raise NotImplementedError

    def make_node(self, *given: Variable) -> Apply:
        inputs = []
        for value, (dtype, dimensions) in zip(given, self.input_types, strict=True):
            tensor = pt.as_tensor(value)
            if tensor.ndim != dimensions:
                raise TypeError(
                    "The indices must be vectors, and rho and proof_rate single numbers."
                )
            inputs.append(pt.cast(tensor, dtype))
        shape = inputs[0].type.shape
        outputs = [pt.tensor(dtype="float64", shape=shape) for _ in range(self.output_count)]
        return Apply(self, inputs, outputs)

    def perform(
        self, _node: Apply, inputs: Sequence[np.ndarray], outputs: Sequence[list[Floats | None]]
    ) -> None:
        for cell, values in zip(outputs, self.kernel()(*inputs), strict=True):
            cell[0] = values

    def infer_shape(self, *arguments: Sequence[object]) -> list[object]:
        input_shapes = arguments[-1]  # PyTensor 2 and 3 differ in what comes before
        return [input_shapes[0]] * self.output_count

    def connection_pattern(self, _node: Apply) -> list[list[bool]]:
        return [[dtype == "float64"] * self.output_count for dtype, _ in self.input_types]

    def plain_outputs(self, inputs: Sequence[Variable]) -> list[Variable]:
        """`define`, at any inputs."""
        blanks = [each.type() for each in inputs]
        replacements = dict(zip(blanks, inputs, strict=True))
        return graph_replace(self.define(*blanks), replacements, strict=False)

    def _step(self, position: int, value: Variable) -> Variable:
        """The step of a central difference in one input. ρ and the proof rate stay within ±1."""
        _, dimensions = self.input_types[position]
        return _STEP if dimensions else _STEP * pt.maximum(1 - value**2, _STEP)

    def numerical_pullback(
        self, inputs: Sequence[Variable], cotangents: dict[int, Variable]
    ) -> list[Variable]:
        """The pullback of some outputs, by central differences.

        A row's outputs depend on no other row, so one step serves all the rows.
        """
        slopes: list[Variable] = []
        for position, (dtype, dimensions) in enumerate(self.input_types):
            if dtype != "float64":
                slopes.append(DisconnectedType()())
                continue
            value = inputs[position]
            step = self._step(position, value)
            before = self(*inputs[:position], value - step, *inputs[position + 1 :])
            after = self(*inputs[:position], value + step, *inputs[position + 1 :])
            parts = [
                cotangent * ((after[output] - before[output]) / (2 * step))
                for output, cotangent in cotangents.items()
            ]
            by_row = pt.add(*parts) if len(parts) > 1 else parts[0]
            slopes.append(by_row if dimensions else by_row.sum())
        return slopes

    def pullback(
        self,
        inputs: Sequence[Variable],
        _outputs: Sequence[Variable],
        cotangents: Sequence[Variable],
    ) -> list[Variable]:
        return self.numerical_pullback(inputs, _given(cotangents))

    if not hasattr(Op, "pullback"):  # PyTensor 2's name for it

        def L_op(self, *arguments: Sequence[Variable]) -> list[Variable]:
            return self.pullback(*arguments)


_VECTOR = ("float64", 1)
_NUMBER = ("float64", 0)


class _ShareSlopes(_KernelOp):
    """Each row's derivatives of w₁F(b) + w₂P + w₃Q, in b, a₁, a₀ and ρ.

    The inputs are b, a₁, a₀, ρ and the three weights. Weights that are all 0 cost nothing, so a
    limit on these shares is free wherever it does not bind.
    """

    input_types = (_VECTOR, _VECTOR, _VECTOR, _NUMBER, _VECTOR, _VECTOR, _VECTOR)
    output_count = 4

    def define(self, *inputs: Tensor) -> list[Tensor]:
        b, a1, a0, rho, *weights = inputs
        rhos = pt.broadcast_to(rho, b.shape)
        shares = _shares(b, a1, a0, rhos, self.logistic)
        return list(
            grad(None, [b, a1, a0, rhos], known_grads=dict(zip(shares, weights, strict=True)))
        )

    def kernel(self) -> Callable[..., tuple[Floats, ...]]:
        logistic = self.logistic

        def slopes(
            b: Floats, a1: Floats, a0: Floats, rho: Floats, w1: Floats, w2: Floats, w3: Floats
        ) -> tuple[Floats, ...]:
            indices = stacked(b, a1, a0)
            weights = stacked(w1, w2, w3)
            found = share_slopes(indices, weights, np.bool_(logistic), rho.item())
            return found[0], found[1], found[2], found[3]

        return slopes


class _RowTerms(_KernelOp):
    """The log likelihood, its five derivatives, and the three shares, all in one pass.

    The inputs are b, a₁, a₀, ρ, the proof rate and the codes of what was seen.
    """

    input_types = (_VECTOR, _VECTOR, _VECTOR, _NUMBER, _NUMBER, ("uint8", 1))
    output_count = 9
    gufunc_signature = "(n),(n),(n),(),(),(n)->" + ",".join(["(n)"] * output_count)

    def define(self, *inputs: Tensor) -> list[Tensor]:
        b, a1, a0, rho, proof, codes = inputs
        rhos = pt.broadcast_to(rho, b.shape)
        proofs = pt.broadcast_to(proof, b.shape)
        logs = log_likelihood(codes, b, a1, a0, rhos, proofs, self.logistic)
        slopes = grad(logs.sum(), [b, a1, a0, rhos, proofs])
        return [logs, *slopes, *_shares(b, a1, a0, rhos, self.logistic)]

    def kernel(self) -> Callable[..., tuple[Floats, ...]]:
        logistic = self.logistic

        def terms(
            b: Floats, a1: Floats, a0: Floats, rho: Floats, proof: Floats, codes: Ints
        ) -> tuple[Floats, ...]:
            indices = stacked(b, a1, a0)
            t = row_terms(indices, codes.copy(), np.bool_(logistic), rho.item(), proof.item())
            return t[0], t[1], t[2], t[3], t[4], t[5], t[6], t[7], t[8]

        return terms

    def pullback(
        self,
        inputs: Sequence[Variable],
        outputs: Sequence[Variable],
        cotangents: Sequence[Variable],
    ) -> list[Variable]:
        given = _given(cotangents)
        if given.keys() & range(1, 6):  # a second derivative
            return self.numerical_pullback(inputs, given)
        zeros = pt.zeros_like(outputs[0])
        slopes = [given.get(0, zeros) * slope for slope in outputs[1:6]]
        if given.keys() - {0}:
            weights = [given.get(position, zeros) for position in range(6, 9)]
            for position, slope in enumerate(_ShareSlopes(self.logistic)(*inputs[:4], *weights)):
                slopes[position] += slope
        in_b, in_a1, in_a0, in_rho, in_proof = slopes
        return [in_b, in_a1, in_a0, in_rho.sum(), in_proof.sum(), DisconnectedType()()]


def terms_by_row(
    codes: Tensor, b: Tensor, a1: Tensor, a0: Tensor, rho: Tensor, proof: Tensor, logistic: bool
) -> RowTerms:
    """The fast version of `definition.log_likelihood`, with the shares that come with it."""
    logs, *_, takes_part, true_yes, false_yes = _RowTerms(logistic)(b, a1, a0, rho, proof, codes)
    return RowTerms(logs, takes_part, true_yes, false_yes)


@register_funcify_default_op_cache_key(_KernelOp)
def _for_numba(op: _KernelOp, **_: object) -> _Compiled:
    # PyTensor's cache key ignores the kernel's source unless it is salted with it.
    return numba_njit(op.kernel()), int(source_hash(__name__), 16)


@node_rewriter([_KernelOp])
def _for_jax(_graph: FunctionGraph, node: Apply) -> list[Variable]:
    # Importing PyTensor's JAX back end changes JAX's settings, so it waits until JAX is asked for.
    import_module("bayes_ppo.pymc_model.jax_rules")
    outputs: list[Variable] = node.op.plain_outputs(node.inputs)
    return outputs


optdb.register(
    "bayes_ppo_plain_graph", in2out(_for_jax), "jax", position=0.5, use_db_name_as_tag=False
)
