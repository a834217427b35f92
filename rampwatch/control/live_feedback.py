"""Delayed feedback tick by tick, with self-tuning."""

import math
from collections.abc import Callable

import numpy as np
from numba import njit

from rampwatch.arrays import Bools, Floats
from rampwatch.config.control import ControlSection
from rampwatch.control.feedback import flatness_lag
from rampwatch.control.tuning import flatness_grid
from rampwatch.estimators.window import Window
from rampwatch.state import Stateful

RETUNE_TICKS = 60
"""Ticks between two searches, and those that a change of α and T is spread over."""
FEWEST_STEPS = 100
WORTHWHILE = 0.97
"""A new pair must leave at most this share of the present flatness, so that noise does not retune."""
MOST_DELAYS = 24
ALPHA_STEPS = 9

# Rows of the memory, which has a column a unit.
_RELEASED, _STORED, _SHARE, _KEPT, _AGE, _GAP, _RHYTHM = range(7)


@njit(cache=True, nogil=True)
def _feed_back(
    now_w: Floats,
    then_w: Floats,
    old_then_w: Floats,
    live: Bools,
    rated_w: Floats,
    alpha: float,
    old_alpha: float,
    fade: float,
    release: float,
    hold: bool,
    memory: Floats,
) -> float:
    """The plant's set-point, faded from the old pair to the new. ``memory`` gets each unit's terms.

    A unit's term is ε then − ε now − (α − ε) now; the last part is what it keeps for good.
    """
    total_w = 0.0
    for i in range(len(now_w)):
        unit = memory[:, i]
        unit[_AGE] += 1
        if math.isnan(now_w[i]):
            # Two long gaps in a row make a slow feed; one is a lost reading.
            waiting = live[i] and unit[_RHYTHM] > 1 and unit[_AGE] <= unit[_RHYTHM] + 1
            if not (waiting and hold):
                unit[_RELEASED] = unit[_STORED] = 0.0
            if not waiting:
                unit[_KEPT] = unit[_SHARE] = 0.0
            elif not hold and unit[_KEPT] == 0:
                unit[_SHARE] = 0.0
        else:
            unit[_RHYTHM], unit[_GAP], unit[_AGE] = min(unit[_GAP], unit[_AGE]), unit[_AGE], 0
            new = 0.0 if math.isnan(then_w[i]) else fade
            old = 0.0 if math.isnan(old_then_w[i]) else 1 - fade
            unit[_RELEASED] = release * (
                (new * alpha * then_w[i] if new else 0.0) + (old * old_alpha * old_then_w[i] if old else 0.0)
            )
            unit[_STORED] = release * (
                (new * alpha * now_w[i] if new else 0.0) + (old * old_alpha * now_w[i] if old else 0.0)
            )
            unit[_KEPT] = (1 - release) * (new * alpha + old * old_alpha) * now_w[i]
            unit[_SHARE] = (new + old) * rated_w[i]
        total_w += unit[_RELEASED] - unit[_STORED] - unit[_KEPT]
    return total_w


@njit(cache=True, nogil=True)
def _share_out(
    memory: Floats, rated_w: Floats, live: Bools, setpoint_w: float, discharge_w: float, charge_w: float
) -> Floats:
    """Each unit's share of the set-point, plus as much of the exchange between units as its power allows."""
    shares = memory[_SHARE].copy()
    if not shares.any():
        shares[:] = rated_w * live
    if not shares.any():
        shares[:] = rated_w
    shares /= shares.sum()
    stored_w = memory[_STORED].sum() + memory[_KEPT].sum()
    exchange = 1.0
    for i in range(len(shares)):
        own_w = shares[i] * stored_w - memory[_STORED, i] - memory[_KEPT, i]
        if shares[i] > 0 and own_w != 0:
            spare_w = discharge_w - setpoint_w if own_w > 0 else charge_w + setpoint_w
            exchange = min(exchange, max(spare_w, 0.0) * shares[i] / abs(own_w))
    for i in range(len(shares)):
        own_w = shares[i] * stored_w - memory[_STORED, i] - memory[_KEPT, i]
        shares[i] = shares[i] * setpoint_w + exchange * own_w + 0.0
    return shares


class DelayedFeedback(Stateful):
    """What feedback asks of storage. ``rated_w`` is 0 for a sensor that is no unit of the plant."""

    STATE = ("alpha", "delay", "_old_alpha", "_old_delay", "_fading", "_memory", "_wanted_w", "_steps")

    def __init__(self, control: ControlSection, rated_w: Floats, period_s: float) -> None:
        self._rated_w, self._hold = rated_w, control.hold_slow_feeds
        self._release = (
            1.0 if control.epsilon is None or not control.alpha else control.epsilon / control.alpha
        )
        self.alpha = self._old_alpha = float(control.alpha)
        self.delay = self._old_delay = round(control.delay_s / period_s)
        """In ticks."""
        self._fading, self._wanted_w = 0, 0.0
        self._memory = np.zeros((7, len(rated_w)))
        self.self_tunes, self.longest_delay, ticks = control.self_tune, self.delay, 1
        if self.self_tunes:
            shortest, self.longest_delay = (
                round(s / period_s) for s in (control.delay_min_s, control.delay_max_s)
            )
            self._delays = np.arange(shortest, self.longest_delay + 1)
            if len(self._delays) > MOST_DELAYS:
                self._delays = np.unique(
                    np.geomspace(shortest, self.longest_delay, MOST_DELAYS).round().astype(int)
                )
            self._alphas = np.linspace(control.alpha_min, control.alpha_max, ALPHA_STEPS)
            ticks = round(control.tune_window_s / period_s)
        self._steps = Window(ticks, 1)
        self.lag = flatness_lag(period_s)
        if self.self_tunes:
            # Compile now, not while the plant is being steered.
            flatness_grid(np.zeros(0), self._alphas, self._delays, self._release, FEWEST_STEPS)

    def wanted_w(self, power_w: Callable[[int], Floats], live: Bools, between_readings: bool) -> float:
        """The plant's set-point. ``power_w(lag)`` is every unit's power that many ticks ago.

        On a tick ``between_readings`` of slow feeds, at which nothing was due, the last one stands.
        """
        self._fading = max(self._fading - 1, 0)
        if between_readings:
            self._memory[_AGE] += 1
            return self._wanted_w
        then_w = power_w(self.delay)
        self._wanted_w = _feed_back(
            power_w(0), then_w, power_w(self._old_delay) if self._fading else then_w, live, self._rated_w,
            self.alpha, self._old_alpha, 1 - self._fading / RETUNE_TICKS,
            self._release, self._hold, self._memory,
        )  # fmt: skip
        return self._wanted_w

    def drop(self) -> None:
        """Forget the terms that are held: the input is stale."""
        self._memory[:_AGE] = self._wanted_w = 0.0

    def share_out(self, setpoint_w: float, live: Bools, discharge_w: float, charge_w: float) -> Floats:
        """Set-points by unit that sum to the plant's, each within its share of the given power limits."""
        return _share_out(self._memory, self._rated_w, live, setpoint_w, discharge_w, charge_w)

    def learn(self, index: int, step_w: float) -> None:
        """Note the plant's change over ``lag`` ticks, and now and then look for a better α and T."""
        if self._steps.count < index:
            self._steps.skip(index - self._steps.count)
        self._steps.push(step_w)
        # Half-way between the usual reports, which have work of their own.
        if index % RETUNE_TICKS == RETUNE_TICKS // 2 and not self._fading:
            self._retune()

    def _retune(self) -> None:
        steps = self._steps.last()[:, 0]
        if np.count_nonzero(np.nan_to_num(steps)) < FEWEST_STEPS:
            return
        alphas, delays = np.append(self._alphas, self.alpha), np.append(self._delays, self.delay)
        grid = flatness_grid(steps, alphas, delays, self._release, FEWEST_STEPS)
        if np.isnan(grid).all():
            return
        i, j = np.unravel_index(np.nanargmin(grid), grid.shape)
        if not grid[i, j] > WORTHWHILE * grid[-1, -1]:
            self._old_alpha, self._old_delay, self._fading = self.alpha, self.delay, RETUNE_TICKS
            self.alpha, self.delay = float(alphas[i]), int(delays[j])
