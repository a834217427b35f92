"""What a tick waits for: before its command may leave, and before it closes."""

import math

import numpy as np
from numba import njit

from rampwatch.core.arrays import Floats
from rampwatch.stream.grid.freshness import ON_CHANGE, UNTIMED, is_gone, is_overdue, least_gap, nearest_tick

# When a tick may close before its grace is over.
NEVER, WHEN_ALL_REPORTED, WHEN_LIVE_REPORTED = 0, 1, 2

SETTINGS = np.dtype(
    [
        *((name, "f8") for name in ("period_s", "grace_s", "ahead_s", "stale_s", "coast")),
        *((name, "i8") for name in ("wall", "early", "sensors", "metered", "steers")),
    ]
)
PROGRESS = np.dtype(
    [
        ("head", "f8"),  # the oldest open tick
        ("unsteered", "f8"),  # the oldest tick that has had no command
        ("newest", "f8"),  # the latest tick with a sample
        ("now_s", "f8"),
        # The first feed that may still hold up the head, and the next command.
        ("close_cursor", "i8"),
        ("command_cursor", "i8"),
    ]
)
# The columns of a ring slot, which holds one feed's samples for one open tick.
COUNT, MEAN, LATEST_S, LATEST = range(4)

_PROMPT_S = 0.05
"""A feed's usual delay is waited for only where it exceeds this."""


@njit(cache=True, nogil=True)
def may_close(rules: np.void, at: np.void, feeds: np.ndarray, hold_s: Floats, ring: Floats) -> bool:
    """Whether the oldest open tick may close, because no feed is expected to send more for it."""
    head, period_s = at["head"], rules["period_s"]
    over = at["now_s"] >= (head + 0.5) * period_s
    slot, count = int(head % len(ring)), rules["sensors"] + rules["metered"]
    for s in range(at["close_cursor"], count):
        feed = feeds[s]
        gap, on_change = least_gap(feed), feed["flags"] & ON_CHANGE
        ahead = nearest_tick(feed["last_s"], period_s) - head
        if ring[slot, s, COUNT] > 0 and (ahead > 0 or (gap > 0 and not on_change)):
            continue
        if rules["early"] == WHEN_LIVE_REPORTED and (
            is_gone(feed, head, hold_s[s], rules["stale_s"], period_s)
            or (feed["flags"] & UNTIMED and over)
            or (not on_change and (head < feed["reading_tick"] + gap or 0 < ahead < gap))
        ):
            continue
        at["close_cursor"] = s
        return False
    at["close_cursor"] = count
    # An empty tick stays open while all feeds are gone, in case one comes back.
    return head <= at["newest"] or (over and (head - at["newest"]) * period_s <= rules["stale_s"])


@njit(cache=True, nogil=True, inline="always")
def _is_expected(rules: np.void, at: np.void, feed: np.void, hold_s: float, excused_s: float) -> bool:
    """Whether a feed that is overdue by no more than ``excused_s`` may be due at the unsteered tick."""
    tick, period_s = at["unsteered"], rules["period_s"]
    return not (
        is_gone(feed, tick, hold_s, rules["stale_s"], period_s)
        or is_overdue(feed, (at["now_s"] if rules["wall"] else (tick - 0.5) * period_s) - excused_s)
        or (not feed["flags"] & ON_CHANGE and tick < nearest_tick(feed["last_s"], period_s) + least_gap(feed))
    )


@njit(cache=True, nogil=True, inline="always")
def _time_is_up(rules: np.void, at: np.void, feed: np.void) -> bool:
    """Whether the feed's reading for the unsteered tick would have come by now, at its usual delay."""
    delay_s = 0.0 if math.isnan(feed["delay_s"]) else max(feed["delay_s"] - _PROMPT_S, 0.0)
    return at["now_s"] >= (at["unsteered"] + 0.5) * rules["period_s"] + delay_s


@njit(cache=True, nogil=True)
def awaits_meter(rules: np.void, at: np.void, feeds: np.ndarray, hold_s: Floats) -> bool:
    """Whether the next command waits for the meter. It still does after one lost reading."""
    meter = rules["sensors"]
    return (
        rules["metered"] != 0
        and _is_expected(rules, at, feeds[meter], hold_s[meter], rules["period_s"])
        and not _time_is_up(rules, at, feeds[meter])
    )


@njit(cache=True, nogil=True)
def may_steer(rules: np.void, at: np.void, feeds: np.ndarray, hold_s: Floats, ring: Floats) -> bool:
    """Whether the next command is to leave, though its tick is still open."""
    tick, period_s, meter = at["unsteered"], rules["period_s"], rules["sensors"]
    if tick >= at["head"] + len(ring):
        return False
    if nearest_tick(feeds[meter]["last_s"], period_s) >= tick and tick <= at["newest"]:
        return True
    if awaits_meter(rules, at, feeds, hold_s):
        return False
    # Under the event clock, a tick with no data exists only once later data has come.
    if tick > at["newest"] and not (rules["wall"] and at["now_s"] >= (tick + 0.5) * period_s):
        return False
    for s in range(at["command_cursor"], meter):
        feed = feeds[s]
        gap, ahead = least_gap(feed), nearest_tick(feed["last_s"], period_s) - tick
        if ahead > 0 or (ahead == 0 and gap > 0 and not feed["flags"] & ON_CHANGE):
            continue
        if rules["wall"]:
            done = _time_is_up(rules, at, feed) or not _is_expected(rules, at, feed, hold_s[s], 0.0)
        else:
            # Waiting costs no real time here, so a feed that reports at every tick gets its whole grace.
            steady = feed["interval_s"] < 1.25 * period_s and _is_expected(rules, at, feed, hold_s[s], 0.0)
            done = _time_is_up(rules, at, feed) and not steady
        if not done:
            at["command_cursor"] = s
            return False
    return True
