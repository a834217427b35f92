"""The alarm that the output broke the ramp limit, and why."""

import math

from rampwatch.config import SiteConfig
from rampwatch.config.alerts import AlertRule
from rampwatch.control.compliance import ramp_rule
from rampwatch.core.wording import watts
from rampwatch.stream.alerts.base import NOTHING, ClosedTicks, Finding, Findings, TickDetector
from rampwatch.stream.command import Command
from rampwatch.stream.history import History

_LIMITS = {"power": "was at its power limit", "empty": "was empty", "full": "was full"}


class Violation(TickDetector):
    """The output is over the limit of ``[control]``. With a modelled battery that is only an event.

    A ramp is judged over a window, so its cause is the last thing that went wrong within that.
    """

    STATE = ("_cause", "_cause_s", "_output_w")

    def __init__(self, rule: AlertRule, config: SiteConfig, history: History) -> None:
        super().__init__(rule, config, history)
        self._limit = ramp_rule(config.control, config.sensors.plant_rated_w, config.site.period_s)
        self._window_s = self._limit.window * config.site.period_s
        self._cause, self._cause_s = "", 0.0
        self._output_w = math.nan

    def check(self, ticks: ClosedTicks) -> list[Findings]:
        frames = ticks.frames
        return list(map(self._judge, ticks.commands, frames.time_s.tolist(), frames.stale.tolist()))

    def _judge(self, command: Command, time_s: float, stale: bool) -> Findings:
        is_metered, controls = command.basis == "meter", self.config.control.mode != "off"
        is_real = is_metered or not controls or command.is_steered
        if controls and (cause := _cause(command, stale, is_real)):
            self._cause, self._cause_s = cause, time_s
        step_w, self._output_w = abs(command.output_w - self._output_w), command.output_w
        if math.isnan(command.output_w):
            return None
        if not command.violation:
            return NOTHING

        limit = self._limit
        # If the ramp exceeds both the up and the down limit, quote the wider: that one was surely violated.
        passed_w = [limit_w for limit_w in (limit.up_w, limit.down_w) if command.ramp_w > limit_w]
        size_w, limit_w, span_s = command.ramp_w, max(passed_w, default=math.inf), self._window_s
        if not passed_w or step_w / limit.step_w > size_w / limit_w:
            size_w, limit_w, span_s = step_w, limit.step_w, self.config.site.period_s
        if not (math.isfinite(limit_w) and size_w > limit_w):
            size_w, limit_w, span_s = command.output_ramp_w, min(limit[1:4]), self._window_s
        why = "Control is off"
        if controls:
            is_recent = self._cause and 0 <= time_s - self._cause_s <= self._window_s
            why = self._cause if is_recent else "The battery was at none of its limits"

        def message() -> str:
            lead = "The output at the meter changed" if is_metered else "By estimate, the output changed"
            size = "just over " * (watts(size_w) == watts(limit_w)) + watts(size_w)
            return (
                f"{lead if is_real else 'With the imagined battery, the output would have changed'} by "
                f"{size} in {span_s:g} s, where the limit is {watts(limit_w)}. {why}"
            )

        finding = Finding(True, size_w / limit_w, message, {"size_w": size_w}, is_event=not is_real)
        return {"output" if is_real else "would-be output": finding}


def _cause(command: Command, stale: bool, is_real: bool) -> str:
    """Why the battery could not hold the limit at this tick; empty if nothing prevented it."""
    if is_real and command.operating_mode != "auto":
        return f"The operating mode was {command.operating_mode}"
    if is_real and not command.is_steered:
        return "No command is being sent"
    if is_real and not (command.sent or command.stands_in):
        return "A command did not leave"
    if command.troubles:
        return next(iter(command.troubles.values()))
    if command.limited:
        return f"The battery {_LIMITS.get(command.limited, f'was limited ({command.limited})')}"
    return "The sensors' readings were missing" if stale and command.basis != "meter" else ""
