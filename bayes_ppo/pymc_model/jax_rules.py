"""What JAX needs beyond the plain graph. Only a compilation for JAX imports this.

That is a way to draw outcomes, and the derivative of the bivariate normal CDF: `jax.grad`, which
numpyro and blackjax use, ignores the derivatives that PyTensor was given.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
import pytensor.tensor as pt
from pytensor.compile.mode import JAX
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.link.jax.dispatch import jax_funcify
from pytensor.link.jax.dispatch.random import jax_sample_fn

from bayes_ppo import seen
from bayes_ppo.pymc_model.definition import (
    LogBivariateCdf,
    bivariate_slopes,
    log_cells,
    log_plackett,
)
from bayes_ppo.pymc_model.distributions import HUGE, SurveyRV


def _in_jax(
    inputs: Sequence[Variable], outputs: Sequence[Variable]
) -> Callable[..., Sequence[jax.Array]]:
    graph = FunctionGraph(inputs, outputs, clone=True)
    JAX.optimizer.rewrite(graph)
    function: Callable[..., Sequence[jax.Array]] = jax_funcify(graph)
    return function


@jax_funcify.register(LogBivariateCdf)
def _with_exact_derivative(_op: LogBivariateCdf, **_: object) -> Callable[..., jax.Array]:
    h, k, rho, value = pt.dvectors("h", "k", "rho", "value")
    value_at = _in_jax([h, k, rho], [log_plackett(h, k, rho)])
    slopes_at = _in_jax([h, k, rho, value], bivariate_slopes(h, k, rho, value))

    @jax.custom_jvp
    def log_cdf(h: jax.Array, k: jax.Array, rho: jax.Array) -> jax.Array:
        return value_at(h, k, rho)[0]

    @log_cdf.defjvp
    def with_change(
        point: Sequence[jax.Array], moves: Sequence[jax.Array]
    ) -> tuple[jax.Array, jax.Array]:
        value = log_cdf(*point)
        in_h, in_k, in_rho = slopes_at(*point, value)
        return value, in_h * moves[0] + in_k * moves[1] + in_rho * moves[2]

    return lambda h, k, rho: log_cdf(h, k, rho)


@jax_sample_fn.register(SurveyRV)
def _draws(op: SurveyRV, node: Apply) -> Callable[..., jax.Array]:
    """Outcomes as `responses.seen_code` draws them. JAX cannot raise an error, so NaN gives −1."""
    logistic = bool(pt.get_underlying_scalar_constant_value(node.inputs[-1]))
    b, a1, a0, rho = pt.dvectors("b", "a1", "a0", "rho")
    cells_at = _in_jax([b, a1, a0, rho], [pt.exp(log_cells(b, a1, a0, rho, logistic))])
    values = jnp.asarray(seen.observed_values(np.arange(seen.ANYTHING + 1), op.values))

    def draw(
        key: jax.Array, size: Sequence[int] | None, dtype: str, *parameters: jax.Array
    ) -> jax.Array:
        shape = jnp.broadcast_shapes(*map(jnp.shape, parameters)) if size is None else tuple(size)
        flat = jnp.stack([jnp.broadcast_to(each, shape).ravel() for each in parameters])
        b, a1, a0, rho, proof_rate, checked, audited, _ = flat.clip(-HUGE, HUGE)
        ((true_no, false_yes, false_no, true_yes),) = cells_at(b, a1, a0, rho)
        said_no = true_no + false_no
        chances = {
            seen.SAID_NO: said_no * (1 - audited),
            seen.TRUE_NO: true_no * audited,
            seen.FALSE_NO: false_no * audited,
            seen.SAID_YES: (false_yes + true_yes) * (1 - checked),
            seen.FAILED: (false_yes + true_yes * (1 - proof_rate)) * checked,
            seen.PROVED: true_yes * proof_rate * checked,
        }
        drawn = jax.random.categorical(key, jnp.log(jnp.stack(list(chances.values()))), axis=0)
        outcomes = values[jnp.array(list(chances))[drawn]]
        is_invalid = jnp.isnan(flat).any(axis=0) | (jnp.abs(rho) >= 1)
        return jnp.where(is_invalid, -1, outcomes).reshape(shape).astype(dtype)

    return draw
