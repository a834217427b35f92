"""When a set-point may leave, and when a zero must."""

import math
import time

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.connectors.mqtt.link import Link
from rampwatch.connectors.payloads import SetpointEncoder
from rampwatch.stream.steering import Command

# A tick has closed by half a period and the grace after its time. It may be this much later still.
_ALLOWANCE_S = 1.0
_IDLE = Command(0.0, math.nan, None, 0.0, math.inf, "", 0.0)
"""A power of zero or, under a grid target, the release; and no curtailment."""


class SetpointSender:
    """Set-points go at QoS 0 and unretained, at once or never."""

    def __init__(self, config: SiteConfig, link: Link, encoder: SetpointEncoder) -> None:
        site = config.site
        self._link, self._encoder, self._period_s = link, encoder, site.period_s
        self._wall, self._curtails = site.clock == "wall", config.control.curtail
        self._has_topic = bool(config.control.topic or config.control.unit_topic)
        self._max_age_s = site.period_s / 2 + site.grace_s + _ALLOWANCE_S
        self._zeros = np.zeros(len(config.sensors))
        self._last_s = -math.inf
        self._is_zero = True
        self.enabled = config.control.mode != "off"
        self.sent = self.withheld = 0

    def send(self, time_s: float, command: Command) -> bool:
        """Send the set-point of a tick, unless the tick is old."""
        if not self.enabled:
            return False
        is_old = self._wall and (time.time() - time_s > self._max_age_s or time_s < self._last_s)
        if is_old or not self._link.connected or (self._wall and self._link.congested):
            self.withheld += 1
            return False
        self._send(time_s, command)
        self.sent += 1
        self._is_zero = False
        return self._has_topic

    def cover(self, now_s: float) -> None:
        """Under the wall clock, send a zero for the oldest current tick if that has had no set-point."""
        due_s = math.ceil((now_s - self._max_age_s) / self._period_s) * self._period_s
        if self.enabled and self._link.connected and self._last_s < due_s - 1.5 * self._period_s:
            self._zero(min(due_s, now_s))

    def rest(self) -> None:
        """Send one zero, since no tick is to follow for now."""
        if self.enabled and self._link.connected and not self._is_zero:
            self._zero(self._next_s())

    def stop(self) -> None:
        """Send a last zero."""
        if self.enabled:
            self._zero(self._next_s())
        self.enabled = False

    def forget_time(self) -> None:
        self._last_s = -math.inf

    def _next_s(self) -> float:
        now_s = math.floor(time.time() / self._period_s) * self._period_s
        following_s = self._last_s + self._period_s
        return max(now_s, following_s) if self._wall or math.isinf(following_s) else following_s

    def _zero(self, time_s: float) -> None:
        self._send(time_s, _IDLE)
        self._is_zero = True

    def _send(self, time_s: float, command: Command) -> None:
        link, encoder, units_w = self._link, self._encoder, command.unit_setpoints_w
        self._last_s = time_s
        for message in (
            encoder.plant(time_s, command.setpoint_w),
            encoder.target(time_s, command.target_w),
            self._curtails and encoder.curtail(time_s, command.curtail_w),
            self._curtails and encoder.ceiling(time_s, command.ceiling_w),
        ):
            if message:
                link.send(*message)
        link.flush()
        if units := encoder.units(time_s, self._zeros if units_w is None else units_w):
            for message in units:
                link.send(*message)
            link.flush()
