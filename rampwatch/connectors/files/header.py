"""Finds the row that names a data file's columns, among titles, comments and units."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

from rampwatch.config.files import FileOptions
from rampwatch.connectors.files.names import Names
from rampwatch.connectors.files.time_columns import is_time_name
from rampwatch.core.dates import time_kind
from rampwatch.core.errors import DataError
from rampwatch.core.numbers import is_number
from rampwatch.core.tables.notes import option
from rampwatch.core.tables.rows import Row
from rampwatch.core.text import bare, clean, fold

_ANNOTATIONS = ("#group", "#datatype", "#default", "TOA5")
_MOST_DETAILS = 60
_MOST_CELLS = 1_000_000
_PARTS = ("year", "doy", "month", "day", "hour", "minute")


class Head(NamedTuple):
    """The start of a table. The header and the first row of readings may each be absent."""

    header: Row | None
    first: Row | None
    rows: list[Row]
    """All the rows that were examined."""

    @property
    def above(self) -> list[Row]:
        top = self.header or self.first
        return [row for row in self.rows if top and row.line < top.line]

    @property
    def body(self) -> list[Row]:
        """The examined rows that hold readings."""
        rows = (row for row in self.rows if self.first and row.line >= self.first.line)
        return [row for row in islice(rows, _MOST_DETAILS) if not is_wordy(row.cells)]


def header_names(cells: list[str]) -> list[str]:
    """A header's cells, without the comment sign that some programs put before it."""
    names = [clean(cell) for cell in cells]
    return [re.sub(r"^#+ +|^#(?=[^\W\d]{2})", "", names[0]), *names[1:]]


def is_annotation(cells: list[str]) -> bool:
    """Whether a row is one of the annotations that InfluxDB and Campbell loggers put above the header."""
    return clean(cells[0]) in _ANNOTATIONS


def holds_time(cells: list[str]) -> bool:
    return any(map(time_kind, cells))


def is_wordy(cells: list[str]) -> bool:
    """Whether a row has neither a time nor a number, such as a row of units."""
    return not any(is_number(cell) or time_kind(cell) for cell in cells)


def names_time(name: str, options: FileOptions) -> bool:
    chosen = options.time_column if isinstance(options.time_column, list) else [options.time_column]
    return is_time_name(name) or bare(name) in _PARTS or any(fold(name) == fold(str(c)) for c in chosen if c)


def find_head(rows: Iterable[Row], names: Names, options: FileOptions) -> Head:
    seen: list[Row] = []
    cells = 0
    for row in rows:
        seen.append(row)
        if (cells := cells + len(row.cells)) > _MOST_CELLS and len(seen) > 11:
            break
    given = options.header_line
    head = Head(
        *(_find_header(seen, names, options) if given is None else _given_header(iter(seen), given)), seen
    )
    if head.header or not (body := head.body):
        return head
    # With no header, only the row's width distinguishes a title with numbers in it from the readings.
    width = Counter(len(row.cells) for row in body[::-1]).most_common(1)[0][0]
    return head._replace(
        first=next(
            row
            for row in body
            if len(row.cells) == width
            or (all(is_number(c) or time_kind(c) for c in row.cells if c) and holds_time(row.cells))
        )
    )


def _find_header(rows: list[Row], names: Names, options: FileOptions) -> tuple[Row | None, Row | None]:
    best: Row | None = None
    best_score = (0, 0)
    data: list[Row] = []
    for row in rows:
        if is_annotation(row.cells):
            continue
        cells = [cell for cell in header_names(row.cells) if cell]
        # For a very wide row, it is enough to examine both ends.
        some = cells if len(cells) <= 400 else cells[:200] + cells[-200:]
        timed, numbers = holds_time(some), sum(map(is_number, some[:50]))
        time_named = not timed and any(names_time(cell, options) for cell in some if not is_number(cell))
        known = sum(map(names.is_listed, some))
        if timed:
            is_data = numbers > 0 and not clean(row.cells[0]).startswith("# ")
        elif not time_named and numbers > 1 and any(_is_epoch(c) and not names.is_listed(c) for c in some):
            is_data = True
        else:
            is_data = not time_named and numbers > 0 and known < len(some) - 1
            is_data = is_data and (best is not None or is_number(some[0]))
            is_data = is_data and (numbers > 1 or not known or best_score[0] > 0)
        if is_data:
            data.append(row)
            # Lines such as "Latitude,21.3" look like readings but stand above the header.
            if len(data) > (3 if timed else _MOST_DETAILS):
                break
        elif not timed and len(cells) > 1:
            score = (2 * time_named + known, len(cells))
            if score > best_score and _are_details(data, score, best_score):
                best, best_score, data = row, score, []
    first = data[0] if data else None
    if best and first and not best_score[0] and 2 * best_score[1] < _width(first):
        best = None
    return best, first


def _are_details(data: list[Row], score: tuple[int, int], best_score: tuple[int, int]) -> bool:
    """Whether rows that looked like readings are only details above a later, better header."""
    if not any(holds_time(row.cells) or is_number(row.cells[0]) for row in data):
        return best_score[0] == 0 or all(_width(row) < score[1] for row in data)
    return score[0] > 0 and best_score[0] == 0 and len(data) < 3


def _width(row: Row) -> int:
    return sum(map(bool, row.cells))


def _is_epoch(cell: str) -> bool:
    return bool(re.fullmatch(r"1\d{9}(\d{3})*([.,]\d+)?", cell))


def _given_header(rows: Iterable[Row], line: int) -> tuple[Row | None, Row | None]:
    header = next((row for row in rows if row.line >= line), None) if line else None
    if line and (header is None or header.line != line):
        raise DataError(f"line {line} is empty or past the end; correct {option('header_line')}")
    return header, next((row for row in rows if not is_wordy(row.cells)), None)
