"""A long table kept in a temporary file, to be read back a piece at a time by any thread."""

import os
import tempfile
import weakref
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rampwatch.core.arrays import Ints
from rampwatch.core.errors import RampwatchError

PIECE_ROWS = 8192


class Piece(NamedTuple):
    """Consecutive rows. A column that does not change within the piece, as most don't at night, takes no
    room. Each cell is the 64 bits of a number, as an integer.
    """

    start: int
    """The position of its first row in the table."""
    steady: Ints
    """A whole row, which is right for every column but ``varying``."""
    varying: Ints
    cells: Ints
    """The ``varying`` columns of each row."""

    def column(self, number: int, kind: type = np.float64) -> np.ndarray:
        if number in self.varying:
            return self.cells[:, self.varying.searchsorted(number)].copy().view(kind)
        return np.full(len(self.cells), self.steady[number]).view(kind)


class Spool:
    """``append`` the rows, ``finish``, and read. The file has no name, so it can't outlive the process."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(buffering=0, prefix="rampwatch-")  # noqa: SIM115
        self.close = weakref.finalize(self, self._file.close)
        self._waiting: list[Ints] = []
        self._offsets = [0]
        self._rows = self.width = 0

    def __len__(self) -> int:
        return self._rows

    def append(self, *columns: np.ndarray) -> None:
        """Arrays with the same number of rows, side by side. All their numbers are of 64 bits."""
        rows = np.hstack([np.ascontiguousarray(c).view(np.int64).reshape(len(c), -1) for c in columns])
        self.width = rows.shape[1]
        while len(rows):
            room = PIECE_ROWS - self._rows % PIECE_ROWS
            self._waiting.append(rows[:room])
            self._rows, rows = self._rows + len(rows[:room]), rows[room:]
            if self._rows % PIECE_ROWS == 0:
                self.finish()

    def finish(self) -> None:
        """Write the rows that wait."""
        if not self._waiting:
            return
        rows, self._waiting = np.concatenate(self._waiting), []
        is_varying = (rows != rows[0]).any(axis=0)
        packed = np.concatenate([rows[0], is_varying, rows[:, is_varying].ravel()]).data.cast("B")
        self._offsets.append(self._offsets[-1] + len(packed))
        try:
            while packed:
                packed = packed[self._file.write(packed) :]
        except OSError as error:
            raise RampwatchError(
                f"{tempfile.gettempdir()}: can't write a temporary file ({error.strerror}) after "
                f"{self._rows:,} ticks; free some space, or set TMPDIR to a folder on a larger disk"
            ) from None

    def pieces(self, start: int, end: int) -> Iterator[Piece]:
        """The rows from position ``start`` up to ``end``."""
        while start < min(end, self._rows):
            number, skipped = divmod(start, PIECE_ROWS)
            offset, length = self._offsets[number], min(self._rows - number * PIECE_ROWS, PIECE_ROWS)
            packed = os.pread(self._file.fileno(), self._offsets[number + 1] - offset, offset)
            words = np.frombuffer(packed, np.int64)
            varying = words[self.width : 2 * self.width].nonzero()[0]
            cells = words[2 * self.width :].reshape(length, len(varying))[skipped : skipped + end - start]
            yield Piece(start, words[: self.width], varying, cells)
            start += len(cells)
