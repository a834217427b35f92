"""The pipeline: samples in; commands, alerts and each tick's rows out.

The service, replay, warm-up and sizing all run this object. It does no I/O and reads no clock, so the
same input gives the same results. The estimators (``analysis``) follow it, at their own pace.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.connectors.payloads import on_change_hold_s
from rampwatch.connectors.samples import Samples
from rampwatch.core.arrays import Floats
from rampwatch.core.results import Measurement, RowBuffer
from rampwatch.core.state import State, Stateful
from rampwatch.estimators.nowcast.motion import Motion
from rampwatch.estimators.nowcast.nowcaster import Outlook
from rampwatch.stream.alerts.base import ClosedTicks, TickResult
from rampwatch.stream.alerts.watch import TickAlerts
from rampwatch.stream.breaker import Breaker
from rampwatch.stream.command import Command
from rampwatch.stream.forecast import Forecaster, Outlooks
from rampwatch.stream.frame import Frame, Frames
from rampwatch.stream.grid import Tick, TickGrid
from rampwatch.stream.history import History
from rampwatch.stream.normalise import Normaliser
from rampwatch.stream.recording import scale_checked
from rampwatch.stream.steering import Steering
from rampwatch.stream.verdicts import CONTROL, Notes

FLEET_ROWS = Measurement("fleet", (), {"value": "float", "power_w": "float", "sensors": "int"})

Sender = Callable[[float, Command], bool]
"""Takes a tick's time and its command, and says whether that left."""


def send_nothing(time_s: float, command: Command) -> bool:
    return False


class Stages(NamedTuple):
    """The stages that a recording goes through after it has been normalised. Alerts need all the others."""

    nowcast: bool = True
    steering: bool = True
    alerts: bool = True


class Steered(NamedTuple):
    """A tick between its command and its closing."""

    command: Command
    notes: Notes
    outlook: Outlook | None
    motion: Motion | None
    """Given where a report is due."""


def _unknown() -> Steered:
    command = Command(math.nan, math.nan, None, math.nan, math.nan, "", math.nan)
    return Steered(command, {"shift_w": 0.0, "frozen": 0, "real_battery_w": math.nan}, None, None)


class OpenTicks(Stateful):
    """The ticks that have been steered and are not yet closed, by number."""

    def __init__(self) -> None:
        self.ticks: dict[int, Steered] = {}

    def get_state(self) -> State:
        return {
            str(index): [asdict(command), notes, outlook and asdict(outlook), motion]
            for index, (command, notes, outlook, motion) in self.ticks.items()
        }

    def set_state(self, state: State) -> None:
        self.ticks = {
            int(index): Steered(
                Command(**command), notes, outlook and Outlook(**outlook), motion and Motion(*motion)
            )
            for index, (command, notes, outlook, motion) in state.items()
        }


class Pipeline(Stateful):
    """Each tick is first steered, as soon as its command is due, and later closed.

    With ``recorded``, samples come in time order from files, and ``replay`` takes them through the same
    stages in blocks of ticks. Drain ``rows`` at will.
    """

    STATE = ("grid", "history", "forecaster", "steering", "alerts", "open", "soc", "battery_w")

    def __init__(self, config: SiteConfig, recorded: bool = False) -> None:
        self.config = config
        self.grid, self.normaliser = TickGrid(config, recorded, steers=True), Normaliser(config, recorded)
        if recorded:
            self.grid.set_holds(on_change_hold_s(config))
        self.history = History(config.sensors.weights)
        self.forecaster = Forecaster(config)
        self.steering = Steering(config, live=not recorded)
        self.breaker = Breaker(isolates=not recorded)
        self.alerts = TickAlerts(config, self.history, self.breaker)
        self.rows = RowBuffer()
        self.send: Sender = send_nothing
        self.soc = self.battery_w = math.nan
        """The battery's readings since the last command."""
        self.open = OpenTicks()
        self.motion = Motion()
        """How the clouds moved at the last tick that closed with a report due."""
        self._wall = config.site.clock == "wall" and not recorded
        self._report_every = config.site.ticks(config.estimators.report_every_s)
        self._first = True

    def play(self, samples: Iterable[Samples]) -> Iterator[TickResult]:
        """Run recorded samples to their end, and yield each tick as it closes."""
        for part in samples:
            yield from self.run(self.grid.feed_samples(part))
        yield from self.run(self.grid.flush())

    def forecast(
        self, samples: Iterable[Samples], nowcast: bool = True, rows: bool = True
    ) -> Iterator[tuple[Frames, Outlooks | None]]:
        """A recording's blocks of frames, and with ``nowcast`` their outlooks. ``rows`` adds its rows."""
        for block in scale_checked(self.config, map(self.normaliser.frames, self.grid.blocks(samples))):
            yield block, self.forecaster.run(block, self.rows if rows else None) if nowcast else None

    def replay(self, samples: Iterable[Samples], stages: Stages) -> Iterator[Frames]:
        """As ``play``, with the same rows. Only the last tick of a block can be one with a report due."""
        for block, outlooks in self.forecast(samples, stages.nowcast):
            current = np.count_nonzero(block.current, axis=1)
            self.rows.add_table(
                FLEET_ROWS.table(block.time_s, value=block.value, power_w=block.power_w, sensors=current)
            )
            for frames, seen in self.parts(block, outlooks):
                is_report = self.is_report(frames).item(-1)
                if seen and is_report:
                    self.motion = seen.motions[frames.index.item(-1)]
                if stages.steering:
                    steered = self.steering.run(*self.steering.inputs(frames, seen), is_report)
                    self.steering.verdicts.judge_block(frames, steered, self.rows)
                if stages.alerts:
                    commands = [command for command, _ in steered]
                    self.alerts.check(ClosedTicks(frames, commands, seen), self.rows)
                yield frames

    def parts(self, block: Frames, outlooks: Outlooks | None) -> Iterator[tuple[Frames, Outlooks | None]]:
        """A block and its outlooks, cut after each tick at which a report or a retune may be due."""
        start, is_last = 0, self.is_report(block) | self.steering.feedback.may_be_due(block.index)
        for frames in block.cut_after(is_last):
            yield frames, outlooks and outlooks.part(start, start + len(frames))
            start += len(frames)

    def feed(self, rows: Floats) -> Iterator[TickResult]:
        """The same for live rows of sensor, time, value, flags and time of arrival."""
        return self.run(self.grid.feed(rows))

    def feed_battery(self, soc: float | None, battery_w: float | None) -> Iterator[TickResult]:
        """Take the battery's readings, for the next command."""
        self.soc = self.soc if soc is None else soc
        self.battery_w = self.battery_w if battery_w is None else battery_w
        # Under the event clock no time passes between messages, so this is what ends a round of polling.
        return self.run(self.grid.stop_waiting() if self.config.site.clock == "event" else ())

    def run(self, ticks: Iterable[Tick]) -> Iterator[TickResult]:
        """Steer and close ticks from ``grid``."""
        for tick in ticks:
            if tick.steers:
                frame = self.normaliser.frame(tick, self.soc, self.battery_w)
                self.soc = self.battery_w = math.nan
                self._steer(frame, self.grid.now_s - frame.time_s if self._wall else 0.0)
            else:
                frame = self.normaliser.frame(tick)
            if tick.closed:
                yield self._close(frame)

    def step(self, frame: Frame) -> TickResult:
        """Steer and close a frame that was made elsewhere."""
        self._steer(frame)
        return self._close(frame)

    def is_report(self, frame: Frame | Frames) -> Any:
        """Whether the estimators report at this tick; or at each of a block."""
        return frame.index % self._report_every == 0

    def imagine(self, imagined: bool) -> None:
        """Switch to a modelled battery, with no command sent; or back to the real one."""
        if imagined != self.steering.is_played:
            self.steering.is_played = imagined
            if self.steering.sends:
                self.steering.verdicts.output.forget()

    def take_back(self, times_s: list[float]) -> None:
        """Mark the commands of these ticks as not sent: the broker refused them."""
        numbers = [round(time_s / self.config.site.period_s) for time_s in times_s]
        self.steering.controller.take_back(min(numbers))
        for number in self.open.ticks.keys() & numbers:
            self.open.ticks[number].command.sent = False
        self.rows.amend(CONTROL, times_s, sent=False)

    def shift(self, ticks: int) -> Iterator[TickResult]:
        """Go on unbroken under a clock that has been stepped by so many ticks."""
        yield from self.run(self.grid.close_steered())
        if ticks and not math.isnan(self.grid.head_s):
            for part in (self.grid, self.steering, self.history):
                part.shift(ticks)
            before, self.alerts = self.alerts, TickAlerts(self.config, self.history, self.breaker)
            self.alerts.incidents.take_over(before.incidents, self.grid.head_s)

    def _steer(self, frame: Frame, late_s: float = 0.0) -> None:
        site, breaker, is_report = self.config.site, self.breaker, self.is_report(frame)
        outlook = breaker.call("nowcast", self.forecaster.predict, frame)
        command = self.steering.decide(frame, outlook, min(late_s, site.grace_s + site.period_s))
        sent = command.leaves and self.send(frame.time_s, command)
        notes = self.steering.confirm(frame, command, sent) | {"reported_soc": frame.soc}
        notes |= breaker.call("tuning", self.steering.learn, frame, command, is_report) or {}
        motion = (
            None if "nowcast" in breaker.errors else breaker.call("nowcast's learning", self._learn, frame)
        )
        if breaker.errors and any(map(breaker.has_just_failed, ("nowcast", "nowcast's learning"))):
            # A partial update leaves the forecaster inconsistent.
            self.forecaster = breaker.call("nowcast's restart", Forecaster, self.config) or self.forecaster
        self.open.ticks[frame.index] = Steered(command, notes, outlook, motion)

    def _learn(self, frame: Frame) -> Motion | None:
        self.forecaster.learn(frame, self.rows, is_report := self.is_report(frame))
        return self.forecaster.motion if is_report else None

    def _close(self, frame: Frame) -> TickResult:
        rows = self.rows
        if self._first:
            self._first = False
            self.alerts.incidents.drop_orphans(frame.time_s, rows)
        # Only a checkpoint that lost its open ticks has none for this one.
        ticks = self.open.ticks
        command, notes, outlook, motion = ticks.pop(frame.index) if frame.index in ticks else _unknown()
        # The battery's readings carry no time, so a tick that closes after its command left lacks them.
        frame.soc = notes.get("reported_soc", math.nan)
        frame.battery_w = command.battery_w if math.isnan(frame.battery_w) else frame.battery_w
        self.motion = motion or self.motion
        self.steering.verdicts.judge(frame, command, notes, rows)
        self.alerts.check(
            ClosedTicks(Frames.of(frame), [command], Outlooks.of(outlook) if outlook else None), rows
        )
        current = np.count_nonzero(frame.current)
        rows.add(FLEET_ROWS, frame.time_s, value=frame.value, power_w=frame.power_w, sensors=current)
        return TickResult(frame, command, outlook)
