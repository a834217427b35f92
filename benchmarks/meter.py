"""2,000 inverters polled every 5.2 s and a meter, under the wall clock, with the limiter and InfluxDB."""

import json
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks import load
from benchmarks.plant import plant_site
from benchmarks.served import BROKER, PAST_TICKS, served, set_clock, write_past
from rampwatch.simulation.site import SimulatedSite
from rampwatch.simulation.weather import SimulatedPlant
from tests.support.servers import Influxd, Mosquitto
from tests.support.service import Tap
from tests.support.sites import START_S

INVERTERS = 2000
_SETTLING_TICKS = 20
_SLICES = 10
"""Each second's readings are sent in this many parts, spread over it."""


def measure(folder: Path) -> Iterator[str]:
    ticks, rated_w = int(os.environ.get("TICKS", 1000)), INVERTERS * 125_000
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder / "broker", *BROKER))
        path, config = plant_site(
            folder,
            INVERTERS,
            START_S,
            broker,
            influxdb={"url": stack.enter_context(Influxd(folder / "influxd")).url},
            meter={"topic": "meter", "format": "json", "value": "w", "time": "t"},
            control={"mode": "ramp_limit", "ramp_definition": "endpoint", "topic": "storage"},
            battery={"capacity_wh": rated_w * 200 / 3600, "response_s": 0.6, "lag_s": 0.7}
            | {"soc_topic": "battery", "soc_value": "soc", "power_topic": "battery", "power_value": "w"},
        )
        past = write_past(folder / "past", SimulatedPlant(config), START_S)
        clock = set_clock(path, START_S - PAST_TICKS)
        service = stack.enter_context(served(path, past))
        tap, sender = stack.enter_context(Tap(broker.port, "storage")), load.Load(broker.port)
        site = SimulatedSite(config, SimulatedPlant(config).ticks(int(clock()) + 2))
        sent_at, cpu_s = {}, 0.0
        while len(sent_at) < ticks:
            report, tick = site.report(), site.tick
            ids = [config.sensors.ids[k] for k in report.sensors.sensor]
            packets = load.single(ids, tick, report.sensors.value)
            for part in range(_SLICES):
                time.sleep(max(tick + part / _SLICES - 0.3 - clock(), 0))
                sender.send(packets[part::_SLICES])
                if part == 3:
                    sender.send([load.packet("battery", {"w": report.battery_w, "soc": report.soc}, 0)])
                    sent_at[tick] = time.monotonic()
                    sender.send([load.packet("meter", {"t": tick, "w": report.meter_w}, 1)])
            if tap.messages:
                site.command(json.loads(tap.messages[-1].payload)["setpoint_w"])
            site.advance()
            if site.ticks <= _SETTLING_TICKS:
                sent_at, cpu_s = {}, service.cpu_s()
        cores = (service.cpu_s() - cpu_s) / ticks
        heard = {json.loads(message.payload)["time"]: message.timestamp for message in reversed(tap.messages)}
        # A command that left before its meter reading did not follow it.
        latency_ms = np.array([(heard.get(tick, np.inf) - at) * 1000 for tick, at in sent_at.items()])
        latency_ms[latency_ms < 0] = np.inf
        median, p99 = np.percentile(latency_ms, [50, 99], method="higher")
        yield (
            f"{ticks} ticks: meter reading to command {median:.1f} ms median, {p99:.1f} ms at the 99th "
            f"percentile, {latency_ms.max():.1f} ms worst; {cores:.3f} cores; "
            f"{service.peak_mb():.0f} MB at the peak"
        )
