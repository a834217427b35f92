"""The unit that a file's header block, titles and names of series state."""

import re
from collections.abc import Iterable
from functools import lru_cache

from rampwatch.connectors.files.batches import Batch
from rampwatch.core.errors import DataError
from rampwatch.core.tables.notes import option
from rampwatch.core.text import fold
from rampwatch.core.units import (
    ENERGY,
    Unit,
    find_unit,
    names_energy,
    parse_unit,
    split_unit,
    unit_in_brackets,
)
from rampwatch.core.wording import quote

_RATING = re.compile(
    r"rat(ed|ing)|capacity|nominal|nameplate|install|peak|size|limit|nenn|wp\b", re.IGNORECASE
)
_STATEMENT = re.compile(r"\b(?:units?|uom|einheit|unités?|in|en)\b[\s:=]+([^\s,;]+)", re.IGNORECASE)


@lru_cache(maxsize=4096)
def label_unit(name: str, sensor_id: str = "") -> Unit | None:
    """The unit in the name of a column or a series. The sensor's id is a name, and may look like a unit."""
    if sensor_id and fold(name) == fold(sensor_id):
        unit = parse_unit(split_unit(name)[1])
        return unit if unit and len(unit.name) > 1 and unit == find_unit(name, after_number=False) else None
    if len(sensor_id) > 2:
        name = re.sub(
            rf"(?<![^\W_]){re.escape(sensor_id)}(?![^\W_])", "x", name, count=1, flags=re.IGNORECASE
        )
    return find_unit(name) or (_energy(name) if names_energy(name) else None)


def column_unit(batch: Batch, column: int, sensor_id: str = "", must_agree: bool = True) -> Unit | None:
    """The unit in a column's name or in any row of the header block."""
    details = batch.details_of(column)
    units = [parse_unit(text) or find_unit(text, after_number=False) for text in details]
    units.append(label_unit(batch.names[column], sensor_id))
    # Words for energy, a lone W among words and a phase letter count only if no other unit is stated.
    is_set_apart = unit_in_brackets(batch.names[column]) or "W" in details
    firm = [
        u for u in units if u and parse_unit(u.name) and (len(u.name) > 1 or (u.is_reading and is_set_apart))
    ]
    if must_agree and (other := next((unit for unit in firm if unit != firm[0]), None)):
        raise DataError(
            f"its header gives {quote(batch.label(column))} both in {firm[0].name} and in {other.name}; "
            f"correct it, or give the factor that makes W with {option('scale')}"
        )
    counters = (_energy(text) for text in details if fold(text) in ("counter", "energy", "total yield"))
    return next(filter(None, (*firm, *units, *counters)), None)


def title_unit(titles: Iterable[str]) -> Unit | None:
    """The one unit that the lines above the header state, as ``All values in kW`` and ``Power [kW]`` do."""
    units = set()
    for title in titles:
        stated = {parse_unit(text.rstrip(".")) for text in _STATEMENT.findall(title)} - {None}
        # "Output (kW): 4.2" is a figure about the plant, not the unit of the readings.
        if not stated and not re.search(r"[\])][\s:=]*\d", title):
            stated = {unit_in_brackets(title)}
        if not _RATING.search(title):
            units |= {unit for unit in stated if unit and "W" in unit.name}
    readings = {unit for unit in units if unit.is_reading} or units
    return readings.pop() if len(readings) == 1 else None


def _energy(name: str) -> Unit:
    return Unit(f"a unit of energy, by the name {quote(name)}", ENERGY)
