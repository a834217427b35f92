"""Gathers a table's rows under their header."""

import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from statistics import mode

import numpy as np
import pyarrow as pa

from rampwatch.config.files import FileOptions
from rampwatch.connectors.files.batches import BATCH_CELLS, MOST_DETAILS, Batch, check_width
from rampwatch.connectors.files.header import (
    Head,
    header_names,
    holds_time,
    is_annotation,
    is_wordy,
    names_time,
)
from rampwatch.connectors.files.time_columns import part_named
from rampwatch.core.arrays import Ints
from rampwatch.core.dates import time_kind
from rampwatch.core.numbers import is_number
from rampwatch.core.tables.notes import Notes
from rampwatch.core.tables.rows import Row
from rampwatch.core.text import bare, clean

TOO_LONG = "row(s) left out for having more cells than the header"
_TOO_SHORT = "row(s) have fewer cells than the header, and the last columns were taken as empty"


class Sections:
    """Gathers rows under their header. A new one may follow, as in joined files and InfluxDB's tables."""

    def __init__(self, head: Head, options: FileOptions, separator: str, notes: Notes) -> None:
        self._notes = notes
        names = header_names(head.header.cells) if head.header else []
        anchors = [name.lower() for name in names if name and names_time(name, options)]
        words = (name.lower() for name in names if name and not is_number(name))
        self.anchor = "_time" if "_time" in anchors else next(iter(anchors or words), "")
        """The name of the time column, by which a repeated header is recognised."""
        above = [[*map(clean, row.cells)] for row in head.above if not is_annotation(row.cells)]
        self.titles = tuple(" ".join(filter(None, cells))[:300] for cells in above)
        widths = [len(row.cells) for row in head.body] or [1]
        self._least_width = 0 if head.header else max(mode(widths[::-1]), widths[0])
        if names and _is_short(names, head.body, options, separator):
            self._least_width = max(widths)
            notes.remark(
                f"its header names {len(names)} columns and its rows have {max(widths)}; "
                "the names are taken as those of the first columns",
                logging.WARNING,
            )
        self._inherited: tuple[tuple[str, ...], ...] = ()
        self._start(names)
        self.details: tuple[tuple[str, ...], ...] = tuple(
            tuple(row) for row in above if len(row) == len(self.names) and is_wordy(row)
        )

    def _start(self, names: list[str]) -> None:
        check_width(len(names))
        self.names = (*names, *[""] * (self._least_width - len(names)))
        self.needed = max((i + 1 for i, name in enumerate(names) if name), default=len(self.names))
        self.below_header = True

    def takes_as_details(self, row: Row) -> bool:
        """Rows of words straight below the header describe its columns."""
        self.below_header = self.below_header and is_wordy(row.cells)
        if self.below_header and len(self.details) < MOST_DETAILS:
            self.details += (tuple(map(clean, row.cells)),)
        return self.below_header

    def batch(self, columns: list[pa.Array], lines: Ints) -> Batch:
        return Batch(self.names, self.details or self._inherited, columns, lines, self.titles)

    def batches(self, rows: Iterable[Row]) -> Iterator[Batch]:
        held: list[Row] = []
        for row in rows:
            cells = row.cells
            if self._is_header(cells):
                yield from self._batch(held)
                before, details = self.names, self.details
                self._start(header_names(cells))
                # Where joined files repeat only the names, the units are still those of the first.
                self._inherited, self.details = (details or self._inherited) * (self.names == before), ()
            elif is_annotation(cells) or (cells[0].lstrip().startswith("#") and not holds_time(cells[1:])):
                if holds_time([cells[0].lstrip("# ")]):
                    self._notes.count("row(s) left out for being commented out", 1, f"line {row.line}")
            elif not self.takes_as_details(row) and self._fits(row):
                held.append(row)
                if len(held) * len(self.names) >= BATCH_CELLS:
                    yield from self._batch(held)
        yield from self._batch(held)

    def _is_header(self, cells: list[str]) -> bool:
        if not self.anchor or self.anchor not in "".join(cells).lower() or is_annotation(cells):
            return False
        names = [name.lower() for name in header_names(cells) if name]
        return self.anchor in names and len(names) > 1 and not holds_time(cells)

    def _fits(self, row: Row) -> bool:
        cells, width = row.cells, len(self.names)
        if len(cells) > width and any(map(clean, cells[width:])):
            if not _is_split_stamp(cells, self.names):
                self._notes.count(TOO_LONG, 1, f"line {row.line}")
                return False
            cells[:2] = [" ".join(cells[:2])]
        elif len(cells) < self.needed and not is_wordy(cells):
            self._notes.count(_TOO_SHORT, 1, f"line {row.line}")
        cells[width:] = [""] * (width - len(cells))
        return True

    def _batch(self, held: list[Row]) -> Iterator[Batch]:
        if held:
            cells = zip(*(row.cells for row in held), strict=True)
            columns = [pa.array([cell or None for cell in column], pa.string()) for column in cells]
            lines = np.array([row.line for row in held])
            held.clear()
            yield self.batch(columns, lines)


def _is_split_stamp(cells: list[str], names: Sequence[str]) -> bool:
    """A space or a comma between date and time of day may have split one cell in two."""
    if len(cells) != len(names) + 1 or [*map(time_kind, cells[:2])] != ["date", "clock"]:
        return False
    return len(names) < 2 or bare(names[1]) not in ("time", "zeit", "uhrzeit")


def _is_short(names: list[str], body: list[Row], options: FileOptions, separator: str) -> bool:
    """Whether rows are longer than the header because it lacks names, not because cells were split."""
    longer = [row.cells for row in body if any(map(clean, row.cells[len(names) :]))]
    # The last row may have been cut short.
    if not longer or any(len(row.cells) <= len(names) for row in body[:-1]):
        return False
    named = [bool(name) and not names_time(name, options) and not part_named(name) for name in names]

    def may_be_split(cells: list[str]) -> bool:
        # Only a number's own mark splits it: a decimal comma, or a comma or a space between thousands.
        has_points = options.decimal == "." or any(re.fullmatch(r"-?\d*\.\d+", cell) for cell in cells)
        only_thousands = has_points or separator == " " or len(cells) - len(names) > sum(named)
        head, tail = (r"[-+]?\d{1,3}", r"\d{3}([.,]\d+)?") if only_thousands else (r"[-+]?[\d.]+", r"\d+")
        for is_named, (cell, after) in zip(named, pairwise(cells), strict=False):
            are_words = all(clean(text) and is_wordy([text]) for text in (cell, after))
            are_digits = separator in (",", " ") and re.fullmatch(head, cell) and re.fullmatch(tail, after)
            if is_named and (are_words or are_digits):
                return True
        return _is_split_stamp(cells, names)

    return not all(map(may_be_split, longer))
