"""Cloud motion from the lagged correlations of sensor pairs.

A shadow that moves with velocity v makes two sensors a displacement d apart agree best at the lag
at which v·lag comes closest to d. A search over speeds and directions finds the velocity that most
pairs support, and a least-squares fit of a drifting, elliptical peak refines it. The ellipse
matters: long bands of cloud seem to move at right angles to themselves, whatever the wind.
"""

import math
from typing import NamedTuple

import numba
import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from rampwatch.arrays import Floats, Ints
from rampwatch.estimators.cells import CellSeries, positions_m
from rampwatch.estimators.geometry import Layout
from rampwatch.state import Stateful

WINDOW_S = 1200.0
LATELY_S = 300.0
"""There is no answer once the sky has been flat for this long."""
INCREMENT_S = 8.0
"""Long enough that, of two cloud layers, the one that makes the ramps outweighs the faster one."""
LONGEST_LAG = 18
"""In increments."""
COARSEST_PERIOD_S = 60.0
MOST_CELLS = 64
MOST_PAIRS = 500
PATCH_RADIUS_M = 700.0
FLAT_SKY = 0.004
"""The root mean square increment under which there are no shadows to follow."""
LEAST_CONFIDENCE = 0.15
LEAST_SIGNIFICANCE = 4.5
"""In standard deviations of what unrelated sensors would score."""

_SPEEDS_MS = np.geomspace(1, 60, 40)
_HEADINGS = np.radians(np.arange(0, 180, 6.0))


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


class CloudMotion(Stateful):
    """Follows the shadows over the last twenty minutes of normalised values.

    Of a large site it uses one patch in the middle, since shadows change shape long before they have
    crossed it. ``hold_s`` is the longest silence of a sensor that is bridged.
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

    def update(self, x: ArrayLike, steps: int = 1) -> None:
        """Take one value a sensor, NaN where missing, ``steps`` periods after the last call."""
        self._cells.push(x, steps)

    def estimate(self) -> Motion:
        """The motion now. It has no speed or direction unless the pairs clearly agree on one."""
        course, centre_m = self._cells.recent(), self._cells.centre_m
        if len(centre_m) < 3 or self._period_s > COARSEST_PERIOD_S:
            return Motion()
        motion = fit_motion(course, centre_m, self._period_s, INCREMENT_S)
        if motion.confidence == 0:
            # Slow clouds lose their fine detail on the way from one sensor to the next.
            every = max(1, round(INCREMENT_S / self._period_s))
            slow = fit_motion(course[::-every][::-1], centre_m, every * self._period_s, 4 * INCREMENT_S)
            return slow if slow.known else motion
        return motion


def fit_motion(course: Floats, centre_m: Floats, period_s: float, increment_s: float) -> Motion:
    """The motion in gap-free series, a column for each place, from their increments over this long."""
    increment = max(1, round(increment_s / period_s))
    if len(course) <= max(12, 15 * increment_s / period_s - 1):
        return Motion()
    increments = (course[increment:] - course[:-increment]).T
    lately = increments[:, -max(12, round(LATELY_S / period_s)) :].std(axis=1)
    increments = increments - increments.mean(axis=1, keepdims=True)
    size = increments.std(axis=1)
    moving = size > max(FLAT_SKY / 4, size.max() / 100)
    centre_m = centre_m[moving]
    if not _spans_a_plane(centre_m) or np.median(lately[moving]) < FLAT_SKY:
        return Motion()

    first, second, spacing_m = _pairs(centre_m)
    apart_m = centre_m[second] - centre_m[first]
    longest_lag = min(max(8, round(LONGEST_LAG * increment_s / period_s)), len(course) // 2)
    r = lagged_correlation(increments[moving], first, second, longest_lag)
    # What all sensors do at once, such as curtailment, is even in the lag and drops out here.
    lead = r - r[:, ::-1]
    width_m = max(100.0, spacing_m / 2)
    strides_m = _SPEEDS_MS * period_s
    support, confidence = _search(lead, apart_m, _HEADINGS, strides_m, width_m)
    best = np.unravel_index(np.abs(support).argmax(), support.shape)
    sureness = min(1.0, abs(float(confidence[best])))
    if sureness < LEAST_CONFIDENCE or abs(support[best]) < LEAST_SIGNIFICANCE * lead.std():
        return Motion(confidence=0.0)
    heading = _HEADINGS[best[0]] + (math.pi if support[best] < 0 else 0.0)
    stride_m, heading = _refine(r, apart_m, strides_m[best[1]], heading, width_m)
    speed_ms = stride_m / period_s
    # A shadow that crosses the site within about a period leaves no lag to measure.
    crossing = np.abs(apart_m @ [math.sin(heading), math.cos(heading)]).max() / stride_m
    if crossing < 1.5 or not _SPEEDS_MS[0] < speed_ms < _SPEEDS_MS[-2]:
        return Motion(confidence=0.0)
    return Motion(speed_ms, (math.degrees(heading) + 180) % 360, sureness)


def lagged_correlation(series: Floats, first: Ints, second: Ints, longest_lag: int) -> Floats:
    """For pairs of centred rows, the correlation of first(t) with second(t + lag); lag 0 in the middle."""
    unit = (series / np.linalg.norm(series, axis=1, keepdims=True)).astype(np.float32)
    size = scipy.fft.next_fast_len(series.shape[1] + longest_lag, real=True)
    spectra = scipy.fft.rfft(unit, size)
    circular = scipy.fft.irfft(spectra.conj()[first] * spectra[second], size)
    return np.concatenate([circular[:, -longest_lag:], circular[:, : longest_lag + 1]], axis=1, dtype=float)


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
    """Sensors on a line see only how fast edges run along it."""
    if len(centre_m) < 3:
        return False
    narrow, wide = np.linalg.eigvalsh(np.cov(centre_m.T))
    return bool(narrow > wide / 20**2)


def _pairs(centre_m: Floats) -> tuple[Ints, Ints, float]:
    """A bounded choice of pairs that favours near ones, and the typical distance to a neighbour."""
    distance_m = np.linalg.norm(centre_m[:, None] - centre_m, axis=2)
    spacing_m = float(np.median(np.sort(distance_m, axis=1)[:, 1]))
    first, second = np.triu_indices(len(centre_m), 1)
    order = np.argsort(distance_m[first, second], kind="stable")
    order = order[distance_m[first, second][order] < max(1500.0, 3 * spacing_m)]
    if len(order) > MOST_PAIRS:
        order = order[np.unique((np.linspace(0, 1, MOST_PAIRS) ** 1.5 * (len(order) - 1)).astype(int))]
    return first[order], second[order], spacing_m


@numba.njit(cache=True, nogil=True)
def _search(
    lead: Floats, apart_m: Floats, headings: Floats, strides_m: Floats, width_m: float
) -> tuple[Floats, Floats]:
    """``lead`` at the lags each velocity implies, summed with unit noise gain, and averaged.

    A pair counts for less the farther it lies across the wind. A negative sum speaks for the opposite
    heading. A stride is the distance covered in one period.
    """
    middle = lead.shape[1] // 2
    support = np.zeros((len(headings), len(strides_m)))
    mean = np.zeros_like(support)
    slowness = 1 / strides_m
    for h in range(len(headings)):
        east, north = math.sin(headings[h]), math.cos(headings[h])
        total = squares = 1e-12
        for pair in range(len(apart_m)):
            along_m = apart_m[pair, 0] * east + apart_m[pair, 1] * north
            weight = math.exp(-abs(apart_m[pair, 0] * north - apart_m[pair, 1] * east) / width_m)
            if weight < 0.02:
                continue
            total += weight
            squares += weight * weight
            for s in range(len(strides_m)):
                at = middle + along_m * slowness[s]
                if 0 <= at < 2 * middle:
                    below = int(at)
                    low = lead[pair, below]
                    support[h, s] += weight * (low + (at - below) * (lead[pair, below + 1] - low))
        for s in range(len(strides_m)):
            mean[h, s] = support[h, s] / total
            support[h, s] /= math.sqrt(squares)
    return support, mean


def _refine(
    r: Floats, apart_m: Floats, stride_m: float, heading: float, width_m: float
) -> tuple[float, float]:
    """The stride and heading of the peak that fits ``r`` near the lags the search found."""
    middle = r.shape[1] // 2
    east, north = math.sin(heading), math.cos(heading)
    along_m, across_m = apart_m @ np.array([east, north]), apart_m @ np.array([north, -east])
    around = np.arange(-5, 6) * max(1, round(width_m / 4 / stride_m))
    lags = np.round(along_m / stride_m).astype(int)[:, None] + around
    pair, column = np.nonzero(np.abs(lags) <= middle)
    lag = lags[pair, column]
    points = np.column_stack([along_m[pair], across_m[pair], lag * stride_m]) / width_m
    measured = r[pair, lag + middle]

    # Levenberg-Marquardt by hand: a fixed, small number of steps bounds the time on the control thread.
    start = np.array([0.6, 1.0, 0.0, 1.5, 0.0, 1.0, 0.2])
    pull = np.array([0.0, 0.1, 0.1, 0.0, 0.0025, 0.0, 0.0])
    best, damping = start, 0.01
    loss, curvature, slope = _peak_misfit(best, points, measured)
    for _ in range(12):
        normal = curvature + np.diag(pull + damping * curvature.diagonal() + 1e-9)
        trial = best + np.linalg.solve(normal, slope - pull * (best - start))
        misfit = _peak_misfit(trial, points, measured)
        if (trial_loss := misfit[0] + pull @ (trial - start) ** 2) < loss:
            best, loss, curvature, slope, damping = trial, trial_loss, misfit[1], misfit[2], damping / 4
        else:
            damping *= 8
    if math.hypot(best[1] - 1, best[2]) > 0.7:  # It has wandered off to some other peak.
        return float(stride_m), heading
    return float(stride_m * math.hypot(best[1], best[2])), heading + math.atan2(best[2], best[1])


@numba.njit(cache=True, nogil=True)
def _peak_misfit(parameters: Floats, points: Floats, measured: Floats) -> tuple[float, Floats, Floats]:
    """The squared error of a peak height / (1 + |B(d − v·t)|²) / (1 + (fade·t)²), with JᵀJ and Jᵀe."""
    height, v_along, v_across, b_along, b_shear, b_across, fade = parameters
    loss, curvature, slope, gradient = 0.0, np.zeros((7, 7)), np.zeros(7), np.empty(7)
    for k in range(len(measured)):
        t = points[k, 2]
        along, across = points[k, 0] - v_along * t, points[k, 1] - v_across * t
        u, w = b_along * along + b_shear * across, b_across * across
        shape, life = 1 / (1 + u * u + w * w), 1 / (1 + (fade * t) ** 2)
        model = height * shape * life
        steep = 2 * model * shape
        gradient[0] = shape * life
        gradient[1] = steep * u * b_along * t
        gradient[2] = steep * (u * b_shear + w * b_across) * t
        gradient[3] = -steep * u * along
        gradient[4] = -steep * u * across
        gradient[5] = -steep * w * across
        gradient[6] = -2 * model * life * fade * t * t
        error = measured[k] - model
        loss += error * error
        for i in range(7):
            slope[i] += gradient[i] * error
            for j in range(7):
                curvature[i, j] += gradient[i] * gradient[j]
    return loss, curvature, slope
