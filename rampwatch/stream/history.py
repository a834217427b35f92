"""The last few ticks, shared by the alerts."""

import math
from typing import ClassVar

import numba
import numpy as np

from rampwatch.core.arrays import Floats
from rampwatch.core.state import State, Stateful
from rampwatch.core.window import Window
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
    """What was current at each tick, back to the longest lag anyone reserved."""

    STATE = ("_power", "_metered", "_x", "index")
    BY_SENSOR: ClassVar = {"_power": 1, "_x": 1}

    def __init__(self, weights: Floats) -> None:
        self.weights = weights
        self.index: int | None = None
        self._ones = np.ones(len(weights))
        self._power, self._x = Window(2, len(weights)), Window(2, len(weights))
        self._metered = Window(2, 1)
        self._standing_w = np.full(len(weights), np.nan)

    def __len__(self) -> int:
        return len(self._power)

    def set_state(self, state: State) -> None:
        # A rule may have reserved more than it did at its start.
        self.reserve_x(state["_x"]["rows"].shape[0] - 1)
        super().set_state(state)

    def shift(self, ticks: int) -> None:
        """Renumber the ticks, since the clock has been stepped."""
        self.index = self.index and self.index + ticks

    def reserve(self, lag_ticks: int) -> None:
        """Keep power at least this many ticks back. Call it before the first frame."""
        self._resize(max(len(self), lag_ticks + 1))

    def reserve_x(self, lag_ticks: int) -> None:
        """The same for the normalised values, at any time."""
        self._x.resize(max(len(self._x), lag_ticks + 1))

    def push(self, frame: Frame) -> None:
        """Make ``frame`` lag 0."""
        if self.index is not None and frame.index > self.index + 1:
            for window in (self._power, self._metered, self._x):
                window.skip(frame.index - self.index - 1)
        self.index, self._standing_w = frame.index, frame.standing_w
        self._power.push(np.where(frame.current, frame.standing_w, np.nan))
        self._metered.push(math.nan)
        self._x.push(frame.current_x)

    def note_meter(self, plant_w: float) -> None:
        """The plant's power before storage at lag 0, where a meter gives it."""
        self._metered.back(0)[0] = plant_w

    def x(self, lag: int) -> Floats:
        """Each sensor's normalised value ``lag`` ticks ago. The row is overwritten later: don't keep it."""
        return self._x.back(lag)

    def changes_w(self, lag: int) -> Floats:
        """Each sensor's standing power less the reading that was current ``lag`` ticks ago, or NaN.

        An overdue reading starts no change: a sensor back from a silence would bring all that it missed.
        """
        return self._standing_w - self._power.back(lag)

    def group_change_w(self, lag: int, members: Floats) -> float:
        """The sum of those changes where ``members`` is 1; NaN if there is none."""
        change_w, count = common_change(self._standing_w, self._power.back(lag), members)
        return change_w if count else math.nan

    def plant_change_w(self, lag: int) -> float:
        """By the meter if it gave both ends, since it alone sees a trip; otherwise by the sensors."""
        change_w = self._metered.back(0).item() - self._metered.back(lag).item()
        return self.group_change_w(lag, self._ones) if math.isnan(change_w) else change_w

    def _resize(self, length: int) -> None:
        self._power.resize(length)
        self._metered.resize(length)
