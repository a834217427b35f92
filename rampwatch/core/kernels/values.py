"""The values that an interpreted kernel works on: Python's numbers, and records as C structures.

Like a compiled kernel's and unlike numpy's, Python's numbers widen to 64 bits, count True as 1 in a sum, and
refuse to divide by 0. A structure shares its record's memory, and its fields are ten times quicker to reach.
"""

import ctypes
from collections.abc import Callable, Iterator
from functools import cache, cached_property
from typing import Any

import numpy as np

FIELD = "field_"
"""``record["name"]`` is the structure's attribute of that name, with this in front."""
_NO_INTEGER = -(2**63)


def plain(value: Any) -> Any:
    """A value of numpy's as the interpreter needs it."""
    convert = _PLAIN.get(type(value))
    return convert(value) if convert else value


def returned(value: Any) -> Any:
    """A kernel's result as its caller needs it."""
    if isinstance(value, tuple):
        return getattr(type(value), "_make", tuple)(map(returned, value))
    if isinstance(value, ctypes.Structure):
        return np.frombuffer(memoryview(value).cast("B"), value.dtype)[0]
    return np.asarray(value) if isinstance(value, _Records) else value


def whole(number: float, rounded: Callable[[float], int] = int) -> int:
    """NaN and infinity give a meaningless integer, and raise nothing."""
    try:
        return rounded(number)
    except (OverflowError, ValueError):
        return _NO_INTEGER


class _Records(np.ndarray):
    """An array of records, which gives them as structures."""

    def __getitem__(self, key: Any) -> Any:
        return self._rows[key] if type(key) is int else plain(np.asarray(self)[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        np.asarray(self)[key] = returned(value)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._rows)

    def __getattr__(self, name: str) -> Any:
        if not name.startswith(FIELD):
            raise AttributeError(name)
        return self[name.removeprefix(FIELD)]

    @cached_property
    def _rows(self) -> Any:
        array = np.asarray(self)
        if self.ndim > 1 or not self.flags.c_contiguous:
            return [*map(plain, array)]
        rows = (_structure(self.dtype) * len(self)).from_address(self.ctypes.data)
        rows.owner = self.base
        return rows


@cache
def _structure(dtype: np.dtype) -> Any:
    fields: Any = dtype.fields
    layout: Any = {
        "names": [FIELD + name for name in fields],
        "formats": [field[0] for field in fields.values()],
        "offsets": [field[1] for field in fields.values()],
        "itemsize": dtype.itemsize,
    }
    base: Any = np.ctypeslib.as_ctypes_type(np.dtype(layout))
    members: dict[str, Any] = {"dtype": dtype}
    for name, kind, offset in zip(layout["names"], layout["formats"], layout["offsets"], strict=True):
        if kind.shape:
            members[name] = _array_field(kind, offset)
        elif kind.kind in "iu":
            members[name] = _integer_field(getattr(base, name))
    return type("Record", (base,), members)


def _array_field(kind: np.dtype, offset: int) -> property:
    def get(record: Any) -> np.ndarray:
        return np.ndarray(kind.shape, kind.base, record, offset)

    return property(get, lambda record, value: np.copyto(get(record), value, "unsafe"))


def _integer_field(field: Any) -> property:
    return property(field.__get__, lambda record, value: field.__set__(record, whole(value)))


_PLAIN: dict[type, Callable[[Any], Any]] = {
    np.bool_: bool,
    **{np.dtype(code).type: int for code in np.typecodes["AllInteger"]},
    **{np.dtype(code).type: float for code in "efd"},
    np.ndarray: lambda array: array.view(_Records) if array.dtype.names else array,
    np.void: lambda record: np.frombuffer(record, record.dtype).view(_Records)[0],
}
