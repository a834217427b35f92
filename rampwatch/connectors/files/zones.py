"""From the time on a local clock to UTC, across clock changes."""

import re
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from rampwatch.arrays import Floats, Ints
from rampwatch.connectors.files.notes import option, quote
from rampwatch.core.dates import offset_s
from rampwatch.core.times import EPOCH, ZONE_HOURS, zone_abbreviations
from rampwatch.errors import DataError

STANDARD_TIMES = {"EST": -5, "CST": -6, "MST": -7, "PST": -8, "AKST": -9, "HST": -10}
"""NREL's MIDC names its column of times after one of these."""
_QUARTER_US = 900e6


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
        is_own = {"MEZ": "CET", "MESZ": "CEST"}.get(word, word) in zone_abbreviations(site, 2020)
        if not is_own and word in (*ZONE_HOURS, "CST", "CDT", "IST", "BST"):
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
