"""A table's rows, some thousands at a time, as columns."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rampwatch.arrays import Bools, Floats, Ints
from rampwatch.connectors.files.cells import bare, clean, fold
from rampwatch.connectors.files.dates import time_kind
from rampwatch.connectors.files.header import header_names, holds_time, is_annotation, is_wordy
from rampwatch.connectors.files.notes import Notes, listing, option, quote
from rampwatch.connectors.files.rows import Row
from rampwatch.errors import DataError

BATCH_CELLS = 500_000
TOO_LONG = "row(s) left out for having more cells than the header"
_TOO_SHORT = "row(s) have fewer cells than the header, and the last columns were taken as empty"


def as_numpy(array: pa.Array, dtype: Any, null: Any) -> Any:
    """Arrow's own conversion imports pandas, which takes longer than reading most files."""
    if not len(array):
        return np.empty(0, dtype)
    valid, data = array.buffers()
    span = slice(array.offset, array.offset + len(array))
    values = (_bits(data, span) if dtype is bool else np.frombuffer(data, dtype, span.stop)[span]).copy()
    if array.null_count:
        values[~_bits(valid, span)] = null
    return values


def _bits(buffer: pa.Buffer, span: slice) -> Bools:
    return np.unpackbits(np.frombuffer(buffer, np.uint8), bitorder="little")[span].view(bool)


def as_floats(array: pa.Array) -> Floats:
    return as_numpy(array.cast(pa.float64(), safe=False), np.float64, np.nan)


def distinct(array: pa.Array) -> tuple[list[str], Ints]:
    """The different texts of a column, and which of them each cell has."""
    encoded = array.cast(pa.string()).dictionary_encode(null_encoding="encode")
    texts = [text or "" for text in encoded.dictionary.to_pylist()]
    return texts, as_numpy(encoded.indices, np.int32, 0).astype(np.int64)


@dataclass(frozen=True)
class Batch:
    """Columns hold text, or numbers if they come from Parquet. A name or a unit may be empty."""

    names: tuple[str, ...]
    units: tuple[str, ...]
    columns: list[pa.Array]
    lines: Ints

    def __len__(self) -> int:
        return len(self.lines)

    def label(self, column: int) -> str:
        return self.names[column] or f"column {column + 1}"

    def cell(self, row: int, column: int) -> str:
        value = self.columns[column][int(row)].as_py()
        return "" if value is None else clean(str(value))

    def place(self, row: int, column: int) -> str:
        name = self.names[column] or column + 1
        return f"{quote(self.cell(row, column))} in line {self.lines[row]}, column {name}"

    def sample(self, column: int, size: int = 40) -> list[str]:
        """Cells that are not empty, from all over the batch."""
        cells = self.columns[column].drop_null()
        texts = (clean(str(cells[i].as_py())) for i in range(0, len(cells), max(1, len(cells) // size) | 1))
        return [text for text in texts if text]

    def find(self, wanted: str | int) -> int | None:
        """The column with this name or, failing that, this number from 1."""
        text = clean(str(wanted))
        for key in (clean, fold, bare):
            keys = [key(name) for name in self.names]
            if text and (fold(text) if key is bare else key(text)) in keys:
                return keys.index(fold(text) if key is bare else key(text))
        numbers = [str(i + 1) for i in range(len(self.names))]
        return numbers.index(text) if text in numbers else None

    def lacks(self, wanted: str | int, key: str) -> DataError:
        labels = listing(map(self.label, range(len(self.names))))
        return DataError(f"it has no column {quote(str(wanted))}, only {labels}; correct {option(key)}")

    def take(self, keep: Bools) -> "Batch":
        if keep.all():
            return self
        bits = pa.py_buffer(np.packbits(keep, bitorder="little"))
        mask = pa.Array.from_buffers(pa.bool_(), len(keep), [None, bits])
        return replace(self, columns=[pc.filter(c, mask) for c in self.columns], lines=self.lines[keep])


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
