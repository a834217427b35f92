"""The search for each controller's smallest battery."""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.config.control import BatterySection, ControlSection
from rampwatch.control.compliance import ramp_rule
from rampwatch.core.arrays import Floats
from rampwatch.core.errors import DataError
from rampwatch.planning.sizing.course import Course
from rampwatch.planning.sizing.foresight import foresight_bound
from rampwatch.planning.sizing.trials import Baseline, Trial, count_failing, run_trial

AVERAGE_WINDOWS = (2, 3, 5, 7, 10, 14, 20)
RETURN_WINDOWS = (0.5, 1, 2, 3, 5, 8, 16)
"""The baselines' settings, in ramp windows. At each size the one with the fewest violations counts."""
SLEW_SHARES = (1.0, 0.9, 0.8, 0.7, 0.6, 0.5, 0.35)
"""Of the limit. In a loop that is not instant, a slew limiter needs the rest as its margin."""
SIZES, POWERS, HALVINGS = 21, 10, 6
OTHER_COMMAND = {"battery_power": "grid_target", "grid_target": "battery_power"}


@dataclass(frozen=True)
class Sized:
    """What was found for one controller."""

    name: str
    smallest: Trial | None
    """The least energy that passes, with the least power for it; None if no size tried passes."""
    by_energy: list[Trial]
    by_power: list[Trial]
    """At the energy of ``smallest``."""
    own: Trial | None
    """The site's own battery."""


@dataclass(frozen=True)
class Sizing:
    """A whole study. A battery passes with at most ``allowed`` failing scans."""

    config: SiteConfig
    course: Course
    scans: int
    """The scans at which the plant's power is known."""
    violations: int
    """Failing scans with no battery."""
    allowed: int
    controllers: list[Sized]
    bound_wh: float
    bound_w: float
    """With perfect foresight, for no violation at all."""


def is_instant(config: SiteConfig, course: Course) -> bool:
    """Whether the controller sees the plant at once, and the battery answers at once. No real loop does."""
    battery = config.battery
    is_late = battery and (battery.response_s or battery.lag_s or battery.slew_w_per_s)
    return not (is_late or config.meter or course.readings["age"].mean() > 0.25)


class Candidate:
    """A controller on a recording. With ``baselines``, the best of these runs instead, at the best of
    ``shares``.
    """

    def __init__(
        self,
        name: str,
        config: SiteConfig,
        control: ControlSection,
        course: Course,
        baselines: Sequence[Baseline] = (),
        shares: Sequence[float] = (1.0,),
    ) -> None:
        self.name, self._config, self._control, self._course = name, config, control, course
        self._baselines, self._shares = baselines, shares

    def trial(self, capacity_wh: float, power_w: float = math.inf) -> Trial:
        """Run the site's kind of battery at this size."""
        size = {"capacity_wh": capacity_wh, "power_w": power_w, "charge_power_w": None}
        return self.trial_of((self._config.battery or BatterySection(capacity_wh=1)).model_copy(update=size))

    def trial_of(self, battery: BatterySection) -> Trial:
        """Run exactly this battery."""
        if not self._baselines:
            return run_trial(self._config, self._course, self._control, battery)
        tried: dict[Baseline, Trial] = {}

        def best_of(baselines: Sequence[Baseline]) -> Baseline:
            for baseline in set(baselines) - tried.keys():
                tried[baseline] = run_trial(self._config, self._course, self._control, battery, baseline)
            return min(baselines, key=lambda baseline: (tried[baseline].violations, tried[baseline].cycles))

        # One setting at a time, twice over, finds the best of the table at a third of its cost.
        best = self._baselines[len(self._baselines) // 2]
        for _ in range(2):
            share = best_of([best._replace(share=share) for share in self._shares]).share
            best = best_of([baseline._replace(share=share) for baseline in self._baselines])
        return tried[best]


def candidates(config: SiteConfig, course: Course) -> list[Candidate]:
    """Rampwatch's controllers, with the site's settings, and the baselines."""
    site, instant = config.site, is_instant(config, course)
    window_s = max(config.control.ramp_window_s, site.period_s)

    def candidate(
        name: str, baselines: Sequence[Baseline] = (), shares: Sequence[float] = (1.0,), **changes: object
    ) -> Candidate:
        # A recording's sensors do not answer to the curtailment that is simulated.
        settings = {"mode": "ramp_limit", "with_feedback": False, "curtail_measured": False, **changes}
        return Candidate(name, config, config.control.model_copy(update=settings), course, baselines, shares)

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


def _smallest(
    trials: list[Trial], sizes: Floats, run: Callable[[float], Trial], allowed: int
) -> Trial | None:
    """The least size from which on every size tried passes. One that passes by luck below it is ignored."""
    failed = [k for k, trial in enumerate(trials) if trial.violations > allowed]
    if not failed or failed[-1] == len(trials) - 1:
        return None if failed else trials[0]
    low, high, best = sizes[failed[-1]], sizes[failed[-1] + 1], trials[failed[-1] + 1]
    for _ in range(HALVINGS):
        trial = run(middle := float((low + high) / 2))
        if trial.violations > allowed:
            low = middle
        else:
            high, best = middle, trial
    return best


def _size(candidate: Candidate, config: SiteConfig, energies_wh: Floats, allowed: int) -> Sized:
    by_energy = [candidate.trial(energy_wh) for energy_wh in energies_wh.tolist()]
    smallest, by_power = _smallest(by_energy, energies_wh, candidate.trial, allowed), []
    if smallest:
        energy_wh, powers_w = (
            smallest.capacity_wh,
            np.linspace(1 / POWERS, 1, POWERS) * smallest.peak_w * (1 + 1e-9),
        )
        by_power = [candidate.trial(energy_wh, power_w) for power_w in powers_w.tolist()]
        smallest = _smallest(by_power, powers_w, lambda w: candidate.trial(energy_wh, w), allowed) or smallest
    own = candidate.trial_of(config.battery) if config.battery else None
    return Sized(candidate.name, smallest, by_energy, by_power, own)


def size_battery(
    config: SiteConfig,
    course: Course,
    tolerance: float | None = None,
    progress: Callable[[float], None] | None = None,
) -> Sizing:
    """``tolerance`` is the share of scans that may fail; by default, what ``required_share`` leaves.

    The battery has the losses, charge range and response of the site's own; with none, it is lossless,
    instant and starts half full. Where the plant passes without storage, no controller is tried.
    """
    site, ticks, power_w = config.site, course.readings["index"], course.plant_w
    rule, period_s = ramp_rule(config.control, config.sensors.plant_rated_w, site.period_s), site.period_s
    known = np.isfinite(power_w)
    if known.sum() < 2 or np.ptp(ticks) < rule.window:
        raise DataError(
            f"the data has {known.sum():,} ticks of power, which do not span a ramp window of "
            f"{rule.window * period_s:g} s; check its sensor ids, or give a longer recording"
        )
    scans = int(np.count_nonzero(known & (ticks % site.ticks(config.compliance.scan_s or period_s) == 0)))
    violations = count_failing(config, rule, course, power_w)
    allowed = math.floor(
        (1 - config.compliance.required_share if tolerance is None else tolerance) * scans + 1e-6
    )
    if violations <= allowed:
        return Sizing(config, course, scans, violations, allowed, [], 0.0, 0.0)

    # From well over what the widest swing takes, suddenly and either way, down to under the bound.
    swing_w = float(np.nanmax(power_w) - np.nanmin(power_w))
    rate = min(rule.up_w / rule.window, rule.down_w / rule.window, rule.step_w) / period_s
    usable = config.battery.soc_max - config.battery.soc_min if config.battery else 1.0
    largest_wh = 3 * max(swing_w**2 / rate, swing_w * period_s) / usable / 3600
    bound_j, bound_w = foresight_bound(ticks, power_w, rule, period_s, config.control.curtail)
    least_wh = min(max(bound_j / 3600 / 4, largest_wh / 1e4), largest_wh / 100)
    energies_wh = np.geomspace(least_wh, largest_wh, SIZES)

    everyone, sized = candidates(config, course), []
    # The trials are compiled code that releases the GIL, so threads use every core.
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for found in pool.map(lambda candidate: _size(candidate, config, energies_wh, allowed), everyone):
            sized.append(found)
            if progress:
                progress(len(sized) / len(everyone))
    return Sizing(config, course, scans, violations, allowed, sized, bound_j / 3600, bound_w)
