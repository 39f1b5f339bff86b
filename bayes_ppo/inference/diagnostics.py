"""How well the chains mixed."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bayes_ppo.arrays import Floats
from bayes_ppo.errors import Problem, listing
from bayes_ppo.inference.density import Layout
from bayes_ppo.inference.nuts import Run

MOST_R_HAT = 1.01
LEAST_ESS = 400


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


def record(layout: Layout, run: Run, parts: Sequence[Run] = ()) -> dict[str, Any]:
    """Each parameter's worst diagnostics, in a run and in the runs that were mixed to make it.

    Mixing shuffles the draws, so alone it would make any chain look healthy.
    """
    from arviz_stats.base import array_stats

    reported = [layout.report(each.draws) for each in (run, *parts)]
    energies = [each.stats["energy"] for each in parts or (run,) if "energy" in each.stats]
    return {
        "r_hat": np.max([r_hat(draws) for draws in reported], axis=0),
        "ess_bulk": np.min([effective_size(draws) for draws in reported], axis=0),
        "ess_tail": np.min([effective_size(draws, "tail") for draws in reported], axis=0),
        "bfmi": float(min((np.min(array_stats.bfmi(e)) for e in energies), default=np.nan)),
        "divergences": run.divergences,
    }


def mixing_problems(
    layout: Layout, worst: dict[str, Any], most_r_hat: float = MOST_R_HAT
) -> Iterator[Problem]:
    """Whether the draws with this `record` may fail to represent the posterior."""
    hats, sizes = worst["r_hat"], np.minimum(worst["ess_bulk"], worst["ess_tail"])
    findings = []
    if not hats.max() <= most_r_hat:
        findings.append(f"R-hat is {hats.max():.3f} for {layout.names[hats.argmax()][1]}")
    if not sizes.min() >= LEAST_ESS:
        findings.append(
            f"the effective sample size is {sizes.min():.0f} for {layout.names[sizes.argmin()][1]}"
        )
    if count := worst["divergences"]:
        findings.append(f"{count} transitions diverged")
    if (bfmi := worst["bfmi"]) < 0.3:
        findings.append(f"BFMI is {bfmi:.2f}")
    if findings:
        yield Problem(
            "poor_mixing",
            f"The draws may not represent the posterior: {listing(findings)}. Raise draws (or "
            "target_accept, for divergences), tighten the priors, or simplify the model.",
        )
