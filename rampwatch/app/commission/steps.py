"""The test sequence: baseline, growing steps, measured steps, and a test of the battery's watchdog."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rampwatch.app.commission.fit import Response, Step, fit_response, meter_per_battery
from rampwatch.app.commission.plan import CHARGE_USED, Plan, Signal
from rampwatch.core.errors import RampwatchError
from rampwatch.core.wording import watts

_LEVEL_READINGS = 3
_LEAST_READINGS = 2 * _LEVEL_READINGS
_LONGEST_HOLDS = 5
_MOST_GROWTH, _LEAST_GROWTH = 10.0, 1.3
_TRIP = 2.0
"""A response of more than this many times the largest step aborts the test."""
_OTHER_UNIT = 30.0


class CommissionError(RampwatchError):
    """The test could not begin, or was broken off."""


class Bench(ABC):
    """The battery and its instruments, real or simulated."""

    def __init__(self) -> None:
        self.now_s = 0.0
        self.readings: dict[Signal, list[tuple[float, float]]] = {"battery": [], "meter": []}
        """Time and power."""
        self.soc: float | None = None

    @abstractmethod
    def send(self, command_w: float | None) -> None:
        """A power or a grid target; None is the idle command."""

    @abstractmethod
    def next_tick(self) -> None:
        """Let about one period pass, and note its readings. Raises CommissionError."""

    @abstractmethod
    def finish(self) -> None:
        """Make sure that the idle command is the last. Raises CommissionError if that can't be known."""


class Measured(NamedTuple):
    response: Response | None
    """None if the battery did not respond."""
    directions: list[int]
    """For each of the response's gains, 1 if its step was to or from a positive command, and else −1."""
    timeout_s: float | None
    """The battery's watchdog: how long after the last command it stopped by itself; None if it did not."""
    resting_w: float
    """The signal under the idle command."""
    noise_w: float
    interval_s: float
    """The time between readings of the signal."""
    meter_agrees: bool
    """Whether the meter confirmed the battery's own reading."""


def step_test(plan: Plan, bench: Bench, tell: Callable[[str], None] = lambda _: None) -> Measured:
    """Run the test, and however it ends, leave the battery idle. Raises CommissionError."""
    try:
        return _StepTest(plan, bench, tell).run()
    finally:
        bench.finish()


class _StepTest:
    def __init__(self, plan: Plan, bench: Bench, tell: Callable[[str], None]) -> None:
        self._plan, self._bench, self._tell = plan, bench, tell
        self._signal = bench.readings[plan.signal]
        self._name = "the meter" if plan.signal == "meter" else "the battery's power"
        self._command_w: float | None = None
        self._origin_w = self._noise_w = self._resting_w = self._interval_s = 0.0
        self._began_s = bench.now_s

    def run(self) -> Measured:
        self._rest()
        size_w = self._grow()
        self._step_to(0.0)
        self._tell(f"Measuring steps of {watts(size_w)}.")
        steps, answered, directions = [], [], []
        for number, (level, direction) in enumerate(((1, 1), (0, 1), (-1, -1), (0, -1))):
            self._shift_phase(number / 4)
            step, answer_w = self._step_to(level * size_w)
            steps.append(step)
            answered.append(abs(answer_w) > self._noise_w)
            directions.append(direction)
        response = timeout_s = None
        agrees = self._meter_agrees()
        if sum(answered) >= 2:
            timeout_s = self._test_watchdog(size_w)
            # The fit takes a while, in which no command would leave.
            self._bench.send(None)
            response = fit_response(steps, drifts=self._plan.signal == "meter" and not self._plan.by_target)
            if timeout_s is not None:
                # It was seen half way back to rest, and on average half an interval late.
                timeout_s -= response.half_time_s + self._interval_s / 2
        return Measured(
            response, directions, timeout_s, self._resting_w, self._noise_w, self._interval_s, agrees
        )

    def _rest(self) -> None:
        """Learn the level and the noise under the idle command, and see that the test is safe."""
        plan, bench = self._plan, self._bench
        self._tell(f"Watching {self._name} under the idle command.")
        self._hold()
        # The first readings may still show a command that stood before.
        time_s, power_w = np.array(self._signal[len(self._signal) // 3 :]).T
        self._interval_s, self._resting_w = float(np.median(np.diff(time_s))), self._level_w()
        self._noise_w = 2 * float(np.ptp(power_w))
        if self._noise_w > plan.step_w / 2:
            remedy = (
                "test at night or under a steady sky"
                + ", or add [battery] power_topic" * (not plan.by_target)
                if plan.signal == "meter"
                else "stop whatever else steers the battery"
            )
            raise CommissionError(
                f"{self._name} moves by {watts(self._noise_w / 2)} by itself, which would hide steps of "
                f"{watts(plan.step_w)}; {remedy}"
            )
        low, high = plan.battery.soc_min, plan.battery.soc_max
        room = CHARGE_USED * (high - low)
        if bench.soc is not None and not low + room <= bench.soc <= high - room:
            raise CommissionError(
                f"the battery's charge is {bench.soc:.0%}, and steps go both ways; "
                f"bring it to between {low + room:.0%} and {high - room:.0%}"
            )
        if plan.by_target and abs(self._resting_w) > plan.step_w:
            if not plan.while_producing:
                raise CommissionError(
                    f"the meter reads {watts(self._resting_w)}, and a target near that with the wrong sign "
                    "or unit would drive the battery to full power; test while it is within "
                    f"{watts(plan.step_w)} of zero, as at night, or add --while-producing if both are sure"
                )
            self._origin_w = self._resting_w
        if plan.by_target:
            self._step_to(0.0)

    def _grow(self) -> float:
        """Raise the command until the response reaches the largest step, or the command its limit."""
        plan, size_w = self._plan, self._plan.first_step_w()
        while True:
            step, answer_w = self._step_to(size_w)
            self._tell(f"A step of {watts(step.change_w)} moved {self._name} by {_signed(answer_w)}.")
            self._meter_agrees()
            # The most that the whole command can have caused, given the answer to its last rise.
            most_w = abs(answer_w) * size_w / (step.change_w or size_w) + self._noise_w
            growth = min(_MOST_GROWTH, plan.step_w / max(most_w, size_w))
            size_w *= growth
            if growth < _LEAST_GROWTH:
                return max(size_w, plan.first_step_w()) if not plan.rounded_w(size_w) else size_w

    def _test_watchdog(self, size_w: float) -> float | None:
        """Stop sending, and return the time until the power is half way back to idle; None if it never is."""
        plan, bench = self._plan, self._bench
        self._tell(f"Sending nothing for up to {plan.wait_s:g} s, to see whether the battery stops.")
        before_w = self._level_w()
        self._step_to(size_w)
        held_w = self._level_w()
        rest_w = self._resting_w if plan.by_target else before_w
        if (
            abs(held_w - rest_w) < abs(2 * before_w - held_w - rest_w)
            or abs(held_w - rest_w) <= self._noise_w
        ):
            # The other way lies further from rest, or is the only one that the battery takes.
            self._step_to(0.0)
            self._step_to(-size_w)
            held_w = self._level_w()
        half_w = abs(held_w - rest_w) / 2
        bench.send(self._command_w)
        silent_from_s, first = bench.now_s, len(self._signal)
        while abs(self._level_w() - rest_w) > half_w or len(self._signal) < first + _LEVEL_READINGS:
            if bench.now_s - silent_from_s >= plan.wait_s:
                return None
            self._next_tick(held_w, _TRIP * plan.step_w + 2 * half_w)
        stopped_s = next(
            time_s for time_s, power_w in self._signal[first:] if abs(power_w - rest_w) <= half_w
        )
        if plan.signal == "meter" and not plan.by_target:
            # The plant may have moved the meter. If so, the idle command still has something to stop.
            self._hold(sends=False)
            before_w, self._command_w = self._level_w(), None
            self._hold()
            if abs(self._level_w() - before_w) > half_w:
                return None
        return stopped_s - silent_from_s

    def _step_to(self, offset_w: float) -> tuple[Step, float]:
        """Hold this command until the signal settles. Returns the readings and the change."""
        before_w, first, at_s = self._level_w(), len(self._signal), self._bench.now_s
        old_w, self._command_w = self._command_w or 0.0, self._plan.rounded_w(self._origin_w + offset_w)
        self._hold(before_w)
        time_s, power_w = np.array(self._signal[first - _LEVEL_READINGS :]).T
        return Step(self._command_w - old_w, time_s - at_s, power_w), self._level_w() - before_w

    def _hold(self, before_w: float | None = None, sends: bool = True) -> None:
        """Repeat the command for the plan's time, and longer while a step from ``before_w`` is settling."""
        plan, bench, first, from_s = self._plan, self._bench, len(self._signal), self._bench.now_s
        while True:
            if sends:
                bench.send(self._command_w)
            self._next_tick(before_w, _TRIP * plan.step_w)
            held_s, power_w = bench.now_s - from_s, [w for _, w in self._signal[first:]]
            if held_s < plan.hold_s or len(power_w) < _LEAST_READINGS:
                continue
            if before_w is None or held_s >= _LONGEST_HOLDS * plan.hold_s:
                return
            earlier_w, later_w = (part.mean() for part in np.array_split(np.array(power_w), 4)[2:])
            if abs(later_w - earlier_w) <= max(self._noise_w / 2, 0.02 * abs(later_w - before_w)):
                return

    def _shift_phase(self, share: float) -> None:
        """Delay by part of a reading interval, so that slow readings sample each step at other times."""
        for _ in range(int(share * self._interval_s / self._plan.config.site.period_s)):
            self._bench.send(self._command_w)
            self._next_tick(None, 0.0)

    def _next_tick(self, before_w: float | None, trip_w: float) -> None:
        plan, bench = self._plan, self._bench
        bench.next_tick()
        silent_s = bench.now_s - (self._signal[-1][0] if self._signal else self._began_s)
        if silent_s > plan.config.site.stale_s:
            raise CommissionError(
                f"no reading of {self._name} has come for {silent_s:.0f} s; try `rampwatch check`"
            )
        if before_w is None:
            return
        if abs(moved_w := self._signal[-1][1] - before_w) > trip_w:
            raise CommissionError(
                f"{self._name} moved by {_signed(moved_w)} under a command of "
                f"{_signed(self._command_w or 0.0)}, which is unsafe; check sign, unit and scale under "
                "[control] against the battery's manual, and that nothing else moved it"
            )
        # Under a grid target the meter stands still while the battery makes up for the plant.
        battery = bench.readings["battery"]
        if plan.by_target and battery and abs(battery[-1][1]) > (1 + _TRIP) * plan.step_w:
            raise CommissionError(
                f"the battery needs {watts(battery[-1][1])} to hold the target; test under a steady sky"
            )

    def _level_w(self) -> float:
        return float(np.mean([power_w for _, power_w in self._signal[-_LEVEL_READINGS:]]))

    def _meter_agrees(self) -> bool:
        """False if that can't be told. With instruments that disagree, no step can be trusted."""
        slope = meter_per_battery(*(np.array(self._bench.readings[name]) for name in ("battery", "meter")))
        if slope is not None and not 1 / _OTHER_UNIT < slope < _OTHER_UNIT:
            keys = "power_sign and [meter] sign" if slope < 0 else "power_unit and [meter] unit"
            raise CommissionError(
                f"the meter moves by {slope:.3g} W for each watt that the battery reports, which is unsafe; "
                f"one of [battery] {keys} is wrong"
            )
        return slope is not None


def _signed(power_w: float) -> str:
    return f"-{watts(power_w)}" if power_w < 0 else watts(power_w)
