"""Readings from data files, in time order."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path

import numpy as np

from rampwatch.config.files import FileOptions
from rampwatch.connectors.files.names import Names
from rampwatch.connectors.samples import SENTINELS, Samples
from rampwatch.core.arrays import Bools, Floats, Ints
from rampwatch.core.errors import DataError
from rampwatch.core.tables.notes import Notes, Taken, log, option
from rampwatch.core.tables.sources import open_sources
from rampwatch.core.wording import quote

MAX_TABLE_VALUES = 250_000_000
# The share of the progress that goes to reading; the rest follows the consumer through the samples.
_READING = 0.1


def read_samples(
    paths: Sequence[Path | str],
    sensor_ids: Sequence[str],
    options: FileOptions,
    timezone: str,
    progress: Callable[[float], None] | None = None,
    channels: Sequence[str] = (),
    needs_sensors: bool = True,
    pyranometers: Bools | None = None,
) -> Iterator[Samples]:
    """The readings of these sensors, by time and then by sensor, from files in any order.

    Every file is read before the first sample comes, so a DataError never cuts a run short.
    ``timezone`` is that of times that carry none; ``progress`` gets the share done, from 0 to 1.
    ``channels`` names powers that are read where a file has them, at the positions after the sensors.
    A sensor of the same name takes the column. With ``needs_sensors``, absent sensors are logged.
    ``pyranometers`` marks the sensors in W/m², so that power and irradiance are not mixed up.
    """
    names = Names(sensor_ids, options.columns, channels=channels, pyranometers=pyranometers)
    yield from _read(paths, names, options, timezone, progress or (lambda _: None), needs_sensors)


def read_columns(
    paths: Sequence[Path | str], options: FileOptions, timezone: str, sensor_ids: Sequence[str] = ()
) -> tuple[Floats, list[str], Floats]:
    """Times, the names of all series, and their values as (times, names) with NaN for a gap.

    A name that means one of ``sensor_ids`` is spelt like it. Readings of one time are averaged.
    """
    names = Names(sensor_ids, options.columns, growing=True)
    parts = list(_read(paths, names, options, timezone, lambda _: None))
    sensor, time_s, value = map(np.concatenate, zip(*parts, strict=True))
    if (codes := _is_code(sensor, value)).any():
        log.warning(
            '%s: %s reading(s) left out for being a code for "no value"', _label(paths), f"{codes.sum():,}"
        )
        value[codes] = np.nan
    times, row = np.unique(time_s, return_inverse=True)
    used = np.union1d(sensor, np.arange(names.listed, len(names.ids)))
    if len(times) * len(used) > MAX_TABLE_VALUES:
        raise DataError(
            f"{_label(paths)}: {len(times):,} times of {len(used):,} series are over {MAX_TABLE_VALUES:,} "
            "values; give a shorter period or fewer series"
        )
    cell, value = (row * len(used) + np.searchsorted(used, sensor))[~codes], value[~codes]
    starts = np.flatnonzero(np.diff(cell, prepend=-1))
    values = np.full(len(times) * len(used), np.nan)
    values[cell[starts]] = np.add.reduceat(value, starts) / np.diff(starts, append=len(cell))
    return times, [names.ids[i] for i in used], values.reshape(len(times), -1)


def _is_code(sensor: Ints, value: Floats) -> Bools:
    """Mark the codes for "no value". One within its series' range, as 65535 W can be, is a reading."""
    codes = np.isin(value, SENTINELS)
    if codes.any():
        low, high = np.full(sensor.max() + 1, np.inf), np.full(sensor.max() + 1, -np.inf)
        np.minimum.at(low, sensor[~codes], value[~codes])
        np.maximum.at(high, sensor[~codes], value[~codes])
        codes &= (value < low[sensor]) | (value > high[sensor])
    return codes


def _read(
    paths: Sequence[Path | str],
    names: Names,
    options: FileOptions,
    timezone: str,
    progress: Callable[[float], None],
    needs_sensors: bool = False,
) -> Iterator[Samples]:
    # These import pyarrow, which the live service does without.
    from rampwatch.connectors.files.merge import Sorter
    from rampwatch.connectors.files.readings import read_source

    # Sorted, so that the order in which files are given changes nothing.
    sizes = {path: _size(path) for path in sorted(map(str, paths))}
    total, done, shown = sum(sizes.values()), 0, 0.0

    def advance() -> None:
        nonlocal shown
        shown = max(shown, _READING * (done + min(source.share_read(), 1) * size) / total)
        progress(shown)

    with closing(Sorter()) as sorter:
        runs, taken = [], Taken()
        for path, size in sizes.items():
            with open_sources(path) as sources:
                for source in sources:
                    runs += read_source(source, names, options, timezone, sorter, taken, advance)
            done += size
        if not runs:
            raise DataError(f"{_label(paths)}: there are no readings; it needs rows of a time and numbers")
        taken.tell()
        count, passed, notes = sum(page.size for run in runs for page in run), 0, Notes()
        seen = np.zeros(len(names.ids), bool)
        for samples in sorter.merge(runs):
            seen[samples.sensor] = True
            yield _without_repeats(samples, names.ids, notes)
            passed += len(samples.value)
            progress(1 - (1 - _READING) * (count - passed) / count)
    seen = seen[: names.listed]
    if needs_sensors and not seen.all():
        notes.count("sensor(s) of the list have no reading", (~seen).sum(), quote(names.ids[seen.argmin()]))
    notes.tell(_label(paths))


def _without_repeats(samples: Samples, ids: Sequence[str], notes: Notes) -> Samples:
    """Deduplicate equal readings. Different readings of one time and sensor all stay, in their order."""
    sensor, time_s, value = samples
    same = (np.diff(time_s) == 0) & (np.diff(sensor) == 0)
    if not same.any():
        return samples

    def place(i: int) -> str:
        return f"{quote(ids[sensor[i]])} at {np.datetime64(round(time_s[i] * 1000), 'ms')}Z"

    group = np.cumsum(np.append(True, ~same))
    order = np.lexsort((value, group))
    repeat = np.zeros(len(value), bool)
    repeat[order[:-1]] = same & (np.diff(value[order]) == 0)
    if repeat.any():
        notes.count("repeated reading(s) were taken once", repeat.sum(), place(int(repeat.argmax())))
    if (differing := same & ~repeat[:-1]).any():
        notes.count(
            "reading(s) share their time and sensor with a different one, and all were kept; look for "
            f"times that lost their seconds; a clock change, which needs {option('timezone')}; "
            f"or mixed series, which need {option('where')}",
            differing.sum(),
            place(int(differing.argmax())),
        )
    return Samples(sensor[~repeat], time_s[~repeat], value[~repeat])


def _size(path: str) -> int:
    with suppress(OSError):
        return max(1, os.path.getsize(path))
    return 1


def _label(paths: Sequence[Path | str]) -> str:
    return ", ".join(map(str, paths[:3])) + (" and others" if len(paths) > 3 else "")
