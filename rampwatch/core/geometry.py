"""Where sensors stand, and the distance and azimuth between them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rampwatch.core.arrays import Floats

EARTH_RADIUS_M = 6_371_000.0


@dataclass(frozen=True, eq=False)
class Layout:
    """Sensor positions on a local plane and, where known, on the globe. NaN marks an unknown position.

    Make one with ``from_metres`` or ``from_degrees``, or take a site's ``sensors.layout``.

    Parameters
    ----------
    east_m, north_m
        Each sensor's position, in metres from any origin.
    lat_deg, lon_deg
        Its latitude and longitude in degrees, positive north and east.

    Examples
    --------
    >>> layout = Layout.from_metres(east_m=[0, 300], north_m=[0, 400])
    >>> distance_m, azimuth_deg = layout.separation(0, 1)
    >>> float(distance_m), round(float(azimuth_deg))
    (500.0, 37)
    """

    east_m: Floats
    north_m: Floats
    lat_deg: Floats | None = None
    lon_deg: Floats | None = None

    @classmethod
    def from_metres(cls, east_m: ArrayLike, north_m: ArrayLike) -> "Layout":
        return cls(np.asarray(east_m, dtype=float), np.asarray(north_m, dtype=float))

    @classmethod
    def from_degrees(cls, lat_deg: ArrayLike, lon_deg: ArrayLike) -> "Layout":
        """The plane is an equirectangular projection about the sensors' centre."""
        lat, lon = np.asarray(lat_deg, dtype=float), np.asarray(lon_deg, dtype=float)
        # Measured from one of the sensors, so that a site may straddle the date line.
        east_deg = (lon - np.nanmax(lon) + 180) % 360 - 180
        east = np.radians(east_deg - np.nanmean(east_deg)) * np.cos(np.radians(np.nanmean(lat)))
        north = np.radians(lat - np.nanmean(lat))
        return cls(EARTH_RADIUS_M * east, EARTH_RADIUS_M * north, lat, lon)

    def __len__(self) -> int:
        return len(self.east_m)

    def separation(self, first: ArrayLike, second: ArrayLike) -> tuple[Floats, Floats]:
        """Distance in metres and azimuth in degrees of the pairs with these indices.

        The distance is great-circle where latitudes are known. The azimuth runs clockwise from
        north and is folded into [0, 180).
        """
        i, j = np.asarray(first), np.asarray(second)
        if self.lat_deg is None or self.lon_deg is None:
            east, north = self.east_m[j] - self.east_m[i], self.north_m[j] - self.north_m[i]
            distance = np.hypot(east, north)
        else:
            lat_i, lat_j = np.radians(self.lat_deg[i]), np.radians(self.lat_deg[j])
            across = np.radians((self.lon_deg[j] - self.lon_deg[i] + 180) % 360 - 180)
            north = lat_j - lat_i
            haversine = np.sin(north / 2) ** 2 + np.cos(lat_i) * np.cos(lat_j) * np.sin(across / 2) ** 2
            distance = 2 * EARTH_RADIUS_M * np.arcsin(np.sqrt(np.minimum(haversine, 1)))
            # The bearing at the pair's middle is the same whichever sensor comes first.
            east = across * np.cos((lat_i + lat_j) / 2)
        # Rounding keeps pairs of a regular grid from falling on either side of a bin edge by chance.
        return np.round(distance, 6), np.round(np.degrees(np.arctan2(east, north)), 9) % 180
