import numpy as np
import pytest

from rampwatch.estimators.nowcast.absence import Absence


def last_allowance(strays):
    """The fleet rises steadily, and the mean of those that report strays from it."""
    course = np.arange(len(strays)) / 1e4
    mean, fleet = 0.5 + course + strays, np.column_stack([0.5 + course, course])
    outlooks, known = np.zeros((3, len(mean), 1)), np.ones(len(mean), bool)
    values = Absence(np.array([10]), np.array([0]), 1.0).adapt(0, mean, fleet, outlooks, known)
    value, low, high = values[:, -1, 0]
    assert value - low == pytest.approx(high - value)
    return value - mean[-1], high - value


def test_nothing_changes_with_every_sensor_present():
    assert last_allowance(np.zeros(500)) == (0, 0)


def test_a_random_stray_is_taken_out_and_widens_the_interval():
    shift, blur = last_allowance([*np.random.default_rng(0).normal(0, 0.02, 3000), 0.03])
    assert shift == pytest.approx(-0.03, rel=0.15)
    assert blur == pytest.approx(1.645 * 0.02, rel=0.15)


def test_a_stray_that_comes_round_again_is_kept():
    assert last_allowance(np.tile([0.1, -0.1, 0.05, 0, -0.05], 100)) == (0, 0)
