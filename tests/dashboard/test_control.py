"""Changing the operating mode and reloading, by the API and on the page."""

from contextlib import closing
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from rampwatch.config import load_site
from rampwatch.config.services import DashboardSection
from rampwatch.dashboard import serve
from rampwatch.stream.live.service import Health, Service
from tests.support.dashboard import HOSTILE, client, running_plant, visit
from tests.support.servers import wait_for

SITE = """
[site]
name = "operated"
sensors = "sensors.csv"
normalise = "rated"
clock = "event"
[mqtt]
port = {port}
[[feeds]]
topic = "operated"
format = "json"
records = "data"
sensor_key = "id"
value = "v"
time = "t"
[control]
mode = "ramp_limit"
topic = "storage/operated"
limit_per_min = 0.1
[battery]
capacity_wh = 1000
power_w = 3000
[dashboard]
port = 0
allow_control = true
"""
MANUAL = {"operating_mode": "manual", "by": "Bo", "setpoint_w": 500, "duration_s": 60}


def list_sensors(folder, count):
    rows = [f"s{k},inverter,1000,{100 * k},{30 * k * k}\n" for k in range(count)]
    (folder / "sensors.csv").write_text("id,kind,rated_w,east_m,north_m\n" + "".join(rows))


@pytest.fixture(scope="module")
def operated(tmp_path_factory, broker):
    folder = tmp_path_factory.mktemp("operated")
    list_sensors(folder, 3)
    (folder / "site.toml").write_text(SITE.format(port=broker.port))
    with running_plant(load_site(folder / "site.toml")) as plant:
        plant.send(*[900] * 70)
        yield plant


@pytest.mark.parametrize("path", ["api/control", "api/reload"])
def test_without_allow_control_nothing_can_be_changed(warm, path):
    answer = warm.http.post(path, json={"operating_mode": "off", "by": "Bo"})
    assert (answer.status_code, "allow_control" in answer.json()["error"]) == (403, True)
    assert warm.get("api/status")["operating_mode"] == "auto"


@pytest.mark.parametrize(
    ("path", "body", "words"),
    [
        ("control", {"operating_mode": "off"}, "give your name"),
        ("control", {"operating_mode": "off", "by": " "}, "give your name"),
        ("control", {"by": "Bo"}, "operating_mode"),
        ("control", {"operating_mode": "on", "by": "Bo"}, "one of auto, shadow, manual, off"),
        ("control", MANUAL | {"operating_mode": "auto"}, "belong to the manual mode"),
        ("control", MANUAL | {"duration_s": None}, "needs duration_s"),
        ("control", MANUAL | {"duration_s": -1}, "needs duration_s"),
        ("control", MANUAL | {"setpoint_w": "500"}, "setpoint_w"),
        ("control", MANUAL | {"setpoint_w": -4000}, "beyond the battery's power, 3 kW"),
        ("control", MANUAL | {"setpoint_kw": 1}, "unknown field"),
        ("reload", {}, "give your name"),
    ],
)
def test_a_bad_request_is_told_why_and_changes_nothing(operated, path, body, words):
    before = operated.service.operation
    answer = operated.http.post(f"api/{path}", json=body)
    assert (answer.status_code, words in answer.json()["error"]) == (400, True)
    assert operated.service.operation == before


def test_the_mode_changes_only_once_confirmed_and_a_refusal_is_shown(browser, operated):
    service = operated.service
    with visit(browser, operated.url, ["400"]) as page, visit(browser, operated.url) as wall:
        expect(page.locator("#mode strong")).to_have_text("Auto")
        page.click("#mode-button")
        form = page.locator("#mode-change")
        form.get_by_label("New mode").select_option("manual")
        form.get_by_label("Set-point, kW").fill("-50")
        form.get_by_label("Your name").fill(HOSTILE)
        form.get_by_label("Reason").fill("a test of the charger")
        form.locator(".primary").click()
        expect(form.get_by_role("checkbox")).to_be_focused()
        form.get_by_label("the battery is to charge at 50.0 kW for 15 min").check()
        form.locator(".primary").click()
        expect(form.locator(".error")).to_have_text("Refused: setpoint_w is beyond the battery's power, 3 kW")
        assert service.operation.mode == "auto"

        form.get_by_label("Set-point, kW").fill("-0.05")
        expect(form.get_by_role("checkbox")).not_to_be_checked()
        form.get_by_role("checkbox").check()
        form.locator(".primary").click()
        expect(form).to_be_hidden()
        expect(wall.locator("#mode")).to_contain_text("Manual")
        expect(wall.locator("#mode p")).to_contain_text("charge at 50 W until")
        expect(wall.locator("#audit li").first).to_contain_text(f"{HOSTILE}from auto to manual")
        assert service.operation.until_s - service.operation.since_s == 900
        operated.send(*[900] * 30)
        expect(wall.locator("#setpoint strong")).to_have_text("−50 W")
        assert (
            'rampwatch_operating_mode{mode="manual",site="operated"} 1.0' in operated.http.get("metrics").text
        )

        operated.send(*[300] * 5)
        expect(wall.locator("#open")).to_contain_text("The operating mode was manual")
        expect(wall.locator("#open")).to_contain_text("fleet-ramp")
        answer = operated.http.post("api/control", json={"operating_mode": "auto", "by": "Bo"}).json()
        assert (answer["operating_mode"], answer["operation"]["by"]) == ("auto", "Bo")
        expect(page.locator("#mode strong")).to_have_text("Auto")


def test_every_open_page_takes_up_a_reload_and_a_bad_file_is_refused(browser, operated):
    path = operated.config.source.path
    text = path.read_text()
    with visit(browser, operated.url, ["400"]) as page, visit(browser, operated.url, ["net::ERR_"]) as wall:
        expect(wall.locator("#ramp p")).to_contain_text("300 W")
        path.write_text(text.replace("limit_per_min = 0.1", "limit_per_min = -1"))
        page.click("#reload-button")
        page.fill("#reload [name=by]", "Bo")
        page.click("#reload .primary")
        expect(page.locator("#reload .error")).to_contain_text("limit_per_min")

        path.write_text(text.replace("limit_per_min = 0.1", "limit_per_min = 0.2"))
        list_sensors(path.parent, 5)
        page.click("#reload .primary")
        changes = ["[control] limit_per_min from 0.1 to 0.2", "sensors: added s3, s4"]
        expect(page.locator("#reloaded li")).to_have_text(changes)
        page.click("#reloaded button")
        operated.config = operated.service.config
        operated.send(*[300] * 3, after_s=operated.get("api/history")["end"] + 5)
        for each in (page, wall):
            expect(each.locator("#ramp p")).to_contain_text("1.00 kW")
            expect(each.locator("#power p")).to_contain_text("30 % of 5.00 kW")
        assert operated.get("api/sensor", id="s4")["reading"] == 300
        assert operated.http.get("api/sensor/report?id=s4").status_code == 200


def test_the_view_token_gets_no_buttons_and_can_change_nothing(browser, operated, monkeypatch):
    settings = DashboardSection(port=0, token="desk", view_token="wall", allow_control=True)
    monkeypatch.setattr(operated.service.config, "dashboard", settings)
    with serve(operated.service) as url, visit(browser, url, ["401"]) as page:
        page.fill("#token", "wall")
        page.click("button")
        expect(page.locator("#mode strong")).to_have_text("Auto")
        expect(page.locator(":is(#mode, #alerts) button:visible")).to_have_count(0)
        with closing(client(url, headers={"Authorization": "Bearer wall"})) as http:
            assert [http.post(f"api/{name}", json=MANUAL).status_code for name in ("control", "reload")] == [
                403
            ] * 2


def test_lost_commands_and_a_troubled_battery_are_red_bars(browser, warm, monkeypatch):
    tick = warm.service.tick
    command = replace(tick.result.command, troubles={"charge": "The reported charge is frozen"})
    monkeypatch.setattr(Service, "tick", replace(tick, result=replace(tick.result, command=command)))
    monkeypatch.setattr(warm.service._sinks, "check", lambda _: None)
    monkeypatch.setattr(Service, "health", lambda _: Health(False, {"commands": "the broker refuses them"}))
    with visit(browser, warm.url) as page:
        wait_for(lambda: page.locator("#banners .bad").count() >= 2)
        expect(page.locator("#banners .bad").first).to_contain_text(
            "Commands are not leaving.The broker refuses"
        )
        expect(page.locator("#banners .bad").nth(1)).to_contain_text("charge is frozen")
        expect(page.locator("#mode button:visible")).to_have_count(0)
