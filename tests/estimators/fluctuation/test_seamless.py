import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rampwatch.estimators.fluctuation.seamless import SeamlessMean

WEIGHTS = np.array([1.0, 2.0, 5.0])


def test_is_the_plain_mean_without_gaps():
    values = np.random.default_rng(0).random((50, 3))
    assert SeamlessMean(WEIGHTS).update(values) == pytest.approx(np.average(values, 1, WEIGHTS))


def test_a_sensor_that_leaves_and_joins_makes_no_step():
    values = np.tile([0.1, 0.5, 0.9], (6, 1))
    values[2:4, 2] = np.nan
    assert SeamlessMean(WEIGHTS).update(values) == pytest.approx(0.7)


@given(st.integers(0, 1000), st.integers(0, 40))
def test_is_the_same_after_a_restart_at_any_tick(seed, cut):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((40, 3)) < 0.4, np.nan, rng.random((40, 3)))
    before, after = SeamlessMean(WEIGHTS), SeamlessMean(WEIGHTS)
    first = before.update(values[:cut])
    after.set_state(before.get_state())
    np.testing.assert_array_equal([*first, *after.update(values[cut:])], SeamlessMean(WEIGHTS).update(values))
