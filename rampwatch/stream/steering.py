"""Storage control in the pipeline: a frame in, a set-point out."""

import math
from dataclasses import dataclass

import numpy as np

from rampwatch.arrays import Floats
from rampwatch.config.site import SiteConfig
from rampwatch.control.battery import LIMITS, Battery, committed_soc, deliver, feasible
from rampwatch.control.compliance import judge, push, ramp_rule, trail
from rampwatch.results import Measurement, RowBuffer
from rampwatch.state import Stateful
from rampwatch.stream.frame import Frame
from rampwatch.stream.history import History

CONTROL = Measurement(
    "control",
    (),
    {
        "setpoint_w": "float",
        "output_w": "float",
        "soc": "float",
        "curtail_w": "float",
        "output_ramp_w": "float",
        "violation": "bool",
        "limited": "text",
    },
)
SMOOTHING = Measurement(
    "smoothing",
    (),
    {
        "lag_s": "float",
        "flatness_before": "float",
        "flatness_after": "float",
        "alpha": "float",
        "delay_s": "float",
        "violations_before": "int",
        "violations_after": "int",
    },
)


@dataclass(slots=True)
class Command:
    """What storage is to do in one tick, and what comes of it."""

    setpoint_w: float
    unit_setpoints_w: Floats | None
    curtail_w: float
    output_w: float
    soc: float
    limited: str
    violation: bool
    output_ramp_w: float


class Steering(Stateful):
    """Runs the site's controller."""

    STATE = ("battery", "recent_w", "shifted_w", "setpoint_w", "violations")

    def __init__(self, config: SiteConfig, history: History) -> None:
        self.config, self.history = config, history
        self.battery = Battery(config.battery, config.site.period_s)
        self.rule = ramp_rule(config.control, config.sensors.plant_rated_w, config.site.period_s)
        self.recent_w = trail(self.rule)
        self.alpha, self.delay_s = config.control.alpha, config.control.delay_s
        self.shifted_w = self.setpoint_w = 0.0
        self.violations = 0
        history.reserve(config.site.ticks(self.delay_s))

    def step(self, frame: Frame, outlook: object) -> Command:
        """The command for this tick."""
        battery, wanted_w = self.battery, self.setpoint_w
        battery.measure(frame.soc)
        if frame.stale or self.config.control.mode == "off":
            wanted_w = 0.0
        elif not math.isnan(frame.power_w):
            change_w = self.history.power_change(self.config.site.ticks(self.delay_s))
            wanted_w = 0.0 if math.isnan(change_w) else 0.0 - self.alpha * change_w
        soc = committed_soc(battery.spec, battery.charge[0], battery.pending_w)
        self.setpoint_w, limit = feasible(battery.spec, soc, wanted_w)
        given_w = deliver(battery.spec, battery.charge, battery.pending_w, self.setpoint_w)
        self.shifted_w += float(np.nan_to_num(frame.shift_w))
        push(self.recent_w, frame.held_w - self.shifted_w + given_w + 0 * frame.power_w)
        ramp_w, violation = judge(self.rule, self.recent_w, frame.index)
        self.violations += violation
        return Command(
            self.setpoint_w, None, 0.0, frame.power_w + given_w, battery.soc, LIMITS[limit], violation, ramp_w
        )

    def record(self, frame: Frame, command: Command, rows: RowBuffer, is_report: bool) -> None:
        """Add this tick's rows."""
        if self.config.control.mode != "off":
            rows.add(
                CONTROL,
                frame.time_s,
                setpoint_w=command.setpoint_w,
                output_w=command.output_w,
                soc=command.soc,
            )
