"""A first look at a file: its likely design, covariates and checked questions."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from bayes_ppo.files.names import fold
from bayes_ppo.files.raw import RawTable
from bayes_ppo.files.source import Source
from bayes_ppo.spec.options import Code
from bayes_ppo.survey.questions import MOST_FOUND, Question, find_questions, title

_COVARIATE = re.compile(
    r"\b(age|sex|gender|female|male|educ\w*|school\w*|wealth|w?index\d*|income|poverty|region"
    r"|province|district|urban|rural|residence|area|religion|ethnic\w*|race|marital|married"
    r"|literacy|household (size|members))\b"
)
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
class Candidates:
    """What a first look at a file found. `columns` has the label of each that is not empty."""

    rows: int
    columns: dict[str, str]
    questions: list[Question]
    design: dict[str, list[str]]
    covariates: list[str]
    notes: tuple[str, ...]
    region_and_area: tuple[str, str] | None  # what to make strata of, if clusters have none


def _distinct(cells: pd.Series) -> list[Code]:
    try:
        return [value for value in cells.dropna().unique() if value != ""]
    except TypeError:  # lists or records, which no model can use
        return []


def _may_be_weights(name: str, label: str, values: list[Code], is_labelled_so: bool) -> bool:
    """Whether a column of weights holds sampling weights, and not those of bodies."""
    texts = pd.Series(values).astype(str).str.replace(",", ".")
    numbers = pd.to_numeric(texts, errors="coerce")
    if (numbers >= 0).mean() <= 0.9 or _BODY_WEIGHT.search(f"{name} {label}".replace("_", " ")):
        return False
    # Bodies weigh a few kilograms to a few hundred pounds, and vary less than that.
    are_like_bodies = 2.2 < numbers.median() < 300 and numbers.std() < 0.5 * numbers.median()
    return is_labelled_so or not are_like_bodies


def _design_columns(raw: RawTable, distinct: Mapping[str, list[Code]], role: str) -> list[str]:
    name_pattern, label_pattern = _DESIGN[role]
    found = []
    for name, values in distinct.items():
        label = fold(raw.labels.get(name, ""))
        is_named_so = re.fullmatch(name_pattern, fold(name)) is not None
        is_labelled_so = re.search(label_pattern, label) is not None
        if len(values) < 2 or not (is_named_so or is_labelled_so):
            continue
        if role != "weights" or _may_be_weights(fold(name), label, values, is_labelled_so):
            found.append(name)
    return found[:MOST_FOUND]


def _region_and_area(raw: RawTable, distinct: Mapping[str, list[Code]]) -> tuple[str, str] | None:
    """Two columns of codes: the region, and whether the place is urban or rural."""

    def first(pattern: str, most: int) -> str | None:
        for name, values in distinct.items():
            are_codes = all(re.fullmatch(r"\d{1,2}(\.0)?", str(value)) for value in values)
            if 1 < len(values) <= most and are_codes and re.search(pattern, title(raw, name)):
                return name
        return None

    region = first(r"\b(hh7|h?v024|r[eé]gi[oó]n|province|governorate)\b", 99)
    area = first(r"\b(hh6|h?v025|area|urban|rural|milieu|place of residence)\b", 3)
    return (region, area) if region and area and region != area else None


def _covariates(raw: RawTable, distinct: Mapping[str, list[Code]]) -> list[str]:
    """The usual background columns that nearly everyone answered, the plainest titles first."""
    found = [
        name
        for name, cells in raw.frame.items()
        if len(distinct[name]) > 1
        and _COVARIATE.search(title(raw, name))
        and (cells.notna() & (cells != "")).mean() > 0.8
    ]
    return sorted(found, key=lambda name: len(title(raw, name).split()))


def find_candidates(source: Source) -> Candidates:
    """Judge the columns by the file's first rows, and count the likely questions over all."""
    raw = source.preview()
    distinct = {name: _distinct(cells) for name, cells in raw.frame.items()}
    found = find_questions(source, raw, distinct)
    design = {role: _design_columns(raw, distinct, role) for role in _DESIGN}

    taken = {name for names in design.values() for name in names}
    for question in found.questions:
        taken |= {part.name for part in (question.check, question.answer) if part}
    covariates = [name for name in _covariates(raw, distinct) if name not in taken]
    lacks_strata = design["cluster"] and not design["strata"]
    return Candidates(
        rows=found.rows,
        columns={name: raw.labels.get(name, "") for name, values in distinct.items() if values},
        questions=found.questions,
        design=design,
        covariates=covariates[: 2 * MOST_FOUND],
        notes=tuple(found.notes),
        region_and_area=_region_and_area(raw, distinct) if lacks_strata else None,
    )
