"""Choosing delayed feedback's α and T: the pair that leaves the lowest flatness at 2 s."""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from rampwatch.control.feedback import flatness_lag, plant_steps
from rampwatch.core.arrays import Floats, Ints
from rampwatch.core.ticks import whole_ticks
from rampwatch.estimators.fluctuation.increments import Moments

ALPHAS = (0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5)


@njit(cache=True, nogil=True)
def output_moments(
    base: Floats, acted: Floats, plant: Floats, alphas: Floats, delays: Ints, release: float, fewest: int
) -> tuple[Floats, Floats]:
    """The output's std over the plant's, and its flatness, each (alphas, delays); ε is ``release`` × α.

    All series are increments. The output's is ``base`` + α (``release`` × delayed − present ``acted``), where
    ``acted`` is the plant's after the loop's response. So one pass for each delay gives every α.
    NaN where the output does not change, or has under ``fewest`` increments.
    """
    spread, flatness = np.full((2, len(alphas), len(delays)), np.nan)
    for j, delay in enumerate(delays):
        n = own = s20 = s11 = s02 = s40 = s31 = s22 = s13 = s04 = 0.0
        for t in range(delay, len(base)):
            a, b = base[t], release * acted[t - delay] - acted[t]
            if math.isnan(a + b + plant[t]):
                continue
            aa, ab, bb = a * a, a * b, b * b
            n, own, s20, s11, s02 = n + 1, own + plant[t] ** 2, s20 + aa, s11 + ab, s02 + bb
            s40, s31, s22, s13, s04 = (
                s40 + aa * aa,
                s31 + aa * ab,
                s22 + aa * bb,
                s13 + ab * bb,
                s04 + bb * bb,
            )
        for i, alpha in enumerate(alphas):
            s2 = s20 + alpha * (2 * s11 + alpha * s02)
            s4 = s40 + alpha * (4 * s31 + alpha * (6 * s22 + alpha * (4 * s13 + alpha * s04)))
            # Where the two terms cancel, what is left of the sums is rounding.
            if n >= fewest and s2 > 2e-5 * s20 and s2 * s2 > 0 and own > 0:
                spread[i, j], flatness[i, j] = math.sqrt(s2 / own), n * s4 / (s2 * s2)
    return spread, flatness


def flatness_grid(steps: Floats, alphas: Floats, delays: Ints, release: float, fewest: int) -> Floats:
    """The output's flatness, (alphas, delays), from the input's increments, for storage that acts at once."""
    return output_moments(steps, steps, steps, alphas, delays, release, fewest)[1]


@dataclass(frozen=True)
class Tuning:
    """The outcome of ``tune``. The best pair and its flatness are NaN for a series that never changes."""

    alphas: Floats
    delays_s: Floats
    grid: Floats
    """The output's flatness, (alphas, delays)."""
    lag_s: float
    flatness_before: float
    alpha: float
    delay_s: float
    flatness_after: float


def tune(
    power: ArrayLike, period_s: float = 1.0, alphas: ArrayLike = ALPHAS, delays_s: ArrayLike | None = None
) -> Tuning:
    """Find the α and delay of time-delayed feedback that leave a recording the lowest flatness, with ε = α.

    Parameters
    ----------
    power
        One series or (ticks, units), in any unit of power, with NaN where missing.
    period_s
        The time between ticks, in seconds.
    alphas
        The values of α to try.
    delays_s
        The delays to try, in seconds; by default 1 to 20 ticks.

    Returns
    -------
    A ``Tuning``: the best ``alpha`` and ``delay_s``, the flatness before and after, and the whole ``grid``.

    References
    ----------
    Anvari et al. 2016, Short term fluctuations of wind and solar power systems, section 5 and figure 15.

    Examples
    --------
    >>> power_w = [1000] * 50 + [400] * 50
    >>> best = tune(power_w, delays_s=[5])
    >>> best.alpha, best.flatness_after < best.flatness_before
    (0.5, True)
    """
    lag, shares = flatness_lag(period_s), np.array(alphas, dtype=float, ndmin=1)
    delays = np.arange(1, 21)
    if delays_s is not None:
        delays = np.array([whole_ticks(delay_s, period_s) for delay_s in np.ravel(delays_s)])
    steps = plant_steps(power, lag)
    grid = flatness_grid(steps, shares, delays, 1.0, 1)
    best = (math.nan, math.nan, math.nan)
    if np.isfinite(grid).any():
        i, j = np.unravel_index(np.nanargmin(grid), grid.shape)
        best = (float(shares[i]), float(delays[j] * period_s), float(grid[i, j]))
    return Tuning(
        shares,
        np.asarray(delays * period_s, dtype=float),
        grid,
        lag * period_s,
        float(Moments.of(steps).flatness),
        *best,
    )
