"""The schema of a whole site file."""

from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

from pydantic import ConfigDict, Field, PrivateAttr, model_validator

from rampwatch.config.alerts import AlertRule, DeliverySection, default_rules
from rampwatch.config.base import Name, Section, TimeZone
from rampwatch.config.compliance import ComplianceSection
from rampwatch.config.control import BatterySection, ControlSection
from rampwatch.config.estimators import EstimatorsSection
from rampwatch.config.feeds import Feed
from rampwatch.config.files import FileOptions
from rampwatch.config.meter import MeterSection
from rampwatch.config.sensors import Sensors
from rampwatch.config.services import (
    DashboardSection,
    InfluxSection,
    LimitsSection,
    MqttSection,
    StoreSection,
)
from rampwatch.core.ticks import nearest_ticks


class SiteSection(Section):
    """``[site]``. Once loaded, paths are absolute."""

    name: Name
    sensors: Path
    period_s: float = Field(1.0, ge=0.01, le=86_400)
    timezone: TimeZone = "UTC"
    latitude: float | None = Field(None, ge=-90, le=90)
    longitude: float | None = Field(None, ge=-180, le=180)
    altitude_m: float = Field(0.0, ge=-500, le=9000)
    normalise: Literal["clear_sky", "rated"] = "clear_sky"
    sun_margin_s: float = Field(0.0, ge=0, le=6 * 3600)
    clock: Literal["wall", "event"] = "wall"
    grace_s: float = Field(2.0, ge=0, le=3600)
    stale_s: float = Field(0.0, gt=0)
    state_dir: Path = Path("state")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("latitude and longitude go together; give both")
        if self.stale_s and self.stale_s < self.period_s:
            raise ValueError("stale_s is shorter than period_s; raise it to several periods")
        self.stale_s = self.stale_s or max(30.0, 3 * self.period_s)
        return self

    def ticks(self, duration_s: float) -> int:
        """The whole number of ticks nearest to a duration; at least one."""
        return nearest_ticks(duration_s, self.period_s)


class _FirstSections(Section):
    site: SiteSection
    mqtt: MqttSection = Field(default_factory=lambda: MqttSection(embedded=True))
    feeds: list[Feed] = Field(default_factory=list)
    files: FileOptions = Field(default_factory=FileOptions)
    influxdb: InfluxSection | None = None
    store: StoreSection = Field(default_factory=StoreSection)
    limits: LimitsSection = Field(default_factory=LimitsSection)
    estimators: EstimatorsSection = Field(default_factory=EstimatorsSection)
    control: ControlSection = Field(default_factory=lambda: ControlSection(mode="off"))
    battery: BatterySection | None = None
    alerts: list[AlertRule] = Field(default_factory=default_rules)
    delivery: DeliverySection = Field(default_factory=DeliverySection)
    dashboard: DashboardSection = Field(default_factory=DashboardSection)


class _WithSensors(_FirstSections):
    model_config = ConfigDict(arbitrary_types_allowed=True)

    sensors: Sensors


class _LaterSections(Section):
    """These stand apart so that they follow ``sensors`` among a site's parameters, whose order is kept."""

    meter: MeterSection | None = None
    compliance: ComplianceSection = Field(default_factory=ComplianceSection)


class SiteFile(_LaterSections, _FirstSections):
    """Every section of a site file, with defaults filled in."""


class Source(NamedTuple):
    """A site file, and its sections as they were read."""

    path: Path
    sections: dict[str, Any]


class SiteConfig(SiteFile, _WithSensors):
    """A checked site file with its sensors. Build one with ``load_site`` or ``make_site``."""

    model_config = _WithSensors.model_config
    _source: Source | None = PrivateAttr(None)

    @property
    def source(self) -> Source | None:
        """None for a site that was made in memory."""
        return self._source
