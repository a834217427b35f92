"""The operating mode of a running service: checking a change, saving it, and auditing it."""

import logging
import math
import threading

from rampwatch.config import SiteConfig
from rampwatch.config.control import OPERATING_MODES
from rampwatch.connectors.store.alert_log import AlertLog
from rampwatch.connectors.store.database import StoreError
from rampwatch.connectors.store.operation import load_operation, save_operation
from rampwatch.control.operation import Operation
from rampwatch.core.errors import RampwatchError
from rampwatch.core.wording import duration, watts
from rampwatch.stream.live.faults import Faults
from rampwatch.stream.live.intake import Intake

log = logging.getLogger(__name__)

LONGEST_MANUAL_S = 86_400.0


def check_request(config: SiteConfig, mode: str, setpoint_w: float | None, duration_s: float | None) -> None:
    """Raise RampwatchError unless the site can be put into this mode."""
    if mode not in OPERATING_MODES:
        raise RampwatchError(f"operating_mode must be one of {', '.join(OPERATING_MODES)}")
    if config.control.mode == "off" and mode != "off":
        raise RampwatchError("this site has no controller; set [control] mode in its file, and restart")
    if mode != "manual":
        if setpoint_w is not None or duration_s is not None:
            raise RampwatchError("setpoint_w and duration_s belong to the manual mode; leave them out")
        return
    if setpoint_w is None or not math.isfinite(setpoint_w):
        raise RampwatchError("manual needs setpoint_w, the battery's power in W; positive discharges")
    if duration_s is None or not 0 < duration_s <= LONGEST_MANUAL_S:
        raise RampwatchError(f"manual needs duration_s, above 0 and at most {LONGEST_MANUAL_S:,.0f}")
    battery = config.battery
    most_w = battery and ((setpoint_w < 0 and battery.charge_power_w) or battery.power_w)
    if abs(setpoint_w) > (most_w or config.sensors.plant_rated_w):
        whose = "the battery's power" if most_w else "the plant's rating"
        raise RampwatchError(f"setpoint_w is beyond {whose}, {watts(most_w or config.sensors.plant_rated_w)}")


def describe(operation: Operation) -> str:
    if operation.setpoint_w is None or operation.until_s is None or operation.since_s is None:
        return operation.mode
    way = "charging" if operation.setpoint_w < 0 else "discharging"
    return (
        f"manual, {way} {watts(operation.setpoint_w)} for {duration(operation.until_s - operation.since_s)}"
    )


class Modes:
    """The mode is saved in its own file, so that losing a checkpoint can't switch it back to auto."""

    def __init__(self, intake: Intake, alerts: AlertLog, faults: Faults) -> None:
        self._intake, self._alerts, self._faults = intake, alerts, faults
        config = intake.pipeline.config
        self._folder, self._has_controller = config.site.state_dir, config.control.mode != "off"
        self._lock = threading.RLock()
        self._audited = self.operation
        self._saved: Operation | None = None

    @property
    def operation(self) -> Operation:
        return self._intake.pipeline.path.steering.handover.operation

    def restore(self) -> None:
        """Call after the journal has been replayed, and before control starts."""
        if not self._has_controller:
            return
        handover = self._intake.pipeline.path.steering.handover
        try:
            saved = Operation(**facts) if (facts := load_operation(self._folder)) else None
        except (StoreError, TypeError) as error:
            saved = None
            if self._intake.pipeline.has_restored_mode:
                log.error("%s; the checkpoint's operating mode holds", error)
            else:
                log.error("%s, so the operating mode is off", error)
                saved = Operation("off", by="Rampwatch", comment="The mode could not be read", number=1)
        if saved and not self._intake.pipeline.has_restored_mode:
            handover.begin_in(saved if saved.number >= self.operation.number else self.operation)
        elif saved and saved.number > self.operation.number:
            self._intake.operate(saved)
        self._audited = saved or self.operation
        self.keep_record()
        if self.operation.mode != "auto":
            log.warning("the operating mode is %s", describe(self.operation))

    def change(
        self, mode: str, by: str, comment: str, setpoint_w: float | None, duration_s: float | None
    ) -> None:
        check_request(self._intake.pipeline.config, mode, setpoint_w, duration_s)

        def operate() -> None:
            now_s = round(self._intake.site_s(), 3)
            until_s = None if duration_s is None else now_s + duration_s
            operation = Operation(mode, setpoint_w, until_s, by, comment, now_s, self.operation.number + 1)  # type: ignore[arg-type]
            self._intake.operate(operation)

        with self._lock:
            self.keep_record()
            self._intake.ask(operate)
            self.keep_record()

    def keep_record(self) -> None:
        """Save and audit a change, such as a manual set-point's end."""
        with self._lock:
            operation = self.operation
            if operation.number > self._audited.number:
                detail = f"from {self._audited.mode} to {describe(operation)}"
                self._audited = operation
                self._alerts.audit("mode", operation.by, operation.comment, detail)
            if self._has_controller and operation != self._saved:
                with self._faults.watching("operating mode"):
                    save_operation(self._folder, operation._asdict())
                    self._saved = operation
