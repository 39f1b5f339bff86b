"""Speed against the hand-written baselines, side by side. Run it on an otherwise idle machine.

python benchmarks/speed.py [kernel] [mle] [process]
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import baseline
import numba
import numpy as np
from threadpoolctl import threadpool_limits

import bayes_ppo as bp
from bayes_ppo.estimators.density.target import Target
from bayes_ppo.estimators.maxima.climb import climb
from bayes_ppo.estimators.maxima.modes import first_start
from bayes_ppo.likelihood.normal import quadrature
from bayes_ppo.likelihood.vector_math import exp2

N = 5000
OURS = """
import sys, time, bayes_ppo as bp, nutpie, arviz_stats
model = bp.Model(sys.argv[1], "0 + x1 + x2 + x3 + x4", "x1 + x2 + x3 + z4",
                 reported="reported", validated="validated")
began = time.perf_counter()
posterior = model.sample(random_seed=int(sys.argv[2]), progressbar=False)
seconds = time.perf_counter() - began
table = posterior.summary()
print(table)
print(table["ess_bulk"].min(), table["r_hat"].max(), seconds)
"""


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


@numba.njit(fastmath={"contract"}, error_model="numpy")
def exponentials(source, target):
    for _ in range(2000):
        for i in range(len(source)):
            target[i] += exp2(source[i])


def kernel():
    source, target = -np.arange(512) / 50, np.zeros(512)
    print("Log density and gradient, ns a row")
    for copula, rho in (("normal", 0.3), ("normal", -0.8), ("normal", -0.97), ("amh", -0.8)):
        data = survey(rho, copula)
        model = data.model()
        ours, truth = Target(model._setup, "nuts"), data.truth.to_numpy()
        theta = np.linalg.solve(ours.layout.linear, np.append(truth[:-1], np.arctanh(rho)))
        raw = np.append((theta[:-1] - ours.priors.mean) / ours.priors.scale, 2 * theta[-1])
        by_hand = compiled(baseline.pymc_model(data.data), np.append(truth[:-1], 2 * theta[-1]))
        contestants = [by_hand, lambda f=ours, t=theta: f(t), compiled(model.to_pymc(), raw)]
        slow, fast, through_pymc, loop = race(
            [*contestants, lambda: exponentials(source, target)], 20
        )
        # One for each node, each margin and the density; the log costs about as much.
        count = len(quadrature(rho, 8)) + 4 if copula == "normal" else 3
        each = loop / (2000 * 512)
        print(
            f"  {copula} rho={rho}: baseline {slow / N * 1e9:.0f}, sampler {fast / N * 1e9:.1f} "
            f"({slow / fast:.1f}x), to_pymc {through_pymc / N * 1e9:.1f} "
            f"({slow / through_pymc:.1f}x); "
            f"{count} exponentials at {each * 1e9:.2f} ns are {count * each * N / fast:.0%} of it"
        )


def mle():
    ratios = []
    for seed in range(1, 6):
        data = survey(seed=seed)
        target = Target(data.model()._setup, "mle")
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


def whole_process(program, data, seed, caches):
    """A new interpreter's seconds from the file to the summary, and its worst ESS a second."""
    began = time.perf_counter()
    command = [sys.executable, *program, str(data), str(seed)]
    output = subprocess.run(
        command, env=os.environ | caches, capture_output=True, text=True, check=True
    )
    whole = time.perf_counter() - began
    ess, r_hat, sampling = map(float, output.stdout.splitlines()[-1].split())
    print(f"  whole {whole:.1f} s, sampling {sampling:.1f} s, ESS {ess:.0f}, R-hat {r_hat:.3f}")
    return whole, ess / sampling


def process():
    with tempfile.TemporaryDirectory() as name:
        data = Path(name) / "survey.csv"
        survey().data.to_csv(data, index=False)
        caches = {
            "NUMBA_CACHE_DIR": f"{name}/numba",
            "PYTENSOR_FLAGS": f"base_compiledir={name}/pytensor",
        }
        sides = [baseline.__file__], ["-c", OURS]
        for state, seeds in (("cold", [1]), ("warm", [2, 3, 4])):
            print(f"Caches {state}; the baseline, then ours, in turns")
            rounds = [[whole_process(side, data, seed, caches) for side in sides] for seed in seeds]
            slow, fast = np.median(rounds, axis=0)
            print(
                f"{state}: whole process {fast[0]:.1f} s against {slow[0]:.0f}, "
                f"{slow[0] / fast[0]:.1f}x; ESS/s {fast[1]:.0f} against {slow[1]:.1f}, "
                f"{fast[1] / slow[1]:.0f}x"
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[1:] or ("kernel", "mle", "process"):
        with threadpool_limits(1):
            {"kernel": kernel, "mle": mle, "process": process}[part]()
