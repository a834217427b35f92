"""Raw readings through the whole service: kept once across a crash, exported, and sent to InfluxDB."""

import numpy as np
import pandas as pd

from rampwatch.app.publish import Publisher
from rampwatch.config import load_site
from rampwatch.connectors.store.readings import ReadingReader
from rampwatch.stream.recording import array_samples
from tests.support.servers import wait_for
from tests.support.service import Run, rampwatch, reach, serving, stored, write_site
from tests.support.sites import START_S

IDS = ["=SUM(A1)", "-west", 'a,"b" é', "007", "7"]
FEED = {"topic": "plant", "format": "json", "records": "data", "sensor_key": "id", "value": "v", "time": "t"}


def site(folder, broker, ids, **sections):
    sensors = pd.DataFrame({"id": ids, "kind": "inverter", "rated_w": 1000, "north_m": 0})
    sensors.assign(east_m=100 * sensors.index).to_csv(folder / "sensors.csv", index=False)
    return write_site(
        folder, folder / "sensors.csv", broker, site={"clock": "event"}, feeds=[FEED], **sections
    )


def weather(ticks):
    """With gaps, and one sensor that sends every digit."""
    random = np.random.default_rng(0)
    raw = 500 + random.normal(0, 8, (ticks, len(IDS))).cumsum(axis=0)
    raw[:, 1:] = raw[:, 1:].round(1)
    raw[100:160, 2] = raw[200, :] = np.nan
    return raw


def play(config, raw, first):
    with Publisher(config) as publisher:
        publisher.play(array_samples(config, START_S + first, raw), speed=np.inf)


def as_rows(raw, ids, first=0):
    return [(START_S + first + t, ids[s], raw[t, s]) for t, s in zip(*np.nonzero(raw == raw), strict=True)]


def kept(config):
    blocks = ReadingReader(config.site.state_dir).scan()
    return [tuple(row.values()) for block in blocks for table in block.tables() for row in table.records()]


def test_each_reading_is_kept_once_across_a_kill_and_the_export_replays_to_the_same_rows(
    tmp_path, broker, influxd
):
    # The site's own logger writes kilowatts, day first.
    logger = {"scale": 1000, "time_format": "%d.%m.%Y %H:%M:%S", "separator": ";"}
    path = site(tmp_path, broker, IDS, influxdb={"url": influxd.url, "readings": True}, files=logger)
    config, raw = load_site(path), weather(600)

    def has_rows_through(tick):
        return (fleet := stored(config).get("fleet")) and fleet.time_s.max() >= START_S + tick

    with Run(path, log=tmp_path / "log") as service:
        service.wait_for_log("watching")
        play(config, raw[:300], 0)
        wait_for(lambda: len(kept(config)) > 1000)
        # The journal now has ticks that the disk has as readings, and ticks that only memory has.
        play(config, raw[300:400], 300)
        wait_for(lambda: has_rows_through(399))
        service.kill()
        service.start().wait_for_log("watching", 2)
        play(config, raw[400:], 400)
        wait_for(lambda: has_rows_through(599))
        service.stop()
    assert kept(config) == as_rows(raw, IDS)
    sent = influxd.query("SELECT * FROM readings")
    assert sorted((row["time"], row["sensor"], row["reading"]) for row in sent) == sorted(as_rows(raw, IDS))

    assert f"readings {np.isfinite(raw).sum():,}" in rampwatch("export", path, "--out", tmp_path / "a").stdout
    done = rampwatch("replay", path, tmp_path / "a/readings.csv", "--out", tmp_path / "b")
    assert "is read without 'separator', 'time_format', 'scale'" in done.stderr.replace('"', "'")
    for name in ("fleet.csv", "increments.csv"):
        assert (tmp_path / "a" / name).read_text() == (tmp_path / "b" / name).read_text()

    span = "--from", "2026-06-09T10:01:00", "--to", "2026-06-09T10:00:00"
    assert "before --from" in rampwatch("export", path, "--out", tmp_path / "c", *span).stderr
    rampwatch("export", path, "--out", tmp_path / "c", "--no-readings")
    assert {"fleet.csv", "readings.csv"} & {file.name for file in (tmp_path / "c").iterdir()} == {"fleet.csv"}


def test_readings_outlive_other_sensor_lists_and_stay_out_of_influxdb_unless_asked(tmp_path, broker, influxd):
    raw, lists = weather(300)[:20], [IDS, ["new", *IDS[:0:-1]], IDS[::-1]]

    def edit(k):
        return site(tmp_path, broker, lists[k], influxdb={"url": influxd.url}, dashboard={"port": 0})

    def send(service, k):
        play(service.config, raw, 20 * k)
        reach(service, START_S + 20 * k + 19)

    with serving(edit(0)) as service:
        send(service, 0)
    with serving(edit(1)) as service:
        send(service, 1)
        edit(2)
        service.reload("desk 1")
        send(service, 2)
    assert kept(service.config) == [row for k, ids in enumerate(lists) for row in as_rows(raw, ids, 20 * k)]
    assert (len(influxd.query("SELECT * FROM fleet")), influxd.query("SELECT * FROM readings")) == (60, [])
