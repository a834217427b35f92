"""The search for one controller's smallest battery.

Hundreds of runs over a long recording would take too long. So its worst days rule sizes out and suggest the
answer, which an unbroken run over the whole recording then checks. A day that fails it joins the worst days.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.config.control import BatterySection
from rampwatch.planning.sizing.candidates import Candidate, Stretch
from rampwatch.planning.sizing.days import Day
from rampwatch.planning.sizing.trials import Trial

POWERS, HALVINGS = 10, 6
LEAD_IN_WINDOWS = 60
"""A day that is run on its own starts this many ramp windows before its daylight, and goes on as long."""
GUESSES = 10
"""How many suggestions are checked, at most, before every step of the search runs on the whole recording."""
DAYS_A_GUESS = 2


@dataclass(frozen=True)
class Sized:
    """What was found for one controller. ``smallest`` and ``own`` are runs over the whole recording."""

    name: str
    smallest: Trial | None
    """The least energy that passes, with the least power for it; None if no size tried passes."""
    by_energy: list[Trial]
    by_power: list[Trial]
    """At the energy of ``smallest``."""
    own: Trial | None
    """The site's own battery."""
    added: Sequence[date] = ()
    """The days, besides the worst, on which a battery that the worst had suggested failed most."""


class Search:
    """It starts from the ``worst`` of the recording's ``days``. With none, every run is over the whole."""

    def __init__(
        self, config: SiteConfig, candidate: Candidate, days: list[Day], worst: list[Day], allowed: int
    ) -> None:
        self._config, self._candidate, self._days, self._allowed = config, candidate, days, allowed
        self._worst, self._searched = worst, [days.index(day) for day in worst]
        self._first_stretches = self._stretches()

    def point(self, capacity_wh: float, power_w: float = np.inf) -> Trial:
        """A point of the curves, which rest on the same days for every controller."""
        return self._candidate.trial(self._candidate.battery(capacity_wh, power_w), self._first_stretches)

    def size(self, energies_wh: list[float]) -> Sized:
        """Find the least energy, from these or between them, and then the least power for it."""
        candidate, own = self._candidate, self._config.battery
        by_energy = [self.point(energy_wh) for energy_wh in energies_wh]
        smallest, by_power = self._smallest(energies_wh, candidate.battery), []
        if smallest:
            energy_wh = smallest.capacity_wh
            powers_w = (np.linspace(1 / POWERS, 1, POWERS) * smallest.peak_w * (1 + 1e-9)).tolist()
            by_power = [self.point(energy_wh, power_w) for power_w in powers_w]
            smallest = self._smallest(powers_w, lambda w: candidate.battery(energy_wh, w)) or smallest
        own_trial = candidate.on_whole(own, self._stretches()).trial if own else None
        added = sorted(self._days[k].date for k in self._searched if self._days[k] not in self._worst)
        return Sized(candidate.name, smallest, by_energy, by_power, own_trial, added)

    def _stretches(self) -> list[Stretch]:
        site = self._config.site
        margin = LEAD_IN_WINDOWS * site.ticks(max(self._config.control.ramp_window_s, site.period_s))
        found = []
        for day in (self._days[k] for k in self._searched):
            busy = day.daylight or day.ticks
            ticks = range(busy.start, min(busy.stop + margin, day.ticks.stop))
            found.append(Stretch(ticks, min(margin, busy.start)))
        return found or [Stretch(range(self._days[-1].ticks.stop))]

    def _smallest(self, sizes: list[float], battery: Callable[[float], BatterySection]) -> Trial | None:
        """The least size from which on every size tried passes. One that passes by luck below is ignored."""
        candidate, allowed = self._candidate, self._allowed
        checked: dict[float, Trial] = {}

        def on_days(size: float) -> int:
            return candidate.trial(battery(size), self._stretches(), allowed).violations

        def fails(size: float) -> bool:
            is_outdone = any(t.violations > allowed for other, t in checked.items() if other >= size)
            return is_outdone or (size not in checked and on_days(size) > allowed)

        def should_pass(size: float) -> bool:
            """Judged by how the failing scans of the whole recording have compared with the days'."""
            if fails(size) or any(other <= size and not fails(other) for other in checked):
                return not fails(size)
            ratios = {
                s: t.violations / n for s, t in sorted(checked.items()) if 0 < (n := on_days(s)) <= allowed
            }
            ratio = np.interp(size, list(ratios), list(ratios.values())) if ratios else self._bare_ratio()
            return bool(on_days(size) * ratio <= allowed)

        def passes(size: float) -> bool:
            if not fails(size):
                checked[size] = candidate.on_whole(battery(size), self._stretches()).trial
            return not fails(size)

        for _ in range(GUESSES if self._worst else 0):
            low, high = _bracket(sizes, fails, should_pass)
            size = high if high and high not in checked else low
            if not size or fails(size):
                return checked[high] if high else None
            checked[size], by_day, _ = candidate.on_whole(battery(size), self._stretches())
            if not fails(size):
                continue
            most = max(by_day[k] for k in self._searched)
            worse = [k for k, count in by_day.most_common(DAYS_A_GUESS) if count > most]
            self._searched = worse + self._searched
            if worse and candidate.baselines:
                # With these days among those that it is tuned on, it may get another setting.
                checked = {s: t for s, t in checked.items() if t.violations <= allowed}
            elif on_days(size) == 0:
                break  # It fails only with the charge that the days before leave, so no day alone can tell.
        high = _bracket(sizes, fails, passes)[1]
        return checked[high] if high else None

    def _bare_ratio(self) -> float:
        """With no battery: the recording's failing scans over those of the days that are searched."""
        counts = [day.violations for day in self._days]
        return sum(counts) / sum(counts[k] for k in self._searched)


def _bracket(
    sizes: list[float], fails: Callable[[float], bool], passes: Callable[[float], bool]
) -> tuple[float | None, float | None]:
    """A size that does not pass, and one just above it that does; None for one beyond ``sizes``.

    Both lie at or above the largest of ``sizes`` that ``fails``, which is the quicker test.
    """
    start = next((k + 1 for k in reversed(range(len(sizes))) if fails(sizes[k])), 0)
    first = next((k for k in range(start, len(sizes)) if passes(sizes[k])), None)
    if not first:
        return (sizes[-1], None) if first is None else (None, sizes[0])
    low, high = sizes[first - 1], sizes[first]
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        low, high = (low, middle) if passes(middle) else (middle, high)
    return low, high
