import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rampwatch.estimators.fluctuation.modwt import modwt
from rampwatch.estimators.fluctuation.seamless import SeamlessMean
from rampwatch.estimators.fluctuation.wavelet import WaveletStats, sample_pairs
from tests.support.sites import make_sensors


@settings(max_examples=20)
@given(st.integers(0, 1000), st.sampled_from([0, 0.003]), st.integers(1, 40))
def test_equals_the_batch_transform_with_gaps(seed, missing, blocks):
    random = np.random.default_rng(seed)
    x, weights = random.normal(size=(1500, 3)).cumsum(axis=0), random.uniform(1, 5, 3)
    x[random.random(x.shape) < missing] = np.nan
    x[700 : 700 + seed % 3] = np.nan
    stats = WaveletStats(3, 4, ([0], [2]), weights)
    for block in np.array_split(x, blocks):
        stats.update(block)
    d = modwt(x, 4)
    both = np.where(np.isnan(d[..., :1] + d[..., 2:]), 0, d[..., ::2])
    assert stats.n.tolist() == np.isfinite(d).sum(axis=1).tolist()
    assert stats.variance == pytest.approx(np.nanmean(d**2, axis=1))
    assert stats.correlation.r[:, 0] == pytest.approx(
        both.prod(axis=2).sum(axis=1) / np.sqrt((both**2).sum(axis=1).prod(axis=1))
    )
    power = np.nan_to_num(d * weights)
    assert stats.reduction == pytest.approx(
        (power**2).sum(axis=(1, 2)) / (power.sum(axis=2) ** 2).sum(axis=1)
    )


def test_reduction_and_smoothing_of_independent_and_of_equal_sensors():
    noise = np.random.default_rng(0).normal(size=(20_000, 8))
    apart, together = WaveletStats(8, 2), WaveletStats(8, 2)
    apart.update(noise)
    together.update(noise[:, [0] * 8])
    assert (*apart.reduction, *apart.smoothing) == pytest.approx((1, 1, 8, 8), rel=0.05)
    assert (*together.reduction, *together.smoothing) == pytest.approx((1 / 8, 1 / 8, 1, 1))


def test_the_interval_covers_the_true_correlation():
    noise = np.random.default_rng(0).normal(size=(2, 2000, 200))
    stats = WaveletStats(400, 3, (range(200), range(200, 400)))
    stats.update(np.hstack([noise[0], 0.6 * noise[0] + 0.8 * noise[1]]))
    result = stats.correlation
    assert ((result.low < 0.6) & (result.high > 0.6)).mean() > 0.94
    assert (result.high - result.low).max() < 0.25


def test_single_precision_on_large_sites_stays_within_a_millionth():
    x = 0.7 + 0.01 * np.random.default_rng(0).normal(size=(600, 501)).cumsum(axis=0)
    stats = WaveletStats(501, 4)
    stats.update(x)
    assert stats.memory.dtype == np.float32
    np.testing.assert_allclose(stats.variance, np.nanmean(modwt(x, 4) ** 2, axis=1), rtol=2e-6)


def test_pairs_outside_the_site_are_refused():
    with pytest.raises(ValueError, match="sensor positions under 3"):
        WaveletStats(3, 2, ([0], [3]))


def test_sampled_pairs_are_distinct_and_include_near_ones():
    layout = make_sensors(5000).layout
    first, second = sample_pairs(layout, 200)
    distance_m = layout.separation(first, second)[0]
    assert (first < second).all() and len(set(zip(first, second, strict=True))) == len(first) > 190
    assert distance_m.min() < 30 and distance_m.max() > 800
    assert len(sample_pairs(make_sensors(20).layout, 200)[0]) == 190


def test_seamless_mean_ignores_who_is_present():
    nan = np.nan
    rows = [[1, 5], [2, 5], [3, nan], [3, 9], [nan, 10], [4, nan], [4, 8]]
    np.testing.assert_allclose(SeamlessMean([3, 1]).update(rows), [2, 2.75, 3.75, 3.75, 4.75, nan, 5])


def test_oahu_equals_rs_waveslim(data_dir, reference_dir):
    day = pd.read_csv(data_dir / "oahu-20100324.csv.gz", index_col=0) / 1000
    for (sensor, other), expected in pd.read_csv(reference_dir / "oahu-20100324.wavelet.csv").groupby(
        ["sensor", "other"]
    ):
        stats = WaveletStats(2, 9, ([0], [1]))
        stats.update(day[[sensor, other]])
        assert stats.n[:, 0].tolist() == expected.n.tolist()
        np.testing.assert_allclose(stats.variance[:, 0], expected.variance, rtol=1e-6)
        np.testing.assert_allclose(
            np.nanmean(modwt(day[sensor], 9) ** 2, axis=1), expected.variance, rtol=1e-6
        )
        np.testing.assert_allclose(stats.correlation.r[:, 0], expected.correlation, rtol=1e-6)
