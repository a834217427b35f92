"""A table's rows, some thousands at a time, as columns."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rampwatch.core.arrays import Bools, Floats, Ints
from rampwatch.core.errors import DataError
from rampwatch.core.tables.notes import listing, option
from rampwatch.core.text import bare, clean, fold
from rampwatch.core.wording import quote

BATCH_CELLS = 500_000
MAX_COLUMNS = 110_000
"""Room for the largest sensor list, and some other columns."""
MOST_DETAILS = 20


def check_width(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise DataError(
            f"it has {columns:,} columns, and the limit is {MAX_COLUMNS:,}; "
            "write a row for each time or each reading, and check its line ends"
        )


def as_numpy(array: pa.Array, dtype: Any, null: Any) -> Any:
    """Convert without Arrow's own method, which imports pandas and so takes longer than most files."""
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
    """Columns hold text, or numbers if they come from Parquet. A name may be empty."""

    names: tuple[str, ...]
    details: tuple[tuple[str, ...], ...]
    """The other rows of the header block, such as that of units."""
    columns: list[pa.Array]
    lines: Ints
    titles: tuple[str, ...] = ()
    """The lines above the header."""

    def __len__(self) -> int:
        return len(self.lines)

    def label(self, column: int) -> str:
        return self.names[column] or f"column {column + 1}"

    def details_of(self, column: int) -> list[str]:
        return [row[column] for row in self.details if column < len(row) and row[column]]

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
