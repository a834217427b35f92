"""What the store keeps: by age, whatever the clock does; by size; and in memory while the disk fails."""

import sqlite3
import threading
from contextlib import closing

import numpy as np
import pytest

from rampwatch.connectors.store import batches
from rampwatch.connectors.store.database import Database, StoreError
from rampwatch.connectors.store.results import TALLIED, ResultStore
from rampwatch.core.results import Measurement
from rampwatch.stream.pipeline import FLEET_ROWS
from tests.support.sites import START_S

DAY_S = 86_400
STUDY = Measurement("study", ("sensor",), {"value": "float"})


@pytest.fixture
def store(tmp_path):
    with closing(ResultStore(tmp_path)) as opened:
        yield opened


def record(store, time_s, keep_s, sensors=3, at_once=50):
    """Store these ticks, and tidy after each lot."""
    for lot in np.array_split(time_s, -(-len(time_s) // at_once)):
        store.add(
            [FLEET_ROWS.table(lot, power_w=1.0, sensors=sensors), STUDY.table(lot, sensor="a", value=1)]
        )
        store.flush()
        store.tidy(keep_s, 1e9, is_outbox=False)


def kept(store):
    found = [sorted(store.read(name).time_s.tolist()) for name in ("fleet", "study")]
    assert found[0] == found[1]
    return found[0]


@pytest.mark.parametrize("step_s", [90, 4 * DAY_S, 400 * DAY_S, -90, -4 * DAY_S, -START_S])
@pytest.mark.parametrize("ticks_away", [1, 200])
def test_a_clock_step_costs_no_history(store, step_s, ticks_away):
    time_s = START_S + np.arange(900.0)
    time_s[500 : 500 + ticks_away] += step_s
    for part in np.split(time_s, [500, 500 + ticks_away]):
        record(store, part, keep_s=900)
        assert store.last_tick_s() == part[-1]
    assert kept(store) == sorted(time_s)


def test_a_clock_that_leaps_again_and_again_costs_none(store):
    time_s = START_S + np.append(np.arange(100.0), 4 * DAY_S * np.arange(1, 7))
    record(store, time_s, keep_s=200, at_once=1)
    assert kept(store) == time_s.tolist()


def test_the_empty_ticks_that_fill_a_step_cost_none_but_a_long_silence_counts(store):
    record(store, START_S + np.arange(500.0), keep_s=600)
    record(store, START_S + np.arange(500.0, 4000), keep_s=600, sensors=0, at_once=500)
    assert kept(store)[0] == START_S
    record(store, START_S + np.arange(4000.0, 5000), keep_s=600, sensors=0)
    assert kept(store)[0] > START_S + 500


@pytest.mark.parametrize("period_s", [0.1, 1, 1800])
@pytest.mark.parametrize("step_s", [0, 4 * DAY_S, -400 * DAY_S])
def test_history_ages_by_the_ticks_that_follow_also_across_restarts(tmp_path, period_s, step_s):
    time_s = START_S + period_s * np.arange(1000.0)
    time_s[400:] += step_s
    for part in np.split(time_s, 4):
        with closing(ResultStore(tmp_path)) as store:
            record(store, part, keep_s=300 * period_s)
    assert 300 <= len(found := kept(store)) <= 400
    assert found == time_s[-len(found) :].tolist()


def test_a_store_with_no_ages_gets_them_from_its_rows(tmp_path):
    with closing(ResultStore(tmp_path)) as store:
        for lot in np.split(START_S + np.append(np.arange(999.0), 4 * DAY_S), 20):
            store.add([FLEET_ROWS.table(lot, power_w=1.0, sensors=3)])
            store.flush()
    with closing(sqlite3.connect(store.path)) as first_release:
        first_release.execute("DROP TABLE ages")
    with closing(ResultStore(tmp_path)) as store:
        store.tidy(500, 1e9, is_outbox=False)
        assert len(store.read("fleet")) == 550


def test_rows_that_the_tallies_lack_do_not_age(store):
    store.add([], **{TALLIED: 2})
    record(store, START_S + np.arange(500.0), keep_s=10)
    assert kept(store)[0] == START_S + 50


def tick_with_study(store, k):
    values = np.random.default_rng(k).random(1000)
    store.add([FLEET_ROWS.table(k, power_w=1.0), STUDY.table(k, sensor="a", value=values)])


def assert_only_the_oldest_studies_went(store, caplog):
    study_s = store.read("study").time_s
    assert store.read("fleet").time_s.tolist() == list(range(100))
    assert (study_s[-1], store.dropped) == (99, 100_000 - len(study_s))
    assert store.dropped > 50_000
    assert caplog.text.count("the disk is too slow or full") == 1


def test_rows_that_wait_for_a_slow_disk_are_bounded_and_the_dropped_counted(store, monkeypatch, caplog):
    monkeypatch.setattr(batches, "MAX_WAITING_BYTES", 300_000)
    with closing(sqlite3.connect(store.path)) as holder:
        holder.execute("BEGIN IMMEDIATE")
        store.add([], ticks=1)
        flushing = threading.Thread(target=store.flush)
        flushing.start()
        for k in range(100):
            tick_with_study(store, k)
        assert flushing.is_alive()
    flushing.join()
    store.flush()
    assert_only_the_oldest_studies_went(store, caplog)


def test_so_are_those_that_wait_for_a_full_one_and_they_still_reach_influxdb(store, monkeypatch, caplog):
    monkeypatch.setattr(batches, "MAX_WAITING_BYTES", 300_000)

    def full(_):
        raise StoreError("the disk is full")

    with monkeypatch.context() as patch:
        patch.setattr(Database, "transaction", full)
        for k in range(100):
            tick_with_study(store, k)
            with pytest.raises(StoreError):
                store.flush()
        tables, through = store.unsent(max_bytes=10**6)
    assert (sum(map(len, tables)), through) == (100_100 - store.dropped, 200)
    store.flush()
    assert_only_the_oldest_studies_went(store, caplog)


def test_one_report_larger_than_the_bound_is_stored_whole(store, monkeypatch):
    monkeypatch.setattr(batches, "MAX_WAITING_BYTES", 5000)
    tick_with_study(store, 0)
    store.flush()
    assert (len(store.read("study")), store.dropped) == (1000, 0)
