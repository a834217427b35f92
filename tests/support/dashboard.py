"""A real service with its page, fed over MQTT, and a browser that notes what goes wrong."""

import json
from contextlib import ExitStack, contextmanager

import httpx
import numpy as np

from rampwatch.connectors.mqtt.link import Link, Session
from rampwatch.dashboard import serve
from rampwatch.simulation.weather import SimulatedPlant
from rampwatch.stream.live.service import Service
from tests.support.servers import program, wait_for
from tests.support.sites import START_S, make_sensors, synthetic_site

HOSTILE = "<script>alert(1)</script>"
FEED = {"topic": "plant", "format": "json", "records": "data", "sensor_key": "id", "value": "v", "time": "t"}
CHROMIUM_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def page_site(folder, broker, sensors=None, **sections):
    """Twelve inverters of 1 kW under the event clock, the first with a hostile name."""
    sensors = sensors or make_sensors(12, side_m=400, ids=[HOSTILE, *(f"s{k}" for k in range(1, 12))])
    sections["site"] = {"name": "test", "clock": "event", "state_dir": folder} | sections.get("site", {})
    defaults = {
        "mqtt": {"port": broker.port, "client_id": folder.name, "status_topic": f"status/{folder.name}"},
        "feeds": [FEED | {"topic": folder.name}],
        "dashboard": {"port": 0},
        "control": {"mode": "delayed_feedback", "topic": f"storage/{folder.name}"},
        "battery": {"capacity_wh": 1000, "power_w": 12_000},
        "alerts": [{"name": "fleet-ramp", "threshold": 0.5}],
    }
    return synthetic_site(sensors, **{k: v for k, v in (defaults | sections).items() if v is not None})


def cloudy_past(config, ticks, end_s=START_S):
    """Samples under simulated cloud, up to and including ``end_s``."""
    return [SimulatedPlant(config).samples(round(end_s / config.site.period_s) - ticks + 1, ticks)]


class Plant:
    """A running site. ``http`` asks its page, and ``send`` feeds it."""

    def __init__(self, service, url, http, link):
        self.service, self.config, self.url, self.http, self._link = service, service.config, url, http, link

    def publish(self, time_s, readings):
        """One tick's readings, one for all sensors or one each; NaN sends none."""
        ids = self.config.sensors.ids
        values = np.broadcast_to(np.asarray(readings, float), len(ids)).tolist()
        data = [{"id": name, "v": v} for name, v in zip(ids, values, strict=True) if v == v]
        self._link.publish(self.config.feeds[0].topic, json.dumps({"t": time_s, "data": data}).encode())
        assert self._link.wait(lambda: not self._link.unconfirmed, 60)

    def send(self, *ticks, after_s=None):
        """The next ticks. It returns the time of the last, once that has closed."""
        tick = self.service.tick
        time_s = after_s or (tick.result.frame.time_s if tick else START_S)
        for readings in ticks:
            time_s += self.config.site.period_s
            self.publish(time_s, readings)
        wait_for(lambda: self.service.tick and self.service.tick.result.frame.time_s >= time_s)
        return time_s

    def stored(self, time_s):
        wait_for(lambda: self.service.store.read("fleet", time_s))

    def reported(self, time_s):
        wait_for(lambda: self.service.store.read("increments", time_s))
        self.stored(time_s)

    def ramp(self):
        """Raise the ramp alert, and return its id."""
        self.send(*[900] * 61, 100)
        return wait_for(self.service.alerts.firing)[0]["id"]

    def get(self, path, **query):
        """The answer, which must be a 200 in strict JSON."""
        answer = self.http.get(path, params=query or None)
        assert answer.status_code == 200, answer.text
        return json.loads(answer.text, parse_constant=_refuse)


def _refuse(constant):
    raise AssertionError(f"{constant} is no JSON")


@contextmanager
def running_plant(config, past=(), simulated=False):
    with ExitStack() as stack:
        service = stack.enter_context(Service(config, past))
        service.simulated = simulated
        url = stack.enter_context(serve(service))
        link = Link(config.mqtt, Session(f"{config.mqtt.client_id}-feed"))
        link.open()
        stack.callback(link.close)
        wait_for(lambda: service.is_listening and not service.counters()["waiting"]["analysis"])
        yield Plant(service, url, stack.enter_context(client(url)), link)


def events(answer):
    """Name and data of each event of a stream."""
    for line in answer.iter_lines():
        if line.startswith("event: "):
            name = line.removeprefix("event: ")
        elif line.startswith("data: "):
            yield name, json.loads(line.removeprefix("data: "), parse_constant=_refuse)


def client(url, **options):
    return httpx.Client(base_url=url, trust_env=False, timeout=60, **options)


@contextmanager
def chromium():
    from playwright.sync_api import expect, sync_playwright

    path = program("chromium")
    # The limits only end a hang.
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=CHROMIUM_FLAGS)


@contextmanager
def visit(browser, url, expected=(), **options):
    """A page at ``url``. It fails on a request elsewhere, a dialog, or an error with no ``expected`` word."""
    context = browser.new_context(**{"viewport": {"width": 1400, "height": 900}, "locale": "en-GB"} | options)
    page, faults = context.new_page(), []
    page.set_default_timeout(60_000)
    page.on("console", lambda entry: entry.type in ("error", "warning") and faults.append(entry.text))
    page.on("pageerror", lambda error: faults.append(f"{error} {error.stack}"))
    page.on("dialog", lambda dialog: (faults.append(f"a dialog: {dialog.message}"), dialog.dismiss()))
    page.on("request", lambda request: request.url.startswith(url) or faults.append(f"asked {request.url}"))
    try:
        page.goto(url)
        yield page
    finally:
        context.close()
    assert [fault for fault in faults if not any(word in fault for word in expected)] == []
