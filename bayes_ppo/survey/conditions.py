"""A condition on several indicators, such as "dpt1 and not dpt3"."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from bayes_ppo.arrays import Bools, Floats
from bayes_ppo.errors import SpecError, suggestion
from bayes_ppo.survey.evaluation import truth
from bayes_ppo.survey.expressions import Expression
from bayes_ppo.survey.variables import Variable

_MOST_PARTS = 20


class Condition:
    """A condition, worked out once for every combination of its parts' statuses.

    Attributes
    ----------
    parts : list of str
        The indicators that it names.
    """

    def __init__(self, text: str, names: Collection[str]) -> None:
        expression = Expression(text)
        self.parts = list(expression.columns)
        for part in self.parts:
            if part not in names:
                raise SpecError(
                    f"{text!r} names {part!r}, which is no indicator above it without among. "
                    f"{suggestion(part, names)}"
                )
        if len(self.parts) > _MOST_PARTS:
            raise SpecError(f"{text!r} names over {_MOST_PARTS} indicators. Split it in two.")
        numbers = np.arange(2 ** len(self.parts))
        self._statuses = {part: (numbers >> bit) & 1 == 1 for bit, part in enumerate(self.parts)}
        variables = {part: Variable(part, part) for part in self.parts}
        self._holds = truth(expression, pd.DataFrame(self._statuses, dtype=float), variables) == 1

    def __call__(self, statuses: Mapping[str, Bools]) -> Bools:
        """Where it holds, given each part's status in arrays of one shape."""
        numbers = sum(statuses[part].astype(np.int32) << bit for bit, part in enumerate(self.parts))
        return self._holds[numbers]

    def chance(self, chances: Mapping[str, Floats]) -> Floats:
        """The chance that it holds for each row, were its parts independent."""
        table = self._holds[:, None].astype(float)
        for part in self.parts:  # each in turn is the lowest bit
            table = table[0::2] * (1 - chances[part]) + table[1::2] * chances[part]
        return table[0]

    @property
    def necessary(self) -> list[str]:
        """The parts without which it never holds."""
        return [part for part in self.parts if self._statuses[part][self._holds].all()]

    @property
    def sufficient(self) -> list[str]:
        """The parts with which it always holds."""
        return [part for part in self.parts if self._holds[self._statuses[part]].all()]
