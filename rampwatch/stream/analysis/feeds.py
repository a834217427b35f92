"""What the feeds are too slow for."""

import math

from rampwatch.core.results import Table
from rampwatch.stream.analysis.base import Analyser, Report
from rampwatch.stream.analysis.wavelet import daily_levels


class Feeds(Analyser):
    """Leaves the view ``feeds``: what the fleet's rows lack, so that the page can say why."""

    def report(self, report: Report) -> list[Table]:
        if not report.with_views:
            return []
        settings, resolution = self.config.estimators, report.resolution
        interval_s, highest_hz = resolution.interval_s.item(-1), resolution.highest_hz.item(-1)
        report.views["feeds"] = {
            "interval_s": round(interval_s, 3) if math.isfinite(interval_s) else None,
            "lags_s": [lag_s for lag_s in settings.lags_s if not resolution.shows_lag(lag_s)],
            "scales_s": [scale_s for scale_s in settings.scales_s if not resolution.shows_lag(scale_s)],
            "wavelet_levels": list(range(1, min(resolution.first_level[-1], daily_levels(self.config) + 1))),
            "highest_hz": highest_hz if math.isfinite(highest_hz) else None,
        }
        return []
