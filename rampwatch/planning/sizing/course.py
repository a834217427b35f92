"""The controller's input at each tick of a recording, and the plant's true power.

Neither depends on the battery, so one pass through the pipeline serves every size.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Literal

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.connectors.samples import Samples
from rampwatch.control.records import READINGS
from rampwatch.core.arrays import Floats
from rampwatch.planning.sizing.inputs import controller_inputs
from rampwatch.simulation.polling import Polling
from rampwatch.simulation.weather import recorded_ticks


@dataclass(frozen=True)
class Course:
    """A row a tick."""

    readings: np.ndarray
    """Of ``records.READINGS``."""
    revisions_w: Floats
    plant_w: Floats
    """The true power before storage, with no steps from sensors leaving or joining; NaN where unknown."""
    source: Literal["meter", "sensors", "interpolated"]
    """Where ``plant_w`` comes from. Interpolation between polled readings understates the fastest changes."""
    counts: dict[str, int]
    """Samples: ``accepted``, and those dropped by reason."""


def record_course(config: SiteConfig, samples: Iterable[Samples], poll_s: Sequence[float] = ()) -> Course:
    """With ``poll_s`` the recording is the truth, and the controller sees it polled at these intervals."""
    truth_w: dict[int, float] = {}
    counts: dict[str, int] = {}
    seen = _polled(config, samples, poll_s, truth_w) if poll_s else samples
    blocks = list(controller_inputs(config, seen, counts)) or [(np.empty(0, READINGS), np.empty((0, 1)))]
    given, revisions_w = (np.concatenate(column) for column in zip(*blocks, strict=True))
    if poll_s:
        plant_w = np.array([truth_w.get(index, np.nan) for index in given["index"].tolist()])
        return Course(given, revisions_w, plant_w, "sensors", counts)
    if np.isfinite(given["meter_w"]).any():
        return Course(given, revisions_w, _by_meter(given), "meter", counts)
    plant_w = _by_sensors(given, revisions_w, config.site.ticks(config.site.stale_s))
    return Course(
        given, revisions_w, plant_w, "interpolated" if given["age"].mean() > 0.25 else "sensors", counts
    )


def _polled(
    config: SiteConfig, samples: Iterable[Samples], poll_s: Sequence[float], truth_w: dict[int, float]
) -> Iterator[Samples]:
    sensors, period_s = config.sensors, config.site.period_s
    polling, ticks = Polling(len(sensors), poll_s, period_s), recorded_ticks(config, samples)
    while block := list(islice(ticks, 1000)):
        numbers, rows = map(np.array, zip(*block, strict=True))
        power_w = np.nansum(rows * (sensors.weights * sensors.gives_power / sensors.full_scale), axis=1)
        truth_w.update(zip(numbers.tolist(), power_w.tolist(), strict=True))
        tick, sensor = np.nonzero(np.array([polling.next_tick() for _ in block]) & ~np.isnan(rows))
        yield Samples(sensor, numbers[tick] * period_s, rows[tick, sensor])


def _by_meter(given: np.ndarray) -> Floats:
    def filled(values_w: Floats, known: np.ndarray) -> Floats:
        return np.interp(given["index"], given["index"][known], values_w[known]) if known.any() else 0 * known

    is_current = np.isfinite(given["meter_w"])
    meter_w = filled(given["meter_w"], is_current & (given["meter_age"] == 0))
    return np.where(is_current, meter_w - filled(given["battery_w"], np.isfinite(given["battery_w"])), np.nan)


def _by_sensors(given: np.ndarray, revisions_w: Floats, all_heard: int) -> Floats:
    shifts_w = np.cumsum(given["shift_w"])
    plant_w = given["sensors_w"] - shifts_w + shifts_w[: all_heard + 1][-1:].sum()
    for back in range(1, revisions_w.shape[1]):
        plant_w[:-back] += revisions_w[back:, back]
    plant_w[given["stale"] > 0] = np.nan
    return plant_w
