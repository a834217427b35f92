"""What all sections of the site file have in common."""

from typing import Annotated
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BaseModel, ConfigDict

from rampwatch.core.text import hidden_character


class Section(BaseModel):
    """A table of the site file. Unknown keys are mistakes, and so are NaN and infinity."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, hide_input_in_errors=True)


def _check_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f'{name!r} is no time zone; use an IANA name such as "Europe/Berlin"') from None
    return name


def _check_topic(topic: str) -> str:
    if not topic or any(c in topic for c in "+#\0"):
        raise ValueError("a topic to publish on can't be empty or hold + or #; name one exact topic")
    return topic


def _check_name(name: str) -> str:
    if hidden := hidden_character(name):
        raise ValueError(f"it holds {hidden}, which a name can't; type the name again, with plain spaces")
    if not name.strip() or name.endswith("\\"):
        raise ValueError("a name can't be empty or end in a backslash; rename it")
    return name


TimeZone = Annotated[str, AfterValidator(_check_zone)]
PublishTopic = Annotated[str, AfterValidator(_check_topic)]
# InfluxDB can't store every text as a tag, so names are restricted to those it can.
Name = Annotated[str, AfterValidator(_check_name)]
