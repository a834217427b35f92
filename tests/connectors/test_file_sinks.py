"""The CSV and Parquet sinks."""

import errno
import resource
import threading
from contextlib import contextmanager
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import csv, parquet

from rampwatch.connectors import file_sink, parquet_out
from rampwatch.connectors.csv_out import CsvSink
from rampwatch.connectors.parquet_out import ParquetSink
from rampwatch.core.results import Measurement
from tests.support.service import rampwatch

KINDS = Measurement("kinds", ("sensor",), {"x": "float", "n": "int", "on": "bool", "note": "text"})
ROWS = KINDS.table(
    [1.5, 1.5, 0],
    sensor=["=a", "süd", ""],
    x=[0.1, np.inf, 1e-7],
    n=[3, np.nan, -1],
    on=[True, np.nan, False],
    note=["", 'say "hi",\nthen go', "-5"],
)
both_sinks = pytest.mark.parametrize("sink_type", [CsvSink, ParquetSink])


def noise(k, rows=1000):
    return KINDS.table(k, sensor=f"s{k % 7}", x=np.random.default_rng(k).random(rows), n=k)


@pytest.fixture
def small_buffers(monkeypatch):
    monkeypatch.setattr(file_sink, "_BUFFERED_ROWS", 1)
    monkeypatch.setattr(parquet_out, "_ROW_GROUP_BYTES", 50_000)


@contextmanager
def largest_file(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_csv_quotes_text_and_leaves_undefined_cells_empty(tmp_path):
    with CsvSink(tmp_path, "@site", 0.5) as sink:
        sink([ROWS])
    assert (tmp_path / "kinds.csv").read_text("utf-8") == (
        "time,site,sensor,x,n,on,note\n"
        '"1970-01-01T00:00:01.500Z","\'@site","\'=a",0.1,3,true,\n'
        '"1970-01-01T00:00:01.500Z","\'@site","süd",,,,"say ""hi"",\nthen go"\n'
        '"1970-01-01T00:00:00.000Z","\'@site",,1e-7,-1,false,"-5"\n'
    )


def test_parquet_has_real_types_and_nulls_and_leaves_text_as_it_is(tmp_path):
    with ParquetSink(tmp_path, "@site", 0.5) as sink:
        sink([ROWS])
    rows, coded = parquet.read_table(tmp_path / "kinds.parquet"), pa.dictionary(pa.int32(), pa.string())
    assert rows.schema.types == [
        pa.timestamp("ms", "UTC"),
        coded,
        coded,
        pa.float64(),
        pa.int64(),
        pa.bool_(),
        coded,
    ]
    assert rows.to_pydict() == {
        "time": [datetime.fromtimestamp(time_s, UTC) for time_s in (1.5, 1.5, 0)],
        "site": ["@site"] * 3,
        "sensor": ["=a", "süd", None],
        "x": [0.1, None, 1e-7],
        "n": [3, None, -1],
        "on": [True, None, False],
        "note": [None, 'say "hi",\nthen go', "-5"],
    }


def test_an_expected_measurement_gets_an_empty_file_in_place_of_an_old_one(tmp_path):
    for sink_type in (CsvSink, ParquetSink):
        (tmp_path / f"kinds{sink_type.SUFFIX}").write_text("old")
        with sink_type(tmp_path, "s", 1, [KINDS]) as sink:
            assert sink.summary() == "kinds 0 rows"
    rows = parquet.read_table(tmp_path / "kinds.parquet")
    assert len(rows) == 0 and (tmp_path / "kinds.csv").read_text() == ",".join(rows.column_names) + "\n"


def test_parquet_keeps_the_order_over_row_groups_and_gains_late_columns(tmp_path, small_buffers):
    wider = Measurement("kinds", ("sensor", "lag_s"), {"y": "float", "n": "int"})
    with ParquetSink(tmp_path, "s", 1) as sink:
        sink(map(noise, range(9)))
        sink([wider.table(9, sensor="s2", lag_s=5, y=0.5, n=9), noise(10)])
    assert [path.name for path in tmp_path.iterdir()] == ["kinds.parquet"]
    file = parquet.ParquetFile(tmp_path / "kinds.parquet")
    rows = file.read().to_pydict()
    assert file.num_row_groups > 3 and list(rows)[-3:] == ["note", "lag_s", "y"]
    assert rows["n"] == np.repeat(range(11), [1000] * 9 + [1, 1000]).tolist()
    assert rows["sensor"] == [f"s{n % 7}" for n in rows["n"]]
    assert rows["lag_s"] == [None] * 9000 + ["5"] + [None] * 1000


@both_sinks
@pytest.mark.parametrize("tables", [2, 100], ids=["at the end", "on the way"])
def test_a_failed_write_reaches_the_caller_and_names_the_file(tmp_path, small_buffers, sink_type, tables):
    with largest_file(10_000), pytest.raises(OSError) as caught, sink_type(tmp_path, "s", 1) as sink:
        sink(map(noise, range(tables)))
    assert (caught.value.errno, caught.value.filename) == (errno.EFBIG, str(tmp_path / f"kinds{sink.SUFFIX}"))
    assert sink.rows["kinds"] < 20_000
    assert [path.name for path in tmp_path.iterdir()] == (["kinds.csv"] if sink_type is CsvSink else [])


def test_the_rows_so_far_are_whole_after_an_interrupt(tmp_path):
    for sink_type in (CsvSink, ParquetSink):
        with pytest.raises(KeyboardInterrupt), sink_type(tmp_path, "s", 1) as sink:
            sink([noise(0)])
            raise KeyboardInterrupt
    assert len(parquet.read_table(tmp_path / "kinds.parquet")) == 1000
    assert len((tmp_path / "kinds.csv").read_text().splitlines()) == 1001


@both_sinks
def test_a_slow_disk_holds_the_caller_back(tmp_path, monkeypatch, small_buffers, sink_type):
    written, ahead, append = [], [], sink_type._append

    def slowly(*arguments):
        threading.Event().wait(0.002)
        written.append(append(*arguments))

    monkeypatch.setattr(sink_type, "_append", slowly)
    with sink_type(tmp_path, "s", 1) as sink:
        for k in range(40):
            sink([noise(k, 1)])
            ahead.append(k + 1 - len(written))
    assert max(ahead) <= file_sink._QUEUED_BATCHES and len(written) >= 40


def test_replay_writes_the_same_rows_in_either_format(tmp_path):
    (tmp_path / "sensors.csv").write_text(
        "id,kind,rated_w,lat,lon\na,inverter,900,52,13\nb,inverter,900,52,13.001\n"
    )
    (tmp_path / "site.toml").write_text('[site]\nname = "roof"\nsensors = "sensors.csv"\n')
    times = pd.date_range("2025-06-01 12:00", periods=130, freq="s", tz="UTC", name="time")
    readings = pd.DataFrame(np.random.default_rng(0).uniform(200, 800, (130, 2)), times, ["a", "b"])
    readings.to_csv(tmp_path / "in.csv")
    for kind in ("csv", "parquet"):
        done = rampwatch("replay", "site.toml", "in.csv", "--out", kind, "--format", kind, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    names = {path.stem for path in (tmp_path / "csv").iterdir()}
    assert names == {path.stem for path in (tmp_path / "parquet").iterdir()} > {"fleet", "increments"}
    for name in names:
        typed = parquet.read_table(tmp_path / "parquet" / f"{name}.parquet")
        options = csv.ConvertOptions(column_types=typed.schema, strings_can_be_null=True)
        assert (
            csv.read_csv(tmp_path / "csv" / f"{name}.csv", convert_options=options).to_pydict()
            == typed.to_pydict()
        )
