import numpy as np
import pytest

from rampwatch.core.geometry import Layout
from rampwatch.estimators.nowcast.lagged_peak import lagged_correlation
from rampwatch.estimators.nowcast.motion import CloudMotion
from tests.support.forecasts import sky, turn_deg
from tests.support.sites import make_sensors

FIELD = make_sensors(30).layout


def estimate(x, layout=FIELD, period_s=1):
    clouds = CloudMotion(layout, period_s)
    for row in x:
        clouds.update(row)
    return clouds.estimate()


def check(motion, speed_ms, from_deg):
    assert motion.speed_ms == pytest.approx(speed_ms, rel=0.12)
    assert turn_deg(motion.from_deg, from_deg) < 10
    assert 0 <= motion.from_deg < 360
    assert 0.15 < motion.confidence <= 1


@pytest.mark.parametrize(("length", "longest_lag"), [(13, 6), (100, 28), (301, 72)])
def test_lagged_correlation_equals_the_direct_sum(length, longest_lag):
    series = np.random.default_rng(0).normal(size=(3, length))
    r = lagged_correlation(series, np.array([0, 2]), np.array([1, 0]), longest_lag)
    for row, (a, b) in zip(r, series[[[0, 1], [2, 0]]], strict=True):
        direct = np.correlate(b, a, "full") / np.sqrt(a @ a * (b @ b))
        np.testing.assert_allclose(row, direct[length - 1 - longest_lag : length + longest_lag], atol=1e-5)


@pytest.mark.parametrize("speed_ms", [2, 5, 12, 35])
@pytest.mark.parametrize("from_deg", [0, 50, 90, 135, 200, 270, 340])
def test_it_finds_any_speed_and_direction(speed_ms, from_deg):
    x = sky(FIELD, 1200, speed_ms=speed_ms, from_deg=from_deg, seed=from_deg)
    check(estimate(x), speed_ms, from_deg)


@pytest.mark.parametrize(
    ("count", "side_m", "period_s"),
    [(10, 200, 1), (30, 1000, 0.2), (30, 1000, 5), (200, 1000, 10), (30, 5000, 2), (1500, 4000, 2)],
)
def test_it_suits_any_site_and_period(count, side_m, period_s):
    layout = make_sensors(count, side_m=side_m).layout
    check(estimate(sky(layout, 1200, period_s, speed_ms=12, from_deg=250), layout, period_s), 12, 250)


def test_gaps_dead_sensors_and_curtailment_do_not_mislead_it():
    x = sky(FIELD, 1200, speed_ms=12, from_deg=110)
    x[500:700] *= 0.5
    x[np.random.default_rng(0).random(x.shape) < 0.3] = np.nan
    x[900:960], x[:, 3], x[:, 4] = np.nan, np.nan, 0.6
    check(estimate(x), 12, 110)


def test_it_follows_a_change_of_wind():
    x = np.vstack([sky(FIELD, 1200, from_deg=40), sky(FIELD, 900, speed_ms=18, from_deg=160, seed=1)])
    check(estimate(x), 18, 160)


def _noise(size):
    return np.random.default_rng(0).normal(0, size, (1200, 30))


@pytest.mark.parametrize(
    "x",
    [
        pytest.param(np.ones((1200, 30)), id="flat"),
        pytest.param(1 + _noise(0.002), id="clear"),
        pytest.param(0.6 + _noise(0.05), id="noisy sensors"),
        pytest.param(1 + _noise(0.005).cumsum(axis=0), id="unrelated sensors"),
        pytest.param(1 + _noise(0.01).cumsum(axis=0)[:, :1] + _noise(0.01), id="all at once"),
        pytest.param(np.vstack([sky(FIELD, 900), np.ones((320, 30))]), id="cleared up"),
        pytest.param(np.vstack([sky(FIELD, 900), np.full((40, 30), np.nan)]), id="night"),
        pytest.param(sky(FIELD, 60), id="too early"),
    ],
)
def test_no_answer_without_moving_shadows(x):
    motion = estimate(x)
    assert np.isnan([motion.speed_ms, motion.from_deg]).all()


@pytest.mark.parametrize(
    ("east_m", "north_m"),
    [
        ([0], [0]),
        ([0, 200], [0, 100]),
        (np.arange(12) * 60, np.arange(12) * 30),
        (np.arange(12) * 60, np.arange(12) % 2 * 5),
        ([0] * 6, [0] * 6),
    ],
)
def test_no_answer_from_sensors_that_span_no_plane(east_m, north_m):
    layout = Layout.from_metres(east_m, north_m)
    assert not estimate(sky(layout, 1200), layout).known


def test_no_answer_without_positions_or_on_a_coarse_grid():
    assert not estimate(sky(FIELD, 1200), Layout.from_metres([np.nan] * 30, [np.nan] * 30)).known
    assert not estimate(sky(FIELD, 100_000, 1800), period_s=1800).known
