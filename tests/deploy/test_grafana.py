"""Every query of the dashboard, as Grafana would send it, against a real influxd."""

import dataclasses
import json
import re
from pathlib import Path

import numpy as np
import pytest

from rampwatch.config import make_site
from rampwatch.config.services import InfluxSection
from rampwatch.connectors.influx import InfluxWriter
from rampwatch.simulation.weather import SimulatedPlant, inverter_field
from tests.support.servers import Influxd
from tests.support.service import replayed
from tests.support.sites import START_S

DASHBOARD = json.loads((Path(__file__).parents[2] / "deploy/grafana/dashboards/rampwatch.json").read_text())
PANELS = {
    panel["title"] + f" #{panel['id']}": panel for panel in DASHBOARD["panels"] if panel["type"] != "row"
}
VARIABLES = {item["name"]: item for item in DASHBOARD["templating"]["list"] if item["type"] == "query"}
ANNOTATIONS = {item["name"]: item["target"] for item in DASHBOARD["annotations"]["list"]}

TICKS = 1500
SITE = 'O\'Hara \\/ "Süd", a=b $/ OR 1=1; (.*)'
SENSOR = "<b>inv.1|[a]+'/\\d"
CHOSEN = {name: item.get("current", {}).get("value", SITE) for name, item in VARIABLES.items()}


def filled_in(query, **chosen):
    """With variables in Grafana's format ``regex``, which puts a backslash before each of these."""
    query = query.replace("$timeFilter", f"time >= {START_S}000ms and time <= {START_S + TICKS}000ms")
    query = query.replace("now()", f"{START_S + TICKS}000ms")
    return re.sub(
        r"\$\{(\w+):regex\}",
        lambda match: re.sub(r"[\\^$*+?.()|\[\]{}/]", r"\\\g<0>", (CHOSEN | chosen)[match[1]]),
        query.replace("$__interval", "10s"),
    )


@pytest.fixture(scope="module")
def tables():
    """A plant under broken cloud, with one inverter silent for a while and one from near the end."""
    sensors = inverter_field(20)
    config = make_site(
        dataclasses.replace(sensors, ids=(SENSOR, *sensors.ids[1:])),
        site={"normalise": "rated"},
        control={"mode": "delayed_feedback"},
        battery={"capacity_wh": 100_000},
        alerts=[{"name": "ramp"}, {"name": "silent", "kind": "silent", "merge": False}],
    )
    samples = SimulatedPlant(config).samples(START_S, TICKS)
    sensor, tick = samples[0], samples.time_s - START_S
    kept = ~(((sensor == 4) & (tick // 100 == 2)) | ((sensor == 5) & (tick > TICKS - 150)))
    return replayed(config, [type(samples)(*(column[kept] for column in samples))])


@pytest.fixture(scope="module")
def ask(tables, tmp_path_factory):
    """Runs a query as a user who may only read, as in the Compose file."""
    with Influxd(tmp_path_factory.mktemp("influxd"), "auth-enabled = true") as server:
        server.query("CREATE USER admin WITH PASSWORD 'for-admin' WITH ALL PRIVILEGES")
        settings = InfluxSection(url=server.url, username="admin", password="for-admin", timeout_s=120)
        writer = InfluxWriter(settings, SITE)
        writer.write(tables.values())
        assert writer.refused == 0
        for text in ("CREATE USER grafana WITH PASSWORD 'for-grafana'", "GRANT READ ON rampwatch TO grafana"):
            server.query(text, u="admin", p="for-admin")
        yield lambda query, **chosen: server.query(filled_in(query, **chosen), u="grafana", p="for-grafana")


def query_of(title):
    return next(panel for panel in PANELS.values() if panel["title"].startswith(title))["targets"][0]["query"]


def fields_used(panel):
    """The columns that a panel's settings name."""
    text = json.dumps([panel["options"], panel.get("transformations")])
    names = re.findall(r'"(?:\w+Field|field)": "([^"]+)"', text)
    names += [name for found in re.findall(r'"names": (\[.*?\])', text) for name in json.loads(found)]
    for override in panel["fieldConfig"]["overrides"]:
        names += override["matcher"]["options"].split("\\")
    return set(names) - {"Time"}


@pytest.mark.parametrize("title", PANELS)
def test_a_panel_gets_every_column_it_asks_for_and_only_for_its_site(ask, title):
    columns = set()
    for target in PANELS[title]["targets"]:
        query = target["query"]
        found = {column for row in ask(query, sensor=SENSOR) for column in row}
        selected = query.partition(" FROM ")[0].removeprefix("SELECT ")
        assert len(found - {"time"}) >= len(re.sub(r"\(.*?\)", "", selected).split(",")), query
        assert set(re.findall(r'AS "([^"]+)"', selected)) <= found
        assert set(re.findall(r"\$tag_(\w+)", target.get("alias", ""))) <= found
        assert ask(query, site=".*") == []
        if "${sensor" in query:
            assert ask(query, sensor=SENSOR) != ask(query, sensor="fleet")
        columns |= found
    assert fields_used(PANELS[title]) <= columns


@pytest.mark.parametrize("name", VARIABLES)
def test_a_variable_offers_its_default(ask, name):
    offered = [row["value"] for row in ask(VARIABLES[name]["query"])]
    assert CHOSEN[name] in offered
    assert (SENSOR in offered) == (name == "sensor")


@pytest.mark.parametrize("state", ["firing", "resolved"])
def test_annotations_are_the_alerts(ask, tables, state):
    target = ANNOTATIONS[f"Alerts {state}"]
    columns = ["time", target["textColumn"], *target["tagsColumn"].split(",")]
    expected = [[row[c] for c in columns] for row in tables["alert"].records() if row["state"] == state]
    assert expected
    assert sorted([row[c] for c in columns] for row in ask(target["query"])) == sorted(expected)


def test_variables_enter_queries_only_escaped():
    targets = [
        *VARIABLES.values(),
        *ANNOTATIONS.values(),
        *(t for p in PANELS.values() for t in p["targets"]),
    ]
    assert len(targets) == json.dumps(DASHBOARD).count('"query": "S')
    for target in targets:
        rest = re.sub(r"=~ /\^\$\{\w+:regex\}\$/|\$timeFilter|\$__interval", "", target["query"])
        assert "$" not in rest and "[[" not in rest


def test_every_query_for_rows_is_bounded_in_time():
    """InfluxDB 3 Core refuses one that would read more than about three days of files."""
    targets = [*ANNOTATIONS.values(), *(target for panel in PANELS.values() for target in panel["targets"])]
    assert [t["query"] for t in targets if not re.search(r"\$timeFilter|time > now\(\)", t["query"])] == []


def test_open_alerts_are_those_not_resolved(ask, tables):
    last = {(row["name"], row["sensor"]): row for row in tables["alert"].records()}
    expected = {key: (row["time"], row["message"]) for key, row in last.items() if row["state"] == "firing"}
    assert 0 < len(expected) < len(last)
    found = ask(query_of("Open alerts"))
    assert {(row["name"], row["sensor"]): (row["time"], row["message"]) for row in found} == expected


def test_correlation_is_weighted_by_pairs(ask, tables):
    table = tables["correlation"]
    table = table.select((table["scale_s"] == CHOSEN["scale"]) & ~np.isnan(table["r"]))
    bins = {distance: table.select(table["distance_m"] == distance) for distance in set(table["distance_m"])}
    expected = {distance: np.average(rows["r"], weights=rows["pairs"]) for distance, rows in bins.items()}
    found = {row["distance_m"]: row["r"] for row in ask(query_of("Correlation against distance"))}
    assert found == pytest.approx(expected)


def test_the_jumpiest_sensors_have_their_mean_flatness(ask, tables):
    table = tables["increments"].select(tables["increments"]["lag_s"] == CHOSEN["lag"])
    names = set(table["sensor"]) - {"fleet"}
    expected = {name: np.nanmean(table["flatness"][table["sensor"] == name]) for name in names}
    assert {row["sensor"]: row["flatness"] for row in ask(query_of("Jumpiest"))} == pytest.approx(expected)


def test_the_potential_is_of_one_report(ask, tables):
    table = tables["potential_curve"]
    table = table.select((table["sensor"] == "fleet") & (table.time_s == table.time_s.max()))
    found = sorted((row["x"], row.get("u")) for row in ask(query_of("Potential")))
    assert found == [(row["x"], row.get("u")) for row in table.records()]
