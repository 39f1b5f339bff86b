"""PO-SML and PPO-SML: the paper's section 7, with kernel estimates in place of the copula."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from bayes_ppo import seen
from bayes_ppo.arrays import Bools, Floats
from bayes_ppo.errors import Problem, SpecError
from bayes_ppo.estimators.density.layout import CopulaLayout
from bayes_ppo.estimators.estimates import Estimates
from bayes_ppo.estimators.maxima.climb import inverse_root
from bayes_ppo.estimators.maxima.point import design_facts, fit_point, symmetric_root
from bayes_ppo.estimators.semiparametric.smoothing import kernel_sums
from bayes_ppo.spec.options import is_number
from bayes_ppo.survey.setup import Setup

_CONTINUOUS = 10  # distinct values
_EQUATIONS = ("participation", "reporting")
_ISOLATED = 1e-3  # a row with no neighbours leans on the sample shares, with this weight
_WIDEST = 4.0  # how far a standardised slope may move from its start, in index standard deviations


def _refuse_unsupported(setup: Setup) -> None:
    spec = setup.spec
    if spec.agnostic:
        raise SpecError('The semiparametric estimators are for likelihood="po" and "ppo".')
    given = {
        "false_positives=": spec.false_positives,
        "rho=": spec.rho is not None,
        "known=": spec.known,
        "groups=": spec.groups,
        "an audit": spec.validated.audit,
        "proof_rate=": spec.proof_rate != 1.0,
        "unchecked yeses": (setup.rows.seen == seen.SAID_YES).any(),
    }
    for name, present in given.items():
        if present:
            raise SpecError(
                f"The semiparametric estimators cannot use {name}: they estimate each outcome's "
                "probability freely from the two indices. Remove it, or use fit_mle() or sample()."
            )


def _anchor(setup: Setup, name: str) -> int:
    """The regressor fixed at 1: the equation's last continuous one of its own."""
    equation = setup.equations[name]
    other = setup.equations[_EQUATIONS[name == "participation"]]
    regressors = equation.regressors(setup.rows.frame, setup.variables)
    for j in reversed(range(len(equation.terms))):
        own = equation.behind[j] and not set(equation.behind[j]) & set(other.variables)
        if own and len(np.unique(regressors[:, j])) > _CONTINUOUS:
            return j
    raise SpecError(
        f"The semiparametric model is not identified: the {name} equation needs a continuous "
        f"regressor (over {_CONTINUOUS} values) that the other equation lacks. Without one in "
        "each, any mix of the two indices fits equally well. Add one, or use fit_mle() or "
        "sample()."
    )


@dataclass(frozen=True)
class KernelLikelihood:
    """The trimmed, floored, leave-one-out log likelihood as a function of the free coefficients.

    The indices are ``offsets + coefficients @ regressors``, and the bandwidth is a multiple of
    their current standard deviations. Were it fixed, inflating the free coefficients would narrow
    it in effect, and the estimates would be biased away from zero.
    """

    offsets: Floats  # (2, n)
    regressors: Floats  # (p, n)
    axis: np.ndarray  # which index each regressor belongs to
    outcomes: Floats  # (n, alternatives), one-hot
    weights: Floats
    inside: Bools
    floor: float
    bandwidth: float
    sums: Callable[[Floats, Floats], Floats] = kernel_sums

    def _state(self, coefficients: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """The points in bandwidths, their derivatives, the sums, their totals and the shares."""
        indices = self.offsets + [
            (coefficients * (self.axis == a)) @ self.regressors for a in (0, 1)
        ]
        spread = indices.std(axis=1, keepdims=True)
        unit = (indices - indices.mean(axis=1, keepdims=True)) / spread
        along = np.mean(unit[self.axis] * self.regressors, axis=1, keepdims=True)
        moves = (self.regressors - along * unit[self.axis]) / (spread[self.axis] * self.bandwidth)
        points = unit / self.bandwidth
        weighted = self.outcomes * self.weights[:, None]
        sums = self.sums(points, weighted)
        total = sums[0].sum(axis=1, keepdims=True) + _ISOLATED
        return points, moves, sums, total, (sums[0] + _ISOLATED * weighted.mean(axis=0)) / total

    @property
    def _shrink(self) -> float:
        return 1 - self.floor * self.outcomes.shape[1]

    def __call__(self, coefficients: Floats) -> tuple[float, Floats]:
        points, moves, sums, total, raw = self._state(coefficients)
        own = np.sum(self.outcomes * raw, axis=1, keepdims=True)
        floored, counted = self.floor + self._shrink * own, self.weights * self.inside
        # The derivative of the objective in each of row i's sums. A row moves its own sums, and
        # also everyone else's; the second part is one more kernel sum, of these derivatives.
        pull = counted[:, None] * self._shrink / floored * (self.outcomes - own) / total
        others = self.sums(points, pull)[1:] * (self.outcomes * self.weights[:, None])
        of_points = np.sum(sums[1:] * pull + others, axis=2)
        gradient = np.sum(moves * of_points[self.axis], axis=1)
        return float(counted @ np.log(floored[:, 0])), gradient

    def derivatives(self, coefficients: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The points, the kernel totals, the probabilities (n, a) and their gradient (n, a, p)."""
        points, moves, sums, total, raw = self._state(coefficients)
        weighted = self.outcomes * self.weights[:, None]
        slopes = np.empty((*raw.shape, len(coefficients)))
        for j, (axis, regressor) in enumerate(zip(self.axis, moves, strict=True)):
            moved = regressor[:, None] * sums[1 + axis]
            moved -= self.sums(points, weighted * regressor[:, None])[1 + axis]
            slopes[..., j] = self._shrink * (moved - raw * moved.sum(axis=1, keepdims=True)) / total
        return points, total, self.floor + self._shrink * raw, slopes


def _sandwich(setup: Setup, likelihood: KernelLikelihood, coefficients: Floats) -> Floats:
    """A root of Σ⁻¹ΩΣ⁻¹, with Σ and Ω as in the paper's appendix."""
    points, total, chances, slopes = likelihood.derivatives(coefficients)
    weights, trimmed = likelihood.weights, slopes * likelihood.inside[:, None, None]
    flat = (trimmed * weights[:, None, None]).reshape(len(weights), -1)
    expected = (likelihood.sums(points, flat)[0] / total).reshape(slopes.shape)

    def information(values: Floats) -> Floats:
        scaled = (values * np.sqrt(weights[:, None] / chances)[..., None]).reshape(
            -1, len(coefficients)
        )
        return scaled.T @ scaled

    root = inverse_root(information(trimmed), np.ones(len(coefficients), dtype=bool))
    if setup.spec.design:  # Ω is the variance of these terms, which the design then governs
        residuals = (likelihood.outcomes - chances) / chances * weights[:, None]
        deviations = setup.rows.sampling.deviations(
            np.einsum("na,nap->np", residuals, trimmed - expected)
        )
        omega = deviations.T @ deviations
    else:
        omega = information(trimmed) - information(expected)
    return root @ symmetric_root(root.T @ omega @ root)


def _untrimmed(setup: Setup, trim: float) -> Bools:
    inside = np.ones(len(setup.rows.frame), dtype=bool)
    for name, variable in setup.variables.items():
        values = setup.rows.frame[name]
        if variable.levels is None and values.nunique() > _CONTINUOUS:
            inside &= values.between(*values.quantile([trim, 1 - trim])).to_numpy()
    return inside


def _sign_notes(setup: Setup, anchors: dict[str, int], start: Estimates) -> Iterator[Problem]:
    layout = start.layout
    for name, j in anchors.items():
        row = layout.linear[layout.blocks[name].start + j]
        z, term = (
            row @ start.centre / np.linalg.norm(row @ start.root),
            setup.equations[name].terms[j],
        )
        if abs(z) < 3:
            yield Problem(
                "weak_exclusion",
                f"{term} sets the scale of the {name} index, but its effect is unclear (z = "
                f"{z:.1f} in the parametric fit), so the ratios are unreliable. Put a stronger "
                "one last.",
            )
        elif z < 0:
            yield Problem(
                "reversed_sign",
                f"{term} is fixed at 1, but its effect on {name} is negative, so every sign in "
                f"that equation is reversed. Use I(-{term}) to keep the signs.",
            )


def fit_semiparametric(
    setup: Setup,
    bandwidth: float | None = None,
    trim: float = 0.01,
    floor: float | None = None,
    sums: Callable[[Floats, Floats], Floats] = kernel_sums,
) -> Estimates:
    """Maximise the kernel likelihood from the parametric estimates."""
    _refuse_unsupported(setup)
    anchors = {name: _anchor(setup, name) for name in _EQUATIONS}
    rows = len(setup.outcomes)
    bandwidth = rows ** (-1 / 6.5) if bandwidth is None else bandwidth
    floor = min(0.05, 0.1 * rows**-0.5) if floor is None else floor
    for name, value, low, high in (
        ("bandwidth", bandwidth, 0.02, 5),
        ("trim", trim, 0, 0.2),
        ("floor", floor, 1e-5, 0.1),
    ):
        if not (is_number(value) and low <= value <= high):
            raise SpecError(f"{name} must lie between {low} and {high}, not {value!r}.")
    start = fit_point(setup, "map")
    setup = setup.vary(rho=0.0, priors="flat")  # so that θ holds the coefficients alone
    layout = CopulaLayout(setup)

    # Free coefficients move θ in ways that leave each anchor's coefficient at 1.
    centre, offsets, moves, regressors, axis = np.zeros(layout.k), [], [], [], []
    for a, (name, j) in enumerate(anchors.items()):
        block, equation = layout.blocks[name], setup.equations[name]
        anchor, columns = equation.scaling[j], setup.columns[block]
        centre[block] = start.centre[block] / (anchor @ start.centre[block])
        spread = np.std(centre[block] @ columns)
        offsets.append(centre[block] @ columns / spread)
        # A constant in an index changes nothing, and may hide among a factor's dummies.
        constant = np.linalg.lstsq(columns.T, np.ones(rows))[0]
        fixed = [anchor, *([constant] if np.allclose(constant @ columns, 1) else [])]
        for direction in np.linalg.svd(fixed)[2][len(fixed) :]:
            moves.append(np.zeros(layout.k))
            moves[-1][block] = direction * spread
            regressors.append(direction @ columns)
            axis.append(a)
    if not moves:
        raise SpecError(
            "Both indices have only their normalised regressor: nothing is left to estimate."
        )
    likelihood = KernelLikelihood(
        np.array(offsets),
        np.array(regressors),
        np.array(axis),
        (setup.outcomes[:, None] == np.unique(setup.outcomes)).astype(float),
        setup.rows.sampling.weights,
        _untrimmed(setup, trim),
        floor,
        bandwidth,
        sums,
    )

    with threadpool_limits(1, "blas"):
        whitening = _sandwich(setup.vary(design=None), likelihood, np.zeros(len(moves)))

        def objective(x: Floats) -> tuple[float, Floats]:
            if np.abs(whitening @ x).max() > _WIDEST:  # the anchor has all but lost its effect
                return 1e6 * rows, np.zeros_like(x)
            value, gradient = likelihood(whitening @ x)
            return -value, -gradient @ whitening

        result = minimize(
            objective, np.zeros(len(moves)), jac=True, method="BFGS", options={"gtol": 5e-3}
        )
        root = _sandwich(setup, likelihood, whitening @ result.x)

    problems = list(_sign_notes(setup, anchors, start))
    if np.abs(result.jac).max() > 0.1:
        problems.append(
            Problem(
                "not_converged",
                "The kernel likelihood has no clear maximum. Try a wider bandwidth or fewer terms.",
            )
        )
    undetermined = np.zeros(layout.k, dtype=bool)
    undetermined[[layout.blocks[name].start + j for name, j in anchors.items()]] = True
    facts = {
        "loglik": -float(result.fun),
        "vcov": "design" if setup.spec.design else "sandwich",
        "bandwidth": bandwidth,
        "trimmed": int(rows - likelihood.inside.sum()),
    }
    return Estimates(
        setup,
        "sml",
        centre + whitening @ result.x @ moves,
        np.transpose(moves) @ root,
        undetermined,
        problems=tuple(problems),
        facts=facts | design_facts(setup),
    )
