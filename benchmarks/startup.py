"""`--help`, and `run` from its start to its first set-point, with 200 sensors sending."""

import os
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.load import Load, single
from benchmarks.plant import plant_site
from benchmarks.served import BROKER
from rampwatch.simulation.weather import SimulatedPlant
from tests.support.servers import Mosquitto, wait_for
from tests.support.service import Run, Tap, rampwatch


def measure(folder: Path) -> Iterator[str]:
    started = time.perf_counter()
    for _ in range(5):
        rampwatch("--help", check=True)
    yield f"--help: {(time.perf_counter() - started) / 5:.2f} s"

    cache, stop = folder / "kernels", threading.Event()
    with Mosquitto(folder / "broker", *BROKER) as broker, Tap(broker.port, "storage") as tap:
        path, config = plant_site(folder, 200, time.time(), broker, control={"topic": "storage"})

        def send() -> None:
            plant, sender = SimulatedPlant(config), Load(broker.port)
            while not stop.wait(1 - time.time() % 1):
                tick = round(time.time())
                sender.send(single(config.sensors.ids, tick, plant.readings(tick, 1)[0]))

        def compiled() -> dict[Path, int]:
            return {file: file.stat().st_mtime_ns for file in cache.rglob("*.nbc")}

        threading.Thread(target=send, daemon=True).start()
        service = Run(path, log=folder / "log", env=os.environ | {"NUMBA_CACHE_DIR": str(cache)})
        for label, runs_s in (("first start ever", 150), ("restart after kill -9", 0)):
            before, started = compiled(), time.perf_counter()
            tap.messages.clear()
            with service:
                wait_for(lambda: any(message["setpoint_w"] for message in tap.on("storage")), 600)
                took_s, new = time.perf_counter() - started, len(compiled().items() - before.items())
                time.sleep(runs_s)
            time.sleep(0.2)
            yield f"{label}: {took_s:.1f} s to the first set-point, {new} kernels compiled"
        stop.set()
