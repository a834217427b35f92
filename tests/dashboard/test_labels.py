"""The page and the API say what the output rests on, and what the feeds are too slow for."""

import math
import os
from contextlib import contextmanager

import numpy as np
import pytest
from playwright.sync_api import expect

from rampwatch.app.simulate import BrokerPlant
from rampwatch.simulation.site import SimulatedSite
from rampwatch.simulation.weather import SimulatedPlant
from tests.support.dashboard import page_site, running_plant, visit
from tests.support.servers import wait_for
from tests.support.sites import START_S, make_sensors

READBACK = ["willReadFrequently"]


@contextmanager
def looped(folder, broker, meter, **control):
    """The site, and a function that runs its simulated plant for some ticks."""
    reading = {"format": "json", "value": "v", "time": "t"}
    battery = {"capacity_wh": 1000, "power_w": 12_000, "response_s": 0.6, "lag_s": 0.7}
    config = page_site(
        folder,
        broker,
        feeds=[{"topic": f"{folder.name}/in/{{sensor}}", **reading}],
        sensors=make_sensors(12, side_m=400),
        meter={"topic": f"{folder.name}/meter", **reading} if meter else None,
        battery=battery
        | {
            "soc_topic": f"{folder.name}/b",
            "power_topic": f"{folder.name}/b",
            "soc_value": "soc",
            "power_value": "w",
        },
        control={"mode": "ramp_limit", "ramp_definition": "endpoint", "topic": f"{folder.name}/out"}
        | control,
    )
    site = SimulatedSite(config, SimulatedPlant(config, seed=1).ticks(START_S))
    with running_plant(config) as plant, BrokerPlant(site) as on_broker:

        def run(ticks):
            end = site.ticks + ticks
            on_broker.run(lambda: site.ticks < end)
            wait_for(lambda: plant.service.tick.result.frame.time_s >= site.time_s - 5)

        yield plant, site, run


def look(page, name):
    if folder := os.environ.get("RAMPWATCH_SCREENSHOTS"):
        page.wait_for_timeout(2500)
        page.screenshot(path=f"{folder}/{name}.png", full_page=True)


def test_a_meter_is_named_and_so_is_its_failure(browser, tmp_path, broker):
    with looped(tmp_path, broker, True) as (plant, site, run), visit(browser, plant.url, READBACK) as page:
        run(200)
        expect(page.locator("#output h2")).to_have_text("At the meter")
        expect(page.locator("#ramp h2")).to_contain_text("Metered ramp")
        expect(page.locator("#freshness")).to_contain_text("Live · 12 sensors")
        tick = plant.get("api/tick")
        assert (tick["basis"], tick["sent"], tick["output_w"]) == ("meter", True, tick["meter_w"])
        assert tick["ramp_w"] <= tick["range_w"]
        assert 'rampwatch_output_metered{site="test"} 1.0' in plant.http.get("metrics").text

        report = site.report
        site.report = lambda: report()._replace(meter_w=math.nan)
        wait_for(lambda: run(10) or "The meter has failed" in page.inner_text("#banners"))
        look(page, "meter-failed")
        expect(page.locator("#output h2")).to_have_text("Output, estimated")
        assert plant.get("api/status")["meter_failed"]


def test_slow_feeds_and_a_slow_loop_are_given_as_the_reason(browser, tmp_path, broker):
    with looped(tmp_path, broker, False, mode="delayed_feedback", delay_s=2) as (plant, site, run):
        run(620)
        plant.reported(START_S + 600)
        with visit(browser, plant.url, READBACK, viewport={"width": 1400, "height": 900}) as page:
            expect(page.locator("#output h2")).to_have_text("Output, estimated")
            expect(page.locator("#increments")).to_contain_text("the feeds are too slow for lags of 1 s, 2 s")
            expect(page.locator("#increments .finding").first).to_contain_text("Over 5 s")
            expect(page.locator("#day")).to_contain_text("too slow for periods under 32 s")
            expect(page.locator("#plant")).to_contain_text("The loop is too slow for delayed feedback")
            look(page, "polled")
            page.locator("#increments > .title").get_by_text("1 s", exact=True).click()
            expect(page.locator("#increments .empty")).to_contain_text("too slow for the chosen lag")

            site.cut_off[:6] = True
            wait_for(lambda: run(3) or page.inner_text("#condition strong") != "Calm")
            run(10)
            assert plant.get("api/status")["missing_sensors"] == 6


def test_with_no_topic_nothing_is_shown_as_real(browser, tmp_path, broker):
    with looped(tmp_path, broker, False, topic=None) as (plant, _, run):
        with visit(browser, plant.url, READBACK, viewport={"width": 390, "height": 800}) as page:
            run(100)
            expect(page.locator("#output h2")).to_have_text("Would-be output")
            expect(page.locator("#setpoint")).to_contain_text("not sent")
            assert "within the limit" not in page.inner_text("#now")
            look(page, "no-topic")
        tick = plant.get("api/tick")
        assert (tick["basis"], tick["sent"], tick["hypothetical"]) == ("model", False, True)


def test_a_grid_target_is_shown_and_the_history_is_the_whole_plant_s(browser, tmp_path, broker):
    with looped(tmp_path, broker, True, command="grid_target") as (plant, _, run):
        run(130)
        with visit(browser, plant.url, READBACK) as page:
            expect(page.locator("#setpoint h2")).to_have_text("Grid target")
            expect(page.locator("#setpoint strong")).to_contain_text("kW")
        plant.stored(START_S + 120)
        found = plant.get("api/history", span_s=100, end=START_S + 120)["series"]["power_w"]
        truth_w = SimulatedPlant(plant.config, seed=1).readings(START_S + 20, 101).sum(axis=1)
        assert np.array(found) == pytest.approx(truth_w, abs=0.1)
