"""What a careful user would write by hand: the yardsticks for benchmarks/speed.py.

python benchmarks/baseline.py FOLDER ITEM... samples the hand-written PPO on some real items, with
PyMC's defaults on two cores. That takes minutes an item.
"""

import sys
import time

import formulaic
import items
import numpy as np
import pandas as pd

X, Z = ["x1", "x2", "x3", "x4"], ["x1", "x2", "x3", "z4"]


def standardised(data, formula):
    """A design with an intercept, and the rest centred and scaled."""
    terms = formulaic.model_matrix(formula, data.assign(age=data["age"] - data["age"].mean()))
    terms = np.asarray(terms, float)[:, 1:]
    return np.column_stack([np.ones(len(data)), (terms - terms.mean(axis=0)) / terms.std(axis=0)])


def arrays(data, formulas=()):
    """The two designs, by default the paper's, and who proved and who failed."""
    if formulas:
        x, z = (standardised(data, formula) for formula in formulas)
    else:
        x, z = data[X].to_numpy(), np.column_stack([np.ones(len(data)), data[Z]])
    proved, said = data["validated"].to_numpy() == 1, data["reported"].to_numpy() == 1
    return x, z, proved, said & ~proved


def owens_cdf(h, k, rho, cdf, owens_t, where):
    """Owen's formula for the bivariate normal CDF."""
    spread = (1 - rho**2) ** 0.5
    wedges = owens_t(h, (k - rho * h) / (h * spread)) + owens_t(k, (h - rho * k) / (k * spread))
    return (cdf(h) + cdf(k)) / 2 - wedges - where(h * k < 0, 0.5, 0.0)


def pymc_model(data, formulas=()):
    """PPO as a `pm.Potential`, written with `pt.owens_t`."""
    import pymc as pm
    import pytensor.tensor as pt

    x, z, proved, failed = arrays(data, formulas)
    with pm.Model() as model:
        # Owen's formula divides by zero at an index of 0, so the chains cannot start there.
        b = x @ pm.Normal("beta", 0, 2, shape=x.shape[1], initval=np.full(x.shape[1], 0.1))
        a = z @ pm.Normal("gamma", 1.5 * (np.arange(z.shape[1]) == 0), 1.5)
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

    rows = {}
    for name, item in items.listing(sys.argv[1]).loc[sys.argv[2:]].iterrows():
        with pymc_model(items.read(sys.argv[1], name), (item["participation"], item["reporting"])):
            began = time.perf_counter()
            idata = pm.sample(chains=2, cores=2, random_seed=1, progressbar=False)
        seconds = time.perf_counter() - began
        table, timed = (
            az.summary(idata, round_to=4),
            idata.posterior.attrs | idata.sample_stats.attrs,
        )
        sampling = float(timed.get("sampling_time", seconds))  # without compiling
        rows[name] = [seconds, sampling, table["ess_bulk"].min() / sampling, table["r_hat"].max()]
        print(name, np.round(rows[name], 2), flush=True)
    table = pd.DataFrame(rows, ["seconds", "sampling", "ess a second", "r_hat"]).T
    print(np.exp(np.log(table).mean()), "R-hat over 1.1:", (table["r_hat"] > 1.1).sum())
