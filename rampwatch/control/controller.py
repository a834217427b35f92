"""A battery under one controller: the records that ``dispatch`` works on, built from the site file."""

import math

import numpy as np
from numba import njit

from rampwatch.config.control import BatterySection, ControlSection
from rampwatch.control import curtailment, dispatch, records, reserve, response
from rampwatch.control.battery import FREE, feasible
from rampwatch.control.compliance import ramp_rule
from rampwatch.control.sensor_sum import MOST_REVISED
from rampwatch.core.arrays import Floats
from rampwatch.core.state import State, StateError, Stateful, copy_fields

BRIDGED_S = 3.0
"""How long control rides through a loss of readings or of commands."""
SOFT_START_SHARE = 0.1
"""The share of the limit that the band starts with after a gap in control. It widens over one window."""


class Controller(Stateful):
    """The storage controller, with its model of the battery.

    At each tick, fill in ``readings``, call ``decide``, send the command in ``last_decision``, and call
    ``confirm``. To run it over a recording, with the sensors' part filled in, use ``rampwatch.replay``.

    Parameters
    ----------
    control
        The site's ``control`` section.
    battery
        Its ``battery`` section; None for ideal storage.
    rated_w
        The plant's rated power, in W.
    period_s
        The time between ticks, in seconds.
    stale_s
        For how many seconds a reading stays valid.
    closed_loop
        If false, no command is sent, and the battery is only modelled.
    learns
        If false, the battery's dead time and lag are taken as given, which is several times quicker.

    Examples
    --------
    >>> import numpy as np
    >>> from rampwatch.config.control import ControlSection
    >>> from rampwatch.control.records import Readings
    >>> control = ControlSection(mode="ramp_limit", limit_per_min=0.1)
    >>> controller = Controller(control, None, rated_w=1e6, period_s=1, stale_s=5, closed_loop=False)
    >>> for tick, power_w in enumerate([800e3] * 120 + [300e3], start=1):
    ...     controller.readings[0] = Readings(index=tick, sensors_w=power_w, full_w=1e6)
    ...     controller.decide(revisions_w=np.zeros(0))
    ...     controller.confirm(sent=False)
    >>> round(controller.last_decision.setpoint_w / 1e3)  # kW, so that output falls by only 100
    400
    """

    STATE = ("settings", "state", "bank", "forecasts", "delays", "trace")

    def __init__(
        self,
        control: ControlSection,
        battery: BatterySection | None,
        rated_w: float,
        period_s: float,
        stale_s: float,
        closed_loop: bool,
        learns: bool = True,
    ) -> None:
        self.rule = ramp_rule(control, rated_w, period_s)
        self.settings = _settings(control, battery, rated_w, period_s)
        rules = self.settings[0]
        self.state = np.zeros(1, records.STATE)
        self.state["soc"] = battery.soc_initial if battery else 0.5
        self.state["level_w"] = self.state["meter_w"] = math.nan
        self.bank = response.new_bank(rules["dead_time"], rules["lag"], period_s, learns)
        self.forecasts = np.zeros(2, records.FORECAST)
        self.delays = curtailment.new_delays(period_s, bool(rules["curtails"]))
        rules["closed_loop"], rules["stale"] = closed_loop, math.ceil(stale_s / period_s)
        # A command may leave up to ``grace_s`` after its tick; the ``stale`` term allows for that.
        ahead = (self.bank["dead_time"] + self.bank["lag"]).max() + min(rules["stale"], MOST_REVISED)
        rules["planned"] = math.ceil(ahead) + 3
        feedback_s = (control.delay_max_s if control.self_tune else control.delay_s) * control.uses_feedback
        back = max(
            2 * self.rule.window, MOST_REVISED + rules["planned"], 2 * len(self.delays), feedback_s / period_s
        )
        self.trace = np.zeros(1 << int(back + rules["planned"]).bit_length(), records.TRACE)
        self.readings, self.decision = np.zeros(1, records.READINGS), np.zeros(1, records.DECISION)
        self._easing: dict[str, tuple[float, float]] = {}
        self._widest_w = 2 * rated_w

    @property
    def soc(self) -> float:
        """The state of charge, 0 to 1; NaN for ideal storage."""
        return self.state["soc"].item() if self.settings["capacity_j"][0] < math.inf else math.nan

    @soc.setter
    def soc(self, soc: float) -> None:
        if 0 <= soc <= 1:
            self.state["soc"] = soc

    @property
    def last_decision(self) -> records.Decision:
        """A copy of ``decision`` as it stands, with plain numbers."""
        return records.Decision._make(self.decision.item(0))

    @property
    def response(self) -> np.ndarray:
        """The battery's response as seen at the meter: the site file's, until a better one is learned."""
        return self.bank[self.state["meter_model"]]

    @property
    def has_battery_power(self) -> bool:
        """Whether the battery's last measured power is still valid."""
        return bool(self.state["index"][0] - self.state["battery_tick"][0] <= self.settings["stale"][0])

    @property
    def is_unsteered(self) -> bool:
        """Whether a real battery is not yet under control: at start-up, or after its command timed out."""
        state = self.state[0]
        return bool(self.settings["closed_loop"][0] and (state["lapsed"] or not state["started"]))

    @property
    def ordered_w(self) -> float:
        """The power that the commands so far should have brought about at the last tick."""
        rules, state = self.settings[0], self.state[0]
        power_w = self.bank["power_w"][state["battery_model"]] - (
            self.decision["plant_w"][0] if rules["holds_target"] else 0.0
        )
        return float(feasible.py_func(rules, state["soc"], power_w)[0])

    @property
    def planned_w(self) -> float:
        """The output that was aimed at for the last tick; NaN if there was none."""
        return float(self._at(self.state["index"].item())["planned_w"])

    @property
    def closed_loop(self) -> bool:
        """Whether the battery is real. A switch to or from a modelled one keeps only the state of charge."""
        return bool(self.settings[0]["closed_loop"])

    @closed_loop.setter
    def closed_loop(self, closed_loop: bool) -> None:
        if closed_loop != self.closed_loop:
            self.settings["closed_loop"] = closed_loop
            self.rest_battery()

    def set_state(self, state: State) -> None:
        """Take over ``state``, which may have been made under other settings."""
        before, rules = state["settings"][0], self.settings[0]
        copy_fields(self.state, state["state"])
        copy_fields(self.forecasts, state["forecasts"])
        if self.delays.shape == state["delays"].shape:
            self.delays[:] = state["delays"]
        # Ticks older than the saved ring holds are taken to have been like its oldest.
        saved, tick = state["trace"], self.state["index"].item()
        ticks = tick + rules["planned"] - np.arange(len(self.trace))
        kept = np.clip(ticks, tick + before["planned"] - len(saved) + 1, tick + before["planned"])
        copy_fields(self.trace, saved[kept[np.argsort(ticks % len(self.trace))] % len(saved)])
        if len(self.bank) == len(state["bank"]) and all(before[k] == rules[k] for k in ("dead_time", "lag")):
            copy_fields(self.bank, state["bank"])
        else:
            self.bank["power_w"] = state["bank"]["power_w"][self.state["meter_model"].item()]
            self.forget_response()
        if any(before[name] != rules[name] for name in ("holds_target", "ceiling")):
            self.rest_battery()
        elif rules["closed_loop"]:
            # The operating mode decides later whether the loop stays closed.
            rules["closed_loop"] = before["closed_loop"]
        elif before["closed_loop"]:
            self.rest_battery()
        if rules["curtails"] != before["curtails"]:
            self.trace["curtail_w"] = math.inf if rules["ceiling"] else 0.0
        if any(before[name] != rules[name] for name in ("window", "definition", "limits_ramps")):
            self.resume()
        else:
            self._begin_easing(float(before["up_w"]), float(before["down_w"]))
        if not all(0 <= self.state[name][0] < len(self.bank) for name in ("meter_model", "battery_model")):
            raise StateError("it names a response that the bank lacks")

    def ease_limits(self) -> None:
        """At each tick: bring a changed limit in over one window, since the band must not jump."""
        rules = self.settings[0]
        for name, (goal_w, step_w) in list(self._easing.items()):
            if abs(min(goal_w, self._widest_w) - rules[name]) <= abs(step_w) * (1 + 1e-9):
                rules[name] = goal_w
                del self._easing[name]
            else:
                rules[name] += step_w

    def resume_gently(self) -> None:
        """Resume with a reduced limit: uncontrolled output may have used up the window's allowance."""
        self.resume()
        self._begin_easing(SOFT_START_SHARE * self.rule.up_w, SOFT_START_SHARE * self.rule.down_w)

    def forget_response(self) -> None:
        """Return to the site file's response, since one learned from a stopped battery is wrong."""
        self.bank["battery_score"] = self.bank["meter_score"] = 0.0
        self.state["meter_model"] = self.state["battery_model"] = self.state["evidence"] = 0
        self.state["meter_run"] = 0

    def _begin_easing(self, up_w: float, down_w: float) -> None:
        for name, from_w in (("up_w", up_w), ("down_w", down_w)):
            goal_w = getattr(self.rule, name)
            if from_w == math.inf != goal_w:
                self.resume()
            elif from_w != goal_w:
                self.settings[name] = from_w
                self._easing[name] = goal_w, (min(goal_w, self._widest_w) - from_w) / self.rule.window

    def rest_battery(self) -> None:
        """Assume that the battery is idle, and restart control from the actual output."""
        self.trace["command_w"] = self.bank["power_w"] = self.state["residual_w"] = 0.0
        self.state["started"] = self.state["unsent"] = 0

    def resume(self) -> None:
        """Make a bumpless transfer: the next command starts from the actual output, not the planned."""
        self.state["resumes"] = 1

    def note_idle(self) -> None:
        """Record that the idle command was sent since the last tick."""
        self.state["lapsed"] = self.state["resumes"] = 1
        if not self.settings["holds_target"][0]:
            self._at(self.state["index"].item())["command_w"] = 0.0

    def adopt_power(self, battery_w: float) -> None:
        """Take the battery's measured power as its last set-point."""
        self.trace["command_w"] = self.bank["power_w"] = battery_w
        self.state["residual_w"] = self.state["bias_w"] = self.bank["battery_error_w"] = 0.0

    def take_back(self, tick: int) -> None:
        """Undo the commands from this tick on, because they did not reach the battery."""
        ticks = range(
            max(tick, self.state["index"].item() - len(self.trace) // 2), self.state["index"].item() + 1
        )
        for each in ticks:
            self._at(each)["command_w"] = self._at(each - 1)["command_w"]
        self.state["unsent"] = max(self.state["unsent"].item(), len(ticks))

    def shift(self, ticks: int) -> None:
        """Renumber the ticks, since the clock has been stepped."""
        self.trace[:] = np.roll(self.trace, ticks)
        for name in records.TICK_FIELDS:
            self.state[name] += ticks * (self.state[name] != 0)

    def order(self, power_w: float) -> None:
        """Override the decision with this set-point, within the battery's limits."""
        rules, out = self.settings[0], self.decision[0]
        out["setpoint_w"], out["limit"] = feasible.py_func(rules, self.state["soc"][0], power_w)
        out["margin_w"] = 0.0
        if rules["holds_target"]:
            out["target_w"] = out["plant_w"] + out["setpoint_w"]

    def order_idle(self) -> None:
        _idle.py_func(self.decision)

    def _at(self, tick: int) -> np.void:
        return self.trace[tick % len(self.trace)]

    def decide(self, revisions_w: Floats) -> None:
        """Compute ``decision`` from ``readings``."""
        dispatch.decide(
            self.settings, self.state, self.bank, self.forecasts, self.delays, self.trace,
            self.readings, revisions_w, self.decision,
        )  # fmt: skip

    def confirm(self, sent: bool) -> None:
        """Record whether the command was sent, and complete ``decision``."""
        dispatch.confirm(self.settings, self.state, self.bank, self.trace, self.readings, self.decision, sent)

    def run(self, readings: np.ndarray, revisions_w: Floats, idles: bool) -> tuple[np.ndarray, np.ndarray]:
        """Decide and confirm each of ``readings``, with nothing sent. Returns the decisions and the states.

        With ``idles``, each decision is overridden as by ``order_idle``.
        """
        decisions, states = np.zeros(len(readings), records.DECISION), np.empty(len(readings), records.STATE)
        _run(
            self.settings, self.state, self.bank, self.forecasts, self.delays, self.trace,
            readings, revisions_w, self.decision, idles, False, decisions, states,
        )  # fmt: skip
        return decisions, states


def frozen_readings(state: np.void) -> int:
    """How many readings were frozen, at the tick at which a frozen meter is detected; afterwards 1."""
    return int(state["repeats"]) if state["index"] == state["meter_tick"] + 1 else 1


@njit(cache=True, nogil=True)
def _idle(decision: np.ndarray) -> None:
    out = decision[0]
    out["setpoint_w"] = out["curtail_w"] = out["margin_w"] = 0.0
    out["target_w"], out["ceiling_w"], out["limit"] = math.nan, math.inf, FREE


@njit(cache=True, nogil=True)
def _run(
    settings: np.ndarray, state: np.ndarray, bank: np.ndarray, forecasts: np.ndarray, delays: Floats,
    trace: np.ndarray, readings: np.ndarray, revisions_w: Floats, decision: np.ndarray, idles: bool,
    sent: bool, decisions: np.ndarray, states: np.ndarray,
) -> None:  # fmt: skip
    for t in range(len(readings)):
        given = readings[t : t + 1]
        dispatch.decide(settings, state, bank, forecasts, delays, trace, given, revisions_w[t], decision)
        if idles:
            _idle(decision)
        dispatch.confirm(settings, state, bank, trace, given, decision, sent)
        decisions[t], states[t] = decision[0], state[0]


def _settings(
    control: ControlSection, battery: BatterySection | None, rated_w: float, period_s: float
) -> np.ndarray:
    limits_ramps, obeys_s = control.mode == "ramp_limit", control.curtail_response_s
    values = {
        "period_s": period_s,
        "rated_w": rated_w,
        "dead_band_w": control.dead_band_w,
        **ramp_rule(control, rated_w, period_s)._asdict(),
        **dict.fromkeys(("capacity_j", "discharge_w", "charge_w", "slew_w"), math.inf),
        **dict.fromkeys(("one_way", "soc_max"), 1.0),
        "release": control.release,
        "limits_ramps": limits_ramps,
        "feeds_back": control.uses_feedback,
        "holds_target": control.command == "grid_target" and control.mode != "off",
        "curtails": limits_ramps and control.curtail,
        "ceiling": control.curtail_command == "ceiling",
        "curtail_measured": control.curtail_measured,
        "curtail_delay": -1 if obeys_s is None else math.ceil(obeys_s / period_s),
        "bridged": math.ceil(BRIDGED_S / period_s),
        "timeout": np.ceil(((battery and battery.timeout_s) or BRIDGED_S) / period_s),
        "level_gain": -math.expm1(-period_s / reserve.LEVEL_S),
        "mean_gain": -math.expm1(-period_s / reserve.MEAN_S),
        "envelope_gain": -math.expm1(-period_s / reserve.ENVELOPE_S),
    }
    if battery:
        # A battery that slews is never instant.
        lag_s = battery.lag_s or (1e-6 if battery.slew_w_per_s else 0.0)
        values |= {
            "capacity_j": battery.capacity_wh * 3600,
            "discharge_w": battery.power_w or math.inf,
            "charge_w": battery.charge_power_w or battery.power_w or math.inf,
            "one_way": math.sqrt(battery.efficiency),
            "soc_min": battery.soc_min,
            "soc_max": battery.soc_max,
            "dead_time": battery.response_s / period_s,
            "lag": lag_s / period_s,
            "slew_w": (battery.slew_w_per_s or math.inf) * period_s,
        }
    settings = np.zeros(1, records.SETTINGS)
    for name, value in values.items():
        settings[name] = value
    return settings
