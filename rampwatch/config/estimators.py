"""``[estimators]``."""

import math
from functools import partial
from typing import Annotated, Literal

from pydantic import Field

from rampwatch.config.base import Section
from rampwatch.core.ticks import snap_to_period

Seconds = Annotated[float, Field(gt=0)]


class EstimatorsSection(Section):
    """Durations left out are filled in by ``fit_to_period``."""

    window_s: Seconds = 900.0
    report_every_s: Seconds = 60.0
    lags_s: list[Seconds] = Field([1.0, 2.0, 5.0, 10.0, 60.0], min_length=1)
    scales_s: list[Seconds] = Field([1.0, 5.0, 20.0, 60.0, 300.0, 1200.0])
    azimuth_bin_deg: float = Field(45.0, ge=1, le=180)
    distance_bin_m: float = Field(100.0, ge=0.1)
    correlate: Literal["increments", "values"] = "increments"
    reference_sensor: str | None = None
    pair_budget: int = Field(2_000_000, ge=100)
    curve_sensors: list[str] | None = None
    wavelet_levels: int = Field(10, ge=0, le=12)

    def bytes_per_tick(self, sensors: int) -> float:
        """What each tick of the window costs at a report. Measured: the fits of single series take most."""
        fitted = 1 + min(20, sensors if self.curve_sensors is None else len(self.curve_sensors))
        return 50 * sensors + 30 * fitted * max(6, len(self.lags_s))

    def fit_to_period(self, period_s: float) -> None:
        """Move defaults onto the grid; raise ValueError for a given duration that is off it."""
        given = set(self.model_fields_set)

        snap = partial(snap_to_period, period_s=period_s)

        for key in sorted(given & {"window_s", "report_every_s", "lags_s", "scales_s"}):
            value = getattr(self, key)
            for duration_s in value if isinstance(value, list) else [value]:
                if not math.isclose(snap(duration_s), duration_s):
                    raise ValueError(
                        f"{key}: {duration_s:g} is no multiple of period_s = {period_s:g}; "
                        f"use {snap(duration_s):g}, or leave the key out"
                    )
        if "window_s" not in given:
            self.window_s = snap(max(self.window_s, 90 * period_s))
        if "report_every_s" not in given:
            self.report_every_s = snap(max(self.report_every_s, 6 * period_s))
        if "lags_s" not in given:
            self.lags_s = [snap(lag) for lag in (*self.lags_s, period_s, 2 * period_s)]
        if "scales_s" not in given:
            self.scales_s = [snap(scale) for scale in self.scales_s]
        self.lags_s, self.scales_s = sorted(set(self.lags_s)), sorted(set(self.scales_s))
