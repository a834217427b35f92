"""One site's service and page, in this process."""

import gc
import logging
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from rampwatch.config import SiteConfig
from rampwatch.connectors.samples import Samples
from rampwatch.stream.live.service import Service

log = logging.getLogger(__name__)

Status = dict[str, Any]
"""A site's row on the overview page: see ``dashboard.summary``."""


def stop_on_signals() -> threading.Event:
    """An event that SIGTERM, SIGHUP and Ctrl-C set. A second Ctrl-C ends the process at once."""
    stop = threading.Event()

    def handle(number: int, _: object) -> None:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        # The handler may have interrupted a wait that holds the event's lock.
        threading.Thread(target=stop.set).start()

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, handle)
    return stop


@contextmanager
def running(
    config: SiteConfig, past: Iterable[Samples] = (), simulated: bool = False, any_port: bool = False
) -> Iterator[tuple[Service, str | None]]:
    """Yields the service and its page's address. After it stops, raises the error that ended it, if any."""
    from threadpoolctl import threadpool_limits

    from rampwatch.dashboard import serve

    # The control thread shares the GIL with the others, and by default waits 5 ms for each turn.
    sys.setswitchinterval(0.0005)
    service = Service(config, past)
    service.simulated = simulated
    with ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))
        stack.enter_context(service)
        url = stack.enter_context(serve(service, any_port)) if config.dashboard.enabled else None
        # A full collection would go through all the libraries' objects, and hold up a set-point.
        gc.freeze()
        stack.callback(gc.unfreeze)
        yield service, url
    if service.error:
        raise service.error


def run_site(config: SiteConfig, stop: threading.Event, tell: Callable[[Status], None] | None = None) -> None:
    """Run until ``stop`` is set. One of several sites gives ``tell``, which gets its status every second."""
    from rampwatch.dashboard import summary

    with running(config, any_port=tell is not None) as (service, url):
        log.info("watching %d sensors%s", len(config.sensors), f"; the page is at {url}" * bool(url))
        told_at = 0.0
        while not stop.wait(0.1) and not service.finished.is_set():
            if tell and time.monotonic() - told_at >= 1:
                told_at = time.monotonic()
                tell(summary(service) | {"url": url})
        log.info("stopping")
