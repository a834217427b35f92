"""The control watchdog, on monotonic time. The control thread feeds it; any thread may read it."""

from collections.abc import Callable

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.stream.alerts.base import TickResult
from rampwatch.stream.live.setpoints import longest_gap_s

PARTS = ("commands", "readings")
_BLIND_S = 6.0
_PRODUCING = 0.02
"""A plant that falls silent under this share of its rating may have gone to sleep."""


class Watchdog:
    def __init__(self, config: SiteConfig, monotonic: Callable[[], float]) -> None:
        self.config, self._monotonic = config, monotonic
        self._wall = config.site.clock == "wall"
        self._commanded_at = self._informed_at = monotonic()
        self._expects = self._is_unsent = self._was_producing = False
        self.cause = ""
        """Why commands may not be leaving, where that is known."""
        self.refusal = ""
        """Why commands that are sent do not get through."""

    def expect(self, commands: bool) -> None:
        """Say whether commands should be leaving."""
        if commands and not self._expects:
            self._commanded_at = self._informed_at = self._monotonic()
        self._expects = commands

    def note_command(self, sent: bool) -> None:
        # Under the event clock a command is due only when data has come.
        if sent or not (self._wall or self._is_unsent):
            self._commanded_at = self._monotonic()
        self._is_unsent = not sent

    def restart_timer(self) -> None:
        """Restart the timeout: no command is due, since no data has come."""
        self._commanded_at = self._monotonic()

    def note_tick(self, result: TickResult) -> None:
        frame, plant_w = result.frame, result.command.plant_w
        if plant_w == plant_w:
            self._was_producing = plant_w > _PRODUCING * self.config.sensors.plant_rated_w
        # A feed whose interval is still unknown can't be overdue.
        if plant_w == plant_w or np.any(frame.awaited & self.config.sensors.gives_power):
            self._informed_at = self._monotonic()

    def problems(self) -> dict[str, str]:
        site, now = self.config.site, self._monotonic()
        if not self._expects:
            return {}
        if self.refusal:
            return {"commands": self.refusal}
        if (self._wall or self._is_unsent) and now - self._commanded_at > longest_gap_s(site):
            cause = self.cause or "control is behind its input, or has stalled"
            return {"commands": f"no command is leaving for the battery: {cause}"}
        if self._wall and self._was_producing and now - self._informed_at > max(_BLIND_S, 3 * site.period_s):
            return {
                "readings": "control has no current reading of the plant, and holds no limit; check the feeds"
            }
        return {}
