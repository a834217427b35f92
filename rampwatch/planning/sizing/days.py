"""A recording's calendar days, and its scans as they are judged piece by piece."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.control.compliance import failed_scans, ramp_rule, trail
from rampwatch.core.arrays import Bools, Floats, Ints
from rampwatch.planning.sizing.course import Course

PRODUCING = 0.01
"""The share of rated power above which it is not night."""


class Scans:
    """Judges a series that comes in pieces."""

    def __init__(self, config: SiteConfig) -> None:
        site, compliance = config.site, config.compliance
        self._rule = ramp_rule(config.control, config.sensors.plant_rated_w, site.period_s)
        self._tolerance, self._earlier_w = compliance.tolerance, trail(self._rule)
        self.every = site.ticks(compliance.scan_s or site.period_s)

    def failed(self, ticks: Ints, power_w: Floats) -> Bools:
        """For each of the next ticks, whether it is a failing scan."""
        series_w = np.concatenate([self._earlier_w, power_w])
        self._earlier_w = series_w[len(power_w) :]
        return failed_scans(self._rule, series_w, ticks, self.every, self._tolerance)


@dataclass
class Day:
    """A day in the site's time zone, with no battery. Its ticks are given by position in the course."""

    date: date
    ticks: range
    daylight: range = range(0)
    """From the first tick with power or a failing scan to the last."""
    known: int = 0
    """Ticks at which the plant's power is known."""
    scans: int = 0
    """Those of them that are scans."""
    violations: int = 0
    lowest_w: float = np.inf
    highest_w: float = -np.inf


def survey(config: SiteConfig, course: Course) -> list[Day]:
    """The days that have ticks, in order."""
    days: list[Day] = []
    scans, start = Scans(config), 0
    for ticks, plant_w in course.plant():
        failed, known = scans.failed(ticks, plant_w), np.isfinite(plant_w)
        is_busy = failed | (plant_w > PRODUCING * config.sensors.plant_rated_w)
        for today, part in _by_date(config, ticks):
            if not days or days[-1].date != today:
                days.append(Day(today, range(start + part.start, start + part.stop)))
            day, busy = days[-1], start + part.start + np.flatnonzero(is_busy[part])
            day.ticks = range(day.ticks.start, start + part.stop)
            if len(busy):
                day.daylight = range(day.daylight.start if day.daylight else busy[0], busy[-1] + 1)
            day.known += int(known[part].sum())
            day.scans += int((known[part] & (ticks[part] % scans.every == 0)).sum())
            day.violations += int(failed[part].sum())
            day.lowest_w = float(np.fmin.reduce(plant_w[part], initial=day.lowest_w))
            day.highest_w = float(np.fmax.reduce(plant_w[part], initial=day.highest_w))
        start += len(ticks)
    return days


def worst_first(days: list[Day]) -> list[Day]:
    """The days with failing scans, from the one with the most."""
    return sorted((day for day in days if day.violations), key=lambda day: -day.violations)


def _by_date(config: SiteConfig, ticks: Ints) -> Iterator[tuple[date, slice]]:
    zone, times_s, first = ZoneInfo(config.site.timezone), np.round(ticks * config.site.period_s, 3), 0
    while first < len(ticks):
        today = datetime.fromtimestamp(times_s[first], zone).date()
        midnight_s = datetime.combine(today + timedelta(days=1), time(), zone).timestamp()
        end = max(int(np.searchsorted(times_s, midnight_s)), first + 1)
        yield today, slice(first, end)
        first = end
