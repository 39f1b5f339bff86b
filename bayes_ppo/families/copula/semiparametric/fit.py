"""PO-SML and PPO-SML: the paper's section 7, with kernel estimates in place of the copula."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import xlogy

from bayes_ppo import seen
from bayes_ppo.arrays import Bools, Floats
from bayes_ppo.errors import Problem, SpecError
from bayes_ppo.families.copula.fit import fit_point
from bayes_ppo.families.copula.parameters import CopulaLayout
from bayes_ppo.families.copula.semiparametric.covariance import influence, paper_root
from bayes_ppo.families.copula.semiparametric.kernel_likelihood import KernelLikelihood
from bayes_ppo.families.copula.semiparametric.smoothing import kernel_sums
from bayes_ppo.inference.covariance import symmetric_root
from bayes_ppo.inference.estimates import Estimates
from bayes_ppo.inference.intervals import design_facts, two_sided
from bayes_ppo.spec.options import is_number
from bayes_ppo.survey.setup import Setup
from bayes_ppo.threads import one_blas_thread

_CONTINUOUS = 10  # distinct values
_EQUATIONS = ("participation", "reporting")
_LEAST_EXPLAINED, _LARGEST_ERROR = 0.4, 0.25
_NARROWER = 0.7  # the second bandwidth, from which the smoothing bias is extrapolated away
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
        own = equation.term_variables[j] and not set(equation.term_variables[j]) & set(
            other.variables
        )
        if own and len(np.unique(regressors[:, j])) > _CONTINUOUS:
            return j
    raise SpecError(
        f"The semiparametric model is not identified: the {name} equation needs a continuous "
        f"regressor (over {_CONTINUOUS} values) that the other equation lacks. Without one in "
        "each, any mix of the two indices fits equally well. Add one, or use fit_mle() or "
        "sample()."
    )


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
        if two_sided(z, start.facts.get("df")) > two_sided(3, None):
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


def _interval_problems(
    likelihood: KernelLikelihood, value: float, root: Floats, extrapolated: bool
) -> Iterator[Problem]:
    """Rules of thumb for the two cases in which the intervals were seen to fail."""
    counts = likelihood.weights * likelihood.inside @ likelihood.outcomes
    explained, error = (
        1 - value / xlogy(counts, counts / counts.sum()).sum(),
        np.linalg.norm(root, axis=1).max(),
    )
    if explained < _LEAST_EXPLAINED or error > _LARGEST_ERROR:
        yield Problem(
            "weak_signal",
            f"The indices explain too little for a kernel estimate (pseudo-R² {explained:.2f}, "
            f"and a standard error of {error:.2f} index standard deviations). The ratios may be "
            "far off, and their intervals too short. Use a parametric fit, or more rows.",
        )
    if not extrapolated:
        yield Problem(
            "smoothing_bias",
            "The paper's intervals ignore smoothing bias, and can cover as little as half the "
            "time. Use extrapolate=True for inference.",
        )


def _maximise(
    likelihood: KernelLikelihood, start: Floats, whitening: Floats
) -> tuple[Floats, float, bool]:
    def objective(x: Floats) -> tuple[float, Floats]:
        coefficients = start + whitening @ x
        if np.abs(coefficients).max() > _WIDEST:  # the anchor has all but lost its effect
            return 1e6 * len(likelihood.weights), np.zeros_like(x)
        value, gradient = likelihood(coefficients)
        return -value, -gradient @ whitening

    result = minimize(
        objective, np.zeros(len(start)), jac=True, method="BFGS", options={"gtol": 5e-3}
    )
    return start + whitening @ result.x, -float(result.fun), bool(np.abs(result.jac).max() <= 0.1)


def _extrapolate(
    setup: Setup, wide: KernelLikelihood, estimate: Floats, whitening: Floats
) -> tuple[Floats, Floats, bool]:
    """Estimates free of the bias that grows with the bandwidth's square, and their covariance."""
    narrow, gain = replace(wide, bandwidth=_NARROWER * wide.bandwidth), 1 / (1 - _NARROWER**2)
    second, _, converged = _maximise(narrow, estimate, whitening)
    moves = (1 - gain) * influence(wide, estimate, whitening) + gain * influence(
        narrow, second, whitening
    )
    deviations = setup.rows.sampling.deviations(moves)
    return (
        estimate + gain * (second - estimate),
        symmetric_root(deviations.T @ deviations),
        converged,
    )


def fit_semiparametric(
    setup: Setup,
    bandwidth: float | None = None,
    trim: float = 0.01,
    floor: float | None = None,
    extrapolate: bool = True,
    sums: Callable[[Floats, Floats], Floats] = kernel_sums,
) -> Estimates:
    """Maximise the kernel likelihood from the parametric estimates."""
    if not isinstance(extrapolate, bool):
        raise SpecError(f"extrapolate must be True or False, not {extrapolate!r}.")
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

    with one_blas_thread():
        whitening = paper_root(setup.vary(design=None), likelihood, np.zeros(len(moves)))
        estimate, value, converged = _maximise(likelihood, np.zeros(len(moves)), whitening)
        if extrapolate:
            estimate, root, settled = _extrapolate(setup, likelihood, estimate, whitening)
            converged &= settled
        else:
            root = paper_root(setup, likelihood, estimate)

    problems = list(_sign_notes(setup, anchors, start))
    problems += _interval_problems(likelihood, value, root, extrapolate)
    if not converged:
        problems.append(
            Problem(
                "not_converged",
                "The kernel likelihood has no clear maximum. Try a wider bandwidth or fewer terms.",
            )
        )
    undetermined = np.zeros(layout.k, dtype=bool)
    undetermined[[layout.blocks[name].start + j for name, j in anchors.items()]] = True
    facts = {
        "loglik": value,
        "extrapolated": extrapolate,
        "vcov": "design" if setup.spec.design else "sandwich",
        "bandwidth": bandwidth,
        "trimmed": int(rows - likelihood.inside.sum()),
    }
    return Estimates(
        setup,
        "sml",
        centre + estimate @ moves,
        np.transpose(moves) @ root,
        undetermined,
        problems=tuple(problems),
        facts=facts | design_facts(setup),
    )
