"""Turns journal entries into pipeline input. It has no I/O and no clock, so a restart can replay it."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.connectors.payloads import Decoder
from rampwatch.connectors.payloads.decoded import Message, Sample
from rampwatch.connectors.samples import Samples
from rampwatch.connectors.store.journal import Entry, Event
from rampwatch.control.operation import Operation
from rampwatch.core.arrays import Floats
from rampwatch.core.state import State
from rampwatch.estimators.nowcast.motion import Motion
from rampwatch.stream.alerts.base import TickResult
from rampwatch.stream.command import Command
from rampwatch.stream.frame import Frame
from rampwatch.stream.grid import Tick
from rampwatch.stream.grid import freshness as flags
from rampwatch.stream.grid.reasons import CODES
from rampwatch.stream.live.catch_up import CatchUp
from rampwatch.stream.live.parts import Part, Parts, fingerprint, restore, save, sensor_change, sensor_marks
from rampwatch.stream.live.saved_state import control_fingerprint, pipeline_parts
from rampwatch.stream.live.site_time import BY_ARRIVAL, PATIENCE_S, SiteTime
from rampwatch.stream.live.upgrade import upgrade_control
from rampwatch.stream.pipeline import Pipeline, Sender, send_nothing


class Closed(NamedTuple):
    """A closed tick, queued for the estimators."""

    ticks: int
    """How many ticks the site has closed, with this one. Unlike time, it never goes back."""
    frame: Frame
    motion: Motion | None
    """The cloud motion if a report is due at this tick, else None."""


class LivePipeline:
    def __init__(self, config: SiteConfig) -> None:
        self.config = config
        self.decoder = Decoder(config)
        self._wall = config.site.clock == "wall"
        self.path = Pipeline(config)
        self.grid, self.normaliser = self.path.grid, self.path.normaliser
        self.catch_up, self.site_time = CatchUp(config.site, len(self.grid.feeds)), SiteTime()
        self._marks, self._control = sensor_marks(config), control_fingerprint(config)
        self._parts = self._name_parts()
        self._sent: dict[float, Sequence[float]] = {}
        self.has_restored_mode = False
        self.former_filters: list[str] = []
        """The topic filters of the run that saved the state."""
        self.ticks = self.messages = 0
        self.rejected: dict[str, int] = {}
        """Messages and readings dropped before the grid, by reason."""
        self.examples: dict[str, tuple[str, str]] = {}
        """The topic and cause of the latest drop, by reason."""
        self.closed: list[Closed] = []
        self.replies: list[Message] = []
        """The caller empties ``closed``, ``replies`` and ``path.rows``."""

    def take(self, entry: Entry, send: Sender) -> Iterator[TickResult]:
        """Yields each tick as it closes. ``send`` gets each command the moment that it is known."""
        self.path.send = send
        self.path.imagine(False)
        event, time_s = entry.event, entry.time_s - self.site_time.offset_s
        if event == Event.MESSAGES:
            yield from self._take_messages(entry)
        elif event == Event.CLOCK:
            if self.site_time.offset_s and self.site_time.has_lapsed(time_s, self._patience_s()):
                yield from self._follow_machine()
                time_s = entry.time_s
            self.catch_up.idle(time_s)
            if not self.catch_up.active:
                yield from self._steer(
                    self.grid.feed(np.array([[0, time_s, 0, flags.CLOCK, time_s]], dtype=float))
                )
        elif event in (Event.RESUMED, Event.NEW_SESSION):
            if event == Event.NEW_SESSION:
                self.decoder.reset()
            # No tick closes while disconnected, so none has yet used a held value that may have ended.
            if entry.facts.get("connected"):
                lost = self.decoder.reconnect(time_s)
                self.replies += lost.replies
                yield from self._feed([], [(i, time_s, 0.0, flags.OFFLINE) for i in lost.offline], time_s)
            if self._wall and (event == Event.RESUMED or not math.isnan(self.grid.head_s)):
                self.catch_up.begin(time_s, event == Event.RESUMED)
        elif event == Event.RESTART:
            self.path.steering.controller.note_idle()
            yield from self._shift(math.floor((time_s - self.grid.now_s) / self.config.site.period_s))
        elif event == Event.STEP:
            yield from self._take_step(entry.facts["step_s"], entry.time_s)
        elif event == Event.IDLED:
            self.path.steering.controller.note_idle()
        elif event == Event.REFUSED:
            self.path.take_back(entry.facts["times_s"])
        elif event == Event.OPERATE:
            self.path.steering.handover.change(Operation(**entry.facts))
        else:
            yield from self._steer(self.grid.settle() if event == Event.SETTLE else self.grid.flush())

    def replay(self, entry: Entry) -> Iterator[TickResult]:
        """Replay a journal entry. Its commands count as they were sent, whatever is decided now."""
        steering, sent = self.path.steering, self._sent
        sent.update((time_s, orders) for time_s, *orders in entry.sent or ())

        def send(time_s: float, command: Command) -> bool:
            if orders := sent.pop(time_s, None):
                steering.replace(command, orders)
            return steering.sends and (entry.sent is None or orders is not None)

        return self.take(entry, send)

    def prefill(self, samples: Samples) -> Iterator[TickResult]:
        """Process past samples as if each had arrived on time, with a modelled battery."""
        self.path.send = send_nothing
        self.path.imagine(True)
        rows = np.column_stack([*samples, np.zeros(len(samples.time_s)), samples.time_s])
        return self._steer(self.grid.feed(rows))

    def get_state(self) -> State:
        path = self.path
        return {
            "ticks": self.ticks,
            "charge": path.steering.real_soc,
            "soc": path.soc,
            "battery_w": path.battery_w,
            "sensors": self._marks,
            "control": self._control,
            "filters": [topic for topic, _ in self.decoder.subscriptions],
            "parts": save(self._parts),
        }

    def set_state(self, state: State) -> dict[str, str]:
        """Restore what fits into a new pipeline, and return why each other part starts afresh."""
        path, steering = self.path, self.path.steering
        if "sensors" not in state:
            state = upgrade_control(state, self.config, steering, self._parts)
        unfit = restore(self._parts, state["parts"], sensor_change(state["sensors"], self._marks))
        self.ticks, path.soc, path.battery_w = (
            int(state["ticks"]),
            float(state["soc"]),
            float(state["battery_w"]),
        )
        self.former_filters = list(state["filters"])
        steering.real_soc = float(state["charge"])
        self.has_restored_mode = "operation" in state["parts"].keys() - unfit.keys()
        if state["control"] != self._control:
            steering.handover.go_on()
        return unfit

    def take_over(self, before: "LivePipeline") -> dict[str, str]:
        """As ``set_state``, from a pipeline with other settings, which must not be used afterwards."""
        self.messages, self.rejected, self.examples = before.messages, before.rejected, before.examples
        return self.set_state(before.get_state())

    def _name_parts(self) -> Parts:
        config = self.config
        return pipeline_parts(self.path) | {
            "decoder": Part(self.decoder, fingerprint(config.feeds, config.meter)),
            "catch-up": Part(self.catch_up),
            "site time": Part(self.site_time),
        }

    def _take_step(self, step_s: float, machine_s: float) -> Iterator[TickResult]:
        self.site_time.note_step(step_s, machine_s)
        if self._wall:
            return
        # The event clock follows the machine's only for readings that carry no time.
        if self.grid.has_timed_feeds:
            self.site_time.offset_s = 0.0
        yield from self._follow_machine()

    def _patience_s(self) -> float:
        return self.config.site.stale_s if self.grid.has_timed_feeds else PATIENCE_S

    def _follow_machine(self) -> Iterator[TickResult]:
        """Make the machine's time the site's time."""
        yield from self._shift(round(self.site_time.offset_s / self.config.site.period_s))
        self.site_time.offset_s = 0.0

    def _shift(self, ticks: int) -> Iterator[TickResult]:
        if ticks:
            yield from self._count(self.path.shift(ticks))
            self.catch_up.shift(ticks * self.config.site.period_s)
            self._parts = self._name_parts()

    def _take_messages(self, entry: Entry) -> Iterator[TickResult]:
        decode, arrival_s = self.decoder.decode, entry.time_s - self.site_time.offset_s
        samples: list[Sample] = []
        tables: list[Floats] = []
        """The samples before those."""
        self.messages += len(entry.messages)
        for topic, payload, retained in entry.messages:
            if payload is None:
                decoded = self.decoder.refuse_unread(topic)
            else:
                decoded = decode(topic, payload, retained, arrival_s, True)
            if decoded.table is not None:
                tables += _as_table(samples), decoded.table
                samples = []
            samples += decoded.samples
            if decoded.offline or decoded.alive:
                samples += [(sensor, arrival_s, 0.0, flags.OFFLINE) for sensor in decoded.offline]
                samples += [(sensor, arrival_s, 0.0, flags.ALIVE) for sensor in decoded.alive]
            if decoded.rejected:
                self.reject(decoded.rejected, topic, decoded.detail)
                samples += [
                    (sensor, arrival_s, CODES[reason], flags.REFUSED)
                    for sensor, reason in decoded.refused
                    if reason in CODES
                ]
            if decoded.replies:
                self.replies += decoded.replies
            if decoded.battery_status:
                self.path.steering.supervisor.hear(decoded.battery_status)
            if decoded.soc is not None or decoded.battery_w is not None:
                yield from self._feed(tables, samples, arrival_s)
                yield from self._count(self.path.feed_battery(decoded.soc, decoded.battery_w))
                tables, samples, arrival_s = [], [], entry.time_s - self.site_time.offset_s
        yield from self._feed(tables, samples, arrival_s)

    def reject(self, reasons: Iterable[str], topic: str, detail: str) -> None:
        """Count what was dropped. ``detail`` is about the first reason."""
        for reason in reasons:
            self.rejected[reason] = self.rejected.get(reason, 0) + 1
            self.examples[reason], detail = (topic, detail), ""

    def _feed(self, tables: list[Floats], samples: list[Sample], arrival_s: float) -> Iterator[TickResult]:
        if not (tables or samples):
            return
        rows: Floats = np.empty((sum(map(len, tables)) + len(samples), 5))
        np.concatenate([*tables, _as_table(samples)], out=rows[:, :4])
        clocks_s = self.grid.feeds["offset_s"]
        if (offset_s := self.site_time.offset_s) and self.site_time.is_outvoted(rows, clocks_s, arrival_s):
            yield from self._follow_machine()
            rows[rows[:, 3].astype(int) & BY_ARRIVAL > 0, 1] += offset_s
            arrival_s += offset_s
        rows[:, 4] = arrival_s
        if old := self.catch_up.backlog(rows, clocks_s, arrival_s):
            rows[:old, 3] += flags.BACKLOG
        self.grid.set_holds(self.decoder.hold_s)
        yield from self._steer(self.grid.feed(rows))

    def _steer(self, ticks: Iterator[Tick]) -> Iterator[TickResult]:
        return self._count(self.path.run(ticks))

    def _count(self, results: Iterator[TickResult]) -> Iterator[TickResult]:
        for result in results:
            self.ticks += 1
            is_report = self.path.is_report(result.frame)
            self.closed.append(Closed(self.ticks, result.frame, self.path.motion if is_report else None))
            yield result


def _as_table(samples: list[Sample]) -> Floats:
    return np.fromiter(chain.from_iterable(samples), float, 4 * len(samples)).reshape(-1, 4)
