"""The demo: a simulated plant in closed loop with a real service, through the embedded broker."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from rampwatch.app.simulate import BrokerPlant
from rampwatch.app.sites.runner import running
from rampwatch.config import SiteConfig, make_site
from rampwatch.connectors.samples import Samples
from rampwatch.core.kernels.calls import is_interpreting
from rampwatch.simulation.site import SimulatedSite
from rampwatch.simulation.weather import SimulatedPlant, inverter_field, morning_longitude
from rampwatch.stream.live.faults import Worker
from rampwatch.stream.live.service import Service

_INVERTERS = 96
_PAST_TICKS, _INTERPRETED_PAST_TICKS = 2400, 240
"""How far back the plant begins; less far while its kernels are being compiled."""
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
        meter={"topic": "plant/meter", "format": "json", "value": "w", "time": "t"},
        control={"mode": "ramp_limit", "ramp_definition": "endpoint", "topic": "storage/setpoint"},
        battery={
            "capacity_wh": rated_w * _BATTERY_S / 3600,
            "power_w": rated_w,
            "efficiency": 0.92,
            "response_s": 0.6,
            "lag_s": 0.7,
            **{"soc_topic": "storage/state", "soc_value": "soc"},
            **{"power_topic": "storage/state", "power_value": "w"},
        },
        dashboard={} if port is None else {"port": port},
    )


class _Plant:
    def __init__(self, config: SiteConfig) -> None:
        self._config = config

    @cached_property
    def site(self) -> SimulatedSite:
        """It is made when the service asks for the past, and so knows whether its kernels are compiled."""
        first = int(time.time()) - (_INTERPRETED_PAST_TICKS if is_interpreting() else _PAST_TICKS)
        site = SimulatedSite(self._config, SimulatedPlant(self._config).ticks(first))
        site.command(None)
        return site

    def past(self) -> Iterator[Samples]:
        """Sensor readings, to prefill the windows. They have no meter, since no command is sent for them."""
        site = self.site
        while site.time_s < time.time() - 1:
            parts: list[Samples] = []
            while site.time_s < time.time() - 1 and len(parts) < 120:
                parts.append(site.report().sensors)
                site.advance()
            yield Samples(*map(np.concatenate, zip(*parts, strict=True)))

    def run(self, service: Service, on_broker: BrokerPlant, stop: threading.Event) -> None:
        site = self.site
        with service.compiling.on_control_path():
            # The simulated battery continues from the state that was modelled during the prefill.
            if tick := service.tick:
                site.battery.put_at(tick.result.command.setpoint_w, tick.result.command.soc)
            while not (service.is_listening or stop.wait(0.05)):
                pass
            # Starting took some seconds, which would otherwise be sent all at once.
            while site.time_s < time.time():
                site.report()
                site.advance()
            on_broker.run(lambda: not stop.is_set())


@contextmanager
def running_demo(port: int | None) -> Iterator[tuple[Service, str | None]]:
    """The demo's service and the address of its page. It leaves nothing behind."""
    with TemporaryDirectory(prefix="rampwatch-demo-") as folder:
        config = demo_site(Path(folder), port)
        plant, stop = _Plant(config), threading.Event()
        with running(config, plant.past(), simulated=True) as (service, url), BrokerPlant(plant.site) as link:
            worker = Worker("simulated plant", lambda: plant.run(service, link, stop), service.faults, 0.01)
            worker.start()
            try:
                yield service, url
            finally:
                stop.set()
                worker.stop(5.0)
