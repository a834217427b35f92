"""The last few ticks, shared by the alerts."""

import math
from typing import ClassVar, NamedTuple

import numba
import numpy as np

from rampwatch.core.arrays import Floats
from rampwatch.core.state import State, Stateful
from rampwatch.core.window import Window
from rampwatch.stream.frame import Frames


@numba.njit(cache=True, nogil=True)
def _common_change(now: Floats, past: Floats, first: int, weights: Floats, sums: Floats) -> None:
    """By tick, the weighted sum of the changes of the sensors present at both ends, and their weight.

    The first tick's change is taken from row ``first`` of the ring ``past``.
    """
    for t in range(len(now)):
        then, change, weight = past[(first + t) % len(past)], 0.0, 0.0
        for i in range(len(weights)):
            step = now[t, i] - then[i]
            if not math.isnan(step):
                change += weights[i] * step
                weight += weights[i]
        sums[0, t], sums[1, t] = change if weight else math.nan, weight


class _Series(NamedTuple):
    """A block's rows, and a ring that holds what is kept of them and of the ticks before."""

    now: Floats
    past: Floats
    first: int
    """The place of the block's first tick in ``past``."""

    @classmethod
    def after(cls, window: Window, now: Floats, kept: Floats) -> "_Series":
        """Add ``kept`` to the window."""
        if len(now) == 1:
            window.push(kept[0])
            return cls(np.ascontiguousarray(now), window.rows, window.count - 1)
        past = np.concatenate([window.last(), kept])
        window.extend(kept)
        return cls(np.ascontiguousarray(now), past, len(window))

    def change(self, lag: int, weights: Floats) -> Floats:
        sums = np.empty((2, len(self.now)))
        _common_change(self.now, self.past, self.first - lag, weights, sums)
        return sums


class History(Stateful):
    """What was current at each tick, back to the longest lag anyone reserved.

    Changes are given for each tick of the last block.
    """

    STATE = ("_power", "_metered", "_x", "index")
    BY_SENSOR: ClassVar = {"_power": 1, "_x": 1}

    def __init__(self, weights: Floats) -> None:
        self.weights = weights
        self.index: int | None = None
        self._ones = np.ones(len(weights))
        self._power, self._x = Window(2, len(weights)), Window(2, len(weights))
        self._metered = Window(2, 1)
        self._block: dict[str, _Series] = {}
        self._has_meter = False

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
        """The same for the normalised values, before any block."""
        self._x.resize(max(len(self._x), lag_ticks + 1))

    def push(self, frames: Frames, metered_w: Floats) -> None:
        """Take the next block. ``metered_w`` is the plant's power before storage, where a meter gives it."""
        first = frames.index.item(0)
        if self.index is not None and first > self.index + 1:
            for window in (self._power, self._metered, self._x):
                window.skip(first - self.index - 1)
        self.index, metered_w = frames.index.item(-1), metered_w[:, None]
        self._has_meter = not np.isnan(metered_w).all()
        current_w = np.where(frames.current, frames.standing_w, np.nan)
        self._block = {
            "power": _Series.after(self._power, frames.standing_w, current_w),
            "metered": _Series.after(self._metered, metered_w, metered_w),
            "x": _Series.after(self._x, frames.current_x, frames.current_x),
        }

    def x_change(self, lag: int, weights: Floats) -> Floats:
        """Two rows: the weighted sum of the changes of x, NaN if there is none; and the weight in it."""
        return self._block["x"].change(lag, weights)

    def changes_w(self, lag: int, tick: int) -> Floats:
        """At a tick of the block, each sensor's standing power less what was current ``lag`` ticks before.

        An overdue reading starts no change: a sensor back from a silence would bring all that it missed.
        """
        now, past, first = self._block["power"]
        return now[tick] - past[(first + tick - lag) % len(past)]

    def group_change_w(self, lag: int, members: Floats) -> Floats:
        """The sum of those changes where ``members`` is 1; NaN if there is none."""
        return self._block["power"].change(lag, members)[0]

    def plant_change_w(self, lag: int) -> Floats:
        """By the meter if it gave both ends, since it alone sees a trip; otherwise by the sensors."""
        by_sensors_w = self.group_change_w(lag, self._ones)
        if not self._has_meter:
            return by_sensors_w
        by_meter_w = self._block["metered"].change(lag, self._ones[:1])[0]
        return np.where(np.isnan(by_meter_w), by_sensors_w, by_meter_w)

    def _resize(self, length: int) -> None:
        self._power.resize(length)
        self._metered.resize(length)
