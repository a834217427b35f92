"""Turns one file's rows into sorted runs of samples in UTC."""

from datetime import timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from rampwatch.connectors.files.merge import Run, Sorter
from rampwatch.connectors.files.zones import passes, to_utc
from rampwatch.connectors.samples import Samples
from rampwatch.core.arrays import Bools, Floats, Ints
from rampwatch.core.errors import DataError
from rampwatch.core.tables.notes import Notes, option
from rampwatch.core.times import EPOCH

_HOUR_US = 3600e6
# Below this share of steps in one direction, the order of rows says nothing about their times.
_ORDERED = 0.8


class Rows(NamedTuple):
    """``sensors`` and ``values`` are (rows, columns)."""

    lines: Ints
    time_us: Floats
    sensors: Ints
    values: Floats

    def take(self, index: Bools | Ints | slice) -> "Rows":
        return Rows(self.lines[index], self.time_us[index], self.sensors[index], self.values[index])


class Timeline:
    """Rows in an hour that a clock change skips or repeats wait for ``finish``."""

    def __init__(self, sorter: Sorter, repeated_hour: str | None, notes: Notes) -> None:
        self._sorter, self._repeated_hour, self._notes = sorter, repeated_hour, notes
        self._runs: list[Run] = []
        self._waiting: dict[tuple[tzinfo, bytes], list[Rows]] = {}
        self._forward = self._backward = 0
        self._last_us, self._span_us = np.nan, (np.inf, -np.inf)

    @property
    def _newest_first(self) -> bool:
        return self._backward > self._forward

    def add(self, rows: Rows, is_utc: Bools, zone: tzinfo) -> None:
        self._sorter.count(rows.time_us, (~np.isnan(rows.values)).sum(axis=1))
        steps = np.diff(rows.time_us, prepend=self._last_us)
        self._forward += int((steps > 0).sum())
        self._backward += int((steps < 0).sum())
        self._last_us = rows.time_us[-1]
        self._span_us = min(self._span_us[0], rows.time_us.min()), max(self._span_us[1], rows.time_us.max())
        first, second = (rows.time_us,) * 2 if is_utc.all() else to_utc(rows.time_us, zone)
        waits = (first != second) & ~is_utc
        timed = rows._replace(time_us=np.where(is_utc, rows.time_us, first))
        if waits.any():
            columns = rows.sensors[0].tobytes() if rows.sensors.shape[1] > 1 else b""
            self._waiting.setdefault((zone, columns), []).append(rows.take(waits))
            timed = timed.take(~waits)
        self._emit(timed)

    def finish(self, marks_summer_time: bool = False) -> list[Run]:
        """The runs, oldest first where times are equal.

        In a file that marks summer time, an unmarked time in the repeated hour is standard time.
        """
        for (zone, _), parts in self._waiting.items():
            rows = Rows(*map(np.concatenate, zip(*parts, strict=True)))
            change = np.unique(rows.time_us // (24 * _HOUR_US))
            # An hour that straddles midnight is still one change.
            starts = change[np.diff(change, prepend=-np.inf) > 1]
            which = np.searchsorted(starts, rows.time_us // (24 * _HOUR_US), side="right")
            for number in np.unique(which):
                self._settle(rows.take(which == number), zone, marks_summer_time)
        return self._runs[::-1] if self._newest_first else self._runs

    def _settle(self, rows: Rows, zone: tzinfo, is_standard: bool) -> None:
        first, second = to_utc(rows.time_us, zone)
        shift_us = second[0] - first[0]
        if shift_us < 0:
            # The last interval before the change may be stamped with the old clock's full hour.
            earlier, later = to_utc(rows.time_us - 1, zone)
            chosen = np.where(earlier == later, 0, -1)
            self._leave_out(
                rows,
                chosen < 0,
                f"does not exist in {zone}, as the clocks went forward; if the logger keeps one time "
                f"all year, give its zone with {option('timezone')}, such as Etc/GMT-1 for UTC+1; "
                f"or leave such rows out with {option('repeated_hour', 'skip')}",
            )
        elif is_standard:
            chosen = np.ones(len(first), np.int64)
        else:
            chosen = np.full(len(first), -1)
            if max(self._forward, self._backward) >= _ORDERED * (self._forward + self._backward - 1):
                way = slice(None, None, -1 if self._newest_first else 1)
                before, after = self._span_us[0] < rows.time_us.min(), self._span_us[1] > rows.time_us.max()
                chosen = passes(rows.time_us[way], shift_us, rows.sensors[way, 0], before, after)[way]
            if self._repeated_hour in ("first", "second"):
                chosen[chosen < 0] = self._repeated_hour == "second"
            self._leave_out(
                rows,
                chosen < 0,
                f"comes twice in {zone}, as the clocks went back, and the order of rows does not show which "
                f"is meant; give {option('repeated_hour')} as first, second or skip, or the zone of a logger "
                f"that keeps one time all year with {option('timezone')}",
            )
        self._emit(rows._replace(time_us=np.where(chosen == 1, second, first)).take(chosen >= 0))

    def _leave_out(self, rows: Rows, unclear: Bools, why: str) -> None:
        lost = np.flatnonzero(unclear & ~np.isnan(rows.values).all(axis=1))
        if len(lost):
            place = f"{EPOCH + timedelta(microseconds=rows.time_us[lost[0]])} in line {rows.lines[lost[0]]}"
            if self._repeated_hour != "skip":
                raise DataError(f"{place} {why}")
            self._notes.count("row(s) left out at a clock change", len(lost), place)

    def _emit(self, rows: Rows) -> None:
        if self._newest_first:
            rows = rows.take(slice(None, None, -1))
        present = ~np.isnan(rows.values)
        time_s = np.repeat(rows.time_us / 1e6, present.sum(axis=1))
        if len(time_s):
            self._runs.append(
                self._sorter.store(Samples(rows.sensors[present], time_s, rows.values[present]))
            )
