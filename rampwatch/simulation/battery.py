"""A simulated battery, independent of the controller's own model so that it can test that model.

At each tick, ``give`` it the command if one came, read ``power_w`` and ``soc``, and ``advance`` it. A step
in the command at tick t brings the power at t + k to 1 − exp(−(k − dead time) / lag). With neither dead
time nor lag, the command shows in its own tick.
"""

import math
from dataclasses import dataclass

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.config.control import BatterySection
from rampwatch.control.kernel import tick_kernel
from rampwatch.core.arrays import Floats

BATTERY = np.dtype(
    [
        *((name, "f8") for name in ("period_s", "capacity_j", "discharge_w", "charge_w", "one_way")),
        *((name, "f8") for name in ("soc_min", "soc_max", "slew_w_per_s", "timeout_s", "scale")),
        ("holds_target", "i8"),
        # A command arrives ``late`` whole ticks after it was given, and ``first_s`` into that tick.
        ("late", "i8"),
        *((name, "f8") for name in ("first_s", "first_gain", "second_gain", "lag_s")),
        ("tick", "i8"),
        *((name, "f8") for name in ("power_w", "soc", "silent_s")),
    ]
)
_STEPS = 4
"""Integration steps in each of the two parts of a tick: before a command arrives, and after."""


@dataclass(frozen=True)
class Quirks:
    """How the battery differs from what the site file says of it."""

    response_s: float | None = None
    lag_s: float | None = None
    slew_w_per_s: float | None = None
    scale: float = 1.0
    """The factor applied to commands: −1 for the wrong sign, 0.001 for the wrong unit."""
    timeout_s: float = math.inf
    """The battery goes idle once no command has come for this long."""


def new_battery(
    section: BatterySection | None, period_s: float, holds_target: bool, quirks: Quirks | None = None
) -> tuple[np.ndarray, Floats]:
    """An array that holds one ``BATTERY``, and its queue of commands. ``section`` None is ideal storage."""
    quirks, told = quirks or Quirks(), section or BatterySection(capacity_wh=1)
    dead_s = told.response_s if quirks.response_s is None else quirks.response_s
    lag_s = told.lag_s if quirks.lag_s is None else quirks.lag_s
    late = math.floor(dead_s / period_s + 1e-9)
    first_s = max(dead_s - late * period_s, 0.0)
    values = {
        "period_s": period_s,
        "capacity_j": told.capacity_wh * 3600 if section else math.inf,
        "discharge_w": told.power_w or math.inf,
        "charge_w": told.charge_power_w or told.power_w or math.inf,
        "one_way": math.sqrt(told.efficiency),
        "soc_min": told.soc_min,
        "soc_max": told.soc_max,
        "slew_w_per_s": quirks.slew_w_per_s or told.slew_w_per_s or math.inf,
        "timeout_s": quirks.timeout_s,
        "scale": quirks.scale,
        "holds_target": holds_target,
        "late": late,
        "first_s": first_s,
        "first_gain": -math.expm1(-first_s / _STEPS / lag_s) if lag_s else 1.0,
        "second_gain": -math.expm1((first_s - period_s) / _STEPS / lag_s) if lag_s else 1.0,
        "lag_s": lag_s,
        "soc": told.soc_initial,
    }
    batteries = np.zeros(1, BATTERY)
    for name, value in values.items():
        batteries[name] = value
    return batteries, np.full(late + 2, np.nan)


@tick_kernel
def _follow(
    battery: np.void, command_w: float, plant_w: float, gain: float, span_s: float, held_s: float
) -> None:
    """Move the power towards a command over ``span_s``, as far as it can then be held for ``held_s``."""
    wanted_w = 0.0 if math.isnan(command_w) else command_w - plant_w * battery["holds_target"]
    step_w, most_step_w = gain * (wanted_w - battery["power_w"]), battery["slew_w_per_s"] * span_s
    power_w = battery["power_w"] + min(max(step_w, -most_step_w), most_step_w)
    most_w, least_w = battery["discharge_w"], -battery["charge_w"]
    if battery["capacity_j"] < math.inf:
        per_soc_w = battery["capacity_j"] / held_s
        stored, room = battery["soc"] - battery["soc_min"], battery["soc_max"] - battery["soc"]
        # Far from empty and full, the next step need not wait for the charge to be worked out.
        if min(stored * battery["one_way"], room) * per_soc_w < 2 * abs(power_w):
            most_w = min(most_w, max(stored, 0.0) * per_soc_w * battery["one_way"])
            least_w = max(least_w, min(-room, 0.0) * per_soc_w / battery["one_way"])
    battery["power_w"] = min(max(power_w, least_w), most_w)


@tick_kernel
def _spend(battery: np.void, span_s: float) -> None:
    power_w = battery["power_w"]
    drawn_w = power_w / battery["one_way"] if power_w > 0 else power_w * battery["one_way"]
    battery["soc"] = min(max(battery["soc"] - drawn_w * span_s / battery["capacity_j"], 0.0), 1.0)


@tick_kernel
def _steps_at_ticks(battery: np.void) -> bool:
    """Whether the power jumps to each command exactly at a tick, and holds until the next."""
    return battery["lag_s"] == 0 and battery["first_s"] == 0 and battery["slew_w_per_s"] == math.inf


@tick_kernel
def give(batteries: np.ndarray, queue: Floats, command_w: float, plant_w: float) -> None:
    """A power or a grid target for this tick; NaN releases the battery. ``plant_w`` is the meter's reading
    without the battery.
    """
    battery = batteries[0]
    queue[battery["tick"] % len(queue)], battery["silent_s"] = command_w * battery["scale"], 0.0
    if battery["late"] == 0 and _steps_at_ticks(battery):
        _follow(battery, command_w * battery["scale"], plant_w, 1.0, 1.0, battery["period_s"])


@tick_kernel
def advance(batteries: np.ndarray, queue: Floats, plant_w: float, next_plant_w: float) -> None:
    """Run to the next tick, with the plant's power interpolated linearly. The last command is held."""
    battery = batteries[0]
    tick, period_s, size = battery["tick"], battery["period_s"], len(queue)
    older_w, newer_w = queue[(tick - battery["late"] - 1) % size], queue[(tick - battery["late"]) % size]
    battery["tick"], battery["silent_s"] = tick + 1, battery["silent_s"] + period_s
    queue[(tick + 1) % size] = queue[tick % size] if battery["silent_s"] < battery["timeout_s"] else math.nan
    if _steps_at_ticks(battery):
        _spend(battery, period_s)
        _follow(battery, queue[(tick + 1 - battery["late"]) % size], next_plant_w, 1.0, 1.0, period_s)
        return
    elapsed_s = 0.0
    for step in range(0 if battery["first_s"] > 0 else _STEPS, 2 * _STEPS):
        is_first = step < _STEPS
        span_s = (battery["first_s"] if is_first else period_s - battery["first_s"]) / _STEPS
        gain = battery["first_gain"] if is_first else battery["second_gain"]
        # A lag follows the plant's mean over the step; without one, the battery keeps up with its end.
        at_s, elapsed_s = elapsed_s + span_s * (0.5 if gain < 1 else 1.0), elapsed_s + span_s
        now_w = plant_w + (next_plant_w - plant_w) * at_s / period_s
        _follow(battery, older_w if is_first else newer_w, now_w, gain, span_s, span_s)
        _spend(battery, span_s)


class SimulatedBattery:
    """The site's battery, under the site's kind of command."""

    def __init__(self, config: SiteConfig, quirks: Quirks | None = None) -> None:
        holds_target = config.control.command == "grid_target"
        self._batteries, self._queue = new_battery(config.battery, config.site.period_s, holds_target, quirks)

    @property
    def power_w(self) -> float:
        """Positive discharges."""
        return self._batteries["power_w"].item()

    @property
    def soc(self) -> float:
        return self._batteries["soc"].item()

    def put_at(self, power_w: float, soc: float) -> None:
        """Set the state as if this power command had been held for a while."""
        self._batteries["power_w"], self._batteries["soc"], self._queue[:] = power_w, soc, power_w

    def give(self, command_w: float | None, plant_w: float) -> None:
        give(self._batteries, self._queue, math.nan if command_w is None else float(command_w), plant_w)

    def advance(self, plant_w: float, next_plant_w: float) -> None:
        advance(self._batteries, self._queue, plant_w, next_plant_w)
