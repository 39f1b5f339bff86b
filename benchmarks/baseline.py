"""What a careful user would write by hand: the yardsticks for benchmarks/speed.py.

Run as a script, it takes a CSV file of the paper's design to a posterior summary.
"""

import sys
import time

import numpy as np
import pandas as pd

X, Z = ["x1", "x2", "x3", "x4"], ["x1", "x2", "x3", "z4"]


def arrays(data):
    """The two designs, and who proved, failed and said no."""
    z = np.column_stack([np.ones(len(data)), data[Z]])
    proved, said = data["validated"].to_numpy() == 1, data["reported"].to_numpy() == 1
    return data[X].to_numpy(), z, proved, said & ~proved


def owens_cdf(h, k, rho, cdf, owens_t, where):
    """Owen's formula for the bivariate normal CDF."""
    spread = (1 - rho**2) ** 0.5
    wedges = owens_t(h, (k - rho * h) / (h * spread)) + owens_t(k, (h - rho * k) / (k * spread))
    return (cdf(h) + cdf(k)) / 2 - wedges - where(h * k < 0, 0.5, 0.0)


def pymc_model(data):
    """PPO as a `pm.Potential`, written with `pt.owens_t`."""
    import pymc as pm
    import pytensor.tensor as pt

    x, z, proved, failed = arrays(data)
    with pm.Model() as model:
        # Owen's formula divides by zero at an index of 0, so the chains cannot start there.
        b = x @ pm.Normal("beta", 0, 2, shape=4, initval=np.full(4, 0.1))
        a = z @ pm.Normal("gamma", [1.5, 0, 0, 0, 0], 1.5, shape=5)
        rho = pm.Uniform("rho", -1, 1)
        p = owens_cdf(a, b, rho, pm.math.invprobit, pt.owens_t, pt.where)
        q = 1 - pm.math.invprobit(a) - pm.math.invprobit(b) + p
        chance = pt.where(proved, p, pt.where(failed, q, 1 - p - q))
        pm.Potential("likelihood", pt.log(pt.clip(chance, 1e-12, 1)).sum())
    return model


def scipy_mle(data, start):
    """One start of SciPy's BFGS with analytic scores. The last parameter is atanh rho."""
    from scipy.optimize import minimize
    from scipy.special import ndtr, owens_t

    x, z, proved, failed = arrays(data)
    of_p, of_q = np.select([proved, failed], [1, 0], -1), np.select([proved, failed], [0, 1], -1)

    def objective(theta):
        b, a, rho = x @ theta[:4], z @ theta[4:9], np.tanh(theta[9])
        spread = np.sqrt(1 - rho**2)
        p = owens_cdf(a, b, rho, ndtr, owens_t, np.where)
        q = 1 - ndtr(a) - ndtr(b) + p
        chance = np.maximum(of_p * p + of_q * q + (of_p < 0), 1e-12)
        pdf_a, pdf_b = (np.exp(-(index**2) / 2) / np.sqrt(2 * np.pi) for index in (a, b))
        b_given_a, a_given_b, both = (b - rho * a) / spread, (a - rho * b) / spread, of_p + of_q
        d_a = pdf_a * (both * ndtr(b_given_a) - of_q) / chance
        d_b = pdf_b * (both * ndtr(a_given_b) - of_q) / chance
        d_rho = both * pdf_a * np.exp(-(b_given_a**2) / 2) / np.sqrt(2 * np.pi) * spread / chance
        return -np.log(chance).sum(), -np.concatenate([d_b @ x, d_a @ z, [d_rho.sum()]])

    return minimize(objective, start, jac=True, method="BFGS")


if __name__ == "__main__":
    import arviz as az
    import pymc as pm

    with pymc_model(pd.read_csv(sys.argv[1])):
        began = time.perf_counter()
        idata = pm.sample(chains=4, random_seed=int(sys.argv[2]), progressbar=False)
        seconds = time.perf_counter() - began
    table = az.summary(idata, round_to=4)
    print(table)
    seconds = float(
        idata.sample_stats.attrs.get(
            "sampling_time", idata.posterior.attrs.get("sampling_time", seconds)
        )
    )
    print(table["ess_bulk"].min(), table["r_hat"].max(), seconds)
