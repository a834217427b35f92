"""The tick grid: samples in any order and at any rate go in, closed ticks come out."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rampwatch.arrays import Bools, Floats
from rampwatch.config import SiteConfig
from rampwatch.connectors.samples import Samples
from rampwatch.state import Stateful
from rampwatch.stream import grid_kernels as kernels

IRRADIANCE_RANGE_WM2 = (-100.0, 2000.0)
POWER_RANGE = (-0.25, 2.0)
"""In shares of the rating. Idle machines draw power, and cloud edges lift it well over the rating."""

REASONS = {
    "nan": "the value is not a finite number",
    "sentinel": 'the value is a code for "no value"',
    "impossible": "the value is outside what the sensor can measure; check its unit and rated_w",
    "clock": "its time is far from the site's; check the device's clock and time zone",
    "late": "its tick had closed; raise grace_s if the feed is slow",
    "repeat": "the same reading came before",
    "backlog": "it waited at the broker and carries no time",
}
# A leap in the data's own time is believed after this many ticks: from most sensors, or from any.
_CONFIRMING_TICKS = (5, 10)


class Tick(NamedTuple):
    """Arrays have one entry a sensor."""

    number: int
    """Periods since the epoch."""
    values: Floats
    live: Bools
    due: Bools
    """False while a slow feed's next reading is not yet expected."""
    on_change: Bools


class TickGrid(Stateful):
    """Guards samples, averages them into ticks, and decides when a tick is complete.

    What comes out depends on the rows fed and their order, never on how they were cut into batches.
    With ``recorded``, samples come in time order from files and no tick closes early.
    """

    STATE = ("_clock", "_sensors", "_ring", "_recent", "_counts", "_doubted")

    def __init__(self, config: SiteConfig, recorded: bool = False) -> None:
        site, sensors = config.site, config.sensors
        self._recorded, self._period_s = recorded, site.period_s
        wall = site.clock == "wall" and not recorded
        early = (
            kernels.NEVER if recorded else kernels.WHEN_LIVE_REPORTED if wall else kernels.WHEN_ALL_REPORTED
        )
        ahead_s = max(site.grace_s, 5.0) + site.period_s if wall else site.stale_s + site.grace_s
        coast = site.ticks(max(config.estimators.window_s, site.stale_s) + site.grace_s + ahead_s)
        self._settings = np.array(
            [(site.period_s, site.grace_s, ahead_s, site.stale_s / site.period_s, coast, wall, early)],
            dtype=kernels.SETTINGS,
        )
        ranges = np.where(
            sensors.is_pyranometer[:, None], IRRADIANCE_RANGE_WM2, np.outer(sensors.rated_w, POWER_RANGE)
        )
        self._limits = np.column_stack([ranges, np.zeros(len(sensors))])
        self._clock = np.array([math.nan, -math.inf, -math.inf, 0.0])
        start = [-math.inf, math.inf, math.inf, 0, -math.inf, -math.inf, math.nan, 0]
        self._sensors = np.tile(start, (len(sensors), 1))
        self._ring = np.zeros((site.ticks(site.grace_s + ahead_s * wall) + 4, len(sensors), 4))
        self._ring[:, :, 2] = -math.inf
        self._recent = np.full((len(sensors), kernels.RECENT, 2), math.nan)
        self._counts = np.zeros(len(kernels.REASONS), dtype=np.int64)
        self._doubted: list[list[float]] = []

    @property
    def counts(self) -> dict[str, int]:
        """Samples so far: ``accepted``, and those dropped by reason."""
        return dict(zip(kernels.REASONS, self._counts.tolist(), strict=True))

    @property
    def head_s(self) -> float:
        """The time of the oldest open tick; NaN before the first."""
        return float(self._clock[kernels.HEAD]) * self._period_s

    def set_holds(self, hold_s: Floats) -> None:
        """For how long each sensor's on_change value holds with no word from it."""
        self._limits[:, kernels.HOLD_S] = hold_s

    def feed_samples(self, samples: Samples) -> Iterator[Tick]:
        """Feed samples from files. Sensors with a hold are on_change."""
        flags = (self._limits[:, kernels.HOLD_S] > 0)[samples.sensor] * kernels.ON_CHANGE
        return self.feed(np.column_stack([*samples, flags, np.full(len(flags), math.inf)]))

    def feed(self, batch: Floats) -> Iterator[Tick]:
        """Feed rows of sensor, time, value, flags and time of arrival, and yield the ticks that close."""
        i = 0
        while True:
            accepted = self._counts[0]
            state = self._clock, self._sensors, self._limits, self._ring, self._recent, self._counts
            i, why = kernels.consume(batch, i, self._settings, *state)
            if self._doubted and self._counts[0] > accepted:
                self._dismiss(np.array(self._doubted))
                self._doubted = []
            if why == kernels.FINISHED:
                return
            if why == kernels.TICK_READY:
                yield self._close()
            else:
                yield from self._doubt(batch[i].tolist())
                i += 1

    def settle(self) -> Iterator[Tick]:
        """Close the ticks that every live sensor has reported for."""
        early, self._settings["early"] = self._settings["early"].copy(), kernels.WHEN_LIVE_REPORTED
        try:
            yield from self.feed(np.empty((0, 5)))
        finally:
            self._settings["early"] = early

    def flush(self) -> Iterator[Tick]:
        """Close every tick that has a sample: the data has ended, or paused."""
        while self._doubted:
            yield from self._believe(self._clock[kernels.NOW_S])
        while self._clock[kernels.HEAD] <= self._clock[kernels.NEWEST]:
            yield self._close()

    def _close(self) -> Tick:
        number, count = int(self._clock[kernels.HEAD]), len(self._sensors)
        values, marks = np.empty(count), np.empty((3, count), dtype=bool)
        kernels.close_head(
            self._settings, self._clock, self._sensors, self._limits, self._ring, values, marks
        )
        return Tick(number, values, *marks)

    def _doubt(self, row: list[float]) -> Iterator[Tick]:
        """Keep a sample that is far ahead until others show that the data, not one clock, has leapt."""
        self._doubted.append(row)
        if len(self._doubted) % max(1, len(self._sensors) // 8):
            return
        rows = np.array(self._doubted)
        ticks = len(np.unique(np.round(rows[:, 1] / self._period_s)))
        now_s = self._clock[kernels.NOW_S]
        heard = self._sensors[:, kernels.HEARD] >= now_s / self._period_s - self._settings["stale"][0]
        senders = len(np.unique(rows[:, 0]))
        most = 2 * senders > heard.sum()
        agreeing = np.abs(rows[:, 1] - np.median(rows[:, 1])) <= self._settings["grace_s"][0] + self._period_s
        starting = now_s == -math.inf and not self._recorded and len(np.unique(rows[agreeing, 0])) > 1
        if most and (starting or ticks >= _CONFIRMING_TICKS[0]):
            yield from self._believe(-math.inf)
        elif ticks >= _CONFIRMING_TICKS[1] or len(rows) > 1000 + 20 * len(self._sensors):
            yield from self._believe(now_s)

    def _believe(self, anchor_s: float) -> Iterator[Tick]:
        """Feed the doubted samples within a year of ``anchor_s`` or, without one, of their median."""
        rows, self._doubted = np.array(self._doubted), []
        rows = rows[np.argsort(rows[:, 1], kind="stable")]
        median_s = rows[(len(rows) - 1) // 2, 1]
        near = np.abs(rows[:, 1] - (anchor_s if math.isfinite(anchor_s) else median_s)) <= kernels.YEAR_S
        self._dismiss(rows[~near])
        # The later half is judged again, once the earlier has set the clock.
        rows[rows[:, 1] <= median_s, 3] += kernels.CONFIRMED
        yield from self.feed(rows[near])

    def _dismiss(self, rows: Floats) -> None:
        self._counts[kernels.REASONS.index("clock")] += len(rows)
        for sensor in set(rows[rows[:, 3].astype(int) & kernels.ON_CHANGE > 0, 0].tolist()):
            kernels.end_hold.py_func(self._sensors, self._ring, int(sensor))
