"""Correlation of ramps between sensors by scale, distance and azimuth (Willemsen 2016, section 6)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numba
import numpy as np
from numpy.typing import ArrayLike

from rampwatch.core.arrays import Bools, Floats, Ints
from rampwatch.core.geometry import Layout
from rampwatch.core.state import State, Stateful
from rampwatch.core.ticks import whole_ticks
from rampwatch.core.window import Window, as_rows
from rampwatch.estimators.spatial.pair_kernels import (
    MIN_COMMON,
    PairSums,
    cell_means,
    group_means,
    listed_pairs,
)
from rampwatch.estimators.spatial.pairs import Pairs

MIN_BLOCKS = 30
# Running sums pay off only for many sensors and a window much longer than what changes in it.
_SLIDING_SENSORS = 64
_SLIDING_ROWS = 300
_COLUMNS_AT_ONCE = 128
FEW_SENSORS = 24
"""Up to this many, it is quickest to take each pair by itself."""


@dataclass(frozen=True)
class PairCells:
    """Mean r and sigma over groups of pairs: fine cells, or the bins they make up.

    A cell's distance and azimuth are its pairs' means; a bin's are its lower edges.
    """

    distance_m: Floats
    azimuth_deg: Floats
    r: Floats
    """NaN where no pair has two varying sensors."""
    sigma: Floats
    pairs: Floats
    """The pairs with at least three differences in common."""
    r_error: Floats
    """Standard error due to sampling the pairs; NaN where all were used."""
    sigma_error: Floats

    @classmethod
    def from_sums(cls, distance_m: Floats, azimuth_deg: Floats, sums: Floats, sampled: Bools) -> "PairCells":
        """From the sums that ``cell_means`` takes; groups with no pair are left out."""
        return cls(*cell_means(distance_m, azimuth_deg, sums, sampled))


@dataclass(frozen=True)
class PairResult:
    """One scale's statistics. ``r`` and ``sigma`` have an entry for each pair of ``Pairs``."""

    r: Floats
    sigma: Floats
    cells: PairCells
    bins: PairCells


def _centred(rows: Floats) -> Floats:
    """Subtract each column's mean: neither statistic depends on it, and the sums round less without it."""
    return rows - np.nansum(rows, axis=0) / np.maximum(np.isfinite(rows).sum(axis=0), 1)


def _by_column(ring: Floats, slots: Ints) -> Floats:
    """These rows of a ring, with each column in one piece, so that ``listed_pairs`` needs no further copy."""
    rows = np.empty((len(slots), ring.shape[1]), order="F")
    for first in range(0, ring.shape[1], _COLUMNS_AT_ONCE):
        columns = slice(first, first + _COLUMNS_AT_ONCE)
        rows[:, columns] = ring[slots, columns]
    return rows


def pair_statistics(values: ArrayLike) -> tuple[Floats, Floats]:
    """r and sigma of all pairs of columns, in the order of ``numpy.triu_indices(columns, 1)``.

    Each pair is taken over the rows in which both columns are finite, and needs three of them.
    """
    rows = as_rows(values, np.shape(values)[1])
    return PairSums(rows.shape[1], keep=False).restart(
        rows if len(rows) else np.full((1, rows.shape[1]), np.nan)
    )


@numba.njit(cache=True, nogil=True)
def _close_blocks(
    rows: Floats, tick: int, size: int, difference: bool, open_block: Floats, ring: Floats, closed: int
) -> int:
    """Average rows into blocks that end at multiples of ``size``, and add a row to ``ring`` for each.

    ``closed`` counts the ring's rows so far; the new count is returned.
    """
    mean, count, previous = open_block[0], open_block[1], open_block[2]
    for t in range(len(rows)):
        for i in range(len(mean)):
            if not math.isnan(rows[t, i]):
                # Unlike a sum divided by the count, a running mean of a constant is that constant.
                count[i] += 1
                mean[i] += (rows[t, i] - mean[i]) / count[i]
        if (tick + t) % size == 0:
            out = ring[closed % len(ring)]
            for i in range(len(mean)):
                value = mean[i] if count[i] else math.nan
                out[i] = value - previous[i] if difference else value
                previous[i], mean[i], count[i] = value, 0.0, 0.0
            closed += 1
    return closed


class _Scale(Stateful):
    """The block differences of one scale."""

    STATE = ("blocks", "open_block")
    BY_SENSOR: ClassVar = {"blocks": 1, "open_block": 1}

    def __init__(self, sensors: int, size: int, window_ticks: int, difference: bool, dense: bool) -> None:
        self.size, self.difference = size, difference
        self.span = max(window_ticks, MIN_BLOCKS * size)
        length = -(-self.span // size)
        self.slides = dense and difference and sensors >= _SLIDING_SENSORS and length >= _SLIDING_ROWS
        # Rows that have left the window stay a little longer, to be taken out of the running sums.
        self.blocks = Window(length + length // 3 * self.slides, sensors)
        self.open_block = np.zeros((3, sensors))
        self.open_block[2] = np.nan
        self.sums = PairSums(sensors, keep=self.slides) if dense and sensors > FEW_SENSORS else None
        self.summed: tuple[int, int] | None = None

    def set_state(self, state: State) -> None:
        super().set_state(state)
        self.summed = None

    def ends(self, tick: int, count: int) -> int:
        """How many blocks end in the ``count`` ticks from ``tick`` on."""
        return (tick + count - 1) // self.size - (tick - 1) // self.size

    def update(self, rows: Floats, tick: int) -> None:
        blocks = self.blocks
        blocks.count = _close_blocks(
            rows, tick, self.size, self.difference, self.open_block, blocks.rows, blocks.count
        )

    def skip(self, tick: int, count: int) -> None:
        ends = self.ends(tick, count)
        # The first end closes the open block and the second forgets it; the rest are empty.
        for _ in range(min(ends, 2)):
            self.update(np.full((1, self.open_block.shape[1]), np.nan), 0)
        self.blocks.skip(max(ends - 2, 0))

    def statistics(self, next_tick: int, pairs: Pairs) -> tuple[Floats, Floats]:
        blocks, inside = self.blocks, self.ends(next_tick - self.span, self.span)
        if pairs.sensors <= FEW_SENSORS:
            return listed_pairs(blocks.last(inside), pairs.first, pairs.second)
        before, self.summed = self.summed, (blocks.count - inside, blocks.count)
        if self.sums and self.slides and before and blocks.count - before[0] <= len(blocks):
            leaving = blocks.rows[np.arange(before[0], self.summed[0]) % len(blocks)]
            if blocks.count == before[1] and not len(leaving):
                leaving = np.full_like(blocks.rows[:1], np.nan)
            if slid := self.sums.slide(
                blocks.last(blocks.count - before[1]), leaving, lambda: blocks.last(inside)
            ):
                return slid
        slots = blocks.slots(inside)
        slots = slots[~np.isnan(np.fmax.reduce(blocks.rows, axis=1))[slots]]
        if len(slots) < MIN_COMMON:
            self.summed = None
            return np.full(len(pairs), np.nan), np.full(len(pairs), np.nan)
        if self.sums is None:
            return listed_pairs(_by_column(blocks.rows, slots), pairs.first, pairs.second)
        window = blocks.rows[slots]
        return self.sums.restart(window if self.difference else _centred(window))


class PairCorrelation(Stateful):
    """Pearson's r ("Perez") and sigma ("Elsinga") of the ramps of pairs of sensors, at several scales.

    At each scale, values are averaged over blocks that end at multiples of the scale. A ramp is the
    difference between successive blocks.

    Parameters
    ----------
    layout
        The sensors' positions; or a ``Pairs``, to choose the bins, the number of pairs or a reference
        sensor.
    scales_s
        The lengths of the blocks, in seconds; multiples of the period.
    window_s
        The length of the rolling window, in seconds. It is extended to hold at least 30 blocks.
    period_s
        The time between ticks, in seconds.
    difference
        If false, the block means are correlated in place of their ramps.
    first_tick
        The first row's time divided by the period.

    References
    ----------
    Willemsen 2016, Spatial and temporal variability of solar energy, section 6.

    Examples
    --------
    >>> import numpy as np
    >>> pairs = PairCorrelation(Layout.from_metres([0, 100], [0, 0]), scales_s=[5])
    >>> x = np.random.default_rng(0).uniform(size=300)
    >>> pairs.update(np.column_stack([x, 1 - x]))
    >>> pairs.get(5).r.round(3).tolist()
    [-1.0]
    """

    STATE = ("next_tick", "_scales")

    def __init__(
        self,
        layout: Layout | Pairs,
        scales_s: Sequence[float] = (1, 5, 20, 60),
        window_s: float = 900,
        period_s: float = 1,
        difference: bool = True,
        first_tick: int = 0,
    ) -> None:
        self.pairs = layout if isinstance(layout, Pairs) else Pairs(layout)
        self.scales_s = tuple(scales_s)
        self.next_tick = first_tick
        self._places = (
            np.array([self.pairs.cell_distance_m, self.pairs.cell_azimuth_deg]),
            np.array([self.pairs.bin_distance_m, self.pairs.bin_azimuth_deg]),
        )
        window_ticks, sensors = whole_ticks(window_s, period_s), self.pairs.sensors
        self._scales = [
            _Scale(sensors, whole_ticks(scale_s, period_s), window_ticks, difference, self.pairs.dense)
            for scale_s in scales_s
        ]

    def update(self, x: ArrayLike, shortest_scale_s: ArrayLike = 0.0) -> None:
        """Take in one tick (a value a sensor) or many (ticks, sensors). NaN is a missing value.

        At scales under its ``shortest_scale_s``, a sensor counts as missing.
        """
        rows = as_rows(x, self.pairs.sensors)
        slowest_s = np.fmax.reduce(shortest_scale_s, axis=None)
        for scale_s, scale in zip(self.scales_s, self._scales, strict=True):
            shown = (
                np.where(np.less(scale_s, shortest_scale_s), np.nan, rows) if scale_s < slowest_s else rows
            )
            scale.update(shown, self.next_tick)
        self.next_tick += len(rows)

    def skip(self, ticks: int) -> None:
        """Let ticks with no data pass."""
        for scale in self._scales if ticks else ():
            scale.skip(self.next_tick, ticks)
        self.next_tick += ticks

    def get(self, scale_s: float) -> PairResult:
        """The statistics at one of the scales, by pair, by cell and by bin."""
        r, sigma, cells, bins = self.arrays(scale_s)
        return PairResult(r, sigma, PairCells(*cells), PairCells(*bins))

    def arrays(self, scale_s: float) -> tuple[Floats, Floats, Floats, Floats]:
        """The fields of ``get``, with the cells and the bins each as one array that has a row a field."""
        if scale_s not in self.scales_s:
            raise ValueError(f"scale_s must be one of {self.scales_s}")
        pairs = self.pairs
        r, sigma = self._scales[self.scales_s.index(scale_s)].statistics(self.next_tick, pairs)
        return (
            r,
            sigma,
            *group_means(pairs.cell, pairs.cell_bin, r, sigma, *self._places, pairs.bin_is_sampled),
        )
