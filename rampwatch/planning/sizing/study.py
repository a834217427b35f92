"""A whole sizing study: the plant with no battery, the bound, and every controller's search."""

import math
import os
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from functools import partial

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.control.compliance import RampRule, ramp_rule
from rampwatch.core.errors import DataError
from rampwatch.planning.sizing.candidates import Candidate, candidates
from rampwatch.planning.sizing.course import Course
from rampwatch.planning.sizing.days import Day, survey, worst_first
from rampwatch.planning.sizing.foresight import foresight_bound
from rampwatch.planning.sizing.search import HALVINGS, POWERS, Search, Sized
from rampwatch.planning.sizing.spool import PIECE_ROWS

SIZES = 21
WORST_DAYS = 3
SHORT_TICKS = 200_000
"""A recording with no more ticks than this, or no more days than ``WORST_DAYS``, is run whole every time."""


@dataclass(frozen=True)
class Sizing:
    """A whole study. A battery passes with at most ``allowed`` failing scans."""

    config: SiteConfig
    course: Course
    days: list[Day]
    curve_days: list[Day]
    """The worst days, if the runs over energy and over power rest on them alone; else empty."""
    allowed: int
    controllers: list[Sized]
    bound_wh: float
    bound_w: float
    """With perfect foresight, for no violation at all."""

    @property
    def scans(self) -> int:
        """The scans at which the plant's power is known."""
        return sum(day.scans for day in self.days)

    @property
    def violations(self) -> int:
        """Failing scans with no battery."""
        return sum(day.violations for day in self.days)

    @property
    def curve_scans(self) -> int:
        return sum(day.scans for day in self.curve_days or self.days)


def size_battery(
    config: SiteConfig,
    course: Course,
    tolerance: float | None = None,
    progress: Callable[[float], None] | None = None,
    short_ticks: float = SHORT_TICKS,
) -> Sizing:
    """``tolerance`` is the share of scans that may fail; by default, what ``required_share`` leaves.

    The battery has the losses, charge range and response of the site's own; with none, it is lossless,
    instant and starts half full. Where the plant passes without storage, no controller is tried.
    """
    period_s, days = config.site.period_s, survey(config, course)
    rule = ramp_rule(config.control, config.sensors.plant_rated_w, period_s)
    if (known := sum(day.known for day in days)) < 2 or len(course) <= rule.window:
        raise DataError(
            f"the data has {known:,} ticks of power, which do not span a ramp window of "
            f"{rule.window * period_s:g} s; check its sensor ids, or give a longer recording"
        )
    share = 1 - config.compliance.required_share if tolerance is None else tolerance
    allowed = math.floor(share * sum(day.scans for day in days) + 1e-6)
    if sum(day.violations for day in days) <= allowed:
        return Sizing(config, course, days, [], allowed, [], 0.0, 0.0)

    bound_j, bound_w = foresight_bound(course.plant(), rule, period_s, config.control.curtail)
    energies_wh = _energies_wh(config, rule, days, bound_j)
    is_short = len(days) <= WORST_DAYS or len(course) <= short_ticks
    worst = [] if is_short else worst_first(days)[:WORST_DAYS]
    everyone = candidates(config, course, days)
    searches = [Search(config, candidate, days, worst, allowed) for candidate in everyone]
    work = _Work(everyone, sum(len(day.daylight) for day in worst) or len(course), len(course), progress)
    # The trials are compiled code that releases the GIL, so threads use every core.
    pool = ThreadPoolExecutor(os.cpu_count())
    try:
        for point in [pool.submit(search.point, size) for search in searches for size in energies_wh]:
            point.result()
        found = {pool.submit(s.size, energies_wh): c for s, c in zip(searches, everyone, strict=True)}
        for future in as_completed(found):
            future.result()
            work.finish(found[future])
    finally:
        work.is_over = True
        pool.shutdown(cancel_futures=True)
    sized = [future.result() for future in found]
    return Sizing(config, course, days, worst, allowed, sized, bound_j / 3600, bound_w)


def _energies_wh(config: SiteConfig, rule: RampRule, days: list[Day], bound_j: float) -> list[float]:
    """From under the bound, up to well over what the widest swing takes, suddenly and either way."""
    period_s = config.site.period_s
    swing_w = max(day.highest_w for day in days) - min(day.lowest_w for day in days)
    rate = min(rule.up_w / rule.window, rule.down_w / rule.window, rule.step_w) / period_s
    usable = config.battery.soc_max - config.battery.soc_min if config.battery else 1.0
    largest_wh = 3 * max(swing_w**2 / rate, swing_w * period_s) / usable / 3600
    least_wh = min(max(bound_j / 3600 / 4, largest_wh / 1e4), largest_wh / 100)
    return np.geomspace(least_wh, largest_wh, SIZES).tolist()


class _Work:
    """Reports the share of the runs that is done, and stops them after an error or an interrupt."""

    def __init__(
        self,
        everyone: list[Candidate],
        curve_ticks: int,
        ticks: int,
        progress: Callable[[float], None] | None,
    ) -> None:
        self._progress, self.is_over = progress, False
        self._pieces = dict.fromkeys(everyone, 0.0)
        # How long a search takes is only known at its end. This is about the usual number of pieces.
        runs = {c: (SIZES + POWERS + 2 * HALVINGS) * max(len(c.baselines), 1) for c in everyone}
        self._usual = {c: (2 * runs[c] * curve_ticks + HALVINGS * ticks) / PIECE_ROWS for c in everyone}
        for candidate in everyone:
            candidate.after_piece = partial(self._advance, candidate)

    def finish(self, candidate: Candidate) -> None:
        self._pieces[candidate] = math.inf
        self._advance(candidate)

    def _advance(self, candidate: Candidate) -> None:
        if self.is_over:
            raise CancelledError
        self._pieces[candidate] += 1
        if self._progress and (self._pieces[candidate] % 16 == 0 or self._pieces[candidate] == math.inf):
            shares = [math.tanh(pieces / self._usual[c]) for c, pieces in self._pieces.items()]
            self._progress(sum(shares) / len(shares))
