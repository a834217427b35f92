"""``[meter]``: the power at the point of interconnection. Positive exports."""

from typing import Any, Self

from pydantic import ValidationError, model_validator

from rampwatch.config.feeds import Feed, Pattern, ReadingKeys
from rampwatch.config.patterns import SENSOR
from rampwatch.config.presets import apply_preset

METER_ID = "meter"
"""Stands for the meter wherever a sensor has its id."""
_PRESET_KEYS = {"preset", "prefix", "device", "portal_id"}
_SENSOR_KEYS = {
    "sensor": "remove the key",
    "rename": "remove the key, and name the device in topic",
    "sensor_key": 'pick its record with a line like where = { id = "grid" }',
}


class MeterSection(ReadingKeys):
    """The keys of a feed that apply to one reading. docs/devices.md explains each."""

    topic: Pattern | None = None
    """Left out, the meter is in recorded files only."""

    @property
    def feed(self) -> Feed | None:
        """The meter as a feed with one sensor, ``METER_ID``; None with no topic."""
        if self.topic is None:
            return None
        # The preset has been applied already. Applied again to a feed, it would add an inverter's keys.
        keys = {key: getattr(self, key) for key in self.model_fields_set - _PRESET_KEYS}
        return Feed.model_validate({"confirm_zero": 0, **keys, "sensor": METER_ID})

    @model_validator(mode="before")
    @classmethod
    def _from_preset(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        for key, remedy in _SENSOR_KEYS.items():
            if key in given:
                raise ValueError(f"{key}: the meter is one reading and no sensor; {remedy}")
        if SENSOR in str(given):
            raise ValueError(f"the meter is one reading and no sensor; write its name in place of {SENSOR}")
        keys = apply_preset(given, for_meter=True)
        keys.pop("sensor", None)
        if SENSOR in str(keys):
            raise ValueError(
                f"the preset {given['preset']} needs the meter's name in its topics; "
                'add a line like device = "grid"'
            )
        return keys

    @model_validator(mode="after")
    def _check_meter(self) -> Self:
        if self.topic is None:
            if given := sorted(self.model_fields_set - {"topic"}):
                raise ValueError(
                    f"{given[0]} says how to read messages, and there is no topic; add one, or leave the "
                    "section empty for a meter that is in recorded files only"
                )
            return self
        if self.sign == "magnitude":
            raise ValueError(
                "sign: a magnitude would make import look like export; "
                "set 1 if the meter counts export as positive, or -1 if import"
            )
        try:
            _ = self.feed
        except ValidationError as error:
            raise ValueError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None
        return self
