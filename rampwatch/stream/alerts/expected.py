"""A warning that the forecast expects a ramp."""

import math
from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.config.alerts import AlertRule
from rampwatch.core.wording import watts
from rampwatch.estimators.nowcast.nowcaster import Outlook
from rampwatch.stream.alerts.base import Finding, Findings, TickDetector, TickResult
from rampwatch.stream.history import History

CAUTION = 0.7
"""The ramp must pass the threshold even at this share of the way to the mild end of the forecast interval."""
_SIGNS = {"both": (1, -1), "up": (1,), "down": (-1,)}


class _Point(NamedTuple):
    """The ramp that the window is forecast to hold, ``lead_s`` from now."""

    lead_s: float
    ramp_w: float
    ahead_w: float
    """The part of the ramp that is still to come."""
    below_w: float
    above_w: float
    """The distances from the forecast to the ends of its interval."""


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

    def check(self, result: TickResult) -> Findings:
        rule, outlook, time_s = self.rule, result.outlook, result.frame.time_s
        now_w = self.history.plant_change_w(self._lag)
        if abs(now_w) > self._limit_w:
            self._ramped_s[int(now_w > 0)] = time_s
        if outlook is None:
            return None
        course = self._course(outlook, result.frame.watts_per_x)
        found = [
            (finding, sign)
            for sign in ((self._sign,) if self._sign in _SIGNS[rule.direction] else _SIGNS[rule.direction])
            if not 0 <= time_s - self._ramped_s[int(sign > 0)] <= rule.clear_s
            and (finding := self._judge(sign, time_s, now_w, course))
            and (finding.over or self._sign)
        ]
        if found:
            finding, self._sign = min(found, key=lambda pair: pair[0].fields["lead_s"])
            self._found_s = time_s
            return {"fleet": finding}
        # The incident ends at this same tick, so that a turn the other way gets a warning of its own.
        if abs(time_s - self._found_s) >= rule.clear_s:
            self._sign = 0
        return {}

    def _course(self, outlook: Outlook, watts_per_x: float) -> list[_Point]:
        course = []
        for lead_s, change, low, high in zip(
            outlook.horizons_s.tolist(), outlook.change.tolist(), outlook.low.tolist(), outlook.high.tolist(),
            strict=True,
        ):  # fmt: skip
            past = self._lag - round(lead_s / self._period_s)
            so_far_w = self.history.plant_change_w(past) if past > 0 else 0.0
            before = 0.0
            if past < 0:  # The whole window lies ahead.
                leads_s, changes = [0, *outlook.horizons_s], [0, *outlook.change]
                before = float(np.interp(lead_s - self._window_s, leads_s, changes))
            ahead_w = (change - before) * watts_per_x
            if not math.isnan(ramp_w := so_far_w + ahead_w):
                below_w, above_w = (change - low) * watts_per_x, (high - change) * watts_per_x
                course.append(_Point(lead_s, ramp_w, ahead_w, below_w, above_w))
        return course

    def _judge(self, sign: int, time_s: float, now_w: float, course: list[_Point]) -> Finding | None:
        limit_w, surest_w = self._limit_w, 0.0
        for _, ramp_w, ahead_w, below_w, above_w in course:
            if sign * ahead_w > 0:
                surest_w = max(surest_w, sign * ramp_w - CAUTION * (below_w if sign > 0 else above_w))
        if surest_w <= limit_w * (1 - self.rule.hysteresis):
            return None

        leads_s = [0.0, *(point.lead_s for point in course)]
        sizes_w = [0.0 if math.isnan(now_w) else sign * now_w, *(sign * point.ramp_w for point in course)]
        size_w = max(sizes_w[1:])
        level_w = min(limit_w, size_w)
        k = next(k for k in range(1, len(sizes_w)) if sizes_w[k] >= level_w)
        crossing_s = float(np.interp(level_w, sizes_w[k - 1 : k + 1], leads_s[k - 1 : k + 1]))
        period_s, rated_w = self._period_s, self.config.sensors.plant_rated_w
        lead_s = round(period_s * max(1, math.ceil(crossing_s / period_s - 1e-9)), 9)
        ramp = (
            f"A {'rise' if sign > 0 else 'fall'} of {watts(size_w)} "
            f"({size_w / rated_w * 100:.1f} % of rated) over {self._window_s:g} s"
        )
        due = datetime.fromtimestamp(time_s + lead_s, ZoneInfo(self.config.site.timezone))
        value = sign * size_w / (1.0 if self.rule.threshold_w else rated_w)
        return Finding(
            surest_w > limit_w,
            value,
            f"{ramp} is expected in {lead_s:g} s",
            {"size_w": sign * size_w, "lead_s": lead_s},
            lasting_message=f"{ramp}, forecast for {due:%H:%M:%S}",
        )
