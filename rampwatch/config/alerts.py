"""``[[alerts]]``."""

from typing import Literal, Self

from pydantic import Field, model_validator

from rampwatch.config.base import Name, Section
from rampwatch.config.delivery import SEVERITIES, DeliverySection, Severity, Webhook

__all__ = ["SEVERITIES", "AlertRule", "DeliverySection", "Severity", "Webhook", "default_rules"]

Kind = Literal[
    "violation",
    "ramp",
    "ramp_expected",
    "extreme",
    "regime",
    "drift",
    "silent",
    "stuck",
    "scale",
    "clock",
    "battery",
    "battery_response",
    "sink",
]

_COMMON_KEYS = {"name", "kind", "severity", "hold_s", "clear_s"}
_RAMP_KEYS = {"window_s", "threshold", "threshold_w", "direction", "hysteresis"}
_KEYS: dict[str, set[str]] = {
    "violation": {"worse_factor"},
    "ramp": _RAMP_KEYS | {"sensor", "group", "merge", "worse_factor", "rearm_s", "event_while_steering"},
    "ramp_expected": _RAMP_KEYS,
    "extreme": {"sensor", "lag_s", "sigmas", "threshold", "direction", "hysteresis"},
    "regime": {"sensor"},
    "drift": {"lag_s"},
    "silent": {"sensor", "group", "merge"},
    "stuck": {"sensor", "group", "merge", "window_s"},
    "scale": {"sensor", "group", "merge"},
    "clock": {"sensor", "group", "merge"},
    "battery": set(),
    "battery_response": set(),
    "sink": set(),
}
_DEFAULTS: dict[str, dict[str, object]] = {
    "violation": {"clear_s": 900.0},
    "ramp": {},
    "ramp_expected": {"severity": "info", "clear_s": 30.0},
    "extreme": {"severity": "info", "threshold": 0.02},
    "regime": {"severity": "info", "hold_s": 180.0, "clear_s": 300.0},
    "drift": {"severity": "info", "clear_s": 300.0},
    "silent": {"sensor": "*", "clear_s": 10.0},
    "stuck": {"sensor": "*", "window_s": 600.0, "clear_s": 0.0},
    "scale": {"sensor": "*"},
    "clock": {"sensor": "*", "severity": "info", "clear_s": 0.0},
    "battery": {},
    "battery_response": {"severity": "critical"},
    "sink": {"severity": "critical", "hold_s": 15.0, "clear_s": 5.0},
}


class AlertRule(Section):
    """One ``[[alerts]]`` table."""

    name: Name
    kind: Kind = "ramp"
    severity: Severity = "warning"
    sensor: str = "fleet"
    group: str | None = None
    merge: bool = True
    window_s: float = Field(60.0, gt=0)
    threshold: float = Field(0.1, gt=0)
    threshold_w: float | None = Field(None, gt=0)
    direction: Literal["both", "up", "down"] = "both"
    lag_s: float = Field(2.0, gt=0)
    sigmas: float = Field(10.0, gt=0)
    hysteresis: float = Field(0.2, ge=0, lt=1)
    hold_s: float = Field(0.0, ge=0)
    clear_s: float = Field(60.0, ge=0)
    worse_factor: float = Field(3.0, gt=1)
    rearm_s: float = Field(0.0, ge=0)
    event_while_steering: bool = False

    @property
    def can_worsen(self) -> bool:
        """Whether an incident's value is a size, so that it is announced again once much larger."""
        return "worse_factor" in _KEYS[self.kind]

    @model_validator(mode="after")
    def _suit_kind(self) -> Self:
        given = set(self.model_fields_set)
        allowed = _COMMON_KEYS | _KEYS[self.kind]
        for key in sorted(given - allowed):
            raise ValueError(
                f'{key}: it means nothing to kind = "{self.kind}"; remove it '
                f"(this kind takes {', '.join(sorted(allowed))})"
            )
        for first, second in (("threshold", "threshold_w"), ("sensor", "group")):
            if {first, second} <= given:
                raise ValueError(f"{second}: it rules out {first}; give one of the two")
        if self.kind == "ramp" and self.threshold > 2:
            raise ValueError(
                "threshold: it is a share of rated power; write 0.1 for 10 %, or use threshold_w"
            )
        defaults = {"clear_s": min(self.window_s, 60.0), **_DEFAULTS[self.kind]}
        # Set past pydantic, so that the rule still knows which keys the user gave.
        self.__dict__.update({key: value for key, value in defaults.items() if key not in given})
        return self


def default_rules() -> list[AlertRule]:
    """One rule of every kind: what a site with no ``[[alerts]]`` gets."""
    # A ramp or a limit of the battery needs a person only if it reaches the grid, which ``violation`` says.
    rules = [
        {"name": "ramp-violation", "kind": "violation"},
        {"name": "fleet-ramp", "kind": "ramp", "event_while_steering": True, "rearm_s": 1800},
        {"name": "ramp-expected", "kind": "ramp_expected"},
        {"name": "extreme-increment", "kind": "extreme"},
        {"name": "jumpy-regime", "kind": "regime"},
        {"name": "variability-drift", "kind": "drift"},
        {"name": "silent-sensor", "kind": "silent"},
        {"name": "stuck-sensor", "kind": "stuck"},
        {"name": "wrong-scale", "kind": "scale"},
        {"name": "clock-offset", "kind": "clock"},
        {"name": "battery-limit", "kind": "battery", "severity": "info"},
        {"name": "battery-response", "kind": "battery_response"},
        {"name": "sink-failing", "kind": "sink"},
    ]
    return [AlertRule.model_validate(rule) for rule in rules]


def rules_in_force(written: list[AlertRule]) -> list[AlertRule]:
    """The site's rules, plus the built-in rules on misread feeds, which always apply."""
    taken = {word for rule in written for word in (rule.kind, rule.name)}
    always = (rule for rule in default_rules() if rule.kind in ("scale", "clock"))
    return [*written, *(rule for rule in always if taken.isdisjoint((rule.kind, rule.name)))]
