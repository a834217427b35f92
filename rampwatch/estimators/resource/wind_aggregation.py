"""How a fleet's output profile changes as sites join it (Früh 2015, sections 2.5, 3 and 4).

``output`` is (times, sites), as a share of each site's rating, with NaN for a gap.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import uniform_filter1d

from rampwatch.core.arrays import Floats, Ints
from rampwatch.core.geometry import Layout
from rampwatch.estimators.resource.beta import fit_beta

REPEATS = 30


def fleet_output(output: Floats, weights: ArrayLike | None = None) -> Floats:
    """The weighted mean over the sites present; NaN while they hold under half of the weight."""
    share = np.ones(output.shape[1]) if weights is None else np.asarray(weights, dtype=float)
    present = ~np.isnan(output) @ share
    return np.nan_to_num(output) @ share / np.where(present >= share.sum() / 2, present, np.nan)


def group_sizes(sites: int, most: int = 40) -> Ints:
    """The numbers of sites at which to fit: all, or about ``most`` of them, closer together at first."""
    if sites <= most:
        return np.arange(1, sites + 1)
    return np.unique(np.geomspace(1, sites, most + 10).round().astype(np.int64))


def aggregation_curves(
    output: Floats, orders: Sequence[Ints], sizes: Ints, weights: Floats | None = None
) -> Floats:
    """(orders, sizes, 2): β1 and β2 of the output of the first so many sites of each order."""
    share = np.ones(output.shape[1]) if weights is None else weights
    filled, present = np.nan_to_num(output.T, nan=0.0), ~np.isnan(output.T)
    filled, present = np.ascontiguousarray(filled), np.ascontiguousarray(present)
    curves = np.empty((len(orders), len(sizes), 2))
    for k, order in enumerate(orders):
        total, weight = np.zeros((2, len(output)))
        for step, joining in enumerate(np.split(order[: sizes[-1]], sizes[:-1])):
            total += share[joining] @ filled[joining]
            weight += share[joining] @ present[joining]
            enough = weight >= share[order[: sizes[step]]].sum() / 2
            curves[k, step] = fit_beta(total[enough] / weight[enough])
    return curves


def random_orders(sites: int, rng: np.random.Generator, repeats: int = REPEATS) -> list[Ints]:
    """Orders in which sites join at random."""
    return [rng.permutation(sites) for _ in range(repeats)]


def neighbour_orders(layout: Layout) -> dict[str, Ints]:
    """Orders in which sites join by their distance from the northernmost, southernmost and central one."""
    east, north = layout.east_m, layout.north_m
    starts = {
        "north": north.argmax(),
        "south": north.argmin(),
        "centre": np.hypot(east - east.mean(), north - north.mean()).argmin(),
    }
    sites = np.arange(len(layout))
    return {
        name: np.lexsort((sites != start, layout.separation(start, sites)[0]))
        for name, start in starts.items()
    }


def saturation_onset(sizes: Ints, curve: Floats, share: float = 0.9) -> float:
    """The number of sites from which both parameters in ``curve`` stay above ``share`` of their last."""
    reached = np.logical_and.accumulate((curve >= share * curve[-1]).all(axis=1)[::-1])[::-1]
    return float(sizes[reached.argmax()]) if reached.any() else math.nan


def saturation_ratio(correlation: float) -> float:
    """Früh's law for a saturated parameter over a single site's (eq. 6). It jumps at r = 0.4."""
    return 20.0 ** (1 - correlation if correlation >= 0.4 else (0.6 - correlation) / 0.4)


def moving_mean(values: Floats, length: float) -> Floats:
    """The centred mean over ``length`` rows, over those present. A gap stays a gap.

    The outermost two rows count in part where the length is not an odd number.
    """
    present = ~np.isnan(values)
    inner = max(2 * math.floor((length - 1) / 2) + 1, 1)
    part = max(length - inner, 0) / 2

    def window_sum(rows: Floats) -> Floats:
        narrow, wide = (n * uniform_filter1d(rows, n, axis=0, mode="constant") for n in (inner, inner + 2))
        return narrow + part * (wide - narrow)

    return window_sum(np.where(present, values, 0)) / np.where(present, window_sum(present * 1.0), np.nan)


def correlation_matrix(values: Floats, min_rows: int = 20) -> Floats:
    """Pearson's r of each pair of columns, over the rows that both have; NaN if those are too few."""
    import pandas as pd

    # What is left of a constant after filtering is rounding noise, and has no correlation.
    return pd.DataFrame(values.round(12)).corr(min_periods=min_rows).to_numpy()


def filtered_correlations(values: Floats, length: float) -> tuple[Floats, Floats]:
    """Correlation matrices after a moving mean over ``length`` rows, and of what that takes away."""
    slow = moving_mean(values, length)
    return correlation_matrix(slow), correlation_matrix(values - slow)
