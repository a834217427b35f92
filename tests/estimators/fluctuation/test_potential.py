import numpy as np
import pytest
from scipy import signal, stats

from rampwatch.estimators.fluctuation.potential import RollingPotential, effective_potential


def drifting(seed, ticks=900, series=200, memory_s=30):
    """Ornstein-Uhlenbeck series of unit variance."""
    keep = np.exp(-1 / memory_s)
    noise = np.random.default_rng(seed).normal(0, np.sqrt(1 - keep**2), (ticks + 500, series))
    return signal.lfilter([1], [1, -keep], noise, axis=0)[500:]


def test_two_gaussians_give_the_barrier_and_tipping_point_of_their_density():
    rng = np.random.default_rng(0)
    x = np.where(rng.random(200_000) < 0.3, 0.4, 1.0) + rng.normal(0, 0.12, 200_000)
    grid = np.linspace(0.4, 1.0, 601)
    u = -np.log(0.3 * stats.norm.pdf(grid, 0.4, 0.12) + 0.7 * stats.norm.pdf(grid, 1.0, 0.12))
    found = effective_potential(x)
    assert found.wells == 2
    assert found.tipping_point == pytest.approx(grid[u.argmax()], abs=0.02)
    assert found.barrier == pytest.approx(u.max() - u[0], rel=0.15)


@pytest.mark.parametrize("memory_s", [1, 30, 300])
@pytest.mark.parametrize(
    "shape", [lambda z: z, stats.norm.cdf, np.exp], ids=["gaussian", "uniform", "lognormal"]
)
def test_noise_is_not_a_well(memory_s, shape):
    assert np.mean(effective_potential(shape(drifting(1, memory_s=memory_s))).wells > 1) <= 0.01


def test_a_series_that_flips_between_two_levels_is_jumpy():
    flips = np.cumsum(np.random.default_rng(2).random((900, 200)) < 1 / 60, axis=0) % 2
    assert np.mean(effective_potential(0.3 + 0.7 * flips + 0.05 * drifting(3)).wells == 2) >= 0.95


def test_a_constant_has_one_well_and_too_little_data_none():
    found = effective_potential(
        np.column_stack([np.full(100, 4999.9), np.where(np.arange(100) < 5, 1, np.nan)])
    )
    np.testing.assert_array_equal([found.wells, found.barrier], [[1, np.nan], [np.nan, np.nan]])


def test_the_rolling_window_forgets_a_huge_outlier():
    x, rolling = drifting(4, series=3), RollingPotential(3, window_s=900)
    rolling.update(np.full((5, 3), 1e12))
    rolling.update(x)
    np.testing.assert_array_equal(rolling.get().u, effective_potential(x).u)
