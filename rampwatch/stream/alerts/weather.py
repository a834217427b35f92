"""Alerts on the character of the fluctuations, checked at every report."""

import math

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.config.alerts import AlertRule
from rampwatch.core.results import RowBuffer, Table
from rampwatch.core.submodule import import_alone
from rampwatch.stream.alerts.base import Finding, Findings
from rampwatch.stream.alerts.engine import ALERT, Incidents
from rampwatch.stream.analysis.base import Analyser, Report
from rampwatch.stream.analysis.increments import IncrementRows
from rampwatch.stream.analysis.potential import PotentialRows

# Page-Hinkley on the natural logarithm of each report's root mean square increment.
_DRIFT_TEST = {"min_instances": 15, "delta": 0.7, "threshold": 6.0}
_DRIFT_MEMORY = 120
# Below this, in units of x, variability is sensor noise and its swings mean nothing.
_QUIET = 0.001


class WeatherAlerts(Analyser):
    """``regime``: a series turns jumpy, and diffusive again. ``drift``: its variability shifts."""

    MEASUREMENTS = (ALERT,)
    NEEDS = (IncrementRows, PotentialRows)
    STATE = ("incidents", "_levels", "_lags_s")

    def __init__(self, config: SiteConfig) -> None:
        super().__init__(config)
        self.incidents = Incidents(config, ["regime", "drift"])
        self._levels: dict[str, list[float]] = {}
        self._lags_s: dict[str, float] = {}

    def report(self, report: Report) -> list[Table]:
        rows = RowBuffer()
        self.incidents.drop_orphans(report.time_s, rows)
        for rule in self.incidents.rules:
            findings = (self._regime if rule.kind == "regime" else self._drift)(rule, report)
            self.incidents.update(rule, report.time_s, findings, rows)
        return rows.drain()

    def _regime(self, rule: AlertRule, report: Report) -> Findings:
        potential, i = report.potential, self.config.sensors.index.get(rule.sensor, -1)
        if potential is None or math.isnan(potential.wells[i]):
            return None
        if potential.wells[i] < 2:
            return {}
        message = (
            f"{'The fleet' if i < 0 else rule.sensor} turned from diffusive to jumpy: it flips between two "
            f"levels, either side of {potential.tipping_point[i]:.2f}"
        )
        return {rule.sensor: Finding(True, float(potential.barrier[i]), message)}

    def _drift(self, rule: AlertRule, report: Report) -> Findings:
        stats, every = report.increments, self.config.site.ticks(self.config.estimators.report_every_s)
        shown_s = filter(report.resolution.shows_lag, stats.lags_s)
        lag_s = min(shown_s, key=lambda lag_s: abs(lag_s - rule.lag_s), default=stats.lags_s[0])
        steps = stats.fleet_steps[stats.lags_s.index(lag_s), -every:]
        steps = steps[~np.isnan(steps)]
        if not len(steps):
            return None
        levels = self._levels.setdefault(rule.name, [])
        # Increments over another lag have another size, which is no drift.
        if self._lags_s.get(rule.name, lag_s) != lag_s:
            levels.clear()
        self._lags_s[rule.name] = lag_s
        levels.append(math.log(max(math.sqrt((steps**2).sum() / len(steps)), _QUIET)))
        del levels[:-_DRIFT_MEMORY]
        if len(levels) < _DRIFT_TEST["min_instances"]:
            return {}
        # The detector is run afresh over the levels since the last drift, which are all its state.
        detector = import_alone("river.drift.page_hinkley").PageHinkley(**_DRIFT_TEST)
        for level in levels:
            detector.update(level)
            if detector.drift_detected:
                factor = math.exp(np.mean(levels[-5:]) - np.mean(levels[:-5]))
                del levels[:-1]
                message = (
                    f"Variability {'rose' if factor > 1 else 'fell'} to {factor:.2g} times its earlier level"
                )
                return {"fleet": Finding(True, factor, message)}
        return {}
