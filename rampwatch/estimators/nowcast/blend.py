"""An online regression of a series' change on its predictors, with a prediction interval."""

import math
from dataclasses import dataclass

import numba
import numpy as np

from rampwatch.core.arrays import Floats, Ints
from rampwatch.core.state import Stateful

COVERAGE = 0.9
MEMORY_S = 5400.0
"""The regression's time constant. It and those below are lengthened where the tick period is long."""
PRIOR_HORIZONS = 30.0
"""The prior's weight, in horizons of data, since overlapping forecasts are not independent samples."""
SCORE_MEMORY_S = 1800.0
SPREAD_MEMORY_S = 900.0
CALIBRATION_S = 120.0
"""If every outcome falls outside the interval for this long, it widens by a factor of about e."""

_NEVER = -(2**62)
# Columns of what is kept of each forecast until it comes due.
_MODEL, _CHANGE, _LOW, _HIGH, _SCALE, _STRIDE = range(6)
# Columns of the running sums by horizon.
_SCORED, _NAIVE, _MODEL_ERROR, _ISSUED_ERROR, _COVERED, _SPREAD, _STRETCH, _FALLBACK = range(8)
_MEMORY, _SCORE_MEMORY, _SPREAD_MEMORY, _CALIBRATION = range(4)


@dataclass(frozen=True, slots=True)
class Score:
    """How the nowcast has done over about half an hour, by horizon; NaN while that is undefined."""

    horizons_s: Floats
    skill: Floats
    """1 − RMSE / RMSE of persistence."""
    coverage: Floats
    """The share of outcomes inside the interval."""
    fallback: Floats
    """1 where the last forecast was persistence because the model has been no better, else 0."""


class Blend(Stateful):
    """A ridge regression for each horizon, pulled towards ``prior``, with a self-calibrating interval.

    It keeps decaying sums rather than their inverse, which avoids wind-up in a long calm. ``horizons``
    are in steps, and an outcome may become known up to ``late`` steps after it was due.
    """

    STATE = ("weights", "_gram", "_moment", "_energy", "_count", "_sums", "_made_at", "_features", "_issued")

    def __init__(self, horizons: Ints, prior: Floats, period_s: float, late: int) -> None:
        self._horizons, self._prior, self._period_s = horizons, prior, float(period_s)
        count, width, length = len(horizons), len(prior), int(horizons.max()) + late + 1
        self.weights = np.tile(prior, (count, 1))
        self._gram = np.zeros((count, width, width))
        self._moment = np.zeros((count, width))
        self._energy = np.zeros((count, width))
        self._count = 0
        self._sums = np.zeros((count, 8))
        self._sums[:, _FALLBACK] = 1.0
        self._made_at = np.full(length, _NEVER)
        self._features = np.zeros((length, count, width))
        self._issued = np.zeros((length, count, 6))
        durations_s = np.array([MEMORY_S, SCORE_MEMORY_S, SPREAD_MEMORY_S, CALIBRATION_S])
        self._spans = np.maximum(durations_s / period_s, [540, 180, 90, 12])

    def issue(
        self, step: int, stride: int, features: Floats, unrest: float, tilt: float, least: float, most: float
    ) -> Floats:
        """Rows of change, low and high by horizon, from a row of features for each horizon.

        The forecast counts for ``stride`` steps, so that slow feeds on a fine grid train it as fast.
        The interval grows with ``unrest``, any measure of the series' present variability, and is skewed
        upwards by ``tilt``, from −1 to 1. Changes are kept between ``least`` and ``most``.
        """
        row = step % len(self._made_at)
        self._made_at[row] = step
        self._features[row] = features
        self._count += stride
        self._issued[row, :, _STRIDE] = stride
        return _issue(
            features, self.weights, self._horizons, self._sums, self._spans, self._energy, self._count,
            unrest, tilt, least, most, self._issued[row],
        )  # fmt: skip

    def learn(self, course: Floats, first: int, last: int) -> None:
        """Learn from the forecasts due from step ``first`` to ``last``. Step ``k`` is ``course[k % len]``."""
        _settle(
            course, first, last, self._horizons, self._spans, self._made_at,
            self._features, self._issued, self._gram, self._moment, self._sums,
        )  # fmt: skip
        _solve(self._gram, self._moment, self._energy, self._horizons, self._prior, self.weights)

    def drop_pending(self) -> None:
        """Discard the forecasts whose outcome is not yet known."""
        self._made_at[:] = _NEVER

    def score(self) -> Score:
        sums = self._sums.T
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            skill = np.where(sums[_NAIVE] > 1e-16, 1 - np.sqrt(sums[_ISSUED_ERROR] / sums[_NAIVE]), np.nan)
        coverage = np.where(sums[_SCORED] > 0, sums[_COVERED], np.nan)
        return Score(np.multiply(self._horizons, self._period_s), skill, coverage, sums[_FALLBACK].copy())


@numba.njit(cache=True, nogil=True)
def _issue(
    features: Floats, weights: Floats, horizons: Ints, sums: Floats, spans: Floats, energy: Floats,
    count: int, unrest: float, tilt: float, least: float, most: float, kept: Floats,
) -> Floats:  # fmt: skip
    result = np.empty((3, len(weights)))
    rate = kept[0, _STRIDE] / min(count, spans[_MEMORY])
    for h in range(len(weights)):
        s = sums[h]
        model = 0.0
        for i in range(weights.shape[1]):
            model += weights[h, i] * features[h, i]
            energy[h, i] += (features[h, i] ** 2 - energy[h, i]) * rate
        model = min(max(model, least), most)
        # Errors in calm weather are small beside the first cloud, and must not suppress its forecast.
        lost = (s[_MODEL_ERROR] - 0.995 * s[_NAIVE]) * min(s[_SCORED], spans[_SCORE_MEMORY])
        trusted = lost < horizons[h] * model**2
        s[_FALLBACK] = 0.0 if trusted else 1.0
        change = model if trusted else 0.0
        scale = math.sqrt(unrest**2 + 0.2 * model**2) + 1e-5
        spread = s[_SPREAD] if s[_SPREAD] > 0 else 1.0
        half = 2.1 * math.exp(s[_STRETCH]) * spread * scale
        kept[h, _MODEL], kept[h, _SCALE] = model, scale
        kept[h, _CHANGE] = result[0, h] = change
        kept[h, _LOW] = result[1, h] = max(change - half * (1 - tilt), least) - 1e-9
        kept[h, _HIGH] = result[2, h] = change + half * (1 + tilt) + 1e-9
    return result


@numba.njit(cache=True, nogil=True)
def _settle(
    course: Floats, first: int, last: int, horizons: Ints, spans: Floats, made_at: Ints,
    features: Floats, issued: Floats, gram: Floats, moment: Floats, sums: Floats,
) -> None:  # fmt: skip
    for due in range(first, last + 1):
        for h in range(len(horizons)):
            origin = due - horizons[h]
            row = origin % len(made_at)
            if made_at[row] != origin:
                continue
            outcome = course[due % len(course)] - course[origin % len(course)]
            f, made, s = features[row, h], issued[row, h], sums[h]
            stride = made[_STRIDE]
            keep = 1 - stride / spans[_MEMORY]
            for i in range(len(f)):
                moment[h, i] = keep * moment[h, i] + stride * f[i] * outcome
                for j in range(i + 1):
                    gram[h, i, j] = keep * gram[h, i, j] + stride * f[i] * f[j]

            s[_SCORED] += stride
            rate = stride / min(s[_SCORED], spans[_SCORE_MEMORY])
            error = abs(outcome - made[_CHANGE])
            covered = 1.0 if made[_LOW] <= outcome <= made[_HIGH] else 0.0
            s[_NAIVE] += rate * (outcome**2 - s[_NAIVE])
            s[_MODEL_ERROR] += rate * ((outcome - made[_MODEL]) ** 2 - s[_MODEL_ERROR])
            s[_ISSUED_ERROR] += rate * (error**2 - s[_ISSUED_ERROR])
            s[_COVERED] += rate * (covered - s[_COVERED])
            if abs(outcome) > 1e-9:  # A constant series gives no information on the interval's width.
                # Clip the error, or the first cloud after a calm would set the interval's width for an hour.
                surprise = min(error / made[_SCALE], 5 * s[_SPREAD] + 0.5)
                s[_SPREAD] += (surprise - s[_SPREAD]) * stride / min(s[_SCORED], spans[_SPREAD_MEMORY])
                stretch = s[_STRETCH] + (COVERAGE - covered) * stride / spans[_CALIBRATION]
                s[_STRETCH] = min(max(stretch, -2.0), 2.0)


@numba.njit(cache=True, nogil=True)
def _solve(
    gram: Floats, moment: Floats, energy: Floats, horizons: Ints, prior: Floats, weights: Floats
) -> None:
    """Cholesky's method on the lower triangles; at this size LAPACK's overhead would be most of the cost."""
    width = len(prior)
    lower = np.zeros((width, width))
    for h in range(len(gram)):
        w = weights[h]
        for i in range(width):
            # A penalty in proportion to the feature's energy makes the fit free of units. That energy
            # includes forecasts not yet settled, so what was learned in a calm gives way as clouds arrive.
            penalty = PRIOR_HORIZONS * horizons[h] * energy[h, i] + 1e-9 * gram[h, i, i] + 1e-12
            for j in range(i + 1):
                rest = gram[h, i, j]
                for k in range(j):
                    rest -= lower[i, k] * lower[j, k]
                lower[i, j] = math.sqrt(rest + penalty) if i == j else rest / lower[j, j]
            rest = moment[h, i] + penalty * prior[i]
            for k in range(i):
                rest -= lower[i, k] * w[k]
            w[i] = rest / lower[i, i]
        for i in range(width - 1, -1, -1):
            for k in range(i + 1, width):
                w[i] -= lower[k, i] * w[k]
            w[i] /= lower[i, i]
