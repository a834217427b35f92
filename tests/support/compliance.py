"""Simulated meter data, and a count of its scans that shares no code with the statement."""

import numpy as np
import pandas as pd

RATED_W = 12_000


def simulated_meter(start, end, gaps, seed=0):
    """Readings at 1 s that wander and now and then jump, with ``gaps`` of 1 s to 5 h left out."""
    times = pd.date_range(start, end, freq="1s", inclusive="left").tz_convert("UTC")
    random = np.random.default_rng(seed)
    steps_w = random.normal(0, 45, len(times)) + random.normal(0, 1500, len(times)) * (
        random.random(len(times)) < 2e-4
    )
    power_w = np.abs(np.cumsum(steps_w) % (2 * RATED_W) - RATED_W).round(1)
    kept = np.full(len(times), True)
    for first, length in zip(random.integers(1000, len(times) - 19_000, gaps), np.geomspace(1, 18_000, gaps)):  # noqa: B905
        kept[first : first + round(length)] = False
    return pd.Series(power_w, times, name="meter")[kept].rename_axis("time")


def batch_count(meter, zone, limits, scan_s=1, tolerance=0.0, excused=()):
    """The columns of compliance.csv. A limit is (window_s, limit_w, "range" or "endpoint")."""
    power_w = meter.asfreq("1s")
    failing, lacking = pd.Series(False, power_w.index), power_w.isna()
    for window_s, limit_w, definition in limits:
        if definition == "range":
            window = power_w.rolling(window_s + 1, min_periods=1)
            ramp_w, whole = (window.max() - window.min()).where(power_w.notna()), window.count() > window_s
        else:
            ramp_w = power_w.diff(window_s).abs()
            whole = ramp_w.notna()
        failing |= ramp_w > limit_w * (1 + tolerance) + 1e-7
        lacking |= ~whole
    spared = pd.Series(False, power_w.index)
    for start, end in excused:
        spared |= (power_w.index >= pd.Timestamp(start, tz=zone)) & (
            power_w.index < pd.Timestamp(end, tz=zone)
        )
    scans = pd.DataFrame(
        {"scans": 1, "failing": failing & ~spared, "excused": spared, "missing": lacking & ~failing & ~spared}
    )
    scans = scans[scans.index.as_unit("s").asi8 % scan_s == 0]
    days = scans.groupby(scans.index.tz_convert(zone).tz_localize(None).normalize()).sum()
    rows = pd.concat(
        {
            kind: days.groupby(days.index.to_period(code).start_time.strftime("%Y-%m-%d")).sum()
            for kind, code in (("day", "D"), ("week", "W-SUN"), ("month", "M"))
        },
        names=["period", "start"],
    )
    rows["share"] = 1 - rows.failing / (rows.scans - rows.excused - rows.missing)
    return rows.reset_index()


def write_meter(meter, path):
    import pyarrow as pa
    from pyarrow import csv

    times = np.datetime_as_string(meter.index.tz_localize(None).to_numpy(), "s", "UTC")
    csv.write_csv(pa.table({"time": times, "meter": meter.to_numpy()}), path)
    return path


def assert_same_count(path, expected):
    found = pd.read_csv(path)
    pd.testing.assert_frame_equal(found[found.columns[:7]], expected, check_dtype=False, rtol=1e-12)
