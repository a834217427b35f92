"""Batches from delimited text, workbooks and Parquet."""

import io
import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import TextIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from rampwatch.config.files import FileOptions
from rampwatch.connectors.files.batches import BATCH_CELLS, MAX_COLUMNS, Batch, check_width
from rampwatch.connectors.files.header import find_head
from rampwatch.connectors.files.names import Names
from rampwatch.connectors.files.sections import Sections
from rampwatch.core.errors import DataError
from rampwatch.core.numbers import is_number
from rampwatch.core.tables import encoding as text
from rampwatch.core.tables.notes import Notes, listing, option
from rampwatch.core.tables.rows import MAX_LINES_IN_CELL, find_separator, read_sheets, split_rows
from rampwatch.core.tables.sources import Source
from rampwatch.core.text import clean

BLOCK_CHARS = 1 << 21
MAX_LINE_CHARS = 1 << 23
HEAD_ROWS = 300


class Table:
    """Iterate over it for a source's batches."""

    def __init__(self, source: Source, names: Names, options: FileOptions, notes: Notes) -> None:
        self._source, self._names, self._options, self._notes = source, names, options, notes
        self.separator = ""
        """The separator of a text file, once reading has begun."""

    def __iter__(self) -> Iterator[Batch]:
        return {"text": self._text, "workbook": self._workbook, "parquet": self._parquet}[self._source.kind]()

    def _text(self) -> Iterator[Batch]:
        encoding, errors = self._encoding()
        file = io.TextIOWrapper(self._source.rewound(), encoding, errors)
        try:
            yield from self._delimited(file)
        except UnicodeError:
            raise DataError(
                f"it is not valid {encoding}; name its encoding with {option('encoding')}"
            ) from None
        finally:
            # Closing the wrapper would close the source, which may have to be read again.
            with suppress(ValueError):
                file.detach()

    def _encoding(self) -> tuple[str, str]:
        head = self._source.head
        encoding = text.marked_encoding(head) or self._options.encoding
        if not encoding and text.is_binary(head):
            raise DataError("it is neither text, Parquet nor a workbook; export it as CSV")
        if not encoding and not text.is_utf8(head):
            encoding = text.code_page_with(head, [*self._names.ids, *self._options.columns])
            self._notes.remark(
                f"not UTF-8, so read as {encoding or 'cp1252'}; {option('encoding')} names another encoding",
                logging.INFO,
            )
        encoding = encoding or "utf-8"
        return encoding, text.WESTERN if encoding.startswith("utf-8") else "replace"

    def _delimited(self, file: TextIO) -> Iterator[Batch]:
        head: list[str] = []
        size, filled, given = 0, 0, self._options.header_line or 0
        while filled < HEAD_ROWS and (size < BLOCK_CHARS or filled < 12) and (line := _read_line(file)):
            head.append(line)
            size, filled = size + len(line), filled + (len(head) > given and bool(line.strip()))
            if len(head) > 100_000:
                raise DataError(f"its first {len(head) - 1:,} lines hold no table; remove them")
        self.separator = separator = self._options.separator or find_separator(head[max(0, given - 1) :])
        check_width(max((_width(line, separator) for line in head[max(0, given - 1) :]), default=0))
        found = find_head(split_rows(head, separator), self._names, self._options)
        header, first = found.header, found.first
        if not header and not first:
            if any(len(row.cells) == 1 and is_number(row.cells[0]) for row in found.rows[:3]):
                raise DataError(
                    "it has no times, only one column of numbers; add a column of dates and times"
                )
            if filled:
                raise DataError(
                    "no table of times and readings starts in its first lines; "
                    f"give {option('separator')} or {option('header_line')}"
                )
            return
        sections = Sections(found, self._options, separator, self._notes)
        start = header.line if header else first.line if first else 1
        rows = islice(split_rows(head[start - 1 :], separator, start), bool(header), None)
        start = next((row.line for row in rows if not sections.takes_as_details(row)), len(head) + 1)
        block = "".join(head[start - 1 :])
        while block := block + _read_block(file, block, len(sections.names)):
            if not block.endswith("\n"):
                block = self._ended(block, start, sections)
            batch = _parse_regular(block, start, separator, sections)
            yield from [batch] if batch else sections.batches(split_rows(block.split("\n"), separator, start))
            start, block = start + block.count("\n"), ""

    def _ended(self, block: str, start: int, sections: Sections) -> str:
        """Drop a short last line with no line end: it was still being written, and may be cut."""
        before, end, last = block.rpartition("\n")
        rows = list(split_rows([last], self.separator))
        if rows and 1 < len(rows[0].cells) < sections.needed and not last.count('"') % 2:
            self._notes.count("row left out for being cut short", 1, f"line {start + block.count(chr(10))}")
            return before + end
        return block + "\n"

    def _workbook(self) -> Iterator[Batch]:
        found = []
        for sheet in read_sheets(self._source, self._options.sheet):
            head = find_head(islice(sheet.rows(), HEAD_ROWS), self._names, self._options)
            if head.first:
                cells = chain(head.first.cells, head.header.cells if head.header else ())
                start = head.header.line + 1 if head.header else head.first.line
                found.append(((not sheet.hidden, any(map(self._names.is_listed, cells))), sheet, head, start))
        chosen = [entry for entry in found if entry[0] == max(entry[0] for entry in found)]
        if len(chosen) > 1 and self._options.sheet != "*":
            raise DataError(
                f"several sheets hold readings: {listing(entry[1].name for entry in chosen)}; "
                f"name one with {option('sheet')}, or give '*' for all"
            )
        if others := [entry[1].name for entry in found if entry[0] != chosen[0][0]]:
            self._notes.remark(
                f"sheet(s) left out: {listing(others)}; {option('sheet')} picks another", logging.WARNING
            )
        for _, sheet, head, start in chosen:
            sections = Sections(head, self._options, "", self._notes)
            yield from sections.batches(row for row in sheet.rows() if row.line >= start)

    def _parquet(self) -> Iterator[Batch]:
        from pyarrow import parquet

        try:
            file = parquet.ParquetFile(self._source.rewound(), buffer_size=1 << 16, pre_buffer=False)
            check_width(file.metadata.num_columns)
            names = tuple(clean(name) for name in file.schema_arrow.names)
            details = (tuple(map(_field_unit, file.schema_arrow)),)
            size, start = max(16, BATCH_CELLS // max(1, len(names))), 1
            for part in file.iter_batches(size, use_threads=False):
                part.validate(full=True)
                columns = [_plain_column(column) for column in part.columns]
                yield Batch(names, details, columns, np.arange(start, start + len(part)))
                start += len(part)
        except (pa.ArrowException, UnicodeError) as error:
            raise DataError(f"it can't be read as Parquet ({error}); copy or export it again") from None


def _width(line: str, separator: str) -> int:
    return len(line.split()) if separator == " " else line.rstrip(separator + "\n").count(separator) + 1


def _field_unit(field: pa.Field) -> str:
    notes = {key.lower(): text for key, text in (field.metadata or {}).items()}
    return notes.get(b"unit", notes.get(b"units", b"")).decode(errors="replace")


def _read_line(file: TextIO) -> str:
    line = file.readline(MAX_LINE_CHARS)
    if len(line) == MAX_LINE_CHARS:
        raise DataError(f"it has a line of over {MAX_LINE_CHARS:,} characters; check that it is a table")
    return line


def _read_block(file: TextIO, before: str, width: int) -> str:
    """Whole lines, and if possible whole quoted cells."""
    # Each column of a block has a fixed cost, so a very wide file gets larger blocks.
    block = file.read(BLOCK_CHARS * min(1 + width // 2000, 8)) + _read_line(file)
    quotes = before.count('"') + block.count('"')
    for _ in range(MAX_LINES_IN_CELL if quotes % 2 else 0):
        block += (line := _read_line(file))
        if line.count('"') % 2:
            break
    return block


def _parse_regular(block: str, start: int, separator: str, sections: Sections) -> Batch | None:
    """The fast path, for a block in which every line is a row of the same width; else None."""
    if sections.below_header or separator == " " or f'{separator} "' in block or "\n#" in block:
        return None
    if block.startswith("#") or _has_cell(block, sections.anchor):
        return None
    first = next(split_rows([block[: block.find("\n")]], separator), None)
    if first is None or not sections.needed <= len(first.cells) <= MAX_COLUMNS:
        return None
    keys, width, data = [str(i) for i in range(len(first.cells))], len(sections.names), block.encode()
    try:
        table = csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=keys),
            csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types=dict.fromkeys(keys, pa.string()), null_values=[""], strings_can_be_null=True
            ),
        )
    except pa.ArrowInvalid:
        return None
    count = len(table)
    columns = [
        column.chunk(0) if column.num_chunks == 1 else column.combine_chunks() for column in table.columns
    ]
    if count != block.count("\n") or any(column.null_count < count for column in columns[width:]):
        return None
    columns = columns[:width] + [pa.nulls(count, pa.string())] * (width - len(columns))
    return sections.batch(columns, np.arange(start, start + count))


def _has_cell(block: str, name: str) -> bool:
    return bool(name) and name in (low := block.lower()) and bool(re.search(rf"{re.escape(name)}(?!\w)", low))


def _plain_column(column: pa.Array) -> pa.Array:
    """Keep floats and cast all else to text, so that the same code reads times and ids of every format."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        return _plain_column(column.dictionary_decode())
    if pa.types.is_floating(kind):
        return column.cast(pa.float64())
    if pa.types.is_timestamp(kind) and kind.tz:
        return pc.utf8_replace_slice(column.cast(pa.timestamp(kind.unit)).cast(pa.string()), 99, 99, "Z")
    try:
        return column.cast(pa.string())
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        return pa.nulls(len(column), pa.string())
