"""Sends set-points while they are fresh, and the idle command when they are overdue."""

import math
from collections.abc import Callable

from rampwatch.config import SiteConfig
from rampwatch.config.site import SiteSection
from rampwatch.connectors.mqtt.commands import CommandOutlet
from rampwatch.connectors.mqtt.link import Link
from rampwatch.connectors.payloads import SetpointEncoder
from rampwatch.control.controller import BRIDGED_S
from rampwatch.stream.command import Command

# A tick closes at most half a period plus the grace after its time. Its command may be this much later.
_ALLOWANCE_S = 1.0


def longest_age_s(site: SiteSection) -> float:
    """The greatest age of a tick whose command may still be sent."""
    return site.period_s / 2 + site.grace_s + _ALLOWANCE_S


def longest_gap_s(site: SiteSection) -> float:
    """The longest time between two commands in normal operation."""
    return max(longest_age_s(site) + 1.5 * site.period_s, BRIDGED_S)


class SetpointSender:
    """Commands are sent unretained, and immediately or not at all. ``now_s`` gives the site's time."""

    def __init__(
        self,
        config: SiteConfig,
        link: Link,
        outlet: CommandOutlet,
        now_s: Callable[[], float],
        monotonic: Callable[[], float],
    ) -> None:
        self._link, self._outlet, self._now_s, self._monotonic = link, outlet, now_s, monotonic
        self._wall = config.site.clock == "wall"
        self._last_s, self._idle_at = -math.inf, math.inf
        self._left_at = self._listen_until = -math.inf
        self._is_idle = True
        self.enabled = False
        """Whether the operating mode sends commands."""
        self.sent = self.withheld = 0
        self.use(config)

    def use(self, config: SiteConfig) -> None:
        """Apply these settings."""
        self._is_measured = bool(config.meter or (config.battery and config.battery.power_topic))
        self._site, self._curtails, self.encoder = (
            config.site,
            config.control.curtail,
            SetpointEncoder(config),
        )

    def send(self, time_s: float, command: Command) -> bool:
        """Send the command of a tick, unless the tick is old, and say whether it left."""
        encoder, units_w = self.encoder, command.unit_setpoints_w
        if not encoder.has_topics:
            return False
        age_s, now = self._now_s() - time_s, self._monotonic()
        is_old = age_s > longest_age_s(self._site) or now - age_s < self._listen_until
        if not self._link.connected or (self._wall and (is_old or self._link.congested)):
            self.withheld += 1
            return False
        messages = [
            encoder.plant(time_s, command.setpoint_w),
            encoder.target(time_s, command.target_w),
            *(() if units_w is None else encoder.units(time_s, units_w)),
            encoder.curtail(time_s, command.curtail_w) if self._curtails else None,
            encoder.ceiling(time_s, command.ceiling_w) if self._curtails else None,
        ]
        sent = self._outlet.send(time_s, list(filter(None, messages)))
        self._last_s, self._left_at, self._is_idle = time_s, now, False
        self.sent, self.withheld = self.sent + sent, self.withheld + (not sent)
        self.wait_for_ticks()
        return sent and encoder.has_battery_topic

    def resume(self) -> None:
        """After an interruption, send nothing until a command can be based on fresh readings."""
        now, period_s = self._monotonic(), self._site.period_s
        # Where the battery's power is measured, wait a whole period to see what it is doing.
        listens = self._is_measured and now - self._left_at > BRIDGED_S + period_s
        self._listen_until = now + (0.5 if listens else -0.5) * period_s
        self.wait_for_ticks()

    def wait_for_ticks(self) -> None:
        """Restart the timer after which ``idle_if_overdue`` sends the idle command."""
        self._idle_at = self._monotonic() + longest_gap_s(self._site)

    def idle_if_overdue(self) -> bool:
        """Under the wall clock, send the idle command each period while ticks bring none. True if it left."""
        period_s, now = self._site.period_s, self._monotonic()
        if not (self._wall and now >= self._idle_at):
            return False
        self._idle_at = now + period_s
        return self._idle(math.ceil((self._now_s() - longest_age_s(self._site)) / period_s) * period_s)

    def rest(self) -> bool:
        """Send the idle command once, since the data has paused."""
        return not self._is_idle and self._idle(self._next_s())

    def stop(self) -> bool:
        """Send the idle command, and no command after it."""
        left, self.enabled = self._idle(self._next_s()), False
        return left

    def _next_s(self) -> float:
        period_s = self._site.period_s
        now_s, following_s = math.floor(self._now_s() / period_s) * period_s, self._last_s + period_s
        return max(now_s, following_s) if self._wall or math.isinf(following_s) else following_s

    def _idle(self, time_s: float) -> bool:
        if not (self.enabled and self._link.connected and self.encoder.has_topics):
            return False
        self._last_s, self._is_idle = time_s, True
        return self._outlet.send(time_s, self.encoder.all_idle(time_s))
