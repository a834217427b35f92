"""The routes of the overview of several sites."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any

from starlette.applications import Starlette
from starlette.routing import Route

from rampwatch.dashboard.app import make_app
from rampwatch.dashboard.broadcast import Broadcast, Source
from rampwatch.dashboard.metrics import Status, StatusMetrics
from rampwatch.dashboard.wire import as_json, encode

_EVERY_S = 1.0


def _trouble(status: Status) -> str:
    problems = status.get("problems", {})
    return status.get("error") or "; ".join(f"{part}: {message}" for part, message in problems.items())


def overview_app(statuses: Callable[[], list[Status]], needs_token: bool) -> Starlette:
    def sites() -> dict[str, Any]:
        return {"sites": statuses(), "needs_token": needs_token}

    def health() -> dict[str, Any]:
        found = statuses()
        problems = {status["site"]: trouble for status in found if (trouble := _trouble(status))}
        return {"ok": bool(found) and all(status["ok"] for status in found), "problems": problems}

    def source() -> Source:
        sent_at = -math.inf

        def due() -> Iterator[tuple[str, bytes]]:
            nonlocal sent_at
            if time.monotonic() - sent_at >= _EVERY_S:
                sent_at = time.monotonic()
                yield "sites", encode(sites())

        return due

    routes = [Route("/api/sites", lambda _: as_json(sites()))]
    return make_app("overview.html", routes, health, StatusMetrics(statuses), Broadcast(source))
