"""The check that data files hold readings, before a command acts on them."""

from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import TypeVar

from rampwatch.core.errors import DataError

_Item = TypeVar("_Item")


def peek_readings(items: Iterator[_Item], files: Sequence[Path]) -> tuple[_Item, Iterator[_Item]]:
    """The first item read from ``files``, and all items including it. Raises DataError if there is none."""
    if (first := next(items, None)) is None:
        raise DataError(f"{', '.join(map(str, files))}: no readings in it")
    return first, chain([first], items)
