import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rampwatch.stream.grid import TickGrid
from rampwatch.stream.grid.freshness import CLOCK, ON_CHANGE
from rampwatch.stream.recording import array_samples
from tests.support.service import replayed
from tests.support.sites import START_S, make_sensors, synthetic_site

NAN = math.nan


def run(rows, sensors=2, clock="event", cuts=(), **site):
    """Rows of sensor, seconds from the start, value, and perhaps delay and flags: values by tick, and
    counts.
    """
    grid = TickGrid(synthetic_site(sensors, site={"clock": clock, **site}))
    batch = []
    for sensor, time_s, value, delay_s, flags in ((*row, 0, 0)[:5] for row in rows):
        batch.append((sensor, START_S + time_s, value, flags, START_S + time_s + delay_s))
    ticks = [
        tick for part in np.split(np.array(batch, dtype=float), sorted(cuts)) for tick in grid.feed(part)
    ]
    ticks += grid.flush()
    values = {
        tick.number - START_S: [None if v != v else v for v in tick.values[:-2].tolist()] for tick in ticks
    }
    return {k: v for k, v in values.items() if v != [None] * len(v)}, {
        k: n for k, n in grid.counts.items() if n
    }


def steady(first, last, sensors=2):
    return [(s, t, 500) for t in range(first, last) for s in range(sensors)]


def test_a_sample_belongs_to_the_nearest_tick_and_several_are_averaged():
    values, _ = run([(0, 0.4, 10), (1, -0.3, 5), (0, 0.6, 20), (0, 1.2, 40), (1, 2.49, 7)])
    assert values == {0: [10, 5], 1: [30, None], 2: [None, 7]}


def test_two_samples_with_one_time_are_averaged_and_a_repeat_counts_once():
    values, counts = run([(0, 0, 10), (0, 0, 30), (0, 0, 30), (1, 0, 1)])
    assert (values, counts) == ({0: [20, 1]}, {"accepted": 3, "repeat": 1})


@pytest.mark.parametrize("clock", ["wall", "event"])
def test_samples_dated_2036_and_1970_move_no_clock(clock):
    wrong = [(0, 3.2e8, 900, 5 - 3.2e8), (1, -START_S, 900, START_S + 5)]
    values, counts = run([*steady(0, 5), *wrong, *steady(5, 10)], clock=clock)
    assert values == {t: [500, 500] for t in range(10)}
    assert counts == {"accepted": 20, "clock": 2}


@pytest.mark.parametrize("off_s", [-START_S, -3e8, 2e7, 3.2e8])
def test_a_wrong_clock_in_the_very_first_sample_does_not_set_the_event_clock(off_s):
    values, counts = run([(0, off_s, 900, -off_s), *steady(0, 10, 3)], 3)
    assert values == {t: [500] * 3 for t in range(10)}
    assert counts == {"accepted": 30, "clock": 1}


def test_the_event_clock_follows_a_true_leap_of_the_data():
    values, counts = run([*steady(0, 5), *steady(86_400, 86_410)])
    assert list(values) == [*range(5), *range(86_400, 86_410)]
    assert counts == {"accepted": 30}


def test_a_tick_closes_once_every_live_sensor_has_reported_or_its_grace_is_over():
    grid = TickGrid(synthetic_site(2))

    def closes(sensor, time_s, flags=0):
        row = np.array([[sensor, START_S + time_s, 1, flags, START_S + time_s]], dtype=float)
        return [tick.number - START_S for tick in grid.feed(row)]

    for t in range(5):
        closes(0, t), closes(1, t)
    assert [closes(0, 5), closes(1, 5.1)] == [[], [5]]
    assert [closes(0, 6), closes(0, 8.4, CLOCK), closes(0, 8.6, CLOCK)] == [[], [], [6]]


def test_guards_count_by_reason_and_leave_cloud_enhancement_alone():
    rows = [(0, t, v) for t, v in enumerate([1000, 1999, 2001, NAN, math.inf, -9999, 65535, -500, -5])]
    values, counts = run(rows, make_sensors(1, "pyranometer"))
    assert values == {0: [1000], 1: [1999], 8: [-5]}
    assert counts == {"accepted": 3, "nan": 2, "sentinel": 2, "impossible": 2}


def test_an_on_change_value_holds_only_while_its_feed_is_alive():
    grid = TickGrid(synthetic_site(2, site={"clock": "event"}))
    grid.set_holds(np.array([4.0, 0.0]))
    rows = [(0, START_S, 300, ON_CHANGE, math.inf), *((1, START_S + t, 1, 0, math.inf) for t in range(8))]
    ticks = [*grid.feed(np.array(rows)), *grid.flush()]
    np.testing.assert_array_equal([tick.values[0] for tick in ticks], [300] * 5 + [NAN] * 3)


@given(st.integers(0, 10_000), st.sampled_from(["wall", "event"]), st.lists(st.integers(0, 200), max_size=4))
def test_jitter_gaps_repeats_and_disorder_within_the_grace_give_the_batch_result(seed, clock, cuts):
    rng = np.random.default_rng(seed)
    start = [
        (s, t, 500.0, 0.0) for t in range(-10, 0) for s, every in enumerate((1, 1, 2, 5)) if t % every == 0
    ]
    rows = [
        (s, t + rng.uniform(-0.3, 0.3), float(rng.integers(1000)), rng.uniform(0, 1.5))
        for s, every in enumerate((1, 1, 2, 5))
        for t in range(0, 60, every)
        if rng.random() > 0.1
    ]
    expected = {}
    for s, time_s, value, _ in rows:
        expected.setdefault(round(time_s), [None] * 4)[s] = value
    rows += [(*row[:3], row[3] + 0.2) for row in rows[::7]]
    values, _ = run(start + sorted(rows, key=lambda row: row[1] + row[3]), 4, clock, cuts)
    assert {t: v for t, v in values.items() if t >= 0} == expected


def test_a_slow_sensor_gives_the_lags_it_can_and_no_false_zeros():
    config = synthetic_site(2)
    raw = np.random.default_rng(0).uniform(0, 1000, (121, 2))
    raw[np.arange(121) % 5 > 0, 1] = NAN
    rows = replayed(config, array_samples(config, START_S, raw))["increments"].records()
    slow = {row["lag_s"]: row for row in rows if row["sensor"] == "s1" and row["time"] == START_S + 120}
    assert {lag: row["n"] for lag, row in slow.items()} == {"5": 24, "10": 23, "60": 13}
    assert slow["5"]["std"] == pytest.approx(np.sqrt(np.mean(np.diff(raw[::5, 1] / 1000) ** 2)))
