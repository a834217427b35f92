"""Defines, for the whole service, when a reading is current, overdue or gone.

A reading is *current* until its feed's next is due, with room for jitter; an on_change feed's stays
current while the feed is alive. After that it is *overdue*: missing from the statistics, but still
held for power, alerts and control. After ``stale_s``, or once its device is reported offline, it
is *gone*. A sensor that reports too seldom for ``stale_s`` is gone once it has missed two readings.
"""

import math

import numpy as np
from numba import njit

from rampwatch.core.arrays import Floats

# Flags of a sample, and of the feed that last sent one. The first two and CODE are the decoders'.
ON_CHANGE, UNTIMED, OFFLINE, ALIVE, BACKLOG, CLOCK, CONFIRMED, CODE = 1, 2, 4, 8, 16, 32, 64, 128
REFUSED = 256
"""Flags a row for a reading that the decoder refused. The row's value is one of ``reasons.CODES``."""
NO_READING = OFFLINE | ALIVE | CLOCK | REFUSED

LONGEST_INTERVAL_S = 1000.0
"""The longest polling interval that can be learned for a sensor, unless ``stale_s`` is longer."""
FIRST_GAP_S = 330.0
"""How long to wait for a sensor's second reading. Many devices report every five minutes by default."""

SHORTEST_LAG = 0.8
"""The shortest usable lag, in polling intervals. Held readings distort increments over shorter lags."""
SHORTEST_PERIOD = 4.0
"""The shortest usable period of wavelet levels and spectra, in polling intervals."""

_INTERVAL_ERROR = 0.1
"""The tolerance on a learned interval, so that jitter does not cost a 4 s feed its 16 s wavelet level."""
_GAPS = 16
_LEAST_ROOM = 0.35
_SLOW_SHARE = 0.1
_LEAST_GAP_SPAN = 256
_DELAY_READINGS = 8
_FIRST_READINGS = 4
"""How many readings it takes to learn both a clock offset and a polling interval."""

FEED = np.dtype(
    [
        # Learned as samples arrive, to decide which feeds a tick waits for.
        ("flags", "i8"),
        ("samples", "i8"),
        ("last_s", "f8"),  # the time of the latest sample, even one that came too late
        ("heard", "f8"),  # the tick of the last sign of life
        ("least_gap", "f8"),  # in ticks; 0 for a feed that sends several a tick
        ("earlier_least_gap", "f8"),  # least_gap of the previous span, so that old gaps expire
        ("delay_s", "f8"),  # from a sample's time to its arrival
        ("arrivals", "i8"),  # the count of usable values, whatever their time stamp
        ("arrived_tick", "f8"),
        ("refused", "i8"),  # why the last reading was refused; 0 if it was accepted
        ("refused_tick", "f8"),
        # For ``registers``.
        ("value", "f8"),  # the last usable value
        ("change", "f8"),  # the largest recent step
        ("codes", "i8"),  # readings in a row that equal a code for "no value"
        ("span", "f8"),  # the register's range, while it is known to have wrapped
        ("unwrapped", "i8"),
        ("doubted", "f8"),  # the last value, unwrapped, if it was refused as a register wrap
        ("impossible", "f8"),  # the last value, if it was out of range
        # For ``clocks``.
        ("offset_s", "f8"),  # added to the device's times
        ("stepped_s", "f8"),  # by how much the site's clock was stepped since the last reading on time
        ("confirmations", "i8"),  # readings that confirm the candidate lag; 0 with no candidate
        ("candidate_lag_s", "f8"),
        ("least_lag_s", "f8"),
        ("on_delay_s", "f8"),  # how long the lag must hold
        ("candidate_since_s", "f8"),
        ("confirmed_s", "f8"),
        ("confirmed_stamp_s", "f8"),
        ("contradicted_s", "f8"),  # when a reading last lagged more than the candidate
        # Learned as ticks close, so that results don't depend on when samples arrived.
        ("reading", "f8"),
        ("reading_s", "f8"),
        ("reading_tick", "f8"),
        ("held", "f8"),  # an on_change feed's value
        ("interval_s", "f8"),
        ("room_s", "f8"),
        ("slow_stale_s", "f8"),  # in place of stale_s, where that is too short; else 0
        ("gap_count", "i8"),
        ("gaps_s", "f4", (_GAPS,)),
        ("steered_tick", "f8"),  # the tick of the newest reading passed to control
    ]
)


def new_feeds(count: int) -> np.ndarray:
    """Records of feeds that have sent nothing yet."""
    feeds = np.zeros(count, FEED)
    for name in ("last_s", "heard", "reading_s", "reading_tick", "steered_tick"):
        feeds[name] = -math.inf
    for name in ("reading", "held", "interval_s", "delay_s", "value", "doubted", "impossible"):
        feeds[name] = math.nan
    feeds["least_gap"] = feeds["earlier_least_gap"] = math.inf
    return feeds


def fleet_interval_s(interval_s: Floats, weights: Floats) -> float:
    """The polling interval that the slowest tenth of the rating reaches; NaN if none is known yet."""
    known = np.flatnonzero(np.isfinite(interval_s) & (weights > 0))
    if not len(known):
        return math.nan
    slowest_first = known[np.argsort(-interval_s[known])]
    share = np.cumsum(weights[slowest_first]) / weights[known].sum()
    return float(interval_s[slowest_first[np.argmax(share > _SLOW_SHARE + 1e-9)]])


class Resolution:
    """The time resolution of the feeds. Arrays have one entry per sensor, and a last one for the fleet.

    Nothing is ruled out for a feed that keeps up with the grid, or whose interval is unknown.
    """

    def __init__(self, interval_s: Floats, weights: Floats, period_s: float) -> None:
        self.interval_s = np.append(interval_s, fleet_interval_s(interval_s, weights))
        slow_s = np.where(SHORTEST_LAG * self.interval_s > period_s, self.interval_s, 0.0)
        self.shortest_lag_s = SHORTEST_LAG * slow_s * (1 - 1e-6)
        """The shortest usable lag of increments, and scale of pair correlations."""
        shortest_period_s = SHORTEST_PERIOD * slow_s / (1 + _INTERVAL_ERROR)
        self.first_level = np.ceil(np.log2(np.maximum(shortest_period_s / period_s, 2))).astype(np.int64)
        """The first usable wavelet level; level j starts at a period of 2^j ticks."""
        with np.errstate(divide="ignore"):
            self.highest_hz = 1 / (SHORTEST_PERIOD * slow_s)
        """The highest usable frequency of spectra; infinite where only the tick period limits it."""
        self.stride = np.maximum(np.rint(slow_s / period_s), 1).astype(np.int64)
        """The interval in whole ticks, and at least one."""

    def shows_lag(self, lag_s: float) -> bool:
        """Whether the fleet has increments over this lag."""
        return bool(lag_s >= self.shortest_lag_s[-1])


@njit(cache=True, nogil=True, inline="always")
def nearest_tick(time_s: float, period_s: float) -> float:
    return np.floor(time_s / period_s + 0.5)


@njit(cache=True, nogil=True, inline="always")
def is_current(feed: np.void, reading_s: float, tick: float, period_s: float) -> bool:
    """Whether a reading still counts at a later tick that has none."""
    return (tick + 0.5) * period_s - reading_s < feed["interval_s"] + feed["room_s"]


@njit(cache=True, nogil=True, inline="always")
def is_overdue(feed: np.void, now_s: float) -> bool:
    """Whether the feed's next reading should have arrived by now."""
    due_s = feed["last_s"] + feed["interval_s"] + feed["room_s"] + feed["delay_s"]
    return not feed["flags"] & ON_CHANGE and now_s > due_s


@njit(cache=True, nogil=True, inline="always")
def stands_s(feed: np.void, stale_s: float) -> float:
    """How long a polled reading is held before it is gone."""
    return max(stale_s, feed["slow_stale_s"])


@njit(cache=True, nogil=True, inline="always")
def suit_stale_s(feed: np.void, stale_s: float, period_s: float) -> None:
    """If ``stale_s`` is too short for the polling interval, hold readings through one missed poll."""
    due_s = feed["interval_s"] + feed["room_s"]
    feed["slow_stale_s"] = due_s + feed["interval_s"] if due_s > stale_s + period_s / 2 else 0.0


@njit(cache=True, nogil=True, inline="always")
def is_awaited(feed: np.void, tick: float, period_s: float) -> bool:
    """Whether the feed has only just begun, and may be a slow one rather than a silent one."""
    is_new = math.isnan(feed["interval_s"]) and 0 < feed["arrivals"] <= _FIRST_READINGS
    in_time = (tick - feed["arrived_tick"]) * period_s <= FIRST_GAP_S
    return is_new and in_time and not feed["flags"] & (OFFLINE | ON_CHANGE)


@njit(cache=True, nogil=True, inline="always")
def standing_refusal(feed: np.void, tick: float, stale_s: float, period_s: float) -> int:
    """Why the feed's readings are refused; 0 if they are not, or none has come of late."""
    recent_s = stands_s(feed, stale_s) if feed["reading_tick"] > -math.inf else max(stale_s, FIRST_GAP_S)
    return 0 if (tick - feed["refused_tick"]) * period_s > recent_s else feed["refused"]


@njit(cache=True, nogil=True, inline="always")
def is_gone(feed: np.void, tick: float, hold_s: float, stale_s: float, period_s: float) -> bool:
    """``hold_s`` is how long an on_change feed may be silent."""
    silence_s = hold_s if feed["flags"] & ON_CHANGE else stands_s(feed, stale_s)
    return feed["flags"] & OFFLINE or not tick - feed["heard"] <= silence_s / period_s


@njit(cache=True, nogil=True, inline="always")
def least_gap(feed: np.void) -> float:
    """The fewest ticks between the feed's recent samples; 0 while that is unknown."""
    gap = min(feed["least_gap"], feed["earlier_least_gap"])
    return gap if gap < math.inf else 0.0


@njit(cache=True, nogil=True, inline="always")
def note_arrival(feed: np.void, time_s: float, delay_s: float, period_s: float) -> None:
    """Learn from a sample as it comes. ``delay_s`` is NaN where it says nothing about the feed."""
    feed["samples"] += 1
    if feed["samples"] % _LEAST_GAP_SPAN == 0:
        feed["earlier_least_gap"], feed["least_gap"] = feed["least_gap"], math.inf
    gap = abs(nearest_tick(time_s, period_s) - nearest_tick(feed["last_s"], period_s))
    feed["least_gap"] = min(feed["least_gap"], gap)
    feed["last_s"] = max(feed["last_s"], time_s)
    if math.isnan(feed["delay_s"]):
        feed["delay_s"] = delay_s
    elif not math.isnan(delay_s):
        feed["delay_s"] += (delay_s - feed["delay_s"]) / min(feed["samples"], _DELAY_READINGS)


@njit(cache=True, nogil=True)
def _ranked(gaps_s: np.ndarray, rank: int) -> float:
    """``sorted(gaps_s)[rank]``, without allocating a copy."""
    gap_s, below = -math.inf, 0
    while below <= rank:
        next_s = math.inf
        for other_s in gaps_s:
            if gap_s < other_s < next_s:
                next_s = other_s
        gap_s = next_s
        for other_s in gaps_s:
            below += other_s == gap_s
    return gap_s


@njit(cache=True, nogil=True)
def _usual_gap_s(gaps_s: np.ndarray, interval_s: float) -> float:
    """The known interval, unless the median gap is shorter, or is longer and over twice as common.

    However many readings are lost, no multiple of the interval becomes more common than the interval.
    """
    median_s, known, near_median = _ranked(gaps_s, len(gaps_s) // 2), 0, 0
    for gap_s in gaps_s:
        known += gap_s <= 1.25 * interval_s
        near_median += abs(gap_s - median_s) <= 0.25 * median_s
    return median_s if near_median > 2 * known else min(median_s, interval_s)


@njit(cache=True, nogil=True)
def note_gap(feed: np.void, gap_s: float) -> None:
    """Learn the interval and its jitter from the time between two readings.

    Lost readings only ever lengthen a gap, so the estimate starts from the shorter gaps and takes in
    the longer ones that their scatter explains.
    """
    gaps_s, place = feed["gaps_s"], feed["gap_count"] % _GAPS
    gaps_s[place] = gap_s
    feed["gap_count"] += 1
    if feed["gap_count"] > _GAPS and place % 4:
        return
    count = min(feed["gap_count"], _GAPS)
    if feed["gap_count"] <= _GAPS:
        longest_s = 1.75 * _ranked(gaps_s[:count], count * 3 // 8)
    else:
        longest_s = 1.5 * _usual_gap_s(gaps_s, feed["interval_s"])
    mean_s = scatter_s = 0.0
    for _ in range(2):
        total_s = spread_s = usual = 0.0
        for k in range(count):
            if gaps_s[k] <= longest_s:
                total_s, usual = total_s + gaps_s[k], usual + 1
        mean_s = total_s / usual
        for k in range(count):
            if gaps_s[k] <= longest_s:
                spread_s += abs(gaps_s[k] - mean_s)
        scatter_s = spread_s / usual
        longest_s = max(longest_s, 1.5 * mean_s + 2 * scatter_s)
    feed["interval_s"], feed["room_s"] = mean_s, min(max(_LEAST_ROOM * mean_s, 4 * scatter_s), mean_s)
