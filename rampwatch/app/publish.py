"""Playing samples onto a broker, as the site's devices would send them."""

import logging
import math
import secrets
import time
from collections.abc import Iterable

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.connectors.mqtt.link import Link, Session
from rampwatch.connectors.payloads import Encoder
from rampwatch.connectors.samples import CHANNELS, METER, Samples
from rampwatch.core.errors import RampwatchError

log = logging.getLogger(__name__)

_PATIENCE_S = 60.0


class Publisher:
    """Sends at QoS 1, and rides out a broker's restart. Use it as a context manager."""

    def __init__(self, config: SiteConfig) -> None:
        self.encoder = Encoder(config)
        self._link = Link(config.mqtt, Session(f"{config.mqtt.client_id}-publish-{secrets.token_hex(3)}"))
        self._sensors = len(config.sensors)
        self._skipped: set[int] = set()
        self.sent = 0

    def __enter__(self) -> "Publisher":
        self._link.open()
        return self

    def __exit__(self, *_: object) -> None:
        self._link.close()

    def play(
        self, samples: Iterable[Samples], origin_s: float = 0.0, start_s: float = 0.0, speed: float = 1.0
    ) -> None:
        """Send each sample when it is due, and return once the broker has them all.

        The data's time ``origin_s`` falls at ``start_s`` on this machine's clock.
        """
        link, encode = self._link, self.encoder.encode
        for part in samples:
            for sensor, time_s, value in zip(
                *(column.tolist() for column in self._in_order(part)), strict=True
            ):
                if not math.isfinite(value):
                    continue
                due_s = start_s + (time_s - origin_s) / speed
                while (left_s := due_s - time.time()) > 0:
                    link.pump(min(left_s, 0.25))
                if link.unconfirmed >= link.window:
                    self._settle(link.window // 2)
                link.publish(*encode(sensor, time_s, value))
                self.sent += 1
        self._settle(0)

    def _in_order(self, part: Samples) -> Samples:
        """Without the channels that can't be sent, and with the meter last: its reading starts a command."""
        sensor, time_s, value = part
        if not (sensor >= self._sensors).any():
            return part
        unwritable = self.encoder.unwritable
        for position in sorted(unwritable.keys() - self._skipped):
            if position in sensor:
                self._skipped.add(position)
                name = CHANNELS[position - self._sensors]
                log.warning("the %s's readings are not sent, since %s", name, unwritable[position])
        order = np.lexsort((sensor >= self._sensors, sensor == self._sensors + METER, time_s))
        order = order[~np.isin(sensor[order], list(unwritable))]
        return Samples(sensor[order], time_s[order], value[order])

    def _settle(self, unconfirmed: int) -> None:
        link = self._link
        if not link.wait(lambda: link.unconfirmed <= unconfirmed, _PATIENCE_S) or link.problem:
            raise RampwatchError(link.problem or "the MQTT broker has stopped confirming messages")
