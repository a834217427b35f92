"""The tick grid's work on single samples, compiled. ``TickGrid`` owns the arrays."""

import math

import numba
import numpy as np

from rampwatch.arrays import Floats, Ints
from rampwatch.connectors.samples import SENTINELS

# Flags of a sample. The first two are the decoders'.
ON_CHANGE, UNTIMED, OFFLINE, ALIVE, BACKLOG, CLOCK, CONFIRMED = 1, 2, 4, 8, 16, 32, 64
# When a tick may close before its grace is over.
NEVER, WHEN_ALL_REPORTED, WHEN_LIVE_REPORTED = 0, 1, 2
# Why ``consume`` returned.
FINISHED, TICK_READY, FAR_AHEAD = 0, 1, 2

REASONS = ("accepted", "nan", "sentinel", "impossible", "clock", "late", "repeat", "backlog")
_ACCEPTED, _NAN, _SENTINEL, _IMPOSSIBLE, _CLOCK, _LATE, _REPEAT, _BACKLOG = range(8)

SETTINGS = np.dtype(
    [(name, "f8") for name in ("period_s", "grace_s", "ahead_s", "stale", "coast", "wall", "early")]
)
# head: the oldest open tick. newest: the latest tick with a sample. cursor: the first sensor not
# yet known to be done with the head.
HEAD, NOW_S, NEWEST, CURSOR = range(4)
# A slot of the ring holds, by sensor: count, mean, and time and value of the latest sample.
# By sensor. step: the least distance in ticks between its recent samples, kept over two spans so
# that it is forgotten; 0 if it sends several a tick. closed: its last closed tick with a sample.
LOW, HIGH, HOLD_S = range(3)
LAST_S, STEP, OLD_STEP, SEEN, HEARD, CLOSED, HELD, FLAGS = range(8)
_STEP_SPAN = 256
RECENT = 32
_WRONG_CLOCK_S = 3600.0
YEAR_S = 366 * 86_400.0


@numba.njit(cache=True, nogil=True, inline="always")
def _nearest(time_s: float, period_s: float) -> float:
    return np.floor(time_s / period_s + 0.5)


@numba.njit(cache=True, nogil=True, inline="always")
def _step(sensors: Floats, s: int) -> float:
    step = min(sensors[s, STEP], sensors[s, OLD_STEP])
    return step if step < math.inf else 0.0


@numba.njit(cache=True, nogil=True, inline="always")
def _is_live(sensors: Floats, limits: Floats, s: int, tick: float, rules: np.void) -> bool:
    flags = int(sensors[s, FLAGS])
    patience = limits[s, HOLD_S] / rules["period_s"] if flags & ON_CHANGE else rules["stale"]
    return not flags & OFFLINE and tick - sensors[s, HEARD] <= patience


@numba.njit(cache=True, nogil=True)
def _everyone_reported(clock: Floats, sensors: Floats, limits: Floats, ring: Floats, rules: np.void) -> bool:
    """Whether no sensor can be expected to send more for the head."""
    head, period_s = clock[HEAD], rules["period_s"]
    over = clock[NOW_S] >= (head + 0.5) * period_s
    slot = int(head % len(ring))
    for s in range(int(clock[CURSOR]), len(sensors)):
        step, flags = _step(sensors, s), int(sensors[s, FLAGS])
        ahead = _nearest(sensors[s, LAST_S], period_s) - head
        if ring[slot, s, 0] > 0 and (ahead > 0 or (step > 0 and not flags & ON_CHANGE)):
            continue
        if rules["early"] == WHEN_LIVE_REPORTED and (
            not _is_live(sensors, limits, s, head, rules)
            or (flags & UNTIMED and over)
            or (not flags & ON_CHANGE and (head < sensors[s, CLOSED] + step or 0 < ahead < step))
        ):
            continue
        clock[CURSOR] = s
        return False
    clock[CURSOR] = len(sensors)
    # A tick that is only empty because everyone is gone waits for whoever may come back.
    return head <= clock[NEWEST] or (over and head - clock[NEWEST] <= rules["stale"])


@numba.njit(cache=True, nogil=True)
def _is_repeat(recent: Floats, sensors: Floats, s: int, time_s: float, value: float) -> bool:
    if time_s <= sensors[s, LAST_S]:
        for k in range(RECENT):
            if recent[s, k, 0] == time_s and recent[s, k, 1] == value:
                return True
    return False


@numba.njit(cache=True, nogil=True, inline="always")
def _note_rhythm(
    recent: Floats, sensors: Floats, s: int, time_s: float, value: float, period_s: float
) -> None:
    seen = int(sensors[s, SEEN])
    recent[s, seen % RECENT, 0], recent[s, seen % RECENT, 1] = time_s, value
    sensors[s, SEEN] = seen + 1
    if seen % _STEP_SPAN == _STEP_SPAN - 1:
        sensors[s, OLD_STEP], sensors[s, STEP] = sensors[s, STEP], math.inf
    step = abs(_nearest(time_s, period_s) - _nearest(sensors[s, LAST_S], period_s))
    sensors[s, STEP] = min(sensors[s, STEP], step)
    sensors[s, LAST_S] = max(sensors[s, LAST_S], time_s)


@numba.njit(cache=True, nogil=True, inline="always")
def _fault(value: float, low: float, high: float) -> int:
    if not math.isfinite(value):
        return _NAN
    for sentinel in SENTINELS:
        if value == sentinel:
            return _SENTINEL
    return _ACCEPTED if low <= value <= high else _IMPOSSIBLE


@numba.njit(cache=True, nogil=True)
def end_hold(sensors: Floats, ring: Floats, s: int) -> None:
    """Forget the value of an on_change feed: it may have changed, and to what is unknown."""
    sensors[s, HELD] = math.nan
    ring[:, s, 3] = math.nan


@numba.njit(cache=True, nogil=True)
def consume(
    batch: Floats,
    i: int,
    settings: np.ndarray,
    clock: Floats,
    sensors: Floats,
    limits: Floats,
    ring: Floats,
    recent: Floats,
    counts: Ints,
) -> tuple[int, int]:
    """Take rows (sensor, time, value, flags, arrival) from ``i`` on until the caller must act.

    Returns the next row and the reason. A row may be seen twice, if a tick must close before it.
    """
    rules = settings[0]
    period_s, grace_s = rules["period_s"], rules["grace_s"]
    while True:
        if clock[NOW_S] > (clock[HEAD] + 0.5) * period_s + grace_s:
            return i, TICK_READY
        early = rules["early"] != NEVER and not math.isnan(clock[HEAD])
        if early and _everyone_reported(clock, sensors, limits, ring, rules):
            return i, TICK_READY
        if i == len(batch):
            return i, FINISHED
        s, time_s, value, flags, arrival_s = (
            int(batch[i, 0]),
            batch[i, 1],
            batch[i, 2],
            int(batch[i, 3]),
            batch[i, 4],
        )
        live_clock = rules["wall"] and not flags & BACKLOG

        fault = _ACCEPTED
        if not flags & (OFFLINE | ALIVE | CLOCK):
            fault = _fault(value, limits[s, LOW], limits[s, HIGH])
            if fault != _ACCEPTED:
                # The old value of an on_change feed no longer holds, and the new one is unknown.
                value = math.nan
            if not abs(time_s) < 1e11 or time_s > arrival_s + (rules["ahead_s"] if rules["wall"] else YEAR_S):
                fault = _CLOCK
            elif flags & BACKLOG and flags & UNTIMED:
                # When it was measured is unknown. Only a value that still holds is of use.
                fault = fault or _BACKLOG

        now_s = clock[NOW_S]
        if live_clock or flags & CLOCK:
            now_s = max(now_s, arrival_s)
        elif fault == _ACCEPTED and not flags & (OFFLINE | ALIVE):
            if not rules["wall"] and not flags & CONFIRMED and time_s > now_s + rules["ahead_s"]:
                return i, FAR_AHEAD
            now_s = max(now_s, min(time_s, arrival_s) if rules["wall"] else time_s)
        if math.isnan(clock[HEAD]) and (now_s > -math.inf or rules["wall"]):
            now_s = arrival_s if rules["wall"] else now_s
            clock[HEAD] = _nearest(now_s - grace_s if rules["wall"] else now_s, period_s)
            sensors[:, HEARD] = clock[HEAD]
        clock[NOW_S] = now_s
        if now_s > (clock[HEAD] + 0.5) * period_s + grace_s:
            continue
        i += 1

        if flags & CLOCK:
            continue
        if flags & OFFLINE:
            sensors[s, FLAGS] = int(sensors[s, FLAGS]) | OFFLINE
            end_hold(sensors, ring, s)
            continue
        if flags & ALIVE:
            sensors[s, HEARD] = max(sensors[s, HEARD], clock[HEAD])
            continue
        tick = _nearest(time_s, period_s)
        if flags & UNTIMED:
            tick = max(tick, clock[HEAD])
        if fault == _ACCEPTED:
            if not flags & UNTIMED and _is_repeat(recent, sensors, s, time_s, value):
                fault = _REPEAT
            elif tick >= clock[HEAD] + len(ring) or (tick < clock[HEAD] and time_s < now_s - _WRONG_CLOCK_S):
                fault = _CLOCK
            else:
                _note_rhythm(recent, sensors, s, time_s, value, period_s)
                fault = _LATE if tick < clock[HEAD] else _ACCEPTED
        counts[fault] += 1
        if fault == _CLOCK and flags & ON_CHANGE:
            end_hold(sensors, ring, s)
        if fault in (_CLOCK, _REPEAT):
            continue
        if fault != _ACCEPTED and flags & ON_CHANGE and time_s >= sensors[s, LAST_S]:
            # It will not be sent again, so it holds from the next tick that is still open.
            tick = clock[HEAD] if fault == _BACKLOG else max(tick, clock[HEAD])
            if tick < clock[HEAD] + len(ring):
                slot = int(tick % len(ring))
                ring[slot, s, 2], ring[slot, s, 3] = time_s, value
                sensors[s, FLAGS], sensors[s, HEARD] = flags & (ON_CHANGE | UNTIMED), tick
        elif fault == _LATE and now_s <= (tick + 0.5) * period_s + grace_s:
            # It missed its tick only because nobody waited for it. From now on ticks do.
            sensors[s, FLAGS], sensors[s, HEARD] = flags & (ON_CHANGE | UNTIMED), max(sensors[s, HEARD], tick)
        elif fault == _ACCEPTED:
            slot = int(tick % len(ring))
            # Unlike a sum divided by the count, a running mean of a constant is that constant.
            ring[slot, s, 0] += 1
            ring[slot, s, 1] += (value - ring[slot, s, 1]) / ring[slot, s, 0]
            if time_s >= ring[slot, s, 2]:
                ring[slot, s, 2], ring[slot, s, 3] = time_s, value
            sensors[s, FLAGS], sensors[s, HEARD] = flags & (ON_CHANGE | UNTIMED), max(sensors[s, HEARD], tick)
            clock[NEWEST] = max(clock[NEWEST], tick)


@numba.njit(cache=True, nogil=True)
def close_head(
    settings: np.ndarray,
    clock: Floats,
    sensors: Floats,
    limits: Floats,
    ring: Floats,
    values: Floats,
    marks: np.ndarray,
) -> None:
    """Fill in the head's ``values`` and its ``marks`` (live, due, on change), and open the next tick."""
    rules, head = settings[0], clock[HEAD]
    slot = int(head % len(ring))
    for s in range(len(sensors)):
        flags, present = int(sensors[s, FLAGS]), ring[slot, s, 0] > 0
        live = present or _is_live(sensors, limits, s, head, rules)
        if ring[slot, s, 2] > -math.inf:
            sensors[s, HELD] = ring[slot, s, 3]
        if not (live and flags & ON_CHANGE):
            sensors[s, HELD] = math.nan
        values[s] = ring[slot, s, 1] if present else sensors[s, HELD]
        step = _step(sensors, s)
        # Slow feeds, and those timed by their arrival, wander by a tick or two.
        slack = 2 if step > 2 else 1 if step == 2 or flags & UNTIMED else 0
        marks[0, s] = live
        marks[1, s] = not live or head >= sensors[s, CLOSED] + max(step, 1) + slack
        marks[2, s] = flags & ON_CHANGE
        if present:
            sensors[s, CLOSED] = head
        ring[slot, s, 0], ring[slot, s, 1], ring[slot, s, 2] = 0.0, 0.0, -math.inf
    clock[HEAD], clock[CURSOR] = head + 1, 0
    # Once a silence has emptied every window, the rest of a long one is leapt over.
    current = _nearest(clock[NOW_S] - rules["grace_s"], rules["period_s"])
    if not head - clock[NEWEST] <= rules["coast"] and current - head > rules["coast"]:
        clock[HEAD] = current
        sensors[:, HELD] = math.nan
