"""Gathers a table's rows under their header."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from rampwatch.connectors.files.batches import BATCH_CELLS, Batch
from rampwatch.connectors.files.header import header_names, holds_time, is_annotation, is_wordy
from rampwatch.connectors.files.notes import Notes
from rampwatch.connectors.files.rows import Row
from rampwatch.core.dates import time_kind
from rampwatch.core.text import bare, clean

TOO_LONG = "row(s) left out for having more cells than the header"
_TOO_SHORT = "row(s) have fewer cells than the header, and the last columns were taken as empty"


class Sections:
    """Gathers rows under their header. A new one may follow, as in joined files and InfluxDB's tables."""

    def __init__(self, header: Row | None, width: int, anchor: str, notes: Notes) -> None:
        self.anchor = anchor
        """The name of the time column, by which a later header is known."""
        self._notes = notes
        self._start(header_names(header.cells) if header else [""] * width)

    def _start(self, names: list[str]) -> None:
        self.names, self.units = tuple(names), ("",) * len(names)
        self.needed = max((i + 1 for i, name in enumerate(names) if name), default=len(names))
        self.below_header = True

    def takes_as_units(self, row: Row) -> bool:
        """Rows of words straight below the header describe its columns."""
        self.below_header = self.below_header and is_wordy(row.cells)
        if self.below_header:
            cells = [*map(clean, row.cells), *[""] * len(self.names)]
            self.units = tuple(unit or cell for unit, cell in zip(self.units, cells, strict=False))
        return self.below_header

    def batches(self, rows: Iterable[Row]) -> Iterator[Batch]:
        held: list[Row] = []
        for row in rows:
            cells = row.cells
            if self._is_header(cells):
                yield from self._batch(held)
                self._start(header_names(cells))
            elif is_annotation(cells) or (cells[0].lstrip().startswith("#") and not holds_time(cells[1:])):
                if holds_time([cells[0].lstrip("# ")]):
                    self._notes.count("row(s) left out for being commented out", 1, f"line {row.line}")
            elif not self.takes_as_units(row) and self._fits(row):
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
            if not self._joins_clock(cells):
                self._notes.count(TOO_LONG, 1, f"line {row.line}")
                return False
        elif len(cells) < self.needed and not is_wordy(cells):
            self._notes.count(_TOO_SHORT, 1, f"line {row.line}")
        cells[width:] = [""] * (width - len(cells))
        return True

    def _joins_clock(self, cells: list[str]) -> bool:
        """A space or a comma between date and time of day may have split one cell in two."""
        if len(cells) != len(self.names) + 1 or [*map(time_kind, cells[:2])] != ["date", "clock"]:
            return False
        if len(self.names) > 1 and bare(self.names[1]) in ("time", "zeit", "uhrzeit"):
            return False
        cells[:2] = [" ".join(cells[:2])]
        return True

    def _batch(self, held: list[Row]) -> Iterator[Batch]:
        if held:
            cells = zip(*(row.cells for row in held), strict=True)
            columns = [pa.array([cell or None for cell in column], pa.string()) for column in cells]
            lines = np.array([row.line for row in held])
            held.clear()
            yield Batch(self.names, self.units, columns, lines)
