"""A lower bound on storage: what a controller with perfect foresight would need."""

import math
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from rampwatch.control.compliance import BLOCK_MEAN, ENDPOINT, RampRule
from rampwatch.core.arrays import Floats, Ints

BLOCKS_A_WINDOW = 6
PIECE_BLOCKS, OVERLAP_BLOCKS = 720, 180
_RANKED_PIECES = 256

Limits = list[tuple[int, int, float]]
"""Each is 1 for a rise or −1 for a fall, a lag in blocks, and the largest change over that lag."""


def foresight_bound(
    plant: Iterable[tuple[Ints, Floats]], rule: RampRule, period_s: float, curtail: bool = False
) -> tuple[float, float]:
    """The least energy in J, and the least power in W, with which any controller could keep the rule.

    ``plant`` gives tick numbers and power, in parts of any length. Each bound is for lossless storage that
    knows the future. It works on block means, in overlapping pieces that may start at any charge. Both only
    relax the problem, so these are lower bounds.
    """
    if curtail:
        return 0.0, 0.0  # The plant could be held to its lowest power throughout.
    block = rule.window if rule.definition == BLOCK_MEAN else math.ceil(rule.window / BLOCKS_A_WINDOW)
    while rule.definition == ENDPOINT and rule.window % block:
        block -= 1
    longest, limits = rule.window // block, []
    for sign, way_w in ((1, rule.up_w), (-1, rule.down_w)):
        for lag in range(1, longest + 1):
            in_window = lag == longest or rule.definition != ENDPOINT
            if (limit_w := min(way_w if in_window else math.inf, rule.step_w * block * lag)) < math.inf:
                limits.append((sign, lag, limit_w))

    pieces = (piece for piece in _pieces(_block_means(plant, block)) if not _keeps(piece, limits))
    energy = power_w = 0.0
    while some := list(islice(pieces, _RANKED_PIECES)):
        power_w = max(power_w, *(_least_power_w(piece, limits) for piece in some))
        # The linear programme is slow, and of no use where a moving average needs less than the bound.
        for enough, k in sorted(((_enough_energy(p, limits), k) for k, p in enumerate(some)), reverse=True):
            if enough > energy:
                energy = max(energy, _least_energy(some[k], limits))
    return energy * block * period_s, power_w


def _block_means(plant: Iterable[tuple[Ints, Floats]], block: int) -> Iterator[tuple[Ints, Floats]]:
    """The numbers and means of the blocks that lack no tick. Blocks end at multiples of their length."""
    ticks, plant_w = np.empty(0, np.int64), np.empty(0)
    for more_ticks, more_w in plant:
        ticks, plant_w = np.append(ticks, more_ticks), np.append(plant_w, more_w)
        numbers = (ticks - 1) // block
        first = np.flatnonzero(np.diff(numbers, prepend=numbers[0] - 1))
        size, mean_w = np.diff(first, append=len(ticks)), np.add.reduceat(plant_w, first) / block
        whole = (size == block) & np.isfinite(mean_w)
        yield numbers[first][whole], mean_w[whole]
        unfinished = first[-1] if size[-1] < block else len(ticks)
        ticks, plant_w = ticks[unfinished:], plant_w[unfinished:]


def _pieces(blocks: Iterable[tuple[Ints, Floats]]) -> Iterator[Floats]:
    """Overlapping pieces of each unbroken stretch of blocks."""
    held_w, expected = np.empty(0), None
    for numbers, mean_w in blocks:
        for part in np.split(np.arange(len(numbers)), np.flatnonzero(np.diff(numbers) > 1) + 1):
            if not len(part):
                continue
            if numbers[part[0]] != expected:
                yield held_w
                held_w = np.empty(0)
            held_w, expected = np.append(held_w, mean_w[part]), numbers[part[-1]] + 1
            while len(held_w) > PIECE_BLOCKS:
                yield held_w[:PIECE_BLOCKS]
                held_w = held_w[PIECE_BLOCKS - OVERLAP_BLOCKS :]
    yield held_w


def _keeps(output_w: Floats, limits: Limits) -> bool:
    return not any((sign * (output_w[lag:] - output_w[:-lag]) > most_w).any() for sign, lag, most_w in limits)


def _least_power_w(mean_w: Floats, limits: Limits) -> float:
    """Half the widest gap between the plant and the highest output under it that keeps the limits."""
    under_w, before_w = mean_w.copy(), np.full(len(mean_w), np.inf)
    while (under_w < before_w).any():
        before_w = under_w.copy()
        for sign, lag, most_w in limits:
            along_w = under_w[::sign]
            along_w[lag:] = np.minimum(along_w[lag:], along_w[:-lag] + most_w)
    return float((mean_w - under_w).max() / 2)


def _enough_energy(mean_w: Floats, limits: Limits) -> float:
    """What a centred moving average takes, in watt-blocks, if it is just long enough to keep the limits."""
    output_w, half = mean_w, 0
    while not _keeps(output_w, limits):
        half += 1 + half // 8
        if half > len(mean_w):
            return math.inf
        totals = np.cumsum(np.pad(mean_w, (half + 1, half), "edge"))
        output_w = (totals[2 * half + 1 :] - totals[: len(mean_w)]) / (2 * half + 1)
    return float(np.ptp(np.append(0.0, np.cumsum(mean_w - output_w))))


def _least_energy(mean_w: Floats, limits: Limits) -> float:
    """In watt-blocks. The unknowns of the linear programme are the charge at each block, and the size."""
    from scipy import sparse
    from scipy.optimize import linprog

    count, scale_w = len(mean_w), np.ptp(mean_w)
    one, charge = (sparse.eye_array(size, format="csr") for size in (count, count + 1))
    limits = [limit for limit in limits if limit[1] < count]
    rise = sparse.vstack([sign * (one[lag:] - one[:-lag]) for sign, lag, _ in limits])
    spare = np.concatenate([np.full(count - lag, most_w) for _, lag, most_w in limits]) - rise @ mean_w
    rows = sparse.block_array([[rise @ (charge[:-1] - charge[1:]), None], [charge, -np.ones((count + 1, 1))]])
    found = linprog(
        np.append(np.zeros(count + 1), 1.0), rows, np.append(spare / scale_w, np.zeros(count + 1))
    )
    return float(found.fun * scale_w) if found.success else 0.0
