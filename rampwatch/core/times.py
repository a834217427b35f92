"""Parsing timestamps from text and from numbers."""

import re
from datetime import datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

from rampwatch.core.dates import DAY_US, Stamp, days_by_order, is_dotted, offset_s, split_stamp, time_kind
from rampwatch.core.text import clean

EPOCH = datetime(1970, 1, 1)
EPOCH_UNITS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
"""How many of each unit make a second."""
MAX_EPOCH_S = 1e11
"""The year 5138 in seconds and 1973 in milliseconds, so the size of a number tells its unit."""
SUMMER_TIME = "DST"
# CST, IST, BST and AST are left out, since each means several zones.
ZONE_HOURS = {
    **{"WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3},
    **{"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10},
    **{"AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"JST": 9, "KST": 9},
}
_PLAIN_ISO = re.compile(
    r"(?:19|2[01])\d\d-\d\d-\d\d[T ](?:[01]\d|2[0-3]):\d\d:\d\d(?:\.\d{1,6})?"
    r"(?:Z|[-+](?:0\d|1[0-4]):[0-5]\d)?",
    re.ASCII,
)
_DIGITS = re.compile(r"\d+([.,]\d*)?([eE]\+?\d\d?)?", re.ASCII)
_NEAR_DAYS = 2


class UnclearTime(ValueError):
    """Text that is a time, but not one instant. ``key`` is the setting that would settle it."""

    def __init__(self, why: str, key: str) -> None:
        super().__init__(why)
        self.key = key


def epoch_unit(number: float) -> str | None:
    """The unit of a time since 1970."""
    return next((unit for unit, per_s in EPOCH_UNITS.items() if 0 <= number < MAX_EPOCH_S * per_s), None)


@lru_cache(maxsize=256)
def zone_abbreviations(zone: ZoneInfo, year: int) -> dict[str, int]:
    """Seconds east of UTC by each name of a zone's time, with DST for its summer time if it has one."""
    moments = [datetime(year, month, 15, tzinfo=zone) for month in (1, 7)]
    offsets = {m.tzname() or "": int((m.utcoffset() or timedelta()).total_seconds()) for m in moments}
    return offsets | ({SUMMER_TIME: max(offsets.values())} if len({*offsets.values()}) > 1 else {})


def stamp_us(stamp: Stamp, days: int, zone: ZoneInfo) -> tuple[int, bool] | None:
    """Microseconds since 1970, and whether they are UTC and not a local clock's; None for a bad offset.

    An abbreviation such as CEST means what it does in ``zone``, or else what it does anywhere.
    """
    time_us = days * DAY_US + (stamp.clock_us or 0)
    if not stamp.zone:
        return time_us, False
    offset = offset_s(stamp.zone)
    if offset is None and stamp.zone.isalpha():
        name, own = stamp.zone.upper(), zone_abbreviations(zone, (EPOCH + timedelta(days)).year)
        if name == SUMMER_TIME and name not in own:
            raise UnclearTime(f"is marked as summer time, which {zone.key} does not have", "timezone")
        if name not in own and name not in ZONE_HOURS:
            raise UnclearTime(f"is in {name!r}, which is not {zone.key} and may mean several", "timezone")
        offset = own[name] if name in own else int(ZONE_HOURS[name] * 3600)
    return None if offset is None else (time_us - offset * 1_000_000, True)


def formatted_us(text: str, form: str) -> tuple[int, bool] | None:
    """As ``stamp_us``, for text in a ``strptime`` format."""
    try:
        return _moment_us(datetime.strptime(clean(text), form))
    except (ValueError, re.error):
        return None


def _moment_us(moment: datetime) -> tuple[int, bool]:
    since = moment.replace(tzinfo=None) - EPOCH - (moment.utcoffset() or timedelta())
    return since // timedelta(microseconds=1), moment.tzinfo is not None


def lone_time(
    stamp: str | float, zone: ZoneInfo, form: str | None = None, near_s: float | None = None
) -> tuple[float, float]:
    """The earliest and latest instant that a single time stamp can mean. Raises ValueError.

    They differ in the hour that a clock change repeats. A date such as 01/02/2026 is read in the order
    that puts it within two days of ``near_s``.
    """
    if isinstance(stamp, str) and not form and _PLAIN_ISO.fullmatch(stamp):
        return _instants(datetime.fromisoformat(stamp), zone)
    text = clean(stamp) if isinstance(stamp, str) else repr(stamp).removesuffix(".0")
    found = formatted_us(text, form) if form else None
    is_number = _DIGITS.fullmatch(text) and not (form and isinstance(stamp, str))
    # 20260609100000 is a date, though it has the size of milliseconds.
    if not found and is_number and not (len(text) > 11 and text[:2] in ("19", "20") and time_kind(text)):
        number = int(text) if text.isdecimal() else float(text.replace(",", "."))
        if unit := epoch_unit(number):
            return (number / EPOCH_UNITS[unit],) * 2
    elif not form and (parts := split_stamp(text)) and parts.clock_us is not None:
        found = stamp_us(parts, _lone_day(parts.date, near_s), zone)
    if found is None:
        raise ValueError("no time")
    time_us, is_utc = found
    return (time_us / 1e6,) * 2 if is_utc else _instants(EPOCH + timedelta(microseconds=time_us), zone)


def _lone_day(text: str, near_s: float | None) -> int:
    readings = days_by_order(text)
    if not readings:
        raise ValueError("no date")
    if "dmy" in readings and is_dotted(text):
        return readings["dmy"]
    days = {*readings.values()}
    if len(days) > 1 and near_s is not None:
        days = {day for day in days if abs(day - near_s // 86_400) <= _NEAR_DAYS}
    if len(days) != 1:
        raise UnclearTime("may have its day or its month first", "time_format")
    return days.pop()


def _instants(moment: datetime, zone: ZoneInfo) -> tuple[float, float]:
    if moment.tzinfo:
        return (moment.timestamp(),) * 2
    first_s = moment.replace(tzinfo=zone).timestamp()
    second_s = moment.replace(tzinfo=zone, fold=1).timestamp()
    if second_s < first_s:
        raise UnclearTime(f"is one that clocks in {zone.key} skip", "timezone")
    return first_s, second_s
