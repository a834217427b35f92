"""Simulated recordings at 1 s, with days and nights and with other weather each day."""

from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from rampwatch.config import SiteConfig, load_site
from rampwatch.connectors.csv_out import write_csv
from rampwatch.core.arrays import Floats
from rampwatch.core.iso_time import iso_times
from rampwatch.simulation.clouds import CloudField
from rampwatch.stream.clear_sky import ClearSky

SENSORS, DAY_S = 17, 86_400
MIDNIGHT_S = 1_772_359_200  # 1 March 2026 in Honolulu
SITE = """[site]
name = "simulated"
sensors = "sensors.csv"
timezone = "Pacific/Honolulu"
latitude = 21.31
longitude = -158.08
"""


def field_site(folder: Path) -> Path:
    """Pyranometers of 100 kW each, scattered over a square kilometre."""
    east, north = np.random.default_rng(0).uniform(0, 1000, (2, SENSORS)).round(1)
    rows = ([f"p{k + 1}", "pyranometer", 100_000, east[k], north[k]] for k in range(SENSORS))
    write_csv(folder / "sensors.csv", ["id", "kind", "rated_w", "east_m", "north_m"], rows)
    (folder / "site.toml").write_text(SITE)
    return folder / "site.toml"


def write_days(site: Path, path: Path, days: int, hours: tuple[float, float] = (0, 24)) -> Path:
    """A wide CSV file, of these ``hours`` of each day."""
    config, options = load_site(site), csv.WriteOptions(include_header=False, quoting_style="none")
    names = ["time", *config.sensors.ids]
    with path.open("wb") as file:
        file.write(f"{','.join(names)}\n".encode())
        for day in range(days):
            times_s = MIDNIGHT_S + day * DAY_S + np.arange(3600.0 * hours[0], 3600.0 * hours[1])
            columns = [iso_times(times_s), *_irradiance(config, times_s, day).T]
            csv.write_csv(pa.table(columns, names), file, options)
    return path


def _irradiance(config: SiteConfig, times_s: Floats, day: int) -> Floats:
    """From clear to overcast, in winds of 4 to 16 m/s. The first day has broken cloud."""
    by_minute = config.model_copy(update={"site": config.site.model_copy(update={"period_s": 60})})
    random, sky = np.random.default_rng(day), ClearSky.of(by_minute)
    clouds = CloudField(
        config.sensors.layout,
        speed_ms=random.uniform(4, 16),
        from_deg=random.normal(70, 40),
        cover=np.clip(random.beta(0.8, 1.2), 1e-3, 0.999) if day else 0.4,
        size_m=random.uniform(700, 3000),
        seed=day,
    )
    minutes_s = np.append(times_s[::60], times_s[-1] + 1)
    clear = np.interp(times_s, minutes_s, [sky.at(int(time_s / 60))[0][0] for time_s in minutes_s])
    index, lit = np.zeros((len(times_s), SENSORS)), np.flatnonzero(clear > 0)
    for part in np.array_split(lit, 24):
        index[part] = clouds.clear_sky_index(times_s[part] - MIDNIGHT_S)
    return np.round((index + random.normal(0, 0.002, index.shape)) * clear[:, None], 1).clip(0) + 0.0
