import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rampwatch.estimators.nowcast.cells import CellSeries, group_neighbours

LINE_M = np.array([[0.0, 0], [100, 0], [200, 0]])


def fill(x, position_m=LINE_M, weights=(1, 1, 1), most=8, hold=5):
    cells = CellSeries(position_m, np.array(weights, dtype=float), most=most, length=len(x), hold=hold)
    for row in x:
        cells.push(row)
    return cells


def test_courses_are_the_means_of_cells_and_the_weighted_mean_of_the_fleet():
    x = np.random.default_rng(0).random((40, 4))
    cells = fill(x, np.array([[0, 0], [5, 0], [900, 0], [np.nan, np.nan]]), weights=(1, 2, 3, 4), most=2)
    means = np.column_stack([x[:, :2].mean(axis=1), x[:, 2]])
    order = cells.centre_m[:, 0].argsort()
    np.testing.assert_allclose(cells.recent()[:, order], means - means[0], atol=1e-12)
    np.testing.assert_allclose(cells.share[order], [0.3, 0.3])
    assert cells.fleet_course == pytest.approx((x[-1] - x[0]) @ [0.1, 0.2, 0.3, 0.4])
    np.testing.assert_array_equal(cells.recent(3), cells.recent()[::-3][::-1])


def test_a_short_silence_is_bridged_by_a_straight_line():
    x = np.random.default_rng(1).random((21, 3))
    x[np.arange(21) % 5 != 0, 1] = np.nan
    cells = fill(x)
    bridged = pd.DataFrame(x).interpolate().to_numpy()
    order = cells.centre_m[:, 0].argsort()
    np.testing.assert_allclose(cells.recent()[:, order], bridged - bridged[0], atol=1e-12)


@given(st.integers(0, 1000), st.floats(0, 0.95), st.sampled_from([np.nan, np.inf, 1e9, -50.0]))
def test_steady_sensors_that_come_and_go_leave_no_step(seed, lost, fault):
    missing = np.random.default_rng(seed).random((60, 3)) < lost
    assert not fill(np.where(missing, fault, [0.2, 0.7, 1.1]), most=2).course.any()


@given(st.integers(1, 300), st.integers(1, 50))
def test_every_sensor_gets_one_of_a_bounded_number_of_cells(count, most):
    cell = group_neighbours(np.random.default_rng(count).uniform(0, 5000, (count, 2)), most)
    assert set(cell) == set(range(min(count, most)))


def test_a_lone_outpost_keeps_a_cell_to_itself():
    position_m = np.vstack([np.random.default_rng(0).uniform(0, 300, (500, 2)), [[-1000, 0]]])
    cell = group_neighbours(position_m, 8)
    assert (cell == cell[-1]).sum() == 1


def test_a_row_of_the_wrong_length_is_refused():
    with pytest.raises(ValueError, match="expected 3 values"):
        fill(np.ones((2, 4)))
