"""The ``increments`` rows."""

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.core.results import FLEET, Measurement, Table, tag_text
from rampwatch.stream.analysis.base import Analyser, Report

INCREMENTS = Measurement(
    "increments",
    ("sensor", "lag_s"),
    {"n": "int", "std": "float", "skewness": "float", "flatness": "float", "q": "float", "beta": "float"},
)


class IncrementRows(Analyser):
    """A row for each sensor, and the fleet, at each lag at which it has an increment."""

    MEASUREMENTS = (INCREMENTS,)

    def __init__(self, config: SiteConfig) -> None:
        super().__init__(config)
        names = np.array([*config.sensors.ids, FLEET], dtype=object)
        lags = np.array([tag_text(lag_s) for lag_s in config.estimators.lags_s], dtype=object)
        self._tags = {"sensor": np.tile(names, len(lags)), "lag_s": np.repeat(lags, len(names))}

    def report(self, report: Report) -> list[Table]:
        moments = report.increments.get(report.resolution.stride[:-1], report.resolution.shortest_lag_s[-1])
        fields = {name: values.ravel() for name, values in vars(moments).items()}
        report.views["fleet_steps"] = report.increments.fleet_steps
        table = INCREMENTS.table(report.time_s, **self._tags, **fields)
        return [table if np.count_nonzero(fields["n"]) == len(table) else table.select(fields["n"] > 0)]
