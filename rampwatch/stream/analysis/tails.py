"""q and β from a fit to the tails of the window's increments."""

from typing import Any

import numpy as np

from rampwatch.config.site import SiteConfig
from rampwatch.core.results import Measurement, Table, tag_text
from rampwatch.estimators.fluctuation.increments import IncrementStats, sensor_increments
from rampwatch.estimators.fluctuation.qexponential import density
from rampwatch.estimators.fluctuation.tails import TailFit, fit_tails, increment_histogram
from rampwatch.stream.analysis.base import Analyser, Report
from rampwatch.stream.analysis.increments import IncrementRows
from rampwatch.stream.analysis.watched import is_full_report, listed, watched_sensors

TAIL_FIT = Measurement(
    "tail_fit",
    ("sensor", "lag_s"),
    {"q": "float", "beta": "float", "beta_sigma": "float", "height": "float", "r2": "float"},
)
_VIEW_BINS = 41


class Tails(Analyser):
    """For the fleet and, in full reports, the watched sensors."""

    MEASUREMENTS = (TAIL_FIT,)
    NEEDS = (IncrementRows,)

    def __init__(self, config: SiteConfig) -> None:
        super().__init__(config)
        self._watched, self._names = watched_sensors(config)

    def report(self, report: Report) -> list[Table]:
        stats = report.increments
        due = slice(0 if is_full_report(self.config, report.time_s) else len(self._watched), None)
        names = self._names[due]
        x, held = stats.recent(len(stats.window), self._watched[due])
        stride = report.resolution.stride[self._watched[due]]
        steps = np.empty((len(stats.lags), len(names), stats.window_ticks))
        steps[:, -1] = stats.fleet_steps
        for k, lag in enumerate(stats.lags if len(stride) else ()):
            steps[k, :-1] = sensor_increments(x, lag, held, stride)[-stats.window_ticks :].T
        fit = fit_tails(steps.reshape(-1, stats.window_ticks).T)
        if report.with_views:
            report.views["tails"] = _view(stats, fit)
        table = TAIL_FIT.table(
            report.time_s,
            sensor=names * len(stats.lags),
            lag_s=np.repeat(stats.lags_s, len(names)),
            **{name: getattr(fit, name) for name in TAIL_FIT.fields},
        )
        return [table] if len(table) else []


def _view(stats: IncrementStats, fit: TailFit) -> dict[str, Any]:
    """By lag, the histogram of the fleet's increments and its fit, which is the last of that lag."""
    view, series = {}, len(fit.q) // len(stats.lags)
    for k, lag_s in enumerate(stats.lags_s):
        size, measured = increment_histogram(stats.fleet_steps[k], _VIEW_BINS)
        fleet = (k + 1) * series - 1
        fitted = fit.height[fleet] * density(size, fit.q[fleet], fit.beta_sigma[fleet])
        fitted[fitted == 0] = np.nan
        view[tag_text(lag_s)] = {"size": listed(size), "density": listed(measured), "fit": listed(fitted)}
    return view
