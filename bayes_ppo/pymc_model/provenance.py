"""Whether some draws are really of a model's posterior.

After `pm.do` or `pm.set_data` the variables keep their names, so the names prove nothing.
"""

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.compile import SharedVariable

from bayes_ppo.errors import SpecError
from bayes_ppo.pymc_model.variables import FINGERPRINT, ArviZData
from bayes_ppo.survey.setup import Setup

_REMEDY = "Sample this model's own to_pymc(). For other data, make a new bp.Model."


def _differs(found: xr.DataArray, expected: np.ndarray) -> bool:
    values = found.to_numpy().squeeze()
    expected = expected.squeeze()
    return values.shape != expected.shape or not np.allclose(values, expected, 1e-5, 1e-8)


def refuse_other_data(setup: Setup, model: pm.Model, idata: ArviZData) -> None:
    """The outcomes, and all the data that the draws record, must be those of `model`."""
    constants = getattr(idata, "constant_data", {})
    observed = getattr(idata, "observed_data", {})
    if FINGERPRINT in constants:
        is_other = constants[FINGERPRINT].item() != model[FINGERPRINT].get_value()
    else:
        is_other = setup.spec.rho is not None and "raw_rho" in idata.posterior
    if "outcome" in observed:
        is_other |= _differs(observed["outcome"], setup.observed_values)
    if is_other:
        raise SpecError(
            f"The draws are of a model with another likelihood, or other data. {_REMEDY}"
        )

    for name in (*constants, *observed):
        if name == "outcome" and name in observed:
            continue
        variable = model.named_vars.get(name)
        if variable is None:  # the user's own addition
            continue
        if not isinstance(variable, SharedVariable):
            raise SpecError(
                f"{name!r} was fixed when the draws were made, as by pm.do, so they are not this "
                "model's posterior. To hold a coefficient at a value, give it a tight prior."
            )
        if name in constants and _differs(constants[name], variable.get_value()):
            raise SpecError(f"The draws were made with other data in {name!r}. {_REMEDY}")


def refuse_other_coefficients(posterior: xr.Dataset, rebuilt: xr.Dataset, names: list[str]) -> None:
    """The named coefficients, which the likelihood saw, must follow from the free variables.

    Parameters
    ----------
    rebuilt
        What this model makes of the free variables, in the first draws of the first chain.
    """
    for name in names:
        if name not in rebuilt or name not in posterior:
            continue
        ours = rebuilt[name].to_numpy()[0]
        theirs = posterior[name].transpose("chain", "draw", ...)[0, : len(ours)]
        if _differs(theirs, ours):
            raise SpecError(
                f"The draws of {name!r} are of a model with other data or priors, or one that "
                f"pm.do has changed. {_REMEDY}"
            )
