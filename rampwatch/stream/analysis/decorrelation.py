"""Decorrelation lengths by scale, direction and method."""

from functools import lru_cache
from itertools import groupby, product

import numpy as np

from rampwatch.core.arrays import Floats
from rampwatch.core.results import FieldKind, Measurement, Table, tag_column
from rampwatch.estimators.spatial.decay import METHODS, DecayFits
from rampwatch.estimators.spatial.decorrelation import directions, fit_directions, merge_cells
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


def fit_columns(fits: DecayFits) -> dict[str, np.ndarray]:
    """Fits as the columns of ``FIT_FIELDS``."""
    return {name: getattr(fits, name) for name in FIT_FIELDS}


class Decorrelation(Analyser):
    """Fits the pair statistics that the correlation analyser left in the report."""

    MEASUREMENTS = (DECORRELATION,)
    NEEDS = (CorrelationRows,)
    NEEDS_MOTION = True

    def report(self, report: Report) -> list[Table]:
        bin_deg = self.config.estimators.azimuth_bin_deg
        cells = {scale_s: _bounded(each, bin_deg) for scale_s, each in report.cells.items() if each.size}
        tables = []
        # Most scales have the same cells, and are fitted together.
        for _, alike in groupby(
            cells, lambda scale_s: cells[scale_s][:2].tobytes() + cells[scale_s][4].tobytes()
        ):
            scales_s = tuple(alike)
            distance_m, azimuth_deg, _, _, pairs = cells[scales_s[0]]
            groups = directions(azimuth_deg, bin_deg, report.wind_from_deg)
            values = np.array([cells[scale_s][2:4] for scale_s in scales_s])
            fits = fit_directions(distance_m, values, np.array(list(groups.values())) * pairs)
            table = DECORRELATION.table(report.time_s, **_tags(scales_s, tuple(groups)), **fit_columns(fits))
            tables.append(table if fits.pairs.all() else table.select(fits.pairs > 0))
        return tables


def _bounded(cells: Floats, bin_deg: float) -> Floats:
    """Distance, azimuth, r, sigma and pairs as rows; of merged cells if there are many."""
    if cells.shape[1] <= _MAX_CELLS:
        return cells[:5]
    distance_m, azimuth_deg, r, sigma, pairs = cells[:5]
    return np.array(merge_cells(distance_m, azimuth_deg, r, sigma, pairs, bin_deg))


@lru_cache(maxsize=64)
def _tags(scales_s: tuple[float, ...], groups: tuple[str, ...]) -> dict[str, np.ndarray]:
    columns = zip(*product(scales_s, groups, METHODS), strict=True)
    return dict(zip(DECORRELATION.tags, map(tag_column, columns), strict=True))
