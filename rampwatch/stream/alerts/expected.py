"""A warning that the forecast expects a ramp."""

import math
from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.config.alerts import AlertRule
from rampwatch.core.arrays import Floats
from rampwatch.core.wording import watts
from rampwatch.stream.alerts.base import NOTHING, ClosedTicks, Finding, Findings, TickDetector
from rampwatch.stream.forecast import Outlooks
from rampwatch.stream.history import History

CAUTION = 0.7
"""The ramp must pass the threshold even at this share of the way to the mild end of the forecast interval."""
_SIGNS = {"both": (1, -1), "up": (1,), "down": (-1,)}


class _Course(NamedTuple):
    """What the window is forecast to hold, at one tick."""

    leads_s: list[float]
    ramps_w: list[float]
    """By lead; NaN where unknown."""
    surest_w: list[float]
    """The largest fall, and the largest rise, that is still expected after ``CAUTION``."""


class RampExpected(TickDetector):
    """Warns that a ``ramp`` rule with the same window and threshold is about to be passed.

    An incident is about one direction, and no warning is given of a ramp that is already under way.
    """

    STATE = ("_sign", "_found_s", "_ramped_s")

    def __init__(self, rule: AlertRule, config: SiteConfig, history: History) -> None:
        super().__init__(rule, config, history)
        self._lag = config.site.ticks(rule.window_s)
        self._period_s = config.site.period_s
        self._window_s = self._lag * self._period_s
        self._limit_w = rule.threshold_w or rule.threshold * config.sensors.plant_rated_w
        history.reserve(self._lag)
        self._sign = 0
        self._found_s = 0.0
        self._ramped_s = np.full(2, -math.inf)
        """When a fall and a rise were last over the threshold."""

    def check(self, ticks: ClosedTicks) -> list[Findings]:
        outlooks, count = ticks.outlooks, len(ticks.frames)
        courses: list[_Course | None] = [None] * count
        if outlooks and outlooks.known.any():
            ramps_w, surest_w = self._forecast(outlooks, ticks.frames.watts_per_x[:, None])
            leads_s, by_tick = outlooks.horizons_s.tolist(), (outlooks.known, ramps_w, surest_w)
            courses = [
                _Course(leads_s, ramps, surest) if is_known else None
                for is_known, ramps, surest in zip(*(column.tolist() for column in by_tick), strict=True)
            ]
        now_w = self.history.plant_change_w(self._lag).tolist()
        return list(map(self._judge_tick, ticks.frames.time_s.tolist(), now_w, courses))

    def _forecast(self, outlooks: Outlooks, watts_per_x: Floats) -> tuple[Floats, Floats]:
        """``ramps_w`` and ``surest_w`` of each tick's course."""
        change, leads_s = outlooks.change, [0.0, *outlooks.horizons_s.tolist()]
        so_far_w, before = np.zeros((2, *change.shape))
        for k, lead_s in enumerate(leads_s[1:]):
            past = self._lag - round(lead_s / self._period_s)
            if past > 0:
                so_far_w[:, k] = self.history.plant_change_w(past)
            elif past < 0:  # The whole window lies ahead.
                start_s = lead_s - self._window_s
                before[:, k] = [np.interp(start_s, leads_s, [0, *row]) for row in change.tolist()]
        ahead_w = (change - before) * watts_per_x
        ramps_w = so_far_w + ahead_w
        falls_w = np.where(ahead_w < 0, -ramps_w - CAUTION * ((outlooks.high - change) * watts_per_x), 0.0)
        rises_w = np.where(ahead_w > 0, ramps_w - CAUTION * ((change - outlooks.low) * watts_per_x), 0.0)
        return ramps_w, np.fmax.reduce([falls_w, rises_w], axis=2, initial=0.0).T

    def _judge_tick(self, time_s: float, now_w: float, course: _Course | None) -> Findings:
        rule = self.rule
        if abs(now_w) > self._limit_w:
            self._ramped_s[int(now_w > 0)] = time_s
        if course is None:
            return None
        found, least_w = [], self._limit_w * (1 - rule.hysteresis if self._sign else 1)
        for sign in (self._sign,) if self._sign in _SIGNS[rule.direction] else _SIGNS[rule.direction]:
            way = int(sign > 0)
            if course.surest_w[way] > least_w and not 0 <= time_s - self._ramped_s[way] <= rule.clear_s:
                found.append((self._finding(sign, time_s, now_w, course), sign))
        if found:
            finding, self._sign = min(found, key=lambda pair: pair[0].fields["lead_s"])
            self._found_s = time_s
            return {"fleet": finding}
        # The incident ends at this same tick, so that a turn the other way gets a warning of its own.
        if abs(time_s - self._found_s) >= rule.clear_s:
            self._sign = 0
        return NOTHING

    def _finding(self, sign: int, time_s: float, now_w: float, course: _Course) -> Finding:
        known = [k for k, ramp_w in enumerate(course.ramps_w) if not math.isnan(ramp_w)]
        leads_s = [0.0, *(course.leads_s[k] for k in known)]
        sizes_w = [0.0 if math.isnan(now_w) else sign * now_w, *(sign * course.ramps_w[k] for k in known)]
        size_w = max(sizes_w[1:])
        level_w = min(self._limit_w, size_w)
        k = next(k for k in range(1, len(sizes_w)) if sizes_w[k] >= level_w)
        crossing_s = float(np.interp(level_w, sizes_w[k - 1 : k + 1], leads_s[k - 1 : k + 1]))
        period_s, rated_w = self._period_s, self.config.sensors.plant_rated_w
        lead_s = round(period_s * max(1, math.ceil(crossing_s / period_s - 1e-9)), 9)

        def ramp() -> str:
            return (
                f"A {'rise' if sign > 0 else 'fall'} of {watts(size_w)} "
                f"({size_w / rated_w * 100:.1f} % of rated) over {self._window_s:g} s"
            )

        def lasting_message() -> str:
            due = datetime.fromtimestamp(time_s + lead_s, ZoneInfo(self.config.site.timezone))
            return f"{ramp()}, forecast for {due:%H:%M:%S}"

        return Finding(
            course.surest_w[sign > 0] > self._limit_w,
            sign * size_w / (1.0 if self.rule.threshold_w else rated_w),
            lambda: f"{ramp()} is expected in {lead_s:g} s",
            {"size_w": sign * size_w, "lead_s": lead_s},
            lasting_message=lasting_message,
        )
