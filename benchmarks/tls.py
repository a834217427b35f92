"""2,000 sensors at 1 Hz, a message each: the service reading over TLS beside the same over plain TCP."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks import load
from benchmarks.plant import plant_site
from benchmarks.served import BROKER
from benchmarks.turns import MQTT, TOPIC, contender, ratio, take_turns
from tests.support.servers import TlsMosquitto
from tests.support.sites import START_S

SENSORS, TICKS = 2000, 180


def measure(folder: Path) -> Iterator[str]:
    with ExitStack() as stack:
        both = {}
        for name in ("TCP", "TLS"):
            broker = stack.enter_context(TlsMosquitto(folder / f"{name}-broker", *BROKER))
            mqtt = {"port": broker.tls_port, "ca_file": broker.ca_file} if name == "TLS" else {}
            path, config = plant_site(
                folder / name, SENSORS, START_S, broker, mqtt=MQTT | mqtt, control={"topic": TOPIC}
            )
            both[name] = stack.enter_context(contender(path, broker.port))
        take_turns(list(both.values()), config, load.single, TICKS)
    for name, each in both.items():
        yield (
            f"{name}: {np.mean(each.cpu_ms):.1f} ms of CPU a tick; to the set-point, a median of "
            f"{np.median(each.after_first_ms):.1f} ms from the first sample and "
            f"{np.median(each.after_last_ms):.1f} ms from the last"
        )
    plain, tls = both.values()
    yield (
        f"TLS over TCP: CPU {ratio(tls.cpu_ms, plain.cpu_ms, np.mean):.2f} "
        f"({tls.unskipped_cpu_ms / plain.unskipped_cpu_ms:.2f} with no skip), "
        f"delay from the first sample {ratio(tls.after_first_ms, plain.after_first_ms, np.median):.2f}, "
        f"from the last {ratio(tls.after_last_ms, plain.after_last_ms, np.median):.2f}"
    )
