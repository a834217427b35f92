"""Storage control in the pipeline: a frame in, a set-point out."""

import math
from dataclasses import dataclass

import numpy as np

from rampwatch.arrays import Floats
from rampwatch.config.site import SiteConfig
from rampwatch.control.battery import EMPTY, FULL, LIMITS
from rampwatch.control.dispatch import Dispatcher
from rampwatch.control.live_feedback import DelayedFeedback
from rampwatch.control.reserve import NOWCAST_S
from rampwatch.control.smoothing import Smoothing
from rampwatch.estimators.nowcast import Outlook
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
    """Positive discharges."""
    unit_setpoints_w: Floats | None
    """One a sensor, summing to ``setpoint_w``; None unless the site has a ``unit_topic``."""
    curtail_w: float
    output_w: float
    """The power of the sensors present, after storage and curtailment."""
    soc: float
    """After this tick; NaN for ideal storage."""
    limited: str
    """What kept the battery from doing its job: "power", "empty", "full", or "" for nothing."""
    violation: bool
    output_ramp_w: float
    """The largest minus the smallest output over the ramp window."""


class Steering(Stateful):
    """Runs the site's controller. Call ``step``, send the command, then call ``record``."""

    STATE = ("_dispatcher", "_feedback", "_smoothing", "violations")

    def __init__(self, config: SiteConfig, history: History) -> None:
        site, control, sensors = config.site, config.control, config.sensors
        self.config, self.history = config, history
        self._dispatcher = Dispatcher(control, config.battery, sensors.plant_rated_w, site.period_s)
        self.battery, self.rule = self._dispatcher.battery, self._dispatcher.rule
        self._feedback = DelayedFeedback(control, sensors.weights * sensors.gives_power, site.period_s)
        self._smoothing = Smoothing(site.ticks(config.estimators.window_s), self._feedback.lag)
        self._uses_feedback = control.uses_feedback
        self._uses_nowcast = control.mode == "ramp_limit" and control.use_nowcast
        self._added_w = self._violation_before = 0.0
        self.violations = 0
        """Ticks in violation of the ramp limit, since the state was new."""
        self.inputs = np.zeros((1, 7))
        """What the dispatcher was given at the last tick."""
        history.reserve(max(self._feedback.lag, self._feedback.longest_delay * self._uses_feedback))
        # Compile now, not while the first set-point is due.
        self._dispatcher.run(self.inputs[:0])

    @property
    def alpha(self) -> float:
        """Delayed feedback's α now."""
        return self._feedback.alpha

    @property
    def delay_s(self) -> float:
        """Delayed feedback's T now."""
        return round(self._feedback.delay * self.config.site.period_s, 9)

    def step(self, frame: Frame, outlook: Outlook | None) -> Command:
        """The command for this tick, which must be the newest in the history."""
        battery, measured = self.battery, frame.power_w == frame.power_w
        battery.measure(frame.soc)
        feedback_w = ahead_w = 0.0
        if self._uses_feedback and frame.stale:
            self._feedback.drop()
        elif self._uses_feedback:
            feedback_w = self._feedback.wanted_w(self.history.power, frame.live, not measured)
        if self._uses_nowcast and outlook is not None:
            ahead_w = _change_ahead(outlook) * frame.watts_per_x
        power_w = math.nan if frame.stale else frame.power_w
        self.inputs[0] = frame.index, power_w, 0.0, frame.watts_per_x, ahead_w, feedback_w, measured
        outcome = self._dispatcher.run(self.inputs)[0].tolist()
        setpoint_w, curtail_w, self._added_w, limit, ramp_w, violation, self._violation_before = outcome
        self.violations += int(violation)

        units_w = None
        if self.config.control.unit_topic:
            # Units trade power among themselves only while the battery has charge and room to trade with.
            spec, trades = battery.spec, limit not in (EMPTY, FULL)
            units_w = self._feedback.share_out(
                setpoint_w, frame.live, spec.discharge_w if trades else 0.0, spec.charge_w if trades else 0.0
            )
        output_w = frame.power_w + self._added_w
        return Command(
            setpoint_w, units_w, curtail_w, output_w, battery.soc, LIMITS[int(limit)], bool(violation), ramp_w
        )

    def record(self, frame: Frame, command: Command, rows: RowBuffer, is_report: bool) -> None:
        """Add this tick's rows, and do the tuning that the set-point must not wait for."""
        control, feedback = self.config.control, self._feedback
        if control.mode == "off":
            return
        rows.add(
            CONTROL,
            frame.time_s,
            setpoint_w=command.setpoint_w,
            output_w=command.output_w,
            soc=command.soc,
            curtail_w=command.curtail_w if control.curtail else math.nan,
            output_ramp_w=command.output_ramp_w,
            violation=command.violation if command.output_w == command.output_w else math.nan,
            limited=command.limited,
        )
        step_w = self.history.power_change(feedback.lag)
        self._smoothing.note(frame.index, step_w, self._added_w, self._violation_before, command.violation)
        if feedback.self_tunes:
            feedback.learn(frame.index, step_w)
        if is_report:
            rows.add(
                SMOOTHING,
                frame.time_s,
                lag_s=feedback.lag * self.config.site.period_s,
                alpha=self.alpha if self._uses_feedback else math.nan,
                delay_s=self.delay_s if self._uses_feedback else math.nan,
                **self._smoothing.get()._asdict(),
            )


def _change_ahead(outlook: Outlook) -> float:
    """The change of x at the horizon nearest to the one that charge management acts on."""
    distances_s = [abs(horizon_s - NOWCAST_S) for horizon_s in outlook.horizons_s.tolist()]
    change = outlook.change.item(distances_s.index(min(distances_s)))
    return change if math.isfinite(change) else 0.0
