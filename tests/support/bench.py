"""The control thread under the wall clock, in simulated time, with stand-ins for broker and disk."""

import copy
import json
import math
from collections import deque
from types import SimpleNamespace

import msgspec
import pandas as pd

from rampwatch.connectors.store.journal import Entry
from rampwatch.control.operation import Operation
from rampwatch.simulation.battery import Quirks
from rampwatch.simulation.site import Equipment, SimulatedSite, Truth
from rampwatch.stream.live.analysis_worker import Checkpoint
from rampwatch.stream.live.clock import Clock
from rampwatch.stream.live.intake import Intake
from rampwatch.stream.live.pipeline import LivePipeline
from tests.support.loop import RATED_W
from tests.support.sites import START_S, make_sensors, synthetic_site

TIMED = {"format": "json", "value": "w", "time": "t"}
BATTERY = {
    "capacity_wh": 600 * RATED_W / 3600,
    "power_w": RATED_W,
    "response_s": 0.6,
    "lag_s": 0.7,
    "soc_topic": "battery",
}


def bench_site(sensors=4, meter=True, power=True, timed=True, battery=None, control=None, **sections):
    """A plant of 100 kW whose late battery reports its charge and perhaps its power."""
    reading = TIMED if timed else {"format": "json", "value": "w"}
    battery = BATTERY | ({"power_topic": "battery", "power_value": "w"} if power else {}) | (battery or {})
    return synthetic_site(
        make_sensors(sensors, rated_w=RATED_W / 4),
        feeds=[{"topic": "plant/{sensor}", **reading}],
        control={"mode": "ramp_limit", "ramp_definition": "endpoint", "topic": "command", **(control or {})},
        battery={key: value for key, value in battery.items() if value is not None},
        **({"meter": {"topic": "meter", **reading}} if meter else {}),
        **sections,
    )


class SimulatedClock(Clock):
    def __init__(self):
        self.elapsed_s, self.wrong_by_s = 0.0, 0.0

    def time(self):
        return START_S + self.elapsed_s + self.wrong_by_s

    def monotonic(self):
        return self.elapsed_s


class _Wire:
    """A link and its outlet. What is published while it is cut is lost."""

    version_5, congested, awaits_proof, problem, doubt = True, False, False, "", ""

    def __init__(self, bench, session):
        self._bench, self.session = bench, session
        self.connected = self.subscribed = False

    def pump(self, timeout_s, *_):
        bench = self._bench
        if self.connected == bench.is_cut:
            self.connected = self.subscribed = not bench.is_cut
            if self.connected:
                self.session.on_connect(True)
        due_s = bench.inbox[0][0] if bench.inbox else math.inf
        bench.clock.elapsed_s = max(min(bench.clock.elapsed_s + timeout_s, due_s), bench.clock.elapsed_s)
        messages = []
        while bench.inbox and bench.inbox[0][0] <= bench.clock.elapsed_s:
            messages.append(bench.inbox.popleft()[1:])
        return messages * self.connected, None

    def send(self, time_s, messages):
        for topic, payload in messages:
            self._bench.deliver(topic, json.loads(payload))
        return True

    def take_refused(self):
        return []

    def __getattr__(self, name):
        return lambda *_, **__: None


class _Disk:
    """The recorder and the analysis worker. Rows are kept apart from what a kill leaves."""

    is_full, lag_s, number = False, 0.0, math.inf

    def __init__(self):
        self.journal, self.checkpoint, self.tables = [], None, []

    def put(self, step):
        if step.entry:
            self.journal.append(msgspec.msgpack.encode(step.entry))
        if step.rows and not step.replayed:
            self.tables += step.rows.drain()
        for item in step.work:
            if isinstance(item, Checkpoint):
                self.journal, self.checkpoint = [], item

    def claim_checkpoint(self, after_tick):
        return after_tick and len(self.journal) > 300


class Bench:
    """``wire`` has each command that left, with the time at which it did."""

    def __init__(self, config):
        self.config, self.clock, self.inbox, self.wire = config, SimulatedClock(), deque(), []
        self.is_cut, self.disk = False, _Disk()
        self.start()

    def start(self, config=None):
        self.config, disk = config or self.config, self.disk
        pipeline = LivePipeline(self.config)
        if disk.checkpoint:
            self.unfit = pipeline.set_state(copy.deepcopy(disk.checkpoint.state))

        def connect(_, session):
            return (wire := _Wire(self, session)), wire

        self.intake = Intake(pipeline, disk, disk, self.clock, lambda: None, connect)
        for entry in disk.journal:
            self.intake.replay(msgspec.msgpack.decode(entry, type=Entry))
        self.intake.checkpoint()
        self.intake.begin()

    def kill(self):
        self.intake.link.connected = False
        self.intake.sign_off()
        self.intake = None

    def reload(self, config):
        self.config = config
        return self.intake.reconfigure(LivePipeline(config))

    def operate(self, mode, setpoint_w=None, duration_s=None):
        now_s = self.intake.site_s()
        until_s = duration_s and now_s + duration_s
        self.intake.operate(
            Operation(mode, setpoint_w, until_s, "desk", "", now_s, self.operation.number + 1)
        )

    @property
    def operation(self):
        return self.intake.pipeline.path.steering.handover.operation

    def publish(self, at_s, topic, payload, retained=False):
        payload = payload if isinstance(payload, str) else json.dumps(payload)
        self.inbox.append((at_s, topic, payload.encode(), retained))

    def deliver(self, topic, message):
        self.wire.append({"at_s": self.clock.elapsed_s, "topic": topic, **message})

    def run_until(self, elapsed_s):
        self.inbox = deque(sorted(self.inbox, key=lambda message: message[0]))
        while self.intake and self.clock.elapsed_s < elapsed_s:
            self.intake.step()
        if not self.intake:
            self.inbox.clear()
            self.clock.elapsed_s = elapsed_s

    def rows(self, name):
        """In the order of writing, with ``k`` for the seconds from the start."""
        found = [
            row for table in self.disk.tables if table.measurement.name == name for row in table.records()
        ]
        table = pd.DataFrame(found or {"time": [], "kind": [], "state": []})
        return table.assign(k=table.time - START_S)

    def fired(self, kind):
        alerts = self.rows("alert")
        return alerts[(alerts.kind == kind) & (alerts.state == "firing")]

    def close(self):
        if self.intake:
            self.kill()


class LoopBench(Bench):
    """The same in closed loop with the simulated site. A test may set the attributes between seconds."""

    def __init__(self, config, plant, poll_s=1, **quirks):
        readings = ((START_S + k, share * config.sensors.rated_w) for k, share in enumerate(plant))
        self.site = SimulatedSite(config, readings, Equipment([poll_s], Quirks(**quirks)))
        self._ids = config.sensors.ids
        self.truth = []
        self.loses = lambda topic: False
        self.battery_stopped, self.false_soc, self.battery_says = False, None, {}
        self.devices_wrong_by_s = 0.0
        super().__init__(config)

    def deliver(self, topic, message):
        super().deliver(topic, message)
        if topic == "command" and not self.battery_stopped:
            self.site.command(message.get("setpoint_w", message.get("target_w")))
        elif topic == "curtail":
            self.site.curtail(message.get("curtail_w", message.get("ceiling_w")))

    def second(self):
        site, k = self.site, len(self.truth)
        if self.battery_stopped:
            site.command(None)
        report, stamp = site.report(), START_S + k + self.devices_wrong_by_s
        soc = report.soc if self.false_soc is None else self.false_soc
        messages = [
            *(
                (f"plant/{self._ids[i]}", {"t": stamp, "w": w})
                for i, _, w in zip(*report.sensors, strict=True)
            ),
            ("battery", {"soc": soc, "w": report.battery_w, **self.battery_says}),
            *([("meter", {"t": stamp, "w": report.meter_w})] if self.config.meter else []),
        ]
        for topic, payload in messages:
            if not self.loses(topic):
                self.publish(k + 0.02 + 0.01 * (topic == "meter"), topic, payload)
        self.run_until(k + 0.9)
        self.truth.append(site.advance())

    def run(self, **at):
        """To the weather's end. ``t90=f`` calls ``f(bench)`` before second 90."""
        while not self.site.finished:
            at.get(f"t{len(self.truth)}", lambda _: None)(self)
            self.second()
        self.close()
        return SimpleNamespace(
            truth=pd.DataFrame(self.truth, columns=Truth._fields),
            control=self.rows("control").set_index("k"),
            wire=pd.DataFrame(self.wire),
            fired=self.fired,
        )


def sets(**attributes):
    return lambda bench: vars(bench).update(attributes)
