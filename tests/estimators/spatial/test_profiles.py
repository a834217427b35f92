from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from rampwatch.estimators.spatial.profiles import (
    compare_profiles,
    distance_trend,
    divergence,
    hellinger,
    kullback_leibler,
    shuffled_p_value,
)


def test_distances_of_two_bell_curves_equal_their_closed_forms():
    x = np.linspace(-12, 12, 4001)
    f, g = 700 * stats.norm.pdf(x, 0, 1), 3 * stats.norm.pdf(x, 1, 2)
    assert hellinger(f, g) == pytest.approx(1 - np.sqrt(4 / 5) * np.exp(-1 / 20), rel=1e-6)
    assert kullback_leibler(f, g) == pytest.approx(np.log(2) + 2 / 8 - 1 / 2, rel=1e-6)
    assert divergence([1, 3], [3, 1]) == pytest.approx(2 * (0.25 + 0.25))


def test_profiles_that_never_overlap():
    f, g = [1, 0, 0], [0, 2, 0]
    assert (hellinger(f, g), kullback_leibler(f, g), divergence(f, g)) == (1, np.inf, 4)


@pytest.mark.parametrize("distance", [hellinger, kullback_leibler, divergence])
def test_gaps_and_negative_readings(distance):
    assert distance([1, np.nan, 2, -1], [2, 9, 4, 0]) == 0
    assert np.isnan(distance([0, 0], [1, 2]))


@given(st.integers(0, 1000))
def test_equals_scipy_and_pandas(seed):
    f, g = np.random.default_rng(seed).integers(1, 9, (2, 40)).astype(float)
    f[seed % 40] = np.nan
    found, both = compare_profiles(f, g), pd.DataFrame({"f": f, "g": g}).dropna()
    for method in ("spearman", "pearson", "kendall"):
        assert found[method] == pytest.approx(both.f.corr(both.g, method=method))
    assert found["kullback_leibler"] == pytest.approx(stats.entropy(both.f, both.g))
    assert 2 * found["hellinger"] <= found["divergence"] / 2 <= 4 * found["hellinger"]


def test_a_flat_or_short_profile_has_no_measures():
    assert np.isnan(list(compare_profiles(np.ones(30), np.arange(30.0)).values())).all()
    assert np.isnan(list(compare_profiles(np.arange(5.0), np.arange(5.0)).values())).all()


def test_trend_equals_the_textbook_t_test():
    x = np.arange(12.0) * 100
    y = 1 - x / 5000 + np.random.default_rng(0).normal(0, 0.1, 12)
    trend, r = distance_trend(np.append(x, 5), np.append(y, np.inf)), np.corrcoef(x, y)[0, 1]
    assert (trend.slope_per_m, trend.intercept) == pytest.approx(np.polyfit(x, y, 1))
    assert (trend.pairs, trend.r2) == pytest.approx((12, r**2))
    assert trend.p_value == pytest.approx(2 * stats.t.sf(abs(r) * np.sqrt(10 / (1 - r**2)), 10))
    assert np.isnan(distance_trend(np.ones(12), y).p_value)


def test_shuffled_p_value_equals_that_of_all_arrangements():
    rng = np.random.default_rng(3)
    place, (first, second) = rng.random(6), np.triu_indices(6, 1)
    distance = np.abs(place[:, None] - place)
    measure = distance[first, second] + rng.normal(0, 0.5, 15)
    every = np.array(list(permutations(range(6))))
    r = np.abs([np.corrcoef(distance[p[first], p[second]], measure)[0, 1] for p in every])
    found = shuffled_p_value(distance, first, second, measure, rng, rounds=20_000)
    assert found == pytest.approx(np.mean(r >= r[0] - 1e-12), abs=0.01)


def test_shuffling_keeps_its_error_rate_where_the_t_test_does_not():
    rng, (first, second) = np.random.default_rng(0), np.triu_indices(20, 1)
    p_values = []
    for _ in range(150):
        place, oddness = rng.standard_normal((2, 20))
        distance, measure = np.abs(place[:, None] - place), oddness[first] + oddness[second]
        t_test = distance_trend(distance[first, second], measure).p_value
        p_values.append((t_test, shuffled_p_value(distance, first, second, measure, rng, 199)))
    t_test, shuffled = np.mean(np.array(p_values) < 0.05, axis=0)
    assert shuffled < 0.1 < 0.25 < t_test
