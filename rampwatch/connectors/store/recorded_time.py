"""How much time a store has recorded. Retention goes by that, since a clock may be wrong or stepped."""

import math

import numpy as np

from rampwatch.core.results import Table

_FEWEST_GAPS, _MOST_GAPS = 3, 10


class RecordedTime:
    """Counts a period for each tick, in the order written, however far its time is from the last one's.

    A step forward is first filled with ticks that have no reading, so the first ``bridged_s`` of a silence
    do not count.
    """

    def __init__(self) -> None:
        self._last_s, self._silent_s = math.nan, 0.0
        self._gaps_s = np.zeros(0)

    def count(self, fleet: Table, bridged_s: float) -> float:
        """The seconds that these next ``fleet`` rows add."""
        gaps_s = np.diff(fleet.time_s, prepend=self._last_s)
        self._last_s, is_later = float(fleet.time_s[-1]), gaps_s > 0
        known_s = np.append(self._gaps_s, gaps_s[is_later])
        self._gaps_s = known_s[-_MOST_GAPS:]
        if len(known_s) < _FEWEST_GAPS:
            return 0.0
        period_s, counted = float(known_s.min()), 0
        for sensors in fleet.columns.get("sensors", np.ones(len(fleet)))[is_later].tolist():
            self._silent_s = self._silent_s + period_s if sensors == 0 else 0.0
            counted += not 0 < self._silent_s <= bridged_s
        return counted * period_s
