"""The chance of taking part given the covariates, for effects, scenarios and predictions.

The sum of the participants' cells is such a chance, but it rests on the shape of the seen logits.
Where that is wrong it gives biased effects, even if every no was audited. So it serves as the
offset in a logit of the completed rows on the covariates, which restores their true pattern.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

from bayes_ppo import seen
from bayes_ppo.arrays import Floats, Ints
from bayes_ppo.families.agnostic.density import AgnosticDensity
from bayes_ppo.inference.estimates import Estimates


def status_coefficients(target: AgnosticDensity, centre: Floats) -> Floats:
    """That logit's coefficients at a completed θ. A standard normal prior holds a sparse level."""
    setup, layout = target.setup, target.layout
    columns, groups, codes = setup.columns, setup.group_codes(setup.rows.frame), setup.rows.seen
    values, weights = layout.stacked_values(centre[None]), setup.rows.sampling.weights
    offset = logit(layout.chances([seen.TAKES_PART], values, columns, groups)[0][0].clip(0, 1))
    offset = offset.clip(-40, 40)  # a chance that rounded to 0 or 1
    status = layout.row_status(codes, values, columns, groups)[0]

    def loss(coefficients: Floats) -> tuple[float, Floats]:
        index = offset + coefficients @ columns
        value = weights @ (np.logaddexp(0, index) - status * index)
        gradient = columns @ (weights * (expit(index) - status))
        return float(value + coefficients @ coefficients / 2), gradient + coefficients

    return minimize(loss, np.zeros(len(columns)), jac=True, method="L-BFGS-B", tol=1e-12).x


def participation_chances(
    fitted: Estimates, values: Floats, columns: Floats, groups: Ints
) -> Floats:
    """Each row's chance of taking part, after the correction by that logit."""
    (chances,) = fitted.layout.chances([seen.TAKES_PART], values, columns, groups)
    if fitted.status_coefficients is None:
        return chances
    odds = chances * np.exp((fitted.status_coefficients @ columns).clip(-300, 300))
    return odds / (odds + np.abs(1 - chances))
