"""Parses columns of numbers, and detects the file's decimal mark."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rampwatch.connectors.files.batches import Batch, as_floats, as_numpy, distinct
from rampwatch.core.arrays import Bools, Floats
from rampwatch.core.errors import DataError
from rampwatch.core.numbers import decimal_shown, parse_number
from rampwatch.core.tables.notes import Notes, option
from rampwatch.core.text import MISSING, clean
from rampwatch.core.units import parse_unit
from rampwatch.core.wording import quote

UNREADABLE = "cell(s) left out for not being a finite number"
_ENDS_IN_UNIT = r"\d.*[Ww]"


class NumberReader:
    """Assumes a decimal point until a cell shows a decimal comma. Call ``verdict`` at the file's end."""

    def __init__(self, decimal: str | None, notes: Notes) -> None:
        self._given, self._notes = decimal, notes
        self._has_units = False
        self._proofs: dict[str, str] = {}
        """The first cell that proved each mark."""
        self._doubts: dict[str, str] = {}
        """The first ambiguous cell with each mark that was read before the decimal mark was known."""

    @property
    def _decimal(self) -> str | None:
        return self._given or next(iter(self._proofs), None)

    def verdict(self, separator: str) -> str | None:
        """The mark to read the file with again, if cells were read with the wrong one."""
        if self._decimal is None:
            # Programs that put commas between cells don't put points between thousands.
            cell = self._doubts.get(",") or (separator != "," and self._doubts.get("."))
            if cell:
                raise DataError(
                    f"{quote(cell)} may have a decimal mark or a thousands mark, and no other number shows "
                    f"which; give the decimal mark, . or , with {option('decimal')}"
                )
            if cell := self._doubts.get("."):
                self._notes.remark(
                    f"{quote(cell)} and its like are read with a decimal point; "
                    f"give {option('decimal', ',')} if the point marks thousands"
                )
        return "," if self._doubts and self._decimal == "," else None

    def read(self, batch: Batch, columns: Sequence[int]) -> tuple[Floats, Bools]:
        """(rows, columns) with NaN for no reading; and which cells held a unit, and are in W or W/m²."""
        values = np.empty((len(columns), len(batch)))
        own_unit = np.zeros(values.shape, bool)
        is_text = np.array([batch.columns[column].type == pa.string() for column in columns])
        for chosen, parse in ((is_text, self._parse), (~is_text, as_floats)):
            if chosen.any():
                cells = pa.concat_arrays([batch.columns[columns[i]] for i in np.flatnonzero(chosen).tolist()])
                values[chosen] = parse(cells).reshape(-1, len(batch))
                if self._has_units and chosen is is_text:
                    has_unit = pc.match_substring_regex(cells, _ENDS_IN_UNIT)
                    own_unit[chosen] = as_numpy(has_unit, bool, False).reshape(-1, len(batch))
        values = values.T
        if (bad := np.isinf(values)).any():
            row, column = np.argwhere(bad)[0]
            place = batch.place(row, columns[column])
            unit = parse_unit(batch.cell(row, columns[column]).lstrip("+-0123456789., "))
            why = f", as {unit.name} is a unit of {unit.quantity}" if unit and not unit.is_reading else ""
            self._notes.count(UNREADABLE, bad.sum(), place + why)
            values[bad] = np.nan
        return values, own_unit.T

    def _parse(self, cells: pa.Array) -> Floats:
        """Infinity marks a cell that can't be read."""
        if self._decimal is None:
            self._look_for_proof(cells)
        decimal = self._decimal or "."
        if decimal == ".":
            with suppress(pa.ArrowInvalid):
                return as_floats(cells)
        cells = pc.ascii_trim_whitespace(cells)
        plain = pc.match_substring_regex(cells, rf"^[-+]?[0-9]+([{decimal}][0-9]+)?([eE][-+]?[0-9]{{1,3}})?$")
        odd = pc.invert(plain)
        values = np.full(len(cells), np.nan)
        values[as_numpy(plain, bool, False)] = as_floats(pc.replace_substring(cells.filter(plain), ",", "."))
        texts, which = distinct(cells.filter(odd))
        values[as_numpy(odd, bool, False)] = np.array([self._parse_odd(text, decimal) for text in texts])[
            which
        ]
        return values

    def _parse_odd(self, text: str, decimal: str) -> float:
        value = parse_number(text, decimal)
        if value is not None:
            self._has_units = self._has_units or bool(re.search(_ENDS_IN_UNIT, text))
            return value
        if clean(text).lower() in MISSING:
            return np.nan
        if not self._given:
            self._weigh(text)
        return np.inf

    def _look_for_proof(self, cells: pa.Array) -> None:
        for part in (cells[:2000], cells[2000:]):
            doubts: dict[str, str] = {}
            for text in part.filter(pc.match_substring_regex(part, "[.,]")).unique().to_pylist():
                if self._weigh(text) == "?":
                    doubts.setdefault("," if "," in text else ".", clean(text))
                if self._proofs:
                    return
            self._doubts = doubts | self._doubts

    def _weigh(self, text: str) -> str:
        mark = decimal_shown(text)
        if mark in (".", ","):
            self._proofs.setdefault(mark, clean(text))
        if len(self._proofs) > 1:
            raise DataError(
                f"it has numbers with a decimal point ({quote(self._proofs['.'])}) and with a decimal comma "
                f"({quote(self._proofs[','])}); correct it, or give the right mark with {option('decimal')}"
            )
        return mark
