"""Open alarms and events, and what operators say about them."""

import asyncio
import heapq
from collections.abc import Callable
from itertools import islice
from typing import Annotated, Any, TypeVar

import msgspec
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from rampwatch.config import SiteConfig
from rampwatch.config.alerts import SEVERITIES, rules_in_force
from rampwatch.connectors.store.alert_log import Alert
from rampwatch.connectors.store.database import StoreError
from rampwatch.dashboard.wire import allow_only, as_json, number, read_json
from rampwatch.stream.live.service import Service
from rampwatch.stream.live.supervisor import CONTROL_LOST

MAX_OPEN = 100
MAX_RECENT = 10
_SEARCHED = 2000
"""How far back in the log the recent ones are looked for."""
MAX_SILENCES = 200
LONGEST_SILENCE_S = 30 * 86_400
_Result = TypeVar("_Result")


class Remark(msgspec.Struct, forbid_unknown_fields=True, kw_only=True):
    """Who makes a change, and why."""

    by: Annotated[str, msgspec.Meta(max_length=100)] = ""
    comment: Annotated[str, msgspec.Meta(max_length=500)] = ""


class _Silence(Remark):
    duration_s: Annotated[float, msgspec.Meta(gt=0, le=LONGEST_SILENCE_S)]
    name: str | None = None
    sensor: Annotated[str, msgspec.Meta(min_length=1, max_length=500)] | None = None


def rule_names(config: SiteConfig) -> list[str]:
    """The site file's rules, and the one that every site has."""
    return list(dict.fromkeys(rule.name for rule in (*rules_in_force(config.alerts), CONTROL_LOST)))


def _is_alarm(alert: Alert) -> bool:
    return bool(alert["severity"] != "info")


def alerts_view(service: Service) -> dict[str, Any]:
    """Open and ended incidents: all together, and as alarms and events. Also the silences in force."""
    log, incidents = service.alerts, service.incidents
    seen, logged = log.acknowledgements(), log.after(log.last_number - _SEARCHED)

    def urgency(incident: Alert) -> tuple[Any, ...]:
        is_seen, severity = incident["id"] in seen, SEVERITIES.index(incident["severity"])
        return not _is_alarm(incident), is_seen, -severity, -incident["start_s"]

    def listing(is_wanted: Callable[[Alert], bool]) -> dict[str, Any]:
        wanted = list(filter(is_wanted, incidents))
        shown = heapq.nsmallest(MAX_OPEN, wanted, urgency)
        ended = (alert for alert in reversed(logged) if alert["state"] == "resolved" and is_wanted(alert))
        return {
            "open": [i | {"acknowledged": seen.get(i["id"]), "silenced": log.is_silenced(i)} for i in shown],
            "open_count": len(wanted),
            "recent": [
                alert | {"acknowledged": seen.get(alert["id"])} for alert in islice(ended, MAX_RECENT)
            ],
        }

    return listing(lambda _: True) | {
        "alarms": listing(_is_alarm),
        "events": listing(lambda alert: not _is_alarm(alert)),
        "silences": log.silences(),
        "last_audit_number": log.trail.last_number,
    }


async def _change(work: Callable[[], _Result]) -> _Result:
    """Make a change that waits for the disk."""
    try:
        return await asyncio.to_thread(work)
    except StoreError as error:
        raise HTTPException(507, f"this holds for now, but a restart would lose it: {error}") from None


class AlertRoutes:
    """Each change answers with the alerts as they then stand."""

    def __init__(self, service: Service) -> None:
        self._service, self._log = service, service.alerts
        self.routes = [
            Route("/api/alerts", self.current),
            Route("/api/alerts/log", self.log),
            Route("/api/alerts/{id}/acknowledge", self.acknowledge, methods=["POST"]),
            Route("/api/silences", self.silence, methods=["POST"]),
            Route("/api/silences/{id}", self.end_silence, methods=["DELETE"]),
            Route("/api/audit", self.audit),
        ]

    def current(self, _: Request) -> Response:
        return as_json(alerts_view(self._service))

    def log(self, request: Request) -> Response:
        allow_only(request, ("after", "limit"))
        after, limit = int(number(request, "after", 0, 0, 1e12)), int(number(request, "limit", 100, 1, 1000))
        return as_json({"alerts": self._log.after(after)[:limit], "last_number": self._log.last_number})

    def audit(self, request: Request) -> Response:
        allow_only(request, ("after", "limit"))
        trail, limit = self._log.trail, int(number(request, "limit", 100, 1, 1000))
        after = int(number(request, "after", max(trail.last_number - limit, 0), 0, 1e12))
        return as_json({"entries": trail.after(after)[:limit], "last_number": trail.last_number})

    async def acknowledge(self, request: Request) -> Response:
        remark, wanted = await read_json(request, Remark), request.path_params["id"]

        def work() -> dict[str, Any]:
            # The page can know of an incident a moment before the log does.
            logged = self._log.last_number
            if any(incident["id"] == wanted for incident in self._service.incidents) and all(
                alert["id"] != wanted for alert in self._log.firing()
            ):
                self._log.after(logged, timeout_s=2.0)
            try:
                self._log.acknowledge(wanted, remark.by, remark.comment)
            except KeyError:
                raise HTTPException(404, "there is no alert with this id; /api/alerts lists them") from None
            return alerts_view(self._service)

        return as_json(await _change(work))

    async def silence(self, request: Request) -> Response:
        wish, rules = await read_json(request, _Silence), rule_names(self._service.config)
        if wish.name is not None and wish.name not in rules:
            raise HTTPException(400, f"name: there is no such alert rule; this site has {', '.join(rules)}")
        if len(self._log.silences()) >= MAX_SILENCES:
            raise HTTPException(409, f"{MAX_SILENCES} silences are in force already; end one first")

        def work() -> dict[str, Any]:
            made = self._log.silence(wish.name, wish.sensor, wish.duration_s, wish.by, wish.comment)
            return {"id": made} | alerts_view(self._service)

        return as_json(await _change(work), 201)

    async def end_silence(self, request: Request) -> Response:
        remark = await read_json(request, Remark)

        def work() -> dict[str, Any]:
            try:
                self._log.end_silence(int(request.path_params["id"]), remark.by, remark.comment)
            except (KeyError, ValueError):
                raise HTTPException(
                    404, "no silence with this id is in force; /api/alerts lists them"
                ) from None
            return alerts_view(self._service)

        return as_json(await _change(work))
