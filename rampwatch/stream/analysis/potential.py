"""The ``potential`` and ``potential_curve`` rows."""

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.core.results import FLEET, Measurement, Table, tag_column
from rampwatch.core.window import Window
from rampwatch.estimators.fluctuation.potential import BINS, Potential, effective_potential
from rampwatch.stream.analysis.base import Analyser, Block, Report

POTENTIAL = Measurement(
    "potential", ("sensor",), {"wells": "int", "barrier": "float", "tipping_point": "float"}
)
POTENTIAL_CURVE = Measurement("potential_curve", ("sensor", "bin"), {"x": "float", "u": "float"})
# On a larger site, only the fleet's curve is stored unless curve_sensors names others.
_ALL_CURVES_UP_TO = 20
# On a large site, a copy of the whole window would take hundreds of megabytes.
_SERIES_AT_ONCE = 256


class PotentialRows(Analyser):
    """Leaves the views ``x``, the window with the fleet as its last column, and ``potential``, of those."""

    MEASUREMENTS = (POTENTIAL, POTENTIAL_CURVE)
    STATE = ("_fleet", "_next")

    def __init__(self, config: SiteConfig) -> None:
        super().__init__(config)
        sensors, chosen = config.sensors, config.estimators.curve_sensors
        self._names = np.array([*sensors.ids, FLEET], dtype=object)
        if chosen is None:
            chosen = list(sensors.ids) if len(sensors) <= _ALL_CURVES_UP_TO else []
        self._curves = np.array([*(sensors.index[name] for name in dict.fromkeys(chosen)), len(sensors)])
        self._curve_tags = {
            "sensor": np.repeat(self._names[self._curves], BINS),
            "bin": np.tile(tag_column(range(BINS)), len(self._curves)),
        }
        self._fleet = Window(config.site.ticks(config.estimators.window_s), 1)
        self._next: int | None = None

    def update(self, block: Block) -> None:
        self._fleet.skip(0 if self._next is None else block.first_index - self._next)
        self._fleet.extend(block.value[:, None])
        self._next = block.first_index + len(block.value)

    def report(self, report: Report) -> list[Table]:
        ticks, count, parts = len(self._fleet), len(self._names), []
        # The page draws four decimals.
        shown = np.empty((ticks * report.with_views, count), np.float32)
        for first in range(0, count, _SERIES_AT_ONCE):
            columns = slice(first, first + _SERIES_AT_ONCE)
            x, held = report.increments.recent(ticks, columns)
            if columns.stop >= count:
                x = np.hstack([x, self._fleet.last()])
                held = np.hstack([held, np.zeros((ticks, 1), bool)])
            parts.append(vars(effective_potential(x, held=held if held.any() else None)).values())
            shown[:, columns] = x[: len(shown)]
        found = report.potential = Potential(*map(np.concatenate, zip(*parts, strict=True)))
        report.views.update(x=shown, potential=found)
        return [
            POTENTIAL.table(
                report.time_s,
                sensor=self._names,
                wells=found.wells,
                barrier=found.barrier,
                tipping_point=found.tipping_point,
            ),
            POTENTIAL_CURVE.table(
                report.time_s,
                **self._curve_tags,
                x=found.x[self._curves].ravel(),
                u=found.u[self._curves].ravel(),
            ),
        ]
