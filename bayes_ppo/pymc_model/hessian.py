"""A PyMC model whose Hessian is ready at once."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike
from pytensor.graph.basic import Variable

from bayes_ppo.arrays import Floats

_STEP = 1e-5  # the free variables are of unit scale


class SurveyModel(pm.Model):
    """An ordinary PyMC model, but for the way in which it works out its Hessian.

    PyMC's own way compiles a loop for each variable, which takes minutes.
    """

    def compile_d2logp(
        self,
        vars: Variable | Sequence[Variable] | None = None,
        jacobian: bool = True,
        negate_output: bool = True,
        **compile_kwargs: object,
    ) -> Callable[[Mapping[str, ArrayLike]], Floats]:
        """The Hessian at a point, by central differences of the gradient.

        The gradient is needed only twice for each parameter, so by default it is not optimised.
        """
        compile_kwargs.setdefault("mode", "FAST_COMPILE")
        gradient = self.compile_dlogp(vars, jacobian, **compile_kwargs)
        if vars is None:
            moved = self.continuous_value_vars
        else:
            listed = vars if isinstance(vars, Sequence) else [vars]
            moved = [self.rvs_to_values[variable] for variable in listed]

        def column(point: Mapping[str, ArrayLike], name: str, position: int) -> Floats:
            value = np.asarray(point[name], dtype=float)
            step = _STEP * max(1.0, abs(value.flat[position]))
            change = np.zeros_like(value)
            change.flat[position] = step
            after = gradient({**point, name: np.asarray(value + change)})
            before = gradient({**point, name: np.asarray(value - change)})
            return (after - before) / (2 * step)

        def hessian(point: Mapping[str, ArrayLike]) -> Floats:
            columns = np.array(
                [
                    column(point, variable.name, position)
                    for variable in moved
                    for position in range(np.size(point[variable.name]))
                ]
            )
            symmetric = (columns + columns.T) / 2
            return -symmetric if negate_output else symmetric

        return hessian
