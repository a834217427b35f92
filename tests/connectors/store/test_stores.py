import sqlite3

import numpy as np
import pytest

from rampwatch.connectors.store.alert_log import AlertLog
from rampwatch.connectors.store.checkpoint import NAME, load_checkpoint, save_checkpoint
from rampwatch.connectors.store.journal import Entry, Event, Journal
from rampwatch.connectors.store.results import SENT, ResultReader, ResultStore
from rampwatch.core.results import Measurement

FLEET = Measurement("fleet", ("sensor",), {"value": "float", "n": "int", "note": "text"})


def filled(folder, ticks, width=1):
    store = ResultStore(folder)
    for tick in range(ticks):
        store.add([FLEET.table(tick, sensor="a", value=np.random.default_rng(tick).random(width))])
        store.flush()
    return store


def test_rows_come_back_as_they_were_and_by_time_and_tag(tmp_path):
    table = FLEET.table(
        [1, 2, 3], sensor=["a", "'); DROP --", "é"], value=[0.1, np.nan, 1e-300], note=["", "x\n", ""]
    )
    store = ResultStore(tmp_path)
    store.add([table], ticks=3)
    store.flush()
    reader = ResultReader(tmp_path)
    assert reader.read("fleet").records() == table.records()
    assert reader.read("fleet", 2, 3, {"sensor": "'); DROP --"}).time_s.tolist() == [2]
    assert reader.read("other") is None
    assert ResultStore(tmp_path).marks == {"ticks": 3}


def test_old_rows_go_but_not_while_influxdb_lacks_them(tmp_path):
    store = filled(tmp_path, 30)
    store.add([], **{SENT: 5})
    store.tidy(keep_s=10, max_bytes=1e9, is_outbox=True)
    assert store.read("fleet").time_s.tolist() == list(range(5, 30))
    tables, through = store.unsent()
    assert ([table.time_s[0] for table in tables], through) == (list(range(5, 30)), 30)


def test_merging_small_batches_keeps_every_row(tmp_path):
    store = filled(tmp_path, 30)
    before = store.read("fleet").records()
    store.tidy(keep_s=1e6, max_bytes=1e9, is_outbox=False)
    assert [table.records() for table in store.scan("fleet")] == [before]


def test_the_size_limit_drops_the_oldest_rows_and_says_if_they_were_unsent(tmp_path, caplog):
    store = filled(tmp_path, 100, width=2000)
    store.tidy(keep_s=1e6, max_bytes=1e6, is_outbox=True)
    assert 5e5 < store.used_bytes() <= 1e6
    assert store.read("fleet").time_s[-1] == 99
    assert "before InfluxDB had them" in caplog.text


def test_the_journal_skips_a_damaged_entry_and_keeps_the_rest(tmp_path, caplog):
    journal = Journal(tmp_path)
    entries = [Entry(Event.MESSAGES, k, [("t", b"\xff", False), ("big", None, True)], k) for k in range(1, 6)]
    for entry in entries:
        journal.append([entry])
    journal.trim(1)
    with sqlite3.connect(journal.path) as other:
        other.execute("UPDATE entries SET data = x'00' WHERE last = 4")
    assert list(journal.read(2)) == [entries[2], entries[4]]
    assert "damaged entry" in caplog.text and "has a gap" in caplog.text


def test_a_checkpoint_comes_back_exactly_or_with_the_damage_marked(tmp_path):
    state = {"a": [np.arange(3), {"b": np.full((2, 2), np.nan)}], "c": [np.float64(0.1), -np.inf, None, "é"]}
    save_checkpoint(tmp_path, state)
    whole = (tmp_path / NAME).read_bytes()
    np.testing.assert_equal(load_checkpoint(tmp_path), state)
    refused = 0
    for at in range(len(whole)):
        (tmp_path / NAME).write_bytes(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
        loaded = load_checkpoint(tmp_path)
        refused += not loaded or "damaged" in repr(loaded)
        for owner, key, array in (
            ((loaded["a"], 0, state["a"][0]), (loaded["a"][1], "b", state["a"][1]["b"])) if loaded else ()
        ):
            owner[key] = array if isinstance(owner[key], str) else owner[key]
        np.testing.assert_equal(loaded or state, state)
    assert refused > len(whole) / 2


def alert(incident, state="firing", sensor="fleet"):
    return {
        "id": incident,
        "state": state,
        "name": "ramp",
        "sensor": sensor,
        "severity": "info",
        "message": "m",
        "time": 0,
    }


def test_acknowledgements_and_silences_outlive_a_restart_and_repeats_are_dropped(tmp_path):
    log = AlertLog(tmp_path)
    log.append([alert("a")])
    log.acknowledge("a", "night shift")
    silence = log.silence("ramp", "fleet", 3600)
    log.close()
    log = AlertLog(tmp_path)
    log.append([alert("a"), alert("b"), alert("c", sensor="s1"), alert("a", "resolved")])
    log.end_silence(silence)
    log.append([alert("b", "resolved"), alert("d")])
    assert [(a["id"], a["silenced"]) for a in log.after(0)] == list(
        zip("abcabd", [0, 1, 0, 0, 1, 0], strict=True)
    )
    assert [a["id"] for a in log.firing()] == ["c", "d"]
    assert log.acknowledgements()["a"]["by"] == "night shift"
    with pytest.raises(KeyError):
        log.acknowledge("unknown")
