import logging
import sqlite3
import tarfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from rampwatch.connectors.store import audit
from rampwatch.connectors.store.alert_log import AlertLog
from rampwatch.connectors.store.database import Database, StoreError

ALERT = {"id": "a", "state": "firing", "name": "n", "sensor": "s", "severity": "warning", "message": "m"}


def stored(folder):
    with closing(AlertLog(folder)) as log:
        return [(e["action"], e["by"], e["comment"], e["detail"].split(",")[0]) for e in log.trail.after(0)]


def test_who_did_what_and_why_outlives_a_restart_and_is_logged(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    with closing(AlertLog(tmp_path)) as log:
        log.append([ALERT])
        log.acknowledge("a", "Åsa", "seen\nERROR forged")
        log.end_silence(log.silence("n", None, 3600, "Bo", "washing"), "Cy", "done")
        log.audit("mode", "Di", "test", "auto to off")
        assert all(abs(entry["time"] - time.time()) < 600 for entry in log.trail.after(0))
    assert stored(tmp_path) == [
        ("acknowledge", "Åsa", "seen\nERROR forged", "n on s: m"),
        ("silence", "Bo", "washing", "n"),
        ("silence_end", "Cy", "done", "n"),
        ("mode", "Di", "test", "auto to off"),
    ]
    assert "audit: mode by 'Di': 'auto to off', 'test'" in caplog.text
    assert "\nERROR forged" not in caplog.text


def test_a_silence_that_runs_out_while_the_service_is_down_ends_once_at_its_own_time(tmp_path, monkeypatch):
    with closing(AlertLog(tmp_path)) as log:
        log.silence(None, None, 60, "Bo")
        until_s = log.silences()[0]["until"]
    monkeypatch.setattr(time, "time", lambda: until_s + 1000)
    for _ in range(2):
        with closing(AlertLog(tmp_path)) as log:
            log.save()
            assert [entry["time"] for entry in log.trail.after(1)] == [until_s]
    assert stored(tmp_path)[1] == ("silence_end", "", "Its time ran out", "every rule")


def test_entries_from_many_threads_are_all_kept_up_to_a_bound(tmp_path, monkeypatch):
    with closing(AlertLog(tmp_path)) as log, ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda k: log.audit("mode", str(k), ""), range(40)))
    assert sorted(int(entry[1]) for entry in stored(tmp_path)) == list(range(40))
    monkeypatch.setattr(audit, "KEPT", 5)
    with closing(AlertLog(tmp_path)) as log:
        log.audit("mode", "last", "")
    with closing(sqlite3.connect(tmp_path / "alerts.db")) as file:
        assert file.execute("SELECT min(number), max(number) FROM audit").fetchone() == (37, 41)


def test_an_entry_made_on_a_full_disk_is_written_later(tmp_path, monkeypatch):
    def full(_):
        raise StoreError("full")

    with closing(AlertLog(tmp_path)) as log:
        with monkeypatch.context() as patch:
            patch.setattr(Database, "transaction", full)
            log.audit("reload", "Bo", "")
            with pytest.raises(StoreError):
                log.save()
        log.save()
    assert stored(tmp_path) == [("reload", "Bo", "", "")]


def test_the_first_releases_file_opens_whole_and_takes_entries(tmp_path, released_dir):
    with tarfile.open(released_dir / "site.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    folder = next(tmp_path.rglob("alerts.db")).parent
    with closing(AlertLog(folder)) as log:
        log.audit("mode", "Di", "")
    with closing(AlertLog(folder)) as log:
        assert [seen["by"] for seen in log.acknowledgements().values()] == ["desk 1"]
        assert "fleet-ramp" in [alert["name"] for alert in log.firing()]
    assert ("mode", "Di", "", "") in stored(folder)
