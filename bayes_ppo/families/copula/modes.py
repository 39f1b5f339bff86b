"""The search for every mode that matters.

PO and PPO are unchanged when the two equations swap places, so a mode usually has a mirror image
in which participation and truthfulness trade roles. The search looks for it on purpose.
"""

import math
from dataclasses import replace

import numpy as np

from bayes_ppo import seen
from bayes_ppo.arrays import Floats
from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.inference.optimiser import RUNAWAY, Maximum, climb, inspect

# A boundary point that beats every regular maximum by more than this is returned instead: the
# regular one is then usually the mirror image, and far worse than wrong standard errors.
DECISIVE = 8.0
SOFT_WALL = 0.008  # in points of prevalence
_SEARCH_ROWS = 15_000
_MOST_MODES = 5
_WORTH_KEEPING = 40.0


def _regress(columns: Floats, values: Floats) -> Floats:
    return np.linalg.lstsq(columns @ columns.T, columns @ values)[0]


def first_start(target: CopulaDensity, truthful: float = 1.2) -> Floats:
    """A linear probability fit for participation, and a constant chance of telling the truth."""
    layout, rows = target.layout, target.every_row
    scale, theta = target.setup.spec.link_scale, np.zeros(layout.size)
    x, z = (layout.blocks[name] for name in ("participation", "reporting"))
    positive = (rows.outcomes & seen.TRUE_NO == 0) & (rows.outcomes & seen.PROVED > 0)
    theta[x] = _regress(rows.columns[x], scale * 3.0 * (positive - 0.45))
    theta[z] = _regress(rows.columns[z], np.full(len(positive), truthful * scale))
    if layout.two_thresholds:
        theta[layout.k - 1] = truthful * scale
    if layout.proof is not None:
        alpha, beta = target.setup.spec.proof_rate.parameters
        theta[layout.proof] = math.log(alpha / beta)
    return theta


def _mirror(target: CopulaDensity, theta: Floats) -> Floats:
    """The nearest thing to swapping the two indices."""
    layout, columns, swapped = target.layout, target.every_row.columns, _inside(target, theta)
    x, z = (layout.blocks[name] for name in ("participation", "reporting"))
    swapped[x] = _regress(columns[x], theta[z] @ columns[z])
    swapped[z] = _regress(columns[z], theta[x] @ columns[x])
    return np.clip(swapped, -5, 5)


def _inside(target: CopulaDensity, theta: Floats) -> Floats:
    """The same point, moved well clear of any boundary."""
    return np.clip(theta, -0.3 * target.layout.limits, 0.3 * target.layout.limits)


def _distinct(maxima: list[Maximum]) -> list[Maximum]:
    """Best first, without repeats. Points of equal density on one ridge count once."""
    kept: list[Maximum] = []
    for maximum in sorted(maxima, key=lambda maximum: -maximum.value):
        squashed = np.tanh(maximum.theta / 2)
        if np.isfinite(maximum.value) and not any(
            other.value - maximum.value < 0.02
            and np.abs(np.tanh(other.theta / 2) - squashed).max() < 0.1
            for other in kept
        ):
            kept.append(maximum)
    return kept


def _explore(target: CopulaDensity, random_starts: int) -> list[Maximum]:
    layout, rng = target.layout, np.random.default_rng(0)
    first = first_start(target)
    maxima = [climb(target, first)]
    if target.setup.spec.likelihood == "probit":  # concave, so one start is enough
        return maxima
    starts = [] if layout.two_thresholds else [_mirror(target, maxima[0].theta)]
    for sign, truthful in ((-1, 0.5), (1, 2.0)):
        starts.append(first_start(target, truthful))
        if layout.rho is not None:
            starts[-1][layout.rho] = 0.7 * sign
    spread = target.setup.spec.link_scale * min(0.5, 1.5 / math.sqrt(layout.size))
    starts += list(first + rng.normal(0, spread, (random_starts, layout.size)))
    maxima += [climb(target, start) for start in starts]
    best = max(maxima, key=lambda maximum: maximum.value)
    if best.value > maxima[0].value + 0.01 and not layout.two_thresholds:
        maxima.append(climb(target, _mirror(target, best.theta)))
    if best.pinned.any():  # a long step can overshoot a regular maximum near the boundary
        maxima.append(climb(target, _inside(target, best.theta)))
    return maxima


def _probe_boundaries(target: CopulaDensity, maximum: Maximum) -> list[Maximum]:
    """Look for a higher maximum at ρ = ±1, unless the data clearly rule that side out."""
    position = target.layout.rho
    if position is None or maximum.kind != "regular" or min(target.priors.rho.parameters) > 1:
        return []
    rho = math.tanh(maximum.theta[position])
    error = (1 - rho**2) * np.linalg.norm(maximum.root[position])
    held, found = np.arange(len(maximum.theta)) == position, []
    for side in (-1, 1):
        if abs(side - rho) > 4 * error * math.sqrt(target.design_effect):
            continue
        for start in (
            maximum.theta.copy(),
            first_start(target, 0.5),
            first_start(target, 2.0),
            _mirror(target, maximum.theta),
        ):
            start[position] = side * math.atanh(0.98)
            found.append(climb(target, start, held))
    near = [
        point
        for point in _distinct(found)
        if point.value > maximum.value - 2 * target.design_effect
    ]
    freed = [climb(target, point.theta) for point in near]
    return [point for point in _distinct(freed) if point.value > maximum.value + 1e-3]


def _upright(target: CopulaDensity, maximum: Maximum) -> Maximum:
    """HAS is unchanged if every sign flips; keep the version whose two rates sum to below 1."""
    flipped = target.layout.two_thresholds and maximum.theta[-2:].sum() < 0
    if not flipped:
        return maximum
    theta = -maximum.theta
    theta[-2:] = theta[-2:][::-1].copy()
    return climb(target, theta)


def _inspect_best(target: CopulaDensity, maxima: list[Maximum]) -> list[Maximum]:
    """The few maxima that are near enough to the first to matter."""
    modes: list[Maximum] = []
    for maximum in maxima:
        enough = len(modes) >= _MOST_MODES and (
            any(mode.kind == "regular" for mode in modes)
            or maximum.value < maxima[0].value - DECISIVE * target.design_effect
        )
        if enough or maximum.value < maxima[0].value - _WORTH_KEEPING * target.design_effect:
            break
        modes.append(inspect(target, maximum))
    return modes


def climb_restricted(target: CopulaDensity, start: Floats) -> Maximum:
    """Climb where the error rates sum to under 1, steepening the wall until it holds.

    A point estimate must end inside. A sampler's wall starts at the line itself, so that the
    density inside is untouched, and its few draws beyond the line are discarded.
    """
    sampled = target.method == "nuts"
    width = SOFT_WALL
    while True:
        inset = 0.0 if sampled else width
        walled = target.restricted(width, inset)
        maximum = climb(walled, start)
        depth, start = (target.excess(maximum.theta) + inset) / width, maximum.theta
        if depth <= 0:
            return inspect(walled, maximum)
        if (depth < 0.5 and (sampled or width < 0.002)) or width < 1e-5:
            return replace(inspect(walled, maximum), wall=width)
        width *= min(max(0.4 / depth, 0.1), 0.5)


def _split_mirrors(
    target: CopulaDensity, maxima: list[Maximum]
) -> tuple[list[Maximum], list[Maximum]]:
    marked = [replace(m, mirror=target.excess(m.theta) > 0) for m in maxima]
    return [m for m in marked if not m.mirror], [m for m in marked if m.mirror]


def find_modes(target: CopulaDensity, random_starts: int = 4) -> list[Maximum]:
    """The distinct modes found, with the one to report first and any mirror images last."""
    subsample = target.on_subsample(_SEARCH_ROWS)
    maxima = _distinct(
        [_upright(subsample, maximum) for maximum in _explore(subsample, random_starts)]
    )
    if subsample is not target:
        upright, mirrors = _split_mirrors(subsample, maxima)
        starts = [*upright[:3], *mirrors[:1]]
        maxima = _distinct([climb(target, _inside(target, s.theta)) for s in starts])
    upright, mirrors = _split_mirrors(target, maxima)
    modes, drifted = _split_mirrors(target, _inspect_best(target, upright))
    mirrors = _distinct([*mirrors, *drifted])[:2]
    if mirrors and (
        not modes or mirrors[0].value > modes[0].value - DECISIVE * target.design_effect
    ):
        # The way up to a mirror image may have led past a maximum, or past mass along the wall.
        starts_at = [first_start(target), first_start(target, 2.0), mirrors[0].theta]
        held = [climb_restricted(target, _inside(target, start)) for start in starts_at]
        on_wall = not modes and all(mode.wall for mode in held)
        modes += [m for m in held if on_wall or not m.wall or target.method == "nuts"]
    chosen = _choose(target, _distinct(modes))
    if target.method != "nuts":
        probes = [inspect(target, maximum) for maximum in _probe_boundaries(target, chosen)]
        modes += _split_mirrors(target, probes)[0]
    modes = _distinct(modes)
    chosen = _choose(target, modes)
    near = [
        mirror
        for mirror in mirrors
        if mirror.value > chosen.value - _WORTH_KEEPING * target.design_effect
    ]
    return [chosen, *(mode for mode in modes if mode is not chosen), *near]


def _choose(target: CopulaDensity, modes: list[Maximum]) -> Maximum:
    """The best regular maximum; among equals, the one in which more people tell the truth."""
    layout = target.layout
    close = [
        mode for mode in modes if mode.value > modes[0].value - DECISIVE * target.design_effect
    ]
    # For HAS a rate of 0 is an ordinary estimate.
    good = ("regular", "boundary") if layout.two_thresholds else ("regular",)
    reach = RUNAWAY * layout.spec.link_scale
    pool = (
        [mode for mode in close if mode.kind in good]
        or [mode for mode in close if mode.kind == "boundary"]
        or [mode for mode in close if np.abs(mode.theta).max() < reach]
        or close
    )
    tied = [mode for mode in pool if mode.value > pool[0].value - 1e-4]
    return min(tied, key=lambda mode: target.rate("prevalence", layout.values(mode.theta))[0])
