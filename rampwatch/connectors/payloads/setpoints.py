"""Encodes commands in the payload formats of the battery and the plant."""

import json
import math
from typing import Literal, NamedTuple

import numpy as np

from rampwatch.config.feeds import UNIT_FACTORS
from rampwatch.config.patterns import SENSOR, fill, placeholders
from rampwatch.config.setpoints import TIME_PLACEHOLDERS, SetpointOutput
from rampwatch.config.site import SiteConfig
from rampwatch.connectors.payloads.decoded import Message
from rampwatch.core.arrays import Floats
from rampwatch.core.errors import ConfigError
from rampwatch.core.iso_time import iso_time

CommandKind = Literal["setpoint", "target", "shed", "ceiling"]
NULL = "null"
"""Stands for the value in a release."""

_ALL_UNITS = '{"time": {time}, "setpoints_w": {values}}'


class CommandFormat(NamedTuple):
    """The format of one kind of command. The number sent is the power times ``scale`` over ``unit_w``."""

    kind: CommandKind
    topic: str
    template: str
    scale: float
    """The factor on the power, including the site's sign convention."""
    unit_w: float
    release: str | None = None
    """The template of a release, where it has its own."""


def command_formats(config: SiteConfig) -> dict[CommandKind, CommandFormat]:
    """The kinds of command that the site sends: at most one for the battery, and one for the plant."""
    output, formats = config.control, []
    if output.topic:
        kind: CommandKind = "target" if output.command == "grid_target" else "setpoint"
        scale, unit_w = _conversion(output, output.payload)
        template = output.payload or _default_template(f"{kind}_w")
        formats.append(
            CommandFormat(kind, output.topic, template, output.sign * scale, unit_w, output.release_payload)
        )
    if output.curtail_topic:
        key = "ceiling_w" if output.curtail_command == "ceiling" else "curtail_w"
        if output.curtail_unit == "percent":
            key, scale, unit_w = "ceiling_percent", 100.0, config.sensors.plant_rated_w
        elif output.curtail_unit:
            scale, unit_w = 1.0, UNIT_FACTORS[output.curtail_unit]
        else:
            scale, unit_w = _conversion(output, output.curtail_payload)
        template = output.curtail_payload or _default_template(key)
        formats.append(CommandFormat(output.curtail_command, output.curtail_topic, template, scale, unit_w))
    return {spelling.kind: spelling for spelling in formats}


class SetpointEncoder:
    """Takes watts, positive for discharge and export.

    A method gives None where the site has no topic for its kind of command, so that a battery that
    takes grid targets is never sent a power, nor a plant that takes a ceiling the power to shed.
    """

    def __init__(self, config: SiteConfig) -> None:
        self._output = output = config.control
        self._formats = command_formats(config)
        self._rated_w = config.sensors.plant_rated_w
        self.has_battery_topic = bool(output.topic or output.unit_topic)
        self.has_topics = self.has_battery_topic or bool(output.curtail_topic)
        self._givers = np.flatnonzero(config.sensors.gives_power)
        ids = [config.sensors.ids[i] for i in self._givers] if output.unit_topic else []
        self._quoted_ids = [json.dumps(sensor_id)[1:-1] for sensor_id in ids]
        self._unit_topics = []
        if output.unit_topic and SENSOR in output.unit_topic:
            if unfit := next((name for name in ids if "+" in name or "#" in name), None):
                raise ConfigError(
                    f"[control] unit_topic: the sensor id {unfit!r} can't be part of a topic; "
                    f"rename the sensor, or leave {SENSOR} out to get one message for all units"
                )
            self._unit_topics = [output.unit_topic.replace(SENSOR, name) for name in ids]

    def plant(self, time_s: float, setpoint_w: float) -> Message | None:
        """The battery's power."""
        return self._message("setpoint", time_s, setpoint_w)

    def target(self, time_s: float, target_w: float | None) -> Message | None:
        """The meter value for the battery to hold. None, NaN and infinity release it."""
        return self._message("target", time_s, math.nan if target_w is None else target_w)

    def idle(self, time_s: float) -> Message | None:
        """A power of zero, or the release: a grid target of zero would store the plant's whole output."""
        return self.plant(time_s, 0.0) or self.target(time_s, None)

    def curtail(self, time_s: float, curtail_w: float) -> Message | None:
        """The power to shed. The battery's sign has no bearing on it."""
        return self._message("shed", time_s, curtail_w)

    def ceiling(self, time_s: float, ceiling_w: float) -> Message | None:
        """The most that the plant may give, from 0 to its rating. NaN and infinity mean the rating."""
        within_w = min(max(ceiling_w, 0.0), self._rated_w) if math.isfinite(ceiling_w) else self._rated_w
        return self._message("ceiling", time_s, within_w)

    def units(self, time_s: float, setpoints_w: Floats) -> list[Message]:
        """``setpoints_w`` has an entry for every sensor, or for every one that gives power."""
        output = self._output
        if not output.unit_topic:
            return []
        if len(setpoints_w) != len(self._givers):
            setpoints_w = setpoints_w[self._givers]
        custom = output.unit_payload or (output.payload if self._unit_topics else None)
        scale, unit_w = _conversion(output, custom)
        numbers = [self._spell(output.sign * power_w * scale / unit_w) for power_w in setpoints_w.tolist()]
        default = _default_template("setpoint_w") if self._unit_topics else _ALL_UNITS
        template = fill(custom or default, _times(time_s))
        if not self._unit_topics:
            pairs = ", ".join(f'"{name}": {n}' for name, n in zip(self._quoted_ids, numbers, strict=True))
            return [(output.unit_topic, template.replace("{values}", f"{{{pairs}}}").encode())]
        return [
            (topic, template.replace("{value}", number).replace(SENSOR, name).encode())
            for topic, name, number in zip(self._unit_topics, self._quoted_ids, numbers, strict=True)
        ]

    def all_idle(self, time_s: float) -> list[Message]:
        """On every topic: no power or the release, and no curtailment."""
        plant = [self.curtail(time_s, 0.0), self.ceiling(time_s, math.inf)] if self._output.curtail else []
        units = self.units(time_s, np.zeros(len(self._givers)))
        return list(filter(None, [self.idle(time_s), *units, *plant]))

    def wills(self) -> list[Message]:
        """The battery's ``will``, and those for curtailment and the units.

        They are set if the battery has a will or ``last_will`` asks for them, and by default also if their
        own payload has no time.
        """
        first, wanted = self.will(), self._output.last_will
        pairs = zip(self.all_idle(0.0), self.all_idle(1.0), strict=True)
        others = [
            message
            for message, later in pairs
            if message[0] != self._output.topic and (first or wanted or (wanted is None and message == later))
        ]
        return [*filter(None, [first]), *sorted(others, key=lambda m: m[0] != self._output.curtail_topic)]

    def will(self) -> Message | None:
        """The ``idle`` that the broker is to send if the service dies.

        A will is fixed on connecting and can't know the time, so by default a timed power command has
        none. A grid target always has one: left standing, it would empty or fill the battery.
        """
        wanted, power = self._output.last_will, self._formats.get("setpoint")
        if wanted is None:
            wanted = power is None or TIME_PLACEHOLDERS.isdisjoint(placeholders(power.template))
        return self.idle(0.0) if wanted else None

    def _message(self, kind: CommandKind, time_s: float, power_w: float) -> Message | None:
        spelling = self._formats.get(kind)
        if spelling is None:
            return None
        template, number = spelling.template, float(power_w) * spelling.scale / spelling.unit_w
        if kind == "target" and not math.isfinite(number):
            template, text = template if spelling.release is None else spelling.release, NULL
        else:
            text = self._spell(number)
        return spelling.topic, fill(template, _times(time_s) | {"value": text}).encode()

    def _spell(self, number: float) -> str:
        decimals = self._output.decimals
        if not math.isfinite(number):
            number = 0.0
        # Adding zero turns -0.0 into 0.0.
        if decimals is not None:
            return f"{round(number, decimals) + 0.0:.{decimals}f}"
        text = repr(number + 0.0)
        # Simple parsers reject an exponent, or read 1e-05 as 1.
        return np.format_float_positional(number, trim="0") if "e" in text else text


def _default_template(key: str) -> str:
    return '{"time": {time}, "' + key + '": {value}}'


def _conversion(output: SetpointOutput, custom: str | None) -> tuple[float, float]:
    """The scale and the unit in W. The default payloads are in watts, as their keys say."""
    return (output.scale, UNIT_FACTORS[output.unit]) if custom else (1.0, 1.0)


def _times(time_s: float) -> dict[str, str]:
    time_s = round(float(time_s), 6)
    return {
        "time": str(int(time_s) if time_s.is_integer() else time_s),
        "time_ms": str(round(time_s * 1000)),
        "time_iso": iso_time(time_s),
    }
