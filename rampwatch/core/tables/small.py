"""Small tables with no times, such as the sensor list."""

from pathlib import Path
from typing import NamedTuple

from rampwatch.core.errors import DataError
from rampwatch.core.numbers import TYPED
from rampwatch.core.tables.encoding import MAX_TEXT_BYTES, decode
from rampwatch.core.tables.rows import Row, find_separator, read_sheets, split_rows
from rampwatch.core.tables.sources import Source, open_sources


class SmallTable(NamedTuple):
    rows: list[Row]
    """The rows that are not empty, titles and header included."""
    separator: str = ""


def read_tables(path: Path | str, encoding: str | None = None) -> list[SmallTable]:
    """A file's table, or those of its visible sheets. ``encoding`` is for text that is not Unicode."""
    with open_sources(path) as sources:
        return [table for source in sources for table in _tables(source, encoding)]


def _tables(source: Source, encoding: str | None) -> list[SmallTable]:
    if source.kind == "workbook":
        return [SmallTable(list(sheet.rows())) for sheet in read_sheets(source) if not sheet.hidden]
    data = source.rewound().read(MAX_TEXT_BYTES + 1)
    if len(data) > MAX_TEXT_BYTES:
        raise DataError(
            f"{source.name}: it is over {MAX_TEXT_BYTES >> 20} MB; check that it is the right file"
        )
    if source.kind == "parquet":
        return [_parquet(source.name, data)]
    text = decode(data, source.name, encoding, "save it as UTF-8, or name its encoding in [files] encoding")
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    separator = find_separator(lines[:300])
    return [SmallTable(list(split_rows(lines, separator)), separator)]


def _parquet(name: str, data: bytes) -> SmallTable:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        table = parquet.ParquetFile(pa.BufferReader(data)).read(use_threads=False)
        table.validate(full=True)
        records = [table.column_names, *zip(*(column.to_pylist() for column in table.columns), strict=True)]
    except (pa.ArrowException, ValueError, OverflowError) as error:
        raise DataError(f"{name}: it can't be read as Parquet ({error}); copy or export it again") from None
    cells = (["" if v is None else str(v) + TYPED * isinstance(v, float) for v in row] for row in records)
    return SmallTable([Row(line, row) for line, row in enumerate(cells, 1) if any(row)])
