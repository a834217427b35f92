"""Data files with the little that planning must know of their sites. A site file is optional here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from rampwatch.arrays import Floats, Ints
from rampwatch.config import Sensors, SiteConfig, load_site, make_site
from rampwatch.config.files import FileOptions
from rampwatch.config.sensor_list import load_sensors
from rampwatch.connectors.files import read_columns
from rampwatch.errors import DataError
from rampwatch.estimators.geometry import Layout
from rampwatch.planning.fleet import part_of_layout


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
    notes: list[str] = field(default_factory=list)

    @property
    def sensors(self) -> Sensors:
        return self.config.sensors

    @cached_property
    def period_s(self) -> float:
        """The usual time between a sensor's readings; NaN if none has two."""
        steps = np.concatenate([np.diff(self.time_s[~np.isnan(column)]) for column in self.values.T[:20]])
        steps = steps[steps >= 0.001]
        return round(float(np.quantile(steps, 0.5, method="lower")), 3) if len(steps) else np.nan

    def check_units(self, remedy: str = "") -> None:
        """Refuse readings that can't be in the unit of the ratings."""
        peak = float(np.median(np.nanquantile(self.values, 0.99, axis=0) / self.sensors.full_scale))
        if self.listed and (peak > 3 or 0 < peak < 0.002):
            raise DataError(
                f"{self.name}: its highest readings are about {peak:.2g} times the ratings, so their units "
                f"differ; readings must be in W or W/m², so give --scale (1000 for kW){remedy}"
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
    options = (plant.files if plant else FileOptions()).override(file_flags)
    timezone = plant.site.timezone if plant else "UTC"
    time_s, names, values = read_columns(paths, options, timezone)
    if timezone == "UTC":
        timezone = options.timezone or timezone
    listing = ", ".join(map(repr, names[:12])) + (" and more" if len(names) > 12 else "")
    for column in columns:
        if column not in names:
            raise DataError(f"{name}: there is no column {column!r}; choose from {listing}")
    values = np.where(np.isfinite(values), values, np.nan)
    keep = [
        i for i, n in enumerate(names) if (n in columns or not columns) and not np.isnan(values[:, i]).all()
    ]
    if not keep:
        raise DataError(f"{name}: there are no readings; it needs a column of times and a column of numbers")
    notes = []
    if plant is None:
        sensors = _unlisted([names[i] for i in keep], np.nanmax(values[:, keep], axis=0))
        plant, listed = make_site(sensors, site={"normalise": "rated"}), False
    else:
        known = [i for i in keep if names[i] in plant.sensors.index]
        if not known:
            raise DataError(
                f"{name}: none of its columns ({listing}) is in the sensor list; "
                "correct the list, or match them with --map NAME=SENSOR"
            )
        if len(known) < len(keep):
            notes.append(
                f"{len(keep) - len(known)} column(s) of {name} are not in the sensor list and were skipped."
            )
        keep, listed = known, True
        sensors = _some_of(plant.sensors, np.array([plant.sensors.index[names[i]] for i in keep]))
    config = plant.model_copy(
        update={"sensors": sensors, "site": plant.site.model_copy(update={"timezone": timezone})}
    )
    values = values[:, keep]
    rows = ~np.isnan(values).all(axis=1)
    return Record(name, config, time_s[rows], values[rows], listed, notes)


def _unlisted(ids: list[str], largest: Floats) -> Sensors:
    count = len(ids)
    unknown = np.full(count, np.nan)
    rated = np.where(largest > 0, largest, 1.0)
    layout = Layout.from_metres(unknown, unknown)
    return Sensors(tuple(ids), ("inverter",) * count, rated, layout, np.zeros(count), unknown, ("",) * count)


def _some_of(sensors: Sensors, index: Ints) -> Sensors:
    texts = {name: tuple(getattr(sensors, name)[i] for i in index) for name in ("ids", "kinds", "groups")}
    numbers = {name: getattr(sensors, name)[index] for name in ("rated_w", "tilt_deg", "azimuth_deg")}
    changes: dict[str, Any] = texts | numbers
    return replace(sensors, layout=part_of_layout(sensors.layout, index), **changes)
