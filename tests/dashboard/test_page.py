import re
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from rampwatch.config.services import DashboardSection
from rampwatch.connectors.mqtt.broker import free_port
from rampwatch.core.geometry import Layout
from rampwatch.dashboard import serve
from rampwatch.dashboard.app import STATIC
from tests.support.dashboard import HOSTILE, cloudy_past, page_site, running_plant, visit
from tests.support.servers import wait_for
from tests.support.sites import START_S, make_sensors

BROKEN_TEXT = re.compile(r"NaN|undefined|null|Infinity|\[object")
PIXELS = """([selector, x, y, width, height]) => {
  const canvas = document.querySelector(selector);
  const box = [x * canvas.width, y * canvas.height, width * canvas.width, height * canvas.height];
  const { data } = canvas.getContext("2d").getImageData(...box);
  const found = [];
  for (let k = 0; k < data.length; k += 4) if (data[k + 3] > 200) found.push(data[k] - data[k + 2]);
  return found;
}"""
READBACK = ["willReadFrequently"]


def warmth(page, selector, box=(0, 0, 1, 1)):
    """Red less blue of the painted pixels in part of a canvas: high for sun and the orange line."""
    return np.array(page.evaluate(PIXELS, [selector, *box]))


def row_of_three():
    sensors = make_sensors(3, ids=["west", "middle", HOSTILE])
    return replace(sensors, layout=Layout.from_metres([0, 100, 200], [0, 0, 0]))


def test_no_script_can_parse_text_as_markup():
    for path in (STATIC / "js").rglob("*.js"):
        assert not re.search(
            r"innerHTML|outerHTML|insertAdjacentHTML|document\.write|eval\(", path.read_text()
        )


def test_it_follows_the_plant_without_a_reload(browser, plant):
    with visit(browser, plant.url, READBACK) as page:
        expect(page.locator("#banners")).to_contain_text("Waiting for data")
        expect(page.locator("#simulated")).to_be_hidden()
        plant.send(*[900] * 70)
        expect(page.locator("#power strong")).to_have_text("10.8 kW")
        wait_for(lambda: plant.send(900) and page.inner_text("#condition strong") == "Calm")
        expect(page.locator("#banners")).to_be_empty()

        in_west = plant.config.sensors.layout.east_m < 200
        for shaded, side in ((in_west, 1), (~in_west, -1)):
            plant.send(np.where(shaded, 100, 900))

            def contrast():
                west, east = (warmth(page, "#map canvas", (x, 0, 0.35, 1)).mean() for x in (0, 0.65))
                return east - west

            wait_for(lambda side=side: side * contrast() > 100)
        wait_for(lambda: plant.send(100) and page.inner_text("#condition strong") == "Over the limit")
        expect(page.locator("#banners")).to_contain_text("Stale data")
        expect(page.locator("#condition strong")).to_have_text("Unknown")


def test_it_says_why_readings_are_refused(browser, plant):
    with visit(browser, plant.url, READBACK) as page:
        plant.publish("noon", 900)
        expect(page.locator("#banners")).to_contain_text("(bad_time)")
        expect(page.locator("#condition")).to_contain_text("Readings are refused")
        plant.send(*[900] * 10)
        expect(page.locator("#banners")).not_to_contain_text("refused")
        wait_for(lambda: plant.send([900_000] * 5 + [900] * 7) and "refused" in page.inner_text("#banners"))
        expect(page.locator("#banners")).to_contain_text(
            "Those of 5 sensors arrive but can't be used (impossible)"
        )
        assert "check its unit" in plant.get("/api/sensor", id="s1")["refusal"]


def test_history_and_every_study_show_after_a_load(browser, warm):
    with visit(browser, warm.url, READBACK) as page:
        expect(page.locator("#simulated")).to_be_visible()
        wait_for(lambda: (warmth(page, "#power-chart canvas", (0.15, 0, 0.2, 0.95)) > 150).any())
        expect(page.locator("#nowcast tbody tr")).to_have_count(3)
        motion = warm.service.tick.motion
        expect(page.locator("#motion")).to_contain_text(f"at {motion.speed_ms:.1f} m/s")
        # Only Cd and Vd are lacking, since this site has no place.
        expect(page.locator("main .study:has(.empty) h3")).to_have_text(["The kind of day"])
        assert page.locator("main .study").count() == 16

        page.get_by_role("group", name="Lag").get_by_text("10 s").click()
        row = next(row for row in warm.get("api/report")["rows"]["increments"] if row["lag_s"] == "10")
        expect(page.locator("#increments .finding").first).to_contain_text(f"σ = {row['std'] * 100:.2f} %")
        lengths = warm.service.results.tables["decorrelation"]
        for button in page.get_by_role("group", name="Scale").get_by_role("button").all()[:4]:
            button.click()
            own = lengths["scale_s"] == button.inner_text().split()[0]
            expect(page.locator("#pairs td .unresolved")).to_have_count(
                int((lengths["resolved"][own] == 0).sum())
            )
            assert not BROKEN_TEXT.search(page.inner_text("body"))

        page.click("#theme")
        page.reload()
        expect(page.locator("html")).to_have_attribute("data-theme", "dark")
        page.set_viewport_size({"width": 360, "height": 740})
        expect(page.locator("main .study .uplot").first).to_be_visible()
        wait_for(lambda: page.evaluate("document.documentElement.scrollWidth") == 360)


def test_an_acknowledgement_outlives_a_restart_and_the_page_comes_back(browser, tmp_path, broker):
    config = page_site(tmp_path, broker, dashboard={"port": free_port()})
    with ExitStack() as first:
        plant = first.enter_context(running_plant(config))
        with visit(browser, plant.url, ["net::ERR_"]) as page:
            incident = plant.ramp()
            page.get_by_role("button", name="Acknowledge fleet-ramp").click()
            page.fill("#remark [name=by]", "Bo")
            page.keyboard.press("Enter")
            expect(page.locator("#open li")).to_contain_text("Acknowledged")
            assert incident in plant.service.alerts.acknowledgements()

            first.close()
            expect(page.locator("#banners")).to_contain_text("Connection lost")
            expect(page).to_have_title(re.compile("^Unknown"))
            with running_plant(config) as plant:
                expect(page.locator("#banners")).not_to_contain_text("Connection lost")
                plant.send(200, after_s=START_S + 62)
                expect(page.locator("#power strong")).to_have_text("2.40 kW")
                page.reload()
                expect(page.locator("#open li")).to_contain_text("Acknowledged")


def test_a_hostile_name_stays_text_and_the_keyboard_reaches_everything(browser, tmp_path, broker):
    rule = {"name": f"<b>{HOSTILE}", "sensor": HOSTILE}
    config = page_site(tmp_path, broker, row_of_three(), site={"name": f"<i>{HOSTILE}"}, alerts=[rule])
    with running_plant(config) as plant, visit(browser, plant.url) as page:
        plant.ramp()
        expect(page.locator("#name")).to_have_text(f"<i>{HOSTILE}")
        expect(page.locator("#open li")).to_contain_text(f"Power of {HOSTILE} fell")

        def tab_to(selector):
            for _ in range(40):
                page.keyboard.press("Tab")
                if page.evaluate("selector => document.activeElement.matches(selector)", selector):
                    return
            pytest.fail(f"Tab never reaches {selector}")

        tab_to("#map canvas")
        expect(page.locator("#map .tip")).to_contain_text("middle")
        page.keyboard.press("ArrowRight")
        expect(page.locator("#map .tip")).to_contain_text(HOSTILE)
        page.keyboard.press("Enter")
        expect(page.locator("#sensor-name")).to_have_text(HOSTILE)
        expect(page.locator("#sensor-facts")).to_contain_text("reads 100 W")
        page.keyboard.press("Escape")
        expect(page.locator("#map canvas").last).to_be_focused()

        tab_to("#open button")
        page.keyboard.press("Enter")
        page.keyboard.type(f"{HOSTILE}\n")
        expect(page.locator("#remark")).to_be_hidden()
        expect(page.locator("#open button")).to_have_text(["Silence…"])
        tab_to("#open button")
        page.keyboard.press("Enter")
        tab_to("#silence [name=comment]")
        page.keyboard.type(HOSTILE)
        page.keyboard.press("Enter")
        expect(page.locator("#silences li")).to_contain_text(f": {HOSTILE}")
        [silence] = plant.service.alerts.silences()
        assert (silence["name"], silence["sensor"]) == (rule["name"], HOSTILE)
        tab_to("#silences button")
        page.keyboard.press("Enter")
        page.keyboard.press("Enter")
        expect(page.locator("#silences li")).to_have_count(0)
        expect(page.locator("#audit li b")).to_have_text(["Silence ended", "Silenced", "Acknowledged"])
        expect(page.locator("#audit li").nth(1)).to_contain_text(f"Silenced{HOSTILE}<b>{HOSTILE} on")

        box = page.locator("#map").bounding_box()
        page.mouse.click(box["x"] + 0.25 * box["width"], box["y"] + box["height"] / 2)
        expect(page.locator("#sensor-name")).to_have_text("west")
        page.keyboard.press("Escape")
        page.fill("#find input", "ALERT")
        page.keyboard.press("Enter")
        expect(page.locator("#sensor-name")).to_have_text(HOSTILE)
        assert page.locator("body script").count() == 0


def test_signing_in(browser, warm, monkeypatch):
    monkeypatch.setattr(warm.config, "dashboard", DashboardSection(port=0, token="open & shut"))
    with serve(warm.service) as url, visit(browser, url, ["401"]) as page:
        for token in ("guess", "open & shut"):
            page.fill("#token", token)
            page.click("button")
            expect(page.locator("body")).to_contain_text("not the token" if token == "guess" else "Nowcast")
        expect(page.locator("#power strong")).to_contain_text("kW")
        assert page.evaluate("document.cookie") == ""
        page.get_by_text("Sign out").click()
        expect(page.locator("#token")).to_be_visible()


NOWHERE = Layout.from_metres([np.nan] * 5, [np.nan] * 5)
PLACED = {"normalise": "clear_sky", "latitude": 50.0}
ODD_SITES = {
    "one pyranometer": (make_sensors(1, "pyranometer", np.nan), PLACED | {"longitude": 10.0}, "off"),
    "slow turbines": (make_sensors(5, "turbine", 2e6, side_m=5e5), {"period_s": 1800}, "delayed_feedback"),
    "night": (make_sensors(5), PLACED | {"longitude": -170.0}, "ramp_limit"),
    "no positions": (replace(make_sensors(5), layout=NOWHERE), {"timezone": "Asia/Kathmandu"}, "off"),
    "2,000 sensors": (make_sensors(2000), {}, "ramp_limit"),
}


REASONS = {
    "night": ("#increments", "the sun is down"),
    "no positions": ("#pairs", "the sensors' positions"),
    "one pyranometer": ("#plant", "changing"),
}


@pytest.mark.parametrize("name", ODD_SITES)
def test_odd_sites_draw_without_a_fault(browser, tmp_path, broker, name):
    sensors, site, mode = ODD_SITES[name]
    sections = {"control": {"mode": mode}, "battery": None, "estimators": {"pair_budget": 5000}}
    config = page_site(tmp_path, broker, sensors, site=site, **sections)
    past = cloudy_past(with_positions(config), 130, START_S + 3 * config.site.period_s)
    with running_plant(config, past) as plant, visit(browser, plant.url) as page:
        expect(page.locator("#increments .as-of")).to_contain_text("As of 9 Jun")
        expect(page.locator("#power strong")).to_contain_text("W")
        page.fill("#find input", "s0")
        page.keyboard.press("Enter")
        expect(page.locator("#sensor-facts")).to_contain_text("reads")
        assert not BROKEN_TEXT.search(page.inner_text("body"))
        if name in REASONS:
            expect(page.locator(f"{REASONS[name][0]} .empty").first).to_contain_text(REASONS[name][1])


def with_positions(config):
    """The simulated clouds need every sensor to stand somewhere."""
    layout = make_sensors(len(config.sensors)).layout
    return config.model_copy(update={"sensors": replace(config.sensors, layout=layout)})


def test_events_stand_apart_from_alarms_and_no_silence_is_made_by_default(browser, tmp_path, broker):
    rules = [{"name": "large", "threshold": 0.5}, {"name": "small", "severity": "info"}]
    with running_plant(page_site(tmp_path, broker, alerts=rules)) as plant, visit(browser, plant.url) as page:
        plant.ramp()
        found = plant.get("api/alerts")
        (alarm,), (event,) = found["alarms"]["open"], found["events"]["open"]
        assert [each["name"] for each in (alarm, event)] == ["large", "small"]
        assert found["open"] == [alarm, event] and plant.get("api/status")["unacknowledged"] == 1
        for selector, alert in (("#open", alarm), ("#events", event)):
            expect(page.locator(f"{selector} li b")).to_have_text([alert["name"]])
            link = f"review?at={alert['start_s']:.0f}&alert={alert['id']}"
            expect(page.locator(f"{selector} li a")).to_have_attribute("href", link)

        page.click("#silence-new")
        page.fill("#silence [name=by]", "Bo")
        page.keyboard.press("Enter")
        expect(page.locator("#silence [name=rule]")).to_be_focused()
        assert plant.service.alerts.silences() == []
        page.select_option("#silence [name=rule]", label="Every rule, critical alarms too")
        page.click("#silence .primary")
        expect(page.locator("#silences li")).to_contain_text("Every rule is silenced")
        (entry,) = plant.get("api/audit")["entries"]
        assert (entry["action"], entry["by"]) == ("silence", "Bo")
        assert plant.get("api/audit", after=1) == {"entries": [], "last_number": 1}

        plant.send(*[100] * 130)
        expect(page.locator("#recent li b")).to_have_text(["large"])
        expect(page.locator("#events li")).to_contain_text(["Over after"])
