import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rampwatch.core.geometry import Layout
from rampwatch.estimators.spatial.correlation import FEW_SENSORS, PairCorrelation, pair_statistics
from rampwatch.estimators.spatial.pairs import Pairs
from rampwatch.simulation.clouds import CloudField


def scattered(n, side_m=1000):
    return Layout.from_metres(*np.random.default_rng(n).uniform(0, side_m, (2, n)))


def walk(ticks, n, missing=0.05, seed=0):
    rng = np.random.default_rng(seed)
    x = np.cumsum(rng.standard_t(3, (ticks, n)) + rng.normal(size=(ticks, 1)), axis=0) * 0.01
    x[rng.random(x.shape) < missing] = np.nan
    return x


def batch(x, first_tick, scale, window, difference=True):
    """r and sigma of all pairs after the last row of x, with pandas."""
    ticks = np.arange(len(x)) + first_tick
    blocks = pd.DataFrame(x).groupby(-(-ticks // scale) * scale).mean()
    blocks = blocks.diff() if difference else blocks
    blocks = blocks[(blocks.index <= ticks[-1]) & (blocks.index > ticks[-1] - max(window, 30 * scale))]
    i, j = np.triu_indices(x.shape[1], 1)
    apart = pd.DataFrame(blocks.values[:, i] - blocks.values[:, j])
    return blocks.corr(min_periods=3).values[i, j], apart.std().where(apart.count() >= 3).values


def assert_matches(result, expected, rtol=1e-8):
    np.testing.assert_allclose(result.r, expected[0], rtol=rtol, atol=1e-10)
    np.testing.assert_allclose(result.sigma, expected[1], rtol=rtol, atol=1e-13)


@given(
    st.sampled_from([2, 3, 9, FEW_SENSORS + 1]),
    st.sampled_from([1, 2, 7]),
    st.integers(0, 50),
    st.sampled_from([0, 0.1, 0.7]),
    st.lists(st.integers(1, 120), min_size=1, max_size=5),
    st.booleans(),
)
def test_any_cut_of_the_input_matches_pandas(n, scale, first_tick, missing, cuts, difference):
    x = walk(sum(cuts), n, missing, seed=first_tick)
    online = PairCorrelation(scattered(n), [scale], 100, difference=difference, first_tick=first_tick)
    for part in np.split(x, np.cumsum(cuts)[:-1]):
        online.update(part)
    assert_matches(online.get(scale), batch(x, first_tick, scale, 100, difference))


@pytest.mark.parametrize("outlier", [None, 1e3, 1e12])
def test_running_sums_stay_exact_as_an_outlier_comes_and_goes(outlier):
    x = walk(1080, 70)
    x[:, 5] = np.where(np.arange(1080) % 5, np.nan, x[:, 5])
    x[200:700, 6] = np.nan
    if outlier:
        x[330, 3], x[329:332, 4] = outlier, np.nan
    online = PairCorrelation(scattered(70), [1], 300)
    for stop in range(60, 1081, 60):
        online.update(x[stop - 60 : stop])
        assert_matches(online.get(1), batch(x[:stop], 0, 1, 300), rtol=1e-7)
    assert_matches(online.get(1), batch(x, 0, 1, 300))


def test_a_fortnight_of_sliding_leaves_no_drift():
    x = walk(3000, 64)
    online = PairCorrelation(scattered(64), [1], 300, period_s=1)
    for step in range(14 * 1440):  # as many slides as a fortnight has reports
        online.update(x[step * 5 % 3000 :][:5])
        if step % 4 == 0 or step > 14 * 1440 - 2:
            result = online.get(1)
    assert_matches(result, batch(x[: 14 * 1440 * 5 % 3000], 0, 1, 300))


@pytest.mark.parametrize("sensors", [3, FEW_SENSORS + 1])
@pytest.mark.parametrize("scale", [1, 5])
def test_a_constant_sensor_has_no_r_but_a_sigma(scale, sensors):
    x = walk(400, sensors, missing=0.2)
    x[:, 0] = np.where(np.isnan(x[:, 0]), np.nan, 4999.9)
    online = PairCorrelation(scattered(sensors), [scale], 300)
    online.update(x)
    result = online.get(scale)
    assert np.isnan(result.r[: sensors - 1]).all() and np.isfinite(result.r[sensors - 1 :]).all()
    np.testing.assert_allclose(result.sigma, batch(x, 0, scale, 300)[1], rtol=1e-8)


def test_twins_and_steady_slopes():
    steps = np.random.default_rng(0).normal(size=50)
    r, sigma = pair_statistics(np.column_stack([steps, steps, np.diff(0.3 + 0.001 * np.arange(51))]))
    assert r[0] == pytest.approx(1) and sigma[0] == 0
    assert np.isnan(r[1:]).all()


@pytest.mark.parametrize("gap", [1, 3, 12, 5000])
def test_skipping_equals_missing_rows(gap):
    x = walk(300 + gap, 4)
    x[148 : 148 + gap] = np.nan
    online = PairCorrelation(scattered(4), [1, 5], 200)
    online.update(x[:148])
    online.skip(gap)
    online.update(x[148 + gap :])
    for scale in (1, 5):
        assert_matches(online.get(scale), batch(x, 0, scale, 200))


def test_azimuth_runs_clockwise_from_north_and_folds():
    layout = Layout.from_metres([0, 100, 100, -100, 0], [0, 0, 100, 100, -250])
    distance, azimuth = layout.separation([0, 0, 0, 0], [1, 2, 3, 4])
    np.testing.assert_allclose(azimuth, [90, 45, 135, 0])
    np.testing.assert_allclose(distance, [100, 141.421356, 141.421356, 250])


def test_great_circle_distance_across_the_date_line():
    layout = Layout.from_degrees([0, 0], [179.5, -179.5])
    distance, azimuth = layout.separation([0], [1])
    assert distance[0] == pytest.approx(6_371_000 * np.pi / 180) and azimuth[0] == 90
    assert np.ptp(layout.east_m) == pytest.approx(distance[0])


def test_bins_are_means_over_their_pairs_and_unplaced_sensors_are_left_out():
    layout = scattered(80)
    layout.east_m[7] = np.nan
    online = PairCorrelation(layout, [1], 200)
    online.update(walk(250, 80))
    result = online.get(1)
    i, j = np.triu_indices(80, 1)
    east, north = layout.east_m[j] - layout.east_m[i], layout.north_m[j] - layout.north_m[i]
    keys = [np.hypot(east, north) // 100 * 100, np.degrees(np.arctan2(east, north)) % 180 // 45 * 45]
    expected = pd.Series(result.r).groupby(keys).agg(["mean", "count"])
    assert list(zip(result.bins.distance_m, result.bins.azimuth_deg, strict=True)) == list(expected.index)
    np.testing.assert_allclose(result.bins.r, expected["mean"])
    np.testing.assert_array_equal(result.bins.pairs, expected["count"])
    assert np.isnan(result.bins.r_error).all()


def test_a_sample_of_pairs_is_exact_nearby_and_within_its_error_further_off():
    layout = scattered(400, 2000)
    x = CloudField(layout).clear_sky_index(np.arange(600))
    sample = Pairs(layout, budget=8000)
    assert len(sample) <= 8000 and not sample.dense
    results = []
    for pairs in (Pairs(layout), sample):
        online = PairCorrelation(pairs, [5], 600)
        online.update(x)
        bins = online.get(5).bins
        results.append(pd.DataFrame(vars(bins)).set_index(["distance_m", "azimuth_deg"]))
    full, sampled = results[0].loc[results[1].index], results[1]
    np.testing.assert_allclose(sampled.r.loc[:100], full.r.loc[:100], rtol=1e-9)
    score = ((sampled.r - full.r) / sampled.r_error).dropna()
    assert len(score) > 50 and (score.abs() < 2).mean() > 0.9


def test_a_reference_sensor_is_paired_with_all_others():
    x = walk(200, 5)
    online = PairCorrelation(Pairs(scattered(5), reference=0), [1], 100)
    online.update(x)
    np.testing.assert_allclose(online.get(1).r, batch(x, 0, 1, 100)[0][:4])


def test_one_sensor_has_no_pairs():
    online = PairCorrelation(scattered(1), [1], 100)
    online.update(np.arange(50.0) ** 2)
    assert len(online.get(1).bins.r) == 0
