"""From journal entries to the pipeline's input. No I/O and no clock, so a restart can repeat it."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from rampwatch.arrays import Floats
from rampwatch.config import SiteConfig
from rampwatch.connectors.payloads import Decoder
from rampwatch.connectors.payloads.decoded import Message, Sample
from rampwatch.connectors.samples import Samples
from rampwatch.connectors.store.journal import Entry, Event
from rampwatch.estimators.motion import Motion
from rampwatch.state import State
from rampwatch.stream.alerts.base import Moment
from rampwatch.stream.frame import Frame
from rampwatch.stream.grid import Tick
from rampwatch.stream.grid import freshness as flags
from rampwatch.stream.live.catch_up import CatchUp
from rampwatch.stream.live.parts import Parts, fingerprint, restore, save, signal_print
from rampwatch.stream.live.upgrade import upgrade_parts
from rampwatch.stream.pipeline import Pipeline, Sender, send_nothing


class Closed(NamedTuple):
    """A tick on its way to the estimators."""

    ticks: int
    """How many ticks the site has closed, with this one. Unlike time, it never goes back."""
    frame: Frame
    motion: Motion | None
    """Given where a report is due."""


class LivePipeline:
    def __init__(self, config: SiteConfig) -> None:
        self.config = config
        self.decoder = Decoder(config)
        self._wall = config.site.clock == "wall"
        self._signal = signal_print(config)
        self._start_windows()
        self.ticks = self.messages = 0
        self.rejected: dict[str, int] = {}
        """Messages and readings dropped before the grid, by reason."""
        self.examples: dict[str, tuple[str, str]] = {}
        """The topic and cause of the last of each."""
        self.closed: list[Closed] = []
        self.replies: list[Message] = []
        """The caller empties these two, and ``path.rows``."""

    def take(self, entry: Entry, send: Sender) -> Iterator[Moment]:
        """Yields each tick as it closes. ``send`` gets each command the moment that it is known."""
        self.path.send = send
        self.path.imagine(False)
        event, time_s = entry.event, entry.time_s
        if event == Event.MESSAGES:
            yield from self._take_messages(entry)
        elif event == Event.CLOCK:
            self.catch_up.idle(time_s)
            if not self.catch_up.active:
                yield from self._steer(
                    self.grid.feed(np.array([[0, time_s, 0, flags.CLOCK, time_s]], dtype=float))
                )
        elif event in (Event.RESUMED, Event.NEW_SESSION):
            if event == Event.NEW_SESSION:
                self.decoder.reset()
            if self._wall and (event == Event.RESUMED or not math.isnan(self.grid.head_s)):
                self.catch_up.begin(time_s, event == Event.RESUMED)
        elif event == Event.RESTART:
            self._restart(time_s)
        else:
            yield from self._steer(self.grid.settle() if event == Event.SETTLE else self.grid.flush())

    def live_through(self, samples: Samples) -> Iterator[Moment]:
        """Take past samples as if each had arrived on time, and imagine the battery."""
        self.path.send = send_nothing
        self.path.imagine(True)
        rows = np.column_stack([*samples, np.zeros(len(samples.time_s)), samples.time_s])
        return self._steer(self.grid.feed(rows))

    def get_state(self) -> State:
        return {
            "ticks": self.ticks,
            "soc": self.path.soc,
            "battery_w": self.path.battery_w,
            "parts": save(self._parts()),
        }

    def set_state(self, state: State) -> list[str]:
        """Take over what still suits the site file, and name the parts that don't."""
        path, parts = self.path, state["parts"]
        if "fleet" in parts:
            upgrade_parts(parts, path.steering)
        unfit = restore(self._parts(), parts)
        self.ticks, path.soc, path.battery_w = state["ticks"], state["soc"], state.get("battery_w", math.nan)
        if "control" in unfit:
            path.steering.take_over(parts["control"]["state"], same_signal="nowcast" not in unfit)
        return unfit

    def _parts(self) -> Parts:
        config, path, signal = self.config, self.path, self._signal
        site = config.site
        grid = fingerprint(signal, site.clock, site.grace_s, site.stale_s)
        parts: Parts = {
            "decoder": (fingerprint(signal, config.feeds, *filter(None, [config.meter])), self.decoder),
            "grid": (grid, self.grid),
            "open ticks": (grid, path.open),
            "catch-up": (signal, self.catch_up),
            "history": (signal, path.history),
            "nowcast": (signal, path.forecaster),
            "control": (
                fingerprint(signal, config.control, config.battery, config.estimators.window_s),
                path.steering,
            ),
            "incidents": ("", path.alerts.incidents),
        }
        for detector in path.alerts.detectors:
            settings = fingerprint(signal, detector.rule, config.estimators.window_s)
            parts[f"alert {detector.rule.name}"] = settings, detector
        return parts

    def _start_windows(self) -> None:
        self.path = Pipeline(self.config)
        self.grid, self.normaliser = self.path.grid, self.path.normaliser
        self.catch_up = CatchUp(self.config.site, len(self.grid.feeds))

    def _restart(self, time_s: float) -> None:
        before = self.path
        self._start_windows()
        self.path.steering.controller.soc = before.steering.controller.soc
        self.path.alerts.incidents.take_over(before.alerts.incidents, time_s)

    def _take_messages(self, entry: Entry) -> Iterator[Moment]:
        decode, arrival_s = self.decoder.decode, entry.time_s
        samples: list[Sample] = []
        self.messages += len(entry.messages)
        for topic, payload, retained in entry.messages:
            if payload is None:
                self.reject(["too_large"], topic, "")
                continue
            decoded = decode(topic, payload, retained, arrival_s)
            samples += decoded.samples
            if decoded.offline or decoded.alive:
                samples += [(sensor, arrival_s, 0.0, flags.OFFLINE) for sensor in decoded.offline]
                samples += [(sensor, arrival_s, 0.0, flags.ALIVE) for sensor in decoded.alive]
            if decoded.rejected:
                self.reject(decoded.rejected, topic, decoded.detail)
            if decoded.replies:
                self.replies += decoded.replies
            if decoded.soc is not None or decoded.battery_w is not None:
                yield from self._feed(samples, arrival_s)
                yield from self._count(self.path.hear_battery(decoded.soc, decoded.battery_w))
                samples = []
        yield from self._feed(samples, arrival_s)

    def reject(self, reasons: Iterable[str], topic: str, detail: str) -> None:
        """Count what was dropped. ``detail`` is about the first reason."""
        for reason in reasons:
            self.rejected[reason] = self.rejected.get(reason, 0) + 1
            self.examples[reason], detail = (topic, detail), ""

    def _feed(self, samples: list[Sample], arrival_s: float) -> Iterator[Moment]:
        if not samples:
            return
        rows: Floats = np.empty((len(samples), 5))
        rows[:, :4] = np.fromiter(chain.from_iterable(samples), float, 4 * len(samples)).reshape(-1, 4)
        rows[:, 4] = arrival_s
        if old := self.catch_up.backlog(rows, arrival_s):
            rows[:old, 3] += flags.BACKLOG
        self.grid.set_holds(self.decoder.hold_s)
        yield from self._steer(self.grid.feed(rows))

    def _steer(self, ticks: Iterator[Tick]) -> Iterator[Moment]:
        return self._count(self.path.run(ticks))

    def _count(self, moments: Iterator[Moment]) -> Iterator[Moment]:
        for moment in moments:
            self.ticks += 1
            is_report = self.path.is_report(moment.frame)
            self.closed.append(Closed(self.ticks, moment.frame, self.path.motion if is_report else None))
            yield moment
