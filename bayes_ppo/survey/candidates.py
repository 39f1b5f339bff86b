"""Looking through a file for a checked question, and for the survey's design."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_ppo.errors import DataError
from bayes_ppo.files import words
from bayes_ppo.files.column import Column, make_column
from bayes_ppo.files.names import fold
from bayes_ppo.files.raw import RawTable
from bayes_ppo.files.source import Source
from bayes_ppo.survey.coding import infer

_MOST_VALUES = 9
_MOST_FOUND = 12
_NEIGHBOURS = 15
_PROOF = re.compile(r"\b(proof|proved|validat\w+|verif\w+|may i see)\b")
_DOCUMENT = re.compile(r"\b(cards?|certificates?|documents?|booklets?|carte|carnet|tarjeta)\b")
_SEEN = re.compile(r"\b(seen|shown|showed|available|observed|vue?|vist[oa])\b")
_COVARIATE = re.compile(
    r"\b(age|sex|gender|female|male|educ\w*|school\w*|wealth|w?index\d*|income|poverty|region"
    r"|province|district|urban|rural|residence|area|religion|ethnic\w*|race|marital|married"
    r"|literacy|household (size|members))\b"
)
_KINDS = {
    "card": r"\b(seen|shown|showed|may i see|cards?|vue?|vist[oa])\b",
    "record": r"\b(in (the )?regist(er|ry)|(administrative|official) records?|voter file)\b",
}
# By role: the names that surveys use, and the words of a label.
_DESIGN = {
    "weights": (
        r"(.*_)?(p?weights?|wgt|wt|poids|peso|pond)(_.*|\d*)|\w+(weight|wgt|wt)\d*|wt\w+|[hm]?v005",
        r"(sampl\w+|survey|design|final|person|household|interview|exam|'s) weight|weighting"
        r"|poids d.échantillon|pondération|ponderador|factor de expansi",
    ),
    "cluster": (
        r"(.*_)?(cluster|psu|grappe|conglomerado|upm)(_.*|id|\d*)|\w+psu|[hm]?v0[02]1|hh1",
        r"cluster|primary sampling unit|\bpsu\b|enumeration area|grappe|conglomerado",
    ),
    "strata": (
        r"\w*(strat(um|a|e|o)?|stra)(_.*|id|\d*)|estrato|[hm]?v022",
        r"\be?strat(um|a|e|o|ification)\b",
    ),
}
_BODY_WEIGHT = re.compile(r"kilo|\bkg\b|gram|pounds|\blbs?\b|birth|body|height|for age|measure")


@dataclass(frozen=True)
class Counted:
    """A column's name and label, and each value's text, count and likely meaning (or None)."""

    name: str
    label: str
    values: list[tuple[Any, str, int, str | None]]
    blank: int


@dataclass(frozen=True)
class Question:
    """A checked question. Without an `answer`, the `check` holds both, or none was found."""

    check: Counted
    answer: Counted | None = None

    @property
    def holds_both(self) -> bool:
        """Whether one column has the answer and the check."""
        return any(meaning == "not_proved" for *_, meaning in self.check.values)

    @property
    def proof(self) -> str | None:
        """The kind of check, if its labels show which it is."""
        texts = [self.check.name, self.check.label]
        texts += [label or str(value) for value, label, *_ in self.check.values]
        text = _spaced(" ".join(texts))
        kinds = [kind for kind, pattern in _KINDS.items() if re.search(pattern, text)]
        return kinds[0] if len(kinds) == 1 else None


@dataclass(frozen=True)
class Candidates:
    """What a first look at a file found. `columns` has the label of each that is not empty."""

    rows: int
    columns: dict[str, str]
    questions: list[Question]
    design: dict[str, list[str]]
    covariates: list[str]
    notes: tuple[str, ...]
    region_and_area: tuple[str, str] | None  # what to make strata of, if clusters have none


def _distinct(cells: pd.Series) -> list[Any]:
    try:
        return [value for value in cells.dropna().unique() if value != ""]
    except TypeError:  # lists or records, which no model can use
        return []


def _texts(raw: RawTable, name: str, values: Any) -> list[str]:
    labels = raw.value_labels.get(name, {})
    return [str(labels.get(value, value)) for value in values]


def _spaced(text: str) -> str:
    return fold(re.sub("(?<=[a-z])(?=[A-Z])", " ", text)).replace("_", " ")


def _title(raw: RawTable, name: str) -> str:
    return _spaced(f"{name} {raw.labels.get(name, '')}")


def _looks_like_a_check(raw: RawTable, name: str, values: Any) -> int:
    """How strongly a column speaks of proof.

    It is 3 if its values do, 2 if its name or label does, and 1 if those have only a word such as
    'card' or 'seen'.
    """
    texts = _texts(raw, name, [*values, *raw.value_labels.get(name, {})])
    if {True, False} <= {words.proof_shown(text) for text in texts}:
        return 3
    title = _title(raw, name)
    hints = bool(_DOCUMENT.search(title)) + bool(_SEEN.search(title))
    return 0 if len(values) < 2 else 2 if _PROOF.search(title) else hints


def _counted(column: Column, as_check: bool) -> Counted:
    values = column.distinct(~column.absent)
    texts = {value: str(column.value_labels.get(value, value)) for value in values}
    shown = {value: words.proof_shown(text) if as_check else None for value, text in texts.items()}
    meanings = {v: "yes" if m else "no" for v, m in infer(column, values).items()}
    if {True, False} <= set(shown.values()):
        noes = [v for v in values if shown[v] is None and words.lacks_it(texts[v])]
        noes += [v for v in values if re.fullmatch(r"(no|without) (\w+ )?card", fold(texts[v]))] * (
            sum(seen is False for seen in shown.values()) > 1
        )
        names = ("not_proved", "proved") if noes else ("no", "yes")
        meanings = {v: names[seen] for v, seen in shown.items() if seen is not None}
        meanings |= dict.fromkeys(noes, "no")
    meanings |= {value: "missing" for value in values if words.is_unknown(texts[value])}
    counts = {value: int(column.where([value]).sum()) for value in values}
    rows = [(v, column.value_labels.get(v, ""), counts[v], meanings.get(v)) for v in values]
    return Counted(column.name, column.label, rows, int(column.absent.sum()))


def _answer_for(check: Column, others: list[Column], strict: bool) -> Column | None:
    """The column whose yeses are most nearly those who were checked, or who passed the check.

    If `strict`, the check must have been asked of the yeses and of nobody else.
    """
    passing = [value for value, *_, meaning in _counted(check, True).values if meaning == "yes"]
    passed, scores = check.where(passing or [1]), {}
    for other in others:
        meanings = infer(other, other.distinct(~other.absent))
        yes = other.where([value for value in meanings if meanings[value]] or [1])
        varies = (~yes & ~other.absent).any() and (yes & ~passed).any()
        if not (passed.any() and varies and np.mean(yes[passed]) > 0.98):
            continue
        follows = np.mean(yes[~check.absent]) > 0.98
        if (follows and np.mean(check.absent[yes]) < 0.1) or (
            not strict and np.mean(yes[~passed]) < 0.9
        ):
            scores[other.name] = (follows, -yes.sum())
    return max((o for o in others if o.name in scores), key=lambda o: scores[o.name], default=None)


def _asked_only_after(column: Column, others: list[Column]) -> Column | None:
    """Another check, if only those who passed it have a value in this column."""
    filled = ~column.absent
    for other in others:
        counted = _counted(other, True).values
        shown = [value for value, label, *_ in counted if words.proof_shown(label or value)]
        passed = other.where(shown)
        is_skipped = (~passed & ~other.absent & ~filled).any()
        if shown and is_skipped and np.mean(passed[filled]) > 0.98:
            return other
    return None


def _design(raw: RawTable, distinct: dict[str, Any]) -> Iterator[tuple[str, list[str]]]:
    for role, (names, labels) in _DESIGN.items():
        found = []
        for name, values in distinct.items():
            label = fold(raw.labels.get(name, ""))
            if len(values) < 2 or not (re.fullmatch(names, fold(name)) or re.search(labels, label)):
                continue
            numbers = pd.to_numeric(
                pd.Series(values).astype(str).str.replace(",", "."), errors="coerce"
            )
            weighs = (numbers >= 0).mean() > 0.9 and not _BODY_WEIGHT.search(
                f"{fold(name)} {label}".replace("_", " ")
            )
            # Bodies weigh a few kilograms to a few hundred pounds, and vary less than that.
            bodily = 2.2 < numbers.median() < 300 and numbers.std() < 0.5 * numbers.median()
            if role != "weights" or (weighs and (re.search(labels, label) or not bodily)):
                found.append(name)
        yield role, found[:_MOST_FOUND]


def _region_and_area(
    raw: RawTable, distinct: Mapping[str, Sequence[object]]
) -> tuple[str, str] | None:
    """Two columns of codes: the region, and whether the place is urban or rural."""

    def first(pattern: str, most: int) -> str | None:
        for name, values in distinct.items():
            are_codes = all(re.fullmatch(r"\d{1,2}(\.0)?", str(value)) for value in values)
            if 1 < len(values) <= most and are_codes and re.search(pattern, _title(raw, name)):
                return name
        return None

    region = first(r"\b(hh7|h?v024|r[eé]gi[oó]n|province|governorate)\b", 99)
    area = first(r"\b(hh6|h?v025|area|urban|rural|milieu|place of residence)\b", 3)
    return (region, area) if region and area and region != area else None


def _covariates(raw: RawTable, distinct: dict[str, Any]) -> list[str]:
    """The usual background columns that nearly everyone answered, the plainest titles first."""
    found = [
        name
        for name, cells in raw.frame.items()
        if len(distinct[name]) > 1
        and _COVARIATE.search(_title(raw, name))
        and (cells.notna() & (cells != "")).mean() > 0.8
    ]
    return sorted(found, key=lambda name: len(_title(raw, name).split()))


def find_candidates(source: Source) -> Candidates:
    """Shortlist columns from the first rows, and then count those over the whole file."""
    raw = source.preview()
    distinct = {name: _distinct(cells) for name, cells in raw.frame.items()}
    few = [name for name, values in distinct.items() if 0 < len(values) <= _MOST_VALUES]
    strength = {name: _looks_like_a_check(raw, name, distinct[name]) for name in few}
    checks = sorted((name for name in few if strength[name]), key=lambda name: -strength[name])
    near = {
        name: few[max(few.index(name) - _NEIGHBOURS, 0) : few.index(name) + _NEIGHBOURS]
        for name in checks[: 3 * _MOST_FOUND]
    }
    whole = source.table(
        [
            next(name for name in distinct if distinct[name]),
            *(name for names in near.values() for name in names),
        ]
    )
    columns = {}
    for name in whole.frame:
        try:
            columns[name] = make_column(whole, name, source.options)
        except DataError:
            continue  # a column of unclear numbers is no yes/no question
    questions = []
    notes = list(whole.notes)
    for name in (name for name in near if name in columns):
        question = Question(_counted(columns[name], True))
        others = [columns[other] for other in near[name] if other in columns and other != name]
        if question.holds_both and (card := _asked_only_after(columns[name], others)):
            notes.append(
                f"{name} is filled in only where {card.name} says that proof was shown. So it is "
                "not the whole question: the other respondents' answers are in another column."
            )
            continue
        if not question.holds_both and (
            answer := _answer_for(columns[name], others, strength[name] == 1)
        ):
            question = Question(question.check, _counted(answer, False))
        if len(question.check.values) > 1 and (question.answer or strength[name] == 3):
            questions.append(question)
    labels = {name: raw.labels.get(name, "") for name, values in distinct.items() if values}
    design, questions = dict(_design(raw, distinct)), questions[:_MOST_FOUND]
    taken = {name for names in design.values() for name in names}
    taken |= {part.name for q in questions for part in (q.check, q.answer) if part}
    covariates = [name for name in _covariates(raw, distinct) if name not in taken]
    return Candidates(
        len(whole.frame),
        labels,
        questions,
        design,
        covariates[: 2 * _MOST_FOUND],
        tuple(notes),
        _region_and_area(raw, distinct) if design["cluster"] and not design["strata"] else None,
    )
