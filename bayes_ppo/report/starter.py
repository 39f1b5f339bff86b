"""What `bayes-ppo init` prints, and the specification that it writes for the user to finish."""

import textwrap
from collections.abc import Iterator

from bayes_ppo.files.names import tidy
from bayes_ppo.report.remedies import toml_key, toml_value
from bayes_ppo.survey.candidates import Candidates
from bayes_ppo.survey.questions import Counted, Question
from bayes_ppo.survey.quoting import in_formula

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
_FOLLOW_UP = (
    "If a yes in {name} means taking part too, it belongs to the answer, and the recipe under "
    "[derive] in the specification adds it. If not, take it out of that recipe."
)

# The keys under which a specification lists a column's values.
_YES_OR_NO_KEYS = ("yes", "no", "missing")
_ANSWER_AND_CHECK_KEYS = ("proved", "not_proved", "no", "missing")


def _printable(text: object) -> str:
    return "".join(character for character in tidy(text) if character.isprintable())


def _titled(name: str, label: str) -> str:
    return _printable(f"{name}: {label}" if label else name)


def _count_lines(column: Counted, role: str) -> Iterator[str]:
    """A column's title, and how many rows have each of its values."""
    yield f"{_titled(column.name, column.label)} ({role})"
    counts = [(_printable(f"{each.value} {each.label}"), each.rows) for each in column.values]
    if column.blank:
        counts.append(("(blank)", column.blank))
    width = max(len(text) for text, _ in counts)
    for text, count in counts:
        yield f"    {text:{width}}  {count:>7,}"


def _question_lines(question: Question) -> Iterator[str]:
    if question.answer:
        yield from _count_lines(question.answer, "the answer")
    role = "the answer and the check" if question.holds_both else "the check"
    yield from _count_lines(question.check, role)
    if question.follow_up:
        yield from _count_lines(question.follow_up, "asked only of those who said no")
        yield from textwrap.wrap(_FOLLOW_UP.format(name=_printable(question.follow_up.name)), 96)


def _likely_columns(candidates: Candidates, role: str, names: list[str]) -> str:
    if not names:
        return f"Likely {role}: none found."
    lines = [f"    {_titled(name, candidates.columns[name])}" for name in names]
    return "\n".join([f"Likely {role}:", *lines])


def listing(found: Candidates, name: str) -> str:
    """The candidates that were found in the file called `name`, for a terminal."""
    paragraphs = [
        f"{name} has {found.rows:,} rows, and {len(found.columns):,} columns with values.",
        *found.notes,
    ]
    if found.questions:
        paragraphs.append("Columns that look like a checked question:")
        for question in found.questions:
            paragraphs.append("\n".join(_question_lines(question)))
    else:
        paragraphs.append(textwrap.fill(_NONE_FOUND, 100))
    for role, columns in found.design.items():
        paragraphs.append(_likely_columns(found, role, columns))
    paragraphs.append(_likely_columns(found, "covariates", found.covariates))
    return "\n\n".join(paragraphs)


def _prose(text: str) -> list[str]:
    """An explanation. Its lines start with ##, where a suggestion's start with one #."""
    return [f"## {line}" for line in textwrap.wrap(text, 96)]


def _coding_lines(table: str, column: Counted, keys: tuple[str, ...]) -> Iterator[str]:
    """A suggested TOML table that lists the column's values under each of the keys."""
    yield f"# [{table}]"
    yield f"# column = {toml_value(column.name)}"
    for key in keys:
        values = column.meaning(key)
        if values or key != "missing":
            yield f"# {key} = {toml_value(values)}"
    unplaced = column.meaning(None)
    if unplaced:
        yield from _prose(
            f"Add each of these to one of the lists above: {_printable(toml_value(unplaced))}"
        )


def _is_one_of(column: Counted, *meanings: str) -> str:
    """The condition that a column has a value with one of these meanings."""
    values = [value for meaning in meanings for value in column.meaning(meaning)]
    return f"{in_formula(column.name)} in {values}"


def _recipes(question: Question) -> dict[str, str]:
    """For a question with a follow-up, the answer's recipe and then any that the check needs."""
    if question.follow_up is None:
        return {}
    first = question.answer or question.check
    said_yes = _is_one_of(first, "yes", "proved", "not_proved")
    name = f"{first.name}_or_{question.follow_up.name}"
    recipes = {name: f"{said_yes} or {_is_one_of(question.follow_up, 'yes')}"}
    if question.holds_both:
        recipes[f"{first.name}_proved"] = _is_one_of(first, "proved")
    return recipes


def _outcome_lines(question: Question) -> Iterator[str]:
    derived = list(_recipes(question))
    for table, name in zip(("reported", "validated"), derived, strict=False):
        yield f"# [{table}]"
        yield f"# column = {toml_value(name)}"
    if question.answer and not derived:
        yield from _coding_lines("reported", question.answer, _YES_OR_NO_KEYS)
    elif not (question.answer or question.holds_both):
        yield from _prose(
            'The answer that this checks was not found. Add reported = "..." at the top.'
        )
    if not question.holds_both:
        yield from _coding_lines("validated", question.check, _YES_OR_NO_KEYS)
    elif not derived:
        yield from _coding_lines("validated", question.check, _ANSWER_AND_CHECK_KEYS)


def _suggested_question(question: Question) -> Iterator[str]:
    for line in _question_lines(question):
        yield f"## {line}"
    yield from _outcome_lines(question)
    yield from _prose(_KINDS)
    yield f"# proof = {toml_value(question.proof or '')}"
    yield from _prose(_PROOF_RATE)


def _opening_section(data: str) -> list[str]:
    return [
        *_prose(
            "Lines that start with one # are suggestions. Check them, and remove the # from "
            "those that you want."
        ),
        "",
        f"data = {toml_value(data)}",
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


def _question_section(questions: list[Question]) -> list[str]:
    if not questions:
        return [*_prose(_NONE_FOUND), '# reported = ""', '# validated = ""', ""]
    introduction = "The checked question."
    if len(questions) > 1:
        introduction += " Choose one."
    lines = _prose(introduction)
    for question in questions:
        lines += _suggested_question(question)
        lines.append("")
    return lines


def _design_section(candidates: Candidates) -> list[str]:
    if not any(candidates.design.values()):
        advice = _prose(
            "No survey design was found. If there is one, add a line [design] here, and under it "
            'any of weights = "...", cluster = "..." and strata = "...".'
        )
        return [*advice, ""]
    lines = ["# [design]"]
    for role, names in candidates.design.items():
        if not names:
            continue
        likeliest = names[0]
        alternatives = names[1:]
        lines.append(f"## {_titled(likeliest, candidates.columns[likeliest])}")
        lines.append(f"# {role} = {toml_value(likeliest)}")
        if alternatives:
            lines += _prose(f"Or: {_printable(', '.join(alternatives))}")
    if not candidates.region_and_area:
        return [*lines, ""]
    region, area = candidates.region_and_area
    reason = (
        f"The file has no strata. Most such surveys are stratified by region and area, so {region} "
        f"by {area} is suggested. Check that in the survey's report."
    )
    return [
        *lines,
        *_prose(_printable(reason)),
        '# strata = "region_by_area"',
        "",
    ]


def _derive_section(candidates: Candidates) -> list[str]:
    recipes: dict[str, str] = {}
    for question in candidates.questions:
        recipes |= _recipes(question)
    if candidates.region_and_area:
        region, area = candidates.region_and_area
        recipes["region_by_area"] = f"100 * `{region}` + `{area}`"
    lines = [f"# {toml_key(name)} = {toml_value(recipe)}" for name, recipe in recipes.items()]
    return ["# [derive]", *lines, ""] if lines else []


def _brief_section() -> list[str]:
    return [
        *_prose("The brief's words, as in: women who have health insurance."),
        "# [brief]",
        '# people = "people"',
        '# subject = "take part"',
        "",
    ]


def _read_section(read: dict[str, str]) -> list[str]:
    if not read:
        return []
    settings = [f"{key} = {toml_value(value)}" for key, value in read.items()]
    return ["[read]", *settings, ""]


def _column_section(candidates: Candidates, heading: str, names: list[str]) -> list[str]:
    if not names:
        return []
    titles = [f"##   {_titled(name, candidates.columns[name])}" for name in names]
    return [f"## {heading}", *titles, ""]


def specification(found: Candidates, data: str, read: dict[str, str]) -> str:
    """Draft a specification in which every suggestion is commented out.

    Parameters
    ----------
    found : Candidates
        The columns that may serve each role.
    data : str
        The data file's path, as the specification should give it.
    read : dict
        The options with which the file was read.
    """
    other_columns = [name for name in found.columns if name not in found.covariates]
    lines = [
        *_opening_section(data),
        *_question_section(found.questions),
        *_design_section(found),
        *_derive_section(found),
        *_brief_section(),
        *_read_section(read),
        *_column_section(found, "Likely covariates", found.covariates),
        *_column_section(found, "Other columns", other_columns),
    ]
    return "\n".join(lines) + "\n"
