"""One tick of storage control, from the plant's power to what the grid gets.

The live controller and the sizing study both run this code.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from rampwatch.arrays import Floats
from rampwatch.config.control import BatterySection, ControlSection
from rampwatch.control.battery import FREE, Battery, BatterySpec, committed_soc, deliver, feasible
from rampwatch.control.compliance import RampRule, judge, push, ramp_rule, trail
from rampwatch.control.limiter import band, look_ahead
from rampwatch.control.reserve import Stakes, advise, follow_envelope
from rampwatch.state import Stateful

REST_S = 5.0
"""Charge management reverses the battery only after it has stood still for this long."""

INDEX, POWER_W, SHIFT_W, FULL_W, AHEAD_W, FEEDBACK_W, MEASURED = range(7)
"""A tick's inputs: its number; the plant's power, NaN if stale; the part of its change that is sensors
leaving or joining; its clear-sky or rated power; the nowcast's change; what delayed feedback asks for;
and 0 between the readings of slow feeds, else 1."""

SETPOINT_W, CURTAIL_W, ADDED_W, LIMIT, RAMP_W, VIOLATION, VIOLATION_BEFORE = range(7)
"""A tick's outcome. ``ADDED_W`` is what the grid gets beyond the measured power."""

_LAST_INDEX, _LAST_SIGN, _RESTED_S, _CURTAILED_W = range(4)


class Policy(NamedTuple):
    """The choices of ``[control]`` beyond the limit itself."""

    limits_ramps: bool
    dead_band_w: float
    curtail_measured: bool


class Memory(NamedTuple):
    """What the controller keeps between ticks. Records of power are newest first."""

    charge: Floats
    pending_w: Floats
    notes: Floats
    input_w: Floats
    output_w: Floats
    planned_w: Floats
    """The output that the band rests on, up to the tick at which the last set-point takes effect."""
    envelope: Floats
    levels_w: Floats
    trend: Floats


@njit(cache=True, nogil=True)
def carry_over(spec: BatterySpec, memory: Memory, tick: Floats) -> None:
    """Line the records up with this tick: over a gap in time, and over sensors leaving or joining."""
    skipped = tick[INDEX] - memory.notes[_LAST_INDEX] - 1
    memory.notes[_LAST_INDEX] = tick[INDEX]
    if skipped > 0:
        for _ in range(int(min(skipped, len(memory.pending_w)))):
            deliver(spec, memory.charge, memory.pending_w, 0.0)
    if skipped > 0 or tick[SHIFT_W] != 0:
        for record in (memory.input_w, memory.output_w, memory.planned_w, memory.levels_w, memory.envelope):
            record += tick[SHIFT_W]
    if skipped > 0:
        for record in (memory.input_w, memory.output_w, memory.planned_w, memory.levels_w):
            count = int(min(skipped, len(record)))
            record[count:] = record[: len(record) - count].copy()
            record[:count] = math.nan


@njit(cache=True, nogil=True)
def _revise_plan(rule: RampRule, memory: Memory, power_w: float, change_w: float) -> float:
    """Put what is now known into the ticks that a late battery was planned for. Returns this tick's top.

    A miss that left the band is not taken over: output is to come back, not to follow the miss.
    """
    late, planned_w = len(memory.pending_w), memory.planned_w
    low_w, high_w, _ = band(rule, planned_w[late:], 0.0)
    for k in range(late):
        then_w, now_w = planned_w[late - 1 - k], power_w + change_w * k / late + memory.pending_w[k]
        if then_w == then_w:
            now_w = min(max(now_w, min(low_w, then_w)), max(high_w, then_w))
        planned_w[late - 1 - k] = now_w
    return high_w


@njit(cache=True, nogil=True)
def _hold_limit(
    policy: Policy,
    stakes: Stakes,
    spec: BatterySpec,
    rule: RampRule,
    memory: Memory,
    tick: Floats,
    power_w: float,
) -> tuple[float, int, float]:
    """The set-point, what kept it from holding the limit, and the most that the grid may get now."""
    change_w = margin_w = top_w = 0.0
    if len(memory.pending_w):
        change_w, margin_w = look_ahead(memory.levels_w, memory.trend, power_w)
        top_w = _revise_plan(rule, memory, power_w, change_w)
    low_w, high_w, mean_w = band(rule, memory.planned_w, margin_w)
    coming_w, soc = power_w + change_w, committed_soc(spec, memory.charge[0], memory.pending_w)

    follow_envelope(memory.envelope, power_w, spec.period_s)
    move_w = 0.0
    if spec.capacity_j < math.inf:
        stored_j = max(soc - spec.soc_min, 0.0) * spec.capacity_j * spec.one_way
        room_j = max(spec.soc_max - soc, 0.0) * spec.capacity_j / spec.one_way
        mean_w = power_w if math.isnan(mean_w) else mean_w
        move_w = advise(stakes, memory.envelope, stored_j, room_j, tick[FULL_W], tick[AHEAD_W], mean_w)
        if move_w * memory.notes[_LAST_SIGN] < 0 and memory.notes[_RESTED_S] < REST_S:
            move_w = 0.0
        # It neither draws from the grid nor lifts output over the plant's rating.
        move_w = min(max(move_w, -max(coming_w, 0.0)), max(stakes.rated_w - coming_w, 0.0))

    least_w, most_w = low_w - coming_w, high_w - coming_w
    wanted_w = min(max(tick[FEEDBACK_W] + move_w, least_w), most_w)
    if abs(wanted_w) < policy.dead_band_w:
        # What the limit needs is rounded up to what the battery acts on.
        needed_w = min(max(0.0, least_w), most_w)
        wanted_w = min(max(np.sign(needed_w) * policy.dead_band_w, least_w), most_w)
    setpoint_w, limit = feasible(spec, soc, wanted_w)
    output_w = coming_w + setpoint_w
    push(memory.planned_w, min(output_w, max(high_w, setpoint_w)) if stakes.curtail else output_w)
    if least_w <= setpoint_w and (setpoint_w <= most_w or stakes.curtail):
        limit = FREE
    return setpoint_w, limit, top_w if len(memory.pending_w) else high_w


@njit(cache=True, nogil=True)
def judge_output(rule: RampRule, memory: Memory, tick: Floats, added_w: float) -> tuple[float, bool]:
    """Note what the grid gets. Returns the ramp over the window, and whether it violates the rule."""
    push(memory.output_w, tick[POWER_W] + added_w if tick[MEASURED] else math.nan)
    return judge(rule, memory.output_w, int(tick[INDEX]))


@njit(cache=True, nogil=True)
def _dispatch(
    policy: Policy,
    stakes: Stakes,
    spec: BatterySpec,
    rule: RampRule,
    memory: Memory,
    tick: Floats,
    outcome: Floats,
) -> None:
    """Run one tick, and fill in ``outcome`` but for ``VIOLATION_BEFORE``."""
    carry_over(spec, memory, tick)
    notes = memory.notes
    hidden_w = notes[_CURTAILED_W] if policy.curtail_measured else 0.0
    power_w = tick[POWER_W] + hidden_w
    setpoint_w, limit, top_w = 0.0, FREE, math.inf
    if math.isnan(power_w):
        push(memory.planned_w, math.nan)
        push(memory.levels_w, math.nan)
    elif policy.limits_ramps:
        setpoint_w, limit, top_w = _hold_limit(policy, stakes, spec, rule, memory, tick, power_w)
    elif abs(tick[FEEDBACK_W]) >= policy.dead_band_w:
        setpoint_w, limit = feasible(
            spec, committed_soc(spec, memory.charge[0], memory.pending_w), tick[FEEDBACK_W]
        )
    notes[_RESTED_S] += spec.period_s
    if setpoint_w != 0:
        notes[_LAST_SIGN], notes[_RESTED_S] = np.sign(setpoint_w), 0.0

    given_w = deliver(spec, memory.charge, memory.pending_w, setpoint_w)
    curtail_w = 0.0
    if stakes.curtail and power_w + given_w > top_w + 1e-12 * stakes.rated_w:
        curtail_w = max(min(power_w + given_w - top_w, power_w, 2 * stakes.rated_w), 0.0)
    notes[_CURTAILED_W] = curtail_w
    added_w = hidden_w + given_w - curtail_w
    outcome[SETPOINT_W], outcome[CURTAIL_W], outcome[ADDED_W] = setpoint_w + 0.0, curtail_w, added_w
    outcome[LIMIT] = limit
    outcome[RAMP_W], outcome[VIOLATION] = judge_output(rule, memory, tick, added_w)


@njit(cache=True, nogil=True)
def _run(
    policy: Policy, stakes: Stakes, spec: BatterySpec, rule: RampRule, memory: Memory, ticks: Floats
) -> Floats:
    outcomes = np.empty((len(ticks), 7))
    for tick, outcome in zip(ticks, outcomes):  # noqa: B905 (numba's zip has no strict)
        _dispatch(policy, stakes, spec, rule, memory, tick, outcome)
        push(memory.input_w, tick[POWER_W] if tick[MEASURED] else math.nan)
        outcome[VIOLATION_BEFORE] = judge(rule, memory.input_w, int(tick[INDEX]))[1]
    return outcomes


class Dispatcher(Stateful):
    """A battery under one controller. ``battery`` None is ideal storage."""

    STATE = ("battery", "_kept")

    def __init__(
        self, control: ControlSection, battery: BatterySection | None, rated_w: float, period_s: float
    ) -> None:
        self.battery = Battery(battery, period_s)
        self.rule = rule = ramp_rule(control, rated_w, period_s)
        limits_ramps = control.mode == "ramp_limit"
        self._policy = Policy(limits_ramps, float(control.dead_band_w), control.curtail_measured)
        up, down = (min(way_w / rule.window, rule.step_w) / period_s for way_w in (rule.up_w, rule.down_w))
        self._stakes = Stakes(float(period_s), float(rated_w), up, down, limits_ramps and control.curtail)
        late = len(self.battery.pending_w)
        self.memory = Memory(
            self.battery.charge,
            self.battery.pending_w,
            notes=np.array([math.nan, 0.0, 0.0, 0.0]),
            input_w=trail(rule),
            output_w=trail(rule),
            planned_w=np.full(rule.window + late, np.nan),
            envelope=np.full(4, np.nan),
            levels_w=np.full(late + 2, np.nan),
            trend=np.zeros(3),
        )

    @property
    def _kept(self) -> list[Floats]:
        return list(self.memory[2:])

    @_kept.setter
    def _kept(self, saved: list[Floats]) -> None:
        # A record of another length was made under another limit or battery, and starts afresh.
        for record, values in zip(self._kept, saved, strict=True):
            if len(record) == len(values):
                record[:] = values

    def run(self, ticks: Floats) -> Floats:
        """The outcomes of the next ticks; a row of inputs in, a row out."""
        return _run(self._policy, self._stakes, self.battery.spec, self.rule, self.memory, ticks)
