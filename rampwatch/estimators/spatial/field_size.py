"""The effective potential of ever larger groups of neighbours (Anvari et al. 2016, §4)."""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from rampwatch.core.arrays import Floats, Ints
from rampwatch.core.geometry import Layout


@dataclass(frozen=True, eq=False)
class NestedGroups:
    """Groups that grow outwards from one sensor until they hold the whole field."""

    order: Ints
    """Sensors from the centre outwards; group k holds the first ``sensors[k]``."""
    sensors: Ints
    size_m: Floats
    """The side of the smallest square, aligned with north, that holds each group."""

    @classmethod
    def around(cls, layout: Layout, centre: int | None = None, groups: int = 12) -> "NestedGroups":
        """At most ``groups`` about a sensor, by default the most central. Unplaced sensors come last."""
        centre = central_sensor(layout) if centre is None else centre
        distance_m = layout.separation(centre, np.arange(len(layout)))[0]
        distance_m[centre] = -1
        order = np.argsort(distance_m, kind="stable")
        sensors = np.unique(np.rint(np.geomspace(1, len(layout), groups)).astype(np.int64))
        east, north = (
            np.fmax.accumulate(along[order]) - np.fmin.accumulate(along[order])
            for along in (layout.east_m, layout.north_m)
        )
        return cls(order, sensors, np.maximum(east, north)[sensors - 1])

    def means(self, x: Floats, weights: ArrayLike) -> Floats:
        """Each group's weighted mean over the sensors present, shape (ticks, groups)."""
        group = np.empty(len(self.order), dtype=np.int64)
        group[self.order] = np.searchsorted(self.sensors, np.arange(len(self.order)), side="right")
        # A group of unrated sensors alone still has a mean.
        weight = np.maximum(np.asarray(weights, dtype=float), 1e-30)
        return _group_means(np.ascontiguousarray(x), weight, group, len(self.sensors))


def central_sensor(layout: Layout) -> int:
    """The sensor nearest to the middle of the field; the first if none is placed."""
    placed = np.flatnonzero(np.isfinite(layout.east_m + layout.north_m))
    if not len(placed):
        return 0
    east, north = layout.east_m[placed], layout.north_m[placed]
    return int(placed[np.hypot(east - np.median(east), north - np.median(north)).argmin()])


def critical_group(wells: Floats) -> tuple[str, int | None]:
    """Where the barrier goes, given each group's number of wells.

    Gives ``("critical", k)`` if group k and all larger ones have one well and the one before has more;
    otherwise ``jumpy`` if the whole field has more than one, ``diffusive`` if no group has, or ``unknown``.
    """
    if math.isnan(wells[-1]):
        return "unknown", None
    jumpy = np.flatnonzero(wells >= 2)
    if not len(jumpy):
        return "diffusive", None
    return ("jumpy", None) if jumpy[-1] == len(wells) - 1 else ("critical", int(jumpy[-1]) + 1)


@njit(cache=True, nogil=True, error_model="numpy")
def _group_means(x: Floats, weights: Floats, group: Ints, groups: int) -> Floats:
    means, total, rating = np.empty((len(x), groups)), np.empty(groups), np.empty(groups)
    for t in range(len(x)):
        total[:] = 0.0
        rating[:] = 0.0
        for i in range(len(weights)):
            if not np.isnan(x[t, i]):
                total[group[i]] += weights[i] * x[t, i]
                rating[group[i]] += weights[i]
        inner_total, inner_rating = 0.0, 0.0
        for k in range(groups):
            inner_total += total[k]
            inner_rating += rating[k]
            means[t, k] = inner_total / inner_rating
    return means
