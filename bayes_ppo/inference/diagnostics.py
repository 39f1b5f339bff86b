"""How well the chains mixed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bayes_ppo.arrays import Floats
from bayes_ppo.errors import Problem, listing
from bayes_ppo.inference.layout import Layout
from bayes_ppo.inference.run import Run

MOST_R_HAT = 1.01
LEAST_ESS = 400
_LEAST_BFMI = 0.3


@dataclass(frozen=True)
class Diagnostics:
    """The worst diagnostics of a posterior's chains.

    Attributes
    ----------
    r_hat, ess_bulk, ess_tail : array
        One value for each reported parameter.
    bfmi
        The lowest Bayesian fraction of missing information in any chain.
    divergences
        The number of transitions that diverged.
    discarded
        That number in each run that was thrown away before this one, if any was.
    """

    r_hat: Floats
    ess_bulk: Floats
    ess_tail: Floats
    bfmi: float
    divergences: int
    discarded: tuple[int, ...] = ()


def r_hat(draws: Floats, method: str = "rank") -> Floats:
    """ArviZ's R-hat for each parameter. One chain is compared with itself."""
    from arviz_stats.base import array_stats

    if len(draws) == 1:
        half = draws.shape[1] // 2
        draws = draws[0, : 2 * half].reshape(2, half, -1)
    return np.asarray(array_stats.rhat(draws, chain_axis=0, draw_axis=1, method=method))


def effective_size(draws: Floats, method: str = "bulk") -> Floats:
    """ArviZ's bulk or tail effective sample size for each parameter."""
    from arviz_stats.base import array_stats

    options = {"prob": (0.05, 0.95)} if method == "tail" else {}
    return np.asarray(array_stats.ess(draws, chain_axis=0, draw_axis=1, method=method, **options))


def diagnose(layout: Layout, run: Run, parts: Sequence[Run] = ()) -> Diagnostics:
    """Each parameter's worst diagnostics, in a run and in the `parts` that were mixed to make it.

    Mixing shuffles the draws, so alone it would make any chain look healthy.
    """
    from arviz_stats.base import array_stats

    reported = [layout.report(each.draws) for each in (run, *parts)]
    unmixed = parts or [run]
    energies = [each.stats["energy"] for each in unmixed if "energy" in each.stats]
    fractions = [np.min(array_stats.bfmi(energy)) for energy in energies]
    return Diagnostics(
        r_hat=np.array([r_hat(draws) for draws in reported]).max(axis=0),
        ess_bulk=np.array([effective_size(draws) for draws in reported]).min(axis=0),
        ess_tail=np.array([effective_size(draws, "tail") for draws in reported]).min(axis=0),
        bfmi=float(min(fractions, default=np.nan)),
        divergences=run.divergences,
    )


def mixing_problems(
    layout: Layout, diagnostics: Diagnostics, most_r_hat: float = MOST_R_HAT
) -> Iterator[Problem]:
    """Whether the draws may fail to represent the posterior. A NaN counts as a failure."""
    terms = [term for _, term in layout.names]
    r_hats = diagnostics.r_hat
    sizes = np.minimum(diagnostics.ess_bulk, diagnostics.ess_tail)
    findings = []
    if not r_hats.max() <= most_r_hat:
        findings.append(f"R-hat is {r_hats.max():.3f} for {terms[r_hats.argmax()]}")
    if not sizes.min() >= LEAST_ESS:
        slowest = terms[sizes.argmin()]
        findings.append(f"the effective sample size is {sizes.min():.0f} for {slowest}")
    if diagnostics.divergences:
        findings.append(f"{diagnostics.divergences} transitions diverged")
    if diagnostics.bfmi < _LEAST_BFMI:
        findings.append(f"BFMI is {diagnostics.bfmi:.2f}")
    if findings:
        yield Problem(
            "poor_mixing",
            f"The draws may not represent the posterior: {listing(findings)}. Raise draws (or "
            "target_accept to 0.99, for divergences), tighten the priors, or simplify the model.",
        )
