"""Looking through a file for a question whose yeses were checked."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from bayes_ppo.errors import DataError, listing
from bayes_ppo.files import words
from bayes_ppo.files.column import Column, make_column
from bayes_ppo.files.names import fold
from bayes_ppo.files.raw import RawTable
from bayes_ppo.files.source import Source
from bayes_ppo.spec.options import Code
from bayes_ppo.survey.coding import infer

MOST_FOUND = 12
_MOST_VALUES = 9
_NEIGHBOURS = 15  # columns on each side of a check, among which its answer is sought
_NEARLY_ALL = 0.98
_MOST = 0.8
_PROOF = re.compile(r"\b(proof|proved|validat\w+|verif\w+|may i see)\b")
_DOCUMENT = re.compile(r"\b(cards?|certificates?|documents?|booklets?|carte|carnet|tarjeta)\b")
_SEEN = re.compile(r"\b(seen|shown|showed|available|observed|vue?|vist[oa])\b")
_NO_CARD = re.compile(r"(no|without) (\w+ )?card")
_KINDS = {
    "card": r"\b(seen|shown|showed|may i see|cards?|vue?|vist[oa])\b",
    "record": r"\b(in (the )?regist(er|ry)|(administrative|official) records?|voter file)\b",
}


class CountedValue(NamedTuple):
    """A value, its label, its rows, and the key of a specification under which it may belong."""

    value: Code
    label: str
    rows: int
    meaning: str | None


@dataclass(frozen=True)
class Counted:
    """A column's name, label and values, and its number of blanks."""

    name: str
    label: str
    values: list[CountedValue]
    blank: int

    def meaning(self, wanted: str | None) -> list[Code]:
        """The values that have a meaning, such as "yes"; or those that have none."""
        return [each.value for each in self.values if each.meaning == wanted]


@dataclass(frozen=True)
class Question:
    """A checked question. Without an `answer`, the `check` holds both, or none was found.

    A `follow_up` is a question that is asked only of those who said no.
    """

    check: Counted
    answer: Counted | None = None
    follow_up: Counted | None = None

    @property
    def holds_both(self) -> bool:
        """Whether one column has the answer and the check."""
        return bool(self.check.meaning("not_proved"))

    @property
    def proof(self) -> str | None:
        """The kind of check, if its labels show which it is."""
        texts = [self.check.name, self.check.label]
        texts += [each.label or str(each.value) for each in self.check.values]
        text = _spaced(" ".join(texts))
        kinds = [kind for kind, pattern in _KINDS.items() if re.search(pattern, text)]
        return kinds[0] if len(kinds) == 1 else None


class _Evidence(IntEnum):
    """How strongly a column speaks of proof."""

    NONE = 0
    ONE_WORD = 1  # its name or label has a word such as 'card' or 'seen'
    TITLE = 2
    VALUES = 3


def _spaced(text: str) -> str:
    """In lower case, with spaces between the words of camelCase and snake_case."""
    return fold(re.sub("(?<=[a-z])(?=[A-Z])", " ", text)).replace("_", " ")


def title(raw: RawTable, name: str) -> str:
    """A column's name and label, as words to search."""
    return _spaced(f"{name} {raw.labels.get(name, '')}")


def _evidence(raw: RawTable, name: str, values: list[Code]) -> _Evidence:
    labels = raw.value_labels.get(name, {})
    texts = [str(labels.get(value, value)) for value in [*values, *labels]]
    if {True, False} <= {words.proof_shown(text) for text in texts}:
        return _Evidence.VALUES
    if len(values) < 2:
        return _Evidence.NONE
    text = title(raw, name)
    hints = [_DOCUMENT.search(text), _SEEN.search(text)]
    if _PROOF.search(text) or all(hints):
        return _Evidence.TITLE
    return _Evidence.ONE_WORD if any(hints) else _Evidence.NONE


def _meanings_of_proof(texts: Mapping[Code, str]) -> dict[Code, str]:
    """What each value means, if some say that proof was shown and others that it was not."""
    shown = [value for value, text in texts.items() if words.proof_shown(text)]
    not_shown = [value for value, text in texts.items() if words.proof_shown(text) is False]
    if not (shown and not_shown):
        return {}
    others = [value for value in texts if value not in shown + not_shown]
    noes = [value for value in others if words.lacks_it(texts[value])]
    if len(not_shown) > 1:  # beside "has a card, not seen", "no card" is the answer no
        noes += [value for value, text in texts.items() if _NO_CARD.fullmatch(fold(text))]
    if not noes:
        return dict.fromkeys(shown, "yes") | dict.fromkeys(not_shown, "no")
    meanings = dict.fromkeys(shown, "proved") | dict.fromkeys(not_shown, "not_proved")
    return meanings | dict.fromkeys(noes, "no")


def _counted(column: Column, as_check: bool) -> Counted:
    values = column.distinct(~column.absent)
    texts = {value: str(column.value_labels.get(value, value)) for value in values}
    meanings = _meanings_of_proof(texts) if as_check else {}
    if not meanings:
        meanings = {value: "yes" if said else "no" for value, said in infer(column, values).items()}
    meanings |= {value: "missing" for value in values if words.is_unknown(texts[value])}
    counted = []
    for value in values:
        label = column.value_labels.get(value, "")
        rows = int(column.where([value]).sum())
        counted.append(CountedValue(value, label, rows, meanings.get(value)))
    return Counted(column.name, column.label, counted, int(column.absent.sum()))


def _answer_for(check: Column, others: list[Column], strict: bool) -> Column | None:
    """The column whose yeses are most nearly those who were checked, or who passed the check.

    If `strict`, the check must have been asked of the yeses and of nobody else.
    """
    passed = check.where(_counted(check, as_check=True).meaning("yes") or [1])
    if not passed.any():
        return None
    scores = {}
    for position, other in enumerate(others):
        meanings = infer(other, other.distinct(~other.absent))
        yes = other.where([value for value in meanings if meanings[value]] or [1])
        varies = (~yes & ~other.absent).any() and (yes & ~passed).any()
        if not varies or np.mean(yes[passed]) <= _NEARLY_ALL:
            continue
        only_yeses_were_checked = np.mean(yes[~check.absent]) > _NEARLY_ALL
        follows = only_yeses_were_checked and np.mean(check.absent[yes]) < 0.1
        if follows or (not strict and np.mean(yes[~passed]) < 0.9):
            scores[position] = (only_yeses_were_checked, -yes.sum())
    if not scores:
        return None
    return others[max(scores, key=scores.__getitem__)]


def _asked_only_after(column: Column, others: list[Column]) -> Column | None:
    """Another check, if only those who passed it have a value in this column."""
    filled = ~column.absent
    for other in others:
        values = other.distinct(~other.absent)
        shown = [each for each in values if words.proof_shown(other.value_labels.get(each) or each)]
        passed = other.where(shown)
        is_skipped = (~passed & ~other.absent & ~filled).any()
        if shown and is_skipped and np.mean(passed[filled]) > _NEARLY_ALL:
            return other
    return None


def _follow_up(question: Question, columns: dict[str, Column], later: list[str]) -> Counted | None:
    """The first `later` yes/no question that is put to the noes, and not to those with proof."""
    if not (question.answer or question.holds_both):
        return None
    answer = question.answer or question.check
    first = columns[answer.name]
    yes = first.where([*answer.meaning("yes"), *answer.meaning("proved")])
    no = first.where(answer.meaning("no"))
    if not (yes.any() and no.any()):
        return None
    for name in later:
        counted = _counted(columns[name], as_check=False)
        filled = columns[name].where([*counted.meaning("yes"), *counted.meaning("no")])
        is_for_noes = np.mean(~filled[yes]) > _NEARLY_ALL and np.mean(filled[no]) > _MOST
        if is_for_noes and counted.meaning("yes"):
            return counted
    return None


class FoundQuestions(NamedTuple):
    """The questions, the likeliest first; notes for the user; and the file's number of rows."""

    questions: list[Question]
    notes: list[str]
    rows: int


def find_questions(
    source: Source, preview: RawTable, distinct: Mapping[str, list[Code]]
) -> FoundQuestions:
    """Shortlist columns by the `distinct` values of the `preview`, and then read those whole."""
    few_valued = [name for name, values in distinct.items() if 0 < len(values) <= _MOST_VALUES]
    evidence = {name: _evidence(preview, name, distinct[name]) for name in few_valued}
    checks = sorted(filter(evidence.get, few_valued), key=lambda name: -evidence[name])
    neighbours = {}
    for name in checks[: 3 * MOST_FOUND]:
        position = few_valued.index(name)
        neighbours[name] = few_valued[max(position - _NEIGHBOURS, 0) : position + _NEIGHBOURS]

    any_column = next(name for name in distinct if distinct[name])  # so that the rows are counted
    whole = source.table([any_column, *(name for near in neighbours.values() for name in near)])
    columns = {}
    for name in whole.frame:
        try:
            columns[name] = make_column(whole, name, source.options)
        except DataError:
            continue  # a column of unclear numbers is no yes/no question

    questions = []
    asked_after: dict[str, list[str]] = {}
    for name, near in neighbours.items():
        if name not in columns:
            continue
        others = [columns[other] for other in near if other in columns and other != name]
        question = Question(_counted(columns[name], as_check=True))
        if question.holds_both:
            card = _asked_only_after(columns[name], others)
            if card:
                asked_after.setdefault(card.name, []).append(name)
                continue
        else:
            answer = _answer_for(columns[name], others, evidence[name] is _Evidence.ONE_WORD)
            if answer:
                question = Question(question.check, _counted(answer, as_check=False))
        is_convincing = question.answer or evidence[name] is _Evidence.VALUES
        if len(question.check.values) > 1 and is_convincing:
            later = [other for other in near[near.index(name) + 1 :] if other in columns]
            questions.append(replace(question, follow_up=_follow_up(question, columns, later)))
    notes = list(whole.notes)
    for card_name, names in asked_after.items():
        subject = f"{names[0]} is" if len(names) == 1 else f"Each of {listing(names, 3)} is"
        notes.append(
            f"{subject} filled in only where {card_name} says that proof was shown. So it is not "
            "the whole question: the other respondents' answers are in another column."
        )
    return FoundQuestions(questions[:MOST_FOUND], notes, len(whole.frame))
