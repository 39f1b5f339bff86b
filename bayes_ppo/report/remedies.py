"""The remedies in messages, as a specification file writes them.

Messages give them in Python, as in ``missing={'age': [98]}``. Python's own parser reads those.
"""

import ast
import json
import re
from collections.abc import Iterator

_START = re.compile(r"(?:\b(?P<key>\w+)=)?(?P<value>bp\.[A-Z]\w+\(|\{)")
_TABLES = {"Validation": "validated", "Coding": "reported", "Design": "design", "Known": "known"}


def toml_value(value: object) -> str:
    """A value as TOML. That is its JSON, except that TOML forbids a bare DEL character."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def toml_key(name: object) -> str:
    """A key, in quotes if it needs them."""
    return str(name) if re.fullmatch(r"[A-Za-z0-9_-]+", str(name)) else toml_value(str(name))


def _value(node: ast.expr, blank: str = '"..."') -> str:
    """A literal as TOML. `blank` stands for one that the user must fill in."""
    if isinstance(node, ast.Dict):
        keys = [toml_key(ast.literal_eval(key)) for key in node.keys if key]
        pairs = [f"{key} = {_value(item)}" for key, item in zip(keys, node.values, strict=True)]
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(node, ast.List | ast.Tuple):
        return f"[{', '.join(map(_value, node.elts))}]"
    value = ast.literal_eval(node)
    return blank if value is ... else toml_value(value)


def _call(key: str | None, node: ast.Call) -> str:
    """An option class as an inline table or, if it shows only some keys, as those."""
    kind = ast.unparse(node.func).removeprefix("bp.")
    blank = "[]" if kind in ("Coding", "Validation") else '"..."'
    pairs = [f"{item.arg} = {_value(item.value, blank)}" for item in node.keywords]
    given = [ast.literal_eval(argument) for argument in node.args]
    if kind not in _TABLES:
        return ", ".join(pairs)
    if not pairs:
        return f"a [{_TABLES[kind]}] table"
    if ... in given:
        return f"{', '.join(pairs)} under [{_TABLES[kind]}]"
    columns = [f"column = {toml_value(name)}" for name in given]
    return f"{key or _TABLES[kind]} = {{ {', '.join([*columns, *pairs])} }}"


def _readings(text: str, start: re.Match[str]) -> Iterator[tuple[str, int]]:
    """The TOML for the Python that begins at `start`, with where that ends, if it is any."""
    first = start.start("value")
    for closing in re.compile(r"[)}]").finditer(text, first):
        try:
            node = ast.parse(text[first : closing.end()], mode="eval").body
            if isinstance(node, ast.Call):
                yield _call(start["key"], node), closing.end()
            elif isinstance(node, ast.Dict):
                key = f"{start['key']} = " if start["key"] else ""
                yield key + _value(node), closing.end()
        except (SyntaxError, ValueError, TypeError):  # not yet whole, or no literal
            continue


def in_toml(message: str) -> str:
    """A message with each remedy in TOML."""
    pieces = []
    position = 0
    while start := _START.search(message, position):
        toml, end = next(_readings(message, start), (start[0], start.end()))
        pieces += [message[position : start.start()], toml]
        position = end
    return "".join([*pieces, message[position:]]).replace("=True", " = true")
