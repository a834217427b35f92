"""What storage has lately done to the plant's output."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from rampwatch.core.arrays import Floats
from rampwatch.core.state import Stateful
from rampwatch.core.window import Window
from rampwatch.estimators.fluctuation.increments import Moments

PLANT, OUTPUT, SEEN = range(3)
"""The plant's power, the output, and the plant's power as the controller knew it at the time."""
UNRESOLVED = 0.6
"""Interpolating polled readings understates the variance, and holding them overstates it. This share of the
difference is added back, to the output as well as to the plant.
"""


class Effect(NamedTuple):
    """Flatness and standard deviation (per unit of rating) of power increments, before and after storage."""

    flatness_before: float
    flatness_after: float
    std_before: float
    std_after: float


class Smoothing(Stateful):
    """Increments over ``lag`` ticks, for the last ``length`` ticks."""

    STATE = ("steps", "_levels_w")

    def __init__(self, length: int, lag: int, rated_w: float) -> None:
        self.lag, self._rated_w = lag, rated_w
        self.steps = Window(length, 3)
        self._levels_w = np.full((lag + 1, 3), np.nan)

    def note(self, index: int, decisions: np.ndarray, revisions_w: Floats, closed_loop: bool) -> None:
        """Take in the ticks from ``index`` on: of each, its ``records.DECISION``, and what its readings
        show of earlier ones (see ``SensorSum``).
        """
        if self.steps.count < index:
            self.steps.skip(index - self.steps.count)
            self._levels_w[:] = np.nan
        _note_all(self.steps.rows, self.steps.count, self._levels_w, decisions, revisions_w, closed_loop)
        self.steps.count += len(decisions)

    def get(self, ticks: int) -> Effect:
        """The effect of storage over the last ``ticks`` ticks."""
        steps_w = self.steps.last(ticks)
        # Where storage cancels a change, rounding is left, whose flatness would mean nothing.
        steps_w[np.abs(steps_w[:, OUTPUT]) < 1e-9 * np.abs(steps_w[:, PLANT]), OUTPUT] = 0.0
        found = Moments.of(steps_w)
        unresolved = UNRESOLVED * max(found.std[SEEN] ** 2 - found.std[PLANT] ** 2, 0.0)
        std_w = np.sqrt(found.std[:SEEN] ** 2 + unresolved)
        return Effect(*found.flatness[:SEEN].tolist(), *(std_w / self._rated_w).tolist())


@njit(cache=True, nogil=True)
def _note_all(
    steps_w: Floats,
    count: int,
    levels_w: Floats,
    decisions: np.ndarray,
    revisions_w: Floats,
    closed_loop: bool,
) -> None:
    for t in range(len(decisions)):
        out = decisions[t]
        output_w = (
            out["plant_w"] + out["real_battery_w"] if out["metered"] and not closed_loop else out["output_w"]
        )
        revised_w = revisions_w[t, : 0 if out["metered"] else revisions_w.shape[1]]
        _note(steps_w, count + t, levels_w, out["plant_w"], output_w, out["shift_w"], revised_w)


@njit(cache=True, nogil=True)
def _note(
    steps_w: Floats, count: int, levels_w: Floats, plant_w: float, output_w: float, shift_w: float,
    revisions_w: Floats,
) -> None:  # fmt: skip
    lag, revised = len(levels_w) - 1, len(revisions_w)
    for series in range(3):
        is_revised = series != SEEN
        for back in range(lag, 0, -1):
            revision_w = revisions_w[back] if is_revised and back < revised else 0.0
            levels_w[back, series] = levels_w[back - 1, series] + shift_w + revision_w
        for back in range(1, min(revised, len(steps_w)) * is_revised):
            earlier_w = revisions_w[back + lag] if back + lag < revised else 0.0
            steps_w[(count - back) % len(steps_w), series] += revisions_w[back] - earlier_w
        levels_w[0, series] = output_w if series == OUTPUT or math.isnan(output_w) else plant_w
        steps_w[count % len(steps_w), series] = levels_w[0, series] - levels_w[lag, series]
