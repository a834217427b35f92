import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from rampwatch.estimators.resource.wind import PowerCurve, Weibull, fit_weibull, shear_factor


def test_weibull_equals_scipy():
    wind, reference = Weibull(8.82, 1.81), stats.weibull_min(1.81, scale=8.82)
    speeds, z = np.linspace(0.1, 30, 20), np.linspace(-5, 5, 21)
    assert wind.mean_ms == pytest.approx(reference.mean())
    assert wind.density(speeds) == pytest.approx(reference.pdf(speeds))
    assert wind.from_normal(z) == pytest.approx(reference.ppf(stats.norm.cdf(z)))


@pytest.mark.parametrize("shape", [1.7, 2.0])
def test_the_scale_is_11_to_13_per_cent_over_the_mean_as_in_the_paper(shape):
    assert 1.11 < Weibull.from_mean(1, shape).scale_ms < 1.13


@given(st.floats(2, 15), st.floats(1, 5))
def test_fit_is_as_likely_as_scipys(scale_ms, shape):
    speeds = scale_ms * np.random.default_rng(0).weibull(shape, 200)
    wind = fit_weibull([*speeds, 0, np.nan])
    other_shape, _, other_scale = stats.weibull_min.fit(speeds, shape, floc=0, scale=scale_ms)
    assert (wind.scale_ms, wind.shape) == pytest.approx((other_scale, other_shape), rel=1e-3)


@pytest.mark.parametrize("speeds", [[], [5], [5] * 9, [0, 0, np.nan]])
def test_no_fit_without_variation(speeds):
    assert np.isnan(fit_weibull(speeds).shape)


def test_shear_from_10_to_80_metres():
    assert shear_factor() == pytest.approx(7.88858 / 5.80914, rel=1e-5)
    assert shear_factor(80) == 1


def test_power_curve():
    found = PowerCurve()([0, 4, 8, 12, 25, 25.01, np.nan])
    assert found == pytest.approx([0, 0, 448 / 1664, 1, 1, 0, np.nan], nan_ok=True)
    assert PowerCurve(exponent=1)(8) == 0.5
