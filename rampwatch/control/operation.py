"""Operating modes, and bumpless transfer between them."""

import math
from typing import NamedTuple

from rampwatch.config.control import OperatingMode
from rampwatch.control.controller import Controller
from rampwatch.core.state import State, Stateful

USED_SHARE = 0.9
"""The share of the ramp limit that is used to reach a manual set-point, or to ramp down to idle."""
FREE_OF_CEILING = 0.02
"""A plant more than this share of its rating below the ceiling is not being curtailed."""


class Operation(NamedTuple):
    """The operating mode, and who chose it."""

    mode: OperatingMode = "auto"
    setpoint_w: float | None = None
    until_s: float | None = None
    """``setpoint_w`` and ``until_s`` are set in manual mode. At ``until_s`` the mode changes to off."""
    by: str = ""
    comment: str = ""
    since_s: float | None = None
    number: int = 0
    """A sequence number that rises with each change of mode."""


class Handover(Stateful):
    """Applies the operating mode to the controller's decision, with no step in the battery's power."""

    STATE = (
        "_left_s",
        "_winds_down",
        "_changed",
        "_carried_w",
        "_power_w",
        "_curtail_w",
        "_ceiling_w",
    )

    def __init__(self, controller: Controller, mode: OperatingMode) -> None:
        self._controller, self.operation = controller, Operation(mode)
        rule = controller.rule
        self._up_w, self._down_w = (
            USED_SHARE * min(limit_w / rule.window, rule.step_w) for limit_w in (rule.up_w, rule.down_w)
        )
        self._left_s = self._carried_w = 0.0
        self._winds_down = self._changed = False
        self._power_w, self._curtail_w, self._ceiling_w = 0.0, 0.0, math.inf
        """The last commands to the battery and the plant."""

    def get_state(self) -> State:
        return super().get_state() | {"operation": self.operation._asdict()}

    def set_state(self, state: State) -> None:
        super().set_state(state)
        self.operation = Operation(**state["operation"])

    @property
    def commands(self) -> bool:
        """Whether commands are to be sent."""
        return self._winds_down or self.operation.mode in ("auto", "manual")

    @property
    def in_shadow(self) -> bool:
        return self.operation.mode == "shadow" and not self._winds_down

    def begin_in(self, operation: Operation) -> None:
        """Restore the mode at a start with no checkpoint. A manual set-point then expires at once."""
        self.operation, self._left_s = operation, 0.0

    def change(self, operation: Operation) -> None:
        self._winds_down = self.commands and operation.mode in ("shadow", "off")
        self._left_s = (operation.until_s or 0.0) - (operation.since_s or 0.0)
        if operation.mode == "auto" != self.operation.mode:
            self._controller.resume_gently()
        self.operation = operation
        self.go_on()

    def go_on(self) -> None:
        """Request a bumpless transfer at the next command, since the mode or the settings have changed."""
        self._changed = True

    def pass_time(self, elapsed_s: float) -> None:
        """A manual set-point expires by elapsed time, so a clock step does not affect it."""
        if self.operation.mode == "manual":
            if self._left_s <= 0:
                comment, number = "The manual set-point expired", self.operation.number + 1
                self.change(
                    Operation("off", None, None, "Rampwatch", comment, self.operation.until_s, number)
                )
            self._left_s -= elapsed_s

    def amend(self) -> None:
        """Override the controller's decision as the operating mode requires."""
        controller, mode = self._controller, self.operation.mode
        changed, self._changed = self._changed, False
        if mode == "auto":
            # The ramp limiter makes its own bumpless transfer.
            if (changed or self._carried_w) and not controller.settings["limits_ramps"][0]:
                wanted_w = controller.decision["setpoint_w"].item()
                carried_w = self._power_w - wanted_w if changed else self._carried_w
                self._carried_w = self._towards(carried_w, 0.0)
                controller.order(wanted_w + self._carried_w)
        elif self.commands:
            controller.order(self._towards(self._power_w, self.operation.setpoint_w or 0.0))
            self._release_plant()
            if self._winds_down and controller.decision["setpoint_w"][0] == 0:
                controller.decision["target_w"] = math.nan
            controller.resume()
        elif mode == "off":
            controller.order_idle()

    def confirm(self, acted: bool) -> None:
        """Record the command. ``acted`` is true if it was sent, or if there is no topic for it."""
        if acted and self.commands:
            sent = self._controller.last_decision
            self._power_w, self._curtail_w, self._ceiling_w = sent.setpoint_w, sent.curtail_w, sent.ceiling_w
            if self._winds_down and not (self._power_w or self._curtail_w or self._ceiling_w < math.inf):
                self._winds_down = False
        elif self._controller.state["lapsed"][0]:
            self._power_w, self._carried_w = self._controller.decision["real_battery_w"].item(), 0.0
            self._changed |= abs(self._power_w) > self._up_w

    def _towards(self, power_w: float, wanted_w: float) -> float:
        return min(max(wanted_w, power_w - self._down_w), power_w + self._up_w)

    def _release_plant(self) -> None:
        controller = self._controller
        rules, out = controller.settings[0], controller.decision[0]
        gross_w = out["plant_w"] + controller.state["load_w"][0]
        is_held = rules["ceiling"] and gross_w > self._ceiling_w - FREE_OF_CEILING * rules["rated_w"]
        # The battery's move and the release of curtailment share one ramp allowance; the battery goes first.
        step_w = max(self._up_w - max(out["setpoint_w"] - self._power_w, 0.0), 0.0)
        out["curtail_w"] = 0.0 if rules["ceiling"] else max(self._curtail_w - step_w, 0.0)
        out["ceiling_w"] = self._ceiling_w + step_w if is_held else math.inf
