"""Writing and reading the netCDF file. docs/saving.md has its layout."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import h5netcdf
import xarray as xr

from bayes_ppo import __version__
from bayes_ppo.errors import DataError, SpecError
from bayes_ppo.estimands.effects import OUTCOMES, marginal_effects
from bayes_ppo.estimands.rates import overall_rates
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.pymc_model.inference_data import posterior_groups
from bayes_ppo.storage.migrations import keep_earlier_parts, read_any_format
from bayes_ppo.storage.packing import pack, unpack
from bayes_ppo.storage.schema import FORMAT_VERSION, fit_record
from bayes_ppo.writing import replacing


def _remember_estimands(fitted: Estimates) -> None:
    """Compute, while the rows are at hand, those that a fit without them should give.

    A `SpecError` means that this kind of fit has no such estimand, with rows or without.
    """
    with suppress(SpecError):
        overall_rates(fitted)
    for outcome in OUTCOMES:
        with suppress(SpecError):
            fitted.family.model_of(fitted, outcome)  # for predictions
            marginal_effects(fitted, outcome)


def save(
    path: str | os.PathLike[str],
    fits: Mapping[str, Estimates],
    rows: bool,
    refused: Mapping[str, str] | None = None,
) -> None:
    """Write the fits.

    Parameters
    ----------
    path
        The file, which is replaced only once the new one is whole.
    fits
        The fits, by name.
    rows
        Whether to keep the respondents' rows.
    refused
        For a comparison, why each fit that it lacks could not be made. None for a single fit.
    """
    records = {}
    for name, fitted in fits.items():
        with_rows = rows and fitted.setup.held is not None
        if not with_rows:
            _remember_estimands(fitted)
        records[name] = fit_record(fitted, with_rows)
        keep_earlier_parts(fitted, records[name])

    group = pack({"fits": records, "refused": refused})
    group.attrs["format_version"] = FORMAT_VERSION
    group.attrs["bayes_ppo_version"] = __version__
    groups = {"bayes_ppo": group}
    if refused is None:
        (only,) = fits.values()
        if only.draws is not None:
            groups |= posterior_groups(only, observed=rows)
    # Through a store, since older xarray's to_netcdf cannot write groups to memory.
    with replacing(path) as buffer, h5netcdf.File(buffer, "w") as file:
        for name, dataset in groups.items():
            dataset.dump_to_store(xr.backends.H5NetCDFStore(file.create_group(name), mode="w"))


def load(path: str | os.PathLike[str]) -> tuple[dict[str, Estimates], dict[str, str] | None]:
    """Read back the `fits` and `refused` that were given to `save`."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise DataError(f"There is no file {path}. Check the path.")
    try:
        with xr.open_dataset(path, engine="h5netcdf", group="bayes_ppo", cache=False) as group:
            version = int(group.attrs["format_version"])
            if version > FORMAT_VERSION:
                raise DataError(
                    f"{path.name} has format version {version}, from a newer bayes_ppo; this one "
                    f"reads up to version {FORMAT_VERSION}. Upgrade bayes_ppo."
                )
            content = unpack(group)
        fits = {name: read_any_format(record, version) for name, record in content["fits"].items()}
        return fits, content["refused"]
    except (DataError, SpecError):
        raise
    except (BlockingIOError, PermissionError) as error:
        raise DataError(
            f"{path.name} is locked by another program, or you may not read it ({error}). Close "
            "that program, or copy the file."
        ) from error
    except (OSError, KeyError, TypeError, ValueError, RuntimeError, AttributeError) as error:
        raise DataError(
            f"{path.name} is not a complete fit saved by bayes_ppo: it is cut short, damaged or "
            f"another kind of file ({error}). Copy it again, or fit again."
        ) from error
