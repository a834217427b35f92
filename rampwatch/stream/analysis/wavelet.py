"""Wavelet variance, pair correlation, its decay and variance reduction, over the local day so far."""

import numpy as np

from rampwatch.config.site import SiteConfig
from rampwatch.core.arrays import Floats
from rampwatch.core.results import FLEET, Measurement, Table, tag_column
from rampwatch.estimators.fluctuation.modwt import deepest_level
from rampwatch.estimators.fluctuation.seamless import SeamlessMean
from rampwatch.estimators.fluctuation.wavelet import WaveletStats, sample_pairs
from rampwatch.estimators.spatial.decay import fit_decays
from rampwatch.stream.analysis.base import Block, Report
from rampwatch.stream.analysis.daily import DailyAnalyser
from rampwatch.stream.analysis.decorrelation import FIT_FIELDS, fit_columns
from rampwatch.stream.analysis.watched import is_full_report, listed, written_always

WAVELET = Measurement("wavelet", ("sensor", "level"), {"variance": "float", "n": "int"})
WAVELET_CORRELATION = Measurement(
    "wavelet_correlation",
    ("sensor", "other", "level"),
    {"r": "float", "low": "float", "high": "float", "n": "int", "distance_m": "float"},
)
WAVELET_DECAY = Measurement("wavelet_decay", ("level",), FIT_FIELDS)
VARIANCE_REDUCTION = Measurement(
    "variance_reduction", ("level",), {"reduction": "float", "smoothing": "float"}
)
MAX_PAIRS = 200


def daily_levels(config: SiteConfig) -> int:
    """The configured levels, less those whose filter is longer than a day."""
    return min(config.estimators.wavelet_levels, deepest_level(86_400 / config.site.period_s))


class Wavelets(DailyAnalyser):
    """Every sensor and the fleet, and a bounded set of pairs."""

    MEASUREMENTS = (WAVELET, WAVELET_CORRELATION, WAVELET_DECAY, VARIANCE_REDUCTION)
    STATE = (*DailyAnalyser.STATE, "each", "mean", "fleet")

    def __init__(self, config: SiteConfig) -> None:
        super().__init__(config)
        sensors = config.sensors
        self._levels = daily_levels(config)
        pairs = sample_pairs(sensors.layout, MAX_PAIRS)
        self.distance_m = sensors.layout.separation(*pairs)[0]
        self._names = np.array([*sensors.ids, FLEET], dtype=object)
        self._level_tags = tag_column(range(1, self._levels + 1))
        self._always = written_always(config)
        self.each = WaveletStats(len(sensors), max(self._levels, 1), pairs, sensors.weights)
        self.mean = SeamlessMean(sensors.weights)
        self.fleet = WaveletStats(1, max(self._levels, 1))

    def end_day(self) -> None:
        self.each.reset()
        self.fleet.reset()
        self.mean.interrupt()

    def skip(self, ticks: int) -> None:
        for estimator in (self.each, self.fleet, self.mean):
            estimator.interrupt()

    def take(self, block: Block) -> None:
        if self._levels:
            first_level = block.resolution.first_level
            self.each.update(block.x, first_level[:-1])
            self.fleet.update(self.mean.update(block.x), first_level[-1])

    def summarise(self, report: Report) -> list[Table]:
        if not self._levels:
            return []
        levels, level_tags = np.arange(1, self._levels + 1), self._level_tags
        shown = levels[:, None] >= report.resolution.first_level
        whole = shown[:, -1]
        variance = np.where(shown, np.concatenate([self.each.variance, self.fleet.variance], 1), np.nan)
        report.fleet_variance = variance[:, -1]
        n = np.concatenate([self.each.n, self.fleet.n], 1) * shown
        full = is_full_report(self.config, report.time_s)
        due = (n > 0) & (self._always | full)
        level, sensor = np.nonzero(due)
        variances = WAVELET.table(
            report.time_s,
            sensor=self._names[sensor],
            level=level_tags[level],
            variance=variance[due],
            n=n[due],
        )

        r = self.each.r
        if not shown.all():
            r[~(whole[:, None] & shown[:, self.each.first] & shown[:, self.each.second])] = np.nan
        fitted = np.flatnonzero(~np.isnan(r + self.distance_m).all(axis=1))
        plan = np.zeros((len(fitted), 3), dtype=np.int64)
        plan[:, 0] = fitted
        fits = fit_decays(self.distance_m, r, np.ones((1, len(self.distance_m))), plan)
        decays = WAVELET_DECAY.table(report.time_s, level=level_tags[fitted], **fit_columns(fits))
        reductions = VARIANCE_REDUCTION.table(
            report.time_s,
            level=level_tags[whole],
            reduction=self.each.reduction[whole],
            smoothing=self.each.smoothing[whole],
        )

        if report.with_views:
            counted = self.each.n.sum(axis=1) * whole
            report.views["wavelet"] = {
                "level": levels.tolist(),
                "period_s": listed(2.0**levels * self.config.site.period_s),
                "fleet": listed(variance[:, -1]),
                "sensors": listed(self.each.squares.sum(axis=1) / np.where(counted > 0, counted, np.nan)),
            }
            report.views["wavelet_pairs"] = {
                "distance_m": listed(self.distance_m),
                "r": listed(r),
            }
        return [variances, *([self._correlations(report.time_s, r)] if full else []), decays, reductions]

    def _correlations(self, time_s: float, r: Floats) -> Table:
        level, pair = np.nonzero(~np.isnan(r))
        return WAVELET_CORRELATION.table(
            time_s,
            sensor=self._names[self.each.first[pair]],
            other=self._names[self.each.second[pair]],
            level=self._level_tags[level],
            distance_m=self.distance_m[pair],
            **{name: values[level, pair] for name, values in vars(self.each.correlation).items()},
        )
