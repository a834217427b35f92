"""Reduces a field of any size to a bounded number of gap-free series, one per cell of neighbours."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rampwatch.core.arrays import Floats, Ints
from rampwatch.core.geometry import Layout
from rampwatch.core.state import Stateful
from rampwatch.estimators.nowcast.kernel import kernel

LOWEST, HIGHEST = -1.0, 4.0
"""A normalised value outside this range is a fault, not weather, and counts as missing."""
_NEVER = -(2**62)
_KNOWN, _PRESENT, _TOTAL = range(3)


def positions_m(layout: Layout) -> Floats:
    """East and north, a row a sensor."""
    return np.column_stack([layout.east_m, layout.north_m])


def one_tick(x: ArrayLike) -> Floats:
    """One value a sensor, as a block of one tick."""
    return np.array(x, dtype=float, ndmin=1, copy=None)[None]


def group_neighbours(position_m: Floats, most: int) -> Ints:
    """The cell of each sensor, numbered from 0, in at most ``most`` cells; −1 if it has no position.

    Seeds are picked farthest first, so a lone sensor upwind of a dense plant keeps a cell to itself.
    """
    cell = np.full(len(position_m), -1)
    placed = np.isfinite(position_m).all(axis=1)
    if not placed.any():
        return cell
    points = position_m[placed] @ np.array([1, 1j])
    distance = np.full(len(points), np.inf)
    nearest = np.zeros(len(points), dtype=np.int64)
    seed = np.abs(points - points.mean()).argmax()
    for number in range(most):
        to_seed = np.abs(points - points[seed])
        nearest[to_seed < distance] = number
        distance = np.minimum(distance, to_seed)
        seed = distance.argmax()
        if distance[seed] < 1.0:
            break
    cell[placed] = nearest
    return cell


class CellArrays(NamedTuple):
    """A ``CellSeries`` as compiled code takes it."""

    hold: int
    cell: Ints
    weights: Floats
    last: Floats
    seen: Ints
    course: Floats
    level: Floats
    sums: Floats


class CellSeries(Stateful):
    """The recent course of each cell and, in the last column, of the whole fleet.

    A course is a running sum of increments, each taken on one sensor, so a sensor that leaves or
    joins leaves no step in it. A reading that follows a silence of up to ``hold`` steps is spread
    evenly over that silence, which lets slow sensors share a grid with fast ones.
    """

    STATE = ("course", "level", "step", "_last", "_seen")

    def __init__(self, position_m: Floats, weights: Floats, *, most: int, length: int, hold: int) -> None:
        self._cell = group_neighbours(position_m, most)
        self._weights = weights / weights.sum()
        self.hold = min(hold, length - 1)
        placed = self._cell >= 0
        cell, points = self._cell[placed], position_m[placed]
        members = np.bincount(cell)
        self.count = len(members)
        self.centre_m = np.column_stack([np.bincount(cell, axis) / members for axis in points.T])
        self.share = np.bincount(cell, self._weights[placed]).astype(float)
        """Each cell's part of the fleet."""
        self.course = np.zeros((length, self.count + 1))
        """Step ``k`` is in row ``k % length``. Only differences between rows mean anything."""
        self.level = np.full(self.count + 1, np.nan)
        """The mean of the latest readings; NaN where there is none."""
        self.step = 0
        self._last = np.zeros(len(weights))
        self._seen = np.full(len(weights), _NEVER)
        self._sums = np.zeros((self.count + 1, 3))

    @property
    def fleet_course(self) -> float:
        """Where the fleet's course stands now."""
        return self.course.item(self.step % len(self.course), -1)

    def arrays(self) -> CellArrays:
        return CellArrays(
            self.hold, self._cell, self._weights, self._last, self._seen, self.course, self.level, self._sums
        )

    def checked(self, x: Floats) -> Floats:
        """Values by tick and sensor, as compiled code takes them. Raises ValueError for another shape."""
        if x.shape[1:] != self._last.shape:
            raise ValueError(f"expected {len(self._last)} values, one a sensor, but got shape {x.shape[1:]}")
        return x if x.flags.carray else x.copy()

    def push(self, x: ArrayLike, steps: int = 1) -> bool:
        """Take the readings made ``steps`` after the last ones; say whether any was of the fleet."""
        row = self.checked(one_tick(x))[0]
        self.step += steps
        return push(self.arrays(), row, self.step, steps)

    def recent(self, every: int = 1) -> Floats:
        """The cells' courses at every so many steps up to now, oldest row first."""
        steps = np.arange(self.step, max(0, self.step - len(self.course)), -every)[::-1]
        return self.course.take(steps % len(self.course), axis=0)[:, :-1]


@kernel
def push(cells: CellArrays, x: Floats, step: int, steps: int) -> bool:
    """Take the readings of ``step``, which is ``steps`` after the last; say whether any was of the fleet."""
    hold, cell, weights, last, seen, course, level, sums = cells
    length, columns = course.shape
    fleet = columns - 1
    before, now = (step - steps) % length, step % length
    for back in range(min(steps, length)):
        for column in range(columns):
            course[now - back, column] = course[before, column]

    for column in range(fleet):
        sums[column, _KNOWN] = sums[column, _PRESENT] = sums[column, _TOTAL] = 0.0
    known = present = total = 0.0
    for i in range(len(x)):
        fresh, held = LOWEST <= x[i] <= HIGHEST, step - seen[i] <= hold
        if fresh or held:
            value, column = x[i] if fresh else last[i], cell[i]
            known += weights[i] * held
            present += weights[i]
            total += weights[i] * value
            if column >= 0:
                sums[column, _KNOWN] += held
                sums[column, _PRESENT] += 1
                sums[column, _TOTAL] += value
    sums[fleet, _PRESENT], sums[fleet, _TOTAL] = present, total
    for column in range(columns):
        level[column] = sums[column, _TOTAL] / sums[column, _PRESENT] if sums[column, _PRESENT] else np.nan

    heard = False
    for i in range(len(x)):
        if not LOWEST <= x[i] <= HIGHEST:
            continue
        silence = step - seen[i]
        if silence <= hold:
            for back in range(silence):
                rise = (x[i] - last[i]) * (silence - back) / silence
                if weights[i] > 0:
                    course[now - back, fleet] += rise * weights[i] / known
                if cell[i] >= 0:
                    course[now - back, cell[i]] += rise / sums[cell[i], _KNOWN]
        last[i], seen[i] = x[i], step
        heard |= weights[i] > 0
    return heard
