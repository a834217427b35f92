"""Data files with the little that planning must know of their sites. A site file is optional here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from rampwatch.config import Sensors, SiteConfig, load_site, make_site
from rampwatch.config.files import FileOptions
from rampwatch.config.sensor_list import load_sensors
from rampwatch.connectors.files import read_columns
from rampwatch.connectors.files.names import Names
from rampwatch.core.arrays import Bools, Floats, Ints
from rampwatch.core.errors import DataError
from rampwatch.core.geometry import Layout
from rampwatch.core.tables.notes import listing
from rampwatch.core.wording import quote
from rampwatch.planning.fleet import part_of_layout
from rampwatch.stream.grid import IRRADIANCE_RANGE_WM2, POWER_RANGE

# With no rating to go by, a reading this many times a column's 99th percentile is a fault.
_WILD = 10


@dataclass(frozen=True, eq=False)
class Record:
    """Readings in time order, with a column for each of the site's sensors and NaN for a gap."""

    name: str
    """What to call the files in a message."""
    config: SiteConfig
    time_s: Floats
    values: Floats
    listed: bool
    """False without a sensor list: then each column's largest reading stands in for its rating."""
    notes: tuple[str, ...] = ()
    """Sentences on what was skipped."""

    @property
    def sensors(self) -> Sensors:
        return self.config.sensors

    @cached_property
    def _steps_s(self) -> Floats:
        steps = np.concatenate([np.diff(self.time_s[~np.isnan(column)]) for column in self.values.T[:20]])
        return steps[steps >= 0.001]

    @cached_property
    def period_s(self) -> float:
        """The usual time between a sensor's readings; NaN if none has two."""
        steps = self._steps_s
        return round(float(np.quantile(steps, 0.5, method="lower")), 3) if len(steps) else np.nan

    @property
    def is_irregular(self) -> bool:
        """True for report-on-change data, where a plain mean of the readings overweights volatile periods."""
        periods = self._steps_s / self.period_s
        # Gaps and nights leave whole periods, and jitter leaves no long steps.
        uneven = np.abs(periods - periods.round()) > 0.25
        return len(periods) > 100 and bool(uneven.mean() > 0.2 and np.mean(periods > 5) > 0.03)

    def plausible(self, remedy: str = "") -> "Record":
        """With a gap for each power or irradiance that the live service would refuse as impossible."""
        sensors = self.sensors
        peak = float(np.median(np.nanquantile(self.values, 0.99, axis=0) / sensors.full_scale))
        if self.listed and (peak > POWER_RANGE[1] or 0 < peak < 0.002):
            raise DataError(
                f"{self.name}: its highest readings are about {peak:.2g} times the ratings, so their units "
                f"differ; readings must be in W or W/m², so give --scale (1000 for kW){remedy}"
            )
        power_w = np.outer(sensors.rated_w, POWER_RANGE)
        low, high = np.where(sensors.is_pyranometer[:, None], IRRADIANCE_RANGE_WM2, power_w).T
        return self.without((self.values < low) | (self.values > high), "that no such site could give")

    def without(self, wrong: Bools, which: str) -> "Record":
        """With gaps where ``wrong``, and a note on the readings ``which`` they replace."""
        if not wrong.any():
            return self
        values = np.where(wrong, np.nan, self.values)
        rows, kept = ~np.isnan(values).all(axis=1), np.flatnonzero(~np.isnan(values).all(axis=0))
        if len(kept) == 0:
            raise DataError(f"{self.name}: it has only readings {which}; check its columns and units")
        return replace(
            self,
            config=self.config.model_copy(update={"sensors": _some_of(self.sensors, kept)}),
            time_s=self.time_s[rows],
            values=values[np.ix_(rows, kept)],
            notes=(*self.notes, f"{self.name} has {wrong.sum():,} reading(s) {which}, taken as gaps."),
        )


def load_plant(path: Path, place: Mapping[str, float] | None = None) -> SiteConfig:
    """A site from its file, or from a bare sensor list and perhaps ``latitude`` and ``longitude``."""
    if path.suffix.lower() == ".toml":
        return load_site(path)
    sensors = load_sensors(path)
    lat = sensors.layout.lat_deg
    placed = bool(place) or (lat is not None and bool(np.isfinite(lat).any()))
    return make_site(sensors, site={"normalise": "clear_sky" if placed else "rated", **(place or {})})


def read_record(
    paths: Sequence[Path],
    plant: SiteConfig | None,
    file_flags: Mapping[str, Any],
    columns: Sequence[str] = (),
) -> Record:
    """The ``columns`` named, or all that have readings; with a ``plant``, only its sensors."""
    name = ", ".join(path.name for path in paths[:3]) + (" and others" if len(paths) > 3 else "")
    options = (plant.files if plant else FileOptions.model_validate({})).override(file_flags)
    timezone, known = (plant.site.timezone, plant.sensors.ids) if plant else ("UTC", tuple(columns))
    time_s, names, values = read_columns(paths, options, timezone, known)
    values[np.isinf(values)] = np.nan
    chosen = list(map(Names(names, {}).index, columns))
    if -1 in chosen:
        missing = quote(columns[chosen.index(-1)])
        raise DataError(f"{name}: there is no column {missing}; choose from {listing(names, 12)}")
    keep = [i for i in sorted(set(chosen)) or range(len(names)) if not np.isnan(values[:, i]).all()]
    if not keep:
        raise DataError(f"{name}: there are no readings; it needs a column of times and a column of numbers")
    notes: tuple[str, ...] = ()
    if plant is None:
        config = make_site(_unlisted([names[i] for i in keep], values[:, keep]), site={"normalise": "rated"})
    else:
        # These come in the order of the list, so a seed's result doesn't depend on that of the columns.
        listed = [i for i in keep if names[i] in plant.sensors.index]
        if not listed:
            raise DataError(
                f"{name}: none of its columns ({listing(names, 12)}) is in the sensor list; "
                "correct the list, or match them with --map NAME=SENSOR"
            )
        if skipped := [names[i] for i in keep if names[i] not in plant.sensors.index]:
            notes = (f"Columns of {name} that are not in the sensor list were skipped: {listing(skipped)}.",)
        if not columns and (absent := sorted(set(known) - {names[i] for i in listed})):
            notes += (f"Sites of the list that have no readings in {name}: {listing(absent)}.",)
        keep, found = listed, np.array([plant.sensors.index[names[i]] for i in listed])
        config = plant.model_copy(update={"sensors": _some_of(plant.sensors, found)})
    config.site = config.site.model_copy(update={"timezone": _zone_of_days(config, options)})
    rows = ~np.isnan(values[:, keep]).all(axis=1)
    return Record(name, config, time_s[rows], values[rows][:, keep], plant is not None, notes)


def _zone_of_days(config: SiteConfig, options: FileOptions) -> str:
    """The zone given; else, for sun, that of the sites' longitude, so that no day ends at noon."""
    if config.site.timezone != "UTC":
        return config.site.timezone
    lon_deg = config.sensors.layout.lon_deg
    longitudes = np.array([config.site.longitude] if lon_deg is None else lon_deg, dtype=float)
    longitudes = longitudes[np.isfinite(longitudes)]
    if options.timezone not in (None, "UTC") or len(longitudes) == 0 or config.sensors.is_turbine.all():
        return options.timezone or "UTC"
    hours = round(((np.quantile(longitudes, 0.5, method="lower") + 180) % 360 - 180) / 15)
    return f"Etc/GMT{-hours:+d}" if hours else "UTC"


def _unlisted(ids: list[str], values: Floats) -> Sensors:
    """Sites of which nothing is known. A wild reading must not become a rating."""
    positive = [column[column > 0] for column in values.T]
    usual = np.array([np.quantile(p, 0.99, method="lower") if len(p) else 0 for p in positive])
    largest = np.max(values, axis=0, initial=0, where=values <= _WILD * usual)
    count, unknown = len(ids), np.full(len(ids), np.nan)
    rated = np.where(largest > 0, largest, 1.0)
    layout = Layout.from_metres(unknown, unknown)
    return Sensors(tuple(ids), ("inverter",) * count, rated, layout, np.zeros(count), unknown, ("",) * count)


def _some_of(sensors: Sensors, index: Ints) -> Sensors:
    texts = {name: tuple(getattr(sensors, name)[i] for i in index) for name in ("ids", "kinds", "groups")}
    numbers = {name: getattr(sensors, name)[index] for name in ("rated_w", "tilt_deg", "azimuth_deg")}
    changes: dict[str, Any] = texts | numbers
    return replace(sensors, layout=part_of_layout(sensors.layout, index), **changes)
