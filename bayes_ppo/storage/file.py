"""Writing and reading the netCDF file. docs/saving.md has its layout."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr

from bayes_ppo import __version__
from bayes_ppo.errors import DataError, SpecError
from bayes_ppo.estimands.effects import OUTCOMES, marginal_effects
from bayes_ppo.estimands.rates import overall_rates
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.pymc_model.inference_data import posterior_groups
from bayes_ppo.storage.migrations import keep_earlier_parts, read_any_format
from bayes_ppo.storage.schema import FORMAT_VERSION, Stored, fit_record
from bayes_ppo.writing import replacing

# The checksum turns a damaged block into an error rather than a wrong number.
_CHECKSUMMED = {"zlib": True, "complevel": 1, "fletcher32": True}


def _pack(value: object, arrays: dict[str, np.ndarray]) -> Stored:
    """`value` as JSON data. Arrays move to `arrays`. Mappings become pairs, for their keys."""
    if isinstance(value, np.ndarray):
        name = f"array_{len(arrays)}"
        arrays[name] = value
        return {"array": name}
    if isinstance(value, Mapping):
        return {"pairs": [_pack(pair, arrays) for pair in value.items()]}
    if isinstance(value, list | tuple):
        return [_pack(item, arrays) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    return value


def _unpack(value: Stored, arrays: xr.Dataset) -> Stored:
    """The reverse of `_pack`. Tuples come back as lists."""
    if isinstance(value, list):
        return [_unpack(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return np.array(arrays[value["array"]].values)
    return {key: _unpack(item, arrays) for key, item in value["pairs"]}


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

    arrays: dict[str, np.ndarray] = {}
    text = json.dumps(_pack({"fits": records, "refused": refused}, arrays))
    arrays["json"] = np.frombuffer(text.encode(), dtype=np.uint8)
    variables = {}
    encoding = {}
    for name, array in arrays.items():
        variables[name] = ([f"{name}_{axis}" for axis in range(array.ndim)], array)
        if array.size and array.ndim:
            encoding[name] = dict(_CHECKSUMMED)
    versions = {"format_version": FORMAT_VERSION, "bayes_ppo_version": __version__}
    groups = {"bayes_ppo": xr.Dataset(variables, attrs=versions)}
    if refused is None:
        (only,) = fits.values()
        if only.draws is not None:
            groups |= posterior_groups(only, observed=rows)
    with replacing(path) as temporary:
        tree = xr.DataTree.from_dict(groups)
        tree.to_netcdf(temporary, engine="h5netcdf", encoding={"/bayes_ppo": encoding})


def load(path: str | os.PathLike[str]) -> tuple[dict[str, Estimates], dict[str, str] | None]:
    """Read back the arguments of `save`."""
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
            content = _unpack(json.loads(group["json"].values.tobytes()), group)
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
