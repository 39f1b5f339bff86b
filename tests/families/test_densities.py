"""Each family's compiled density against a plain one, and other fast paths against plain code."""

import numpy as np
import pytest
from scipy import optimize, special, stats
from surveys import QUICK, audited, fully_audited, model, survey, with_deniers

import bayes_ppo as bp
from bayes_ppo import seen
from bayes_ppo.design.weights import stabilised
from bayes_ppo.estimands.effects import _columns_with, _everyone
from bayes_ppo.families.agnostic.unseen import assumptions, doubtful_shares
from bayes_ppo.families.choice import family_of
from bayes_ppo.families.copula.known import weigh_known
from bayes_ppo.inference.density import Density
from bayes_ppo.inference.diagnostics import r_hat
from bayes_ppo.inference.regions import within_region
from bayes_ppo.inference.run import Run

DOUBTFUL = bp.Validation("card", proof_rate="beta(40, 3)")
AUDIT = bp.Validation("card", audit="record", audit_probability="drawn_with")
COPULA_MODELS = [
    {},
    {"likelihood": "po", "copula": "amh"},
    {"false_positives": "x", "validated": DOUBTFUL, "design": bp.Design("weight", "district")},
    {"rho": 0.97, "validated": DOUBTFUL, "priors": {"participation.x": "normal(1, 0.1)"}},
    {"validated": AUDIT, "priors": "flat"},
    {"known": bp.Known((0.47, 0.02), (0.2, 0.05))},
]
GROUPED = {"groups": "district", "priors": {"reporting": "student_t(4, 0, 1)"}}
CARD = vars(AUDIT) | {"proof": "card"}
AGNOSTIC_MODELS = [
    {"likelihood": "agnostic"} | changes
    for changes in (
        {"topic": "benefits"},
        {"validated": CARD, "groups": "district"},
        {
            "validated": CARD | {"proof_rate": "beta(40, 3)"},
            "known": bp.Known((0.5, 0.03), (0.2, 0.05)),
        },
        {"validated": CARD | {"proof_rate": 0.9}, "topic": "benefits"},
        {"validated": AUDIT, "priors": {"false_noes": "normal(0, 1)"}},
        {"validated": CARD, "participation": "1", "reporting": "1"},
    )
]


def density(changes):
    data, card = survey(700, proof=0.9), isinstance(changes.get("validated"), dict)
    setup = model(fully_audited(data, 0.2 + 0.3 * data.d, 0.5 * card), **changes)._setup
    setup = weigh_known(setup) if not setup.spec.agnostic else setup
    return family_of(setup).density(setup, "nuts")


def points(target, count=3):
    return np.random.default_rng(0).normal(0, 0.2, (count, target.layout.size))


def plain_copula(target, theta):
    """The log posterior in NumPy and SciPy, from the public cell probabilities."""
    setup, layout, priors, rows = target.setup, target.layout, target.priors, target.every_row
    spec, value, index = setup.spec, 0.0, {}
    for name, block in layout.blocks.items():
        index[name] = theta[block] @ rows.columns[block]
        if name in spec.groups:
            log_sd, deviates = theta[layout.group_sds[name]], theta[layout.group_effects[name]]
            index[name] += np.exp(log_sd) * deviates[rows.groups]
            value += stats.norm.logpdf(deviates).sum() + log_sd
            value += stats.halfnorm.logpdf(np.exp(log_sd), scale=priors.group_sd.parameters[0])
    for x, prior in zip(
        priors.basis @ theta[: layout.coefficient_count], priors.coefficients, strict=True
    ):
        if prior.family != "flat":
            value += (stats.norm if prior.family == "normal" else stats.t).logpdf(
                x, *prior.parameters
            )
    rho, proof = spec.rho, spec.proof_rate
    if layout.rho_position is not None:
        rho = np.tanh(theta[layout.rho_position])
        value += stats.beta.logpdf((rho + 1) / 2, *priors.rho.parameters) + np.log(1 - rho**2)
    if layout.proof_rate_position is not None:
        proof = special.expit(theta[layout.proof_rate_position])
        value += stats.beta.logpdf(proof, *spec.proof_rate.parameters) + np.log(proof * (1 - proof))
    (true_no, false_yes), (false_no, true_yes) = (
        np.exp(bp.log_cell_probabilities(index["participation"], a, rho, spec.copula))[:, status].T
        for status, a in enumerate(
            (index["reporting"] + index["false_positives"], index["reporting"])
        )
    )
    cells = np.array([true_no, false_yes, false_no, proof * true_yes, (1 - proof) * true_yes])
    own = np.log(np.sum(cells * (rows.outcomes & 2 ** np.arange(5)[:, None] > 0), axis=0))
    own += (setup.rows.audit_weights() - 1) * (own - np.log(true_no + false_no))
    part = rows.weights @ (false_no + true_yes)
    rates = {"prevalence": part / len(own), "false_negative_rate": rows.weights @ false_no / part}
    for name, (_, error) in setup.known_errors.items():
        value += stats.norm.logpdf(rates[name], spec.known_figures[name][0], error)
    return value + rows.weights @ own


def plain_agnostic(target, theta):
    """The same for the agnostic model, with a root finder for each intercept."""
    setup, layout, priors, rows = target.setup, target.layout, target.priors, target.every_row
    logs = stats.norm.logpdf(theta, priors.mean, priors.sd)
    values = layout.coefficients(priors.natural(theta[None]))[0]
    eta, b, *unseen = layout.indices(values, rows.columns, rows.groups)
    chances = special.softmax([0 * eta, eta - b, eta], axis=0)
    agree = [rows.outcomes & code > 0 for code in (seen.SAID_NO, seen.FAILED, seen.PROVED)]
    noes_deviate, unproved_deviate, *_ = *theta[layout.share_deviates], 0.0
    assumed = assumptions(target.unseen, noes_deviate, unproved_deviate)
    shares = doubtful_shares(target.unseen, assumed, target.unseen.raw_shares)
    value = logs.sum() + assumed.log_evidence + np.log(np.sum(chances * agree, axis=0)).sum()
    for group, index, share in zip(setup.spec.doubtful, unseen, shares, strict=False):
        own = index[setup.rows.members(group)]
        alpha = optimize.brentq(lambda a, o=own, s=share: special.expit(a + o).mean() - s, -50, 50)
        signs = (rows.outcomes == group.takes_part) * 1.0 - (rows.outcomes == group.stays_out)
        weights = np.zeros(len(signs))
        audited = signs != 0
        weights[audited] = stabilised(
            setup.rows.audit_weights(group)[audited], rows.columns[:, audited]
        )
        value += weights @ special.log_expit(signs * (alpha + index))
    return value


@pytest.mark.parametrize("changes", [*COPULA_MODELS, GROUPED, *AGNOSTIC_MODELS])
def test_the_density_and_its_gradient_are_the_plain_ones(changes):
    target = density(changes)
    plain, single = (
        plain_agnostic if target.setup.spec.agnostic else plain_copula,
        target.in_float32(),
    )
    gaps = []
    for theta, direction in zip(points(target), points(target, 6)[3:], strict=True):
        (value, gradient), step = target(theta), 1e-4 * direction
        gaps.append(value - plain(target, theta))
        slope = (plain(target, theta + step) - plain(target, theta - step)) / 2e-4
        assert gradient @ direction == pytest.approx(slope, rel=1e-4, abs=1e-3)
        assert single(theta)[0] == pytest.approx(value, rel=1e-5)
        np.testing.assert_allclose(single(theta)[1], gradient, atol=2e-3 * np.abs(gradient).max())
    assert np.ptp(gaps) < 1e-6


def test_the_wall_and_the_tilt():
    target, tilt = density({}), np.linspace(-1, 1, 9)
    changed, thetas = target.restricted(0.05).tilted(tilt), 4 * points(target, 12)
    excess = np.array([target.excess(theta) for theta in thetas])
    assert 0 < np.mean(excess > 0) < 1
    np.testing.assert_array_equal(np.isinf(target.restricted_logps(thetas)), excess > 0)
    for theta, beyond in zip(thetas, excess.clip(0), strict=True):
        added = special.log_expit(tilt @ theta) - (beyond / 0.05) ** 2 / 2
        assert changed(theta)[0] == pytest.approx(target(theta)[0] + added)
        slopes = optimize.approx_fprime(theta, lambda t: changed(t)[0], 1e-7)
        np.testing.assert_allclose(changed(theta)[1], slopes, rtol=1e-3, atol=1e-2)


def test_single_precision_is_refused_where_its_rounding_would_show():
    data = survey().assign(twin=lambda d: d.x + 1e-6 * d.w)
    setup = model(data, participation="x + twin + u", priors="flat")._setup
    target, root = family_of(setup).density(setup, "nuts"), np.eye(9) / 100
    assert target.try_float32(np.r_[0, 1e6, -1e6, 1, 1, np.zeros(4)], root) is target
    assert target.try_float32(np.r_[0, 1, -1, 1, 1, np.zeros(4)], root) is not target


def test_the_draws_do_not_depend_on_the_cores():
    one, two = (model().sample(**QUICK, cores=cores)._fitted.draws for cores in (1, 2))
    np.testing.assert_array_equal(one, two)


@pytest.mark.parametrize("changes", COPULA_MODELS)
def test_the_curvature_by_rows_is_that_of_the_gradient(changes):
    target = density(changes)
    theta = np.random.default_rng(0).normal(0, 0.5, target.layout.size)
    expected = Density.curvature(target, theta)
    np.testing.assert_allclose(
        target.curvature(theta), expected, atol=1e-6 * np.abs(expected).max()
    )


@pytest.mark.parametrize(
    "formula", ["x + region + d", "x + I(x**2) + C(d) + u", "x * d + region:u", "0 + region + x"]
)
def test_patched_regressors_are_those_of_the_formula(formula):
    setup = model(participation=formula)._setup
    frame = setup.rows.frame
    choices = {"x": [frame.x.iloc[5], 0.12345], "d": [1], "region": ["south"]}
    scenarios = [{"x": frame.x.to_numpy() + 1}]
    for name in choices.keys() & setup.variables.keys():
        scenarios += [{name: _everyone(setup, name, value)} for value in choices[name]]
    for changes in [*scenarios, scenarios[0] | {"d": np.zeros(len(frame))}]:
        expected = setup.standardised(frame.assign(**changes))
        patched = _columns_with(setup, list(setup.equations), changes)
        np.testing.assert_allclose(patched, expected, atol=1e-12)


def test_a_chain_that_strays_is_no_fault_but_one_that_sticks_is():
    draws = np.random.default_rng(0).standard_normal((4, 500, 1))
    calm = {"diverging": np.zeros((4, 500), bool)}
    draws[0, 50:] += 20
    assert r_hat(draws) > 1.2
    assert r_hat(within_region(Run(draws, calm), draws[..., 0] < 10).draws) < 1.01
    draws[1] += 3
    assert r_hat(within_region(Run(draws, calm), draws[..., 0] < 10).draws) > 1.2


def test_an_audit_can_pull_the_share_far_into_the_priors_tail():
    data = audited(with_deniers(survey(4000), 0.15), 0.3)
    check, priors = bp.Validation("card", audit="record"), {"false_no_share": "beta(2, 130)"}
    conflicting = model(data, likelihood="agnostic", validated=check, priors=priors)
    fit = conflicting.sample(**QUICK, target_accept=0.99)
    assert fit._fitted.stacked_draws[:, fit._fitted.layout.share_deviates[0]].max() > 8
    assert not fit.diagnostics()["divergences"]
