"""The routes of the compliance statement."""

import asyncio
from collections.abc import Awaitable, Callable
from datetime import date, timedelta

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response
from starlette.routing import Route

from rampwatch.dashboard.statement import STYLE_SOURCE, empty_page, statement_csv, statement_page
from rampwatch.dashboard.wire import allow_only
from rampwatch.stream.compliance.statement import NoScansError, Statement
from rampwatch.stream.compliance.stored import StoredScans
from rampwatch.stream.live.service import Service

_POLICY = (
    "default-src 'none'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'; "
    f"img-src 'self'; style-src {STYLE_SOURCE}"
)
_HOME = {"← Site": "./"}


class ComplianceRoutes:
    """Statements are computed in a thread, one at a time, to leave CPU time for control."""

    def __init__(self, service: Service) -> None:
        self._service, self._turn = service, asyncio.Lock()
        self.routes = [
            Route("/compliance", self._in_turn(self.page)),
            Route("/compliance.csv", self._in_turn(self.csv)),
        ]

    def _in_turn(self, answer: Callable[[Request], Response]) -> Callable[[Request], Awaitable[Response]]:
        async def route(request: Request) -> Response:
            async with self._turn:
                is_gone = await request.is_disconnected()
                return Response() if is_gone else await asyncio.to_thread(answer, request)

        return route

    def page(self, request: Request) -> Response:
        try:
            statement, stored_days = self._statement(request)
            html = statement_page(statement, _links(statement, stored_days, request.url.query))
        except NoScansError as error:
            html = empty_page(self._service.config.site.name, str(error), _HOME | {"Latest": "compliance"})
        return HTMLResponse(html, headers={"Content-Security-Policy": _POLICY})

    def csv(self, request: Request) -> Response:
        try:
            text = statement_csv(self._statement(request)[0])
        except NoScansError as error:
            raise HTTPException(404, str(error)) from None
        headers = {"Content-Disposition": 'attachment; filename="compliance.csv"'}
        return Response(text, headers=headers, media_type="text/csv")

    def _statement(self, request: Request) -> tuple[Statement, tuple[date, date]]:
        """With no days asked for, that of the latest month. Also the first and last day that have scans."""
        allow_only(request, ("from", "to"))
        first, last = _day(request, "from"), _day(request, "to")
        stored = StoredScans(self._service.config)
        oldest, newest = stored.days()
        if not request.query_params and oldest < newest.replace(day=1):
            first = newest.replace(day=1)
        return stored.statement(first, last), (oldest, newest)


def _day(request: Request, name: str) -> date | None:
    """An empty one is left out, as a form sends it."""
    try:
        return date.fromisoformat(text) if (text := request.query_params.get(name)) else None
    except ValueError:
        raise HTTPException(400, f"{name} must be a day such as 2026-06-09") from None


def _links(statement: Statement, stored_days: tuple[date, date], query: str) -> dict[str, str]:
    (first, last), (oldest, newest) = statement.days, stored_days

    def month_of(day: date) -> str:
        start = day.replace(day=1)
        end = (start + timedelta(days=31)).replace(day=1) - timedelta(days=1)
        return f"compliance?from={start if start > oldest else ''}&to={end if end < newest else ''}"

    links = dict(_HOME)
    if oldest < first:
        links["‹ Earlier"] = month_of(first - timedelta(days=1))
    if last < newest:
        links["Later ›"] = month_of(last + timedelta(days=1))
    if len(links) > len(_HOME):
        links["All"] = "compliance?from=&to="
    return links | {"CSV": f"compliance.csv?{query}".rstrip("?")}
