"""How much weight an outside figure gets beside the survey."""

from dataclasses import replace

import numpy as np

from bayes_ppo.arrays import Floats
from bayes_ppo.families.copula.density import CopulaDensity
from bayes_ppo.families.copula.modes import find_modes
from bayes_ppo.inference.optimiser import Maximum
from bayes_ppo.likelihood.rows import cell_probabilities
from bayes_ppo.survey.setup import Setup


def weigh_known(setup: Setup) -> Setup:
    """Fill in `known_errors`, from a pilot fit under the default priors.

    Each figure gets two standard errors:

    - Its actual error. The figure describes the population, and the model's rate these rows, so the
      sampling of covariates adds to the variance that the user stated.
    - The error that it enters the density with. Under a design the likelihood overstates its own
      precision by the design effect, so the figure's precision is overstated to match.
    """
    if not setup.spec.known or setup.known_errors:
        return setup
    stated_errors = {name: error for name, (_, error) in setup.spec.known_figures.items()}
    pilot_setup = setup.without_groups().vary(priors=None)
    pilot_errors = {name: (error, error) for name, error in stated_errors.items()}
    density = CopulaDensity(replace(pilot_setup, known_errors=pilot_errors), "map")
    maximum = find_modes(density, random_starts=0)[0]
    values = density.layout.values(maximum.theta)
    ratios = _rates_as_ratios(density, values)
    without_figures = CopulaDensity(pilot_setup.vary(known=None), "map")
    prior_information = without_figures.outside_information(maximum.theta)

    sampling = setup.rows.sampling
    errors = {}
    for name, stated_error in stated_errors.items():
        numerators, denominators = ratios[name]
        rate, rate_gradient = density.rate(name, values)
        # The Taylor linearisation of a ratio of weighted totals.
        residuals = numerators - rate * denominators
        influence = sampling.weights * residuals / (sampling.weights @ denominators)
        covariate_error = sampling.standard_error(influence)
        actual_error = float(np.hypot(stated_error, covariate_error))

        design_effect = 1.0
        if setup.needs_sandwich:
            slope = density.layout.chain_rule(values, rate_gradient)
            design_effect = _rate_design_effect(setup, density, maximum, slope, prior_information)
        errors[name] = (actual_error, actual_error / float(np.sqrt(design_effect)))
    return replace(setup, known_errors=errors)


def _rates_as_ratios(density: CopulaDensity, values: Floats) -> dict[str, tuple[Floats, Floats]]:
    """For each rate, what each row adds to its numerator and to its denominator."""
    layout = density.layout
    rows = density.every_row
    rho = layout.rho(values)
    indices = layout.indices(values, rows.columns, rows.groups)
    _, participant_cells = cell_probabilities(indices, density.setup.spec.logistic, rho)
    false_no, true_yes = participant_cells
    takes_part = false_no + true_yes
    return {
        "prevalence": (takes_part, np.ones(len(takes_part))),
        "false_negative_rate": (false_no, takes_part),
    }


def _rate_design_effect(
    setup: Setup, density: CopulaDensity, maximum: Maximum, slope: Floats, prior_information: Floats
) -> float:
    """The variance of one fitted rate under the design, over what the likelihood assumes.

    Parameters
    ----------
    setup : Setup
        The model, with its design.
    density, maximum
        The pilot fit.
    slope : array (p,)
        The rate's gradient in θ.
    prior_information : array (p, p)
        The priors' curvature, which counts towards both variances.
    """
    sampling = setup.rows.sampling
    root = maximum.root
    direction = root @ (slope @ root)  # a row moves the rate by its score times this
    influence = density.scores(maximum.theta) @ direction
    prior_variance = direction @ prior_information @ direction
    design_variance = np.sum(sampling.deviations(influence[:, None]) ** 2)
    assumed_variance = np.sum(influence**2 / sampling.weights)
    return float((design_variance + prior_variance) / (assumed_variance + prior_variance))
