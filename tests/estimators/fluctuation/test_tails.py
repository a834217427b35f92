import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.stats import genpareto

from rampwatch.estimators.fluctuation.qexponential import exceedance
from rampwatch.estimators.fluctuation.tails import fit_tails, increment_histogram


def draw(q, beta, size):
    """|Δ| of a q-exponential is a generalised Pareto variable."""
    random = np.random.default_rng(0)
    sizes = genpareto.rvs((q - 1) / (2 - q), scale=1 / (beta * (2 - q)), size=size, random_state=random)
    return sizes * random.choice([-1, 1], size)


@pytest.mark.parametrize(("q", "beta"), [(0.9, 1.0), (1.0, 40.0), (1.12, 0.64)])
def test_recovers_the_parameters(q, beta):
    fit = fit_tails(draw(q, beta, 400_000))
    assert fit.q == pytest.approx(q, abs=0.02)
    assert (fit.beta, fit.height) == pytest.approx((beta, 1), rel=0.2)
    assert fit.r2 > 0.99


def test_a_calm_core_changes_the_height_and_not_the_tail():
    fit = fit_tails(np.concatenate([draw(1.1, 2.0, 200_000), np.zeros(600_000)]))
    assert (fit.q, fit.beta, fit.height) == pytest.approx((1.1, 2.0, 0.25), rel=0.1)


def test_equals_scipys_least_squares():
    # Clipped so that every bin is full and none needs merging.
    steps = np.clip(draw(1.05, 1.0, 50_000), -6, 6)
    size = np.abs(steps) / np.sqrt(np.mean(steps**2))
    counts = np.bincount((3 * size).astype(int))[3:]
    edges = 1 + np.arange(len(counts)) / 3

    def errors(p):
        shares = -np.diff(exceedance(edges, p[0], p[1]), append=0) * p[2]
        return np.log(counts / len(steps) / shares) / np.sqrt(1 / counts + 0.25**2)

    fit = fit_tails(steps)
    assert (fit.q, fit.beta_sigma, fit.height) == pytest.approx(
        least_squares(errors, [1.1, 1.5, 1]).x, rel=1e-3
    )


@pytest.mark.filterwarnings("error")
def test_undefined_without_a_tail():
    few = np.where(np.arange(500) < 99, draw(1, 1, 500), np.nan)
    columns = np.column_stack([np.zeros(500), np.full(500, np.nan), np.tile([-1.0, 1.0], 250), few])
    assert np.isnan(fit_tails(columns).q).all()
    assert [len(increment_histogram(column, 10)[0]) for column in columns.T[:3]] == [0, 0, 2]


def test_shoulders_are_no_tail():
    random = np.random.default_rng(0)
    jumps = random.choice([-1, 0, 1], 20_000, p=[0.03, 0.94, 0.03]) * random.uniform(0, 1, 20_000) ** 0.5
    assert np.isnan(fit_tails(jumps).q)
