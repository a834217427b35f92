"""Which sensor a name in a file means."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from rampwatch.config.sensors import MAX_SENSORS
from rampwatch.core.arrays import Bools, Ints
from rampwatch.core.errors import DataError
from rampwatch.core.tables.notes import option
from rampwatch.core.text import MISSING, bare, clean, fold
from rampwatch.core.units import IRRADIANCE, POWER, Unit, parse_unit, split_unit
from rampwatch.core.wording import quote

NO_MATCH = (9, -1)
_DATE = re.compile(
    r"(?<!\d)((19|20)\d\d([-_.]?)\d\d(\3\d\d)?|\d\d[-_.]\d\d[-_.](19|20)\d\d)"
    r"(T\d+|[ _-]\d\d[-.]\d\d[-.]\d\d)?(?!\d)"
)


def may_be_power(unit: str) -> bool:
    """Whether a unit is one of power, or is not stated."""
    found = parse_unit(unit)
    return found.quantity == POWER if found else clean(unit).strip("[]()").lower() in MISSING


def _as_number(name: str) -> str:
    """A spreadsheet turns the id 007 into 7 or 7.0."""
    match = re.fullmatch(r"0*([0-9]+)(?:\.0+)?", clean(name)[:40])
    return match[1] if match else ""


class Names:
    """The sensors' ids. With ``growing``, a name that is none of them can become a new one.

    ``channels`` are powers that a file may or may not have. Their indices follow the sensors'.
    ``pyranometers`` marks the sensors that measure irradiance; without it, any may.
    """

    def __init__(
        self,
        ids: Sequence[str],
        mapping: Mapping[str, str],
        growing: bool = False,
        channels: Sequence[str] = (),
        pyranometers: Bools | None = None,
    ) -> None:
        self._pyranometers = None if pyranometers is None else np.flatnonzero(pyranometers)
        self.ids: list[str] = []
        self.growing, self.listed = growing, len(ids)
        self.channels = range(len(ids), len(ids) + len(channels))
        self._exact: dict[str, int] = {}
        self._folded: dict[str, int] = {}
        self._numbers: dict[str, int] = {}
        for sensor_id in ids:
            self.add(sensor_id)
        self.ids += channels
        self._channels = {fold(self.ids[i]): i for i in self.channels}
        self.mapping: dict[str, str] = {}
        for target in mapping.values():
            if not growing and self.match(target) == NO_MATCH:
                raise DataError(
                    f"{option('columns')}: {quote(target)} is not in the sensor list; "
                    "write the file's name first and the sensor's id second"
                )
        self.mapping = {fold(name): target for name, target in mapping.items()}

    def add(self, name: str) -> int:
        if len(self.ids) >= MAX_SENSORS and self.growing:
            raise DataError(f"it names over {MAX_SENSORS:,} sensors; check {option('sensor_column')}")
        index = len(self.ids)
        self.ids.append(name)
        self._exact[clean(name)] = index
        for table, key in ((self._folded, fold(name)), (self._numbers, _as_number(name))):
            # A spelling that matches two sensors is ambiguous, and is used for neither.
            table[key] = -1 if key in table or not key else index
        return index

    def spelt(self, name: str, number: int | None = None) -> str | None:
        """The id that the user gave to this name, or to the column with this number."""
        keys = (fold(name), bare(name), str(number)) if self.mapping else ()
        return next((self.mapping[key] for key in keys if key in self.mapping), None)

    def match(self, name: str, number: int | None = None) -> tuple[int, int]:
        """How loosely a name fits (0 is best), and its sensor's index; or NO_MATCH."""
        target = self.spelt(name, number)
        name = name if target is None else target
        looseness, index = 1, self._exact.get(clean(name), -1)
        if index < 0:
            # An apostrophe keeps a spreadsheet from taking the name for a formula.
            index = self._exact.get(clean(name).removeprefix("'"), -1)
        for table, key in ((self._folded, fold), (self._folded, bare), (self._numbers, _as_number)):
            if index < 0:
                looseness, index = looseness + 1, table.get(key(name), -1)
                # Among names taken from the files, only letter case may differ.
                index = -1 if index >= self.listed and key is not fold else index
        if index < 0 and self._channels and bare(name) not in self._folded:
            # A logger's "Battery [V]" and a meter's energy register are no powers.
            index = self._channels.get(bare(name), -1) if may_be_power(split_unit(clean(name))[1]) else -1
            looseness += 1 + (fold(name) != bare(name))
        return NO_MATCH if index < 0 else (looseness if target is None else 0, index)

    def are_pyranometers(self, sensors: Ints) -> Bools:
        return np.isin(sensors, () if self._pyranometers is None else self._pyranometers)

    def quantity(self, is_pyranometer: bool) -> str | None:
        """What such a sensor measures; None if the kinds are not known."""
        return None if self._pyranometers is None else IRRADIANCE if is_pyranometer else POWER

    def suits(self, unit: Unit, sensor: int) -> bool:
        return unit.suits(self.quantity(bool(self.are_pyranometers(np.array(sensor)))))

    def id_of(self, name: str) -> str:
        index = self.match(name)[1]
        return self.ids[index] if index >= 0 else ""

    def within(self, text: str) -> int:
        """The one sensor whose id occurs among a text's words, as in ``20260619_inv1``; else -1."""
        if self.is_listed(text):
            return self.index(text)
        # The 06 of a date is not sensor 6.
        for words in (_DATE.sub("/", text), *([text] if not any(map(str.isdecimal, self.ids)) else [])):
            spans = [word.span() for word in re.finditer(r"[^\W_]+", words)][:30]
            hits = [(a, b) for a, _ in spans for _, b in spans if a < b and self.is_listed(words[a:b])]
            longest = [(a, b) for a, b in hits if sum(c <= a and b <= d for c, d in hits) == 1]
            if found := {self.index(words[a:b]) for a, b in longest}:
                return found.pop() if len(found) == 1 else -1
        return -1

    def is_listed(self, name: str) -> bool:
        return 0 <= self.match(name)[1] < self.listed or self.spelt(name) is not None

    def is_channel(self, name: str, number: int | None = None) -> bool:
        return bool(self.channels) and self.match(name, number)[1] in self.channels

    def index(self, name: str, number: int | None = None) -> int:
        """A name's sensor, new if need be and allowed; else -1."""
        index = self.match(name, number)[1]
        if index < 0 and self.growing and clean(name):
            return self.add(self.spelt(name, number) or clean(name))
        return index
