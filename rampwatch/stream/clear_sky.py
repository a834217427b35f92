"""Clear-sky irradiance in each sensor's plane."""

from functools import cached_property

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.core.arrays import Bools, Floats
from rampwatch.estimators.resource.sky import Sky

MIN_IRRADIANCE_WM2 = 50.0
# Sensors this close share one sun; its position differs by under a minute of time between them.
_SAME_PLACE_DEG = 0.25
_BLOCK_VALUES = 100_000
_NIGHT_ZENITH_DEG, _NIGHT_CHECK_S = 93.0, 600.0


def _places(config: SiteConfig) -> Floats | None:
    """Latitude and longitude by sensor."""
    site, layout = config.site, config.sensors.layout
    given = None if site.latitude is None else np.array([site.latitude, site.longitude])
    if layout.lat_deg is None or layout.lon_deg is None or np.isnan(layout.lat_deg).all():
        return None if given is None else np.tile(given, (len(layout), 1))
    places = np.column_stack([layout.lat_deg, layout.lon_deg])
    known = places[np.isfinite(places[:, 0])]
    centre = known.mean(axis=0) if np.ptp(known[:, 1]) < 180 else known[0]
    centre = centre if given is None else given
    return centre + np.nan_to_num(np.round((places - centre) / _SAME_PLACE_DEG) * _SAME_PLACE_DEG)


class ClearSky:
    """Works out a block of ticks at a time, since the sun's position is quick only on arrays."""

    def __init__(self, config: SiteConfig, places: Floats, block_ticks: int) -> None:
        sensors = config.sensors
        self._site = config.site
        facing = np.where(
            np.isnan(sensors.azimuth_deg), np.where(places[:, 0] < 0, 0, 180), sensors.azimuth_deg
        )
        planes = np.column_stack([places, sensors.tilt_deg, np.where(sensors.tilt_deg == 0, 0, facing)])
        self._planes, self._plane_of = np.unique(planes, axis=0, return_inverse=True)
        self._length = max(30, min(block_ticks, _BLOCK_VALUES * block_ticks // 600 // len(self._planes)))
        self._blocks: dict[int, tuple[Floats, np.ndarray]] = {}

    @classmethod
    def of(cls, config: SiteConfig, block_ticks: int = 600) -> "ClearSky | None":
        """None if the site's place is unknown or it has only turbines."""
        places = None if config.sensors.is_turbine.all() else _places(config)
        return None if places is None else cls(config, places, block_ticks)

    def at(self, tick: int) -> tuple[Floats, np.ndarray]:
        """By sensor: the irradiance in W/m², and whether the sun is high enough for an index."""
        (irradiance, usable), row = self.prepare(tick), tick % self._length
        return irradiance[row].take(self._plane_of), usable[row].take(self._plane_of)

    def over(self, first: int, count: int) -> tuple[Floats, np.ndarray]:
        """The same for so many ticks, by tick and sensor."""
        start = first % self._length
        blocks = [self.prepare(tick) for tick in range(first - start, first + count, self._length)]
        irradiance, usable = (
            np.concatenate(parts)[start : start + count].take(self._plane_of, axis=1)
            for parts in zip(*blocks, strict=True)
        )
        return irradiance, usable

    def prepare(self, tick: int) -> tuple[Floats, np.ndarray]:
        """Work out the block of this tick now, so that ``at`` finds it ready. Any thread may."""
        number = tick // self._length
        if (block := self._blocks.get(number)) is None:
            block = self._compute(
                np.multiply(number * self._length + np.arange(self._length), self._site.period_s)
            )
            self._blocks = {k: kept for k, kept in self._blocks.items() if k == number - 1} | {number: block}
        return block

    def _compute(self, time_s: Floats) -> tuple[Floats, np.ndarray]:
        result = np.zeros((len(time_s), len(self._planes)))
        inside_margin = np.ones(result.shape, dtype=bool)
        for sky, here in self._skies:
            if not (is_day := self._may_be_day(sky, time_s)).any():
                continue
            day_s, cells = time_s[is_day], np.ix_(is_day, here)
            sun = sky.sun(day_s)
            result[cells] = sky.irradiance(day_s, sun).on_plane(sun, *self._planes[here, 2:].T)
            for shift_s in {-self._site.sun_margin_s, self._site.sun_margin_s} - {0.0}:
                inside_margin[cells] &= sky.sun(day_s + shift_s).zenith_deg[:, None] < 90
        return result, inside_margin & (result >= MIN_IRRADIANCE_WM2)

    @cached_property
    def _skies(self) -> list[tuple[Sky, Bools]]:
        """Each place's sky, and the planes under it."""
        places = self._planes[:, :2]
        return [
            (Sky(place[0], place[1], self._site.altitude_m), (places == place).all(axis=1))
            for place in np.unique(places, axis=0)
        ]

    def _may_be_day(self, sky: Sky, time_s: Floats) -> Bools:
        """False where the sun is well under the horizon. Its position is costly, and nights need none."""
        every = max(1, int(_NIGHT_CHECK_S / self._site.period_s))
        checked_s = np.append(time_s[:-1:every], time_s[-1])
        return np.interp(time_s, checked_s, sky.sun(checked_s).zenith_deg) < _NIGHT_ZENITH_DEG
