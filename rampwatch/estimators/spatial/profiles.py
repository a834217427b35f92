"""How unlike two daily profiles are, and whether that grows with distance (Kim et al. 2017, section 5)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rampwatch.core.arrays import Floats, Ints

DISTANCES = ("hellinger", "kullback_leibler", "divergence")
CORRELATIONS = ("spearman", "pearson", "kendall")
MIN_POINTS = 20


def hellinger(f: ArrayLike, g: ArrayLike) -> float:
    """½∫(√f − √g)² of two profiles taken as densities: 0 for the same shape, 1 for no overlap."""
    p, q = _densities(f, g)
    return float(((np.sqrt(p) - np.sqrt(q)) ** 2).sum() / 2)


def kullback_leibler(f: ArrayLike, g: ArrayLike) -> float:
    """∫f ln(f/g) of two profiles taken as densities. Infinite if g is zero where f is not."""
    p, q = _densities(f, g)
    lit = p != 0
    with np.errstate(divide="ignore"):
        return float((p[lit] * np.log(p[lit] / q[lit])).sum())


def divergence(f: ArrayLike, g: ArrayLike) -> float:
    """2∫(f − g)²/(f + g) of two profiles taken as densities: from 0 to 4."""
    p, q = _densities(f, g)
    lit = p + q != 0
    return float(2 * ((p - q)[lit] ** 2 / (p + q)[lit]).sum())


def _densities(f: ArrayLike, g: ArrayLike) -> tuple[Floats, Floats]:
    """Each scaled to a sum of 1 over the points that both have, with negative readings taken as 0."""
    both = np.maximum(np.array([f, g], dtype=float), 0)
    both = both[:, ~np.isnan(both).any(axis=0)]
    if not both.sum(axis=1).all():
        return np.full(1, np.nan), np.full(1, np.nan)
    p, q = both / both.sum(axis=1, keepdims=True)
    return p, q


def compare_profiles(f: Floats, g: Floats) -> dict[str, float]:
    """The three distances and three correlations, over the points both have; NaN where undefined."""
    from scipy import stats

    both = ~(np.isnan(f) | np.isnan(g))
    f, g = f[both], g[both]
    if len(f) < MIN_POINTS or np.ptp(f) == 0 or np.ptp(g) == 0:
        return dict.fromkeys(DISTANCES + CORRELATIONS, math.nan)
    return {
        "hellinger": hellinger(f, g),
        "kullback_leibler": kullback_leibler(f, g),
        "divergence": divergence(f, g),
        "spearman": float(np.corrcoef(stats.rankdata([f, g], axis=1))[0, 1]),
        "pearson": float(np.corrcoef(f, g)[0, 1]),
        "kendall": float(stats.kendalltau(f, g, method="asymptotic").statistic),
    }


@dataclass(frozen=True)
class Trend:
    """A straight line through a measure of pairs against their distance. NaN where there is none."""

    pairs: int
    intercept: float = math.nan
    slope_per_m: float = math.nan
    r2: float = math.nan
    p_value: float = math.nan
    """Of the t-test that the slope is zero, which takes the pairs as independent."""


def distance_trend(distance_m: Floats, measure: Floats) -> Trend:
    """The least-squares line through the pairs that have both numbers."""
    from scipy import stats

    known = np.isfinite(distance_m) & np.isfinite(measure)
    x, y = distance_m[known], measure[known]
    if len(x) < 3 or np.ptp(x) == 0 or np.ptp(y) < 1e-12:
        return Trend(len(x))
    line = stats.linregress(x, y)
    return Trend(len(x), float(line.intercept), float(line.slope), float(line.rvalue**2), float(line.pvalue))


def shuffled_p_value(
    distance_m: Floats,
    first: Ints,
    second: Ints,
    measure: Floats,
    rng: np.random.Generator,
    rounds: int = 999,
) -> float:
    """Mantel's test: how often shuffling the sites' positions gives as strong a trend.

    Pairs that share a site are not independent, so the t-test overstates significance; this doesn't.
    ``distance_m`` is the full matrix, and ``measure`` is that of the pairs (``first``, ``second``).
    """
    known = np.isfinite(measure)
    first, second, measure = first[known], second[known], measure[known]
    if len(measure) < 3 or np.ptp(distance_m[first, second]) == 0 or np.ptp(measure) < 1e-12:
        return math.nan
    places = np.tile(np.arange(len(distance_m)), (rounds + 1, 1))
    places[1:] = rng.permuted(places[1:], axis=1)
    apart = distance_m[places[:, first], places[:, second]]
    strength = np.abs(apart @ (measure - measure.mean())) / np.maximum(apart.std(axis=1), 1e-12)
    return float(np.mean(strength >= strength[0] * (1 - 1e-9)))
