"""Nested records as a netCDF group: one JSON document, and the arrays that it refers to."""

import json
from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayes_ppo.storage.schema import Record, Stored

# The checksum turns a damaged block into an error rather than a wrong number.
_CHECKSUMMED = {"zlib": True, "complevel": 1, "fletcher32": True}


def _as_json(value: object, arrays: dict[str, np.ndarray]) -> Stored:
    """`value` as JSON data. Each array is added to `arrays`, and its name takes its place.

    A mapping becomes a list of pairs, because JSON would turn its keys into text.
    """
    if isinstance(value, np.ndarray):
        name = f"array_{len(arrays)}"
        arrays[name] = value
        return {"array": name}
    if isinstance(value, Mapping):
        return {"pairs": [_as_json(pair, arrays) for pair in value.items()]}
    if isinstance(value, list | tuple):
        return [_as_json(item, arrays) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    return value


def _from_json(value: Stored, arrays: xr.Dataset) -> Stored:
    """The reverse of `_as_json`."""
    if isinstance(value, list):
        return [_from_json(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return np.array(arrays[value["array"]].values)
    return {key: _from_json(item, arrays) for key, item in value["pairs"]}


def pack(content: Record) -> xr.Dataset:
    """The group that holds a record, ready to be written with checksums."""
    arrays: dict[str, np.ndarray] = {}
    document = json.dumps(_as_json(content, arrays))
    arrays["json"] = np.frombuffer(document.encode(), dtype=np.uint8)

    variables = {}
    for name, array in arrays.items():
        dimensions = [f"{name}_{axis}" for axis in range(array.ndim)]
        variables[name] = xr.Variable(dimensions, array)
        if array.size and array.ndim:  # HDF5 has no checksum for a scalar or an empty array
            variables[name].encoding = dict(_CHECKSUMMED)
    return xr.Dataset(variables)


def unpack(group: xr.Dataset) -> Record:
    """The reverse of `pack`. Tuples come back as lists."""
    document = group["json"].values.tobytes()
    return _from_json(json.loads(document), group)
