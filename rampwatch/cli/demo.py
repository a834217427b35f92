"""``rampwatch demo``."""

from typing import Annotated

import typer


def demo(
    port: Annotated[int | None, typer.Option(min=0, max=65535, metavar="N", help="Port of the page.")] = None,
    seconds: Annotated[float | None, typer.Option(min=0, metavar="N", help="Stop after this long.")] = None,
) -> None:
    """Watch a simulated plant through a real broker, in the terminal and in the browser."""
    import logging
    import math
    import time

    print(
        "Simulated data: 96 polled inverters under drifting clouds, a late battery and a meter.", flush=True
    )

    from rampwatch.app.demo import running_demo
    from rampwatch.app.sites.runner import stop_on_signals
    from rampwatch.cli.live_view import live_view

    # The view shows the alerts.
    logging.getLogger("rampwatch").setLevel(logging.WARNING)
    logging.getLogger("rampwatch.connectors.store.alert_log").setLevel(logging.CRITICAL)
    stop = stop_on_signals()
    with running_demo(port) as (service, url):
        mqtt = service.config.mqtt
        print(f"Open {url} in a browser. The broker is at {mqtt.host}:{mqtt.port}. Ctrl-C stops.", flush=True)
        deadline = time.monotonic() + (math.inf if seconds is None else seconds)
        with live_view(service, url) as refresh:
            while not stop.wait(0.25) and not service.finished.is_set() and time.monotonic() < deadline:
                refresh()
