"""PO-SML and PPO-SML: the paper's section 7, with kernel estimates in place of the copula.

Such a model identifies each index only up to its location and scale. So one regressor in each
equation, its anchor, has its coefficient fixed at 1, and the others are estimated as ratios to it.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import xlogy

from bayes_ppo import seen
from bayes_ppo.arrays import Bools, Floats, Ints
from bayes_ppo.design.intervals import two_sided
from bayes_ppo.errors import Problem, SpecError
from bayes_ppo.families.base import Family
from bayes_ppo.families.copula.exclusion import OTHER_EQUATION
from bayes_ppo.families.copula.parameters import CopulaLayout
from bayes_ppo.families.copula.semiparametric.covariance import influence, paper_root
from bayes_ppo.families.copula.semiparametric.kernel_likelihood import KernelLikelihood, KernelSums
from bayes_ppo.families.copula.semiparametric.smoothing import kernel_sums
from bayes_ppo.inference.covariance import symmetric_root
from bayes_ppo.inference.estimates import Estimates, Optimum, Smoothing
from bayes_ppo.spec.options import is_number
from bayes_ppo.survey.setup import Setup
from bayes_ppo.threads import one_blas_thread

_CONTINUOUS = 10  # a variable with more distinct values than this counts as continuous
_BANDWIDTH_EXPONENT = -1 / 6.5  # the paper's bandwidth is the number of rows to this power
_NARROWER = 0.7  # the second bandwidth, from which the smoothing bias is extrapolated away

_WIDEST = 4.0  # how far a standardised slope may move from its start, in index standard deviations
_PENALTY_PER_ROW = 1e6  # for going further
_GRADIENT_TOLERANCE = 5e-3  # in log points for each standard error, as is the next
_CONVERGED_GRADIENT = 0.1

_CLEAR_Z = 3  # the z statistic from which an anchor's effect is clear
_LEAST_EXPLAINED = 0.4  # McFadden's pseudo-R²
_LARGEST_ERROR = 0.25  # in index standard deviations


class _FreeCoefficients(NamedTuple):
    """The p directions in which θ can move while each anchor's coefficient stays at 1.

    Attributes
    ----------
    centre : array (k,)
        θ where every free coefficient is 0: the parametric estimates, as ratios to the anchors'.
    moves : array (p, k)
        What one unit of each free coefficient adds to θ.
    offsets, regressors, axis
        As `KernelLikelihood` takes them, in standard deviations of the indices at `centre`.
    """

    centre: Floats
    moves: Floats
    offsets: Floats
    regressors: Floats
    axis: Ints


def _refuse_unsupported(setup: Setup) -> None:
    spec = setup.spec
    features = {
        "false_positives=": spec.false_positives,
        "rho=": spec.rho is not None,
        "known=": spec.known,
        "groups=": spec.groups,
        "an audit": spec.check.audit,
        "proof_rate=": spec.proof_rate != 1.0,
        "unchecked yeses": setup.rows.members(seen.UNCHECKED).any(),
    }
    for name, present in features.items():
        if present:
            raise SpecError(
                f"The semiparametric estimators cannot use {name}: they estimate each outcome's "
                "probability freely from the two indices. Remove it, or use fit_mle() or sample()."
            )


def _require_between(name: str, value: float, low: float, high: float) -> None:
    if not (is_number(value) and low <= value <= high):
        raise SpecError(f"{name} must lie between {low} and {high}, not {value!r}.")


def _anchor(setup: Setup, name: str) -> int:
    """The position of the equation's last continuous regressor that the other equation lacks."""
    equation = setup.equations[name]
    other_variables = set(setup.equations[OTHER_EQUATION[name]].variables)
    regressors = equation.regressors(setup.rows.frame, setup.variables)
    for position in reversed(range(len(equation.terms))):
        variables = equation.term_variables[position]
        excluded_from_other = variables and other_variables.isdisjoint(variables)
        if excluded_from_other and len(np.unique(regressors[:, position])) > _CONTINUOUS:
            return position
    raise SpecError(
        f"The semiparametric model is not identified: the {name} equation needs a continuous "
        f"regressor (over {_CONTINUOUS} values) that the other equation lacks. Without one in "
        "each, any mix of the two indices fits equally well. Add one, or use fit_mle() or "
        "sample()."
    )


def _free_directions(anchor: Floats, columns: Floats) -> Floats:
    """An orthonormal basis for the changes to one equation's coefficients that can be estimated.

    They leave alone the anchor's coefficient, which is ``anchor @ coefficients``, and any constant.
    """
    fixed = [anchor]
    # A constant in an index changes nothing, and may hide among a factor's dummies.
    constant = np.linalg.lstsq(columns.T, np.ones(columns.shape[1]))[0]
    if np.allclose(constant @ columns, 1):
        fixed.append(constant)
    return np.linalg.svd(fixed).Vh[len(fixed) :]  # their null space


def _free_coefficients(
    setup: Setup, layout: CopulaLayout, anchors: dict[str, int], parametric_theta: Floats
) -> _FreeCoefficients:
    """Express θ by coefficients that are free, and are 0 at the parametric estimates.

    Parameters
    ----------
    setup, layout
        The model, with only coefficients in θ.
    anchors : dict
        For each equation, its anchor's position among its terms.
    parametric_theta : array
        The parametric estimates.
    """
    centre = np.zeros(layout.coefficient_count)
    moves = []
    offsets = []
    regressors = []
    axes = []
    for axis, (name, position) in enumerate(anchors.items()):
        block = layout.blocks[name]
        columns = setup.columns[block]
        anchor = setup.equations[name].scaling[position]
        centre[block] = parametric_theta[block] / (anchor @ parametric_theta[block])
        index = centre[block] @ columns
        index_sd = np.std(index)
        offsets.append(index / index_sd)
        for direction in _free_directions(anchor, columns):
            move = np.zeros(layout.coefficient_count)
            move[block] = direction * index_sd
            moves.append(move)
            regressors.append(direction @ columns)
            axes.append(axis)
    if not moves:
        raise SpecError(
            "Both indices have only their normalised regressor: nothing is left to estimate."
        )
    return _FreeCoefficients(
        centre, np.array(moves), np.array(offsets), np.array(regressors), np.array(axes)
    )


def _untrimmed(setup: Setup, trim: float) -> Bools:
    """The rows that are in neither tail, of share `trim`, of any continuous variable."""
    inside = np.ones(len(setup.rows.frame), dtype=bool)
    for name, variable in setup.variables.items():
        values = setup.rows.frame[name]
        if variable.levels is None and values.nunique() > _CONTINUOUS:
            low, high = values.quantile([trim, 1 - trim])
            inside &= values.between(low, high).to_numpy()
    return inside


def _maximise(
    likelihood: KernelLikelihood, start: Floats, whitening: Floats
) -> tuple[Floats, float, bool]:
    """The coefficients at the maximum, the log likelihood there, and whether BFGS converged.

    The search is in whitened coordinates x, where the coefficients are start + whitening @ x.
    """

    def objective(whitened: Floats) -> tuple[float, Floats]:
        coefficients = start + whitening @ whitened
        if np.abs(coefficients).max() > _WIDEST:  # the anchor has all but lost its effect
            return _PENALTY_PER_ROW * len(likelihood.weights), np.zeros_like(whitened)
        value, gradient = likelihood(coefficients)
        return -value, -gradient @ whitening

    result = minimize(
        objective,
        np.zeros(len(start)),
        jac=True,
        method="BFGS",
        options={"gtol": _GRADIENT_TOLERANCE},
    )
    converged = bool(np.abs(result.jac).max() <= _CONVERGED_GRADIENT)
    return start + whitening @ result.x, -float(result.fun), converged


def _extrapolate(
    setup: Setup, wide: KernelLikelihood, wide_estimate: Floats, whitening: Floats
) -> tuple[Floats, Floats, bool]:
    """Remove the bias that grows with the bandwidth's square, by Richardson extrapolation.

    With a second bandwidth r times the first, the result is wide + (narrow − wide) / (1 − r²).

    Parameters
    ----------
    setup : Setup
        The model, with any design.
    wide : KernelLikelihood
        The likelihood at the first bandwidth.
    wide_estimate : array (p,)
        Its maximum.
    whitening : array (p, p)
        A rough root of the estimates' covariance.

    Returns
    -------
    The estimates, a root of their covariance, and whether the second fit converged.
    """
    narrow = replace(wide, bandwidth=_NARROWER * wide.bandwidth)
    narrow_estimate, _, converged = _maximise(narrow, wide_estimate, whitening)
    gain = 1 / (1 - _NARROWER**2)
    estimate = wide_estimate + gain * (narrow_estimate - wide_estimate)

    wide_influence = influence(wide, wide_estimate, whitening)
    narrow_influence = influence(narrow, narrow_estimate, whitening)
    combined_influence = (1 - gain) * wide_influence + gain * narrow_influence
    deviations = setup.rows.sampling.deviations(combined_influence)
    return estimate, symmetric_root(deviations.T @ deviations), converged


def _anchor_problems(setup: Setup, anchors: dict[str, int], start: Estimates) -> Iterator[Problem]:
    """Say when an anchor's effect in the parametric fit `start` is unclear, or is negative."""
    layout = start.layout
    for name, position in anchors.items():
        term = setup.equations[name].terms[position]
        contrast = layout.linear[layout.blocks[name].start + position]
        z = contrast @ start.centre / np.linalg.norm(contrast @ start.root)
        if two_sided(z, start.df) > two_sided(_CLEAR_Z, None):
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
    likelihood: KernelLikelihood, loglik: float, root: Floats, extrapolated: bool
) -> Iterator[Problem]:
    """Rules of thumb for the two cases in which the intervals were seen to fail.

    Parameters
    ----------
    likelihood : KernelLikelihood
    loglik : float
        Its maximum.
    root : array (p, p)
        A root of the free coefficients' covariance.
    extrapolated : bool
        Whether the smoothing bias was removed.
    """
    counts = likelihood.weights * likelihood.inside @ likelihood.outcomes
    null_loglik = xlogy(counts, counts / counts.sum()).sum()
    explained = 1 - loglik / null_loglik
    error = np.linalg.norm(root, axis=1).max()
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


def fit_semiparametric(
    family: Family,
    setup: Setup,
    bandwidth: float | None = None,
    trim: float = 0.01,
    floor: float | None = None,
    extrapolate: bool = True,
    sums: KernelSums = kernel_sums,
) -> Estimates:
    """Maximise the kernel likelihood from the parametric estimates.

    Parameters
    ----------
    setup : Setup
        A PO or PPO model.
    bandwidth : float, optional
        In standard deviations of each index. For n rows the default is n^(−1/6.5).
    trim : float
        The share in each tail of each continuous variable whose rows are left out of the
        likelihood. They still count as other rows' neighbours.
    floor : float, optional
        The least that an estimated probability can be. The default is 0.1 / √n, and at most 0.05.
    extrapolate : bool
        Whether to remove the smoothing bias, and take the covariance from the infinitesimal
        jackknife. Otherwise the estimator and its covariance are the paper's.
    sums : callable
        `kernel_sums`, or another way to compute the same.
    """
    if not isinstance(extrapolate, bool):
        raise SpecError(f"extrapolate must be True or False, not {extrapolate!r}.")
    _refuse_unsupported(setup)
    anchors = {name: _anchor(setup, name) for name in ("participation", "reporting")}
    rows = len(setup.outcomes)
    if bandwidth is None:
        bandwidth = rows**_BANDWIDTH_EXPONENT
    if floor is None:
        floor = min(0.05, 0.1 * rows**-0.5)
    _require_between("bandwidth", bandwidth, 0.02, 5)
    _require_between("trim", trim, 0, 0.2)
    _require_between("floor", floor, 1e-5, 0.1)

    start = family.maximise(setup, "map")
    setup = setup.vary(rho=0.0, priors="flat")  # so that θ holds the coefficients alone
    layout = CopulaLayout(setup)
    free = _free_coefficients(setup, layout, anchors, start.centre)
    likelihood = KernelLikelihood(
        offsets=free.offsets,
        regressors=free.regressors,
        axis=free.axis,
        outcomes=(setup.outcomes[:, None] == np.unique(setup.outcomes)).astype(float),
        weights=setup.rows.sampling.weights,
        inside=_untrimmed(setup, trim),
        floor=floor,
        bandwidth=bandwidth,
        sums=sums,
    )

    with one_blas_thread():
        origin = np.zeros(len(free.moves))
        whitening = paper_root(setup.vary(design=None), likelihood, origin)
        estimate, loglik, converged = _maximise(likelihood, origin, whitening)
        if extrapolate:
            estimate, root, narrow_converged = _extrapolate(setup, likelihood, estimate, whitening)
            converged = converged and narrow_converged
        else:
            root = paper_root(setup, likelihood, estimate)

    problems = list(_anchor_problems(setup, anchors, start))
    problems += _interval_problems(likelihood, loglik, root, extrapolate)
    if not converged:
        problems.append(
            Problem(
                "not_converged",
                "The kernel likelihood has no clear maximum. Try a wider bandwidth or fewer terms.",
            )
        )
    undetermined = np.zeros(layout.coefficient_count, dtype=bool)
    for name, position in anchors.items():
        undetermined[layout.blocks[name].start + position] = True
    return Estimates(
        family=family,
        setup=setup,
        method="sml",
        centre=free.centre + estimate @ free.moves,
        root=free.moves.T @ root,
        undetermined=undetermined,
        problems=tuple(problems),
        optimum=Optimum(loglik, "design" if setup.spec.design else "sandwich"),
        smoothing=Smoothing(bandwidth, int(rows - likelihood.inside.sum()), extrapolate),
        df=setup.degrees_of_freedom,
    )
