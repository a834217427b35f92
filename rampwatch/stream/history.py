"""The last few ticks, shared by everything on the control path."""

import copy
import math

import numba
import numpy as np

from rampwatch.arrays import Floats
from rampwatch.estimators.window import Window
from rampwatch.state import State, Stateful
from rampwatch.stream.frame import Frame


@numba.njit(cache=True, nogil=True)
def common_change(now: Floats, then: Floats, weights: Floats) -> tuple[float, float]:
    """Weighted sum of ``now - then`` over the sensors present at both ends, and their weight."""
    change = weight = 0.0
    for i in range(len(now)):
        step = now[i] - then[i]
        if not math.isnan(step):
            change += weights[i] * step
            weight += weights[i]
    return change, weight


class History(Stateful):
    """Every sensor's current power and normalised value, back to the longest lag anyone reserved."""

    STATE = ("_power", "_readings", "_x", "index")

    def __init__(self, weights: Floats) -> None:
        self.weights = weights
        self.index: int | None = None
        self._ones = np.ones(len(weights))
        self._power, self._readings, self._x = (Window(2, len(weights)) for _ in range(3))
        self._standing_w = np.full(len(weights), np.nan)

    def __len__(self) -> int:
        return len(self._power)

    def set_state(self, state: State) -> None:
        """State of any length fits. Where it lacks the readings, its power is nothing else."""
        lengths = len(self), len(self._x)
        super().set_state({"_readings": copy.deepcopy(state.get("_power", {})), **state})
        self._resize(lengths[0])
        self.reserve_x(lengths[1] - 1)

    def reserve(self, lag_ticks: int) -> None:
        """Keep power at least this many ticks back. Call it before the first frame."""
        self._resize(max(len(self), lag_ticks + 1))

    def reserve_x(self, lag_ticks: int) -> None:
        """The same for the normalised values, at any time."""
        self._x.resize(max(len(self._x), lag_ticks + 1))

    def push(self, frame: Frame) -> None:
        """Make ``frame`` lag 0."""
        if self.index is not None and frame.index > self.index + 1:
            for window in (self._power, self._readings, self._x):
                window.skip(frame.index - self.index - 1)
        self.index, self._standing_w = frame.index, frame.standing_w
        self._power.push(np.where(frame.current, frame.standing_w, np.nan))
        self._readings.push(frame.unit_power_w)
        self._x.push(frame.current_x)

    def power(self, lag: int) -> Floats:
        """The power of the readings made ``lag`` ticks ago. The row is overwritten later: don't keep it."""
        return self._readings.back(lag)

    def x(self, lag: int) -> Floats:
        """The normalised values that were current ``lag`` ticks ago. The row is overwritten later."""
        return self._x.back(lag)

    def changes_w(self, lag: int) -> Floats:
        """Each sensor's standing power less the reading that was current ``lag`` ticks ago, or NaN.

        An overdue reading starts no change: a sensor back from a silence would bring all that it missed.
        """
        return self._standing_w - self._power.back(lag)

    def power_change(self, lag: int, members: Floats | None = None) -> float:
        """The sum of those changes, over all sensors or where ``members`` is 1; NaN if there is none."""
        members = self._ones if members is None else members
        change, count = common_change(self._standing_w, self._power.back(lag), members)
        return change if count else math.nan

    def _resize(self, length: int) -> None:
        self._power.resize(length)
        self._readings.resize(length)
