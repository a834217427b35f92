"""Alerts on changes of power: ramps by size, and increments by how rare they are."""

import math

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.config.alerts import AlertRule
from rampwatch.core.arrays import Floats
from rampwatch.core.errors import ConfigError
from rampwatch.core.state import State
from rampwatch.core.window import Window
from rampwatch.core.wording import duration, watts
from rampwatch.estimators.fluctuation.increments import Moments
from rampwatch.estimators.fluctuation.qexponential import return_time_s
from rampwatch.stream.alerts.base import (
    NOTHING,
    ClosedTicks,
    Finding,
    Findings,
    TickDetector,
    directed,
    watched,
)
from rampwatch.stream.frame import Frames
from rampwatch.stream.grid.freshness import Resolution
from rampwatch.stream.history import History

# A change exactly at the threshold must not pass it by rounding.
_ROUNDING = 1 + 1e-12
_LEARNING_INCREMENTS = 60


class Ramp(TickDetector):
    """|P(t) − P(t − window)| against a threshold, for the fleet, a group, a sensor or each sensor.

    Until a window has passed since the readings began, each sensor's first stands for the window's start.
    """

    STATE = ("_first_w", "_first_s")

    def __init__(self, rule: AlertRule, config: SiteConfig, history: History) -> None:
        super().__init__(rule, config, history)
        sensors = config.sensors
        self._lag = config.site.ticks(rule.window_s)
        history.reserve(self._lag)
        members = watched(rule, config) & sensors.gives_power
        if not members.any():
            raise ConfigError(
                f"[[alerts]] {rule.name!r}: it watches only pyranometers, which give no power on a site "
                'with inverters or turbines; name those, or use kind = "extreme"'
            )
        self._members = members.astype(float)
        self._rated_w = float(sensors.weights[members].sum())
        self._subject, self._span_s = rule.group or rule.sensor, self._lag * config.site.period_s
        self._name = "Power" if self._subject == "fleet" else f"Power of {self._subject}"
        self._each_rated_w = np.where(members, sensors.weights, np.nan)
        self._first_w = np.full(len(sensors), np.nan)
        self._first_s: float | None = None

    def check(self, ticks: ClosedTicks) -> list[Findings]:
        history, lag = self.history, self._lag
        is_fleet = self._subject == "fleet" and self.rule.group is None
        changes_w = history.plant_change_w(lag) if is_fleet else history.group_change_w(lag, self._members)
        found = [self._judge_tick(ticks.frames, t, change_w) for t, change_w in enumerate(changes_w.tolist())]
        if self.rule.event_while_steering and self.config.control.mode != "off":
            for findings, command in zip(found, ticks.commands, strict=True):
                for finding in findings.values() if findings else ():
                    finding.is_event = command.operating_mode == "auto" and command.is_steered
        return found

    def _judge_tick(self, frames: Frames, t: int, change_w: float) -> Findings:
        changes_w, span_s = None, self._span_s
        if not math.isnan(change_w):
            self._first_s = None
        elif (changes_w := self._changes_since_first_w(frames, t)) is None:
            return None
        else:
            change_w = float(np.nansum(changes_w))
            span_s = round(frames.time_s.item(t) - (self._first_s or 0.0), 6)
        if self._subject == "*":
            each_w = self.history.changes_w(self._lag, t) if changes_w is None else changes_w
            return self._judge_each(each_w, span_s)
        finding = self._judge(self._name, change_w, self._rated_w, span_s)
        return {self._subject: finding} if finding else NOTHING

    def _changes_since_first_w(self, frames: Frames, t: int) -> Floats | None:
        """Each member's change since its first reading in the window; None while none has a current one."""
        standing_w, time_s = frames.standing_w[t], frames.time_s.item(t)
        current = frames.current[t] & (self._members > 0) & ~np.isnan(standing_w)
        if not current.any():
            # One lost reading must not hide a fall across it.
            if not frames.live[t, self._members > 0].any():
                self._first_s = None
            return None
        if self._first_s is None or not 0 <= time_s - self._first_s <= self.rule.window_s:
            self._first_w[:], self._first_s = np.nan, time_s
        np.copyto(self._first_w, standing_w, where=current & np.isnan(self._first_w))
        return standing_w - self._first_w

    def _judge_each(self, changes_w: Floats, span_s: float) -> dict[str, Finding]:
        rule, ids = self.rule, self.config.sensors.ids
        shares = directed(changes_w, rule) / (rule.threshold_w or rule.threshold * self._each_rated_w)
        near = np.flatnonzero(shares > 1 - rule.hysteresis)
        worst = near[[np.argmax(shares[near])]] if rule.merge and len(near) else near
        findings = {}
        for i in worst.tolist():
            if finding := self._judge(
                f"Power of {ids[i]}", float(changes_w[i]), float(self._each_rated_w[i]), span_s
            ):
                findings["*" if rule.merge else ids[i]] = finding
        if merged := findings.get("*"):
            merged.fields["sensors"] = count = int((shares > _ROUNDING).sum())
            merged.message = merged.text() + f", the most of {count} sensors over the threshold" * (count > 1)
        return findings

    def _judge(self, name: str, change_w: float, rated_w: float, span_s: float) -> Finding | None:
        rule = self.rule
        size_w, limit_w = directed(change_w, rule), (rule.threshold_w or rule.threshold * rated_w) * _ROUNDING
        if size_w <= limit_w * (1 - rule.hysteresis):
            return None

        def message() -> str:
            return (
                f"{name} {'rose' if change_w > 0 else 'fell'} by {watts(change_w)} "
                f"({size_w / rated_w * 100:.1f} % of rated) in {span_s:g} s"
            )

        value = change_w if rule.threshold_w else change_w / rated_w
        return Finding(size_w > limit_w, value, message, {"size_w": change_w})


class Extreme(TickDetector):
    """Detects an increment of many standard deviations of the preceding window, and gives its return time.

    Feeds that are too slow for the rule's lag are judged over their interval.
    """

    STATE = ("_steps", "_tail", "_lag")

    def __init__(self, rule: AlertRule, config: SiteConfig, history: History) -> None:
        super().__init__(rule, config, history)
        site = config.site
        self._lag, self._refit_every = site.ticks(rule.lag_s), site.ticks(config.estimators.report_every_s)
        history.reserve_x(self._lag)
        self._weights = (
            config.sensors.weights if rule.sensor == "fleet" else watched(rule, config).astype(float)
        )
        self._steps = Window(min(site.ticks(config.estimators.window_s), 10_000), 1)
        self._tail = [math.nan] * 3

    def set_state(self, state: State) -> None:
        super().set_state(state)
        self.history.reserve_x(self._lag)

    def check(self, ticks: ClosedTicks) -> list[Findings]:
        frames, (change, weight) = ticks.frames, self.history.x_change(self._lag, self._weights)
        # As staggered feeds fail or return one by one, the few that are left vary far more than the fleet.
        is_most = 2 * weight >= (frames.live * self._weights).sum(axis=1)
        steps = np.where(is_most, change, math.nan) / weight
        self._steps.extend(steps[:, None])
        findings = list(map(self._judge, steps.tolist()))
        if frames.index[-1] % self._refit_every == 0:
            self._suit_lag(frames.interval_s[-1])
            fit = Moments.of(self._steps.rows[:, 0])
            enough = fit.n >= _LEARNING_INCREMENTS and fit.std > 0
            self._tail = [float(v) if enough else math.nan for v in (fit.std, fit.q, fit.beta)]
        return findings

    def _suit_lag(self, interval_s: Floats) -> None:
        """Switch to a lag that the polling interval can resolve, and discard the old lag's increments."""
        site = self.config.site
        if not (interval_s > site.period_s).any() and self._lag == site.ticks(self.rule.lag_s):
            return
        resolution = Resolution(interval_s, self._weights, site.period_s)
        lag, stride = site.ticks(self.rule.lag_s), resolution.stride.item(-1)
        if not resolution.shows_lag(lag * site.period_s):
            lag = max(stride, math.ceil(resolution.shortest_lag_s[-1] / site.period_s))
        # The learned interval fluctuates, which must not keep restarting the rule's learning.
        wavers = resolution.shortest_lag_s[-1] > 0 and self._lag <= 1.25 * lag + 1
        if lag != self._lag and not (wavers and resolution.shows_lag(self._lag * site.period_s)):
            self._lag = lag
            self.history.reserve_x(lag)
            self._steps.skip(len(self._steps))

    def _judge(self, step: float) -> Findings:
        rule, (std, q, beta) = self.rule, self._tail
        # Under a clear sky a flicker is many sigmas, so it must also be large enough to matter.
        size, limit = directed(step, rule), max(rule.sigmas * std, rule.threshold)
        if math.isnan(size + std):
            return None
        if size <= limit * (1 - rule.hysteresis):
            return NOTHING
        lag_s = self._lag * self.config.site.period_s
        every_s = float(return_time_s(size, q, beta, lag_s))
        if math.isnan(every_s):
            rarity = "beyond the fitted tail"
        elif every_s > 100 * 31_557_600:
            rarity = "expected less than once a century"
        else:
            rarity = f"expected every {duration(every_s)}"
        message = (
            f"{'The fleet' if rule.sensor == 'fleet' else rule.sensor} {'rose' if step > 0 else 'fell'} by "
            f"{size / std:.1f} σ ({size * 100:.1f} %) in {lag_s:g} s, {rarity} in the weather before it"
        )
        return {rule.sensor: Finding(size > limit, step / std, message, {"return_time_s": every_s})}
