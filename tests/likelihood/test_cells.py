import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import special

import bayes_ppo as bp
from bayes_ppo import seen
from bayes_ppo.copulas import COPULAS
from bayes_ppo.likelihood.responses import draw_from_cells
from bayes_ppo.likelihood.rows import cell_probabilities, margin, row_terms

CODES = [
    seen.PROVED,
    seen.FAILED,
    seen.SAID_YES,
    seen.SAID_NO,
    seen.TRUE_NO,
    seen.FALSE_NO,
    seen.NOT_PROVED,
]


def test_reference_cells(outside):
    for row in pd.read_csv(outside("cell_probabilities.csv")).itertuples(index=False):
        found = bp.log_cell_probabilities(row[1], row[2], row.rho, row.copula).ravel()
        assert found == pytest.approx(row[4:], rel=1e-9, abs=1e-9), row


def test_gradients_at_the_reference_points(outside):
    for (copula, rho), part in pd.read_csv(outside("cell_probabilities.csv")).groupby(
        ["copula", "rho"]
    ):
        indices = np.array(
            [part.participation_index, part.reporting_index, part.reporting_index], float
        )
        for code in (seen.TRUE_NO, seen.FALSE_YES, seen.FALSE_NO, seen.TRUE_YES):
            check_gradient(indices, np.full(len(part), code, np.uint8), copula == "amh", rho, 0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("b", "a", "rho"),
    [(-2, -2, -0.9), (0.3, -1, 0.6), (-9, 4, -0.999), (-7, -7.1, 0.999), (3, -3.2, -0.99)],
)
def test_normal_cell_against_high_precision_quadrature(b, a, rho):
    def integrand(depth):
        e = b - depth
        return mpmath.npdf(e) * mpmath.ncdf((a - rho * e) / mpmath.sqrt(1 - mpmath.mpf(rho) ** 2))

    with mpmath.workdps(30):
        scale = integrand(mpmath.mpf(0))
        exact = mpmath.log(
            scale * mpmath.quad(lambda t: integrand(t) / scale, [0, *np.logspace(-4, 1.2, 22)])
        )
    assert bp.log_cell_probabilities(b, a, rho)[1, 1] == pytest.approx(float(exact), rel=1e-10)


@pytest.mark.parametrize(
    ("b", "a", "rho"), [(0, 0, 0.5), (35, 40, -0.999), (-30, 2, 0.999), (1, -2, -0.4)]
)
def test_amh_cells_against_the_papers_formula(b, a, rho):
    with mpmath.workdps(80):
        v, u = (1 / (1 + mpmath.exp(-x)) for x in (b, a))
        g = u * v / (1 - rho * (1 - u) * (1 - v))
        exact = [float(mpmath.log(cell)) for cell in (u - g, 1 - u - v + g, v - g, g)]
    assert bp.log_cell_probabilities(b, a, rho, "amh").ravel() == pytest.approx(
        exact, rel=1e-10, abs=1e-10
    )


@pytest.mark.parametrize("copula", ["normal", "amh"])
@pytest.mark.parametrize("rho", [-0.9999, -0.97, -0.4, 0, 1e-9, 0.2, 0.8, 0.999])
def test_cells_add_up_to_their_margins_and_mirror(copula, rho):
    b, a = np.random.default_rng(0).normal(0, 4, (2, 3, 111))
    cells = bp.log_cell_probabilities(b, a, rho, copula)
    log_cdf = special.log_ndtr if copula == "normal" else special.log_expit
    assert cells.shape == (3, 111, 2, 2)
    np.testing.assert_allclose(
        special.logsumexp(cells[..., 1, :], axis=-1), log_cdf(b), 1e-10, 1e-10
    )
    np.testing.assert_allclose(
        np.logaddexp(cells[..., 0, 0], cells[..., 1, 1]), log_cdf(a), 1e-10, 1e-10
    )
    np.testing.assert_allclose(
        bp.log_cell_probabilities(a, b, rho, copula)[..., 1], cells[..., 1], 1e-10, 1e-10
    )


def check_gradient(indices, codes, logistic, rho, proof):
    terms = row_terms(indices, codes, logistic, rho, proof)
    assert np.isfinite(terms).all()
    for j, step in enumerate([1e-5, 1e-5, 1e-5, 1e-5 * (1 - abs(rho)), 1e-6]):
        move = step * np.eye(5)[j]
        up, down = (
            row_terms(
                indices + s * move[:3, None],
                codes,
                logistic,
                rho + s * move[3],
                proof + s * move[4],
            )[0]
            for s in (1, -1)
        )
        noise = (3e-12 + 1e-13 * np.abs(terms[0])) / step
        assert (
            np.abs((up - down) / (2 * step) - terms[j + 1])
            < 1e-5 * np.abs(terms[j + 1]) + 5 * noise
        ).all(), j


@pytest.mark.parametrize("logistic", [False, True])
@pytest.mark.parametrize("rho", [-0.999, -0.6, 0.0, 0.3, 0.999])
def test_gradients_for_every_kind_of_row(logistic, rho):
    rng = np.random.default_rng(1)
    indices = rng.normal(0, 3, (3, 700))
    indices[:, :35] = 0
    check_gradient(indices, np.resize(np.array(CODES, np.uint8), 700), logistic, rho, 0.8)


@pytest.mark.parametrize("logistic", [False, True])
def test_simulated_outcomes_have_the_likelihoods_frequencies(logistic):
    indices, size = np.array([[0.3], [0.8], [0.1]]), 200_000
    (true_no, false_yes), (false_no, true_yes) = cell_probabilities(indices, logistic, -0.9)
    cells = [np.full(size, cell) for cell in (true_no, false_no, false_yes, 0.2 * true_yes)]
    drawn = draw_from_cells(np.random.default_rng(0), cells, (1.0, 1.0, 0.0))
    for code in (seen.PROVED, seen.FAILED, seen.TRUE_NO, seen.FALSE_NO):
        chance = np.exp(row_terms(indices, np.array([code], np.uint8), logistic, -0.9, 0.8)[0, 0])
        assert np.mean(drawn == code) == pytest.approx(chance, abs=0.004)


def test_plain_probabilities_match_their_logs():
    b, a, a0 = indices = np.random.default_rng(2).normal(0, 2, (3, 300))
    cells = cell_probabilities(indices, False, 0.7)
    np.testing.assert_allclose(
        cells[1].T, np.exp(bp.log_cell_probabilities(b, a, 0.7)[:, 1]), atol=1e-13
    )
    np.testing.assert_allclose(
        cells[0].T, np.exp(bp.log_cell_probabilities(b, a0, 0.7)[:, 0]), atol=1e-13
    )
    np.testing.assert_allclose(margin(6 * b, False), special.ndtr(6 * b), atol=1e-14)


@pytest.mark.parametrize(
    "arguments", [(0, 0, 1.0), (np.nan, 0, 0.0), (0, 0, 0.0, "clayton"), (0, 0, [0.1, 0.2])]
)
def test_bad_arguments(arguments):
    with pytest.raises(bp.SpecError):
        bp.log_cell_probabilities(*arguments)


def test_no_two_copulas_are_the_same_to_the_kernels():
    cells = {bp.log_cell_probabilities(0.3, 1.0, 0.5, name).tobytes() for name in COPULAS}
    assert len(cells) == len(COPULAS) > 1
