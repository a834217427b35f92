import base64
import re
from pathlib import Path

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from rampwatch.connectors.store.database import StoreError
from rampwatch.dashboard import broadcast, stored, summary
from rampwatch.dashboard.overview_app import overview_app
from rampwatch.dashboard.site_app import site_app
from tests.support.dashboard import HOSTILE, cloudy_past, events, page_site, running_plant
from tests.support.servers import Mosquitto, wait_for
from tests.support.sites import START_S, make_sensors

DOCS = (Path(__file__).parents[2] / "docs" / "api.md").read_text()


def section(title):
    return DOCS.split(f"# {title}\n")[1].split("\n#")[0]


def metrics(plant):
    families = text_string_to_metric_families(plant.http.get("metrics").text)
    return [sample for family in families for sample in family.samples]


def test_the_docs_list_exactly_the_routes(warm):
    def routes(app):
        methods = {route.path: getattr(route, "methods", {"GET"}) - {"HEAD"} for route in app.routes}
        return {(method, path) for path, each in methods.items() for method in each}

    def listed(title):
        return set(re.findall(r"^\| `([A-Z]+) (/\S*)`", section(title), re.MULTILINE))

    assert listed("Routes of a site") == routes(site_app(warm.service))
    assert listed("Routes of the overview") == routes(overview_app(list, False))


@pytest.mark.parametrize(
    ("title", "path"),
    [("Status", "api/status"), ("Tick", "api/tick"), ("Site", "api/site"), ("Report", "api/report"),
     ("History", "api/history"), ("Alerts", "api/alerts"), ("Sensor", "api/sensor?id=s1"),
     ("Sensor", "api/sensor/report?id=s1")],
)  # fmt: skip
def test_the_docs_name_every_key(warm, title, path):
    assert [key for key in warm.get(path) if f"`{key}`" not in section(title)] == []


def test_the_docs_list_exactly_the_metrics(warm):
    families = re.findall(r"^# TYPE (\S+)", warm.http.get("metrics").text, re.MULTILINE)
    assert set(re.findall(r"`(rampwatch_\w+)`", section("Metrics"))) == set(families)


def test_a_site_without_data_gives_nulls(plant):
    for path in ("api/tick", "api/report", "api/history", "api/sensor/report?id=s1"):
        assert plant.get(path) is None
    assert plant.get("api/sensor", id="s1")["reading"] is None
    status = plant.get("api/status")
    assert (status["ok"], status["freshness"], status["condition"]) == (True, "waiting", "unknown")
    assert "rampwatch_power_watts" not in {sample.name for sample in metrics(plant)}


def test_a_tick_has_the_readings_and_the_set_point(plant):
    time_s = plant.send(*[500] * 10, [250] * 11 + [1000])
    tick = plant.get("api/tick")
    assert (tick["time"], tick["power_w"], tick["live_sensors"]) == (time_s, 3750, 12)
    assert tick["setpoint_w"] == pytest.approx(0.5 * (6000 - 3750))
    assert tick["output_w"] == pytest.approx(3750 + tick["setpoint_w"])
    assert list(base64.b64decode(tick["map"])) == [40] * 11 + [160]
    assert plant.get("api/sensor", id=HOSTILE)["reading"] == 250
    values = {sample.name: sample.value for sample in metrics(plant) if sample.labels == {"site": "test"}}
    assert (values["rampwatch_power_watts"], values["rampwatch_readings_total"]) == (3750, 132)


def test_a_sensor_that_skips_a_tick_is_no_fall_in_power(plant):
    plant.send(500, 500, [np.nan] + [500] * 11)
    tick = plant.get("api/tick")
    assert (tick["power_w"], tick["output_w"], base64.b64decode(tick["map"])[0]) == (6000, 6000, 255)
    plant.send(*[[np.nan] + [500] * 11] * 40)
    tick = plant.get("api/tick")
    assert (tick["live_sensors"], tick["ramp_w"], base64.b64decode(tick["map"])[0]) == (11, 0, 255)


def test_the_report_holds_the_fleets_rows(warm):
    report, tables = warm.get("api/report"), warm.service.results.tables
    assert report["rows"]["increments"] == [
        r for r in tables["increments"].records() if r["sensor"] == "fleet"
    ]
    assert len(report["potential"]["wells"]) == report["rows"]["potential"][0]["wells"]
    bins = next(each for each in report["correlation"] if each["scale_s"] == 5)
    shown = dict(zip(zip(bins["azimuth_deg"], bins["distance_m"], strict=True), bins["r"], strict=True))
    rows = [row for row in tables["correlation"].records() if row["scale_s"] == "5"]
    wanted = {(float(row["azimuth_deg"]), float(row["distance_m"])): row["r"] for row in rows}
    assert shown == pytest.approx(wanted, abs=1e-4)


def test_many_bins_are_merged_by_their_pairs(tmp_path, broker):
    config = page_site(
        tmp_path, broker, make_sensors(60), estimators={"azimuth_bin_deg": 2, "distance_bin_m": 0.7}
    )
    with running_plant(config, cloudy_past(config, 120)) as plant:
        plant.reported(START_S)
        bins, table = plant.get("api/report")["correlation"][0], plant.service.results.tables["correlation"]
    table = table.select(table["scale_s"] == "1")
    assert len(bins["r"]) <= 12 * 30 < len(table)
    assert sum(bins["pairs"]) == 60 * 59 / 2
    mean = np.average(table["r"], weights=table["pairs"])
    assert np.average(bins["r"], weights=bins["pairs"]) == pytest.approx(mean, abs=1e-4)


def test_a_sensors_report_is_its_own(warm):
    report = warm.get("api/sensor/report", id="s3")
    assert {row["sensor"] for rows in report["rows"].values() for row in rows} == {"s3"}
    readings = cloudy_past(warm.config, 2400)[0].value.reshape(-1, 12)
    assert report["window"]["sensor"] == pytest.approx(readings[-900:, 3] / 1000, abs=1e-4)


@pytest.mark.parametrize(("limit", "scanned"), [(7, 10**6), (1000, 100)])
def test_pages_of_rows_join_up(warm, monkeypatch, limit, scanned):
    monkeypatch.setattr(stored, "MAX_SCANNED_ROWS", scanned)
    rows, query = [], f"?start=2026-06-09T09:55:00Z&lag_s=2&limit={limit}"
    while query:
        page = warm.get(f"api/rows/increments{query}")
        rows, query = rows + page["rows"], page["next"]
    assert len(rows) == 6 * 13
    assert rows == warm.service.store.read("increments", START_S - 300, tags={"lag_s": "2"}).records()


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("api/history?span_s=nan", 400, "span_s must be a number from 1 to 300000"),
        ("api/history?span_s=1e9", 400, "span_s must be"),
        ("api/history?points=many", 400, "points must be"),
        ("api/history?end=inf", 400, "end must be epoch seconds"),
        ("api/history?end=2026-06-09T10:00", 400, "with its zone"),
        ("api/history?span=60", 400, "no parameter 'span'"),
        ("api/rows/fleet?start=10&end=5", 400, "end is before start"),
        ("api/rows/fleet?sensor=s1", 400, "no parameter 'sensor'"),
        ("api/rows/fleet?limit=0", 400, "limit must be"),
        ("api/rows/fleet'--", 404, "/api/rows lists"),
        ("api/sensor", 400, "?id="),
        ("api/sensor/report?id=%ff", 404, "no sensor"),
        ("api/alerts/log?after=-1", 400, "after must be"),
        ("api/silences", 405, "method"),
        ("api/nothing", 404, "no such route"),
        ("static/%2e%2e/access.py", 404, "no such route"),
    ],
)
def test_a_bad_request_is_told_why(warm, path, status, words):
    answer = warm.http.get(path)
    assert answer.status_code == status
    assert words in answer.json()["error"]


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        (b"", 400, "duration_s"),
        (b"[]", 400, "Expected `object`"),
        (b'{"duration_s": NaN}', 400, "malformed"),
        (b'{"duration_s": 0}', 400, "> 0"),
        (b'{"duration_s": 1e12}', 400, "<="),
        (b'{"duration_s": 60, "rule": "x"}', 400, "unknown field `rule`"),
        (b'{"duration_s": 60, "name": "ramp"}', 400, "this site has fleet-ramp"),
        (b'{"duration_s": 60, "by": "\xff"}', 400, "not the JSON"),
        (b" " * 20_000, 413, "longer than"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_silence_is_told_why(warm, body, status, words):
    answer = warm.http.post("api/silences", content=body)
    assert answer.status_code == status
    assert words in answer.json()["error"]
    assert warm.get("api/alerts")["silences"] == []


def test_acknowledging_and_silencing(plant):
    incident, http = plant.ramp(), plant.http
    assert summary(plant.service)["unacknowledged"] == 1
    assert http.post("api/alerts/0000/acknowledge").status_code == 404
    answer = http.post(f"api/alerts/{incident}/acknowledge", json={"by": "night shift"})
    assert answer.json()["open"][0]["acknowledged"]["by"] == "night shift"
    assert summary(plant.service)["unacknowledged"] == 0

    made = http.post("api/silences", json={"name": "fleet-ramp", "duration_s": 3600})
    assert (made.status_code, made.json()["open"][0]["silenced"]) == (201, True)
    plant.send(*[100] * 130, 900)
    wait_for(lambda: plant.service.alerts.last_number == 3)
    log = plant.get("api/alerts/log", after=1)["alerts"]
    assert [(alert["state"], alert["silenced"]) for alert in log] == [("resolved", False), ("firing", True)]
    assert [alert["id"] for alert in plant.get("api/alerts")["recent"]] == [incident]
    assert http.delete(f"api/silences/{made.json()['id']}").json()["silences"] == []
    assert [http.delete(f"api/silences/{name}").status_code for name in (1, "one")] == [404, 404]


def test_a_full_disk_is_said(plant, monkeypatch):
    def full():
        raise StoreError("the disk is full")

    with monkeypatch.context() as patch:
        patch.setattr(plant.service.alerts, "save", full)
        answer = plant.http.post("api/silences", json={"duration_s": 60})
    assert answer.status_code == 507
    assert "a restart would lose it: the disk is full" in answer.json()["error"]


def test_events_are_pushed_and_streams_are_bounded(plant, monkeypatch):
    monkeypatch.setattr(broadcast, "MAX_STREAMS", 1)
    with plant.http.stream("GET", "api/events") as answer:
        stream = events(answer)
        assert {next(stream)[0] for _ in range(4)} == {"status", "tick", "alerts", "report"}
        plant.send(500)
        assert next(data for name, data in stream if name == "tick")["power_w"] == 6000
        assert plant.http.get("api/events").status_code == 503
    wait_for(lambda: [s.value for s in metrics(plant) if s.name == "rampwatch_page_streams"] == [0])


def test_after_a_restart_the_store_stands_in(tmp_path, broker):
    config = page_site(tmp_path, broker)
    with running_plant(config, cloudy_past(config, 200, START_S + 20)) as plant:
        plant.reported(START_S)
        tick, report = plant.get("api/tick"), plant.get("api/report")
    with running_plant(config) as plant:
        old_tick, old_report = plant.get("api/tick"), plant.get("api/report")
        assert plant.get("api/history")["end"] == START_S + 20
        assert plant.get("api/status")["freshness"] == "waiting"
    assert old_tick == pytest.approx({key: tick[key] for key in old_tick} | {"stored": True})
    assert (old_report["stored"], old_report["time"]) == (True, START_S)
    assert old_report["rows"]["increments"] == report["rows"]["increments"]
    assert old_report["correlation"] == report["correlation"]


def test_health_fails_without_the_broker_and_recovers(tmp_path):
    with (
        Mosquitto(tmp_path / "broker") as broker,
        running_plant(page_site(tmp_path / "site", broker)) as plant,
    ):
        assert plant.get("healthz") == {"ok": True, "problems": {}}
        broker.kill()
        wait_for(lambda: plant.http.get("healthz").status_code == 503)
        assert "mqtt" in plant.http.get("healthz").json()["problems"]
        assert {"site": "test", "part": "mqtt"} in [sample.labels for sample in metrics(plant)]
        broker.start()
        wait_for(lambda: plant.http.get("healthz").status_code == 200)
