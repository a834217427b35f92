"""When a reading is current, overdue or gone, and what the feeds can show."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rampwatch.stream.grid import TickGrid
from rampwatch.stream.grid.freshness import (
    ALIVE,
    OFFLINE,
    ON_CHANGE,
    Resolution,
    fleet_interval_s,
    new_feeds,
    note_gap,
)
from tests.support.sites import START_S, synthetic_site

NAN = math.nan


def learned_s(times_s):
    """The interval after each gap."""
    feed, intervals_s = new_feeds(1)[0], []
    for gap_s in np.diff(times_s):
        note_gap(feed, gap_s)
        intervals_s.append(feed["interval_s"])
    return np.array(intervals_s)


def states(rows, until_s, hold_s=0.0):
    """Of a feed with these (time, flags), a letter a tick: read, current, overdue or gone."""
    grid = TickGrid(synthetic_site(2, site={"stale_s": 20}), recorded=True)
    grid.set_holds(np.array([hold_s, 0.0]))
    batch = [(0, START_S + time_s, 500, flags, math.inf) for time_s, flags in rows]
    batch += [(1, START_S + t, 500, 0, math.inf) for t in range(until_s)]
    ticks = [*grid.feed(np.array(sorted(batch, key=lambda row: row[1]))), *grid.flush()]
    assert all(tick.standing[0] == 500 for tick in ticks if tick.current[0])
    return "".join(
        "R" if tick.values[0] == 500 else "c" if tick.current[0] else "o" if tick.standing[0] == 500 else "."
        for tick in ticks
    )


@given(st.integers(0, 10_000), st.floats(0.2, 25), st.floats(0, 0.06), st.floats(0, 0.15))
def test_the_interval_is_learned_under_jitter_and_loss(seed, interval_s, jitter, loss):
    random = np.random.default_rng(seed)
    times_s = interval_s * (np.arange(200) + random.normal(0, jitter, 200))
    found_s = learned_s(times_s[random.random(200) >= loss])[20:]
    assert np.median(found_s) == pytest.approx(interval_s, rel=0.03)
    np.testing.assert_allclose(found_s, interval_s, rtol=0.15)


@pytest.mark.parametrize("interval_s", [2, 2.5, 3, 5, 5.2, 10])
def test_times_in_whole_seconds_give_the_mean_interval(interval_s):
    times_s = np.round(interval_s * np.arange(300) + np.random.default_rng(0).normal(0, 0.3, 300))
    np.testing.assert_allclose(learned_s(times_s)[40:], interval_s, rtol=0.12)


@pytest.mark.parametrize("seed", range(5))
def test_a_feed_that_loses_a_third_of_its_readings_is_not_taken_for_a_slower_one(seed):
    kept = (np.random.default_rng(seed).random(1000) > 1 / 3) | (np.arange(1000) < 20)
    assert set(learned_s(np.flatnonzero(kept) * 1.0)) == {1}


@pytest.mark.parametrize(("before_s", "after_s"), [(1, 5), (5, 1), (1, 2), (2, 1), (5, 6), (10, 9)])
def test_a_new_interval_is_learned_within_twenty_readings(before_s, after_s):
    found_s = learned_s(np.cumsum([0.0] + [before_s] * 50 + [after_s] * 50))
    assert (set(found_s[:50]), set(found_s[70:])) == ({before_s}, {after_s})


def test_a_reading_is_current_until_the_next_is_due_then_stands_until_stale_s():
    assert states([(t, 0) for t in (0, 5, 10)], 33) == "RooooRccccRcccccc" + "o" * 14 + ".."


def test_a_late_poll_leaves_no_gap_and_a_lost_one_does():
    assert states([(t, 0) for t in (0, 5, 10, 16, 20, 30)], 31)[10:] == "RcccccRcccRccccccoooR"


def test_a_lost_reading_of_a_feed_at_the_grids_pace_is_missing_at_once():
    assert states([(t, 0) for t in (0, 1, 2, 4, 7)], 8) == "RRRoRooR"


def test_a_sign_of_life_does_not_renew_a_polled_reading():
    rows = [(0, 0), (1, 0), *((t, ALIVE) for t in range(2, 30))]
    assert states(rows, 24) == "RR" + "o" * 20 + ".."


def test_an_offline_device_is_gone_until_it_reports():
    found = states([(0, 0), (5, 0), (10, 0), (14, OFFLINE), (20, 0)], 21)
    assert found[:11] == "RooooRccccR" and found[14:] == "......R"


def test_an_on_change_reading_is_never_overdue():
    assert states([(0, ON_CHANGE)], 45, hold_s=40) == "R" * 41 + "...."


@given(st.integers(0, 10_000), st.floats(3, 12))
def test_a_feed_with_ordinary_jitter_stays_current(seed, interval_s):
    times_s = interval_s * (np.arange(40) + np.random.default_rng(seed).uniform(-0.05, 0.05, 40)) + 1
    found = states([(time_s, 0) for time_s in times_s], int(times_s[-1]))
    assert set(found[math.ceil(times_s[1]) :]) == {"R", "c"}


@pytest.mark.parametrize(
    ("intervals_s", "weights", "expected_s"),
    [
        ([1, 5], [90, 10], 1),
        ([1, 5], [89, 11], 5),
        ([1, 5, 30], [88, 6, 6], 5),
        ([1, NAN, 60], [1, 100, 0], 1),
        ([NAN], [1], NAN),
    ],
)
def test_the_fleets_interval_is_that_of_its_slowest_tenth(intervals_s, weights, expected_s):
    np.testing.assert_equal(fleet_interval_s(np.array(intervals_s, float), np.array(weights)), expected_s)


@pytest.mark.parametrize(
    ("interval_s", "lag_s", "level", "highest_hz"),
    [
        (NAN, 1, 1, math.inf),
        (0.1, 1, 1, math.inf),
        (1.1, 1, 1, math.inf),
        (2, 2, 3, 0.125),
        (4.1, 4, 4, 1 / 16.4),
        (5, 4, 5, 0.05),
        (5.2, 5, 5, 1 / 20.8),
    ],
)
def test_the_fastest_changes_that_an_interval_shows(interval_s, lag_s, level, highest_hz):
    found = Resolution(np.array([interval_s]), np.ones(1), 1.0)
    assert next(filter(found.shows_lag, range(1, 10))) == lag_s
    assert (found.first_level[-1], found.highest_hz[-1]) == (level, pytest.approx(highest_hz))
