import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from rampwatch.estimators.spatial.sharing import (
    daily_variance_reduction,
    fluctuation_covariance,
    least_variance_shares,
)


def test_variance_reduction_equals_a_plain_convolution_day_by_day():
    rng = np.random.default_rng(0)
    output, shares = rng.random((300, 3)) + rng.random((300, 1)), np.array([0.5, 0.3, 0.2])
    expected = []
    for day in np.split(output * shares, 3):
        details = np.array([np.convolve(site, pywt.Wavelet("sym4").dec_hi, "valid") for site in day.T])
        expected.append((details**2).mean(axis=1).sum() / (details.sum(axis=0) ** 2).mean())
    found = daily_variance_reduction(output, shares, np.repeat([7, 8, 9], 100))
    assert found == pytest.approx(expected)


def test_one_site_scores_one_and_sites_in_step_less():
    output, day = np.random.default_rng(0).random((100, 1)).repeat(4, axis=1), np.zeros(100, dtype=int)
    assert daily_variance_reduction(output, np.array([1.0, 0, 0, 0]), day) == pytest.approx([1])
    assert daily_variance_reduction(output, np.full(4, 0.25), day) == pytest.approx([0.25])
    assert len(daily_variance_reduction(output * np.nan, np.full(4, 0.25), day)) == 0


def test_independent_sites_share_by_inverse_variance_up_to_the_cap():
    covariance = np.diag([1.0, 2.0, 4.0])
    assert least_variance_shares(covariance) == pytest.approx(np.array([4, 2, 1]) / 7, abs=1e-3)
    assert least_variance_shares(covariance, 0.4) == pytest.approx([0.4, 0.4, 0.2], abs=1e-3)
    assert least_variance_shares(np.ones((3, 3))) == pytest.approx([1 / 3] * 3)
    with pytest.raises(ValueError, match="can't hold all"):
        least_variance_shares(covariance, 0.3)


@given(st.integers(0, 1000), st.integers(2, 12), st.floats(1, 4))
def test_no_general_optimiser_does_better(seed, sites, room):
    rng = np.random.default_rng(seed)
    details = (rng.standard_normal((30, sites)) + rng.standard_normal((30, 1))) * rng.uniform(0.2, 2, sites)
    covariance, cap = fluctuation_covariance(details), room / sites
    shares = least_variance_shares(covariance, cap)
    other = minimize(
        lambda w: w @ covariance @ w,
        np.full(sites, 1 / sites),
        jac=lambda w: 2 * covariance @ w,
        bounds=[(0, cap)] * sites,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-12,
    )
    assert shares.sum() == pytest.approx(1)
    assert 0 <= shares.min() <= shares.max() <= cap
    assert np.mean((details @ shares) ** 2) == pytest.approx(other.fun, rel=1e-5)


def test_gaps_do_not_make_a_site_look_calm():
    details = np.random.default_rng(0).standard_normal((200, 3))
    details[:150, 0] = details[100:, 1] = np.nan
    covariance = fluctuation_covariance(details)
    assert covariance.diagonal() == pytest.approx(np.nanmean(details**2, axis=0))
    assert np.linalg.eigvalsh(covariance).min() >= 0
