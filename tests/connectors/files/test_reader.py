import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rampwatch.config.files import FileOptions
from rampwatch.connectors.files import formats, merge, read_columns, read_samples
from rampwatch.connectors.samples import Samples
from rampwatch.core.errors import DataError
from tests.support.files import (
    EXPECTED,
    IDS,
    START_S,
    VALUES,
    long,
    read,
    samples_of,
    save,
    warnings_of,
    wide,
)


def shrink(patch, **sizes):
    for name, size in sizes.items():
        patch.setattr(merge, name, size)


def test_files_in_any_order_overlapping_or_side_by_side(tmp_path):
    header, *rows = wide()
    paths = [
        save(tmp_path, [row[:3] for row in [header, *rows[2:]]], "1.csv"),
        save(tmp_path, [row[:3] for row in [header, *rows[3::-1]]], "2.csv"),
        save(tmp_path, [row for row in long() if row[1] not in IDS[:2]], "3.csv"),
        save(tmp_path, [header], "4.csv"),
    ]
    assert samples_of(paths) == samples_of(paths[::-1]) == EXPECTED


@pytest.mark.parametrize("way", [1, -1])
def test_readings_of_one_time_keep_the_order_they_were_taken_in(tmp_path, caplog, way):
    rows = [[START_S + t, value] for t, value in ((0, 1), (1, 9), (1, 3), (1, 5), (2, 2))]
    assert [value for _, _, value in read(tmp_path, [["time", "a1"], *rows[::way]])] == [1, 9, 3, 5, 2]
    assert "2 reading(s) share their time and sensor" in warnings_of(caplog)


@given(
    st.lists(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 20)), min_size=1), min_size=1, max_size=12)
)
def test_the_merge_is_a_stable_sort(runs):
    with pytest.MonkeyPatch.context() as patch:
        shrink(patch, MEMORY_SAMPLES=10, PAGE_SAMPLES=3, STEP_SAMPLES=4, FAN_IN=3)
        sorter, rows, stored = merge.Sorter(), [], []
        for run in runs:
            run = [(sensor, float(time), float(len(rows) + i)) for i, (sensor, time) in enumerate(run)]
            stored.append(sorter.store(Samples(*map(np.array, zip(*run, strict=True)))))
            rows += run
        merged = [row for part in sorter.merge(stored) for row in zip(*part, strict=True)]
        sorter.close()
    assert merged == sorted(rows, key=lambda row: (row[1], row[0]))


@pytest.mark.parametrize("order", ["oldest", "newest", "shuffled"])
def test_memory_is_bounded_and_progress_runs_to_one(tmp_path, monkeypatch, order):
    shrink(monkeypatch, MEMORY_SAMPLES=5000, PAGE_SAMPLES=1024, STEP_SAMPLES=2048, FAN_IN=8)
    monkeypatch.setattr(formats, "BLOCK_CHARS", 20_000)
    ids, count = [f"s{i}" for i in range(50)], 10_000
    ticks = {"oldest": range(count), "newest": range(count)[::-1]}.get(order) or np.random.default_rng(
        0
    ).permutation(count)
    path = save(tmp_path, [["time", *ids], *([START_S + t, *[t] * 50] for t in ticks)])
    read(tmp_path / "..", wide())  # Imports are not the reader's memory.
    shares, done = [], 0
    tracemalloc.start()
    for sensor, time_s, value in read_samples([path], ids, FileOptions(), "UTC", shares.append):
        position = np.arange(done, done := done + len(sensor))
        assert (sensor == position % 50).all() and (value == position // 50).all()
        assert (time_s == START_S + value).all()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert done == 50 * count
    assert peak < 24 * done / 3
    assert shares == sorted(shares) and shares[-1] == 1 and len(set(shares)) > 20


def test_a_full_temporary_folder(tmp_path, monkeypatch):
    shrink(monkeypatch, MEMORY_SAMPLES=0)
    monkeypatch.setattr(merge.tempfile, "tempdir", str(tmp_path / "absent"))
    with pytest.raises(DataError, match="TMPDIR"):
        read(tmp_path, wide())


def test_a_clean_file_needs_no_pandas(tmp_path):
    code = (
        "import sys; from rampwatch.config.files import FileOptions; import rampwatch.config.sensor_list\n"
        "from rampwatch.connectors.files import read_samples; assert 'pyarrow' not in sys.modules\n"
        "list(read_samples(sys.argv[1:], ['a1', 'b2'], FileOptions(), 'Europe/Berlin'))\n"
        "assert 'pandas' not in sys.modules"
    )
    paths = save(tmp_path, wide()), save(tmp_path, long(), "long.csv")
    subprocess.run([sys.executable, "-c", code, *paths], check=True)


@pytest.mark.parametrize("rows", [wide(), long(), [[*row, "text"] for row in wide()]])
def test_read_columns(tmp_path, rows):
    time_s, names, values = read_columns([save(tmp_path, rows)], FileOptions(), "UTC")
    assert (time_s.tolist(), names) == ([START_S + i for i in range(6)], list(IDS))
    np.testing.assert_array_equal(values, np.array(VALUES, float))


def test_read_columns_spells_names_like_the_sensors(tmp_path):
    path = save(tmp_path, wide(header=["time", "A1 [W]", "x", "demand"]))
    assert read_columns([path], FileOptions(columns={"x": "b2"}), "UTC", ["b2", "c", "a1"])[1] == [
        "b2",
        "a1",
        "demand",
    ]
    assert read_columns([path], FileOptions(columns={"x": "b2"}), "UTC")[1] == ["A1 [W]", "b2", "demand"]


def test_read_columns_averages_and_drops_codes(tmp_path):
    rows = [["time", "a", "b"], [START_S, 1, 0], [START_S, 2, 65535], [START_S + 1, -9999, 70000]]
    values = read_columns([save(tmp_path, rows)], FileOptions(), "UTC")[2]
    np.testing.assert_array_equal(values, [[1.5, 32767.5], [np.nan, 70000]])


@pytest.mark.parametrize(
    ("name", "zone"),
    [
        ("oahu-20100324", "UTC"),
        ("plant-b", "UTC"),
        ("turbine-2s", "Europe/Brussels"),
        ("varennes-20140717.long", "Etc/GMT+5"),
    ],
)
def test_measured_files_equal_pandas(data_dir, name, zone):
    table = pd.read_csv(data_dir / f"{name}.csv.gz", dtype=str)
    table = (table if "sensor" in table else table.melt("time", var_name="sensor")).dropna()
    time = pd.DatetimeIndex(pd.to_datetime(table.time, format="ISO8601")).as_unit("us")
    sensor, ids = pd.factorize(table.sensor)
    time_s = (time if time.tz else time.tz_localize(zone)).asi8 / 1e6
    expected = np.column_stack([sensor, time_s, list(map(float, table.value))])[np.lexsort((sensor, time_s))]
    parts = read_samples([data_dir / f"{name}.csv.gz"], list(ids), FileOptions(), zone)
    np.testing.assert_array_equal(np.concatenate([np.column_stack(part) for part in parts]), expected)


@pytest.mark.parametrize(
    ("name", "column", "skip", "start", "step_s"),
    [
        ("campbell-cr6.toa5.dat", "Solar_irrad_Avg", [0, 2, 3], "2016-07-26 21:00Z", 3600),
        ("nrel-midc.txt", "Global PSP [W/m^2]", [], "2018-10-14 07:00Z", 60),
        ("nrel-midc-raw.txt", "Global Horiz (platform) [W/m^2]", [], "2018-10-18 07:00Z", 60),
    ],
)
def test_exports_as_found(data_dir, name, column, skip, start, step_s):
    path, start_s = data_dir / "as-found" / name, pd.Timestamp(start).timestamp()
    values = pd.read_csv(path, skiprows=skip, dtype=str)[column]
    expected = [(0, start_s + i * step_s, float(value)) for i, value in enumerate(values)]
    assert samples_of([path], [column.removesuffix(" [W/m^2]")]) == expected


def test_eirgrid_with_its_repeats_and_clock_changes(data_dir):
    path = data_dir / "as-found" / "eirgrid-wind-2023.csv"
    with pytest.raises(DataError, match=r"2023-10-29 01:00:00 in line 29693 comes twice"):
        samples_of([path], ["ROI"], "Europe/Dublin")
    table = pd.read_csv(path, header=None).dropna().drop_duplicates()
    time = pd.DatetimeIndex(pd.to_datetime(table[0], format="%d-%b-%Y %H:%M:%S")).as_unit("s")
    time_s = time.tz_localize("Europe/Dublin", ambiguous=np.ones(len(time), bool)).asi8
    expected = [(0, t, value * 1e6) for t, value in sorted(zip(time_s, table[3], strict=True))]
    assert samples_of([path], ["ROI"], "Europe/Dublin", repeated_hour="first", scale=1e6) == expected
