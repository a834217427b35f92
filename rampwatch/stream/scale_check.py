"""Detects a wrong unit or scale: sensors whose daylight readings stay far under or over their rating."""

import math
from datetime import datetime
from typing import ClassVar
from zoneinfo import ZoneInfo

import numpy as np
from numba import njit

from rampwatch.config import SiteConfig
from rampwatch.core.arrays import Bools, Floats, Ints
from rampwatch.core.state import Stateful
from rampwatch.stream.frame import Frames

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
            "factor",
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
        self._seen["last"], self._seen["least_step"], self._seen["factor"] = math.nan, math.inf, 1.0

    def update(self, frames: Frames) -> Floats:
        """Returns ``factors`` as of each tick. After the first few ticks, it takes a look every 10 s."""
        spans = np.where(frames.index % self._every, 0, self._every)
        spans[: max(_FIRST_LOOKS - self._looks, 0)] = 1
        looks = np.flatnonzero(spans)
        found = np.empty((len(looks) + 1, len(self._seen)))
        found[0], self._looks = self.factors(), self._looks + len(looks)
        if len(looks):
            is_impossible = ~np.isnan(frames.impossible[looks])
            readings = np.where(is_impossible, frames.impossible[looks], frames.standing[looks])
            _look(
                self._seen, readings / self._sensors.full_scale, is_impossible, self._daylight(frames, looks),
                spans[looks] * float(self._period_s), self._sensors.is_turbine, self._live, self._patient,
                3.0 * self._period_s, found[1:],
            )  # fmt: skip
            self._seen["factor"] = found[-1]
        return found[np.cumsum(spans > 0)]

    def factors(self) -> Floats:
        """What each sensor's readings should probably be multiplied by; 1 where nothing is amiss."""
        return self._seen["factor"]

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

    def _daylight(self, frames: Frames, looks: Ints) -> Floats:
        """1 where output is to be expected, else 0; NaN where there is no sun or hour to go by."""
        is_day: Bools | float = math.nan
        if frames.clear_sky_wm2 is not None:
            is_day = frames.clear_sky_wm2[looks] > _DAYLIGHT_WM2
        elif self._zone and self._patient:
            hours = (datetime.fromtimestamp(s, self._zone).hour for s in frames.time_s[looks].tolist())
            is_day = np.array([[hour in _MIDDAY_HOURS] for hour in hours])
        return np.where(self._sensors.is_turbine, math.nan, is_day) + np.zeros((len(looks), 1))


@njit(cache=True, nogil=True)
def _look(
    sensors: np.ndarray, shares: Floats, is_impossible: Bools, daylight: Floats, spans_s: Floats,
    is_turbine: Bools, live: bool, patient: bool, least_s: float, factors: Floats,
) -> None:  # fmt: skip
    """Take in readings, by look and sensor and in shares of full scale, and fill in ``factors``."""
    for k in range(len(spans_s)):
        for i in range(len(sensors)):
            _note_low(sensors[i], shares[k, i], is_impossible[k, i], daylight[k, i], spans_s[k], live)
            _note_high(sensors[i], shares[k, i], spans_s[k], live)
            factors[k, i] = _factor(sensors[i], is_turbine[i], patient, least_s)


@njit(cache=True, nogil=True)
def _note_low(
    seen: np.void, share: float, is_impossible: bool, daylight: float, span_s: float, live: bool
) -> None:
    seen["dim_s"] = 0.0 if abs(share) > _DIM else seen["dim_s"] + span_s
    if live and seen["dim_s"] > _FORGET_S and seen["peak"] > _DIM:
        seen["peak"] = seen["daylight_s"] = seen["positive_s"] = 0.0
    if math.isnan(share):
        return
    # One stray number must not pass for the sensor's peak.
    if not is_impossible:
        seen["peak"] = max(seen["peak"], abs(share))
    if abs(share - seen["last"]) > 0:
        seen["least_step"] = min(seen["least_step"], abs(share - seen["last"]))
    seen["last"] = share
    # With no sun or hour to go by, the readings must look like production.
    if daylight == 1 or (math.isnan(daylight) and seen["peak"] >= _FINE_STEPS * seen["least_step"]):
        seen["daylight_s"] += span_s
        seen["positive_s"] += span_s * (share > 0)


@njit(cache=True, nogil=True)
def _note_high(seen: np.void, share: float, span_s: float, live: bool) -> None:
    if abs(share) > _PRODUCING:
        seen["producing_s"] += span_s
        seen["right_s"] = 0.0 if share > _OVER or share < _DRAWING else seen["right_s"] + span_s
    if share > _OVER:
        seen["over_s"] += span_s
        seen["log_sum"] += span_s * math.log10(share)
    if share < _DRAWING:
        seen["reversed_s"] += span_s
    if live and seen["right_s"] > _OVER_S:
        seen["producing_s"] = seen["over_s"] = seen["reversed_s"] = seen["log_sum"] = 0.0


@njit(cache=True, nogil=True)
def _factor(seen: np.void, is_turbine: bool, patient: bool, least_s: float) -> float:
    wrong_s = max(_WRONG_SHARE * seen["producing_s"], _OVER_S if patient else 0.0, least_s)
    if seen["reversed_s"] >= wrong_s:
        return REVERSED
    if seen["over_s"] >= wrong_s:
        return 10.0 ** -np.rint(seen["log_sum"] / seen["over_s"] - math.log10(_USUAL))
    needed_s = (_CALM_S if is_turbine else _UNDER_S) if patient else 0.0
    if seen["positive_s"] < max(needed_s, least_s, seen["daylight_s"] / 2):
        return 1.0
    for factor in (1e6, 1e3):
        if (_TURBINE_PEAK if is_turbine else _TRUE_PEAKS[0]) <= factor * seen["peak"] <= _TRUE_PEAKS[1]:
            return factor
    # A storm can take the sun to a hundredth, but not for a whole day's light.
    is_dim = _TRUE_PEAKS[1] / 1e3 < seen["peak"] < _DIM and seen["positive_s"] >= _DIM_S
    return 100.0 if is_dim and not is_turbine else 1.0
