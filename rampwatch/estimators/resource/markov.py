"""Markov chains of first or higher order over the levels of a signal (Kim et al. 2017, section 3)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit

from rampwatch.core.arrays import Bools, Floats, Ints

# A history seen less often than this is unreliable, and a shorter one is used in its place.
MIN_SEEN = 8
# The most probabilities kept for each order. Beyond that, only the most frequent histories are kept.
_MAX_CELLS = 2_000_000
# The resolution of a path's running sum, and the tolerance on its total, both in grid points.
_SUM_POINTS = 512
_SLACK_POINTS = 1.5


def quantise(values: Floats, count: int) -> tuple[Floats, Ints]:
    """The mean of each occupied one of ``count`` equal bins, and every value's state (−1 for NaN)."""
    known = ~np.isnan(values)
    seen = values[known]
    # A few wild readings must not take most of the bins, so the outermost ones are open-ended.
    low, high = np.quantile(seen, [0.0005, 0.9995])
    edges = np.linspace(low, high, count + 1)[1:-1]
    _, occupied = np.unique(np.searchsorted(edges, seen), return_inverse=True)
    states = np.full(values.shape, -1)
    states[known] = occupied
    return np.bincount(occupied, seen) / np.bincount(occupied), states


@dataclass(frozen=True, eq=False)
class Chain:
    """Transition probabilities from every history of up to ``order`` states that was seen often enough."""

    levels: Floats
    """The value of each state, ascending."""
    order: int
    histories: Ints
    """Ascending. The digits, in base states + 1, are the states counted from 1, the latest one last."""
    rows: Floats
    """For each history, the probability of each next state."""
    occupancy: Floats
    """The share of time spent in each state."""

    @property
    def matrix(self) -> Floats:
        """The first-order transition matrix (eq. 2)."""
        return self.rows[: len(self.levels)]


def learn_chain(
    levels: Floats, states: Ints, order: int = 1, where: Bools | None = None, prior: Chain | None = None
) -> Chain:
    """Count the transitions down each column of ``states``. None spans a gap.

    ``where`` picks the transitions by the step at which they end. A ``prior`` adds the weight of one
    transition to each first-order row, so that a chain learned from part of the data has a way out of
    every state.
    """
    count = len(levels)
    if order < 1 or (count + 1) ** order >= 2**63:
        raise ValueError(f"a chain of {count} states can't be of order {order}")
    usable = (states >= 0) if where is None else (states >= 0) & where
    occupancy = np.bincount(states[usable], minlength=count) / usable.sum()
    history = np.zeros_like(states)
    histories, tallies = [], []
    for back in range(1, order + 1):
        earlier = np.full_like(states, -1)
        earlier[back:] = states[:-back]
        usable = usable & (earlier >= 0)
        history += (earlier + 1) * (count + 1) ** (back - 1)
        if back == 1:
            kept = np.arange(1, count + 1)
        else:
            found, times = np.unique(history[usable], return_counts=True)
            frequent = np.argsort(-times, kind="stable")[: _MAX_CELLS // count]
            kept = np.sort(found[frequent[times[frequent] >= MIN_SEEN]])
            usable = usable & np.isin(history, kept)
        cells = np.searchsorted(kept, history[usable]) * count + states[usable]
        histories.append(kept)
        tallies.append(np.bincount(cells, minlength=len(kept) * count).reshape(-1, count))
    rows = np.concatenate(tallies).astype(float)
    if prior is not None:
        rows[:count] += prior.matrix
    # A state seen only just before a gap was never left; it behaves like the nearest one that was.
    left = np.flatnonzero(rows[:count].any(axis=1))
    rows[:count] = rows[left[np.abs(levels[:, None] - levels[left]).argmin(axis=1)]]
    return Chain(levels, order, np.concatenate(histories), rows / rows.sum(axis=1, keepdims=True), occupancy)


class Bridge:
    """Draws stretches of a chain, each given the mean that it must have.

    Every step is drawn from a cumulative row, as in Kim's section 3, after each next state has been
    weighted by the likelihood of reaching the mean from there. A path is so made only of transitions
    that were seen, and its mean typically misses by under 1 % of the levels' range.
    """

    def __init__(self, chain: Chain, steps: int) -> None:
        self.chain = chain
        self._steps = steps
        self._spacing = steps * max(float(np.ptp(chain.levels)), 1e-9) / (_SUM_POINTS - 1)

    @cached_property
    def _likelihood(self) -> Floats:
        """[n, j, s] is the likelihood that state j and the next n sum to s points above the lowest level."""
        rise = (self.chain.levels - self.chain.levels[0]) / self._spacing
        remainder = np.arange(_SUM_POINTS) - rise[:, None]
        below = np.clip(np.floor(remainder).astype(int), 0, _SUM_POINTS - 2)
        part = np.clip(remainder - below, 0, 1)
        overshoot = np.exp(np.minimum(remainder, 0) / _SLACK_POINTS)
        table = np.empty((self._steps, *remainder.shape))
        table[0] = np.exp(-np.abs(remainder) / _SLACK_POINTS)
        for n in range(1, self._steps):
            ahead = self.chain.matrix @ table[n - 1]
            lower, upper = np.take_along_axis(ahead, below, 1), np.take_along_axis(ahead, below + 1, 1)
            table[n] = overshoot * (lower + part * (upper - lower))
        return table

    def draw(self, history: Ints, mean: Floats, weights: Floats, uniform: Floats) -> tuple[Floats, Ints]:
        """A path in each column, and the histories to go on from.

        ``history`` is 0 for a fresh start. ``mean`` is weighted by ``weights``; a step of weight 0 is
        skipped, and is 0 in the result. ``uniform`` holds a random number in [0, 1) for each step.
        """
        chain, history = self.chain, history.copy()
        path = _draw(
            chain.levels,
            chain.histories,
            chain.rows,
            chain.occupancy,
            (len(chain.levels) + 1) ** (chain.order - 1),
            self._likelihood,
            self._spacing,
            history,
            mean,
            np.ascontiguousarray(weights),
            np.ascontiguousarray(uniform),
        )
        return path, history


@njit(cache=True, nogil=True)
def _draw(
    levels: Floats,
    histories: Ints,
    rows: Floats,
    occupancy: Floats,
    memory: int,
    likelihood: Floats,
    spacing: float,
    history: Ints,
    mean: Floats,
    weights: Floats,
    uniform: Floats,
) -> Floats:
    count = len(levels)
    path = np.zeros(weights.shape)
    cumulative = np.empty(count)
    for site in range(weights.shape[1]):
        steps_left = np.count_nonzero(weights[:, site])
        weight_left = weights[:, site].sum()
        owed = mean[site] * weight_left
        for step in range(weights.shape[0]):
            weight = weights[step, site]
            if weight == 0:
                continue
            row = occupancy
            known, oldest = history[site], memory
            while known:
                at = np.searchsorted(histories, known)
                if at < len(histories) and histories[at] == known:
                    row = rows[at]
                    break
                known %= oldest
                oldest //= count + 1
            # The table assumes equal weights; a new look-up at every step corrects for unequal ones.
            point = (owed / max(weight_left, weight) - levels[0]) * steps_left / spacing
            point = min(max(point, 0.0), _SUM_POINTS - 1.001)
            below = int(point)
            steps_left -= 1
            total = 0.0
            for state in range(count):
                if row[state] > 0:
                    lower, upper = (
                        likelihood[steps_left, state, below],
                        likelihood[steps_left, state, below + 1],
                    )
                    total += row[state] * (lower + (point - below) * (upper - lower))
                cumulative[state] = total
            state = min(np.searchsorted(cumulative, uniform[step, site] * total, side="right"), count - 1)
            path[step, site] = levels[state]
            history[site] = history[site] % memory * (count + 1) + state + 1
            owed -= weight * levels[state]
            weight_left -= weight
    return path
