"""A site as a Ray actor. Ray places it, and starts it on another node when its node dies."""

import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from rampwatch.app.sites.overview import Restarts, down, load_shared
from rampwatch.app.sites.runner import Status, run_site
from rampwatch.config import SiteConfig
from rampwatch.core import logs
from rampwatch.core.errors import RampwatchError
from rampwatch.stream.live.faults import describe_crash

log = logging.getLogger(__name__)

_SENSORS_A_CORE = 10_000
_STOP_S = 180.0


@contextmanager
def connected(address: str) -> Iterator[None]:
    """Join a running cluster."""
    try:
        import ray
    except ImportError:
        raise RampwatchError("--ray needs Ray; in Rampwatch's folder, run: pip install '.[ray]'") from None
    host, _, port = address.rpartition("/")[2].rpartition(":")
    try:
        if port.isdecimal():
            # Ray itself would keep trying for many minutes.
            socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()
        ray.init(address=address, logging_level=logging.ERROR)
    except Exception as error:
        raise RampwatchError(
            f"can't join the Ray cluster at {address}: {error}; see docs/cluster.md"
        ) from None
    try:
        yield
    finally:
        ray.shutdown()


class SiteActor:
    """Runs the site from its constructor, since that is all Ray repeats after a node's death."""

    def __init__(self, config: SiteConfig, log_format: logs.LogFormat) -> None:
        import ray

        logs.start_logging(log_format, config.site.name)
        self._config, self._node = config, ray.get_runtime_context().get_node_id()
        self._status = down(config.site.name, "starting")
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._keep_running, daemon=True)
        self._thread.start()

    def status(self) -> Status:
        return self._status | {"node": f"{socket.gethostname()} {self._node[:8]}"}

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join()

    def _keep_running(self) -> None:
        restarts, name = Restarts(), self._config.site.name
        while not self._stopping.is_set():
            try:
                # This fails, and is retried, while the previous holder of the state folder is alive.
                run_site(self._config, self._stopping, lambda status: setattr(self, "_status", status))
            except Exception as error:
                problem = logs.redact(
                    str(error) if isinstance(error, RampwatchError) else describe_crash(error)
                )
                self._status = down(name, problem)
                self._stopping.wait(restarts.pause_s(name, problem))


class SiteOnCluster:
    """The handle on a site's actor. The site file is read here, once."""

    def __init__(self, path: Path, log_format: logs.LogFormat) -> None:
        import ray

        self.status = down(path.stem, "waiting for a node with room")
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._follow, daemon=True)
        try:
            config = load_shared(path)
        except RampwatchError as error:
            log.error("%s", error)
            self.status = down(path.stem, str(error))
            return
        if config.mqtt.embedded:
            log.warning(
                "%s has no [mqtt], so its broker moves with it and no other node can reach that", path
            )
        # Ray ends an actor without warning when its node stops, so only the broker can idle the battery.
        if config.control.last_will is None:
            config.control.last_will = True
        cores = min(round(0.1 + len(config.sensors) / _SENSORS_A_CORE, 2), 1)
        actor: Any = ray.remote(SiteActor)
        options = actor.options(num_cpus=cores, max_restarts=-1, scheduling_strategy="SPREAD")
        self._actor = options.remote(config, log_format)
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()

    def join(self) -> None:
        if self._thread.is_alive():
            self._thread.join()

    def _follow(self) -> None:
        import ray
        from ray.exceptions import GetTimeoutError, RayError

        asked = None
        while not self._stopping.wait(1.0):
            try:
                asked = asked or self._actor.status.remote()
                self.status, asked = ray.get(asked, timeout=5), None
            except RayError as error:
                asked = asked if isinstance(error, GetTimeoutError) else None
                if "node" in self.status:
                    log.error(
                        "%s does not answer; if its node has died, Ray starts it elsewhere",
                        self.status["site"],
                    )
                    self.status = down(
                        self.status["site"], "its node does not answer; waiting for Ray to move it"
                    )
        with suppress(RayError):
            ray.get(self._actor.stop.remote(), timeout=_STOP_S if "node" in self.status else 10)
        ray.kill(self._actor)
