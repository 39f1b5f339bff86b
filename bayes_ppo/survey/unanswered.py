"""Judging the rows that have no answer, by whatever else is known of them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from bayes_ppo import seen
from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.errors import Problem
from bayes_ppo.files.column import Column
from bayes_ppo.files.names import fold
from bayes_ppo.spec.model import Spec
from bayes_ppo.survey.coding import BLANK
from bayes_ppo.survey.losses import LEAST_SHIFT, expected_by, shift
from bayes_ppo.survey.outcomes import outcome_columns
from bayes_ppo.survey.quoting import in_formula
from bayes_ppo.survey.skips import Filter, find_filter
from bayes_ppo.survey.survey import Survey

_LARGE_REACH = 0.03  # in a share of everyone


@dataclass(frozen=True)
class Unanswered:
    """The rows of a subset that were left out because they have no answer.

    Attributes
    ----------
    codes, weights : array (rows,)
        What was seen of every row, or 0; and its weight, which is 0 outside the subset.
    """

    survey: Survey
    spec: Spec
    columns: Mapping[str, Column]
    codes: Ints
    weights: Floats

    @property
    def _answer(self) -> Column:
        return self.columns[outcome_columns(self.spec)[0]]

    @property
    def _lost(self) -> Bools:
        return (self.codes == 0) & (self.weights > 0)

    @property
    def _answered(self) -> Bools:
        return (self.codes != 0) & (self.weights > 0)

    @property
    def _said_yes(self) -> Bools:
        return self._answered & (self.codes & seen.SAID_NO == 0)

    @property
    def _empty(self) -> Bools:
        """Those who were never asked, as against those with a code such as "don't know"."""
        return self._lost & ~self._answer.has_value & ~self.survey.declared[self._answer.name]

    def _by_their_proofs(self) -> str | None:
        """Where the check was recorded without an answer, it shows whether they are like others."""
        if self.spec.reported is None or self.spec.validated is None:
            return None
        check = self.spec.validated.column
        if check == self._answer.name or self.survey.absent[check][self._lost].mean() > 0.9:
            return None
        proved = self.codes == seen.PROVED
        without_answer = self._lost | self.survey.absent[self._answer.name]  # some have proof
        if abs(shift(proved, self.weights, without_answer)) < LEAST_SHIFT:
            return None
        return f"None of them has proof in {check}."

    def _filter(self) -> Filter | None:
        """Any other question that decides who has an answer."""
        own = {fold(name) for name in self.survey.recipes.with_sources(outcome_columns(self.spec))}
        others = [column for column in self.survey.first_rows if fold(column.name) not in own]
        return find_filter(others, self._lost, self._answered)

    def _by_their_covariates(self, covariates: list[str]) -> str | None:
        """Whether those like them in some covariate answer differently from the rest."""
        for name in covariates:
            expected = expected_by(
                self.columns[name], self._said_yes, self.weights * self._answered
            )
            if abs(shift(expected, self.weights, self._lost)) >= LEAST_SHIFT:
                return f"They differ from the rest in {name}, which goes with the answer."
        return None

    def _remedies(self) -> str:
        answer = self._answer
        universe = f"add to subset=: not missing({in_formula(answer.name)})."
        if not self._empty.any():
            return (
                "If their code means no, list it as a no, and not as missing. To describe only "
                f"those who answered, declare it in missing=, and {universe}"
            )
        noes = [*answer.distinct(self._answered & ~self._said_yes), BLANK]
        if self.spec.validated and self.spec.validated.answer:
            coding = f"bp.Validation(..., no={[*self.spec.validated.no, BLANK]})"
        else:
            yeses = answer.distinct(self._said_yes & ~answer.absent)
            coding = f"reported=bp.Coding({answer.name!r}, yes={yeses}, no={noes})"
        return (
            f"If a blank means no, say so: {coding}. If their answers are in another column, add "
            f"that with derive=. If the question was not for them, {universe}"
        )

    def problems(self, covariates: list[str]) -> Iterator[Problem]:
        """A serious problem if they are unlike the rest, and else a caveat if they are many."""
        if not self._lost.any():
            return
        lost_share = np.average(self._lost, weights=self.weights)
        share = np.average(self._said_yes, weights=self.weights * ~self._lost)
        reach = lost_share * max(share, 1 - share)  # to the further of Manski's bounds
        if reach < LEAST_SHIFT:
            return
        decider = self._filter()
        evidence = self._by_their_proofs() or self._by_their_covariates(covariates)
        is_serious = bool(evidence or (decider and decider.bears_on_it))
        if not is_serious and reach < _LARGE_REACH:
            return
        if decider:
            evidence = f"Most have {decider.values} in {decider.column}, so it was not put to them."
        name = self._answer.name
        least = share * (1 - lost_share)
        sentences = [
            f"{int(self._lost.sum()):,} rows were left out because they have no answer in {name}.",
            evidence or "Nothing shows whether they are like the rest.",
            f"Without them {share:.1%} say yes. That would be {least:.1%} were they all noes, and "
            f"{least + lost_share:.1%} were they all yeses.",
            self._remedies(),
        ]
        if is_serious:
            yield Problem("lost_rows_differ", " ".join(sentences), column=name)
        else:
            yield Problem("unanswered", " ".join(sentences), column=name)
