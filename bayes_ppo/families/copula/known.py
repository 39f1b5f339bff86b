"""How much weight an outside figure gets beside the survey."""

from dataclasses import replace

import numpy as np

from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.families.copula.modes import find_modes
from bayes_ppo.likelihood.rows import cell_probabilities
from bayes_ppo.survey.setup import Setup


def weigh_known(setup: Setup) -> Setup:
    """Fill in `known_errors`, from a pilot fit under the default priors.

    The figure describes the population, and the model's rate these rows, so the sampling of
    covariates adds to its variance. Under a design the likelihood overstates its own precision by
    the design effect, so the figure's precision is overstated to match.
    """
    if not setup.spec.known or setup.known_errors:
        return setup
    figures, pooled = setup.spec.known.figures, setup.without_groups().vary(priors=None)
    stated = {name: (error, error) for name, (_, error) in figures.items()}
    target = CopulaDensity(replace(pooled, known_errors=stated), "map")
    maximum = find_modes(target, 0)[0]
    layout, rows, sampling = target.layout, target.every_row, setup.rows.sampling
    values, weights = layout.values(maximum.theta), sampling.weights
    indices = layout.indices(values, rows.columns, rows.groups)
    denies, admits = cell_probabilities(indices, setup.spec.logistic, values[layout.k])[1]
    ratios = {
        "prevalence": (denies + admits, np.ones(len(weights))),
        "false_negative_rate": (denies, denies + admits),
    }
    prior_information = CopulaDensity(pooled.vary(known=None), "map").outside_information(
        maximum.theta
    )

    errors = {}
    for name, (_, error) in figures.items():
        (above, below), (rate, slope) = ratios[name], target.rate(name, values)
        influence = weights * (above - rate * below) / (weights @ below)
        total = float(np.hypot(error, np.linalg.norm(sampling.deviations(influence[:, None]))))
        effect = 1.0
        if setup.needs_sandwich:
            direction = maximum.root @ (layout.chain_rule(values, slope) @ maximum.root)
            scores, prior = (
                target.scores(maximum.theta) @ direction,
                direction @ prior_information @ direction,
            )
            actual = np.sum(sampling.deviations(scores[:, None]) ** 2)
            effect = float((actual + prior) / (np.sum(scores**2 / weights) + prior))
        errors[name] = (total, total / float(np.sqrt(effect)))
    return replace(setup, known_errors=errors)
