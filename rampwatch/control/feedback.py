"""Time-delayed feedback on recorded series (Anvari et al. 2016, section 5).

Unit i delivers (1 − α) pᵢ(t) + ε P*(t − T), so storage gives ε P(t − T) − α P(t). Positive discharges.
"""

import numpy as np
from numpy.typing import ArrayLike

from rampwatch.config.control import ControlSection
from rampwatch.core.arrays import Floats
from rampwatch.core.ticks import whole_ticks
from rampwatch.core.window import as_rows
from rampwatch.estimators.fluctuation.increments import Moments

FLATNESS_LAG_S = 2.0


def flatness_lag(period_s: float) -> int:
    """The lag, in ticks, at which feedback is judged: 2 s or the nearest."""
    return max(1, int(FLATNESS_LAG_S / period_s + 0.5))


def is_too_slow(control: ControlSection, loop_delay_s: float, period_s: float) -> bool:
    """Whether the battery answers too late for feedback to help: after the change that it is to soften.

    A battery that holds a grid target closes that loop itself.
    """
    judged_s = flatness_lag(period_s) * period_s
    return control.uses_feedback and control.command == "battery_power" and loop_delay_s >= judged_s


def _by_unit(power: ArrayLike) -> Floats:
    return as_rows(power, np.shape(power)[1] if np.ndim(power) == 2 else 1)


def _ends(power: ArrayLike, lag: int) -> tuple[Floats, Floats]:
    """Each unit's value now and ``lag`` ticks ago; NaN unless it has both."""
    now = _by_unit(power)
    then = np.full_like(now, np.nan)
    then[lag:] = now[:-lag]
    return now + 0 * then, then + 0 * now


def unit_setpoints(
    power: ArrayLike,
    alpha: float = 0.5,
    delay_s: float = 5.0,
    period_s: float = 1.0,
    *,
    epsilon: float | None = None,
    rated: ArrayLike = 1.0,
) -> Floats:
    """Each unit's set-point, (ticks, units), for ideal storage; a row sums to the plant's.

    ``power`` is (ticks, units), in any unit, with NaN where missing. What was stored is handed out in
    proportion to ``rated``. A unit that lacks either end of the delay gets 0.
    """
    now, then = _ends(power, whole_ticks(delay_s, period_s))
    share = np.isfinite(now) * np.asarray(rated, dtype=float)
    total = share.sum(axis=1, keepdims=True)
    released = (alpha if epsilon is None else epsilon) * np.nansum(then, axis=1, keepdims=True)
    return released * share / np.where(total > 0, total, 1.0) - alpha * np.nan_to_num(now)


def setpoints(
    power: ArrayLike,
    alpha: float = 0.5,
    delay_s: float = 5.0,
    period_s: float = 1.0,
    *,
    epsilon: float | None = None,
) -> Floats:
    """The plant's set-point at each tick, over the units present at both ends of the delay.

    ``power`` is one series or (ticks, units). The plant delivers its power plus this.

    >>> setpoints([4, 4, 2, 2, 2], alpha=0.5, delay_s=2).tolist()
    [0.0, 0.0, 1.0, 1.0, 0.0]
    """
    now, then = _ends(power, whole_ticks(delay_s, period_s))
    return np.nansum((alpha if epsilon is None else epsilon) * then - alpha * now, axis=1)


def plant_steps(power: ArrayLike, lag: int) -> Floats:
    """The plant's change over ``lag`` ticks at each tick, over the units present at both ends, or NaN."""
    now, then = _ends(power, lag)
    return np.where(np.isfinite(now).any(axis=1), np.nansum(now - then, axis=1), np.nan)


def smoothed_steps(power: ArrayLike, storage: ArrayLike, lag: int) -> Floats:
    """The same for what the plant delivers when ``storage`` is added to it."""
    return plant_steps(power, lag) + plant_steps(storage, lag)


def flatness_before_after(
    power: ArrayLike,
    alpha: float = 0.5,
    delay_s: float = 5.0,
    period_s: float = 1.0,
    *,
    epsilon: float | None = None,
) -> tuple[float, float]:
    """The plant's flatness at 2 s, or the nearest lag, without and with feedback."""
    lag, storage = flatness_lag(period_s), setpoints(power, alpha, delay_s, period_s, epsilon=epsilon)
    before, after = plant_steps(power, lag), smoothed_steps(power, storage, lag)
    return float(Moments.of(before).flatness), float(Moments.of(after).flatness)
