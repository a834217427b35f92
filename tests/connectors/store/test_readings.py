"""Raw readings in the store: exact, compact, by id, and in the room that the results leave."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from rampwatch.connectors.store.packing import pack, unpack
from rampwatch.connectors.store.readings import ReadingReader, ReadingStore
from rampwatch.core.results import Measurement
from rampwatch.stream.live.archive import Archive
from rampwatch.stream.pipeline import FLEET_ROWS
from rampwatch.stream.recording import frames_from_array, read_frames
from tests.support.sites import START_S, measured_site, synthetic_site

NAN = np.nan
STUDY = Measurement("study", (), {"value": "float"})
INFLUXDB = {"url": "http://127.0.0.1:8086"}


def rows(folder, *span):
    return [row for block in ReadingReader(folder).scan(*span) for t in block.tables() for row in t.records()]


def times(archive):
    return [time_s for block in archive.readings.scan() for time_s in block.time_s - START_S]


@given(
    arrays(
        float,
        array_shapes(min_dims=2, max_dims=2, max_side=12),
        elements=st.floats() | st.integers(-(10**7), 10**7).map(lambda n: n / 100),
    )
)
def test_any_numbers_come_back_exactly(values):
    np.testing.assert_array_equal(unpack(pack(values)), values)


def test_measured_irradiance_takes_under_two_bytes_a_reading(data_dir):
    frames = read_frames(measured_site(data_dir, "oahu"), [data_dir / "oahu-20100324.csv.gz"])
    values = np.array([frame.raw for frame, _ in zip(frames, range(20_000), strict=False)][-600:])
    assert len(pack(values)) < 2 * np.isfinite(values).sum()


def test_readings_keep_their_ids_when_the_sensor_list_changes(tmp_path):
    with closing(ReadingStore(tmp_path)) as store:
        store.add(("a", "b"), 1, np.array([1, 2, 50, NAN, 0.5]))
        store.add(("b", "c", "Meter"), 2, np.array([3, NAN, 4, 60, -7, NAN]))
        store.flush()
    with closing(ReadingStore(tmp_path)) as store:
        store.add(("c", "a"), 3, np.array([5, 6, NAN, NAN, NAN]))
        store.add(("c", "a"), 4, np.full(5, NAN))
        store.flush()
    assert [tuple(row.values()) for row in rows(tmp_path)] == [
        *[(1, "a", 1), (1, "b", 2), (1, "meter", 50), (1, 0.5)],
        *[(2, "b", 3), (2, "Meter", 4), (2, "site meter", 60), (2, "battery", -7)],
        *[(3, "c", 5), (3, "a", 6)],
    ]
    placed = [block.samples({"a": 0, "c": 1}) for block in ReadingReader(tmp_path).scan()]
    assert np.hstack(placed).T.tolist() == [[0, 1, 1], [1, 3, 5], [0, 3, 6]]


def test_a_clock_set_back_and_a_damaged_block_cost_no_other_reading(tmp_path, caplog):
    with closing(ReadingStore(tmp_path)) as store:
        for time_s in (100, 101, 50, 51, 7):
            store.add(("a",), time_s, np.array([time_s, NAN, NAN, NAN]))
        store.flush()
    assert [row["reading"] for row in rows(tmp_path, 51, 100)] == [51, 100]
    with closing(sqlite3.connect(store.path)) as other, other:
        other.execute("UPDATE batches SET data = substr(data, 1, 30) WHERE start_s = 50")
    assert [row["reading"] for row in rows(tmp_path)] == [7, 100, 101]
    assert "damaged block" in caplog.text


def archive_of(folder, sensors=200, **sections):
    return closing(Archive(synthetic_site(sensors, site={"state_dir": folder}, **sections)))


def live(archive, first, last, study_rows=0, replayed=False):
    """Ticks with readings that don't compress, tidied every 50."""
    config, random = archive.config, np.random.default_rng(first)
    raw = random.uniform(0, 1000, (last - first, len(config.sensors)))
    for k, frame in enumerate(frames_from_array(config, START_S + first, raw), first + 1):
        study = STUDY.table(np.full(study_rows, frame.time_s), value=random.random(study_rows))
        archive.add([FLEET_ROWS.table(frame.time_s, power_w=1.0, sensors=1), study])
        archive.add_readings(config.sensors, frame, k, replayed)
        if k % 50 == 0:
            archive.flush()
            archive.tidy()


def test_a_repeat_of_the_journal_adds_only_what_the_disk_lacked(tmp_path):
    with archive_of(tmp_path, 3) as archive:
        live(archive, 0, 70)
    with archive_of(tmp_path, 3) as archive:
        assert times(archive) == list(range(50))
        live(archive, 20, 100, replayed=True)
        assert times(archive) == list(range(100))


@pytest.mark.parametrize(("readings", "oldest"), [(False, 250), (True, 0)])
def test_readings_age_with_the_results_unless_influxdb_is_to_get_them(tmp_path, readings, oldest):
    influxdb = INFLUXDB | {"readings": readings}
    with archive_of(tmp_path, 3, store={"keep_days": 120 / 86_400}, influxdb=influxdb) as archive:
        live(archive, 0, 400)
        assert times(archive) == list(range(oldest, 400))


def test_readings_give_way_to_results_down_to_a_tenth_and_the_files_shrink(tmp_path):
    with archive_of(tmp_path, store={"max_mb": 2}) as archive:
        live(archive, 0, 1500)
        assert archive.readings.used_bytes() > 1.7e6
        live(archive, 1500, 1650, study_rows=1200)
        assert len(archive.results.read("fleet")) == 1650
        assert archive.results.used_bytes() > 1.4e6
        live(archive, 1650, 2400, study_rows=200)
        assert 1e5 < archive.readings.used_bytes() < 3.5e5
        assert times(archive)[-1] == 2399
    assert sum((tmp_path / name).stat().st_size for name in ("results.db", "readings.db")) <= 2e6


def test_rows_that_influxdb_lacks_take_that_tenth_too(tmp_path, caplog):
    with archive_of(tmp_path, store={"max_mb": 2}, influxdb=INFLUXDB) as archive:
        ticks = 0
        while archive.results.used_bytes() < 1.88e6:
            live(archive, ticks, ticks := ticks + 50, study_rows=200)
        assert len(archive.results.read("fleet")) == ticks
        assert archive.readings.used_bytes() < 1.2e5
    assert "before InfluxDB had them" not in caplog.text
