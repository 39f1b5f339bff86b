"""Specification files."""

import tomllib
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from bayes_ppo.errors import SpecError, whole_number
from bayes_ppo.files.encoding import find_encoding
from bayes_ppo.spec.model import Spec
from bayes_ppo.spec.options import refuse_unknown_keys, require_text, value_list


@dataclass(frozen=True)
class SpecFile:
    """What a file asks for: the data's path, `Model`'s arguments, and options for the outputs."""

    data: Path | None
    arguments: dict[str, Any]
    sampling: dict[str, Any]
    brief: dict[str, Any]


def _pop_table(content: dict[str, Any], name: str, keys: list[str]) -> dict[str, Any]:
    """Take a table out of the content. It may have only these keys."""
    table = content.pop(name, {})
    if not isinstance(table, dict):
        raise SpecError(f"{name} must be a table: write [{name}] with its keys below.")
    refuse_unknown_keys(table, keys, f"[{name}]")
    return table


def _parse(path: Path) -> dict[str, Any]:
    """The file's TOML, with allowance for what editors and pasting do to it."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise SpecError(f"Cannot open the specification {path}: {error.strerror}.") from None
    text = raw.decode(find_encoding(raw, path.name), "replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\u00a0", " ")  # pasted from a web page or a document
    lines = [_literal_windows_path(line) for line in text.split("\n")]
    try:
        return tomllib.loads("\n".join(lines))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        curly = " Replace the curly quotes with straight ones." if "“" in text else ""
        raise SpecError(f"{path.name} is not valid TOML: {error}.{curly}") from None


def read_spec(path: Path) -> SpecFile:
    """Parse a TOML specification. Nothing in it is run."""
    content = _parse(path)
    allowed = ["data", "sampling", "brief", *(field.name for field in fields(Spec))]
    refuse_unknown_keys(content, allowed, path.name)
    for key in ("participation", "reporting", "validated"):
        if key not in content:
            table = ", or a [validated] table" if key == "validated" else ""
            raise SpecError(
                f'{path.name} needs {key} = "..." above its first [table]{table}. A line that '
                "starts with # does not count."
            )
    sampling = _pop_table(content, "sampling", ["draws", "tune", "chains", "target_accept"])
    for key, value in sampling.items():
        if key != "target_accept":
            whole_number(key, value, 1)
    brief = _pop_table(
        content, "brief", ["title", "by", "subject", "people", "steps", "population"]
    )
    brief["by"] = value_list("by", brief.get("by", ()))
    data = content.pop("data", None)
    if data is not None:
        require_text("data", data, "a file's path")
        data = path.parent / Path(data.replace("\\", "/")).expanduser()
    return SpecFile(data, content, sampling, brief)


def _literal_windows_path(line: str) -> str:
    r"""In data = "raw\new.csv" the backslash is a separator, which TOML would take as an escape."""
    if line.partition("=")[0].strip() != "data":
        return line
    return line.replace("\\\\", "/").replace("\\", "/")
