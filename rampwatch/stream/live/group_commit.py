"""Decides when the journal's waiting entries are committed together."""

import threading
import time
from collections import deque
from typing import Generic, TypeVar

GATHER_S = 0.02
"""The longest that an entry waits for others to join it."""
MOST_ITEMS = 500
FEWEST_MESSAGES, MOST_MESSAGES = 10, 128
"""The bounds on how many messages make a group due.

Its acknowledgements leave together, and the broker reads them all before a command that follows.
"""
_REST_S = 0.25

_Item = TypeVar("_Item")


class GroupCommit(Generic[_Item]):
    """One thread calls ``put``. Another calls ``take``, commits the group, and calls ``release``.

    A broker stops sending once its window of unacknowledged messages is full, and does not say how large
    that is. So a group is also due once as many messages wait as the broker has been seen to allow.
    """

    def __init__(self) -> None:
        self._waiting: deque[tuple[_Item, int, float]] = deque()
        self._begun, self._due = threading.Event(), threading.Event()
        self._window = FEWEST_MESSAGES
        self._received = self._taken = self._released = 0
        """Running counts of the messages that need an acknowledgement."""

    def __len__(self) -> int:
        return len(self._waiting)

    def put(self, item: _Item, unacknowledged: int = 0) -> None:
        """It wakes the other thread only when that has work, since the two share the interpreter."""
        self._received += unacknowledged
        self._waiting.append((item, unacknowledged, time.monotonic()))
        self._window = min(max(self._window, self._received - self._released), MOST_MESSAGES)
        if self._received - self._taken >= self._window or len(self._waiting) >= MOST_ITEMS:
            self._due.set()
        if not self._begun.is_set():
            self._begun.set()

    def take(self) -> list[_Item]:
        """Wait until a group is due. It is empty if nothing has come for a while."""
        waiting = self._waiting
        self._begun.clear()  # Before looking, so that a ``put`` in between is not missed.
        if not waiting:
            self._begun.wait(_REST_S)
        if not waiting:
            return []
        is_early = self._due.wait(waiting[0][2] + GATHER_S - time.monotonic())
        self._due.clear()
        group = [waiting.popleft() for _ in range(min(len(waiting), MOST_ITEMS))]
        messages = sum(unacknowledged for _, unacknowledged, _ in group)
        self._taken += messages
        if len(group) == MOST_ITEMS:
            self._due.set()
        elif not is_early and messages >= FEWEST_MESSAGES:
            # The broker may have stalled at this many.
            self._window = messages
        return [item for item, _, _ in group]

    def release(self) -> None:
        """Call just before the messages taken so far may be acknowledged."""
        self._released = self._taken
