"""Reads and scales numbers, one at a time or a batch at once."""

import math
from collections.abc import Container
from contextlib import suppress
from typing import Any

import numpy as np

from rampwatch.config.feeds import MAX_TEXT_CHARS
from rampwatch.connectors.payloads.decoded import Refusal
from rampwatch.core.arrays import Floats
from rampwatch.core.numbers import lone_number
from rampwatch.core.wording import quote

MAX_READING = 1e100
"""Only guards against overflow when scaled. The tick grid checks the physical range."""
_LAST_DIGIT = 4e-16


def to_number(raw: Any) -> float:
    """A finite number, from a number or from text that spells one."""
    if type(raw) is Refusal:
        raise Refusal(raw.reason, raw.detail)
    if raw is None:
        raise Refusal("null")
    if raw == "":
        raise Refusal("empty", "the reading is empty")
    try:
        if type(raw) is bool:
            raise ValueError
        number = _from_text(raw) if type(raw) is str else float(raw)
    except OverflowError:
        number = math.inf
    except (TypeError, ValueError):
        hint = "; pick an entry, as in Power[0], or set sum = true" if type(raw) is list else ""
        raise Refusal("not_a_number", f"{quote(raw)} is not a number{hint}") from None
    if not abs(number) < MAX_READING:
        raise Refusal("nan")
    return number


def _from_text(text: str) -> float:
    if len(text) > MAX_TEXT_CHARS or "_" in text:
        raise ValueError
    # The fast path. It also reads "nan" and "inf", which are refused with their own reason.
    with suppress(ValueError):
        return float(text)
    try:
        return lone_number(text)
    except ValueError as error:
        raise Refusal("not_a_number", f"{quote(text)} {error}") from None


def to_reading(raw: Any, sentinels: Container[float]) -> float:
    """An unscaled reading, unless it is no number or stands for none."""
    value = to_number(raw)
    if value in sentinels:
        raise Refusal("sentinel", f"{value:.12g} stands for no value")
    return value


def to_numbers(column: list[Any]) -> Floats:
    """NaN for each entry that is not plainly a number."""
    if set(map(type, column)) != {float}:
        column = [
            raw if type(raw) is float or (type(raw) is int and abs(raw) < 2**63) else math.nan
            for raw in column
        ]
    return np.fromiter(column, float, len(column))


def to_exponent(raw: Any) -> int | None:
    """A SunSpec scale factor; None for "not implemented" and all else outside the standard's range."""
    try:
        exponent = to_number(raw)
    except Refusal:
        return None
    if 65_526 <= exponent <= 65_535:  # a gateway that reads the register as unsigned
        exponent -= 65_536
    return int(exponent) if exponent.is_integer() and abs(exponent) <= 10 else None


def scaled(raw: float, factor: float) -> float:
    """The product, without the stray last digit that makes 1.005 kW into 1004.9999999999999 W."""
    value = raw * factor
    tidy = round(value * 1e6) / 1e6
    return tidy if abs(factor) != 1 and abs(tidy - value) <= _LAST_DIGIT * abs(value) else value


def scaled_all(raw: Floats, factor: float) -> Floats:
    """``scaled`` for an array."""
    values = raw * factor
    if abs(factor) == 1:
        return values
    tidy = np.round(values, 6)
    return np.where(np.abs(tidy - values) <= _LAST_DIGIT * np.abs(values), tidy, values)
