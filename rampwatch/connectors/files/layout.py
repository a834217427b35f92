"""Which columns hold readings, and of which sensors."""

import logging
from dataclasses import dataclass, field

from rampwatch.config.files import FileOptions
from rampwatch.connectors.files.batches import Batch, distinct
from rampwatch.connectors.files.companions import described, holds_quality, holds_units
from rampwatch.connectors.files.names import Names, may_be_power
from rampwatch.connectors.files.time_columns import TimeColumns
from rampwatch.connectors.files.unit_labels import column_unit
from rampwatch.core.errors import DataError
from rampwatch.core.numbers import is_number
from rampwatch.core.tables.notes import Notes, listing, option
from rampwatch.core.text import MISSING, bare, fold
from rampwatch.core.units import POWER, parse_unit, split_unit
from rampwatch.core.wording import quote

_OWNERS = ("sensor", "device", "inverter", "turbine", "station", "channel", "series", "site", "tag", "entity")
SENSOR_NAMES = (
    *(owner + end for owner in _OWNERS for end in ("", " id", "id", " name")),
    *("id", "source key", "duid", "name", "topic", "field", "variable", "metric"),
)
"""The usual names of a column of sensor ids, the likeliest first."""
_VALUE_NAMES = (
    ("value", "val", "v", "reading", "wert", "messwert", "valeur", "valor", "state"),
    ("power", "ac power", "active power", "p", "pac", "irradiance", "ghi", "poa"),
)
QUANTITY_NAMES = ("field", "measurement", "variable", "parameter", "quantity", "metric")
_BOOKKEEPING = ("record", "index", "result", "table", "row", "#", "no", "nr", "index level 0")


@dataclass
class Layout:
    """A wide table has a sensor for each of its ``values``; a long one has a ``sensor_column``."""

    values: list[int] = field(default_factory=list)
    sensors: list[int] = field(default_factory=list)
    sensor_column: int | None = None
    spare: list[int] = field(default_factory=list)
    """Columns that are not read."""
    units: dict[int, int] = field(default_factory=dict)
    qualities: dict[int, int] = field(default_factory=dict)
    """For each column of ``values``, its unit column (``units``) and its quality column (``qualities``)."""
    filters: list[int] = field(default_factory=list)
    """Columns by which rows were picked."""


def find_layout(
    batch: Batch, time: TimeColumns, names: Names, options: FileOptions, stem: str, notes: Notes
) -> Layout:
    """Find a table's layout. ``stem`` is the file's name, which may contain its only sensor's id."""
    filters = [i for i in map(batch.find, options.where) if i is not None]
    times = {*time.columns, *time.others}
    given = {_given(batch, options, key) for key in ("sensor_column", "value_column")}
    rest = [i for i in range(len(batch.names)) if i not in times]
    # A column named with a sensor id, plus at most a unit, holds readings.
    unsure = [i for i in rest if i not in given and not _is_sensors_own(batch, i, names)]
    units = [i for i in unsure if holds_units(batch, i) and not any(map(names.is_listed, batch.sample(i, 1)))]
    qualities = [i for i in unsure if holds_quality(batch, i) and i not in units]
    rest = sorted({*rest} - {*units, *qualities})
    layout = _find_readings(batch, rest, filters, names, options, stem, notes)
    # In a long file, every companion describes the one column of readings.
    others = rest if layout.sensor_column is None else layout.values
    layout.units, layout.qualities = (described(batch, found, others) for found in (units, qualities))
    layout.filters = filters
    return layout


def _is_sensors_own(batch: Batch, column: int, names: Names) -> bool:
    name = batch.names[column]
    if names.spelt(name, column + 1) is not None:
        return True
    ending = split_unit(name)[1]
    return names.is_listed(name) and (not ending or bool(parse_unit(ending)) or names.id_of(name) == name)


def _find_readings(
    batch: Batch,
    columns: list[int],
    filters: list[int],
    names: Names,
    options: FileOptions,
    stem: str,
    notes: Notes,
) -> Layout:
    free = [i for i in columns if i not in filters]
    sensor_column, value_column = (_given(batch, options, key) for key in ("sensor_column", "value_column"))
    matches = {i: names.match(batch.names[i], i + 1) for i in free}
    mapped = {i for i in free if names.spelt(batch.names[i], i + 1) is not None}
    known = mapped | {i for i in free if 0 <= matches[i][1] < names.listed}
    free = [i for i in free if i in known or not _is_bookkeeping(batch, i)]
    if sensor_column is None:
        timeless = [i for i in columns if i != value_column]
        sensor_column = _find_sensor_column(batch, timeless, names, wide=bool(known))
    if sensor_column is not None:
        free = [i for i in free if i != sensor_column]
        value_column = _find_value_column(batch, free, notes) if value_column is None else value_column
        return Layout([value_column], [], sensor_column, [i for i in free if i != value_column])

    channels = {i for i in free if matches[i][1] in names.channels and (i in mapped or _is_power(batch, i))}
    for i in free:
        if i not in channels and names.is_channel(bare(batch.names[i])) and i not in mapped:
            name = bare(batch.names[i])
            notes.remark(
                f"{quote(batch.label(i))} is not read as the {name}'s power, for it holds text or has "
                f"another unit than W, kW, MW or GW; {option('columns', f'{i + 1}={name}')} overrides that"
            )
    if value_column is not None:
        numeric, known, channels = [value_column], known & {value_column}, channels & {value_column}
    else:
        numeric = [i for i in free if i in known or is_numeric(batch, i)]
    others = [i for i in numeric if i not in channels]
    if not known - channels and len(others) > 1 and not names.growing and names.within(stem) >= 0:
        suiting = [i for i in others if _suits(batch, i, names, names.within(stem))]
        others = [_find_value_column(batch, suiting or others, Notes())]
    if (
        not known - channels
        and len(others) == 1
        and (sensor := _only_sensor(batch, others[0], names, stem, notes)) >= 0
    ):
        chosen = {sensor: others[0]} | _assign(batch, sorted(channels), names)
        return _wide(dict(sorted(chosen.items())), free)
    if names.growing:
        # A column that is empty so far may have readings further down.
        known = set(numeric) | {
            i for i in free if value_column is None and batch.names[i] and not batch.sample(i, 1)
        }
    return _wide(_assign(batch, sorted(known | channels), names), free)


def _wide(columns: dict[int, int], free: list[int]) -> Layout:
    """The layout of a wide table. ``columns`` maps each sensor to its column."""
    return Layout(list(columns.values()), list(columns), None, sorted({*free} - {*columns.values()}))


def _is_power(batch: Batch, column: int) -> bool:
    """Whether a column may hold a power: not a meter's serial number in words, nor a battery's volts."""
    holds_text = bool(batch.sample(column, 1)) and not is_numeric(batch, column)
    unit = column_unit(batch, column, must_agree=False)
    return not holds_text and (
        unit.quantity == POWER if unit else may_be_power(split_unit(batch.names[column])[1])
    )


def _suits(batch: Batch, column: int, names: Names, sensor: int) -> bool:
    """Whether a column's unit, if it has one, is its sensor's."""
    unit = column_unit(batch, column, names.ids[sensor], must_agree=False)
    return unit is None or names.suits(unit, sensor)


def is_numeric(batch: Batch, column: int) -> bool:
    sample = [text for text in batch.sample(column, 10) if text.lower() not in MISSING]
    return 2 * sum(map(is_number, sample)) >= len(sample) and bool(sample or batch.sample(column, 1))


def _given(batch: Batch, options: FileOptions, key: str) -> int | None:
    wanted = getattr(options, key)
    column = None if wanted is None else batch.find(wanted)
    if wanted is not None and column is None:
        raise batch.lacks(wanted, key)
    return column


def _is_bookkeeping(batch: Batch, column: int) -> bool:
    name = fold(batch.names[column])
    is_index = column == 0 and not name and any(batch.names)
    return is_index or name in _BOOKKEEPING or name.startswith("unnamed:")


def _find_sensor_column(batch: Batch, columns: list[int], names: Names, wide: bool) -> int | None:
    def rank(column: int) -> int:
        name = fold(batch.names[column])
        return SENSOR_NAMES.index(name) if name in SENSOR_NAMES else len(SENSOR_NAMES)

    named = sorted((i for i in columns if rank(i) < len(SENSOR_NAMES) and batch.sample(i, 1)), key=rank)
    named = [i for i in named if not (names.is_listed(batch.names[i]) and is_numeric(batch, i))]
    texts = (
        []
        if wide
        else [i for i in columns if i not in named and batch.sample(i, 1) and not is_numeric(batch, i)]
    )
    cells = {i: [text for text in distinct(batch.columns[i])[0] if text.strip()] for i in named + texts}
    hits = {i: sum(map(names.is_listed, cells[i][:5000])) for i in cells}
    if any(hits.values()):
        return max(hits, key=hits.__getitem__)
    if wide:
        return None
    for i in named:
        if any(map(names.is_channel, cells[i][:5000])):
            return i
    # No id is known, so infer the layout from the column names and from repeated cells.
    has_value = any(bare(name) in _VALUE_NAMES[0] for name in batch.names)
    for i in named:
        if len(cells[i]) > 1 and (has_value or 2 * len(cells[i]) <= len(batch)):
            return i
    return named[0] if named and has_value and rank(named[0]) < SENSOR_NAMES.index("name") else None


def _find_value_column(batch: Batch, free: list[int], notes: Notes) -> int:
    numeric = [i for i in free if is_numeric(batch, i)]
    plain = [i for i in free if bare(batch.names[i]) in _VALUE_NAMES[0][:-1]]
    likely = [i for i in numeric if bare(batch.names[i]) in _VALUE_NAMES[0] + _VALUE_NAMES[1]]
    units = {i: column_unit(batch, i, must_agree=False) for i in numeric}
    powers = [i for i, unit in units.items() if unit and unit.is_reading]
    chosen = plain or likely or powers or numeric or free
    if len(chosen) != 1:
        choices = f"one of {listing(map(batch.label, chosen))}" if chosen else "the one"
        raise DataError(
            f"it is not clear which column holds the readings; give {option('value_column')} {choices}"
        )
    if others := [i for i in numeric if i != chosen[0]]:
        notes.remark(
            f"readings are taken from {quote(batch.label(chosen[0]))}, "
            f"not {listing(map(batch.label, others))}; {option('value_column')} picks another",
            logging.WARNING,
        )
    return chosen[0]


def _only_sensor(batch: Batch, column: int, names: Names, stem: str, notes: Notes) -> int:
    """The sensor of a file with one column of readings that bears no id."""
    if (sensor := names.within(stem)) >= 0:
        if not names.is_listed(stem) and names.ids[sensor].isdecimal():
            notes.remark(
                f"it is taken as the file of sensor {quote(names.ids[sensor])}, by the number in its name",
                logging.WARNING,
            )
        return sensor
    if names.is_channel(stem):
        # battery.csv may hold the state of charge, not the power.
        name = batch.names[column]
        is_plain = bare(name) in _VALUE_NAMES[0] + _VALUE_NAMES[1] or may_be_power(name)
        if is_plain and _is_power(batch, column):
            return names.index(stem)
    if names.listed != 1 or names.growing:
        return -1
    notes.remark(
        f"{quote(batch.label(column))} is taken as the site's only sensor, {quote(names.ids[0])}; "
        f"{option('columns')} confirms that",
        logging.WARNING,
    )
    return 0


def _assign(batch: Batch, columns: list[int], names: Names) -> dict[int, int]:
    """The column of each sensor: the one in its unit, and of those the one whose name fits best."""
    chosen: dict[int, int] = {}
    fits: dict[int, tuple[bool, int]] = {}

    def rank(column: int) -> tuple[bool, int]:
        looseness, sensor = names.match(batch.label(column), column + 1)
        return sensor >= 0 and not _suits(batch, column, names, sensor), looseness

    for column in sorted(columns, key=rank):
        label = batch.label(column)
        sensor = names.index(label, column + 1)
        fit = rank(column)
        if sensor in chosen and fit > fits[sensor] and names.growing and label not in names.ids:
            sensor = names.add(label)
        if sensor not in chosen:
            chosen[sensor], fits[sensor] = column, fit
        elif fit == fits[sensor] and not batch.columns[column].equals(batch.columns[chosen[sensor]]):
            raise DataError(
                f"columns {chosen[sensor] + 1} and {column + 1} both stand for {quote(names.ids[sensor])}; "
                f"rename one, or pick one by its number with {option('columns', f'{column + 1}=SENSOR')}"
            )
    return dict(sorted(chosen.items()))
