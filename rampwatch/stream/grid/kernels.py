"""The tick grid's compiled per-sample code. ``TickGrid`` owns the arrays."""

import math

import numpy as np
from numba import njit

from rampwatch.core.arrays import Floats, Ints
from rampwatch.stream.grid.clocks import true_time_s
from rampwatch.stream.grid.freshness import (
    ALIVE,
    BACKLOG,
    CLOCK,
    CODE,
    CONFIRMED,
    LONGEST_INTERVAL_S,
    NO_READING,
    OFFLINE,
    ON_CHANGE,
    REFUSED,
    UNTIMED,
    is_awaited,
    is_current,
    is_gone,
    nearest_tick,
    note_arrival,
    note_gap,
    standing_refusal,
    stands_s,
    suit_stale_s,
)
from rampwatch.stream.grid.reasons import ACCEPTED, IMPOSSIBLE, LATE, REPEAT, UNDATED, WRONG_CLOCK
from rampwatch.stream.grid.registers import judge_value, note_value
from rampwatch.stream.grid.waiting import COUNT, LATEST, LATEST_S, MEAN, NEVER, may_close, may_steer

# Why ``consume`` returned.
FINISHED, TICK_READY, COMMAND_DUE, FAR_AHEAD = range(4)

RECENT = 32
_WRONG_CLOCK_S = 3600.0
YEAR_S = 366 * 86_400.0


@njit(cache=True, nogil=True)
def _is_repeat(recent: Floats, feed: np.void, time_s: float, value: float) -> bool:
    if time_s <= feed["last_s"]:
        for k in range(RECENT):
            if recent[k, 0] == time_s and recent[k, 1] == value:
                return True
    return False


@njit(cache=True, nogil=True)
def end_hold(feeds: np.ndarray, ring: Floats, s: int) -> None:
    """Discard an on_change feed's held value, since it may have changed unseen."""
    feeds[s]["held"] = math.nan
    ring[:, s, LATEST] = math.nan


@njit(cache=True, nogil=True)
def consume(
    batch: Floats,
    i: int,
    settings: np.ndarray,
    progress: np.ndarray,
    feeds: np.ndarray,
    hold_s: Floats,
    ring: Floats,
    limits: Floats,
    spans: Floats,
    recent: Floats,
    counts: Ints,
    stray: Floats,
) -> tuple[int, int]:
    """Take rows (sensor, time, value, flags, arrival) from ``i`` on until the caller must act.

    Returns the next row and the reason. A row may be seen twice, if a tick must close before it.
    ``stray`` has the reason and the tick of the last refusal that concerned no one sensor.
    """
    rules, at = settings[0], progress[0]
    period_s, grace_s, wall = rules["period_s"], rules["grace_s"], rules["wall"]
    while True:
        if at["now_s"] > (at["head"] + 0.5) * period_s + grace_s:
            return i, TICK_READY
        if rules["early"] != NEVER and not math.isnan(at["head"]):
            if may_close(rules, at, feeds, hold_s, ring):
                return i, TICK_READY
            if rules["steers"] and may_steer(rules, at, feeds, hold_s, ring):
                return i, COMMAND_DUE
        if i == len(batch):
            return i, FINISHED
        s, flags = int(batch[i, 0]), int(batch[i, 3])
        time_s, value, arrival_s = batch[i, 1], batch[i, 2], batch[i, 4]
        if flags & REFUSED:
            if s < 0:
                stray[0], stray[1] = value, at["head"]
            else:
                feeds[s]["refused"], feeds[s]["refused_tick"] = int(value), at["head"]
            i += 1
            continue
        feed, sent, is_code = feeds[s], value, flags & CODE != 0

        meant, value_fault, span = sent, ACCEPTED, 0.0
        fault = ACCEPTED
        if not flags & NO_READING:
            meant, value_fault, span = judge_value(feed, sent, is_code, limits[s], spans)
            # With a fault, the old value of an on_change feed no longer holds, and the new one is unknown.
            value, fault = meant if value_fault == ACCEPTED else math.nan, value_fault
            if wall and not flags & UNTIMED:
                time_s = true_time_s(rules, feed, time_s, arrival_s)
            if not abs(time_s) < 1e11 or time_s > arrival_s + (rules["ahead_s"] if wall else YEAR_S):
                fault = WRONG_CLOCK
            elif flags & BACKLOG and flags & UNTIMED:
                # Its time of measurement is unknown, so only an on_change value can be used.
                fault = fault or UNDATED

        now_s = at["now_s"]
        if (wall and not flags & BACKLOG) or flags & CLOCK:
            now_s = max(now_s, arrival_s)
        elif fault in (ACCEPTED, IMPOSSIBLE) and not flags & NO_READING:
            # Data in a wrong unit makes ticks too, so that it can be reported.
            if not wall and not flags & CONFIRMED and time_s > now_s + rules["ahead_s"]:
                return i, FAR_AHEAD
            now_s = max(now_s, min(time_s, arrival_s) if wall else time_s)
        if math.isnan(at["head"]) and (now_s > -math.inf or wall):
            now_s = arrival_s if wall else now_s
            at["head"] = at["unsteered"] = nearest_tick(now_s - grace_s if wall else now_s, period_s)
            for k in range(rules["sensors"] + rules["metered"]):
                feeds[k]["heard"] = feeds[k]["refused_tick"] = stray[1] = at["head"]
        at["now_s"] = now_s
        head = at["head"]
        if now_s > (head + 0.5) * period_s + grace_s:
            continue
        i += 1

        if flags & CLOCK:
            continue
        if flags & OFFLINE:
            feed["flags"] |= OFFLINE
            end_hold(feeds, ring, s)
            continue
        if flags & ALIVE:
            feed["heard"] = max(feed["heard"], head)
            continue
        tick = nearest_tick(time_s, period_s)
        if flags & UNTIMED:
            tick = max(tick, head)
        if fault == ACCEPTED:
            if not flags & UNTIMED and _is_repeat(recent[s], feed, time_s, value):
                fault = REPEAT
            elif tick >= head + len(ring) or (tick < head and time_s < now_s - _WRONG_CLOCK_S):
                fault = WRONG_CLOCK
            else:
                recent[s, feed["samples"] % RECENT, 0] = time_s
                recent[s, feed["samples"] % RECENT, 1] = value
                note_arrival(feed, time_s, math.nan if flags & BACKLOG else now_s - time_s, period_s)
                fault = LATE if tick < head else ACCEPTED
        counts[fault] += 1
        feed["refused"], feed["refused_tick"] = fault, head
        if fault != REPEAT:
            note_value(feed, sent, meant, value_fault, span, is_code)
            if value_fault == ACCEPTED:
                feed["arrivals"], feed["arrived_tick"] = feed["arrivals"] + 1, head
        if fault == WRONG_CLOCK and flags & ON_CHANGE:
            end_hold(feeds, ring, s)
        if fault in (WRONG_CLOCK, REPEAT):
            continue
        kind = flags & (ON_CHANGE | UNTIMED)
        if fault != ACCEPTED and flags & ON_CHANGE and time_s >= feed["last_s"]:
            # It will not be sent again, so it holds from the next tick that is still open.
            tick = head if fault == UNDATED else max(tick, head)
            if tick < head + len(ring):
                slot = ring[int(tick % len(ring)), s]
                slot[LATEST_S], slot[LATEST] = time_s, value
                feed["flags"], feed["heard"] = kind, tick
        elif fault == LATE and now_s <= (tick + 0.5) * period_s + grace_s:
            # Its tick closed early, as the feed was not expected. Later ticks will wait for it.
            feed["flags"], feed["heard"] = kind, max(feed["heard"], tick)
        elif fault == ACCEPTED:
            slot = ring[int(tick % len(ring)), s]
            # Unlike a sum divided by the count, a running mean of a constant is that constant.
            slot[COUNT] += 1
            slot[MEAN] += (value - slot[MEAN]) / slot[COUNT]
            if time_s >= slot[LATEST_S]:
                slot[LATEST_S], slot[LATEST] = time_s, value
            feed["flags"], feed["heard"] = kind, max(feed["heard"], tick)
            at["newest"] = max(at["newest"], tick)


@njit(cache=True, nogil=True)
def read_tick(
    settings: np.ndarray,
    progress: np.ndarray,
    feeds: np.ndarray,
    hold_s: Floats,
    ring: Floats,
    closes: bool,
    numbers: Floats,
    marks: np.ndarray,
    refused: np.ndarray,
) -> None:
    """Fill in the arrays of a ``Tick``, in its order: the head if it ``closes``, else the unsteered tick.

    In a tick that stays open, a reading that missed the last command counts as new.
    """
    rules, at = settings[0], progress[0]
    period_s, head = rules["period_s"], at["head"]
    tick = head if closes else at["unsteered"]
    steers, first = tick == at["unsteered"], int(head % len(ring))
    for s in range(len(feeds)):
        feed = feeds[s]
        reading, reading_s, reading_tick = feed["reading"], feed["reading_s"], feed["reading_tick"]
        held, count = feed["held"], 0.0
        for ahead in range(int(tick - head) + 1):
            k = first + ahead - len(ring) * (first + ahead >= len(ring))
            if ring[k, s, LATEST_S] > -math.inf:
                held = ring[k, s, LATEST]
            if ring[k, s, COUNT] > 0:
                count, reading, reading_s = ring[k, s, COUNT], ring[k, s, MEAN], ring[k, s, LATEST_S]
                reading_tick = head + ahead
        on_change, present = feed["flags"] & ON_CHANGE != 0, reading_tick == tick
        live = present or not is_gone(feed, tick, hold_s[s], rules["stale_s"], period_s)
        if not (live and on_change):
            held = math.nan
        if on_change and not present:
            reading, reading_tick = held, tick
        # A sign of life keeps a polled feed live, but does not renew its reading.
        if not live or (tick - reading_tick) * period_s > stands_s(feed, rules["stale_s"]):
            reading = math.nan
        is_new = reading_tick == tick or (not closes and reading_tick > feed["steered_tick"])

        if closes:
            # Only sensors may have long polling intervals: a meter's reading must not be held for minutes.
            is_sensor = s < rules["sensors"]
            longest_s = max(rules["stale_s"], LONGEST_INTERVAL_S * is_sensor)
            if present and not on_change and 0 < reading_s - feed["reading_s"] <= longest_s:
                note_gap(feed, (reading_s - feed["reading_s"]) / count)
                if is_sensor:
                    suit_stale_s(feed, rules["stale_s"], period_s)
            if present:
                feed["reading_s"], feed["reading_tick"] = reading_s, tick
            feed["reading"], feed["held"] = reading, held
            ring[first, s, COUNT], ring[first, s, MEAN], ring[first, s, LATEST_S] = 0.0, 0.0, -math.inf
        if steers:
            feed["steered_tick"] = reading_tick
        numbers[0, s], numbers[1, s] = reading if is_new else math.nan, reading
        numbers[2, s], numbers[3, s] = tick - reading_tick, period_s if on_change else feed["interval_s"]
        refused[s] = standing_refusal(feed, tick, rules["stale_s"], period_s)
        numbers[4, s], numbers[5, s] = feed["impossible"] if refused[s] else math.nan, feed["offset_s"]
        marks[0, s], marks[2, s], marks[3, s] = live, on_change, is_awaited(feed, tick, period_s)
        marks[1, s] = not math.isnan(reading) and (is_new or is_current(feed, reading_s, tick, period_s))

    if steers:
        at["unsteered"], at["command_cursor"] = tick + 1, 0
    if closes:
        at["head"], at["close_cursor"] = head + 1, 0
        # Once a gap in the data has emptied every window, the rest of a long gap is skipped.
        current = nearest_tick(at["now_s"] - rules["grace_s"], period_s)
        if not head - at["newest"] <= rules["coast"] and current - head > rules["coast"]:
            at["head"] = at["unsteered"] = current
            for s in range(len(feeds)):
                feeds[s]["held"] = math.nan


@njit(cache=True, nogil=True)
def consume_and_close(
    batch: Floats, i: int, settings: np.ndarray, progress: np.ndarray, feeds: np.ndarray, hold_s: Floats,
    ring: Floats, limits: Floats, spans: Floats, recent: Floats, counts: Ints, stray: Floats,
    numbers: Floats, marks: np.ndarray, refused: np.ndarray,
) -> tuple[int, int]:  # fmt: skip
    """Close the head, which is ready, and the ticks that follow it with no gap, as far as the arrays reach.

    Those are ``read_tick``'s, with a first axis for the tick. Returns the next row and the number of ticks.
    """
    first = progress[0]["head"]
    for count in range(1, len(numbers) + 1):
        k = count - 1
        read_tick(settings, progress, feeds, hold_s, ring, True, numbers[k], marks[k], refused[k])
        if count == len(numbers) or progress[0]["head"] != first + count:
            break
        i, why = consume(
            batch, i, settings, progress, feeds, hold_s, ring, limits, spans, recent, counts, stray
        )
        if why != TICK_READY:
            break
    return i, count
