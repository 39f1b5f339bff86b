"""From one start to one maximum, and what kind of maximum it is."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize

from bayes_ppo.arrays import Bools, Floats
from bayes_ppo.inference.density import Density

# On the standardised probit scale, a coefficient or a standard error this large means that the
# likelihood has no maximum in that direction.
RUNAWAY = 40.0


@dataclass(frozen=True)
class Maximum:
    """Where a climb ended. `inspect` fills in `curvature`, `flat` and `converged`.

    Attributes
    ----------
    pinned
        The parameters that are held, because they reached their boundary or were told to.
    curvature
        Minus the Hessian there.
    flat
        For each reported parameter, whether the data leave it free to run off.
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
        return (
            "not_converged"
            if not self.converged
            else "boundary"
            if self.pinned.any() or self.wall
            else "regular"
        )

    @property
    def root(self) -> Floats:
        """R with RR' the inverse curvature among the free parameters."""
        return inverse_root(self.curvature, ~self.pinned)


def inverse_root(information: Floats, free: Bools) -> Floats:
    """R, with zero rows where not `free`, such that RR' inverts `information` among the free.

    A direction without information gets a huge variance rather than an infinite one.
    """
    sizes, axes = np.linalg.eigh(information[np.ix_(free, free)])
    root = np.zeros((len(free), len(sizes)))
    root[free] = axes / np.sqrt(np.maximum(np.abs(sizes), 1e-10))
    return root


def _quasi_newton(target: Density, start: Floats, root: Floats, steps: int) -> tuple[Floats, float]:
    """BFGS in coordinates whitened by `root`. It stops early when a parameter runs off."""
    limits = np.minimum(target.layout.limits, RUNAWAY * target.setup.spec.link_scale)

    def objective(x: Floats) -> tuple[float, Floats]:
        value, gradient = target(start + root @ x)
        return (-value, -(gradient @ root)) if value > -np.inf else (np.inf, np.zeros_like(x))

    def stop_if_running_off(intermediate_result: Any) -> None:
        if (np.abs(start + root @ intermediate_result.x) > limits).any():
            raise StopIteration

    with np.errstate(all="ignore"):  # the line search probes points that it then rejects
        result = minimize(
            objective,
            np.zeros(root.shape[1]),
            jac=True,
            method="BFGS",
            callback=stop_if_running_off,
            options={"gtol": 1e-4, "maxiter": steps},
        )
    return start + root @ result.x, -float(result.fun)


def climb(
    target: Density, start: Floats, held: Bools | None = None, root: Floats | None = None
) -> Maximum:
    """Climb from `start`, pinning any parameter that reaches its boundary."""
    limits = target.layout.limits
    theta = np.clip(start, -limits, limits)
    pinned = (np.abs(theta) >= limits) | (False if held is None else held)
    while True:
        if root is None:
            scale = inverse_root(target.rough_information(theta) + np.eye(len(theta)), ~pinned)
        else:
            scale = root * ~pinned[:, None]
        theta, value = _quasi_newton(target, theta, scale, 200 + 5 * len(theta))
        beyond = np.abs(theta) > limits
        if not beyond.any():
            return Maximum(theta, value, pinned)
        theta, pinned = np.clip(theta, -limits, limits), pinned | beyond


def _polish(target: Density, maximum: Maximum) -> Maximum:
    """Take Newton steps to full precision, and record the curvature."""
    layout, theta, free = target.layout, maximum.theta, ~maximum.pinned
    for _ in range(4):
        curvature, before = target.curvature(theta), theta
        root = inverse_root(curvature, free)
        value, gradient = target(theta)
        for _ in range(4):
            step = root @ (gradient @ root)
            trial = np.clip(
                theta + step / max(1.0, np.abs(step).max()), -layout.limits, layout.limits
            )
            trial_value, trial_gradient = target(trial)
            if not trial_value >= value - 1e-12 * abs(value):
                break
            theta, value, gradient = trial, trial_value, trial_gradient
        if np.abs(theta - before).max() < 2e-4:
            break
    else:  # the last round moved too far for its curvature to stand
        curvature = target.curvature(theta)
        root = inverse_root(curvature, free)
    # Along a ridge that flattens out, each Newton step gains little but goes as far as the last.
    drifting = np.abs(layout.linear @ (theta - before)) > 0.05 * np.linalg.norm(
        layout.linear, axis=1
    )
    reach = RUNAWAY * target.setup.spec.link_scale * np.linalg.norm(layout.linear, axis=1)
    errors = np.linalg.norm(layout.linear @ root, axis=1)
    flat = (errors > reach) | (np.abs(layout.linear @ theta) > reach)
    flat |= drifting & (errors > reach / 8)
    concave = np.linalg.eigvalsh(curvature[np.ix_(free, free)]).min() > -1e-4
    converged = bool(concave and np.sum((gradient @ root) ** 2) < 1e-4)
    return replace(
        maximum, theta=theta, value=value, curvature=curvature, flat=flat, converged=converged
    )


def inspect(target: Density, maximum: Maximum) -> Maximum:
    """Polish a maximum and classify it. A parameter stalled near its bound is tried on it."""
    maximum, limits = _polish(target, maximum), target.layout.limits
    errors = np.linalg.norm(maximum.root, axis=1)
    stalled = (np.abs(maximum.theta) > 0.3 * limits) & ~maximum.pinned
    stalled &= (errors > 2) | (not maximum.converged)
    for j in np.flatnonzero(stalled):
        start = maximum.theta.copy()
        start[j] = np.sign(start[j]) * limits[j]
        at_bound = climb(target, start)
        if at_bound.value >= maximum.value - 1e-4:
            maximum = _polish(target, at_bound)
    return maximum
