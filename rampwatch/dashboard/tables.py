"""Table operations in chunks, since numpy holds the GIL through a whole column of text."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rampwatch.core.arrays import Bools, Floats
from rampwatch.core.results import Table

_PIECE = 5000


def _in_pieces(column: np.ndarray, work: Callable[[np.ndarray], np.ndarray]) -> Any:
    return np.concatenate([work(column[k : k + _PIECE]) for k in range(0, max(len(column), 1), _PIECE)])


def tag_is(table: Table, tag: str, text: str) -> Bools:
    """The rows with this tag."""
    return _in_pieces(table[tag], lambda piece: piece == text)


def tag_numbers(table: Table, tag: str) -> Floats:
    """A numeric tag as numbers."""
    return _in_pieces(table[tag], lambda piece: piece.astype(float))
