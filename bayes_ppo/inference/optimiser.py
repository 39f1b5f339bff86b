"""From one start to one maximum, and what kind of maximum it is.

`climb` gets close to a maximum by BFGS. `inspect` finishes with Newton steps and classifies the
result. It costs more, so a search calls it only on the maxima that matter.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from bayes_ppo.arrays import Bools, Floats
from bayes_ppo.errors import Problem, SpecError
from bayes_ppo.inference.density import Density
from bayes_ppo.inference.layout import Layout
from bayes_ppo.survey.setup import Setup

# On the standardised probit scale, a coefficient or a standard error this large means that the
# likelihood has no maximum in that direction.
RUNAWAY = 40.0

_LEAST_INFORMATION = 1e-10
_BFGS_GRADIENT_TOLERANCE = 1e-4

_POLISHING_ROUNDS = 4  # each computes the curvature once
_NEWTON_STEPS = 4  # in each round
_RELATIVE_ROUNDING = 1e-12  # of the log density
_SETTLED_MOVE = 2e-4  # a round that moves θ by less than this is the last
_DRIFTING_MOVE = 0.05  # on the standardised scale
_DRIFTING_ERROR = 1 / 8  # of `RUNAWAY`: the standard error at which a drifting parameter is flat
_CURVATURE_TOLERANCE = 1e-4  # how far below 0 an eigenvalue may be at a maximum
_DECREMENT_TOLERANCE = 1e-4

_NEAR_BOUND = 0.3  # as a share of a parameter's limit
_STALLED_ERROR = 2  # a standard error of θ
_TIE = 1e-4  # in log points


@dataclass(frozen=True)
class Maximum:
    """Where a climb ended. `inspect` fills in `curvature`, `flat` and `converged`.

    Attributes
    ----------
    theta, value
        The point, and the log density there.
    pinned
        The parameters that are held, because they reached their boundary or were told to.
    curvature
        Minus the Hessian there.
    flat
        For each reported parameter, whether the data leave it free to run off.
    converged
        Whether the density is concave there, and a Newton step would gain next to nothing.
    mirror
        Whether PPO's two error rates sum to over 1 there.
    wall
        If it leans on the wall that keeps that sum under 1, the width of that wall.
    """

    theta: Floats
    value: float
    pinned: Bools
    curvature: Floats = field(default_factory=lambda: np.empty((0, 0)))
    flat: Bools = field(default_factory=lambda: np.empty(0, dtype=bool))
    converged: bool = False
    mirror: bool = False
    wall: float | None = None

    @property
    def kind(self) -> str:
        """'regular', 'boundary', 'separation', 'not_converged' or 'mirror'."""
        if self.mirror:
            return "mirror"
        if self.flat.any():
            return "separation"
        if not self.converged:
            return "not_converged"
        if self.pinned.any() or self.wall:
            return "boundary"
        return "regular"

    @property
    def root(self) -> Floats:
        """R with RR' the inverse curvature among the free parameters."""
        return inverse_root(self.curvature, ~self.pinned)


def inverse_root(information: Floats, free: Bools) -> Floats:
    """R, with zero rows where not `free`, such that RR' inverts `information` among the free.

    A direction without information gets a huge variance rather than an infinite one.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(information[np.ix_(free, free)])
    root = np.zeros((len(free), len(eigenvalues)))
    root[free] = eigenvectors / np.sqrt(np.maximum(np.abs(eigenvalues), _LEAST_INFORMATION))
    return root


def _quasi_newton(
    density: Density, start: Floats, root: Floats, most_steps: int
) -> tuple[Floats, float]:
    """Run BFGS, and return θ and the log density there. It stops early when a parameter runs off.

    Parameters
    ----------
    density : Density
        What to maximise.
    start : array (p,)
    root : array (p, r)
        A covariance root. The search is in whitened coordinates x, where θ = start + root @ x.
    most_steps : int
        The limit on iterations.
    """
    limits = np.minimum(density.layout.limits, RUNAWAY * density.setup.spec.link_scale)

    def objective(whitened: Floats) -> tuple[float, Floats]:
        value, gradient = density(start + root @ whitened)
        if value > -np.inf:
            return -value, -(gradient @ root)
        return np.inf, np.zeros_like(whitened)

    # SciPy chooses what to pass by the name of this argument.
    def stop_if_running_off(intermediate_result: OptimizeResult) -> None:
        theta = start + root @ intermediate_result.x
        if (np.abs(theta) > limits).any():
            raise StopIteration

    with np.errstate(all="ignore"):  # the line search probes points that it then rejects
        result = minimize(
            objective,
            np.zeros(root.shape[1]),
            jac=True,
            method="BFGS",
            callback=stop_if_running_off,
            options={"gtol": _BFGS_GRADIENT_TOLERANCE, "maxiter": most_steps},
        )
    return start + root @ result.x, -float(result.fun)


def climb(
    density: Density, start: Floats, held: Bools | None = None, root: Floats | None = None
) -> Maximum:
    """Climb from `start`, pinning any parameter that reaches its boundary.

    Parameters
    ----------
    density : Density
        What to maximise.
    start : array (p,)
        The first θ. It is clipped to the layout's limits.
    held : array (p,) of bool, optional
        The parameters to keep at their starting values.
    root : array (p, r), optional
        A covariance root that scales the steps. By default it comes from `rough_information`.

    Returns
    -------
    Maximum
        Not yet polished or classified: see `inspect`.
    """
    limits = density.layout.limits
    theta = np.clip(start, -limits, limits)
    most_steps = 200 + 5 * len(theta)
    pinned = np.abs(theta) >= limits
    if held is not None:
        pinned = pinned | held
    while True:
        if root is None:
            information = density.rough_information(theta) + np.eye(len(theta))
            free_root = inverse_root(information, ~pinned)
        else:
            free_root = root * ~pinned[:, None]
        theta, value = _quasi_newton(density, theta, free_root, most_steps)
        beyond_limit = np.abs(theta) > limits
        if not beyond_limit.any():
            return Maximum(theta, value, pinned)
        theta = np.clip(theta, -limits, limits)
        pinned = pinned | beyond_limit


def _newton_steps(density: Density, theta: Floats, root: Floats) -> tuple[Floats, float, Floats]:
    """θ, the log density and its gradient after a few steps with RR' as the inverse curvature."""
    limits = density.layout.limits
    value, gradient = density(theta)
    for _ in range(_NEWTON_STEPS):
        step = root @ (gradient @ root)
        step = step / max(1.0, np.abs(step).max())
        trial = np.clip(theta + step, -limits, limits)
        trial_value, trial_gradient = density(trial)
        no_worse = trial_value >= value - _RELATIVE_ROUNDING * abs(value)  # false for NaN too
        if not no_worse:
            break
        theta = trial
        value = trial_value
        gradient = trial_gradient
    return theta, value, gradient


def _flat_parameters(density: Density, theta: Floats, last_move: Floats, root: Floats) -> Bools:
    """For each reported parameter, whether the data leave it free to run off.

    Parameters
    ----------
    density : Density
    theta : array (p,)
        Where the polishing ended.
    last_move : array (p,)
        How far its last round moved θ.
    root : array (p, r)
        A root of the inverse curvature at `theta`.
    """
    linear = density.layout.linear
    units = np.linalg.norm(linear, axis=1)  # of each reported parameter, for one standardised unit
    runaway = RUNAWAY * density.setup.spec.link_scale * units
    standard_errors = np.linalg.norm(linear @ root, axis=1)
    flat = (standard_errors > runaway) | (np.abs(linear @ theta) > runaway)
    # Along a ridge that flattens out, each Newton step gains little but goes as far as the last.
    drifting = np.abs(linear @ last_move) > _DRIFTING_MOVE * units
    return flat | (drifting & (standard_errors > _DRIFTING_ERROR * runaway))


def _polish(density: Density, maximum: Maximum) -> Maximum:
    """Take Newton steps to full precision, and record the curvature."""
    theta = maximum.theta
    free = ~maximum.pinned
    for _ in range(_POLISHING_ROUNDS):
        curvature = density.curvature(theta)
        root = inverse_root(curvature, free)
        previous = theta
        theta, value, gradient = _newton_steps(density, previous, root)
        last_move = theta - previous
        if np.abs(last_move).max() < _SETTLED_MOVE:
            break
    else:  # the last round moved too far for its curvature to stand
        curvature = density.curvature(theta)
        root = inverse_root(curvature, free)

    flat = _flat_parameters(density, theta, last_move, root)
    concave = np.linalg.eigvalsh(curvature[np.ix_(free, free)]).min() > -_CURVATURE_TOLERANCE
    # The squared Newton decrement, g'H⁻¹g, is twice what one more step would gain.
    converged = bool(concave and np.sum((gradient @ root) ** 2) < _DECREMENT_TOLERANCE)
    return replace(
        maximum, theta=theta, value=value, curvature=curvature, flat=flat, converged=converged
    )


def near_limit(layout: Layout, maximum: Maximum) -> Bools:
    """The free parameters that have stalled near a bound, where the likelihood is almost flat."""
    stalled = (np.abs(maximum.theta) > _NEAR_BOUND * layout.limits) & ~maximum.pinned
    if maximum.converged:
        stalled &= np.linalg.norm(maximum.root, axis=1) > _STALLED_ERROR
    return stalled


def inspect(density: Density, maximum: Maximum) -> Maximum:
    """Polish a maximum and classify it. A parameter stalled near its bound is tried on it.

    Parameters
    ----------
    density : Density
        What was maximised.
    maximum : Maximum
        The result of `climb`.
    """
    limits = density.layout.limits
    maximum = _polish(density, maximum)
    for position in np.flatnonzero(near_limit(density.layout, maximum)):
        start = maximum.theta.copy()
        start[position] = np.sign(start[position]) * limits[position]
        at_bound = climb(density, start)
        if at_bound.value >= maximum.value - _TIE:
            maximum = _polish(density, at_bound)
    return maximum


def convergence_problems(layout: Layout, maximum: Maximum) -> Iterator[Problem]:
    """Whether the climb ended at a maximum at all."""
    if maximum.flat.any():
        names = layout.describe(maximum.flat)
        yield Problem(
            "separation",
            f"The data do not pin down {names}: a term predicts an outcome "
            "perfectly (separation), or the model is not identified. Their values are arbitrary "
            "and have no standard error. Merge sparse levels, drop terms, or use proper priors.",
        )
    elif not maximum.converged:
        yield Problem(
            "not_converged",
            "The optimiser stopped short of a maximum, so neither estimates nor standard errors "
            "can be trusted. Simplify the model, fix rho=, or use proper priors.",
        )


def refuse_groups(setup: Setup) -> None:
    """Refuse a point fit of varying intercepts. A joint mode would overstate their deviation."""
    if setup.spec.groups:
        raise SpecError("Varying intercepts (groups=) need NUTS. Use sample(), or remove groups=.")
