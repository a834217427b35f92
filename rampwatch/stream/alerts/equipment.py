"""Alerts on equipment: sensors that are silent, stuck or wrongly scaled, wrong clocks, and a failed meter."""

import math
from typing import ClassVar

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.config.alerts import AlertRule
from rampwatch.connectors.samples import METER
from rampwatch.core.arrays import Bools, Floats, Ints
from rampwatch.core.state import Stateful
from rampwatch.core.wording import duration
from rampwatch.stream.alerts.base import Finding, Findings, TickDetector, TickResult, watched
from rampwatch.stream.command import expects_meter
from rampwatch.stream.frame import Frame
from rampwatch.stream.grid.clocks import describe_clock
from rampwatch.stream.grid.reasons import CODES, explain
from rampwatch.stream.history import History
from rampwatch.stream.scale_check import ScaleCheck

_IDLE = 0.02
_CLIPPING = 0.9
_BROAD_DAY_WM2 = 150.0
_STUCK_READINGS = 10
# Sensors that fail within this time of each other share a cause; more than a few make one incident.
_GATHER_S = 5.0
_FEW = 3
_METER_PATIENCE_S = 5.0
_OF_OTHER_DEVICES = CODES["unknown_sensor"], CODES["no_value"]
"""Refusal reasons that other devices sharing a feed's topics cause routinely."""


class _SensorFault(TickDetector):
    """Groups sensors by when and why they failed, so that an old fault never hides a new one."""

    STATE: ClassVar[tuple[str, ...]] = ("_incident_of", "_labels", "_since_s")

    def __init__(self, rule: AlertRule, config: SiteConfig, history: History) -> None:
        super().__init__(rule, config, history)
        self._watched = watched(rule, config)
        self._incident_of = np.full(len(config.sensors), -1)
        """By sensor, the key in ``_labels`` of its incident."""
        self._labels: dict[str, list[str]] = {}
        self._since_s: float | None = None

    def faulty(self, frame: Frame) -> Bools:
        """The sensors that have the fault at this tick."""
        raise NotImplementedError

    def causes(self, frame: Frame) -> Floats | Ints:
        """A code for each sensor's cause. Sensors with different codes get separate incidents."""
        return np.zeros(len(self._watched))

    def describe(self, listed: str, sensor: int, cause: float) -> str:
        """The message for the ``listed`` ids, of which ``sensor`` is the first."""
        raise NotImplementedError

    def check(self, result: TickResult) -> Findings:
        faulty = self.faulty(result.frame) & self._watched
        if not self._labels and not faulty.any():
            self._since_s = None
            return {}
        self._incident_of[~faulty] = -1
        new = np.flatnonzero(faulty & (self._incident_of < 0))
        if not len(new) or self._since_s is None:
            self._since_s = result.frame.time_s if len(new) else None
        elif result.frame.time_s - self._since_s >= _GATHER_S:
            self._since_s, causes = None, self.causes(result.frame)[new]
            for cause in np.unique(causes).tolist():
                alike = new[causes == cause]
                for group in [alike] if self.rule.merge and len(alike) > _FEW else alike[:, None]:
                    self._open(group, cause)
        members = np.bincount(self._incident_of + 1).tolist()
        counts = {key: members[int(key) + 1] if int(key) + 1 < len(members) else 0 for key in self._labels}
        self._labels = {key: label for key, label in self._labels.items() if counts[key]}
        return {
            subject: Finding(True, counts[key], message, {"sensors": counts[key]})
            for key, (subject, message) in self._labels.items()
        }

    def _open(self, group: np.ndarray, cause: float) -> None:
        ids = [self.config.sensors.ids[i] for i in group[:10]]
        subject = ids[0] if len(group) == 1 else f"{ids[0]} and {len(group) - 1} more"
        listed = ", ".join(ids) + f" and {len(group) - len(ids)} more" * (len(group) > len(ids))
        self._incident_of[group] = key = next(
            k for k in range(len(self._labels) + 1) if str(k) not in self._labels
        )
        self._labels[str(key)] = [subject, self.describe(listed, group.item(0), cause)]


class _MeterFault(Stateful):
    """Detects that control has been without its meter for longer than one lost reading explains."""

    STATE = ("_readings", "_due_s")

    def __init__(self, config: SiteConfig) -> None:
        self._config = config
        self._readings = 0
        self._due_s: float | None = None

    def check(self, result: TickResult) -> Finding | None:
        frame, site = result.frame, self._config.site
        self._readings = min(self._readings + (frame.meter_age == 0), 2)
        if result.command.basis == "meter" or not expects_meter(self._config, result.command):
            self._due_s = None
            return None
        if self._due_s is None:
            # A reading's age as it goes overdue is about the polling interval, once two readings have come.
            interval_s = frame.meter_age * site.period_s if self._readings == 2 else math.inf
            self._due_s = frame.time_s + max(min(interval_s, site.stale_s), _METER_PATIENCE_S)
        if frame.time_s < self._due_s:
            return None
        fault = "The meter is frozen: it repeats one value while the battery moves"
        if math.isnan(frame.meter_w):
            code = frame.refused.item(len(frame.live) + METER)
            fault = (
                f"The meter's readings are refused {explain(code)}" if code else "No readings from the meter"
            )
        user = "The output is" if self._config.control.mode == "off" else "Control runs on"
        return Finding(True, 1, f"{fault}. {user} an estimate from the sensors")


class Silent(_SensorFault):
    """Sensors that are offline or unheard for ``stale_s``, unless they went to sleep for the night.

    A rule on all sensors also watches the meter.
    """

    STATE = (*_SensorFault.STATE, "_last", "_meter")

    def __init__(self, rule: AlertRule, config: SiteConfig, history: History) -> None:
        super().__init__(rule, config, history)
        self._last = np.full(len(config.sensors), np.nan)
        self._meter = _MeterFault(config)

    def check(self, result: TickResult) -> Findings:
        findings = super().check(result)
        if _watches_all(self.rule) and (finding := self._meter.check(result)):
            return {**(findings or {}), "meter": finding}
        return findings

    def faulty(self, frame: Frame) -> Bools:
        sensors = self.config.sensors
        np.copyto(self._last, frame.raw, where=frame.raw == frame.raw)
        if frame.live.all():
            return ~frame.live
        awake = self._last > _IDLE * sensors.full_scale
        awake |= np.isnan(self._last) if frame.clear_sky_wm2 is None else frame.clear_sky_wm2 > _BROAD_DAY_WM2
        # During the first round of slow polling, a sensor may not have been polled yet.
        is_next = np.isnan(self._last) & (frame.refused[: len(sensors)] == 0) & frame.awaited.any()
        is_due = (awake | sensors.is_turbine) & ~frame.awaited & ~is_next
        return ~frame.live & (is_due | (self._incident_of >= 0))

    def causes(self, frame: Frame) -> Ints:
        """Why each sensor's readings are refused; negative if the refusal may concern another device."""
        own = frame.refused[: len(frame.live)]
        may_be_own = np.isnan(self._last) | (frame.stray not in _OF_OTHER_DEVICES)
        return np.where(own > 0, own, -frame.stray * may_be_own)

    def describe(self, listed: str, sensor: int, cause: float) -> str:
        if cause > 0:
            return f"Readings from {listed} arrive but are refused {explain(int(cause))}"
        if cause < 0:
            return f"Nothing usable from {listed}. Messages arrive but are refused {explain(-int(cause))}"
        return f"No readings from: {listed}"


class Stuck(_SensorFault):
    """Sensors that repeat one value, unless that is night, idling, clipping or an on_change feed."""

    STATE = (*_SensorFault.STATE, "_last", "_changed_s", "_repeats")

    def __init__(self, rule: AlertRule, config: SiteConfig, history: History) -> None:
        super().__init__(rule, config, history)
        sensors = config.sensors
        self._low = _IDLE * sensors.full_scale
        self._high = np.where(sensors.is_pyranometer, np.inf, _CLIPPING * sensors.full_scale)
        self._last = np.full(len(sensors), np.nan)
        self._changed_s, self._repeats = np.zeros(len(sensors)), np.zeros(len(sensors))

    def faulty(self, frame: Frame) -> Bools:
        same = frame.raw == self._last
        changed = ~same & (frame.raw == frame.raw)
        self._repeats += same
        self._last[changed], self._changed_s[changed], self._repeats[changed] = (
            frame.raw[changed],
            frame.time_s,
            0,
        )
        stuck = self._changed_s <= frame.time_s - self.rule.window_s
        if stuck.any():
            stuck &= frame.live & (self._repeats >= _STUCK_READINGS)
            stuck &= (self._last > self._low) & (self._last < self._high)
            stuck &= ~frame.on_change
        return stuck

    def describe(self, listed: str, sensor: int, cause: float) -> str:
        return f"The same reading for {duration(self.rule.window_s)} from: {listed}"


class WrongScale(_SensorFault):
    """Sensors whose readings stay far under or over their rating."""

    STATE = (*_SensorFault.STATE, "_check")

    def __init__(self, rule: AlertRule, config: SiteConfig, history: History) -> None:
        super().__init__(rule, config, history)
        self._check = ScaleCheck(config, live=True, patient=True)
        self._faulty: Bools | None = None

    def faulty(self, frame: Frame) -> Bools:
        if self._check.update(frame) or self._faulty is None:
            self._faulty = self._check.factors() != 1
        return self._faulty

    def causes(self, frame: Frame) -> Floats:
        return self._check.factors()

    def describe(self, listed: str, sensor: int, cause: float) -> str:
        return f"Readings from {listed} {self._check.describe(sensor, cause)}"


class WrongClock(_SensorFault):
    """Devices whose times are being corrected. A rule on all sensors also watches the meter."""

    STATE = (*_SensorFault.STATE, "_offset_s")

    def __init__(self, rule: AlertRule, config: SiteConfig, history: History) -> None:
        super().__init__(rule, config, history)
        self._offset_s = np.zeros(len(config.sensors))

    def check(self, result: TickResult) -> Findings:
        findings, offset_s = super().check(result), result.frame.offset_s.item(len(self._offset_s) + METER)
        if offset_s and _watches_all(self.rule):
            return {
                **(findings or {}),
                "meter": Finding(True, offset_s, describe_clock("the meter", offset_s)),
            }
        return findings

    def faulty(self, frame: Frame) -> Bools:
        # A new offset ends the incident of the old one.
        before_s, self._offset_s = self._offset_s, frame.offset_s[: len(self._offset_s)]
        return (before_s != 0) & (before_s == self._offset_s)

    def causes(self, frame: Frame) -> Floats:
        return np.rint(self._offset_s)

    def describe(self, listed: str, sensor: int, cause: float) -> str:
        return describe_clock(listed, self._offset_s.item(sensor))


def _watches_all(rule: AlertRule) -> bool:
    return rule.group is None and rule.sensor in ("*", "fleet")
