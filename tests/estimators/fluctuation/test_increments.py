import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from rampwatch.estimators.fluctuation import qexponential as qexp
from rampwatch.estimators.fluctuation.increments import (
    IncrementStats,
    Moments,
    fleet_increments,
    sensor_increments,
)


def batch(x, lag, window, weights):
    steps = pd.DataFrame(x).diff(lag).iloc[-window:]
    steps["fleet"] = (steps * weights).sum(axis=1, min_count=1) / (steps.notna() * weights).sum(axis=1)
    s2, s3, s4 = ((steps**k).mean().values for k in (2, 3, 4))
    return steps.count().values, np.sqrt(s2), s3 / s2**1.5, s4 / s2**2


@given(
    st.sampled_from([1, 2, 5, 100, 256, 300]),
    st.sampled_from([0, 0.3]),
    st.lists(st.integers(1, 90), min_size=1, max_size=5),
)
def test_any_cut_of_the_input_matches_pandas(n, missing, cuts):
    rng = np.random.default_rng(sum(cuts))
    x, weights = rng.standard_t(3, (sum(cuts), n)), rng.uniform(1, 5, n)
    x[rng.random(x.shape) < missing] = np.nan
    online = IncrementStats(n, [1, 7], 50, weights=weights)
    for part in np.split(x, np.cumsum(cuts)[:-1]):
        online.update(part)
        got = online.get()
    for k, lag in enumerate([1, 7]):
        actual = got.n[k], got.std[k], got.skewness[k], got.flatness[k]
        np.testing.assert_allclose(actual, batch(x, lag, 50, weights), rtol=1e-9, atol=1e-12)


def test_the_fleets_increments_follow_a_gap_and_a_restored_state():
    x = np.random.default_rng(0).random((100, 3))
    x[60:70] = np.nan
    online, other = IncrementStats(3, [2], 50), IncrementStats(3, [2], 50)
    online.update(x[:60])
    online.get()
    online.skip(10)
    online.update(x[70:])
    other.update(np.ones((100, 3)))
    other.get()
    other.set_state(online.copy_state())
    for stats in (online, other):
        stats.get()
        np.testing.assert_array_equal(stats.fleet_steps[0], fleet_increments(x, 2)[-50:])


def test_tiny_noise_on_a_huge_level_keeps_its_statistics():
    online = IncrementStats(1, [1], 900)
    online.update(1e8 + 0.001 * (-1) ** np.arange(5000))
    assert online.get().std[0, 0] == pytest.approx(0.002, rel=1e-4)


def test_an_outlier_leaves_no_trace():
    online = IncrementStats(1, [1], 60)
    online.update([1e6] + [0.1] * 61)
    assert online.get().std.tolist() == [[0, 0]]


def test_a_constant_has_no_flatness():
    online = IncrementStats(1, [1], 60)
    online.update([4999.9] * 60)
    got = online.get()
    assert got.n[0, 0] == 59 and got.std[0, 0] == 0
    assert np.isnan([got.flatness, got.skewness, got.q, got.beta]).all()


def test_a_sensor_leaving_or_joining_is_no_fleet_increment():
    x = np.tile([0.9, 0.1], (10, 1))
    x[3:6, 0] = np.nan
    assert fleet_increments(x, 1).tolist() == [0] * 9


def test_a_slow_sensor_gives_only_the_lags_it_can():
    x = np.full(100, np.nan)
    x[::5] = np.random.default_rng(0).random(20)
    online = IncrementStats(1, [1, 2, 5, 10], 100)
    online.update(x)
    assert online.get().n[:, 0].tolist() == [0, 0, 19, 18]
    assert np.isnan(online.get().std[:2]).all()


def test_wrong_shapes_and_lags_are_named():
    with pytest.raises(ValueError, match="expected 3 values a tick"):
        IncrementStats(3).update([1, 2])
    with pytest.raises(ValueError, match="no positive multiple"):
        IncrementStats(3, [1], period_s=5)


@pytest.mark.parametrize("flatness", [2.4, 3, 6, 12])
def test_the_density_has_the_moments_it_was_made_from(flatness):
    q = qexp.q_from_flatness(flatness)
    beta = qexp.beta_from_moments(0.5, q)
    end = 1 / (beta * (1 - q)) if q < 1 else np.inf

    def moment(k, start=0):
        return 2 * quad(lambda d: d**k * qexp.density(d, q, beta), start, end)[0]

    assert [moment(0), moment(2), moment(4) / moment(2) ** 2] == pytest.approx([1, 0.25, flatness], rel=1e-6)
    assert qexp.return_time_s(0.7, q, beta, 2) == pytest.approx(2 / moment(0, 0.7), rel=1e-6)


def test_limits_of_q():
    assert qexp.q_from_flatness(6) == 1 and 1.19 < qexp.q_from_flatness(1e6) < 1.2
    assert np.isnan(qexp.q_from_flatness(2.39))
    assert qexp.density(3, 0.5, 1) == 0 and np.isnan(qexp.return_time_s(3, 0.5, 1, 1))


def nearest_by_search(readings, lag, stride):
    """Increments of one sensor, NaN between its readings, by the definition."""
    steps, ticks = np.full(len(readings), np.nan), np.flatnonzero(~np.isnan(readings))
    for end in ticks:
        start = ticks[np.abs(ticks - (end - lag)).argmin()]
        if abs(start - (end - lag)) <= min(stride / 2, lag / 5):
            steps[end] = readings[end] - readings[start]
    return steps


@given(st.integers(0, 10_000), st.sampled_from([1, 2, 5, 10, 16]), st.integers(1, 200))
def test_polled_sensors_step_between_their_readings_and_the_fleet_between_held_values(seed, lag, cut):
    random, strides = np.random.default_rng(seed), np.array([1, 2, 3, 5, 9])
    readings = np.where(random.random((200, 5)) < 1 / strides, random.normal(size=(200, 5)), np.nan)
    x = pd.DataFrame(readings).ffill(limit=4).to_numpy()
    held = np.isnan(readings) & ~np.isnan(x)
    expected = np.column_stack([nearest_by_search(readings[:, i], lag, s) for i, s in enumerate(strides)])
    np.testing.assert_array_equal(sensor_increments(x, lag, held, strides), expected[lag:])

    stats = IncrementStats(5, [lag], 50)
    for part in (slice(0, cut), slice(cut, None)):
        stats.update(x[part], held[part])
    steps = np.column_stack([expected, pd.DataFrame(x).diff(lag).mean(axis=1)])
    found, batch = stats.get(strides), Moments.of(steps[-50:])
    np.testing.assert_allclose([found.n[0], found.flatness[0]], [batch.n, batch.flatness])


def test_the_fleet_has_no_increment_under_the_shortest_lag_of_its_tick_or_of_now():
    stats = IncrementStats(1, [1, 5], 50)
    stats.update(np.arange(80), shortest_lag_s=4)
    stats.update(np.arange(80, 100))
    assert stats.get().n[:, -1].tolist() == [20, 50]
    assert stats.get(shortest_lag_s=4).n.tolist() == [[50, 0], [50, 50]]
