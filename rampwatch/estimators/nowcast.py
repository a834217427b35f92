"""A forecast of the fleet's normalised value over the next minute, from its own sensors' past."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numba
import numpy as np
from numpy.typing import ArrayLike

from rampwatch.arrays import Floats, Ints
from rampwatch.estimators.advection import kriging_weights
from rampwatch.estimators.blend import Blend, Score
from rampwatch.estimators.cells import CellSeries, positions_m
from rampwatch.estimators.geometry import Layout
from rampwatch.estimators.motion import CloudMotion, Motion
from rampwatch.state import Stateful

HORIZONS_S = (5.0, 10.0, 20.0, 30.0, 45.0, 60.0)
MOST_CELLS = 48
MAP_LAGS_S = (2.0, 5.0, 10.0, 20.0, 35.0, 55.0, 80.0)
TREND_LAGS_S = (1.0, 2.0, 4.0, 10.0, 30.0)
REFIT_S = 60.0
MOTION_LIFE_S = 3600.0
"""How long the last known motion is used once the sky has stopped showing it."""
LONGEST_HOLD_S = 120.0
ADVECTION_PRIOR = 0.8

_MEANS_S = (300.0, 900.0, 20.0, 600.0)
"""Memories of the fleet's mean, of the cells' offsets and range, and of the quick and slow unrest."""
_ADVECTION, _OFFSETS, _REVERSION, _MOMENTUM, _TRENDS = range(5)
_STEPS, _MEAN, _DARKEST, _BRIGHTEST, _QUICK, _SLOW = range(6)


@dataclass(frozen=True, slots=True)
class Outlook:
    """The change of the fleet's normalised value from now, by horizon, and its 90 % interval."""

    horizons_s: Floats
    change: Floats
    low: Floats
    high: Floats


def whole_steps(durations_s: Sequence[float], period_s: float) -> Ints:
    """The distinct numbers of periods, at least one, that come nearest to these durations."""
    return np.unique([max(1, math.floor(duration_s / period_s + 0.5)) for duration_s in durations_s])


class Nowcaster(Stateful):
    """Forecasts the mean of normalised values, weighted by ``weights``, learning as it goes.

    Call ``update`` once a period; or ``predict`` and, once the forecast has been acted on, ``learn``.
    A sensor of weight 0 informs the forecast without being part of the fleet. ``hold_s`` is the
    longest silence of a sensor that is bridged.
    """

    STATE = (
        "_cells", "_clouds", "_blend", "_motion", "_map", "_map_until",
        "_refit_at", "_offsets", "_running", "_heard_at", "_settled",
    )  # fmt: skip

    def __init__(
        self,
        layout: Layout,
        period_s: float = 1.0,
        *,
        weights: ArrayLike | None = None,
        horizons_s: Sequence[float] = HORIZONS_S,
        hold_s: float = 30.0,
    ) -> None:
        shares = np.ones(len(layout)) if weights is None else np.asarray(weights, dtype=float)
        if shares.shape != (len(layout),) or not (np.all(shares >= 0) and 0 < shares.sum() < math.inf):
            raise ValueError("weights need one number a sensor, none negative and not all zero")
        if not period_s > 0 or len(horizons_s) == 0 or not min(horizons_s) > 0:
            raise ValueError("period_s and at least one horizon must be given, all above zero")
        self._period_s = period_s
        horizons = whole_steps(horizons_s, period_s)
        self.horizons_s = np.round(horizons * float(period_s), 9)
        self._map_lags = np.append(0, whole_steps(MAP_LAGS_S, period_s))
        self._trend_lags = np.append(0, whole_steps([*TREND_LAGS_S, 2 * period_s], period_s))
        self._spans = np.maximum(np.array(_MEANS_S) / period_s, [30, 90, 2, 60])
        hold = max(1, round(min(hold_s, max(LONGEST_HOLD_S, 3 * period_s)) / period_s))
        length = max(self._map_lags[-1], self._trend_lags[-1], horizons[-1] + hold) + 1
        self._cells = CellSeries(positions_m(layout), shares, most=MOST_CELLS, length=length, hold=hold)
        self._clouds = CloudMotion(layout, period_s, hold_s=hold * period_s)
        prior = np.zeros(_TRENDS + len(self._trend_lags) - 1)
        prior[_ADVECTION] = ADVECTION_PRIOR
        self._blend = Blend(horizons, prior, period_s, hold)
        self._features = np.zeros((len(horizons), len(prior)))
        self._motion = list(Motion())
        self._map = np.zeros((len(horizons), len(self._map_lags), self._cells.count))
        self._offsets = np.zeros(self._cells.count)
        self._running = np.zeros(6)
        self._map_until = self._refit_at = self._heard_at = self._settled = 0

    @property
    def motion(self) -> Motion:
        """The latest estimate, renewed every minute."""
        return Motion(*self._motion)

    @property
    def score(self) -> Score:
        return self._blend.score()

    def update(self, x: ArrayLike, steps: int = 1) -> Outlook | None:
        """``predict``, then ``learn``."""
        outlook = self.predict(x, steps)
        self.learn(x, steps)
        return outlook

    def predict(self, x: ArrayLike, steps: int = 1) -> Outlook | None:
        """The outlook from one value a sensor, NaN where missing, ``steps`` periods after the last call.

        None if no sensor of the fleet has a value.
        """
        cells = self._cells
        if not cells.push(x, steps):
            return None
        if cells.step - self._heard_at > cells.hold:
            # What came due during the outage will never be known, and the sky is a new one.
            self._blend.drop_pending()
            self._settled = cells.step - 1
            self._running[_MEAN] = cells.course[cells.step % len(cells.course), -1]
        self._heard_at = cells.step
        if self._map_until and cells.step > self._map_until:
            self._map[:], self._map_until = 0.0, 0
        unrest, least, most = _describe(
            cells.course, cells.level, cells.share, cells.step, self._map, self._map_lags,
            self._trend_lags, self._spans, self._offsets, self._running, self._features,
        )  # fmt: skip
        change, low, high = self._blend.issue(cells.step, self._features, unrest, least, most)
        return Outlook(self.horizons_s, change, low, high)

    def learn(self, x: ArrayLike, steps: int = 1) -> None:
        """Do the slower work for the values just given to ``predict``."""
        step = self._cells.step
        self._clouds.update(x, steps)
        if self._heard_at == step:
            self._blend.learn(self._cells.course[:, -1], self._settled + 1, step)
            self._settled = step
        if step >= self._refit_at:
            self._refit_at = step + max(1, round(REFIT_S / self._period_s))
            self._motion = list(self._clouds.estimate())
            if self.motion.known:
                self._draw_map(self.motion)

    def _draw_map(self, motion: Motion) -> None:
        cells = self._cells
        present = np.isfinite(cells.level[:-1])
        if not cells.share[present].any():
            return
        self._map[:] = 0.0
        self._map[:, :, present] = kriging_weights(
            cells.centre_m[present],
            cells.share[present] * cells.share.sum() / cells.share[present].sum(),
            cells.radius_m,
            motion.speed_ms,
            motion.from_deg,
            self._map_lags * float(self._period_s),
            self.horizons_s,
        )
        self._map_until = cells.step + round(MOTION_LIFE_S / self._period_s)


@numba.njit(cache=True, nogil=True)
def _describe(
    course: Floats, level: Floats, share: Floats, step: int, weights: Floats, map_lags: Ints,
    trend_lags: Ints, spans: Floats, offsets: Floats, running: Floats, features: Floats,
) -> tuple[float, float, float]:  # fmt: skip
    """Fill ``features`` and move the running means on; return the unrest and the bounds of a change."""
    fleet, now = len(share), step % len(course)
    value = level[fleet]
    running[_STEPS] += 1
    mean_rate, offset_rate = 1 / min(running[_STEPS], spans[0]), 1 / min(running[_STEPS], spans[1])
    quick_rate, slow_rate = 1 / min(running[_STEPS], spans[2]), 1 / min(running[_STEPS], spans[3])
    running[_MEAN] += mean_rate * (course[now, fleet] - running[_MEAN])
    # The envelope opens at once and closes slowly: it is where shade and sun have lately been.
    darkest = min(value, running[_DARKEST] + offset_rate * (value - running[_DARKEST]))
    brightest = max(value, running[_BRIGHTEST] + offset_rate * (value - running[_BRIGHTEST]))
    for c in range(fleet):
        if not math.isnan(level[c]):
            darkest, brightest = min(darkest, level[c]), max(brightest, level[c])
    running[_DARKEST], running[_BRIGHTEST] = darkest, brightest

    features[:] = 0.0
    momentum = 0.0
    earlier = now - trend_lags[-2]
    energy, counted = (course[now, fleet] - course[earlier, fleet]) ** 2, 1
    for c in range(fleet):
        # A silent cell is taken to do as the fleet does.
        column = fleet if math.isnan(level[c]) else c
        above = level[column] - value
        offsets[c] += offset_rate * (above - offsets[c])
        for k in range(len(map_lags)):
            reading = above + course[now - map_lags[k], column] - course[now, column]
            for h in range(len(features)):
                features[h, _ADVECTION] += weights[h, k, c] * reading
                features[h, _OFFSETS] += weights[h, k, c] * offsets[c]
        # A cell goes on darkening only until it is in full shade, and the other way round.
        rise = course[now, column] - course[now - 1, column]
        room = brightest - level[column] if rise > 0 else level[column] - darkest
        momentum += share[c] * rise * room / (brightest - darkest + 1e-6)
        energy += (course[now, column] - course[earlier, column]) ** 2
        counted += 1
    for h in range(len(features)):
        features[h, _REVERSION] = course[now, fleet] - running[_MEAN]
        features[h, _MOMENTUM] = momentum
        for k in range(len(trend_lags) - 1):
            features[h, _TRENDS + k] = (
                course[now - trend_lags[k], fleet] - course[now - trend_lags[k + 1], fleet]
            )

    running[_QUICK] += quick_rate * (energy / counted - running[_QUICK])
    running[_SLOW] += slow_rate * (energy / counted - running[_SLOW])
    unrest = math.sqrt(running[_QUICK] + 0.1 * running[_SLOW])
    return unrest, min(darkest, 0.0) - value, max(brightest, 1.0) + 0.2 - value
