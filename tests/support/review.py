"""A site with a past worth reviewing: measured irradiance in closed loop with too small a battery."""

from contextlib import contextmanager

from rampwatch.app.simulate import BrokerPlant
from rampwatch.config import load_site
from rampwatch.connectors.store.readings import ReadingReader
from rampwatch.simulation.site import Equipment, SimulatedSite
from rampwatch.stream.recording import Recording, file_samples
from tests.support.dashboard import running_plant
from tests.support.servers import wait_for
from tests.support.service import between, write_site

OAHU_S = 1_269_464_400  # 2010-03-24 21:00 UTC, 11:00 on the site
BATTERY = {"capacity_wh": 18_900, "power_w": 1_700_000, "response_s": 0.6, "lag_s": 0.7}
REPORTED = {"soc_topic": "battery", "soc_value": "soc", "power_topic": "battery", "power_value": "w"}


def oahu_loop(folder, data_dir, broker, **sections):
    return write_site(
        folder,
        data_dir / "oahu.sensors.csv",
        broker,
        "oahu",
        site={"normalise": "clear_sky", "clock": "event", "timezone": "Pacific/Honolulu"},
        meter={"topic": "meter", "format": "json", "value": "w", "time": "t"},
        control={"mode": "ramp_limit", "ramp_definition": "endpoint", "topic": "command"},
        battery=BATTERY | REPORTED,
        **sections,
    )


@contextmanager
def lived_through(path, data_dir, seconds, poll_s=1.0):
    """The site, running, once it has steered so many seconds from OAHU_S on and stored most of them."""
    config = load_site(path)
    samples = between(file_samples(config, [data_dir / "oahu-20100324.csv.gz"]), OAHU_S, OAHU_S + seconds)
    weather = ((frame.index, frame.raw) for frame in Recording(config, samples))
    with running_plant(config) as plant:
        with BrokerPlant(SimulatedSite(config, weather, Equipment([poll_s]))) as simulator:
            simulator.run(lambda: True)
        plant.stored(OAHU_S + seconds - 1)
        wait_for(lambda: list(ReadingReader(config.site.state_dir).scan(OAHU_S + seconds - 10)))
        yield plant
