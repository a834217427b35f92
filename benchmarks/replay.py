"""The command `replay` on 200 sensors for 2 h at 1 s, with all defaults and its start-up."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.pairs import river_s
from benchmarks.plant import plant_site, with_gaps
from rampwatch.connectors.csv_out import write_csv
from rampwatch.core.iso_time import iso_times
from tests.support.service import rampwatch
from tests.support.sites import START_S

SENSORS, TICKS = 200, 7200


def measure(folder: Path) -> Iterator[str]:
    path, config = plant_site(folder, SENSORS, START_S, control={})
    readings = with_gaps(config, START_S, TICKS)
    times = iso_times(START_S + np.arange(TICKS))
    rows = ([stamp, *row] for stamp, row in zip(times, readings.tolist(), strict=True))
    write_csv(folder / "data.csv", ["time", *config.sensors.ids], rows)
    river = river_s(np.diff(readings, axis=0)) * SENSORS * (SENSORS - 1) / 2 * TICKS
    runs = []
    for _ in range(4):
        started = time.perf_counter()
        rampwatch("replay", path, folder / "data.csv", "--out", folder / "out", check=True)
        runs.append(time.perf_counter() - started)
    # The first run may have had to compile.
    ours = float(np.median(runs[1:]))
    yield (
        f"{ours:.1f} s; river, for the pairs of one scale alone, "
        f"{river:.0f} s ({river / ours:.0f} times ours)"
    )
