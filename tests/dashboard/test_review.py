"""Reviewing an old incident, through the API and in Chromium."""

import base64
import re
import tarfile
from datetime import datetime
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect
from starlette.applications import Starlette
from starlette.routing import Mount

from rampwatch.config import load_site
from rampwatch.config.services import DashboardSection
from rampwatch.connectors.store.readings import ReadingReader
from rampwatch.dashboard.access import Guard
from rampwatch.dashboard.server import serving
from rampwatch.dashboard.site_app import site_app
from tests.support.dashboard import HOSTILE, client, page_site, running_plant, visit
from tests.support.review import OAHU_S, lived_through, oahu_loop
from tests.support.service import rampwatch
from tests.support.sites import START_S, make_sensors

SECONDS = 600
WALL = {"viewport": {"width": 1920, "height": 1080}, "timezone_id": "Asia/Tokyo"}
PHONE = {"viewport": {"width": 390, "height": 844}, "is_mobile": True, "has_touch": True}


@pytest.fixture(scope="module")
def site_file(tmp_path_factory, data_dir, broker):
    return oahu_loop(tmp_path_factory.mktemp("oahu"), data_dir, broker)


@pytest.fixture(scope="module")
def oahu(site_file, data_dir):
    """Ten minutes of broken cloud on polled sensors, in which the battery runs empty."""
    with lived_through(site_file, data_dir, SECONDS, poll_s=5.2) as plant:
        yield plant


@pytest.fixture(scope="module")
def alarm(oahu):
    return next(a for a in oahu.service.alerts.after(0) if a["kind"] == "battery" and "empty" in a["message"])


def link(alarm):
    return f"review?at={alarm['time']:.0f}&alert={alarm['id']}"


def clock(time_s):
    """On Oahu."""
    return f"11:{int(time_s - OAHU_S) // 60:02}:{int(time_s - OAHU_S) % 60:02}"


def settled(page):
    """The view in the page's address, once it is shown."""
    expect(page.locator("body")).to_have_attribute("aria-busy", "false")
    expect(page.locator("#map")).to_have_attribute("aria-busy", "false")
    return dict(parse_qsl(urlsplit(page.url).query))


def shadows(page):
    return page.locator("#map canvas").first.evaluate("canvas => canvas.toDataURL()")


def test_the_minutes_around_an_alarm_are_the_stored_rows(oahu, alarm):
    found = oahu.get("/api/review", alert=alarm["id"])
    assert (found["view"]["at"], found["step_s"]) == (alarm["time"], 1)
    assert found["view"]["start"] == alarm["start_s"] - 300
    assert found["alarm"] == next(a for a in found["alarms"] if a["id"] == alarm["id"]) | {
        "acknowledged": None
    }
    rows = oahu.service.store.read("control", found["start"], found["end"])
    places = (rows.time_s - found["start"]).astype(int)
    rows.columns["command_w"] = rows["setpoint_w"]
    for name in ("meter_w", "command_w", "battery_w", "soc", "limit_w", "violation"):
        shown, known = np.array(found["series"][name], float)[places], ~np.isnan(rows[name])
        assert known.mean() > 0.9
        np.testing.assert_allclose(shown[known], rows[name][known], atol=0.06)
    assert (found["metered_s"], found["estimated_s"]) == (len(rows), 0)
    assert (
        sum(v["duration_s"] for v in found["violations"]) == found["violation_s"] == rows["violation"].sum()
    )
    worst = max(found["violations"], key=lambda violation: violation["ramp_w"])
    assert (worst["causes"][0]["cause"], worst["limit_w"]) == ("empty", 170_000)


def test_a_whole_day_is_thinned_and_keeps_its_peaks(oahu):
    found, rows = oahu.get("/api/review", date="2010-03-24", points=500), oahu.service.store.read("control")
    assert (found["view"]["start"], found["view"]["end"]) == (OAHU_S - 11 * 3600, OAHU_S + 13 * 3600)
    assert len(found["series"]["ramp_w"]) <= 504
    for name in ("ramp_w", "meter_w", "soc"):
        shown = np.array(found["series"][name], float)
        for extreme in (np.nanmin, np.nanmax):
            assert extreme(shown) == pytest.approx(extreme(rows[name]), abs=0.06)
    assert found["violation_s"] == rows["violation"].sum()


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("review?date=24.3.2010", "date must be like"),
        ("review?date=9999-12-31", "date must be like"),
        ("review?start=5", "both start and end"),
        ("review?start=5&end=4", "after start"),
        ("review?at=noon", "at must be epoch seconds"),
        ("review?from=5", "no parameter 'from'"),
        ("review/map", "name the time"),
    ],
)
def test_a_bad_request_is_told_why(oahu, query, words):
    answer = oahu.http.get(f"/api/{query}")
    assert (answer.status_code, words in answer.json()["error"]) == (400, True)


def test_the_meter_s_and_the_battery_s_readings_are_kept_and_the_export_can_be_studied(oahu, site_file):
    values = np.vstack([block.values for block in ReadingReader(oahu.config.site.state_dir).scan()])[:590]
    rows = oahu.service.store.read("control").select(slice(590))
    np.testing.assert_array_equal(values[:, -3:-1].T, [rows["meter_w"], rows["battery_w"]])
    # At the start, several ticks are steered at once, and the first takes the reading.
    np.testing.assert_allclose(values[10:, -1], rows["soc"][10:], atol=0.05)

    out = site_file.parent
    for command in (("export",), ("replay", out / "export/readings.csv")):
        done = rampwatch(command[0], site_file, *command[1:], "--out", out / command[0])
        assert (done.returncode, "left out" in done.stderr) == (0, False), done.stderr
    for name in ("fleet.csv", "increments.csv"):
        ours, theirs = (pd.read_csv(out / folder / name, dtype=str)[:590] for folder in ("export", "replay"))
        pd.testing.assert_frame_equal(ours, theirs)
    sized = rampwatch("size", site_file, out / "export/readings.csv", "--out", out / "sizing")
    assert "the recorded meter's, less the recorded battery's" in sized.stdout


def test_a_link_opens_the_incident_and_plays_its_clouds(oahu, browser, alarm):
    with visit(browser, oahu.url, **WALL) as page:
        page.goto(oahu.url + link(alarm))
        settled(page)
        expect(page.locator("#alarm")).to_contain_text(re.compile("battery-limit.*The battery is empty"))
        verdict = "against a limit of 170 kW.*The battery was empty.*Output rests on the meter"
        expect(page.locator("#verdict")).to_contain_text(re.compile(verdict))
        for line in ("plant", "at the meter", "limit then in force", "command", "measured power", "charge"):
            expect(page.locator("#trends")).to_contain_text(line)
        expect(page.locator("#alarms [aria-current]")).to_contain_text(clock(alarm["start_s"]))
        expect(page.locator("#moment")).to_contain_text(f"24 Mar 2010, {clock(alarm['time'])}")
        assert page.evaluate("document.documentElement.scrollHeight") == 1080

        before = shadows(page)
        page.get_by_role("button", name="60×").click()
        page.get_by_role("button", name="Play").click()
        expect(page.locator("#moment")).to_contain_text(re.compile("11:0[56]"))
        page.get_by_role("button", name="Pause").click()
        assert float(settled(page)["at"]) == float(page.locator("#slider").input_value()) > OAHU_S + 299
        assert shadows(page) != before

        page.locator("#slider").fill(str(OAHU_S + 75))
        assert settled(page)["alert"] == alarm["id"]
        before = shadows(page)
        page.reload()
        settled(page)
        expect(page.locator("#moment")).to_contain_text("11:01:15")
        assert shadows(page) == before


def test_a_click_on_the_live_page_s_alarm_opens_its_review(oahu, browser):
    with visit(browser, oahu.url, **WALL) as page:
        page.get_by_title("Review this ramp-violation").first.click()
        expect(page.locator("#alarm")).to_contain_text(re.compile(r"ramp-violation.*\d: Much worse"))
        expect(page.locator("#verdict")).to_contain_text(re.compile("Over the limit.*The worst was"))


def test_a_date_opens_it_in_the_site_s_zone_and_zooming_is_in_the_address(oahu, browser, alarm):
    with visit(browser, oahu.url, **WALL) as page:
        page.goto(f"{oahu.url}review?date=2010-01-01")
        expect(page.locator("#verdict")).to_contain_text("The store holds 24 Mar 2010, 11:00:00")
        page.get_by_label("Date").fill("2010-03-24")
        page.get_by_role("button", name="Open").click()
        expect(page.locator("#period")).to_contain_text("24 Mar 2010, 00:00:00")
        expect(page.locator("#thinned")).to_contain_text("the least and the most")
        page.locator(f"#alarms a[href$='{alarm['id']}']").click()
        expect(page.locator("#alarm")).to_be_visible()
        assert page.url == oahu.url + link(alarm)

        page.get_by_label("Time", exact=True).fill("11:05")
        page.get_by_role("button", name="Open").click()
        expect(page.locator("#period")).to_contain_text(re.compile("11:00:00 .* to 11:10:00"))
        box = page.locator("#power-chart .u-over").bounding_box()
        page.mouse.move(box["x"] + 0.2 * box["width"], box["y"] + 50)
        page.mouse.down()
        page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + 50, steps=4)
        page.mouse.up()
        view = settled(page)
        assert [int(view[end]) - OAHU_S for end in ("start", "end")] == pytest.approx([120, 360], abs=2)
        page.get_by_role("button", name="Zoom out").click()
        expect(page.locator("#period")).to_contain_text(re.compile(r"\(12(\.\d)? min\)"))
        page.go_back()
        expect(page.locator("#period")).to_contain_text("(4 min)")


def test_on_a_phone_a_link_outlives_the_sign_in(oahu, browser, alarm):
    settings = DashboardSection(port=0, token="open sesame")
    with serving(Guard(site_app(oahu.service), settings), settings, False) as url:
        with client(url) as http:
            assert {http.get(path).status_code for path in ("review", "api/review", "api/review/map")} == {
                401
            }
            signed_in = http.post("signin", data={"token": "open sesame", "wanted": "/elsewhere"})
            assert signed_in.headers["location"] == "./"
        with visit(browser, url, ["401"], **PHONE) as page:
            page.goto(url + link(alarm))
            for token in ("wrong", "open sesame"):
                page.locator("#token").fill(token)
                with page.expect_navigation():
                    page.get_by_role("button", name="Sign in").click()
            assert settled(page)["alert"] == alarm["id"]
            expect(page.locator("#alarm")).to_be_in_viewport()
            assert page.evaluate("document.documentElement.scrollWidth") == 390
            page.locator("#power-chart .u-over").tap(position={"x": 150, "y": 40})
            assert float(settled(page)["at"]) > alarm["time"]


def test_it_works_under_a_prefix_and_says_what_is_wrong_with_a_link(oahu, browser, alarm):
    settings = DashboardSection(port=0)
    app = Starlette(routes=[Mount("/sites/oahu", Guard(site_app(oahu.service), settings))])
    with serving(app, settings, False) as url, visit(browser, f"{url}sites/oahu/", ["400"]) as page:
        page.goto(f"{url}sites/oahu/review?at=noon")
        expect(page.locator("#banners")).to_contain_text("at must be epoch seconds")
        page.goto(f"{url}sites/oahu/review?at={alarm['time']}&alert=unknown")
        expect(page.locator("#banners")).to_contain_text("This alarm is not in the store")
        page.locator("#violations a").first.click()
        settled(page)
        assert page.url.startswith(f"{url}sites/oahu/review?at=")
        expect(page.locator("#no-map")).to_be_hidden()


def test_after_an_edit_the_map_is_by_id_and_the_limit_is_the_old_one(tmp_path, broker, browser):
    zone = {"timezone": "Europe/Berlin"}
    rule = {"name": "unit", "sensor": HOSTILE, "threshold": 0.5}
    with running_plant(before := page_site(tmp_path, broker, site=zone, alerts=[rule])) as plant:
        last_s = plant.send(*[900] * 61, *[50.0 * np.arange(12)] * 3)
        live = base64.b64decode(plant.get("/api/tick")["map"])
    sensors = make_sensors(12, ids=["new", *before.sensors.ids[-2::-1]])
    control = {"limit_per_min": 0.5, "topic": "storage"}
    with running_plant(page_site(tmp_path, broker, sensors, site=zone, control=control)) as plant:
        reel = plant.get("/api/review/map", at=last_s)
        assert base64.b64decode(reel["maps"][int(last_s - reel["start"])])[1:] == live[-2::-1]
        assert reel["maps"][0] is reel["maps"][-1] is None
        assert set(plant.get("/api/review")["series"]["limit_w"]) == {None, 1200}

        view = plant.get("/api/review", date="2026-10-25")["view"]
        assert (
            view["start"]
            == datetime.fromisoformat("2026-10-24T22:00Z").timestamp()
            == view["end"] - 25 * 3600
        )
        with visit(browser, plant.url) as page:
            page.goto(f"{plant.url}review?at={START_S}")
            page.locator("#alarms a", has_text="unit").click()
            expect(page.locator("#alarm")).to_contain_text(f"unit on {HOSTILE}")
            expect(page.locator("#verdict")).to_contain_text("Output rests on an estimate")


def test_with_control_switched_off_that_is_the_cause_and_no_command_is_drawn(plant):
    plant.send(*[900] * 5)
    plant.service.set_mode("off", "desk 1")
    plant.stored(last_s := plant.send(*[900] * 70, *[100] * 5))
    found = plant.get("/api/review", start=last_s - 10, end=last_s)
    ((cause,),) = (violation["causes"] for violation in found["violations"])
    assert (cause["cause"], [each["mode"] for each in found["modes"]]) == ("off", ["off"])
    assert (set(found["series"]["command_w"]), found["imagined_s"]) == ({None}, 0)


def test_the_first_release_s_history_can_be_reviewed(released_dir, tmp_path, broker):
    with tarfile.open(released_dir / "site.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    config, rows = load_site(tmp_path / "site.toml"), pd.read_csv(tmp_path / "rows/control.csv")
    config.mqtt.port, config.dashboard.port = broker.port, 0
    with running_plant(config) as plant:
        found = plant.get("/api/review", points=4000)
        assert set(plant.get("/api/review/map", at=found["end"] - 400)["maps"]) == {None}
    assert (found["estimated_s"], found["violation_s"]) == (len(rows), rows.violation.sum())
    assert {alarm["id"] for alarm in found["alarms"]} == set(pd.read_csv(tmp_path / "rows/alert.csv").id)
    assert set(found["series"]["limit_w"]) == {None}
