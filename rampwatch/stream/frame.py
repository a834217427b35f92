"""Ticks, normalised: what control, alerts and estimators all work on."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from itertools import pairwise, starmap
from operator import attrgetter
from typing import Any

import numpy as np

from rampwatch.core.arrays import Bools, Floats, Ints


@dataclass(slots=True)
class Frame:
    """Arrays have one entry a sensor, NaN where missing. Nothing may change them.

    ``grid.freshness`` says what current, overdue and gone mean.
    """

    index: int
    """Ticks since the epoch. It rises by one, except across a long gap in the data."""
    time_s: float
    raw: Floats
    """The readings made in this tick, in W/m² or W."""
    x: Floats
    """Their normalised values; under ``clear_sky``, NaN at night."""
    unit_power_w: Floats
    """Their power; NaN also for a sensor that does not count towards the plant's."""
    current_x: Floats
    """The normalised value of each reading that is current, from this tick or an earlier one."""
    standing: Floats
    """Each sensor's last reading, current or overdue."""
    standing_w: Floats
    """Its power."""
    age: Floats
    """Of that reading, in ticks."""
    interval_s: Floats
    """Between a sensor's readings; NaN until it is learned, and a period for an on_change feed."""
    clear_sky_wm2: Floats | None
    """In each sensor's plane; None if the site's place is unknown or it has only turbines."""
    current: Bools
    live: Bools
    """Sensors that are not gone."""
    on_change: Bools
    """Sensors whose feed reports only changes, so that a steady value is no fault."""
    awaited: Bools
    """Sensors that have only just begun to report, and may be slow rather than silent."""
    impossible: Floats
    """Each sensor's last reading, if it was refused as out of range."""
    refused: Ints
    """By sensor and then for ``CHANNELS``: why its readings are refused, in ``reasons.CODES``; or 0."""
    stray: int
    """The same for messages that can't be traced to a sensor."""
    offset_s: Floats
    """By sensor and then for ``CHANNELS``: by how much the device's clock has been learned to be slow."""
    value: float
    """The fleet series: the mean of ``current_x``, weighted by rating."""
    power_w: float
    """The sum of ``standing_w``; NaN if there is none."""
    watts_per_x: float
    """The plant's power if x were 1 at every sensor in that sum: its clear-sky or its rated power."""
    stale: bool
    """True if no reading of power is current."""
    meter_w: float
    """The meter's reading, while it is current."""
    meter_age: float
    """Of that reading, in ticks."""
    battery_w: float
    """The battery's measured power, if a reading came since the last tick."""
    soc: float
    """The same for its charge, 0 to 1."""

    @property
    def missing(self) -> Bools:
        """Sensors that are overdue or gone. One whose interval is still being learned is neither."""
        return ~self.current & (~self.live | (self.interval_s == self.interval_s))


@dataclass(slots=True)
class Frames:
    """Consecutive ticks, at least one. Each field is that of ``Frame``, with a first axis for the tick."""

    index: Ints
    time_s: Floats
    raw: Floats
    x: Floats
    unit_power_w: Floats
    current_x: Floats
    standing: Floats
    standing_w: Floats
    age: Floats
    interval_s: Floats
    clear_sky_wm2: Floats | None
    current: Bools
    live: Bools
    on_change: Bools
    awaited: Bools
    impossible: Floats
    refused: Ints
    stray: Ints
    offset_s: Floats
    value: Floats
    power_w: Floats
    watts_per_x: Floats
    stale: Bools
    meter_w: Floats
    meter_age: Floats
    battery_w: Floats
    soc: Floats

    @classmethod
    def of(cls, *frames: Frame) -> "Frames":
        """Consecutive frames as one block. That of a single frame shares its arrays."""
        columns: list[Any]
        if len(frames) == 1:
            columns = [None if value is None else np.asarray(value)[None] for value in _values(frames[0])]
        else:
            by_field = zip(*map(_values, frames), strict=True)
            columns = [None if values[0] is None else np.array(values) for values in by_field]
        return cls(*columns)

    def __len__(self) -> int:
        return len(self.index)

    def __iter__(self) -> Iterator[Frame]:
        columns = [
            [None] * len(self) if column is None else column.tolist() if column.ndim == 1 else column
            for column in _values(self)
        ]
        return map(Frame, *columns)

    def part(self, start: int, end: int) -> "Frames":
        """The ticks from position ``start`` up to ``end``, sharing these arrays."""
        columns: list[Any] = [None if column is None else column[start:end] for column in _values(self)]
        return Frames(*columns)

    def cut_after(self, is_last: Bools) -> Iterator["Frames"]:
        """The block in parts, each of which ends at a tick with ``is_last`` or with the block."""
        ends = [0, *(np.flatnonzero(is_last[:-1]) + 1).tolist(), len(self)]
        return starmap(self.part, pairwise(ends))


_values = attrgetter(*(field.name for field in fields(Frame)))
