"""Keeps the broker's subscriptions equal to those that are wanted."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from paho.mqtt.client import Client

# AWS IoT takes no more in one request.
_FILTERS_A_PACKET = 8
_HEAD_BYTES, _BYTES_A_FILTER = 8, 3


class Subscriptions:
    """Needed filters bring readings. Optional ones bring echoes, and may be refused with no harm done."""

    def __init__(self, former: Iterable[str]) -> None:
        self._held = set(former)
        """What the broker's session may have."""
        self._needed: Mapping[str, int] = {}
        self._asked: dict[str, int] = {}
        self._subscribing: dict[int | None, list[str]] = {}
        self._unsubscribing: dict[int | None, list[str]] = {}
        self._refused: set[str] = set()
        self._hang_ups = 0
        self.granted_qos = 1
        """0 if the broker gave that to a filter that asked for 1."""

    @property
    def answered(self) -> bool:
        """Whether the broker has answered for every needed filter."""
        return not any(batch[0] in self._needed for batch in self._subscribing.values())

    @property
    def refused(self) -> list[str]:
        return sorted(name for name in self._refused if name in self._needed)

    def align(
        self, client: Client, needed: Mapping[str, int], optional: Iterable[str], packet_bytes: int
    ) -> None:
        """Subscribe to new filters before dropping old ones, so that no reading is lost in between."""
        self._needed = needed
        extra = {name: 0 for name in optional if name not in needed and self._hang_ups < 2}
        for group in (needed, extra):
            new = [name for name, qos in group.items() if self._asked.get(name) != qos]
            for batch in _batches(new, packet_bytes):
                self._subscribing[client.subscribe([(name, group[name]) for name in batch])[1]] = batch
        self._asked = {**needed, **extra}
        for batch in _batches(sorted(self._held - self._asked.keys()), packet_bytes):
            self._unsubscribing[client.unsubscribe(batch)[1]] = batch
        self._held = set(self._asked)

    def may_hold(self, name: str) -> None:
        """Have the next ``align`` give up this filter, unless it is wanted."""
        self._held.add(name)

    def on_suback(self, mid: int, reasons: Sequence[Any]) -> None:
        for name, reason in zip(self._subscribing.pop(mid, []), reasons, strict=False):
            if name not in self._needed:
                self._hang_ups *= bool(self._subscribing)
            elif reason.is_failure:
                self._refused.add(name)
            else:
                self._refused.discard(name)
                if reason.value < self._needed[name]:
                    self.granted_qos = reason.value

    def on_unsuback(self, mid: int) -> None:
        self._unsubscribing.pop(mid, None)

    def on_disconnect(self) -> bool:
        """Whether a request was open: some brokers hang up on a filter that they don't allow."""
        was_open = bool(self._subscribing)
        self._hang_ups += was_open and self.answered
        self._held.update(*self._unsubscribing.values())
        self._asked, self._subscribing, self._unsubscribing, self._refused = {}, {}, {}, set()
        self.granted_qos = 1
        return was_open


def _batches(names: Iterable[str], packet_bytes: int) -> Iterator[list[str]]:
    batch: list[str] = []
    size = _HEAD_BYTES
    for name in names:
        more = len(name.encode()) + _BYTES_A_FILTER
        if batch and (len(batch) == _FILTERS_A_PACKET or size + more > packet_bytes):
            yield batch
            batch, size = [], _HEAD_BYTES
        batch.append(name)
        size += more
    if batch:
        yield batch
