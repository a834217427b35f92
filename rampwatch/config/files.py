"""``[files]``: options for data files that could be read in more than one way."""

import codecs
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, ValidationError

from rampwatch.config.base import Section, TimeZone
from rampwatch.core.errors import ConfigError
from rampwatch.core.tables.notes import flag_name


def _check_encoding(name: str) -> str:
    try:
        b"    ".decode(name, "ignore")
    except (LookupError, ValueError):
        raise ValueError(f'{name!r} is no text encoding; use a name such as "utf-8" or "cp1252"') from None
    return codecs.lookup(name).name


def _check_separator(separator: str) -> str:
    separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(separator.lower(), separator)
    if len(separator) != 1 or not separator.isascii() or separator.isalnum() or separator in '"\r\n\0':
        raise ValueError('a separator is one character such as ";", or "tab" or "space"')
    return separator


def _check_time_format(form: str) -> str:
    if form not in ("s", "ms", "us", "ns", "excel") and not re.search("%[YyGcx]", form):
        raise ValueError('give s, ms, us, ns, excel, or a format with a year such as "%d.%m.%Y %H:%M:%S"')
    return form


def _check_scale(scale: float) -> float:
    if not scale:
        raise ValueError("0 would wipe out every reading; give a factor such as 1000 for kW")
    return scale


class FileOptions(Section):
    """``[files]``. A key left out is inferred from each file. A column is a name or a number from 1."""

    encoding: Annotated[str, AfterValidator(_check_encoding)] | None = None
    separator: Annotated[str, AfterValidator(_check_separator)] | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | int | None = None
    header_line: int | None = Field(default=None, ge=0)
    """0 for a file with no header."""
    time_column: str | int | Annotated[list[str | int], Field(min_length=1)] | None = None
    """Several columns, such as a date and a time of day, are joined by spaces."""
    sensor_column: str | int | None = None
    value_column: str | int | None = None
    columns: dict[str, str] = Field(default_factory=dict)
    """Sensor id by the name that the file uses."""
    where: dict[str, str] = Field(default_factory=dict)
    """Only rows whose cell in each of these columns is this text are read."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    time_format: Annotated[str, AfterValidator(_check_time_format)] | None = None
    timezone: TimeZone | None = None
    repeated_hour: Literal["first", "second", "skip"] | None = None
    scale: Annotated[float, AfterValidator(_check_scale)] | None = None

    def override(self, file_flags: Mapping[str, Any]) -> Self:
        """These options with the ones from the command line laid over them."""
        merged = self.model_dump(exclude_none=True)
        for key, value in file_flags.items():
            merged[key] = {**merged.get(key, {}), **value} if isinstance(value, dict) else value
        try:
            return self.model_validate(merged)
        except ValidationError as error:
            first = error.errors()[0]
            cause = first["msg"].removeprefix("Value error, ")
            raise ConfigError(f"{flag_name(str(first['loc'][0]))}: {cause}") from None
