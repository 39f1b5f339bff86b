"""The default sampler on Mroz's data, against a very long run of plain NUTS.

python benchmarks/arms.py path/to/mroz87.csv
"""

import sys
import warnings

import numpy as np
from threadpoolctl import threadpool_limits

import bayes_ppo as bp
from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.families.copula.jumps import arm_direction
from bayes_ppo.inference.nuts import Settings, run_chains

if __name__ == "__main__":
    warnings.simplefilter("ignore", bp.ProblemWarning)
    model = bp.Model(
        sys.argv[1],
        "educ + age + kids5 + kids618 + nwifeinc",
        "educ + exper + city",
        validated="high_wage_worker",
        likelihood="po",
    )
    target = CopulaDensity(model._setup, "nuts")
    fits = [model.sample(random_seed=seed, progressbar=False) for seed in range(1, 11)]
    start, settings = fits[0]._fitted, Settings(40_000, 1000, 4, None, 0.97, False)
    with threadpool_limits(1):
        long = run_chains(target, start.centre, start.root, settings, 0)
    direction, reported = arm_direction(target), target.layout.report(long.stacked_draws)
    means, spreads = reported.mean(axis=0), reported.std(axis=0)
    print("Long run: the smaller arm's share by chain", (long.draws @ direction > 0).mean(axis=1))
    print("  standard deviations", spreads.round(4))
    for fit in fits:
        table, worst = fit.summary(), fit.diagnostics()
        ratios = table["std_error"] / spreads
        print(
            f"arm {(fit._fitted.draws @ direction > 0).mean():.3f}, means within "
            f"{np.max(np.abs(table['estimate'] - means) / spreads):.2f} sd, sd ratios "
            f"{ratios.min():.2f} to {ratios.max():.2f}, R-hat {worst['r_hat']:.3f}, ESS "
            f"{worst['ess_bulk']:.0f}, divergences {worst['divergences']:.0f}"
        )
