"""The simulated plants that the benchmarks run on, as site files."""

from pathlib import Path
from typing import Any

import numpy as np

from rampwatch.config import SiteConfig, load_site
from rampwatch.connectors.csv_out import write_csv
from rampwatch.core.arrays import Floats
from rampwatch.simulation.weather import SimulatedPlant, inverter_field, morning_longitude
from tests.support.service import write_site

GAPS = 0.02


def plant_site(
    folder: Path, sensors: int, at_s: float, broker: Any = None, **sections: Any
) -> tuple[Path, SiteConfig]:
    """Inverters 30 m apart, normalised by clear sky, where it is morning at ``at_s``."""
    field = inverter_field(sensors, spacing_m=30)
    folder.mkdir(exist_ok=True)
    columns = field.ids, field.kinds, field.rated_w, field.layout.east_m, field.layout.north_m
    write_csv(
        folder / "sensors.csv", ["id", "kind", "rated_w", "east_m", "north_m"], zip(*columns, strict=True)
    )
    place = {"normalise": "clear_sky", "latitude": 15, "longitude": morning_longitude(at_s)}
    sections["site"] = place | sections.get("site", {})
    path = write_site(folder, folder / "sensors.csv", broker, **sections)
    return path, load_site(path)


def with_gaps(config: SiteConfig, first_tick: int, ticks: int) -> Floats:
    """Readings, of which a share ``GAPS`` is missing at random."""
    readings = SimulatedPlant(config).readings(first_tick, ticks)
    readings[np.random.default_rng(first_tick).random(readings.shape) < GAPS] = np.nan
    return readings
