"""Days sorted into low, medium and high fluctuation (Perpiñán et al. 2013, §3.4)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rampwatch.core.arrays import Bools, Floats, Ints

CLASSES = ("low", "medium", "high")
MIN_DAYS = 3 * len(CLASSES)
STARTS = 20
_MAX_POWER = 3.0


@dataclass(frozen=True, eq=False)
class DayModel:
    """Box-Cox powers, scales and medoids, with what they make of the days they were fitted on."""

    floor: Floats
    """Each feature's smallest positive value, which stands in for zero and less."""
    unit: Floats
    power: Floats
    centre: Floats
    spread: Floats
    medoids: Floats
    """The transformed features of the typical day of each class, from low to high."""
    typical: Ints
    """The rows of those days."""
    labels: Ints
    """Each day's position in ``CLASSES``."""
    silhouettes: Floats

    @property
    def silhouette(self) -> float:
        """The mean silhouette width: near 1 for classes well apart, near 0 for arbitrary ones."""
        return float(self.silhouettes.mean())

    def transform(self, features: ArrayLike) -> Floats:
        """Features in the space where distances are taken."""
        return (box_cox(np.maximum(features, self.floor) / self.unit, self.power) - self.centre) / self.spread

    def classify(self, features: ArrayLike) -> int:
        """The position in ``CLASSES`` of the medoid nearest to one day, by the features it has."""
        return int(np.nansum((self.medoids - self.transform(features)) ** 2, axis=1).argmin())


def box_cox(values: Floats, power: ArrayLike) -> Floats:
    """(x^power − 1) / power, which is ln x at power 0."""
    nonzero = np.where(np.abs(power) < 1e-12, 1e-12, power)
    return np.expm1(nonzero * np.log(values)) / nonzero


def box_cox_power(values: Floats) -> Floats:
    """The most likely Box-Cox power of each column of positive values, within ±3."""
    # Over its geometric mean, a column's likelihood depends on the transformed variance alone.
    scaled = values / np.exp(np.log(values).mean(axis=0))
    low, high = np.full(values.shape[1], -_MAX_POWER), np.full(values.shape[1], _MAX_POWER)
    for _ in range(20):
        middle = (low + high) / 2
        rising = box_cox(scaled, middle + 1e-6).var(axis=0) > box_cox(scaled, middle - 1e-6).var(axis=0)
        low, high = np.where(rising, low, middle), np.where(rising, middle, high)
    return (low + high) / 2


def comparable_days(ticks: Floats, features: Floats) -> tuple[Bools, Bools]:
    """The days and the features to fit on, given each day's ticks of data and features, NaN if unknown.

    A day with under half the usual data, and a feature that over a fifth of the days lack, would mislead.
    """
    days = ticks >= np.median(ticks) / 2
    kept = np.isfinite(features[days]).mean(axis=0) >= 0.8
    return days & np.isfinite(features[:, kept]).all(axis=1), kept


def fit_day_classes(features: ArrayLike, variances: Sequence[int]) -> DayModel:
    """Partition days around three medoids, the best of 20 seeded starts.

    ``features`` has a row a day, and ``variances`` names its columns that are wavelet variances,
    which put the classes in order. Each feature is Box-Cox transformed and scaled by its mean
    absolute deviation. Raises ValueError, with the reason, if the days don't allow it.
    """
    import kmedoids

    days = np.asarray(features, dtype=float)
    if len(days) < MIN_DAYS:
        raise ValueError(
            f"classes need {MIN_DAYS} days, and there {'is' if len(days) == 1 else 'are'} {len(days)}"
        )
    if not np.isfinite(days).all():
        raise ValueError("a day lacks a feature")
    if not len(variances):
        raise ValueError("too many days lack wavelet variances, which gaps in the data prevent")
    floor = np.where(days > 0, days, np.inf).min(axis=0)
    floor[np.isinf(floor)] = 1.0
    positive = np.maximum(days, floor)
    unit = np.exp(np.log(positive).mean(axis=0))
    power = box_cox_power(positive)
    transformed = box_cox(positive / unit, power)
    centre = transformed.mean(axis=0)
    spread = np.abs(transformed - centre).mean(axis=0)
    # A constant feature is given no weight.
    spread[spread < 1e-9] = math.inf
    points = (transformed - centre) / spread
    if len(np.unique(points.round(6), axis=0)) < len(CLASSES):
        raise ValueError("the days are too much alike to fall into classes")

    distances = np.zeros((len(days), len(days)))
    for column in points.T:
        distances += (column[:, None] - column) ** 2
    np.sqrt(distances, out=distances)
    random = np.random.default_rng(0)
    starts = [random.choice(len(days), len(CLASSES), replace=False) for _ in range(STARTS)]
    best = min((kmedoids.fasterpam(distances, start, n_cpu=1) for start in starts), key=lambda run: run.loss)
    medoids = np.array(best.medoids, dtype=np.int64)
    typical = medoids[np.argsort(points[medoids][:, list(variances)].mean(axis=1), kind="stable")]
    labels = distances[:, typical].argmin(axis=1)
    silhouettes = kmedoids.silhouette(distances, labels, samples=True, n_cpu=1)[1]
    return DayModel(
        floor, unit, power, centre, spread, points[typical], typical, labels, np.array(silhouettes)
    )
