"""PO and PPO as observed PyMC distributions.

As in `definition.py`, b is the participation index, and a₁ and a₀ are the reporting indices of
participants and of the others.
"""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Discrete
from pymc.distributions.shape_utils import rv_size_is_none
from pytensor.compile import optdb
from pytensor.graph.basic import Apply
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.link.numba.dispatch.basic import numba_njit
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor import TensorVariable as Tensor
from pytensor.tensor.random.op import RandomVariable

from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.copulas import has_logistic_margins
from bayes_ppo.errors import DataError
from bayes_ppo.likelihood.jit import source_hash
from bayes_ppo.likelihood.responses import draw_from_cells, seen_code
from bayes_ppo.likelihood.rows import cell_probabilities
from bayes_ppo.pymc_model.op import RowTerms, terms_by_row
from bayes_ppo.seen import (
    ANYTHING,
    FALSE_NO,
    FALSE_YES,
    PO_VALUES,
    PPO_VALUES,
    TRUE_NO,
    TRUE_YES,
    observed_values,
)

TensorLike: TypeAlias = "Tensor | ArrayLike"
HUGE = 1e5  # stands for an infinite index: any chance that it leaves rounds to 0 or 1
_HAS_NAN = "An index or a parameter is NaN, so no outcome can be drawn. Leave out incomplete rows."


class _Parameters(NamedTuple):
    """The parameters of both distributions, in the order in which PyMC passes them.

    They are tensors in a graph, and arrays in a random draw. `logistic` is 1 under the
    Ali-Mikhail-Haq copula, and 0 under the normal one.
    """

    b: Tensor
    a1: Tensor
    a0: Tensor
    rho: Tensor
    proof_rate: Tensor
    checked: Tensor
    audited: Tensor
    logistic: Tensor


def _cells(given: _Parameters, shape: tuple[int, ...]) -> Floats:
    """The chances of a true no, a false yes, a false no and a true yes, as (4, *shape)."""
    indices = np.array(
        [np.broadcast_to(index, shape).ravel() for index in (given.b, given.a1, given.a0)], float
    )
    rhos = np.broadcast_to(given.rho, shape).ravel()
    logistic = bool(np.any(given.logistic))
    cells = np.empty((4, len(rhos)))
    for rho in np.unique(rhos):  # the kernel takes one ρ, but a batch of draws may have several
        at_rho = rhos == rho
        finite = np.ascontiguousarray(indices[:, at_rho].clip(-HUGE, HUGE))
        cells[:, at_rho] = cell_probabilities(finite, logistic, float(rho)).reshape(4, -1)
    return cells.reshape(4, *shape)


class SurveyRV(RandomVariable):
    """A row's outcome, given its `_Parameters`."""

    signature = "(),(),(),(),(),(),(),()->()"
    dtype = "int64"
    values: tuple[int, ...]  # the code that each value of the outcome stands for

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, *arguments: np.ndarray) -> Ints:
        *parameters, size = arguments
        given = _Parameters(*parameters)
        if np.any(np.abs(given.rho) >= 1):
            raise ValueError("rho must lie strictly between -1 and 1.")
        if any(np.isnan(parameter).any() for parameter in given):
            raise ValueError(_HAS_NAN)
        shape = np.broadcast_shapes(*map(np.shape, given)) if size is None else tuple(size)
        true_no, false_yes, false_no, true_yes = _cells(given, shape)
        without_proof = true_yes * (1 - given.proof_rate)
        rates = (given.checked, given.audited, 0.0)  # no unproved yes is audited
        codes = draw_from_cells(rng, [true_no, false_no, false_yes, without_proof], rates)
        return observed_values(codes, cls.values)


class _PORV(SurveyRV):
    name = "po"
    values = PO_VALUES
    _print_name = ("PO", "\\operatorname{PO}")


class _PPORV(SurveyRV):
    name = "ppo"
    values = PPO_VALUES
    _print_name = ("PPO", "\\operatorname{PPO}")


@numba_core_rv_funcify.register(SurveyRV)
def _compiled_draw(op: SurveyRV, _node: Apply) -> tuple[Callable[..., int], int]:
    """One row's draw for the numba backend, which would otherwise call Python and warn of it."""
    values = observed_values(np.arange(ANYTHING + 1), op.values)

    @numba_njit
    def draw(
        rng: np.random.Generator,
        b: float,
        a1: float,
        a0: float,
        rho: float,
        proof: float,
        checked: float,
        audited: float,
        logistic: int,
    ) -> int:
        if abs(rho) >= 1:
            raise ValueError("rho must lie strictly between -1 and 1.")
        indices = np.array([[b], [a1], [a0]]).clip(-HUGE, HUGE)
        if np.isnan(np.array([b, a1, a0, rho, proof, checked, audited])).any():
            raise ValueError(_HAS_NAN)
        cells = cell_probabilities(indices, logistic != 0, rho)[:, :, 0]
        true_no, false_yes = cells[0]
        false_no, true_yes = cells[1]
        chances = np.array([true_no, false_no, false_yes, true_yes * (1 - proof)])
        luck = np.array([rng.random(), rng.random(), rng.random()])
        return int(values[seen_code(chances, np.array([checked, audited, 0.0]), luck)])

    # PyTensor's cache key ignores the kernel's source unless it is salted with it.
    return draw, int(source_hash(__name__), 16)


@node_rewriter([SurveyRV])
def _load_jax_rules(_graph: FunctionGraph, _node: Apply) -> None:
    import_module("bayes_ppo.pymc_model.jax_rules")


optdb.register(
    "bayes_ppo_draws", in2out(_load_jax_rules), "jax", position=0.5, use_db_name_as_tag=False
)


def _as_tensor(value: TensorLike) -> Tensor:
    if hasattr(value, "to_numpy"):  # a column of pandas or polars
        value = np.asarray(value)
    return pt.cast(pt.as_tensor(value), "float64")


def _parameters(
    participation_index: TensorLike,
    reporting_index: TensorLike,
    rho: TensorLike,
    copula: str,
    proof_rate: TensorLike,
    shift: TensorLike = 0.0,
    checked: TensorLike = 1.0,
    audited: TensorLike = 0.0,
) -> _Parameters:
    """The arguments that `PPO` describes, as tensors."""
    logistic = has_logistic_margins(copula)
    of_participants = _as_tensor(reporting_index)
    given = _Parameters(
        b=_as_tensor(participation_index),
        a1=of_participants,
        a0=of_participants + _as_tensor(shift),
        rho=_as_tensor(rho),
        proof_rate=_as_tensor(proof_rate),
        checked=_as_tensor(checked),
        audited=_as_tensor(audited),
        logistic=pt.constant(int(logistic), dtype="int8"),
    )
    if given.rho.ndim or given.proof_rate.ndim:
        raise DataError("rho and proof_rate must each be a single number, not one for each row.")
    return given


def _finite(index: Tensor) -> Tensor:
    return pt.switch(pt.isinf(index), pt.sign(index) * HUGE, index)


def _can_be_seen(values: tuple[int, ...], outcome: Tensor) -> Tensor:
    """Whether each outcome is a position among the `values`."""
    return (outcome >= 0) & (outcome < len(values)) & pt.eq(outcome, pt.floor(outcome))


def _row_terms(values: tuple[int, ...], outcome: Tensor, given: _Parameters) -> RowTerms:
    """The terms of each outcome, flattened. One that cannot be seen gets those of a 0."""
    positions = pt.cast(pt.switch(_can_be_seen(values, outcome), outcome, 0), "int64")
    codes = pt.constant(np.array(values, dtype=np.uint8))[positions]
    arrays = pt.broadcast_arrays(codes, _finite(given.b), _finite(given.a1), _finite(given.a0))
    codes, b, a1, a0 = (array.ravel() for array in arrays)
    logistic = bool(pt.get_underlying_scalar_constant_value(given.logistic))
    # PyMC pads each parameter to the dimensions of the others.
    return terms_by_row(codes, b, a1, a0, given.rho.squeeze(), given.proof_rate.squeeze(), logistic)


def observed_terms(outcome: Tensor) -> RowTerms:
    """The terms of an observed `PO` or `PPO`. They share one pass with its log probability.

    PyMC puts the observed values in the place of `outcome`, so they follow ``pm.observe``.
    """
    node = outcome.owner
    given = _Parameters(*node.op.dist_params(node))
    return _row_terms(node.op.values, outcome, given)


def _logp(values: tuple[int, ...], outcome: Tensor, parameters: Sequence[Tensor]) -> Tensor:
    given = _Parameters(*parameters)
    has_nan_index = pt.isnan(given.b) | pt.isnan(given.a1) | pt.isnan(given.a0)
    is_valid = _can_be_seen(values, outcome) & ~has_nan_index
    logs = _row_terms(values, outcome, given).log_likelihood
    if is_valid.ndim != 1:
        logs = logs.reshape(is_valid.shape)
    # With `HUGE` in place of an infinite index, an impossible outcome's log is only very low.
    has_infinite_index = pt.isinf(given.b) | pt.isinf(given.a1) | pt.isinf(given.a0)
    is_ruled_out = has_infinite_index & (logs < -HUGE / 2)
    return check_parameters(
        pt.switch(is_valid & ~is_ruled_out, logs, -np.inf),
        pt.abs(given.rho) < 1,
        (given.proof_rate > 0) & (given.proof_rate <= 1),
        msg="-1 < rho < 1 and 0 < proof_rate <= 1",
    )


def log_cell_tensors(
    participation_index: TensorLike,
    reporting_index: TensorLike,
    rho: TensorLike,
    copula: str,
    shift: TensorLike,
) -> Tensor:
    """`bayes_ppo.log_cell_probabilities`, as a tensor."""
    given = _parameters(participation_index, reporting_index, rho, copula, 1.0, shift)
    by_cell = given._replace(b=given.b[..., None], a1=given.a1[..., None], a0=given.a0[..., None])
    cells = (TRUE_NO, FALSE_YES, FALSE_NO, TRUE_YES)
    logs = _logp(cells, pt.arange(len(cells)), by_cell)
    return logs.reshape((*tuple(logs.shape)[:-1], 2, 2))


def _support_point(_rv: Tensor, size: Tensor, *parameters: Tensor) -> Tensor:
    shape = pt.broadcast_arrays(*parameters)[0].shape if rv_size_is_none(size) else size
    return pt.zeros(shape, dtype="int64")


class PO(Discrete):
    """The partial observability likelihood, as a PyMC distribution.

    Its value is 1 if participation was proved, and otherwise 0.

    Parameters
    ----------
    participation_index : tensor_like
        x'β, for each row.
    reporting_index : tensor_like
        z'γ, for each row.
    rho : scalar tensor_like
        The dependence between the two errors, strictly between -1 and 1.
    copula : {"normal", "amh"}
        The joint distribution of the two errors: bivariate normal, or logistic with the
        Ali-Mikhail-Haq copula.
    proof_rate : scalar tensor_like
        The share of participants who can prove it when asked.
    """

    rv_op = _PORV()
    support_point = _support_point

    @classmethod
    def dist(
        cls,
        participation_index: TensorLike,
        reporting_index: TensorLike,
        rho: TensorLike,
        *,
        copula: str = "normal",
        proof_rate: TensorLike = 1.0,
        **kwargs: Any,
    ) -> Tensor:
        """The distribution outside a model."""
        given = _parameters(participation_index, reporting_index, rho, copula, proof_rate)
        return super().dist(list(given), **kwargs)

    def logp(value: Tensor, *parameters: Tensor) -> Tensor:
        """The log probability of each observed value."""
        return _logp(PO_VALUES, value, parameters)


class PPO(Discrete):
    """The partial partial observability likelihood, as a PyMC distribution.

    Its value is ``reported + validated``: 0 for a no, 1 for a yes that failed the check, and 2 for
    a proved yes. It is 3 for a yes that was never checked, and 4 or 5 for an audited no that turned
    out true or false.

    Parameters
    ----------
    participation_index : tensor_like
        x'β, for each row.
    reporting_index : tensor_like
        z'γ, for each row.
    rho : scalar tensor_like
        The dependence between the two errors, strictly between -1 and 1.
    copula : {"normal", "amh"}
        The joint distribution of the two errors: bivariate normal, or logistic with the
        Ali-Mikhail-Haq copula.
    proof_rate : scalar tensor_like
        The share of participants who can prove it when asked.
    shift : tensor_like
        Added to the reporting index of non-participants.
    checked, audited : tensor_like
        The chance that a yes is checked, and that a no is audited. They shape random draws only,
        because the log probability is conditional on who was checked.

    Examples
    --------
    >>> import pymc as pm
    >>> import bayes_ppo as bp
    >>> with pm.Model():
    ...     intercept = pm.Normal("intercept")
    ...     outcome = bp.PPO("outcome", intercept, 1.5, 0.0, observed=[0, 2, 1, 2])
    """

    rv_op = _PPORV()
    support_point = _support_point

    def __new__(cls, name: str, *arguments: Any, observed: Any = None, **options: Any) -> Any:
        is_array = observed is not None and not hasattr(observed, "owner")  # a tensor has an owner
        if is_array and (np.ma.is_masked(observed) or np.any(pd.isna(observed))):
            raise DataError(
                f"{name!r} has missing values, which PyMC would fill with outcomes that cannot "
                "occur. Leave out rows without an answer, and code a yes that was never checked "
                "as 3."
            )
        return super().__new__(cls, name, *arguments, observed=observed, **options)

    @classmethod
    def dist(
        cls,
        participation_index: TensorLike,
        reporting_index: TensorLike,
        rho: TensorLike,
        *,
        copula: str = "normal",
        proof_rate: TensorLike = 1.0,
        shift: TensorLike = 0.0,
        checked: TensorLike = 1.0,
        audited: TensorLike = 0.0,
        **kwargs: Any,
    ) -> Tensor:
        """The distribution outside a model."""
        given = _parameters(
            participation_index, reporting_index, rho, copula, proof_rate, shift, checked, audited
        )
        return super().dist(list(given), **kwargs)

    def logp(value: Tensor, *parameters: Tensor) -> Tensor:
        """The log probability of each observed value."""
        return _logp(PPO_VALUES, value, parameters)
