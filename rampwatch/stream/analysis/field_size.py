"""The potential and the correlation time against field size, over the window."""

import numpy as np

from rampwatch.config.site import SiteConfig
from rampwatch.estimators.field_size import NestedGroups, critical_group
from rampwatch.estimators.memory import autocorrelation, correlation_time
from rampwatch.estimators.potential import effective_potential
from rampwatch.results import Measurement, Table
from rampwatch.stream.analysis.base import Analyser, Report
from rampwatch.stream.analysis.watched import in_order, listed, watched_sensors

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
    """Nested groups of neighbours; the correlation time also for the watched sensors and the fleet."""

    def __init__(self, config: SiteConfig) -> None:
        super().__init__(config)
        self._groups = nested_groups(config)
        self._watched, self._names = watched_sensors(config)

    def report(self, report: Report) -> list[Table]:
        groups, window, ticks = self._groups, report.increments.window, report.increments.window_ticks
        means = in_order(window, groups.means(window.rows, self.config.sensors.weights), ticks)
        potential = effective_potential(means)
        state, critical = critical_group(potential.wells)
        if state == "unknown":
            return []
        # The last group is the fleet.
        series = np.hstack([means, in_order(window, window.rows[:, self._watched], ticks), means[:, -1:]])
        correlation = autocorrelation(series, ticks // 2)
        time_s = correlation_time(correlation, self.config.site.period_s)
        count = len(groups.sensors)
        report.views["field_size"] = {
            "sensors": groups.sensors.tolist(),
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
                sensor=self._names,
                correlation_time_s=time_s[count:],
                r_next=correlation[1, count:],
            ),
        ]
        return [table for table in tables if len(table)]
