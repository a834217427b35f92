"""How large a battery each controller needs to keep a ramp limit on recorded data."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rampwatch.arrays import Floats
from rampwatch.config import SiteConfig
from rampwatch.config.control import BatterySection, ControlSection
from rampwatch.control import dispatch
from rampwatch.control.dispatch import Dispatcher
from rampwatch.errors import DataError
from rampwatch.planning.sizing_baselines import foresight_bound, run_baseline
from rampwatch.results import RowBuffer
from rampwatch.stream.forecast import Forecaster
from rampwatch.stream.frame import Frame
from rampwatch.stream.history import History
from rampwatch.stream.steering import Steering

AVERAGE_WINDOWS = (2, 3, 5, 7, 10, 14, 20)
RETURN_WINDOWS = (0.5, 1, 2, 3, 5, 8, 16)
"""The baselines' settings, in ramp windows. At each size the one with the fewest violations counts."""
SIZES, HALVINGS = 31, 6


class Trial(NamedTuple):
    """One battery under one controller, over the whole recording."""

    capacity_wh: float
    power_w: float
    """Infinite for no limit."""
    violations: int
    """In ticks."""
    cycles: float
    """Half the energy through the battery's terminals, over its capacity."""
    peak_w: float
    curtailed_wh: float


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
    """A whole study. A battery passes with at most ``allowed`` ticks in violation."""

    config: SiteConfig
    ticks: int
    """Those with a reading."""
    violations: int
    """With no battery."""
    allowed: int
    controllers: list[Sized]
    bound_wh: float
    bound_w: float
    """With perfect foresight, for no violation at all."""


def record_inputs(config: SiteConfig, frames: Iterable[Frame]) -> Floats:
    """The controllers' inputs, a row a tick. None depends on the battery, so one pass serves every size."""
    control = _variant(config.control, mode="ramp_limit", with_feedback=True, unit_topic=None)
    config = config.model_copy(update={"control": control, "battery": None})
    history, unused = History(config.sensors.weights), RowBuffer()
    forecaster = Forecaster(config) if control.use_nowcast else None
    steering, inputs = Steering(config, history), bytearray()
    for frame in frames:
        history.push(frame)
        command = steering.step(frame, forecaster.predict(frame) if forecaster else None)
        steering.record(frame, command, unused, False)
        if forecaster:
            forecaster.learn(frame, unused, False)
        inputs += steering.inputs.tobytes()
        unused = RowBuffer()
    return np.frombuffer(inputs).reshape(-1, steering.inputs.size)


def _variant(control: ControlSection, **changes: object) -> ControlSection:
    # A recording does not answer to the curtailment that is simulated.
    return control.model_copy(update={"curtail_measured": False, **changes})


class Contender:
    """A controller on a recording. With ``baselines``, the best of these (average, return_s) runs instead."""

    def __init__(
        self,
        name: str,
        config: SiteConfig,
        control: ControlSection,
        ticks: Floats,
        baselines: Iterable[tuple[int, float]] = (),
    ) -> None:
        self.name, self._config, self._control, self._ticks = name, config, control, ticks
        self._baselines = list(baselines)

    def trial(self, capacity_wh: float, power_w: float = math.inf) -> Trial:
        """Run the site's kind of battery at this size."""
        size = {"capacity_wh": capacity_wh, "power_w": power_w, "charge_power_w": None}
        return self.trial_of((self._config.battery or BatterySection(capacity_wh=1)).model_copy(update=size))

    def trial_of(self, battery: BatterySection) -> Trial:
        """Run exactly this battery."""
        trials = [self._run(battery, baseline) for baseline in self._baselines] or [self._run(battery, None)]
        return min(trials, key=lambda trial: (trial.violations, trial.cycles))

    def _run(self, battery: BatterySection, baseline: tuple[int, float] | None) -> Trial:
        period_s = self._config.site.period_s
        runner = Dispatcher(self._control, battery, self._config.sensors.plant_rated_w, period_s)
        if baseline:
            outcomes = run_baseline(runner.battery.spec, runner.rule, runner.memory, self._ticks, *baseline)
        else:
            outcomes = runner.run(self._ticks)
        curtail_w = outcomes[:, dispatch.CURTAIL_W]
        flow_w = np.abs(outcomes[:, dispatch.ADDED_W] + curtail_w)
        return Trial(
            battery.capacity_wh,
            battery.power_w or math.inf,
            int(outcomes[:, dispatch.VIOLATION].sum()),
            float(flow_w.sum() * period_s / 3600 / 2 / battery.capacity_wh),
            float(flow_w.max()),
            float(curtail_w.sum() * period_s / 3600),
        )


def contenders(config: SiteConfig, ticks: Floats) -> list[Contender]:
    """Rampwatch's controllers, with the site's settings, and the baselines."""
    control, site = config.control, config.site
    limiter, window_s = _variant(control, mode="ramp_limit"), max(control.ramp_window_s, site.period_s)
    alone = ticks.copy()
    alone[:, dispatch.FEEDBACK_W] = 0.0
    found = [Contender("ramp_limit", config, limiter, alone)]
    if control.use_nowcast:
        blind = alone.copy()
        blind[:, dispatch.AHEAD_W] = 0.0
        found.append(Contender("ramp_limit, no nowcast", config, limiter, blind))
    slews = [(0, max(k * window_s, 2 * site.period_s)) for k in RETURN_WINDOWS]
    averages = [(site.ticks(k * window_s), 8.0 * k * window_s) for k in AVERAGE_WINDOWS]
    return [
        *found,
        Contender("ramp_limit with feedback", config, limiter, ticks),
        Contender("delayed_feedback", config, _variant(control, mode="delayed_feedback"), ticks),
        Contender("slew limiter", config, limiter, ticks, slews),
        Contender("moving average", config, limiter, ticks, averages),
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


def _size(contender: Contender, config: SiteConfig, energies_wh: Floats, allowed: int) -> Sized:
    by_energy = [contender.trial(energy_wh) for energy_wh in energies_wh.tolist()]
    smallest, by_power = _smallest(by_energy, energies_wh, contender.trial, allowed), []
    if smallest:
        energy_wh, powers_w = smallest.capacity_wh, np.linspace(0.05, 1, 20) * smallest.peak_w * (1 + 1e-9)
        by_power = [contender.trial(energy_wh, power_w) for power_w in powers_w.tolist()]
        smallest = _smallest(by_power, powers_w, lambda w: contender.trial(energy_wh, w), allowed) or smallest
    own = contender.trial_of(config.battery) if config.battery else None
    return Sized(contender.name, smallest, by_energy, by_power, own)


def size_battery(
    config: SiteConfig, ticks: Floats, tolerance: float = 0.0, progress: Callable[[float], None] | None = None
) -> Sizing:
    """Size a battery on ``record_inputs``' rows. ``tolerance`` is the share of ticks that may violate.

    The battery has the losses, charge range and response delay of the site's own; with none, it is
    lossless and starts half full. Where the plant passes without storage, no controller is tried.
    """
    period_s, power_w = config.site.period_s, ticks[:, dispatch.POWER_W]
    measured = int(np.count_nonzero(np.isfinite(power_w) & (ticks[:, dispatch.MEASURED] > 0)))
    bare = Dispatcher(_variant(config.control, mode="off"), None, config.sensors.plant_rated_w, period_s)
    if measured < 2 or np.ptp(ticks[:, dispatch.INDEX]) < bare.rule.window:
        raise DataError(
            f"the data has {measured:,} ticks of power, which do not span a ramp window of "
            f"{bare.rule.window * period_s:g} s; check its sensor ids, or give a longer recording"
        )
    violations = int(bare.run(ticks)[:, dispatch.VIOLATION_BEFORE].sum())
    allowed = math.floor(tolerance * measured)
    if violations <= allowed:
        return Sizing(config, measured, violations, allowed, [], 0.0, 0.0)

    # From well over what the widest swing takes, suddenly and either way, down to under the bound.
    swing_w, rule = float(np.nanmax(power_w) - np.nanmin(power_w)), bare.rule
    rate = min(rule.up_w / rule.window, rule.down_w / rule.window, rule.step_w) / period_s
    usable = config.battery.soc_max - config.battery.soc_min if config.battery else 1.0
    largest_wh = 3 * max(swing_w**2 / rate, swing_w * period_s) / usable / 3600
    bound_j, bound_w = foresight_bound(ticks, rule, period_s, config.control.curtail)
    energies_wh = np.geomspace(
        min(max(bound_j / 3600 / 4, largest_wh / 1e4), largest_wh / 100), largest_wh, SIZES
    )

    everyone, sized = contenders(config, ticks), []
    for contender in everyone:
        sized.append(_size(contender, config, energies_wh, allowed))
        if progress:
            progress(len(sized) / len(everyone))
    return Sizing(config, measured, violations, allowed, sized, bound_j / 3600, bound_w)
