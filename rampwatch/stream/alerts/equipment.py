"""Alerts on equipment: sensors that are silent, stuck or wrongly scaled, wrong clocks, and a failed meter."""

import math
from typing import ClassVar

import numpy as np
from numba import njit

from rampwatch.config import SiteConfig
from rampwatch.config.alerts import AlertRule
from rampwatch.connectors.samples import METER
from rampwatch.core.arrays import Bools, Floats, Ints
from rampwatch.core.state import Stateful
from rampwatch.core.wording import duration
from rampwatch.stream.alerts.base import NOTHING, ClosedTicks, Finding, Findings, TickDetector, watched
from rampwatch.stream.command import Command, expects_meter
from rampwatch.stream.frame import Frames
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

    def faulty(self, frames: Frames) -> Bools:
        """Take in ticks, and say by tick and sensor which have the fault."""
        raise NotImplementedError

    def causes(self, frames: Frames) -> Floats | Ints:
        """A code for each sensor's cause at the last tick. Each code gets an incident of its own."""
        return np.zeros(len(self._watched))

    def describe(self, listed: str, sensor: int, cause: float) -> str:
        """The message for the ``listed`` ids, of which ``sensor`` is the first."""
        raise NotImplementedError

    def check(self, ticks: ClosedTicks) -> list[Findings]:
        frames = ticks.frames
        if len(frames) == 1:
            return [self._follow(frames, self.faulty(frames)[0] & self._watched)]
        before = self.copy_state()
        faulty = self.faulty(frames) & self._watched
        if (faulty == (self._incident_of >= 0)).all():
            return [self._follow(frames, faulty[-1])] * len(frames)
        # A fault begins or ends, and its message must be what was known at that tick.
        self.set_state(before)
        singly = frames.cut_after(np.full(len(frames), True))
        return [self._follow(one, self.faulty(one)[0] & self._watched) for one in singly]

    def _follow(self, frames: Frames, faulty: Bools) -> Findings:
        """The findings at the last tick, with ``faulty`` as of that."""
        if not self._labels and not faulty.any():
            self._since_s = None
            return NOTHING
        self._incident_of[~faulty] = -1
        new, time_s = np.flatnonzero(faulty & (self._incident_of < 0)), frames.time_s.item(-1)
        if not len(new) or self._since_s is None:
            self._since_s = time_s if len(new) else None
        elif time_s - self._since_s >= _GATHER_S:
            self._since_s, causes = None, self.causes(frames)[new]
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

    def check(self, frames: Frames, t: int, command: Command) -> Finding | None:
        site, time_s, age = self._config.site, frames.time_s.item(t), frames.meter_age.item(t)
        self._readings = min(self._readings + (age == 0), 2)
        if command.basis == "meter" or not expects_meter(self._config, command):
            self._due_s = None
            return None
        if self._due_s is None:
            # A reading's age as it goes overdue is about the polling interval, once two readings have come.
            interval_s = age * site.period_s if self._readings == 2 else math.inf
            self._due_s = time_s + max(min(interval_s, site.stale_s), _METER_PATIENCE_S)
        if time_s < self._due_s:
            return None
        fault = "The meter is frozen: it repeats one value while the battery moves"
        if math.isnan(frames.meter_w[t]):
            code = frames.refused.item(t, len(self._config.sensors) + METER)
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

    def check(self, ticks: ClosedTicks) -> list[Findings]:
        found = super().check(ticks)
        for t, command in enumerate(ticks.commands if self.config.meter and _watches_all(self.rule) else ()):
            if finding := self._meter.check(ticks.frames, t, command):
                found[t] = {**(found[t] or {}), "meter": finding}
        return found

    def faulty(self, frames: Frames) -> Bools:
        sensors, sky_wm2, last = self.config.sensors, frames.clear_sky_wm2, np.array(frames.raw, order="C")
        _hold_last(self._last, last)
        if frames.live.all():
            return ~frames.live
        awake = last > _IDLE * sensors.full_scale
        awake |= np.isnan(last) if sky_wm2 is None else sky_wm2 > _BROAD_DAY_WM2
        # During the first round of slow polling, a sensor may not have been polled yet.
        is_polling = frames.awaited.any(axis=1, keepdims=True)
        is_next = np.isnan(last) & (frames.refused[:, : len(sensors)] == 0) & is_polling
        is_due = (awake | sensors.is_turbine) & ~frames.awaited & ~is_next
        return ~frames.live & (is_due | (self._incident_of >= 0))

    def causes(self, frames: Frames) -> Ints:
        """Why each sensor's readings are refused; negative if the refusal may concern another device."""
        own, stray = frames.refused[-1, : len(self._last)], frames.stray.item(-1)
        may_be_own = np.isnan(self._last) | (stray not in _OF_OTHER_DEVICES)
        return np.where(own > 0, own, -stray * may_be_own)

    def describe(self, listed: str, sensor: int, cause: float) -> str:
        if cause > 0:
            return f"Readings from {listed} arrive but are refused {explain(int(cause))}"
        if cause < 0:
            return f"Nothing usable from {listed}. Messages arrive but are refused {explain(-int(cause))}"
        return f"No readings from: {listed}"


@njit(cache=True, nogil=True)
def _hold_last(last: Floats, readings: Floats) -> None:
    """Fill the gaps in ``readings``, by tick and sensor, with each sensor's ``last``."""
    for t in range(len(readings)):
        for i in range(len(last)):
            readings[t, i] = last[i] = last[i] if math.isnan(readings[t, i]) else readings[t, i]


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

    def faulty(self, frames: Frames) -> Bools:
        stuck = np.empty(frames.raw.shape, dtype=bool)
        _find_repeats(
            np.ascontiguousarray(frames.raw), frames.time_s, float(self.rule.window_s), self._low, self._high,
            self._last, self._changed_s, self._repeats, stuck,
        )  # fmt: skip
        return stuck & frames.live & ~frames.on_change

    def describe(self, listed: str, sensor: int, cause: float) -> str:
        return f"The same reading for {duration(self.rule.window_s)} from: {listed}"


@njit(cache=True, nogil=True)
def _find_repeats(
    readings: Floats, time_s: Floats, window_s: float, low: Floats, high: Floats,
    last: Floats, changed_s: Floats, repeats: Floats, stuck: Bools,
) -> None:  # fmt: skip
    for t in range(len(readings)):
        for i in range(len(last)):
            if readings[t, i] == last[i]:
                repeats[i] += 1
            elif not math.isnan(readings[t, i]):
                last[i], changed_s[i], repeats[i] = readings[t, i], time_s[t], 0
            is_old = changed_s[i] <= time_s[t] - window_s and repeats[i] >= _STUCK_READINGS
            stuck[t, i] = is_old and low[i] < last[i] < high[i]


class WrongScale(_SensorFault):
    """Sensors whose readings stay far under or over their rating."""

    STATE = (*_SensorFault.STATE, "_check")

    def __init__(self, rule: AlertRule, config: SiteConfig, history: History) -> None:
        super().__init__(rule, config, history)
        self._check = ScaleCheck(config, live=True, patient=True)

    def faulty(self, frames: Frames) -> Bools:
        return self._check.update(frames) != 1

    def causes(self, frames: Frames) -> Floats:
        return self._check.factors()

    def describe(self, listed: str, sensor: int, cause: float) -> str:
        return f"Readings from {listed} {self._check.describe(sensor, cause)}"


class WrongClock(_SensorFault):
    """Devices whose times are being corrected. A rule on all sensors also watches the meter."""

    STATE = (*_SensorFault.STATE, "_offset_s")

    def __init__(self, rule: AlertRule, config: SiteConfig, history: History) -> None:
        super().__init__(rule, config, history)
        self._offset_s = np.zeros(len(config.sensors))

    def check(self, ticks: ClosedTicks) -> list[Findings]:
        found, offsets_s = (
            super().check(ticks),
            ticks.frames.offset_s[:, len(self._offset_s) + METER].tolist(),
        )
        for t, offset_s in enumerate(offsets_s if any(offsets_s) and _watches_all(self.rule) else ()):
            if offset_s:
                finding = Finding(True, offset_s, describe_clock("the meter", offset_s))
                found[t] = {**(found[t] or {}), "meter": finding}
        return found

    def faulty(self, frames: Frames) -> Bools:
        offset_s = frames.offset_s[:, : len(self._offset_s)]
        before_s, self._offset_s = np.concatenate([self._offset_s[None], offset_s[:-1]]), offset_s[-1]
        # A new offset ends the incident of the old one.
        return (before_s != 0) & (before_s == offset_s)

    def causes(self, frames: Frames) -> Floats:
        return np.rint(self._offset_s)

    def describe(self, listed: str, sensor: int, cause: float) -> str:
        return describe_clock(listed, self._offset_s.item(sensor))


def _watches_all(rule: AlertRule) -> bool:
    return rule.group is None and rule.sensor in ("*", "fleet")
