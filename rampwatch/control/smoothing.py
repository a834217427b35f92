"""What storage has lately done to the plant's output."""

from typing import NamedTuple

import numpy as np

from rampwatch.estimators.increments import Moments
from rampwatch.estimators.window import Window
from rampwatch.state import Stateful


class Effect(NamedTuple):
    """Before and after storage. Flatness is that of the increments of power; violations count ticks."""

    flatness_before: float
    flatness_after: float
    violations_before: float
    violations_after: float


class Smoothing(Stateful):
    """Flatness at ``lag`` ticks, and ramp violations, over the last ``window`` ticks."""

    STATE = ("_ticks",)

    def __init__(self, window: int, lag: int) -> None:
        self._lag = lag
        self._ticks = Window(window + lag, 4)

    def note(self, index: int, step_w: float, added_w: float, before: float, after: float) -> None:
        """Take in a tick: the plant's increment, what storage added, and whether each side violated."""
        if self._ticks.count < index:
            self._ticks.skip(index - self._ticks.count)
        self._ticks.push((step_w, added_w, before, after))

    def get(self) -> Effect:
        """Over the window that ends at the last tick."""
        ticks = self._ticks.last()
        step_w, added_w, before, after = ticks[self._lag :].T
        output_step_w = step_w + (added_w - ticks[: -self._lag, 1])
        # Where storage cancels a change, rounding is left, whose flatness would mean nothing.
        output_step_w[np.abs(output_step_w) < 1e-9 * np.abs(step_w)] = 0.0
        flatness = Moments.of(np.column_stack([step_w, output_step_w])).flatness
        return Effect(
            float(flatness[0]), float(flatness[1]), float(np.nansum(before)), float(np.nansum(after))
        )
