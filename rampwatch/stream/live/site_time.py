"""The time that the ticks follow, after this machine's clock has been stepped.

A step may be a correction or a mistake, and only the devices' time stamps can tell which. So the site keeps
its old time until they agree with the new one, or until none has confirmed the old time for a while.
"""

import numpy as np

from rampwatch.core.arrays import Floats
from rampwatch.core.state import Stateful
from rampwatch.stream.grid.freshness import NO_READING, UNTIMED
from rampwatch.stream.live.clock import SMALLEST_STEP_S

PATIENCE_S = 10.0
"""How long a step must last on a site whose readings carry no time."""
_AGREES_S = 2.0
BY_ARRIVAL = UNTIMED | NO_READING
"""The flags of samples whose time is that of their arrival."""


class SiteTime(Stateful):
    STATE = ("offset_s", "_upheld_s")

    def __init__(self) -> None:
        self.offset_s = 0.0
        """By how much the machine's clock is ahead of the site's."""
        self._upheld_s = 0.0

    def note_step(self, step_s: float, machine_s: float) -> None:
        self.offset_s += step_s
        if abs(self.offset_s) < SMALLEST_STEP_S:
            self.offset_s = 0.0
        self._upheld_s = machine_s - self.offset_s

    def is_outvoted(self, rows: Floats, clocks_s: Floats, now_s: float) -> bool:
        """Whether the times in these grid rows lie nearer to the machine's than to the site's.

        ``clocks_s`` is by how much each feed's clock is known to be slow. A corrected clock does not count in
        favour of the site's time, since it may have been right all along.
        """
        timed = rows[rows[:, 3].astype(int) & BY_ARRIVAL == 0]
        slow_s = clocks_s[timed[:, 0].astype(int)]
        ahead_s = timed[:, 1] + slow_s - now_s
        for_machine = np.abs(ahead_s - self.offset_s) < np.abs(ahead_s)
        for_machine |= (slow_s != 0) & (np.abs(ahead_s - slow_s - self.offset_s) < _AGREES_S)
        against = np.count_nonzero(~for_machine & (slow_s == 0))
        if np.count_nonzero(for_machine) > against:
            return True
        if against:
            self._upheld_s = now_s
        return False

    def has_lapsed(self, now_s: float, patience_s: float) -> bool:
        """Whether ``patience_s`` has passed with no reading that confirms the site's time."""
        return self.offset_s != 0 and now_s - self._upheld_s > patience_s
