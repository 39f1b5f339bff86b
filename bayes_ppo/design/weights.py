"""The weights with which a model is fitted."""

import numpy as np

from bayes_ppo.arrays import Floats


def stabilised(weights: Floats, columns: Floats) -> Floats:
    """The weights, divided by the part of them that the regressors explain. Their mean is 1.

    If the model's formula is right, that part cannot bias it, and only costs the lighter rows their
    evidence. These are Pfeffermann and Sverchkov's q-weights. The part comes from a regression of
    the log weights, shrunk by 1 − 1/F so that a fit no better than chance changes nothing.

    Parameters
    ----------
    columns : array (regressors, rows)
        They include a constant.
    """
    if not len(weights) or np.ptp(weights) == 0:
        return np.ones(len(weights))
    logs = np.log(weights) - np.log(weights).mean()
    coefficients, _, rank, _ = np.linalg.lstsq(columns @ columns.T, columns @ logs, rcond=1e-12)
    explained = coefficients @ columns
    slope_count = int(rank) - 1
    residual_df = len(weights) - int(rank)
    if slope_count and residual_df:
        noise = np.sum((logs - explained) ** 2) / residual_df
        signal = max(np.sum(explained**2) / slope_count, 1e-300)
        logs -= max(1 - noise / signal, 0.0) * explained
    return np.exp(logs) / np.exp(logs).mean()
