"""Results as CSV files."""

import csv
import math
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from rampwatch.connectors.file_sink import FileSink, partial_path
from rampwatch.core.iso_time import iso_times
from rampwatch.core.results import Measurement, Table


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


class CsvSink(FileSink):
    """Writes ``<measurement>.csv`` files."""

    SUFFIX = ".csv"

    def __init__(
        self, folder: Path, site: str, period_s: float, expected: Iterable[Measurement] = ()
    ) -> None:
        self._unit = "s" if period_s == round(period_s) else "ms"
        self._widths: dict[Path, int] = {}
        super().__init__(folder, site, expected)

    def _create(self, path: Path, columns: list[str]) -> None:
        write_csv(path, columns, [])
        self._widths[path] = len(columns)

    def _convert(self, tables: list[Table]) -> dict[str, Any]:
        from rampwatch.connectors.arrow_columns import arrow_columns, coded_texts

        time_s = np.concatenate([table.time_s for table in tables])
        is_new = np.diff(time_s, prepend=np.nan) != 0
        times = iso_times(time_s[is_new], self._unit)
        columns = arrow_columns(tables, self._site, safe_text)
        return {"time": coded_texts(times, np.cumsum(is_new) - 1), **columns}

    def _append(self, path: Path, rows: Any) -> None:
        import pyarrow as pa
        from pyarrow import csv as arrow_csv

        if added := rows.column_names[self._widths[path] :]:
            _add_columns(path, added)
            self._widths[path] = rows.num_columns
        text = pa.BufferOutputStream()
        arrow_csv.write_csv(rows, text, arrow_csv.WriteOptions(include_header=False, batch_size=4096))
        with open(path, "ab") as file:
            file.write(text.getvalue())


def _add_columns(path: Path, names: list[str]) -> None:
    """Append empty columns to a file, and leave its existing cells unchanged."""
    wider = partial_path(path)
    with open(path, "rb") as old, open(wider, "wb") as new:
        new.write(",".join([old.readline().decode().rstrip("\n"), *names]).encode() + b"\n")
        ending, in_quotes = b"," * len(names) + b"\n", False
        for line in old:
            in_quotes ^= bool(line.count(b'"') % 2)
            new.write(line if in_quotes else line[:-1] + ending)
    wider.replace(path)
