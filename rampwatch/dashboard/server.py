"""Binding a port, and serving an app on it from a thread."""

import asyncio
import errno
import ipaddress
import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from starlette.types import ASGIApp

from rampwatch.config.services import DashboardSection
from rampwatch.core.errors import RampwatchError

log = logging.getLogger(__name__)

_MAX_CONNECTIONS = 400


class _Server(uvicorn.Server):
    async def main_loop(self) -> None:
        # uvicorn's own wakes ten times a second, which is a tenth of an idle site's CPU.
        while not await self.on_tick(0):
            await asyncio.sleep(0.3)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        # A stream never ends by itself, and a sleeping browser would not even read its end.
        for server in self.servers:
            server.close()
        for connection in list(self.server_state.connections):
            connection.transport.abort()
        await super().shutdown(sockets)


def is_every_address(host: str) -> bool:
    """Whether ``host`` is 0.0.0.0 or its like."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_unspecified
    except ValueError:
        return not host


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    return socket.create_server((host.strip("[]"), port), family=family)


def _bind(settings: DashboardSection, any_port: bool) -> socket.socket:
    host, port = settings.host, settings.port
    try:
        return _listen(host, port)
    except (OSError, TypeError) as error:
        if getattr(error, "errno", None) != errno.EADDRINUSE:
            raise RampwatchError(
                f"the page can't listen on {host}:{port}: {error}; "
                "choose an address of this machine and a port above 1023"
            ) from None
    if "port" in settings.model_fields_set and not any_port:
        raise RampwatchError(
            f"the page's port {port} is taken; stop what uses it, "
            "or choose another with --port or [dashboard] port"
        )
    listener = _listen(host, 0)
    log.warning("port %d is taken, so the page is on port %d", port, listener.getsockname()[1])
    return listener


def _url(host: str, port: int) -> str:
    if is_every_address(host):
        host = "::1" if ":" in host else "127.0.0.1"
    return f"http://[{host.strip('[]')}]:{port}/" if ":" in host else f"http://{host}:{port}/"


@contextmanager
def serving(app: ASGIApp, settings: DashboardSection, any_port: bool) -> Iterator[str]:
    """Yields the address once requests are answered."""
    config = uvicorn.Config(
        app,
        loop="asyncio",
        http="h11",
        ws="none",
        lifespan="on",
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        limit_concurrency=_MAX_CONNECTIONS,
        timeout_graceful_shutdown=5,
    )
    server = _Server(config)
    with _bind(settings, any_port) as listener:
        url = _url(settings.host, listener.getsockname()[1])
        thread = threading.Thread(target=server.run, args=([listener],), name="dashboard", daemon=True)
        thread.start()
        try:
            while not server.started:
                thread.join(0.01)
                if not thread.is_alive():
                    raise RampwatchError("the page's server did not start; the log says why")
            yield url
        finally:
            server.should_exit = True
            thread.join(10.0)
