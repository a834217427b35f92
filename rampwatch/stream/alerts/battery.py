"""Alerts on the battery: at a limit, or not following its commands."""

import math

from rampwatch.config import SiteConfig
from rampwatch.config.alerts import AlertRule
from rampwatch.stream.alerts.base import NOTHING, ClosedTicks, Finding, Findings, TickDetector
from rampwatch.stream.command import Command
from rampwatch.stream.history import History

_BRIEF_S = 5.0
_BLIP_S = 15.0
"""The model bridges a wrong state of charge for this long, so it needs no alarm."""


class BatteryLimit(TickDetector):
    """The battery was at a limit for several seconds, or long enough to cause a ramp violation."""

    STATE = ("_limit", "_limited_s", "_free_s")

    def __init__(self, rule: AlertRule, config: SiteConfig, history: History) -> None:
        super().__init__(rule, config, history)
        self._limit, self._limited_s, self._free_s = "", 0.0, math.inf

    def check(self, ticks: ClosedTicks) -> list[Findings]:
        return list(map(self._judge, ticks.commands))

    def _judge(self, command: Command) -> Findings:
        control, period_s = self.config.control, self.config.site.period_s
        if command.limited:
            self._limit, self._limited_s, self._free_s = command.limited, self._limited_s + period_s, 0.0
        else:
            self._limited_s, self._free_s = 0.0, self._free_s + period_s
        # The meter shows a shortfall only once the loop's delay has passed.
        is_recent = self._free_s <= _BRIEF_S + (command.loop_delay_s if command.loop_delay_s > 0 else 0.0)
        has_cost = command.violation and is_recent and control.mode == "ramp_limit"
        if not (command.limited or has_cost):
            return NOTHING
        state = "at its power limit" if self._limit == "power" else self._limit
        soc = command.soc if command.soc == command.soc else 0.0
        message = f"The battery is {state}, so ramps pass through to the grid"
        return {
            "battery": Finding(
                has_cost or self._limited_s >= _BRIEF_S + period_s,
                soc,
                message,
                is_event=not command.is_steered,
            )
        }


class BatteryResponse(TickDetector):
    """The battery does not follow its commands, or reports a fault or an implausible state of charge."""

    STATE = ("_doubted_s",)

    def __init__(self, rule: AlertRule, config: SiteConfig, history: History) -> None:
        super().__init__(rule, config, history)
        self._doubted_s = 0.0

    def check(self, ticks: ClosedTicks) -> list[Findings]:
        return [self._judge(command.troubles) for command in ticks.commands]

    def _judge(self, troubles: dict[str, str]) -> Findings:
        self._doubted_s = self._doubted_s + self.config.site.period_s if "charge" in troubles else 0.0
        if not troubles:
            return NOTHING
        return {
            subject: Finding(True, 1, text, is_event=subject == "charge" and self._doubted_s <= _BLIP_S)
            for subject, text in troubles.items()
        }
