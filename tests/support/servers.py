"""Real servers on loopback, each in a folder of the test's."""

import getpass
import json
import os
import shutil
import signal
import socket
import subprocess
import time
import urllib.parse
import urllib.request

import pytest

from rampwatch.connectors.mqtt.broker import free_port


def program(name):
    """The path of a Debian program. Without it the test is skipped, or fails if skips are ruled out."""
    if path := shutil.which(name, path=os.environ["PATH"] + ":/usr/sbin"):
        return path
    reason = f"{name} is not installed; .ci/run shows the packages"
    return pytest.fail(reason) if os.environ.get("RAMPWATCH_NEED_SERVERS") else pytest.skip(reason)


def certificate(folder):
    """Files of a self-signed certificate for 127.0.0.1 and of its key."""
    files = folder / "cert.pem", folder / "key.pem"
    options = "req -x509 -nodes -days 2 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -subj /CN=mock"
    command = [program("openssl"), *options.split(), "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([*command, "-out", files[0], "-keyout", files[1]], check=True, capture_output=True)
    return files


def wait_for(condition, timeout_s=120, what=None):
    """Poll until the condition gives something true, and return that. The limit only ends a hang."""
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what or condition}"
        time.sleep(0.05)
    return result


def is_listening(port, host="127.0.0.1"):
    with socket.socket() as probe:
        return probe.connect_ex((host, port)) == 0


class Server:
    """Use it as a context manager. It can be stopped and started again on the same port and files."""

    command: list

    def __init__(self, folder):
        self.folder, self.port, self.process = folder, free_port(), None
        folder.mkdir(parents=True, exist_ok=True)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    def start(self):
        with open(self.folder / "log", "a") as log:
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log, cwd=self.folder)
        wait_for(lambda: self.process.poll() is not None or is_listening(self.port))
        assert self.process.poll() is None, (self.folder / "log").read_text()
        return self

    def kill(self, how=signal.SIGKILL):
        self.process.send_signal(how)
        self.process.wait()


class Mosquitto(Server):
    def __init__(self, folder, *lines, anonymous=True):
        super().__init__(folder)
        settings = [f"user {getpass.getuser()}", f"listener {self.port} 127.0.0.1"]
        settings += [f"allow_anonymous {str(anonymous).lower()}", *lines]
        (folder / "mosquitto.conf").write_text("\n".join(settings) + "\n")
        self.command = [program("mosquitto"), "-c", "mosquitto.conf"]


class TlsMosquitto(Mosquitto):
    """It also listens on ``tls_port``, with the certificate ``ca_file``."""

    def __init__(self, folder, *lines):
        folder.mkdir(parents=True, exist_ok=True)
        (self.ca_file, key), self.tls_port = certificate(folder), free_port()
        tls = f"listener {self.tls_port} 127.0.0.1", f"certfile {self.ca_file}", f"keyfile {key}"
        super().__init__(folder, *lines, *tls)


class Influxd(Server):
    def __init__(self, folder, *http_lines):
        super().__init__(folder)
        (folder / "influxdb.conf").write_text(
            f"reporting-disabled = true\nreporting-enabled = "
            f'false\nbind-address = "127.0.0.1:{free_port()}"\n'
            f'[meta]\ndir = "{folder}/meta"\n[data]\ndir = "{folder}/data"\nwal-dir = "{folder}/wal"\n'
            "[monitor]\nstore-enabled = false\n"
            f'[http]\nbind-address = "127.0.0.1:{self.port}"\nlog-enabled = false\n' + "\n".join(http_lines)
        )
        self.command = [program("influxd"), "run", "-config", "influxdb.conf"]

    def query(self, text, database="rampwatch", **more):
        """Rows as dicts with their tags, ``time`` in seconds and null fields left out."""
        form = urllib.parse.urlencode({"q": text, "db": database, "epoch": "ms", **more})
        with urllib.request.urlopen(f"{self.url}/query?{form}", b"") as answer:
            result = json.load(answer)["results"][0]
        if "database not found" in result.get("error", ""):
            return []
        assert "error" not in result, result["error"]
        return [
            series.get("tags", {})
            | {
                k: v / 1000 if k == "time" else v
                for k, v in zip(series["columns"], row, strict=True)
                if v is not None
            }
            for series in result.get("series", [])
            for row in series.get("values", [])
        ]


class Alertmanager(Server):
    def __init__(self, folder):
        super().__init__(folder)
        (folder / "alertmanager.yml").write_text("route: {receiver: none}\nreceivers: [{name: none}]\n")
        self.command = [
            program("prometheus-alertmanager"),
            "--config.file=alertmanager.yml",
            "--storage.path=data",
            "--cluster.listen-address=",
            f"--web.listen-address=127.0.0.1:{self.port}",
        ]

    def alerts(self):
        with urllib.request.urlopen(f"{self.url}/api/v2/alerts") as answer:
            return json.load(answer)
