"""Parsing a date, a time of day and a UTC offset."""

import re
import unicodedata
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from rampwatch.core.text import clean

ORDERS = ("dmy", "mdy", "ymd")
YEARS = range(1900, 2200)
DAY_US = 86_400_000_000

_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:size]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for size in (3, 4, 20)
    if name[:size] != "jui"
}
_FILLERS = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)\w*|st|nd|rd|th|of|at|de|um|t")
_CLOCK = re.compile(
    r"(?<!\d)(?P<h>\d\d?):(?P<m>\d\d?)(?::(?P<s>\d\d?)(?:[.,](?P<part>\d+)|:(?P<ms>\d{3}))?)?(?![\d:.])"
    r"(?: ?(?P<half>[AaPp])\.? ?[Mm]\b\.?)?"
    r" ?(?P<zone>(?:UTC|GMT)? ?[-+]\d\d?(?::?\d\d)?(?![\d/.-])|[Zz]\b|(?:UTC|utc|dst|[A-Z]{1,4}T|MES?Z)\b)?"
    r"(?: ?\(\D*\)|\[[\w/+-]+\]|(?<=\d) [A-Z]{3,5}$)?",
    re.ASCII,
)
_COMPACT = re.compile(
    r"((?:19|20)\d{6})[T_ -]?(\d\d)(\d\d)(?:(\d\d)(?:[.,](\d+)|(\d{3}))?)?(Z|[-+]\d\d(?::?\d\d)?)?", re.ASCII
)
_DOTTED_CLOCK = re.compile(r"(?<=\d[T _])(\d\d?)[.-](\d\d)[.-](\d\d)(?=$|[.,]\d+$|Z$)", re.ASCII)
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])(\d\d?):?(\d\d)?", re.ASCII | re.IGNORECASE)


class Stamp(NamedTuple):
    """A time, taken apart."""

    date: str
    clock_us: int | None
    zone: str


def split_stamp(text: str) -> Stamp | None:
    """Split a time stamp into date, time of day and zone; None if the time of day is impossible."""
    text = clean(text)
    if len(text) > 100:
        return None
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    if ":" not in text[:-3]:
        if compact := _COMPACT.fullmatch(text):
            day, hh, mm, ss, part, ms, zone = compact.groups("")
            text = f"{day} {hh}:{mm}:{ss or 0}.{part or ms or 0}{zone}"
        else:
            text = _DOTTED_CLOCK.sub(r"\1:\2:\3", text)
    match = _CLOCK.search(text)
    if not match:
        return Stamp(text, None, "")
    hour, minute, second = int(match["h"]), int(match["m"]), int(match["s"] or 0)
    if match["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (match["half"] in "Pp")
    nanos = int((match["part"] or match["ms"] or "")[:9].ljust(9, "0"))
    clock_us = (hour * 3600 + minute * 60 + second) * 1_000_000 + (nanos + 500) // 1000
    if minute > 59 or second > 59 or clock_us > DAY_US:
        return None
    return Stamp(f"{text[: match.start()]} {text[match.end() :]}".strip(), clock_us, match["zone"] or "")


@lru_cache(maxsize=4096)
def days_by_order(text: str) -> dict[str, int]:
    """Days since 1970 for each order in which a date is valid. The key "any" means that none is needed."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text.lower()) if not unicodedata.combining(c))
    if re.search(r"[^a-z0-9 ,./_:年月日-]", plain):
        return {}
    numbers = re.findall(r"[0-9]+", plain)
    words = [word for word in re.findall("[a-z]+", plain) if word in _MONTHS or not _FILLERS.fullmatch(word)]
    if len(numbers) == 1 and len(numbers[0]) == 8 and not words:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if len(words) == 1 and words[0] in _MONTHS and len(numbers) == 2:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        readings = {"any": (year, str(_MONTHS[words[0]]), day)}
    elif words or len(numbers) != 3:
        return {}
    else:
        a, b, c = numbers
        readings = (
            {"any": (a, b, c)} if len(a) == 4 else {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}
        )
    return {order: days for order, parts in readings.items() if (days := _days(*parts)) is not None}


def is_dotted(text: str) -> bool:
    """Whether a date is written with points, in which case the day comes first."""
    return bool(re.match(r"\D*\d+\. ?\d+\.", text))


def _days(year: str, month: str, day: str) -> int | None:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    full = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 69 else 1900)
    try:
        return (date(full, int(month), int(day)) - date(1970, 1, 1)).days if full in YEARS else None
    except ValueError:
        return None


def offset_s(zone: str) -> int | None:
    """Seconds east of UTC for ``Z``, ``+05:30`` or ``UTC-5``."""
    if zone.upper() in ("Z", "UTC", "GMT"):
        return 0
    match = _OFFSET.fullmatch(zone)
    if not match or int(match[2]) > 14 or int(match[3] or 0) > 59:
        return None
    return (int(match[2]) * 3600 + int(match[3] or 0) * 60) * (1 if match[1] == "+" else -1)


def time_kind(text: str) -> str:
    """What a cell holds: "stamp" (date and time of day), "date", "clock" or nothing."""
    stamp = split_stamp(text) if len(text) > 3 else None
    if stamp is None:
        return ""
    if not stamp.date:
        return "" if stamp.clock_us is None else "clock"
    if stamp.clock_us is None and re.fullmatch(r"[-+]?[\d ]*[.,]?\d*", stamp.date):
        return ""
    return "" if not days_by_order(stamp.date) else "date" if stamp.clock_us is None else "stamp"
