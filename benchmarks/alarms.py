"""Alarms an hour under the default rules, with a battery of only 40 s of rated power.

python -m benchmarks.alarms DATA
"""

import dataclasses
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rampwatch.config import SiteConfig
from rampwatch.config.sensor_list import load_sensors
from rampwatch.core.arrays import Floats
from tests.support.loop import close_loop, loop_site

DAYS = {
    "Oahu 03-24": ("oahu-metres.sensors.csv", "oahu-20100324.csv.gz"),
    "Oahu 03-22": ("oahu-metres.sensors.csv", "oahu-20100322.csv.gz"),
    "HOPE": ("hope.sensors.csv", "hope-20130908.csv.gz"),
}
SETUPS: dict[str, dict[str, Any]] = {
    "meter": {},
    "no meter": {"meter": False},
    "imagined battery": {"meter": False, "topic": None},
    "control off": {"mode": "off", "topic": None},
}


def small_battery(data: Path, files: tuple[str, str], **setup: Any) -> tuple[SiteConfig, Floats]:
    """A site in which each pyranometer stands for an inverter of 100 kW, and their power by second."""
    sensors = load_sensors(data / files[0])
    readings = pd.read_csv(data / files[1], index_col="time")[list(sensors.ids)].to_numpy() * 100
    inverters = dataclasses.replace(sensors, kinds=("inverter",) * len(sensors))
    return loop_site(inverters, battery={"seconds": 40, "efficiency": 0.92}, **setup), readings


def alarm_times_s(run: Any) -> Floats:
    """Of every notice of a warning or a critical alarm."""
    return np.asarray(run.fired.query("severity != 'info'").time, dtype=float)


def busiest_hour(times_s: Floats) -> int:
    """The most of these times within any 60 minutes."""
    return int(np.max(np.searchsorted(times_s, times_s + 3600) - np.arange(len(times_s)), initial=0))


def main(data: Path) -> None:
    for day, files in DAYS.items():
        for name, setup in SETUPS.items():
            config, readings = small_battery(data, files, **setup)
            run = close_loop(config, readings, 5.2)
            times_s, hours = alarm_times_s(run), len(readings) / 3600
            violated = run.control.violation.eq(True).mean()
            print(
                f"{day}, {name}: {len(times_s) / hours:.1f} alarms an hour, "
                f"{busiest_hour(times_s)} in the busiest; {violated:.1%} violated",
                flush=True,
            )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
