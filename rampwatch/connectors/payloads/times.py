"""Reads the times that devices put in their payloads."""

import math
import time
from functools import cache
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from rampwatch.config.feeds import MAX_TEXT_CHARS
from rampwatch.connectors.payloads.decoded import Refusal
from rampwatch.connectors.payloads.documents import MISSING
from rampwatch.connectors.payloads.numbers import to_numbers
from rampwatch.core.arrays import Floats
from rampwatch.core.state import Stateful
from rampwatch.core.times import MAX_EPOCH_S, UnclearTime, lone_time
from rampwatch.core.wording import quote

__all__ = ["MAX_EPOCH_S", "RepeatedHour", "TimeReader"]

_NEAR_ARRIVAL_S = 1200.0
_DISORDER_S = 300.0


class TimeReader:
    """Epoch s, ms, µs or ns, a date and time as files spell them, or text in a ``strptime`` format."""

    def __init__(self, timezone: str, time_format: str | None) -> None:
        self._zone = ZoneInfo(timezone)
        self._format = time_format

    def read(self, stamp: Any) -> tuple[float, float]:
        """The earliest and latest instant meant. They differ in the hour that a clock change repeats."""
        if type(stamp) in (int, float) and 0 <= stamp < MAX_EPOCH_S:
            return float(stamp), float(stamp)
        try:
            if type(stamp) in (int, float) or (type(stamp) is str and len(stamp) <= MAX_TEXT_CHARS):
                return lone_time(stamp, self._zone, self._format, time.time())
        except UnclearTime as error:
            raise Refusal("bad_time", f"the time {quote(stamp)} {error}; check {error.key}") from None
        except (ValueError, OverflowError):
            pass
        if stamp is MISSING:
            raise Refusal("bad_time", "the payload has no time where the feed's key time points")
        wanted = f"in the time_format {self._format!r}" if self._format else "ISO 8601 or an epoch time"
        raise Refusal("bad_time", f"the time {quote(stamp)} is not {wanted}")

    def read_all(self, stamps: list[Any]) -> Floats:
        """NaN for each that is unreadable or ambiguous."""
        # False and true compare equal to 0 and 1, so those are checked one by one.
        if stamps[0] not in (0, 1) and stamps.count(stamps[0]) == len(stamps):
            return np.full(len(stamps), self._read_or_nan(stamps[0]))
        times_s = to_numbers(stamps)
        others = np.flatnonzero(~((times_s >= 0) & (times_s < MAX_EPOCH_S))).tolist()
        once = cache(self._read_or_nan)
        times_s[others] = [
            once(stamps[i]) if type(stamps[i]) in (str, int, float) else math.nan for i in others
        ]
        return times_s

    def _read_or_nan(self, stamp: Any) -> float:
        try:
            first_s, second_s = self.read(stamp)
        except Refusal:
            return math.nan
        return first_s if first_s == second_s else math.nan


class RepeatedHour(Stateful):
    """Decides which pass through a repeated hour a local time belongs to."""

    STATE = ("latest",)

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self.latest: dict[str, list[float]] = {}
        """By sensor id: the newest instant settled so far, and when it arrived."""

    def settle(self, sensor_id: str, first_s: float, second_s: float, arrival_s: float) -> float:
        """The instant near the arrival; failing that the first, until the sensor's clock jumps back."""
        shift_s = second_s - first_s
        latest_s, arrived_s = self.latest.get(sensor_id, (0.0, 0.0))
        same_night = abs(latest_s - first_s) < 2 * shift_s
        time_s = min(first_s, second_s, key=lambda instant_s: abs(instant_s - arrival_s))
        if abs(time_s - arrival_s) > _NEAR_ARRIVAL_S:
            back_s = latest_s - first_s
            jumped = back_s >= min(_DISORDER_S, shift_s - self._period_s)
            much_later = back_s >= 0 and arrival_s - arrived_s > shift_s / 2
            time_s = second_s if same_night and (jumped or much_later) else first_s
        if time_s > latest_s or not same_night:
            self.latest[sensor_id] = [time_s, arrival_s]
        return time_s
