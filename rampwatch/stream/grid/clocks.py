"""Estimates the offset of each device's clock, under the wall clock.

A reading's *lag* is the time from its time stamp to its arrival. A wrong clock gives a steady lag, while a
backlog's lag shrinks as it drains. So a lag outside the grace period is only a candidate, and becomes the
feed's offset once it has stayed steady. One reading on time discards the candidate.
"""

import math

import numpy as np
from numba import njit

from rampwatch.stream.grid.freshness import nearest_tick, stands_s

LARGEST_OFFSET_S = 26 * 3600.0
"""The largest difference between time zones. Data further off is a recording, or from an unset clock."""

_JITTER_S = 1.25
"""How much a steady lag may vary, since time stamps may be in whole seconds."""
_APART_S = 0.4
"""Readings that arrive closer together are one burst, and count once."""
_CONFIRMATIONS = 3
_ON_DELAY_S, _BACKLOG_ON_DELAY_S = 4.0, 60.0
_ZONE_STEP_S = 900.0


@njit(cache=True, nogil=True, inline="always")
def _is_on_time(rules: np.void, lag_s: float) -> bool:
    return -max(rules["period_s"] / 2, 1.0) <= lag_s <= max(rules["grace_s"], 1.0)


@njit(cache=True, nogil=True)
def _round_offset_s(rules: np.void, lag_s: float) -> float:
    """Round to a time zone or to whole seconds, if the rest can be transport delay, to keep stamps' phase."""
    zone_s = _ZONE_STEP_S * np.rint(lag_s / _ZONE_STEP_S)
    if -0.5 <= lag_s - zone_s <= rules["grace_s"] / 2 or (zone_s == 0 and _is_on_time(rules, lag_s)):
        return zone_s + 0.0
    whole_s = np.floor(lag_s + 0.1)
    return whole_s if lag_s - whole_s <= rules["grace_s"] / 2 else lag_s


@njit(cache=True, nogil=True)
def _adopt(feed: np.void, offset_s: float) -> None:
    feed["offset_s"], feed["confirmations"], feed["stepped_s"] = offset_s, 0, 0.0
    feed["delay_s"], feed["least_gap"], feed["earlier_least_gap"] = math.nan, math.inf, math.inf


@njit(cache=True, nogil=True)
def _resumes(rules: np.void, feed: np.void, time_s: float, lag_s: float) -> bool:
    """Whether the time stamps continue without a gap after a pause in arrivals, as a backlog's do."""
    gap_s, pause_s = time_s - feed["last_s"], lag_s - feed["delay_s"]
    in_step = abs(gap_s - feed["interval_s"]) < abs(gap_s + pause_s - feed["interval_s"])
    return in_step and pause_s > _JITTER_S and 0 < gap_s <= stands_s(feed, rules["stale_s"])


@njit(cache=True, nogil=True)
def _weigh_lag(feed: np.void, stamp_s: float, arrival_s: float) -> None:
    lag_s, is_apart = arrival_s - stamp_s, arrival_s >= feed["confirmed_s"] + _APART_S
    anew = feed["confirmations"] == 0 or lag_s < feed["candidate_lag_s"] - _JITTER_S
    if not anew and lag_s > feed["candidate_lag_s"] + _JITTER_S:
        # The older readings of a burst lag more. The candidate is dropped only if a whole burst disagrees.
        if feed["contradicted_s"] > feed["confirmed_s"]:
            anew = arrival_s >= feed["contradicted_s"] + _APART_S
        elif is_apart:
            feed["contradicted_s"] = arrival_s
    elif not anew:
        feed["least_lag_s"] = min(feed["least_lag_s"], lag_s)
        if is_apart and stamp_s > feed["confirmed_stamp_s"]:
            feed["confirmations"] += 1
            feed["confirmed_s"], feed["confirmed_stamp_s"] = arrival_s, stamp_s
    if anew:
        feed["confirmations"], feed["candidate_lag_s"], feed["least_lag_s"] = 1, lag_s, lag_s
        feed["candidate_since_s"] = feed["confirmed_s"] = feed["contradicted_s"] = arrival_s
        feed["confirmed_stamp_s"] = stamp_s


@njit(cache=True, nogil=True)
def _try_offset(rules: np.void, feed: np.void, stamp_s: float, arrival_s: float) -> float:
    time_s, period_s = stamp_s + feed["offset_s"], rules["period_s"]
    lag_s = arrival_s - time_s
    if not abs(arrival_s - stamp_s) <= LARGEST_OFFSET_S:
        return time_s
    if feed["stepped_s"] != 0 and _is_on_time(rules, lag_s - feed["stepped_s"]):
        _adopt(feed, _round_offset_s(rules, feed["offset_s"] + feed["stepped_s"]))
        return stamp_s + feed["offset_s"]
    if feed["confirmations"] == 0:
        feed["on_delay_s"] = _BACKLOG_ON_DELAY_S if _resumes(rules, feed, time_s, lag_s) else _ON_DELAY_S
    _weigh_lag(feed, stamp_s, arrival_s)
    # A delay that loses no readings needs no correction.
    is_in_grace = (
        lag_s > 0 and arrival_s <= (nearest_tick(time_s, period_s) + 0.5) * period_s + rules["grace_s"]
    )
    has_held = (
        feed["confirmations"] >= _CONFIRMATIONS
        and feed["confirmed_s"] - feed["candidate_since_s"] >= feed["on_delay_s"] - 0.1
    )
    if has_held and (feed["offset_s"] != 0 or not is_in_grace):
        _adopt(feed, _round_offset_s(rules, feed["least_lag_s"]))
        return stamp_s + feed["offset_s"]
    # A reading stamped in a future tick would trigger that tick's command early, so it is moved back.
    return time_s + np.floor(lag_s + 0.1) if -rules["ahead_s"] <= lag_s < 0 else time_s


@njit(cache=True, nogil=True, inline="always")
def true_time_s(rules: np.void, feed: np.void, stamp_s: float, arrival_s: float) -> float:
    """A reading's time by the site's clock. Learning from the same reading twice changes nothing."""
    time_s = stamp_s + feed["offset_s"]
    if _is_on_time(rules, arrival_s - time_s):
        feed["confirmations"], feed["stepped_s"] = 0, 0.0
        return time_s
    return _try_offset(rules, feed, stamp_s, arrival_s)


def describe_offset(offset_s: float) -> str:
    """A clock offset in words, such as "1 h 3 s slow"."""
    minutes, seconds = divmod(round(abs(offset_s), 1), 60)
    parts = zip((*divmod(minutes, 60), seconds), ("h", "min", "s"), strict=True)
    size = " ".join(f"{round(count, 1):g} {unit}" for count, unit in parts if count)
    return f"{size} {'slow' if offset_s > 0 else 'fast'}"


def describe_clock(devices: str, offset_s: float) -> str:
    """A sentence on an offset that is being corrected."""
    zones = abs(offset_s) / _ZONE_STEP_S
    if zones > 0.5 and abs(zones - round(zones)) < 0.1:
        remedy = "Set the feed's timezone to the device's"
    else:
        remedy = "Set the clock" + ", or raise grace_s if the readings take that long to come" * (
            offset_s > 0
        )
    return f"The clock of {devices} is {describe_offset(offset_s)}, and its times are corrected. {remedy}"
