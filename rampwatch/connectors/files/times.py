"""Columns of times as microseconds since 1970, and the order of day and month in their file."""

import re
from contextlib import suppress
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rampwatch.connectors.files.batches import Batch, as_floats, as_numpy, distinct
from rampwatch.connectors.files.time_columns import (
    EPOCH_RANGE_S,
    SERIAL_RANGE,
    TimeColumns,
    to_number,
)
from rampwatch.core.arrays import Bools, Floats
from rampwatch.core.dates import DAY_US, ORDERS, YEARS, days_by_order, is_dotted, split_stamp
from rampwatch.core.errors import DataError
from rampwatch.core.tables.notes import option
from rampwatch.core.text import clean
from rampwatch.core.times import EPOCH, EPOCH_UNITS, SUMMER_TIME, UnclearTime, formatted_us, stamp_us
from rampwatch.core.wording import quote

_NO_TIME = (np.nan, False)
_SERIAL_1970 = 25_569
_LIMITS_US = [
    (datetime(year, 1, 1) - EPOCH) / timedelta(microseconds=1) for year in (YEARS[0], YEARS[-1] + 1)
]
_HINTS = {"dmy": r"dd\W?mm\W?yy|tt\W?mm\W?jj|jj\W?mm\W?aa", "mdy": r"mm\W?dd\W?yy", "ymd": r"yy\W?mm\W?dd"}


class DateOrder:
    """Infers the order of day, month and year from a file's dates. Call ``verdict`` at the file's end."""

    def __init__(self, given: str | None) -> None:
        self.given = given
        self._possible = list(ORDERS)
        self._proof = ""
        self._read: dict[str, int] = {}
        """The dates that depend on the order, and how each was read."""
        self._plain: dict[int, str] = {}
        """The dates that need no order, by day."""

    def days(self, text: str) -> float:
        """Days since 1970, or NaN."""
        readings = days_by_order(text)
        if "any" in readings:
            self._plain.setdefault(readings["any"], text)
        if "any" in readings or self.given or not readings:
            return readings.get("any", readings.get(self.given or "", np.nan))
        if text not in self._read:
            possible = [order for order in self._possible if order in readings]
            if not possible:
                raise DataError(
                    f"the dates {quote(self._proof)} and {quote(text)} have day and month in different "
                    f"orders; correct it, or give the right one with {option('date_order')}"
                )
            if possible != self._possible:
                self._possible, self._proof = possible, text
            self._read[text] = readings[possible[0]]
        return self._read[text]

    def verdict(self) -> str | None:
        """The order to read the file with again, if dates were read with the wrong one."""
        order = self._possible[0]
        self._check_half_converted()
        for text in self._read:
            readings = {days_by_order(text)[other] for other in self._possible}
            if len(readings) > 1 and not (order == "dmy" and is_dotted(text)):
                days = " or ".join(str((EPOCH + timedelta(day)).date()) for day in sorted(readings))
                raise DataError(
                    f"the date {quote(text)} may be {days}, and no other date shows which; "
                    f"give {option('date_order')} as {' or '.join(self._possible)}"
                )
        return order if any(days_by_order(text)[order] != days for text, days in self._read.items()) else None

    def _check_half_converted(self) -> None:
        """A spreadsheet with the other order swaps day and month where it can, and leaves the rest."""
        converted, left = (
            [(EPOCH + timedelta(n)).day for n in days] for days in (self._plain, self._read.values())
        )
        if converted and left and max(converted) <= 12 < min(left):
            raise DataError(
                f"dates up to the 12th are written like {quote(next(iter(self._plain.values())))} and later "
                f"ones like {quote(next(iter(self._read)))}, so a spreadsheet may have swapped day and "
                f"month; use the original export, or give {option('date_order')} if the dates are right"
            )


class TimeReader:
    """Reads the times of one file."""

    def __init__(self, date_order: str | None, zone: ZoneInfo, form_given: bool) -> None:
        self.order = DateOrder(date_order)
        self._zone, self._form_given = zone, form_given
        self.marks_summer_time = False
        """Whether a time was marked DST, so that one with no such mark is standard time."""

    def read(self, batch: Batch, where: TimeColumns) -> tuple[Floats, Bools]:
        """Microseconds, NaN for no time; and which are UTC, not the time on a local clock."""
        title = " ".join(
            text for i in where.columns for text in (batch.names[i], *batch.details_of(i))
        ).lower()
        hinted = next((order for order, pattern in _HINTS.items() if re.search(pattern, title)), None)
        self.order.given = self.order.given or hinted
        columns = [batch.columns[i] for i in where.columns]
        with np.errstate(all="ignore"):
            time_us, is_utc = self._read(columns, where)
            time_us[~((time_us >= _LIMITS_US[0]) & (time_us < _LIMITS_US[1]))] = np.nan
        return time_us, np.broadcast_to(is_utc, time_us.shape)

    def _read(self, columns: list[pa.Array], where: TimeColumns) -> tuple[Floats, Bools | bool]:
        if where.form in EPOCH_UNITS:
            time_us = np.rint(_numbers(columns[0]) * (1e6 / EPOCH_UNITS[where.form]))
            return self._within(time_us, time_us / 1e6, EPOCH_RANGE_S), True
        if where.form == "excel":
            serial = _numbers(columns[0])
            return self._within(_days_as_us(serial) - _SERIAL_1970 * DAY_US, serial, SERIAL_RANGE), False
        if where.form == "parts":
            return self._from_parts(dict(zip(where.parts, columns, strict=True))), False
        if where.form == "text" and len(columns) == 1 and (iso := _from_iso(columns[0])):
            return iso
        texts, which = distinct(columns[0])
        for column in columns[1:]:
            more, other = distinct(column)
            pairs, which = np.unique(which * len(more) + other, return_inverse=True)
            texts = [_join(texts[pair // len(more)], more[pair % len(more)]) for pair in pairs.tolist()]
        if where.form == "text":
            parsed = np.array([self._from_text(text) for text in texts], float)
        else:
            parsed = np.array([formatted_us(text, where.form) or _NO_TIME for text in texts], float)
        return parsed[which, 0], parsed[which, 1] > 0

    def _within(self, time_us: Floats, size: Floats, limits: tuple[float, float]) -> Floats:
        return (
            time_us
            if self._form_given
            else np.where((size >= limits[0]) & (size <= limits[1]), time_us, np.nan)
        )

    def _from_text(self, text: str) -> tuple[float, bool]:
        stamp = split_stamp(text)
        if stamp is None or (days := self.order.days(stamp.date)) != days:
            return _NO_TIME
        self.marks_summer_time |= stamp.zone.upper() == SUMMER_TIME
        try:
            return stamp_us(stamp, int(days), self._zone) or _NO_TIME
        except UnclearTime as error:
            raise DataError(
                f"the time {quote(clean(text))} {error}; name the zone with {option('timezone', 'Area/City')}"
            ) from None

    def _from_parts(self, parts: dict[str, pa.Array]) -> Floats:
        def whole(key: str, low: int, high: int) -> Floats:
            values = _numbers(parts[key]) if key in parts else np.zeros(1)
            return np.where((values >= low) & (values <= high) & (values % 1 == 0), values, np.nan)

        if "date" in parts:
            texts, which = distinct(parts["date"])
            days = np.array([self._day(text) for text in texts], float)[which]
        else:
            by_doy = "doy" in parts
            months = (whole("year", YEARS[0], YEARS[-1]) - 1970) * 12 + (
                0 if by_doy else whole("month", 1, 12) - 1
            )
            first, after = (
                (np.nan_to_num(months).astype(int) + n).astype("M8[M]").astype("M8[D]").astype(int)
                for n in (0, 12 if by_doy else 1)
            )
            days = first + whole("doy" if by_doy else "day", 1, 366) - 1 + 0 * months
            days[days >= after] = np.nan
        if "clock" in parts:
            texts, which = distinct(parts["clock"])
            return days * DAY_US + np.array([_clock_us(text) for text in texts])[which]
        hour, minute = (
            divmod(whole("hhmm", 0, 2400), 100)
            if "hhmm" in parts
            else (whole("hour", 0, 24), whole("minute", 0, 59))
        )
        second = _numbers(parts["second"]) if "second" in parts else np.zeros(1)
        clock_us = np.rint((hour * 3600 + minute * 60 + second) * 1e6)
        return np.where((minute < 60) & (second >= 0) & (second < 60), days * DAY_US + clock_us, np.nan)

    def _day(self, text: str) -> float:
        if SERIAL_RANGE[0] <= (serial := to_number(text)) <= SERIAL_RANGE[1]:
            return serial // 1 - _SERIAL_1970
        return self.order.days(clean(text)[:100])


def _join(first: str, second: str) -> str:
    """Join a date and a time of day. A midnight stored with the date is replaced."""
    first, second = clean(first), clean(second)
    if re.match(r"\d\d?:", second):
        first = re.sub(r"[T ](00?:00(:00(\.0+)?)?|12:00(:00)? AM)$", "", first)
    return f"{first} {second}" if first and second else ""


def _clock_us(text: str) -> float:
    if 0 <= (share := to_number(text)) < 1:
        return round(share * 86_400_000) * 1000
    stamp = split_stamp(text)
    return np.nan if stamp is None or stamp.date or stamp.zone or stamp.clock_us is None else stamp.clock_us


def _numbers(column: pa.Array) -> Floats:
    with suppress(pa.ArrowInvalid):
        return as_floats(column)
    texts, which = distinct(column)
    return np.array([to_number(text) for text in texts])[which]


def _days_as_us(days: Floats) -> Floats:
    """Convert days to microseconds, rounded to the minute, second or millisecond that the digits resolve."""
    known = days[np.isfinite(days)]
    digits = next((n for n in range(4, 10) if (np.abs(np.round(known, n) - known) < 2e-11).all()), 10)
    for step_s in (60, 1):
        steps = known * (86_400 / step_s)
        if (np.abs(steps - np.rint(steps)) * step_s <= 0.51 * 86_400 / 10**digits).all():
            return np.rint(days * (86_400 / step_s)) * (step_s * 1e6)
    return np.rint(days * 86_400_000) * 1000


def _from_iso(column: pa.Array) -> tuple[Floats, bool] | None:
    """The fast path, for a column that is all ISO 8601; else None."""
    if column.type != pa.string():
        return None
    column = pc.ascii_trim_whitespace(column)
    for zone in ("UTC", None):
        # A cast is slow to fail, so the first cells are tried alone.
        with suppress(pa.ArrowInvalid):
            column[:3].cast(pa.timestamp("ns", zone))
            nanos = as_numpy(column.cast(pa.timestamp("ns", zone)), np.int64, 0)
            return np.where(as_numpy(column.is_valid(), bool, False), (nanos + 500) // 1000, np.nan), bool(
                zone
            )
    return None
