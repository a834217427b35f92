"""An online regression of a series' change on its predictors, with a prediction interval."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rampwatch.core.arrays import Floats, Ints
from rampwatch.core.state import Stateful
from rampwatch.estimators.nowcast.kernel import kernel, solve_symmetric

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


class BlendArrays(NamedTuple):
    """A ``Blend`` as compiled code takes it."""

    horizons: Ints
    prior: Floats
    spans: Floats
    weights: Floats
    gram: Floats
    moment: Floats
    energy: Floats
    sums: Floats
    made_at: Ints
    features: Floats
    issued: Floats
    systems: Floats


class Blend(Stateful):
    """A ridge regression for each horizon, pulled towards ``prior``, with a self-calibrating interval.

    It keeps decaying sums rather than their inverse, which avoids wind-up in a long calm. ``horizons``
    are in steps, and an outcome may become known up to ``late`` steps after it was due. ``issue``,
    ``settle`` and ``refit`` work on its ``arrays``.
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
        self._systems = np.zeros((count, width + 1, width))
        durations_s = np.array([MEMORY_S, SCORE_MEMORY_S, SPREAD_MEMORY_S, CALIBRATION_S])
        self._spans = np.maximum(durations_s / period_s, [540, 180, 90, 12])

    @property
    def count(self) -> int:
        """The steps that all forecasts so far have counted for."""
        return self._count

    @count.setter
    def count(self, count: int) -> None:
        self._count = count

    def arrays(self) -> BlendArrays:
        return BlendArrays(
            self._horizons, self._prior, self._spans, self.weights, self._gram, self._moment, self._energy,
            self._sums, self._made_at, self._features, self._issued, self._systems,
        )  # fmt: skip

    def score(self, sums: Floats | None = None) -> Score:
        """The score now; or by moment and horizon, from copies of the running sums at some moments."""
        sums = np.moveaxis(self._sums if sums is None else sums, -1, 0)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            skill = np.where(sums[_NAIVE] > 1e-16, 1 - np.sqrt(sums[_ISSUED_ERROR] / sums[_NAIVE]), np.nan)
        coverage = np.where(sums[_SCORED] > 0, sums[_COVERED], np.nan)
        return Score(np.multiply(self._horizons, self._period_s), skill, coverage, sums[_FALLBACK].copy())


@kernel
def issue(
    blend: BlendArrays, step: int, stride: int, count: int, features: Floats,
    variability: float, tilt: float, least: float, most: float, result: Floats,
) -> None:  # fmt: skip
    """Fill ``result`` with rows of change, low and high by horizon, from a row of features for each horizon.

    The forecast counts for ``stride`` steps, so that slow feeds on a fine grid train it as fast; ``count``
    includes them. The interval grows with the series' present ``variability``, by any measure, and is
    skewed upwards by ``tilt``, from −1 to 1. Changes are kept between ``least`` and ``most``.
    """
    horizons, spans, weights, energy, sums = (
        blend.horizons,
        blend.spans,
        blend.weights,
        blend.energy,
        blend.sums,
    )
    row = step % len(blend.made_at)
    blend.made_at[row], kept = step, blend.issued[row]
    rate = stride / min(count, spans[_MEMORY])
    for h in range(len(weights)):
        s = sums[h]
        model = 0.0
        for i in range(weights.shape[1]):
            model += weights[h, i] * features[h, i]
            energy[h, i] += (features[h, i] * features[h, i] - energy[h, i]) * rate
            blend.features[row, h, i] = features[h, i]
        model = min(max(model, least), most)
        # Errors in calm weather are small beside the first cloud, and must not suppress its forecast.
        lost = (s[_MODEL_ERROR] - 0.995 * s[_NAIVE]) * min(s[_SCORED], spans[_SCORE_MEMORY])
        trusted = lost < horizons[h] * (model * model)
        s[_FALLBACK] = 0.0 if trusted else 1.0
        change = model if trusted else 0.0
        scale = math.sqrt(variability * variability + 0.2 * (model * model)) + 1e-5
        spread = s[_SPREAD] if s[_SPREAD] > 0 else 1.0
        half = 2.1 * math.exp(s[_STRETCH]) * spread * scale
        kept[h, _MODEL], kept[h, _SCALE], kept[h, _STRIDE] = model, scale, stride
        kept[h, _CHANGE] = result[0, h] = change
        kept[h, _LOW] = result[1, h] = max(change - half * (1 - tilt), least) - 1e-9
        kept[h, _HIGH] = result[2, h] = change + half * (1 + tilt) + 1e-9


@kernel
def drop_pending(blend: BlendArrays) -> None:
    """Discard the forecasts whose outcome is not yet known."""
    blend.made_at[:] = _NEVER


@kernel
def settle(blend: BlendArrays, course: Floats, first: int, last: int) -> None:
    """Score the forecasts due from step ``first`` to ``last``. Step ``k`` is ``course[k % len]``."""
    horizons, _, spans, _, gram, moment, _, sums, made_at, features, issued, _ = blend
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
            error, model_error = abs(outcome - made[_CHANGE]), outcome - made[_MODEL]
            covered = 1.0 if made[_LOW] <= outcome <= made[_HIGH] else 0.0
            s[_NAIVE] += rate * (outcome * outcome - s[_NAIVE])
            s[_MODEL_ERROR] += rate * (model_error * model_error - s[_MODEL_ERROR])
            s[_ISSUED_ERROR] += rate * (error * error - s[_ISSUED_ERROR])
            s[_COVERED] += rate * (covered - s[_COVERED])
            if abs(outcome) > 1e-9:  # A constant series gives no information on the interval's width.
                # Clip the error, or the first cloud after a calm would set the interval's width for an hour.
                surprise = min(error / made[_SCALE], 5 * s[_SPREAD] + 0.5)
                s[_SPREAD] += (surprise - s[_SPREAD]) * stride / min(s[_SCORED], spans[_SPREAD_MEMORY])
                stretch = s[_STRETCH] + (COVERAGE - covered) * stride / spans[_CALIBRATION]
                s[_STRETCH] = min(max(stretch, -2.0), 2.0)


@kernel
def refit(blend: BlendArrays) -> None:
    """Renew the weights from all that has been settled."""
    horizons, prior, _, weights, gram, moment, energy, _, _, _, _, systems = blend
    for h in range(len(horizons)):
        for i in range(len(prior)):
            # A penalty in proportion to the feature's energy makes the fit free of units. That energy
            # includes forecasts not yet settled, so what was learned in a calm gives way as clouds arrive.
            penalty = PRIOR_HORIZONS * horizons[h] * energy[h, i] + 1e-9 * gram[h, i, i] + 1e-12
            for j in range(i):
                systems[h, i, j] = gram[h, i, j]
            systems[h, i, i] = gram[h, i, i] + penalty
            systems[h, len(prior), i] = moment[h, i] + penalty * prior[i]
    solve_symmetric(systems, weights)
