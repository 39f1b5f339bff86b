"""Which rows a model can use, and why each of the others is left out."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from bayes_ppo import seen
from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.errors import DataError, Problem, SpecError, listing
from bayes_ppo.files.column import Column
from bayes_ppo.spec.model import Spec
from bayes_ppo.survey.design import read_weights
from bayes_ppo.survey.losses import Blanks, many_lost, unlike_the_rest
from bayes_ppo.survey.outcomes import outcome_columns, seen_columns, what_was_seen
from bayes_ppo.survey.quoting import in_formula
from bayes_ppo.survey.setup import MISSING_COVARIATES
from bayes_ppo.survey.summary_rows import refuse_summary_rows
from bayes_ppo.survey.survey import Survey
from bayes_ppo.survey.unanswered import Unanswered


class Selection:
    """Leaves rows out one reason at a time, and counts them.

    Parameters
    ----------
    survey : Survey
        The data, with its subset.
    spec : Spec
        The item's specification.
    columns : dict of Column
        Every column that it uses, with all the rows of the data.
    covariates : list of str
        Those that every row must have.
    proved_elsewhere : array (rows,), optional
        The rows that have proof of another item, which nobody has without this one.

    Attributes
    ----------
    absent : dict of array (rows,)
        Where each column is blank, or is declared missing.
    eligible, answered, used : array (rows,)
        The rows in the subset; those among them with an answer; and those that the model can use.
    codes : array (rows,)
        What was seen of each row that answered, as `bayes_ppo.seen` codes it.
    flow : list of (str, int)
        The number of rows at first, the change for each reason, and the number used.
    notes, coding_notes : list of str
        What the reader should know of the blanks, and of how the outcomes were read.
    """

    def __init__(
        self,
        survey: Survey,
        spec: Spec,
        columns: dict[str, Column],
        covariates: list[str],
        proved_elsewhere: Bools | None = None,
    ) -> None:
        self._survey = survey
        self._spec = spec
        self._columns = columns
        self._covariates = covariates
        self._declared = survey.declared
        self._lacking: dict[str, int] = {}  # the eligible rows with no usable value, by column
        self.absent = {name: survey.absent[name] for name in columns}
        self.used = np.ones(survey.row_count, dtype=bool)
        self.flow = [("Rows in the data", survey.row_count)]
        self.notes = [
            f"The codes declared missing in {name} match {int(self._declared[name].sum()):,} cells."
            for name, codes in spec.missing.items()
            if codes and name in columns
        ]

        if survey.subset:
            may_be_in = survey.in_subset | survey.undecided
            self._keep_only(may_be_in, f"Outside the subset {survey.subset.text}")
            blank = listing(self._blank_in_subset(survey.undecided))
            self._keep_only(~survey.undecided, f"Blank in the subset's {blank}")
        refuse_summary_rows(columns, self.used)
        self.eligible = self.used.copy()
        self.codes, self.coding_notes = self._require_answers(proved_elsewhere)
        self.answered = self.used.copy()
        self._require_covariates()
        if spec.design and spec.design.weights:
            self._require_weights(spec.design.weights)
        self.flow.append(("Rows used", int(self.used.sum())))

    def _keep_only(self, keep: Bools, reason: str) -> None:
        lost = int(np.sum(self.used & ~keep))
        if lost:
            self.flow.append((reason, -lost))
        self.used &= keep
        if not self.used.any():
            raise DataError(f"No rows are left. {reason}: {lost:,}. Check those columns.")

    def _blank_in_subset(self, rows: Bools) -> list[str]:
        """The subset's columns that are blank in some rows."""
        names = self._survey.subset.columns if self._survey.subset else []
        return [name for name in names if (self.absent[name] & rows).any()]

    def _refuse_codes_behind_blanks(self, check: str) -> None:
        """Without the answers a blank check is not proved, but a missing-value code may be."""
        derived = self._columns[check]
        is_blank = self.used & derived.absent & ~derived.has_value & ~self._declared[check]
        for name in self._survey.recipes.stored([check]):
            column = self._columns[name]
            unclear = is_blank & column.absent & column.has_value
            if unclear.any():
                raise DataError(
                    f"{check!r} is blank where {name!r} has the missing-value code "
                    f"{column.show(unclear)}, in {column.locate(unclear)}. Without reported=, that "
                    "could mean 'said no, so not asked' or 'unknown'. For the first, add to its "
                    f"expression: and not missing({in_formula(name)}). For the second, declare "
                    "the code with missing=."
                )

    def _seen_in(self, rows: Bools, new: bool = False) -> tuple[Ints, list[str]]:
        """What was seen of some rows, with 0 for the others; and the notes on the coding."""
        names = seen_columns(self._spec)
        columns = {name: self._columns[name].take(rows) for name in names}
        declared = {name: self._declared[name][rows] for name in names}
        codes = np.zeros(len(rows), dtype=np.uint8)
        codes[rows], notes = what_was_seen(self._spec, columns, declared, new)
        return codes, notes

    def _require_answers(self, proved_elsewhere: Bools | None) -> tuple[Ints, list[str]]:
        """Keep the rows with an answer. Return every row's code, and the notes on the coding."""
        if self._spec.reported is None:
            self._refuse_codes_behind_blanks(self._spec.check.column)
        codes, notes = self._seen_in(self.used)
        if proved_elsewhere is not None:
            codes[self.used & proved_elsewhere] = seen.PROVED
        answer = outcome_columns(self._spec)[0]
        self._lacking[answer] = int(np.sum(self.used & (codes == 0)))
        self._keep_only(codes != 0, f"No answer in {answer}")
        return codes, notes

    def _require_covariates(self) -> None:
        counts = {name: int(np.sum(self.absent[name] & self.used)) for name in self._covariates}
        self._lacking |= counts
        lacking = listing(f"{name}: {count:,}" for name, count in counts.items() if count)
        if lacking:
            is_incomplete = np.any([self.absent[name] for name in self._covariates], axis=0)
            self._keep_only(~is_incomplete, f"{MISSING_COVARIATES} ({lacking})")
        for name in self._covariates:
            column = self._columns[name]
            if column.words:
                self.notes += [
                    f"In {name}, {word!r} was read as missing in {count:,} cells."
                    for word, count in column.blanked.items()
                ]

    def _require_weights(self, name: str) -> None:
        declared = self._declared[name]
        weights = read_weights(self._columns[name], self.absent[name], self.used & ~declared)
        count_before = int(self.used.sum())
        self._keep_only(~declared, f"Weight declared missing in {name}")
        self._keep_only(weights > 0, f"Zero weight in {name}")
        self._lacking[name] = count_before - int(self.used.sum())

    def _usable_weights(self) -> Floats:
        """Every row's weight, with 0 for a faulty one. Only the rows used are refused for that."""
        name = self._spec.design.weights if self._spec.design else None
        if name is None:
            return np.ones(len(self.used))
        weights = self._columns[name].numbers
        return np.where(~self.absent[name] & np.isfinite(weights) & (weights > 0), weights, 0.0)

    def _lost_to_covariates(self, weights: Floats) -> Iterator[Problem]:
        blanks = {
            name: Blanks(
                self.absent[name] & self.answered,
                f"To describe everyone, take {name} out of the formulas. To describe only those "
                f"who have it, add to subset=: not missing({in_formula(name)}).",
            )
            for name in self._covariates
        }
        return unlike_the_rest("for a blank covariate", blanks, self.codes, weights * self.answered)

    def _lost_to_weights(self, weights: Floats) -> Iterator[Problem]:
        """Those without a weight are given the average one, to see what they would change."""
        name = self._spec.design.weights if self._spec.design else None
        if name is None:
            return
        lost = self.answered & (weights == 0)
        remedy = (
            "If they belong to the survey, give them their weights. If not, add to subset=: "
            f"{in_formula(name)} > 0 and not missing({in_formula(name)})."
        )
        filled = np.where(lost, weights[self.used].mean(), weights * self.answered)
        reason = "for a weight that is zero or missing"
        yield from unlike_the_rest(reason, {name: Blanks(lost, remedy)}, self.codes, filled)

    def _undecided_codes(self, weights: Floats) -> Ints:
        """What was seen of the rows that a blank leaves neither in the subset nor out of it."""
        rows = self._survey.undecided & (weights > 0)
        if not rows.any():
            return np.zeros_like(self.codes)
        for name in seen_columns(self._spec):  # rows that are not used need no clear coding
            column = self._columns[name]
            rows &= self.absent[name] | column.where(column.distinct(self.answered))
        if rows.any():
            with suppress(DataError, SpecError):  # as for a no with proof
                return self._seen_in(rows, new=True)[0]
        return np.zeros_like(self.codes)

    def _lost_to_subset(self, weights: Floats, their_codes: Ints) -> Iterator[Problem]:
        lost = their_codes != 0
        blanks = {
            name: Blanks(
                self.absent[name] & lost,
                f"If another column can stand in for {name}, fall back on it: for a number with "
                f"coalesce({in_formula(name)}, ...), and for words with a second condition after "
                "'or'. If they do not belong in the subset, add to "
                f"the condition on {name}: and not missing({in_formula(name)}).",
            )
            for name in self._blank_in_subset(lost)
        }
        codes = self.codes | their_codes
        return unlike_the_rest("for a blank in the subset", blanks, codes, weights * (codes != 0))

    def problems(self) -> list[Problem]:
        """Whether the rows that were left out are many, or unlike the rest."""
        weights = self._usable_weights()
        undecided_codes = self._undecided_codes(weights)
        undecided = undecided_codes != 0
        causes = Counter(self._lacking)
        for name in self._blank_in_subset(undecided):
            causes[name] += int(np.sum(self.absent[name] & undecided))
        could_count = int(np.sum(self.eligible | undecided))
        unanswered = Unanswered(
            self._survey, self._spec, self._columns, self.codes, weights * self.eligible
        )
        return [
            *many_lost(causes, could_count, int(self.used.sum())),
            *self._lost_to_subset(weights, undecided_codes),
            *unanswered.problems(self._covariates),
            *self._lost_to_covariates(weights),
            *self._lost_to_weights(weights),
        ]
