"""What a label or a word in a survey means, in the main survey languages."""

import re
from collections.abc import Iterable

from bayes_ppo.files.names import fold

_YES = """yes y true t si sí sì sim oui ja da да так tak ano áno igen kyllä jah jā taip evet ya iya
ndiyo ndio có oo opo ναι כן نعم بله بلی ہاں हाँ हां হ্যাঁ 是 是的 有 はい 예 네 ใช่ አዎ
positive vrai wahr verdadero verdadeiro vero waar"""
_NO = """no n false f not non não nao nein nee nej nei ne nie nu нет ні не nem ei nē hayır hayir
tidak hapana không hindi όχι οχι לא لا خیر نه نہیں नहीं না 否 不是 没有 沒有 いいえ 아니오 아니요 ไม่
ไม่ใช่ አይ negative faux falsch falso onwaar"""
_ANSWERS = {fold(word): 1 for word in _YES.split()} | {fold(word): 0 for word in _NO.split()}
# T is "true", but also Indonesian "tidak". Tak is a yes in Polish, and a no in Malay.
_YES_OR_NO = {"t", "tak"}
_NEGATION = re.compile(
    r"not?|non|none|neither|nor|nothing|never|without|cannot|\w+n't|aucune?|ning[uú]n[oa]?|nenhuma?"
    r"|pas|sans|sin|n[ãa]o|sem|nicht|keine?|не|без"
)
_CODE_PREFIX = re.compile(r"^[\[(]?-?\d+[\]).:= -]+(?=\D)")
_LEADING_NUMBER = re.compile(r"[\[(]?(?P<number>-?\d+)(?P<separator> ?[\]).:=]| -(?! ?\d))?")
_UNKNOWN = re.compile(
    r"\b(missing(?! (?!data|value|info|answer|respons|code|system|dk|(or|in|on|by|due)\b)\w)"
    r"|dk|d/k|do(es)?(n'?t| not) know|unknown|inconsistent|not a de ?jure|not known|not sure|unsure"
    r"|refus(ed|al|é)?|(refuse|declined?|skipped)(?! (?!to\b)\w)"
    r"|no (answer|response|reply|information|data)"
    r"|non-? ?response|not (in universe|applicable|asked|stated|ascertained|reported|recorded"
    r"|answered|specified)|niu|inap(plicable)?|(legitimate|valid) skip|prefer not"
    r"|(can'?t|cannot|don'?t|do not) (remember|recall|say)|ne sai[st] pas|nsp|manquante?"
    r"|non déclaré|sans (réponse|objet)|no sabe|no responde|no contesta|ns/n[cr]|no aplica"
    r"|sin (dato|respuesta|información)|ignorado|não (sabe|respondeu|se aplica)|weiss nicht"
    r"|keine angabe|non (so|sa|risponde)|не знаю|не знает|нет ответа|затрудняюсь|bilmiyor(um)?"
    r"|tidak tahu|sijui|hajui)\b|لا أعرف|لا يعرف|不知道|पता नहीं|^n/?a$|^null$"
)
# Here 'missing' is an answer about the card, and not the lack of an answer.
_LOST = re.compile(r"(card|certificate|document|proof)s? (is )?missing|missing (card|certif|docum)")
_RECALL = re.compile(
    r"reported by|(mother|caretaker|respondent)'?s? (report|recall)|(from|by) (recall|memory)"
)
_SHOWN = re.compile(
    r"\b(?P<un>un)?(seen|shown|showed|observed|verified|presented|available|vue?s?|présentée?s?"
    r"|vist[oa]s?|mostr[óa]\w*|verificad[oa]s?|gesehen|vorgelegt)\b"
    r"|\b(from|on|with|without|no) (the )?card\b"
)


def without_code(text: object) -> str:
    """A label in the form in which two spellings are equal: 'north' for '4. North'."""
    return _CODE_PREFIX.sub("", fold(text)).replace("_", " ").strip(" .!")


def is_same_label(first: object, second: object) -> bool:
    """Whether two labels differ only by a code in front.

    The 3 of '3 doses' is a count, not a code.
    """
    if without_code(first) != without_code(second):
        return False
    first_code = _LEADING_NUMBER.match(fold(first))
    second_code = _LEADING_NUMBER.match(fold(second))
    if first_code is None or second_code is None:
        return True
    if float(first_code["number"]) == float(second_code["number"]):
        return True
    return bool(first_code["separator"] and second_code["separator"])


def _words(text: object) -> list[str]:
    return re.split(r"[\s,;:/()-]+", without_code(text))


def yes_or_no(text: object) -> int | None:
    """1 or 0 if the whole text says yes or no."""
    return _ANSWERS.get(without_code(text))


def answers(texts: Iterable[object]) -> dict[object, int]:
    """1 or 0 for each of a column's texts that says yes or no, in the company of the others."""
    found = {text: said for text in texts if (said := yes_or_no(text)) is not None}
    others = {without_code(text): said for text, said in found.items()}
    has_other_yes = any(said and word not in (*_YES_OR_NO, "true") for word, said in others.items())
    if has_other_yes or "tidak" in others:
        return {text: said for text, said in found.items() if without_code(text) not in _YES_OR_NO}
    return found


def opens_with(text: object) -> int | None:
    """1 or 0 for a text such as 'Yes' or 'Yes, covered', but not for 'No procede'."""
    return _ANSWERS.get(re.split(r" ?[,;:(–-]", without_code(text))[0])


def is_unknown(text: object) -> bool:
    """Whether it says that there is no answer: missing, refused, don't know or not asked."""
    return bool(_UNKNOWN.search(without_code(text))) and not _LOST.search(without_code(text))


def is_negated(text: object) -> bool:
    """Whether it has a word such as 'not'."""
    return any(map(_NEGATION.fullmatch, _words(text)))


def negates(negative: object, positive: object) -> bool:
    """Whether the first is the second with a negation: 'Did not vote' and 'Voted', 'Uninsured'."""
    if is_negated(positive) or is_unknown(negative) or is_unknown(positive):
        return False
    stems = {word[:4] for word in _words(positive) if len(word) > 2}
    words = _words(negative)
    if is_negated(negative):
        return any(word[:4] in stems for word in words)
    return any(
        word.startswith(("un", "non")) and re.sub("^(un|non)", "", word) in _words(positive)
        for word in words
    )


def lacks_it(text: object) -> bool:
    """Whether a text that is silent on proof says no in other words, as 'Never had one' does."""
    return not is_unknown(text) and (is_negated(text) or opens_with(text) == 0)


def proof_shown(text: object) -> bool | None:
    """Whether a text such as 'Yes, card not seen' says that proof was shown, or None."""
    if _RECALL.search(without_code(text)) and not is_unknown(text):
        return False
    found = _SHOWN.search(without_code(text))
    if found is None or is_unknown(text):
        return None
    return not (found["un"] or is_negated(text))


def say_the_same(first: object, second: object) -> bool:
    """Whether two texts are one answer, as 'Y' and 'yes' are, or 'F' and 'Female'."""
    said = answers([first, second])
    if len(said) == 2:
        return said[first] == said[second]
    if proof_shown(first) is not None:
        tests = (proof_shown, opens_with, is_negated)
        return all(test(first) == test(second) for test in tests)
    short, long = sorted([str(first), str(second)], key=len)
    is_abbreviation = short.isalpha() and len(short) == 1 and len(long) > 3 and not long.isupper()
    return is_abbreviation and fold(long).startswith(fold(short))
