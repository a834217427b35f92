"""The embedded broker: amqtt on loopback, in a process of its own so that it can't slow control."""

import asyncio
import logging
import os
import signal
import socket
import subprocess
import sys
import threading
from typing import TYPE_CHECKING, Self

from rampwatch.core.errors import RampwatchError

if TYPE_CHECKING:
    from rampwatch.config import SiteConfig


def is_free(host: str, port: int) -> bool:
    """Whether a server could listen there."""
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except OSError:
        return False
    return True


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


def running_port(config: "SiteConfig") -> int:
    """The port of the site's broker. An embedded one may have had to take another than was asked for."""
    from rampwatch.connectors.store.folder import read_owner

    owner = read_owner(config.site.state_dir) if config.mqtt.embedded else {}
    return int(owner.get("broker_port", config.mqtt.port))


class EmbeddedBroker:
    """Starts at once and ends with this process, however that ends. It keeps nothing on disk."""

    def __init__(self, host: str, port: int) -> None:
        self.host, self.port = host, port or free_port()
        self._process = self._spawn()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def wait_until_listening(self) -> None:
        assert self._process.stdout
        if (line := self._process.stdout.readline().strip()) != "ready":
            raise RampwatchError(
                f"the embedded broker can't listen on {self.host}:{self.port} ({line or 'it ended'}); "
                "choose another port under [mqtt]"
            )

    def revive(self) -> bool:
        """Start it again if it has died, and say whether it had."""
        if self._process.poll() is None:
            return False
        self.stop()
        self._process = self._spawn()
        return True

    def stop(self) -> None:
        self._process.kill()
        self._process.communicate()

    def _spawn(self) -> subprocess.Popen[str]:
        command = [sys.executable, "-m", __name__, self.host, str(self.port)]
        return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


async def _serve(host: str, port: int) -> None:
    from amqtt.broker import Broker

    config = {
        "listeners": {
            "default": {"type": "tcp", "bind": f"[{host}]:{port}" if ":" in host else f"{host}:{port}"}
        },
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }
    try:
        await Broker(config).start()
    except Exception as error:
        print(error.__cause__ or error, flush=True)
        return
    print("ready", flush=True)
    await asyncio.Event().wait()


def _end_with_parent() -> None:
    sys.stdin.read()
    os._exit(0)


if __name__ == "__main__":
    # A signal to the whole process group must leave the service time to send its last zero.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    logging.disable()
    threading.Thread(target=_end_with_parent, daemon=True).start()
    asyncio.run(_serve(sys.argv[1], int(sys.argv[2])))
    os._exit(1)
