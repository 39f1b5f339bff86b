"""Speed against the hand-written baselines, side by side. Run it on an otherwise idle machine.

python benchmarks/speed.py [kernel] [mle]
"""

import sys
import time
import warnings
from functools import partial

import baseline
import numpy as np
from threadpoolctl import threadpool_limits

import bayes_ppo as bp
from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.families.copula.modes import first_start
from bayes_ppo.inference.optimiser import climb

N = 5000


def survey(rho=-0.8, copula="normal", seed=1):
    return bp.simulate(N, false_negative_rate=0.2, rho=rho, copula=copula, random_seed=seed)


def race(functions, calls, rounds=15):
    """The median seconds a call of each function, taken in turns."""
    times = np.empty((rounds + 1, len(functions)))
    for turn in times:
        for j, function in enumerate(functions):
            began = time.perf_counter()
            for _ in range(calls):
                function()
            turn[j] = (time.perf_counter() - began) / calls
    return np.median(times[1:], axis=0)


def compiled(model, point):
    """A PyMC model's log density and gradient, as its own NUTS calls them."""
    function = model.logp_dlogp_function(ravel_inputs=True, mode="NUMBA")
    function.set_extra_values({})
    return lambda: function._pytensor_function(point)


def kernel():
    print("Log density and gradient, ns a row")
    for copula, rho in (("normal", 0.3), ("normal", -0.8), ("normal", -0.97), ("amh", -0.8)):
        data = survey(rho, copula)
        model = data.model()
        ours, truth = CopulaDensity(model._setup, "nuts"), data.truth.to_numpy()
        theta = np.linalg.solve(ours.layout.linear, np.append(truth[:-1], np.arctanh(rho)))
        raw = np.append((theta[:-1] - ours.priors.mean) / ours.priors.scale, 2 * theta[-1])
        by_hand = compiled(baseline.pymc_model(data.data), np.append(truth[:-1], 2 * theta[-1]))
        single = partial(ours.in_float32(), theta)
        contestants = [by_hand, single, compiled(model.to_pymc(), raw)]
        slow, fast, through_pymc = race(contestants, 20)
        print(
            f"  {copula} rho={rho}: baseline {slow / N * 1e9:.0f}, sampler {fast / N * 1e9:.1f} "
            f"({slow / fast:.1f}x), to_pymc {through_pymc / N * 1e9:.1f} "
            f"({slow / through_pymc:.1f}x)"
        )


def mle():
    ratios = []
    for seed in range(1, 6):
        data = survey(seed=seed)
        target = CopulaDensity(data.model()._setup, "mle")
        start = first_start(target)
        same_start = target.layout.linear @ start
        both = [
            lambda d=data, s=same_start: baseline.scipy_mle(d.data, s),
            lambda t=target, s=start: climb(t, s),
        ]
        gap = abs(both[0]().fun + both[1]().value)
        slow, fast = race(both, 1, 9)
        ratios.append(slow / fast)
        print(
            f"  seed {seed}: SciPy {slow * 1e3:.0f} ms, ours {fast * 1e3:.1f} ms; maxima "
            f"differ by {gap:.0e}"
        )
    print(f"One MLE start: median {np.median(ratios):.1f}x")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[1:] or ("kernel", "mle"):
        with threadpool_limits(1):
            {"kernel": kernel, "mle": mle}[part]()
