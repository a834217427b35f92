"""A rolling window of rows, kept in a ring buffer."""

import numpy as np
from numpy.typing import ArrayLike

from rampwatch.core.arrays import Bools, Floats, Ints
from rampwatch.core.state import State, Stateful


class Window(Stateful):
    """The last ``length`` rows of ``width`` values; rows not yet seen are NaN."""

    STATE = ("rows", "count")
    ANY_LENGTH = ("rows",)

    def __init__(self, length: int, width: int) -> None:
        if length < 1 or width < 1:
            raise ValueError("a window needs at least one row and one column")
        self.rows = np.full((length, width), np.nan)
        self.count = 0
        """Rows seen so far; row ``k`` is kept in ``rows[k % length]``."""

    def __len__(self) -> int:
        return len(self.rows)

    def set_state(self, state: State) -> None:
        """Take over as many of the saved rows as fit."""
        length = len(self)
        super().set_state(state)
        self.resize(length)

    def push(self, row: ArrayLike) -> None:
        """Add one row."""
        self.rows[self.count % len(self.rows)] = row
        self.count += 1

    def extend(self, rows: Floats) -> None:
        """Add many rows, oldest first."""
        self.count += len(rows)
        write_ring(self.rows, self.count, rows)

    def skip(self, count: int) -> None:
        """Add ``count`` missing rows."""
        if count:
            self.count += count
            self.rows[self.slots(min(count, len(self)))] = np.nan

    def renumber(self, by: int) -> None:
        """Add ``by`` to the number of every row."""
        self.rows, self.count = np.roll(self.rows, by, axis=0), self.count + by

    def resize(self, length: int) -> None:
        """Keep ``length`` rows from now on, with as many of the present ones as fit."""
        if length != len(self):
            kept = self.last(length)
            self.rows = np.full((length, kept.shape[1]), np.nan)
            self.count -= len(kept)
            self.extend(kept)

    def back(self, lag: int) -> Floats:
        """A view of the row ``lag`` before the newest, for ``lag`` under the window's length."""
        return self.rows[(self.count - 1 - lag) % len(self.rows)]

    def last(self, count: int | None = None) -> Floats:
        """A copy of the newest ``count`` rows (all by default), oldest first."""
        return read_ring(self.rows, self.count, len(self.rows) if count is None else count)

    def slots(self, count: int) -> Ints:
        """Where in ``rows`` the newest ``count`` rows are, oldest first."""
        return np.arange(self.count - count, self.count) % len(self)


def write_ring(ring: np.ndarray, stop: int, rows: np.ndarray) -> None:
    """Put rows into a ring, the last of them as number ``stop - 1``."""
    rows = rows[-len(ring) :]
    start = (stop - len(rows)) % len(ring)
    room = len(ring) - start
    ring[start : start + len(rows)] = rows[:room]
    if room < len(rows):
        ring[: len(rows) - room] = rows[room:]


def read_ring(ring: np.ndarray, stop: int, count: int) -> np.ndarray:
    """A copy of up to ``count`` rows of a ring, the last of them being number ``stop - 1``."""
    count = min(count, len(ring))
    start = (stop - count) % len(ring)
    return np.concatenate((ring[start : start + count], ring[: max(start + count - len(ring), 0)]))


def as_rows(values: ArrayLike, width: int) -> Floats:
    """One tick or many as a (ticks, width) array in which anything not finite is NaN."""
    rows = np.asarray(values, dtype=float)
    if rows.ndim < 2 and (width == 1 or rows.size == width):
        rows = rows.reshape(-1, width)
    if rows.ndim != 2 or rows.shape[1] != width:
        raise ValueError(f"expected {width} values a tick, one a sensor, but got shape {rows.shape}")
    rows = np.array(rows, order="C")
    if np.count_nonzero(infinite := np.isinf(rows)):
        rows[infinite] = np.nan
    return rows


def as_mask(mask: ArrayLike | None, rows: Floats) -> Bools:
    """A flag for each value of ``rows``; all false if none are given."""
    if mask is None:
        return np.zeros(rows.shape, dtype=bool)
    return np.ascontiguousarray(np.reshape(mask, rows.shape), dtype=bool)
