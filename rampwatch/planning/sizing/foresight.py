"""A lower bound on storage: what a controller with perfect foresight would need."""

import math

import numpy as np

from rampwatch.control.compliance import BLOCK_MEAN, ENDPOINT, RampRule
from rampwatch.core.arrays import Floats, Ints

BLOCKS_A_WINDOW = 6
PIECE_BLOCKS, OVERLAP_BLOCKS = 720, 180


def foresight_bound(
    ticks: Ints, plant_w: Floats, rule: RampRule, period_s: float, curtail: bool = False
) -> tuple[float, float]:
    """The least energy in J, and the least power in W, with which any controller could keep the rule.

    Each is a linear programme for lossless storage that knows the future. It works on block means, in
    overlapping pieces that may start at any charge. Both only relax the problem, so these are lower bounds.
    """
    block = rule.window if rule.definition == BLOCK_MEAN else math.ceil(rule.window / BLOCKS_A_WINDOW)
    while rule.definition == ENDPOINT and rule.window % block:
        block -= 1
    lags = np.arange(1, rule.window // block + 1)
    in_window = lags == lags[-1] if rule.definition == ENDPOINT else np.ones(len(lags), dtype=bool)
    steps_w = rule.step_w * block * lags
    up_w, down_w = (
        np.minimum(np.where(in_window, way_w, np.inf), steps_w) for way_w in (rule.up_w, rule.down_w)
    )

    # Blocks end at multiples of their length; one that lacks a tick ends a stretch.
    number, first, size = np.unique((ticks - 1) // block, return_index=True, return_counts=True)
    mean_w = np.add.reduceat(plant_w, first) / block
    whole = (size == block) & np.isfinite(mean_w)
    energy_j = power_w = 0.0
    for stretch_w in np.split(mean_w[whole], np.flatnonzero(np.diff(number[whole]) > 1) + 1):
        for start in range(0, max(len(stretch_w) - OVERLAP_BLOCKS, 1), PIECE_BLOCKS - OVERLAP_BLOCKS):
            least = _least_storage(stretch_w[start : start + PIECE_BLOCKS], lags, up_w, down_w, curtail)
            energy_j, power_w = max(energy_j, least[0] * block * period_s), max(power_w, least[1])
    return energy_j, power_w


def _least_storage(
    mean_w: Floats, lags: np.ndarray, up_w: Floats, down_w: Floats, curtail: bool
) -> tuple[float, float]:
    """Energy in watt-blocks, and power, for one piece. The unknowns are charge, curtailment and the size."""
    from scipy import sparse
    from scipy.optimize import linprog

    count = len(mean_w)
    one = sparse.eye_array(count, format="csr")
    rises = [
        (sign * (one[lag:] - one[:-lag]), limit_w)
        for sign, limits_w in ((1, up_w), (-1, down_w))
        for lag, limit_w in zip(lags, limits_w, strict=True)
        if lag < count and limit_w < math.inf
    ]
    if not any((rise @ mean_w > limit_w).any() for rise, limit_w in rises):
        return 0.0, 0.0
    scale_w = np.ptp(mean_w)
    rise = sparse.vstack([rise for rise, _ in rises])
    spare = (np.concatenate([np.full(r.shape[0], limit_w) for r, limit_w in rises]) - rise @ mean_w) / scale_w
    charge = sparse.eye_array(count + 1, format="csr")
    given = charge[:-1] - charge[1:]
    bounds = [(0, None)] * (count + 1) + [(0, None if curtail else 0)] * count + [(0, None)]
    least = []
    for sized in (charge, sparse.vstack([given, -given])):
        rows = sparse.block_array([[rise @ given, -rise, None], [sized, None, -np.ones((sized.shape[0], 1))]])
        cost = np.append(np.zeros(2 * count + 1), 1.0)
        found = linprog(cost, rows, np.append(spare, np.zeros(sized.shape[0])), bounds=bounds)
        least.append(float(found.fun * scale_w) if found.success else 0.0)
    return least[0], least[1]
