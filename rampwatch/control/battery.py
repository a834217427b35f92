"""The battery model: power and charge limits, losses, and a response delay."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from rampwatch.arrays import Floats
from rampwatch.config.control import BatterySection
from rampwatch.state import State, Stateful

LIMITS = ("", "power", "empty", "full")
FREE, POWER, EMPTY, FULL = range(4)


class BatterySpec(NamedTuple):
    """Charge is a share of ``capacity_j``. The defaults are ideal storage."""

    period_s: float
    capacity_j: float = math.inf
    discharge_w: float = math.inf
    charge_w: float = math.inf
    one_way: float = 1.0
    """The efficiency of charging, and that of discharging."""
    soc_min: float = 0.0
    soc_max: float = 1.0


class Battery(Stateful):
    """A battery's ratings and what it holds; ``section`` None is ideal storage."""

    STATE = ("charge", "pending_w")

    def __init__(self, section: BatterySection | None, period_s: float) -> None:
        self.spec = BatterySpec(float(period_s))
        self.charge = np.array([0.5])
        self.pending_w = np.zeros(0)
        """Set-points that were sent and have yet to take effect, oldest first."""
        if section is not None:
            self.spec = BatterySpec(
                float(period_s),
                section.capacity_wh * 3600.0,
                section.power_w or math.inf,
                section.charge_power_w or section.power_w or math.inf,
                math.sqrt(section.efficiency),
                section.soc_min,
                section.soc_max,
            )
            self.charge[0] = section.soc_initial
            self.pending_w = np.zeros(math.floor(section.response_s / period_s + 0.5))

    @property
    def soc(self) -> float:
        """The state of charge, 0 to 1; NaN for ideal storage."""
        return self.charge.item() if self.spec.capacity_j < math.inf else math.nan

    def measure(self, soc: float) -> None:
        """Replace the model's charge by a reading; one outside 0 to 1, or NaN, is ignored."""
        if 0.0 <= soc <= 1.0:
            self.charge[0] = soc

    def set_state(self, state: State) -> None:
        """Take over ``state``, which may be that of a battery with other ratings."""
        self.charge[:] = state.get("charge", self.charge)
        pending_w = state.get("pending_w", ())
        self.pending_w[:] = pending_w if len(pending_w) == len(self.pending_w) else 0.0


@njit(cache=True, nogil=True)
def soc_after(spec: BatterySpec, soc: float, power_w: float) -> float:
    """The charge after a tick at ``power_w``, which is positive for discharge."""
    drawn_w = power_w / spec.one_way if power_w > 0 else power_w * spec.one_way
    after = soc - drawn_w * spec.period_s / spec.capacity_j
    # Rounding must not cross a bound, but a measured charge may lie beyond one.
    return min(max(after, min(soc, spec.soc_min)), max(soc, spec.soc_max))


@njit(cache=True, nogil=True)
def committed_soc(spec: BatterySpec, soc: float, pending_w: Floats) -> float:
    """The charge once the set-points on their way have taken effect."""
    for power_w in pending_w:
        soc = soc_after(spec, soc, power_w)
    return soc


@njit(cache=True, nogil=True)
def feasible(spec: BatterySpec, soc: float, wanted_w: float) -> tuple[float, int]:
    """The power nearest to ``wanted_w`` that can be held for a tick, and what limited it."""
    if spec.capacity_j == math.inf or wanted_w == 0:
        return wanted_w, FREE
    per_soc_w = spec.capacity_j / spec.period_s
    if wanted_w > 0:
        stored_w = max(soc - spec.soc_min, 0.0) * per_soc_w * spec.one_way
        if wanted_w > min(stored_w, spec.discharge_w):
            return (stored_w, EMPTY) if stored_w < spec.discharge_w else (spec.discharge_w, POWER)
    else:
        room_w = max(spec.soc_max - soc, 0.0) * per_soc_w / spec.one_way
        if -wanted_w > min(room_w, spec.charge_w):
            return (0.0 - room_w, FULL) if room_w < spec.charge_w else (-spec.charge_w, POWER)
    return wanted_w, FREE


@njit(cache=True, nogil=True)
def deliver(spec: BatterySpec, charge: Floats, pending_w: Floats, setpoint_w: float) -> float:
    """Send a set-point and run the battery for a tick. Returns the power that it gives now."""
    due_w = setpoint_w
    for i in range(len(pending_w) - 1, -1, -1):
        due_w, pending_w[i] = pending_w[i], due_w
    power_w, _ = feasible(spec, charge[0], due_w)
    charge[0] = soc_after(spec, charge[0], power_w)
    return power_w
