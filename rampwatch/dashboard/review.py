"""The routes of the page ``review``: any stored period, with its alarms, its violations and its map."""

import math
from collections.abc import Awaitable, Callable
from datetime import date, timedelta
from typing import Any

import numpy as np
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import FileResponse, Response
from starlette.routing import Route

from rampwatch.core.iso_time import parse_iso
from rampwatch.dashboard import causes, history, past_alarms
from rampwatch.dashboard.app import STATIC
from rampwatch.dashboard.playback import Playback
from rampwatch.dashboard.wire import allow_only, as_json, instant, number
from rampwatch.stream.live.service import Service

MAX_POINTS = 4000
_SHOWN = (
    *("power_w", "meter_w", "estimate_w", "command_w", "unsent_w", "target_w", "battery_w", "soc"),
    *("ramp_w", "limit_w", "violation"),
)
_MARGIN_S, _MARGIN_TICKS = 300.0, 30
_SHORTEST_TICKS = 10
_MAX_MODES = 200

Reader = Callable[[Request], Response]


def _local_period(text: str, zone: str, margin_s: float) -> tuple[float, float, float | None]:
    """A whole day of the site's calendar; or the minutes around a time of its clock, and that time."""
    try:
        moment = parse_iso(text, zone)
        time_s, next_day_s = moment.timestamp(), (moment + timedelta(days=1)).timestamp()
    except (ValueError, OverflowError):
        raise HTTPException(400, "date must be like 2026-06-09, or 2026-06-09T10:00") from None
    try:
        date.fromisoformat(text)
    except ValueError:
        return time_s - margin_s, time_s + margin_s, time_s
    return time_s, next_day_s, None


def _add_series(columns: dict[str, np.ndarray]) -> None:
    """An estimate is never drawn as a measurement, nor a command that did not leave as one that did."""
    metered, unsent = columns["basis"] == "meter", columns["sent"] == 0
    columns["command_w"] = np.where(unsent, np.nan, columns["setpoint_w"])
    columns["unsent_w"] = np.where(unsent, columns["setpoint_w"], np.nan)
    columns["target_w"] = np.where(unsent, np.nan, columns["target_w"])
    columns["meter_w"] = np.where(metered, columns["output_w"], columns["meter_w"])
    columns["estimate_w"] = np.where(metered, np.nan, columns["output_w"])


class ReviewRoutes:
    """``in_turn`` wraps a reader as a route, so that reads of the store run one at a time."""

    def __init__(
        self, service: Service, in_turn: Callable[[Reader], Callable[[Request], Awaitable[Response]]]
    ) -> None:
        self._service = service
        self._kept: Playback | None = None
        self.routes = [
            Route("/review", lambda _: FileResponse(STATIC / "review.html")),
            Route("/api/review", in_turn(self.period)),
            Route("/api/review/map", in_turn(self.map)),
        ]

    @property
    def _playback(self) -> Playback:
        """The playback for the site file in force."""
        if self._kept is None or self._kept.config is not self._service.config:
            self._kept = Playback(self._service.config, self._service.store)
        return self._kept

    def map(self, request: Request) -> Response:
        allow_only(request, ("at",))
        if (time_s := instant(request, "at")) is None:
            raise HTTPException(400, "name the time with ?at=")
        return as_json(self._playback.reel(time_s))

    def period(self, request: Request) -> Response:
        allow_only(request, ("start", "end", "at", "date", "alert", "points"))
        config, store, log = self._service.config, self._service.store, self._service.alerts
        points, wanted = (
            int(number(request, "points", 1500, 10, MAX_POINTS)),
            request.query_params.get("alert"),
        )
        start_s, end_s, at_s = self._choose(request, store.last_tick_s())
        period = history.Period(config, store, end_s, end_s - start_s, points, causes.FIELDS)
        _add_series(period.columns)
        alarms = past_alarms.since(log, store, period.time_s(0))
        shown = past_alarms.overlapping(alarms.values(), start_s, end_s)
        alarm = alarms.get(wanted or "")
        return as_json(
            {
                "view": {"start": start_s, "end": end_s, "at": at_s},
                "stored": dict(zip(("first", "last"), store.extent_s(), strict=True)),
                "readings": {
                    "first": self._playback.readings.first_s(),
                    "reel_ticks": self._playback.reel_ticks,
                },
                **period.thinned(_SHOWN),
                **self._conditions(period),
                **causes.violations(config, period, alarms.values()),
                "alarm": alarm and alarm | {"acknowledged": log.acknowledgements().get(alarm["id"])},
                "alarms": past_alarms.most_severe(shown),
                "alarm_count": len(shown),
            }
        )

    def _choose(self, request: Request, last_s: float | None) -> tuple[float, float, float | None]:
        """The start and end of the period asked for, within what can be shown, and a moment to point at."""
        site, query = self._service.config.site, request.query_params
        start_s, end_s, at_s = (instant(request, name) for name in ("start", "end", "at"))
        margin_s = max(_MARGIN_S, _MARGIN_TICKS * site.period_s)
        if (start_s is None) != (end_s is None):
            raise HTTPException(400, "give both start and end, or neither")
        if start_s is not None and end_s is not None:
            if end_s <= start_s:
                raise HTTPException(400, "end must be after start")
        elif "date" in query:
            start_s, end_s, at_s = _local_period(query["date"], site.timezone, margin_s)
        else:
            start_s, end_s, at_s = self._around(query.get("alert"), at_s, margin_s, last_s or 0.0)
        span_s = min(max(end_s - start_s, _SHORTEST_TICKS * site.period_s), history.MAX_TICKS * site.period_s)
        start_s += (end_s - start_s - span_s) / 2
        return round(start_s, 3), round(start_s + span_s, 3), at_s

    def _around(
        self, alert: str | None, at_s: float | None, margin_s: float, last_s: float
    ) -> tuple[float, float, float | None]:
        """The minutes around an alarm or a time; with neither, the last that were stored."""
        service, since_s = self._service, -math.inf if at_s is None else at_s - margin_s
        alarm = past_alarms.since(service.alerts, service.store, since_s).get(alert) if alert else None
        if at_s is None and alarm:
            at_s = alarm.get("raised_s", alarm["start_s"])
        if at_s is None:
            return last_s - 6 * margin_s, last_s, None
        start_s = end_s = at_s
        if alarm:
            # All of a short incident, and of a long one what lies near the time asked for.
            ended_s = last_s if alarm["end_s"] is None else alarm["end_s"]
            start_s = min(max(alarm["start_s"], at_s - 3 * margin_s), at_s)
            end_s = max(min(ended_s - margin_s / 2, at_s + 3 * margin_s), at_s)
        return start_s - margin_s, end_s + margin_s, at_s

    def _conditions(self, period: history.Period) -> dict[str, Any]:
        """How long the output was measured or modelled, and when the mode was not auto."""
        columns = {name: values[period.lead_in :] for name, values in period.columns.items()}
        period_s, metered = self._service.config.site.period_s, columns["basis"] == "meter"
        modes = [
            {"mode": mode, "start_s": period.time_s(first), "end_s": period.time_s(last)}
            for mode, ticks in causes.in_other_modes(columns).items()
            for first, last in causes.stretches(ticks)[:_MAX_MODES] + period.lead_in
        ]
        return {
            "metered_s": round(int(metered.sum()) * period_s, 6),
            "estimated_s": round(np.count_nonzero(~np.isnan(columns["estimate_w"])) * period_s, 6),
            "modes": sorted(modes, key=lambda stretch: stretch["start_s"]),
        }
