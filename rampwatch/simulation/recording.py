"""A sample recording: what a site's logger would have saved under simulated weather, with no control."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.connectors.csv_out import iso_times, write_csv
from rampwatch.core.arrays import Floats
from rampwatch.estimators.resource.wind import PowerCurve, Weibull
from rampwatch.estimators.resource.wind_model import copula_speeds, correlation_at
from rampwatch.simulation.clouds import CloudField
from rampwatch.simulation.polling import Polling
from rampwatch.simulation.site import Equipment
from rampwatch.simulation.weather import SimulatedPlant

_BLOCK_TICKS = 60
_CLOUD_COVER = (0.02, 0.7)
"""The range from which each day after the first draws its share of cloudy sky."""
_MEAN_WIND_MS, _WEIBULL_SHAPE, _WIND_PERSISTENCE_H = 7.5, 1.8, 20.0


def default_start_s(config: SiteConfig) -> float:
    """The full hour nearest to ten in the morning, by the site's sun, on a fixed day."""
    longitude, listed = config.site.longitude, config.sensors.layout.lon_deg
    if longitude is None and listed is not None:
        longitude = next(iter(listed[np.isfinite(listed)]), None)
    if longitude is None:
        return datetime(2026, 6, 9, 10, tzinfo=ZoneInfo(config.site.timezone)).timestamp()
    return datetime(2026, 6, 9, 10, tzinfo=UTC).timestamp() - 3600 * round(longitude / 15)


def write_recording(config: SiteConfig, path: Path, ticks: range, equipment: Equipment) -> None:
    """Write a wide CSV file. A site with a meter gets a column ``meter``: the plant less the load."""
    sensors, period_s = config.sensors, config.site.period_s
    polling = Polling(len(sensors), equipment.intervals_s, period_s, equipment.seed)
    watts_per_reading = sensors.weights * sensors.gives_power / sensors.full_scale

    def rows() -> Iterator[list[str | float]]:
        for times_s, readings in _readings(config, ticks, equipment.seed):
            cells = np.where(polling.next_ticks(len(times_s)), readings, np.nan)
            if config.meter:
                meter_w = np.nansum(readings * watts_per_reading, axis=1) - equipment.load_w
                cells = np.column_stack([cells, meter_w.round(1)])
            stamps = iso_times(times_s, "s" if period_s == round(period_s) else "ms")
            yield from ([stamp, *row] for stamp, row in zip(stamps, cells.tolist(), strict=True))

    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    try:
        write_csv(partial, ["time", *sensors.ids, *["meter"] * bool(config.meter)], rows())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _readings(config: SiteConfig, ticks: range, seed: int) -> Iterator[tuple[Floats, Floats]]:
    """Blocks of times, and of readings with a row a tick and a column a sensor."""
    sensors, period_s, zone = config.sensors, config.site.period_s, ZoneInfo(config.site.timezone)
    plant, random = SimulatedPlant(config, seed), np.random.default_rng(seed)
    turbines = np.flatnonzero(sensors.is_turbine)
    hourly_ms = _hourly_wind_ms(config, math.ceil(len(ticks) * period_s / 3600) + 1, random)
    day = None
    for first in ticks[::_BLOCK_TICKS]:
        times_s = np.arange(first, min(first + _BLOCK_TICKS, ticks.stop), dtype=np.float64) * period_s
        before, day = day, datetime.fromtimestamp(times_s[0], zone).date()
        # Change the cloud cover only where night hides it; otherwise it would be a step in power.
        if before not in (None, day) and config.site.normalise == "clear_sky":
            plant.clouds = CloudField(sensors.layout, cover=random.uniform(*_CLOUD_COVER), seed=seed)
        readings = plant.readings(first, len(times_s))
        hour, share = np.divmod((times_s - ticks.start * period_s)[:, None] / 3600, 1)
        hour = hour[:, 0].astype(int)
        speed_ms = hourly_ms[hour] * (1 - share) + hourly_ms[hour + 1] * share
        readings[:, turbines] = np.round(PowerCurve()(speed_ms) * sensors.rated_w[turbines], 1)
        yield times_s, readings


def _hourly_wind_ms(config: SiteConfig, hours: int, random: np.random.Generator) -> Floats:
    """A row an hour and a column a turbine. Near turbines have similar winds."""
    turbines = np.flatnonzero(config.sensors.is_turbine)
    if not len(turbines):
        return np.empty((hours, 0))
    first, second = (pairs.ravel() for pairs in np.meshgrid(turbines, turbines))
    distance_m = np.nan_to_num(config.sensors.layout.separation(first, second)[0])
    winds = [Weibull.from_mean(_MEAN_WIND_MS, _WEIBULL_SHAPE)] * len(turbines)
    correlation = correlation_at(distance_m.reshape(len(turbines), -1))
    return copula_speeds(winds, correlation, random, hours, _WIND_PERSISTENCE_H)
