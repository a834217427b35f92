"""Readings from data files."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from rampwatch.arrays import Floats
from rampwatch.config.files import FileOptions
from rampwatch.connectors.samples import Samples


def read_columns(
    paths: Sequence[Path | str], options: FileOptions, timezone: str
) -> tuple[Floats, list[str], Floats]:
    import pandas as pd

    table = pd.concat(pd.read_csv(path, float_precision="round_trip") for path in paths)
    if "sensor" in table:
        table = table.pivot_table("value", "time", "sensor", aggfunc="last").reset_index()
    time = pd.DatetimeIndex(pd.to_datetime(table.pop("time"), format="ISO8601")).as_unit("us")
    time_s = (time if time.tz else time.tz_localize(options.timezone or timezone)).asi8 / 1e6
    order = np.argsort(time_s, kind="stable")
    return time_s[order], list(table.columns), table.to_numpy(float)[order]


def read_samples(
    paths: Sequence[Path | str],
    sensor_ids: Sequence[str],
    options: FileOptions,
    timezone: str,
    progress: Callable[[float], None] | None = None,
) -> Iterator[Samples]:
    time_s, names, values = read_columns(paths, options, timezone)
    index = {name: i for i, name in enumerate(sensor_ids)}
    sensor = np.array([index.get(name, -1) for name in names])
    row, column = np.nonzero(~np.isnan(values) & (sensor >= 0))
    yield Samples(sensor[column], time_s[row], values[row, column])
    if progress:
        progress(1.0)
