"""The demo: a simulated plant that sends its readings through the embedded broker to a real service."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from rampwatch.config import SiteConfig, make_site
from rampwatch.connectors.samples import Samples
from rampwatch.planning.simulation import SimulatedPlant, inverter_field, morning_longitude
from rampwatch.stream.live.faults import Worker
from rampwatch.stream.live.service import Service
from rampwatch.stream.publisher import Publisher
from rampwatch.stream.sites.runner import running

_INVERTERS = 96
_WARM_TICKS = 2400
_BATTERY_S = 300


def demo_site(state_dir: Path, port: int | None) -> SiteConfig:
    """The plant stands where it is morning now, so the demo has sun at any hour."""
    sensors = inverter_field(_INVERTERS)
    rated_w = sensors.plant_rated_w
    return make_site(
        sensors,
        site={
            "name": "demo",
            "latitude": 15.0,
            "longitude": morning_longitude(time.time()),
            "state_dir": state_dir,
        },
        mqtt={"embedded": True, "port": 0},
        feeds=[{"topic": "plant/{sensor}/power", "format": "json", "value": "v", "time": "t"}],
        control={"mode": "ramp_limit", "with_feedback": True, "topic": "storage/setpoint"},
        battery={"capacity_wh": rated_w * _BATTERY_S / 3600, "power_w": rated_w, "efficiency": 0.95},
        dashboard={} if port is None else {"port": port},
    )


class _Weather:
    """Hands out each tick's readings once: the past in a rush, then the present."""

    def __init__(self, config: SiteConfig) -> None:
        self._plant = SimulatedPlant(config)
        self._next = int(time.time()) - _WARM_TICKS

    def until_now(self) -> Iterator[Samples]:
        while (ticks := min(int(time.time()) + 1 - self._next, 120)) > 0:
            self._next += ticks
            yield self._plant.samples(self._next - ticks, ticks)


@contextmanager
def running_demo(port: int | None) -> Iterator[tuple[Service, str | None]]:
    """The demo's service and the address of its page. It leaves nothing behind."""
    with TemporaryDirectory(prefix="rampwatch-demo-") as folder:
        config = demo_site(Path(folder), port)
        weather = _Weather(config)
        with (
            running(config, weather.until_now(), simulated=True) as (service, url),
            Publisher(config) as publisher,
        ):
            pause = threading.Event()

            def send() -> None:
                pause.wait(1 - time.time() % 1)
                if service.is_listening:
                    publisher.play(weather.until_now())

            plant = Worker("simulated plant", send, service.faults)
            plant.start()
            try:
                yield service, url
            finally:
                pause.set()
                plant.stop(5.0)
