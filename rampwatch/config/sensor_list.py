"""Reads the sensor list."""

import csv
from pathlib import Path

import numpy as np

from rampwatch.arrays import Floats
from rampwatch.config.files import FileOptions
from rampwatch.config.sensors import Sensors
from rampwatch.connectors.files.text import read_text
from rampwatch.estimators.geometry import Layout


def load_sensors(path: Path | str, options: FileOptions | None = None) -> Sensors:
    rows = list(csv.DictReader(read_text(path).splitlines()))

    def numbers(name: str, default: float = np.nan) -> Floats:
        return np.array([float(row.get(name) or default) for row in rows])

    if "lat" in rows[0]:
        layout = Layout.from_degrees(numbers("lat"), numbers("lon"))
    else:
        layout = Layout.from_metres(numbers("east_m"), numbers("north_m"))
    ids, kinds, groups = (tuple(row.get(name, "") for row in rows) for name in ("id", "kind", "group"))
    return Sensors(ids, kinds, numbers("rated_w"), layout, numbers("tilt", 0), numbers("azimuth"), groups)
