"""Sites for tests: made up, or with the sensors of the measured data."""

import numpy as np

from rampwatch.config import Sensors, make_site
from rampwatch.config.sensor_list import load_sensors
from rampwatch.core.geometry import Layout

START_S = 1_780_999_200  # 2026-06-09 10:00 UTC, a multiple of every default scale

MEASURED = {
    "oahu": {"timezone": "Pacific/Honolulu"},
    "oahu-metres": {"timezone": "Pacific/Honolulu", "normalise": "rated"},
    "hope": {},
    "plant": {"period_s": 10, "normalise": "rated"},
    "varennes": {"timezone": "Etc/GMT+5"},
    "aemo-wind": {"period_s": 1800},
}


def make_sensors(n, kind="inverter", rated_w=1000.0, side_m=1000.0, seed=0, ids=None, groups=None):
    """Sensors s0, s1, ... scattered over a square. ``kind`` and ``rated_w`` may be lists."""
    east, north = np.random.default_rng(seed).uniform(0, side_m, (2, n))
    return Sensors(
        ids=tuple(ids or (f"s{i}" for i in range(n))),
        kinds=(kind,) * n if isinstance(kind, str) else tuple(kind),
        rated_w=np.full(n, rated_w, dtype=float),
        layout=Layout.from_metres(east, north),
        tilt_deg=np.zeros(n),
        azimuth_deg=np.full(n, np.nan),
        groups=tuple(groups or [""] * n),
    )


def synthetic_site(n, **sections):
    """A site of ``n`` inverters of 1 kW (or of the given Sensors), normalised by rating."""
    sections["site"] = {"normalise": "rated", **sections.get("site", {})}
    return make_site(n if isinstance(n, Sensors) else make_sensors(n), **sections)


def measured_site(data_dir, name, **sections):
    """The site of one of the measured data sets in MEASURED."""
    sections["site"] = {"name": name, **MEASURED[name], **sections.get("site", {})}
    return make_site(load_sensors(data_dir / f"{name}.sensors.csv"), **sections)
