"""The recorded data that a study is made from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rampwatch.config.site import SiteConfig
from rampwatch.core.arrays import Bools, Floats
from rampwatch.core.geometry import Layout
from rampwatch.core.results import Table
from rampwatch.core.wording import duration_text
from rampwatch.estimators.fluctuation.seamless import SeamlessMean
from rampwatch.estimators.spatial.field_size import central_sensor
from rampwatch.stream.analysis.blocks import resolution_of
from rampwatch.stream.grid.freshness import Resolution

if TYPE_CHECKING:
    from rampwatch.planning.report.day_log import Days


@dataclass(frozen=True, eq=False)
class Study:
    """A site's ticks, one row each, with a column a sensor and NaN where missing.

    A reading fills the rows in which it is current. Rows are ``period_s`` apart, gaps being rows of NaN.
    Only a gap of over 10,000 ticks may be shortened, by whole days, so ``time_s`` can jump in its middle.
    """

    config: SiteConfig
    time_s: Floats
    x: Floats
    """Normalised values; under ``clear_sky``, NaN at night."""
    raw: Floats
    """Readings in W/m² or W."""
    unit_power_w: Floats
    """Of each reading until it is gone; NaN for a sensor that does not count towards the plant's power."""
    value: Floats
    """The fleet series: the mean of ``x`` weighted by rating, over the sensors present."""
    power_w: Floats
    """The sum of ``unit_power_w``."""
    clear_sky_wm2: Floats | None = None
    results: Mapping[str, Table] = field(default_factory=dict)
    """The pipeline's rows by measurement; only those that a section reads."""
    counts: Mapping[str, int] = field(default_factory=dict)
    """Readings: ``accepted``, and those dropped by reason."""
    days: "Days | None" = None
    ticks_beyond: int = 0
    """Ticks after the last row that there was no room for. Only ``days`` and ``counts`` cover them."""
    held: Bools | None = None
    """True where ``x`` and ``raw`` are of a reading from an earlier row."""
    interval_s: Floats | None = None
    """Each sensor's usual time between readings."""

    @property
    def period_s(self) -> float:
        return self.config.site.period_s

    @property
    def ids(self) -> tuple[str, ...]:
        return self.config.sensors.ids

    @cached_property
    def resolution(self) -> Resolution:
        unknown = np.full(len(self.ids), np.nan)
        return resolution_of(self.config, unknown if self.interval_s is None else self.interval_s)

    @property
    def stride(self) -> int:
        """The fleet's interval in rows."""
        return self.resolution.stride.item(-1)

    @property
    def slow_feeds(self) -> str:
        """Why the fastest changes are left out, as a clause."""
        return f"the feeds report only every {duration_text(self.resolution.interval_s[-1])}"

    @cached_property
    def reference(self) -> int:
        """The sensor that stands for a single one: as configured, or the most central with good data."""
        sensors, chosen = self.config.sensors, self.config.estimators.reference_sensor
        if chosen is not None:
            return sensors.index[chosen]
        varies = np.fmax.reduce(self.x, axis=0) > np.fmin.reduce(self.x, axis=0)
        seen = (~np.isnan(self.x)).sum(axis=0) * (varies if varies.any() else 1)
        good = np.flatnonzero(seen >= 0.99 * seen.max())
        return int(good[central_sensor(Layout(sensors.layout.east_m[good], sensors.layout.north_m[good]))])

    @cached_property
    def seamless(self) -> Floats:
        """The fleet series without the steps that sensors make by leaving or joining; its level may drift."""
        return SeamlessMean(self.config.sensors.weights).update(self.x)

    @cached_property
    def wind_from_deg(self) -> float:
        """Where the clouds came from, if the pipeline could tell and it mostly stayed the same; else NaN."""
        motion = self.results.get("cloud_motion")
        if motion is None or not len(motion):
            return np.nan
        mean = np.exp(1j * np.radians(motion["from_deg"])).mean()
        return float(np.degrees(np.angle(mean)) % 360) if abs(mean) > 0.85 else np.nan

    @property
    def quantity(self) -> str:
        """What ``x`` is, for the label of an axis."""
        sensors = self.config.sensors
        if self.config.site.normalise == "clear_sky" and not sensors.is_turbine.all():
            return "Normalised value" if sensors.is_turbine.any() else "Clear-sky index"
        return "Irradiance (kW/m²)" if sensors.is_pyranometer.all() else "Share of rating"
