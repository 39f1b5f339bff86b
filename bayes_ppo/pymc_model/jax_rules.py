"""The derivative of the bivariate normal CDF, for JAX. Only a compilation for JAX imports this.

`jax.grad`, which numpyro and blackjax use, ignores the derivatives that PyTensor was given.
"""

from collections.abc import Callable, Sequence

import jax
import pytensor.tensor as pt
from pytensor.compile.mode import JAX
from pytensor.graph.basic import Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.link.jax.dispatch import jax_funcify

from bayes_ppo.pymc_model.definition import LogBivariateCdf, bivariate_slopes, log_plackett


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
