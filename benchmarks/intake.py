"""Messages a second at QoS 1 from Mosquitto: the whole service beside a paho client that only counts."""

import multiprocessing
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion

from benchmarks.load import Load, single
from benchmarks.plant import plant_site
from benchmarks.served import BROKER, served
from rampwatch.simulation.weather import SimulatedPlant
from tests.support.servers import Mosquitto, wait_for
from tests.support.sites import START_S

SENSORS, TICKS = 200, 1000


def _bare(port: int, count: Any) -> None:
    def note(*_: object) -> None:
        count.value += 1

    client = paho.Client(CallbackAPIVersion.VERSION2)
    client.on_connect = lambda *_: client.subscribe("plant/+/ghi", 1)
    client.on_subscribe = client.on_message = note
    client.connect("127.0.0.1", port)
    client.loop_forever()


def _rate(port: int, packets: list[bytes], taken: Callable[[], int]) -> float:
    load, started = Load(port), time.perf_counter()
    load.send(packets)
    wait_for(lambda: taken() >= len(packets), 600)
    load.close()
    return len(packets) / (time.perf_counter() - started)


def measure(folder: Path) -> Iterator[str]:
    with Mosquitto(folder / "broker", *BROKER) as broker:
        _, config = plant_site(folder, SENSORS, START_S, broker)
        readings = SimulatedPlant(config).readings(START_S, TICKS)
        packets = [p for k, row in enumerate(readings) for p in single(config.sensors.ids, START_S + k, row)]
        count = multiprocessing.RawValue("q", -1)
        subscriber = multiprocessing.get_context("spawn").Process(target=_bare, args=(broker.port, count))
        subscriber.start()
        wait_for(lambda: count.value == 0)
        bare = _rate(broker.port, packets, lambda: count.value)
        subscriber.kill()
    yield f"bare paho: {bare:,.0f}/s"
    for protocol in ("5", "3.1.1"):
        with Mosquitto(folder / "broker", *BROKER) as broker:
            sections = {
                "site": {"clock": "event"},
                "control": {"topic": "storage"},
                "mqtt": {"protocol": protocol},
            }
            path, _ = plant_site(folder / protocol, SENSORS, START_S, broker, **sections)
            with served(path) as service:
                ours = _rate(broker.port, packets, lambda: service.counters()["journalled"])
                lost = len(packets) - service.counters()["messages"]
        yield (
            f"Rampwatch over MQTT {protocol}: {ours:,.0f}/s ({ours / bare * 100:.0f} % of bare), {lost} lost"
        )
