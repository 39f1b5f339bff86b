"""The checks that run after every fit. Each family lists its own, in its `problems.py`."""

from dataclasses import replace

from bayes_ppo.inference.estimates import Estimates


def with_problems(fitted: Estimates) -> Estimates:
    """The same fit with every problem that can be found: its family's, and then the data's."""
    problems = (*fitted.family.problems(fitted), *fitted.setup.account.problems)
    return replace(fitted, problems=problems)
