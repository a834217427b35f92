"""`replay` of Oahu 03-24, 17 sensors for 10 h at 1 s: all of it, and two measurements beside plain numpy."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import numpy_batch
from benchmarks.first_release import COMMIT, ROOT, command, first_release, side_by_side
from rampwatch.config import load_site
from rampwatch.stream.recording import file_samples
from rampwatch.stream.replay import replay
from tests.support.shared import SHARED

SENSORS, DATA = SHARED / "data/oahu.sensors.csv", SHARED / "data/oahu-20100324.csv.gz"
ONLY = {"increments": ["sensor", "lag_s"], "correlation": ["scale_s", "azimuth_deg", "distance_m"]}
"""With their tags."""


def oahu_site(folder: Path) -> Path:
    site = folder / "site.toml"
    site.write_text(f'[site]\nname = "oahu"\nsensors = "{SENSORS}"\ntimezone = "Pacific/Honolulu"\n')
    return site


def measure(folder: Path) -> Iterator[str]:
    if not DATA.exists():
        yield f"skipped, since the measured data is not part of the repository and {DATA} is absent"
        return
    site = oahu_site(folder)
    words = "replay", site, DATA, "--out"
    old_s, csv_s, parquet_s = side_by_side(
        command(first_release(), *words, folder / "old"),
        command(ROOT, *words, folder / "csv"),
        command(ROOT, *words, folder / "parquet", "--format", "parquet"),
    )
    for name, taken_s in (("csv", csv_s), ("parquet", parquet_s)):
        size_mb = sum(file.stat().st_size for file in (folder / name).iterdir()) / 1e6
        yield (
            f"all defaults, {size_mb:.0f} MB of {name}: {taken_s:.1f} s; "
            f"{COMMIT} {old_s:.1f} s ({old_s / taken_s:.1f} times ours)"
        )

    script = [sys.executable, numpy_batch.__file__, SENSORS, DATA, folder / "numpy"]
    ours_s, plain_s = side_by_side(
        command(ROOT, *words, folder / "only", "--only", ",".join(ONLY)),
        lambda: subprocess.run(script, check=True),
    )
    yield (
        f"--only, whole commands: {ours_s:.2f} s; "
        f"numpy {plain_s:.2f} s (ours is {ours_s / plain_s:.2f} times that)"
    )
    for name, tags in ONLY.items():
        _check_equal(folder / f"only/{name}.csv", folder / f"numpy/{name}.csv", tags)

    config, sensors = load_site(site), pd.read_csv(SENSORS)
    samples, (ticks, x) = list(file_samples(config, [DATA])), numpy_batch.clear_sky_index(sensors, DATA)
    ours_s, plain_s = side_by_side(
        lambda: replay(config, samples, list, only=ONLY),
        lambda: (
            numpy_batch.increments(ticks, x, list(sensors.id)),
            numpy_batch.correlation(ticks, x, sensors),
        ),
    )
    yield (
        f"--only, in memory: {ours_s:.2f} s, with guards and clear sky; numpy's arithmetic alone "
        f"{plain_s:.2f} s (ours is {ours_s / plain_s:.2f} times that)"
    )


def _check_equal(ours: Path, plain: Path, tags: list[str]) -> None:
    rows, expected = pd.read_csv(ours), pd.read_csv(plain)
    rows["time"] = pd.to_datetime(rows.time).dt.as_unit("s").astype("int64")
    rows, expected = (table.set_index(["time", *tags]) for table in (rows, expected))
    np.testing.assert_allclose(rows[expected.columns], expected.reindex(rows.index), rtol=1e-5, atol=1e-6)
