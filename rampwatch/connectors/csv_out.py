"""Results as CSV files."""

import csv
import math
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self, TextIO

import numpy as np

from rampwatch.core.errors import RampwatchError
from rampwatch.core.iso_time import iso_times
from rampwatch.core.results import Measurement, Table, concatenate

_BUFFERED_ROWS = 20_000


def safe_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if not text.startswith(("=", "+", "-", "@", "\t", "\r")):
        return text
    try:
        float(text)
    except ValueError:
        return f"'{text}"
    return text


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return safe_text(value)
    return "" if isinstance(value, float | np.floating) and not math.isfinite(value) else value


def write_csv(target: str | Path | TextIO, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a small table. NaN, infinity and None become empty cells."""
    with ExitStack() as stack:
        if isinstance(target, str | Path):
            target = stack.enter_context(open(target, "w", encoding="utf-8", newline=""))
        writer = csv.writer(target, lineterminator="\n")
        writer.writerows([_cell(value) for value in row] for part in ([header], rows) for row in part)


class CsvSink:
    """Writes ``<measurement>.csv`` files into a folder. Call it with tables; close it at the end.

    The measurements in ``expected`` get a file even if they get no row. A file has every column that any
    of its tables had; one that comes late is added on the right.
    """

    def __init__(
        self, folder: Path, site: str, period_s: float, expected: Iterable[Measurement] = ()
    ) -> None:
        self._folder, self._site = folder, site
        self._unit = "s" if period_s == round(period_s) else "ms"
        self._pending: dict[str, list[Table]] = {}
        self._headers: dict[str, list[str]] = {}
        self._waiting = 0
        self.rows: dict[str, int] = {}
        """Rows so far, by measurement."""
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise RampwatchError(
                f"{folder}: can't make this folder ({error.strerror}); choose another"
            ) from None
        for measurement in expected:
            self._start(measurement)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.flush()

    def __call__(self, tables: Iterable[Table]) -> None:
        for table in tables:
            name = table.measurement.name
            if name not in self.rows:
                self._start(table.measurement)
            self._pending.setdefault(name, []).append(table)
            self.rows[name] += len(table)
            self._waiting += len(table)
            if self._waiting >= _BUFFERED_ROWS:
                self.flush()

    def summary(self) -> str:
        """The rows so far, in words."""
        return (
            ", ".join(f"{name} {rows:,}" for name, rows in sorted(self.rows.items())) + " rows"
            if self.rows
            else "no rows"
        )

    def flush(self) -> None:
        """Write what is buffered."""
        pending, self._pending, self._waiting = self._pending, {}, 0
        for tables in pending.values():
            self._append(concatenate(tables))

    def _start(self, measurement: Measurement) -> None:
        self.rows[measurement.name] = 0
        header = ["time", "site", *measurement.tags, *measurement.fields]
        self._headers[measurement.name] = header
        write_csv(self._folder / f"{measurement.name}.csv", header, [])

    def _append(self, table: Table) -> None:
        import pyarrow as pa
        from pyarrow import csv as arrow_csv

        def texts(values: Any) -> Any:
            coded = pa.array(values, pa.string()).dictionary_encode()
            words = [safe_text(word) or None for word in coded.dictionary.to_pylist()]
            return pa.array(words, pa.string()).take(coded.indices)

        times, index = np.unique(table.time_s, return_inverse=True)
        columns = {
            "time": pa.array(iso_times(times, self._unit), pa.string()).take(index),
            "site": pa.repeat(safe_text(self._site), len(table)),
        }
        types = {"float": pa.float64(), "int": pa.int64(), "bool": pa.bool_()}
        for name, values in table.columns.items():
            kind = table.measurement.fields.get(name, "text")
            columns[name] = texts(values) if kind == "text" else pa.array(values, mask=np.isnan(values))
            if kind != "text":
                columns[name] = columns[name].cast(types[kind], safe=False)
        path, header = self._folder / f"{table.measurement.name}.csv", self._headers[table.measurement.name]
        if added := [name for name in columns if name not in header]:
            _add_columns(path, added)
            header += added
        empty = pa.nulls(len(table), pa.string())
        rows = pa.table({name: columns.get(name, empty) for name in header})
        with open(path, "ab") as file:
            arrow_csv.write_csv(rows, file, arrow_csv.WriteOptions(include_header=False))


def _add_columns(path: Path, names: list[str]) -> None:
    """Append empty columns to a file, and leave its existing cells unchanged."""
    wider = path.with_name(f".{path.name}.partial")
    with open(path, "rb") as old, open(wider, "wb") as new:
        new.write(",".join([old.readline().decode().rstrip("\n"), *names]).encode() + b"\n")
        ending, in_quotes = b"," * len(names) + b"\n", False
        for line in old:
            in_quotes ^= bool(line.count(b'"') % 2)
            new.write(line if in_quotes else line[:-1] + ending)
    wider.replace(path)
