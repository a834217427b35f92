"""Storage control in the pipeline: a frame in, and a command out."""

import math
from collections.abc import Sequence

import numpy as np

from rampwatch.config.site import SiteConfig
from rampwatch.control.battery import EMPTY, FULL, LIMITS
from rampwatch.control.controller import Controller
from rampwatch.control.feedback import flatness_lag, is_too_slow
from rampwatch.control.live_feedback import DelayedFeedback
from rampwatch.control.operation import Handover
from rampwatch.control.records import Readings
from rampwatch.control.reserve import NOWCAST_S
from rampwatch.control.sensor_sum import SensorSum
from rampwatch.control.smoothing import Smoothing
from rampwatch.control.supervision import Supervisor
from rampwatch.core.state import Stateful
from rampwatch.estimators.nowcast.nowcaster import Outlook
from rampwatch.stream.command import Command
from rampwatch.stream.frame import Frame
from rampwatch.stream.verdicts import Notes, Verdicts

_SOON_S = 5.0
"""The nowcast's horizon that helps to bridge the loop's delay."""
_NO_REVISIONS = np.zeros(0)


class Steering(Stateful):
    """Runs the controller. For each tick: ``decide``, send, ``confirm``, ``learn`` and ``verdicts.judge``.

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
        soc = self._prepare(frame)
        controller, soon_w, ahead_w = self.controller, 0.0, 0.0
        if self._uses_nowcast and outlook is not None:
            soon_w, ahead_w = (_change(outlook, s) * frame.watts_per_x for s in (_SOON_S, NOWCAST_S))
        feedback = self.feedback.step()
        controller.readings[0] = Readings(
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
            lateness=late_s / self.config.site.period_s,
            alpha=feedback.alpha,
            old_alpha=feedback.old_alpha,
            fade=feedback.fade,
            delay=feedback.delay,
            old_delay=feedback.old_delay,
        )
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
        controller, period_s = self.controller, self.config.site.period_s
        controller.confirm(sent)
        decision = controller.last_decision
        self.handover.confirm(sent or not self.sends)
        is_off = command.operating_mode == "off" and self.config.control.mode != "off"
        command.sent, command.soc = sent, decision.soc
        command.imagined = not (controller.closed_loop or is_off)
        command.stands_in = self._has_topic and not (self.sends or decision.metered)
        command.battery_w, command.loop_delay_s = frame.battery_w, decision.delay * period_s
        command.plant_w = math.nan if math.isnan(decision.estimate_w) else decision.plant_w
        command.output_w = decision.estimate_w
        if controller.closed_loop:
            command.troubles, is_unproven = self.supervisor.after(
                self._has_all_sensors(frame), self._elapsed_s
            )
            if is_unproven:
                command.output_w = command.plant_w
                controller.decision["output_w"] = decision.plant_w
        is_frozen = frame.meter_w == frame.meter_w and not decision.metered
        return {
            "shift_w": decision.shift_w,
            "frozen": controller.frozen_readings if is_frozen else 0,
            "real_battery_w": decision.real_battery_w,
        }

    def learn(self, frame: Frame, command: Command, is_report: bool) -> Notes:
        """Measure and tune the smoothing, which the command must not wait for."""
        controller, feedback, control = self.controller, self.feedback, self.config.control
        decision = controller.last_decision
        output_w = decision.output_w
        if decision.metered and not controller.closed_loop:
            output_w = decision.plant_w + decision.real_battery_w
        revisions_w = _NO_REVISIONS if decision.metered else self.sensors.revisions_w
        self.smoothing.note(frame.index, decision.plant_w, output_w, decision.shift_w, revisions_w)
        if feedback.is_due(frame.index):
            steps_w = self.smoothing.steps.last(feedback.tune_ticks)
            too_slow = is_too_slow(control, command.loop_delay_s, self.config.site.period_s)
            feedback.retune(steps_w, controller.response, control.command == "grid_target", too_slow)
        return self._summary(command) if is_report else {}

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

    def _is_incomplete(self, frame: Frame) -> bool:
        """Only a grid target needs to know: it can't be set from part of the plant, or without its load."""
        if self.config.control.command != "grid_target":
            return False
        awaited = frame.live & np.isnan(frame.standing_w) & self.config.sensors.gives_power
        return bool(awaited.any() or (self.sends and self.config.meter and self.config.meter.topic))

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


def _change(outlook: Outlook, wanted_s: float) -> float:
    """The change of x at the horizon nearest to this one."""
    distances_s = [abs(horizon_s - wanted_s) for horizon_s in outlook.horizons_s.tolist()]
    change = outlook.change.item(distances_s.index(min(distances_s)))
    return change if math.isfinite(change) else 0.0
