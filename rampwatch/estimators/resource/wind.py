"""From wind speed to power at one site: Weibull resource, shear and power curve (Früh 2015, section 2)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import log_ndtr

from rampwatch.core.arrays import Floats

HUB_HEIGHT_M = 80.0
ROUGHNESS_M = 0.03


@dataclass(frozen=True)
class Weibull:
    """The Weibull distribution of wind speed.

    Parameters
    ----------
    scale_ms
        The scale c, in m/s.
    shape
        The shape k; 2 gives the Rayleigh distribution.

    References
    ----------
    Früh 2015, From local wind energy resource to national wind power production, eq. 1.

    Examples
    --------
    >>> round(Weibull(scale_ms=8, shape=2).mean_ms, 2)
    7.09
    """

    scale_ms: float
    shape: float

    @classmethod
    def from_mean(cls, mean_ms: float, shape: float) -> "Weibull":
        """The distribution with this mean speed."""
        return cls(mean_ms / math.gamma(1 + 1 / shape), shape)

    @property
    def mean_ms(self) -> float:
        return self.scale_ms * math.gamma(1 + 1 / self.shape)

    def density(self, speed_ms: ArrayLike) -> Floats:
        """The probability per m/s."""
        ratio = np.asarray(speed_ms, dtype=float) / self.scale_ms
        return self.shape / self.scale_ms * ratio ** (self.shape - 1) * np.exp(-(ratio**self.shape))

    def from_normal(self, z: Floats) -> Floats:
        """The speeds that have the same quantiles as these standard normal values."""
        return self.scale_ms * (-log_ndtr(-z)) ** (1 / self.shape)


def fit_weibull(speed_ms: ArrayLike) -> Weibull:
    """Fit a Weibull distribution to wind speeds, by maximum likelihood.

    Parameters
    ----------
    speed_ms
        Wind speeds in m/s. Only those above zero count.

    Returns
    -------
    A ``Weibull``, with NaN in both fields if the speeds hardly vary.

    References
    ----------
    Früh 2015, From local wind energy resource to national wind power production, section 2.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> wind = fit_weibull(8 * rng.weibull(2, 10_000))
    >>> round(wind.scale_ms), round(wind.shape)
    (8, 2)
    """
    speed = np.asarray(speed_ms, dtype=float).ravel()
    speed = speed[np.isfinite(speed) & (speed > 0)]
    if speed.size < 2:
        return Weibull(math.nan, math.nan)
    # Relative to the largest, so that no power overflows.
    log = np.log(speed / speed.max())

    def score(shape: float) -> float:
        return float(np.average(log, weights=np.exp(shape * log)) - log.mean() - 1 / shape)

    if score(1000) <= 0:
        return Weibull(math.nan, math.nan)
    shape = brentq(score, 1e-4, 1000)
    return Weibull(float(speed.max() * np.exp(shape * log).mean() ** (1 / shape)), shape)


def shear_factor(
    height_m: float = 10.0, hub_height_m: float = HUB_HEIGHT_M, roughness_m: float = ROUGHNESS_M
) -> float:
    """Speed at the hub over speed at the anemometer, in a logarithmic profile (eq. 2)."""
    return math.log(hub_height_m / roughness_m) / math.log(height_m / roughness_m)


@dataclass(frozen=True)
class PowerCurve:
    """A wind turbine's power curve. Call it with speeds in m/s for the output as a share of rated power.

    Parameters
    ----------
    cut_in_ms, rated_ms, cut_out_ms
        The speeds, in m/s, at which output starts, reaches rated power, and stops.
    exponent
        Between cut-in and rated speed, output rises with this power of the speed.

    References
    ----------
    Früh 2015, From local wind energy resource to national wind power production, section 2.

    Examples
    --------
    >>> PowerCurve()([3, 8, 12, 26]).round(2).tolist()
    [0.0, 0.27, 1.0, 0.0]
    """

    cut_in_ms: float = 4.0
    rated_ms: float = 12.0
    cut_out_ms: float = 25.0
    exponent: float = 3.0

    def __call__(self, speed_ms: ArrayLike) -> Floats:
        speed = np.asarray(speed_ms, dtype=float)
        low, high = self.cut_in_ms**self.exponent, self.rated_ms**self.exponent
        rising = (np.clip(speed, self.cut_in_ms, self.rated_ms) ** self.exponent - low) / (high - low)
        return np.where(speed > self.cut_out_ms, 0.0, rising)
