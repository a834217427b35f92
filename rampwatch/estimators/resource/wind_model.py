"""Wind speeds drawn for partly correlated Weibull sites (Früh 2015, sections 2.6 and 4).

Results have a row an hour and a column a site.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.typing import ArrayLike

from rampwatch.core.arrays import Floats
from rampwatch.estimators.resource.copula import mixing_matrix
from rampwatch.estimators.resource.wind import Weibull

TWO_YEARS_H = 17_544


def correlation_at(distance_m: ArrayLike) -> Floats:
    """The correlation of hourly wind speeds at two sites this far apart, as found in the UK.

    Früh gives no formula. This one follows the three values in his section 3.1: 0.9 for the closest
    pair, 0.5 at 200 to 300 km and 0.2 at 700 km.
    """
    return 0.9 * np.exp(-np.asarray(distance_m, dtype=float) / 450e3)


def mixture_weight(correlation: float) -> float:
    """The share of the reference wind in each site's wind (eq. 5)."""
    return math.acos(1 - 2 * correlation) / math.pi


def mixture_speeds(
    winds: Sequence[Weibull],
    correlation: float,
    rng: np.random.Generator,
    hours: int = TWO_YEARS_H,
    persistence_h: float = 0.0,
) -> Floats:
    """Früh's mixture of a common wind and each site's own (eq. 4).

    It keeps the mean speed, but narrows the distribution and only approximates the correlation.
    Hours are independent, as in the paper, unless ``persistence_h`` gives a correlation time.
    """
    z = _normals(rng, hours, len(winds) + 1, persistence_h)
    weight = mixture_weight(correlation)
    return np.column_stack(
        [
            weight * wind.from_normal(z[:, 0]) + (1 - weight) * wind.from_normal(own)
            for wind, own in zip(winds, z.T[1:], strict=True)
        ]
    )


def copula_speeds(
    winds: Sequence[Weibull],
    correlation: float | Floats,
    rng: np.random.Generator,
    hours: int = TWO_YEARS_H,
    persistence_h: float = 0.0,
) -> Floats:
    """Draw hourly wind speeds by a Gaussian copula, which keeps each site's distribution and Pearson's r.

    Parameters
    ----------
    winds
        Each site's distribution.
    correlation
        Of the speeds: one value for all pairs, or a matrix.
    rng
        The source of random numbers.
    hours
        The number of hours to draw; two years by default.
    persistence_h
        The correlation time, in hours; 0 makes hours independent.

    Returns
    -------
    Speeds in m/s, (hours, sites).

    References
    ----------
    Früh 2015, From local wind energy resource to national wind power production, section 2.6, whose mixture
    model this is an alternative to.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> speeds_ms = copula_speeds([Weibull(8, 2), Weibull(7, 2)], 0.5, rng)
    >>> round(float(np.corrcoef(speeds_ms.T)[0, 1]), 1)
    0.5
    """
    count = len(winds)
    shape = float(np.mean([wind.shape for wind in winds]))
    matrix = _normal_correlation(np.broadcast_to(correlation, (count, count)), shape)
    np.fill_diagonal(matrix, 1)
    z = _normals(rng, hours, count, persistence_h) @ mixing_matrix(matrix)
    return np.column_stack([wind.from_normal(own) for wind, own in zip(winds, z.T, strict=True)])


def _normal_correlation(correlation: Floats, shape: float) -> Floats:
    """The correlation that normal values need for the Weibull speeds made from them to have this one."""
    nodes, weights = hermegauss(32)
    weights /= weights.sum()
    wind = Weibull(1.0, shape)
    centred = wind.from_normal(nodes) - wind.mean_ms
    normal = np.linspace(-1, 1, 81)[:, None, None]
    other = wind.from_normal(normal * nodes[:, None] + np.sqrt(1 - normal**2) * nodes) - wind.mean_ms
    covariance = other @ weights @ (weights * centred)
    return np.interp(correlation, covariance / covariance[-1], normal.ravel())


def _normals(rng: np.random.Generator, hours: int, count: int, persistence_h: float) -> Floats:
    z = rng.standard_normal((hours, count))
    if persistence_h > 0:
        kept = math.exp(-1 / persistence_h)
        for hour in range(1, hours):
            z[hour] = kept * z[hour - 1] + math.sqrt(1 - kept**2) * z[hour]
    return z
