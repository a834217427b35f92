"""Feeds on the bench: the shared cases, and made-up devices."""

import json
import re
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from rampwatch.config import load_site
from rampwatch.stream.live.supervisor import dropped
from tests.support.bench import TIMED, Bench
from tests.support.shared import SHARED
from tests.support.sites import START_S, make_sensors, synthetic_site

RATED_W = 100_000
_FORMS = {"iso": "%Y-%m-%dT%H:%M:%S", "dmy": "%d/%m/%Y %H:%M:%S"}


def spelt(form, k):
    """UTC, ``k`` seconds from the start."""
    if form == "epoch":
        return str(START_S + k)
    return datetime.fromtimestamp(START_S + k, UTC).strftime(_FORMS[form])


def feed_site(feed=None, sensors=1, rated_w=RATED_W, **sections):
    """Inverters on ``p/s0``, ``p/s1`` and so on, with a battery that is steered."""
    return synthetic_site(
        make_sensors(sensors, rated_w=rated_w),
        feeds=[{"topic": "p/{sensor}", **TIMED} if feed is None else feed],
        control={"mode": "ramp_limit", "topic": "command"},
        battery={"capacity_wh": rated_w * sensors / 5, "power_w": rated_w * sensors},
        **sections,
    )


def timed(seconds, slow_s=0, delay_s=0.2, power_w=lambda k: 50_000 + k, topic="p/s0"):
    """Messages whose power tells the second in which it was measured."""
    return [(k + delay_s, topic, {"t": START_S + k - slow_s, "w": power_w(k)}) for k in seconds]


def finish(bench, until_s):
    """Run to the end, and gather the results. ``power`` is by the tick's seconds from the start."""
    bench.run_until(until_s)
    pipeline = bench.intake.pipeline
    bench.close()
    alerts = bench.rows("alert")
    return SimpleNamespace(
        power=bench.rows("fleet").set_index("k").reindex(columns=["power_w"]).power_w.dropna(),
        setpoints=[message["setpoint_w"] for message in bench.wire],
        kinds=set(alerts.kind[alerts.state == "firing"]),
        messages=lambda kind: list(bench.fired(kind).get("message", [])),
        offsets_s=pipeline.grid.feeds["offset_s"].tolist(),
        dropped=dropped(pipeline),
        bench=bench,
    )


def send(bench, messages):
    for message in messages:
        bench.publish(*message)
    return bench


def play(config, messages, until_s=None):
    """Messages are the seconds from the start, a topic, a payload, and perhaps whether it is retained."""
    return finish(send(Bench(config), messages), until_s or max(message[0] for message in messages) + 0.7)


def play_case(name, start_s=10):
    folder = SHARED / "cases/feeds" / name
    if not folder.is_dir():
        pytest.skip(f"the cases are not part of the repository and {folder} is absent")
    messages = []
    for line in map(json.loads, (folder / "messages.jsonl").read_text().splitlines()):
        payload = re.sub(r"<<(\w+):(-?\d+)>>", lambda m: spelt(m[1], start_s + int(m[2])), line["payload"])
        messages.append((start_s + line["at"], line["topic"], payload, line.get("retain", False)))
    return play(load_site(folder / "site.toml"), messages)
