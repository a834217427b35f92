"""Decorrelation lengths by scale, direction and method."""

from collections.abc import Sequence
from typing import Any

from rampwatch.core.results import FieldKind, Measurement, Table
from rampwatch.estimators.spatial.decay import DecayFit
from rampwatch.estimators.spatial.decorrelation import decorrelation_lengths, merge_cells
from rampwatch.stream.analysis.base import Analyser, Report
from rampwatch.stream.analysis.correlation import CorrelationRows

FIT_FIELDS: dict[str, FieldKind] = {
    "length_m": "float",
    "r2": "float",
    "resolved": "bool",
    "asymptote": "float",
    "amplitude": "float",
    "doubt": "text",
}
DECORRELATION = Measurement("decorrelation", ("scale_s", "azimuth_deg", "method"), FIT_FIELDS)
_MAX_CELLS = 1500


def fit_columns(fits: Sequence[DecayFit]) -> dict[str, list[Any]]:
    """Fits as the columns of ``FIT_FIELDS``."""
    return {name: [getattr(fit, name) for fit in fits] for name in FIT_FIELDS}


class Decorrelation(Analyser):
    """Fits the pair statistics that the correlation analyser left in the report."""

    MEASUREMENTS = (DECORRELATION,)
    NEEDS = (CorrelationRows,)
    NEEDS_MOTION = True

    def report(self, report: Report) -> list[Table]:
        bin_deg = self.config.estimators.azimuth_bin_deg
        fits = {}
        for scale_s, cells in report.cells.items():
            arrays = cells.distance_m, cells.azimuth_deg, cells.r, cells.sigma, cells.pairs
            if len(cells.r) > _MAX_CELLS:
                arrays = merge_cells(*arrays, bin_deg)
            for key, fit in decorrelation_lengths(*arrays, bin_deg, report.wind_from_deg).items():
                fits[scale_s, *key] = fit
        if not fits:
            return []
        scales_s, directions, methods = zip(*fits, strict=True)
        return [
            DECORRELATION.table(
                report.time_s,
                scale_s=scales_s,
                azimuth_deg=directions,
                method=methods,
                **fit_columns(list(fits.values())),
            )
        ]
