"""The keys of ``[control]`` that give the topics and payload formats of set-points."""

from typing import Literal, Self

from pydantic import Field, model_validator

from rampwatch.config.base import PublishTopic, Section
from rampwatch.config.patterns import SENSOR, TopicPattern, placeholders

TIME_PLACEHOLDERS = frozenset({"time", "time_ms", "time_iso"})


class SetpointOutput(Section):
    """docs/devices.md explains each key."""

    preset: Literal["victron"] | None = None
    portal_id: str | None = Field(None, pattern=r"^[^/+#\s{}]+$")
    instance: int | None = Field(None, ge=0)

    command: Literal["battery_power", "grid_target"] = "battery_power"
    """What ``topic`` carries: the battery's power, or a meter value that the battery holds itself."""
    curtail_command: Literal["shed", "ceiling"] = "shed"
    """What ``curtail_topic`` carries: the power to give up, or the most that the plant may give."""

    topic: PublishTopic | None = None
    unit_topic: PublishTopic | None = None
    curtail_topic: PublishTopic | None = None
    payload: str | None = None
    unit_payload: str | None = None
    curtail_payload: str | None = None
    release_payload: str | None = None
    """Releases the battery from its grid target. Left out, ``payload`` does, with null for the value."""

    sign: Literal[1, -1] = 1
    """1 where a positive number discharges or exports, -1 where it charges or imports."""
    unit: Literal["W", "kW", "MW"] = "W"
    scale: float = Field(1.0, ge=1e-12, le=1e12)
    curtail_unit: Literal["W", "kW", "MW", "percent"] | None = None
    """Takes the place of ``unit`` and ``scale`` on ``curtail_topic``. Percent is of the plant's rating."""
    decimals: int | None = Field(None, ge=0, le=12)
    last_will: bool | None = None

    @model_validator(mode="after")
    def _complete_output(self) -> Self:
        if self.preset:
            self._fill_in_victron()
        elif self.portal_id or self.instance is not None:
            raise ValueError('portal_id and instance belong to a preset; add preset = "victron"')
        self._check_commands()
        per_unit = SENSOR in (self.unit_topic or "")
        for key, allowed in (("topic", ()), ("curtail_topic", ()), ("unit_topic", ("sensor",))):
            if extra := set(placeholders(getattr(self, key) or "")).difference(allowed):
                raise ValueError(f"{key} can't hold {{{min(extra)}}}; only unit_topic takes one, {SENSOR}")
            if getattr(self, key):
                TopicPattern(getattr(self, key))
        topics = [topic for topic in (self.topic, self.unit_topic, self.curtail_topic) if topic]
        if len(set(topics)) < len(topics):
            raise ValueError("two kinds of set-point share a topic; give each its own")
        _check_template("payload", self.payload, "value")
        _check_template("curtail_payload", self.curtail_payload, "value")
        _check_template("release_payload", self.release_payload, None)
        if per_unit:
            _check_template("unit_payload", self.unit_payload, "value", "sensor")
        else:
            _check_template("unit_payload", self.unit_payload, "values")
        if (self.unit != "W" or self.scale != 1) and not (
            self.payload or self.unit_payload or self.curtail_payload
        ):
            raise ValueError(
                "the default payload is in watts, as its key says; "
                "with unit or scale add a template such as payload = '{\"kw\": {value}}'"
            )
        return self

    def _check_commands(self) -> None:
        if self.command == "grid_target":
            for key in ("unit_topic", "unit_payload"):
                if getattr(self, key):
                    raise ValueError(
                        f"{key}: a grid target is one value for the whole plant, with no share for a unit; "
                        'remove the key, or set command = "battery_power"'
                    )
        elif self.release_payload is not None:
            raise ValueError('release_payload ends a grid target; set command = "grid_target", or remove it')
        if self.curtail_unit == "percent" and self.curtail_command != "ceiling":
            raise ValueError(
                'curtail_unit: only a ceiling is sent in percent; set curtail_command = "ceiling", '
                "or remove the key"
            )
        if self.curtail_unit in ("kW", "MW") and not self.curtail_payload:
            raise ValueError(
                "curtail_unit: the default payload is in watts, as its key says; "
                "add a template such as curtail_payload = '{\"kw\": {value}}'"
            )

    def _fill_in_victron(self) -> None:
        if self.topic is None and self.command == "grid_target":
            if self.portal_id is None:
                raise ValueError(
                    "the preset victron needs the GX device's portal id; "
                    'add a line like portal_id = "aa11bb22cc33"'
                )
            # The stored grid set-point would wear out the flash memory; the override is volatile.
            self.topic = f"W/{self.portal_id}/hub4/0/Overrides/Setpoint"
        elif self.topic is None:
            if self.portal_id is None or self.instance is None:
                raise ValueError(
                    "the preset victron needs the GX device's portal id and the inverter's VE.Bus instance; "
                    'add lines like portal_id = "aa11bb22cc33" and instance = 276'
                )
            self.topic = f"W/{self.portal_id}/vebus/{self.instance}/Hub4/L1/AcPowerSetpoint"
        for key, default in (("payload", '{"value": {value}}'), ("sign", -1), ("decimals", 0)):
            if key not in self.model_fields_set:
                setattr(self, key, default)


def _check_template(key: str, template: str | None, needed: str | None, *optional: str) -> None:
    if template is None:
        return
    allowed = {name for name in (needed, *optional, *TIME_PLACEHOLDERS) if name}
    used = set(placeholders(template))
    if unknown := used - allowed:
        choices = ", ".join(f"{{{name}}}" for name in sorted(allowed))
        raise ValueError(f"{key} has the unknown placeholder {{{min(unknown)}}}; use {choices}")
    if needed and needed not in used:
        raise ValueError(f"{key} has no place for the set-point; put {{{needed}}} in it")
