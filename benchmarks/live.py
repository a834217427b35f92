"""2,000 sensors at 1 Hz, a message each, with InfluxDB and the page open, beside the first release."""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks import load
from benchmarks.first_release import COMMIT, ROOT, first_release
from benchmarks.plant import plant_site
from benchmarks.served import BROKER, write_past
from benchmarks.turns import MQTT, TOPIC, Packets, contender, ratio, take_turns
from rampwatch.simulation.weather import SimulatedPlant
from tests.support.servers import Influxd, Mosquitto, program
from tests.support.service import FEED
from tests.support.sites import START_S

BATCH_FEED = {"topic": "batch/+", "format": "json", "value": "values.{sensor}", "time": "t"}
_BROWSER_FLAGS = (
    "--disable-gpu --disable-quic --disable-background-networking --disable-component-update --disable-sync"
)


def _p99(latency_ms: list[float]) -> float:
    return float(np.percentile(latency_ms, 99, method="higher"))


def compare(folder: Path, sensors: int, packets: Packets, page: bool) -> Iterator[str]:
    """Both releases, with full windows and every estimator."""
    folder.mkdir(exist_ok=True)
    with ExitStack() as stack:
        influxd = stack.enter_context(Influxd(folder / "influxd"))
        both, past, addresses = {}, None, []
        for name, source in ((COMMIT, first_release()), ("today", ROOT)):
            broker = stack.enter_context(Mosquitto(folder / f"{name}-broker", *BROKER))
            path, config = plant_site(
                folder / name,
                sensors,
                START_S,
                broker,
                mqtt=MQTT,
                feeds=[FEED, BATCH_FEED],
                influxdb={"url": influxd.url, "bucket": name},
                control={"mode": "ramp_limit", "with_feedback": True, "self_tune": True, "topic": TOPIC},
                battery={"capacity_wh": sensors * 125_000 * 300 / 3600},
            )
            past = past or write_past(folder / "past", SimulatedPlant(config), START_S)
            both[name] = stack.enter_context(contender(path, broker.port, past, source))
            addresses.append(f"http://127.0.0.1:{config.dashboard.port}/")
        if page:
            from playwright.sync_api import sync_playwright

            chromium = stack.enter_context(sync_playwright()).chromium
            browser = chromium.launch(executable_path=program("chromium"), args=_BROWSER_FLAGS.split())
            for address in addresses:
                browser.new_page().goto(address)
        take_turns(list(both.values()), config, packets, int(os.environ.get("TICKS", 1000)))
        for name, each in both.items():
            latency_ms = each.after_last_ms
            yield (
                f"{name}, {len(latency_ms)} ticks: last sample to set-point {np.median(latency_ms):.1f} ms "
                f"median, {_p99(latency_ms):.1f} ms at the 99th percentile, {max(latency_ms):.1f} ms worst; "
                f"{np.mean(each.cpu_ms):.1f} ms of CPU a tick ({each.unskipped_cpu_ms:.1f} between reports, "
                f"with no skip); {each.service.peak_mb():.0f} MB at the peak; "
                f"{each.service.counters()['reports_skipped']} reports skipped"
            )
        old, new = both.values()
        yield (
            f"today over {COMMIT}: median {ratio(new.after_last_ms, old.after_last_ms, np.median):.2f}, "
            f"99th percentile {_p99(new.after_last_ms) / _p99(old.after_last_ms):.2f}, "
            f"CPU {ratio(new.cpu_ms, old.cpu_ms, np.mean):.2f} "
            f"({new.unskipped_cpu_ms / old.unskipped_cpu_ms:.2f} with no skip), "
            f"memory {new.service.peak_mb() / old.service.peak_mb():.2f}"
        )


def measure(folder: Path) -> Iterator[str]:
    return compare(folder, 2000, load.single, page=True)
