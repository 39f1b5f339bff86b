"""One round of a chapter: its file, read once, and the model of each item in it."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from bayes_ppo import seen
from bayes_ppo.arrays import Bools, Ints
from bayes_ppo.errors import DataError, Problem, SpecError, series
from bayes_ppo.spec.chapter import SOLE_INDICATOR, Item, RoundSpec, naming
from bayes_ppo.spec.model import Spec
from bayes_ppo.survey.audit_list import FINDINGS, AuditList, with_listed_audit
from bayes_ppo.survey.build import item_setup
from bayes_ppo.survey.derived import SurveySource
from bayes_ppo.survey.selection import Selection
from bayes_ppo.survey.setup import Setup
from bayes_ppo.survey.subgroups import SMALLEST_GROUP
from bayes_ppo.survey.survey import SURVEY_ARGUMENTS, Survey

_MOST_OUT_OF_ORDER = 0.1  # of the yeses to the later item


def findings_column(name: str) -> str:
    """The column of an audit's list that holds one item's true status."""
    return FINDINGS if name == SOLE_INDICATOR else f"{FINDINGS}_{name}"


def _is_same(first: object, second: object) -> bool:
    """Whether two arguments are one frame, or the same path."""
    return first is second or (not hasattr(first, "columns") and str(first) == str(second))


def require_same_people(items: dict[str, Item]) -> None:
    """Refuse to join some items unless they share their file and its design."""
    first, *others = items.values()
    for other in others:
        is_same_file = _is_same(first.data, other.data) and first.spec.read == other.spec.read
        if not (is_same_file and first.spec.design == other.spec.design):
            raise SpecError(
                f"{series(list(items))} cannot be joined, since their data, read or design differ. "
                "Give them the same."
            )


def _share_a_survey(first: Item, second: Item) -> bool:
    if not (_is_same(first.data, second.data) and _is_same(first.audit_list, second.audit_list)):
        return False
    return all(getattr(first.spec, key) == getattr(second.spec, key) for key in SURVEY_ARGUMENTS)


def _refuse_nothing(spec: Spec, codes: Ints) -> None:
    """A table can show an item that everyone has, or that nobody has."""


def _refuse_unfittable(spec: Spec, codes: Ints) -> None:
    """Among several items, one that everyone has is usual, and can be fitted."""
    if len(codes) < SMALLEST_GROUP:
        raise DataError(
            f"Only {len(codes)} rows can be used, so no figure could be shown. Check its subset, "
            "or leave this indicator out."
        )
    if not np.any(codes == seen.PROVED):
        raise DataError(
            f"No row used has proof in {spec.check.column!r}, so it cannot be fitted. Check its "
            "coding, or leave this indicator out."
        )


class Round:
    """The items of one round. A proved item proves every one that it needs.

    Attributes
    ----------
    spec : RoundSpec
    surveys : dict of Survey
        By item. Those that read the same data in the same way share one.
    """

    def __init__(self, spec: RoundSpec) -> None:
        self.spec = spec
        self._specs = {name: item.spec for name, item in spec.items.items()}
        for name, item in spec.items.items():
            require_same_people({each: spec.items[each] for each in (name, *item.needs)})
            if item.audit_list is not None:
                self._specs[name] = with_listed_audit(item.spec, findings_column(name))
        self.surveys: dict[str, Survey] = {}
        for name in spec.items:
            if name not in self.surveys:
                self._read_for(spec.items[name])
        self._as_recorded = {name: self._recorded_codes(name) for name in spec.items}

    def _read_for(self, item: Item) -> None:
        names = [name for name, each in self.spec.items.items() if _share_a_survey(item, each)]
        specs = [self._specs[name] for name in names]
        audit_list = None if item.audit_list is None else AuditList(item.audit_list, specs)
        source = SurveySource(item.data, item.spec, audit_list=audit_list)
        self.surveys |= dict.fromkeys(names, Survey(source, specs, self.spec.by))

    def _recorded_codes(self, name: str) -> Ints:
        """What was seen of one item in every row of the data, with 0 for no answer."""
        survey = self.surveys[name]
        spec = self._specs[name]
        with naming("indicator", name):
            return Selection(survey, spec, survey.columns_of(spec), covariates=[]).codes

    def _proved_elsewhere(self, name: str) -> Bools | None:
        later = [each for each in self.spec.items if name in self.spec.needed_by(each)]
        if not later:
            return None
        return np.any([self._as_recorded[each] == seen.PROVED for each in later], axis=0)

    def _order_problems(self, name: str) -> list[Problem]:
        """The rows in which an item's record contradicts that of one that it needs."""
        problems = []
        later = self._as_recorded[name]
        said_yes = (later != 0) & ((later & seen.SAID_NO) == 0)
        proved = later == seen.PROVED
        is_found = (later != 0) & ((later & seen.STAYS_OUT) == 0) & ~proved
        for needed in self.spec.items[name].needs:
            earlier = self._as_recorded[needed]
            answered_no = (earlier & seen.SAID_NO) > 0
            lacks_proof = (earlier != 0) & (earlier != seen.PROVED)
            proofs = int(np.sum(proved & lacks_proof))
            answers = int(np.sum(said_yes & ~proved & ~is_found & answered_no))
            findings = int(np.sum(is_found & (earlier != 0) & ((earlier & seen.TAKES_PART) == 0)))
            if not (proofs or answers or findings):
                continue
            count = proofs + answers + findings
            message = f"Rows that break the order of {needed} and {name}: {count:,}."
            if proofs:
                message += f" In {proofs:,} only {name} has proof, which is taken to prove both."
            if answers:
                message += (
                    f" In {answers:,} there is an unproved yes to {name} and a no to {needed}. The "
                    "estimates take one of the two to be false."
                )
            if findings:
                message += f" In {findings:,} the audit found only {name}, which counts for both."
            is_rare = np.sum(said_yes & answered_no) <= _MOST_OUT_OF_ORDER * np.sum(said_yes)
            if not is_rare:
                message += " That is many. Check the two codings, and that one needs the other."
            column = self._specs[name].check.column
            problems.append(
                Problem("out_of_order" if is_rare else "order_in_doubt", message, column)
            )
        return problems

    def _setup(self, name: str, spec: Spec, is_for_a_fit: bool) -> Setup:
        refuse = _refuse_unfittable if is_for_a_fit else _refuse_nothing
        with naming("round", self.spec.name), naming("indicator", name):
            setup = item_setup(self.surveys[name], spec, self._proved_elsewhere(name), refuse)
        problems = [*setup.account.problems, *self._order_problems(name)]
        return replace(setup, account=replace(setup.account, problems=problems))

    @cached_property
    def answered(self) -> dict[str, Setup]:
        """Each item among everyone who answered it, with no formula."""
        setups = {}
        for name, spec in self._specs.items():
            plain = replace(spec, participation="1", reporting="1", groups={})
            setups[name] = self._setup(name, plain, is_for_a_fit=False)
        return setups

    @cached_property
    def models(self) -> dict[str, Setup]:
        """Each item's model."""
        if not all(item.has_formula for item in self.spec.items.values()):
            raise SpecError(
                'An estimate needs participation=, a formula such as "region + wealth". The '
                "survey's own tables need none."
            )
        return {
            name: self._setup(name, spec, is_for_a_fit=True) for name, spec in self._specs.items()
        }
