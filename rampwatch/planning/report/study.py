"""The recorded data that a study is made from."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from rampwatch.arrays import Floats
from rampwatch.config.site import SiteConfig
from rampwatch.results import Table


@dataclass(frozen=True, eq=False)
class Study:
    """A site's ticks, one row each, with a column a sensor and NaN where missing.

    Rows are ``period_s`` apart, gaps being rows of NaN. Only a gap of over 10,000 ticks may be
    shortened, by whole days, so ``time_s`` can jump in the middle of one.
    """

    config: SiteConfig
    time_s: Floats
    x: Floats
    """Normalised values; under ``clear_sky``, NaN at night."""
    raw: Floats
    """Readings in W/m² or W."""
    unit_power_w: Floats
    """NaN also for a sensor that does not count towards the plant's power."""
    value: Floats
    """The fleet series: the mean of ``x`` weighted by rating, over the sensors present."""
    power_w: Floats
    """The plant's power, over the sensors present."""
    clear_sky_wm2: Floats | None = None
    results: Mapping[str, Table] = field(default_factory=dict)
    """The pipeline's rows by measurement."""

    @property
    def period_s(self) -> float:
        return self.config.site.period_s

    @property
    def ids(self) -> tuple[str, ...]:
        return self.config.sensors.ids
