"""The service in a process of its own, as `run` has it, and what can be seen of it from outside."""

import json
import math
import os
import re
import struct
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks import service_process
from benchmarks.first_release import ROOT
from benchmarks.service_process import SetClock
from rampwatch.simulation.weather import SimulatedPlant
from tests.support.servers import wait_for

BROKER = ("max_queued_messages 0", "set_tcp_nodelay true")
PAST_TICKS = 960
"""Enough to fill the estimators' windows."""
_PAST_BLOCK = 10


class Served:
    def __init__(self, child: subprocess.Popen[str]) -> None:
        self._child, self.process = child, psutil.Process(child.pid)
        self._facts = Path(f"/proc/{child.pid}")

    def counters(self) -> Any:
        assert self._child.stdin and self._child.stdout
        print(file=self._child.stdin, flush=True)
        return json.loads(self._child.stdout.readline())

    def cpu_s(self) -> float:
        return float(self.counters()["cpu_s"])

    def peak_mb(self) -> float:
        return int(re.findall(r"VmHWM:\s*(\d+)", (self._facts / "status").read_text())[0]) * 1024 / 1e6

    def is_at_work(self) -> bool:
        """Whether any of its threads runs, or waits for a core or the disk."""
        for thread in os.listdir(self._facts / "task"):
            with suppress(OSError), open(f"{self._facts}/task/{thread}/stat", "rb", 0) as file:
                if file.read(100).rpartition(b") ")[2][:1] in b"RD":
                    return True
        return False


def write_past(path: Path, plant: SimulatedPlant, until_tick: int) -> Path:
    with open(path, "wb") as file:
        for tick in range(until_tick - PAST_TICKS, until_tick, _PAST_BLOCK):
            np.save(file, np.arange(tick, tick + _PAST_BLOCK, dtype=float))
            np.save(file, plant.readings(tick, _PAST_BLOCK))
    return path


def set_clock(site: Path, time_s: float) -> SetClock:
    """Give the service of this site a clock of its own, which starts now at this time."""
    site.with_suffix(".clock").write_bytes(struct.pack("dd", time_s - time.perf_counter(), math.inf))
    return SetClock(site.with_suffix(".clock"))


@contextmanager
def served(site: Path, past: Path | None = None, source: Path = ROOT) -> Iterator[Served]:
    """``past`` is from ``write_past``, and needs ``set_clock``. ``source`` holds the package to run."""
    files = [path for path in (site, site.with_suffix(".clock"), past) if path and path.exists()]
    command = [sys.executable, "-P", service_process.__file__, *map(str, files)]
    environment = os.environ | {"PYTHONPATH": str(source)}
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=environment) as child:
        try:
            service = Served(child)
            wait_for(lambda: not service.counters()["waiting"]["analysis"], 900)
            yield service
        finally:
            child.kill()
