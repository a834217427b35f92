"""A store holds batches from before and after a measurement gained fields."""

import csv
import tarfile

import numpy as np
import pytest

from rampwatch.connectors import file_sink
from rampwatch.connectors.csv_out import CsvSink
from rampwatch.connectors.line_protocol import lines
from rampwatch.connectors.store.results import ResultReader, ResultStore
from rampwatch.core.results import Measurement, concatenate
from tests.support.service import rampwatch
from tests.support.shared import SHARED

OLD = Measurement("m", ("sensor",), {"x": "float", "note": "text", "gone": "int"})
NEW = Measurement("m", ("sensor", "lag_s"), {"sent": "bool", "x": "float", "basis": "text", "note": "text"})
TABLES = [
    OLD.table([1, 2], sensor="a", x=[0.5, np.nan], note=['two\nlines, "quoted"\n', 'odd " quote'], gone=7),
    NEW.table(3, sensor="b", lag_s=2, sent=False, x=1.5, basis="meter"),
    OLD.table(4, sensor="a", x=2.5),
]
RECORDS = [row for table in TABLES for row in table.records()]


def read_csv(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_tables_are_joined_with_every_column():
    joined = concatenate(TABLES)
    assert joined.records() == RECORDS
    assert list(joined.columns) == ["sensor", "lag_s", "x", "note", "gone", "sent", "basis"]
    assert concatenate(TABLES[1::-1]).records() == [RECORDS[2], *RECORDS[:2]]


@pytest.mark.parametrize("flush_each", [False, True])
def test_the_store_and_its_outbox_keep_each_rows_fields(tmp_path, flush_each):
    store = ResultStore(tmp_path)
    for table in TABLES:
        store.add([table])
        if flush_each:
            store.flush()
    store.flush()
    sent = [row for table in store.unsent()[0] for row in table.records()]
    assert sent == store.read("m").records() == RECORDS
    assert [line for table in store.unsent()[0] for line in lines(table, "s")][2:] == [
        'm,lag_s=2,sensor=b,site=s sent=false,x=1.5,basis="meter" 3000'
        if flush_each
        else 'm,lag_s=2,sensor=b,site=s x=1.5,sent=false,basis="meter" 3000',
        "m,sensor=a,site=s x=2.5 4000",
    ]
    store.tidy(1e9, 1e9, is_outbox=False)
    assert sorted(store.read("m").records(), key=lambda row: row["time"]) == RECORDS
    assert store.read("m", tags={"lag_s": "2"}).records() == [RECORDS[2]]


@pytest.mark.parametrize("buffered_rows", [1, 1000])
def test_a_csv_file_gains_columns_on_the_right(tmp_path, monkeypatch, buffered_rows):
    monkeypatch.setattr(file_sink, "_BUFFERED_ROWS", buffered_rows)
    with CsvSink(tmp_path, "s", 1.0) as sink:
        sink(TABLES)
    rows = read_csv(tmp_path / "m.csv")
    assert list(rows[0]) == ["time", "site", "sensor", "x", "note", "gone", "lag_s", "sent", "basis"]
    assert [list(row.values())[2:] for row in rows] == [
        ["a", "0.5", 'two\nlines, "quoted"\n', "7", "", "", ""],
        ["a", "", 'odd " quote', "7", "", "", ""],
        ["b", "1.5", "", "", "2", "false", "meter"],
        ["a", "2.5", "", "", "", "", ""],
    ]
    assert [path.name for path in tmp_path.iterdir()] == ["m.csv"]


def test_released_rows_export_unchanged_beside_newer_ones(tmp_path):
    archive = SHARED / "released/11db2ad/site.tar.gz"
    if not archive.is_file():
        pytest.skip(f"the released site is not part of the repository and {archive} is absent")
    with tarfile.open(archive) as packed:
        packed.extractall(tmp_path, filter="data")

    def export(folder):
        done = rampwatch("export", tmp_path / "site.toml", "--out", tmp_path / folder)
        assert done.returncode == 0, done.stderr

    export("before")
    for path in (tmp_path / "rows").iterdir():
        assert (tmp_path / "before" / path.name).read_bytes() == path.read_bytes()

    store = ResultStore(tmp_path / "state")
    added = {"control": ("basis", "text", "meter"), "smoothing": ("std_after", "float", 0.25)}
    for name, (field, kind, value) in added.items():
        old = store.read(name)
        newer = Measurement(name, old.measurement.tags, {field: kind, **old.measurement.fields})
        store.add([newer.table(old.time_s.max() + 1, **dict.fromkeys(newer.tags, 2), **{field: value})])
    store.flush()
    store.tidy(1e9, 1e9, is_outbox=False)
    store.close()
    export("after")
    for name, (field, _, value) in added.items():
        *rows, last = read_csv(tmp_path / f"after/{name}.csv")
        assert rows == [row | {field: ""} for row in read_csv(tmp_path / f"rows/{name}.csv")]
        assert last[field] == str(value)
        assert ResultReader(tmp_path / "state").read(name).records()[-1][field] == value
