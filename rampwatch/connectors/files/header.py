"""Finds the row that names a data file's columns, among titles, comments and units."""

import re
from collections.abc import Iterable

from rampwatch.config.files import FileOptions
from rampwatch.connectors.files.cells import bare, clean, fold, is_number
from rampwatch.connectors.files.dates import is_time_name, time_kind
from rampwatch.connectors.files.names import Names
from rampwatch.connectors.files.notes import option
from rampwatch.connectors.files.rows import Row
from rampwatch.errors import DataError

_ANNOTATIONS = ("#group", "#datatype", "#default", "TOA5")
_PARTS = ("year", "doy", "month", "day", "hour", "minute")


def header_names(cells: list[str]) -> list[str]:
    """A header's cells, without the comment sign that some programs put before it."""
    names = [clean(cell) for cell in cells]
    return [re.sub(r"^#+ +|^#(?=[^\W\d]{2})", "", names[0]), *names[1:]]


def is_annotation(cells: list[str]) -> bool:
    """InfluxDB and Campbell loggers put these above the header."""
    return clean(cells[0]) in _ANNOTATIONS


def holds_time(cells: list[str]) -> bool:
    return any(map(time_kind, cells))


def is_wordy(cells: list[str]) -> bool:
    """Whether a row has neither a time nor a number, as a row of units has not."""
    return not any(is_number(cell) or time_kind(cell) for cell in cells)


def names_time(name: str, options: FileOptions) -> bool:
    chosen = options.time_column if isinstance(options.time_column, list) else [options.time_column]
    return is_time_name(name) or bare(name) in _PARTS or any(fold(name) == fold(str(c)) for c in chosen if c)


def find_header(rows: Iterable[Row], names: Names, options: FileOptions) -> tuple[Row | None, Row | None]:
    """The header, and the first row of readings. Either may be absent."""
    if options.header_line is not None:
        return _given_header(iter(rows), options.header_line)
    best: Row | None = None
    first: Row | None = None
    best_score = (0, 0)
    for row in rows:
        if is_annotation(row.cells):
            continue
        cells = [cell for cell in header_names(row.cells) if cell]
        timed, numbers = holds_time(cells), sum(map(is_number, cells[:50]))
        time_named = not timed and any(names_time(cell, options) for cell in cells if not is_number(cell))
        known = sum(map(names.is_listed, cells))
        if timed:
            is_data = numbers > 0 and not clean(row.cells[0]).startswith("# ")
        else:
            is_data = not time_named and numbers > 1 and known < len(cells) - 1
            is_data = is_data and (is_number(cells[0]) or best_score[0] > 0 or any(map(_is_epoch, cells)))
        if is_data:
            first = first or row
            # A line such as "Exported,2024-01-31,3" may stand above the header, so look a little further.
            if row.line > first.line + 3:
                break
        elif not timed and len(cells) > 1:
            score = (2 * time_named + known, len(cells))
            if score > best_score and (first is None or (time_named and best_score[0] < 2)):
                best, best_score, first = row, score, None
    if best and first and not best_score[0] and 2 * best_score[1] < sum(map(bool, first.cells)):
        best = None
    return best, first


def _is_epoch(cell: str) -> bool:
    return bool(re.fullmatch(r"1\d{9}(\d{3})*([.,]\d+)?", cell))


def _given_header(rows: Iterable[Row], line: int) -> tuple[Row | None, Row | None]:
    header = next((row for row in rows if row.line >= line), None) if line else None
    if line and (header is None or header.line != line):
        raise DataError(f"line {line} is empty or past the end; correct {option('header_line')}")
    return header, next((row for row in rows if not is_wordy(row.cells)), None)
