"""The control thread: reads messages, sends commands and queues the rest. It never waits for the disk."""

import copy
import math
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from rampwatch.config import SiteConfig
from rampwatch.connectors.mqtt.commands import CommandOutlet
from rampwatch.connectors.mqtt.link import Link, Outgoing, Receipt, Session
from rampwatch.connectors.payloads.decoded import Message
from rampwatch.connectors.samples import Samples
from rampwatch.connectors.store.folder import FolderInUseError
from rampwatch.connectors.store.journal import Entry, Event
from rampwatch.control.operation import Operation
from rampwatch.stream.alerts.base import TickResult
from rampwatch.stream.command import Command
from rampwatch.stream.live.acknowledgements import Acknowledgements
from rampwatch.stream.live.analysis_worker import AnalysisWorker, Checkpoint, Reconfigure
from rampwatch.stream.live.backlog import Backlog
from rampwatch.stream.live.call_queue import CallQueue
from rampwatch.stream.live.clock import Clock, SteadyClock
from rampwatch.stream.live.ownership import AnotherServiceError, ConnectionDeferred
from rampwatch.stream.live.pipeline import LivePipeline
from rampwatch.stream.live.recorder import Recorder, Step
from rampwatch.stream.live.setpoints import SetpointSender, longest_age_s
from rampwatch.stream.live.tick_view import TickView
from rampwatch.stream.live.timekeeping import EventClock, WallClock
from rampwatch.stream.live.watchdog import Watchdog

_KEEPALIVE_EVERY_S = 30.0
_DRAIN_S = (0.3, 10.0)
"""On stopping under the event clock, reading ends after this much quiet, or this much time."""
_LONGEST_HOLD_S = 2.0
"""Under the wall clock, how long a backlog waits for the estimators or the disk to make room."""
_CALL_TIMEOUT_S = 20.0
_PROOF_S = 2.5
"""How long rows are held back for the broker to confirm their command."""


def connect(config: SiteConfig, session: Session) -> tuple[Link, CommandOutlet]:
    link = Link(config.mqtt, session)
    return link, CommandOutlet(link, longest_age_s(config.site))


class Intake:
    def __init__(
        self,
        pipeline: LivePipeline,
        recorder: Recorder,
        analysis_worker: AnalysisWorker,
        clock: Clock,
        guard: Callable[[], None],
        connect: Callable[[SiteConfig, Session], tuple[Link, CommandOutlet]] = connect,
    ) -> None:
        """``guard`` runs before each attempt to connect. It raises ConnectionDeferred, or a fatal error."""
        self.pipeline, self._recorder, self._analysis_worker = pipeline, recorder, analysis_worker
        config, self._clock = pipeline.config, SteadyClock(clock)
        mqtt, monotonic = config.mqtt, clock.monotonic
        self._status_topic = str(mqtt.status_topic)
        self._session = Session(
            str(mqtt.client_id),
            pipeline.decoder.subscriptions,
            persistent=mqtt.session_expiry_s > 0,
            max_payload_bytes=config.limits.max_payload_bytes,
            before_connect=guard,
            on_connect=self._on_connect,
            former_filters=pipeline.former_filters,
        )
        self.link, self.outlet = connect(config, self._session)
        self.setpoints = SetpointSender(config, self.link, self.outlet, self.site_s, monotonic)
        self.watchdog = Watchdog(config, monotonic)
        self._wall = config.site.clock == "wall"
        self._timing = WallClock(config.site) if self._wall else EventClock(config.site)
        self._backlog = Backlog(config.limits.max_messages_per_s)
        self._acknowledgements = Acknowledgements(self.link, recorder, self._wall)
        self.calls = CallQueue()
        self._keepalive_at = self._heard_at = self._untaken_step_s = 0.0
        self._held_since = self._rows_since = math.inf
        self._unconnected, self._has_begun = "", False
        self.doubt = ""
        """Why delivery of commands can't be verified."""
        self.wills: list[Message] = []
        """The last wills that need a connection of their own."""
        self.number = 0
        """The number of the last journal entry processed."""
        self._clouds = pipeline.path.forecaster.motion, pipeline.path.forecaster.score
        self.view: TickView | None = None
        self.stepped_at = monotonic()
        self.stopping = False
        self.superseded = False
        """Set when another service has taken over the site. This one must then send no command."""

    @property
    def problem(self) -> str:
        """What is wrong with the connection to the broker."""
        return self.link.problem if self.link.connected else self._unconnected or self.link.problem

    def site_s(self) -> float:
        """The time that the ticks follow."""
        return self._clock.time() - self._untaken_step_s - self.pipeline.site_time.offset_s

    def replay(self, entry: Entry) -> None:
        """Replay a journal entry. No command is sent; those sent originally count as recorded."""
        self.number = entry.number
        self._pass_to_recorder(self.pipeline.replay(entry), Step(replayed=True))
        self.pipeline.replies.clear()

    def prefill(self, samples: Samples) -> None:
        """Fill the windows from past samples. No command leaves."""
        self._pass_to_recorder(self.pipeline.prefill(samples), Step())

    def begin(self) -> None:
        """Call once, before the first ``step``."""
        self.stepped_at = self._clock.monotonic()
        self._poll_clock()
        if self._wall and self.pipeline.grid.now_s > self.site_s() + self.pipeline.config.site.period_s:
            self._inject(Event.RESTART)
        self._has_begun = True
        self._follow_mode(anew=True)

    def run(self) -> None:
        """Step until ``stopping``. However it ends, the last command sent is the idle command."""
        try:
            self.begin()
            while not self.stopping:
                self.step()
            self._drain()
        except (FolderInUseError, AnotherServiceError):
            self.superseded = True
            raise
        finally:
            self.stopping = True
            self._stop_commands()

    def ask(self, work: Callable[[], Any]) -> Any:
        """From another thread: run ``work`` on the control thread, and return its result."""
        return self.calls.call(work, 0 if self.stopping else _CALL_TIMEOUT_S)

    def operate(self, operation: Operation) -> None:
        self._inject(Event.OPERATE, **operation._asdict())

    def reconfigure(self, pipeline: LivePipeline) -> dict[str, str]:
        """Switch to a pipeline with other settings. Returns the parts whose state is reset, and why."""
        config, before = pipeline.config, self.pipeline
        self._pass_to_recorder((), Step(), final=True)
        unfit = pipeline.take_over(before)
        self.pipeline = pipeline
        if config.sensors.ids != before.config.sensors.ids:
            self.view = None
        self._timing.site, self.watchdog.config = config.site, config
        self.setpoints.use(config)
        self._follow_mode(anew=True)
        self.link.resubscribe(pipeline.decoder.subscriptions)
        self._send_keepalives(first=True)
        self._recorder.put(Step(work=[Reconfigure(config)]))
        self.checkpoint()
        return unfit

    def checkpoint(self) -> None:
        self._pass_to_recorder((), Step(), final=True)
        state = copy.deepcopy(self.pipeline.get_state())
        self._recorder.put(Step(work=[Checkpoint(self.number, state)]))

    def sign_off(self) -> None:
        """Send the last acknowledgements and go offline.

        The status's PUBACK shows that the broker has them.
        """
        self._acknowledgements.send()
        if self.link.connected and not self.superseded:
            self.link.publish(self._status_topic, b"offline", retain=True)
            self._session.before_connect = _never
            with suppress(ConnectionDeferred):
                self.link.wait(lambda: not self.link.unconfirmed or not self.link.connected, 3.0)
        self.link.close()
        self.calls.close()

    def step(self) -> None:
        """Read messages, process at most one entry, and do the periodic tasks."""
        link, backlog, catching_up = self.link, self._backlog, self.pipeline.catch_up.active
        # Under the wall clock control never waits for the estimators, except while catching up on old data.
        may_wait = not self._wall or catching_up
        # Read all there is first, but not for so long that the pipeline starves.
        for reads in range(50):
            if (
                not self._read(0.0 if backlog or reads else self._timing.wait_s(self.site_s()))
                or not may_wait
            ):
                break
        self._acknowledgements.send()
        self.stepped_at = at = self._clock.monotonic()
        if refused_s := self.outlet.take_refused():
            self._inject(Event.REFUSED, times_s=refused_s)
        self.calls.serve()
        if not backlog and link.subscribed and not (may_wait and self._acknowledgements):
            now_s = self.site_s()
            if event := self._timing.on_idle(now_s, at, catching_up, self.pipeline.grid.has_steered(now_s)):
                backlog.add(Entry(event, self._clock.time()))
            if catching_up and at - self._heard_at > 1:
                self.watchdog.restart_timer()
        if not self._is_held_up(may_wait) and (taken := backlog.next(at, may_drop=not may_wait)):
            self._take(*taken)
        elif backlog:
            self._read(0.005)
        elif self._rows_since < math.inf:
            self._pass_to_recorder((), Step())
        if self.setpoints.idle_if_overdue():
            backlog.add(Entry(Event.IDLED, self._clock.time()))
        if link.connected and at - self._keepalive_at > _KEEPALIVE_EVERY_S:
            self._send_keepalives(first=False)
        self.watchdog.cause = "" if link.subscribed else self.problem or "the broker has yet to answer"
        self.watchdog.refusal, self.doubt = self.outlet.problem, self.outlet.doubt

    def _is_held_up(self, may_wait: bool) -> bool:
        if not (may_wait and (self._analysis_worker.is_full or self._recorder.is_full)):
            self._held_since = math.inf
            return False
        self._held_since = min(self._held_since, self.stepped_at)
        return not self._wall or self.stepped_at - self._held_since < _LONGEST_HOLD_S

    def _read(self, wait_s: float) -> bool:
        try:
            messages, receipt = self.link.pump(wait_s, self.calls.wakeup, self._backlog.has_room)
        except ConnectionDeferred as reason:
            self._unconnected = str(reason)
            self.link.suspend(0.1)
            return False
        self._poll_clock()
        now_s, at = self._clock.time(), self._clock.monotonic()
        if self._timing.was_away(at) and self.link.connected:
            self._backlog.add(Entry(Event.RESUMED, now_s))
            self.setpoints.resume()
        if messages:
            self._backlog.add(Entry(Event.MESSAGES, now_s, messages), receipt)
            self._timing.on_messages(at)
            self._heard_at = at
        else:
            self.calls.clear_wakeup()
        return bool(messages)

    def _poll_clock(self) -> None:
        if step_s := self._clock.poll():
            self._untaken_step_s += step_s
            self._backlog.add(Entry(Event.STEP, self._clock.time(), facts={"step_s": step_s}))

    def _inject(self, event: Event, **facts: Any) -> None:
        """Have the pipeline take an event now, ahead of any backlog."""
        self._take(Entry(event, self._clock.time() - self._untaken_step_s, facts=facts), None, [])

    def _take(self, entry: Entry, receipt: Receipt | None, dropped: list[str]) -> None:
        pipeline, ticks, sent = self.pipeline, self.pipeline.ticks, []
        self.number = entry.number = self.number + 1
        for topic in dropped:
            pipeline.reject(["rate_limit"], topic, "")
        if receipt:
            self._acknowledgements.add(self.number, receipt)
        if entry.event == Event.STEP:
            self._untaken_step_s -= entry.facts["step_s"]

        def send(time_s: float, command: Command) -> bool:
            left = not (self.superseded or (self.stopping and self._wall)) and self.setpoints.send(
                time_s, command
            )
            self.watchdog.note_command(left)
            if left:
                sent.append(
                    (time_s, command.setpoint_w, command.target_w, command.curtail_w, command.ceiling_w)
                )
            return left

        entry.sent = sent
        self._pass_to_recorder(
            pipeline.take(entry, send),
            Step(entry, unacknowledged=len(receipt.packets) // 4 if receipt else 0),
        )
        for reply in pipeline.replies:
            self.link.send(*reply)
        pipeline.replies.clear()
        if self._has_begun:
            self._follow_mode()
        if entry.event == Event.FLUSH:
            self.setpoints.rest()
        # Checkpoint just after a tick, when there is the most time until the next command.
        if self._analysis_worker.claim_checkpoint(after_tick=pipeline.ticks > ticks):
            self.checkpoint()

    def _pass_to_recorder(self, results: Iterable[TickResult], step: Step, final: bool = False) -> None:
        last = deque(results, maxlen=1)
        pipeline, path = self.pipeline, self.pipeline.path
        step.ticks, step.number = pipeline.ticks, self.number
        if path.rows:
            self._rows_since = min(self._rows_since, now := self._clock.monotonic())
            if final or not self.outlet.awaits_proof or now - self._rows_since > _PROOF_S:
                step.rows, self._rows_since = path.rows.detach(), math.inf
        if last:
            step.work += pipeline.closed
            pipeline.closed.clear()
            self.watchdog.note_tick(last[0])
            clouds = path.breaker.call(
                "nowcast's score", lambda: (path.forecaster.motion, path.forecaster.score)
            )
            self._clouds = clouds or self._clouds
            self.view = TickView(last[0], *self._clouds, path.alerts.incidents.snapshot(), self._clock.time())
        if step.entry or step.rows or step.work:
            self._recorder.put(step)

    def _follow_mode(self, anew: bool = False) -> None:
        """Follow the operating mode. The last will may be a command only while commands are sent."""
        steering = self.pipeline.path.steering
        if steering.handover.commands == self.setpoints.enabled and not anew:
            return
        if self.stopping and self._wall:
            return
        self.setpoints.enabled = commands = steering.handover.commands
        self.watchdog.expect(commands and steering.sends)
        if not anew:
            self.setpoints.wait_for_ticks()
        wills = self.setpoints.encoder.wills() if commands else []
        will = Outgoing(*wills[0]) if wills else Outgoing(self._status_topic, b"offline", retain=True)
        self.wills = wills[1:]
        if will != self._session.will:
            self._session.will = will
            self.link.flush()
            self.link.suspend(0.0)

    def _stop_commands(self) -> bool:
        self.watchdog.expect(False)
        return not self.superseded and self.setpoints.stop()

    def _drain(self) -> None:
        if self._wall and self._stop_commands():
            self._backlog.add(Entry(Event.IDLED, self._clock.time()))
        monotonic = self._clock.monotonic
        started = monotonic()
        while (
            not (self._wall or self.superseded)
            and self.link.connected
            and monotonic() - started < _DRAIN_S[1]
        ):
            if not self._backlog and monotonic() - max(self._heard_at, started) > _DRAIN_S[0]:
                break
            self.step()
        # Process what has been read: the broker will not resend QoS 0 messages.
        self._backlog.lift_limit()
        if not self._wall:
            self._backlog.add(Entry(Event.SETTLE, self._clock.time()))
        while taken := self._backlog.next(monotonic(), may_drop=False):
            self._take(*taken)

    def _on_connect(self, session_present: bool) -> None:
        self._unconnected = ""
        self._timing.on_connect(self._clock.monotonic())
        event = Event.RESUMED if session_present else Event.NEW_SESSION
        self._backlog.add(Entry(event, self._clock.time(), facts={"connected": True}))
        self.setpoints.resume()
        self.link.publish(self._status_topic, b"online", retain=True)
        self._send_keepalives(first=True)

    def _send_keepalives(self, first: bool) -> None:
        self._keepalive_at = self._clock.monotonic()
        for message in self.pipeline.decoder.keepalives(first):
            self.link.send(*message)


def _never() -> None:
    raise ConnectionDeferred("the service is stopping")
