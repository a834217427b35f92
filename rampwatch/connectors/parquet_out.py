"""Results as Parquet files."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from rampwatch.connectors.arrow_columns import arrow_columns, timestamps
from rampwatch.connectors.file_sink import FileSink, partial_path
from rampwatch.core.results import Measurement, Table

_ROW_GROUP_BYTES = 4_000_000


class ParquetSink(FileSink):
    """Writes ``<measurement>.parquet`` files. Each gets its name at the end, once it is whole."""

    SUFFIX = ".parquet"

    def __init__(
        self, folder: Path, site: str, period_s: float, expected: Iterable[Measurement] = ()
    ) -> None:
        self._files: dict[Path, _File] = {}
        super().__init__(folder, site, expected)

    def __exit__(self, *_: object) -> None:
        try:
            for name in self.rows:
                self._hand_over(name)
                self._queue(self._finish, self._path(name))
            self.flush()
        finally:
            self._writer.shutdown()
            for file in self._files.values():
                file.discard()

    def _create(self, path: Path, columns: list[str]) -> None:
        path.unlink(missing_ok=True)

    def _convert(self, tables: list[Table]) -> dict[str, Any]:
        time_s = np.concatenate([table.time_s for table in tables])
        return {"time": timestamps(time_s), **arrow_columns(tables, self._site)}

    def _append(self, path: Path, rows: Any) -> None:
        if path not in self._files:
            self._files[path] = _File(partial_path(path))
        self._files[path].add(rows)

    def _finish(self, path: Path) -> None:
        self._files[path].finish(path)
        del self._files[path]


class _File:
    """A file that is being written. Rows wait until they fill a row group."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._schema: Any = None
        self._stream: Any = None
        self._writer: Any = None
        self._waiting: list[pa.Table] = []
        self._waiting_bytes = 0

    def add(self, rows: pa.Table) -> None:
        if self._schema is None:
            self._open(rows.schema)
        elif rows.schema != self._schema:
            self._widen(rows.schema)
        self._waiting.append(rows)
        self._waiting_bytes += rows.get_total_buffer_size()
        if self._waiting_bytes >= _ROW_GROUP_BYTES:
            self._write()

    def finish(self, path: Path) -> None:
        self._close()
        self._path.replace(path)

    def discard(self) -> None:
        for each in filter(None, (self._writer, self._stream)):
            with suppress(OSError, pa.ArrowException):
                each.close()
        with suppress(OSError):
            self._path.unlink()

    def _open(self, schema: pa.Schema) -> None:
        # Measured values seldom repeat, and looking for repeats takes longer than writing them.
        coded = [field.name for field in schema if field.type != pa.float64()]
        self._schema, self._stream = schema, pa.OSFile(os.fsencode(self._path), "wb")
        self._writer = parquet.ParquetWriter(self._stream, schema, use_dictionary=coded)

    def _write(self) -> None:
        waiting, self._waiting, self._waiting_bytes = self._waiting, [], 0
        if any(map(len, waiting)):
            self._writer.write_table(pa.concat_tables(waiting).unify_dictionaries())

    def _close(self) -> None:
        self._write()
        self._writer.close()
        self._stream.close()

    def _widen(self, schema: pa.Schema) -> None:
        """Copy the rows so far into a new file that has more columns."""
        self._close()
        with open(self._path, "rb") as stream:
            self._path.unlink()
            self._open(schema)
            old = parquet.ParquetFile(stream)
            for group in map(old.read_row_group, range(old.num_row_groups)):
                added = [pa.nulls(len(group), kind) for kind in schema.types[group.num_columns :]]
                self._writer.write_table(pa.table([*group.columns, *added], schema=schema))
