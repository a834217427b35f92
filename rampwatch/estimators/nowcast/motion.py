"""Cloud motion from the lagged correlations of sensor pairs.

A shadow that moves with velocity v makes two sensors a displacement d apart agree best at the lag
at which v·lag comes closest to d. A search over speeds and directions finds the velocity that most
pairs support, and a least-squares fit of a drifting, elliptical peak refines it. The ellipse
matters: long bands of cloud seem to move at right angles to themselves, whatever the wind.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rampwatch.core.arrays import Floats, Ints
from rampwatch.core.geometry import Layout
from rampwatch.core.state import Stateful
from rampwatch.estimators.nowcast.cells import CellSeries, positions_m
from rampwatch.estimators.nowcast.kernel import summing_kernel
from rampwatch.estimators.nowcast.lagged_peak import (
    Bearings,
    lagged_correlation,
    refine_velocity,
    search_velocity,
)

WINDOW_S = 1200.0
LATELY_S = 300.0
"""No motion is estimated once the sky has been uniform for this long."""
INCREMENT_S = 8.0
"""The increments' lag: long enough that, of two cloud layers, the one that causes the ramps dominates."""
LONGEST_LAG = 18
"""The longest correlation lag, in multiples of ``INCREMENT_S``."""
COARSEST_PERIOD_S = 60.0
MOST_CELLS = 64
MOST_PAIRS = 400
PATCH_RADIUS_M = 700.0
FLAT_SKY = 0.004
"""The root mean square increment under which there are no shadows to follow."""
LEAST_CONFIDENCE = 0.15
LEAST_SIGNIFICANCE = 4.5
"""The least score, in standard deviations of what unrelated sensors would score."""

_SPEEDS_MS = np.geomspace(1, 60, 40)


class Motion(NamedTuple):
    """How the clouds move; NaN where unknown."""

    speed_ms: float = math.nan
    from_deg: float = math.nan
    """Where they come from, clockwise from north."""
    confidence: float = math.nan
    """From 0 to 1: how much better pairs in line with the wind agree downwind than upwind."""

    @property
    def known(self) -> bool:
        return not math.isnan(self.speed_ms)


class _Pairs(NamedTuple):
    first: Ints
    second: Ints
    apart_m: Floats
    width_m: float
    """How far across the wind a pair may lie, and still see much the same clouds."""
    bearings: Bearings


class CloudMotion(Stateful):
    """Estimates the speed and direction of cloud shadows from twenty minutes of normalised values.

    Of a large site it uses one patch in the middle, since shadows change shape long before they have
    crossed it.

    Parameters
    ----------
    layout
        The sensors' positions. It takes at least three that are not in a line.
    period_s
        The time between ticks, in seconds.
    hold_s
        For how many seconds a sensor's last reading is held when no new one comes.

    Examples
    --------
    >>> import numpy as np
    >>> east_m, north_m = np.mgrid[0:400:100, 0:400:100].reshape(2, -1)
    >>> clouds = CloudMotion(Layout.from_metres(east_m, north_m))
    >>> waves = np.random.default_rng(0).normal(0, 0.01, (2, 50))
    >>> for time_s in range(900):  # a pattern that drifts east at 10 m/s
    ...     phase = np.column_stack([east_m - 10 * time_s, north_m]) @ waves + np.arange(50)
    ...     clouds.update(0.7 + 0.03 * np.sin(phase).sum(axis=1))
    >>> motion = clouds.estimate()
    >>> round(motion.speed_ms), int(round(motion.from_deg, -1))
    (10, 270)
    """

    STATE = ("_cells",)

    def __init__(self, layout: Layout, period_s: float = 1.0, *, hold_s: float = 30.0) -> None:
        self._period_s = period_s
        self._cells = CellSeries(
            _patch(positions_m(layout)),
            np.ones(len(layout)),
            most=MOST_CELLS,
            length=max(60, round(WINDOW_S / period_s)) + 1,
            hold=max(1, round(hold_s / period_s)),
        )
        # Lags across a wide site are long, so every second sample is enough to measure them.
        wide = self._cells.count > 0 and np.ptp(self._cells.centre_m, axis=0).min() > 500
        self._step_s = 2.0 if wide else 1.0
        # Load the kernels now, not minutes later between two set-points.
        _increments(np.zeros((2, 1)), 1, 1)
        search_velocity(np.zeros((1, 3)), Bearings.of(np.zeros((1, 2)), 1.0), _SPEEDS_MS)
        refine_velocity(np.zeros((1, 3)), np.zeros((1, 2)), 1.0, 0.0, 1.0)

    @property
    def cells(self) -> CellSeries:
        """The series of the patch that is followed."""
        return self._cells

    def update(self, x: ArrayLike, steps: int = 1) -> None:
        """Take one value a sensor, NaN where missing, ``steps`` periods after the last call."""
        self._cells.push(x, steps)

    def estimate(self) -> Motion:
        """The motion now. It has no speed or direction unless the pairs clearly agree on one."""
        if np.count_nonzero(np.isfinite(self._cells.level[:-1])) < 3 or self._period_s > COARSEST_PERIOD_S:
            return Motion()
        motion = self._fit(self._step_s, INCREMENT_S)
        # Slow clouds lose their fine detail on the way from one sensor to the next.
        if motion.confidence == 0 and (slow := self._fit(INCREMENT_S, 4 * INCREMENT_S)).known:
            return slow
        return motion

    def _fit(self, step_s: float, increment_s: float) -> Motion:
        every = max(1, round(step_s / self._period_s))
        return fit_motion(
            self._cells.recent(every), self._cells.centre_m, every * self._period_s, increment_s
        )


def fit_motion(course: Floats, centre_m: Floats, period_s: float, increment_s: float) -> Motion:
    """The motion in gap-free series, a column for each place, from their increments over this long."""
    increment = max(1, round(increment_s / period_s))
    if len(course) <= max(12, 15 * increment_s / period_s - 1):
        return Motion()
    increments, size, recent_std = _increments(course, increment, max(12, round(LATELY_S / period_s)))
    moving = size > max(FLAT_SKY / 4, size.max() / 100)
    pairs = _pairs(np.asarray(centre_m, dtype=float)[moving].tobytes())
    if pairs is None or _median(recent_std[moving]) < FLAT_SKY:
        return Motion()

    first, second, apart_m, width_m, bearings = pairs
    longest_lag = min(max(8, round(LONGEST_LAG * increment_s / period_s)), len(course) // 2)
    r = lagged_correlation(increments[moving], first, second, longest_lag)
    stride_m, heading, agreement, significance = search_velocity(r, bearings, _SPEEDS_MS * period_s)
    # A few pairs share their sensors' noise, and so agree by chance more often than their number says.
    if agreement < LEAST_CONFIDENCE + 0.6 / len(first) or significance < LEAST_SIGNIFICANCE:
        return Motion(confidence=0.0)
    stride_m, heading = refine_velocity(r, apart_m, stride_m, heading, width_m)
    speed_ms = stride_m / period_s
    # A shadow that crosses the site within two periods leaves no lag to measure.
    crossing = np.abs(apart_m @ [math.sin(heading), math.cos(heading)]).max() / stride_m
    if crossing < 2 or not _SPEEDS_MS[0] < speed_ms < _SPEEDS_MS[-2]:
        return Motion(confidence=0.0)
    return Motion(speed_ms, (math.degrees(heading) + 180) % 360, agreement)


def _increments(course: Floats, lag: int, lately: int) -> tuple[Floats, Floats, Floats]:
    """A row of centred increments for each column; their standard deviation, and that of the latest ones."""
    increments, stds = np.empty((course.shape[1], len(course) - lag)), np.empty((2, course.shape[1]))
    _fill_increments(np.ascontiguousarray(course, dtype=float), lately, increments, stds)
    return increments, stds[0], stds[1]


@summing_kernel
def _fill_increments(course: Floats, lately: int, increments: Floats, stds: Floats) -> None:
    length = increments.shape[1]
    lag, lately = len(course) - length, min(lately, length)
    for c in range(len(increments)):
        row, latest = increments[c], increments[c, length - lately :]
        total = squares = 0.0
        for t in range(length):
            row[t] = course[np.uint64(t + lag), c] - course[t, c]
            total += row[t]
        for t in range(length):
            row[t] -= total / length
            squares += row[t] * row[t]
        stds[0, c] = math.sqrt(squares / length)
        total = squares = 0.0
        for t in range(lately):
            total += latest[t]
        for t in range(lately):
            squares += (latest[t] - total / lately) * (latest[t] - total / lately)
        stds[1, c] = math.sqrt(squares / lately)


def _median(values: Floats) -> float:
    """For a few values, at a tenth of the cost of numpy's."""
    ranked: list[float] = sorted(values.tolist())
    return (ranked[len(ranked) // 2] + ranked[(len(ranked) - 1) // 2]) / 2


def _patch(position_m: Floats) -> Floats:
    """The positions, with NaN for sensors outside the patch that is followed."""
    placed = position_m[np.isfinite(position_m).all(axis=1)]
    if len(placed) <= MOST_CELLS:
        return position_m
    middle = placed[np.linalg.norm(placed - np.median(placed, axis=0), axis=1).argmin()]
    distance_m = np.linalg.norm(position_m - middle, axis=1)
    radius_m = max(PATCH_RADIUS_M, np.sort(distance_m)[MOST_CELLS - 1])
    return np.where((distance_m <= radius_m)[:, None], position_m, np.nan)


def _spans_a_plane(centre_m: Floats) -> bool:
    """Whether the sensors are not in a line, along which only one component of the velocity shows."""
    if len(centre_m) < 3:
        return False
    narrow, wide = np.linalg.eigvalsh(np.cov(centre_m.T))
    return bool(narrow > wide / 20**2)


@lru_cache(maxsize=4)
def _pairs(places: bytes) -> _Pairs | None:
    """A bounded choice of pairs that favours near ones, from the bytes of positions; None if in a line."""
    centre_m = np.frombuffer(places).reshape(-1, 2)
    if not _spans_a_plane(centre_m):
        return None
    distance_m = np.linalg.norm(centre_m[:, None] - centre_m, axis=2)
    spacing_m = float(np.median(np.sort(distance_m, axis=1)[:, 1]))
    first, second = np.triu_indices(len(centre_m), 1)
    order = np.argsort(distance_m[first, second], kind="stable")
    order = order[distance_m[first, second][order] < max(1500.0, 3 * spacing_m)]
    if len(order) > MOST_PAIRS:
        order = order[np.unique((np.linspace(0, 1, MOST_PAIRS) ** 1.5 * (len(order) - 1)).astype(int))]
    first, second = first[order], second[order]
    apart_m, width_m = centre_m[second] - centre_m[first], max(100.0, spacing_m / 2)
    return _Pairs(first, second, apart_m, width_m, Bearings.of(apart_m, width_m))
