"""What the controllers are measured against: two textbook rules, and perfect foresight."""

import math

import numpy as np
from numba import njit

from rampwatch.arrays import Floats
from rampwatch.control.battery import BatterySpec, committed_soc, deliver, feasible
from rampwatch.control.compliance import BLOCK_MEAN, ENDPOINT, RampRule, push
from rampwatch.control.dispatch import (
    ADDED_W,
    INDEX,
    POWER_W,
    SHIFT_W,
    VIOLATION,
    Memory,
    carry_over,
    judge_output,
)
from rampwatch.control.limiter import HAIR

BLOCKS_A_WINDOW = 6
PIECE_BLOCKS, OVERLAP_BLOCKS = 720, 180


@njit(cache=True, nogil=True)
def run_baseline(
    spec: BatterySpec, rule: RampRule, memory: Memory, ticks: Floats, average: int, return_s: float
) -> Floats:
    """Outcomes of a moving average over ``average`` ticks or, if that is 0, of a slew limiter.

    Either steers back to half charge with the time constant ``return_s``.
    """
    outcomes = np.zeros((len(ticks), 7))
    up_w = min(rule.up_w / rule.window, rule.step_w) * (1 - HAIR)
    down_w = min(rule.down_w / rule.window, rule.step_w) * (1 - HAIR)
    # The average is kept less the shifts of sensors leaving or joining, which must not count in it.
    averaged_w, total_w, shifted_w, count = np.zeros(max(average, 1)), 0.0, 0.0, 0
    for t in range(len(ticks)):
        tick = ticks[t]
        carry_over(spec, memory, tick)
        power_w, setpoint_w = tick[POWER_W], 0.0
        shifted_w += tick[SHIFT_W]
        if math.isnan(power_w) or (t > 0 and tick[INDEX] > ticks[t - 1, INDEX] + 1):
            count = 0
        if not math.isnan(power_w):
            soc = committed_soc(spec, memory.charge[0], memory.pending_w)
            wanted_w = power_w + (soc - (spec.soc_min + spec.soc_max) / 2) * spec.capacity_j / return_s
            if average:
                if count == 0:
                    averaged_w[:] = power_w - shifted_w
                    total_w = averaged_w.sum()
                total_w += power_w - shifted_w - averaged_w[count % average]
                averaged_w[count % average] = power_w - shifted_w
                wanted_w += total_w / average + shifted_w - power_w
                count += 1
            wanted_w = max(wanted_w, min(power_w, 0.0))
            last_w = memory.planned_w[0]
            if average == 0 and not math.isnan(last_w):
                wanted_w = min(max(wanted_w, last_w - down_w), last_w + up_w)
            setpoint_w, _ = feasible(spec, soc, wanted_w - power_w)
        push(memory.planned_w[:1], power_w + setpoint_w)
        outcomes[t, ADDED_W] = deliver(spec, memory.charge, memory.pending_w, setpoint_w)
        _, outcomes[t, VIOLATION] = judge_output(rule, memory, tick, outcomes[t, ADDED_W])
    return outcomes


def foresight_bound(
    ticks: Floats, rule: RampRule, period_s: float, curtail: bool = False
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
    number, first, size = np.unique((ticks[:, INDEX] - 1) // block, return_index=True, return_counts=True)
    mean_w = np.add.reduceat(ticks[:, POWER_W] - np.cumsum(ticks[:, SHIFT_W]), first) / block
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
