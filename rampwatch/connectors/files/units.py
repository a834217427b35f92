"""The unit of each reading in a file, wherever the file states it."""

import re
from collections.abc import Iterable

import numpy as np

from rampwatch.connectors.files.batches import Batch, distinct
from rampwatch.connectors.files.layout import QUANTITY_NAMES, Layout
from rampwatch.connectors.files.names import Names
from rampwatch.connectors.files.unit_labels import column_unit, label_unit, title_unit
from rampwatch.connectors.samples import SENTINELS
from rampwatch.core.arrays import Bools, Floats, Ints
from rampwatch.core.errors import DataError
from rampwatch.core.tables.notes import Notes, listing, option
from rampwatch.core.text import MISSING, clean, fold
from rampwatch.core.units import ENERGY, IRRADIANCE, IRRADIATION, POWER, Unit, find_unit, parse_unit
from rampwatch.core.wording import quote

_UNFIT = "reading(s) left out for a unit that is not their sensor's"
_IN_CELL = Unit("the unit in each cell", "")
_MOST_UNITS = 100
_NEIGHBOURLY = 0.05


class Units:
    """Converts one file's readings to W or W/m². Call ``finish`` at the file's end.

    The unit is taken from the first of these that states one: the cell, its row, its column's header, a
    title, the file's name.
    """

    def __init__(self, names: Names, scale: float | None, stem: str, notes: Notes) -> None:
        self._names, self._scale, self._stem, self._notes = names, scale, stem, notes
        self._codes: dict[Unit | None, int] = {None: 0, _IN_CELL: 1}
        self._of_columns: dict[object, Ints] = {}
        self._fit: dict[tuple[int, bool], Ints] = {}
        self._unfit: dict[tuple[int, bool], Ints] = {}
        """The sensors that had readings in each unit, by its code and whether they are pyranometers."""
        self._step_s = 0.0

    def convert(
        self, batch: Batch, layout: Layout, time_us: Floats, sensors: Ints, raw: Floats, own_unit: Bools
    ) -> tuple[Floats, Bools]:
        """The converted readings, with NaN where the unit does not fit; and the rows with any that fit.

        ``own_unit`` marks the cells that held a unit, and are converted already.
        """
        codes = self._column_codes(batch, layout)[None, :]
        if (stated := self._row_codes(batch, layout)) is not None:
            is_nearer = (stated > 0) & ((codes == 0) | (len(layout.values) == 1))
            codes = np.where(is_nearer, stated, codes)
        codes = np.where(own_unit, self._codes[_IN_CELL], codes) if own_unit.any() else codes
        # In a wide file every row has the same sensors, so the first row is enough.
        codes, owners = np.broadcast_arrays(codes, sensors[:1] if layout.sensor_column is None else sensors)
        factor, units = np.empty(codes.shape), list(self._codes)
        kinds = 2 * codes + self._names.are_pyranometers(owners)
        for kind in np.flatnonzero(np.bincount(kinds.ravel())).tolist():
            key, chosen = (kind // 2, bool(kind % 2)), kinds == kind
            factor[chosen] = self._factor(units[key[0]], key[1], owners[chosen], layout)
            for found, is_fit in ((self._fit, True), (self._unfit, False)):
                if len(ids := owners[chosen & (np.isnan(factor) != is_fit)]):
                    found[key] = np.union1d(found.get(key, ids[:1]), ids)
        unfit = np.broadcast_to(np.isnan(factor), raw.shape)
        if unfit.any():
            row, column = np.argwhere(unfit)[0]
            unit = units[np.broadcast_to(codes, raw.shape)[row, column]]
            name = quote(self._names.ids[sensors[row, column]])
            self._notes.count(_UNFIT, unfit.sum(), f"{name} in {unit.name if unit else ''}")
            steps_us = np.diff(np.unique(time_us[sensors[:, column] == sensors[row, column]]))
            self._step_s = self._step_s or (float(np.median(steps_us)) / 1e6 if len(steps_us) else 0.0)
        return _scaled(raw, factor, sensors), np.asarray(~unfit.all(axis=1))

    def finish(self) -> dict[str, list[str]]:
        """The sensors, grouped by the conversion applied. Raises DataError if one has no fitting unit."""
        units, ids = list(self._codes), self._names.ids
        read = np.concatenate([*self._fit.values(), np.array(self._names.channels, np.int64)])
        for (code, is_pyranometer), sensors in self._unfit.items():
            if len(lost := np.setdiff1d(sensors, read) if self._fit else sensors) and (unit := units[code]):
                raise self._refusal(unit, is_pyranometer, [ids[i] for i in lost.tolist()])
        taken: dict[str, list[str]] = {}
        for (code, is_pyranometer), sensors in self._fit.items():
            unit, names = units[code], [ids[i] for i in sensors.tolist()]
            taken.setdefault(self._describe(unit, is_pyranometer), []).extend(names)
            if unit and unit.quantity in (ENERGY, IRRADIATION):
                self._notes.warn_once(
                    f"the readings of {listing(names)} are in {unit.name}",
                    "and are taken for power; that is right only if each is the energy of one interval, "
                    f"not a counter, and {option('scale')} converts it",
                )
        return taken

    def _factor(
        self, unit: Unit | None, is_pyranometer: bool, sensors: Ints, layout: Layout
    ) -> Floats | float:
        """NaN for a sensor that can't have this unit."""
        if unit is None or unit is _IN_CELL:
            return self._scale or 1.0
        quantity = self._names.quantity(is_pyranometer)
        if unit.suits(quantity):
            return self._scale or unit.factor(quantity)
        is_channel = np.isin(sensors, self._names.channels)
        if self._scale:
            # A "battery" row in % is its state of charge, whatever the scale of the sensors.
            return np.where(is_channel & (layout.sensor_column is not None), np.nan, self._scale)
        if self._names.growing:
            # Such series may be wind speeds or prices, and may not be used at all.
            return np.where((sensors < self._names.listed) & (unit.quantity == ENERGY), np.nan, 1.0)
        return np.nan

    def _describe(self, unit: Unit | None, is_pyranometer: bool) -> str:
        if self._scale:
            return f"{unit.name if unit else 'no unit'} × {self._scale:,.10g} (the scale given)"
        if unit is None:
            return f"{'W/m2' if is_pyranometer else 'W'} (none stated)"
        return f"{unit.name} × {unit.factor():,.10g}" if unit.is_reading and unit.exponent else unit.name

    def _refusal(self, unit: Unit, is_pyranometer: bool, ids: list[str]) -> DataError:
        quantity, base = (IRRADIANCE, "W/m2") if is_pyranometer else (POWER, "W")
        remedy = f"pick the column of {quantity} with {option('columns')} or {option('value_column')}"
        is_known = parse_unit(unit.name)
        if unit.quantity not in (ENERGY, IRRADIATION) or not is_known:
            remedy += f", or give the factor that makes {base}, which may be 1, with {option('scale')}"
        elif self._step_s:
            scale = f"{10**unit.exponent * 3600 / self._step_s:.10g}"
            remedy = (
                f"if each is the energy of {self._step_s:g} s, give {option('scale', scale)}; "
                f"a counter can't be used, so {remedy}"
            )
        else:
            remedy += f", or if each is the energy of an interval, convert it with {option('scale')}"
        what = f"in {unit.name}, a unit of {unit.quantity}" if is_known else f"in {unit.name}"
        return DataError(f"the readings of {listing(ids)} are {what}, not of {quantity}; {remedy}")

    def _code(self, unit: Unit | None) -> int:
        if unit and unit not in self._codes and len(self._codes) > _MOST_UNITS:
            raise DataError(
                f"it states over {_MOST_UNITS} units, such as {quote(unit.name)}; check its header"
            )
        return self._codes.setdefault(unit, len(self._codes))

    def _column_codes(self, batch: Batch, layout: Layout) -> Ints:
        key = (batch.names, batch.details, batch.titles)
        if key not in self._of_columns:
            codes = []
            owners = layout.sensors or [-1]
            sole = self._names.ids[owners[0]] if len(owners) == 1 and layout.sensors else ""
            general = title_unit(batch.titles) or _file_unit(self._stem, sole)
            for column, sensor in zip(layout.values, owners, strict=True):
                unit = column_unit(
                    batch, column, self._names.ids[sensor] if layout.sensors else "", not self._scale
                )
                # A title's kW is about the inverters, not the pyranometer among them.
                is_pyranometer = sensor >= 0 and self._names.are_pyranometers(np.array([sensor]))[0]
                if general and not unit and (sensor < 0 or is_pyranometer == ("/m2" in general.name)):
                    unit = general
                codes.append(self._code(unit))
            self._of_columns[key] = np.array(codes)
        return self._of_columns[key]

    def _row_codes(self, batch: Batch, layout: Layout) -> Ints | None:
        """From a column of units, or else from the names of a long file's series."""
        if not layout.units and layout.sensor_column is None:
            return None
        codes = np.zeros((len(batch), len(layout.values)), np.int64)
        labels = [i for i in (*layout.spare, *layout.filters) if fold(batch.names[i]) in QUANTITY_NAMES]
        for column in [] if layout.sensor_column is None else [layout.sensor_column, *labels]:
            texts, which = distinct(batch.columns[column])
            found = self._row_units(which, (label_unit(t, self._names.id_of(t)) for t in texts))
            codes[:, 0] = np.where(found > 0, found, codes[:, 0])
        for i, value_column in enumerate(layout.values):
            if value_column in layout.units:
                texts, which = distinct(batch.columns[layout.units[value_column]])
                found = self._row_units(which, map(_cell_unit, texts))
                codes[:, i] = np.where(found > 0, found, codes[:, i])
        return codes

    def _row_units(self, which: Ints, units: Iterable[Unit | None]) -> Ints:
        return np.array([self._code(unit) for unit in units], np.int64)[which]


def _cell_unit(text: str) -> Unit | None:
    text = clean(text)
    return (
        None if text.lower() in MISSING else parse_unit(text) or Unit(f"the unknown unit {quote(text)}", "")
    )


def _file_unit(stem: str, sensor_id: str) -> Unit | None:
    """Only a unit of power counts, as in ``inv1_kW.csv``: file names hold many abbreviations."""
    rest = re.sub(re.escape(sensor_id), "x", stem, flags=re.IGNORECASE) if sensor_id else stem
    unit = find_unit(rest.replace("-", "_"), after_number=False)
    is_rating = re.search(r"(?<![^\W_])\d{1,4}[ _-]?[kmg]w", rest, re.IGNORECASE)
    return unit if unit and unit.is_reading and unit.name in stem and not is_rating else None


def _scaled(values: Floats, factor: Floats, sensors: Ints) -> Floats:
    """Multiply readings by a factor, without the rounding error of binary floats.

    A code for "no value" is left unscaled for the grid to recognise, unless it continues its series.
    """
    if np.all(factor == 1):
        return values
    with np.errstate(all="ignore"):
        product = values * factor
        # 1.1 × 1000 is not the float 1100, but rounding to 15 digits finds it.
        shift = 10.0 ** np.clip(14 - np.floor(np.log10(np.abs(product))), 0, 22)
        rounded = np.rint(product * shift) / shift
        product = np.where(np.abs(rounded - product) <= 2 * np.spacing(np.abs(product)), rounded, product)
    codes = np.isin(values, SENTINELS) & ~np.isnan(product)
    if codes.any():
        order = np.argsort(sensors[:, 0], kind="stable")
        series = values[order]
        step = np.abs(np.diff(series, axis=0))
        follows = (
            (step > 0) & (step < _NEIGHBOURLY * np.abs(series[1:])) & (np.diff(sensors[order], axis=0) == 0)
        )
        codes[order[1:]] &= ~follows
    return np.where(codes | (factor == 1), values, np.where(np.isinf(product), np.nan, product))
