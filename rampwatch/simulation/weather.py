"""What a site's sensors would read, tick by tick: under simulated clouds, or after a recording."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from rampwatch.config import Sensors, SiteConfig
from rampwatch.connectors.samples import Samples
from rampwatch.core.arrays import Floats, Ints
from rampwatch.core.geometry import Layout
from rampwatch.simulation.clouds import CloudField
from rampwatch.stream.clear_sky import ClearSky
from rampwatch.stream.recording import Recording

_NOISE = 0.002
_BLOCK_TICKS = 60


def inverter_field(count: int, spacing_m: float = 90.0, rated_w: float = 125_000.0) -> Sensors:
    """Inverters in rows, half as many again from west to east as from south to north."""
    columns = math.ceil(math.sqrt(1.5 * count))
    row, column = np.divmod(np.arange(count), columns)
    # Exact rows would leave most bins of distance and azimuth empty.
    east, north = spacing_m * (
        np.array([column, row]) + np.random.default_rng(0).uniform(-0.2, 0.2, (2, count))
    )
    return Sensors(
        ids=tuple(f"inv{k + 1:0{len(str(count))}}" for k in range(count)),
        kinds=("inverter",) * count,
        rated_w=np.full(count, rated_w),
        layout=Layout.from_metres(east.round(1), north.round(1)),
        tilt_deg=np.zeros(count),
        azimuth_deg=np.full(count, np.nan),
        groups=tuple("west" if 2 * c < columns else "east" for c in column),
    )


def morning_longitude(time_s: float) -> float:
    """Where it is about ten in the morning, by the sun, at this time."""
    return round(((10 - time_s / 3600) * 15 + 180) % 360 - 180, 1)


class SimulatedPlant:
    """What a site's sensors would read under drifting broken cloud; the same for the same seed and tick."""

    def __init__(self, config: SiteConfig, seed: int = 0) -> None:
        self._config, self._seed = config, seed
        self.clouds = CloudField(config.sensors.layout, seed=seed)
        self._clear_sky = ClearSky.of(config) if config.site.normalise == "clear_sky" else None

    def readings(self, first_tick: int, ticks: int) -> Floats:
        """A row a tick and a column a sensor, in W or W/m²."""
        numbers = range(first_tick, first_tick + ticks)
        sensors = self._config.sensors
        index = self.clouds.clear_sky_index(np.array(numbers) * self._config.site.period_s)
        index += [
            np.random.default_rng([self._seed, tick]).normal(0, _NOISE, len(sensors)) for tick in numbers
        ]
        sun = np.array([self._clear_sky.at(tick)[0] / 1000 for tick in numbers]) if self._clear_sky else 0.85
        return np.round(index * sun * sensors.full_scale, 1)

    def samples(self, first_tick: int, ticks: int) -> Samples:
        """``readings`` as a flat sequence of samples."""
        readings = self.readings(first_tick, ticks)
        tick, sensor = np.divmod(np.arange(readings.size), readings.shape[1])
        return Samples(sensor, (first_tick + tick) * self._config.site.period_s, readings.ravel())

    def ticks(self, first_tick: int) -> Iterator[tuple[int, Floats]]:
        """Yield each tick's number and readings, without end."""
        while True:
            yield from enumerate(self.readings(first_tick, _BLOCK_TICKS), first_tick)
            first_tick += _BLOCK_TICKS


def recorded_ticks(config: SiteConfig, samples: Iterable[Samples]) -> Iterator[tuple[int, Floats]]:
    """The rows of ``recorded_blocks``, one by one."""
    for numbers, rows in recorded_blocks(config, samples):
        yield from zip(numbers.tolist(), rows, strict=True)


def recorded_blocks(config: SiteConfig, samples: Iterable[Samples]) -> Iterator[tuple[Ints, Floats]]:
    """A recording's tick numbers and readings. Between two readings a sensor moves in a straight line.

    A sensor that has gone keeps its last reading, so that a gap in the recording is no ramp.
    """
    blocks, reach = Recording(config, samples).blocks(), config.site.ticks(config.site.stale_s)
    length, last = max(2 * reach, 1000) + reach, np.full(len(config.sensors), np.nan)
    numbers, raw = np.empty(0, np.int64), np.empty((0, len(last)))
    while True:
        while len(raw) < length and (frames := next(blocks, None)):
            numbers, raw = np.append(numbers, frames.index), np.concatenate([raw, frames.raw])
        if not len(raw):
            return
        rows = np.concatenate([[last], raw[:length]])
        # The end of a block is held back, since interpolating it needs the next block's readings.
        count = len(rows) - 1 - (reach if len(raw) > reach else 0)
        places, is_missing = np.arange(len(rows)), np.isnan(rows)
        for sensor in np.flatnonzero(is_missing.any(axis=0) & ~is_missing.all(axis=0)):
            known = ~is_missing[:, sensor]
            rows[:, sensor] = np.interp(places, places[known], rows[known, sensor])
        yield numbers[:count], rows[1 : count + 1]
        numbers, raw, last = numbers[count:], raw[count:], rows[count]
