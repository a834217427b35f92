"""The text of one cell: names, units and numbers as people write them."""

import re
import unicodedata

TYPED = "\u2060"
"""Ends the text of a workbook's number, whose point is a decimal point whatever the cells around it use."""

MISSING = frozenset(
    ("", "nan", "-nan", "na", "n/a", "#n/a", "#na", "n.a.", "<na>", "null", "none", "\\n", "-", "--", "---")
)
POWERS_OF_TEN = {"w": 0, "kw": 3, "mw": 6, "gw": 9, "w/m2": 0, "kw/m2": 3}
"""By unit, as ``fold_unit`` spells it."""

_EDGES = re.compile(r"^[\s\0\ufeff\u200b\u2060]+|(?<![\s\0\ufeff\u200b\u2060])[\s\0\ufeff\u200b\u2060]+$")
_UNIT = re.compile(r"(.*\S)\s?(?:\[([^\[\]]*)\]|\(([^()]*)\))|(.*\S)[ _]((?i:[kmg]?w|w/?m2))")
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    digits = rf"(?=[{decimal}]?\d)(?P<whole>{grouped}|\d*)(?:[{decimal}](?P<part>\d*))?"
    return re.compile(
        rf"(?P<sign>[-+]?){digits}(?:[eE](?P<power>[-+]?\d{{1,3}}))?(?P<minus>-?) ?(?P<unit>[^\d\s.,].*)?",
        re.ASCII,
    )


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def clean(text: str) -> str:
    """Without the spaces and invisible marks around it, and with accents composed."""
    if text.isascii() and "\0" not in text:
        return text.strip()
    return unicodedata.normalize("NFC", _EDGES.sub("", text)).replace("\xa0", " ")


def fold(text: str) -> str:
    """What is left of a name if letter case and the marks between its words don't count."""
    text = unicodedata.normalize("NFKC", clean(text)).casefold().translate(_SIGNS)
    return " ".join(text.replace("_", " ").replace("-", " ").split())


def fold_unit(text: str) -> str:
    unit = unicodedata.normalize("NFKC", clean(text)).strip("[]()").replace("^", "").replace(" ", "")
    if unit.startswith("mW"):
        return "milliwatt"
    return re.sub(r"w(p|ac|dc)$", "w", unit.lower()).replace("wm2", "w/m2").replace("wm-2", "w/m2")


def may_be_power(unit: str) -> bool:
    """Whether a unit is one of power, or is not stated."""
    return fold_unit(unit) in (*MISSING, "w", "kw", "mw", "gw", "watt", "watts")


def split_unit(name: str) -> tuple[str, str]:
    """``"Power [kW]"`` is ``("Power", "kW")``."""
    match = _UNIT.fullmatch(unicodedata.normalize("NFKC", name)) if len(name) < 200 else None
    return (match[1] or match[4], match[2] or match[3] or match[5] or "") if match else (name, "")


def bare(name: str) -> str:
    """A column's name, folded and without its unit."""
    return fold(split_unit(clean(name))[0])


def parse_number(
    text: str, decimal: str, units: dict[str, int] = POWERS_OF_TEN, power: int = 0
) -> float | None:
    """The nearest float to a number, or None. It is shifted by its own unit or else by ``power``."""
    decimal = "." if text.endswith(TYPED) else decimal
    text = clean(text)
    if not text.isascii():
        # Full-width digits are digits, but a footnote's ² is not.
        text = "".join(c if c in "²³¹" else unicodedata.normalize("NFKC", c) for c in text).translate(_SIGNS)
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    match = _NUMBERS[decimal].fullmatch(text) if len(text) < 400 else None
    if not match or (match["sign"] and match["minus"]):
        return None
    if match["unit"]:
        if (unit := fold_unit(match["unit"])) not in units:
            return None
        power = units[unit]
    whole = re.sub(r"\D", "", match["whole"])
    return float(
        f"{match['sign'] or match['minus']}{whole}.{match['part'] or 0}e{int(match['power'] or 0) + power}"
    )


def is_number(text: str) -> bool:
    return parse_number(text, ".") is not None or parse_number(text, ",") is not None


def decimal_shown(text: str, units: dict[str, int] = POWERS_OF_TEN) -> str:
    """The decimal mark that a number proves; "?" if it reads differently with each, else nothing."""
    point, comma = parse_number(text, ".", units), parse_number(text, ",", units)
    return "" if point == comma else "." if comma is None else "," if point is None else "?"
