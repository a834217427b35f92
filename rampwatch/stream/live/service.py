"""One site, running: its threads, their start, and their orderly end."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any, Self

from rampwatch import logs
from rampwatch.config import SiteConfig
from rampwatch.config.load import secrets_of
from rampwatch.connectors.influx import InfluxWriter
from rampwatch.connectors.mqtt.alerts import MqttAlertSender
from rampwatch.connectors.mqtt.broker import EmbeddedBroker, is_free
from rampwatch.connectors.samples import Samples
from rampwatch.connectors.store.checkpoint import NAME as CHECKPOINT_NAME
from rampwatch.connectors.store.checkpoint import load_checkpoint
from rampwatch.connectors.store.database import set_aside
from rampwatch.connectors.store.folder import FolderInUseError, StateFolder
from rampwatch.connectors.store.journal import Journal
from rampwatch.errors import RampwatchError
from rampwatch.stream.alerts.engine import Incident
from rampwatch.stream.analysis.stage import Results
from rampwatch.stream.compliance.tally import Tallier
from rampwatch.stream.live.analyst import Analyst, Recovered
from rampwatch.stream.live.archive import Archive
from rampwatch.stream.live.faults import Faults, Worker, describe_crash
from rampwatch.stream.live.intake import Intake, TickView
from rampwatch.stream.live.outbox import Outbox
from rampwatch.stream.live.recorder import Recorder, Step
from rampwatch.stream.live.senders import couriers
from rampwatch.stream.live.supervisor import DropLog, SinkAlerts, dropped
from rampwatch.stream.live.warm_up import warm_up

log = logging.getLogger(__name__)

_CONTROL_STALL_S = 10.0
_WORKER_STALL_S = 120.0
_DRAIN_S = 30.0
# While one of these fails, results are not being made. Others only wait for their sink.
_VITAL = ("control", "mqtt", "recorder", "analysis", "estimators", "journal", "store")


@dataclass(frozen=True)
class Health:
    ok: bool
    """False while the pipeline is starting, stalled or cut off from its input or its disk."""
    problems: dict[str, str]
    """A message for each failing part, also where ``ok`` holds."""


class Service:
    """Use it as a context manager. Its properties and ``health`` and ``counters`` are safe from any thread.

    ``past`` fills the windows before the first live tick, as the demo does.
    """

    def __init__(self, config: SiteConfig, past: Iterable[Samples] = ()) -> None:
        logs.hide(secrets_of(config))
        self.config, self._past = config, past
        self.faults = Faults()
        self.finished = threading.Event()
        """Set once control has ended, on request or through ``error``."""
        self.error: RampwatchError | None = None
        self.simulated = False
        self._broker: EmbeddedBroker | None = None
        self._workers: list[Worker] = []
        self._exit = ExitStack()

    def __enter__(self) -> Self:
        try:
            self._start()
        except BaseException:
            self._exit.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        with self._exit:
            self._drain()

    @property
    def tick(self) -> TickView | None:
        """The last tick."""
        return self._intake.view

    @property
    def results(self) -> Results | None:
        """The last report."""
        return self._analyst.results

    @property
    def incidents(self) -> list[Incident]:
        """All open incidents, each as of its peak so far."""
        tick, results = self.tick, self.results
        ticks = tick.incidents if tick else self._restored_incidents
        return [*ticks, *(results.incidents if results else []), *self._sinks.incidents]

    @property
    def is_listening(self) -> bool:
        """Whether the broker has granted the subscriptions."""
        return self._intake.link.subscribed

    def health(self) -> Health:
        problems, now = self.faults.current(), time.monotonic()
        if not self.is_listening:
            problems.setdefault("mqtt", f"connecting to the MQTT broker at {self._intake.link.address}")
        if self.finished.is_set() or now - self._intake.stepped_at > _CONTROL_STALL_S:
            problems.setdefault(
                "control", "the control thread has stopped" if self.finished.is_set() else "stalled"
            )
        problems = {courier.name: courier.refusal for courier in self._couriers if courier.refusal} | problems
        for worker in self._workers:
            # A sender may spend any time on a long backlog.
            if worker.name in _VITAL and (not worker.is_alive() or now - worker.stepped_at > _WORKER_STALL_S):
                problems.setdefault(worker.name, "its worker has stalled")
        return Health(problems.keys().isdisjoint(_VITAL), problems)

    def counters(self) -> dict[str, Any]:
        """Running totals, and under ``waiting`` the length of each queue."""
        pipeline, setpoints, outboxes = self._intake.pipeline, self._intake.setpoints, self._outboxes
        waiting = {"analysis": self._analyst.waiting} | {
            courier.name: courier.waiting for courier in self._couriers
        }
        return {
            "messages": pipeline.messages,
            "journalled": self._recorder.journalled,
            "readings": pipeline.grid.counts["accepted"],
            "ticks": pipeline.ticks,
            "setpoints_sent": setpoints.sent,
            "setpoints_withheld": setpoints.withheld,
            "reports_skipped": self._analyst.skipped_reports,
            "influxdb_rows": sum(outbox.writer.written for outbox in outboxes.values()),
            "influxdb_refused": sum(outbox.writer.refused for outbox in outboxes.values()),
            "rows_unstored": self.store.dropped,
            "readings_unstored": self._archive.readings.dropped,
            "dropped": dropped(pipeline),
            "waiting": waiting | {name: outbox.waiting for name, outbox in outboxes.items()},
        }

    def _start(self) -> None:
        config, faults, leave = self.config, self.faults, self._exit.callback
        self._folder = StateFolder(config.site.state_dir, config.site.name)
        leave(self._folder.release)
        if config.mqtt.embedded:
            self._start_broker()
        self._journal = Journal(config.site.state_dir)
        leave(self._journal.close)
        self._archive = Archive(config)
        leave(self._archive.close)
        self.store, self.alerts = self._archive.results, self._archive.alerts
        self._tallier = Tallier(lambda: self.config, self.store)
        leave(self._tallier.close)
        self._sinks = SinkAlerts(config, self._archive)
        self._couriers = couriers(config, self.alerts)
        self._outboxes: dict[str, Outbox] = {}
        if config.influxdb:
            self._outboxes["influxdb"] = Outbox(InfluxWriter(config.influxdb, config.site.name), self.store)
        if config.influxdb and config.influxdb.readings:
            # On a thread of their own, so that results never wait behind them.
            writer = InfluxWriter(config.influxdb, config.site.name)
            self._outboxes["influxdb readings"] = Outbox(writer, self._archive.readings)
        number = self._restore()

        self._run(
            Worker("recorder", self._recorder.step, faults), Worker("analysis", self._analyst.step, faults)
        )
        self._run(Worker("store", self._archive.step, faults, pause_s=0.5))
        self._run(Worker("tallies", self._tallier.step, faults, pause_s=0.5))
        warm_up(config)
        self._recover(number)
        self._drops = DropLog(self._intake.pipeline)
        self._prepare_clear_sky()
        if self._broker:
            self._broker.wait_until_listening()
        self._analyst.may_skip = config.site.clock == "wall"
        self._intake.stepped_at = time.monotonic()
        self._control = threading.Thread(target=self._run_control, name="control", daemon=True)
        self._control.start()
        for courier in self._couriers:
            if isinstance(courier.receiver, MqttAlertSender):
                leave(courier.receiver.close)
            self._run(Worker(courier.name, courier.step, faults))
        for name, outbox in self._outboxes.items():
            self._run(Worker(name, outbox.step, faults))
        self._run(Worker("supervisor", self._supervise, faults, pause_s=1.0))

    def _run(self, *workers: Worker) -> None:
        for worker in workers:
            self._workers.append(worker)
            self._exit.callback(worker.stop, 3.0)
            worker.start()

    def _start_broker(self) -> None:
        mqtt = self.config.mqtt
        wanted = mqtt.port
        self._broker = self._exit.enter_context(
            EmbeddedBroker(mqtt.host, wanted if is_free(mqtt.host, wanted) else 0)
        )
        mqtt.port = self._broker.port
        self._folder.note(broker_port=mqtt.port)
        if wanted and wanted != mqtt.port:
            log.warning("port %d is taken; if that is your broker, name it under [mqtt]", wanted)
        log.info("the embedded MQTT broker listens on %s:%d", mqtt.host, mqtt.port)

    def _build(self) -> None:
        config, journal, archive, faults = self.config, self._journal, self._archive, self.faults
        self._analyst = Analyst(config, journal, archive, faults)
        self._recorder = Recorder(config, journal, archive, self._analyst, faults)
        self._intake = Intake(config, self._recorder, self._analyst, faults, self._folder.check)
        self._recorder.acknowledge = self._intake.acknowledge

    def _restore(self) -> int:
        """Build the pipeline from the checkpoint, and return the number of the last entry in that."""
        self._build()
        folder = self.config.site.state_dir
        if not (state := load_checkpoint(folder)):
            return 0
        try:
            unfit = self._intake.pipeline.set_state(state["control"]) + self._analyst.set_state(
                state["analysis"]
            )
        except (KeyError, TypeError, ValueError, IndexError) as error:
            set_aside(folder / CHECKPOINT_NAME, repr(error), "the windows start afresh")
            self._intake.sign_off()
            self._build()
            return 0
        if unfit:
            log.warning("the site file has changed, so these start afresh: %s", ", ".join(unfit))
        return int(state["number"])

    def _recover(self, number: int) -> None:
        """Repeat the journal. The estimators may still be at it when control resumes."""
        intake, pipeline = self._intake, self._intake.pipeline
        before = pipeline.ticks
        try:
            for entry in self._journal.read(number):
                self._wait(lambda: not (self._recorder.is_full or self._analyst.is_full), math.inf)
                intake.repeat(entry)
        except RampwatchError:
            raise
        except Exception as error:
            # Else the input that ended the last run would end every later one.
            self._journal.close()
            set_aside(self._journal.path, describe_crash(error), "start again to go on from the checkpoint")
            raise RampwatchError(
                "the journal could not be repeated, and was set aside; start again"
            ) from error
        if pipeline.ticks:
            log.info(
                "the state is back, with %s ticks repeated from the journal", f"{pipeline.ticks - before:,}"
            )
        intake.number = max(intake.number, number, self._journal.last_number())
        pipeline.ticks = max(pipeline.ticks, self._archive.stored_ticks, self._archive.stored_reports)
        self._restored_incidents = pipeline.path.alerts.incidents.snapshot()
        head_s = pipeline.grid.head_s
        recovered = Recovered(
            {i["id"] for i in self._restored_incidents}, 0.0 if math.isnan(head_s) else head_s
        )
        self._recorder.put(Step(work=[recovered]))
        for samples in self._past:
            self._wait(lambda: not self._analyst.is_full, math.inf)
            intake.live_through(samples)
        # What was repeated onto other settings, or with a gap, must not be repeated again.
        intake.checkpoint()

    def _run_control(self) -> None:
        try:
            self._intake.run()
        except RampwatchError as error:
            self.error = error
        except BaseException as error:
            self.faults.set("control", describe_crash(error), error)
            self.error = RampwatchError(
                "the control thread failed; a zero set-point was sent, and the service stops"
            )
        finally:
            self.finished.set()

    def _supervise(self) -> None:
        try:
            self._folder.check()
        except FolderInUseError as error:
            self.error, self._intake.stopping = error, True
        if self._broker and self._broker.revive():
            log.error("the embedded broker died, and was started again")
        self._drops.step()
        self._prepare_clear_sky()
        if not self._intake.stopping:
            self._sinks.check(self.health().problems)

    def _prepare_clear_sky(self) -> None:
        pipeline, site = self._intake.pipeline, self.config.site
        if clear_sky := pipeline.normaliser.clear_sky:
            head_s = pipeline.grid.head_s
            now_s = time.time() if site.clock == "wall" or math.isnan(head_s) else head_s
            for ahead in (0, 15):
                clear_sky.prepare(site.ticks(now_s) + ahead)

    def _drain(self) -> None:
        """Stop control, get everything onto the disk, and give the senders their chance."""
        intake = self._intake
        intake.stopping = True
        stopped = self.finished.wait(2 * _DRAIN_S)
        if isinstance(self.error, FolderInUseError):
            intake.link.close()
            return
        if stopped and not self.error:
            intake.checkpoint()
        self._wait(lambda: self._recorder.is_idle, _DRAIN_S)
        if stopped:
            with suppress(FolderInUseError):
                intake.sign_off()
        self._wait(lambda: not self._analyst.waiting, 2 * _DRAIN_S)
        with self.faults.watching("store"):
            self._archive.flush()
        senders = {courier.name: courier for courier in self._couriers} | self._outboxes
        with self.faults.watching("tallies"):
            self._tallier.flush()
        senders = {courier.name: courier for courier in self._couriers} | {"influxdb": self._outbox}

        def behind() -> set[str]:
            return {name for name, sender in senders.items() if sender.waiting}

        self._wait(lambda: not behind() - self.faults.current().keys(), _DRAIN_S)
        with self.faults.watching("store"):
            self._archive.flush()
        if names := behind():
            log.warning(
                "what is not yet with %s waits on the disk for the next start", ", ".join(sorted(names))
            )

    @staticmethod
    def _wait(done: Callable[[], bool], timeout_s: float) -> None:
        deadline = time.monotonic() + timeout_s
        while not done() and time.monotonic() < deadline:
            time.sleep(0.01)
