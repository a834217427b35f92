"""Data files with the little that planning must know of their sites. A site file is optional here."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from rampwatch.arrays import Bools, Floats, Ints
from rampwatch.config import Sensors, SiteConfig, load_site, make_site
from rampwatch.config.files import FileOptions
from rampwatch.config.sensor_list import load_sensors
from rampwatch.connectors.files import read_columns
from rampwatch.connectors.samples import SENTINELS
from rampwatch.errors import DataError
from rampwatch.estimators.geometry import Layout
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
    def period_s(self) -> float:
        """The usual time between a sensor's readings; NaN if none has two."""
        steps = np.concatenate([np.diff(self.time_s[~np.isnan(column)]) for column in self.values.T[:20]])
        steps = steps[steps >= 0.001]
        return round(float(np.quantile(steps, 0.5, method="lower")), 3) if len(steps) else np.nan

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
    time_s, names, values = read_columns(paths, options, plant.site.timezone if plant else "UTC")
    values = np.where(np.isfinite(values), values, np.nan)
    codes = np.isin(values, SENTINELS)
    listing = ", ".join(map(repr, names[:12])) + (" and more" if len(names) > 12 else "")
    chosen = match_names(columns, names)
    if (chosen < 0).any():
        raise DataError(f"{name}: there is no column {columns[chosen.argmin()]!r}; choose from {listing}")
    keep = np.unique(chosen) if columns else np.arange(len(names))
    keep = keep[~(np.isnan(values) | codes).all(axis=0)[keep]]
    if len(keep) == 0:
        raise DataError(f"{name}: there are no readings; it needs a column of times and a column of numbers")
    notes: tuple[str, ...] = ()
    if plant is None:
        sensors = _unlisted([names[i] for i in keep], np.where(codes, np.nan, values)[:, keep])
        config = make_site(sensors, site={"normalise": "rated"})
    else:
        # In the order of the list, so that a seed gives the same result however the columns are arranged.
        found = match_names(plant.sensors.ids, [names[i] for i in keep])
        if (found < 0).all():
            raise DataError(
                f"{name}: none of its columns ({listing}) is in the sensor list; "
                "correct the list, or match them with --map NAME=SENSOR"
            )
        if skipped := len(keep) - (found >= 0).sum():
            notes = (f"{skipped} column(s) of {name} are not in the sensor list and were skipped.",)
        keep = keep[found[found >= 0]]
        config = plant.model_copy(update={"sensors": _some_of(plant.sensors, np.flatnonzero(found >= 0))})
    config.site = config.site.model_copy(update={"timezone": _zone_of_days(config, options)})
    cells = np.ix_(~np.isnan(values[:, keep]).all(axis=1), keep)
    record = Record(name, config, time_s[cells[0].ravel()], values[cells], plant is not None, notes)
    return record.without(codes[cells], 'that are a code for "no value"')


def match_names(wanted: Sequence[str], names: Sequence[str]) -> Ints:
    """Where each wanted name stands, or −1. Letter case counts only if it tells two names apart."""
    exact = {name: k for k, name in enumerate(names)}
    asked, folded = set(wanted), Counter(name.casefold() for name in wanted)
    loose = {name.casefold(): k for name, k in exact.items() if name not in asked}
    loose = {name: k for name, k in loose.items() if folded[name] == 1}
    return np.array([exact.get(name, loose.get(name.casefold(), -1)) for name in wanted], dtype=np.int64)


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
