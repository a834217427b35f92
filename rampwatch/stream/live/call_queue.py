"""Calls that other threads have the control thread make between two journal entries."""

import socket
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from rampwatch.core.errors import RampwatchError

_CHUNK = 4096


class CallQueue:
    """Any thread may ``call`` and ``wake``. The control thread waits on ``wakeup`` and calls ``serve``."""

    def __init__(self) -> None:
        self._calls: deque[tuple[Callable[[], Any], Future[Any]]] = deque()
        self.wakeup, self._waker = socket.socketpair()
        self.wakeup.setblocking(False)
        self._waker.setblocking(False)
        self._was_woken = False

    def call(self, work: Callable[[], Any], timeout_s: float) -> Any:
        """Return what ``work`` returns. If it has not started in time, cancel it and raise RampwatchError."""
        done: Future[Any] = Future()
        self._calls.append(call := (work, done))
        self.wake()
        with suppress(TimeoutError):
            return done.result(timeout_s)
        if not done.cancel():
            return done.result()
        with suppress(ValueError):
            self._calls.remove(call)
        raise RampwatchError("control does not answer, so nothing has changed; see the service's health")

    def wake(self) -> None:
        """Make ``wakeup`` readable."""
        with suppress(OSError):
            self._waker.send(b"\0")
        self._was_woken = True  # Only now, or the byte could come after the ``clear_wakeup`` meant for it.

    def clear_wakeup(self) -> None:
        if self._was_woken:
            self._was_woken = False
            with suppress(BlockingIOError):
                while len(self.wakeup.recv(_CHUNK)) == _CHUNK:
                    pass

    def serve(self) -> None:
        """Make the waiting calls. An exception goes to the thread that asked."""
        while self._calls:
            work, done = self._calls.popleft()
            if done.set_running_or_notify_cancel():
                try:
                    done.set_result(work())
                except Exception as error:
                    done.set_exception(error)

    def close(self) -> None:
        self.wakeup.close()
        self._waker.close()
