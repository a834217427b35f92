"""The routes of one site."""

import asyncio
import math
from collections.abc import Awaitable, Callable
from urllib.parse import urlencode

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from rampwatch.config import SiteConfig
from rampwatch.dashboard import history, stored
from rampwatch.dashboard.alerts import AlertRoutes
from rampwatch.dashboard.app import make_app
from rampwatch.dashboard.broadcast import Broadcast
from rampwatch.dashboard.compliance import ComplianceRoutes
from rampwatch.dashboard.control import ControlRoutes
from rampwatch.dashboard.live import sensor_view
from rampwatch.dashboard.metrics import SiteMetrics
from rampwatch.dashboard.report import sensor_report
from rampwatch.dashboard.review import ReviewRoutes
from rampwatch.dashboard.view import SiteView
from rampwatch.dashboard.wire import allow_only, as_json, instant, number
from rampwatch.stream.live.service import Service

MAX_POINTS = 4000
MAX_ROWS = 5000


class _SiteRoutes:
    """Starlette runs these in threads. Large reads run one at a time, to leave CPU time for control."""

    def __init__(self, view: SiteView) -> None:
        self._view, self._store = view, view.service.store
        self._turn = asyncio.Lock()
        self.routes = [
            Route("/api/site", self.site),
            Route("/api/status", lambda _: as_json(view.status())),
            Route("/api/tick", lambda _: as_json(view.tick())),
            Route("/api/report", lambda _: as_json(view.report())),
            Route("/api/sensor", self.sensor),
            Route("/api/sensor/report", self._in_turn(self.sensor_report)),
            Route("/api/history", self._in_turn(self.history)),
            *ReviewRoutes(view.service, self._in_turn).routes,
            Route("/api/rows", self._in_turn(self.measurements)),
            Route("/api/rows/{measurement}", self._in_turn(self.rows)),
        ]

    def _in_turn(self, read: Callable[[Request], Response]) -> Callable[[Request], Awaitable[Response]]:
        async def route(request: Request) -> Response:
            async with self._turn:
                return (
                    Response() if await request.is_disconnected() else await asyncio.to_thread(read, request)
                )

        return route

    def site(self, request: Request) -> Response:
        return as_json(self._view.description | {"may_change": request.state.may_change})

    @staticmethod
    def _sensor_index(config: SiteConfig, request: Request) -> int:
        allow_only(request, ("id",))
        if "id" not in request.query_params:
            raise HTTPException(400, "name the sensor with ?id=")
        if (index := config.sensors.index.get(request.query_params["id"])) is None:
            raise HTTPException(404, "there is no sensor with this id; /api/site lists them")
        return index

    def sensor(self, request: Request) -> Response:
        config, tick = self._view.config, self._view.service.tick
        return as_json(sensor_view(config, self._sensor_index(config, request), tick))

    def sensor_report(self, request: Request) -> Response:
        config = self._view.config
        index, results = self._sensor_index(config, request), self._view.results
        return as_json(results and sensor_report(config, results, index))

    def history(self, request: Request) -> Response:
        allow_only(request, ("span_s", "end", "points"))
        period_s = self._view.config.site.period_s
        span_s = number(request, "span_s", 900 * period_s, period_s, history.MAX_TICKS * period_s)
        points, end_s = int(number(request, "points", 1000, 10, MAX_POINTS)), instant(request, "end")
        if (end_s := self._view.last_s if end_s is None else end_s) is None:
            return as_json(None)
        return as_json(history.series(self._view.config, self._store, end_s, span_s, points))

    def measurements(self, _: Request) -> Response:
        return as_json({"measurements": self._store.measurements()})

    def rows(self, request: Request) -> Response:
        name, query = request.path_params["measurement"], request.query_params
        if (oldest := stored.first_piece(self._store, name)) is None:
            raise HTTPException(404, "the store has no row of this measurement; /api/rows lists those it has")
        allow_only(request, ("start", "end", "limit", "skip", *oldest.measurement.tags))
        start_s, end_s = instant(request, "start"), instant(request, "end")
        if start_s is None:
            start_s = (
                (self._view.last_s or 0.0) if end_s is None else end_s
            ) - self._view.config.estimators.window_s
        if (end_s := math.inf if end_s is None else end_s) < start_s:
            raise HTTPException(400, "end is before start")
        tags = {tag: query[tag] for tag in oldest.measurement.tags if tag in query}
        skip, limit = (
            int(number(request, "skip", 0, 0, 1e9)),
            int(number(request, "limit", 1000, 1, MAX_ROWS)),
        )
        found, rest = stored.rows(self._store, name, start_s, end_s, tags, skip, limit)
        following = rest and f"?{urlencode({**query, 'start': repr(rest[0]), 'skip': rest[1]})}"
        return as_json({"rows": found, "next": following})


def site_app(service: Service) -> Starlette:
    view = SiteView(service)
    broadcast = Broadcast(view.source)
    return make_app(
        "site.html",
        [
            *_SiteRoutes(view).routes,
            *AlertRoutes(service).routes,
            *ControlRoutes(service).routes,
            *ComplianceRoutes(service).routes,
        ],
        lambda: vars(service.health()),
        SiteMetrics(service, lambda: broadcast.streams),
        broadcast,
    )
