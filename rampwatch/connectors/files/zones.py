"""From the time on a local clock to UTC, across clock changes."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from rampwatch.connectors.files.batches import Batch
from rampwatch.core.arrays import Floats, Ints
from rampwatch.core.dates import offset_s
from rampwatch.core.errors import DataError
from rampwatch.core.tables.notes import option
from rampwatch.core.times import EPOCH, ZONE_HOURS, zone_abbreviations
from rampwatch.core.wording import quote

STANDARD_TIMES = {"EST": -5, "CST": -6, "MST": -7, "PST": -8, "AKST": -9, "HST": -10}
CLOCK_ZONES = {name: ZONE_HOURS[name] for name in ("CET", "MEZ", "EET", "JST", "KST", "AWST", "ACST", "AEST")}
"""Over date-and-time stamps these zones may include summer time; over times of day alone they do not."""
_ABOUT_TIMES = re.compile(r"time ?zone|zeitzone|\btz\b|\b(times?|time ?stamps?|zeit(en)?)\b", re.IGNORECASE)
_ORDINARY_WORDS = ("ist", "west", "wet")
_QUARTER_US = 900e6


def _unknown_zone(name: str) -> DataError:
    return DataError(
        f"its times are in {quote(name)}, which is not the site's zone and may mean several; "
        f"name the zone with {option('timezone', 'Area/City')}"
    )


def zone_in_header(batch: Batch, columns: Sequence[int], site: ZoneInfo) -> tuple[tzinfo, str] | None:
    """The zone that the header of the times or else a title states, and the words that state it."""
    labels = [text for i in columns for text in (batch.names[i], *batch.details_of(i))]
    for label in labels:
        # NREL's MIDC keeps standard time, and names its column of hours and minutes after that.
        hours = STANDARD_TIMES.get(
            label.upper(), CLOCK_ZONES.get(label.upper()) if len(columns) > 1 else None
        )
        if hours is not None:
            return timezone(timedelta(hours=hours)), label
    # A title with a time in it says when the file was made, which may be in another zone.
    titles = [t for t in batch.titles if _ABOUT_TIMES.search(t) and not re.search(r"(?<![-+\d])\d+:\d\d", t)]
    for text in labels + titles:
        if zone := _zone_in(text, site):
            return zone, text
    return None


def _zone_in(title: str, site: ZoneInfo) -> tzinfo | None:
    """As in ``Time (UTC+1)``, ``TimestampUTC`` and ``time_utc_minus_5``."""
    signed = re.sub("(?i)[ _]?minus[ _]?", "-", re.sub("(?i)[ _]?plus[ _]?", "+", title)).replace(
        "\u2212", "-"
    )
    # Etc/GMT-1 is an hour east of UTC, so names come before offsets.
    for name in re.findall(r"[A-Z][a-z]+(?:/[A-Z][A-Za-z_]+)+(?:[-+]\d+)?", title):
        with suppress(ZoneInfoNotFoundError, ValueError, OSError):
            return ZoneInfo(name)
    if found := re.search(
        r"(?:utc|gmt)(?: ?[-+] ?\d\d?(?::?\d\d)?)?|\bzulu\b|[(\[]z[)\]]", signed, re.IGNORECASE
    ):
        offset = offset_s(found[0].replace(" ", "")) if found[0][0] in "UuGg" else 0
        return None if offset is None else timezone(timedelta(seconds=offset))
    if (found := re.search(r"[-+]\d\d:\d\d", title)) and (offset := offset_s(found[0])) is not None:
        return timezone(timedelta(seconds=offset))
    if re.search(r"(?i)local[ _]standard[ _]time|(?<![a-z])lst(?![a-z])", title):
        return timezone(timedelta(seconds=min(zone_abbreviations(site, 2020).values())))
    # Such a label often stands for the zone all year round, summer time included.
    small = [
        word.upper() for word in re.findall("[A-Z]?[a-z]+", title) if word.lower() not in _ORDINARY_WORDS
    ]
    for word in re.findall("[A-Z]+(?![a-z])", title) + small:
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
        # A sensor that reported in only one pass is placed by the order of all rows.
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
