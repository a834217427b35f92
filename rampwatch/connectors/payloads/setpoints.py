"""Spells set-points as the battery expects them."""

import json
import math
from datetime import UTC, datetime

import numpy as np

from rampwatch.arrays import Floats
from rampwatch.config.feeds import UNIT_FACTORS
from rampwatch.config.patterns import SENSOR, fill, placeholders
from rampwatch.config.setpoints import TIME_PLACEHOLDERS
from rampwatch.config.site import SiteConfig
from rampwatch.connectors.payloads.decoded import Message
from rampwatch.errors import ConfigError

_PLANT = '{"time": {time}, "setpoint_w": {value}}'
_ALL_UNITS = '{"time": {time}, "setpoints_w": {values}}'
_CURTAIL = '{"time": {time}, "curtail_w": {value}}'


class SetpointEncoder:
    """Takes watts, positive when discharging. The default payloads are always in watts too."""

    def __init__(self, config: SiteConfig) -> None:
        self._output = output = config.control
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
        """None where there is no topic."""
        output = self._output
        return self._message(output.topic, output.payload, _PLANT, time_s, output.sign * setpoint_w)

    def curtail(self, time_s: float, curtail_w: float) -> Message | None:
        """The power to shed. The battery's sign has no bearing on it."""
        output = self._output
        return self._message(output.curtail_topic, output.curtail_payload, _CURTAIL, time_s, curtail_w)

    def units(self, time_s: float, setpoints_w: Floats) -> list[Message]:
        """``setpoints_w`` has an entry for every sensor, or for every one that gives power."""
        output = self._output
        if not output.unit_topic:
            return []
        if len(setpoints_w) != len(self._givers):
            setpoints_w = setpoints_w[self._givers]
        custom = output.unit_payload or (output.payload if self._unit_topics else None)
        numbers = [self._number(power_w, bool(custom)) for power_w in (output.sign * setpoints_w).tolist()]
        template = fill(custom or (_PLANT if self._unit_topics else _ALL_UNITS), _times(time_s))
        if not self._unit_topics:
            pairs = ", ".join(f'"{name}": {n}' for name, n in zip(self._quoted_ids, numbers, strict=True))
            return [(output.unit_topic, template.replace("{values}", f"{{{pairs}}}").encode())]
        return [
            (topic, template.replace("{value}", number).replace(SENSOR, name).encode())
            for topic, name, number in zip(self._unit_topics, self._quoted_ids, numbers, strict=True)
        ]

    def will(self) -> Message | None:
        """The zero that the broker is to send if the service dies.

        A will is fixed on connecting and can't know the time, so by default a timed payload has none.
        """
        wanted = self._output.last_will
        if wanted is None:
            wanted = TIME_PLACEHOLDERS.isdisjoint(placeholders(self._output.payload or _PLANT))
        return self.plant(0.0, 0.0) if wanted else None

    def _message(
        self, topic: str | None, custom: str | None, default: str, time_s: float, power_w: float
    ) -> Message | None:
        if not topic:
            return None
        names = _times(time_s) | {"value": self._number(float(power_w), bool(custom))}
        return topic, fill(custom or default, names).encode()

    def _number(self, power_w: float, convert: bool) -> str:
        output = self._output
        number = power_w * output.scale / UNIT_FACTORS[output.unit] if convert else power_w
        if not math.isfinite(number):
            number = 0.0
        # Adding zero turns -0.0 into 0.0.
        if output.decimals is not None:
            return f"{round(number, output.decimals) + 0.0:.{output.decimals}f}"
        text = repr(number + 0.0)
        # Small parsers stumble over an exponent, or read 1e-05 as 1.
        return np.format_float_positional(number, trim="0") if "e" in text else text


def _times(time_s: float) -> dict[str, str]:
    time_s = round(float(time_s), 6)
    moment = datetime.fromtimestamp(time_s, UTC)
    return {
        "time": str(int(time_s) if time_s.is_integer() else time_s),
        "time_ms": str(round(time_s * 1000)),
        "time_iso": moment.isoformat().replace("+00:00", "Z"),
    }
