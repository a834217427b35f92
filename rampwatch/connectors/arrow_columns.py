"""Result tables as Arrow arrays, with nulls where undefined.

The arrays are built from buffers, since ``pyarrow.array`` imports pandas.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import count

import numpy as np
import pyarrow as pa

from rampwatch.core.arrays import Bools, Floats, Ints
from rampwatch.core.results import FieldKind, Table


def arrow_columns(
    tables: Sequence[Table], site: str, spell: Callable[[str], str] = str
) -> dict[str, pa.Array]:
    """``site``, the tags and the fields of tables of one measurement, end to end.

    Texts are dictionary-coded, and each distinct one goes through ``spell``.
    """
    measurement = tables[0].measurement
    columns = {"site": coded_texts([spell(site)], np.zeros(sum(map(len, tables)), dtype=np.int32))}
    for name in (*measurement.tags, *measurement.fields):
        parts, kind = [table.columns[name] for table in tables], measurement.fields.get(name, "text")
        columns[name] = _texts(parts, spell) if kind == "text" else _numbers(np.concatenate(parts), kind)
    return columns


def timestamps(time_s: Floats) -> pa.Array:
    """In UTC, to the millisecond."""
    return _array(pa.timestamp("ms", "UTC"), np.round(time_s * 1000).astype(np.int64))


def coded_texts(words: Sequence[str], codes: np.ndarray, defined: Bools | None = None) -> pa.Array:
    """The word at each code."""
    encoded = [word.encode() for word in words]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    dictionary = pa.StringArray.from_buffers(
        len(words), pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))
    )
    indices = _array(pa.int32(), codes.astype(np.int32, copy=False), defined)
    return pa.DictionaryArray.from_arrays(indices, dictionary, safe=False)


def _texts(parts: list[np.ndarray], spell: Callable[[str], str]) -> pa.Array:
    code_of: dict[str, int] = defaultdict(count().__next__, {"": -1})
    # Most tags are the very same array in report after report.
    coded: dict[int, Ints] = {}
    for part in parts:
        if id(part) not in coded:
            coded[id(part)] = np.fromiter(map(code_of.__getitem__, part.tolist()), np.int32, len(part))
    codes = np.concatenate([coded[id(part)] for part in parts])
    return coded_texts([spell(word) for word in code_of if word], np.maximum(codes, 0), codes >= 0)


def _numbers(values: Floats, kind: FieldKind) -> pa.Array:
    defined = ~np.isnan(values)
    if kind == "float":
        return _array(pa.float64(), values.astype(float, copy=False), defined)
    if kind == "int":
        return _array(pa.int64(), np.where(defined, values, 0).astype(np.int64), defined)
    return _array(pa.bool_(), values != 0, defined)


def _array(kind: pa.DataType, values: np.ndarray, defined: Bools | None = None) -> pa.Array:
    valid = None if defined is None or defined.all() else _bits(defined)
    data = _bits(values) if values.dtype == bool else pa.py_buffer(values)
    return pa.Array.from_buffers(kind, len(values), [valid, data])


def _bits(flags: Bools) -> pa.Buffer:
    return pa.py_buffer(np.packbits(flags, bitorder="little"))
