"""The control-room page and its HTTP API."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from rampwatch.config.services import DashboardSection
from rampwatch.dashboard.access import Guard
from rampwatch.dashboard.overview_app import overview_app
from rampwatch.dashboard.server import serving
from rampwatch.dashboard.site_app import site_app
from rampwatch.dashboard.status import summary
from rampwatch.stream.live.service import Service

__all__ = ["serve", "serve_overview", "summary"]


def serve(service: Service, any_port: bool = False) -> AbstractContextManager[str]:
    """Serve a started service's page from a thread, and yield its address.

    If the port is taken, a free one is used: always with ``any_port``, else only for the default port.
    """
    settings = service.config.dashboard
    return serving(Guard(site_app(service), settings), settings, any_port)


def serve_overview(
    settings: DashboardSection, statuses: Callable[[], list[dict[str, Any]]]
) -> AbstractContextManager[str]:
    """The same for the overview. ``statuses`` gives each site's ``summary`` and ``url``, or its ``error``."""
    return serving(Guard(overview_app(statuses, settings.token is not None), settings), settings, False)
