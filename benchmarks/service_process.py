"""What `served` runs: a site as `run` has it, of today's package or the first release's.

It imports nothing else of the project, so that its memory is the service's own.
"""

import json
import logging
import mmap
import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np


class SetClock:
    """The real clock plus ``offset_s``, stopped at ``limit_s``. Processes share it through a file."""

    def __init__(self, path: Any) -> None:
        with open(path, "r+b") as file:
            self._shared = memoryview(mmap.mmap(file.fileno(), 16)).cast("d")
        self._real = time.perf_counter

    def __call__(self) -> float:
        return float(min(self._real() + self._shared[0], self._shared[1]))

    def skip_to(self, time_s: float) -> None:
        self._shared[0] = max(self._shared[0], time_s - self._real())

    def stop(self) -> None:
        self._shared[1] = self()

    def go_on(self) -> None:
        self._shared[0] = self() - self._real()
        self._shared[1] = float("inf")


def _past(path: str, clock: SetClock) -> Iterator[Any]:
    """The file holds pairs of arrays: the times of some ticks, and their readings."""
    from rampwatch.connectors.samples import Samples

    with open(path, "rb") as file:
        while file.peek(1):
            time_s, readings = np.load(file), np.load(file)
            clock.skip_to(time_s[-1])
            tick, sensor = np.divmod(np.arange(readings.size), readings.shape[1])
            yield Samples(sensor, time_s[tick], readings.ravel())


def main(site: str, clock_file: str = "", past_file: str = "") -> None:
    clock = SetClock(clock_file) if clock_file else None
    if clock:
        time.time = time.monotonic = clock

    from rampwatch.config import load_site

    try:
        from rampwatch.app.sites.runner import running
    except ModuleNotFoundError:
        from rampwatch.stream.sites.runner import running

    logging.getLogger("rampwatch.connectors.store.alert_log").disabled = True
    past = _past(past_file, clock) if clock and past_file else ()
    with running(load_site(site), past, simulated=True) as (live, _):
        while not live.is_listening:
            time.sleep(0.01)
        for _ in sys.stdin:
            print(json.dumps(live.counters() | {"cpu_s": time.process_time()}), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
