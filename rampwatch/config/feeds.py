"""``[[feeds]]``: which topics carry readings, and how to read them. docs/devices.md explains each key."""

from datetime import UTC, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from rampwatch.config.base import PublishTopic, Section, TimeZone
from rampwatch.config.patterns import SENSOR, TopicPattern, parse_path, placeholders
from rampwatch.config.presets import apply_preset
from rampwatch.core.units import UNIT_FACTORS, reading_unit

DEFAULT_TOPIC = "rampwatch/in/{sensor}"
SPARKPLUG_NAMESPACE = "spBv1.0"
MAX_TEXT_CHARS = 1024
"""The longest topic, name, label, time or number. One text may be copied to every record of a message."""


def _check_pattern(pattern: str) -> str:
    TopicPattern(pattern)
    return pattern


def _check_path(path: str) -> str:
    parse_path(path)
    return path


def _check_time_format(pattern: str) -> str:
    moment = datetime(2026, 11, 23, 14, 35, tzinfo=UTC)
    try:
        complete = datetime.strptime(moment.strftime(pattern), pattern).replace(tzinfo=UTC) == moment
    except Exception:  # strptime lets re.error through for a repeated directive
        complete = False
    if not complete:
        raise ValueError(f'{pattern!r} gives no full date and time; write it like "%d/%m/%Y %H:%M:%S"')
    return pattern


def _as_list(item: Any) -> Any:
    return item if isinstance(item, list | tuple) else [item]


def label(item: Any) -> str:
    """A short scalar as text; empty for anything else."""
    if isinstance(item, str):
        return item if len(item) <= MAX_TEXT_CHARS else ""
    return str(item) if isinstance(item, int | float) and abs(item) < 1e40 else ""


def word(item: Any) -> str:
    """A status or label as it is compared: ``Online``, ``true`` and ``1.0`` become online, true and 1."""
    return label(int(item) if isinstance(item, float) and item.is_integer() else item).strip().lower()


Pattern = Annotated[str, AfterValidator(_check_pattern)]
Path = Annotated[str, AfterValidator(_check_path)]
Text = Annotated[str, Field(min_length=1)]
Words = Annotated[list[Text], BeforeValidator(lambda items: [word(item) for item in _as_list(items)])]


class Availability(Section):
    """A topic on which a device says whether its readings count."""

    topic: Pattern
    value: Path | None = None
    online: Words = Field(default=["online", "true", "1", "on", "connected"])
    offline: Words = Field(default=["offline", "false", "0", "off", "not connected", "disconnected"])

    @model_validator(mode="before")
    @classmethod
    def _from_topic(cls, given: Any) -> Any:
        return {"topic": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _settle_words(self) -> Self:
        if "online" not in self.model_fields_set:
            self.online = [item for item in self.online if item not in self.offline]
        elif "offline" in self.model_fields_set and set(self.online) & set(self.offline):
            raise ValueError("a word is in both online and offline; keep it in one")
        return self


class Keepalive(Section):
    """A message without which a device stops publishing."""

    topic: PublishTopic
    payload: str = ""
    first: str | None = None
    """The payload just after connecting, where it differs."""


class ReadingKeys(Section):
    """How to find and judge a reading: what ``[[feeds]]`` and ``[meter]`` have in common."""

    # Serial numbers and Victron instances are naturally written without quotes.
    model_config = ConfigDict(coerce_numbers_to_str=True)

    preset: str | None = None
    # These three are used only to fill in the topics.
    prefix: str | None = Field(default=None, exclude=True)
    device: str | None = Field(default=None, exclude=True)
    portal_id: str | None = Field(default=None, exclude=True)

    qos: Literal[0, 1] = 1
    format: Literal["number", "json", "line", "telegraf", "campbell", "sparkplug"] | None = None

    records: Path | None = None
    where: dict[str, Words] = Field(default={})
    value: Annotated[list[Text], BeforeValidator(_as_list)] = Field(default=[])
    """Where the reading is; of several places, the first that a message has."""
    time: Literal[False] | Text | None = None
    """False asks for the time of arrival even where the format carries a time."""
    time_optional: bool = False
    """Whether a reading that lacks its time is dated on arrival."""
    time_format: Annotated[str, AfterValidator(_check_time_format)] | None = None
    timezone: TimeZone | None = None

    unit: Annotated[str, AfterValidator(reading_unit)] = "W"
    scale: float = 1.0
    sign: Literal[1, -1, "magnitude"] = 1
    scale_factor: Text | None = None
    scale_factor_topic: Pattern | None = None
    sentinels: Annotated[list[float], BeforeValidator(_as_list)] = Field(default=[])
    sum: bool = False
    """Whether a list of readings, such as one a phase, is added up."""
    confirm_zero: int = Field(default=0, ge=0, le=1000)
    """How many zeros after production are dropped; true is one."""

    availability: Annotated[list[Availability], BeforeValidator(_as_list)] = Field(default=[])
    on_change: bool = False
    max_silence_s: float | None = Field(default=None, gt=0)
    heartbeat_topic: Pattern | None = None
    keepalive: Keepalive | None = None
    rebirth: bool = True


class Feed(ReadingKeys):
    """One ``[[feeds]]`` table, with the keys of its preset filled in."""

    topic: Pattern
    other_topics: Annotated[list[Pattern], BeforeValidator(_as_list)] = Field(default=[])
    sensor: Text = SENSOR
    sensor_key: Text | None = None
    rename: dict[str, str] = Field(default={})

    @property
    def factor(self) -> float:
        """What a raw reading is multiplied by."""
        return UNIT_FACTORS[self.unit] * self.scale * (-1.0 if self.sign == -1 else 1.0)

    @property
    def may_carry_time(self) -> bool:
        if self.time is not None:
            return bool(self.time)
        return self.format != "number" and not (self.format == "json" and self.value)

    @property
    def keyed(self) -> bool:
        """Whether readings are filed under their sensors' names."""
        return any(SENSOR in place for place in self.value)

    @property
    def named_in_payload(self) -> bool:
        return self.keyed or self.sensor_key is not None

    @property
    def names_no_sensor(self) -> bool:
        return self.sensor == SENSOR and SENSOR not in self.topic and not self.named_in_payload

    @model_validator(mode="before")
    @classmethod
    def _from_preset(cls, given: Any) -> Any:
        return apply_preset(given) if isinstance(given, dict) else given

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.format is None and self.topic.startswith(SPARKPLUG_NAMESPACE + "/"):
            self.format = "sparkplug"
        if self.format == "sparkplug" and "on_change" not in self.model_fields_set:
            self.on_change = True
        if self.availability and not self.on_change and "confirm_zero" not in self.model_fields_set:
            # A lost device's zero may arrive before its offline status.
            self.confirm_zero = 1
        if self.format in ("campbell", "sparkplug") and not self.value and self.names_no_sensor:
            self.value = [SENSOR]
        self._check_format()
        self._check_names()
        if not 1e-12 <= abs(self.scale) <= 1e12:
            raise ValueError("scale is 0 or absurdly far from 1; give the factor that turns a reading into W")
        if not self.on_change and (self.max_silence_s or self.heartbeat_topic):
            raise ValueError("max_silence_s and heartbeat_topic are for held values; add on_change = true")
        return self

    def _check_format(self) -> None:
        if self.format == "number":
            for key in ("value", "time", "records", "sensor_key", "where", "scale_factor"):
                if getattr(self, key):
                    raise ValueError(f'a bare number has no {key}; leave it out, or set format = "json"')
        elif self.format in ("json", None):
            for path in (*self.value, self.time, self.sensor_key, self.scale_factor, *self.where):
                if path:
                    parse_path(path)
            if SENSOR in (self.time or "") and not self.keyed:
                raise ValueError(f"time has {SENSOR} and value has not; put it in both or neither")
        elif self.time or self.records:
            raise ValueError(
                f"the format {self.format} fixes where records and times are; leave those keys out"
            )
        elif not self.value and self.format in ("campbell", "sparkplug"):
            raise ValueError('nothing says which field or metric to read; add a line like value = "Power"')
        levels = self.topic.split("/")
        if self.format == "sparkplug" and not (
            levels[0] == SPARKPLUG_NAMESPACE and len(levels) <= 5 and (len(levels) > 3 or levels[-1] == "#")
        ):
            device = SENSOR if SENSOR in self.sensor else "DEVICE"
            raise ValueError(
                f'this is no Sparkplug topic; write "{SPARKPLUG_NAMESPACE}/GROUP/+/NODE/{device}"'
            )

    def _check_names(self) -> None:
        if (SENSOR in self.topic) + self.keyed + (self.sensor_key is not None) > 1:
            raise ValueError(
                f"the sensor is named twice; keep one of {SENSOR} in topic, {SENSOR} in value and sensor_key "
                "(another word in braces, such as {gateway}, matches a level without naming the sensor)"
            )
        if self.keyed and not all(SENSOR in place for place in self.value):
            raise ValueError(f"only some entries of value have {SENSOR}; put it in all or none")
        if self.named_in_payload and SENSOR not in self.sensor:
            raise ValueError(
                f"sensor gives one id to all the names in a payload; put {SENSOR} in it or drop it"
            )
        if SENSOR in self.topic and not placeholders(self.sensor):
            raise ValueError(
                f"every device that fits {SENSOR} in topic would count as {self.sensor!r}; "
                "name the one device in topic (with a preset, in device), or leave sensor out"
            )
        for topic in self.other_topics:
            if set(placeholders(topic)) != set(placeholders(self.topic)) or self.format == "sparkplug":
                raise ValueError(f"{topic!r} is not of one kind with topic; give it a feed of its own")
        known = {*placeholders(self.topic), "sensor"}
        companions = [entry.topic for entry in self.availability]
        companions += [topic for topic in (self.heartbeat_topic, self.scale_factor_topic) if topic]
        for template in (self.sensor, *companions):
            if unknown := set(placeholders(template)) - known:
                raise ValueError(f"{template!r} uses {{{min(unknown)}}}, which topic lacks; put it there too")
        for topic in companions:
            if "+" in topic or "#" in topic:
                raise ValueError(
                    f"{topic!r} has a wildcard, so it belongs to no one device; "
                    "write a word in braces there and at the same place in topic"
                )
        if self.keepalive and placeholders(self.keepalive.topic):
            raise ValueError("the keepalive topic has a placeholder; name one exact topic")
