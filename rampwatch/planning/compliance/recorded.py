"""From the column ``meter`` of data files to scans, with the ticks that the service would have had."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from pathlib import Path

import msgspec
import numpy as np
from numba import njit

from rampwatch.config import SiteConfig
from rampwatch.connectors.files import read_samples
from rampwatch.connectors.payloads import on_change_hold_s
from rampwatch.connectors.samples import CHANNELS, METER, SENTINELS
from rampwatch.core.arrays import Floats
from rampwatch.core.errors import DataError
from rampwatch.core.wording import watts
from rampwatch.stream.compliance.scans import OUTPUT, Terms, judge_scans, site_terms
from rampwatch.stream.compliance.statement import Statement, make_statement, span_of_days
from rampwatch.stream.grid.freshness import is_current, new_feeds, note_gap
from rampwatch.stream.grid.ticks import LARGEST_AT_METER

_SUSPECT_SHARE = 0.002
"""Of the rating. Readings that all stay below it may be in kW."""
_MOST_TICKS = 1_000_000
"""That are judged at a time."""


def recorded_statement(
    config: SiteConfig,
    paths: Sequence[Path],
    first_day: date | None = None,
    last_day: date | None = None,
    progress: Callable[[float], None] | None = None,
) -> Statement:
    """Of these days, both included, by the site file's limits. A day left out is the data's own."""
    terms = msgspec.structs.replace(site_terms(config), basis="meter")
    span = span_of_days(config, first_day, last_day)
    names = ", ".join(path.name for path in paths[:3]) + f" and {len(paths) - 3} more files" * (
        len(paths) > 3
    )
    largest_w, rated_w = 0.0, config.sensors.plant_rated_w

    def readings() -> Iterator[tuple[Floats, Floats]]:
        nonlocal largest_w
        for time_s, power_w in _readings(config, paths, progress):
            largest_w = max(largest_w, float(np.abs(power_w).max()))
            yield time_s, power_w

    statement = make_statement(config, _scans(terms, _meter_output(config, terms, readings())), names, *span)
    if largest_w < _SUSPECT_SHARE * rated_w:
        statement.caution = (
            f"No reading is beyond {watts(largest_w)}, on a plant of {watts(rated_w)}. "
            "If they are not in W, every scan passes by mistake; --scale 1000 reads kW."
        )
    return statement


def _readings(
    config: SiteConfig, paths: Sequence[Path], progress: Callable[[float], None] | None
) -> Iterator[tuple[Floats, Floats]]:
    """The meter's times and readings, in pieces that share no tick."""
    time_s, power_w = np.zeros((2, 0))
    sensors, zone = config.sensors, config.site.timezone
    for samples in read_samples(
        paths, sensors.ids, config.files, zone, progress, CHANNELS, needs_sensors=False
    ):
        usable = samples.sensor == len(sensors) + METER
        usable &= np.abs(samples.value) <= LARGEST_AT_METER * sensors.plant_rated_w
        usable &= ~np.isin(samples.value, SENTINELS)
        time_s, power_w = np.append(time_s, samples.time_s[usable]), np.append(power_w, samples.value[usable])
        ticks = np.floor(time_s / config.site.period_s + 0.5)
        if len(ticks) and (ended := np.searchsorted(ticks, ticks[-1])):
            yield time_s[:ended], power_w[:ended]
            time_s, power_w = time_s[ended:], power_w[ended:]
    if not len(time_s):
        raise DataError(
            f"{', '.join(map(str, paths[:3]))}: there is no reading in a column `meter`, which a statement "
            "rests on; if that column has another name, add --map NAME=meter"
        )
    yield time_s, power_w


@njit(cache=True, nogil=True)
def _ticks_current(
    feeds: np.ndarray, ticks: Floats, time_s: Floats, counts: Floats, period_s: float, stale_s: float
) -> Floats:
    """For how many ticks each reading is current if no other follows, as the meter's interval is learned."""
    feed, lasting = feeds[0], np.ones(len(ticks))
    for k in range(len(ticks)):
        if 0 < time_s[k] - feed["reading_s"] <= stale_s:
            note_gap(feed, (time_s[k] - feed["reading_s"]) / counts[k])
        feed["reading_s"] = time_s[k]
        while lasting[k] * period_s <= stale_s and is_current(
            feed, time_s[k], ticks[k] + lasting[k], period_s
        ):
            lasting[k] += 1
    return lasting


def _meter_output(
    config: SiteConfig, terms: Terms, readings: Iterable[tuple[Floats, Floats]]
) -> Iterator[np.ndarray]:
    """A tick has the mean of its readings; one with none has the last, while that is current."""
    site, feeds = config.site, new_feeds(1)
    on_change_ticks = math.floor(on_change_hold_s(config)[len(config.sensors) + METER] / site.period_s)
    waiting = np.zeros((3, 0))
    for time_s, power_w in readings:
        ticks = np.floor(time_s / site.period_s + 0.5)
        firsts = np.flatnonzero(np.diff(ticks, prepend=-math.inf))
        counts = np.diff(firsts, append=len(ticks))
        ticks, latest_s = ticks[firsts], time_s[firsts + counts - 1]
        lasting = _ticks_current(feeds, ticks, latest_s, counts.astype(float), site.period_s, site.stale_s)
        if on_change_ticks:
            lasting[:] = 1 + on_change_ticks
        # The last reading waits for the next, which ends it.
        waiting = np.hstack([waiting, [ticks, np.add.reduceat(power_w, firsts) / counts, lasting]])
        ticks, means_w, lasting = waiting[:, :-1]
        yield from _held(terms, ticks, means_w, np.minimum(lasting, np.diff(waiting[0])))
        waiting = waiting[:, -1:]
    yield from _held(terms, waiting[0], waiting[1], np.ones(1))


def _held(terms: Terms, ticks: Floats, power_w: Floats, lasting: Floats) -> Iterator[np.ndarray]:
    at_a_time = max(_MOST_TICKS // int(lasting.max(initial=1)), 1)
    for first in range(0, len(ticks), at_a_time):
        part = slice(first, first + at_a_time)
        repeats = lasting[part].astype(np.int64)
        output = np.zeros(repeats.sum(), OUTPUT)
        offsets = ticks[part].astype(np.int64) - (np.cumsum(repeats) - repeats)
        output["time_us"] = (np.repeat(offsets, repeats) + np.arange(len(output))) * terms.period_us
        output["power_w"] = np.repeat(power_w[part], repeats)
        yield output


def _scans(terms: Terms, outputs: Iterable[np.ndarray]) -> Iterator[tuple[Terms, np.ndarray]]:
    earlier = np.zeros(0, OUTPUT)
    for output in outputs:
        scans, earlier = judge_scans(terms, earlier, output)
        yield terms, scans
