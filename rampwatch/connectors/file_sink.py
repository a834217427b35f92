"""What the sinks that write a file for each measurement have in common."""

import os
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, ClassVar, Self

from rampwatch.core.errors import RampwatchError
from rampwatch.core.results import Measurement, Table

_BUFFERED_ROWS = 20_000
_BUFFERED_TABLES = 200
_QUEUED_BATCHES = 8


class FileSink:
    """Writes a file for each measurement into a folder. Call it with tables, inside a ``with`` block.

    The measurements in ``expected`` get a file even if they get no row. A file has every column that any
    of its tables had; one that comes late is added on the right.

    A thread does the writing. If that fails, nothing more is written, and the next call raises the error.
    """

    SUFFIX: ClassVar[str]

    def __init__(self, folder: Path, site: str, expected: Iterable[Measurement] = ()) -> None:
        self._folder, self._site = folder, site
        self._measurements: dict[str, Measurement] = {}
        self._columns: dict[str, list[str]] = {}
        self._pending: dict[str, list[Table]] = {}
        self._handed_over: dict[str, int] = {}
        self._writer = ThreadPoolExecutor(1, "files")
        self._jobs: deque[Future[None]] = deque()
        self._error: Exception | None = None
        self.rows: dict[str, int] = {}
        """Rows so far, by measurement."""
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise RampwatchError(
                f"{folder}: can't make this folder ({error.strerror}); choose another"
            ) from None
        for measurement in expected:
            self._add(measurement)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.flush()
        finally:
            self._writer.shutdown()

    def __call__(self, tables: Iterable[Table]) -> None:
        self._wait(_QUEUED_BATCHES)
        for table in tables:
            name = table.measurement.name
            if name not in self.rows:
                self._add(table.measurement)
            pending = self._pending.setdefault(name, [])
            pending.append(table)
            self.rows[name] += len(table)
            if (
                self.rows[name] - self._handed_over[name] >= _BUFFERED_ROWS
                or len(pending) >= _BUFFERED_TABLES
            ):
                self._hand_over(name)

    def summary(self) -> str:
        """The rows so far, in words."""
        return (
            ", ".join(f"{name} {rows:,}" for name, rows in sorted(self.rows.items())) + " rows"
            if self.rows
            else "no rows"
        )

    def flush(self) -> None:
        """Write what is buffered, and wait for that."""
        for name in list(self._pending):
            self._hand_over(name)
        self._wait(0)

    def _create(self, path: Path, columns: list[str]) -> None:
        """Replace any earlier file."""
        raise NotImplementedError

    def _convert(self, tables: list[Table]) -> dict[str, Any]:
        """Tables that have the same columns, as Arrow arrays by name."""
        raise NotImplementedError

    def _append(self, path: Path, rows: Any) -> None:
        """Write an Arrow table, which may have more columns than the last. It runs on the thread."""
        raise NotImplementedError

    def _path(self, name: str) -> Path:
        return self._folder / f"{name}{self.SUFFIX}"

    def _add(self, measurement: Measurement) -> None:
        name, columns = measurement.name, ["time", "site", *measurement.tags, *measurement.fields]
        self._create(self._path(name), columns)
        self._measurements[name], self._columns[name] = measurement, columns
        self.rows[name] = self._handed_over[name] = 0

    def _hand_over(self, name: str) -> None:
        """Do here what needs the interpreter, so that the thread hardly does."""
        import pyarrow as pa

        tables, measurement, columns = (
            self._pending.pop(name, []),
            self._measurements[name],
            self._columns[name],
        )
        for each in dict.fromkeys(table.measurement for table in tables):
            measurement = measurement.union(each)
            columns += [column for column in (*each.tags, *each.fields) if column not in columns]
        self._measurements[name], self._handed_over[name] = measurement, self.rows[name]
        tables = tables or [measurement.table([], **dict.fromkeys(measurement.tags, ()))]
        arrays = self._convert([table.widen(measurement) for table in tables])
        self._queue(self._append, self._path(name), pa.table([arrays[each] for each in columns], columns))

    def _queue(self, job: Callable[..., None], path: Path, *arguments: Any) -> None:
        self._wait(_QUEUED_BATCHES - 1)
        self._jobs.append(self._writer.submit(self._attempt, job, path, *arguments))

    def _attempt(self, job: Callable[..., None], path: Path, *arguments: Any) -> None:
        try:
            if self._error is None:
                job(path, *arguments)
        except OSError as error:
            self._error = OSError(error.errno, os.strerror(error.errno), str(path)) if error.errno else error
        except Exception as error:
            self._error = error

    def _wait(self, most_jobs: int) -> None:
        while len(self._jobs) > most_jobs:
            self._jobs.popleft().result()
        if self._error:
            raise self._error


def partial_path(path: Path) -> Path:
    """Where a file is written until it is whole."""
    return path.with_name(f".{path.name}.partial")
