"""The three steps that give every figure: complete the survey, analyse it, add sampling error."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.design.survey_design import SurveyDesign
from bayes_ppo.threads import in_batches, in_threads

# From some draws' numbers to their completed surveys, as (draws, rows).
Surveys = Callable[[Ints], Floats]


class Analysed(NamedTuple):
    """A figure's value in each completed survey, and one draw of its sampling error."""

    values: Floats
    errors: Floats


class Figure(Protocol):
    """Some numbers that can be computed from a survey whose true statuses are known."""

    def __call__(self, surveys: Floats, multipliers: Floats) -> Analysed:
        """Their values, and the sum of each row's influence on them times its multiplier.

        Both arguments are (stack, rows).
        """


def analyse(surveys: Surveys, figure: Figure, design: SurveyDesign, draws: Ints) -> Analysed:
    """A figure in the draws with these numbers."""

    def of_batch(batch: Ints) -> Analysed:
        return figure(surveys(batch), design.multipliers(batch))

    batches = in_threads(of_batch, in_batches(draws, len(design.weights)))
    values = np.concatenate([batch.values for batch in batches])
    errors = np.concatenate([batch.errors for batch in batches])
    return Analysed(values, errors)


def errors_of(influences: Floats, design: SurveyDesign, draws: Ints) -> Floats:
    """The sampling errors of figures whose `influences` (rows, figures) are alike in every draw."""

    def of_batch(batch: Ints) -> Floats:
        return design.multipliers(batch) @ influences

    return np.concatenate(in_threads(of_batch, in_batches(draws, len(influences))))
