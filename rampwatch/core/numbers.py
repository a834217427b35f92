"""Parsing numbers from text."""

import re
import unicodedata
from collections.abc import Mapping

from rampwatch.core.text import SIGNS, clean
from rampwatch.core.units import IRRADIANCE, POWER, exponents, parse_unit

TYPED = "\u2060"
"""Ends the text of a workbook's number, whose point is a decimal point whatever the cells around it use."""

READING_UNITS = exponents(POWER, IRRADIANCE)


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    digits = rf"(?=[{decimal}]?\d)(?P<whole>{grouped}|\d*)(?:[{decimal}](?P<part>\d*))?"
    return re.compile(
        rf"(?P<sign>[-+]?){digits}(?:[eE](?P<power>[-+]?\d{{1,3}}))?(?P<minus>-?) ?(?P<unit>[^\d\s.,].*)?",
        re.ASCII,
    )


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def unit_key(text: str) -> str:
    """A unit as a key in tables of units: its standard name if it is electric, else in lower case."""
    unit = parse_unit(text)
    if unit and (unit.is_reading or unit.exponent or unit.name == "VA"):
        return unit.name
    return unicodedata.normalize("NFKC", clean(text)).strip("[]()").replace(" ", "").lower()


def parse_number(
    text: str, decimal: str, units: Mapping[str, int] = READING_UNITS, power: int = 0
) -> float | None:
    """The nearest float to a number, or None. It is shifted by its own unit or else by ``power``."""
    decimal = "." if text.endswith(TYPED) else decimal
    text = clean(text)
    if not text.isascii():
        # Full-width digits are digits, but a footnote's ² is not.
        text = "".join(c if c in "²³¹" else unicodedata.normalize("NFKC", c) for c in text).translate(SIGNS)
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    match = _NUMBERS[decimal].fullmatch(text) if len(text) < 400 else None
    if not match or (match["sign"] and match["minus"]):
        return None
    if match["unit"]:
        if (unit := unit_key(match["unit"])) not in units:
            return None
        power = units[unit]
    whole = re.sub(r"\D", "", match["whole"])
    return float(
        f"{match['sign'] or match['minus']}{whole}.{match['part'] or 0}e{int(match['power'] or 0) + power}"
    )


def is_number(text: str) -> bool:
    return parse_number(text, ".") is not None or parse_number(text, ",") is not None


def decimal_shown(text: str, units: Mapping[str, int] = READING_UNITS) -> str:
    """The decimal mark that a number must have; "?" if it is ambiguous, and "" if it shows none."""
    point, comma = parse_number(text, ".", units), parse_number(text, ",", units)
    return "" if point == comma else "." if comma is None else "," if point is None else "?"


def lone_number(text: str) -> float:
    """A number with no others around it to show its decimal mark, and no unit. Raises ValueError.

    A point is a decimal point wherever it can be one, as in JSON. ``1,234`` may mean two numbers.
    """
    point = parse_number(text, ".", {})
    if point is not None and "," not in text:
        return point
    comma = parse_number(text, ",", {})
    if point is not None and comma is not None:
        raise ValueError("may have a decimal comma or a thousands mark")
    if (number := comma if point is None else point) is None:
        raise ValueError("is not a number")
    return number
