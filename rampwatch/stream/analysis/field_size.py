"""The potential and the correlation time against field size, over the window."""

import numpy as np

from rampwatch.config.site import SiteConfig
from rampwatch.core.results import Measurement, Table
from rampwatch.core.window import Window
from rampwatch.estimators.fluctuation.memory import short_memory
from rampwatch.estimators.fluctuation.potential import effective_potential
from rampwatch.estimators.spatial.field_size import NestedGroups, critical_group
from rampwatch.stream.analysis.base import Analyser, Block, Report
from rampwatch.stream.analysis.watched import is_full_report, listed, watched_sensors

FIELD_SIZE = Measurement(
    "field_size",
    ("sensors",),
    {
        "size_m": "float",
        "wells": "int",
        "barrier": "float",
        "tipping_point": "float",
        "correlation_time_s": "float",
    },
)
CRITICAL_SIZE = Measurement("critical_size", (), {"state": "text", "size_m": "float", "sensors": "int"})
CORRELATION_TIME = Measurement(
    "correlation_time", ("sensor",), {"correlation_time_s": "float", "r_next": "float"}
)


def nested_groups(config: SiteConfig) -> NestedGroups:
    """Groups about the reference sensor or, without one, the most central."""
    reference = config.estimators.reference_sensor
    return NestedGroups.around(
        config.sensors.layout, None if reference is None else config.sensors.index[reference]
    )


class FieldSize(Analyser):
    """Nested groups of neighbours; the correlation time also for the fleet and the watched sensors."""

    MEASUREMENTS = (FIELD_SIZE, CRITICAL_SIZE, CORRELATION_TIME)
    STATE = ("means", "next_index")

    def __init__(self, config: SiteConfig) -> None:
        super().__init__(config)
        self._groups = nested_groups(config)
        self._watched, self._names = watched_sensors(config)
        self.means = Window(config.site.ticks(config.estimators.window_s), len(self._groups.sensors))
        self.next_index: int | None = None

    def update(self, block: Block) -> None:
        self.means.skip(0 if self.next_index is None else block.first_index - self.next_index)
        self.means.extend(self._groups.means(block.x, self.config.sensors.weights))
        self.next_index = block.first_index + len(block.x)

    def report(self, report: Report) -> list[Table]:
        groups, means, ticks = self._groups, self.means.last(), len(self.means)
        potential = effective_potential(means)
        state, critical = critical_group(potential.wells)
        if state == "unknown":
            return []
        due = slice(0 if is_full_report(self.config, report.time_s) else len(self._watched), None)
        watched, _ = report.increments.recent(ticks, self._watched[due])
        # The last group is the fleet.
        series = np.hstack([means, watched, means[:, -1:]])
        count, period_s = len(groups.sensors), self.config.site.period_s
        # A held reading is perfectly autocorrelated until the next one, whatever the weather.
        shortest_s = report.resolution.shortest_lag_s[[*[-1] * count, *self._watched[due], -1]]
        time_s, r_next = short_memory(series, period_s)
        time_s[time_s < shortest_s] = np.nan
        r_next[period_s < shortest_s] = np.nan
        if report.with_views:
            report.views["field_size"] = {
                "sensors": groups.sensors.tolist(),
                "size_m": listed(groups.size_m),
                "x": listed(potential.x),
                "u": listed(potential.u),
            }
        found = (
            {}
            if critical is None
            else {"size_m": groups.size_m[critical], "sensors": groups.sensors[critical]}
        )
        tables = [
            FIELD_SIZE.table(
                report.time_s,
                sensors=groups.sensors,
                size_m=groups.size_m,
                wells=potential.wells,
                barrier=potential.barrier,
                tipping_point=potential.tipping_point,
                correlation_time_s=time_s[:count],
            ),
            CRITICAL_SIZE.table(report.time_s, state=state, **found),
            CORRELATION_TIME.table(
                report.time_s,
                sensor=self._names[due],
                correlation_time_s=time_s[count:],
                r_next=r_next[count:],
            ),
        ]
        return [table for table in tables if len(table)]
