"""One site, running: its threads, their start, and their orderly end."""

import logging
import threading
from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any, Self

from rampwatch.config import SiteConfig
from rampwatch.config.changes import load_again
from rampwatch.config.load import secrets_of
from rampwatch.connectors.mqtt.broker import EmbeddedBroker, is_free
from rampwatch.connectors.samples import Samples
from rampwatch.connectors.store import requests
from rampwatch.connectors.store.folder import FolderInUseError, StateFolder
from rampwatch.connectors.store.journal import Journal
from rampwatch.control.operation import Operation
from rampwatch.core import logs
from rampwatch.core.errors import RampwatchError
from rampwatch.stream.alerts.engine import Incident
from rampwatch.stream.analysis.stage import Results
from rampwatch.stream.compliance.tally import TallyWriter
from rampwatch.stream.live import modes, recovery
from rampwatch.stream.live.analysis_worker import AnalysisWorker
from rampwatch.stream.live.archive import Archive
from rampwatch.stream.live.clock import Clock
from rampwatch.stream.live.compiling import Compiling
from rampwatch.stream.live.deliveries import Deliveries
from rampwatch.stream.live.faults import Faults, Worker, describe_crash
from rampwatch.stream.live.health import Health, check_health, note_control_faults, read_counters
from rampwatch.stream.live.intake import Intake
from rampwatch.stream.live.ownership import Ownership
from rampwatch.stream.live.recorder import Recorder
from rampwatch.stream.live.recovery import wait_until
from rampwatch.stream.live.reloading import apply_settings
from rampwatch.stream.live.supervisor import DropLog, SinkAlerts
from rampwatch.stream.live.tick_view import TickView
from rampwatch.stream.live.warm_up import prepare_clear_sky
from rampwatch.stream.live.wills import Wills

log = logging.getLogger(__name__)

_DRAIN_S = 30.0


class Service:
    """The live service of one site, without the dashboard: readings in from MQTT, set-points and results out.

    Use it as a context manager. Once it has started, its properties and methods are safe from any thread.

    Parameters
    ----------
    config
        The site, from ``load_site``.
    past
        Recorded samples that fill the estimators' windows before the first live tick.
    clock
        The source of time; the system's by default.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> site = load_site("config/minimal.toml")
    >>> site.mqtt.port = 0  # the embedded broker takes any free port
    >>> with TemporaryDirectory() as folder:
    ...     site.site.state_dir = Path(folder)
    ...     with Service(site) as service:
    ...         print(service.operation.mode, service.incidents)  # this site controls no battery
    off []
    """

    def __init__(self, config: SiteConfig, past: Iterable[Samples] = (), clock: Clock | None = None) -> None:
        logs.hide(secrets_of(config))
        self.config, self._past, self._clock = config, past, clock or Clock()
        self.faults = Faults()
        self.finished = threading.Event()
        """Set once control has ended, on request or through ``error``."""
        self.error: RampwatchError | None = None
        self.simulated = False
        self.compiling = Compiling(config)
        self._broker: EmbeddedBroker | None = None
        self._workers: list[Worker] = []
        self._exit = ExitStack()
        self._reloading = threading.Lock()

    def __enter__(self) -> Self:
        try:
            with self.compiling.on_control_path():
                self._start()
        except BaseException:
            self.compiling.close()
            self._exit.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._exit.callback(self.compiling.close)
        with self._exit:
            self._drain()

    @property
    def tick(self) -> TickView | None:
        """The last tick."""
        return self._intake.view

    @property
    def results(self) -> Results | None:
        """The last report."""
        results, config = self._analysis_worker.results, self._analysis_worker.config
        return results if config.sensors.ids == self.config.sensors.ids else None

    @property
    def operation(self) -> Operation:
        """The operating mode."""
        return self._modes.operation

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
        """Whether the service is doing its job, and the problem of each failing part."""
        return check_health(
            self._intake,
            self._recorder,
            self._deliveries,
            self._workers,
            self.faults,
            self.finished.is_set(),
            self._clock.monotonic(),
        )

    def counters(self) -> dict[str, Any]:
        """Running totals, and under ``waiting`` the length of each queue."""
        return read_counters(
            self._intake, self._recorder, self._analysis_worker, self._archive, self._deliveries
        )

    def set_mode(
        self,
        mode: str,
        by: str,
        comment: str = "",
        setpoint_w: float | None = None,
        duration_s: float | None = None,
    ) -> None:
        """Change the operating mode. Raises RampwatchError if that is refused."""
        self._modes.change(mode, _name(by), comment, setpoint_w, duration_s)

    def reload(self, by: str, comment: str = "") -> list[str]:
        """Apply the site's files as they now stand, and return what has changed.

        If they are refused, the old settings go on and RampwatchError is raised.
        """
        by = _name(by)
        with self._reloading:
            try:
                config, changes = load_again(self.config)
                if changes:
                    with self.compiling.on_control_path():
                        apply_settings(
                            config,
                            self._intake,
                            self.compiling,
                            self._sinks,
                            self._deliveries,
                            self._set_config,
                        )
            except RampwatchError as error:
                self.alerts.audit("reload", by, comment, logs.redact(f"refused: {error}"))
                raise
            self.alerts.audit("reload", by, comment, "; ".join(changes) or "nothing had changed")
        return changes

    def _set_config(self, config: SiteConfig) -> None:
        self.config = self._archive.config = config

    def _answer(self, action: str, **request: Any) -> Any:
        """A request from the command line."""
        if action == "reload":
            return self.reload(**request)
        if action == "mode":
            if not self.config.dashboard.allow_control:
                raise RampwatchError(
                    "changing the mode needs allow_control = true under [dashboard], and a restart"
                )
            self.set_mode(**request)
        return modes.describe(self.operation)

    def _start(self) -> None:
        config, faults, leave, folder = (
            self.config,
            self.faults,
            self._exit.callback,
            self.config.site.state_dir,
        )
        self._folder = StateFolder(folder, config.site.name)
        leave(self._folder.release)
        requests.forget(folder)
        if config.mqtt.embedded:
            self._start_broker()
        self._ownership = ownership = Ownership(config, self._folder)
        leave(ownership.close)
        self._run(Worker("roll call", ownership.step, faults))
        journal = Journal(folder)
        leave(journal.close)
        self._archive = archive = Archive(config)
        leave(archive.close)
        self.store, self.alerts = archive.results, archive.alerts
        self._sinks = SinkAlerts(config, archive, self._clock)
        self._deliveries = Deliveries(config, archive, faults)
        self._tally_writer = TallyWriter(lambda: self.config, self.store)
        leave(self._tally_writer.close)
        self._analysis_worker = analysis_worker = AnalysisWorker(config, journal, archive, faults)
        self._recorder = recorder = Recorder(config, journal, archive, analysis_worker, faults)
        pipeline, number = recovery.restore(config, analysis_worker, archive)
        self._intake = intake = Intake(
            pipeline, recorder, analysis_worker, self._clock, lambda: ownership.check(intake.link)
        )
        recorder.on_commit = intake.calls.wake
        self._modes = modes.Modes(intake, self.alerts, faults)

        self._run(Worker("recorder", recorder.step, faults), Worker("analysis", analysis_worker.step, faults))
        self._run(Worker("store", archive.step, faults, pause_s=0.5))
        self._run(Worker("tallies", self._tally_writer.step, faults, pause_s=1.0))
        self._run(Worker("progress", self.compiling.log_progress, faults, pause_s=1.0))
        self.compiling.prepare(config)
        self._restored_incidents = recovery.replay_journal(
            intake, journal, number, archive, recorder, analysis_worker
        )
        self._modes.restore()
        recovery.prefill(intake, self._past, recorder, analysis_worker)
        # Checkpoint now, so that entries replayed under other settings or with a gap are not replayed again.
        intake.checkpoint()
        self._drops = DropLog(pipeline)
        prepare_clear_sky(pipeline, intake)
        if self._broker:
            self._broker.wait_until_listening()
        ownership.begin(self._steers, self._clock.time())
        analysis_worker.may_skip = config.site.clock == "wall"
        intake.stepped_at = self._clock.monotonic()
        self._control = threading.Thread(target=self._run_control, name="control", daemon=True)
        self._control.start()
        leave(self._deliveries.stop)
        self._deliveries.start()
        self._wills = Wills(config.mqtt)
        leave(self._wills.close)
        self._run(
            Worker("last will", self._keep_wills, faults, pause_s=0.5),
            Worker("requests", lambda: requests.answer(folder, self._answer), faults, pause_s=0.25),
            Worker("supervisor", self._supervise, faults, pause_s=0.5),
            Worker("watchdog", self._raise_alarms, faults, pause_s=0.5),
        )

    @property
    def _steers(self) -> bool:
        steering = self._intake.pipeline.path.steering
        return steering.sends and steering.handover.commands

    def _run(self, *workers: Worker) -> None:
        for worker in workers:
            self._workers.append(worker)
            self._exit.callback(worker.stop, 3.0)
            worker.compiler = self.compiling.compiler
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

    def _run_control(self) -> None:
        try:
            with self.compiling.on_control_path():
                self._intake.run()
        except RampwatchError as error:
            self.error = self.error or error
        except BaseException as error:
            self.faults.set("control", describe_crash(error), error)
            self.error = RampwatchError(
                "the control thread failed; the idle command was sent, and the service stops"
            )
        finally:
            self.finished.set()

    def _keep_wills(self) -> None:
        if problem := self._wills.keep(self._intake.wills):
            raise RampwatchError(problem)

    def _supervise(self) -> None:
        intake = self._intake
        try:
            self.faults.set("state folder", self._ownership.confirm(self._steers, self._clock.time()))
        except RampwatchError as error:
            self.error, intake.superseded, intake.stopping = error, True, True
        if self._broker and self._broker.revive():
            log.error("the embedded broker died, and was started again")
        self._drops.step(intake.pipeline)
        prepare_clear_sky(intake.pipeline, intake)
        self._modes.keep_record()

    def _raise_alarms(self) -> None:
        if not self._intake.stopping:
            note_control_faults(self._intake, self.faults)
            self._sinks.check(self.health().problems)

    def _drain(self) -> None:
        """Stop control, write everything to the disk, and give the senders time to finish."""
        intake = self._intake
        intake.stopping = True
        stopped = self.finished.wait(2 * _DRAIN_S)
        if isinstance(self.error, FolderInUseError):
            intake.link.close()
            return
        if stopped and not self.error:
            intake.checkpoint()
        wait_until(lambda: self._recorder.is_idle, _DRAIN_S)
        if stopped:
            intake.sign_off()
        if self.simulated and self.compiling.progress:
            return  # Its state is not worth waiting for the compiler.
        self.compiling.hurry_estimators()
        wait_until(lambda: not self._analysis_worker.waiting, 2 * _DRAIN_S)
        with self.faults.watching("store"):
            self._archive.flush()
        with self.faults.watching("tallies"):
            self._tally_writer.flush()

        def behind() -> set[str]:
            return {name for name, waiting in self._deliveries.waiting.items() if waiting}

        wait_until(lambda: not behind() - self.faults.current().keys(), _DRAIN_S)
        with self.faults.watching("store"):
            self._archive.flush()
        if names := behind():
            log.warning(
                "what is not yet with %s waits on the disk for the next start", ", ".join(sorted(names))
            )


def _name(by: str) -> str:
    if not by.strip():
        raise RampwatchError("by is empty; give your name, for the audit trail")
    return by.strip()
