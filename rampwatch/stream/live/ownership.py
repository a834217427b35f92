"""Ensures one service per site, by the state folder's lock and by a roll call on the broker."""

import time

from rampwatch.config import SiteConfig
from rampwatch.connectors.mqtt.link import Link
from rampwatch.connectors.store.folder import StateFolder
from rampwatch.core.errors import RampwatchError
from rampwatch.stream.live.roll_call import RollCall


class AnotherServiceError(RampwatchError):
    """Another service is already running this site on the broker."""


class ConnectionDeferred(Exception):
    """Why the service may not connect to the broker just now."""


class Ownership:
    """Its checks raise FolderInUseError or AnotherServiceError once the service must stop."""

    def __init__(self, config: SiteConfig, folder: StateFolder) -> None:
        self._folder, self._client_id = folder, config.mqtt.client_id
        self._roll_call = None if config.mqtt.embedded else RollCall(config)
        self._first_takeover: int | None = None

    def step(self) -> None:
        """Run the roll call. Call it in a loop, on a thread of its own."""
        self._roll_call.step() if self._roll_call else time.sleep(0.1)

    def close(self) -> None:
        if self._roll_call:
            self._roll_call.close()

    def begin(self, steers: bool, now_s: float) -> None:
        """Wait for any other service to answer, before the first connection."""
        if roll_call := self._roll_call:
            roll_call.ask_to_join(steers)
            while not (roll_call.is_answered or roll_call.rival):
                time.sleep(0.02)
        self.confirm(steers, now_s)

    def confirm(self, steers: bool, now_s: float) -> str:
        """Check ownership; call it periodically. Returns why the folder's owner is unknown, or ""."""
        self._stop_if_superseded()
        if self._roll_call:
            self._roll_call.take_place(steers, now_s)
        return self._folder.check()

    def check(self, link: Link) -> None:
        """Call before each attempt to connect. Raises ConnectionDeferred while ownership is uncertain."""
        self._stop_if_superseded()
        if doubt := self._folder.check():
            raise ConnectionDeferred(doubt)
        if not self._roll_call:
            return
        # A client that takes our id twice may be sending commands, even if it answers no roll call.
        if not link.taken_over or self._roll_call.was_cut_off:
            self._first_takeover = None
        elif self._first_takeover is None:
            self._first_takeover = link.losses
        elif link.losses > self._first_takeover:
            raise AnotherServiceError(
                f"another program keeps taking the client id {self._client_id!r} on the broker, so this "
                "service stops; stop that one, or change [mqtt] client_id"
            )
        if not self._roll_call.is_answered:
            raise ConnectionDeferred(
                link.problem or "asking the MQTT broker whether another service has this site"
            )

    def _stop_if_superseded(self) -> None:
        if self._roll_call and self._roll_call.rival:
            raise AnotherServiceError(self._roll_call.rival)
