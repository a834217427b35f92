"""The result of decoding a message, and the reasons for dropping one."""

from collections.abc import Collection, Sequence
from operator import itemgetter
from typing import Any

import msgspec

from rampwatch.core.arrays import Floats

ON_CHANGE = 1
"""Flag of a sample that holds until the next, while its sensor is alive."""
UNTIMED = 2
"""Flag of a sample whose time is that of its arrival."""
CODE = 128
"""Flag of a sample whose raw number is a usual code for "no value". The grid tells whether it is one."""
ANY_SENSOR = -1
"""The position of a refusal that can't be traced to one sensor."""

REASONS = {
    "retained": "the broker kept it from earlier, so its age is unknown",
    "unmatched": "no feed has this topic",
    "unknown_sensor": "the sensor list lacks the id",
    "empty": "the payload is empty",
    "no_value": "the payload has nothing where the reading should be",
    "null": "the reading is null",
    "nan": "the reading is NaN or infinite",
    "not_a_number": "the reading is text, a boolean, a list or an object",
    "sentinel": "the reading is a number that stands for no value",
    "no_scale_factor": "the reading's scale factor is unknown or invalid",
    "unconfirmed_scale": "a tenfold step, which may be a value ahead of its scale factor",
    "unreachable": "the device is reported offline",
    "unconfirmed_zero": "a first zero after production, which may be a lost link",
    "malformed": "the payload is not in the feed's format",
    "too_large": "the message has too many bytes or readings",
    "too_deep": "the JSON is nested deeper than limits.max_nesting",
    "bad_time": "the time is missing or can't be read",
    "bad_soc": "the battery's charge is far below empty or above full",
    "historical": "a Sparkplug value marked as back-fill",
    "bad_quality": "a Sparkplug value marked as bad or stale",
    "no_birth": "Sparkplug data that can't be read without a birth message",
    "sequence_gap": "Sparkplug messages were lost on the way",
}

MAX_READINGS = 250_000
"""The most readings in one message."""

Sample = tuple[int, float, float, int]
"""Position in the sensor list or, for the meter, past its end; time_s, value in W or W/m², and flags."""
Message = tuple[str, bytes]
"""Topic and payload."""


class Refusal(Exception):
    """Why a message or one reading is dropped: a key of ``REASONS``, and the cause in words."""

    def __init__(self, reason: str, detail: str = "") -> None:
        self.reason = reason
        self.detail = detail or REASONS[reason]


def check_count(readings: int) -> None:
    """Refuse a message before a loop over its parts, if there are too many."""
    if readings > MAX_READINGS:
        raise Refusal("too_large", f"the message has over {MAX_READINGS:,} readings; split it")


class Decoded(msgspec.Struct, gc=False):
    """The result of decoding one message."""

    samples: list[Sample] = []
    """In time order."""
    offline: Sequence[int] = ()
    """Sensors not to hold or wait for any longer. It applies after ``samples``."""
    alive: Sequence[int] = ()
    """Sensors whose held value is still good, though the message has no reading for them."""
    rejected: Sequence[str] = ()
    """A key of ``REASONS`` for each dropped reading, or one for a whole message."""
    detail: str = ""
    """The first cause, in printable words."""
    soc: float | None = None
    """The battery's state of charge, from 0 to 1."""
    replies: Sequence[Message] = ()
    """To be published now, at QoS 0 and not retained."""
    battery_w: float | None = None
    """The battery's measured power; positive discharges."""
    battery_status: Any = None
    """The battery's reported power limits and faults, as entries of a ``BatteryStatus``."""
    refused: Sequence[tuple[int, str]] = ()
    """The position and the reason of each rejected reading of a sensor or the meter."""
    table: Floats | None = None
    """For a caller that asked for it: a faultless batch's samples as rows, in place of ``samples``."""


class Outcome:
    """Collects the parts of a ``Decoded`` while a message is being decoded."""

    def __init__(self, arrival_s: float) -> None:
        self.arrival_s = arrival_s
        self.samples: list[Sample] = []
        self.takes_table = False
        self.table: Floats | None = None
        self.offline: set[int] = set()
        self.alive: set[int] = set()
        self.rejected: list[str] = []
        self.refused: list[tuple[int, str]] = []
        self.detail = ""
        self.soc: float | None = None
        self.battery_w: float | None = None
        self.battery_status: dict[str, Any] = {}
        self.replies: list[Message] = []

    def reject(self, refusal: Refusal, *positions: int) -> None:
        """Record a refusal. ``positions`` are the sensors that lose a reading by it."""
        if refusal.reason in ("unknown_sensor", "no_birth"):
            positions = (ANY_SENSOR,)
        self.refused += [(position, refusal.reason) for position in positions]
        if not self.rejected:
            self.detail = refusal.detail
        self.rejected.append(refusal.reason)

    def withdraw(self, numbers: Collection[int]) -> None:
        """Take back the rejections at these places in ``rejected``."""
        unwanted = set(numbers)
        self.rejected = [reason for i, reason in enumerate(self.rejected) if i not in unwanted]
        self.refused = [each for each in self.refused if each[1] in self.rejected]
        if 0 in unwanted:
            self.detail = REASONS[self.rejected[0]] if self.rejected else ""

    def finish(self) -> Decoded:
        self.samples.sort(key=itemgetter(1))
        return Decoded(
            self.samples,
            sorted(self.offline),
            sorted(self.alive - self.offline),
            self.rejected,
            self.detail,
            self.soc,
            self.replies,
            self.battery_w,
            self.battery_status or None,
            self.refused,
            self.table,
        )
