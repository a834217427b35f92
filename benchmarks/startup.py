"""`--help`, and the time from a start to the first command: with and without compiled kernels."""

import json
import os
import re
import shutil
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.first_release import RUNS
from benchmarks.load import Load, single
from benchmarks.plant import plant_site
from benchmarks.served import BROKER
from rampwatch.config import SiteConfig
from rampwatch.simulation.weather import SimulatedPlant
from tests.support.servers import Mosquitto, wait_for
from tests.support.service import Run, Tap, get, rampwatch

SENSORS = (200, 2000)
_STEERS_S = 5
"""How long a service that is only timed to its first command runs on."""
_FALSE_ALARM = re.compile(r"\] (silent-sensor|control-lost|sink-failing) firing")


def measure(folder: Path) -> Iterator[str]:
    started = time.perf_counter()
    for _ in range(5):
        rampwatch("--help", check=True)
    yield f"--help: {(time.perf_counter() - started) / 5:.2f} s"
    for sensors in SENSORS:
        (own := folder / str(sensors)).mkdir()
        yield from (f"{sensors:,} sensors, {line}" for line in _starts(own, sensors))


@contextmanager
def _sending(config: SiteConfig, port: int) -> Iterator[None]:
    plant, sender, stop = SimulatedPlant(config), Load(port), threading.Event()

    def send() -> None:
        while not stop.wait(1 - time.time() % 1):
            tick = round(time.time())
            sender.send(single(config.sensors.ids, tick, plant.readings(tick, 1)[0]))

    (thread := threading.Thread(target=send)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def _starts(folder: Path, sensors: int) -> Iterator[str]:
    with Mosquitto(folder / "broker", *BROKER) as broker, Tap(broker.port, "storage") as tap:
        # A command of 0 may be the idle one, and does not count. A new site sends 0 for ``delay_s``.
        control = {"topic": "storage", "delay_s": 1}
        path, config = plant_site(folder, sensors, time.time(), broker, control=control)
        first_s: dict[str, list[float]] = {"restart after kill -9": [], "upgrade": [], "first start ever": []}

        @contextmanager
        def running(label: str, cache: Path) -> Iterator[Run]:
            tap.messages.clear()
            (folder / "log").unlink(missing_ok=True)
            started = time.monotonic()
            with Run(path, log=folder / "log", env=os.environ | {"NUMBA_CACHE_DIR": str(cache)}) as run:
                wait_for(lambda: any(message["setpoint_w"] for message in tap.on("storage")), 600)
                first = next(m for m in tap.messages if json.loads(m.payload)["setpoint_w"])
                first_s[label].append(first.timestamp - started)
                yield run
            time.sleep(0.2)

        with _sending(config, broker.port):
            with running("first start ever", folder / "full") as run:
                yield f"while compiling: {_watch(run, tap, config)}"
            # An upgrade finds a checkpoint and a journal, as the restart does, but no kernels.
            for k, label in enumerate(([*first_s] * RUNS)[:-1]):
                if label == "first start ever":
                    shutil.rmtree(config.site.state_dir)
                with running(label, folder / ("full" if label.startswith("restart") else f"empty{k}")):
                    time.sleep(_STEERS_S)
    warm_s = median(first_s["restart after kill -9"])
    for label, taken_s in first_s.items():
        yield f"{label}: {median(taken_s):.1f} s to the first command, {median(taken_s) / warm_s:.1f} times"


def _watch(run: Run, tap: Tap, config: SiteConfig) -> str:
    """Follow a service until it has compiled everything."""
    unhealthy = 0
    while not (done := re.search(r"compiling is done, after (\d+) s", run.log)):
        assert run.process.poll() is None, run.log
        time.sleep(1)
        unhealthy += get(f"http://127.0.0.1:{config.dashboard.port}/healthz")[0] != 200
    gaps_s = np.diff([message.timestamp for message in tap.messages])
    late = sum(int(count.replace(",", "")) for count in re.findall(r"dropped ([\d,]+) \(late\)", run.log))
    return (
        f"{done[1]} s, at most {gaps_s.max():.2f} s between commands, {len(_FALSE_ALARM.findall(run.log))} "
        f"alarms, {unhealthy} failed health checks, {late} late readings"
    )
