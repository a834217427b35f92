"""A whole simulated site, tick by tick and with no I/O. It records the true output, to judge control by."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.connectors.samples import METER, Samples
from rampwatch.control.compliance import RampCheck, ramp_rule
from rampwatch.core.arrays import Floats
from rampwatch.simulation.battery import Quirks, SimulatedBattery
from rampwatch.simulation.curtailment import advance_orders, curtailed_w, new_orders
from rampwatch.simulation.polling import USUAL_INTERVAL_S, Polling


@dataclass(frozen=True)
class Equipment:
    """What the site file does not say of the plant, or says wrongly."""

    intervals_s: Sequence[float] = (USUAL_INTERVAL_S,)
    """The polling intervals, which are assigned to the sensors in turn."""
    battery: Quirks = field(default_factory=Quirks)
    load_w: float = 0.0
    """The load behind the meter."""
    curtail_response_s: float | None = None
    seed: int = 0


class Report(NamedTuple):
    """What the devices send at a tick. The meter's reading is NaN on a site that has none."""

    sensors: Samples
    battery_w: float
    soc: float
    meter_w: float


class Truth(NamedTuple):
    """One tick as it really was. ``plant_w`` is what the meter would have read with no control at all."""

    plant_w: float
    battery_w: float
    curtailed_w: float
    output_w: float


class SimulatedSite:
    """While not ``finished``: ``report``, pass on any commands, and ``advance``.

    ``weather`` gives each tick's number and what every sensor would read. A test may set ``load_w``, and
    mark sensors as ``tripped`` (no power and no readings) or ``cut_off`` (no readings).
    """

    def __init__(
        self, config: SiteConfig, weather: Iterable[tuple[int, Floats]], equipment: Equipment | None = None
    ) -> None:
        sensors, control, period_s = config.sensors, config.control, config.site.period_s
        equipment = equipment or Equipment()
        self.config, self.load_w = config, equipment.load_w
        self.battery = SimulatedBattery(config, equipment.battery)
        self.meter = len(sensors) + METER
        """The meter's position among the samples."""
        self.tripped, self.cut_off = np.zeros((2, len(sensors)), dtype=bool)
        self._polling = Polling(len(sensors), equipment.intervals_s, period_s, equipment.seed)
        self._watts_per_reading = sensors.weights * sensors.gives_power / sensors.full_scale
        obeys_s = equipment.curtail_response_s
        self._orders = new_orders(
            (control.curtail_response_s or 0.0) if obeys_s is None else obeys_s, period_s
        )
        self._weather = iter(weather)
        self._coming = next(self._weather, None)
        self.finished = self._coming is None
        self.tick, self._readings, self._metered_w = 0, np.zeros(len(sensors)), math.nan
        self._take_weather()
        rule = ramp_rule(control, sensors.plant_rated_w, period_s)
        self._checks = RampCheck(rule), RampCheck(rule)
        self.ticks = self.failing = self.failing_uncontrolled = 0
        self.throughput_j = 0.0

    @property
    def time_s(self) -> float:
        return round(self.tick * self.config.site.period_s, 6)

    def report(self) -> Report:
        """The devices' readings at this tick. Call it once a tick."""
        sensors, available_w, shed_w = self.config.sensors, *self._power_w()
        readings = self._readings
        if shed_w and self.config.control.curtail_measured:
            readings = np.where(sensors.gives_power, readings * (1 - shed_w / available_w), readings)
        read = np.flatnonzero(self._polling.next_tick() & ~self.tripped & ~self.cut_off & ~np.isnan(readings))
        battery = self.battery
        self._metered_w = (
            available_w - shed_w - self.load_w + battery.power_w if self.config.meter else math.nan
        )
        samples = Samples(read, np.full(len(read), self.time_s), readings[read])
        return Report(samples, battery.power_w, battery.soc, self._metered_w)

    def command(self, command_w: float | None) -> None:
        """Give the battery a power or a grid target, as the site has it. None releases it."""
        self.battery.give(command_w, self._net_w())

    def curtail(self, order_w: float) -> None:
        """Give the plant the power to shed, or its ceiling."""
        self._orders[-1] = order_w

    def advance(self) -> Truth:
        """End this tick and go to the next."""
        (available_w, shed_w), battery_w, net_w = self._power_w(), self.battery.power_w, self._net_w()
        # With a meter, the tick's output is its reading, taken before this tick's command.
        output_w = net_w + battery_w if math.isnan(self._metered_w) else self._metered_w
        truth = Truth(available_w - self.load_w, battery_w, shed_w, output_w)
        self.ticks += 1
        self.failing_uncontrolled += self._checks[0].update(self.tick, truth.plant_w, 0.0, True)[1]
        self.failing += self._checks[1].update(self.tick, output_w, 0.0, True)[1]
        self.throughput_j += abs(battery_w) * self.config.site.period_s
        self.finished = self._coming is None
        self._take_weather()
        advance_orders(self._orders)
        self.battery.advance(net_w, self._net_w())
        return truth

    def _take_weather(self) -> None:
        if self._coming is not None:
            (self.tick, self._readings), self._coming = self._coming, next(self._weather, None)

    def _power_w(self) -> tuple[float, float]:
        """The plant's available power, and how much of it is curtailed."""
        available_w = float(np.nansum(self._readings * self._watts_per_reading, where=~self.tripped))
        is_ceiling = self.config.control.curtail_command == "ceiling"
        # A ceiling at the rating means no curtailment.
        if is_ceiling and self._orders[0] >= self.config.sensors.plant_rated_w:
            return available_w, 0.0
        return available_w, curtailed_w(self._orders, available_w, is_ceiling)

    def _net_w(self) -> float:
        available_w, shed_w = self._power_w()
        return available_w - shed_w - self.load_w
