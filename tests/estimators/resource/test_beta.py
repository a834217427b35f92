import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from rampwatch.estimators.resource.beta import CLIP, fit_beta


@pytest.mark.parametrize("shape", [(0.12, 0.15), (0.94, 2.4), (40, 70), (5, 0.3)])
def test_equals_scipy(shape):
    values = np.random.default_rng(1).beta(*shape, 5000)
    expected = stats.beta.fit(np.clip(values, CLIP, 1 - CLIP), floc=0, fscale=1)[:2]
    assert fit_beta(values) == pytest.approx(expected, rel=1e-6)


def test_ignores_gaps_and_clips():
    assert fit_beta([-0.2, np.nan, 0.4, 1.3]) == fit_beta([0, 0.4, 1])


@pytest.mark.parametrize("values", [[], [0.3], [0.3] * 9, [np.nan] * 3, [0, -1, 0], [1, 2]])
def test_undefined_without_variation(values):
    assert np.isnan(fit_beta(values)).all()


@given(st.lists(st.floats(-0.1, 1.1), min_size=2, max_size=30))
def test_solves_the_likelihood_equations(values):
    x = np.clip(values, CLIP, 1 - CLIP)
    a, b = fit_beta(values)
    if np.ptp(x) < 1e-12:
        assert np.isnan([a, b]).all()
    else:
        solved = special.digamma([a, b]) - special.digamma(a + b)
        assert solved == pytest.approx([np.log(x).mean(), np.log1p(-x).mean()], rel=1e-3, abs=1e-5)
