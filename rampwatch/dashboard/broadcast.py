"""Server-sent events, each encoded once however many pages are open."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager

from starlette.requests import Request
from starlette.responses import Response, StreamingResponse

from rampwatch.dashboard.wire import refusal

log = logging.getLogger(__name__)

MAX_STREAMS = 100
_POLL_S = 0.1

Source = Callable[[], Iterable[tuple[str, bytes]]]
"""Gives the name and JSON of each event that is due. It may block."""


class Broadcast:
    """Keeps only the latest event of each name, so a slow page skips some and holds nothing up.

    ``start`` makes a source whose first call gives every event. None is asked while no page is open.
    """

    def __init__(self, start: Callable[[], Source]) -> None:
        self._start = start
        self._latest: dict[str, bytes] = {}
        self._streams: set[asyncio.Event] = set()
        self._watched = asyncio.Event()

    @property
    def streams(self) -> int:
        return len(self._streams)

    @asynccontextmanager
    async def running(self, _: object) -> AsyncIterator[None]:
        """The app's lifespan."""
        task = asyncio.create_task(self._poll())
        yield
        task.cancel()

    async def route(self, request: Request) -> Response:
        if self.streams >= MAX_STREAMS:
            return refusal(503, f"{MAX_STREAMS} streams are open already; close a page")
        events = self._follow() if request.method == "GET" else iter(())
        return StreamingResponse(events, media_type="text/event-stream", headers={"X-Accel-Buffering": "no"})

    async def _follow(self) -> AsyncIterator[bytes]:
        sent: dict[str, bytes] = {}
        changed = asyncio.Event()
        self._streams.add(changed)
        self._watched.set()
        try:
            yield b"retry: 2000\n\n"
            while True:
                changed.clear()
                for name, event in list(self._latest.items()):
                    if sent.get(name) is not event:
                        sent[name] = event
                        yield event
                await changed.wait()
        finally:
            self._streams.discard(changed)

    async def _poll(self) -> None:
        while await self._watched.wait():
            source, failure = self._start(), ""
            while self._streams:
                try:
                    await self._send(source)
                except Exception as error:
                    # Pages show the silence as a lost connection.
                    if repr(error) != failure:
                        log.exception(
                            "the page's updates failed; this is a fault in Rampwatch, please report it"
                        )
                    source, failure = self._start(), repr(error)
                    self._latest.clear()
                await asyncio.sleep(_POLL_S)
            self._watched.clear()
            self._latest.clear()

    async def _send(self, source: Source) -> None:
        for name, data in await asyncio.to_thread(lambda: list(source())):
            self._latest[name] = b"event: %s\ndata: %s\n\n" % (name.encode(), data)
            for stream in self._streams:
                stream.set()
