"""Decorrelation length by direction, by Willemsen's two methods and by Hoff and Perez's model."""

import math
from functools import cache
from itertools import product

import numpy as np

from rampwatch.core.arrays import Bools, Floats, Ints
from rampwatch.core.results import tag_text
from rampwatch.estimators.spatial.decay import METHODS, DecayFit, DecayFits, Method, fit_decays

ALL, ALONG_WIND, CROSS_WIND = "all", "along_wind", "cross_wind"
WIND_SECTOR_DEG = 45.0
"""The width of the sectors centred on the wind's line and on the line across it."""


def directions(azimuth_deg: Floats, bin_deg: float, wind_from_deg: float = math.nan) -> dict[str, Bools]:
    """The pairs in each direction: all, each azimuth bin by its lower edge, along and across the wind."""
    bins = np.floor(azimuth_deg / bin_deg)
    groups = {ALL: np.ones(len(bins), dtype=bool)}
    groups.update({tag_text(k * bin_deg): bins == k for k in sorted(set(bins[~np.isnan(bins)].tolist()))})
    if math.isfinite(wind_from_deg):
        off_wind_deg = np.abs((azimuth_deg - wind_from_deg + 90) % 180 - 90)
        groups[ALONG_WIND] = off_wind_deg <= WIND_SECTOR_DEG / 2
        groups[CROSS_WIND] = off_wind_deg >= 90 - WIND_SECTOR_DEG / 2
    return groups


def decorrelation_lengths(
    distance_m: Floats,
    azimuth_deg: Floats,
    r: Floats,
    sigma: Floats,
    pairs: Floats | None = None,
    bin_deg: float = 45.0,
    wind_from_deg: float = math.nan,
) -> dict[tuple[str, Method], DecayFit]:
    """A fit by direction and method, wherever some pair has a value.

    The arrays have an entry a pair, or a mean over ``pairs`` pairs.
    """
    weight = np.ones(len(r)) if pairs is None else np.asarray(pairs, dtype=float)
    groups = directions(azimuth_deg, bin_deg, wind_from_deg)
    fits = fit_directions(distance_m, np.array([[r, sigma]]), np.array(list(groups.values())) * weight)
    keys = enumerate(product(groups, METHODS))
    return {(name, method): fits.one(k, method) for k, (name, method) in keys if fits.pairs[k]}


def fit_directions(distance_m: Floats, values: Floats, weights: Floats) -> DecayFits:
    """A fit for each scale, direction and method, in that order.

    ``values`` holds r and sigma as (scales, 2, pairs), and ``weights`` is (directions, pairs).
    """
    series = values.reshape(2 * len(values), len(distance_m))
    return fit_decays(distance_m, series, weights, _plan(len(values), len(weights)))


@cache
def _plan(scales: int, groups: int) -> Ints:
    fits = product(range(scales), range(groups), enumerate(METHODS))
    return np.array([(2 * scale + (method == "sigma"), group, k) for scale, group, (k, method) in fits])


def merge_cells(
    distance_m: Floats, azimuth_deg: Floats, r: Floats, sigma: Floats, pairs: Floats, bin_deg: float
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The same five arrays as means over cells 5 % wide in distance, so that a fit's cost is bounded.

    No cell straddles an azimuth bin.
    """
    sector_deg = bin_deg / math.ceil(bin_deg / 15)
    ring = np.floor(np.log(np.maximum(distance_m, 1.0)) / math.log(1.05))
    cell = (ring * math.ceil(180 / sector_deg) + azimuth_deg // sector_deg).astype(np.int64)
    merged = np.bincount(cell, pairs).astype(float)

    def mean(values: Floats) -> Floats:
        weight = np.where(np.isnan(values), 0.0, pairs)
        total = np.bincount(cell, weight)
        return (np.bincount(cell, weight * np.nan_to_num(values)) / np.where(total > 0, total, np.nan))[
            merged > 0
        ]

    return mean(distance_m), mean(azimuth_deg), mean(r), mean(sigma), merged[merged > 0]
