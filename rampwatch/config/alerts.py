"""``[[alerts]]`` and ``[delivery]``."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, SecretStr, model_validator

from rampwatch.config.base import Name, PublishTopic, Section
from rampwatch.config.services import Token, check_url

Severity = Literal["info", "warning", "critical"]
SEVERITIES: tuple[Severity, ...] = ("info", "warning", "critical")
Kind = Literal[
    "ramp",
    "ramp_expected",
    "extreme",
    "regime",
    "drift",
    "silent",
    "stuck",
    "battery",
    "battery_response",
    "sink",
]

_COMMON_KEYS = {"name", "kind", "severity", "hold_s", "clear_s"}
_RAMP_KEYS = {"window_s", "threshold", "threshold_w", "direction", "hysteresis"}
_KEYS: dict[str, set[str]] = {
    "ramp": _RAMP_KEYS | {"sensor", "group", "merge"},
    "ramp_expected": _RAMP_KEYS,
    "extreme": {"sensor", "lag_s", "sigmas", "threshold", "direction", "hysteresis"},
    "regime": {"sensor"},
    "drift": {"lag_s"},
    "silent": {"sensor", "group", "merge"},
    "stuck": {"sensor", "group", "merge", "window_s"},
    "battery": set(),
    "battery_response": set(),
    "sink": set(),
}
_DEFAULTS: dict[str, dict[str, object]] = {
    "ramp": {},
    "ramp_expected": {"severity": "info", "clear_s": 30.0},
    "extreme": {"severity": "info", "threshold": 0.02},
    "regime": {"severity": "info", "hold_s": 180.0, "clear_s": 300.0},
    "drift": {"severity": "info", "clear_s": 300.0},
    "silent": {"sensor": "*", "clear_s": 10.0},
    "stuck": {"sensor": "*", "window_s": 600.0, "clear_s": 0.0},
    "battery": {},
    "battery_response": {},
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
    names = {
        "ramp": "fleet-ramp",
        "ramp_expected": "ramp-expected",
        "extreme": "extreme-increment",
        "regime": "jumpy-regime",
        "drift": "variability-drift",
        "silent": "silent-sensor",
        "stuck": "stuck-sensor",
        "battery": "battery-limit",
        "battery_response": "battery-response",
        "sink": "sink-failing",
    }
    return [AlertRule.model_validate({"name": name, "kind": kind}) for kind, name in names.items()]


def _check_secret_url(url: SecretStr) -> SecretStr:
    check_url(url.get_secret_value())
    return url


class Webhook(Section):
    """One ``[[delivery.webhooks]]`` table. Its address is a secret: Slack's is the credential."""

    url: Annotated[SecretStr, AfterValidator(_check_secret_url)]
    format: Literal["json", "slack", "ntfy", "alertmanager"] = "json"
    token: Token | None = None
    min_severity: Severity = "warning"
    timeout_s: float = Field(10.0, gt=0)


class DeliverySection(Section):
    """``[delivery]``: where alerts go besides the results and the log."""

    mqtt: bool = True
    topic: PublishTopic | None = None
    webhooks: list[Webhook] = Field(default_factory=list)
