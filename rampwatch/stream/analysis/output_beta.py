"""The beta distribution of the plant's output."""

import math
from typing import Any

import numpy as np

from rampwatch.config.site import SiteConfig
from rampwatch.core.arrays import Floats
from rampwatch.core.results import Measurement, Table
from rampwatch.core.window import Window
from rampwatch.estimators.resource.beta import fit_beta
from rampwatch.stream.analysis.base import Analyser, Block, Report
from rampwatch.stream.analysis.watched import listed

BETA_FIT = Measurement("beta_fit", (), {"beta1": "float", "beta2": "float", "mean": "float", "n": "int"})
_SAMPLE_EVERY_S = 10.0
_SPAN_S = 86_400.0
_SAMPLES_AT_LEAST = 1440
_MIN_SAMPLES = 30
_VIEW_BINS = 20


class OutputBeta(Analyser):
    """The plant's power over the rating of the sensors in it, sampled every 10 s for a day.

    On slow sites the span grows to hold 1,440 ticks. Nights under ``clear_sky`` are left out.
    """

    MEASUREMENTS = (BETA_FIT,)
    STATE = ("samples",)

    def __init__(self, config: SiteConfig) -> None:
        super().__init__(config)
        site, sensors = config.site, config.sensors
        self._stride = site.ticks(_SAMPLE_EVERY_S)
        self._rated_w = sensors.weights
        self.samples = Window(max(site.ticks(_SPAN_S) // self._stride, _SAMPLES_AT_LEAST), 1)

    def update(self, block: Block) -> None:
        rows = slice(-block.first_index % self._stride, None, self._stride)
        rated_w = (~np.isnan(block.standing_w[rows]) * self._rated_w).sum(axis=1)
        rated_w[(rated_w == 0) | np.isnan(block.value[rows])] = np.nan
        # Sample k is that of tick k × stride, so the count says how many a gap has cost.
        self.samples.skip(max(math.ceil(block.first_index / self._stride) - self.samples.count, 0))
        self.samples.extend((block.power_w[rows] / rated_w)[:, None])

    def report(self, report: Report) -> list[Table]:
        output = self.samples.rows[~np.isnan(self.samples.rows)]
        beta1, beta2 = fit_beta(output)
        if len(output) < _MIN_SAMPLES or math.isnan(beta1):
            return []
        if report.with_views:
            report.views["beta_fit"] = _view(output, beta1, beta2)
        return [BETA_FIT.table(report.time_s, beta1=beta1, beta2=beta2, mean=output.mean(), n=len(output))]


def _view(output: Floats, beta1: float, beta2: float) -> dict[str, Any]:
    counts = np.bincount(np.clip(output * _VIEW_BINS, 0, _VIEW_BINS - 1).astype(int), minlength=_VIEW_BINS)
    centre = (np.arange(_VIEW_BINS) + 0.5) / _VIEW_BINS
    log_norm = math.lgamma(beta1 + beta2) - math.lgamma(beta1) - math.lgamma(beta2)
    return {
        "output": listed(centre),
        "density": listed(counts * _VIEW_BINS / len(output)),
        "fit": listed(np.exp(log_norm + (beta1 - 1) * np.log(centre) + (beta2 - 1) * np.log1p(-centre))),
    }
