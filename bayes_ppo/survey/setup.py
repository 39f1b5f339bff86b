"""A specification joined to its data: what every estimator starts from."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_ppo import seen
from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.design.sampling import Sampling
from bayes_ppo.design.survey_design import SurveyDesign
from bayes_ppo.errors import Problem, SpecError
from bayes_ppo.seen import NOES, Doubtful
from bayes_ppo.spec.arguments import vary_spec
from bayes_ppo.spec.model import Spec
from bayes_ppo.spec.topics import (
    CARD_MEASURE,
    MEASURES,
    Answers,
    DefaultPriors,
    SharePrior,
    default_priors,
    document_priors,
)
from bayes_ppo.survey.equations import Equation, learn_equation
from bayes_ppo.survey.formulas import parse_formula
from bayes_ppo.survey.identifiers import warn_of_file_rows
from bayes_ppo.survey.outcomes import refuse_no_variation
from bayes_ppo.survey.recipes import Recipes
from bayes_ppo.survey.survey import Survey
from bayes_ppo.survey.variables import Variable

MISSING_COVARIATES = "Missing covariates"  # a step of `Account.flow`, which saved fits hold
_NOBODY = 1e-12  # stands for a share of 0, where that would divide


class RecipeInputs(NamedTuple):
    """The columns that are no covariates, but are needed to make a derived covariate again."""

    frame: pd.DataFrame
    variables: dict[str, Variable]


@dataclass(frozen=True)
class Rows:
    """The respondents in use. Nothing outside this class holds a respondent's data.

    `seen` is all that the survey saw of each; a likelihood may use less. `survey` and `positions`
    let further columns be read later, for subgroups. `audit_chances` are NaN where not given.
    `ids` are their values in the columns of `id`.
    """

    frame: pd.DataFrame
    seen: Ints
    sampling: Sampling
    survey: Survey | None = None
    positions: Ints | None = None
    audit_chances: Floats | None = None
    ids: pd.Index | None = None
    recipe_inputs: RecipeInputs | None = None

    @property
    def labels(self) -> pd.Index:
        """The index of a result that has a row for each respondent."""
        return self.frame.index if self.ids is None else self.ids

    def take(self, keep: Bools) -> "Rows":
        """A subpopulation."""
        inputs = self.recipe_inputs
        return Rows(
            frame=self.frame[keep],
            seen=self.seen[keep],
            sampling=self.sampling.take(keep),
            survey=self.survey,
            positions=None if self.positions is None else self.positions[keep],
            audit_chances=None if self.audit_chances is None else self.audit_chances[keep],
            ids=None if self.ids is None else self.ids[keep],
            recipe_inputs=inputs and inputs._replace(frame=inputs.frame[keep]),
        )

    def share(self, where: Bools | Floats) -> float:
        """The weighted share of the rows for which `where` holds."""
        return float(self.sampling.weights @ where / len(where))

    def share_with_error(self, values: Bools | Floats) -> tuple[float, float]:
        """A weighted mean, and its standard error under the design."""
        weights = self.sampling.weights / len(values)
        mean = float(weights @ values)
        return mean, self.sampling.standard_error(weights * (values - mean))

    @property
    def said_yes(self) -> Bools:
        """Who is known to have said yes."""
        return (self.seen & seen.SAID_NO) == 0

    def members(self, group: Doubtful) -> Bools:
        """Who belongs to a doubtful group, whether audited or not."""
        return (self.seen == group.code) | self.audited(group)

    def audited(self, group: Doubtful = NOES) -> Bools:
        """The members of a doubtful group whose true status is known."""
        return (self.seen == group.takes_part) | (self.seen == group.stays_out)

    def audit_weights(self, group: Doubtful = NOES) -> Floats:
        """An audited member's inverse chance of selection, scaled to mean 1; 1 for other rows."""
        weights = np.ones(len(self.seen))
        audited = self.audited(group)
        if self.audit_chances is not None and len(np.unique(self.audit_chances[audited])) > 1:
            inverse = 1 / self.audit_chances[audited]
            weights[audited] = inverse / inverse.mean()
        return weights

    def audit_rate(self, group: Doubtful = NOES) -> float:
        """The share of a doubtful group that was audited."""
        return float(self.audited(group).sum() / max(int(self.members(group).sum()), 1))

    @property
    def outcome_shares(self) -> Floats:
        """The weighted shares of noes, failed and proved yeses, had every yes been checked.

        The noes that a document settles are left out.
        """
        checks = np.array([self.share(self.members(seen.UNPROVED)), self.share(self.proved)])
        yes = self.share(self.said_yes)
        noes = max(1 - yes - self.share(self.documented_noes), _NOBODY)
        return np.array([noes, *(yes * checks / checks.sum())])

    @property
    def documented_noes(self) -> Bools:
        """Who said no, and showed a document."""
        return (self.seen & seen.ON_DOCUMENT) > 0

    @property
    def cleared_noes(self) -> Bools:
        """Who said no, and is known not to take part."""
        return (self.seen & seen.ANYTHING) == seen.TRUE_NO

    @property
    def proved(self) -> Bools:
        """Who said yes and proved it."""
        return self.seen == seen.PROVED

    @property
    def check_rate(self) -> float:
        """The share of the yeses that were checked."""
        return float(np.mean(~self.members(seen.UNCHECKED)[self.said_yes]))


@dataclass(frozen=True)
class Account:
    """What happened to the data, in totals: the sample's flow, the shares and the findings."""

    flow: list[tuple[str, int]]
    shares: dict[str, float]
    notes: list[str] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    audited: int = 0
    weight_total: float | None = None
    audited_unproved: int = 0
    codebook: list[list[Any]] = field(default_factory=list)
    found_to_take_part: dict[str, int] = field(default_factory=dict)  # by each group's audit
    audited_unchecked: int = 0
    from_file: bool = False  # so that the rows are labelled by their place in it
    scope: str = ""  # any subset, in words

    @property
    def nobs(self) -> int:
        """The rows used."""
        return self.flow[-1][1]

    @property
    def by_document(self) -> tuple[Answers, Answers]:
        """The answers of those whose document was seen, and those of the others."""
        shares = self.shares
        unproved = shares["reported"] - shares["validated"]
        holders = Answers(shares["documented_no"], shares["unlisted_yes"], shares["validated"])
        other_noes = max(1 - shares["reported"] - holders.noes, 0.0)
        return holders, Answers(other_noes, max(unproved - holders.unproved, 0.0), 0.0)

    @property
    def has_every_answer(self) -> bool:
        """Whether nobody who answered was left out for want of a covariate."""
        return not any(step.startswith(MISSING_COVARIATES) for step, _ in self.flow)


@dataclass(frozen=True)
class Setup:
    """A model ready to fit.

    Attributes
    ----------
    held
        None in a fit that was saved without its rows.
    known_errors
        For each outside figure, its standard error about these rows' own rate, and the standard
        error with which it enters the fit. An estimator fills them in.
    measured_design_effect
        The `design_effect`, once an estimator has measured it.
    saved_priors
        The default priors with which a saved fit was made. They take the place of today's.
    saved_intercepts
        Whether a saved fit has varying intercepts, where today's model would pool afterwards.
    """

    spec: Spec
    variables: dict[str, Variable]
    equations: dict[str, Equation]
    account: Account
    held: Rows | None
    known_errors: dict[str, tuple[float, float]] = field(default_factory=dict)
    measured_design_effect: float | None = None
    saved_priors: DefaultPriors | None = None
    saved_intercepts: bool = False

    @cached_property
    def default_priors(self) -> DefaultPriors:
        """The agnostic model's default priors for this survey."""
        if self.saved_priors:
            return self.saved_priors
        if self.spec.document:
            return document_priors(self.spec.topic, *self.account.by_document)
        shares = self.account.shares
        checked = shares["reported"] - shares.get("unchecked", 0.0)
        return default_priors(self.spec.topic, shares["reported"], shares["validated"] / checked)

    @property
    def false_no_prior(self) -> SharePrior:
        """The user's own prior on the false noes, or else the default."""
        return self.spec.share_prior(MEASURES, self.default_priors.noes)

    @property
    def unproved_prior(self) -> SharePrior:
        """The prior on the share of unproved yeses who take part, unless there is a proof rate."""
        return self.spec.share_prior([CARD_MEASURE], self.default_priors.unproved)

    @property
    def design_effect(self) -> float:
        """What a difference in log likelihood is divided by, to compare with independent rows."""
        return self.measured_design_effect or 1.0

    @property
    def mean_weight(self) -> float:
        """That of the rows used. A DHS weight, such as v005, is stored in millionths."""
        design = self.spec.design
        if not (design and design.weights and self.account.weight_total):
            return 1.0
        mean = self.account.weight_total / self.account.nobs
        return mean / 1e6 if design.weights.endswith("005") and mean > 1e3 else mean

    @property
    def clustered(self) -> bool:
        """Whether the design has clusters."""
        return bool(self.spec.design and self.spec.design.cluster)

    @property
    def degrees_of_freedom(self) -> int | None:
        """Those of t's multiplier, where there are clusters."""
        return self.design.degrees_of_freedom if self.clustered else None

    @cached_property
    def design(self) -> SurveyDesign:
        """The design of these rows."""
        rows = self.rows
        observed = np.array([rows.said_yes, rows.proved], dtype=float)
        return SurveyDesign(rows.sampling, self.clustered, observed)

    @property
    def rows(self) -> Rows:
        """The respondents, or a clear error."""
        if self.held is None:
            raise SpecError(
                "This needs the respondents' rows, and the fit was saved without them. "
                "Fit again from the data, or load a file saved with rows=True."
            )
        return self.held

    @property
    def unequal_audit(self) -> bool:
        """Whether the likelihood weighs the audited noes by their chances of selection."""
        check = self.spec.validated
        return bool(check and check.audit_probability and (self.rows.audit_weights() != 1).any())

    @property
    def needs_sandwich(self) -> bool:
        """Whether the likelihood is a weighted or clustered one, and misstates its precision."""
        return bool(self.spec.design) or self.unequal_audit

    @property
    def blocks(self) -> dict[str, slice]:
        """Where each equation's regressors sit in `columns`."""
        ends = np.cumsum([0, *(len(equation.terms) for equation in self.equations.values())])
        return {
            name: slice(int(ends[i]), int(ends[i + 1])) for i, name in enumerate(self.equations)
        }

    def variables_in(self, *equations: str) -> list[str]:
        """The data columns in some of the user's formulas."""
        formulas = (parse_formula(self.spec.formulas[name]) for name in equations)
        return list(dict.fromkeys(name for formula in formulas for name in formula.columns))

    @property
    def covariates(self) -> list[str]:
        """The data columns in all of the user's formulas."""
        return self.variables_in(*self.spec.formulas)

    @cached_property
    def recipes(self) -> Recipes:
        """Those of the derived columns."""
        return Recipes(self.spec)

    def row_labels(self) -> pd.Index:
        """`Rows.labels`, with a warning if they are places in a file."""
        if self.account.from_file and self.rows.ids is None:
            warn_of_file_rows()
        return self.rows.labels

    def standardised(self, frame: pd.DataFrame) -> Floats:
        """All equations' standardised regressors on any data, stacked as (k, rows)."""
        return np.vstack([eq.standardised(frame, self.variables) for eq in self.equations.values()])

    @cached_property
    def columns(self) -> Floats:
        """The standardised regressors of the estimation sample."""
        return self.standardised(self.rows.frame)

    @cached_property
    def outcomes(self) -> Ints:
        """What this likelihood uses of what was seen."""
        return self.spec.outcomes(self.rows.seen)

    @property
    def observed_values(self) -> Ints:
        """The `outcomes`, as a PyMC model codes them."""
        return seen.observed_values(self.outcomes, self.spec.outcome_values)

    @property
    def intercept_column(self) -> str | None:
        """The column whose groups have varying intercepts."""
        if self.spec.pooled_column and not self.saved_intercepts:
            return None
        return self.spec.group_column

    @property
    def group_levels(self) -> list[Any]:
        """The groups that have varying intercepts."""
        name = self.intercept_column
        return list(self.variables[name].levels or ()) if name else []

    def group_codes(self, frame: pd.DataFrame) -> Ints:
        """Each row's group; empty without varying intercepts."""
        name = self.intercept_column
        return np.array(frame[name].cat.codes if name else [], dtype=np.int64)

    def vary(self, **changes: object) -> "Setup":
        """Another model of the same rows. A new formula may use only covariates already read."""
        spec = vary_spec(self.spec, **changes)
        if spec.uses_check and "likelihood" in changes:
            refuse_no_variation(spec, self.rows.seen)
        equations = {}
        blocks = []
        for name, formula in spec.regressor_formulas.items():
            if self.spec.regressor_formulas.get(name) == formula:
                equations[name] = self.equations[name]
                block = self.columns[self.blocks[name]]
            else:
                equations[name], block = learn_equation(
                    name, formula, self.rows.frame, self.variables
                )
            blocks.append(block)
        errors = {} if "known" in changes else self.known_errors
        varied = replace(
            self, spec=spec, equations=equations, known_errors=errors, measured_design_effect=None
        )
        is_unchanged = spec.regressor_formulas == self.spec.regressor_formulas
        return _with_columns(varied, self.columns if is_unchanged else np.vstack(blocks))

    def without_groups(self) -> "Setup":
        """The same model without varying intercepts, which point fits can handle."""
        if not self.intercept_column:
            return self
        return self.vary(groups=None, priors=self.spec.priors_without("group_sd"))


def _with_columns(setup: Setup, columns: Floats) -> Setup:
    """Fill the cache of `Setup.columns` with regressors that are at hand already."""
    vars(setup)["columns"] = columns
    return setup


def assemble(spec: Spec, variables: dict[str, Variable], account: Account, rows: Rows) -> Setup:
    """Learn every equation on `rows`."""
    equations = {}
    blocks = []
    for name, formula in spec.regressor_formulas.items():
        equations[name], block = learn_equation(name, formula, rows.frame, variables)
        blocks.append(block)
    return _with_columns(Setup(spec, variables, equations, account, rows), np.vstack(blocks))
