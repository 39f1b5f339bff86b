"""PO and PPO as observed PyMC distributions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pymc import Model
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Discrete
from pymc.distributions.shape_utils import rv_size_is_none
from pytensor.link.numba.dispatch.basic import numba_njit
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor import TensorVariable as Tensor
from pytensor.tensor.random.op import RandomVariable

from bayes_ppo.copulas import has_logistic_margins
from bayes_ppo.errors import DataError
from bayes_ppo.likelihood.jit import source_hash
from bayes_ppo.likelihood.responses import draw_from_cells, seen_code
from bayes_ppo.likelihood.rows import cell_probabilities
from bayes_ppo.pymc_model.op import RowTerms, terms_by_row
from bayes_ppo.seen import ANYTHING, PO_VALUES, PPO_VALUES, observed_values

_HUGE = 1e5  # stands for an infinite index: any chance that it leaves rounds to 0 or 1


class _SurveyRV(RandomVariable):
    """Parameters: b, a₁, a₀, ρ, the proof rate, the chances of a check and an audit, logistic."""

    signature = "(),(),(),(),(),(),(),()->()"
    dtype = "int64"
    values: tuple[int, ...]  # the code that each value of the outcome stands for

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, *arguments: Any) -> Any:
        *parameters, size = arguments
        b, a1, a0, rho, proof, checked, audited, logistic = parameters
        if np.any(np.abs(rho) >= 1):
            raise ValueError("rho must lie strictly between -1 and 1.")
        shape = np.broadcast_shapes(*map(np.shape, parameters)) if size is None else tuple(size)
        *indices, rho = (np.broadcast_to(x, shape).ravel() for x in (b, a1, a0, rho))
        cells = np.empty((4, len(rho)))
        for value in np.unique(rho):
            own = np.array(indices, dtype=float)[:, rho == value].clip(-_HUGE, _HUGE).copy()
            cells[:, rho == value] = cell_probabilities(
                own, bool(np.any(logistic)), float(value)
            ).reshape(4, -1)
        true_no, false_yes, false_no, true_yes = cells.reshape(4, *shape)
        chances = [true_no, false_no, false_yes, true_yes * (1 - proof)]
        codes = draw_from_cells(rng, chances, (checked, audited, 0.0))
        return observed_values(codes, cls.values)


class _PORV(_SurveyRV):
    name = "po"
    values = PO_VALUES
    _print_name = ("PO", "\\operatorname{PO}")


class _PPORV(_SurveyRV):
    name = "ppo"
    values = PPO_VALUES
    _print_name = ("PPO", "\\operatorname{PPO}")


@numba_core_rv_funcify.register(_SurveyRV)
def _compiled_draw(op: _SurveyRV, _node: Any) -> Any:
    """One row's draw for the numba backend, which would otherwise call Python and warn of it."""
    values = observed_values(np.arange(ANYTHING + 1), op.values)

    @numba_njit
    def draw(
        rng: Any,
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
        indices = np.array([[b], [a1], [a0]]).clip(-_HUGE, _HUGE)
        cells = cell_probabilities(indices, logistic != 0, rho)[:, :, 0]
        chances = np.array([cells[0, 0], cells[1, 0], cells[0, 1], cells[1, 1] * (1 - proof)])
        luck = np.array([rng.random(), rng.random(), rng.random()])
        return int(values[seen_code(chances, np.array([checked, audited, 0.0]), luck)])

    # PyTensor's cache key ignores the kernel's source unless it is salted with it.
    return draw, int(source_hash(__name__), 16)


def _parameters(
    b: Any, a: Any, shift: Any, rho: Any, proof: Any, checked: Any, audited: Any, copula: str
) -> list[Any]:
    logistic = has_logistic_margins(copula)
    b, a, shift, rho, proof, checked, audited = (
        pt.cast(pt.as_tensor(np.asarray(x) if hasattr(x, "to_numpy") else x), "float64")
        for x in (b, a, shift, rho, proof, checked, audited)
    )
    if rho.ndim or proof.ndim:
        raise DataError("rho and proof_rate must each be a single number, not one for each row.")
    return [b, a, a + shift, rho, proof, checked, audited, pt.constant(int(logistic), dtype="int8")]


def _finite(index: Tensor) -> Tensor:
    return pt.switch(pt.isinf(index), pt.sign(index) * _HUGE, index)


def _row_terms(
    values: tuple[int, ...], outcome: Tensor, parameters: Sequence[Tensor]
) -> tuple[RowTerms, Tensor]:
    """The terms of each outcome, flattened, and whether each is a value that can be seen."""
    b, a1, a0, rho, proof, _, _, logistic = parameters
    is_valid = (outcome >= 0) & (outcome < len(values)) & pt.eq(outcome, pt.floor(outcome))
    positions = pt.cast(pt.switch(is_valid, outcome, 0), "int64")
    codes = pt.constant(np.array(values, dtype=np.uint8))[positions]
    arrays = pt.broadcast_arrays(codes, _finite(b), _finite(a1), _finite(a0))
    is_logistic = bool(pt.get_underlying_scalar_constant_value(logistic))
    codes, b, a1, a0 = (array.ravel() for array in arrays)
    return terms_by_row(codes, b, a1, a0, rho.squeeze(), proof.squeeze(), is_logistic), is_valid


def observed_terms(model: Model, outcome: Tensor) -> RowTerms:
    """The terms of an observed `PO` or `PPO`. They share one pass with its log probability."""
    node = outcome.owner
    terms, _ = _row_terms(node.op.values, model.rvs_to_values[outcome], node.op.dist_params(node))
    return terms


def _logp(values: tuple[int, ...], outcome: Tensor, parameters: Sequence[Tensor]) -> Tensor:
    b, a1, a0, rho, proof, *_ = parameters
    terms, is_valid = _row_terms(values, outcome, parameters)
    is_valid &= ~(pt.isnan(b) | pt.isnan(a1) | pt.isnan(a0))
    logs = terms.log_likelihood
    if is_valid.ndim != 1:
        logs = logs.reshape(is_valid.shape)
    is_ruled_out = (pt.isinf(b) | pt.isinf(a1) | pt.isinf(a0)) & (logs < -_HUGE / 2)
    return check_parameters(
        pt.switch(is_valid & ~is_ruled_out, logs, -np.inf),
        pt.abs(rho) < 1,
        (proof > 0) & (proof <= 1),
        msg="-1 < rho < 1 and 0 < proof_rate <= 1",
    )


def _support_point(_rv: Any, size: Any, *parameters: Any) -> Any:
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
        participation_index: Any,
        reporting_index: Any,
        rho: Any,
        *,
        copula: str = "normal",
        proof_rate: Any = 1.0,
        **kwargs: Any,
    ) -> Any:
        """The distribution outside a model."""
        given = _parameters(
            participation_index, reporting_index, 0.0, rho, proof_rate, 1.0, 0.0, copula
        )
        return super().dist(given, **kwargs)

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
        known = observed is None or hasattr(observed, "owner")
        if not known and (np.ma.is_masked(observed) or np.any(pd.isna(observed))):
            raise DataError(
                f"{name!r} has missing values, which PyMC would fill with outcomes that cannot "
                "occur. Leave out rows without an answer, and code a yes that was never checked "
                "as 3."
            )
        return super().__new__(cls, name, *arguments, observed=observed, **options)

    @classmethod
    def dist(
        cls,
        participation_index: Any,
        reporting_index: Any,
        rho: Any,
        *,
        copula: str = "normal",
        proof_rate: Any = 1.0,
        shift: Any = 0.0,
        checked: Any = 1.0,
        audited: Any = 0.0,
        **kwargs: Any,
    ) -> Any:
        """The distribution outside a model."""
        given = _parameters(
            participation_index, reporting_index, shift, rho, proof_rate, checked, audited, copula
        )
        return super().dist(given, **kwargs)

    def logp(value: Tensor, *parameters: Tensor) -> Tensor:
        """The log probability of each observed value."""
        return _logp(PPO_VALUES, value, parameters)
