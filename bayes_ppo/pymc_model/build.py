"""A family's PyMC model, marked as this survey's own, or set to other rows."""

from typing import TYPE_CHECKING

import numpy as np
import pymc as pm

from bayes_ppo.errors import DataError, listing
from bayes_ppo.files.column import name_rows
from bayes_ppo.inference.density import Density
from bayes_ppo.pymc_model.variables import FINGERPRINT, fingerprint
from bayes_ppo.survey.new_rows import read_new_rows
from bayes_ppo.survey.setup import Setup

if TYPE_CHECKING:
    from bayes_ppo.families.base import Family


def build_model(family: "Family", setup: Setup, like: Density | None = None) -> pm.Model:
    """`Family.pymc_model`, with the fingerprint by which `posterior_from` knows its draws."""
    with family.pymc_model(setup, like) as model:
        pm.Data(FINGERPRINT, fingerprint(setup))
    return model


def with_new_rows(model: pm.Model, setup: Setup, data: object) -> pm.Model:
    """The model with its `outcome` set to the covariates of other rows."""
    frame = read_new_rows(setup, data, list(setup.variables), False).frame
    blank = frame.isna()
    if blank.any(axis=None):
        raise DataError(
            f"{listing(frame.columns[blank.any()])} is missing in "
            f"{name_rows(frame.index[blank.any(axis=1)])}. Fill it in, or leave those rows out."
        )
    columns = setup.standardised(frame)
    values: dict[str, np.ndarray] = {
        f"{name}_regressors": columns[block] for name, block in setup.blocks.items()
    }
    if setup.intercept_column:
        values["group_index"] = setup.group_codes(frame)
    values["observed"] = np.zeros(len(frame), dtype=int)
    pm.set_data(values, model, coords={"row": range(len(frame))})
    for potential in list(model.potentials):  # they belong to the fit, and shape no prediction
        model.potentials.remove(potential)
        del model.named_vars[potential.name]
    return model
