"""What can be checked of the unit, the image and the Compose file without systemd or a Docker engine."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from rampwatch.config import load_site
from rampwatch.stream.live import service
from tests.support.http_mocks import HttpMock

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
UNIT = (DEPLOY / "systemd/rampwatch.service").read_text()
DOCKERFILE = (DEPLOY / "docker/Dockerfile").read_text()
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
SERVICES = COMPOSE["services"]


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, **options)


def setting(key):
    [value] = re.findall(rf"^{key}=(.*)", UNIT, re.MULTILINE)
    return value


@pytest.fixture
def folder(tmp_path):
    """A copy of the Compose file, with secrets made for it."""
    for name in ("compose.yaml", "make-env.sh"):
        shutil.copy(DEPLOY / name, tmp_path)
    assert run("sh", tmp_path / "make-env.sh").returncode == 0
    return tmp_path


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd-analyze is not installed")
def test_systemd_finds_no_fault_in_the_unit(tmp_path):
    unit = tmp_path / "rampwatch.service"
    unit.write_text(UNIT.replace("/opt/rampwatch/bin/rampwatch", sys.executable))
    done = run("systemd-analyze", "verify", unit)
    assert done.returncode == 0 and "rampwatch" not in done.stdout + done.stderr, done.stderr


def test_the_units_site_keeps_its_state_where_the_unit_may_write(tmp_path):
    for name in ("systemd/site.toml", "site/sensors.csv"):
        shutil.copy(DEPLOY / name, tmp_path)
    assert load_site(tmp_path / "site.toml").site.state_dir == Path("/var/lib", setting("StateDirectory"))
    assert setting("Environment") == f"NUMBA_CACHE_DIR=/var/cache/{setting('CacheDirectory')}"


def test_both_wait_for_the_longest_drain():
    # Control and analysis may each take twice the limit, the recorder and the senders once; then threads end.
    longest_s = 6 * service._DRAIN_S + 30
    assert int(setting("TimeoutStopSec")) > longest_s
    assert int(SERVICES["rampwatch"]["stop_grace_period"].removesuffix("s")) > longest_s


def test_every_secret_is_made_once_and_kept_private(folder):
    path = folder / ".env"
    text = path.read_text()
    made = dict(line.split("=") for line in text.split())
    used = [
        re.fullmatch(r"\$\{(\w+):\?.*\}", value)[1]
        for part in SERVICES.values()
        for key, value in part["environment"].items()
        if re.search("PASSWORD|TOKEN", key)
    ]
    assert set(used) == set(made)
    assert len({value for value in made.values() if re.fullmatch("[0-9a-f]{40}", value)}) == len(made)
    assert path.stat().st_mode & 0o077 == 0
    run("sh", folder / "make-env.sh", check=True)
    assert path.read_text() == text


def test_docker_compose_accepts_the_file(folder):
    if not shutil.which("docker") or run("docker", "compose", "version").returncode:
        pytest.skip("Docker Compose is not installed")
    done = run("docker", "compose", "config", "--quiet", cwd=folder)
    assert done.returncode == 0, done.stderr


def test_every_volume_has_a_source():
    for part in SERVICES.values():
        for source in (volume.partition(":")[0] for volume in part["volumes"]):
            assert (DEPLOY / source).is_dir() if source.startswith("./") else source in COMPOSE["volumes"]


def test_ports_are_on_loopback():
    ports = [port for part in SERVICES.values() for port in part["ports"]]
    assert len(ports) == 4
    assert all(re.match(r"(\$\{\w+:-)?127\.0\.0\.1\}?:", port) for port in ports)


def test_the_site_and_grafana_have_the_logins_that_the_servers_are_given(monkeypatch):
    for key, value in SERVICES["rampwatch"]["environment"].items():
        monkeypatch.setenv(key, value)
    config, database = load_site(DEPLOY / "site/site.toml"), SERVICES["influxdb"]["environment"]
    broker = SERVICES[config.mqtt.host]["environment"]
    assert config.mqtt.password.get_secret_value() == broker["MQTT_RAMPWATCH_PASSWORD"]
    assert config.influxdb.username == database["INFLUXDB_WRITE_USER"]
    assert config.influxdb.password.get_secret_value() == database["INFLUXDB_WRITE_USER_PASSWORD"]
    assert f"state:{config.site.state_dir}" in SERVICES["rampwatch"]["volumes"]
    assert f'health.py", "{config.dashboard.port}"' in DOCKERFILE
    assert config.control.topic is None

    [source] = yaml.safe_load((DEPLOY / "grafana/provisioning/datasources/influxdb.yaml").read_text())[
        "datasources"
    ]
    password = SERVICES["grafana"]["environment"][source["secureJsonData"]["password"].removeprefix("$")]
    assert (source["user"], password) == (
        database["INFLUXDB_READ_USER"],
        database["INFLUXDB_READ_USER_PASSWORD"],
    )
    assert source["jsonData"]["dbName"] == config.influxdb.bucket == database["INFLUXDB_DB"]
    assert source["url"] == config.influxdb.url


def test_what_the_image_copies_is_in_its_context():
    allowed = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    copied = [
        name for line in re.findall(r"^COPY (?!--from)(.*) ", DOCKERFILE, re.M) for name in line.split()
    ]
    assert copied
    for name in copied:
        assert (ROOT / name).exists() and any(Path(name).is_relative_to(part) for part in allowed)


def test_the_images_compile_step_runs():
    done = run(sys.executable, DEPLOY / "docker/compile_kernels.py")
    assert done.stdout.count("ran 1300 ticks") == 2, done.stderr


def test_the_health_check_follows_the_status():
    with HttpMock() as server:
        command = sys.executable, DEPLOY / "docker/health.py", server.url.rpartition(":")[2]
        server.script = [(200, "ok"), (503, "stalled")]
        done = [run(*command, env={"RAMPWATCH_TOKEN": "abc"}) for _ in range(2)]
    assert [(each.returncode, each.stdout) for each in done] == [(0, "ok\n"), (1, "stalled\n")]
    assert (server.requests[0].path, server.requests[0].headers["Authorization"]) == (
        "/healthz",
        "Bearer abc",
    )
    gone = run(*command)
    assert gone.returncode == 1 and gone.stderr.startswith("no answer")
