"""2,000 sensors at 1 Hz, a message each, with all estimators, the limiter, InfluxDB and the page open."""

import json
import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks import load
from benchmarks.plant import plant_site
from benchmarks.served import BROKER, served
from rampwatch.core.arrays import Floats
from rampwatch.simulation.weather import SimulatedPlant
from tests.support.servers import Influxd, Mosquitto, program
from tests.support.service import FEED, Tap

BATCH_FEED = {"topic": "batch/+", "format": "json", "value": "values.{sensor}", "time": "t"}
_BROWSER_FLAGS = (
    "--disable-gpu --disable-quic --disable-background-networking --disable-component-update --disable-sync"
)


@dataclass
class Run:
    latency_ms: Floats
    """From sending a tick's last sample to hearing its set-point, through the broker both ways."""
    at_report: np.ndarray
    cores: float
    peak_mb: float
    skipped: int

    def __str__(self) -> str:
        median, p99 = np.percentile(self.latency_ms, [50, 99], method="higher")
        return (
            f"{len(self.latency_ms)} ticks: last sample to set-point "
            f"{median:.1f} ms median, {p99:.1f} ms at the 99th "
            f"percentile, {self.latency_ms.max():.1f} ms worst "
            f"({self.latency_ms[self.at_report].max():.1f} at or just after a report); "
            f"{self.cores:.3f} cores; {self.peak_mb:.0f} MB at the peak; {self.skipped} reports skipped"
        )


def run(folder: Path, sensors: int, ticks: int, packets: Callable[..., list[bytes]], page: bool) -> Run:
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder / "broker", *BROKER))
        influxd = stack.enter_context(Influxd(folder / "influxd"))
        path, config = plant_site(
            folder,
            sensors,
            time.time(),
            broker,
            feeds=[FEED, BATCH_FEED],
            influxdb={"url": influxd.url},
            control={"mode": "ramp_limit", "with_feedback": True, "self_tune": True, "topic": "storage"},
            battery={"capacity_wh": sensors * 125_000 * 300 / 3600},
        )
        service = stack.enter_context(served(path, past_ticks=960))
        if page:
            from playwright.sync_api import sync_playwright

            chromium = stack.enter_context(sync_playwright()).chromium
            browser = chromium.launch(executable_path=program("chromium"), args=_BROWSER_FLAGS.split())
            browser.new_page().goto(f"http://127.0.0.1:{config.dashboard.port}/")
        plant, sender, sent = SimulatedPlant(config), load.Load(broker.port), {}
        tap = stack.enter_context(Tap(broker.port, "storage"))
        # Measuring begins once the windows' own rows are with InfluxDB, and the grid knows every sensor
        # again.
        tick, settled, cpu_s = int(time.time()) + 1, 0, 0.0
        while len(sent) < ticks:
            ready = packets(config.sensors.ids, tick, plant.readings(tick, 1)[0])
            time.sleep(max(tick - time.time(), 0))
            sender.send(ready[:-1])
            last_at = time.monotonic()
            sender.send(ready[-1:])
            time.sleep(max(tick + 0.6 - time.time(), 0))
            if settled < 5:
                settled = settled + 1 if service.counters()["waiting"]["influxdb"] < 10 else 0
                cpu_s = service.cpu_s()
            else:
                sent[tick] = last_at
            tick += 1
        cores = (service.cpu_s() - cpu_s) / ticks
        time.sleep(3)
        heard = {json.loads(message.payload)["time"]: message.timestamp for message in reversed(tap.messages)}
        latency_ms = np.array([(heard.get(tick, np.inf) - at) * 1000 for tick, at in sent.items()])
        at_report = np.array(list(sent)) % 60 < 3
        return Run(latency_ms, at_report, cores, service.peak_mb(), service.counters()["reports_skipped"])


def measure(folder: Path) -> Iterator[str]:
    yield str(run(folder, 2000, int(os.environ.get("TICKS", 360)), load.single, page=True))
