"""Which rows a model can use, and why each of the others is left out."""

from dataclasses import replace

import numpy as np

from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.errors import DataError, Problem, listing
from bayes_ppo.files.column import Column
from bayes_ppo.spec.model import Spec
from bayes_ppo.survey.derived import SurveySource, expression_inputs
from bayes_ppo.survey.evaluation import UNDECIDED, truth
from bayes_ppo.survey.expressions import Expression
from bayes_ppo.survey.losses import many_lost, unlike_the_rest
from bayes_ppo.survey.outcomes import outcome_columns, what_was_seen
from bayes_ppo.survey.quoting import in_formula
from bayes_ppo.survey.sampling import read_weights
from bayes_ppo.survey.scope import condition_in_words
from bayes_ppo.survey.setup import MISSING_COVARIATES
from bayes_ppo.survey.summary_rows import refuse_summary_rows


class Selection:
    """Leaves rows out one reason at a time, and counts them.

    Parameters
    ----------
    source : SurveySource
        The data.
    spec : Spec
        The specification.
    columns : dict of Column
        Every column that it uses, with all the rows of the data.
    covariates : list of str
        Those in its formulas and groups.
    subset : Expression or None
        Its subset.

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
    scope : str
        The subset in words.
    notes, coding_notes : list of str
        What the reader should know of the blanks, and of how the outcomes were read.
    """

    def __init__(
        self,
        source: SurveySource,
        spec: Spec,
        columns: dict[str, Column],
        covariates: list[str],
        subset: Expression | None,
    ) -> None:
        self._source = source
        self._spec = spec
        self._columns = columns
        self._covariates = covariates
        self._declared = source.declared_missing(columns)
        self._lacking: dict[str, int] = {}  # the eligible rows with no usable value, by column
        self.absent = {name: columns[name].absent | self._declared[name] for name in columns}
        row_count = len(next(iter(self.absent.values())))
        self.used = np.ones(row_count, dtype=bool)
        self.flow = [("Rows in the data", row_count)]
        self.notes = [
            f"The codes declared missing in {name} match {int(self._declared[name].sum()):,} cells."
            for name, codes in spec.missing.items()
            if codes
        ]

        self.scope = self._apply_subset(subset) if subset else ""
        refuse_summary_rows(columns, self.used)
        self.eligible = self.used.copy()
        self.codes, self.coding_notes = self._require_answers()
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

    def _apply_subset(self, subset: Expression) -> str:
        """Keep the rows that are known to be in the subset, and put it into words."""
        frame, variables = expression_inputs(subset, self._columns, self.absent)
        holds = truth(subset, frame, variables)
        if not (holds == 1).any():
            raise DataError(f"No row meets subset={subset.text!r}. Check the condition.")
        self._keep_only(holds > 0, f"Outside the subset {subset.text}")
        undecided = holds == UNDECIDED
        if undecided.any():
            blank = [name for name in subset.columns if (self.absent[name] & undecided).any()]
            self._keep_only(~undecided, f"Blank in the subset's {listing(blank)}")
            self.notes.append(
                f"The subset left out {int(undecided.sum()):,} rows because {listing(blank)} is "
                f"blank. To keep them, add: or missing({in_formula(blank[0])})."
            )
        labelled = {
            name: replace(variable, label=self._spec.labels.get(name, variable.label))
            for name, variable in variables.items()
        }
        return condition_in_words(subset, labelled)

    def _refuse_codes_behind_blanks(self, check: str) -> None:
        """Without the answers a blank check is not proved, but a missing-value code may be."""
        derived = self._columns[check]
        is_blank = self.used & derived.absent & ~derived.has_value & ~self._declared[check]
        for name in self._source.stored([check]):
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

    def _require_answers(self) -> tuple[Ints, list[str]]:
        """Keep the rows with an answer. Return every row's code, and the notes on the coding."""
        names = outcome_columns(self._spec)
        columns = {name: self._columns[name].take(self.used) for name in names}
        declared = {name: self._declared[name][self.used] for name in names}
        if self._spec.reported is None:
            self._refuse_codes_behind_blanks(self._spec.check.column)
        codes = np.zeros(len(self.used), dtype=np.uint8)
        codes[self.used], notes = what_was_seen(self._spec, columns, declared)
        answer = names[0]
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

    def problems(self) -> list[Problem]:
        """Whether the rows that were left out are many, or unlike the rest."""
        answered = self.answered
        blanks = {name: self.absent[name][answered] for name in self._covariates}
        return [
            *many_lost(self._lacking, int(self.eligible.sum()), int(self.used.sum())),
            *unlike_the_rest(self.codes[answered], self._usable_weights()[answered], blanks),
        ]
