"""The nowcast's regression features for each horizon, from the sensors' recent readings."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rampwatch.core.arrays import Bools, Floats, Ints
from rampwatch.core.state import Stateful
from rampwatch.core.ticks import nearest_ticks
from rampwatch.estimators.nowcast.advection import kriging_weights
from rampwatch.estimators.nowcast.cells import CellArrays, CellSeries
from rampwatch.estimators.nowcast.kernel import kernel
from rampwatch.estimators.nowcast.motion import Motion

MOST_CELLS = 48
MAP_LAGS_S = (2.0, 5.0, 11.0, 21.0, 36.0, 58.0, 90.0)
TREND_LAGS_S = (1.0, 2.0, 4.0, 10.0, 30.0)
SWING_LAG_S = 3.0
MOTION_LIFE_S = 3600.0
"""How long the last known motion is used once the sky has stopped showing it."""
ADVECTION_PRIOR = 0.85
CALIBRATION_SHARE = 0.7
"""The share of a cell's lasting offset from the fleet that is attributed to sensor calibration."""

_MEMORIES_S = (300.0, 900.0, 5.0, 600.0)
"""Time constants: the fleet's mean, the cells' offsets and range, and the fast and slow variability."""
_FEWEST_STEPS = (30, 90, 1, 60)
_ADVECTION, _EDGES, _REVERSION, _MOMENTUM, _TRENDS = range(5)
_STEPS, _MEAN, _DARKEST, _BRIGHTEST, _QUICK, _SLOW = range(6)


def whole_steps(durations_s: Sequence[float], period_s: float) -> Ints:
    """The distinct numbers of periods, at least one, that come nearest to these durations."""
    return np.unique([nearest_ticks(duration_s, period_s) for duration_s in durations_s])


class PredictorArrays(NamedTuple):
    """``Predictors`` as compiled code takes them."""

    share: Floats
    map_lags: Ints
    trend_lags: Ints
    swing_lag: int
    spans: Floats
    motion_until: int
    mapped: Bools
    weights: Floats
    """By horizon, lag and cell."""
    offsets: Floats
    running: Floats
    readings: Floats
    """What those weights apply to, for the advection and for the edges."""
    features: Floats
    """A row a horizon."""


class Predictors(Stateful):
    """Push values into ``cells``, call ``describe`` on its ``arrays``, and read their ``features``.

    ``prior`` is the weight each feature deserves before anything has been learned. ``horizons`` and
    ``hold`` are in steps.
    """

    STATE = ("cells", "_motion", "_motion_until", "_mapped", "_map", "_offsets", "_running")

    def __init__(
        self, position_m: Floats, weights: Floats, period_s: float, horizons: Ints, hold: int
    ) -> None:
        self._period_s, self._horizons = float(period_s), horizons
        self._map_lags = np.append(0, whole_steps(MAP_LAGS_S, period_s))
        self._trend_lags = np.append(0, whole_steps([*TREND_LAGS_S, 2 * period_s], period_s))
        self._swing_lag = int(whole_steps([SWING_LAG_S], period_s)[0])
        self._spans = np.maximum(np.array(_MEMORIES_S) / period_s, _FEWEST_STEPS)
        length = max(self._map_lags[-1], self._trend_lags[-1], horizons[-1] + hold) + 1
        self.cells = CellSeries(position_m, weights, most=MOST_CELLS, length=int(length), hold=hold)
        self.prior = np.zeros(_TRENDS + len(self._trend_lags) - 1)
        self.prior[_ADVECTION] = ADVECTION_PRIOR
        self._features = np.zeros((len(horizons), len(self.prior)))
        self._motion = np.array(Motion()[:2])
        self._motion_until = 0
        self._mapped = np.zeros(self.cells.count, dtype=bool)
        self._map = np.zeros((len(horizons), len(self._map_lags), self.cells.count))
        self._offsets = np.zeros(self.cells.count)
        self._running = np.zeros(6)
        self._readings = np.zeros((2, *self._map.shape[1:]))

    def arrays(self) -> PredictorArrays:
        return PredictorArrays(
            self.cells.share, self._map_lags, self._trend_lags, self._swing_lag, self._spans,
            self._motion_until, self._mapped, self._map, self._offsets,
            self._running, self._readings, self._features,
        )  # fmt: skip

    def follow(self, motion: Motion) -> None:
        """Recompute the kriging weights if the motion, or the cells that report, have changed enough."""
        cells = self.cells
        present = np.isfinite(cells.level[:-1])
        if motion.known:
            self._motion_until = cells.step + round(MOTION_LIFE_S / self._period_s)
            speed_ms, from_deg = self._motion
            turn = math.radians((motion.from_deg - from_deg + 180) % 360 - 180)
            if not math.hypot(motion.speed_ms / speed_ms - 1, turn) < 0.03:
                self._motion[:], self._mapped[:] = motion[:2], False
        if cells.step >= self._motion_until or not cells.share[present].any():
            self._map[:], self._mapped[:] = 0.0, False
        elif (present != self._mapped).any():
            self._map[:], self._mapped[:] = 0.0, present
            self._map[:, :, present] = kriging_weights(
                cells.centre_m[present],
                cells.share[present] * cells.share.sum() / cells.share[present].sum(),
                self._motion[0],
                self._motion[1],
                self._map_lags * self._period_s,
                np.multiply(self._horizons, self._period_s),
            )


@kernel
def resume(predictors: PredictorArrays, fleet_course: float, step: int) -> None:
    """Start from the present level, after an outage, and without a map that has expired in it."""
    predictors.running[_MEAN] = fleet_course
    if step >= predictors.motion_until:
        predictors.mapped[:] = False
        predictors.weights[:] = 0.0


@kernel
def describe(
    predictors: PredictorArrays, cells: CellArrays, step: int, stride: int
) -> tuple[float, float, float]:
    """Fill ``features``, once a step that has data; ``stride`` is the steps since the last.

    Returns the sky's variability, and how far the fleet is from full shade and from full sun.
    """
    share, map_lags, trend_lags, swing_lag, spans, _, _, weights, offsets, running, readings, features = (
        predictors
    )
    course, level = cells.course, cells.level
    fleet, now = len(share), step % len(course)
    value = level[fleet]
    mean_span, range_span = max(spans[0] / stride, 1.0), max(spans[1] / stride, 1.0)
    quick_span, slow_span = max(spans[2] / stride, 1.0), max(spans[3] / stride, 1.0)
    steps = running[_STEPS] = running[_STEPS] + 1
    running[_MEAN] += (course[now, fleet] - running[_MEAN]) / min(steps, mean_span)
    # The envelope widens at once and narrows slowly, to track the recent levels of shade and sun.
    closing = 1 / range_span if steps > 1 else 1.0
    darkest = min(value, running[_DARKEST] + closing * (value - running[_DARKEST]))
    brightest = max(value, running[_BRIGHTEST] + closing * (value - running[_BRIGHTEST]))
    for c in range(fleet):
        if not math.isnan(level[c]):
            darkest, brightest = min(darkest, level[c]), max(brightest, level[c])
    running[_DARKEST], running[_BRIGHTEST] = darkest, brightest
    contrast = brightest - darkest + 1e-6

    momentum = 0.0
    swing = course[now, fleet] - course[now - swing_lag, fleet]
    energy = swing * swing
    half_shade = (value - darkest) * (brightest - value) / contrast
    for c in range(fleet):
        # A cell with no readings is assumed to follow the fleet.
        column = fleet if math.isnan(level[c]) else c
        offsets[c] += (level[column] - value - offsets[c]) / min(steps + range_span / 3, range_span)
        offset = CALIBRATION_SHARE * offsets[c] if column == c else 0.0
        for k in range(len(map_lags)):
            reading = level[column] + course[now - map_lags[k], column] - course[now, column]
            # The sky has two states, so a reading between them is a shadow's edge, and gets less weight.
            edge = max(0.0, (reading - darkest) * (brightest - reading)) / contrast - half_shade
            readings[_ADVECTION, k, c] = reading - offset - value
            readings[_EDGES, k, c] = edge
        # A cell can darken only down to full shade, and brighten only up to full sun.
        rise = course[now, column] - course[now - 1, column]
        room = brightest - level[column] if rise > 0 else level[column] - darkest
        momentum += share[c] * rise * (room / contrast - 0.35)
        swing = course[now, column] - course[now - swing_lag, column]
        energy += swing * swing
    for h in range(len(features)):
        features[h, _ADVECTION] = features[h, _EDGES] = 0.0
        for k in range(len(map_lags)):
            advection = edges = 0.0
            for c in range(fleet):
                advection += weights[h, k, c] * readings[_ADVECTION, k, c]
                edges += weights[h, k, c] * readings[_EDGES, k, c]
            features[h, _ADVECTION] += advection
            features[h, _EDGES] += edges
        features[h, _REVERSION] = course[now, fleet] - running[_MEAN]
        features[h, _MOMENTUM] = momentum
        for k in range(len(trend_lags) - 1):
            later, earlier = now - trend_lags[k], now - trend_lags[k + 1]
            features[h, _TRENDS + k] = course[later, fleet] - course[earlier, fleet]

    running[_QUICK] += (energy / (fleet + 1) - running[_QUICK]) / min(steps, quick_span)
    running[_SLOW] += (energy / (fleet + 1) - running[_SLOW]) / min(steps, slow_span)
    return math.sqrt(running[_QUICK] + 0.5 * running[_SLOW]), value - darkest, brightest - value
