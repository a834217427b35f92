"""Live services under the same load, which take turns of a minute each, so that each has the machine alone.

Each runs under the wall clock, but the clock is the benchmark's. It stands still between turns. Within a turn
it runs at its true speed, except that it skips to the next tick once the command has come and every thread
rests. Reports and checkpoints thus fall on the same ticks as ever, and hold up the same commands. What a skip
leaves out is the waking of idle threads, and the store then writes more ticks at once. So some ticks between
reports are also run with no skip. ``PACE=wall`` runs them all that way.
"""

import json
import os
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from benchmarks.first_release import ROOT, RUNS
from benchmarks.load import Load
from benchmarks.served import PAST_TICKS, served, set_clock
from rampwatch.config import SiteConfig, load_site
from rampwatch.simulation.weather import SimulatedPlant
from tests.support.service import Tap
from tests.support.sites import START_S

TOPIC = "storage"
"""Where the sites must send their set-points."""
MQTT = {"keepalive_s": 3600}
"""A service whose clock stands still sends no pings."""
_TURN_TICKS = 60
_UNSKIPPED_TICKS = 10
_FIRST_TICK = START_S + 2 * _TURN_TICKS - 15
"""Each turn has its report early, so that the rows are with InfluxDB by its end."""
_REST_S = 0.001

Packets = Callable[[Sequence[str], int, Any], list[bytes]]


class Contender:
    """One service, which has begun at ``START_S``, and what has been measured of it."""

    def __init__(self, stack: ExitStack, site: Path, port: int, past: Path | None, source: Path) -> None:
        self._clock = set_clock(site, START_S - (PAST_TICKS if past else 0))
        self.service = stack.enter_context(served(site, past, source))
        self._clock.stop()
        self._tap, self._load = stack.enter_context(Tap(port, TOPIC)), Load(port)
        stack.callback(self._load.close)
        self._heard: dict[float, float] = {}
        self.next_tick = int(self._clock()) + 1
        self.after_first_ms: list[float] = []
        self.after_last_ms: list[float] = []
        """From sending a tick's first sample, and its last, to hearing its set-point through the broker."""
        self.cpu_ms: list[float] = []
        """For a tick of each turn."""
        self.unskipped_cpu_ms = float("nan")

    def settle(self, tick: int, packets: list[bytes]) -> None:
        if tick >= self.next_tick:
            self._clock.go_on()
            self._tick(tick, packets, skip=True)
            self._clock.stop()

    def turn(self, ticks: dict[int, list[bytes]], skip: bool) -> tuple[Any, float]:
        """When each tick's first and last samples left and its set-point came, and the CPU ms a tick."""
        before_s = self.service.cpu_s()
        self._clock.go_on()
        times = [self._tick(tick, packets, skip) for tick, packets in ticks.items()]
        self._clock.stop()
        self.finish_work()
        return np.array(times), (self.service.cpu_s() - before_s) / len(ticks) * 1000

    def finish_work(self) -> None:
        while (waiting := self.service.counters()["waiting"])["analysis"] or waiting.get("influxdb", 0) > 10:
            time.sleep(0.05)
        while not self._rests():
            pass

    def _tick(self, tick: int, packets: list[bytes], skip: bool) -> tuple[float, float, float]:
        if skip:
            self._clock.skip_to(tick)
        time.sleep(max(tick - self._clock(), 0))
        first_at = time.monotonic()
        self._load.send(packets[:-1])
        last_at = time.monotonic()
        self._load.send(packets[-1:])
        deadline = self._clock() + 3
        while tick not in self._heard and self._clock() < deadline:
            time.sleep(_REST_S)
            while self._tap.messages:
                message = self._tap.messages.pop(0)
                self._heard.setdefault(json.loads(message.payload)["time"], message.timestamp)
        while skip and self._clock() < tick + 1 and not self._rests():
            pass
        # A command that left before the last sample did not follow it.
        heard_at = self._heard.get(tick, 0.0)
        return first_at, last_at, heard_at if heard_at > last_at else np.inf

    def _rests(self) -> bool:
        was_at_work = self.service.is_at_work()
        time.sleep(_REST_S)
        return not (was_at_work or self.service.is_at_work())


def _kernels(source: Path) -> dict[Path, float]:
    return {path: path.stat().st_mtime for path in (source / "rampwatch").rglob("*.nbc")}


@contextmanager
def contender(site: Path, port: int, past: Path | None = None, source: Path = ROOT) -> Iterator[Contender]:
    """A service that had to compile is started anew, since the compiler's memory stays with it."""
    kernels = _kernels(source)
    with ExitStack() as stack:
        found = Contender(stack, site, port, past, source)
        if _kernels(source) != kernels:
            stack.close()
            shutil.rmtree(load_site(site).site.state_dir)
            found = Contender(stack, site, port, past, source)
        yield found


def take_turns(contenders: Sequence[Contender], config: SiteConfig, packets: Packets, ticks: int) -> None:
    """Send them all the same readings, for at least this many ticks."""
    plant, skip = SimulatedPlant(config), os.environ.get("PACE") != "wall"

    def prepare(first: int, count: int) -> dict[int, list[bytes]]:
        rows = enumerate(plant.readings(first, count), first)
        return {tick: packets(config.sensors.ids, tick, row) for tick, row in rows}

    earliest, latest = (pick(each.next_tick for each in contenders) for pick in (min, max))
    first = _FIRST_TICK + _TURN_TICKS * ((latest + 30 - _FIRST_TICK) // _TURN_TICKS + 1)
    settling = prepare(earliest, first - _UNSKIPPED_TICKS - earliest)
    for each in contenders:
        for tick, ready in settling.items():
            each.settle(tick, ready)
        each.finish_work()
    load = prepare(first - _UNSKIPPED_TICKS, _UNSKIPPED_TICKS)
    for each in contenders:
        each.unskipped_cpu_ms = each.turn(load, skip=False)[1]
    for turn in range(RUNS * -(-ticks // (RUNS * _TURN_TICKS))):
        load = prepare(first + turn * _TURN_TICKS, _TURN_TICKS)
        for each in contenders:
            times, cpu_ms = each.turn(load, skip)
            each.after_first_ms += ((times[:, 2] - times[:, 0]) * 1000).tolist()
            each.after_last_ms += ((times[:, 2] - times[:, 1]) * 1000).tolist()
            each.cpu_ms.append(cpu_ms)


def ratio(ours: Sequence[float], theirs: Sequence[float], summary: Callable[[Any], Any]) -> float:
    """The median, over the thirds of the run, of one summary divided by the other."""
    thirds = zip(np.split(np.array(ours), RUNS), np.split(np.array(theirs), RUNS), strict=True)
    return float(median(summary(one) / summary(other) for one, other in thirds))
