"""The control thread: messages in, set-points out, and all else handed on. It never touches the disk."""

import copy
import math
import socket
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass

from rampwatch.config import SiteConfig
from rampwatch.connectors.mqtt.link import Link, Outgoing, Receipt, Session
from rampwatch.connectors.payloads import SetpointEncoder
from rampwatch.connectors.samples import Samples
from rampwatch.connectors.store.journal import Entry, Event
from rampwatch.estimators.motion import Motion
from rampwatch.estimators.nowcast import Score
from rampwatch.stream.alerts.base import Moment
from rampwatch.stream.alerts.engine import Incident
from rampwatch.stream.live.analyst import Analyst, Checkpoint, Restart
from rampwatch.stream.live.backlog import Backlog
from rampwatch.stream.live.faults import Faults
from rampwatch.stream.live.pipeline import LivePipeline
from rampwatch.stream.live.recorder import Recorder, Step
from rampwatch.stream.live.setpoints import SetpointSender
from rampwatch.stream.live.timekeeping import EventClock, WallClock
from rampwatch.stream.steering import Command

_KEEPALIVE_EVERY_S = 30.0
_DRAIN_S = (0.3, 10.0)
"""On stopping under the event clock, reading ends after this much quiet, or this much time."""


@dataclass(frozen=True)
class TickView:
    """The last tick, for other threads. Nothing changes it."""

    moment: Moment
    motion: Motion
    score: Score
    incidents: list[Incident]
    closed_at_s: float
    """By this machine's clock."""


class Intake:
    def __init__(
        self,
        config: SiteConfig,
        recorder: Recorder,
        analyst: Analyst,
        faults: Faults,
        guard: Callable[[], None],
    ) -> None:
        """``guard`` is called before each attempt to connect, and raises if the site is no longer ours."""
        self._config, self._recorder, self._analyst, self._faults = config, recorder, analyst, faults
        self.pipeline = LivePipeline(config)
        encoder, mqtt = SetpointEncoder(config), config.mqtt
        self._status_topic = str(mqtt.status_topic)
        zero = encoder.will() if config.control.mode != "off" else None
        session = Session(
            str(mqtt.client_id),
            self.pipeline.decoder.subscriptions,
            persistent=mqtt.session_expiry_s > 0,
            will=Outgoing(*zero) if zero else Outgoing(self._status_topic, b"offline", retain=True),
            max_payload_bytes=config.limits.max_payload_bytes,
            before_connect=guard,
            on_connect=self._on_connect,
        )
        self.link = Link(mqtt, session)
        self.setpoints = SetpointSender(config, self.link, encoder)
        self._wall = config.site.clock == "wall"
        self._clock = WallClock(config.site) if self._wall else EventClock(config.site)
        self._backlog = Backlog(config.limits.max_messages_per_s)
        self._receipts: deque[Receipt] = deque()
        self._unacknowledged = 0
        self._woken, self._waker = socket.socketpair()
        self._woken.setblocking(False)
        self._waker.setblocking(False)
        self._keepalive_at = self._heard_at = 0.0
        self.number = 0
        """Of the last entry taken."""
        self.view: TickView | None = None
        self.stepped_at = time.monotonic()
        self.stopping = False

    def repeat(self, entry: Entry) -> None:
        """Take an entry of the journal again. No set-point leaves; those that did then count as sent."""
        self.number = entry.number
        sends, unsent_s = self.pipeline.path.steering.sends, set(entry.unsent_s)
        moments = self.pipeline.take(entry, lambda time_s, _: sends and time_s not in unsent_s)
        self._hand_on(moments, entry, Step(repeated=True))
        self.pipeline.replies.clear()

    def live_through(self, samples: Samples) -> None:
        """Fill the windows from past samples. No set-point leaves."""
        self._hand_on(self.pipeline.live_through(samples), None, Step())

    def run(self) -> None:
        """Until ``stopping``. Whatever ends it, a zero is the last set-point."""
        try:
            while not self.stopping:
                self._step()
            self._drain()
        finally:
            self.setpoints.stop()

    def checkpoint(self) -> None:
        state = copy.deepcopy(self.pipeline.get_state())
        self._recorder.put(Step(work=[Checkpoint(self.number, state)]))

    def acknowledge(self, receipts: list[Receipt]) -> None:
        """The recorder's thread calls this once the journal has the messages."""
        self._receipts.extend(receipts)
        with suppress(OSError):
            self._waker.send(b"\0")

    def sign_off(self) -> None:
        """Send the last acknowledgements. The broker's answer to the status proves that it has the zero."""
        self._send_receipts()
        if self.link.connected:
            self.link.publish(self._status_topic, b"offline", retain=True)
            self.link.wait(lambda: not self.link.unconfirmed or not self.link.connected, 3.0)
        self.link.close()
        self._woken.close()
        self._waker.close()

    def _step(self) -> None:
        link, backlog, pipeline = self.link, self._backlog, self.pipeline
        # Under the wall clock the estimators give way; only old data can afford to wait for them.
        patient = not self._wall or pipeline.catch_up.active
        held_up = patient and (self._analyst.is_full or self._recorder.is_full)
        # Read all there is first, but not for so long that the pipeline starves.
        for reads in range(50):
            wait_s = 0.0 if backlog or reads else self._clock.wait_s(time.time())
            if not self._read(wait_s) or not patient:
                break
        self._send_receipts()
        now_s, self.stepped_at = time.time(), time.monotonic()
        is_idle = not backlog and link.subscribed and not (patient and self._unacknowledged)
        if is_idle and (event := self._clock.on_idle(now_s, pipeline.catch_up.active)):
            backlog.add(Entry(event, now_s))
        if not held_up and (taken := backlog.next(self.stepped_at, may_drop=not patient)):
            self._take(*taken)
        elif backlog:
            self._read(0.005)
        if self._wall:
            self.setpoints.cover(time.time())
        if link.connected and self.stepped_at - self._keepalive_at > _KEEPALIVE_EVERY_S:
            self._send_keepalives(first=False)
        self._faults.set("mqtt", link.problem)

    def _read(self, wait_s: float) -> bool:
        messages, receipt = self.link.pump(wait_s, self._woken, self._backlog.has_room)
        now_s = time.time()
        event = self._clock.on_wake(now_s, math.nan if self._backlog else self.pipeline.grid.head_s)
        if event == Event.RESTART or (event and self.link.connected):
            self._backlog.add(Entry(event, now_s))
        if messages:
            self._backlog.add(Entry(Event.MESSAGES, now_s, messages), receipt)
            self._unacknowledged += receipt is not None
            self._clock.on_messages(now_s)
            self._heard_at = time.monotonic()
        elif not self._receipts:
            self._empty_waker()
        return bool(messages)

    def _take(self, entry: Entry, receipt: Receipt | None, dropped: list[str]) -> None:
        pipeline = self.pipeline
        self.number = entry.number = self.number + 1
        for topic in dropped:
            pipeline.reject(["rate_limit"], topic, "")
        if entry.event == Event.RESTART:
            self.setpoints.forget_time()
        ticks = pipeline.ticks

        def send(time_s: float, command: Command) -> bool:
            if not (sent := self.setpoints.send(time_s, command)):
                entry.unsent_s.append(time_s)
            return sent

        self._hand_on(pipeline.take(entry, send), entry, Step(entry, receipt))
        for reply in pipeline.replies:
            self.link.send(*reply)
        pipeline.replies.clear()
        if entry.event == Event.FLUSH:
            self.setpoints.rest()
        # Just after a tick is when the next set-point is furthest off.
        if self._analyst.claim_checkpoint(after_tick=pipeline.ticks > ticks):
            self.checkpoint()

    def _hand_on(self, moments: Iterable[Moment], entry: Entry | None, step: Step) -> None:
        last = deque(moments, maxlen=1)
        pipeline = self.pipeline
        step.ticks, step.number = pipeline.ticks, self.number
        if pipeline.path.rows:
            step.rows = pipeline.path.rows.detach()
        if entry and entry.event == Event.RESTART:
            step.work.append(Restart(entry.time_s))
        if last:
            path = pipeline.path
            step.work += pipeline.closed
            pipeline.closed.clear()
            incidents = path.alerts.incidents.snapshot()
            self.view = TickView(
                last[0], path.forecaster.motion, path.forecaster.score, incidents, time.time()
            )
        self._recorder.put(step)

    def _drain(self) -> None:
        if self._wall:
            self.setpoints.stop()
        started = time.monotonic()
        while not self._wall and self.link.connected and time.monotonic() - started < _DRAIN_S[1]:
            if not self._backlog and time.monotonic() - max(self._heard_at, started) > _DRAIN_S[0]:
                break
            self._step()
        # Messages at QoS 0 that we have read exist nowhere else.
        self._backlog.lift_limit()
        if not self._wall:
            self._backlog.add(Entry(Event.SETTLE, time.time()))
        while taken := self._backlog.next(time.monotonic(), may_drop=False):
            self._take(*taken)

    def _send_receipts(self) -> None:
        if self._receipts:
            self._empty_waker()
            while self._receipts:
                self.link.acknowledge(self._receipts.popleft())
                self._unacknowledged -= 1
            self.link.flush()

    def _empty_waker(self) -> None:
        with suppress(BlockingIOError):
            self._woken.recv(4096)

    def _on_connect(self, session_present: bool) -> None:
        now_s = time.time()
        self._clock.on_connect(now_s)
        self._backlog.add(Entry(Event.RESUMED if session_present else Event.NEW_SESSION, now_s))
        self.link.publish(self._status_topic, b"online", retain=True)
        self._send_keepalives(first=True)

    def _send_keepalives(self, first: bool) -> None:
        self._keepalive_at = time.monotonic()
        for message in self.pipeline.decoder.keepalives(first):
            self.link.send(*message)
