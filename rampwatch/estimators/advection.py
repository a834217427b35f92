"""What moving clouds will do to a fleet, as a weighted sum of what its cells have seen.

This is simple kriging in the frame of the clouds. A reading taken ``t`` seconds ago has since drifted
``v·t`` downwind, so the recent past of a few sensors is a map of the sky, and a forecast reads that
map where the sensors will be. The weights follow from the geometry and the motion, with no training.
"""

import math

import numba
import numpy as np
import scipy.linalg

from rampwatch.arrays import Floats

RANGE_M = 1000.0
"""The distance over which the correlation of the sky falls to 1/e."""
EDGE_M = 20.0
"""The width of a shadow's edge: the field is smooth below this distance."""
CHANGE_MS = 1.5
"""Clouds change shape: a second's age counts as this many metres of distance."""
NOISE = 0.01
"""A reading's noise, and also its lasting calibration error, as parts of the sky's variance."""


def kriging_weights(
    centre_m: Floats,
    share: Floats,
    radius_m: float,
    speed_ms: float,
    from_deg: float,
    lags_s: Floats,
    horizons_s: Floats,
) -> Floats:
    """Weights by horizon, lag and cell for the change of Σ share × value from now.

    They apply to readings less the fleet's present value. ``lags_s`` starts at 0, and ``radius_m``
    is the size of a cell.
    """
    cells = len(centre_m)
    angle = math.radians(from_deg)
    velocity_ms = -speed_ms * np.array([math.sin(angle), math.cos(angle)])
    edge_m = math.hypot(EDGE_M, radius_m)
    among = _covariance(centre_m, velocity_ms, -lags_s, -lags_s, edge_m)
    ahead = _covariance(centre_m, velocity_ms, horizons_s, -lags_s, edge_m)
    wanted = share @ (ahead - among[0]).reshape(len(horizons_s), cells, -1)
    system = among.reshape(len(lags_s) * cells, -1)
    system[np.diag_indices_from(system)] += NOISE
    # The noise of the present readings is part of the change from them.
    wanted[:, :cells] -= NOISE * share
    factor = scipy.linalg.cho_factor(system, overwrite_a=True, check_finite=False)
    weights = scipy.linalg.cho_solve(factor, wanted.T, check_finite=False)
    return np.asarray(weights.T).reshape(len(horizons_s), len(lags_s), cells)


@numba.njit(cache=True, nogil=True)
def _covariance(
    centre_m: Floats, velocity_ms: Floats, first_s: Floats, second_s: Floats, edge_m: float
) -> Floats:
    """Between every cell at each of the first times and every cell at each of the second."""
    cells = len(centre_m)
    result = np.empty((len(first_s), cells, len(second_s), cells))
    for a in range(len(first_s)):
        for i in range(cells):
            for b in range(len(second_s)):
                lag_s = second_s[b] - first_s[a]
                blur = (CHANGE_MS * lag_s) ** 2 + edge_m**2
                for j in range(cells):
                    east = centre_m[j, 0] - centre_m[i, 0] - velocity_ms[0] * lag_s
                    north = centre_m[j, 1] - centre_m[i, 1] - velocity_ms[1] * lag_s
                    distance_m = math.sqrt(east * east + north * north + blur) - edge_m
                    # The 1 stands for the sky's unknown mean.
                    result[a, i, b, j] = 1 + math.exp(-distance_m / RANGE_M)
                result[a, i, b, i] += NOISE
    return result
