"""The last few ticks, shared by everything on the control path."""

import math

import numba
import numpy as np

from rampwatch.arrays import Bools, Floats
from rampwatch.estimators.window import Window
from rampwatch.state import Stateful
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


@numba.njit(cache=True, nogil=True)
def _follow(rows: Floats, newest: int, lag: int, due: Bools, waited: Bools, changes: Floats) -> None:
    """Bring each sensor's change over ``lag`` up to date. ``rows`` is a ring whose last row is ``newest``."""
    now, then = rows[newest % len(rows)], rows[(newest - lag) % len(rows)]
    for i in range(len(changes)):
        if not math.isnan(now[i]):
            changes[i], back = now[i] - then[i], lag - 1
            while waited[i] and back > 0 and math.isnan(changes[i]):
                changes[i] = now[i] - rows[(newest - back) % len(rows), i]
                back -= 1
        elif due[i]:
            changes[i] = math.nan
        waited[i] = math.isnan(now[i]) and not due[i]


class History(Stateful):
    """Every sensor's power and normalised value, back to the longest lag anyone reserved."""

    STATE = ("_power", "_x", "index")

    def __init__(self, weights: Floats) -> None:
        self.weights = weights
        self.index: int | None = None
        self._ones = np.ones(len(weights))
        self._power = Window(2, len(weights))
        self._x = Window(2, len(weights))

    def __len__(self) -> int:
        return len(self._x)

    def reserve(self, lag_ticks: int) -> None:
        """Keep at least this many ticks back. Call it before the first frame."""
        if lag_ticks >= len(self):
            self._power = Window(lag_ticks + 1, len(self.weights))
            self._x = Window(lag_ticks + 1, len(self.weights))

    def push(self, frame: Frame) -> None:
        """Make ``frame`` lag 0."""
        if self.index is not None and frame.index > self.index + 1:
            self._power.skip(frame.index - self.index - 1)
            self._x.skip(frame.index - self.index - 1)
        self.index = frame.index
        self._power.push(frame.unit_power_w)
        self._x.push(frame.x)

    def power(self, lag: int) -> Floats:
        """Each sensor's power ``lag`` ticks ago. The row is overwritten later: don't keep it."""
        return self._power.back(lag)

    def x(self, lag: int) -> Floats:
        """Each sensor's normalised value ``lag`` ticks ago. The row is overwritten later."""
        return self._x.back(lag)

    def power_change(self, lag: int) -> float:
        """The fleet's change in W over the sensors present at both ends; NaN if there is none."""
        change, count = common_change(self.power(0), self.power(lag), self._ones)
        return change if count else math.nan

    def value_change(self, lag: int) -> float:
        """The same for the normalised fleet series."""
        change, weight = common_change(self.x(0), self.x(lag), self.weights)
        return change / weight if weight else math.nan


class PowerChanges(Stateful):
    """Each sensor's change of power over a window, always between two of its own readings.

    A feed slower than the grid seldom has readings exactly a window apart, nor at the same ticks as
    other feeds. Its change is taken from its first reading in the window, and counts until its next is due.
    """

    STATE = ("_changes_w", "_waited")

    def __init__(self, history: History, lag: int) -> None:
        history.reserve(lag)
        self._history, self._lag = history, lag
        self._changes_w = np.full(len(history.weights), np.nan)
        self._waited = np.zeros(len(history.weights), dtype=bool)

    def update(self, frame: Frame) -> Floats:
        """Call it at every tick. NaN where unknown. The array is overwritten later."""
        power, due = self._history._power, ~frame.current
        _follow(power.rows, power.count - 1, self._lag, due, self._waited, self._changes_w)
        return self._changes_w
