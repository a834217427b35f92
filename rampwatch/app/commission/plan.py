"""How large and how long the steps may be."""

from dataclasses import dataclass
from typing import Literal

from rampwatch.config import SiteConfig
from rampwatch.config.control import BatterySection
from rampwatch.connectors.payloads import CommandReader, SetpointEncoder
from rampwatch.core.errors import ConfigError
from rampwatch.core.wording import watts
from rampwatch.stream.compliance.scans import site_terms

WRONG_UNIT = 1000
"""The first step is safe even if a unit error makes the battery respond this many times too strongly."""
CHARGE_USED = 0.1
"""The most that the test takes or adds, as a share of the usable charge."""
# Steps go both ways, so that the output spans twice this share of the ramp limit.
_OF_RAMP_LIMIT = 0.4
_OF_POWER = 0.25
_USUAL_HOLD_S = 12.0

Signal = Literal["battery", "meter"]


@dataclass(frozen=True)
class Plan:
    config: SiteConfig
    battery: BatterySection
    signal: Signal
    """Which instrument measures the step response."""
    step_w: float
    """The largest step, both as commanded and as measured."""
    hold_s: float
    """The shortest time for which a step is held."""
    wait_s: float
    """How long commands are withheld, to see whether the battery stops."""
    while_producing: bool
    """Whether grid targets may start from a meter reading far from zero."""

    @property
    def by_target(self) -> bool:
        return self.config.control.command == "grid_target"

    def rounded_w(self, command_w: float) -> float:
        """A command after rounding to the resolution of its payload."""
        encoder = SetpointEncoder(self.config)
        message = encoder.plant(1.0, command_w) or encoder.target(1.0, command_w)
        received = message and CommandReader(self.config).read(*message)
        return command_w if not received or received.value is None else received.value

    def first_step_w(self) -> float:
        """A thousandth of the largest step, or the smallest step that the payload can represent."""
        step_w = self.step_w / WRONG_UNIT
        while not self.rounded_w(step_w):
            step_w *= 2
        return step_w

    def describe(self) -> str:
        """The plan in words, for the operator to confirm."""
        first_w, control = self.rounded_w(self.first_step_w()), self.config.control
        lines = [
            f"This moves the battery of {self.config.site.name}. It sends "
            f"{'grid targets' if self.by_target else 'set-points'} on {control.topic}, in steps that grow "
            f"from {watts(first_w)} to at most {watts(self.step_w)} either way, and watches the "
            f"{'meter' if self.signal == 'meter' else 'measured battery power'}. Then it leaves one step "
            f"standing for up to {self.wait_s:g} s, and ends with the idle command. "
            "The ramp limit is not controlled meanwhile."
        ]
        if first_w * WRONG_UNIT > 2 * self.step_w:
            lines.append(
                f"With decimals = {control.decimals} no smaller step can be sent. A battery that takes "
                f"another unit may answer it with {watts(first_w * WRONG_UNIT)}."
            )
        if self.while_producing:
            lines.append(
                "The first target is the meter's reading. If its sign or unit is wrong, the battery goes to "
                "full power until the next reading shows that."
            )
        return "\n".join(lines)


def make_plan(
    config: SiteConfig,
    step_w: float | None = None,
    hold_s: float | None = None,
    wait_s: float = 90.0,
    while_producing: bool = False,
) -> Plan:
    """``step_w`` can only lower the step. Raises ConfigError for a site that can't be tested."""
    control, battery, meter = config.control, config.battery, config.meter
    has_meter, by_target = bool(meter and meter.topic), control.command == "grid_target"
    if not control.topic:
        raise ConfigError("[control] topic: the steps are sent there, and the site has none; add it")
    if battery is None:
        raise ConfigError(
            "[battery]: the steps must keep to its limits; add it, with capacity_wh and power_w"
        )
    if not has_meter and (by_target or not battery.power_topic):
        remedy = "a [meter] topic" if by_target else "[battery] power_topic, or a [meter] topic"
        raise ConfigError(f"nothing measures the battery's answer; add {remedy}")
    if config.site.clock == "event" and not has_meter:
        raise ConfigError('[site] clock: "event" takes its time from a meter here; add one, or use "wall"')
    settling_s = battery.response_s + 5 * battery.lag_s
    hold_s = max(hold_s or max(_USUAL_HOLD_S, 1.5 * settling_s), 6 * config.site.period_s)
    usable_j = 3600 * battery.capacity_wh * (battery.soc_max - battery.soc_min)
    power_w = battery.power_w or config.sensors.plant_rated_w
    largest_w = min(
        _OF_RAMP_LIMIT * min(min(rule.up_w, rule.down_w) for rule in site_terms(config).rules),
        _OF_POWER * min(power_w, battery.charge_power_w or power_w),
        CHARGE_USED * usable_j / (wait_s + 4 * hold_s),
    )
    signal: Signal = "battery" if battery.power_topic and not by_target else "meter"
    step_w = min(step_w or largest_w, largest_w)
    plan = Plan(config, battery, signal, step_w, hold_s, wait_s, while_producing and by_target)
    if abs(plan.rounded_w(step_w) - step_w) > 0.2 * step_w:
        raise ConfigError(
            f"[control] decimals: {control.decimals} is too coarse for a step of {watts(step_w)}; raise it"
        )
    return plan
