"""Detects a wrong unit or scale: sensors whose daylight readings stay far under or over their rating."""

import math
from datetime import datetime
from typing import ClassVar
from zoneinfo import ZoneInfo

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.core.arrays import Bools, Floats
from rampwatch.core.state import Stateful
from rampwatch.stream.frame import Frame

REVERSED = -1.0
"""The factor of a sensor whose production is negative."""

_LOOK_EVERY_S, _FIRST_LOOKS = 10.0, 60
_DAYLIGHT_WM2, _MIDDAY_HOURS = 200.0, range(9, 15)
_FINE_STEPS = 50
"""Standby readings take a few whole values, and production in kW takes many more than this."""
# In shares of full scale:
_TRUE_PEAKS = (0.05, 2.0)
_TURBINE_PEAK, _DIM, _PRODUCING, _OVER, _DRAWING, _USUAL = 0.3, 0.013, 0.02, 1.6, -0.25, 0.5
_WRONG_SHARE = 0.3
"""Of the time in production. Readings ten times too high look right at dawn and dusk."""
# How long it must have lasted:
_OVER_S, _UNDER_S, _CALM_S, _DIM_S = 60.0, 600.0, 3600.0, 12 * 3600.0
_FORGET_S = 48 * 3600.0

_SEEN = np.dtype(
    [
        (name, "f8")
        for name in (
            *("peak", "last", "least_step"),  # of the readings, in shares of full scale
            *("daylight_s", "positive_s"),  # in daylight: with a reading, and with one above zero
            *("dim_s", "right_s"),  # since it last gave a fair part of its rating, and last was out of range
            *("producing_s", "over_s", "reversed_s", "log_sum"),
        )
    ]
)


class ScaleCheck(Stateful):
    """Give it every frame. With ``live`` it names a feed's keys, and clears a finding once it is corrected.

    With ``patient`` it asks for evidence long enough to raise an alarm on.
    """

    STATE = ("_seen", "_looks")
    BY_SENSOR: ClassVar = {"_seen": 0}

    def __init__(self, config: SiteConfig, live: bool = False, patient: bool = False) -> None:
        self._sensors, self._period_s, self._live = config.sensors, config.site.period_s, live
        self._patient = patient
        self._zone = None if config.site.timezone == "UTC" else ZoneInfo(config.site.timezone)
        self._every = config.site.ticks(_LOOK_EVERY_S)
        self._seen, self._looks = np.zeros(len(config.sensors), _SEEN), 0
        self._seen["last"], self._seen["least_step"] = math.nan, math.inf

    def update(self, frame: Frame) -> bool:
        """Returns whether it looked at this frame. After the first few, it does every 10 s."""
        ticks = 1 if self._looks < _FIRST_LOOKS else self._every
        if frame.index % ticks:
            return False
        self._looks += 1
        reading = np.where(np.isnan(frame.impossible), frame.standing, frame.impossible)
        share, span_s = reading / self._sensors.full_scale, ticks * self._period_s
        self._note_low(frame, share, span_s)
        self._note_high(share, span_s)
        return True

    def factors(self) -> Floats:
        """What each sensor's readings should probably be multiplied by; 1 where nothing is amiss."""
        seen, is_turbine = self._seen, self._sensors.is_turbine
        factors, looks_s = np.ones(len(seen)), 3 * self._period_s
        needed_s = np.where(is_turbine, _CALM_S, _UNDER_S) if self._patient else 0.0
        is_low = seen["positive_s"] >= np.maximum(np.maximum(needed_s, looks_s), seen["daylight_s"] / 2)
        least = np.where(is_turbine, _TURBINE_PEAK, _TRUE_PEAKS[0])
        # A storm can take the sun to a hundredth, but not for a whole day's light.
        factors[is_low & (seen["peak"] < _DIM) & (seen["positive_s"] >= _DIM_S) & ~is_turbine] = 100.0
        factors[seen["peak"] <= _TRUE_PEAKS[1] / 1e3] = 1.0
        for factor in (1e3, 1e6):
            factors[is_low & (least <= factor * seen["peak"]) & (factor * seen["peak"] <= _TRUE_PEAKS[1])] = (
                factor
            )
        wrong_s = np.maximum(_WRONG_SHARE * seen["producing_s"], max(_OVER_S * self._patient, looks_s))
        is_high = seen["over_s"] >= wrong_s
        decades = np.rint(seen["log_sum"][is_high] / seen["over_s"][is_high] - math.log10(_USUAL))
        factors[is_high] = 10.0**-decades
        factors[seen["reversed_s"] >= wrong_s] = REVERSED
        return factors

    def findings(self) -> dict[str, str]:
        """By sensor id, what is wrong and the remedy. Each text can follow "its readings"."""
        ids, factors = self._sensors.ids, self.factors()
        return {ids[i]: self.describe(i, factors.item(i)) for i in np.flatnonzero(factors != 1).tolist()}

    def describe(self, sensor: int, factor: float) -> str:
        """The same for one sensor with this factor."""
        is_pyranometer = self._sensors.is_pyranometer[sensor]
        rating = "full sun" if is_pyranometer else "the rating"
        if factor == REVERSED:
            remedy = "set sign = -1 in the feed" if self._live else "add --scale -1 ([files] scale)"
            return f"are far below zero, as if production were negative; {remedy}"
        number = f"{factor:.12f}".rstrip("0").rstrip(".")
        if not self._live:
            remedy = f"add --scale {number} ([files] scale)"
        elif prefix := {1e3: "k", 1e6: "M" * (not is_pyranometer)}.get(factor):
            remedy = f'set unit = "{prefix}W{"/m2" * int(is_pyranometer)}" in the feed'
        else:
            remedy = f"multiply the feed's scale by {number}"
        remedy += "" if is_pyranometer else ", or correct rated_w"
        if factor > 1:
            peak = f"{100 * self._seen['peak'][sensor]:.2g} %"
            return f"stay under {peak} of {rating}, and are probably {factor:,.0f} times too low; {remedy}"
        return f"are far over {rating}, probably {1 / factor:,.0f} times too high; {remedy}"

    def _note_low(self, frame: Frame, share: Floats, span_s: float) -> None:
        seen, size = self._seen, np.abs(share)
        seen["dim_s"] = np.where(size > _DIM, 0.0, seen["dim_s"] + span_s)
        if self._live and (lapsed := (seen["dim_s"] > _FORGET_S) & (seen["peak"] > _DIM)).any():
            for name in ("peak", "daylight_s", "positive_s"):
                seen[name][lapsed] = 0.0
        # One stray number must not pass for the sensor's peak.
        seen["peak"] = np.fmax(seen["peak"], np.where(np.isnan(frame.impossible), size, 0.0))
        step = np.abs(share - seen["last"])
        seen["least_step"] = np.minimum(seen["least_step"], np.where(step > 0, step, math.inf))
        seen["last"] = np.where(np.isnan(share), seen["last"], share)
        daylight = self._daylight(frame) & ~np.isnan(share)
        seen["daylight_s"] += span_s * daylight
        seen["positive_s"] += span_s * (daylight & (share > 0))

    def _note_high(self, share: Floats, span_s: float) -> None:
        seen, is_over, is_reversed = self._seen, share > _OVER, share < _DRAWING
        is_producing = np.abs(share) > _PRODUCING
        seen["right_s"] = np.where(is_over | is_reversed, 0.0, seen["right_s"] + span_s * is_producing)
        seen["producing_s"] += span_s * is_producing
        seen["over_s"] += span_s * is_over
        seen["reversed_s"] += span_s * is_reversed
        seen["log_sum"][is_over] += span_s * np.log10(share[is_over])
        if self._live and (mended := seen["right_s"] > _OVER_S).any():
            for name in ("producing_s", "over_s", "reversed_s", "log_sum"):
                seen[name][mended] = 0.0

    def _daylight(self, frame: Frame) -> Bools:
        """Where output is to be expected. With no sun or hour to go by, the readings must look like it."""
        is_fine = self._seen["peak"] >= _FINE_STEPS * self._seen["least_step"]
        if frame.clear_sky_wm2 is not None:
            return np.where(self._sensors.is_turbine, is_fine, frame.clear_sky_wm2 > _DAYLIGHT_WM2)
        if self._zone is None or not self._patient:
            return is_fine
        is_midday = datetime.fromtimestamp(frame.time_s, self._zone).hour in _MIDDAY_HOURS
        return np.where(self._sensors.is_turbine, is_fine, is_midday)
