"""The checks that run after every fit. Each family lists its own, in its `problems.py`."""

from dataclasses import replace

from bayes_ppo.errors import Problem
from bayes_ppo.inference.estimates import Estimates


def with_problems(fitted: Estimates) -> Estimates:
    """The same fit with every problem that can be found: its family's, and then the data's."""
    problems = [*fitted.family.problems(fitted), *fitted.setup.account.problems]
    if fitted.method in ("mle", "sml") and fitted.setup.spec.own_priors:
        message = "Maximum likelihood does not use priors=. For those, use fit_map() or sample()."
        problems.append(Problem("prior_not_used", message))
    if fitted.has_unknown_sampler:
        message = (
            "The draws have none of the statistics that NUTS records, so nothing here can check "
            "them. An approximation such as ADVI always has an R-hat of 1, and its intervals are "
            "often too narrow. Use pm.sample, and keep its sample_stats."
        )
        problems.insert(0, Problem("unknown_sampler", message))
    return replace(fitted, problems=tuple(problems))
