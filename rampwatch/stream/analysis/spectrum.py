"""The spectrum and its slope, over the local day so far."""

from typing import Any

import numpy as np

from rampwatch.config.site import SiteConfig
from rampwatch.core.results import Measurement, Table
from rampwatch.estimators.fluctuation.seamless import SeamlessMean
from rampwatch.estimators.fluctuation.spectrum import WelchSpectrum, segment_for_band
from rampwatch.stream.analysis.base import Block, Report
from rampwatch.stream.analysis.daily import DailyAnalyser
from rampwatch.stream.analysis.watched import is_full_report, listed, watched_sensors

SPECTRUM = Measurement("spectrum", ("sensor",), {"slope": "float", "r2": "float", "segments": "int"})


class Spectrum(DailyAnalyser):
    """For the fleet and, in full reports, the watched sensors."""

    MEASUREMENTS = (SPECTRUM,)
    STATE = (*DailyAnalyser.STATE, "mean", "welch")

    def __init__(self, config: SiteConfig) -> None:
        super().__init__(config)
        self._watched, self._names = watched_sensors(config)
        period_s = config.site.period_s
        self.mean = SeamlessMean(config.sensors.weights)
        self.welch = WelchSpectrum(len(self._names), period_s, segment_for_band(period_s))
        self._series = np.append(self._watched, -1)
        self._fitted: tuple[Any, ...] = (None,)
        """What the spectra were last made from, those spectra, and their slopes. Few reports change them."""

    def end_day(self) -> None:
        self.mean.interrupt()
        self.welch.reset()

    def skip(self, ticks: int) -> None:
        self.mean.interrupt()
        self.welch.skip(ticks)

    def take(self, block: Block) -> None:
        series = np.column_stack([block.x[:, self._watched], self.mean.update(block.x)])
        self.welch.update(series, block.resolution.highest_hz[self._series])

    def summarise(self, report: Report) -> list[Table]:
        welch, highest_hz = self.welch, report.resolution.highest_hz[self._series]
        known = welch.segments > 0
        if not known.any():
            return []
        key = [each.tobytes() for each in (welch.total, welch.segments, welch.highest_hz, highest_hz)]
        if key != self._fitted[0]:
            spectra = welch.spectra.up_to(highest_hz)
            self._fitted = key, spectra, *spectra.slope()
        _, spectra, slope, r2 = self._fitted
        if report.with_views:
            report.views["spectrum"] = {
                "frequency_hz": listed(spectra.frequency_hz),
                "fleet": listed(spectra.density[:, -1]),
                "sensors": listed(spectra.density[:, :-1][:, known[:-1]].mean(axis=1))
                if known[:-1].any()
                else [],
            }
        segments = np.where(np.isnan(slope), np.nan, welch.segments)
        due = slice(0 if is_full_report(self.config, report.time_s) else -1, None)
        return [
            SPECTRUM.table(
                report.time_s, sensor=self._names[due], slope=slope[due], r2=r2[due], segments=segments[due]
            )
        ]
