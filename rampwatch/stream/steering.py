"""Storage control in the pipeline: a frame in, and a command out."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rampwatch.config.site import SiteConfig
from rampwatch.control.battery import EMPTY, FULL, LIMITS
from rampwatch.control.controller import Controller, frozen_readings
from rampwatch.control.feedback import flatness_lag, is_too_slow
from rampwatch.control.live_feedback import DelayedFeedback, FeedbackSettings
from rampwatch.control.operation import Handover
from rampwatch.control.records import READINGS, Decision, Readings
from rampwatch.control.reserve import NOWCAST_S
from rampwatch.control.sensor_sum import SensorSum
from rampwatch.control.smoothing import Smoothing
from rampwatch.control.supervision import Supervisor
from rampwatch.core.arrays import Floats
from rampwatch.core.state import Stateful
from rampwatch.estimators.nowcast.nowcaster import Outlook
from rampwatch.stream.command import Command
from rampwatch.stream.forecast import Outlooks
from rampwatch.stream.frame import Frame, Frames
from rampwatch.stream.verdicts import Notes, Verdicts

_SOON_S = 5.0
"""The nowcast's horizon that helps to bridge the loop's delay."""


class Steering(Stateful):
    """Runs the controller. For each tick: ``decide``, send, ``confirm``, ``learn`` and ``verdicts.judge``.

    A recording's ticks take ``inputs`` and ``run`` in place of the first four, a block at a time.
    Unless it is ``live`` and has a topic, no command is sent and the battery is only modelled.
    """

    STATE = (
        "controller",
        "sensors",
        "feedback",
        "smoothing",
        "verdicts",
        "supervisor",
        "handover",
        "_real_soc",
    )

    def __init__(self, config: SiteConfig, live: bool = False) -> None:
        site, control, sensors = config.site, config.control, config.sensors
        self.config = config
        self._has_topic = control.mode != "off" and bool(control.topic or control.unit_topic)
        self.sends = live and self._has_topic
        # An order that is never sent is never obeyed, which the readings show like any other delay.
        is_measured = control.curtail_measured and live if control.curtail_topic else self.sends
        self.controller = Controller(
            control.model_copy(update={"curtail_measured": is_measured}),
            config.battery, sensors.plant_rated_w, site.period_s, site.stale_s, self.sends,
        )  # fmt: skip
        self.rule = self.controller.rule
        rated_w = sensors.weights * sensors.gives_power
        self.sensors = SensorSum(rated_w, site.period_s, site.stale_s)
        self.feedback = DelayedFeedback(control, rated_w, site.period_s)
        self._window = site.ticks(config.estimators.window_s)
        length = max(self._window, self.feedback.tune_ticks)
        self.smoothing = Smoothing(length, flatness_lag(site.period_s), sensors.plant_rated_w)
        self.verdicts = Verdicts(config, self.rule)
        self._uses_nowcast = control.mode == "ramp_limit" and control.use_nowcast
        self.supervisor = Supervisor(self.controller, config.battery, site.stale_s)
        self.handover = Handover(
            self.controller, "off" if control.mode == "off" else control.operating_mode if live else "auto"
        )
        self.is_played = False
        """Whether past data is being played, for which no command leaves."""
        self._real_soc = math.nan
        """The real battery's charge, while the controller's is that of a modelled one."""
        self._elapsed_s = site.period_s

    @property
    def real_soc(self) -> float:
        """The battery's charge; NaN for ideal storage."""
        return self.controller.soc if math.isnan(self._real_soc) else self._real_soc

    @real_soc.setter
    def real_soc(self, soc: float) -> None:
        if self.sends and self.handover.in_shadow:
            self._real_soc = soc
        else:
            self.controller.soc = soc

    def shift(self, ticks: int) -> None:
        """Renumber the ticks, since the clock has been stepped."""
        self.controller.shift(ticks)
        self.sensors.shift(ticks)
        self.verdicts.shift(ticks)
        self.smoothing.steps.renumber(ticks)

    def decide(self, frame: Frame, outlook: Outlook | None, late_s: float = 0.0) -> Command:
        """The command for a tick, ``late_s`` after the tick's time."""
        soc, controller = self._prepare(frame), self.controller
        lateness = late_s / self.config.site.period_s
        controller.readings[0] = self._readings(frame, outlook, self.feedback.step(), soc, lateness)
        self.sensors.update(frame.index, frame.standing_w, frame.age, frame.current, controller.readings)
        controller.decide(self.sensors.revisions_w)
        self.handover.amend()
        if self.supervisor.fault:
            controller.decision["target_w"] = math.nan
        decision = controller.last_decision
        units_w = None
        if self.config.control.unit_topic:
            # Units trade power among themselves only while the battery has charge and room to trade with.
            rules, trades = controller.settings[0], decision.limit not in (EMPTY, FULL) and not frame.stale
            trades = trades and self.handover.operation.mode == "auto"
            limits_w = (rules["discharge_w"], rules["charge_w"]) if trades else (0.0, 0.0)
            units_w = self.feedback.share_out(decision.setpoint_w, frame.standing_w, *limits_w)
        return self._command(decision, units_w)

    def replace(self, command: Command, orders: Sequence[float]) -> None:
        """Before ``confirm``: the set-point, target, curtailment and ceiling that really left."""
        out, last = self.controller.decision, self.controller.last_decision
        decided = last.setpoint_w, last.target_w, last.curtail_w, last.ceiling_w
        if not np.allclose(decided, orders, 1e-9, 0.0, equal_nan=True):
            command.setpoint_w, command.target_w, command.curtail_w, command.ceiling_w = orders
            out["setpoint_w"], out["target_w"], out["curtail_w"], out["ceiling_w"] = orders
            self.controller.resume_gently()
            self.handover.go_on()

    def confirm(self, frame: Frame, command: Command, sent: bool) -> Notes:
        """Note whether the command left, and judge the battery."""
        controller = self.controller
        controller.confirm(sent)
        decision = controller.last_decision
        self.handover.confirm(sent or not self.sends)
        is_off = command.operating_mode == "off" and self.config.control.mode != "off"
        command.sent, command.imagined = sent, not (controller.closed_loop or is_off)
        notes = self._complete(command, decision, frame.battery_w, frame.meter_w, controller.state, 0)
        if controller.closed_loop:
            command.troubles, is_unproven = self.supervisor.after(
                self._has_all_sensors(frame), self._elapsed_s
            )
            if is_unproven:
                command.output_w = command.plant_w
                controller.decision["output_w"] = decision.plant_w
        return notes

    def learn(self, frame: Frame, command: Command, is_report: bool) -> Notes:
        """Measure and tune the smoothing, which the command must not wait for."""
        revisions_w = self.sensors.revisions_w[None]
        return self._learn(frame.index, self.controller.decision, revisions_w, command, is_report)

    def inputs(self, frames: Frames, outlooks: Outlooks | None) -> tuple[np.ndarray, Floats]:
        """The controller's ``READINGS`` and revisions at each tick of a block of a recording."""
        given = self._readings(frames, outlooks, self.feedback.steps(len(frames)), math.nan, 0.0)
        readings = np.empty(len(frames), READINGS)
        for name, column in given._asdict().items():
            readings[name] = column
        return readings, self.sensors.update_block(frames.standing_w, frames.age, frames.current, readings)

    def run(self, readings: np.ndarray, revisions_w: Floats, is_report: bool) -> list[tuple[Command, Notes]]:
        """Steer a modelled battery through those ticks. Only the last may be due for a report or a retune."""
        is_off, steered = self.config.control.mode == "off", []
        decisions, states = self.controller.run(readings, revisions_w, is_off)
        batteries_w, meters_w = readings["battery_w"].tolist(), readings["meter_w"].tolist()
        for t, decision in enumerate(map(Decision._make, decisions.tolist())):
            command = self._command(decision, None)
            command.imagined = True
            steered.append(
                (command, self._complete(command, decision, batteries_w[t], meters_w[t], states, t))
            )
        if not is_off:
            steered[-1][1].update(
                self._learn(readings["index"].item(0), decisions, revisions_w, command, is_report)
            )
        return steered

    def _readings(
        self,
        frame: Any,
        outlook: Outlook | Outlooks | None,
        feedback: FeedbackSettings,
        soc: float,
        lateness: float,
    ) -> Readings:
        """Of a ``Frame``; or, with arrays for fields, of ``Frames``."""
        soon_w = ahead_w = 0.0
        if self._uses_nowcast and outlook is not None:
            soon_w = _change(outlook, _SOON_S) * frame.watts_per_x
            ahead_w = _change(outlook, NOWCAST_S) * frame.watts_per_x
        return Readings(
            index=frame.index,
            sensors_w=frame.power_w,
            full_w=frame.watts_per_x,
            stale=frame.stale,
            incomplete=self._is_incomplete(frame),
            soon_w=soon_w,
            ahead_w=ahead_w,
            meter_w=frame.meter_w,
            meter_age=frame.meter_age,
            battery_w=frame.battery_w,
            soc=soc,
            lateness=lateness,
            **feedback._asdict(),
        )

    def _command(self, decision: Decision, units_w: Floats | None) -> Command:
        return Command(
            decision.setpoint_w,
            decision.target_w,
            units_w,
            decision.curtail_w,
            decision.ceiling_w,
            LIMITS[decision.limit],
            decision.margin_w,
            self.handover.operation.mode,
            self.handover.commands,
        )

    def _complete(
        self,
        command: Command,
        decision: Decision,
        battery_w: float,
        meter_w: float,
        states: np.ndarray,
        t: int,
    ) -> Notes:
        """Fill in what a confirmed decision adds to its command. ``states[t]`` is the state after it."""
        command.soc, command.battery_w = decision.soc, battery_w
        command.stands_in = self._has_topic and not (self.sends or decision.metered)
        command.loop_delay_s = decision.delay * self.config.site.period_s
        command.plant_w = math.nan if math.isnan(decision.estimate_w) else decision.plant_w
        command.output_w = decision.estimate_w
        return {
            "shift_w": decision.shift_w,
            "frozen": frozen_readings(states[t]) if meter_w == meter_w and not decision.metered else 0,
            "real_battery_w": decision.real_battery_w,
        }

    def _learn(
        self, first: int, decisions: np.ndarray, revisions_w: Floats, last: Command, is_report: bool
    ) -> Notes:
        controller, feedback, control = self.controller, self.feedback, self.config.control
        self.smoothing.note(first, decisions, revisions_w, controller.closed_loop)
        if feedback.is_due(first + len(decisions) - 1):
            steps_w = self.smoothing.steps.last(feedback.tune_ticks)
            too_slow = is_too_slow(control, last.loop_delay_s, self.config.site.period_s)
            feedback.retune(steps_w, controller.response, control.command == "grid_target", too_slow)
        return self._summary(last) if is_report else {}

    def _prepare(self, frame: Frame) -> float:
        """Bring the mode and the battery's limits up to this tick, and return the charge to believe."""
        controller, handover, last = self.controller, self.handover, self.controller.state["index"].item()
        self._elapsed_s = self.config.site.period_s * (max(frame.index - last, 1) if last else 1)
        controller.ease_limits()
        handover.pass_time(self._elapsed_s)
        controller.closed_loop = self.sends and handover.commands and not self.is_played
        soc = (
            math.nan
            if self.is_played
            else self.supervisor.before(frame.soc, frame.battery_w, self._elapsed_s)
        )
        if not self.sends:
            return soc
        if controller.state["unsent"][0] > controller.settings["bridged"][0]:
            controller.resume_gently()
        if handover.in_shadow:
            self._real_soc = self.real_soc if math.isnan(soc) else soc
        elif not math.isnan(self._real_soc):
            controller.soc, self._real_soc = self._real_soc, math.nan
        return soc

    def _has_all_sensors(self, frame: Frame) -> bool:
        return not np.any(self.config.sensors.gives_power & frame.live & ~frame.current)

    def _is_incomplete(self, frame: Frame | Frames) -> Any:
        """Only a grid target needs to know: it can't be set from part of the plant, or without its load."""
        if self.config.control.command != "grid_target":
            return False
        awaited = frame.live & np.isnan(frame.standing_w) & self.config.sensors.gives_power
        return awaited.any(axis=-1) | bool(self.sends and self.config.meter and self.config.meter.topic)

    def _summary(self, command: Command) -> Notes:
        period_s, uses_feedback = self.config.site.period_s, self.config.control.uses_feedback
        response = self.controller.response[0]
        return {
            "lag_s": self.smoothing.lag * period_s,
            "alpha": self.feedback.alpha if uses_feedback else math.nan,
            "delay_s": round(self.feedback.delay * period_s, 9) if uses_feedback else math.nan,
            "loop_delay_s": command.loop_delay_s,
            "battery_response_s": round(float(response["dead_time"]) * period_s, 3),
            "battery_lag_s": round(float(response["lag"]) * period_s, 3),
            **self.smoothing.get(self._window)._asdict(),
        }


def _change(outlook: Outlook | Outlooks, wanted_s: float) -> Any:
    """The change of x at the horizon nearest to this one."""
    distances_s = [abs(horizon_s - wanted_s) for horizon_s in outlook.horizons_s.tolist()]
    column = distances_s.index(min(distances_s))
    if isinstance(outlook, Outlook):
        return change if math.isfinite(change := outlook.change.item(column)) else 0.0
    changes = outlook.change[:, column]
    return np.where(np.isfinite(changes), changes, 0.0)
