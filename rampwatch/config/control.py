"""``[control]`` and ``[battery]``."""

import math
from typing import Literal, Self, get_args

from pydantic import Field, model_validator

from rampwatch.config.base import Section
from rampwatch.config.feeds import Path, Pattern
from rampwatch.config.setpoints import SetpointOutput
from rampwatch.core.ticks import snap_to_period

RampDefinition = Literal["range", "endpoint", "block_mean"]
OperatingMode = Literal["auto", "shadow", "manual", "off"]
OPERATING_MODES = get_args(OperatingMode)


class ControlSection(SetpointOutput):
    """``[control]``: what to compute. Where and how it is sent is in ``SetpointOutput``."""

    mode: Literal["delayed_feedback", "ramp_limit", "off"] = "delayed_feedback"
    operating_mode: Literal["auto", "shadow", "off"] = "auto"
    """The mode at the first start. Later starts use the mode that was last chosen."""
    dead_band_w: float = Field(0.0, ge=0)

    alpha: float = Field(0.5, ge=0, le=1)
    epsilon: float | None = Field(None, ge=0, le=1)
    delay_s: float = Field(5.0, gt=0, le=86_400)
    hold_slow_feeds: bool = False
    """Accepted, with no effect: slow feeds are always held."""
    self_tune: bool = False
    alpha_min: float = Field(0.1, gt=0, le=1)
    alpha_max: float = Field(0.5, gt=0, le=1)
    delay_min_s: float = Field(2.0, gt=0, le=86_400)
    delay_max_s: float = Field(20.0, gt=0, le=86_400)
    tune_window_s: float = Field(3600.0, gt=0)

    limit_per_min: float = Field(0.1, gt=0)
    limit_up_per_min: float | None = Field(None, gt=0)
    limit_down_per_min: float | None = Field(None, gt=0)
    limit_w_per_min: float | None = Field(None, gt=0)
    limit_up_w_per_min: float | None = Field(None, gt=0)
    limit_down_w_per_min: float | None = Field(None, gt=0)
    limit_w_per_s: float | None = Field(None, gt=0)
    limit_direction: Literal["both", "up", "down"] = "both"
    ramp_window_s: float = Field(60.0, gt=0, le=3600)
    ramp_definition: RampDefinition = "range"
    with_feedback: bool = False
    use_nowcast: bool = True
    curtail: bool = False
    curtail_measured: bool = False
    """Whether the sensors read the power that is left after curtailment, as inverters do."""
    curtail_response_s: float | None = Field(None, ge=0, le=60)
    """The plant's dead time for curtailment. If left out, it is learned where curtailed power is measured."""

    @model_validator(mode="after")
    def _check_control(self) -> Self:
        if self.epsilon is not None and self.epsilon > self.alpha:
            raise ValueError("epsilon is above alpha, which gives out more than was stored; lower it")
        for way in ("", "_up", "_down"):
            relative, absolute = f"limit{way}_per_min", f"limit{way}_w_per_min"
            if self._is_given(relative) and self._is_given(absolute):
                raise ValueError(f"{relative} and {absolute} set the same limit; keep one of them")
        for way in ("up", "down"):
            for key in (f"limit_{way}_per_min", f"limit_{way}_w_per_min"):
                if self._is_given(key) and self.limit_direction not in ("both", way):
                    raise ValueError(
                        f'{key} has no effect with limit_direction = "{self.limit_direction}"; remove one'
                    )
        if self.self_tune and self.mode == "ramp_limit" and not self.with_feedback:
            raise ValueError("self_tune tunes delayed feedback; set with_feedback = true, or remove it")
        if self.curtail and self.mode == "delayed_feedback":
            raise ValueError('curtail serves a ramp limit; set mode = "ramp_limit", or remove it')
        for key in ("curtail_measured", "curtail_response_s", "curtail_command", "curtail_unit"):
            if self._is_given(key) and not self.curtail:
                raise ValueError(f"{key} has no effect without curtailment; set curtail = true, or remove it")
        return self

    def _is_given(self, key: str) -> bool:
        """Whether a key was set to something other than its default."""
        return bool(getattr(self, key) != type(self).model_fields[key].default)

    @property
    def uses_feedback(self) -> bool:
        return self.mode == "delayed_feedback" or (self.mode == "ramp_limit" and self.with_feedback)

    @property
    def release(self) -> float:
        """Delayed feedback's ε over its α."""
        return 1.0 if self.epsilon is None or not self.alpha else self.epsilon / self.alpha

    def rate_w_per_min(self, way: Literal["up", "down"], rated_w: float) -> float:
        """The limit in one direction; infinite if that direction is free."""
        if self.limit_direction not in ("both", way):
            return math.inf
        relative = getattr(self, f"limit_{way}_per_min") or 0.0
        own = getattr(self, f"limit_{way}_w_per_min") or relative * rated_w
        return float(own or self.limit_w_per_min or self.limit_per_min * rated_w)

    def fit_to_period(self, period_s: float) -> None:
        """Fill in defaults that depend on the tick. Raises ValueError("key: cause; remedy")."""
        given = set(self.model_fields_set)
        if "delay_max_s" not in given:
            self.delay_max_s = max(self.delay_max_s, 6 * period_s)
        if "tune_window_s" not in given:
            self.tune_window_s = max(self.tune_window_s, 360 * period_s)
        for key in ("delay_s", "delay_min_s", "delay_max_s"):
            duration_s = getattr(self, key)
            snapped_s = snap_to_period(duration_s, period_s)
            if key in given and self.uses_feedback and not math.isclose(snapped_s, duration_s):
                raise ValueError(
                    f"{key}: {duration_s:g} is no multiple of period_s = {period_s:g}; "
                    f"use {snapped_s:g}, or leave the key out"
                )
            setattr(self, key, snapped_s)
        if self.self_tune:
            self._fit_tuning(given, period_s)

    def _fit_tuning(self, given: set[str], period_s: float) -> None:
        for key, low_key, high_key in (
            ("alpha", "alpha_min", "alpha_max"),
            ("delay_s", "delay_min_s", "delay_max_s"),
        ):
            start, low, high = getattr(self, key), getattr(self, low_key), getattr(self, high_key)
            if low > high:
                raise ValueError(f"{low_key}: {low:g} is above {high_key} = {high:g}; change one of them")
            if key in given and not low <= start <= high:
                raise ValueError(
                    f"{key}: {start:g} is outside the bounds of self-tuning, {low:g} to {high:g}; "
                    f"change it, {low_key} or {high_key}"
                )
            setattr(self, key, min(max(start, low), high))
        shortest_s = max(4 * self.delay_max_s, 120 * period_s)
        if not shortest_s <= self.tune_window_s <= 100_000 * period_s:
            raise ValueError(
                f"tune_window_s: {self.tune_window_s:g} does not suit this period and delay_max_s; "
                f"use {shortest_s:g} to {100_000 * period_s:g}"
            )


STATUS_KEYS = ("allowed_discharge", "allowed_charge", "fault")
"""The status values that a battery may report. Each has a ``_topic`` and a ``_value`` key."""


class BatterySection(Section):
    """``[battery]``."""

    capacity_wh: float = Field(gt=0)
    power_w: float | None = Field(None, gt=0)
    charge_power_w: float | None = Field(None, gt=0)
    efficiency: float = Field(1.0, gt=0, le=1)
    """Round-trip efficiency."""
    soc_min: float = Field(0.0, ge=0, le=1)
    soc_max: float = Field(1.0, ge=0, le=1)
    soc_initial: float = Field(0.5, ge=0, le=1)
    response_s: float = Field(0.0, ge=0, le=60)
    """Dead time."""
    lag_s: float = Field(0.0, ge=0, le=60)
    """The time constant with which the power follows, after the dead time."""
    slew_w_per_s: float | None = Field(None, gt=0)
    power_topic: Pattern | None = None
    power_value: Path | None = None
    """Path of the measured power in a JSON payload; left out, a bare number or the key power or value."""
    power_unit: Literal["W", "kW", "MW"] = "W"
    power_sign: Literal[1, -1] = 1
    """1 where a positive reading discharges, -1 where it charges."""
    soc_topic: str | None = None
    soc_value: str | None = None
    """Path of the charge in a JSON payload; left out, a bare number or the key soc or value."""
    soc_unit: Literal["fraction", "percent"] = "fraction"
    timeout_s: float | None = Field(None, gt=0, allow_inf_nan=True)
    """The battery's watchdog: how long it keeps a command that is not renewed; inf if it has none."""
    allowed_discharge_topic: Pattern | None = None
    allowed_discharge_value: Path | None = None
    allowed_charge_topic: Pattern | None = None
    allowed_charge_value: Path | None = None
    """The power that the battery allows just now, in ``power_unit`` and of either sign."""
    fault_topic: Pattern | None = None
    fault_value: Path | None = None

    @model_validator(mode="after")
    def _check_status(self) -> Self:
        topics = [self.soc_topic, self.power_topic, *(getattr(self, f"{key}_topic") for key in STATUS_KEYS)]
        for key in STATUS_KEYS:
            topic, place = getattr(self, f"{key}_topic"), getattr(self, f"{key}_value")
            if place and not topic:
                raise ValueError(f"{key}_value says how to read {key}_topic; add that, or remove it")
            if topic and not place and topics.count(topic) > 1:
                raise ValueError(f"{key}_value: its topic is shared, so say where in the payload it stands")
        return self

    @model_validator(mode="after")
    def _check_power(self) -> Self:
        if self.power_topic is None:
            has_unit = self.power_unit != "W" and not (
                self.allowed_discharge_topic or self.allowed_charge_topic
            )
            if self.power_value or has_unit or self.power_sign != 1:
                raise ValueError(
                    "power_value, power_unit and power_sign say how to read power_topic; "
                    "add that, or remove them"
                )
        elif self.power_topic == self.soc_topic and self.power_value in (None, self.soc_value or "soc"):
            raise ValueError(
                "power_value: power and charge share a topic, so each needs its own place in the payload; "
                'write lines like power_value = "w" and soc_value = "soc"'
            )
        return self

    @model_validator(mode="after")
    def _check_charge(self) -> Self:
        if self.soc_min >= self.soc_max:
            raise ValueError("soc_min is not below soc_max, which leaves no charge to use; widen them")
        if not self.soc_min <= self.soc_initial <= self.soc_max:
            if "soc_initial" in self.model_fields_set:
                raise ValueError("soc_initial is outside soc_min to soc_max; put it between them")
            self.soc_initial = (self.soc_min + self.soc_max) / 2
        return self
