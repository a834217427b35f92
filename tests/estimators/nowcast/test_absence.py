import numpy as np
import pytest

from rampwatch.estimators.nowcast.absence import Absence


def last_allowance(strays):
    """The fleet rises steadily, and the mean of those that report strays from it."""
    absence = Absence([10], 1.0)
    for step, stray in enumerate(strays):
        (allowance,) = absence.update(step, 0.5 + step / 1e4 + stray, 0.5 + step / 1e4, step / 1e4)
    return allowance


def test_nothing_changes_with_every_sensor_present():
    assert last_allowance(np.zeros(500)) == (0, 0)


def test_a_random_stray_is_taken_out_and_widens_the_interval():
    shift, blur = last_allowance([*np.random.default_rng(0).normal(0, 0.02, 3000), 0.03])
    assert shift == pytest.approx(-0.03, rel=0.15)
    assert blur == pytest.approx(1.645 * 0.02, rel=0.15)


def test_a_stray_that_comes_round_again_is_kept():
    assert last_allowance(np.tile([0.1, -0.1, 0.05, 0, -0.05], 100)) == (0, 0)
