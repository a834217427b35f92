"""Memory and state folder over 7 simulated days of 20 sensors at 1 s, sent through Mosquitto."""

import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from benchmarks.live import BATCH_FEED
from benchmarks.load import Load, batched
from benchmarks.plant import plant_site
from benchmarks.served import BROKER, served
from rampwatch.simulation.weather import SimulatedPlant
from tests.support.servers import Mosquitto, wait_for
from tests.support.sites import START_S

HOUR = 3600


def measure(folder: Path) -> Iterator[str]:
    with Mosquitto(folder / "broker", *BROKER) as broker:
        sections = {"site": {"clock": "event"}, "feeds": [BATCH_FEED], "control": {"topic": "storage"}}
        path, config = plant_site(folder, 20, START_S, broker, **sections)
        plant, sender = SimulatedPlant(config), Load(broker.port)
        with served(path) as service:
            for hour in range(7 * 24):
                first = START_S + hour * HOUR
                rows = enumerate(plant.readings(first, HOUR))
                packets = [p for k, row in rows for p in batched(config.sensors.ids, first + k, row)]
                wait_for(lambda: service.counters()["ticks"] >= hour * HOUR - 5, 600)  # noqa: B023
                wait_for(lambda: service.counters()["waiting"]["analysis"] < HOUR, 600)
                sender.send(packets)
                if hour % 24 == 23:
                    wait_for(lambda: service.counters()["ticks"] >= (hour + 1) * HOUR - 5, 600)  # noqa: B023
                    time.sleep(2)
                    memory_mb = service.process.memory_info().rss / 1e6
                    yield f"day {hour // 24 + 1}: memory {memory_mb:.0f} MB, {_sizes(config.site.state_dir)}"


def _sizes(state_dir: Path) -> str:
    """Of each file, with SQLite's write-ahead logs counted together."""
    sizes: Counter[str] = Counter()
    for file in sorted(state_dir.iterdir()):
        sizes["write-ahead logs" if file.suffix == ".db-wal" else file.name] += file.stat().st_size
    parts = ", ".join(f"{name} {size / 1e6:.1f}" for name, size in sizes.most_common() if size > 100_000)
    return f"state folder {sizes.total() / 1e6:.0f} MB ({parts})"
