import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from rampwatch.core.geometry import Layout
from rampwatch.estimators.resource.wind import PowerCurve
from rampwatch.estimators.resource.wind_aggregation import (
    aggregation_curves,
    filtered_correlations,
    fleet_output,
    group_sizes,
    moving_mean,
    neighbour_orders,
    random_orders,
    saturation_onset,
    saturation_ratio,
)


def test_curves_equal_scipys_fit_of_each_group():
    rng = np.random.default_rng(0)
    output, weights = rng.beta(0.5, 1, (400, 6)), np.arange(1.0, 7)
    output[rng.random(output.shape) < 0.2] = np.nan
    orders, sizes = random_orders(6, rng, 2), np.array([1, 2, 5])
    for order, curve in zip(orders, aggregation_curves(output, orders, sizes, weights), strict=True):
        for size, found in zip(sizes, curve, strict=True):
            group, share = np.ma.masked_invalid(output[:, order[:size]]), weights[order[:size]]
            total = np.ma.average(group, 1, share)[~group.mask @ share >= share.sum() / 2].compressed()
            expected = stats.beta.fit(total.clip(1e-6, 1 - 1e-6), floc=0, fscale=1)[:2]
            assert found == pytest.approx(expected, rel=1e-5)


def test_independent_sites_never_saturate_as_in_the_papers_figure_8():
    output = PowerCurve()(9 * np.random.default_rng(0).weibull(1.8, (17_544, 100)))
    sizes = np.array([25, 50, 100])
    mean, variance = output.mean(), output.var()
    expected = np.outer(sizes * mean * (1 - mean) / variance - 1, [mean, 1 - mean])
    assert aggregation_curves(output, [np.arange(100)], sizes)[0] == pytest.approx(expected, rel=0.04)


def test_joint_output_needs_half_of_the_rating():
    output = np.array([[0.2, 0.6], [np.nan, 0.6], [0.2, np.nan]])
    assert fleet_output(output, [1, 3]) == pytest.approx([0.5, 0.6, np.nan], nan_ok=True)


@given(st.integers(1, 100_000))
def test_group_sizes_rise_from_one_to_all(sites):
    sizes = group_sizes(sites)
    assert (sizes[0], sizes[-1]) == (1, sites)
    assert (np.diff(sizes) > 0).all() and len(sizes) <= 50


def test_neighbours_join_by_distance():
    orders = neighbour_orders(Layout.from_metres(np.zeros(4), [3, 0, 10, 4]))
    assert {start: order.tolist() for start, order in orders.items()} == {
        "north": [2, 3, 0, 1],
        "south": [1, 0, 3, 2],
        "centre": [3, 0, 1, 2],
    }


def test_onset_is_where_both_parameters_stay_near_their_last_value():
    sizes, curve = np.array([1, 2, 5, 10, 20]), np.array([[1, 2], [0.5, 1], [0.95, 1.5], [0.92, 1.9], [1, 2]])
    assert saturation_onset(sizes, curve) == 10
    assert np.isnan(saturation_onset(sizes, curve * np.nan))


def test_the_law_of_saturation_and_its_jump():
    found = [saturation_ratio(r) for r in (0, 0.2, 0.4 - 1e-9, 0.4, 1)]
    assert found == pytest.approx([20**1.5, 20, 20**0.5, 20**0.6, 1])


@given(st.integers(0, 100), st.sampled_from([1, 3, 7, 61]))
def test_moving_mean_equals_pandas(seed, length):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((40, 2)) < 0.2, np.nan, rng.random((40, 2)))
    expected = pd.DataFrame(values).rolling(length, center=True, min_periods=1).mean() + 0 * values
    assert moving_mean(values, length) == pytest.approx(expected.to_numpy(), nan_ok=True)


def test_an_even_window_is_centred_and_removes_its_own_period():
    hour = np.arange(96.0)
    assert moving_mean(hour + np.sin(2 * np.pi * hour / 24), 24)[12:-12] == pytest.approx(hour[12:-12])


def test_filters_part_common_slow_changes_from_independent_fast_ones():
    slow = np.sin(np.arange(5000) / 100)[:, None]
    values = np.hstack([slow + np.random.default_rng(0).standard_normal((5000, 2)), 0 * slow + 0.1])
    low_pass, high_pass = filtered_correlations(values, 25)
    assert low_pass[0, 1] == pytest.approx(0.5 / (0.5 + 1 / 25), abs=0.02)
    assert high_pass[0, 1] == pytest.approx(0, abs=3 / np.sqrt(5000))
    assert np.isnan([low_pass[0, 2], high_pass[0, 2]]).all()
