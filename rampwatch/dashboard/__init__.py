"""The control-room page and its HTTP API."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def serve(service: Any, any_port: bool = False) -> Iterator[str]:
    yield "http://127.0.0.1:0/"


@contextmanager
def serve_overview(settings: Any, statuses: Callable[[], list[dict[str, Any]]]) -> Iterator[str]:
    yield "http://127.0.0.1:0/"


def summary(service: Any) -> dict[str, Any]:
    return {"site": service.config.site.name, "ok": service.health().ok}
