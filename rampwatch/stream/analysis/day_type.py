"""Cd and Vd of the local day so far."""

from typing import Any

import numpy as np

from rampwatch.config.sensors import Sensors
from rampwatch.config.site import SiteConfig
from rampwatch.core.arrays import Floats
from rampwatch.core.results import FLEET, Measurement, Table
from rampwatch.estimators.fluctuation.day_type import DayType
from rampwatch.stream.analysis.base import Block, Report
from rampwatch.stream.analysis.daily import DailyAnalyser
from rampwatch.stream.analysis.watched import is_full_report, listed, written_always

DAY_TYPE = Measurement("day_type", ("sensor",), {"cd": "float", "vd": "float"})
DAYS_KEPT = 366


def irradiance_per_reading(sensors: Sensors) -> Floats:
    """The W/m² that one unit of a reading stands for, an inverter at its rating seeing 1,000."""
    return np.where(sensors.is_turbine, np.nan, 1000 / sensors.full_scale)


class DayTypes(DailyAnalyser):
    """For every solar sensor and the fleet, on a site whose place is known."""

    MEASUREMENTS = (DAY_TYPE,)
    STATE = (*DailyAnalyser.STATE, "today", "past")

    def __init__(self, config: SiteConfig) -> None:
        super().__init__(config)
        self._per_reading = irradiance_per_reading(config.sensors)
        self._names = np.array([*config.sensors.ids, FLEET], dtype=object)
        self._always = written_always(config)
        self.today = DayType(config.sensors.weights)
        self.past: list[dict[str, Any]] = []

    def end_day(self) -> None:
        point = self._point()
        if point["vd"] is not None:
            self.past = [*self.past, point][-DAYS_KEPT:]
        self.today.reset()

    def skip(self, ticks: int) -> None:
        self.today.interrupt()

    def take(self, block: Block) -> None:
        if block.clear_sky_wm2 is not None:
            irradiance_wm2, stride = block.raw * self._per_reading, block.resolution.stride[-1]
            self.today.update(irradiance_wm2, block.clear_sky_wm2, block.held, stride)

    def summarise(self, report: Report) -> list[Table]:
        due = self._always | is_full_report(self.config, report.time_s)
        cd = self.today.cd
        table = DAY_TYPE.table(report.time_s, sensor=self._names[due], cd=cd[due], vd=self.today.vd[due])
        if len(table) or self.past:
            report.fleet_cd = cd.item(-1)
            if report.with_views:
                report.views["day_type"] = {**self._point(), "past": self.past}
        return [table]

    def _point(self) -> dict[str, Any]:
        return {"day": self.day, "cd": listed(self.today.cd[-1]), "vd": listed(self.today.vd[-1])}
