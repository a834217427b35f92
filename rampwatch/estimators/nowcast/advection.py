"""Forecasts the effect of moving clouds on a fleet, as a weighted sum of its cells' recent readings.

This is simple kriging in the frame of the clouds. A reading taken ``t`` seconds ago has since drifted
``v·t`` downwind, so the recent past of a few sensors is a map of the sky, and a forecast reads that
map where the sensors will be. The weights follow from the geometry and the motion, with no training.
"""

import math

import numpy as np

from rampwatch.core.arrays import Floats

RANGE_M = 1400.0
"""The distance over which the correlation of the sky falls to a quarter."""
EDGE_M = 15.0
"""The width of a shadow's edge: the field is smooth below this distance."""
CHANGE_MS = 1.7
"""Clouds change shape: a second's age counts as this many metres of distance."""
NOISE = 0.005
CALIBRATION = 0.02
"""A reading's noise and its bias, as shares of the sky's variance."""


def kriging_weights(
    centre_m: Floats, share: Floats, speed_ms: float, from_deg: float, lags_s: Floats, horizons_s: Floats
) -> Floats:
    """Weights by horizon, lag and cell for the change of Σ share × value from now.

    They apply to readings less the fleet's present value. ``lags_s`` starts at 0.
    """
    cells = len(centre_m)
    angle = math.radians(from_deg)
    velocity_ms = -speed_ms * np.array([math.sin(angle), math.cos(angle)])
    covariance = _covariance(centre_m, velocity_ms, np.concatenate([-lags_s, horizons_s]), -lags_s)
    among, ahead = covariance[: len(lags_s)], covariance[len(lags_s) :]
    wanted = share @ (ahead - among[0])
    # The noise of the present readings is part of the change from them.
    wanted[:, :cells] -= NOISE * share
    system = among.reshape(len(lags_s) * cells, -1)
    system.flat[:: len(system) + 1] += NOISE
    weights: Floats = np.linalg.solve(system, wanted.T)
    return weights.T.reshape(len(horizons_s), len(lags_s), cells)


def _covariance(centre_m: Floats, velocity_ms: Floats, first_s: Floats, second_s: Floats) -> Floats:
    """By first time and cell, with every cell at each of the second times in a row."""
    lag_s, which = np.unique(second_s - first_s[:, None], return_inverse=True)
    cells, apart_m = len(centre_m), (centre_m - centre_m[:, None]).reshape(-1, 2)
    # |apart − v·lag|² + (CHANGE_MS·lag)² + EDGE_M² is a polynomial in the lag.
    by_lag = np.add.outer(lag_s * (velocity_ms @ velocity_ms + CHANGE_MS**2), -2 * (apart_m @ velocity_ms))
    by_lag *= lag_s[:, None]
    by_lag += np.vecdot(apart_m, apart_m) + EDGE_M**2
    np.sqrt(by_lag, out=by_lag)
    by_lag += RANGE_M - EDGE_M
    np.divide(RANGE_M**2, np.square(by_lag, out=by_lag), out=by_lag)
    # The 1 stands for the sky's unknown mean.
    by_lag += 1 + CALIBRATION * np.eye(cells).ravel()
    blocks = by_lag.reshape(-1, cells, cells)[which.reshape(len(first_s), -1)]
    return blocks.transpose(0, 2, 1, 3).reshape(len(first_s), cells, -1)
