"""Supervision of the battery: whether it follows its set-points, and whether its readings are plausible.

Nothing here reads a clock: each check is told how much time has passed.
"""

import math
from typing import NamedTuple, TypedDict

from rampwatch.config.control import BatterySection
from rampwatch.control.controller import Controller
from rampwatch.core.state import Stateful

CHARGE_TOLERANCE, READING_DELAY_S = 0.03, 5.0
"""How much further the state of charge may move than full power explains, and how late it may be read."""
RECALIBRATION_S = 30.0
"""A jump that lasts this long is accepted as a recalibration."""
COARSEST_STEP, FINEST_STEP = 0.01, 0.001
"""The resolution of the reported state of charge: the initial assumption, and the finest assumed."""
UNCERTAIN_ENERGY = 0.1
"""The share of the energy through the battery that losses and measuring errors may account for."""
MIN_ENERGY_SHARE = 0.3
"""The least share of the ordered energy that must show in the state of charge."""
WRONG_SPANS = 3
"""How many checks in a row the state of charge must move too little, or the wrong way, to be a fault."""
FAULT_DELAY_S, RECOVERY_S, MEMORY_S = 8.0, 3.0, 3.0
"""The on-delay and off-delay of the tracking fault, and the time constant of the mean tracking error."""
FAULT_ERROR, RECOVERY_ERROR = 0.5, 0.3
"""The mean tracking error, as a share of the ordered power, that sets the fault and that clears it."""
APPROACH_RATE, APPROACH_SLOWDOWN = 0.03, 0.25
"""While the error shrinks by the first share a second, the on-delay runs at the second share of its rate."""
ERROR_DEAD_BAND = 0.02
"""The dead band of the tracking error, as a share of the lesser of the plant's and the battery's rating."""
OFFSET_S = 60.0
SETTLING_S = 6.0
"""After a running battery is taken over, its response is neither learned nor judged for this long."""


class BatteryStatus(TypedDict, total=False):
    """The limits and the fault that a battery reports. Each value holds until the next."""

    discharge_w: float
    charge_w: float
    fault: str
    """Empty for none."""


class ChargeCheck(Stateful):
    """Checks the reported state of charge against the battery's power limit and its energy throughput."""

    STATE = (
        "last", "jumps", "_silent_s", "_unbelieved_s", "_doubted", "_doubted_s", "_repeats_every_s",
        "_step", "_from", "_moved", "_throughput", "_span_s", "_wrong_spans", "_is_frozen",
    )  # fmt: skip

    def __init__(self, battery: BatterySection, rated_w: float, stale_s: float) -> None:
        self._capacity_j, self._stale_s = battery.capacity_wh * 3600, stale_s
        self._one_way = math.sqrt(battery.efficiency)
        most_w = max(battery.power_w or rated_w, battery.charge_power_w or 0.0)
        self._fastest = most_w / self._one_way / self._capacity_j
        self.last = self._doubted = self._from = math.nan
        """The last reading that was accepted."""
        self.jumps = 0
        """How many readings were dropped as implausible jumps."""
        self._silent_s = self._unbelieved_s = self._doubted_s = self._repeats_every_s = 0.0
        self._step = COARSEST_STEP
        self._moved = self._throughput = self._span_s = 0.0
        self._wrong_spans, self._is_frozen = 0, False

    @property
    def disagrees(self) -> bool:
        """Whether the reported charge is current, but does not follow the energy throughput."""
        return self._wrong_spans >= WRONG_SPANS and self._silent_s <= self._stale_s

    def take(self, reading: float, elapsed_s: float) -> float:
        """The reading of a tick if it is plausible, else NaN."""
        self._silent_s, self._unbelieved_s = self._silent_s + elapsed_s, self._unbelieved_s + elapsed_s
        self._doubted_s += elapsed_s
        if math.isnan(reading):
            return reading
        silent_s, self._silent_s = self._silent_s, 0.0
        if self._is_jump(reading, self.last, self._unbelieved_s):
            if math.isnan(self._doubted) or self._is_jump(reading, self._doubted, silent_s):
                self._doubted_s = 0.0
            self._doubted = reading
            if self._doubted_s < RECALIBRATION_S:
                self.jumps += 1
                return math.nan
            self.last = self._from = math.nan
        if reading == self.last:
            self._repeats_every_s = silent_s
        elif not math.isnan(self.last):
            # A battery that seldom updates its state of charge reports larger steps.
            self._step = max(abs(reading - self.last), 0.9 * self._step, FINEST_STEP)
            if self._is_frozen:
                self._from, self._wrong_spans, self._is_frozen = math.nan, 0, False
        self.last, self._doubted, self._unbelieved_s = reading, math.nan, 0.0
        if math.isnan(self._from):
            self._begin_span()
        return reading

    def spend(self, power_w: float, elapsed_s: float) -> None:
        """Note the battery's power over a tick."""
        drawn_w = power_w / self._one_way if power_w > 0 else power_w * self._one_way
        change = -drawn_w * elapsed_s / self._capacity_j
        self._moved, self._throughput = self._moved + change, self._throughput + abs(change)
        self._span_s += elapsed_s
        if self._span_s < FAULT_DELAY_S or self._unbelieved_s > 0 or math.isnan(self._from):
            return
        if self._has_moved():
            self._is_frozen = self.last == self._from
            follows = (self.last - self._from) / self._moved >= MIN_ENERGY_SHARE
            self._wrong_spans = 0 if follows else WRONG_SPANS if self._is_frozen else self._wrong_spans + 1
            self._begin_span()
        elif self._throughput > 40 * self._step:
            self._begin_span()

    def trouble(self) -> str:
        """What is wrong with the readings themselves, in words."""
        if not math.isnan(self._doubted) and self._silent_s <= self._stale_s:
            return (
                f"The battery's charge jumped from {self.last:.0%} to {self._doubted:.0%}, which no power "
                f"explains. It is believed if it lasts {RECALIBRATION_S:g} s"
            )
        # Some batteries report only changes, so silence is a fault only if the reading should have moved.
        is_due = math.isnan(self.last) or self._has_moved() or 0 < 3 * self._repeats_every_s < self._silent_s
        if is_due and self._silent_s > self._stale_s:
            return (
                "The battery's charge is stale: no reading comes on soc_topic. Control goes on by its model"
            )
        return ""

    def _is_jump(self, reading: float, before: float, elapsed_s: float) -> bool:
        return abs(reading - before) > CHARGE_TOLERANCE + self._fastest * (elapsed_s + READING_DELAY_S)

    def _has_moved(self) -> bool:
        return abs(self._moved) > 2 * self._step + UNCERTAIN_ENERGY * self._throughput

    def _begin_span(self) -> None:
        self._from, self._moved, self._throughput, self._span_s = self.last, 0.0, 0.0, 0.0


class PowerCheck(Stateful):
    """Compares the battery's power with the modelled response to its commands."""

    STATE = ("fails", "missed_s", "_followed_s", "_ordered_w", "_miss_w", "_unseen_s", "_given_w")

    def __init__(self, smallest_w: float) -> None:
        self.smallest_w = smallest_w
        self.fails = False
        """Latched until the battery has been seen to follow its set-points."""
        self.missed_s = self._followed_s = self._ordered_w = self._miss_w = self._unseen_s = self._given_w = (
            0.0
        )

    def take(self, ordered_w: float, given_w: float, elapsed_s: float) -> None:
        """``given_w`` is NaN where it is unknown."""
        self._unseen_s += elapsed_s
        if math.isnan(given_w - ordered_w):
            return
        # Cap each reading's weight, so that a single one cannot raise the fault.
        seen_s, self._unseen_s = min(self._unseen_s, FAULT_DELAY_S / 3), 0.0
        rate = -math.expm1(-seen_s / MEMORY_S)
        self._ordered_w += rate * (abs(ordered_w) - self._ordered_w)
        self._miss_w += rate * (abs(given_w - ordered_w) - self._miss_w)
        misses = self._miss_w > max(FAULT_ERROR * self._ordered_w, self.smallest_w)
        follows = self._ordered_w > self.smallest_w / 2 and self._miss_w < RECOVERY_ERROR * self._ordered_w
        # A battery that is approaching its set-point is only slow, and gets more time.
        gained_w = (given_w - self._given_w) * math.copysign(1.0, ordered_w - given_w)
        is_approaching, self._given_w = gained_w > APPROACH_RATE * abs(ordered_w - given_w) * seen_s, given_w
        self.missed_s = (
            self.missed_s + seen_s * (APPROACH_SLOWDOWN if is_approaching else 1.0) if misses else 0.0
        )
        self._followed_s = self._followed_s + seen_s if follows else 0.0
        self.fails = self.missed_s >= FAULT_DELAY_S or (self.fails and self._followed_s < RECOVERY_S)


class Verdict(NamedTuple):
    troubles: dict[str, str]
    """What is wrong with the "battery", and with its reported "charge", in words."""
    is_unproven: bool = False
    """True if the state of charge is the battery's only feedback, and contradicts the modelled power."""


class Supervisor(Stateful):
    """Supervises the battery. Call ``before`` ahead of each decision, and ``after`` once it is confirmed."""

    STATE = ("charge", "power", "status", "measured_w", "_settling_s", "_offset_w")

    def __init__(self, controller: Controller, battery: BatterySection | None, stale_s: float) -> None:
        rules, battery = (
            controller.settings[0],
            battery or BatterySection.model_construct(capacity_wh=math.inf),
        )
        self._controller, self._battery = controller, battery
        self._discharge_w, self._charge_w = float(rules["discharge_w"]), float(rules["charge_w"])
        rated_w = float(rules["rated_w"])
        self.charge = ChargeCheck(battery, rated_w, stale_s)
        self.power = PowerCheck(max(ERROR_DEAD_BAND * min(rated_w, self._discharge_w), rules["dead_band_w"]))
        self.status: BatteryStatus = {}
        self.measured_w = 0.0
        """The battery's last measured power."""
        self._settling_s = 0.0
        self._offset_w = math.nan
        """The meter's usual offset from the sensors and the battery."""

    def hear(self, status: BatteryStatus) -> None:
        self.status = self.status | status

    @property
    def fault(self) -> str:
        return self.status.get("fault", "") if self._battery.fault_topic else ""

    def before(self, soc: float, battery_w: float, elapsed_s: float) -> float:
        """Apply the battery's reported limits, and return the validated state of charge, or NaN."""
        controller, battery, status = self._controller, self._battery, self.status
        if status:
            discharge_w = status.get("discharge_w", math.inf) if battery.allowed_discharge_topic else math.inf
            charge_w = status.get("charge_w", math.inf) if battery.allowed_charge_topic else math.inf
            controller.settings["discharge_w"] = 0.0 if self.fault else min(self._discharge_w, discharge_w)
            controller.settings["charge_w"] = 0.0 if self.fault else min(self._charge_w, charge_w)
        if battery_w == battery_w:
            self.measured_w = battery_w
            stands_still = abs(battery_w) < self.power.smallest_w / 4
            controller.state["stands_still"] = stands_still and (self.power.fails or self._is_ordered())
        is_known = battery_w == battery_w or controller.has_battery_power
        if is_known and controller.is_unsteered and not controller.settings["holds_target"][0]:
            controller.adopt_power(self.measured_w)
        # Just after a take-over, the battery may still be answering commands that the model knows nothing of.
        is_first = battery_w == battery_w and not controller.has_battery_power
        if (is_first or controller.is_unsteered) and abs(self.measured_w) > self.power.smallest_w:
            self._settling_s = SETTLING_S
        if self._settling_s > 0:
            self._settling_s -= elapsed_s
            controller.state["stands_still"] = self._settling_s > 0
        if self.fault or (
            self.power.fails and controller.has_battery_power and controller.state["stands_still"][0]
        ):
            # The battery may come back at any moment, and must not then act on an outdated plan.
            controller.resume()
        soc = self.charge.take(soc, elapsed_s)
        is_frozen = self.charge.disagrees and self._has_power_feedback() and not self.power.fails
        return math.nan if is_frozen else soc

    def after(self, sensors_complete: bool, elapsed_s: float) -> Verdict:
        """Judge a tick at which the battery is real."""
        controller, troubles = self._controller, dict[str, str]()
        self._check_power(sensors_complete, elapsed_s)
        self.charge.spend(controller.decision["battery_w"].item(), elapsed_s)
        is_unproven = self.charge.disagrees and not self._has_power_feedback()
        if self.fault:
            troubles["battery"] = f"The battery reports a fault, and is kept idle: {self.fault}"
        elif self.power.fails:
            troubles["battery"] = "The battery's power does not follow its commands, so ramps reach the grid"
        elif is_unproven:
            troubles["battery"] = (
                "The battery's charge does not follow the energy ordered: it has stopped, or its reading is "
                "frozen. The output shown is the plant's"
            )
        elif self.charge.disagrees:
            troubles["charge"] = (
                f"The battery's charge is frozen or wrong: it reads {self.charge.last:.0%} and does not "
                "follow the battery's power. Control goes on by its model"
            )
        if self._battery.soc_topic and (trouble := self.charge.trouble()):
            troubles["charge"] = trouble
        return Verdict(troubles, is_unproven)

    def _has_power_feedback(self) -> bool:
        return self._controller.has_battery_power or bool(self._controller.decision["metered"][0])

    def _is_ordered(self) -> bool:
        return abs(self._controller.ordered_w) > self.power.smallest_w

    def _check_power(self, sensors_complete: bool, elapsed_s: float) -> None:
        controller, power = self._controller, self.power
        rules, given, out = controller.settings[0], controller.readings[0], controller.decision[0]
        ordered_w, given_w = controller.ordered_w, float(given["battery_w"])
        by_meter = out["metered"] and given["meter_age"] == 0 and not controller.has_battery_power
        if controller.state["unsent"][0] or not controller.state["started"][0] or self._settling_s > 0:
            given_w = math.nan
        elif by_meter and rules["holds_target"]:
            given_w = math.nan if out["limit"] else float(out["battery_w"])
        elif by_meter and rules["limits_ramps"] and sensors_complete:
            given_w = ordered_w * (not self._meter_misses(ordered_w, elapsed_s))
        if by_meter:
            controller.state["stands_still"] = abs(given_w - ordered_w) > max(
                FAULT_ERROR * abs(ordered_w), power.smallest_w
            )
        failed = power.fails
        power.take(ordered_w, given_w, elapsed_s)
        if (
            power.missed_s >= FAULT_DELAY_S
            and controller.state["stands_still"][0]
            and (by_meter or not failed)
        ):
            controller.forget_response()
        if by_meter and power.missed_s >= FAULT_DELAY_S:
            # The battery's shortfall was attributed to the plant, so the command has wound up.
            power.missed_s = 0.0
            controller.rest_battery()

    def _meter_misses(self, ordered_w: float, elapsed_s: float) -> bool:
        """Whether the meter less the sensors shows no battery power, and the output misses its plan.

        The first alone could be a load that the battery is making up for.
        """
        controller = self._controller
        offset_w, out = controller.state["offset_w"].item(), controller.decision[0]
        shown_w = ordered_w + offset_w - self._offset_w
        shortfall_w = (controller.planned_w - out["output_w"]) * math.copysign(1.0, ordered_w)
        if abs(shown_w) < FAULT_ERROR * abs(ordered_w) and (
            shortfall_w > self.power.smallest_w or out["limit"]
        ):
            return True
        rate = 1.0 if math.isnan(self._offset_w) else min(elapsed_s / OFFSET_S, 1.0)
        self._offset_w = offset_w if rate == 1 else self._offset_w + rate * (offset_w - self._offset_w)
        return False
