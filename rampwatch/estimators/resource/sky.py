"""The sun's position and the clear sky's irradiance at one place (Ineichen and Perez 2002).

The results are those of pvlib's ``Location.get_clearsky`` and ``get_total_irradiance`` with their defaults,
and tests hold them to that. pvlib's solar position algorithm and its turbidity map are used directly,
since importing all of it takes longer than a day's clear sky does, and brings pandas into every service.
"""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rampwatch.core.arrays import Floats
from rampwatch.core.submodule import import_alone

_SOLAR_CONSTANT_WM2 = 1366.1
_ALBEDO = 0.25
_AIR_C, _DELTA_T_S, _HORIZON_REFRACTION_DEG = 12.0, 67.0, 0.5667
_CELLS_PER_DEG = 12
"""Of the turbidity map, which starts in the north-west and holds 20 times each month's value."""


class Sun(NamedTuple):
    """As seen through the air, in degrees."""

    zenith_deg: Floats
    azimuth_deg: Floats


class Irradiance(NamedTuple):
    """In W/m²: global and diffuse on level ground, and the beam on a plane that faces the sun."""

    global_wm2: Floats
    diffuse_wm2: Floats
    beam_wm2: Floats

    def on_plane(self, sun: Sun, tilt_deg: Floats, azimuth_deg: Floats) -> Floats:
        """By time and plane, under a sky that is evenly bright."""
        ground, diffuse, beam = (column[:, None] for column in self)
        zenith, tilt = np.radians(sun.zenith_deg[:, None]), np.radians(tilt_deg)
        aside = np.radians(sun.azimuth_deg[:, None] - azimuth_deg)
        incidence = np.cos(tilt) * np.cos(zenith) + np.sin(tilt) * np.sin(zenith) * np.cos(aside)
        sky_seen = (1 + np.cos(tilt)) / 2
        tilted = beam * incidence.clip(0, 1) + diffuse * sky_seen + _ALBEDO * ground * (1 - sky_seen)
        return np.where(tilt_deg == 0, ground, tilted)


class Sky:
    """The sky over one place. Times are in seconds since 1970."""

    def __init__(self, latitude: float, longitude: float, altitude_m: float) -> None:
        self._place = latitude, (longitude + 180) % 360 - 180
        self._altitude_m = altitude_m
        self._pressure_hpa = ((44331.514 - altitude_m) / 11880.516) ** (1 / 0.1902632)
        self._monthly_turbidity = _mapped_turbidity(*self._place)

    def sun(self, time_s: Floats) -> Sun:
        """By NREL's algorithm (Reda and Andreas 2004), with times taken to the millisecond."""
        zenith_deg, *_, azimuth_deg, _ = import_alone("pvlib.spa").solar_position(
            np.round(time_s * 1000) / 1000, *self._place, self._altitude_m, self._pressure_hpa,
            _AIR_C, _DELTA_T_S, _HORIZON_REFRACTION_DEG,
        )  # fmt: skip
        return Sun(zenith_deg, azimuth_deg)

    def irradiance(self, time_s: Floats, sun: Sun) -> Irradiance:
        """With no cloud; 0 at night."""
        days = (np.round(time_s * 1000) // 86_400_000).astype("datetime64[D]")
        turbidity, space_wm2, height_m = self._turbidity(days), _above_the_air_wm2(days), self._altitude_m
        zenith_deg, is_up = sun.zenith_deg.clip(max=90), sun.zenith_deg < 90
        cosine = np.cos(np.radians(zenith_deg))
        # Kasten and Young 1989.
        air_mass = self._pressure_hpa / 1013.25 / (cosine + 0.50572 * (96.07995 - zenith_deg) ** -1.6364)
        air, haze = math.exp(-height_m / 8000), math.exp(-height_m / 1250)
        depth = (0.0387 + 3.92e-5 * height_m) * air_mass * (air + haze * (turbidity - 1))
        global_wm2 = is_up * (0.868 + 5.09e-5 * height_m) * space_wm2 * cosine * np.exp(-depth)
        most_direct = 1 - (0.1 - 0.2 * np.exp(-turbidity)) / (0.1 + 0.882 / air)
        beam_wm2 = np.minimum(
            (0.664 + 0.163 / air) * space_wm2 * np.exp(-0.09 * air_mass * (turbidity - 1)),
            most_direct * global_wm2 / cosine,
        )
        return Irradiance(global_wm2, global_wm2 - beam_wm2 * cosine, beam_wm2)

    def _turbidity(self, days: np.ndarray) -> Floats:
        """Linke's. A month's value holds for its middle, and a day's is that at its end."""
        months = np.arange(days.min().astype("datetime64[M]") - 1, days.max().astype("datetime64[M]") + 3)
        starts = months.astype("datetime64[D]").astype(float)
        values = self._monthly_turbidity[months[:-1].astype(int) % 12]
        return np.interp(days.astype(float) + 1, (starts[:-1] + starts[1:]) / 2, values)


def _above_the_air_wm2(days: np.ndarray) -> Floats:
    """Spencer 1971."""
    angle = 2 * math.pi / 365 * (days - days.astype("datetime64[Y]")).astype(float)
    yearly = 0.034221 * np.cos(angle) + 0.00128 * np.sin(angle)
    return _SOLAR_CONSTANT_WM2 * (
        1.00011 + yearly + 0.000719 * np.cos(2 * angle) + 7.7e-5 * np.sin(2 * angle)
    )


def _mapped_turbidity(latitude: float, longitude: float) -> Floats:
    import h5py

    half_deg = 0.5 / _CELLS_PER_DEG
    from_corner_deg = np.array([90 - half_deg - latitude, longitude - (half_deg - 180)])
    with h5py.File(Path(import_alone("pvlib.spa").__file__).parent / "data/LinkeTurbidities.h5") as file:
        grid = file["LinkeTurbidity"]
        row, column = np.rint(from_corner_deg * _CELLS_PER_DEG).clip(0, np.array(grid.shape[:2]) - 1)
        return grid[int(row), int(column)] / 20
