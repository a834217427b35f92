import numpy as np
import pandas as pd
import pytest

from rampwatch.control.feedback import flatness_before_after, setpoints, unit_setpoints
from rampwatch.control.tuning import tune
from tests.support.steering import cloudy


def test_setpoints_follow_the_formula_over_units_present_at_both_ends():
    power = cloudy(0, 200, 3)
    power[np.random.default_rng(0).random(power.shape) < 0.1] = np.nan
    table = pd.DataFrame(power)
    expected = (0.3 * table.shift(4) - 0.4 * table).sum(axis=1)
    assert setpoints(power, 0.4, 4, epsilon=0.3) == pytest.approx(expected.to_numpy())
    units = unit_setpoints(power, 0.4, 4, epsilon=0.3, rated=[1, 2, 3])
    assert units.sum(axis=1) == pytest.approx(expected.to_numpy())


def test_what_was_stored_is_handed_out_by_rating():
    assert unit_setpoints([[100, 300], [200, 200]], 0.5, 1, rated=[1, 3]).tolist() == [[0, 0], [-50, 50]]


def test_tuning_equals_running_each_pair():
    power = cloudy(1)[:, 0]
    found = tune(power, alphas=[0.2, 0.5], delays_s=[3, 8])
    for i, alpha in enumerate(found.alphas):
        for j, delay in enumerate((3, 8)):
            output = (1 - alpha) * power[delay:] + alpha * power[:-delay]
            steps = output[2:] - output[:-2]
            assert found.grid[i, j] == pytest.approx(np.mean(steps**4) / np.mean(steps**2) ** 2)
    assert found.flatness_after == found.grid.min()


@pytest.mark.parametrize("power", [np.full(100, 4999.9), np.ones(1)])
def test_a_series_that_never_changes_has_no_best_pair(power):
    found = tune(power)
    assert np.isnan([found.alpha, found.delay_s, found.flatness_before, *flatness_before_after(power)]).all()
