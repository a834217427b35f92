"""A real InfluxDB that runs, and still won't take the rows."""

import time
from contextlib import suppress

import numpy as np
import pytest

from rampwatch.config.services import InfluxSection
from rampwatch.connectors.influx import InfluxError, InfluxWriter
from rampwatch.connectors.store.results import ResultStore
from rampwatch.core.results import Measurement
from rampwatch.stream.live import outbox as outbox_module
from rampwatch.stream.live.outbox import Outbox
from tests.support.servers import Influxd, wait_for
from tests.support.service import Tap, reach, serving, stored, write_site
from tests.support.sites import START_S

ROWS = Measurement("m", ("sensor",), {"x": "float"})
NEW = Measurement("new", (), {"x": "float"})


@pytest.fixture(autouse=True)
def _less_patience(monkeypatch):
    monkeypatch.setattr(outbox_module, "_PATIENCE_S", 0.5)
    monkeypatch.setattr(outbox_module, "_RETRY_S", (0.01, 0.1))


@pytest.fixture(scope="module")
def influxd(tmp_path_factory):
    """It allows ten series in a database."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("INFLUXDB_DATA_MAX_SERIES_PER_DATABASE", "10")
        server = Influxd(tmp_path_factory.mktemp("influxd")).start()
    yield server
    server.kill()


class Site:
    """A store with its outbox, on a database of its own."""

    def __init__(self, folder, influxd):
        self.store, self._influxd, self.database = ResultStore(folder), influxd, folder.name
        self.writer = InfluxWriter(InfluxSection(url=influxd.url, bucket=self.database), "site")
        self.outbox = Outbox(self.writer, self.store)

    def add(self, times_s, sensor="a"):
        self.store.add([ROWS.table(np.array(times_s, dtype=float), sensor=sensor, x=1)])
        self.store.flush()

    def problem(self):
        try:
            return self.outbox.step()
        except InfluxError as error:
            return str(error)

    def ask(self, query):
        return self._influxd.query(query, self.database)

    def times(self, measurement="m"):
        return [row["time"] for row in self.ask(f'SELECT x FROM "{measurement}"')]


def test_rows_past_a_limit_wait_also_across_a_restart_and_hold_up_no_others(tmp_path, influxd):
    site = Site(tmp_path, influxd)
    site.add([0] * 10, ["a", *(f"old{k}" for k in range(9))])
    assert not site.problem()
    for time_s in (1, 2, 3):
        site.store.add([NEW.table(time_s, x=1)])
        site.add([time_s])
        assert "max-series-per-database" in site.problem()
    assert site.times() == [0] * 10 + [1, 2, 3] and site.writer.refused == 3
    site.store.flush()
    site.store.close()

    site = Site(tmp_path, influxd)
    assert "raise that limit" in site.problem()
    site.ask("DROP SERIES WHERE sensor != 'a'")
    wait_for(lambda: not site.problem())
    assert site.times("new") == [1, 2, 3] and not site.outbox.waiting


def test_rows_wait_while_every_one_is_refused(tmp_path, influxd):
    site = Site(tmp_path, influxd)
    site.writer.write([Measurement("m", (), {"x": "text"}).table(0, x="another program's")])
    site.add([1])
    site.problem()
    site.add([2, 3])
    assert "refuses every row: partial write: field type conflict" in wait_for(site.problem)
    site.ask("DROP MEASUREMENT m")
    wait_for(lambda: not site.problem())
    assert site.times() == [1, 2, 3] and not site.outbox.waiting


def test_bad_rows_are_given_up_once_later_ones_are_taken(tmp_path, influxd):
    site, now_s = Site(tmp_path, influxd), int(time.time())
    site.ask(f'CREATE DATABASE "{site.database}" WITH DURATION 1d')
    for times_s in ([1], [now_s], [2, now_s + 1]):
        site.add(times_s)
        with suppress(InfluxError):
            site.outbox.step()
    assert not site.problem() and not site.outbox.waiting
    assert site.times() == [now_s, now_s + 1] and site.writer.refused == 2


def test_a_full_database_shows_in_health_and_raises_an_alert_until_it_has_every_row(
    tmp_path, broker, monkeypatch
):
    monkeypatch.setenv("INFLUXDB_DATA_MAX_SERIES_PER_DATABASE", "1")
    rules = [{"name": "sink", "kind": "sink", "hold_s": 0, "clear_s": 0}]
    with Influxd(tmp_path / "influxd") as influxd, Tap(broker.port, "rampwatch/site/alerts") as tap:
        InfluxWriter(InfluxSection(url=influxd.url), "other").write([ROWS.table(0, sensor="a", x=1)])
        path = write_site(
            tmp_path, 3, broker, site={"clock": "event"}, influxdb={"url": influxd.url}, alerts=rules
        )
        with serving(path) as service:
            for k in range(30):
                tap.readings(START_S + k, [500] * 3)
            reach(service, START_S + 29)
            wait_for(
                lambda: any("max-series" in alert["message"] for alert in tap.on("rampwatch/site/alerts"))
            )
            assert "raise that limit" in service.health().problems["influxdb"]
            influxd.kill()
            monkeypatch.delenv("INFLUXDB_DATA_MAX_SERIES_PER_DATABASE")
            influxd.start()
            wait_for(lambda: not service.health().problems)
        found = [row["time"] for row in influxd.query("SELECT power_w FROM fleet")]
    assert found == stored(service.config)["fleet"].time_s.tolist() == [START_S + k for k in range(30)]
