"""Specification files."""

import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from bayes_ppo.errors import SpecError, whole_number
from bayes_ppo.files.encoding import find_encoding
from bayes_ppo.spec.chapter import FILE_KEYS, MODEL_KEYS, SAMPLING_KEYS
from bayes_ppo.spec.options import (
    Design,
    Reading,
    Validation,
    refuse_unknown_keys,
    require_text,
    value_list,
)

_TOP_KEYS = ["sampling", "brief", "regress", "indicators", "rounds", *MODEL_KEYS]
_BRIEF_KEYS = [
    "title", "by", "subject", "people", "steps", "population", "source", "date", "covers",
    "value_labels", "first_page", "appendix",
]  # fmt: skip
_PLACES = {
    "above the first [table]": _TOP_KEYS,
    "under [design]": [field.name for field in fields(Design)],
    "under [validated]": [field.name for field in fields(Validation)],
    "under [read]": [field.name for field in fields(Reading)],
    "under [brief]": _BRIEF_KEYS,
}


@dataclass(frozen=True)
class SpecFile:
    """What a file asks for: the data's path, `Model`'s arguments, and options for the outputs."""

    data: Path | None
    arguments: dict[str, Any]
    sampling: dict[str, Any]
    brief: dict[str, Any]
    regress: dict[str, Any]

    @property
    def is_chapter(self) -> bool:
        """Whether it has several indicators or rounds, and so gives `Chapter`'s arguments."""
        return "indicators" in self.arguments or "rounds" in self.arguments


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


def _texts(value: object) -> Iterator[str]:
    """Every text in a value, or in the tables and lists that it holds."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)


def _refuse_keys_under_derive(content: dict[str, Any]) -> None:
    """TOML puts a line at the end of a file into its last table, and [derive] takes any key."""
    recipes = content.get("derive")
    if not isinstance(recipes, dict):
        return
    naming_columns = {key: content[key] for key in content.keys() - {"data", "labels", "brief"}}
    brief = content.get("brief")
    naming_columns["brief"] = brief.get("by") if isinstance(brief, dict) else None
    for place, keys in _PLACES.items():
        for key in [name for name in recipes if name.lower() in keys]:
            others = naming_columns | {"derive": recipes | {key: None}}
            if not any(re.search(rf"(?i)\b{key}\b", text) for text in _texts(others)):
                raise SpecError(
                    f"{key} is under [derive], where it only makes a column that nothing uses. "
                    f"Move its line {place}, or give the column another name."
                )


def _require_keys(content: dict[str, Any], keys: list[str], path: Path) -> None:
    for key in keys:
        if key not in content:
            table = ", or a [validated] table" if key == "validated" else ""
            raise SpecError(
                f'{path.name} needs {key} = "..." above its first [table]{table}. A line that '
                "starts with # does not count."
            )


def _locate_files(table: object, folder: Path) -> None:
    """Make each file's name a path from the specification's folder, at any depth."""
    if not isinstance(table, dict):
        return
    for key in FILE_KEYS:
        if key in table:
            name = require_text(key, table[key], "a file's path")
            table[key] = folder / Path(name.replace("\\", "/")).expanduser()
    for parts in (table.get("rounds"), table.get("indicators")):
        for part in parts.values() if isinstance(parts, dict) else ():
            _locate_files(part, folder)


def _read_rounds(rounds: object) -> None:
    """A round may have its own subgroups, but the brief's words are those of them all."""
    for table in rounds.values() if isinstance(rounds, dict) else ():
        if isinstance(table, dict) and "brief" in table:
            table |= _pop_table(table, "brief", ["by"])


def read_spec(path: Path, has_model: bool = True) -> SpecFile:
    """Parse a TOML specification. Nothing in it is run. It needs a formula if it `has_model`."""
    content = _parse(path)
    refuse_unknown_keys(content, _TOP_KEYS, path.name)
    _refuse_keys_under_derive(content)
    if not content.keys() & {"indicators", "rounds"}:
        _require_keys(content, ["participation", "validated"] if has_model else ["validated"], path)
    sampling = _pop_table(content, "sampling", SAMPLING_KEYS)
    for key, value in sampling.items():
        if key != "target_accept":
            whole_number(key, value, 1)
    brief = _pop_table(content, "brief", _BRIEF_KEYS)
    brief["by"] = value_list("by", brief.get("by", ()))
    asks_for_regression = "regress" in content
    regress = _pop_table(content, "regress", ["formula", "instrument", "link"])
    if asks_for_regression and "formula" not in regress:
        raise SpecError('[regress] needs a formula, such as formula = "visits ~ takes_part + age".')
    _locate_files(content, path.parent)
    _read_rounds(content.get("rounds"))
    data = content.pop("data", None)
    return SpecFile(data, content, sampling, brief, regress)


def _literal_windows_path(line: str) -> str:
    r"""In data = "raw\new.csv" the backslash is a separator, which TOML would take as an escape."""
    if line.partition("=")[0].strip() not in FILE_KEYS:
        return line
    return line.replace("\\\\", "/").replace("\\", "/")
