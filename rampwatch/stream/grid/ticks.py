"""From samples to ticks."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, ClassVar, NamedTuple

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.connectors.samples import CHANNELS, Samples
from rampwatch.core.arrays import Bools, Floats, Ints
from rampwatch.core.state import SensorChange, State, Stateful
from rampwatch.stream.grid import kernels
from rampwatch.stream.grid.freshness import CONFIRMED, ON_CHANGE, UNTIMED, new_feeds
from rampwatch.stream.grid.reasons import GUARDS, WRONG_CLOCK
from rampwatch.stream.grid.registers import register_spans
from rampwatch.stream.grid.waiting import (
    LATEST_S,
    NEVER,
    PROGRESS,
    SETTINGS,
    WHEN_ALL_REPORTED,
    WHEN_LIVE_REPORTED,
    awaits_meter,
)

IRRADIANCE_RANGE_WM2 = (-100.0, 2000.0)
POWER_RANGE = (-0.25, 2.0)
"""Valid power, in shares of the rating. Idle machines draw power, and cloud edges lift it over the rating."""
LARGEST_AT_METER = 1000.0
"""The largest valid meter or battery power, in plant ratings. A load behind the meter may dwarf the plant."""

# A jump in the data's own time is accepted after this many ticks: from most sensors, or from any.
_CONFIRMING_TICKS = (5, 10)
_TICK_FIELDS = ("heard", "reading_tick", "steered_tick", "arrived_tick", "refused_tick")
_BLOCK_TICKS, _BLOCK_VALUES = 3600, 200_000


class Tick(NamedTuple):
    """Arrays have an entry for each sensor and then for each of ``CHANNELS``; NaN where there is none.

    A field with no text of its own is explained in ``Frame``. In a block of consecutive ticks, the arrays
    have a first axis for the tick, and ``number`` is that of the first.
    """

    number: int
    """Periods since the epoch."""
    values: Floats
    """The readings of this tick."""
    standing: Floats
    """The last reading, until it is gone."""
    age: Floats
    """The age of ``standing``, in ticks."""
    interval_s: Floats
    impossible: Floats
    offset_s: Floats
    live: Bools
    current: Bools
    on_change: Bools
    awaited: Bools
    refused: Ints
    stray: int
    closed: bool
    """False for a provisional tick, yielded when its command is due. It is yielded again once closed."""
    steers: bool
    """True the first time that a tick is yielded, which is when its command is computed."""


class TickGrid(Stateful):
    """Validates samples, averages them into ticks, and decides when a tick is complete.

    What comes out depends on the rows fed and their order, never on how they were cut into batches.
    With ``recorded``, samples come in time order from files and no tick closes early. With ``steers``,
    a tick whose command is due before it closes comes out twice.
    """

    STATE = ("_progress", "feeds", "_ring", "_recent", "_counts", "_doubted", "_stray")
    ANY_LENGTH = ("_ring", "_counts")
    BY_SENSOR: ClassVar = {"feeds": 0, "_ring": 1, "_recent": 0}

    def __init__(self, config: SiteConfig, recorded: bool = False, steers: bool = False) -> None:
        site, sensors = config.site, config.sensors
        self._recorded, self._period_s = recorded, site.period_s
        wall = site.clock == "wall" and not recorded
        early = NEVER if recorded else WHEN_LIVE_REPORTED if wall else WHEN_ALL_REPORTED
        ahead_s = max(site.grace_s, 5.0) + site.period_s if wall else site.stale_s + site.grace_s
        coast = site.ticks(max(config.estimators.window_s, site.stale_s) + site.grace_s + ahead_s)
        metered = bool(config.meter and config.meter.topic) and not recorded
        times = site.period_s, site.grace_s, ahead_s, site.stale_s, coast
        self._settings = np.array([(*times, wall, early, len(sensors), metered, steers)], dtype=SETTINGS)
        ranges = np.where(
            sensors.is_pyranometer[:, None], IRRADIANCE_RANGE_WM2, np.outer(sensors.rated_w, POWER_RANGE)
        )
        largest_w = LARGEST_AT_METER * sensors.plant_rated_w
        channels = [(-largest_w, largest_w, sensors.plant_rated_w)] * len(CHANNELS)
        self._limits = np.vstack([np.column_stack([ranges, sensors.full_scale]), channels])
        self._spans = register_spans(config)
        count = len(self._limits)
        self._hold_s = np.zeros(count)
        self._progress = np.array([(math.nan, math.nan, -math.inf, -math.inf, 0, 0)], dtype=PROGRESS)
        self.feeds = new_feeds(count)
        """What has been learned of each feed; see ``freshness.FEED``."""
        self._ring = np.zeros((site.ticks(site.grace_s + ahead_s * wall) + 4, count, 4))
        self._ring[:, :, LATEST_S] = -math.inf
        self._recent = np.full((count, kernels.RECENT, 2), math.nan)
        self._counts = np.zeros(1 + len(GUARDS), dtype=np.int64)
        self._stray, self._stale_s = np.zeros(2), site.stale_s
        self._doubted: list[list[float]] = []

    @property
    def counts(self) -> dict[str, int]:
        """Samples so far: ``accepted``, and those dropped by reason."""
        return dict(zip(("accepted", *GUARDS), self._counts.tolist(), strict=True))

    @property
    def head_s(self) -> float:
        """The time of the oldest open tick; NaN before the first."""
        return float(self._progress["head"][0]) * self._period_s

    @property
    def now_s(self) -> float:
        """The latest time of arrival under the wall clock, and of the data under the event clock."""
        return float(self._progress["now_s"][0])

    def has_steered(self, now_s: float) -> bool:
        """Whether no command can fall due by this time, unless a reading comes."""
        unsteered, newest = self._progress["unsteered"].item(), self._progress["newest"].item()
        return bool(unsteered > newest and now_s < (unsteered + 0.5) * self._period_s)

    def set_state(self, state: State) -> None:
        """Restore ``state``, which may have been saved with another ``grace_s`` or fewer drop reasons."""
        ring, count = self._ring, len(self._counts)
        super().set_state(state)
        self._counts = np.pad(self._counts, (0, count))[:count]
        saved, self._ring, head = self._ring, ring, self._progress["head"].item()
        self._progress["close_cursor"] = self._progress["command_cursor"] = 0
        if not math.isnan(head):
            ticks = int(head) + np.arange(min(len(ring), len(saved)))
            ring[ticks % len(ring)] = saved[ticks % len(saved)]
            self._progress["newest"] = min(self._progress["newest"].item(), ticks[-1])

    def rearranged(self, state: State, change: SensorChange) -> State:
        found: State = {**super().rearranged(state, change), "_doubted": []}
        # As at start-up, a new sensor has stale_s to send its first reading.
        if not math.isnan(head := state["_progress"]["head"].item()):
            found["feeds"]["heard"][np.flatnonzero(change.places < 0)] = head
        return found

    def shift(self, ticks: int) -> None:
        """Renumber the ticks, since the clock has been stepped."""
        step_s, at = ticks * self._period_s, self._progress
        for numbers in (at["head"], at["unsteered"], at["newest"], *(self.feeds[n] for n in _TICK_FIELDS)):
            numbers += ticks
        self._ring = np.roll(self._ring, ticks, axis=0)
        for times_s in (
            at["now_s"],
            self.feeds["last_s"],
            self.feeds["reading_s"],
            self._ring[..., LATEST_S],
        ):
            times_s += step_s
        self._recent[..., 0] += step_s
        self._stray[1] += ticks
        # Each device's next reading shows whether its clock took the step too.
        self.feeds["stepped_s"] += step_s
        self.feeds["confirmations"] = 0

    def close_steered(self) -> Iterator[Tick]:
        """Close the ticks whose commands have left."""
        while self._progress["head"][0] < self._progress["unsteered"][0]:
            yield self._read(closes=True)

    @property
    def has_timed_feeds(self) -> bool:
        """Whether any feed's readings carry their own time."""
        return bool(((self.feeds["samples"] > 0) & (self.feeds["flags"] & UNTIMED == 0)).any())

    def set_holds(self, hold_s: Floats) -> None:
        """Set how long each on_change feed's value is held without a message."""
        self._hold_s[: len(hold_s)] = hold_s

    def feed_samples(self, samples: Samples) -> Iterator[Tick]:
        """Feed samples from files. Sensors with a hold are on_change."""
        return self.feed(self._rows(samples))

    def blocks(self, samples: Iterable[Samples]) -> Iterator[Tick]:
        """Feed a whole recording to a grid that is ``recorded``, and yield its ticks in blocks."""
        most = max(1, min(_BLOCK_TICKS, _BLOCK_VALUES // len(self.feeds)))
        for ticks in chain((self.feed(self._rows(part), most) for part in samples), [self.flush()]):
            for tick in ticks:
                if tick.values.ndim == 1:
                    fields: list[Any] = [v[None] if isinstance(v, np.ndarray) else v for v in tick]
                    tick = Tick(*fields)
                yield tick

    def feed(self, batch: Floats, most: int = 1) -> Iterator[Tick]:
        """Feed rows of sensor, time, value, flags and time of arrival, and yield the ticks that follow.

        A grid that is ``recorded`` may yield blocks of up to ``most`` ticks.
        """
        i = 0
        while True:
            accepted = self._counts[0]
            parts = (
                self._settings, self._progress, self.feeds, self._hold_s, self._ring,
                self._limits, self._spans, self._recent, self._counts, self._stray,
            )  # fmt: skip
            i, why = kernels.consume(batch, i, *parts)
            if self._doubted and self._counts[0] > accepted:
                self._reject_held(np.array(self._doubted))
                self._doubted = []
            if why == kernels.FINISHED:
                return
            if why == kernels.FAR_AHEAD:
                yield from self._hold_outlier(batch[i].tolist())
                i += 1
            elif most > 1 and not self._doubted:
                first, arrays = int(self._progress["head"][0]), self._new_arrays(most)
                i, count = kernels.consume_and_close(batch, i, *parts, *arrays)
                numbers, marks, refused = (array[:count] for array in arrays)
                yield Tick(first, *numbers.swapaxes(0, 1), *marks.swapaxes(0, 1), refused, 0, True, True)  # type: ignore[call-arg]
            else:
                yield self._read(closes=why == kernels.TICK_READY)

    def stop_waiting(self) -> Iterator[Tick]:
        """Release the command of every tick that has begun, unless it is waiting for the meter."""
        rules, at = self._settings[0], self._progress[0]
        while at["unsteered"] <= at["newest"] and not awaits_meter(rules, at, self.feeds, self._hold_s):
            yield self._read(closes=False)

    def settle(self) -> Iterator[Tick]:
        """Close the ticks that every live sensor has reported for."""
        early, self._settings["early"] = self._settings["early"].copy(), WHEN_LIVE_REPORTED
        try:
            yield from self.feed(np.empty((0, 5)))
        finally:
            self._settings["early"] = early

    def flush(self) -> Iterator[Tick]:
        """Close every tick that has a sample: the data has ended, or paused."""
        while self._doubted:
            yield from self._accept_held(self.now_s)
        while self._progress["head"][0] <= self._progress["newest"][0]:
            yield self._read(closes=True)

    def _rows(self, samples: Samples) -> Floats:
        flags = (self._hold_s > 0)[samples.sensor] * ON_CHANGE
        return np.column_stack([*samples, flags, np.full(len(flags), math.inf)])

    def _new_arrays(self, *ticks: int) -> tuple[Floats, Bools, Ints]:
        count = len(self.feeds)
        return (
            np.empty((*ticks, 6, count)),
            np.empty((*ticks, 4, count), bool),
            np.empty((*ticks, count), np.int8),
        )

    def _read(self, closes: bool) -> Tick:
        head, unsteered, *_ = self._progress.item(0)
        numbers, marks, refused = self._new_arrays()
        kernels.read_tick(
            self._settings, self._progress, self.feeds, self._hold_s, self._ring, closes,
            numbers, marks, refused,
        )  # fmt: skip
        number, (code, stray_tick) = head if closes else unsteered, self._stray.tolist()
        stray = int(code) if (number - stray_tick) * self._period_s <= self._stale_s else 0
        return Tick(int(number), *numbers, *marks, refused, stray, closes, number == unsteered)  # type: ignore[call-arg]

    def _hold_outlier(self, row: list[float]) -> Iterator[Tick]:
        """Hold a sample that is far ahead until others show that the data has jumped, not one clock."""
        self._doubted.append(row)
        if len(self._doubted) % max(1, self._settings["sensors"][0] // 8):
            return
        rows, rules = np.array(self._doubted), self._settings[0]
        ticks = len(np.unique(np.round(rows[:, 1] / self._period_s)))
        now_s = self.now_s
        heard = (
            self.feeds["heard"][: rules["sensors"] + rules["metered"]] * self._period_s
            >= now_s - rules["stale_s"]
        )
        senders = len(np.unique(rows[:, 0]))
        most = 2 * senders > heard.sum()
        agreeing = np.abs(rows[:, 1] - np.median(rows[:, 1])) <= rules["grace_s"] + self._period_s
        starting = now_s == -math.inf and not self._recorded and len(np.unique(rows[agreeing, 0])) > 1
        if most and (starting or ticks >= _CONFIRMING_TICKS[0]):
            yield from self._accept_held(-math.inf)
        elif ticks >= _CONFIRMING_TICKS[1] or len(rows) > 1000 + 20 * len(self.feeds):
            yield from self._accept_held(now_s)

    def _accept_held(self, anchor_s: float) -> Iterator[Tick]:
        """Feed the held samples within a year of ``anchor_s`` or, without one, of their median."""
        rows, self._doubted = np.array(self._doubted), []
        rows = rows[np.argsort(rows[:, 1], kind="stable")]
        median_s = rows[(len(rows) - 1) // 2, 1]
        near = np.abs(rows[:, 1] - (anchor_s if math.isfinite(anchor_s) else median_s)) <= kernels.YEAR_S
        self._reject_held(rows[~near])
        # The later half is checked again, once the earlier half has set the clock.
        rows[rows[:, 1] <= median_s, 3] += CONFIRMED
        yield from self.feed(rows[near])

    def _reject_held(self, rows: Floats) -> None:
        self._counts[WRONG_CLOCK] += len(rows)
        for sensor in set(rows[rows[:, 3].astype(int) & ON_CHANGE > 0, 0].tolist()):
            kernels.end_hold.py_func(self.feeds, self._ring, int(sensor))
