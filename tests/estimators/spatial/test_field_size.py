import numpy as np
import pytest

from rampwatch.core.geometry import Layout
from rampwatch.estimators.spatial.field_size import NestedGroups, critical_group
from tests.support.sites import make_sensors


def test_groups_grow_from_the_centre_and_unplaced_sensors_come_last():
    groups = NestedGroups.around(Layout.from_metres([np.nan, 0, 100, 130, 400], [np.nan, 0, 0, 50, 0]))
    assert groups.order.tolist() == [2, 3, 1, 4, 0]
    assert groups.size_m.tolist() == [0, 50, 130, 400, 400]


def test_means_equal_weighted_averages_of_the_members_present():
    random = np.random.default_rng(0)
    x, weights = random.random((20, 60)), random.uniform(1, 9, 60)
    x[random.random(x.shape) < 0.3] = np.nan
    groups = NestedGroups.around(make_sensors(60).layout, centre=7)
    assert (groups.order[0], groups.sensors[0], groups.sensors[-1]) == (7, 1, 60)
    for mean, count in zip(groups.means(x, weights).T, groups.sensors, strict=True):
        members = groups.order[:count]
        expected = np.ma.average(np.ma.masked_invalid(x[:, members]), axis=1, weights=weights[members])
        np.testing.assert_allclose(mean, expected.filled(np.nan))


@pytest.mark.parametrize(
    ("wells", "expected"),
    [
        ([2, 2, 1, 1], ("critical", 2)),
        ([2, 1, 3, 1], ("critical", 3)),
        ([2, 1, 2], ("jumpy", None)),
        ([np.nan, 1, 1], ("diffusive", None)),
        ([np.nan, np.nan], ("unknown", None)),
    ],
)
def test_critical_group(wells, expected):
    assert critical_group(np.array(wells, dtype=float)) == expected
