"""Several sites: in processes of their own, and on a Ray cluster of two nodes on this machine."""

import json
import os
import secrets
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from rampwatch.app.publish import Publisher
from rampwatch.config import load_site
from rampwatch.connectors.mqtt.broker import free_port
from rampwatch.connectors.store.folder import read_owner
from rampwatch.simulation.weather import SimulatedPlant
from tests.support.servers import is_listening, wait_for
from tests.support.service import (
    FEED,
    Run,
    Tap,
    assert_same_rows,
    get,
    rampwatch,
    replayed,
    stored,
    write_site,
)
from tests.support.sites import START_S

# Loopback, but not the one address that Ray would swap for the machine's outer one.
NODE_IP = "127.0.0.2"


def two_sites(folder, broker):
    paths = [
        write_site(
            folder,
            8,
            broker,
            name,
            site={"clock": "event"},
            feeds=[FEED | {"topic": name + "/in/{sensor}"}],
            control={"topic": f"{name}/setpoint"},
            battery={"capacity_wh": 20},
            store={"checkpoint_every_s": 1},
            dashboard={},
        )
        for name in ("a", "b")
    ]
    return paths, [load_site(path) for path in paths]


def play(config, first, ticks, speed=float("inf")):
    with Publisher(config) as publisher:
        publisher.play(
            [SimulatedPlant(config).samples(START_S + first, ticks)], START_S + first, time.time(), speed
        )


def last_tick(config):
    fleet = stored(config).get("fleet")
    return fleet.time_s.max() - START_S if fleet else -1


def assert_as_if_unbroken(config, ticks):
    samples = [SimulatedPlant(config).samples(START_S, ticks)]
    assert_same_rows(stored(config), replayed(config, samples, as_sent=True))


def overview(port):
    status, text = get(f"http://127.0.0.1:{port}/api/sites")
    return {site["site"]: site for site in json.loads(text)["sites"]} if status == 200 else {}


def running_sites(port):
    return sorted(name for name, site in overview(port).items() if site["ok"])


def test_one_site_failing_leaves_the_others_alone(tmp_path, broker):
    paths, (a, b) = two_sites(tmp_path, broker)
    (tmp_path / "broken.toml").write_text("[site]\n")
    port = free_port()
    with Run(*paths, tmp_path / "broken.toml", "--port", port, log=tmp_path / "log") as run:
        wait_for(lambda: running_sites(port) == ["a", "b"], 300)
        wait_for(lambda: "[site] name: it is missing" in overview(port)["broken"]["error"])
        assert get(overview(port)["a"]["url"] + "healthz")[0] == 200
        pids = [read_owner(config.site.state_dir)["pid"] for config in (a, b)]
        play(a, 0, 200)
        os.kill(pids[0], signal.SIGKILL)
        play(b, 0, 300)
        play(a, 200, 100)
        wait_for(lambda: last_tick(a) == last_tick(b) == 299)
        assert read_owner(b.site.state_dir)["pid"] == pids[1]
        run.stop()
    for config in (a, b):
        assert_as_if_unbroken(config, 300)


def test_two_sites_may_not_steer_one_battery(tmp_path, broker):
    paths = [write_site(tmp_path, 3, broker, name, control={"topic": "storage"}) for name in "ab"]
    done = rampwatch("run", *paths)
    assert done.returncode == 1 and "[control] topic" in done.stderr


@contextmanager
def ray_node(*arguments):
    """Yields a function that kills every process of the node at once."""
    command = [Path(sys.executable).with_name("ray"), "start", "--block", f"--node-ip-address={NODE_IP}"]
    command += ["--disable-usage-stats", "--object-store-memory=100000000", *arguments]
    node = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    def kill():
        with suppress(psutil.NoSuchProcess):
            for process in [psutil.Process(node.pid), *psutil.Process(node.pid).children(recursive=True)]:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
        node.wait()

    kill.holds = lambda pid: node.pid in [parent.pid for parent in psutil.Process(pid).parents()]
    try:
        yield kill
    finally:
        kill()


@pytest.fixture
def ray_head(tmp_path, monkeypatch):
    """Its address."""
    pytest.importorskip("ray", reason="the extra 'ray' is not installed")
    monkeypatch.setenv("RAY_USAGE_STATS_ENABLED", "0")
    # Without this file, a head node asks the clouds' metadata addresses where it runs, statistics or not.
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "ray_bootstrap_config.yaml").write_text("max_workers: 1\n")
    monkeypatch.setenv("RAY_AUTH_TOKEN", secrets.token_hex(32))
    gcs = free_port()
    # Ray's sockets need a short path.
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        ray_node(
            "--head", f"--port={gcs}", "--num-cpus=1", "--include-dashboard=false", f"--temp-dir={folder}"
        ),
    ):
        wait_for(lambda: is_listening(gcs, NODE_IP))
        yield f"{NODE_IP}:{gcs}"


def test_on_ray_a_node_that_is_stopped_idles_its_batteries(tmp_path, broker, ray_head):
    path = write_site(tmp_path, 3, broker, site={"clock": "event"}, control={"topic": "setpoint"})
    port = free_port()
    with (
        Tap(broker.port, "setpoint") as tap,
        Run(path, "--ray", ray_head, "--port", port, log=tmp_path / "log"),
    ):
        wait_for(lambda: running_sites(port) == ["site"], 300)
        # As `ray stop` does, but to this node alone.
        worker = psutil.Process(read_owner(load_site(path).site.state_dir)["pid"])
        next(parent for parent in worker.parents() if parent.name() == "raylet").terminate()
        assert wait_for(lambda: tap.on("setpoint"), 30)[0]["setpoint_w"] == 0


def test_on_ray_a_site_moves_with_its_state_when_its_node_dies(tmp_path, broker, ray_head):
    paths, configs = two_sites(tmp_path, broker)
    address, port = ray_head, free_port()
    with (
        ray_node(f"--address={address}", "--num-cpus=1") as kill_second,
        Tap(broker.port, "+/setpoint") as tap,
    ):
        count = f"import ray; ray.init({address!r}); exit(sum(n['Alive'] for n in ray.nodes()))"
        wait_for(lambda: subprocess.run([sys.executable, "-c", count], capture_output=True).returncode == 2)
        with Run(*paths, "--ray", address, "--port", port, log=tmp_path / "log") as run:
            wait_for(lambda: running_sites(port) == ["a", "b"], 300)
            (moved,) = [c for c in configs if kill_second.holds(read_owner(c.site.state_dir)["pid"])]
            sending = [threading.Thread(target=play, args=(config, 0, 600, 60)) for config in configs]
            for thread in sending:
                thread.start()
            wait_for(lambda: last_tick(moved) > 150)
            kill_second()
            for thread in sending:
                thread.join()
            wait_for(lambda: all(last_tick(config) == 599 for config in configs), 300)
            wait_for(lambda: len({site.get("node") for site in overview(port).values()}) == 1)
            run.stop()
        for config in configs:
            assert_as_if_unbroken(config, 600)
            rows = {row["time"]: row["setpoint_w"] for row in stored(config)["control"].records()}
            assert all(
                m["setpoint_w"] in (0, rows.get(m["time"])) for m in tap.on(f"{config.site.name}/setpoint")
            )
