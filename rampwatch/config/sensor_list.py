"""Reads the sensor list, and says where it is wrong."""

import difflib
import math
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rampwatch.config.files import FileOptions
from rampwatch.config.sensor_columns import COLUMNS, Column, find_columns
from rampwatch.config.sensors import KINDS, MAX_SENSORS, Sensors
from rampwatch.core.arrays import Floats
from rampwatch.core.errors import ConfigError, DataError
from rampwatch.core.geometry import Layout
from rampwatch.core.numbers import decimal_shown, parse_number
from rampwatch.core.tables.rows import Row
from rampwatch.core.tables.small import read_tables
from rampwatch.core.text import MISSING, clean, fold
from rampwatch.core.wording import quote

MAX_NAME_CHARS = 256
_MOST_MISTAKES = 10
_KINDS = {
    **{kind: kind for kind in KINDS},
    **dict.fromkeys(("irradiance", "irradiance sensor", "ghi", "poa", "reference cell"), "pyranometer"),
    **dict.fromkeys(("pv", "pv inverter", "solar inverter", "combiner", "combiner box"), "inverter"),
    **dict.fromkeys(("wind", "wind turbine", "wind farm", "wtg"), "turbine"),
}
_COMPASS = {"n": 0, "ne": 45, "e": 90, "se": 135, "s": 180, "sw": 225, "w": 270, "nw": 315}
_HEMISPHERES = {"lat": "NS", "lon": "EW"}
_DEGREES_MINUTES = re.compile(
    r"(\d{1,3}) ?° ?([0-5]?\d(?:\.\d+)?) ?['′’] ?(?:([0-5]?\d(?:\.\d+)?) ?(?:\"|″|”|''))?"
)


def load_sensors(path: Path | str, options: FileOptions | None = None) -> Sensors:
    """Raises ConfigError with file, line, column and remedy.

    ``options`` describe the data files; their encoding and decimal mark serve where the list leaves a doubt.
    """
    options = options or FileOptions()
    try:
        table, header, columns = find_columns(path, read_tables(path, options.encoding))
    except DataError as error:
        raise ConfigError(str(error)) from None
    rows = [row for row in table.rows if row.line > header.line]
    return _List(path, header, columns, rows, table.separator, options.decimal).sensors()


class _List:
    """Checks every cell, so that one run shows all mistakes."""

    def __init__(
        self,
        path: Path | str,
        header: Row,
        columns: dict[str, Column],
        rows: list[Row],
        separator: str,
        decimal: str | None,
    ) -> None:
        self._path, self._header, self._columns = path, header, columns
        self._separator, self._decimal = separator, decimal
        self._mistakes: list[tuple[int, str]] = []
        self._rows = list(self._sensor_rows(rows))
        if len(self._rows) > MAX_SENSORS:
            raise ConfigError(
                f"{path}, line {self._rows[MAX_SENSORS].line}, column {columns['id'].title}: "
                f"a site has at most {MAX_SENSORS:,} sensors; split it into several sites"
            )
        self._marks = {
            key: {decimal_shown(self._raw(row, key), COLUMNS[key].units) for row in self._rows} & {".", ","}
            for key in columns
            if COLUMNS[key].units
        }

    def sensors(self) -> Sensors:
        if not self._rows and not self._mistakes:
            raise ConfigError(
                f"{self._path}: there is no sensor below line {self._header.line}; add a row for each"
            )
        ids, kinds = self._ids(), tuple(map(self._kind, self._rows))
        groups = tuple(self._name(row, "group") for row in self._rows)
        numbers = {key: self._numbers(key) for key, column in COLUMNS.items() if column.units}
        for row, kind in zip(self._rows, kinds, strict=True):
            if kind in ("inverter", "turbine") and self._is_empty(row, "rated_w"):
                self._mistake(row, "rated_w", f"this {kind} has no rating; give its rated power in W")
        in_degrees = self._check_positions()
        if self._mistakes:
            lines = [text for _, text in sorted(self._mistakes, key=lambda mistake: mistake[0])]
            more = [f"{self._path}: and {len(lines) - _MOST_MISTAKES:,} more"] * (len(lines) > _MOST_MISTAKES)
            raise ConfigError("\n".join(lines[:_MOST_MISTAKES] + more))
        if in_degrees:
            lon = numbers["lon"]
            layout = Layout.from_degrees(numbers["lat"], np.where(lon > 180, lon - 360, lon))
        else:
            layout = Layout.from_metres(numbers["east_m"], numbers["north_m"])
        tilt = np.nan_to_num(numbers["tilt"])
        return Sensors(ids, kinds, numbers["rated_w"], layout, tilt, numbers["azimuth"], groups)

    def _sensor_rows(self, rows: list[Row]) -> Iterator[Row]:
        """Without comments, totals and repeats of the header."""
        width, titles = len(self._header.cells), [fold(cell) for cell in self._header.cells]
        for row in rows:
            first, kind = clean(row.cells[0]), fold(self._raw(row, "kind"))
            is_comment = first.startswith(("# ", "```")) or (first.startswith("#") and kind not in _KINDS)
            is_total = not kind and fold(first) in ("total", "totals", "sum", "summe", "gesamt")
            if is_comment or is_total or (kind not in _KINDS and [*map(fold, row.cells)] == titles):
                continue
            if any(map(clean, row.cells[width:])):
                cause = "the header has no such column; put quotes around a number or a name with a comma"
                self._mistakes.append(
                    (row.line, f"{self._path}, line {row.line}, column {width + 1}: {cause}")
                )
            else:
                yield row

    def _raw(self, row: Row, key: str) -> str:
        column = self._columns.get(key)
        return row.cells[column.index] if column and column.index < len(row.cells) else ""

    def _is_empty(self, row: Row, key: str) -> bool:
        return clean(self._raw(row, key)).lower() in MISSING

    def _mistake(self, row: Row, key: str, text: str) -> None:
        title = self._columns[key].title if key in self._columns else key
        self._mistakes.append((row.line, f"{self._path}, line {row.line}, column {title}: {text}"))

    def _name(self, row: Row, key: str) -> str:
        """InfluxDB can't store every text as a tag, so names are restricted to those it can."""
        name = clean(self._raw(row, key))
        if not name.isprintable() and any(unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") for c in name):
            self._mistake(row, key, f"{quote(name)} holds a line break or a control character; remove it")
        elif name.endswith("\\"):
            self._mistake(
                row, key, f"{quote(name)} ends in a backslash, which InfluxDB can't store; remove it"
            )
        elif len(name) > MAX_NAME_CHARS:
            self._mistake(row, key, f"{quote(name)} has over {MAX_NAME_CHARS} characters; shorten it")
        return name

    def _ids(self) -> tuple[str, ...]:
        lines: dict[str, int] = {}
        for row in self._rows:
            name = self._name(row, "id")
            if not name:
                self._mistake(row, "id", "it is empty; give the sensor an id, or remove the row")
            elif name in ("fleet", "*"):
                self._mistake(row, "id", f"{quote(name)} stands for all sensors together; rename this one")
            elif lines.setdefault(name, row.line) != row.line:
                self._mistake(row, "id", f"{quote(name)} is in line {lines[name]} too; rename or remove one")
        return tuple(lines)

    def _kind(self, row: Row) -> str:
        text = clean(self._raw(row, "kind"))
        if (name := fold(text).rstrip(".")) not in _KINDS:
            close = difflib.get_close_matches(name[:40], KINDS, 1) if len(self._mistakes) < 100 else []
            remedy = f"did you mean {close[0]}?" if close else f"use one of {', '.join(KINDS)}"
            self._mistake(row, "kind", f"{quote(text)} is no kind of sensor; {remedy}")
        return _KINDS.get(name, "")

    def _numbers(self, key: str) -> Floats:
        values = np.full(len(self._rows), np.nan)
        for i, row in enumerate(self._rows if key in self._columns else ()):
            if not self._is_empty(row, key):
                try:
                    values[i] = self._number(self._raw(row, key), key)
                except ValueError as error:
                    self._mistake(row, key, f"{quote(clean(self._raw(row, key)))} {error}")
        return values

    def _number(self, text: str, key: str) -> float:
        rule, sign = COLUMNS[key], 1
        if key == "azimuth":
            point = re.sub(r"(?<=[ns])o[ur]th|(?<=[ew])[ae]st| ", "", fold(text))
            if point in _COMPASS:
                return _COMPASS[point]
        if key in _HEMISPHERES:
            letters = _HEMISPHERES[key]
            if side := re.fullmatch(
                rf"([{letters}]) ?(\d.*)|(\d.*?) ?([{letters}])", clean(text)[:60].upper()
            ):
                text, sign = side[2] or side[3], -1 if (side[1] or side[4]) == letters[1] else 1
        if key in _HEMISPHERES and (parts := _DEGREES_MINUTES.fullmatch(clean(text).replace(",", "."))):
            value: float | None = int(parts[1]) + float(parts[2]) / 60 + float(parts[3] or 0) / 3600
        else:
            value = parse_number(text, self._mark(text, key), rule.units, self._columns[key].power)
        if value is None or not math.isfinite(value):
            raise ValueError(f"is not a number; {rule.remedy}")
        if not rule.low <= sign * value <= rule.high:
            raise ValueError(f"is out of range; {rule.remedy}")
        return sign * value

    def _mark(self, text: str, key: str) -> str:
        """A cell's decimal mark: from the cell, else its column, else the other columns."""
        if (shown := decimal_shown(text, COLUMNS[key].units)) != "?":
            return shown or "."
        written, others = "," if "," in text else ".", set().union(*self._marks.values())
        if COLUMNS[key].high <= 360:
            return written
        if len(self._marks[key]) == 1:
            return next(iter(self._marks[key]))
        if written == "." and self._separator == "," and "," not in others:
            return "."
        # Few write a rating in watts with three decimals, whatever the mark of the positions beside it.
        suspect = key == "rated_w" and not self._columns[key].power and written in others
        if len(others) == 1 and not suspect:
            return others.pop()
        if not self._decimal:
            raise ValueError(
                "may have a decimal mark or a thousands mark; write it with no thousands mark, "
                "or set [files] decimal"
            )
        return self._decimal

    def _check_positions(self) -> bool:
        """Whether positions are in degrees. They are where both kinds are given for every placed sensor."""
        placed: list[list[Row]] = []
        for pair in (("lat", "lon"), ("east_m", "north_m")):
            placed.append([row for row in self._rows if not all(self._is_empty(row, key) for key in pair)])
            for row in placed[-1]:
                for key, other in (pair, pair[::-1]):
                    if self._is_empty(row, key):
                        self._mistake(row, key, f"it is empty but {other} is not; give both or neither")
        degrees, metres = ({row.line for row in rows} for rows in placed)
        if degrees - metres and metres - degrees:
            row = next(row for row in placed[1] if row.line not in degrees)
            self._mistake(
                row,
                "east_m",
                f"this sensor is placed in metres but that of line {min(degrees - metres)} in degrees; "
                "use lat and lon for all, or east_m and north_m for all",
            )
        return bool(degrees) and degrees >= metres
