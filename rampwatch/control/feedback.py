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
    """Whether the loop delay is too long for feedback to help: the battery would act after the change.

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
    """The set-points of time-delayed feedback where each unit has ideal storage of its own.

    Parameters
    ----------
    power, alpha, delay_s, period_s, epsilon
        As in ``setpoints``.
    rated
        The units' rated powers. What was stored is released in proportion to them.

    Returns
    -------
    (ticks, units), in the unit of ``power``; a row sums to the plant's set-point. A unit that lacks either
    end of the delay gets 0.

    References
    ----------
    Anvari et al. 2016, Short term fluctuations of wind and solar power systems, section 5.

    Examples
    --------
    >>> unit_setpoints([[4, 4], [2, 4]], alpha=0.5, delay_s=1).tolist()
    [[0.0, 0.0], [1.0, 0.0]]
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
    """The set-points of ideal storage under time-delayed feedback: ε P(t − T) − α P(t).

    Parameters
    ----------
    power
        One series or (ticks, units), in any unit of power, with NaN where missing.
    alpha
        The share α of the present power that is stored, from 0 to 1.
    delay_s
        The delay T after which it is released, in seconds; a multiple of the period.
    period_s
        The time between ticks, in seconds.
    epsilon
        The share ε of the delayed power that is released; α by default.

    Returns
    -------
    The set-point at each tick, in the unit of ``power``; positive discharges. It counts the units that are
    present at both ends of the delay. The plant delivers its power plus this.

    References
    ----------
    Anvari et al. 2016, Short term fluctuations of wind and solar power systems, section 5.

    Examples
    --------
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
    """The change over ``lag`` ticks of the plant's power plus ``storage``."""
    return plant_steps(power, lag) + plant_steps(storage, lag)


def flatness_before_after(
    power: ArrayLike,
    alpha: float = 0.5,
    delay_s: float = 5.0,
    period_s: float = 1.0,
    *,
    epsilon: float | None = None,
) -> tuple[float, float]:
    """The flatness of the plant's increments over 2 s, or the nearest lag, without and with feedback.

    Parameters
    ----------
    power, alpha, delay_s, period_s, epsilon
        As in ``setpoints``.

    References
    ----------
    Anvari et al. 2016, Short term fluctuations of wind and solar power systems, section 5.

    Examples
    --------
    >>> power_w = [1000] * 50 + [400] * 50
    >>> [round(flatness, 1) for flatness in flatness_before_after(power_w)]
    [49.0, 24.5]
    """
    lag, storage = flatness_lag(period_s), setpoints(power, alpha, delay_s, period_s, epsilon=epsilon)
    before, after = plant_steps(power, lag), smoothed_steps(power, storage, lag)
    return float(Moments.of(before).flatness), float(Moments.of(after).flatness)
