"""The service in a process of its own, as `run` has it, but with its windows filled beforehand."""

import json
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psutil

from rampwatch.app.sites.runner import running
from rampwatch.config import SiteConfig, load_site
from rampwatch.connectors.samples import Samples
from rampwatch.simulation.weather import SimulatedPlant
from tests.support.servers import wait_for

BROKER = ("max_queued_messages 0", "set_tcp_nodelay true")


class Served:
    def __init__(self, child: subprocess.Popen[str]) -> None:
        self._child, self.process = child, psutil.Process(child.pid)

    def counters(self) -> Any:
        assert self._child.stdin and self._child.stdout
        print(file=self._child.stdin, flush=True)
        return json.loads(self._child.stdout.readline())

    def cpu_s(self) -> float:
        return float(sum(self.process.cpu_times()[:2]))

    def peak_mb(self) -> float:
        return (
            int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{self.process.pid}/status").read_text())[0])
            * 1024
            / 1e6
        )


@contextmanager
def served(site: Path, past_ticks: int = 0) -> Iterator[Served]:
    command = [sys.executable, "-m", "benchmarks.served", str(site), str(past_ticks)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as child:
        service = Served(child)
        wait_for(lambda: not service.counters()["waiting"]["analysis"], 900)
        yield service


def _past(config: SiteConfig, ticks: int) -> Iterator[Samples]:
    plant, tick = SimulatedPlant(config), int(time.time()) - ticks
    while ticks and (count := min(int(time.time()) - tick, 10)) > 0:
        yield plant.samples(tick, count)
        tick += count


if __name__ == "__main__":
    import logging

    logging.getLogger("rampwatch.connectors.store.alert_log").disabled = True
    site_config = load_site(sys.argv[1])
    with running(site_config, _past(site_config, int(sys.argv[2])), simulated=True) as (live, _):
        wait_for(lambda: live.is_listening)
        for _ in sys.stdin:
            print(json.dumps(live.counters()), flush=True)
