"""The ``correlation`` rows."""

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.core.results import Measurement, Table, tag_column
from rampwatch.estimators.spatial.correlation import PairCorrelation
from rampwatch.estimators.spatial.pairs import Pairs
from rampwatch.stream.analysis.base import Analyser, Block, Report

CORRELATION = Measurement(
    "correlation",
    ("scale_s", "azimuth_deg", "distance_m"),
    {"r": "float", "sigma": "float", "pairs": "int", "r_error": "float", "sigma_error": "float"},
)


class CorrelationRows(Analyser):
    """A row for each bin of each scale that the feeds can show, and the cells for the fits that follow."""

    MEASUREMENTS = (CORRELATION,)
    STATE = ("_estimator", "_started")

    def __init__(self, config: SiteConfig) -> None:
        super().__init__(config)
        settings, sensors = config.estimators, config.sensors
        reference = sensors.index.get(settings.reference_sensor or "")
        pairs = Pairs(
            sensors.layout, settings.azimuth_bin_deg, settings.distance_bin_m, settings.pair_budget, reference
        )
        self._estimator = PairCorrelation(
            pairs,
            settings.scales_s,
            settings.window_s,
            config.site.period_s,
            settings.correlate == "increments",
        )
        self._started = False
        self._tags: dict[str, np.ndarray] = {}
        self._tagged: object = None
        """The scales and bins that the tags are of. They seldom change."""

    def update(self, block: Block) -> None:
        if not self._started:
            self._estimator.next_tick, self._started = block.first_index, True
        self._estimator.skip(block.first_index - self._estimator.next_tick)
        self._estimator.update(block.x, block.resolution.shortest_lag_s[:-1])

    def report(self, report: Report) -> list[Table]:
        scales_s = list(filter(report.resolution.shows_lag, self._estimator.scales_s))
        if not scales_s:
            return []
        bins = []
        for scale_s in scales_s:
            report.cells[scale_s], found = self._estimator.arrays(scale_s)[2:]
            bins.append(found)
        distance_m, azimuth_deg, r, sigma, pairs, r_error, sigma_error = np.concatenate(bins, axis=1)
        counts = [found.shape[1] for found in bins]
        if (key := (scales_s, counts, azimuth_deg.tobytes(), distance_m.tobytes())) != self._tagged:
            tags = map(tag_column, (np.repeat(scales_s, counts), azimuth_deg, distance_m))
            self._tags, self._tagged = dict(zip(CORRELATION.tags, tags, strict=True)), key
        return [
            CORRELATION.table(
                report.time_s,
                **self._tags,
                r=r,
                sigma=sigma,
                pairs=pairs,
                r_error=r_error,
                sigma_error=sigma_error,
            )
        ]
