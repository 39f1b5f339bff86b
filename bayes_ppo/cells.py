"""The chances of the four cells, for a model of the user's own."""

from typing import TYPE_CHECKING, cast

from numpy.typing import ArrayLike

from bayes_ppo.arrays import Floats
from bayes_ppo.likelihood.rows import log_cell_arrays

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable


def log_cell_probabilities(
    participation_index: "ArrayLike | TensorVariable",
    reporting_index: "ArrayLike | TensorVariable",
    rho: "float | TensorVariable",
    copula: str = "normal",
    *,
    shift: "ArrayLike | TensorVariable" = 0.0,
) -> "Floats | TensorVariable":
    """Compute the log probabilities of the four combinations of true status and answer.

    Parameters
    ----------
    participation_index : array_like or tensor
        x'β, for each row.
    reporting_index : array_like or tensor
        z'γ, for each row.
    rho : float or scalar tensor
        The dependence between the two errors, strictly between -1 and 1.
    copula : {"normal", "amh"}
        The joint distribution of the two errors: bivariate normal, or logistic with the
        Ali-Mikhail-Haq copula.
    shift : array_like or tensor
        Added to the reporting index of non-participants.

    Returns
    -------
    array or tensor
        Indexed ``[..., true, said]``, with the indices broadcast together. It is a tensor, which
        PyMC can differentiate, if any argument is one.
    """
    arguments = (participation_index, reporting_index, rho, shift)
    if any(type(each).__module__.startswith(("pytensor", "pymc")) for each in arguments):
        from bayes_ppo.pymc_model.distributions import log_cell_tensors

        return log_cell_tensors(participation_index, reporting_index, rho, copula, shift)
    return log_cell_arrays(participation_index, reporting_index, cast(float, rho), copula, shift)
