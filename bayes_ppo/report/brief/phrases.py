"""Groups and steps in the words that a person would use."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

from bayes_ppo.errors import without_capital
from bayes_ppo.files import words
from bayes_ppo.report.labels import variable_label, with_minus_signs
from bayes_ppo.survey.setup import Setup

_INFINITIVES = {
    "are": "be", "were": "have been", "can": "be able to", "had": "have had", "got": "have got",
    "took": "have taken", "went": "have gone", "paid": "have paid", "made": "have made",
    "saw": "have seen", "gave": "have given", "bought": "have bought", "did": "have done",
}  # fmt: skip
_PLACE = re.compile(r"\b(region|district|province|state|county|zone|city|division|governorate)\b")
_ADJECTIVES = {
    "white",
    "black",
    "hispanic",
    "female",
    "male",
    "literate",
    "pregnant",
    "born abroad",
}
_NOUNS = {"homeowner", "smoker", "veteran", "citizen", "student", "immigrant"}
_VERB_AFTER_HAS = re.compile(
    r"(ever|been|had|got|given|taken|seen|heard|paid|attended|received|visited|used|worked)\b"
)
_UNITS = "years|months|weeks|days|hours|minutes"
_AGE = rf"(\w+'s |current )?age( of \w+)?\W*(in )?({_UNITS})?\W*"
_NUMBERS = {1: "one", 2: "two", 3: "three", 5: "five", 10: "ten"}


def infinitive(subject: str) -> str:
    """'to be enrolled' for 'are enrolled', and 'to have voted' for 'voted'."""
    negation = re.match(r"(?:do not|don't) (.*)", subject)
    if negation:
        return f"not to {negation[1]}"
    verb, space, rest = subject.partition(" ")
    if verb in _INFINITIVES:
        verb = _INFINITIVES[verb]
    elif verb.endswith("ed") and not verb.endswith("eed"):
        verb = f"have {verb}"
    return f"to {verb}{space}{rest}"


def capital(text: str) -> str:
    """With its first letter in upper case, and the others left alone."""
    return text[:1].upper() + text[1:]


def in_sentence(setup: Setup, name: str) -> str:
    """A variable's label, with a capital only if it is an abbreviation."""
    return without_capital(variable_label(setup, name))


def level_name(level: object) -> str:
    """A level, with spaces for underscores, and true minus signs."""
    return with_minus_signs(str(level).replace("_", " "))


def natural_step(setup: Setup, name: str) -> float:
    """A round step near the variable's standard deviation; ten years for an adult's age."""
    values = setup.rows.frame[name]
    deviation = values.std()
    if _unit(setup, name) == "years" and _is_age(setup, name) and deviation > 7:
        return 10.0
    power_of_ten = 10.0 ** math.floor(math.log10(deviation))
    round_steps = [factor * power_of_ten for factor in (1, 2, 5, 10)]
    nearest = min(round_steps, key=lambda step: abs(math.log(step / deviation)))
    are_whole_numbers = (values % 1 == 0).all()
    if are_whole_numbers:
        return max(nearest, 1.0)
    return nearest


def _is_age(setup: Setup, name: str) -> bool:
    label = in_sentence(setup, name).lower()
    return re.fullmatch(_AGE, label) is not None


def _unit(setup: Setup, name: str) -> str:
    """The unit of time that a variable's label or values imply, in the plural; or else ''."""
    label = in_sentence(setup, name).lower()
    stated_unit = re.search(rf"\b({_UNITS})\b", label)
    if stated_unit:
        return stated_unit[1]
    values = setup.rows.frame[name]
    if _is_age(setup, name) and 10 <= values.min() <= values.max() <= 115:
        return "years"
    return ""


def amount(setup: Setup, name: str, step: float) -> str:
    """'ten years', or '2.5' where the unit is unknown."""
    count = f"{step:,.10g}"
    unit = _unit(setup, name)
    if not unit:
        return count
    if step % 1 == 0:
        count = _NUMBERS.get(int(step), count)
    if step == 1:
        unit = unit.removesuffix("s")
    return f"{count} {unit}"


class Group(NamedTuple):
    """A group's name as a sentence's subject, and as what follows 'than'.

    For example 'children in rural areas' and 'those in rural areas'. The second is empty if the
    first is already a comparison, as 'children who are one year older' is.
    """

    as_subject: str
    after_than: str


@dataclass(frozen=True)
class Pair:
    """The two groups that an effect compares. It is the `higher` one's chance less the other's."""

    higher: Group
    lower: Group


def _described_pair(people: str, higher: str, lower: str) -> Pair:
    """Two groups, each told by a phrase that follows `people`, such as 'in rural areas'."""
    return Pair(
        higher=Group(f"{people} {higher}", f"those {higher}"),
        lower=Group(f"{people} {lower}", f"those {lower}"),
    )


def _sexes(people: str, female_first: bool) -> Pair:
    if people in ("people", "adults"):
        females = Group("women", "women")
        males = Group("men", "men")
    elif people == "children":
        females = Group("girls", "girls")
        males = Group("boys", "boys")
    else:
        females = Group(f"female {people}", f"female {people}")
        males = Group(f"male {people}", f"male {people}")
    if female_first:
        return Pair(females, males)
    return Pair(males, females)


def _dummy_pair(label: str, people: str) -> Pair:
    """The people of whom a yes-or-no variable is true, and the others."""
    if label.lower() in ("female", "male", "woman", "man"):
        return _sexes(people, female_first=label.lower() in ("female", "woman"))
    is_participle = re.fullmatch(r"\w{3,}[^e]ed", label) is not None
    if label in _ADJECTIVES or is_participle:
        return _described_pair(people, f"who are {label}", f"who are not {label}")
    if label in _NOUNS:
        return _described_pair(people, f"who are {label}s", f"who are not {label}s")
    if label in ("rural", "urban", "rural home", "urban home"):
        area = label.removesuffix(" home")
        return _described_pair(people, f"in {area} areas", f"outside {area} areas")
    if label.startswith("has "):
        rest = label.removeprefix("has ")
        if _VERB_AFTER_HAS.match(rest):
            return _described_pair(people, f"who have {rest}", f"who have not {rest}")
        return _described_pair(people, f"with {rest}", f"without {rest}")
    return _described_pair(people, f"recorded as “{label}”", f"not recorded as “{label}”")


def is_a_place(label: str) -> bool:
    """Whether a variable's label says that its levels are regions, districts or the like."""
    return _PLACE.search(label.lower()) is not None


def place_name(label: str, level: str) -> str:
    """'north', or 'district 7' where the place has only a number."""
    if level.isdigit():
        return f"{label} {level}"
    return level_name(level)


def level_pair(setup: Setup, name: str, level: str, base: str, people: str) -> Pair:
    """Name the people at one level of a variable, and those at its base.

    Parameters
    ----------
    setup : Setup
        The model, which has the variable's label.
    name : str
        The variable.
    level, base : str
        The levels of the pair's `higher` and `lower` groups.
    people : str
        Whom the brief is about, such as 'children'.
    """
    label = in_sentence(setup, name)
    is_one_against_zero = level == "1" and base == "0"
    is_yes_against_no = words.yes_or_no(level) == 1 and words.yes_or_no(base) == 0
    if is_one_against_zero or is_yes_against_no:
        return _dummy_pair(label, people)
    both_levels = {level.lower(), base.lower()}
    if both_levels in ({"male", "female"}, {"men", "women"}):
        return _sexes(people, female_first=level.lower() in ("female", "women"))
    if both_levels == {"rural", "urban"}:
        return _described_pair(people, f"in {level.lower()} areas", f"in {base.lower()} areas")
    if is_a_place(label):
        return _described_pair(
            people, f"in {place_name(label, level)}", f"in {place_name(label, base)}"
        )
    return _described_pair(
        people, f"whose {label} is “{level_name(level)}”", f"whose {label} is “{level_name(base)}”"
    )


def step_pair(setup: Setup, name: str, step: float, people: str) -> Pair:
    """Name the people who are a step up on a number, and those who are a step down.

    Parameters
    ----------
    setup : Setup
        The model, which has the variable's label and values.
    name : str
        The variable.
    step : float
        The step's size, in the variable's units.
    people : str
        Whom the brief is about, such as 'children'.
    """
    label = in_sentence(setup, name)
    size = amount(setup, name, step)
    unit = _unit(setup, name)
    is_age = _is_age(setup, name)
    if is_age and unit:
        higher = f"who are {size} older"
        lower = f"who are {size} younger"
    elif is_age:
        higher = f"who are older by {size}"
        lower = f"who are younger by {size}"
    elif unit and label.lower().startswith(unit):  # such as "years of schooling"
        count, counted_unit = size.split()
        rest_of_label = label[len(unit) :]
        higher = f"with {count} more {counted_unit}{rest_of_label}"
        lower = f"with {count} fewer {counted_unit}{rest_of_label}"
    else:
        if unit:  # the size names it, so the label need not end with it
            label = re.sub(rf"\W*\b(in )?{unit}\)?$", "", label)
        higher = f"whose {label} is higher by {size}"
        lower = f"whose {label} is lower by {size}"
    return Pair(Group(f"{people} {higher}", ""), Group(f"{people} {lower}", ""))
