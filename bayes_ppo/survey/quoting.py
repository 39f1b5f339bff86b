"""Quoting the names of columns that the parsers of formulas and expressions would stumble on."""

import keyword
import re
import unicodedata
from itertools import groupby

_QUOTED = re.compile(r"""('[^']*'|"[^"]*"|`[^`]*`)""")
_SYNTAX = {"and", "or", "not", "in", "is", "if", "else", "for", "lambda", "True", "False", "None"}
_RESERVED = "|".join(sorted(set(keyword.kwlist) - _SYNTAX))
_TOKENS = re.compile(
    rf"""
    '[^']*' | "[^"]*"
    | `(?P<quoted>[^`]*)`
    | (?<![\w.]) (?P<reserved>{_RESERVED}|lambda(?![\w\s,]*:)) \b
    | (?P<call>\w\(|{{)
    | (?P<bracket>\()
    | (?P<closing>[)}}])
    | \w+?(?=\w\(|\b)  # any other word, short of a last letter that opens a call
    """,
    re.VERBOSE,
)


def _is_part_of_a_name(character: str) -> bool:
    return character in "._\u200c\u200d" or unicodedata.category(character)[0] in "LMN"


def _needs_backticks(name: str) -> bool:
    """Whether it has a dot, a vowel sign, or a letter that Python would change."""
    if not name[0].isalpha() or "._" in name or name.startswith(("np.", "numpy.", "contr.")):
        return False
    return not re.fullmatch(r"\w+", name) or unicodedata.normalize("NFKC", name) != name


def quote_names(text: str, only_in_calls: bool = False) -> str:
    """Put backticks round names such as resp.age, and write Q('class') for one that is reserved."""
    pieces = _QUOTED.split(text)
    for i in range(0, len(pieces), 2):
        runs = ["".join(run) for _, run in groupby(pieces[i], _is_part_of_a_name)]
        pieces[i] = "".join(
            f"`{run}`" if _needs_backticks(run) and not after.startswith("(") else run
            for run, after in zip(runs, [*runs[1:], ""], strict=False)
        )
    calls: list[bool] = []  # for each open bracket, whether it is a function's

    def replace(found: re.Match[str]) -> str:
        if found["call"] or found["bracket"]:
            calls.append(bool(found["call"]))
        elif found["closing"] and calls:
            calls.pop()
        name = found["quoted"] or found["reserved"] or ""
        unsafe = keyword.iskeyword(name) or unicodedata.normalize("NFKC", name) != name
        quoted = unsafe and (any(calls) or not only_in_calls)
        return f"Q({name!r})" if quoted else found[0]

    return _TOKENS.sub(replace, "".join(pieces))


def in_formula(name: str) -> str:
    """One column's name, as a message should tell the user to write it."""
    return name if name.isidentifier() else f"`{name}`"


def as_python(text: str) -> str:
    """An expression that `ast` can parse, with Q('name') in place of every backtick."""
    return _QUOTED.sub(
        lambda m: f"Q({m[0][1:-1]!r})" if m[0][0] == "`" else m[0], quote_names(text)
    )
