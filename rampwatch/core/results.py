"""Result rows, held by column. Every sink takes the same tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from itertools import groupby
from typing import Any, Literal

import numpy as np

from rampwatch.core.arrays import Floats

FieldKind = Literal["float", "int", "bool", "text"]
FLEET = "fleet"


@lru_cache(maxsize=10_000)
def tag_text(value: Any) -> str:
    """A tag's text; a whole number has no decimal point."""
    return value if isinstance(value, str) else f"{value:.12g}"


@dataclass(frozen=True, eq=False)
class Measurement:
    """The name and columns of one kind of row. Sinks add the tag ``site``."""

    name: str
    tags: tuple[str, ...]
    fields: Mapping[str, FieldKind]

    def table(self, time_s: Any, **columns: Any) -> "Table":
        """Rows from columns. A scalar is repeated; a field left out, NaN or infinite is undefined.

        Rows with no defined field are dropped.
        """
        size = 1
        for column in (time_s, *columns.values()):
            if _is_column(column):
                size = len(column)
                break
        data = {name: _texts(columns.pop(name), size) for name in self.tags}
        numbers = np.empty((len(self.fields) - len(self._text_fields), size))
        rows = iter(numbers)
        for name, kind in self.fields.items():
            if kind == "text":
                data[name] = _texts(columns.pop(name, ""), size)
            else:
                data[name] = row = next(rows)
                row[:] = columns.pop(name, np.nan)
        if columns:
            raise TypeError(f"{self.name} has no column {', '.join(columns)}")
        times = np.empty(size)
        times[:] = time_s
        table, finite = Table(self, times, data), np.isfinite(numbers)
        if np.count_nonzero(finite) == finite.size > 0:
            return table
        numbers[~finite] = np.nan
        defined = np.logical_or.reduce(finite)
        for name in self._text_fields:
            defined |= data[name] != ""
        return table if np.count_nonzero(defined) == size else table.select(defined)

    @cached_property
    def _text_fields(self) -> list[str]:
        return [name for name, kind in self.fields.items() if kind == "text"]

    def union(self, other: "Measurement") -> "Measurement":
        """This measurement plus the columns that only ``other`` has, since older stored rows lack some."""
        if other is self or (other.tags == self.tags and other.fields == self.fields):
            return self
        tags = tuple(dict.fromkeys((*self.tags, *other.tags)))
        return Measurement(self.name, tags, {**self.fields, **other.fields})


def tag_column(values: Any) -> np.ndarray:
    """A list or an array as a column of a table's texts. ``Measurement.table`` takes that as it is."""
    if isinstance(values, np.ndarray):
        if values.dtype.hasobject:
            return values
        values = values.tolist()
    return np.fromiter(map(tag_text, values), object, len(values))


def _is_column(value: Any) -> bool:
    return value.ndim > 0 if isinstance(value, np.ndarray) else isinstance(value, (list, tuple))


def _texts(column: Any, size: int) -> np.ndarray:
    if _is_column(column):
        return tag_column(column)
    texts = np.empty(size, dtype=object)
    texts.fill(tag_text(column))
    return texts


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of one measurement.

    Tags and text fields are object arrays of ``str``, empty where undefined; all other fields are
    floats, NaN where undefined.
    """

    measurement: Measurement
    time_s: Floats
    columns: dict[str, np.ndarray]

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]

    def select(self, rows: Any) -> "Table":
        """The rows picked by a mask, an index array or a slice."""
        return Table(self.measurement, self.time_s[rows], {k: v[rows] for k, v in self.columns.items()})

    def widen(self, measurement: Measurement) -> "Table":
        """The same rows with the columns of ``measurement``, undefined in those that they lack."""
        if measurement is self.measurement:
            return self
        columns = {}
        for name in (*measurement.tags, *measurement.fields):
            if name in self.columns:
                columns[name] = self.columns[name]
            elif measurement.fields.get(name, "text") == "text":
                columns[name] = _texts("", len(self))
            else:
                columns[name] = np.full(len(self), np.nan)
        return Table(measurement, self.time_s, columns)

    def records(self) -> list[dict[str, Any]]:
        """A dict a row, with ``time`` in epoch seconds and undefined fields left out."""
        casts: dict[str, Any] = {"float": float, "int": int, "bool": bool, "text": str}
        rows: list[dict[str, Any]] = [{"time": t} for t in self.time_s.tolist()]
        for name, column in self.columns.items():
            cast = casts[self.measurement.fields.get(name, "text")]
            for row, value in zip(rows, column.tolist(), strict=True):
                if value == value and value != "":
                    row[name] = cast(value)
        return rows


def concatenate(tables: Sequence[Table]) -> Table:
    """Tables of one measurement, end to end, with every column that any of them has."""
    if len(tables) == 1:
        return tables[0]
    measurement = reduce(Measurement.union, (table.measurement for table in tables))
    tables = [table.widen(measurement) for table in tables]
    columns = {name: np.concatenate([t.columns[name] for t in tables]) for name in tables[0].columns}
    return Table(measurement, np.concatenate([t.time_s for t in tables]), columns)


_Row = tuple[float, dict[str, Any]]


class RowBuffer:
    """Collects rows cheaply, singly or by the table, and hands them over as a table a measurement."""

    def __init__(self) -> None:
        self._rows: dict[Measurement, list[_Row | Table]] = {}

    def add(self, measurement: Measurement, time_s: float, /, **columns: Any) -> None:
        """Note one row; fields left out are undefined."""
        self._rows.setdefault(measurement, []).append((time_s, columns))

    def add_table(self, table: Table) -> None:
        """Note many rows, after those of their measurement so far. The table is kept, not copied."""
        if len(table):
            self._rows.setdefault(table.measurement, []).append(table)

    def amend(self, measurement: Measurement, times_s: Sequence[float], /, **columns: Any) -> None:
        """Change fields of the rows at these times."""
        parts = self._rows.get(measurement, [])
        for k, part in enumerate(parts):
            if isinstance(part, Table):
                chosen = np.isin(part.time_s, times_s)
                changed = {name: np.where(chosen, value, part[name]) for name, value in columns.items()}
                parts[k] = Table(measurement, part.time_s, part.columns | changed)
            elif part[0] in times_s:
                part[1].update(columns)

    def sort(self, measurement: Measurement) -> None:
        """Put a measurement's rows in time order. Those of one time keep theirs, and tables stay whole."""
        parts = self._rows.get(measurement, [])
        parts.sort(key=lambda part: part.time_s[0] if isinstance(part, Table) else part[0])

    def __bool__(self) -> bool:
        return bool(self._rows)

    def detach(self) -> "RowBuffer":
        """Move the rows to a new buffer, so that another thread can make the tables."""
        other = RowBuffer()
        other._rows, self._rows = self._rows, {}
        return other

    def extend(self, other: "RowBuffer") -> None:
        """Add the rows of another buffer."""
        for measurement, rows in other._rows.items():
            self._rows.setdefault(measurement, []).extend(rows)

    def drain(self) -> list[Table]:
        """All rows since the last call."""
        pending, self._rows = self._rows, {}
        return [_joined(measurement, parts) for measurement, parts in pending.items()]


def _joined(measurement: Measurement, parts: Sequence[Any]) -> Table:
    """Tables and single rows as one table, in their order."""
    tables: list[Table] = []
    for kind, run in groupby(parts, type):
        alike = list(run)
        tables += alike if kind is Table else [_tabled(measurement, alike)]
    return concatenate(tables)


def _tabled(measurement: Measurement, rows: Sequence[_Row]) -> Table:
    columns = {}
    for name in {name for _, row in rows for name in row}:
        missing = "" if measurement.fields.get(name) == "text" else np.nan
        columns[name] = [row.get(name, missing) for _, row in rows]
    return measurement.table([t for t, _ in rows], **columns)
