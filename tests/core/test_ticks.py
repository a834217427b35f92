import pytest

from rampwatch.core.ticks import snap_to_period


@pytest.mark.parametrize(
    ("duration_s", "period_s", "snapped_s"), [(5, 2, 6), (4.9, 2, 4), (1, 60, 60), (0.3, 0.1, 0.3)]
)
def test_a_duration_snaps_to_the_nearest_positive_multiple_of_the_period(duration_s, period_s, snapped_s):
    assert snap_to_period(duration_s, period_s) == snapped_s
