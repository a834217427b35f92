"""MQTT acknowledgements, which are sent once their messages are in the journal."""

from collections import deque

from rampwatch.connectors.mqtt.link import Link, Receipt
from rampwatch.stream.live.recorder import Recorder

_JOURNAL_TIMEOUT_S = {False: 0.1, True: 0.5}
"""How long acknowledgements wait for the journal under MQTT 3.1.1, and under 5 with its larger window."""


class Acknowledgements:
    """True while any is pending. Only the control thread may use it.

    A broker stops sending while too many are pending, so under the wall clock a slow disk is not waited for.
    """

    def __init__(self, link: Link, recorder: Recorder, wall_clock: bool) -> None:
        self._link, self._recorder, self._wall = link, recorder, wall_clock
        self._pending: deque[tuple[int, Receipt]] = deque()

    def __bool__(self) -> bool:
        return bool(self._pending)

    def add(self, number: int, receipt: Receipt) -> None:
        """Hold the acknowledgements for the messages of this journal entry."""
        self._pending.append((number, receipt))

    def send(self) -> None:
        """Send those that are due."""
        pending, recorder, link = self._pending, self._recorder, self._link
        if not pending:
            return
        is_slow = self._wall and recorder.lag_s > _JOURNAL_TIMEOUT_S[link.version_5]
        while pending and (is_slow or pending[0][0] <= recorder.number):
            link.acknowledge(pending.popleft()[1])
        link.flush()
