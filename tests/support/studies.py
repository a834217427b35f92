"""Runs the papers' analysers over arrays, with blocks cut where a test wants them."""

from datetime import UTC, datetime

import numpy as np
from scipy.ndimage import gaussian_filter1d

from rampwatch.estimators.fluctuation.increments import IncrementStats
from rampwatch.estimators.spatial.correlation import PairCorrelation
from rampwatch.stream.analysis.base import Block, Report
from rampwatch.stream.analysis.blocks import resolution_of
from rampwatch.stream.analysis.studies import STUDIES
from tests.support.sites import START_S


def drifting_clouds(config, ticks, seed=0, metres_a_tick=10.0):
    """x of a frozen pattern of shade and sun that crosses the site from the west."""
    delay = np.rint(np.nan_to_num(config.sensors.layout.east_m) / metres_a_tick).astype(int)
    random = np.random.default_rng(seed)
    pattern = gaussian_filter1d(random.normal(size=max(ticks + delay.max(), 100)), 8)
    shade = 0.6 + 0.35 * np.tanh(4 * pattern / pattern.std())
    return shade[np.arange(ticks)[:, None] + delay.max() - delay] + random.normal(
        0, 0.005, (ticks, len(delay))
    )


class Bench:
    """Feeds analysers as the pipeline does, on a site in UTC."""

    def __init__(self, config, analysers=None, start_s=START_S):
        self.config, analysers = config, analysers or STUDIES.values()
        site, settings, sensors = config.site, config.estimators, config.sensors
        self.index = round(start_s / site.period_s)
        self.analysers = [analyser(config) for analyser in analysers]
        self.resolution = resolution_of(config, np.full(len(sensors), site.period_s))
        self.increments = IncrementStats(
            len(sensors), settings.lags_s, settings.window_s, site.period_s, sensors.weights
        )
        self.pairs = PairCorrelation(
            sensors.layout, settings.scales_s, settings.window_s, site.period_s, first_tick=self.index
        )

    def feed(self, x, clear_sky_wm2=None):
        """One block, which must lie within one day."""
        sensors = self.config.sensors
        rating = (~np.isnan(x) * sensors.weights).sum(axis=1)
        power_w = np.where(rating > 0, np.nansum(x * sensors.weights, axis=1), np.nan)
        day = datetime.fromtimestamp(self.index * self.config.site.period_s, UTC).date().isoformat()
        by_sensor = x, np.zeros(x.shape, bool), x * sensors.full_scale, x * sensors.weights, clear_sky_wm2
        block = Block(self.index, day, *by_sensor, power_w / rating, power_w, self.resolution)
        for estimator in (self.increments, self.pairs):
            estimator.update(x)
        for analyser in self.analysers:
            analyser.update(block)
        self.index += len(x)

    def skip(self, ticks):
        self.increments.skip(ticks)
        self.pairs.skip(ticks)
        self.index += ticks

    def restart(self):
        """Replace the analysers by new ones that take over their state."""
        fresh = [type(analyser)(self.config) for analyser in self.analysers]
        for new, old in zip(fresh, self.analysers, strict=True):
            new.set_state(old.copy_state())
        self.analysers = fresh

    def report(self, wind_from_deg=np.nan):
        """Rows by measurement, and the views."""
        self.increments.get()
        time_s = (self.index - 1) * self.config.site.period_s
        report = Report(time_s, self.increments, wind_from_deg, self.resolution)
        report.cells.update({scale_s: self.pairs.arrays(scale_s)[2] for scale_s in self.pairs.scales_s})
        tables = [table for analyser in self.analysers for table in analyser.report(report)]
        return {table.measurement.name: table.records() for table in tables}, report.views


def pick(rows, **tags):
    """The one row with these tags."""
    (row,) = [row for row in rows if all(row[name] == value for name, value in tags.items())]
    return row
