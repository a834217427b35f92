"""From the time on a local clock to UTC, across clock changes."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from rampwatch.arrays import Floats, Ints
from rampwatch.connectors.files.dates import offset_s
from rampwatch.connectors.files.notes import option, quote
from rampwatch.errors import DataError

EPOCH = datetime(1970, 1, 1)
STANDARD_TIMES = {"EST": -5, "CST": -6, "MST": -7, "PST": -8, "AKST": -9, "HST": -10}
"""NREL's MIDC names its column of times after one of these."""
# CST, IST, BST and AST are left out, since each means several zones.
_HOURS = {
    **{
        "WET": 0,
        "WEST": 1,
        "CET": 1,
        "CEST": 2,
        "MEZ": 1,
        "MESZ": 2,
        "EET": 2,
        "EEST": 3,
        "JST": 9,
        "KST": 9,
    },
    **{"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10},
    **{"AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
}
_QUARTER_US = 900e6


@lru_cache(maxsize=256)
def _abbreviations(zone: ZoneInfo, year: int) -> dict[str, int]:
    moments = [datetime(year, month, 15, tzinfo=zone) for month in (1, 7)]
    return {
        moment.tzname() or "": int((moment.utcoffset() or timedelta()).total_seconds()) for moment in moments
    }


def abbreviation_offset_s(name: str, zone: ZoneInfo, year: int) -> int:
    """What CEST or its like means after a time: first in the zone given, else anywhere."""
    if name in (own := _abbreviations(zone, year)):
        return own[name]
    if name not in _HOURS:
        raise _unknown_zone(name)
    return int(_HOURS[name] * 3600)


def _unknown_zone(name: str) -> DataError:
    return DataError(
        f"its times are in {quote(name)}, which is not the site's zone and may mean several; "
        f"name the zone with {option('timezone', 'Area/City')}"
    )


def zone_in_title(title: str, site: ZoneInfo) -> tzinfo | None:
    """The zone that the name of a column of times states, as in ``Time (UTC+1)``."""
    if title.upper() in STANDARD_TIMES:
        return timezone(timedelta(hours=STANDARD_TIMES[title.upper()]))
    if found := re.search(r"(?<![a-z])(?:utc|gmt)(?: ?[-+]\d\d?(?::?\d\d)?)?(?![a-z])", title, re.IGNORECASE):
        offset = offset_s(found[0])
        return None if offset is None else timezone(timedelta(seconds=offset))
    if (found := re.search(r"[-+]\d\d:\d\d", title)) and (offset := offset_s(found[0])) is not None:
        return timezone(timedelta(seconds=offset))
    if found := re.search(r"[A-Z][a-z]+/[A-Z][A-Za-z_]+", title):
        try:
            return ZoneInfo(found[0])
        except (ZoneInfoNotFoundError, ValueError, OSError):
            return None
    # Such a label often stands for the zone all year round, summer time included.
    for word in re.findall("[A-Z]+", title):
        is_own = {"MEZ": "CET", "MESZ": "CEST"}.get(word, word) in _abbreviations(site, 2020)
        if not is_own and word in (*_HOURS, "CST", "CDT", "IST", "BST"):
            raise _unknown_zone(word)
    return None


def to_utc(local_us: Floats, zone: tzinfo) -> tuple[Floats, Floats]:
    """UTC by the offset before a clock change and by the one after it; equal away from a change.

    In an hour that comes twice the first is the earlier; in one that is skipped it is the later.
    """
    if (fixed := zone.utcoffset(None)) is not None:
        utc_us = local_us - fixed.total_seconds() * 1e6
        return utc_us, utc_us
    quarters, which = np.unique(local_us // _QUARTER_US, return_inverse=True)
    moments = [EPOCH + timedelta(minutes=15 * quarter) for quarter in quarters.tolist()]
    first, second = (
        np.array([(zone.utcoffset(m.replace(fold=fold)) or timedelta()).total_seconds() for m in moments])
        for fold in (0, 1)
    )
    return local_us - first[which] * 1e6, local_us - second[which] * 1e6


def passes(local_us: Floats, shift_us: float, series: Ints, before: bool, after: bool) -> Ints:
    """For the rows of an hour that comes twice, oldest first: 0 or 1 for their pass, -1 if it is unclear.

    ``before`` and ``after`` say whether the file has rows on that side of the hour.
    """
    result = np.full(len(local_us), -1)
    order = np.argsort(series, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(series[order])) + 1):
        result[rows] = _split(local_us[rows], shift_us)
    unclear = result < 0
    if not unclear.all():
        # A sensor that reported in one pass only takes its place among the others.
        result[unclear] = _split(local_us, shift_us)[unclear]
    elif before != after and all((np.diff(local_us[order]) > 0) | (np.diff(series[order]) != 0)):
        result[:] = after
    return result


def _split(local_us: Floats, shift_us: float) -> Ints:
    """The second pass starts where the clock steps back, which it must do exactly once."""
    back = np.flatnonzero(np.diff(local_us) <= -shift_us / 2)
    if len(back) == 1:
        return (np.arange(len(local_us)) > back[0]).astype(np.int64)
    if len(local_us) == 2 and local_us[0] == local_us[1]:
        return np.arange(2)
    return np.full(len(local_us), -1)
