"""Delayed feedback's settings while it runs, their self-tuning, and the set-points of single units."""

from typing import Any, ClassVar, NamedTuple

import numpy as np
from numba import njit

from rampwatch.config.control import ControlSection
from rampwatch.control.response import follow_series
from rampwatch.control.smoothing import PLANT, SEEN
from rampwatch.control.tuning import output_moments
from rampwatch.core.arrays import Floats
from rampwatch.core.state import Stateful

RETUNE_TICKS = 60
"""Ticks between two searches, and those that a change of α and T is spread over."""
FEWEST_STEPS = 100
RETUNE_THRESHOLD = 0.97
"""A new pair must leave at most this share of the present flatness, so that noise does not retune."""
SURE_GAIN = 0.95
"""If the loop is too slow, a pair is used only if it cuts the standard deviation to this share."""
MOST_DELAYS = 24
ALPHA_STEPS = 9


@njit(cache=True, nogil=True)
def _share_out(
    stored_w: Floats, shares: Floats, setpoint_w: float, discharge_w: float, charge_w: float
) -> Floats:
    """Each unit's share of the set-point, plus as much of the exchange between units as its power allows."""
    total_w, exchange = stored_w.sum(), 1.0
    for i in range(len(shares)):
        own_w = shares[i] * total_w - stored_w[i]
        if shares[i] > 0 and own_w != 0:
            spare_w = discharge_w - setpoint_w if own_w > 0 else charge_w + setpoint_w
            exchange = min(exchange, max(spare_w, 0.0) * shares[i] / abs(own_w))
    units_w = np.empty(len(shares))
    for i in range(len(shares)):
        units_w[i] = shares[i] * setpoint_w + exchange * (shares[i] * total_w - stored_w[i]) + 0.0
    return units_w


class FeedbackSettings(NamedTuple):
    """The present and the previous α and delay (in ticks). ``fade`` runs from 0 to 1 after a change."""

    alpha: float
    old_alpha: float
    fade: float
    delay: int
    old_delay: int


class DelayedFeedback(Stateful):
    """The α and delay of time-delayed feedback. ``rated_w`` is 0 for a sensor that is not a unit."""

    STATE = ("alpha", "delay", "_old_alpha", "_old_delay", "_fading", "_present")
    BY_SENSOR: ClassVar = {"_present": 0}

    def __init__(self, control: ControlSection, rated_w: Floats, period_s: float) -> None:
        self._rated_w, self._release = rated_w, control.release
        self.alpha = self._old_alpha = float(control.alpha) * control.uses_feedback
        self.delay = self._old_delay = round(control.delay_s / period_s)
        """The delay T, in ticks."""
        self._fading = 0
        self._present = np.zeros(len(rated_w))
        """For how many ticks in a row each unit has had a reading."""
        self.self_tunes, self.tune_ticks = control.self_tune, 0
        if self.self_tunes:
            shortest, longest = (round(s / period_s) for s in (control.delay_min_s, control.delay_max_s))
            self._delays = np.arange(shortest, longest + 1)
            if len(self._delays) > MOST_DELAYS:
                self._delays = np.unique(np.geomspace(shortest, longest, MOST_DELAYS).round().astype(int))
            self._alphas = np.linspace(control.alpha_min, control.alpha_max, ALPHA_STEPS)
            self.tune_ticks = round(control.tune_window_s / period_s)

    def step(self) -> FeedbackSettings:
        """The settings for the next tick."""
        self._fading = max(self._fading - 1, 0)
        fade = 1 - self._fading / RETUNE_TICKS
        return FeedbackSettings(self.alpha, self._old_alpha, fade, self.delay, self._old_delay)

    def steps(self, count: int) -> FeedbackSettings:
        """The same for so many ticks, with an array for ``fade``."""
        fade = 1 - np.maximum(self._fading - np.arange(1, count + 1), 0) / RETUNE_TICKS
        self._fading = max(self._fading - count + 1, 0)
        return self.step()._replace(fade=fade)  # type: ignore[arg-type]

    def share_out(self, setpoint_w: float, power_w: Floats, discharge_w: float, charge_w: float) -> Floats:
        """Set-points by unit that sum to the plant's, each within its share of the given power limits.

        Call it at every tick. A unit takes part in feedback once it has had readings for the whole delay.
        """
        self._present = np.where(np.isnan(power_w), 0.0, self._present + 1)
        fade = 1 - self._fading / RETUNE_TICKS
        new, old = fade * (self._present > self.delay), (1 - fade) * (self._present > self._old_delay)
        stored_w = (new * self.alpha + old * self._old_alpha) * np.nan_to_num(power_w)
        choices = (new + old) * (self.alpha + self._old_alpha > 0), self._present > 0, 1.0
        shares = next(shares for takes_part in choices if (shares := takes_part * self._rated_w).any())
        return _share_out(stored_w, shares / shares.sum(), setpoint_w, discharge_w, charge_w)

    def is_due(self, index: int) -> bool:
        """Whether to ``retune`` at this tick."""
        return self.may_be_due(index) and not self._fading

    def may_be_due(self, index: Any) -> Any:
        """For a tick or an array of them. These ticks are offset from the reports, to spread the CPU load."""
        return self.self_tunes & (index % RETUNE_TICKS == RETUNE_TICKS // 2)

    def retune(self, steps_w: Floats, response: np.ndarray, holds_target: bool, too_slow: bool) -> None:
        """Look for the α and T that would have left the grid the lowest flatness, and no more spread.

        ``steps_w`` comes from ``Smoothing``, and ``response`` is the battery's model. If every pair would
        have raised the standard deviation, feedback is turned off with α = 0.
        """
        plant_w = np.ascontiguousarray(steps_w[:, PLANT])
        if np.count_nonzero(np.nan_to_num(plant_w)) < FEWEST_STEPS:
            if too_slow and self.alpha:
                self._move_to(0.0, self.delay)
            return
        acted_w = follow_series(response, np.ascontiguousarray(steps_w[:, SEEN]))
        alphas, delays = np.append(self._alphas, self.alpha), np.append(self._delays, self.delay)
        # With a grid target, the output follows the measured plant power after the loop delay.
        base_w = acted_w if holds_target else plant_w
        spread, flatness = output_moments(
            base_w, acted_w, plant_w, alphas, delays, self._release, FEWEST_STEPS
        )
        if np.isnan(flatness).all():
            return
        flatness[~(spread <= (SURE_GAIN if too_slow else 1 + 1e-9))] = np.inf
        i, j = np.unravel_index(np.nanargmin(flatness), flatness.shape)
        if flatness[i, j] == np.inf:
            self._move_to(0.0, self.delay)
        elif not flatness[i, j] > RETUNE_THRESHOLD * flatness[-1, -1]:
            self._move_to(float(alphas[i]), int(delays[j]))

    def _move_to(self, alpha: float, delay: int) -> None:
        self._old_alpha, self._old_delay, self._fading = self.alpha, self.delay, RETUNE_TICKS
        self.alpha, self.delay = alpha, delay
