"""Times as ISO 8601 text."""

from datetime import UTC, datetime
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

if TYPE_CHECKING:
    from rampwatch.core.arrays import Floats


def iso_time(time_s: float, timespec: str = "auto") -> str:
    """A time in UTC, ending in Z. ``timespec`` is that of ``datetime.isoformat``."""
    return datetime.fromtimestamp(time_s, UTC).isoformat(timespec=timespec).replace("+00:00", "Z")


def iso_times(time_s: "Floats", unit: str = "s") -> list[str]:
    """An array of times in UTC, to the second or the millisecond ("ms")."""
    import numpy as np  # The log imports this module, even for --help.

    stamps = np.round(time_s * 1000).astype(np.int64).astype("datetime64[ms]")
    return np.datetime_as_string(stamps, unit=unit, timezone="UTC").tolist()  # type: ignore[call-overload]


def parse_iso(text: str, timezone: str) -> datetime:
    """A date or time that a user typed, in ``timezone`` unless it has an offset. Raises ValueError."""
    parsed = datetime.fromisoformat(text)
    return parsed.replace(tzinfo=parsed.tzinfo or ZoneInfo(timezone))
