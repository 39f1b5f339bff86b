"""What `bayes-ppo init` prints, and the specification that it writes for the user to finish."""

import json
import textwrap
from collections.abc import Iterator
from typing import Any

from bayes_ppo.files.names import tidy
from bayes_ppo.survey.candidates import Candidates, Counted, Question

_NONE_FOUND = (
    "No column looks like a checked question, such as 'Yes, card seen / Yes, not seen / No', or a "
    "check that follows a yes. If the survey has one, name its columns in the specification. "
    "Without a check of the yeses, only bp.fit_has applies."
)
_KINDS = (
    'State the kind of check. Write "card" if people had to show something, since many who take '
    'part cannot find it. Write "record" if the check settles each yes, as a register does.'
)
_PROOF_RATE = (
    "With a card, you may know the share of participants who can show it. For 85%, give or take 4 "
    "points, add: proof_rate = [0.85, 0.04]"
)


def _printable(text: Any) -> str:
    return "".join(character for character in tidy(text) if character.isprintable())


def _toml(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _titled(name: str, label: str) -> str:
    return _printable(f"{name}: {label}" if label else name)


def _count_lines(column: Counted, role: str) -> Iterator[str]:
    yield f"{_titled(column.name, column.label)} ({role})"
    rows = [(_printable(f"{value} {label}"), count) for value, label, count, _ in column.values]
    rows += [("(blank)", column.blank)] * bool(column.blank)
    width = max(len(text) for text, _ in rows)
    yield from (f"    {text:{width}}  {count:>7,}" for text, count in rows)


def _question_lines(question: Question) -> Iterator[str]:
    if question.answer:
        yield from _count_lines(question.answer, "the answer")
    yield from _count_lines(
        question.check, "the answer and the check" if question.holds_both else "the check"
    )


def listing(found: Candidates, name: str) -> str:
    """The candidates, for a terminal."""
    parts = [
        f"{name} has {found.rows:,} rows, and {len(found.columns):,} columns with values.",
        *found.notes,
    ]
    parts += [
        "Columns that look like a checked question:"
        if found.questions
        else textwrap.fill(_NONE_FOUND, 100)
    ]
    parts += ["\n".join(_question_lines(question)) for question in found.questions]
    for role, names in (found.design | {"covariates": found.covariates}).items():
        lines = [f"    {_titled(name, found.columns[name])}" for name in names]
        parts.append(
            "\n".join([f"Likely {role}:", *lines]) if names else f"Likely {role}: none found."
        )
    return "\n\n".join(parts)


def _prose(text: str) -> list[str]:
    return [f"## {line}" for line in textwrap.wrap(text, 96)]


def _coding(table: str, column: Counted, keys: tuple[str, ...]) -> Iterator[str]:
    yield from (f"# [{table}]", f"# column = {_toml(column.name)}")
    for key in keys:
        values = [value for value, *_, meaning in column.values if meaning == key]
        if values or key != "missing":
            yield f"# {key} = {_toml(values)}"
    if unplaced := [value for value, *_, meaning in column.values if meaning is None]:
        yield from _prose(
            f"Add each of these to one of the lists above: {_printable(_toml(unplaced))}"
        )


def _question_block(question: Question) -> Iterator[str]:
    yield from (f"## {line}" for line in _question_lines(question))
    plain = ("yes", "no", "missing")
    if question.answer:
        yield from _coding("reported", question.answer, plain)
    elif not question.holds_both:
        yield from _prose(
            'The answer that this checks was not found. Add reported = "..." at the top.'
        )
    yield from _coding(
        "validated",
        question.check,
        ("proved", "not_proved", "no", "missing") if question.holds_both else plain,
    )
    yield from _prose(_KINDS)
    yield f"# proof = {_toml(question.proof or '')}"
    yield from _prose(_PROOF_RATE)


def specification(found: Candidates, data: str, read: dict[str, str]) -> str:
    """A specification in which every suggestion is commented out."""
    lines = [
        *_prose(
            "Lines that start with one # are suggestions. Check them, and remove the # from "
            "those that you want."
        ),
        "",
        f"data = {_toml(data)}",
        "",
        *_prose(
            'What goes with taking part, and with answering truthfully, as in "age + sex". The '
            "columns are listed at the end."
        ),
        'participation = ""',
        'reporting = ""',
        "",
        *_prose(
            'Which surveys this one resembles: "any", "voting", or "benefits" for welfare in a '
            "rich country."
        ),
        '# topic = "any"',
        "",
    ]
    if found.questions:
        lines += _prose("The checked question." + " Choose one." * (len(found.questions) > 1))
        for question in found.questions:
            lines += [*_question_block(question), ""]
    else:
        lines += [*_prose(_NONE_FOUND), '# reported = ""', '# validated = ""', ""]
    if any(found.design.values()):
        lines.append("# [design]")
        for role, (first, *others) in ((r, names) for r, names in found.design.items() if names):
            lines += [f"## {_titled(first, found.columns[first])}", f"# {role} = {_toml(first)}"]
            lines += _prose(f"Or: {_printable(', '.join(others))}") if others else []
    else:
        lines += _prose(
            "No survey design was found. If there is one, add a line [design] here, and under it "
            'any of weights = "...", cluster = "..." and strata = "...".'
        )
    lines += ["", *_prose("The brief's words, as in: women who have health insurance.")]
    lines += ["# [brief]", '# people = "people"', '# subject = "take part"', ""]
    if read:
        lines += ["[read]", *(f"{key} = {_toml(value)}" for key, value in read.items()), ""]
    others = [name for name in found.columns if name not in found.covariates]
    for heading, names in (("Likely covariates", found.covariates), ("Other columns", others)):
        listed = [f"##   {_titled(name, found.columns[name])}" for name in names]
        lines += [f"## {heading}", *listed, ""] if names else []
    return "\n".join(lines) + "\n"
