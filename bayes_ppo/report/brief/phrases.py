"""Groups and steps in the words that a person would use."""

import math
import re
from dataclasses import dataclass

from bayes_ppo.files import words
from bayes_ppo.report.labels import variable_label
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
_UNITS = "years|months|weeks|days|hours|minutes"
_AGE = rf"(\w+'s |current )?age( of \w+)?\W*(in )?({_UNITS})?\W*"
_NUMBERS = {1: "one", 2: "two", 3: "three", 5: "five", 10: "ten"}


def infinitive(subject: str) -> str:
    """'to be enrolled' for 'are enrolled', and 'to have voted' for 'voted'."""
    if found := re.match(r"(?:do not|don't) (.*)", subject):
        return f"not to {found[1]}"
    verb, space, rest = subject.partition(" ")
    past = f"have {verb}" if verb.endswith("ed") and not verb.endswith("eed") else verb
    return f"to {_INFINITIVES.get(verb, past)}{space}{rest}"


def capital(text: str) -> str:
    """With its first letter in upper case, and the others left alone."""
    return text[:1].upper() + text[1:]


def in_sentence(setup: Setup, name: str) -> str:
    """A variable's label, with a capital only if it is an abbreviation."""
    label = variable_label(setup, name)
    return label if label[1:2].isupper() else label[:1].lower() + label[1:]


def level_name(level: object) -> str:
    """A level, with spaces for underscores."""
    return str(level).replace("_", " ")


def natural_step(setup: Setup, name: str) -> float:
    """A round step near the variable's standard deviation; ten years for an adult's age."""
    values = setup.rows.frame[name]
    if _unit(setup, name) == "years" and _is_age(setup, name) and values.std() > 7:
        return 10.0
    power = 10.0 ** math.floor(math.log10(values.std()))
    step = min(
        (factor * power for factor in (1, 2, 5, 10)), key=lambda s: abs(math.log(s / values.std()))
    )
    return max(step, 1.0) if (values % 1 == 0).all() else step


def _is_age(setup: Setup, name: str) -> bool:
    return bool(
        re.fullmatch(
            _AGE,
            in_sentence(setup, name).lower(),
        )
    )


def _unit(setup: Setup, name: str) -> str:
    if found := re.search(rf"\b({_UNITS})\b", in_sentence(setup, name).lower()):
        return found[1]
    values = setup.rows.frame[name]
    return "years" if _is_age(setup, name) and 10 <= values.min() <= values.max() <= 115 else ""


def amount(setup: Setup, name: str, step: float) -> str:
    """'ten years', or '2.5' where the unit is unknown."""
    unit = _unit(setup, name)
    if not unit:
        return f"{step:,.10g}"
    count = _NUMBERS.get(int(step) if step % 1 == 0 else 0, f"{step:,.10g}")
    return f"{count} {unit[:-1] if step == 1 else unit}"


@dataclass(frozen=True)
class Pair:
    """Two groups, each named as a sentence's subject and as what follows 'than'."""

    higher: tuple[str, str]
    lower: tuple[str, str]


def _both(people: str, first: str, second: str) -> Pair:
    return Pair(*((f"{people} {phrase}", f"those {phrase}") for phrase in (first, second)))


def _dummy_pair(label: str, people: str) -> Pair:
    if label.lower() in ("female", "male", "woman", "man"):
        return _sexes(people, label.lower() in ("female", "woman"))
    if label in _ADJECTIVES or re.fullmatch(r"\w{3,}[^e]ed", label):
        return _both(people, f"who are {label}", f"who are not {label}")
    if label in _NOUNS:
        return _both(people, f"who are {label}s", f"who are not {label}s")
    if label in ("rural", "urban", "rural home", "urban home"):
        return _both(people, f"in {label[:5]} areas", f"outside {label[:5]} areas")
    if label.startswith("has "):
        return _both(people, f"with {label[4:]}", f"without {label[4:]}")
    return _both(people, f"recorded as “{label}”", f"not recorded as “{label}”")


def _sexes(people: str, female_first: bool) -> Pair:
    named = {"people": ("women", "men"), "adults": ("women", "men"), "children": ("girls", "boys")}
    sexes = named.get(people, (f"female {people}", f"male {people}"))
    first, second = sexes if female_first else sexes[::-1]
    return Pair((first, first), (second, second))


def level_pair(setup: Setup, name: str, level: str, base: str, people: str) -> Pair:
    """The people at one level of a variable, and those at its base."""
    label, levels = in_sentence(setup, name), (level.lower(), base.lower())
    if (level, base) == ("1", "0") or (words.yes_or_no(level), words.yes_or_no(base)) == (1, 0):
        return _dummy_pair(label, people)
    if set(levels) in ({"male", "female"}, {"men", "women"}):
        return _sexes(people, levels[0] in ("female", "women"))
    if set(levels) == {"rural", "urban"}:
        return _both(people, *(f"in {each} areas" for each in levels))
    if _PLACE.search(label.lower()):
        return _both(
            people,
            *(f"in {f'{label} ' * each.isdigit()}{level_name(each)}" for each in (level, base)),
        )
    return _both(people, *(f"whose {label} is “{level_name(each)}”" for each in (level, base)))


def step_pair(setup: Setup, name: str, step: float, people: str) -> Pair:
    """The people who are a step up on a number, and those who are a step down."""
    label, size, unit = in_sentence(setup, name), amount(setup, name, step), _unit(setup, name)
    if _is_age(setup, name):
        phrases = [
            f"who are {size} {way}" if unit else f"who are {way} by {size}"
            for way in ("older", "younger")
        ]
    elif unit and label.lower().startswith(unit):
        count, unit = size.split()
        phrases = [
            f"with {count} {way} {unit}{label[len(_unit(setup, name)) :]}"
            for way in ("more", "fewer")
        ]
    else:
        label = re.sub(rf"\W*\b(in )?{unit}\)?$", "", label) if unit else label
        phrases = [f"whose {label} is {way} by {size}" for way in ("higher", "lower")]
    return Pair((f"{people} {phrases[0]}", ""), (f"{people} {phrases[1]}", ""))
