"""The routes that change how the plant is run: its operating mode, and its settings."""

import asyncio
from collections.abc import Callable
from typing import Any, TypeVar

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from rampwatch.core.errors import RampwatchError
from rampwatch.core.logs import redact
from rampwatch.dashboard.alerts import Remark
from rampwatch.dashboard.status import operation_view
from rampwatch.dashboard.wire import as_json, read_json
from rampwatch.stream.live.service import Service

_Wish = TypeVar("_Wish", bound=Remark)


class _Mode(Remark):
    operating_mode: str
    setpoint_w: float | None = None
    duration_s: float | None = None


class ControlRoutes:
    """The service checks each request, and writes the audit trail."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self.routes = [
            Route("/api/control", self.control, methods=["POST"]),
            Route("/api/reload", self.reload, methods=["POST"]),
        ]

    async def control(self, request: Request) -> Response:
        def work(wish: _Mode) -> dict[str, Any]:
            self._service.set_mode(
                wish.operating_mode, wish.by, wish.comment, wish.setpoint_w, wish.duration_s
            )
            return operation_view(self._service)

        return await self._change(request, _Mode, work)

    async def reload(self, request: Request) -> Response:
        return await self._change(
            request, Remark, lambda wish: {"changes": self._service.reload(wish.by, wish.comment)}
        )

    async def _change(self, request: Request, kind: type[_Wish], work: Callable[[_Wish], Any]) -> Response:
        if not (self._service.config.dashboard.allow_control and request.state.may_change):
            raise HTTPException(403, "this needs allow_control = true under [dashboard], and a restart")
        wish = await read_json(request, kind)
        try:
            return as_json(await asyncio.to_thread(work, wish))
        except RampwatchError as error:
            raise HTTPException(400, redact(str(error))) from None
