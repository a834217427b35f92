"""One battery under one controller, in closed loop with the simulated plant and judged by its meter."""

import math
from collections.abc import Iterator
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.config.control import BatterySection, ControlSection
from rampwatch.control import dispatch
from rampwatch.control.controller import Controller
from rampwatch.control.kernel import tick_kernel
from rampwatch.control.records import READINGS
from rampwatch.core.arrays import Floats, Ints
from rampwatch.planning.sizing.baselines import BASELINE, follow_baseline
from rampwatch.planning.sizing.course import FIELDS, Course
from rampwatch.planning.sizing.days import Scans
from rampwatch.simulation.battery import advance, give, new_battery
from rampwatch.simulation.curtailment import advance_orders, curtailed_w, new_orders


class Trial(NamedTuple):
    """Over a recording, or some days of it."""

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


class Run:
    """A trial under way. ``control`` and ``battery`` take the place of the site's own."""

    def __init__(
        self,
        config: SiteConfig,
        course: Course,
        control: ControlSection,
        battery: BatterySection,
        baseline: Baseline | None = None,
    ) -> None:
        site, rated_w = config.site, config.sensors.plant_rated_w
        self._course, self._battery, self._hours = course, battery, site.period_s / 3600
        self._scans, self._row = Scans(config), np.zeros(course.inputs.width, np.int64)
        controller = Controller(
            control, battery, rated_w, site.period_s, site.stale_s, closed_loop=True, learns=False
        )
        simple = np.zeros(1 if baseline else 0, BASELINE)
        if baseline:
            simple["return_s"], simple["share"] = baseline.return_s, baseline.share
            simple["last_w"] = math.nan
        wiring = Wiring(
            bool(config.meter), bool(battery.power_topic), bool(battery.soc_topic), control.use_nowcast
        )
        self._loop = (
            controller.settings, controller.state, controller.bank, controller.forecasts, controller.delays,
            controller.trace, controller.decision, simple, np.zeros(baseline.average if baseline else 0),
            *new_battery(battery, site.period_s, control.command == "grid_target"),
            new_orders(control.curtail_response_s or 0.0, site.period_s),
            wiring, self._row, self._row[:FIELDS].view(READINGS), self._row[FIELDS:].view(np.float64),
        )  # fmt: skip
        self._totals, self.violations = np.zeros(3), 0

    def over(self, positions: range) -> Iterator[Ints]:
        """Go on over these ticks of the course. Yields the positions of each piece's failing scans."""
        start, end = positions.start, positions.stop
        # The battery moves on to the tick after a piece, so it needs the plant's power there too.
        plant = pairwise(
            chain(self._course.plant(start, end + 1), [(np.empty(0, np.int64), np.array([math.nan]))])
        )
        for piece, ((ticks, plant_w), (_, later_w)) in zip(self._course.inputs.pieces(start, end), plant):  # noqa: B905
            ticks, plant_w = ticks[: len(piece.cells)], np.append(plant_w, later_w[0])
            self._row[:], output_w = piece.steady, np.empty(len(ticks))
            _run(*self._loop, piece.varying, piece.cells, ticks, plant_w, output_w, self._totals)
            failed = self._scans.failed(ticks, output_w).nonzero()[0]
            self.violations += len(failed)
            yield piece.start + failed

    @property
    def trial(self) -> Trial:
        """The results so far."""
        battery, (throughput_w, peak_w, shed_w) = self._battery, self._totals.tolist()
        cycles = throughput_w * self._hours / 2 / battery.capacity_wh
        power_w = battery.power_w or math.inf
        return Trial(battery.capacity_wh, power_w, self.violations, cycles, peak_w, shed_w * self._hours)

    def forget(self) -> None:
        """Leave the ticks so far out of the results."""
        self._totals[:], self.violations = 0.0, 0


@tick_kernel
def _run(
    settings: np.ndarray, states: np.ndarray, bank: np.ndarray, forecasts: np.ndarray, delays: Floats,
    trace: np.ndarray, decisions: np.ndarray, baselines: np.ndarray, averaged_w: Floats,
    batteries: np.ndarray, queue: Floats, orders: Floats,
    wiring: Wiring, row: Ints, readings: np.ndarray, revisions_w: Floats,
    varying: Ints, cells: Ints, ticks: Ints, plant_w: Floats, output_w: Floats, totals: Floats,
) -> None:  # fmt: skip
    """Fill in the meter by tick, and bring ``totals`` up to date: the sum and the peak of the battery's
    power, and the sum of the curtailment. ``readings`` and ``revisions_w`` are views of ``row``.
    """
    rules, battery, given, out = settings[0], batteries[0], readings[0], decisions[0]
    is_ceiling, throughput_w, peak_w, shed_w = rules["ceiling"] != 0, totals[0], totals[1], totals[2]
    for t in range(len(cells)):
        available_w = 0.0 if math.isnan(plant_w[t]) else plant_w[t]
        output_w[t] = plant_w[t] - curtailed_w(orders, available_w, is_ceiling) + battery["power_w"]
        for j in range(len(varying)):
            row[varying[j]] = cells[t, j]
        given["index"] = ticks[t]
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
                settings, states, bank, forecasts, delays, trace, readings, revisions_w, decisions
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

        next_w = available_w if math.isnan(plant_w[t + 1]) else plant_w[t + 1]
        advance_orders(orders)
        advance(batteries, queue, net_w, next_w - curtailed_w(orders, next_w, is_ceiling))
    totals[0], totals[1], totals[2] = throughput_w, peak_w, shed_w
