import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from pvlib import irradiance, location

from rampwatch.estimators.resource.sky import Sky

TILTS, FACINGS = np.array([0.0, 25, 60, 90]), np.array([0.0, 180, 95, 350])
RANDOM = np.random.default_rng(0)
# Round coordinates lie on the border between two cells of the turbidity map.
PLACES = [(48, 11, 500), (21.25, -158, 0), (-33.5, 151.25, -400), (0, 180, 0), (90, 0, 0), (-90, -180, 2800)]
PLACES += RANDOM.uniform([-70, -180, 0], [70, 180, 5000], (20, 3)).tolist()


@pytest.mark.parametrize(("latitude", "longitude", "altitude_m"), PLACES)
def test_sun_and_irradiance_equal_pvlibs_over_leap_and_common_years(latitude, longitude, altitude_m):
    times = pd.date_range("2023-12-01", "2025-02-01", freq="19800.25s", tz="UTC")
    time_s, sky = times.as_unit("ms").asi8 / 1000, Sky(latitude, longitude, altitude_m)
    sun = sky.sun(time_s)
    found = sky.irradiance(time_s, sun)

    # Older pvlib rounds a time differently, which can move the sun by one step of a Julian date: 40 µs.
    place = location.Location(latitude, (longitude + 180) % 360 - 180, altitude=altitude_m)
    position, clear = place.get_solarposition(times), place.get_clearsky(times)
    np.testing.assert_allclose(sun, [position.apparent_zenith, position.azimuth], atol=1e-5)
    assert clear.ghi.max() > 300 and clear.ghi.min() == 0
    np.testing.assert_allclose(found, [clear.ghi, clear.dhi, clear.dni], rtol=1e-6, atol=1e-4)
    for tilt, facing, plane in zip(TILTS, FACINGS, found.on_plane(sun, TILTS, FACINGS).T, strict=True):
        angles = tilt, facing, position.apparent_zenith, position.azimuth
        expected = irradiance.get_total_irradiance(*angles, clear.dni, clear.ghi, clear.dhi).poa_global
        np.testing.assert_allclose(plane, expected, rtol=1e-6, atol=1e-4)


def test_it_imports_no_pandas_and_leaves_pvlib_whole_for_the_caller():
    script = (
        "import sys, numpy; from rampwatch.estimators.resource.sky import Sky\n"
        "Sky(48, 11, 0).sun(numpy.zeros(1)); assert 'pandas' not in sys.modules\n"
        "import pvlib; assert pvlib.location.Location and pvlib.spa.solar_position"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
