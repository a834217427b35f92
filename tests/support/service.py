"""Site files, a service in a process of its own, and a listener on the broker."""

import json
import signal
import subprocess
import sys
import urllib.error
import urllib.request
from contextlib import contextmanager

import numpy as np
import paho.mqtt.client as paho

from rampwatch.config import load_site
from rampwatch.connectors.mqtt.broker import free_port
from rampwatch.connectors.store.results import ResultReader
from rampwatch.core.results import concatenate
from rampwatch.stream.live.service import Service
from rampwatch.stream.replay import replay
from tests.support.servers import wait_for

FEED = {"topic": "plant/{sensor}/ghi", "format": "json", "value": "v", "time": "t"}


def rampwatch(*arguments, **options):
    """Run a command to its end."""
    command = [sys.executable, "-m", "rampwatch", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=600, **options)


@contextmanager
def started(*arguments):
    """A command that is running, with all its output on ``stdout``."""
    command = [sys.executable, "-m", "rampwatch", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, default=str, ensure_ascii=False)


def write_site(folder, sensors=3, broker=None, name="site", **sections):
    """A site file. ``sensors`` is a sensor list, or a number of inverters s0, s1, ... of 1 kW."""
    folder.mkdir(parents=True, exist_ok=True)
    if isinstance(sensors, int):
        rows = [f"s{i},inverter,1000,{i % 4 * 110},{i // 4 * 130}\n" for i in range(sensors)]
        sensors = folder / f"{name}.sensors.csv"
        sensors.write_text("id,kind,rated_w,east_m,north_m\n" + "".join(rows))
    sections["site"] = {"name": name, "sensors": sensors, "normalise": "rated"} | sections.get("site", {})
    if broker:
        sections["mqtt"] = {"port": broker.port} | sections.get("mqtt", {})
    sections = {"feeds": [FEED], "dashboard": {"port": free_port()}} | sections
    path = folder / f"{name}.toml"
    path.write_text("".join(f"{key} = {_toml(section)}\n" for key, section in sections.items()))
    return path


def get(url):
    """Status and text; (0, "") if nothing listens."""
    try:
        with urllib.request.urlopen(url, timeout=30) as answer:
            return answer.status, answer.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return 0, ""


class Run:
    """``rampwatch run``, which can be killed and started again."""

    def __init__(self, *arguments, log, **options):
        self._command = [sys.executable, "-m", "rampwatch", "run", *map(str, arguments)]
        self._log, self._options = log, options

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()

    @property
    def log(self):
        return self._log.read_text()

    def start(self):
        with open(self._log, "a") as log:
            self.process = subprocess.Popen(self._command, stdout=log, stderr=log, **self._options)
        return self

    def wait_for_log(self, text, times=1):
        wait_for(lambda: self.log.count(text) >= times or self.process.poll() is not None, 300, text)
        assert self.log.count(text) >= times, self.log

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        assert self.process.wait(300) == 0, self.log
        assert "Traceback" not in self.log, self.log


class Tap:
    """A plain paho client on a persistent session, which keeps all it hears."""

    def __init__(self, port, *topics):
        self.messages = []
        self.subscribed = 0
        self.client = client = paho.Client(
            paho.CallbackAPIVersion.VERSION2, f"tap-{id(self)}", clean_session=False
        )
        client.on_connect = lambda *_: client.subscribe([(topic, 1) for topic in topics or ["none"]])
        client.on_subscribe = lambda *_: setattr(self, "subscribed", self.subscribed + 1)
        client.on_message = lambda _, __, message: self.messages.append(message)
        client.reconnect_delay_set(0.05, 0.05)
        client.connect("127.0.0.1", port)

    def __enter__(self):
        self.client.loop_start()
        wait_for(lambda: self.subscribed)
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def on(self, topic):
        return [json.loads(m.payload) for m in list(self.messages) if m.topic == topic]

    def send(self, topic, payload, retain=False):
        payload = json.dumps(payload) if isinstance(payload, dict) else payload
        return self.client.publish(topic, payload, 1, retain)

    def readings(self, time_s, values):
        """One for each sensor, on the usual feed. Returns once the broker has them."""
        for i, value in enumerate(values):
            sent = self.send(f"plant/s{i}/ghi", {"t": time_s, "v": value})
        sent.wait_for_publish(60)


def replayed(config, samples, as_sent=False):
    """A table for each measurement that has rows; ``as_sent``, those of a service that sends commands."""
    parts = {}
    replay(
        config, samples, lambda tables: [parts.setdefault(t.measurement.name, []).append(t) for t in tables]
    )
    found = {name: concatenate(tables) for name, tables in parts.items()}
    if as_sent:
        assert not found["control"]["sent"].any()
        found["control"]["sent"][:] = 1
    return found


def stored(config):
    store = ResultReader(config.site.state_dir)
    return {name: store.read(name) for name in store.measurements()}


def keyed(records, tags):
    """Rows by time and tags. No two may share those."""
    rows = {(row["time"], *(row.get(tag) for tag in tags)): row for row in records}
    assert len(rows) == len(records), "a row stands twice"
    return rows


def assert_same_rows(found, expected):
    """To the last bit, in any order, but for alerts on the service's own sinks."""
    assert found.keys() - {"alert"} == expected.keys() - {"alert"}
    for name, table in expected.items():
        other = found[name].select(found[name]["kind"] != "sink") if name == "alert" else found[name]
        tags = table.measurement.tags
        assert len(other) == len(table), name
        ours, theirs = keyed(other.records(), tags), keyed(table.records(), tags)
        wrong = next(((ours.get(key), row) for key, row in theirs.items() if ours.get(key) != row), None)
        assert wrong is None, name


def between(samples, start_s, end_s):
    """The samples with start_s <= time < end_s."""
    for part in samples:
        inside = (part.time_s >= start_s) & (part.time_s < end_s)
        if np.any(inside):
            yield type(part)(*(column[inside] for column in part))


@contextmanager
def serving(path):
    """The site's Service in this process, once it listens."""
    with Service(load_site(path)) as service:
        wait_for(lambda: service.is_listening, what=service.health())
        yield service
    assert service.error is None


def reach(service, time_s):
    """Wait until the tick at this time has closed."""
    wait_for(
        lambda: service.tick and service.tick.result.frame.time_s >= time_s, what=f"the tick at {time_s}"
    )
