"""One battery under one controller, in closed loop with the simulated plant and judged by its meter."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from rampwatch.config import SiteConfig
from rampwatch.config.control import BatterySection, ControlSection
from rampwatch.control import dispatch
from rampwatch.control.compliance import RampRule, failing_scans
from rampwatch.control.controller import Controller
from rampwatch.core.arrays import Floats
from rampwatch.planning.sizing.baselines import BASELINE, follow_baseline
from rampwatch.planning.sizing.course import Course
from rampwatch.simulation.battery import advance, give, new_battery
from rampwatch.simulation.curtailment import advance_orders, curtailed_w, new_orders


class Trial(NamedTuple):
    """Over the whole recording."""

    capacity_wh: float
    power_w: float
    """Infinite for no limit."""
    violations: int
    """Failing scans."""
    cycles: float
    """Half the energy through the battery's terminals, over its capacity."""
    peak_w: float
    curtailed_wh: float


class Baseline(NamedTuple):
    """A moving average over ``average`` ticks or, if that is 0, a slew limiter at ``share`` of the limit."""

    average: int
    return_s: float
    """The time constant with which it steers back to half charge."""
    share: float = 1.0


class Wiring(NamedTuple):
    """What the controller is told, besides the sensors' readings."""

    meter: bool
    battery_power: bool
    charge: bool
    nowcast: bool


def count_failing(config: SiteConfig, rule: RampRule, course: Course, output_w: Floats) -> int:
    scan = config.site.ticks(config.compliance.scan_s or config.site.period_s)
    return failing_scans(rule, output_w, course.readings["index"], scan, config.compliance.tolerance)


def run_trial(
    config: SiteConfig,
    course: Course,
    control: ControlSection,
    battery: BatterySection,
    baseline: Baseline | None = None,
) -> Trial:
    """``control`` and ``battery`` take the place of the site's own."""
    site = config.site
    controller = Controller(
        control,
        battery,
        config.sensors.plant_rated_w,
        site.period_s,
        site.stale_s,
        closed_loop=True,
        learns=False,
    )
    wiring = Wiring(
        bool(config.meter), bool(battery.power_topic), bool(battery.soc_topic), control.use_nowcast
    )
    simple = np.zeros(1 if baseline else 0, BASELINE)
    if baseline:
        simple["return_s"], simple["share"], simple["last_w"] = baseline.return_s, baseline.share, math.nan
    output_w, throughput_w, peak_w, shed_w = _run(
        controller.settings, controller.state, controller.bank, controller.forecasts, controller.delays,
        controller.trace, controller.readings, controller.decision,
        simple, np.zeros(baseline.average if baseline else 0),
        *new_battery(battery, site.period_s, control.command == "grid_target"),
        new_orders(control.curtail_response_s or 0.0, site.period_s),
        wiring, course.readings, course.revisions_w, course.plant_w,
    )  # fmt: skip
    hours = site.period_s / 3600
    return Trial(
        battery.capacity_wh,
        battery.power_w or math.inf,
        count_failing(config, controller.rule, course, output_w),
        throughput_w * hours / 2 / battery.capacity_wh,
        peak_w,
        shed_w * hours,
    )


@njit(cache=True, nogil=True)
def _run(
    settings: np.ndarray, states: np.ndarray, bank: np.ndarray, forecasts: np.ndarray, delays: Floats,
    trace: np.ndarray, readings: np.ndarray, decisions: np.ndarray, baselines: np.ndarray, averaged_w: Floats,
    batteries: np.ndarray, queue: Floats, orders: Floats,
    wiring: Wiring, course: np.ndarray, revisions_w: Floats, plant_w: Floats,
) -> tuple[Floats, float, float, float]:  # fmt: skip
    """The meter by tick, the sum and the peak of the battery's power, and the sum of the curtailment."""
    rules, battery, given, out = settings[0], batteries[0], readings[0], decisions[0]
    is_ceiling, output_w = rules["ceiling"] != 0, np.empty(len(course))
    throughput_w = peak_w = shed_w = 0.0
    for t in range(len(course)):
        available_w = 0.0 if math.isnan(plant_w[t]) else plant_w[t]
        output_w[t] = plant_w[t] - curtailed_w(orders, available_w, is_ceiling) + battery["power_w"]
        readings[0] = course[t]
        given["meter_w"], given["meter_age"] = output_w[t] if wiring.meter else math.nan, 0.0
        given["battery_w"] = battery["power_w"] if wiring.battery_power else math.nan
        given["soc"] = battery["soc"] if wiring.charge else math.nan
        if not wiring.nowcast:
            given["soon_w"] = given["ahead_w"] = 0.0

        if len(baselines):
            command_w = follow_baseline(
                rules, baselines[0], averaged_w, given, battery["power_w"], battery["soc"]
            )
        else:
            dispatch.decide(
                settings, states, bank, forecasts, delays, trace, readings, revisions_w[t], decisions
            )
            dispatch.confirm(settings, states, bank, trace, readings, decisions, True)
            command_w = out["target_w"] if rules["holds_target"] else out["setpoint_w"]
            if rules["curtails"]:
                orders[-1] = out["ceiling_w"] if is_ceiling else out["curtail_w"]
        net_w = available_w - curtailed_w(orders, available_w, is_ceiling)
        give(batteries, queue, command_w, net_w)
        # A meter was read before the command. With none, an instant battery acts within the tick.
        if not wiring.meter:
            output_w[t] = plant_w[t] + (net_w - available_w) + battery["power_w"]
        throughput_w, peak_w = throughput_w + abs(battery["power_w"]), max(peak_w, abs(battery["power_w"]))
        shed_w += available_w - net_w

        next_w = plant_w[t + 1] if t + 1 < len(course) and not math.isnan(plant_w[t + 1]) else available_w
        advance_orders(orders)
        advance(batteries, queue, net_w, next_w - curtailed_w(orders, next_w, is_ceiling))
    return output_w, throughput_w, peak_w, shed_w
