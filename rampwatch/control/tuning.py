"""Choosing delayed feedback's α and T: the pair that leaves the lowest flatness at 2 s."""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from rampwatch.arrays import Floats, Ints
from rampwatch.control.feedback import flatness_lag, plant_steps
from rampwatch.estimators.increments import Moments
from rampwatch.estimators.window import whole_ticks

ALPHAS = (0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5)


@njit(cache=True, nogil=True)
def flatness_grid(steps: Floats, alphas: Floats, delays: Ints, release: float, fewest: int) -> Floats:
    """The output's flatness, (alphas, delays), from the input's increments; ε is ``release`` × α.

    An increment of the output is (1 − α) now + ε then, so one pass for each delay gives every α.
    NaN where the output does not change, or has under ``fewest`` increments.
    """
    flatness = np.full((len(alphas), len(delays)), np.nan)
    for j, delay in enumerate(delays):
        n = s20 = s11 = s02 = s40 = s31 = s22 = s13 = s04 = 0.0
        for t in range(delay, len(steps)):
            now, then = steps[t], steps[t - delay]
            if math.isnan(now + then):
                continue
            nn, nt, tt = now * now, now * then, then * then
            n, s20, s11, s02 = n + 1, s20 + nn, s11 + nt, s02 + tt
            s40, s31, s22, s13, s04 = (
                s40 + nn * nn,
                s31 + nn * nt,
                s22 + nn * tt,
                s13 + nt * tt,
                s04 + tt * tt,
            )
        for i, alpha in enumerate(alphas):
            a, b = 1 - alpha, release * alpha
            s2 = a * a * s20 + 2 * a * b * s11 + b * b * s02
            s4 = a**4 * s40 + 4 * a**3 * b * s31 + 6 * (a * b) ** 2 * s22 + 4 * a * b**3 * s13 + b**4 * s04
            # Where the two terms cancel, what is left of the sums is rounding.
            if n >= fewest and s2 > 1e-5 * (s20 + s02) and s2 * s2 > 0:
                flatness[i, j] = n * s4 / (s2 * s2)
    return flatness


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
    """Try every α with every delay (by default 1 to 20 ticks) on a recording, with ε = α.

    ``power`` is one series or (ticks, units), with NaN where missing.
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
