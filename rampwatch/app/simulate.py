"""A simulated site on a broker: it reports as the site's devices would, and obeys the service's commands."""

import math
import secrets
import time
from collections.abc import Callable

from rampwatch.config import SiteConfig
from rampwatch.connectors.mqtt.bulk import Received
from rampwatch.connectors.mqtt.link import Link, Session
from rampwatch.connectors.payloads import CommandReader, Decoder, Encoder
from rampwatch.simulation.site import SimulatedSite

_LOCK_STEP_S = 0.5
"""Under the event clock, how long a tick waits for its command while the service is answering."""
_UNANSWERED_TICKS = 10
_PATIENCE_S = 120.0


def _client_id(config: SiteConfig) -> str:
    return f"{config.mqtt.client_id}-simulate-{secrets.token_hex(3)}"


class BrokerPlant:
    """Use it as a context manager."""

    def __init__(self, site: SimulatedSite) -> None:
        self.site, config = site, site.config
        self._encoder, self._reader = Encoder(config), CommandReader(config)
        self._link = Link(config.mqtt, Session(_client_id(config), self._reader.subscriptions))
        self._steered_s, self._is_steered = (
            -math.inf,
            config.control.mode != "off" and bool(config.control.topic),
        )
        self._unanswered = 0
        self.commands = 0

    def __enter__(self) -> "BrokerPlant":
        self._link.open()
        self._link.wait(lambda: self._link.subscribed, _PATIENCE_S)
        return self

    def __exit__(self, *_: object) -> None:
        self._link.wait(lambda: not self._link.unconfirmed, 5.0)
        self._link.close()

    @property
    def is_unanswered(self) -> bool:
        """Whether lock-step has given way to real time, for want of commands."""
        return self._unanswered > _UNANSWERED_TICKS

    @staticmethod
    def other_sender(config: SiteConfig, seconds: float) -> str | None:
        """A topic of the site's devices on which something else is sending, if one is heard in this time."""
        decoder = Decoder(config)
        link = Link(config.mqtt, Session(_client_id(config), [(t, 0) for t, _ in decoder.subscriptions]))
        link.open()
        try:
            deadline = time.monotonic() + seconds
            while (left_s := deadline - time.monotonic()) > 0:
                for topic, payload, retained in link.pump(min(left_s, 0.25))[0]:
                    found = decoder.decode(topic, payload or b"", retained, time.time())
                    if not retained and (
                        found.samples or found.soc is not None or found.battery_w is not None
                    ):
                        return topic
        finally:
            link.close()
        return None

    def run(self, keep_going: Callable[[], bool]) -> None:
        """Until the weather ends, or ``keep_going`` says no. It is asked before each tick."""
        site = self.site
        in_real_time, period_s = site.config.site.clock == "wall", site.config.site.period_s
        while not site.finished and keep_going():
            if in_real_time:
                self._listen(lambda: False, site.time_s - time.time())
            self._send_report()
            if in_real_time:
                # A command that comes later than this counts as the next tick's.
                self._listen(lambda: False, site.time_s + 0.9 * period_s - time.time())
            else:
                self._wait_in_lock_step()
            site.advance()

    def _send_report(self) -> None:
        site, encoder, report = self.site, self._encoder, self.site.report()
        messages = [
            encoder.encode(*sample) for sample in zip(*(c.tolist() for c in report.sensors), strict=True)
        ]
        messages += encoder.battery(site.time_s, report.battery_w, report.soc)
        if site.meter not in encoder.unwritable and not math.isnan(report.meter_w):
            messages.append(encoder.encode(site.meter, site.time_s, report.meter_w))
        link = self._link
        for message in messages:
            if link.unconfirmed >= link.window:
                self._listen(lambda: link.unconfirmed <= link.window // 2, _PATIENCE_S)
            link.publish(*message)
        link.flush()

    def _wait_in_lock_step(self) -> None:
        """A command may need the next tick's readings to leave, so a few ticks may go unanswered.
        After those the plant runs in real time, as it must for shadow mode or a step test.
        """
        time_s, period_s, commands = self.site.time_s, self.site.config.site.period_s, self.commands
        if not self._is_steered:
            self._listen(lambda: not self._link.unconfirmed, _PATIENCE_S)
            return
        # Where the last command came late too, waiting for this one is likely to be in vain.
        is_prompt = self._steered_s >= time_s - 1.5 * period_s
        patience_s = _LOCK_STEP_S if is_prompt else _LOCK_STEP_S / 25
        self._listen(lambda: self._steered_s >= time_s, period_s if self.is_unanswered else patience_s)
        self._unanswered = self._unanswered + 1 if self.commands == commands else 0

    def _listen(self, done: Callable[[], bool], seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not done():
            left_s = deadline - time.monotonic()
            self._obey(self._link.pump(min(max(left_s, 0.0), 0.25))[0])
            if left_s <= 0:
                return done()
        return True

    def _obey(self, messages: list[Received]) -> None:
        for topic, payload, retained in messages:
            if retained or not (command := self._reader.read(topic, payload or b"")):
                continue
            if command.kind in ("shed", "ceiling"):
                self.site.curtail(command.value or 0.0)
                continue
            self.site.command(command.value)
            self.commands += 1
            self._steered_s = self.site.time_s if command.time_s is None else command.time_s
