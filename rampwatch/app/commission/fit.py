"""Dead time, lag and slew limit from measured steps, and the check of one instrument against another."""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from rampwatch.core.arrays import Floats

# Report a slew limit only if the residual without one is this share of the step, and the limit reduces it.
_NOTABLE_MISFIT, _SLEW_GAIN = 0.005, 0.6
# A weak regularisation, which picks the simplest fit where the readings don't fix dead time or lag.
_PULL = 1e-3
_SIGMAS = 5.0


class Step(NamedTuple):
    """Readings around one change of the command."""

    change_w: float
    """The change of the command."""
    after_s: Floats
    """Times from the change; those up to 0 show the level before it."""
    power_w: Floats


class Response(NamedTuple):
    gains: list[float]
    """Measured change over commanded change, for each step."""
    response_s: float
    lag_s: float
    slew_w_per_s: float | None
    """None if no limit showed."""
    half_time_s: float
    """The time from a command to half of the response."""
    fastest_w_per_s: float
    """The fastest change that was seen."""
    misfit: float
    """The root mean square, as a share of the step."""
    is_resolved: bool
    """False if the readings came too seldom to tell dead time from lag."""


def step_response(after_s: Floats, response_s: float, lag_s: float, slewing_s: float) -> Floats:
    """From 0 to 1. ``slewing_s`` is how long the whole step would take at the slew limit."""
    elapsed_s, lag_s = np.maximum(after_s - response_s, 0.0), max(lag_s, 1e-6)
    if slewing_s <= lag_s:
        return -np.expm1(-elapsed_s / lag_s)
    # The slew limit applies until the first-order lag becomes the slower of the two.
    tail = lag_s / slewing_s * np.exp(-np.maximum(elapsed_s - (slewing_s - lag_s), 0.0) / lag_s)
    return np.where(elapsed_s < slewing_s - lag_s, elapsed_s / slewing_s, 1 - tail)


def fit_response(steps: Sequence[Step], drifts: bool) -> Response:
    """Fit dead time, lag and slew limit to steps of one size.

    With ``drifts``, each has its own baseline slope.
    """
    interval_s = float(np.median(np.concatenate([np.diff(step.after_s) for step in steps])))
    longest_s = max(float(step.after_s[-1]) for step in steps)
    size_w = max(float(np.ptp(step.power_w)) for step in steps)
    half_s = float(np.median([_half_time_s(step) for step in steps]))

    def solve(shape: Sequence[float]) -> tuple[list[float], Floats]:
        """Each step's height, and all residuals as shares of the step."""
        heights_w, residuals = [], []
        for _, after_s, power_w in steps:
            columns = np.array(
                [step_response(after_s, *shape), np.ones(len(after_s)), after_s][: 2 + drifts]
            ).T
            weights = np.linalg.lstsq(columns, power_w, rcond=None)[0]
            heights_w.append(float(weights[0]))
            residuals.append((power_w - columns @ weights) / size_w)
        return heights_w, np.concatenate(residuals)

    def best(slews: bool) -> tuple[float, list[float]]:
        def residuals(free: Floats) -> Floats:
            pulls = _PULL * np.array([free[0] - half_s, free[1]]) / interval_s
            return np.append(solve([*free, 0.0][:3])[1], pulls)

        grid = product((0.05, 0.3, 0.6, 0.9), (0.05, 0.3, 1.0), *[(0.5, 1.2, 1.9)] * slews)
        starts = sorted(half_s * np.array(list(grid)), key=lambda start: np.sum(residuals(start) ** 2))
        fits = [
            least_squares(residuals, start, bounds=(0, 2 * longest_s), max_nfev=30) for start in starts[:2]
        ]
        shape = [*min(fits, key=lambda fit: fit.cost).x.tolist(), 0.0][:3]
        return math.sqrt(np.mean(solve(shape)[1] ** 2)), shape

    (misfit, shape), (slewed_misfit, slewed) = best(slews=False), best(slews=True)
    if misfit > _NOTABLE_MISFIT and slewed_misfit < _SLEW_GAIN * misfit:
        misfit, shape = slewed_misfit, slewed
    heights_w = solve(shape)[0]
    height_w = float(np.median(np.abs(heights_w)))
    after_s = np.concatenate([step.after_s for step in steps])
    on_the_way_s = after_s[np.abs(step_response(after_s, *shape) - 0.5) < 0.495]
    course = step_response(np.arange(0, longest_s, interval_s), *shape)
    return Response(
        gains=[answer_w / step.change_w for answer_w, step in zip(heights_w, steps, strict=True)],
        response_s=shape[0],
        lag_s=shape[1],
        slew_w_per_s=height_w / shape[2] if shape[2] > shape[1] else None,
        half_time_s=half_s,
        fastest_w_per_s=height_w * float(np.diff(course).max()) / interval_s,
        misfit=misfit,
        is_resolved=len(on_the_way_s) > 1 and np.ptp(on_the_way_s) > interval_s / 5,
    )


def _half_time_s(step: Step) -> float:
    """Midway between the readings on either side of half the answer."""
    _, after_s, power_w = step
    moved_w = np.abs(power_w - power_w[after_s <= 0].mean()) * (after_s > 0)
    k = max(int(np.argmax(moved_w > moved_w[-1] / 2)), int(np.argmax(after_s > 0)))
    return float(max(after_s[k - 1], 0.0) + after_s[k]) / 2


def meter_per_battery(battery: Floats, meter: Floats) -> float | None:
    """How far the meter moves for each watt that the battery reports; None if that is lost in the noise.

    Both have a row (time, power) for each reading. Changes are compared, since the plant wanders.
    """
    if min(len(battery), len(meter)) < 8:
        return None
    seldom = min(battery, meter, key=len)[:, 0]
    battery_w, meter_w = (
        np.diff(each[np.searchsorted((each[1:, 0] + each[:-1, 0]) / 2, seldom), 1])
        for each in (battery, meter)
    )
    if not (squares := float(battery_w @ battery_w)):
        return None
    slope = float(battery_w @ meter_w) / squares
    return slope if abs(slope) > _SIGMAS * np.std(meter_w - slope * battery_w) / math.sqrt(squares) else None
