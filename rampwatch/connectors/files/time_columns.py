"""Which columns hold the time, and in what form."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from rampwatch.config.files import FileOptions
from rampwatch.connectors.files.batches import Batch
from rampwatch.connectors.files.names import Names
from rampwatch.connectors.files.zones import CLOCK_ZONES, STANDARD_TIMES
from rampwatch.core.dates import split_stamp, time_kind
from rampwatch.core.errors import DataError
from rampwatch.core.numbers import parse_number
from rampwatch.core.tables.notes import listing, option
from rampwatch.core.text import bare, fold
from rampwatch.core.times import EPOCH_UNITS, epoch_unit
from rampwatch.core.wording import quote

EPOCH_RANGE_S = (3e8, 5e9)
"""1979 to 2128: narrow enough to tell a time from most readings."""
SERIAL_RANGE = (25_569, 80_000)

_TIME_WORDS = frozenset(
    (
        *("time", "timestamp", "datetime", "date", "ts", "t", "epoch", "unix", "unixtime", "utc", "gmt"),
        *("zeit", "zeitstempel", "zeitpunkt", "datum", "uhrzeit", "heure", "horodatage", "horodate"),
        *("fecha", "hora", "ora", "tijd", "tid", "czas", "tmstamp", "settlementdate"),
    )
)
_PLAIN_NAMES = ("time", "timestamp", "datetime", "date time", "time stamp")
_PARTS = {
    "year": ("year", "yyyy", "yr"),
    "doy": ("doy", "day of year"),
    "month": ("month", "mo"),
    "day": ("day", "dy"),
    "hhmm": ("hhmm", "hour minute", "utc", "gmt", *map(str.lower, (*STANDARD_TIMES, *CLOCK_ZONES))),
    "hour": ("hour", "hr"),
    "minute": ("minute", "min"),
    "second": ("second", "seconds", "sec"),
}
_ZONE_NAMES = ("zone", "tz", "timezone", "time zone", "utc offset", "offset")


@dataclass(frozen=True)
class TimeColumns:
    """``form`` is "text", "parts", "excel", a unit of the epoch, or a strptime format."""

    columns: tuple[int, ...]
    form: str
    parts: tuple[str, ...] = ()
    """For "parts", what each column holds: "date", "clock" or a key of _PARTS."""
    others: tuple[int, ...] = ()
    """Other columns of times, which must not be taken for readings."""


def is_time_name(name: str) -> bool:
    words = re.findall(r"[^\W\d]+", re.sub("utc|gmt", r" \g<0> ", bare(name)))
    return not _TIME_WORDS.isdisjoint(words) and "zone" not in words and (len(words) == 1 or "t" not in words)


def part_named(name: str) -> str:
    """The part of a time that a column of this name holds, such as "year"; empty if none."""
    return next((part for part, spellings in _PARTS.items() if bare(name) in spellings), "")


def to_number(text: str) -> float:
    """Times have no thousands marks, so either mark is the decimal one."""
    value = parse_number(text.replace(",", "."), ".", {})
    return np.nan if value is None else value


def find_time_columns(batch: Batch, names: Names, options: FileOptions) -> TimeColumns:
    if options.time_column is not None:
        return _given(batch, options)
    free = [
        i
        for i, name in enumerate(batch.names)
        if not (names.is_listed(name) or names.is_channel(name)) or fold(name) in _PLAIN_NAMES
    ]
    kinds = {i: _kind(batch, i) for i in free}
    stamps, dates, clocks = ([i for i in free if kinds[i] == kind] for kind in ("stamp", "date", "clock"))
    named = [i for i in free if is_time_name(batch.names[i]) and batch.sample(i, 1)]
    if options.time_format:
        chosen = sorted({*named, *stamps, *dates, *clocks}) or [0]
        if options.time_format in (*EPOCH_UNITS, "excel"):
            chosen = [_choose(batch, [i for i in chosen if not kinds.get(i)] or chosen)]
        return TimeColumns(tuple(chosen), options.time_format)
    if clocks and stamps and not dates and all(_is_midnight(text) for text in batch.sample(stamps[0])):
        dates, stamps = stamps[:1], stamps[1:]
    found = None
    if stamps and not (dates and clocks and len(set(batch.sample(_choose(batch, stamps)))) == 1):
        found = TimeColumns((_choose(batch, stamps),), "text")
    elif dates and clocks:
        found = TimeColumns((_choose(batch, dates), _choose(batch, clocks)), "text")
    elif parts := _parts(batch, {i: kinds[i] for i in free}):
        found = parts
    elif numeric := [i for i in named if kinds[i] == "number"]:
        found = _numeric(batch, numeric, dates, clocks)
    elif dates:
        found = TimeColumns((_choose(batch, dates),), "text")
    elif clocks:
        raise DataError(f"{batch.place(0, clocks[0])} has no date; add a column of dates")
    else:
        found = _unnamed(batch, [i for i in free if kinds[i] == "number" and (i == 0 or not names.growing)])
    if found is None:
        if named:
            raise DataError(f"{batch.place(0, named[0])} is no time that is known; {format_remedy()}")
        labels = listing(map(batch.label, range(len(batch.names))))
        raise DataError(
            f"none of its columns ({labels}) holds times; add one, or name it with {option('time_column')}"
        )
    if found.form == "text":
        zones = [i for i in free if fold(batch.names[i]) in _ZONE_NAMES and _holds_zones(batch, i)]
        if zones and not _has_zone(batch, found.columns[-1]):
            found = replace(found, columns=(*found.columns, zones[0]))
    return replace(found, others=(*stamps, *dates, *clocks))


def format_remedy() -> str:
    example = "'%d.%m.%Y %H:%M:%S'"
    return f"give {option('time_format', example)}, or s, ms, us, ns or excel for a number"


def _given(batch: Batch, options: FileOptions) -> TimeColumns:
    wanted = options.time_column if isinstance(options.time_column, list) else [options.time_column or ""]
    columns = []
    for name in wanted:
        if (column := batch.find(name)) is None:
            raise batch.lacks(name, "time_column")
        columns.append(column)
    kinds = {i: _kind(batch, i) for i in columns}
    if options.time_format or "number" not in kinds.values():
        return TimeColumns(tuple(columns), options.time_format or "text")
    numeric, dates, clocks = (
        [i for i in columns if kinds[i] == kind] for kind in ("number", "date", "clock")
    )
    return _parts(batch, kinds) or _numeric(batch, numeric, dates, clocks)


def _kind(batch: Batch, column: int) -> str:
    """What most of a column's cells hold: a kind of time, "number" or nothing."""
    first = batch.sample(column, 1)
    if first and all(len(text) < 9 and to_number(text) == to_number(text) for text in first):
        return "number"
    sample = batch.sample(column)
    kinds = Counter(time_kind(text) or ("" if np.isnan(to_number(text)) else "number") for text in sample)
    # A spreadsheet leaves out the time of day at midnight.
    if kinds["stamp"]:
        kinds["stamp"] += kinds.pop("date", 0)
    other = kinds.pop("", 0)
    kind, count = kinds.most_common(1)[0] if kinds else ("", 0)
    return kind if count >= other else ""


def _is_midnight(text: str) -> bool:
    stamp = split_stamp(text)
    return stamp is not None and not stamp.clock_us


def _has_zone(batch: Batch, column: int) -> bool:
    return any((stamp := split_stamp(text)) and stamp.zone for text in batch.sample(column, 3))


def _holds_zones(batch: Batch, column: int) -> bool:
    sample = batch.sample(column)
    return bool(sample) and all(
        (s := split_stamp(f"0:00 {text}")) and s.zone and not s.date for text in sample
    )


def _choose(batch: Batch, columns: list[int]) -> int:
    """One of several columns of times, if its name or its content sets it apart."""
    for prefer in (
        lambda i: batch.names[i] == "_time",
        lambda i: len(set(batch.sample(i))) > 1,
        lambda i: bare(batch.names[i]) in (*_PLAIN_NAMES, "date"),
        lambda i: bool(re.search("utc|gmt", fold(batch.names[i]))),
    ):
        if len(columns) > 1:
            columns = [i for i in columns if prefer(i)] or columns
    zoned = [i for i in columns if "local" not in fold(batch.names[i])]
    if len(zoned) == 1 and _has_zone(batch, zoned[0]):
        return zoned[0]
    if any(not batch.columns[i].equals(batch.columns[columns[0]]) for i in columns[1:]):
        raise DataError(
            f"several columns hold times: {listing(map(batch.label, columns))}; "
            f"name the readings' own with {option('time_column')}"
        )
    return columns[0]


def _parts(batch: Batch, kinds: dict[int, str]) -> TimeColumns | None:
    """Year, month, day and so on in columns of their own, as loggers and NREL's MIDC write them."""
    found: dict[str, int] = {}
    for column, kind in kinds.items():
        part = part_named(batch.names[column])
        if kind in ("date", "clock") or (part and kind == "number"):
            found.setdefault(part if kind == "number" else kind, column)
    days = next(
        (keys for keys in (["date"], ["year", "month", "day"], ["year", "doy"]) if {*keys} <= {*found}), []
    )
    clocks = (
        ["clock"],
        ["hhmm", "second"],
        ["hhmm"],
        ["hour", "minute", "second"],
        ["hour", "minute"],
        ["hour"],
    )
    clock = next((keys for keys in clocks if {*keys} <= {*found}), [])
    if not days or not clock:
        return None
    return TimeColumns(tuple(found[key] for key in days + clock), "parts", tuple(days + clock))


def _numeric(batch: Batch, numeric: list[int], dates: list[int], clocks: list[int]) -> TimeColumns:
    forms = {i: _number_form(batch, i) for i in numeric}
    if whole := [i for i in numeric if forms[i] not in ("", "day")]:
        column = _choose(batch, whole)
        return TimeColumns((column,), forms[column])
    days = dates + [i for i in numeric if forms[i] == "day"]
    rest = [i for i in numeric if not forms[i]]
    if len(days) == 1 and clocks:
        return TimeColumns((days[0], clocks[0]), "parts", ("date", "clock"))
    if len(days) == 1 and not rest:
        return TimeColumns((days[0],), "parts", ("date",))
    if len(days) == 1 and all(0 <= to_number(text) < 1 for text in batch.sample(rest[0])):
        return TimeColumns((days[0], rest[0]), "parts", ("date", "clock"))
    raise DataError(f"{batch.place(0, (rest or numeric)[0])} is no time that is known; {format_remedy()}")


def _unnamed(batch: Batch, numeric: list[int]) -> TimeColumns | None:
    """Find an unnamed time column by its magnitude. Excel dates resemble readings, so must be in order."""
    forms = {i: _number_form(batch, i) for i in numeric}
    epochs = [i for i in numeric if forms[i] in EPOCH_UNITS]
    if epochs and (len(epochs) == 1 or epochs[0] == 0):
        return TimeColumns((epochs[0],), forms[epochs[0]])
    if forms.get(0) == "excel" and not epochs:
        steps = np.diff([to_number(text) for text in batch.sample(0)])
        if steps.any() and ((steps >= 0).all() or (steps <= 0).all()):
            return TimeColumns((0,), "excel")
    return None


def _number_form(batch: Batch, column: int) -> str:
    """The form of a column of numbers that are times; "day" for whole days."""
    sample = batch.sample(column)
    numbers = np.array([number for text in sample if np.isfinite(number := to_number(text))])
    if not len(numbers):
        return ""
    middle = float(np.sort(numbers)[len(numbers) // 2])
    if 1970e6 < middle < 2100e6 and all(map(_is_compact_hour, sample)):
        raise DataError(
            f"{quote(sample[0])} may be seconds since 1970 or a date and an hour; "
            f"give {option('time_format')} as s or %Y%m%d%H"
        )
    if (unit := epoch_unit(middle)) and EPOCH_RANGE_S[0] <= middle / EPOCH_UNITS[unit] <= EPOCH_RANGE_S[1]:
        return unit
    is_serial = SERIAL_RANGE[0] <= middle <= SERIAL_RANGE[1]
    if (numbers % 1 == 0).all():
        is_date = re.search("date|datum|fecha", fold(batch.names[column]))
        return "day" if is_date and (is_serial or 1970e4 < middle < 2100e4) else ""
    # Seconds since midnight have the size of Excel's days, but far longer steps.
    steps = np.diff(np.unique([to_number(batch.cell(row, column)) for row in range(min(len(batch), 2000))]))
    return "excel" if is_serial and (not len(steps) or (steps < 0.045).any()) else ""


def _is_compact_hour(text: str) -> bool:
    try:
        return len(text) == 10 and bool(datetime.strptime(text, "%Y%m%d%H"))
    except ValueError:
        return False
