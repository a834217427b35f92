"""The controller's input at each tick of a recording, and the plant's true power.

Neither depends on the battery, so one pass through the pipeline serves every size.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Literal, Self

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.connectors.samples import Samples
from rampwatch.control.records import READINGS, Readings
from rampwatch.core.arrays import Floats, Ints
from rampwatch.planning.sizing.inputs import controller_inputs
from rampwatch.planning.sizing.spool import Piece, Spool
from rampwatch.simulation.polling import Polling
from rampwatch.simulation.weather import recorded_blocks

FIELDS = len(Readings._fields)
"""A row of a course holds ``records.READINGS``, and then the revisions."""
POLLED_AGE = 0.25
"""Readings that are older than this on average, in ticks, have been polled."""
NIGHT_S = 4 * 3600
"""After a gap this long, the plant's power is the sensors' sum again, whatever left or joined before."""
_COLUMN = {name: number for number, name in enumerate(Readings._fields)}


class Course:
    """A row a tick, in temporary files. ``close`` removes them, as does the end of a ``with`` block."""

    def __init__(self) -> None:
        self.inputs, self.truth = Spool(), Spool()
        self.source: Literal["meter", "sensors", "interpolated"] = "sensors"
        """Where the true power comes from. Interpolation understates the fastest changes."""
        self.counts: dict[str, int] = {}
        """Samples: ``accepted``, and those dropped by reason."""
        self.mean_age = 0.0
        """Of the sensors' readings, in ticks."""

    def __len__(self) -> int:
        return len(self.inputs)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.inputs.close()
        self.truth.close()

    def plant(self, start: int = 0, end: int | None = None) -> Iterator[tuple[Ints, Floats]]:
        """Tick numbers and the true power before storage, in the same pieces as ``inputs``.

        The power has no steps from sensors leaving or joining, and is NaN where unknown.
        """
        for piece in self.truth.pieces(start, len(self) if end is None else end):
            yield _ticks(piece), piece.column(1)


def record_course(config: SiteConfig, samples: Iterable[Samples], poll_s: Sequence[float] = ()) -> Course:
    """With ``poll_s`` the recording is the truth, and the controller sees it polled at these intervals."""
    course, has_meter, total_age = Course(), False, 0.0
    polled = _Polled(config, samples, poll_s) if poll_s else None
    for given, revisions_w in controller_inputs(config, polled or samples, course.counts):
        # A tick's number is kept less its position, which leaves nothing to store until there is a gap.
        rows = given.copy()
        rows["index"] -= len(course) + np.arange(len(rows))
        course.inputs.append(rows, revisions_w)
        if polled:
            course.truth.append(rows["index"], polled.truth_w(given["index"]))
        has_meter |= bool(np.isfinite(given["meter_w"]).any())
        total_age += float(given["age"].sum())
    course.inputs.finish()
    course.mean_age = total_age / max(len(course), 1)
    if not polled:
        course.source = (
            "meter" if has_meter else "interpolated" if course.mean_age > POLLED_AGE else "sensors"
        )
        found = _by_meter(course.inputs) if has_meter else _by_sensors(config, course.inputs)
        for piece, plant_w in found:
            course.truth.append(piece.column(0, np.int64), plant_w)
    course.truth.finish()
    return course


class _Polled:
    """A recording's samples as a poller would have read them."""

    def __init__(self, config: SiteConfig, samples: Iterable[Samples], poll_s: Sequence[float]) -> None:
        self._config, self._samples, self._poll_s = config, samples, poll_s
        self._truth: deque[tuple[Ints, Floats]] = deque()

    def __iter__(self) -> Iterator[Samples]:
        sensors, period_s = self._config.sensors, self._config.site.period_s
        polling = Polling(len(sensors), self._poll_s, period_s)
        watts_per_reading = sensors.weights * sensors.gives_power / sensors.full_scale
        for numbers, rows in recorded_blocks(self._config, self._samples):
            self._truth.append((numbers, np.nansum(rows * watts_per_reading, axis=1)))
            tick, sensor = np.nonzero(polling.next_ticks(len(rows)) & ~np.isnan(rows))
            yield Samples(sensor, np.multiply(numbers[tick], period_s), rows[tick, sensor])

    def truth_w(self, ticks: Ints) -> Floats:
        """The plant's power at these ticks, which come after those of the last call."""
        while self._truth and self._truth[0][0][-1] < ticks[0]:
            self._truth.popleft()
        if not self._truth:
            return np.full(len(ticks), np.nan)
        numbers, power_w = map(np.concatenate, zip(*self._truth.copy(), strict=True))
        places = np.searchsorted(numbers, ticks).clip(max=len(numbers) - 1)
        return np.where(numbers[places] == ticks, power_w[places], np.nan)


def _ticks(piece: Piece) -> Ints:
    return piece.column(0, np.int64) + np.arange(piece.start, piece.start + len(piece.cells))


def _field(piece: Piece, name: str) -> np.ndarray:
    return piece.column(_COLUMN[name], READINGS[name].type)


def _column(inputs: Spool, number: int, start: int, end: int) -> Floats:
    return np.concatenate([piece.column(number) for piece in inputs.pieces(start, end)])


def _by_meter(inputs: Spool) -> Iterator[tuple[Piece, Floats]]:
    channels = (_between_readings(inputs, name) for name in ("meter_w", "battery_w"))
    for piece, meter_w, battery_w in zip(inputs.pieces(0, len(inputs)), *channels, strict=True):
        yield piece, np.where(np.isfinite(_field(piece, "meter_w")), meter_w - battery_w, np.nan)


def _between_readings(inputs: Spool, name: str) -> Iterator[Floats]:
    """A channel for each piece, interpolated between its readings, however far apart; 0 if it has none."""

    def readings(piece: Piece) -> Floats:
        values_w = _field(piece, name)
        is_read = np.isfinite(values_w) & (name != "meter_w" or _field(piece, "meter_age") == 0)
        return np.column_stack([_ticks(piece), values_w])[is_read]

    coming, known = map(readings, inputs.pieces(0, len(inputs))), np.empty((0, 2))
    for piece in inputs.pieces(0, len(inputs)):
        ticks = _ticks(piece)
        known = known[max(np.searchsorted(known[:, 0], ticks[0]) - 1, 0) :]
        while not (len(known) and known[-1, 0] >= ticks[-1]) and (more := next(coming, None)) is not None:
            known = np.concatenate([known, more])
        yield np.interp(ticks, *known.T) if len(known) else np.zeros(len(ticks))


def _by_sensors(config: SiteConfig, inputs: Spool) -> Iterator[tuple[Piece, Floats]]:
    site, revised = config.site, inputs.width - FIELDS
    last_tick, shifted_w, joined_w = -np.inf, 0.0, 0.0
    for piece in inputs.pieces(0, len(inputs)):
        ticks, plant_w, shifts_w = _ticks(piece), _field(piece, "sensors_w"), _field(piece, "shift_w")
        starts = np.flatnonzero(np.diff(ticks, prepend=last_tick) * site.period_s >= NIGHT_S).tolist()
        edges = sorted({0, *starts, len(ticks)})
        for first, end in pairwise(edges):
            if first in starts:
                # The sensors that join by the time all should have been heard count from the start.
                start = piece.start + first
                joins_w = _column(inputs, _COLUMN["shift_w"], start, start + site.ticks(site.stale_s) + 1)
                shifted_w, joined_w = 0.0, joins_w.cumsum()[-1]
            so_far_w = np.append(shifted_w, shifts_w[first:end]).cumsum()[1:]
            plant_w[first:end], shifted_w = plant_w[first:end] - so_far_w + joined_w, so_far_w[-1]
        parts = [piece, *inputs.pieces(piece.start + len(ticks), piece.start + len(ticks) + revised)]
        for back in range(1, revised):
            if any(part.steady[FIELDS + back] or FIELDS + back in part.varying for part in parts):
                later_w = np.concatenate([part.column(FIELDS + back) for part in parts])[back:][: len(ticks)]
                plant_w[: len(later_w)] += later_w
        plant_w[_field(piece, "stale") > 0], last_tick = np.nan, ticks[-1]
        yield piece, plant_w
