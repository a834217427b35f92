"""The controllers that are compared, each of which can be tried with any battery."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.config.control import BatterySection, ControlSection
from rampwatch.planning.sizing.course import POLLED_AGE, Course
from rampwatch.planning.sizing.days import Day
from rampwatch.planning.sizing.trials import Baseline, Run, Trial

AVERAGE_WINDOWS = (2, 3, 5, 7, 10, 14, 20)
RETURN_WINDOWS = (0.5, 1, 2, 3, 5, 8, 16)
"""The baselines' settings, in ramp windows. At each size the one with the fewest violations counts."""
SLEW_SHARES = (1.0, 0.9, 0.8, 0.7, 0.6, 0.5, 0.35)
"""Of the limit. In a loop that is not instant, a slew limiter needs the rest as its margin."""
OTHER_COMMAND = {"battery_power": "grid_target", "grid_target": "battery_power"}


class Stretch(NamedTuple):
    """Ticks that are run without a break, by their positions in the course."""

    ticks: range
    lead_in: int = 0
    """How many ticks before them are run first, and not counted."""


class Outcome(NamedTuple):
    trial: Trial
    by_day: Counter[int]
    """Failing scans, by the day's place in the recording. Only a run over the whole of it counts them."""
    is_cut_short: bool


def is_instant(config: SiteConfig, course: Course) -> bool:
    """Whether the controller sees the plant at once, and the battery answers at once. No real loop does."""
    battery = config.battery
    is_late = battery and (battery.response_s or battery.lag_s or battery.slew_w_per_s)
    return not (is_late or config.meter or course.mean_age > POLLED_AGE)


class Candidate:
    """A controller on a recording. With ``baselines``, the best of these runs instead, at the best of
    ``shares``. No run is made twice.
    """

    def __init__(
        self,
        name: str,
        config: SiteConfig,
        control: ControlSection,
        course: Course,
        days: Sequence[Day],
        baselines: Sequence[Baseline] = (),
        shares: Sequence[float] = (1.0,),
    ) -> None:
        self.name, self._config, self._control, self._course = name, config, control, course
        self.baselines, self._shares = baselines, shares
        self._midnights = np.array([day.ticks.stop for day in days])
        self._made: dict[object, Outcome] = {}
        self.after_piece: Callable[[], None] = lambda: None
        """Called many times in a long run, which it may end by raising an exception."""

    def battery(self, capacity_wh: float, power_w: float = math.inf) -> BatterySection:
        """The site's kind of battery at this size."""
        size = {"capacity_wh": capacity_wh, "power_w": power_w, "charge_power_w": None}
        return (self._config.battery or BatterySection(capacity_wh=1)).model_copy(update=size)

    def trial(self, battery: BatterySection, stretches: Sequence[Stretch], most: float = math.inf) -> Trial:
        """The sum over the stretches. It may be cut short once more than ``most`` scans have failed."""
        return self._sum(battery, self._tuned(battery, stretches), stretches, most)

    def on_whole(self, battery: BatterySection, tuned_on: Sequence[Stretch]) -> Outcome:
        """One unbroken run over the whole recording."""
        return self._run(battery, self._tuned(battery, tuned_on), Stretch(range(len(self._course))), math.inf)

    def _tuned(self, battery: BatterySection, stretches: Sequence[Stretch]) -> Baseline | None:
        if not self.baselines:
            return None

        def best_of(baselines: Sequence[Baseline]) -> Baseline:
            fewest, trials = self._sum(battery, best, stretches, math.inf).violations, {}
            for baseline in baselines:
                trials[baseline] = self._sum(battery, baseline, stretches, fewest)
                fewest = min(fewest, trials[baseline].violations)
            return min(baselines, key=lambda baseline: (trials[baseline].violations, trials[baseline].cycles))

        # One setting at a time, twice over, finds the best of the table at a third of its cost.
        best = self.baselines[len(self.baselines) // 2]
        for _ in range(2):
            best = best_of([best._replace(share=share) for share in self._shares])
            best = best_of([baseline._replace(share=best.share) for baseline in self.baselines])
        return best

    def _sum(
        self, battery: BatterySection, baseline: Baseline | None, stretches: Sequence[Stretch], most: float
    ) -> Trial:
        total = Trial(battery.capacity_wh, battery.power_w or math.inf, 0, 0.0, 0.0, 0.0)
        for stretch in stretches:
            trial = self._run(battery, baseline, stretch, most - total.violations).trial
            total = total._replace(
                violations=total.violations + trial.violations,
                cycles=total.cycles + trial.cycles,
                peak_w=max(total.peak_w, trial.peak_w),
                curtailed_wh=total.curtailed_wh + trial.curtailed_wh,
            )
            if total.violations > most:
                break
        return total

    def _run(
        self, battery: BatterySection, baseline: Baseline | None, stretch: Stretch, most: float
    ) -> Outcome:
        key = battery.capacity_wh, battery.power_w, battery.charge_power_w, baseline, stretch
        made = self._made.get(key)
        if made and (not made.is_cut_short or made.trial.violations > most):
            return made
        run, start = Run(self._config, self._course, self._control, battery, baseline), stretch.ticks.start
        for _ in run.over(range(start - stretch.lead_in, start)):
            self.after_piece()
        run.forget()
        by_day: Counter[int] = Counter()
        is_cut_short = False
        for failed in run.over(stretch.ticks):
            self.after_piece()
            if len(failed) and len(stretch.ticks) == len(self._course):
                first, last = self._midnights.searchsorted(failed[[0, -1]], "right")
                counts = np.diff(failed.searchsorted(self._midnights[first : last + 1]), prepend=0)
                by_day.update(dict(enumerate(counts.tolist(), first)))
            if is_cut_short := run.violations > most:
                break
        self._made[key] = made = Outcome(run.trial, by_day, is_cut_short)
        return made


def candidates(config: SiteConfig, course: Course, days: Sequence[Day]) -> list[Candidate]:
    """Rampwatch's controllers, with the site's settings, and the baselines."""
    site, instant = config.site, is_instant(config, course)
    window_s = max(config.control.ramp_window_s, site.period_s)

    def candidate(
        name: str, baselines: Sequence[Baseline] = (), shares: Sequence[float] = (1.0,), **changes: object
    ) -> Candidate:
        # A recording's sensors do not answer to the curtailment that is simulated.
        settings = {"mode": "ramp_limit", "with_feedback": False, "curtail_measured": False, **changes}
        control = config.control.model_copy(update=settings)
        return Candidate(name, config, control, course, days, baselines, shares)

    found = [candidate("ramp_limit")]
    if not instant:
        other = OTHER_COMMAND[config.control.command]
        found.append(candidate(f"ramp_limit, {other.replace('_', ' ')}", command=other))
    if config.control.use_nowcast:
        found.append(candidate("ramp_limit, no nowcast", use_nowcast=False))
    slews = [Baseline(0, max(k * window_s, 2 * site.period_s)) for k in RETURN_WINDOWS]
    averages = [Baseline(site.ticks(k * window_s), 8.0 * k * window_s) for k in AVERAGE_WINDOWS]
    return [
        *found,
        candidate("ramp_limit with feedback", with_feedback=True),
        candidate("delayed_feedback", mode="delayed_feedback"),
        candidate("slew limiter", slews, SLEW_SHARES[:1] if instant else SLEW_SHARES, curtail=False),
        candidate("moving average", averages, curtail=False),
    ]
