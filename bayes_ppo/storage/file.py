"""Saved fits: one netCDF file of arrays and JSON, with no pickle. docs/saving.md has the layout."""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_ppo import __version__
from bayes_ppo.errors import DataError, Problem, SpecError
from bayes_ppo.estimands.effects import OUTCOMES, marginal_effects
from bayes_ppo.estimands.quantity import Quantity
from bayes_ppo.estimands.rates import overall_rates
from bayes_ppo.inference.estimates import Estimates, Mode
from bayes_ppo.pymc_model.inference_data import posterior_groups
from bayes_ppo.spec.model import Spec
from bayes_ppo.storage.migrations import from_format_1, from_format_2, renamed_fields
from bayes_ppo.survey.equations import Equation
from bayes_ppo.survey.formulas import parse_formula
from bayes_ppo.survey.sampling import Sampling
from bayes_ppo.survey.setup import Account, Rows, Setup
from bayes_ppo.survey.variables import Variable
from bayes_ppo.writing import replacing

FORMAT_VERSION = 3


def _pack(value: Any, arrays: dict[str, Any]) -> Any:
    """`value` as JSON data. Arrays move to `arrays`; mappings become pairs, for their keys."""
    if isinstance(value, np.ndarray):
        arrays[name := f"array_{len(arrays)}"] = value
        return {"array": name}
    if isinstance(value, Mapping):
        return {"pairs": [[_pack(k, arrays), _pack(v, arrays)] for k, v in value.items()]}
    if isinstance(value, list | tuple):
        return [_pack(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _unpack(value: Any, arrays: xr.Dataset) -> Any:
    if isinstance(value, list):
        return [_unpack(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return np.array(arrays[value["array"]].values)
    return {key: _unpack(item, arrays) for key, item in value["pairs"]}


def _index_record(index: pd.Index) -> dict[str, Any]:
    def plain(level: pd.Index) -> Any:
        numeric = isinstance(level.dtype, np.dtype) and level.dtype.kind in "iuf"
        return level.to_numpy() if numeric else [str(label) for label in level]

    levels = [plain(index.get_level_values(i)) for i in range(index.nlevels)]
    return {"levels": levels, "names": [name and str(name) for name in index.names]}


def _index(record: dict[str, Any]) -> pd.Index:
    index = pd.MultiIndex.from_arrays(record["levels"], names=record["names"])
    return index if index.nlevels > 1 else index.get_level_values(0)


def _rows_record(setup: Setup) -> dict[str, Any]:
    rows = setup.rows
    columns = {
        name: (values if setup.variables[name].levels is None else values.cat.codes).to_numpy()
        for name, values in rows.frame.items()
    }
    return {
        "columns": columns,
        "index": _index_record(rows.frame.index),
        "seen": rows.seen,
        "sampling": vars(rows.sampling),
        "audit_chances": rows.audit_chances,
    }


def _rows(record: dict[str, Any], variables: dict[str, Variable]) -> Rows:
    columns = {
        name: values
        if variables[name].levels is None
        else pd.Categorical.from_codes(values, pd.Index(variables[name].levels, dtype=object))
        for name, values in record["columns"].items()
    }
    return Rows(
        pd.DataFrame(columns, _index(record["index"])),
        record["seen"],
        Sampling(**record["sampling"]),
        audit_chances=record["audit_chances"],
    )


def _remember_estimands(fitted: Estimates) -> None:
    """Compute, while the rows are at hand, the averages that a fit without them should give."""
    for compute in (overall_rates, *(lambda f, o=o: marginal_effects(f, o) for o in OUTCOMES)):
        try:
            compute(fitted)
        except SpecError:
            continue  # this kind of fit has no such estimand, with rows or without


def _record(fitted: Estimates, rows: bool) -> dict[str, Any]:
    setup, rows = fitted.setup, rows and fitted.setup.held is not None
    if not rows:
        _remember_estimands(fitted)
    return {
        "spec": setup.spec.to_dict(),
        "variables": [vars(variable) for variable in setup.variables.values()],
        "equations": {name: vars(equation) for name, equation in setup.equations.items()},
        # A column's least and greatest values are some respondent's own.
        "account": asdict(setup.account) | ({} if rows else {"codebook": []}),
        "known_errors": setup.known_errors,
        "rows": _rows_record(setup) if rows else None,
        "modes": [vars(mode) for mode in fitted.modes],
        "problems": [vars(problem) for problem in fitted.problems],
        "remembered": {
            key: vars(q) | {"index": _index_record(q.index)} for key, q in fitted.remembered.items()
        },
        "fit": {
            name: getattr(fitted, name)
            for name in ("method", "centre", "root", "undetermined", "draws", "stats", "facts")
        }
        | {"approximation": fitted.approximation},
    }


def _fitted(record: dict[str, Any]) -> Estimates:
    variables = {item["name"]: Variable(**item) for item in record["variables"]}
    equations = {name: Equation(**item) for name, item in record["equations"].items()}
    for equation in equations.values():
        parse_formula(equation.formula)  # refuse a doctored formula now rather than at first use
    account = record["account"] | {
        "flow": [tuple(step) for step in record["account"]["flow"]],
        "problems": [Problem(**item) for item in record["account"]["problems"]],
    }
    rows = record["rows"] and _rows(record["rows"], variables)
    errors = {name: tuple(pair) for name, pair in record.get("known_errors", {}).items()}
    return Estimates(
        Setup(Spec(**record["spec"]), variables, equations, Account(**account), rows, errors),
        modes=tuple(Mode(**item) for item in record["modes"]),
        problems=tuple(Problem(**item) for item in record["problems"]),
        remembered={
            key: Quantity(**q | {"index": _index(q["index"])})
            for key, q in record["remembered"].items()
        },
        **record["fit"],
    )


def save(
    path: str | os.PathLike[str],
    fits: Mapping[str, Estimates],
    rows: bool,
    refused: Mapping[str, str] | None = None,
) -> None:
    """Write one fit, or a comparison of several if `refused` is given."""
    arrays: dict[str, Any] = {}
    content = {
        "fits": {name: _record(fitted, rows) for name, fitted in fits.items()},
        "refused": refused,
    }
    text = json.dumps(_pack(content, arrays))
    arrays["json"] = np.frombuffer(text.encode(), dtype=np.uint8)
    own = xr.Dataset(
        {name: ([f"{name}_{axis}" for axis in range(a.ndim)], a) for name, a in arrays.items()},
        attrs={"format_version": FORMAT_VERSION, "bayes_ppo_version": __version__},
    )
    groups = {"bayes_ppo": own}
    if refused is None and (only := next(iter(fits.values()))).draws is not None:
        groups |= posterior_groups(only, observed=rows)
    # The checksum turns a damaged block into an error rather than a wrong number.
    checked = {
        name: {"zlib": True, "complevel": 1, "fletcher32": True}
        for name, a in arrays.items()
        if a.size and a.ndim
    }
    with replacing(path) as temporary:
        xr.DataTree.from_dict(groups).to_netcdf(
            temporary, engine="h5netcdf", encoding={"/bayes_ppo": checked}
        )


def load(path: str | os.PathLike[str]) -> tuple[dict[str, Estimates], dict[str, str] | None]:
    """Read back the arguments of `save`."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise DataError(f"There is no file {path}. Check the path.")
    try:
        with xr.open_dataset(path, engine="h5netcdf", group="bayes_ppo", cache=False) as own:
            if (version := int(own.attrs["format_version"])) > FORMAT_VERSION:
                raise DataError(
                    f"{path.name} has format version {version}, from a newer bayes_ppo; this one "
                    f"reads up to version {FORMAT_VERSION}. Upgrade bayes_ppo."
                )
            content = _unpack(json.loads(own["json"].values.tobytes()), own)
        fits = {}
        for name, record in content["fits"].items():
            record = from_format_1(record) if version == 1 else record
            old = version <= 2
            fits[name] = from_format_2(_fitted(renamed_fields(record))) if old else _fitted(record)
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
