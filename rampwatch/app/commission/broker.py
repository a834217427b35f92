"""The battery under test, reached through the site's broker. Detects commands from another controller."""

import secrets
import time
from collections import Counter
from collections.abc import Callable

from rampwatch.app.commission.plan import Plan
from rampwatch.app.commission.steps import Bench, CommissionError
from rampwatch.config import SiteConfig
from rampwatch.config.patterns import TopicPattern
from rampwatch.connectors.mqtt.bulk import Received
from rampwatch.connectors.mqtt.link import Link, Outgoing, Session
from rampwatch.connectors.payloads import UNTIMED, Decoder, SetpointEncoder
from rampwatch.connectors.payloads.decoded import Message
from rampwatch.connectors.payloads.subscriptions import without_overlap
from rampwatch.connectors.samples import METER
from rampwatch.connectors.store.folder import is_held, read_owner
from rampwatch.connectors.store.operation import load_operation
from rampwatch.core.wording import quote

_PATIENCE_S = 10.0
_KEEPALIVE_S = 30.0
_SILENT_MODES = ("shadow", "off")
_REMEDY = "stop it, or set it to shadow with `rampwatch mode` and let the battery wind down"


def check_no_service_steers(config: SiteConfig) -> None:
    """Raise CommissionError unless the site's state folder is free, or its service sends no commands."""
    folder = config.site.state_dir
    if not is_held(folder):
        return
    # A service with no controller records no mode, and nor has one that is still starting.
    operation = load_operation(folder)
    if not (operation["mode"] in _SILENT_MODES if operation else config.control.mode == "off"):
        owner = read_owner(folder)
        raise CommissionError(
            f"a service is steering this site (process {owner.get('pid', '?')} on {owner.get('host', '?')}); "
            f"{_REMEDY}"
        )


class BrokerBench(Bench):
    """As a context manager it first listens, and sends no command if another's is heard.

    Under the wall clock a reading's time is its arrival. Under the event clock it is the meter's.
    """

    def __init__(self, plan: Plan, is_stopped: Callable[[], bool]) -> None:
        super().__init__()
        self._plan, self._config, self._is_stopped = plan, plan.config, is_stopped
        self._decoder, self._encoder = Decoder(plan.config), SetpointEncoder(plan.config)
        control = plan.config.control
        self._command_topics = [
            TopicPattern(topic)
            for topic in (control.topic, control.unit_topic, control.curtail_topic)
            if topic
        ]
        self._is_wall = plan.config.site.clock == "wall"
        self._unechoed: Counter[Message] = Counter()
        self._unechoed_since: float | None = None
        self._battery_w: float | None = None
        self._ticked_at = self._kept_alive_at = 0.0
        self.retained: str | None = None
        """A command topic on which the broker keeps an old message."""

    def __enter__(self) -> "BrokerBench":
        site = self._config.site
        # Connect without a last will, which could override the commands of a running service.
        self._connect(None)
        try:
            deadline = time.monotonic() + max(min(self._plan.hold_s, 6.0), 3 * site.period_s)
            while (left_s := deadline - time.monotonic()) > 0:
                self._pump(left_s)
            check_no_service_steers(self._config)
        finally:
            self._link.close()
        will = None if self._config.control.last_will is False else self._encoder.idle(0.0)
        self._connect(will and Outgoing(*will))
        for readings in self.readings.values():
            readings.clear()
        self._ticked_at = time.monotonic()
        try:
            self.next_tick()
        except BaseException:
            self._link.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._link.close()

    def send(self, command_w: float | None) -> None:
        message = self._message(command_w)
        self._unechoed[message] += 1
        self._unechoed_since = self._unechoed_since or time.monotonic()
        self._link.send(*message, expiry_s=2)
        self._link.flush()

    def next_tick(self) -> None:
        """End the tick on a reading where possible, so that commands follow readings as the service's do."""
        site, pacing = self._config.site, self.readings[self._plan.signal if self._is_wall else "meter"]
        earliest = self._ticked_at + site.period_s / 2 * self._is_wall
        latest = self._ticked_at + (1.25 * site.period_s if self._is_wall else site.stale_s + _PATIENCE_S)
        while (left_s := latest - time.monotonic()) > 0:
            count = len(pacing)
            self._pump(left_s)
            if len(pacing) > count and time.monotonic() >= earliest:
                self._ticked_at = time.monotonic()
                break
        else:
            if not self._is_wall:
                raise CommissionError("no reading of the meter comes; `rampwatch check` shows what arrives")
            self._ticked_at = time.monotonic() - site.period_s / 4
        check_no_service_steers(self._config)

    def finish(self) -> None:
        link = self._link
        link.publish(*self._message(None))
        if not link.wait(lambda: not link.unconfirmed, _PATIENCE_S) or link.refusal:
            raise CommissionError(
                "THE IDLE COMMAND MAY NOT HAVE REACHED THE BATTERY; stop it by hand. "
                f"Cause: {link.problem or 'the MQTT broker does not confirm it'}"
            )

    def _message(self, command_w: float | None) -> Message:
        period_s, encoder = self._config.site.period_s, self._encoder
        time_s = round((time.time() if self._is_wall else self.now_s) / period_s) * period_s
        if command_w is None:
            message = encoder.idle(time_s)
        else:
            message = encoder.plant(time_s, command_w) or encoder.target(time_s, command_w)
        assert message
        return message

    def _connect(self, will: Outgoing | None) -> None:
        config = self._config
        filters = [topic for topic, _ in self._decoder.subscriptions]
        filters += [pattern.filter for pattern in self._command_topics]
        client_id = f"{config.mqtt.client_id}-commission-{secrets.token_hex(3)}"
        subscriptions = without_overlap([(topic, 0) for topic in filters])
        self._link = link = Link(config.mqtt, Session(client_id, subscriptions, will=will))
        link.open()
        if not link.wait(lambda: link.subscribed, _PATIENCE_S) or link.problem:
            problem = link.problem or f"the MQTT broker at {link.address} does not answer"
            link.close()
            raise CommissionError(problem)
        self._losses = link.losses
        self._keep_alive(first=True)

    def _keep_alive(self, first: bool) -> None:
        self._kept_alive_at = time.monotonic()
        for message in self._decoder.keepalives(first):
            self._link.send(*message)

    def _pump(self, timeout_s: float) -> None:
        link = self._link
        messages = link.pump(min(timeout_s, 0.1))[0]
        if self._is_wall:
            self.now_s = time.monotonic()
        for message in messages:
            self._take(message)
        if self._is_stopped():
            raise CommissionError("the test was interrupted")
        if link.losses != self._losses:
            raise CommissionError(link.problem or "the connection to the MQTT broker was lost")
        if self._unechoed_since and time.monotonic() - self._unechoed_since > min(
            _PATIENCE_S, self._plan.hold_s
        ):
            raise CommissionError(
                f"the MQTT broker does not pass our commands on {self._config.control.topic} back, so "
                "neither they nor another's can be seen; let us read and write there in its access list"
            )
        if time.monotonic() - self._kept_alive_at > _KEEPALIVE_S:
            self._keep_alive(first=False)

    def _take(self, message: Received) -> None:
        topic, payload, retained = message
        if any(pattern.match(topic) is not None for pattern in self._command_topics):
            self._take_command(topic, payload or b"", retained)
            return
        found = self._decoder.decode(topic, payload or b"", retained, time.time())
        for reply in found.replies:
            self._link.send(*reply)
        self.soc = self.soc if found.soc is None else found.soc
        self._battery_w = self._battery_w if found.battery_w is None else found.battery_w
        is_timed = self._is_wall
        for position, time_s, power_w, flags in found.samples:
            if position != len(self._config.sensors) + METER:
                continue
            if not self._is_wall and flags & UNTIMED:
                raise CommissionError('under clock = "event" the meter needs a time; add one, or use "wall"')
            self.now_s, is_timed = self.now_s if self._is_wall else time_s, True
            self.readings["meter"].append((self.now_s, power_w))
        if is_timed and self._battery_w is not None:
            self.readings["battery"].append((self.now_s, self._battery_w))
            self._battery_w = None

    def _take_command(self, topic: str, payload: bytes, retained: bool) -> None:
        if retained:
            self.retained = topic
        elif self._unechoed[topic, payload]:
            self._unechoed[topic, payload] -= 1
            self._unechoed_since = None
        else:
            raise CommissionError(
                f"something else is sending commands on {topic} ({quote(payload)}); {_REMEDY}"
            )
