"""Reports from a second process."""

import numpy as np
import psutil
import pytest

from rampwatch.core.errors import DataError, RampwatchError
from rampwatch.simulation.clouds import CloudField
from rampwatch.stream.analysis import reports
from rampwatch.stream.recording import array_samples
from rampwatch.stream.replay import replay
from tests.support.sites import START_S, synthetic_site

CONFIG = synthetic_site(6)
POWER_W = 1000 * CloudField(CONFIG.sensors.layout, seed=1).clear_sky_index(np.arange(2030.0))


def second_processes():
    found = (child for child in psutil.Process().children() if child.status() != psutil.STATUS_ZOMBIE)
    return [child for child in found if reports.__name__ in child.cmdline()]


@pytest.mark.parametrize("only", [None, {"increments", "fleet"}])
def test_the_sink_gets_the_same_tables_in_the_same_order(only):
    calls, done = {False: [], True: []}, {}
    for parallel, got in calls.items():
        samples = array_samples(CONFIG, START_S, POWER_W)
        done[parallel] = replay(CONFIG, samples, got.append, True, only=only, parallel=parallel)
    assert len(calls[True]) == len(calls[False]) > 30
    for one, other in zip(sum(calls[False], []), sum(calls[True], []), strict=True):  # noqa: RUF017
        assert one.measurement is other.measurement
        np.testing.assert_equal(one.time_s, other.time_s)
        for name, column in one.columns.items():
            if column.dtype == object:
                np.testing.assert_equal(other[name], column)
            else:
                # Under numba 0.60, the decay fit rounds differently when just compiled than when loaded.
                np.testing.assert_allclose(other[name], column, rtol=1e-7, atol=1e-12)
    assert (done[True].ticks, done[True].counts) == (2030, done[False].counts)
    assert done[True].results.time_s == START_S + 2029
    assert done[True].results.views.keys() == done[False].results.views.keys()
    assert not second_processes()


def test_an_error_in_the_data_or_the_sink_ends_the_process():
    def broken():
        yield from array_samples(CONFIG, START_S, POWER_W)
        raise DataError("a damaged file")

    with pytest.raises(DataError, match="a damaged file"):
        replay(CONFIG, broken(), list, parallel=True)
    with pytest.raises(ZeroDivisionError):
        replay(CONFIG, array_samples(CONFIG, START_S, POWER_W), lambda _: 1 / 0, parallel=True)
    assert not second_processes()


def test_an_error_in_the_process_is_raised_with_its_trace():
    with pytest.raises(AttributeError) as raised:
        list(reports.parallel_reports(CONFIG, [(None, (START_S, None))], None, False))
    assert "stage.py" in raised.value.__notes__[0]


def test_a_killed_process_is_named_as_the_cause():
    def samples():
        (child,) = second_processes()
        child.kill()
        yield from array_samples(CONFIG, START_S, POWER_W)

    with pytest.raises(RampwatchError, match="makes the reports has ended, with status -9"):
        replay(CONFIG, samples(), list, parallel=True)
