"""The search for every mode that matters.

PO and PPO are unchanged when the two equations swap places, so a mode usually has a mirror image
in which participation and truthfulness trade roles. The search looks for it on purpose. A maximum
that is not a mirror image is called upright.

`find_modes`, at the foot of the file, runs the steps.
"""

import math
from dataclasses import replace

import numpy as np

from bayes_ppo import seen
from bayes_ppo.arrays import Floats
from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.inference.optimiser import RUNAWAY, Maximum, climb, inspect

# Gaps in log density, which are multiplied by the design effect.
# A boundary point that beats every regular maximum by more than this is returned instead: the
# regular one is then usually the mirror image, and far worse than wrong standard errors.
DECISIVE = 8.0
_WORTH_KEEPING = 40.0
_WORTH_FREEING = 2  # how far a climb with ρ held may fall short, and yet go on with ρ free

# Gaps in log density that are within the optimiser's noise.
_SAME_VALUE = 0.02
_BETTER_START = 0.01
_BETTER_PROBE = 1e-3
_TIE = 1e-4

_SAME_PLACE = 0.1  # in tanh(θ / 2), where all the large values of a parameter lie together
_SEARCH_ROWS = 15_000
_MOST_MODES = 5
_MOST_MIRRORS = 2
_UPRIGHT_FROM_SUBSAMPLE = 3  # how many of a subsample's upright maxima are climbed on all the rows

# Starting points. The first three are reporting indices, on the probit scale.
_USUALLY_TRUTHFUL = 1.2
_LESS_TRUTHFUL = 0.5
_MORE_TRUTHFUL = 2.0
_STARTING_RHO = 0.7  # as atanh ρ
_PROBING_RHO = 0.98
_PROBING_REACH = 4  # a boundary more standard errors away than this is ruled out
_LARGEST_START = 5
_CLEAR_OF_BOUNDARY = 0.3  # as a share of a parameter's limit
# A rough line from a probability p to a probit index: slope × (p − centre).
_PROBIT_SLOPE = 3.0
_PROBIT_CENTRE = 0.45

# The wall's widths are in points of prevalence, and depths into it are in widths.
SOFT_WALL = 0.008
_POINT_FIT_WALL = 0.002  # a point estimate may lean only on a wall narrower than this
_NARROWEST_WALL = 1e-5
_HOLDING_DEPTH = 0.5
_WANTED_DEPTH = 0.4
_LEAST_WIDTH_KEPT = 0.1  # in each round
_MOST_WIDTH_KEPT = 0.5


def _regress(columns: Floats, response: Floats) -> Floats:
    """Least-squares coefficients, for regressors as (k, rows)."""
    return np.linalg.lstsq(columns @ columns.T, columns @ response)[0]


def first_start(density: CopulaDensity, truthful: float = _USUALLY_TRUTHFUL) -> Floats:
    """A linear probability fit for participation, and a constant chance of telling the truth.

    Parameters
    ----------
    density : CopulaDensity
    truthful : float
        Every row's reporting index, on the probit scale.
    """
    layout = density.layout
    rows = density.every_row
    scale = density.setup.spec.link_scale
    participation = layout.blocks["participation"]
    reporting = layout.blocks["reporting"]

    # The yeses that nothing has contradicted.
    positive = (rows.outcomes & seen.TRUE_NO == 0) & (rows.outcomes & seen.PROVED > 0)
    participation_index = scale * _PROBIT_SLOPE * (positive - _PROBIT_CENTRE)
    reporting_index = np.full(len(positive), truthful * scale)
    theta = np.zeros(layout.size)
    theta[participation] = _regress(rows.columns[participation], participation_index)
    theta[reporting] = _regress(rows.columns[reporting], reporting_index)
    if layout.two_thresholds:
        theta[layout.blocks["false_positives"]] = truthful * scale
    if layout.proof_rate_position is not None:
        alpha, beta = density.priors.proof_rate.parameters
        theta[layout.proof_rate_position] = math.log(alpha / beta)  # the logit of its prior mean
    return theta


def _clear_of_boundary(density: CopulaDensity, theta: Floats) -> Floats:
    """The same point, moved well clear of any boundary."""
    limits = _CLEAR_OF_BOUNDARY * density.layout.limits
    return np.clip(theta, -limits, limits)


def _mirror_start(density: CopulaDensity, theta: Floats) -> Floats:
    """The nearest thing to swapping the two indices: each regressed on the other's regressors."""
    columns = density.every_row.columns
    participation = density.layout.blocks["participation"]
    reporting = density.layout.blocks["reporting"]
    participation_index = theta[participation] @ columns[participation]
    reporting_index = theta[reporting] @ columns[reporting]
    swapped = _clear_of_boundary(density, theta)
    swapped[participation] = _regress(columns[participation], reporting_index)
    swapped[reporting] = _regress(columns[reporting], participation_index)
    return np.clip(swapped, -_LARGEST_START, _LARGEST_START)


def _repeats(maximum: Maximum, higher: Maximum) -> bool:
    """Whether two maxima are one. Points of equal density on one ridge count once."""
    distance = np.abs(np.tanh(higher.theta / 2) - np.tanh(maximum.theta / 2)).max()
    return bool(higher.value - maximum.value < _SAME_VALUE and distance < _SAME_PLACE)


def _distinct(maxima: list[Maximum]) -> list[Maximum]:
    """Best first, without repeats."""
    kept: list[Maximum] = []
    for maximum in sorted(maxima, key=lambda maximum: -maximum.value):
        if np.isfinite(maximum.value) and not any(_repeats(maximum, higher) for higher in kept):
            kept.append(maximum)
    return kept


def _within(maxima: list[Maximum], gap: float, reference: Maximum) -> list[Maximum]:
    """The maxima that fall short of `reference` by less than `gap` log points."""
    return [maximum for maximum in maxima if maximum.value > reference.value - gap]


def _split_mirrors(
    density: CopulaDensity, maxima: list[Maximum]
) -> tuple[list[Maximum], list[Maximum]]:
    """The upright maxima and the mirror images, each marked as such."""
    marked = [replace(maximum, mirror=density.excess(maximum.theta) > 0) for maximum in maxima]
    upright = [maximum for maximum in marked if not maximum.mirror]
    mirrors = [maximum for maximum in marked if maximum.mirror]
    return upright, mirrors


def _varied_starts(density: CopulaDensity, first: Floats, random_starts: int) -> list[Floats]:
    """Two starts that differ in truthfulness and in ρ, and then random ones around `first`."""
    layout = density.layout
    starts = []
    for truthful, atanh_rho in ((_LESS_TRUTHFUL, -_STARTING_RHO), (_MORE_TRUTHFUL, _STARTING_RHO)):
        start = first_start(density, truthful)
        if layout.rho_position is not None:
            start[layout.rho_position] = atanh_rho
        starts.append(start)
    # With many parameters the noise in each shrinks, so that the noise in an index does not grow.
    spread = density.setup.spec.link_scale * min(0.5, 1.5 / math.sqrt(layout.size))
    noise = np.random.default_rng(0).normal(0, spread, (random_starts, layout.size))
    return [*starts, *(first + noise)]


def _explore(density: CopulaDensity, random_starts: int) -> list[Maximum]:
    """Where the climb from each start ends, with repeats."""
    first = first_start(density)
    first_maximum = climb(density, first)
    maxima = [first_maximum]
    if density.setup.spec.likelihood == "probit":  # concave, so one start is enough
        return maxima

    can_swap = not density.layout.two_thresholds
    if can_swap:
        maxima.append(climb(density, _mirror_start(density, first_maximum.theta)))
    for start in _varied_starts(density, first, random_starts):
        maxima.append(climb(density, start))

    best = max(maxima, key=lambda maximum: maximum.value)
    if can_swap and best.value > first_maximum.value + _BETTER_START:
        maxima.append(climb(density, _mirror_start(density, best.theta)))
    if best.pinned.any():  # a long step can overshoot a regular maximum near the boundary
        maxima.append(climb(density, _clear_of_boundary(density, best.theta)))
    return maxima


def _unflipped(density: CopulaDensity, maximum: Maximum) -> Maximum:
    """HAS is unchanged if every sign flips; keep the version whose two rates sum to below 1."""
    if not density.layout.two_thresholds:
        return maximum
    thresholds = density.layout.thresholds
    flipped = maximum.theta[thresholds].sum() < 0
    if not flipped:
        return maximum
    theta = -maximum.theta
    theta[thresholds] = theta[thresholds][::-1].copy()  # the two thresholds trade places too
    return climb(density, theta)


def _search(density: CopulaDensity, random_starts: int) -> list[Maximum]:
    """The distinct maxima, best first. A large survey is explored on a subsample."""
    subsample = density.on_subsample(_SEARCH_ROWS)
    explored = _explore(subsample, random_starts)
    maxima = _distinct([_unflipped(subsample, maximum) for maximum in explored])
    if subsample is density:
        return maxima
    upright, mirrors = _split_mirrors(subsample, maxima)
    promising = [*upright[:_UPRIGHT_FROM_SUBSAMPLE], *mirrors[:1]]
    starts = [_clear_of_boundary(density, maximum.theta) for maximum in promising]
    return _distinct([climb(density, start) for start in starts])


def _inspect_best(density: CopulaDensity, maxima: list[Maximum]) -> list[Maximum]:
    """Inspect the few maxima that are near enough to the first, and best, to matter."""
    modes: list[Maximum] = []
    for maximum in maxima:
        best_value = maxima[0].value
        if maximum.value < best_value - _WORTH_KEEPING * density.design_effect:
            break
        if len(modes) >= _MOST_MODES:
            # Go on only in search of a regular maximum that could still be chosen.
            has_regular = any(mode.kind == "regular" for mode in modes)
            if has_regular or maximum.value < best_value - DECISIVE * density.design_effect:
                break
        modes.append(inspect(density, maximum))
    return modes


def climb_restricted(density: CopulaDensity, start: Floats) -> Maximum:
    """Climb where the error rates sum to under 1, steepening the wall until it holds.

    A point estimate must end inside. A sampler's wall starts at the line itself, so that the
    density inside is untouched, and its few draws beyond the line are discarded.

    Parameters
    ----------
    density : CopulaDensity
        Without a wall.
    start : array (p,)

    Returns
    -------
    Maximum
        Inspected, and with the wall's width if it leans on the wall.
    """
    for_sampler = density.method == "nuts"
    width = SOFT_WALL
    while True:
        inset = 0.0 if for_sampler else width
        walled = density.restricted(width, inset)
        maximum = climb(walled, start)
        depth = (density.excess(maximum.theta) + inset) / width
        if depth <= 0:
            return inspect(walled, maximum)
        holds = depth < _HOLDING_DEPTH and (for_sampler or width < _POINT_FIT_WALL)
        if holds or width < _NARROWEST_WALL:
            return replace(inspect(walled, maximum), wall=width)
        width *= min(max(_WANTED_DEPTH / depth, _LEAST_WIDTH_KEPT), _MOST_WIDTH_KEPT)
        start = maximum.theta


def _missed_for_mirror(
    density: CopulaDensity, modes: list[Maximum], mirror: Maximum
) -> list[Maximum]:
    """Further modes, from climbs behind the wall, if a mirror image rivals the upright `modes`.

    The way up to a mirror image may have led past a maximum, or past mass along the wall.
    """
    is_rival = not modes or mirror.value > modes[0].value - DECISIVE * density.design_effect
    if not is_rival:
        return []
    starts = [first_start(density), first_start(density, _MORE_TRUTHFUL), mirror.theta]
    restricted = [climb_restricted(density, _clear_of_boundary(density, start)) for start in starts]
    off_wall = [maximum for maximum in restricted if not maximum.wall]
    # A sampler needs the mass along the wall. A point fit stays there only for want of any other.
    if density.method == "nuts" or not (modes or off_wall):
        return restricted
    return off_wall


def _probe_boundaries(density: CopulaDensity, maximum: Maximum) -> list[Maximum]:
    """Look for a higher maximum at ρ = ±1, unless the data clearly rule that side out."""
    position = density.layout.rho_position
    prior_rules_out_boundary = min(density.priors.rho.parameters) > 1
    if position is None or maximum.kind != "regular" or prior_rules_out_boundary:
        return []
    rho = math.tanh(maximum.theta[position])
    standard_error = (1 - rho**2) * np.linalg.norm(maximum.root[position])  # the delta method
    reach = _PROBING_REACH * standard_error * math.sqrt(density.design_effect)
    held = np.arange(len(maximum.theta)) == position

    with_rho_held = []
    for side in (-1, 1):
        if abs(side - rho) > reach:
            continue
        for start in (
            maximum.theta.copy(),
            first_start(density, _LESS_TRUTHFUL),
            first_start(density, _MORE_TRUTHFUL),
            _mirror_start(density, maximum.theta),
        ):
            start[position] = side * math.atanh(_PROBING_RHO)
            with_rho_held.append(climb(density, start, held))
    promising = _within(_distinct(with_rho_held), _WORTH_FREEING * density.design_effect, maximum)
    freed = _distinct([climb(density, point.theta) for point in promising])
    return [point for point in freed if point.value > maximum.value + _BETTER_PROBE]


def _choose(density: CopulaDensity, modes: list[Maximum]) -> Maximum:
    """The best regular maximum; among equals, the one in which more people tell the truth.

    `modes` are best first. If no regular one is close to the best, a boundary point is taken, and
    failing that one whose coefficients have not run off.
    """
    layout = density.layout
    close = _within(modes, DECISIVE * density.design_effect, modes[0])
    # For HAS a rate of 0 is an ordinary estimate.
    ordinary_kinds = ("regular", "boundary") if layout.two_thresholds else ("regular",)
    runaway = RUNAWAY * layout.spec.link_scale
    ordinary = [mode for mode in close if mode.kind in ordinary_kinds]
    on_boundary = [mode for mode in close if mode.kind == "boundary"]
    finite = [mode for mode in close if np.abs(mode.theta).max() < runaway]
    candidates = ordinary or on_boundary or finite or close

    def prevalence(mode: Maximum) -> float:
        rate, _ = density.rate("prevalence", layout.values(mode.theta))
        return rate

    return min(_within(candidates, _TIE, candidates[0]), key=prevalence)


def find_modes(density: CopulaDensity, random_starts: int = 4) -> list[Maximum]:
    """The distinct modes found, with the one to report first and any mirror images last.

    Parameters
    ----------
    density : CopulaDensity
        Without a wall, and without varying intercepts.
    random_starts : int
        How many random starts to add to the fixed ones. They are the same on every call.
    """
    upright, mirrors = _split_mirrors(density, _search(density, random_starts))
    # Polishing can carry an upright maximum across the line.
    modes, drifted = _split_mirrors(density, _inspect_best(density, upright))
    mirrors = _distinct([*mirrors, *drifted])[:_MOST_MIRRORS]
    if mirrors:
        modes += _missed_for_mirror(density, modes, mirrors[0])

    chosen = _choose(density, _distinct(modes))
    if density.method != "nuts":
        probes = [inspect(density, maximum) for maximum in _probe_boundaries(density, chosen)]
        upright_probes, _ = _split_mirrors(density, probes)
        modes += upright_probes
    modes = _distinct(modes)
    chosen = _choose(density, modes)

    others = [mode for mode in modes if mode is not chosen]
    close_mirrors = _within(mirrors, _WORTH_KEEPING * density.design_effect, chosen)
    return [chosen, *others, *close_mirrors]
