"""Rows of text cells from delimited text and from workbooks."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import Any, NamedTuple

from rampwatch.core.dates import time_kind
from rampwatch.core.errors import DataError
from rampwatch.core.numbers import TYPED, is_number
from rampwatch.core.tables.notes import listing, option
from rampwatch.core.tables.sources import Source
from rampwatch.core.text import clean, fold
from rampwatch.core.wording import quote

SEPARATORS = "\t;|, "
MAX_LINES_IN_CELL = 20
MAX_WORKBOOK_BYTES = 256 << 20
MAX_SHEET_CELLS = 30_000_000


class Row(NamedTuple):
    line: int
    cells: list[str]


class Sheet(NamedTuple):
    name: str
    hidden: bool
    values: list[list[Any]]

    def rows(self) -> Iterator[Row]:
        for line, values in enumerate(self.values, 1):
            if any(cells := [_text_of(value) for value in values]):
                yield Row(line, cells)


def split_rows(lines: Sequence[str], separator: str, first_line: int = 1) -> Iterator[Row]:
    """The rows that are not empty. A stray quote spoils its own line only."""
    i = 0
    while i < len(lines):
        line, used = lines[i].rstrip("\n"), 1
        if separator == " ":
            line = line.replace("\t", " ").strip()
        if '"' not in line:
            cells = line.split(None if separator == " " else separator)
        else:
            cells, used = _split_quoted(line, lines[i + 1 : i + MAX_LINES_IN_CELL], separator)
        if any(map(clean, cells)):
            yield Row(first_line + i, cells)
        i += used


def _split_quoted(line: str, following: Sequence[str], separator: str) -> tuple[list[str], int]:
    if line.count('"') % 2:
        lines = (text.rstrip("\n") + "\n" for text in (line, *following))
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            cells = next(reader)
        except csv.Error:
            return line.split(separator), 1
        # Two stray quotes, such as ditto marks, would swallow the rows between them.
        if reader.line_num > 1 and following[0].count(separator) >= max(len(cells) - 1, 2) <= line.count(
            separator
        ):
            return line.split(separator), 1
        return cells, reader.line_num
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True)), 1
    except csv.Error:
        return line.split(separator), 1


def find_separator(lines: Sequence[str]) -> str:
    """The separator that Excel's ``sep=`` line names, or else the one that gives the cleanest cells."""
    if lines and (hint := re.fullmatch(r'"?sep=([\t!#-/:-@^|~])"?[,;\s]*', lines[0], re.IGNORECASE)):
        return hint[1]
    filled = [line[:300] for line in lines if line.strip()]
    sample = filled[:5] + filled[5:][-25:]

    def tidiness(separator: str) -> float:
        rows = [row.cells[:12] for row in split_rows(sample, separator) if len(row.cells) > 1]
        # A title also splits cleanly at spaces, so the space must score clearly better.
        return sum(sum(map(_is_tidy, cells)) / len(cells) for cells in rows) * (
            0.7 if separator == " " else 1
        )

    return max(SEPARATORS, key=tidiness) if any(s in line for line in sample for s in SEPARATORS) else ","


def _is_tidy(cell: str) -> bool:
    return not re.search(r"[\t;|,]|\d +\d", cell.strip(" ")) or (
        "\t" not in cell and (is_number(cell) or time_kind(cell) == "stamp")
    )


def read_sheets(source: Source, wanted: str | int | None = None) -> list[Sheet]:
    """The sheets of a workbook, or only the one with this name or number."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    data = source.rewound().read(MAX_WORKBOOK_BYTES + 1)
    if len(data) > MAX_WORKBOOK_BYTES:
        raise DataError(f"{source.name}: it is over {MAX_WORKBOOK_BYTES >> 20} MB; export it as CSV")
    try:
        _check_extent(source.name, data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        if wanted not in (None, "*"):
            sheets = [sheets[_sheet_index(source.name, [sheet.name for sheet in sheets], str(wanted))]]
        return [
            Sheet(
                sheet.name,
                sheet.visible != SheetVisibleEnum.Visible,
                book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False),
            )
            for sheet in sheets
        ]
    except (DataError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the Rust library is no Exception.
        raise DataError(
            f"{source.name}: it can't be read as a workbook ({error}); save it again, with no password"
        ) from None


def _check_extent(name: str, data: bytes) -> None:
    """Refuse a huge sheet: the library allocates every cell, and aborts the process if memory runs out."""
    if not data.startswith(b"PK"):
        return
    archive = zipfile.ZipFile(io.BytesIO(data))
    for member in filter(re.compile(r"worksheets/[^/]+\.xml$").search, archive.namelist()):
        with archive.open(member) as sheet:
            last = re.search(rb'dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"', sheet.read(4096))
        width = sum((letter - 64) * 26**i for i, letter in enumerate(last[1][::-1])) if last else 0
        if last and width * int(last[2]) > MAX_SHEET_CELLS:
            raise DataError(
                f"{name}: a sheet reaches to cell {(last[1] + last[2]).decode()}, which makes over "
                f"{MAX_SHEET_CELLS:,} cells; delete the unused rows and columns, or export it as CSV"
            )


def _sheet_index(name: str, sheets: list[str], wanted: str) -> int:
    for keys in (sheets, [str(i + 1) for i in range(len(sheets))]):
        if fold(wanted) in (folded := [fold(key) for key in keys]):
            return folded.index(fold(wanted))
    raise DataError(
        f"{name}: it has no sheet {quote(wanted)}; give {option('sheet')} one of {listing(sheets)}"
    )


def _text_of(value: Any) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e19 else repr(value) + TYPED
    if isinstance(value, timedelta) and value == timedelta(days=1):
        return "24:00"
    return str(value)
