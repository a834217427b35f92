"""Last wills for the commands besides the first. A connection has one will, so each gets its own."""

import logging

from rampwatch.config.services import MqttSection
from rampwatch.connectors.mqtt.link import Link, Outgoing, Session
from rampwatch.connectors.payloads.decoded import Message

log = logging.getLogger(__name__)

MOST_WILLS = 32


class Wills:
    """One thread calls ``keep`` over and over."""

    def __init__(self, settings: MqttSection) -> None:
        self._settings = settings
        self._messages: list[Message] = []
        self._links: list[Link] = []

    def keep(self, messages: list[Message]) -> str:
        """Have the broker hold these wills and no others. Returns what is wrong, if anything."""
        if messages != self._messages:
            self.close()
            self._messages = messages
            self._links = [
                Link(self._settings, Session(f"{self._settings.client_id}-will{k}", will=Outgoing(*message)))
                for k, message in enumerate(messages[:MOST_WILLS], 1)
            ]
            if len(messages) > MOST_WILLS:
                log.warning(
                    "%d unit topics get no last will; give the units a timeout, or one topic for all",
                    len(messages) - MOST_WILLS,
                )
        for link in self._links:
            link.pump(0.0)
            link.wait(lambda: link.connected or bool(link.problem), 0.5)  # noqa: B023
            if link.problem:
                return link.problem
        return ""

    def close(self) -> None:
        """Withdraw the wills by closing their connections."""
        for link in self._links:
            link.close()
        self._messages, self._links = [], []
