"""Guards against false steps where a value and its scale factor are updated out of step."""

import math
from typing import Any, NamedTuple

from rampwatch.connectors.payloads.decoded import ON_CHANGE, Outcome, Refusal
from rampwatch.connectors.payloads.devices import Devices, remember
from rampwatch.connectors.payloads.numbers import scaled, to_exponent
from rampwatch.core.state import Stateful

_TENFOLD = 0.04
"""In decades: how near to a power of ten a step must be to look like a scale factor's."""
_LARGE = 0.5
"""In decades. A wrong factor makes a step at least this large, unless power has also changed threefold."""
_NEGLIGIBLE = 0.01
_LONGEST_WAIT_S = 5.0


class Unscaled(NamedTuple):
    """A reading before its scale factor is applied."""

    key: str
    """The key of its scale factor in ``Devices.exponents``."""
    number: float
    factor: float
    """The feed's own multiplier."""
    time_s: float
    flags: int


class ScaleFactors(Stateful):
    """Holds back a step that may be a change of scale factor, until the factor or the next reading."""

    STATE = ("_last", "_waiting", "_factor_s")

    def __init__(self, devices: Devices) -> None:
        self._devices = devices
        self._last: dict[str, list[float]] = {}
        """By sensor id: the magnitude of the last accepted reading, and when the last reading came."""
        self._waiting: dict[str, list[Any]] = {}
        """By sensor id: the magnitude of a reading that is held back, followed by its ``Unscaled``."""
        self._factor_s: dict[str, float] = {}
        """By key: when the factor last came without a value."""

    def holds_back(
        self, sensor_id: str, reading: Unscaled, value: float, full_scale: float, outcome: Outcome
    ) -> bool:
        """Whether to hold a reading back. ``value`` uses the factor known so far. A second like it passes."""
        size, arrival_s = abs(value), outcome.arrival_s
        last_size, last_s = self._last.get(sensor_id, (0.0, arrival_s))
        is_doubted = max(size, last_size) > _NEGLIGIBLE * full_scale and self._is_doubtful(
            _decades(size, last_size), last_s, self._factor_s.get(reading.key, -math.inf), arrival_s
        )
        if kept := self._waiting.pop(sensor_id, None):
            outcome.reject(Refusal("unconfirmed_scale"))
            is_doubted = is_doubted and _decades(size, kept[0]) > _LARGE
        if is_doubted:
            self._waiting[sensor_id] = [size, *reading]
        self._last[sensor_id] = [last_size if is_doubted else size, arrival_s]
        return is_doubted

    def hear(self, key: str, raw: Any, outcome: Outcome) -> None:
        """Take a factor that came without a value, and release the readings that were held back for it."""
        devices, exponent = self._devices, to_exponent(raw)
        remember(devices.exponents, key, exponent, devices.max_topics)
        remember(self._factor_s, key, outcome.arrival_s, devices.max_topics)
        for name, (_, *kept) in list(self._waiting.items()):
            reading, last = Unscaled(*kept), self._last[name]
            is_recent = reading.flags & ON_CHANGE or outcome.arrival_s - last[1] <= _LONGEST_WAIT_S
            if reading.key == key and is_recent and exponent is not None and name in devices.index:
                value = scaled(reading.number, reading.factor * 10.0**exponent)
                outcome.samples.append((devices.index[name], reading.time_s, value, reading.flags))
                last[0] = abs(value)
                del self._waiting[name]

    @staticmethod
    def _is_doubtful(decades: float, last_s: float, factor_s: float, arrival_s: float) -> bool:
        if factor_s < last_s or last_s == arrival_s:
            # No factor may follow, and holding back delays a real step, so only a power of ten is held.
            return decades > _LARGE and abs(decades - round(decades)) < _TENFOLD
        # A factor belongs to the nearer of the two values that it came between.
        return decades > _LARGE and factor_s - last_s < arrival_s - factor_s


def _decades(size: float, other: float) -> float:
    """The size of a step in decades. A step to or from zero is never a scale factor's."""
    return abs(math.log10(size) - math.log10(other)) if size and other else 0.0
