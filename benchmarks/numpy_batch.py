"""The `increments` and `correlation` rows of a gap-free day at 1 s, as plain numpy would give them.

python numpy_batch.py SENSORS.csv DATA.csv OUT
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

WINDOW, EVERY = 900, 60
LAGS, SCALES = (1, 2, 5, 10, 60), (1, 5, 20, 60, 300, 1200)


def increments(ticks: np.ndarray, x: np.ndarray, names: list[str]) -> pd.DataFrame:
    series, rows = np.column_stack([x, x.mean(axis=1)]), []
    for lag in LAGS:
        steps = series[lag:] - series[:-lag]
        for end in np.flatnonzero(ticks[lag:] % EVERY == 0) + 1:
            window = steps[max(end - WINDOW, 0) : end]
            squares = window * window
            sums = [power.mean(axis=0) for power in (squares, squares * window, squares * squares)]
            rows.append(np.column_stack(np.broadcast_arrays(ticks[lag + end - 1], lag, len(window), *sums)))
    time_s, lag_s, count, second, third, fourth = np.concatenate(rows).T
    f = fourth / second**2
    q = np.where(f >= 2.4, (49 * f - 102 - np.sqrt(f * f + 84 * f + 36)) / (40 * f - 72), np.nan)
    tags = {"time": time_s, "sensor": np.tile([*names, "fleet"], len(rows)), "lag_s": lag_s}
    fields = {"n": count, "std": np.sqrt(second), "skewness": third / second**1.5, "flatness": f, "q": q}
    return pd.DataFrame(tags | fields | {"beta": np.sqrt(2 / (second * (3 * q - 4) * (2 * q - 3)))})


def correlation(ticks: np.ndarray, x: np.ndarray, sensors: pd.DataFrame) -> pd.DataFrame:
    first, second = np.triu_indices(len(sensors), 1)
    lat, lon = np.radians(sensors[["lat", "lon"]].to_numpy()).T
    north, east = (
        lat[second] - lat[first],
        (lon[second] - lon[first]) * np.cos((lat[first] + lat[second]) / 2),
    )
    cells = [
        np.degrees(np.arctan2(east, north)) % 180 // 45 * 45,
        6_371_000 * np.hypot(east, north) // 100 * 100,
    ]
    bins, bin_of, pairs = np.unique(cells, axis=1, return_inverse=True, return_counts=True)
    rows = []
    for scale in SCALES:
        lasts = np.flatnonzero(ticks % scale == 0)
        firsts = np.append(0, lasts[:-1] + 1)
        blocks = np.add.reduceat(x[: lasts[-1] + 1], firsts) / (lasts + 1 - firsts)[:, None]
        steps, ends = np.diff(blocks, axis=0), ticks[lasts[1:]]
        for tick in ticks[ticks % EVERY == 0]:
            window = steps[slice(*np.searchsorted(ends, [tick - max(WINDOW, 30 * scale), tick], "right"))]
            if len(window) < 2:
                continue
            covariance = np.cov(window.T)
            one, other, both = covariance[first, first], covariance[second, second], covariance[first, second]
            by_pair = both / np.sqrt(one * other), np.sqrt(np.maximum(one + other - 2 * both, 0))
            means = [np.bincount(bin_of.ravel(), values) / pairs for values in by_pair]
            rows.append(np.column_stack(np.broadcast_arrays(tick, scale, *bins, *means, pairs)))
    columns = ["time", "scale_s", "azimuth_deg", "distance_m", "r", "sigma", "pairs"]
    return pd.DataFrame(np.concatenate(rows), columns=columns)


def clear_sky_index(sensors: pd.DataFrame, data: Path) -> tuple[np.ndarray, np.ndarray]:
    """The seconds since the epoch, and the index by second and sensor."""
    from pvlib.location import Location

    readings = pd.read_csv(data, index_col=0)
    times = pd.to_datetime(readings.index, utc=True)
    sky = Location(sensors.lat.mean(), sensors.lon.mean(), altitude=0).get_clearsky(times).ghi.to_numpy()
    return times.as_unit("s").asi8, readings[sensors.id].to_numpy() / sky[:, None]


def main(sensor_list: Path, data: Path, out: Path) -> None:
    sensors = pd.read_csv(sensor_list)
    ticks, x = clear_sky_index(sensors, data)
    out.mkdir(exist_ok=True)
    # Arrow writes ours too. pandas would take longer to write the rows than numpy takes to make them.
    csv.write_csv(pa.table(increments(ticks, x, list(sensors.id))), out / "increments.csv")
    csv.write_csv(pa.table(correlation(ticks, x, sensors)), out / "correlation.csv")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
