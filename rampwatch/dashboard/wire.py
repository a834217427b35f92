"""JSON out, and checked input in."""

import math
from collections.abc import Collection
from datetime import datetime
from typing import Any, TypeVar

import msgspec
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

_Body = TypeVar("_Body")
MAX_BODY_BYTES = 16_384
_LATEST_S = 253_402_300_799

encode = msgspec.json.Encoder(enc_hook=lambda value: value.tolist()).encode
"""Takes numpy's arrays and scalars too. NaN and infinity become null."""


def as_json(value: Any, status: int = 200) -> Response:
    """``value`` may be encoded already."""
    return Response(
        value if isinstance(value, bytes) else encode(value), status, media_type="application/json"
    )


def refusal(status: int, message: str) -> Response:
    return as_json({"error": message}, status)


async def read_body(request: Request) -> bytes:
    body = b""
    async for piece in request.stream():
        body += piece
        if len(body) > MAX_BODY_BYTES:
            raise HTTPException(413, f"the body is longer than {MAX_BODY_BYTES} bytes")
    return body


async def read_json(request: Request, kind: type[_Body]) -> _Body:
    """The body as ``kind``. An empty one counts as ``{}``."""
    try:
        return msgspec.json.decode(await read_body(request) or b"{}", type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise HTTPException(400, f"the body is not the JSON this route takes: {error}") from None


def allow_only(request: Request, names: Collection[str]) -> None:
    """Refuse other query parameters: a misspelt filter must not pass for none."""
    for name in request.query_params:
        if name not in names:
            raise HTTPException(400, f"there is no parameter {name[:50]!r}; use {', '.join(names)}")


def number(request: Request, name: str, default: float, least: float, most: float) -> float:
    """A query parameter within bounds."""
    try:
        value = float(request.query_params.get(name, default))
    except ValueError:
        value = math.nan
    if not least <= value <= most:
        raise HTTPException(400, f"{name} must be a number from {least:.12g} to {most:.12g}")
    return value


def instant(request: Request, name: str) -> float | None:
    """A query parameter in epoch seconds or ISO 8601; None if it is left out."""
    if (text := request.query_params.get(name)) is None:
        return None
    try:
        time_s = float(text)
    except ValueError:
        try:
            parsed = datetime.fromisoformat(text)
            time_s = parsed.timestamp() if parsed.tzinfo else math.nan
        except ValueError:
            time_s = math.nan
    if not abs(time_s) <= _LATEST_S:
        raise HTTPException(
            400, f"{name} must be epoch seconds, or a time with its zone such as 2026-06-09T10:00:00Z"
        )
    return time_s
