"""What a site's app and the overview's have in common."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder
from prometheus_client.registry import Collector
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import FileResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from rampwatch.core.errors import RampwatchError
from rampwatch.core.logs import redact
from rampwatch.dashboard.broadcast import Broadcast
from rampwatch.dashboard.wire import as_json, refusal

STATIC = Path(__file__).parent / "static"
_PLAINER = {
    "Not Found": "there is no such route; docs/api.md lists them",
    "Method Not Allowed": "this route does not take that method; the header Allow names those it does",
}


async def _refuse(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        answer = refusal(error.status_code, _PLAINER.get(error.detail, error.detail))
        answer.headers.update(error.headers or {})
        return answer
    return refusal(503, redact(str(error)))


def make_app(
    page: str,
    routes: Sequence[Route],
    health: Callable[[], dict[str, Any]],
    metrics: Collector,
    broadcast: Broadcast,
) -> Starlette:
    """``routes``, the page and its files, its events, /healthz and /metrics. ``health`` gives ``ok``."""
    registry = CollectorRegistry(auto_describe=False)
    registry.register(metrics)

    async def index(_: Request) -> Response:
        return FileResponse(STATIC / page)

    async def healthz(request: Request) -> Response:
        found = health()
        return as_json(found if request.state.trusted else {"ok": found["ok"]}, 200 if found["ok"] else 503)

    def scrape(request: Request) -> Response:
        write, media_type = choose_encoder(request.headers.get("accept", ""))
        return Response(write(registry), headers={"Content-Type": media_type})

    return Starlette(
        routes=[
            Route("/", index),
            Route("/healthz", healthz),
            Route("/metrics", scrape),
            Route("/api/events", broadcast.route),
            *routes,
            Mount("/static", StaticFiles(directory=STATIC)),
        ],
        exception_handlers={HTTPException: _refuse, RampwatchError: _refuse},
        lifespan=broadcast.running,
    )
