"""The readings of one file, with an account of what was left out."""

import logging
from collections.abc import Callable
from dataclasses import replace
from datetime import tzinfo
from functools import cache, partial
from zoneinfo import ZoneInfo

import numpy as np

from rampwatch.config.files import FileOptions
from rampwatch.connectors.files.batches import MOST_DETAILS, Batch, distinct
from rampwatch.connectors.files.companions import Quality
from rampwatch.connectors.files.formats import Table
from rampwatch.connectors.files.header import is_wordy
from rampwatch.connectors.files.layout import QUANTITY_NAMES, SENSOR_NAMES, Layout, find_layout, is_numeric
from rampwatch.connectors.files.merge import Run, Sorter
from rampwatch.connectors.files.names import Names
from rampwatch.connectors.files.numbers import UNREADABLE, NumberReader
from rampwatch.connectors.files.sections import TOO_LONG
from rampwatch.connectors.files.time_columns import TimeColumns, find_time_columns, format_remedy
from rampwatch.connectors.files.timeline import Rows, Timeline
from rampwatch.connectors.files.times import TimeReader
from rampwatch.connectors.files.units import Units
from rampwatch.connectors.files.zones import zone_in_header
from rampwatch.core.arrays import Bools, Floats, Ints
from rampwatch.core.errors import DataError
from rampwatch.core.tables.notes import Notes, Taken, listing, log, option
from rampwatch.core.tables.sources import Source
from rampwatch.core.text import clean, fold
from rampwatch.core.times import EPOCH_UNITS
from rampwatch.core.units import find_unit
from rampwatch.core.wording import quote

_NO_TIME = "row(s) left out for having no readable time"
_NO_SENSOR = "row(s) left out for naming no sensor of the list"
_BAD_QUALITY = "reading(s) left out for their quality"
_MOST_NAMES = 1000
_EXPORT_HEAD = b'time,site,sensor,reading\n"'
_EXPORT_OPTIONS = FileOptions(
    separator=",", decimal=".", time_column="time", sensor_column="sensor", value_column="reading"
)


def read_source(
    source: Source,
    names: Names,
    options: FileOptions,
    timezone: str,
    sorter: Sorter,
    taken: Taken,
    advance: Callable[[], None],
) -> list[Run]:
    """A file's samples. It is read again if a late cell shows that earlier ones were misread."""
    if source.head.startswith(_EXPORT_HEAD):
        # [files] describes the site's logger; its scale, for one, must not apply to values already in watts.
        if unused := options.model_dump(exclude_defaults=True, exclude={"columns"}):
            log.warning(
                "%s: it is from `rampwatch export`, and is read without %s", source.name, listing(unused)
            )
        options = _EXPORT_OPTIONS
    try:
        while True:
            reading = _Reading(source, names, options, ZoneInfo(options.timezone or timezone), sorter)
            for batch in reading.table:
                reading.take(batch)
                advance()
            if not (settled := reading.verdicts()):
                taken.add(source.name, reading.units.finish(), reading.zones)
                runs = reading.finish()
                reading.notes.tell(source.name)
                return runs
            options = options.model_copy(update=settled)
    except DataError as error:
        raise DataError(
            str(error) if str(error).startswith(source.name) else f"{source.name}: {error}"
        ) from None


class _Reading:
    """One pass over a file."""

    def __init__(
        self, source: Source, names: Names, options: FileOptions, zone: ZoneInfo, sorter: Sorter
    ) -> None:
        self.notes = Notes()
        self.table = Table(source, names, options, self.notes)
        self._stem, self._names, self._options, self._zone = source.stem, names, options, zone
        self._numbers = NumberReader(options.decimal, self.notes)
        self.units = Units(names, options.scale, source.stem, self.notes)
        self.zones: dict[str, None] = {}
        """Each zone that times were taken in, and why."""
        self._quality = Quality(self.notes)
        self._details: dict[tuple[str, ...], tuple[tuple[str, ...], ...]] = {}
        """For each header, the extra header rows, such as units, that were found among the data rows."""
        self._times = TimeReader(options.date_order, zone, bool(options.time_format))
        self._timeline = Timeline(sorter, options.repeated_hour, self.notes)
        self._plans: dict[tuple[str, ...], tuple[TimeColumns, Layout]] = {}
        self._quantities: dict[tuple[str, int], str] = {}
        self._strangers: dict[str, None] = {}
        """Names in the file that match no sensor."""
        self._unmatched: dict[str, None] = {}
        """Columns that match no sensor."""
        self._filtered: DataError | None = None
        self._timed_rows = self._matched_rows = 0

    def take(self, batch: Batch) -> None:
        if not len(batch := self._where(batch)):
            return
        time, layout = self._plans.get(batch.names) or (
            find_time_columns(batch, self._names, self._options),
            None,
        )
        batch = replace(batch, details=batch.details + self._details.get(batch.names, ()))
        time_us, is_utc = self._times.read(batch, time)
        timed = ~np.isnan(time_us)
        if not layout and batch.names not in self._details and (details := _leading_details(batch, timed)):
            self._details[batch.names] = details
            rest = batch.take(np.arange(len(batch)) >= len(details))
            return self.take(rest)
        self._count_untimed(batch.take(~timed), time)
        batch, time_us, is_utc = batch.take(timed), time_us[timed], is_utc[timed]
        self._timed_rows += len(batch)
        if not len(batch):
            return
        if not layout or not layout.values:
            layout = find_layout(batch, time, self._names, self._options, self._stem, self.notes)
            self._plans[batch.names] = time, layout
        if layout.sensor_column is None:
            filled = (i for i in layout.spare if batch.columns[i].null_count < len(batch))
            self._unmatched |= dict.fromkeys(map(batch.label, filled))
            sensors = np.broadcast_to(np.array(layout.sensors, np.int64), (len(batch), len(layout.sensors)))
        else:
            sensors = self._sensors_of_rows(batch, layout.sensor_column)[:, None]
            known = sensors[:, 0] >= 0
            batch, time_us, is_utc, sensors = batch.take(known), time_us[known], is_utc[known], sensors[known]
        if not sensors.size:
            return
        self._matched_rows += len(batch)
        values, fit = self.units.convert(
            batch, layout, time_us, sensors, *self._numbers.read(batch, layout.values)
        )
        if fit.any():
            self._check_one_series(batch.take(fit), layout, time_us[fit], sensors[fit, 0])
        self._drop_bad_quality(batch, layout, values)
        if is_utc.any():
            self.zones[
                "UTC (times since 1970)" if time.form in EPOCH_UNITS else "as stated with each time"
            ] = None
        zone = self._zone if is_utc.all() else self._zone_of(batch, time)
        self._timeline.add(Rows(batch.lines, time_us, sensors, values), is_utc, zone)

    def verdicts(self) -> dict[str, str]:
        """Options to read the file with again; none if this pass was right."""
        self._check_rows()
        found = {
            "decimal": self._numbers.verdict(self.table.separator),
            "date_order": self._times.order.verdict(),
        }
        return {key: value for key, value in found.items() if value}

    def finish(self) -> list[Run]:
        runs = self._timeline.finish(self._times.marks_summer_time)
        if not runs and UNREADABLE in self.notes.counts:
            raise DataError(
                f"none of its readings is a number, such as {self.notes.examples[UNREADABLE]}; "
                f"check {option('decimal')} and {option('value_column')}"
            )
        remedy = f"{option('columns', 'NAME=SENSOR')} matches a name to a sensor"
        if self._unmatched:
            why = "hold no numbers" if self._names.growing else "match no sensor"
            text = f"{len(self._unmatched):,} column(s) {why} and were left out: {listing(self._unmatched)}"
            self.notes.remark(text if self._names.growing else f"{text}; {remedy}", logging.WARNING)
        if self._strangers:
            self.notes.examples[_NO_SENSOR] = f"{listing(self._strangers)}; {remedy}"
        if not runs:
            self.notes.remark("it holds no readings", logging.WARNING)
        return runs

    def _check_rows(self) -> None:
        """Refuse a file that was mostly not understood."""
        counts, examples = self.notes.counts, self.notes.examples
        if counts.get(TOO_LONG, 0) > self._timed_rows:
            raise DataError(
                f"most rows have more cells than the header, from {examples[TOO_LONG]} on; put quotes "
                "around cells that hold the separator, "
                f"give {option('separator')} or {option('header_line')}, or name every column in the header"
            )
        if counts.get(_NO_TIME, 0) > self._timed_rows + 5 * bool(self._timed_rows):
            raise DataError(
                f"most of its times can't be read, such as {examples[_NO_TIME]}; {format_remedy()}"
            )
        if self._filtered and not self._timed_rows:
            raise self._filtered
        if self._timed_rows and not self._matched_rows:
            if self._names.growing:
                raise DataError(f"it has no column of numbers; check {option('separator')}")
            raise DataError(
                f"none of its names ({listing(self._strangers or self._unmatched)}) is in the sensor list "
                f"({listing(self._names.ids[: self._names.listed], 3)}); "
                f"match them with {option('columns', 'NAME=SENSOR')}, "
                f"or name the column of ids with {option('sensor_column')}"
            )

    def _where(self, batch: Batch) -> Batch:
        for name, wanted in self._options.where.items():
            if (column := batch.find(name)) is None:
                self._filtered = self._filtered or batch.lacks(name, "where")
                return batch.take(np.zeros(len(batch), bool))
            texts, which = distinct(batch.columns[column])
            batch = batch.take(np.array([fold(text) == fold(wanted) for text in texts], bool)[which])
            if not len(batch):
                self._filtered = DataError(
                    f"no row has {quote(wanted)} in {quote(name)}, which holds {listing(texts)}; "
                    f"correct {option('where')}"
                )
                break
        return batch

    def _count_untimed(self, batch: Batch, time: TimeColumns) -> None:
        filled = np.zeros(len(batch), bool)
        for column in batch.columns if len(batch) else ():
            texts, which = distinct(column)
            filled |= np.array([bool(clean(text)) for text in texts])[which]
        if filled.any():
            row = int(filled.argmax())
            text = " ".join(batch.cell(row, column) for column in time.columns)
            self.notes.count(_NO_TIME, filled.sum(), f"{quote(text)} in line {batch.lines[row]}")

    def _sensors_of_rows(self, batch: Batch, column: int) -> Ints:
        texts, which = distinct(batch.columns[column])
        sensors = np.array([self._names.index(text) for text in texts], np.int64)
        if strangers := [clean(text) for text, sensor in zip(texts, sensors, strict=True) if sensor < 0]:
            self.notes.count(_NO_SENSOR, (sensors[which] < 0).sum(), "")
            if len(self._strangers) < _MOST_NAMES:
                self._strangers |= dict.fromkeys(strangers)
        return sensors[which]

    def _drop_bad_quality(self, batch: Batch, layout: Layout, values: Floats) -> None:
        bad_rows = cache(partial(self._quality.bad_rows, batch))
        for i, value_column in enumerate(layout.values if layout.qualities else ()):
            column = layout.qualities.get(value_column)
            # A filter on the quality column overrides our own judgement of quality.
            if column is not None and column not in layout.filters and (bad := bad_rows(column)).any():
                self.notes.count(_BAD_QUALITY, bad.sum(), batch.place(int(bad.argmax()), column))
                values[bad, i] = np.nan

    def _check_one_series(self, batch: Batch, layout: Layout, time_us: Floats, sensors: Ints) -> None:
        """Refuse to mix, say, an inverter's power with its voltage."""
        repeats = None
        for column in layout.spare:
            name = fold(batch.names[column])
            if name in QUANTITY_NAMES:
                texts, which = distinct(batch.columns[column])
                for pair in np.unique(sensors * len(texts) + which).tolist():
                    text = clean(texts[pair % len(texts)])
                    first = self._quantities.setdefault((name, pair // len(texts)), text)
                    if fold(first) != fold(text):
                        raise _mixed(batch, column, [first, text])
                continue
            repeats = _repeats(time_us, sensors) if repeats is None else repeats
            if repeats.mean() > 0.2 and (name in SENSOR_NAMES or not is_numeric(batch, column)):
                texts, which = distinct(batch.columns[column])
                if 2 * _repeats(time_us, sensors * len(texts) + which).sum() < repeats.sum():
                    raise _mixed(batch, column, texts)

    def _zone_of(self, batch: Batch, time: TimeColumns) -> tzinfo:
        stated = None if self._options.timezone else zone_in_header(batch, time.columns, self._zone)
        why = f"from {quote(stated[1])}" if stated else "as given" if self._options.timezone else "the site's"
        zone = stated[0] if stated else self._zone
        self.zones[f"{zone} ({why})"] = None
        return zone


def _leading_details(batch: Batch, timed: Bools) -> tuple[tuple[str, ...], ...]:
    """The rows above the first time, if one has a unit: a row of serial numbers ends a header early."""
    count = int(timed.argmax())
    rows = range(count if count <= MOST_DETAILS else 0)
    details = tuple(tuple(batch.cell(row, i) for i in range(len(batch.names))) for row in rows)
    return details if any(is_wordy([*row]) and any(map(find_unit, row)) for row in details) else ()


def _repeats(time_us: Floats, series: Ints) -> Bools:
    order = np.lexsort((series, time_us))
    return (np.diff(time_us[order], prepend=np.nan) == 0) & (np.diff(series[order], prepend=-1) == 0)


def _mixed(batch: Batch, column: int, texts: list[str]) -> DataError:
    example = quote(f"{batch.names[column] or column + 1}={clean(texts[0])}")
    return DataError(
        f"it holds several series for one sensor, told apart by {quote(batch.label(column))} "
        f"({listing(texts)}); pick one with {option('where', example)}, "
        f"or give {option('sensor_column')} if these are the sensors"
    )
